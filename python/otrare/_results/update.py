"""What some observations did."""

import math
from dataclasses import dataclass
from typing import Any

from .._problem import Array
from .storage import stored


@stored("update")
@dataclass(frozen=True)
class Update:
    before: tuple[float, ...]  # the probability without them; one for each level of a curve; none if it is not known
    levels: tuple[float, ...]  # as fractions of their range
    log_likelihood: float  # of the chance of the events, times the density of the readings
    agreement: float  # the chance of observations that are at least as surprising
    readings: tuple[tuple[str, float, float], ...]  # the name, the value, and the spread of the error of each
    portion: float  # the probability that the study measured, over the conditional one
    sample: Array  # of the inputs given them, of equal weights

    def in_words(self) -> str:
        if math.isnan(self.agreement):
            return "not measured yet"
        if not self.readings:
            return f"they had a chance of {self.agreement:.2g}"
        return f"ones at least as surprising had a chance of {self.agreement:.2g}"

    def figures(self) -> dict[str, Any]:
        return {"logLikelihood": self.log_likelihood, "plausibility": self.agreement}
