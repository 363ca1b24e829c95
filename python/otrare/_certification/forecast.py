"""What is expected of the model at each point: how far it is from failing, by a process and by the modes."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array
from .._sampling import Density, Mode
from .._surrogates import MarginModel

_TIE_BREAK = 1e-7  # keeps flat zones and discrete inputs from giving many points one score
_SURPRISE = 4.0  # standard deviations, which a fitted process hardly errs by


@dataclass(frozen=True)
class Forecast:
    """Distances are in standard space, and negative where a failure is expected."""

    modes: tuple[Mode, ...] = ()
    process: MarginModel | None = None
    slope: float = 1.0  # of the process, which turns its values into distances
    is_rough: bool = False  # whether its parts are known to describe the model only roughly
    hint: Density | None = None  # covers where the process may fail

    @property
    def is_blind(self) -> bool:
        return not self.modes and self.process is None

    def judge(self, u: Array) -> tuple[Array, Array]:
        """The score of each point, lower where it is nearer to failing or in more doubt; and its chance of failure."""
        distances, doubts, errors = self._parts(u)
        scores = (distances - doubts).min(axis=0, initial=1e3) + _TIE_BREAK * u[:, 0]
        return scores, special.ndtr(-(distances / errors).min(axis=0, initial=np.inf))

    def surprises(self, u: Array, margins: Array) -> Array:
        """How much nearer to failing some runs are than it allows for; negative if they are safer."""
        distances, _, errors = self._parts(u)
        nearest, rows = distances.argmin(axis=0), np.arange(len(u))
        seen = [margins / mode.slope if mode.slope else mode.distance(u) for mode in self.modes]
        seen += [] if self.process is None else [self.process.to_value(margins) / self.slope]
        gaps = (distances - seen)[nearest, rows]
        return np.sign(gaps) * np.maximum(np.abs(gaps) - _SURPRISE * errors[nearest, rows], 0)

    def _parts(self, u: Array) -> Array:
        """For each part and point: the distance, its standard deviation, and that of a run, with its noise."""
        ones = np.ones(len(u))
        parts = [(np.minimum(mode.distance(u), 1e3), 0 * ones, mode.error * ones) for mode in self.modes]
        if self.process is not None:
            mean, doubt = MarginModel.predict(self.process, u)
            error = np.hypot(doubt, self.process.process.noise)
            parts.append((mean / self.slope, doubt / self.slope, error / self.slope))
        return np.reshape(parts, (len(parts), 3, len(u))).transpose(1, 0, 2)
