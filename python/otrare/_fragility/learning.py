"""Chooses the runs that teach the surrogate most, over all levels at once."""

import math

import numpy as np
from scipy import special

from .._kriging.criteria import CRITERIA, choose
from .._kriging.design import initial_points, initial_size
from .._kriging.population import Population
from .._problem import Array, LevelSpace, Problem
from .._results import resample
from .._study import Answer, Batch, Run, Steps, divisible
from .grid import Level, integrate
from .surrogate import LevelFeatures, LevelSurrogate, Output, least_runs

SETTLED_GAP = 0.12  # of the surrogate, at each level. It supposes errors that never cancel; true ones are under half
_PATIENCE, _PATIENCE_AN_INPUT = 40, 6  # calls in which a surrogate settles, if it suits the model
USABLE_GAP = 1.0  # of a surrogate that has not settled: the check can still correct it
_MOST_LEARNING = 300  # runs for one that is not even usable: few, beside those of the particles
_POPULATION, _STEP = 2000, 1.0  # points a level, and indices between levels: enough to steer by
_REFIT_GROWTH = 1.4  # of the design, between two choices of the model
_BATCH_SHARE = 0.1  # of the design: runs at different levels tell different things, so such a batch loses little
_NEIGHBOURS, _LEVEL_SPREAD = 0.3, 0.05  # of the runs around a failure: near enough that most fail by its mode
_FEW_VALUES = 5  # an output with fewer is a class, not a quantity


class LevelLearner:
    def __init__(self, problem: Problem, space: LevelSpace, run: Run, floor: float) -> None:
        self.problem, self.run, self.floor = problem, run, floor
        self.points, self.margins = np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions)))
        self.surrogate: LevelSurrogate | None = None
        self.levels: list[Level] = []
        self._features, self._fitted_size = LevelFeatures.choices(space), 0
        self._offset = space.lower / (space.upper - space.lower) if space.lower > 0 else None

    @property
    def fails(self) -> Array:
        return self.problem.fails(self.margins)

    @property
    def gap(self) -> float:
        return max((level.gap(self.floor) for level in self.levels), default=math.inf)

    @property
    def has_quantities(self) -> bool:
        return any(len(np.unique(column)) >= _FEW_VALUES for column in self.margins.T)

    def start(self) -> Steps[None]:
        if (missing := initial_size(self.problem.dimension) + self.problem.dimension // 2 - len(self.points)) > 0:
            missing += -missing % (self.run.block_size or self.run.workers)
            z = initial_points(missing, self.points, self.run.random)
            z[:, -1] = (z[:, -1] - z[:, -1].min()) / (np.ptp(z[:, -1]) or 1.0)
            yield from self.ask(z)

    def learn(self, most_calls: float) -> Steps[bool]:
        """Tells whether the surrogate has settled. It must have stayed so through one more batch."""
        run, was_settled = self.run, False
        patience = run.calls + _PATIENCE + _PATIENCE_AN_INPUT * self.problem.dimension
        while True:
            is_settled = run.decide("settled", self.gap <= SETTLED_GAP)
            is_poor = len(self.points) < _MOST_LEARNING and run.decide("unusable", self.gap > USABLE_GAP)
            end = most_calls if is_poor else min(most_calls, patience)
            if (is_settled and was_settled) or run.calls >= end:
                return is_settled
            count = run.block_size or max(run.workers, round(_BATCH_SHARE * len(self.points)))
            if not len(z := self._chosen(math.ceil(min(count, end - run.calls)))):
                return is_settled
            yield from self.ask(z)
            self.refit()
            was_settled = is_settled

    def around(self, failure: Array) -> Array:
        """Enough runs of its mode for a piece of its own."""
        spreads = np.append(np.full(len(failure) - 1, _NEIGHBOURS), _LEVEL_SPREAD)
        z = failure + spreads * self.run.random.standard_normal((least_runs(len(failure)), len(failure)))
        z[:, -1] = 1 - np.abs(1 - np.abs(z[:, -1]))
        return _deeper(z, _NEIGHBOURS)

    def ask(self, z: Array) -> Steps[None]:
        return divisible(Batch(LevelSpace.from_fractions(z), "learning"), self.add)

    def add(self, runs: Answer) -> None:
        self.points = np.vstack([self.points, LevelSpace.to_fractions(runs.points)])
        self.margins = np.vstack([self.margins, runs.margins])

    def refit(self, anew: bool = False) -> None:
        anew |= len(self.points) >= _REFIT_GROWTH * self._fitted_size
        self._fitted_size = len(self.points) if anew else self._fitted_size
        self.surrogate = self.fitted(self.points, self.margins, anew)
        self.levels = self.integrated(_STEP, _POPULATION)

    def fitted(self, z: Array, margins: Array, anew: bool) -> LevelSurrogate:
        olds = self.surrogate.outputs if self.surrogate else [None] * margins.shape[1]
        outputs = [
            Output.fit(self._features, self._offset, z, column, old) if anew or old is None else old.updated(z, column)
            for old, column in zip(olds, margins.T)
        ]
        return LevelSurrogate(self.problem.tree, tuple(outputs))

    def integrated(self, step: float, size: int) -> list[Level]:
        assert self.surrogate is not None
        return integrate(self.surrogate, self.points[self.fails, :-1], self.floor, step, size, self.run.random)

    def _chosen(self, count: int) -> Array:
        """Each level weighs by the doubt on its own probability, and each piece gets its part of the runs."""
        assert self.surrogate is not None
        for output, margins in zip(self.surrogate.outputs, self.margins.T):
            owners = output.owners(self.points, margins)
            for rows in (np.flatnonzero(owners == k) for k in range(len(output.pieces))):
                if 0 < len(rows) <= least_runs(self.problem.dimension) and len(output.pieces) > 1:
                    return self.around(self.points[rows[margins[rows].argmin()]])[: max(count, len(rows) // 2)]
        parts = [
            (level.view.points(pool.points), pool.weights / max(level.mass(1.0), self.floor), pool.safety)
            for level in self.levels
            if (pool := level.population)
        ]
        if not parts:
            return self.points[:0]
        z, weights, safety = map(np.concatenate, zip(*parts))
        ranks, random, chosen = self.surrogate.predict(z)[1], self.run.random, []
        doubts = np.bincount(ranks, weights * special.ndtr(-np.abs(safety)) + 1e-300)
        for rank, size in zip(*np.unique(resample(doubts, count, random.random()), return_counts=True)):
            rows, proposal = ranks == rank, next(level.population for level in self.levels if level.population).proposal
            candidates = Population(proposal, z[rows], weights[rows], safety[rows])
            piece = self.surrogate.pieces[rank]
            best = choose(CRITERIA[0], int(size), candidates, piece.model, random)
            # On its safe side, a mode in large units may hide behind another, and such a run would not teach it.
            output = next(output for output in self.surrogate.outputs if any(piece is each for each in output.pieces))
            mean, deviation, _ = piece.predict(best)
            highest = piece.model.to_margin(piece.slope * (mean + deviation))
            is_hidden = np.any([other.model.margin(best) < highest for other in output.pieces if other is not piece], 0)
            chosen.append(_deeper(best, is_hidden * np.clip(mean + deviation, 0, 1)))
        return np.vstack(chosen)


def _deeper(z: Array, depths: Array | float) -> Array:
    """Further from the origin, at the same levels."""
    factors = 1 + depths / np.maximum(np.linalg.norm(z[:, :-1], axis=1), 1.0)
    return np.column_stack([z[:, :-1] * factors[:, None], z[:, -1]])
