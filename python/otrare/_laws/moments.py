"""All the laws on a range that have a mean, and perhaps a deviation.

A probability is linear in such a law. So the worst has at most one atom more than there are moments, and a linear
program finds it among any candidates (Stenger, Gamboa, Keller and Iooss).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openturns as ot
import scipy
from scipy import special

from .._problem import Array, compat
from .box import Box
from .doubt import WIDE_STEP, LawSet, Member, across_range, spanning

_GRID = 17  # atoms that are tried all over the range
_NEAR_MEAN = 2.0 ** np.arange(-1, 5)  # and at so many deviations from the mean, since the range may be far wider
_MOVES = np.array([-2, -1, -0.5, 0.5, 1, 2])  # steps around each atom
_ROUNDING = 1e-9
_LEAST_BETA = 1e-3  # the sum of the shapes of a beta law, which is 0 if only the two ends give the deviation


@dataclass(frozen=True, eq=False)
class Atoms(Member):
    """Each has an even part of the scores, and a weight. So a rare one is drawn as often as any."""

    points: Array  # rising
    masses: Array

    def values(self, score: Array, extra: Array) -> Array:
        return self.points[self._ranks(score)]

    def normals(self, values: Array) -> Array:
        ranks = np.searchsorted(self.points[1:] / 2 + self.points[:-1] / 2, values[:, None])
        return special.ndtri((ranks + 0.5) / len(self.points))

    def law(self) -> ot.Distribution:
        return compat.finite_distribution(self.points, self.masses)

    def in_words(self) -> str:
        return ", ".join(f"{point:.4g} with the chance {mass:.3g}" for point, mass in zip(self.points, self.masses))

    @property
    def is_weighted(self) -> bool:
        return True

    def weights(self, score: Array) -> Array:
        return len(self.points) * self.masses[self._ranks(score)]

    def _ranks(self, score: Array) -> Array:
        return np.searchsorted(special.ndtri(np.arange(1, len(self.points)) / len(self.points)), score)


class Moments(LawSet):
    kind = "moment class"

    def __init__(self, lower: float, upper: float, mean: float, deviation: float | None) -> None:
        self._lower = lower
        self._upper = upper
        self._mean = mean
        self._has_deviation = deviation is not None
        largest = math.sqrt((mean - lower) * (upper - mean))
        self._unit = deviation or min(mean - lower, upper - mean)
        self.support = ot.Distribution(ot.Uniform(lower, upper))
        # With no deviation, the beta law that is uniform if the mean is in the middle.
        total = max((largest / deviation) ** 2 - 1, _LEAST_BETA) if deviation else (upper - lower) / self._unit
        shapes = total * np.array([mean - lower, upper - mean]) / (upper - lower)
        parameters = np.array([*shapes, lower, upper])
        self.central = Box(ot.Distribution(ot.Beta()), parameters, parameters).central

    def cover(self) -> tuple[Array, Array]:
        return spanning(self._lower, self._upper)

    def across(self, scores: Array, fractions: Array) -> Array:
        return across_range(self._lower, self._upper, fractions)

    def candidates(self, member: Member | None, step: float, failures: Array) -> list[Atoms]:
        """Single atoms. The ends and the mean alone can make a member, so the program always has a solution."""
        points = [np.array([self._lower, self._mean, self._upper])]
        if step >= WIDE_STEP:
            points += [np.linspace(self._lower, self._upper, _GRID), failures]
            points.append(self._mean + self._unit * np.append(-_NEAR_MEAN, _NEAR_MEAN))
        for point in member.points if isinstance(member, Atoms) else ():
            size = min(self._upper - self._lower, 4 * max(abs(point - self._mean), self._unit))
            points.append(point + step * size * np.append(0, _MOVES))
        return [Atoms(x[None], np.ones(1)) for x in np.unique(np.concatenate(points).clip(self._lower, self._upper))]

    def worst(self, candidates: Sequence[Member], probabilities: Array) -> Member:
        points = np.concatenate([each.values(np.zeros(1), np.empty(0)) for each in candidates])
        gaps = (points - self._mean) / self._unit
        moments = np.array([gaps**0, gaps, gaps**2][: 2 + self._has_deviation])
        # The unknowns are in units of the most mass that each atom can have, or a far one would pass for rounding.
        units = 1 / np.abs(moments).max(axis=0)
        gains = probabilities * units
        program = scipy.optimize.linprog(
            -gains / (gains.max() or 1.0), A_eq=moments * units, b_eq=[1, 0, 1][: len(moments)], method="highs-ds"
        )
        rows = program.x > _ROUNDING
        masses = (program.x * units)[rows]
        return Atoms(points[rows], masses / masses.sum())

    def narrowed(self, member: Member, share: float) -> Member | None:
        """More data do not narrow a class. They can only show a family."""
        return None if share else self.central
