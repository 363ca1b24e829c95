"""What was observed, on the columns of a problem. A *likelihood* is 1 at best, and 0 for a run that cannot agree."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import openturns as ot

from . import events
from .checks import Array
from .marginal import Marginal

# Of the knots of an error's density. A normal one is then right to 0.03%, and a reading further out has no likelihood.
_SCORES = np.linspace(-10, 10, 401)
_SHARPEST = 100  # peak of a density, times its usual width


def error_table(law: ot.Distribution) -> tuple[Array, Array]:
    """Some errors, and the logarithm of their density."""
    if not law.isContinuous():
        raise ValueError(
            f"error must have a density, got {law!s:.200}. Even a precise reading has some error, if only the model's."
        )
    marginal = Marginal(law)
    marginal.check("error")
    errors = np.unique(marginal.from_score(_SCORES))
    logs = np.array(marginal.law.computeLogPDF(errors[:, None]))[:, 0]
    errors = errors[logs > -700]
    logs = logs[logs > -700]
    if len(errors) < 2 or not logs.max() < np.log(_SHARPEST / np.ptp(marginal.from_score(np.array([-1.0, 1.0])))):
        raise ValueError(f"error must have a density with no infinite peak, got {law!s:.200}")
    return errors, logs


@dataclass(frozen=True)
class Reading:
    """One measured value. The logarithm of its likelihood is a broken line of one output, and ends at its knots."""

    output: int
    value: float
    centre: float  # the value less the median error
    spread: float  # of the error: its standard deviation, if it is normal
    log_peak: float  # of its density
    knots: tuple[tuple[float, ...], tuple[float, ...]]

    @classmethod
    def of(cls, output: int, value: float, error: ot.Distribution) -> "Reading":
        errors, logs = error_table(error)
        low, middle, high = Marginal(error).from_score(np.array([-1.0, 0.0, 1.0])).tolist()
        peak = float(logs.max())
        knots = tuple((value - errors[::-1]).tolist()), tuple((logs[::-1] - peak).tolist())
        return cls(output, value, value - middle, (high - low) / 2, peak, knots)

    def describe(self, output_names: Sequence[str]) -> str:
        return f"{output_names[self.output]} was measured at {self.value:.10g}"

    def plain(self) -> dict[str, Any]:
        """As JSON can hold it."""
        return {**asdict(self), "knots": list(map(list, self.knots))}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Reading":
        return cls(**{**data, "knots": tuple(map(tuple, data["knots"]))})

    def log_likelihoods(self, outputs: Array) -> Array:
        return np.interp(outputs[:, self.output], *self.knots, left=-np.inf, right=-np.inf)


@dataclass(frozen=True)
class Observations:
    """The events that have held are a part of the problem's own, which is then theirs together with the failure."""

    failure: events.Node
    held: events.Node | None
    readings: tuple[Reading, ...]

    @property
    def tree(self) -> events.Node:
        return self.failure if self.held is None else events.Combination(False, (self.failure, self.held))

    def likelihoods(self, outputs: Array) -> Array:
        """Of the readings alone. NaN for a run that lacks one."""
        return np.exp(sum((each.log_likelihoods(outputs) for each in self.readings), np.zeros(len(outputs))))

    def agreements(self, outputs: Array, margins: Array) -> Array:
        """The likelihood of all the observations. NaN for a run that gave no output."""
        has_held = True if self.held is None else events.combine(self.held, margins) <= 0
        return np.where(np.isnan(margins).any(axis=1), np.nan, has_held * self.likelihoods(outputs))

    def plain(self) -> dict[str, Any]:
        """As JSON can hold it."""
        held = None if self.held is None else events.plain(self.held)
        readings = [each.plain() for each in self.readings]
        return {"failure": events.plain(self.failure), "held": held, "readings": readings}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Observations":
        held = None if data["held"] is None else events.from_plain(data["held"])
        return cls(events.from_plain(data["failure"]), held, tuple(map(Reading.from_plain, data["readings"])))
