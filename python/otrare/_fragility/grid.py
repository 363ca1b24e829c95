"""The levels at which the probability is computed, and the integrals on the surrogate there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kriging.population import Bracket, Population, defended
from .._problem import Array
from .._results import reliability_index
from .._sampling import FURTHEST, Mode, modes_of
from .surrogate import LevelSurrogate, Slice

SURE = 0.99  # a curve is not resolved beyond this probability
_FINEST, _MOST_LEVELS = 1e-4, 40  # of the range; a step in the curve ends the halving
_STARTS, _STEPS = 6, 8  # of the search for design points, which need only be rough
_AIMING_SIZE = 1500


def missing_fractions(probabilities: Mapping[float, float], floor: float, step: float) -> list[float]:
    """The middles of the gaps over which the reliability index changes by more than a step."""
    fractions = np.array(sorted(probabilities))
    indices = np.array([reliability_index(min(max(probabilities[t], floor / 10), SURE)) for t in fractions])
    is_wide = (np.abs(np.diff(indices)) > step) & (np.diff(fractions) > _FINEST)
    return (fractions[:-1] + np.diff(fractions) / 2)[is_wide].tolist()[: max(0, _MOST_LEVELS - len(fractions))]


@dataclass(frozen=True)
class Level:
    view: Slice
    population: Population | None  # None if no failure is in sight

    @property
    def fraction(self) -> float:
        return self.view.fraction

    @property
    def probability(self) -> float:
        return self.mass(0.0)

    def mass(self, deviations: float) -> float:
        """Of the points that are within so many standard deviations of failing."""
        return 0.0 if self._bracket is None else self._bracket.at(deviations)

    def gap(self, floor: float) -> float:
        """The surrogate's part of the coefficient of variation. Under the floor, no accuracy is sought."""
        return (self.mass(2.0) - self.mass(-2.0)) / 4 / max(self.probability, floor)

    @cached_property
    def _bracket(self) -> Bracket | None:
        return None if self.population is None else self.population.bracket(1)


def integrate(
    surrogate: LevelSurrogate, failures: Array, floor: float, step: float, size: int, random: np.random.Generator
) -> list[Level]:
    """With so many points a level. The modes are looked for from the origin, and from failing standard points."""
    starts = np.vstack([np.zeros(failures.shape[1]), failures[:: len(failures) // _STARTS + 1]])
    levels: dict[float, Level] = {}
    fractions: Iterable[float] = np.linspace(0, 1, 1 + round(4 / step)).tolist()
    while fractions:
        levels |= {t: _level(surrogate, t, starts, size, random) for t in fractions}
        fractions = missing_fractions({t: level.probability for t, level in levels.items()}, floor, step)
    return [levels[t] for t in sorted(levels)]


def _level(surrogate: LevelSurrogate, fraction: float, starts: Array, size: int, random: np.random.Generator) -> Level:
    points, modes = Slice(surrogate, fraction, starts.shape[1]).points, list[Mode]()
    for piece in surrogate.pieces:
        modes += modes_of(lambda u, model=piece.model: model.mean(points(u)), starts, _STEPS)  # type: ignore[misc]
    view, probability = Slice(surrogate, fraction, starts.shape[1], tuple(modes)), sum(m.probability for m in modes)
    population = None
    if modes:
        first = Population.draw(defended(None, modes, view.dimension, probability), view, _AIMING_SIZE, random)
        population = first.renewed(view, random, size)
    if population is None and min((mode.index for mode in modes), default=0.0) < FURTHEST:
        population = Population.locate(view, random)
        population = population and (population.renewed(view, random, size) or population)
    return Level(view, population)
