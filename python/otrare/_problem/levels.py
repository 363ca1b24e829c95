"""Inputs of which one is not random, but a level that a study chooses."""

from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array
from .marginal import Marginal
from .space import Map, StandardSpace, are_dependent, map_of
from .vectors import side_by_side

_EDGE = 1e-15  # of the range: the ends themselves have no normal score
_FURTHEST = 7.0  # the score of a level, beyond which conditional laws have no digits


class _LedSpace(StandardSpace):
    """One input rests on its own coordinate alone."""

    def __init__(self, distribution: ot.Distribution, axis: int) -> None:
        super().__init__(distribution)
        self._axis = axis

    @cached_property
    def _map(self) -> Map:
        return map_of(self.distribution).led_by(self._axis)


class LevelSpace(StandardSpace):
    """The level is the last standard coordinate, whatever its place among the inputs. It is uniform over its range.

    The other inputs have their law given the level. ``others`` is their space with the level left out.
    """

    def __init__(self, distribution: ot.Distribution, axis: int, lower: float, upper: float) -> None:
        others = [k for k in range(distribution.getDimension()) if k != axis]
        self.others = StandardSpace(ot.Distribution(distribution.getMarginal(others)))
        self.axis, self.lower, self.upper = axis, lower, upper
        self.dimension = len(others) + 1
        self._own_law = Marginal(distribution.getMarginal(axis))
        is_free = compat.is_independent(distribution) or self._own_law.is_constant
        self.dependents = [] if is_free else [k for k in others if are_dependent(distribution, axis, k)]
        self.whole = _LedSpace(distribution, axis)
        self.independent = self.others.independent and not self.dependents
        # Only for its range and its description: the others may depend on each other.
        laws = [ot.Uniform(lower, upper) if k == axis else distribution.getMarginal(k) for k in range(self.dimension)]
        self.distribution = side_by_side(laws)
        self.marginals: list[Marginal] = [*self.others.marginals, Marginal(ot.Distribution(laws[axis]))]

    def check(self, names: list[str]) -> None:
        self.others.check([name for k, name in enumerate(names) if k != self.axis])
        if not self.dependents:
            return
        tied = f"{', '.join(names[k] for k in self.dependents):.200} depend on the level {names[self.axis]}"
        law = self._own_law
        if law.is_discrete or len(law.tails.atoms):
            raise ValueError(f"{tied}, whose law must then have a density, got {law.law!s:.200}")
        box = law.law.getRange()
        least = box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -np.inf
        most = box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else np.inf
        if self.lower < least or self.upper > most:
            raise ValueError(
                f"{tied}, so lower and upper must be values that its law can take, from {least:g} to {most:g}; got "
                f"{self.lower:g} and {self.upper:g}"
            )
        self.whole.check(names)

    def over(self, others: StandardSpace) -> "LevelSpace":
        space = object.__new__(LevelSpace)
        vars(space).update(vars(self), others=others, independent=others.independent)
        return space

    def log_ratio(self, u: Array) -> Array:
        return self.others.log_ratio(u[:, :-1])

    def level_at(self, fraction: Array) -> Array:
        return self.lower + (self.upper - self.lower) * fraction

    def to_physical(self, u: Array) -> Array:
        levels = self.level_at(special.ndtr(u[:, -1]))
        if not self.dependents:
            return np.insert(self.others.to_physical(u[:, :-1]), self.axis, levels, axis=1)
        x = self.whole.to_physical(np.insert(u[:, :-1], self.axis, self._scores(levels), axis=1))
        x[:, self.axis] = levels
        return x

    def to_standard(self, x: Array) -> Array:
        fractions = (x[:, self.axis] - self.lower) / (self.upper - self.lower)
        if self.dependents:
            held = x.copy()
            held[:, self.axis] = self._own_law.from_score(self._scores(x[:, self.axis]))
            others = np.delete(self.whole.to_standard(held), self.axis, 1)
        else:
            others = self.others.to_standard(np.delete(x, self.axis, 1))
        return np.column_stack([others, self.coordinate_of(fractions)])

    def to_bounded_standard(self, x: Array) -> Array:
        u = super().to_bounded_standard(x)
        if not self.dependents:
            u[:, :-1] = self.others.to_bounded_standard(np.delete(x, self.axis, 1))
        return u

    @staticmethod
    def coordinate_of(fractions: Array | float) -> Array:
        """Of levels, from their fractions of the range."""
        return special.ndtri(np.clip(fractions, _EDGE, 1 - _EDGE))

    @cached_property
    def _map(self) -> Map:
        return (self.whole if self.dependents else self.others)._map

    def _scores(self, levels: Array) -> Array:
        """Under the level's own law. Far in its tails, the law of the others stays as it last was."""
        return self._own_law.to_score(levels).clip(-_FURTHEST, _FURTHEST)
