"""The modes that a plain walk may lose, measured beside it.

The margin leads the particles to one mode, and to the others only by luck. So each failure belongs to the mode that
it is nearest to: the walk counts those of its own, and importance sampling the rest.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._problem import Array, Problem, events
from .._results import Estimate, Sum, weighted_sum
from .._sampling import Draws, Failures, Mixture, Mode, Splitting, distances
from .._study import Batch, Run, Steps
from .finish import next_size
from .walks import BESIDE_SHARE, DEFAULT_VARIATION

_APPROACH = 0.3  # to a hidden mode, within which its margin may show
_LEAST_SHARE = 0.1  # of the probability, for which a walk is worth its calls


class OtherModes:
    def __init__(self, own: list[Mode], others: Mixture, problem: Problem) -> None:
        self.own = own
        self._others = [mode for mode in others.parts if isinstance(mode, Mode)]
        self._draws = Draws(others, problem.tree, region=lambda u: ~self.leaves_to_walk(u))

    @classmethod
    def among(cls, modes: Sequence[Mode], pilot: Splitting, problem: Problem) -> Steps["OtherModes | None"]:
        """A walk's own mode is that towards which its margin falls most; none, if that one matters little."""
        own = [mode for mode in modes if mode.cell is None] if pilot.estimate().value else []
        if len(own) > 1:
            halfway = yield Batch(np.array([mode.centre / 2 for mode in own]), "moves", may_crash=True)
            margins = np.where(np.isnan(halfway.margins), np.inf, halfway.margins)
            own = [own[k] for k in sorted({int(events.combine(branch, margins).argmin()) for branch in pilot.branches})]
        if len(modes) > 1 and sum(mode.probability for mode in own) < _LEAST_SHARE * sum(m.probability for m in modes):
            own = []
        others = Mixture.of_modes([mode for mode in modes if not any(mode is kept for kept in own)])
        return None if others is None else cls(own, others, problem)

    def sample(self, run: Run, walked: Estimate) -> Steps[None]:
        """To its share of the error that the run aims at, with at most a third of the calls left."""
        target = run.target_variation(DEFAULT_VARIATION, walked.value) * BESIDE_SHARE
        end = run.calls + min(run.room / 3, 20 * run.calls)
        while end - run.calls >= 1:
            yield from self._draws.draw(int(min(next_size(self._draws), end - run.calls)), run.random)
            estimate = self._draws.sums.estimate()
            if math.sqrt(estimate.variance) <= (target or 0.01) * (estimate.value + walked.lower(0.975)):
                return

    @property
    def probability(self) -> float:
        return self._draws.sums.mean

    @property
    def are_measured(self) -> bool:
        return self._draws.sums.hits >= 2

    def leaves_to_walk(self, u: Array) -> Array:
        return distances(self.own, u) <= distances(self._others, u)

    def would_trap(self, u: Array) -> Array:
        """Where one lucky particle would take over the population."""
        return (distances(self._others, u) < _APPROACH) & ~self.leaves_to_walk(u)

    def beside(self, walked: Estimate, failures: Failures) -> tuple[Estimate, Failures]:
        """The walk's estimate and failures, with those of the other modes."""
        sums = self._draws.sums
        sampled = self._draws.sums.estimate()
        if sums.hits < 2:
            return walked, failures
        points, weights, margins = self._draws.failures()
        drawn = points, weights * sums.mean / weights.sum(), -1 - np.arange(len(points)), margins
        failures = Failures(*map(np.concatenate, zip(vars(failures).values(), drawn)))
        if walked.lower(0.975) > 0:
            return weighted_sum([walked, sampled], [1.0, 1.0]), failures
        return (Sum((sampled, walked)) if self.own else sampled), failures
