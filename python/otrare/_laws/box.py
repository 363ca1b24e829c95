"""The laws of a family whose parameters lie between bounds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, compat
from .doubt import WIDE_STEP, LawSet, Member, across_range, spanning

MOST_FREE = 6  # parameters, whose corners are all tried
_SCORES = np.linspace(-7.5, 7.5, 241)  # beyond, OpenTURNS' quantiles have few digits
UNRESOLVED = 2 * float(special.ndtr(_SCORES[0]))
_GRID_SIZES = {1: 33, 2: 5, 3: 3}  # along each free parameter, by their number; with more, only the corners


@dataclass(frozen=True, eq=False)
class Boxed(Member):
    place: tuple[float, ...]  # in the box: from 0 to 1 along each free parameter
    distribution: ot.Distribution
    quantiles: Array

    def values(self, score: Array, extra: Array) -> Array:
        return np.interp(score, _SCORES, self.quantiles)

    def normals(self, values: Array) -> Array:
        return np.interp(values[:, None], self.quantiles, _SCORES) * (self.quantiles[-1] > self.quantiles[0])

    def law(self) -> ot.Distribution:
        return self.distribution

    def in_words(self) -> str:
        return str(self.distribution)


class Box(LawSet):
    kind = "parameter box"

    def __init__(self, distribution: ot.Distribution, lower: Array, upper: Array) -> None:
        self._distribution = distribution
        self._lower = lower
        self._upper = upper
        self._free = np.flatnonzero(lower < upper)
        self._known: dict[tuple[float, ...], Boxed] = {}
        steps = np.linspace(0, 1, _GRID_SIZES.get(len(self._free), 2)).tolist()
        self._grid = [self.member(place) for place in itertools.product(steps, repeat=len(self._free))]
        self.central = self.member((0.5,) * len(self._free))
        self._quantiles = np.array([member.quantiles for member in self._grid])
        least = self._grid[self._quantiles[:, 0].argmin()]
        most = self._grid[self._quantiles[:, -1].argmax()]
        self.support = ot.Distribution(ot.Mixture([least.distribution, most.distribution]))

    def member(self, place: Sequence[float] | Array) -> Boxed:
        key = tuple(np.clip(place, 0.0, 1.0).tolist())
        if key not in self._known:
            parameters = self._lower.copy()
            parameters[self._free] += np.array(key) * (self._upper - self._lower)[self._free]
            law = self._law_of(parameters)
            self._known[key] = Boxed(key, law, _quantiles(law))
        return self._known[key]

    def cover(self) -> tuple[Array, Array]:
        """It goes over from the lowest quantiles of any member to the highest, so it has their tails."""
        if not np.ptp(self._quantiles, axis=1).any():
            return spanning(self._quantiles.min(), self._quantiles.max())
        return _SCORES, np.maximum.accumulate(self._between(_SCORES, special.ndtr(_SCORES)))

    def across(self, scores: Array, fractions: Array) -> Array:
        return self._between(scores, across_range(0.0, 1.0, fractions))

    def candidates(self, member: Member | None, step: float, failures: Array) -> list[Boxed]:
        wide = [*self._grid, *map(self._centred_on, failures)] if step >= WIDE_STEP else []
        if not isinstance(member, Boxed):
            return wide
        moves = step * np.eye(len(self._free))
        near = [self.member(member.place + factor * move) for move in moves for factor in (-2, -1, 1, 2)]
        return list(dict.fromkeys([member, *near, *wide]))

    def worst(self, candidates: Sequence[Member], probabilities: Array) -> Member:
        return candidates[int(probabilities.argmax())]

    def narrowed(self, member: Member, share: float) -> Member:
        assert isinstance(member, Boxed)
        return self.member(np.clip(member.place, (1 - share) / 2, (1 + share) / 2))

    def _between(self, scores: Array, fractions: Array) -> Array:
        least = np.interp(scores, _SCORES, self._quantiles.min(axis=0))
        return least + fractions * (np.interp(scores, _SCORES, self._quantiles.max(axis=0)) - least)

    def _centred_on(self, value: float) -> Boxed:
        """One whose median is about this."""
        medians = self._quantiles[:, len(_SCORES) // 2]
        order = np.argsort(medians, kind="stable")
        places = np.array([self._grid[rank].place for rank in order])
        return self.member([np.interp(value, medians[order], column) for column in places.T])

    def _law_of(self, parameters: Array) -> ot.Distribution:
        law = ot.Distribution(self._distribution.getImplementation())
        try:
            law.setParameter(parameters.tolist())
        except compat.ERRORS as error:
            if compat.is_interruption(error):
                raise KeyboardInterrupt from None
            values = ", ".join(f"{name} = {value:g}" for name, value in zip(law.getParameterDescription(), parameters))
            raise ValueError(
                f"lowerParameters and upperParameters allow {values}, which is no law of this family: {error!s:.200}"
            ) from None
        return law


def _quantiles(law: ot.Distribution) -> Array:
    tails = special.ndtr(_SCORES[_SCORES <= 0]).tolist()
    low = np.ravel(law.computeQuantile(tails))
    high = np.ravel(law.computeQuantile(tails[:-1], True))
    return np.maximum.accumulate(np.append(low, high[::-1]))
