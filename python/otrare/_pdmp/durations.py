"""Durations with a memory: their cumulative hazards."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .. import _core
from .._problem import Array, Marginal

_SCORES = np.linspace(-9, 12, 5251)  # between two, a straight line errs by under 2e-4 of the hazard
_STEP = 1e-11  # of the horizon, over which an atom is spread
LAST_HAZARD = 800.0  # which no duration outlasts


@dataclass(frozen=True)
class Hazard:
    """Cumulative; linear between the ages."""

    ages: Array
    values: Array

    @classmethod
    def of(cls, law: ot.Distribution, horizon: float) -> "Hazard":
        marginal = Marginal(law)
        if marginal.is_discrete:
            atoms, _, above = marginal.atoms
            after = np.minimum(-np.log(np.maximum(above, 1e-300)), LAST_HAZARD)
            ages, values = np.repeat(atoms, 2), np.column_stack([np.append(0, after[:-1]), after]).ravel()
        else:
            ages, values = marginal.from_score(_SCORES), -special.log_ndtr(-_SCORES)
        return cls.through(np.append(0, ages), np.append(0, values), horizon)

    @classmethod
    def through(cls, ages: Array, values: Array, horizon: float) -> "Hazard":
        """Made to rise strictly."""
        ranks, values = np.arange(len(ages)), np.maximum.accumulate(values.clip(0))
        steps = _STEP * horizon * ranks
        values[-1] += _STEP * (1 + values[-1])
        return cls(np.maximum.accumulate(ages.clip(0, 1e3 * horizon) - steps) + steps, values * (ranks > 0))

    def __call__(self, age: Array) -> Array:
        return np.interp(age, self.ages, self.values)

    def rate(self, age: Array) -> Array:
        return (np.diff(self.values) / np.diff(self.ages))[np.searchsorted(self.ages[1:-1], age, "right")]

    @property
    def mean(self) -> float:
        return float(np.diff(self.ages) @ np.exp(-(self.values[1:] + self.values[:-1]) / 2))

    def kernel(self) -> Any:
        return _core.Duration(self.ages, self.values)
