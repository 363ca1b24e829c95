"""Inputs of which one is not random, but a level that a study chooses."""

import numpy as np
import openturns as ot
from scipy import special

from .checks import Array
from .marginal import Marginal
from .space import Map, StandardSpace
from .vectors import side_by_side

_EDGE = 1e-15  # of the range: the ends themselves have no normal score


class LevelSpace(StandardSpace):
    """The level is the last standard coordinate, whatever its place among the inputs. It is uniform over its range."""

    def __init__(self, distribution: ot.Distribution, axis: int, lower: float, upper: float) -> None:
        others = [k for k in range(distribution.getDimension()) if k != axis]
        self.others = StandardSpace(ot.Distribution(distribution.getMarginal(others)))
        self.axis, self.lower, self.upper = axis, lower, upper
        self.dimension, self.independent = len(others) + 1, self.others.independent
        # Only for its range and its description: the others may depend on each other.
        laws = [ot.Uniform(lower, upper) if k == axis else distribution.getMarginal(k) for k in range(self.dimension)]
        self.distribution = side_by_side(laws)
        self.marginals: list[Marginal] = [*self.others.marginals, Marginal(ot.Distribution(laws[axis]))]
        self._map: Map = self.others._map

    def level_at(self, fraction: Array) -> Array:
        return self.lower + (self.upper - self.lower) * fraction

    def to_physical(self, u: Array) -> Array:
        return np.insert(self.others.to_physical(u[:, :-1]), self.axis, self.level_at(special.ndtr(u[:, -1])), axis=1)

    def to_standard(self, x: Array) -> Array:
        fractions = (x[:, self.axis] - self.lower) / (self.upper - self.lower)
        return np.column_stack([self.others.to_standard(np.delete(x, self.axis, 1)), self.coordinate_of(fractions)])

    @staticmethod
    def coordinate_of(fractions: Array | float) -> Array:
        """Of levels, from their fractions of the range."""
        return special.ndtri(np.clip(fractions, _EDGE, 1 - _EDGE))
