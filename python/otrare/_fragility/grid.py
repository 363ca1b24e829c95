"""The levels at which the probability is computed, as the scope of a learner."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from .._learning import SURE, WIDE_BATCH_SHARE, Pool, Scope, initial_points, initial_size, scored_pool
from .._problem import Array, LevelSpace
from .._results import reliability_index
from .._surrogates import Fitter, LevelFeatures, Surrogate, Unit

FINEST = 1e-4  # of the range; a step in the curve ends the halving
_MOST_LEVELS = 40
_MOST_PIECES = 6
_POOL = 2000  # points a level: enough to steer by
_STEP = 1.0  # between the reliability indices of those levels
_DEPTH = 1e-3  # of the floor: a level whose failures are rarer adds nothing


def missing_fractions(probabilities: Mapping[float, float], floor: float, step: float) -> list[float]:
    """The middles of the gaps over which the reliability index changes by more than a step."""
    fractions = np.array(sorted(probabilities))
    indices = np.array([reliability_index(min(max(probabilities[t], floor / 10), SURE)) for t in fractions])
    is_wide = (np.abs(np.diff(indices)) > step) & (np.diff(fractions) > FINEST)
    return (fractions[:-1] + np.diff(fractions) / 2)[is_wide].tolist()[: max(0, _MOST_LEVELS - len(fractions))]


def fraction_of(pool: Pool) -> float:
    """Its level, as a part of the range. Rounding undoes the way through standard space."""
    return round(float(special.ndtr(pool.surrogate.fixed[0])), 12)


class LevelScope(Scope):
    has_modes = False
    batch_share = WIDE_BATCH_SHARE
    refit_growth = 1.4
    draws_a_chain = 24  # they must cover all levels
    settled_gap = 0.12  # it supposes errors that never cancel; true ones are under half of it
    trusted_gap = 0.3  # with more, a new mode may be only a dent in the surrogate

    def __init__(self, space: LevelSpace, floor: float) -> None:
        self.floor = floor
        self.dimension = space.others.dimension
        self._space = space
        self.allow_for([])
        self.initial_size = initial_size(space.dimension) + space.dimension // 2
        self.patience = 40 + 6 * space.dimension

    def allow_for(self, jumps: list[tuple[float, float]]) -> None:
        """Of the output, each between two fractions of the range."""
        self._edges = [end for ends in jumps for end in ends]
        middles = tuple(sum(ends) / 2 for ends in jumps)
        choices = LevelFeatures.choices(self._space, middles)
        self.fitter = Fitter(choices, most_pieces=_MOST_PIECES, unit=Unit.of(self._space))
        self.scores = LevelFeatures.of_scores(self._space, middles)

    def initial_points(self, count: int, design: Array, has_pairs: bool, random: np.random.Generator) -> Array:
        u = initial_points(count, design, has_pairs, random)
        u[:, -1] = LevelSpace.coordinate_of((u[:, -1] - u[:, -1].min()) / (np.ptp(u[:, -1]) or 1.0))
        return u

    def telling(self, pools: list[Pool]) -> list[Pool]:
        """With the neighbours on each side, between which the curve may step."""
        values = np.array([pool.bracket.value for pool in pools])
        sides = np.digitize(values, [self.floor, SURE])
        edges = np.diff(sides) != 0
        is_telling = (sides == 1) | np.append(edges, False) | np.append(False, edges)
        return [pool for pool, tells in zip(pools, is_telling) if tells] or [pools[values.argmax()]]

    def scattered(self, u: Array, pools: list[Pool], random: np.random.Generator) -> Array:
        fractions = [fraction_of(pool) for pool in pools]
        places = np.interp(special.ndtr(u[:, -1]), fractions, range(len(pools))) + random.random(len(u)) - 0.5
        return np.column_stack([u[:, :-1], LevelSpace.coordinate_of(np.interp(places, range(len(pools)), fractions))])

    def pools(self, surrogate: Surrogate, failures: Array, old: list[Pool], random: np.random.Generator) -> list[Pool]:
        return self.grid(surrogate, failures, random, _STEP, _POOL)

    def first_fractions(self, step: float) -> list[float]:
        """Of a grid whose indices are to be a step apart."""
        return sorted({*np.linspace(0, 1, 1 + round(4 / step)).tolist(), *self._edges})

    def grid(
        self, surrogate: Surrogate, failures: Array, random: np.random.Generator, step: float, size: int
    ) -> list[Pool]:
        """A pool of this size at each level, in order. Levels are added until their indices are a step apart."""
        pools: dict[float, Pool] = {}
        fractions = self.first_fractions(step)
        while fractions:
            for fraction in fractions:
                at_level = surrogate.at(float(LevelSpace.coordinate_of(fraction)))
                pools[fraction] = scored_pool(at_level, failures, random, size=size, floor=_DEPTH * self.floor)
            fractions = missing_fractions({t: pool.bracket.value for t, pool in pools.items()}, self.floor, step)
        return [pools[fraction] for fraction in sorted(pools)]
