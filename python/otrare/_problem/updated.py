"""Coordinates in which the inputs are about standard normal once the observations are known."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from .._ledger import Envelope, Shift
from .checks import Array
from .marginal import Marginal
from .space import StandardSpace

Weights = Callable[[Array], Array]  # of some points


@dataclass(eq=False)
class UpdatedSpace(StandardSpace):
    """An image of the standard space of the inputs' law. It only steers: weights make up for all that it lacks.

    Densities are counted in ``unit``, which makes the largest of those weights about 1. A discrete input keeps its own
    coordinate.
    """

    distribution: ot.Distribution
    shift: Shift
    unit: float = 1.0

    def __post_init__(self) -> None:
        self.dimension = self.distribution.getDimension()
        self.independent = False
        self.prior = StandardSpace(self.distribution)

    @cached_property
    def marginals(self) -> list[Marginal]:
        return self.prior.marginals

    @cached_property
    def normal_factor(self) -> Array | None:  # type: ignore[override]
        return self._to_scores(self.shift.factor)

    @cached_property
    def score_offset(self) -> Array | None:  # type: ignore[override]
        return self._to_scores(self.shift.mean)

    @property
    def unresolved(self) -> float:
        return self.prior.unresolved

    def log_ratio(self, u: Array) -> Array:
        return self.shift.log_ratio(u) - math.log(self.unit)

    def to_physical(self, u: Array) -> Array:
        return self.prior.to_physical(self.shift(u))

    def to_standard(self, x: Array) -> Array:
        return self.shift.back(self.prior.to_standard(x))

    def to_bounded_standard(self, x: Array) -> Array:
        return self.shift.back(self.prior.to_bounded_standard(x))

    def _to_scores(self, values: Array) -> Array | None:
        """But for any bend."""
        if self.prior.independent:
            return values
        return None if self.prior.normal_factor is None else self.prior.normal_factor @ values


@dataclass(frozen=True)
class Weigher:
    """The weight that some readings are expected to give a point of an updated space, in its unit."""

    envelope: dict[str, Any]  # as the ledger takes one
    unit: float

    def __call__(self, v: Array) -> Array:
        return self._density(v) / self.unit

    @cached_property
    def _density(self) -> Envelope:
        return Envelope(self.envelope, len(self.envelope["shift"]["mean"]))


def weighed(weigher: Weights | None, v: Array) -> Array:
    """With no readings, all points weigh 1."""
    return np.ones(len(v)) if weigher is None else weigher(v)
