"""Drives the C++ walk: one walk for each branch of a union, so that no failure mode can crowd out another.

The probability of a union is the sum over its branches of P(branch) E[1 / (branches that fail) | branch].
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._problem import Array, events
from .._results import MOST_STORED_NUMBERS, UNKNOWN, Binomial, Ceiling, Estimate, LogNormal, Sum, weighted_sum
from .._study import Answer, Batch, Steps, divisible
from .subspace import linear_slope
from .tail import CLONES, WalkTail, corrected

_NEGLIGIBLE = 1e-3  # branches this much rarer than those already found only add to the upper bound
_TRAIL_BATCHES = 40  # the last few levels, where a plane through the margins is that of the failures
_LARGE_POPULATION = 500  # a smaller one must go further beyond a quantile to bound it on that side
State = _core.WalkState


@dataclass(frozen=True)
class Failures:
    """Failing points in standard space; the weights add up to the probability that they stand for."""

    points: Array
    weights: Array
    groups: Array
    margins: Array


@dataclass(frozen=True)
class Goal:
    """Where walks go: to the event, giving up at the floor; or, for a quantile, straight to the floor."""

    tree: events.Node
    dimension: int
    floor: float
    is_quantile: bool = False
    is_whole: bool = False  # one walk follows the least margin of a union, and may keep to one branch

    @property
    def branches(self) -> list[events.Node]:
        return [self.tree] if self.is_whole else events.branches(self.tree)


class Splitting:
    def __init__(self, goal: Goal, particles: int, block_size: int | None, seed: int, is_hasty: bool = False) -> None:
        self.goal = goal
        self.particles = particles
        self.branches = goal.branches
        self.calls = 0
        numbers = particles * goal.dimension
        if goal.is_quantile:
            keep = _core.Keep.discarded if -numbers * math.log(goal.floor) < 10 * MOST_STORED_NUMBERS else None
        else:
            keep = _core.Keep.failures if 3 * numbers < MOST_STORED_NUMBERS else None
        self.keeps_states = keep is not None
        # Moving a third of the particles at once costs about 1% more calls than moving them one by one.
        # A hasty walk only has to get there, so it moves half of them, in fewer rounds.
        batch = max(1, min(block_size or particles, particles // (2 if is_hasty else 3)))
        beyond = goal.floor * min(1.0, particles / _LARGE_POPULATION)
        target, floor = (-math.inf, beyond) if goal.is_quantile else (0.0, goal.floor)
        self.walks = [
            _core.Walk(goal.dimension, particles, batch, target, math.log(floor), keep or _core.Keep.nothing, seed + k)
            for k in range(len(self.branches))
        ]
        self.crude = UNKNOWN
        self._region: Callable[[Array], Array] | None = None
        self._barred: Callable[[Array], Array] | None = None
        self._scales: Array | None = None
        self._trail: deque[tuple[Array, Array]] = deque(maxlen=_TRAIL_BATCHES)  # the last points and their margins
        self._overlaps: list[list[Array]] = [[] for _ in self.walks]

    def keep_to(self, region: Callable[[Array], Array], barred: Callable[[Array], Array] | None = None) -> None:
        """From now on, only the failures in a region count, and particles stay out of a barred place."""
        self._region = region
        self._barred = barred

    def steps(self, on_step: Callable[[], None] = lambda: None) -> Steps[None]:
        for k, walk in enumerate(self.walks):
            yield from divisible(Batch(walk.ask(), "draws"), partial(self._populate, k))
        while (k := self._next_branch()) >= 0:
            on_step()
            u = self.walks[k].ask()
            answer = yield Batch(u, "moves")
            is_barred = np.full(len(u), False) if self._barred is None else self._barred(u)
            self._tell(k, np.where(is_barred[:, None], np.inf, answer.margins) if is_barred.any() else answer.margins)
            if len(self.walks) == 1 and u.size * _TRAIL_BATCHES < 4 * MOST_STORED_NUMBERS:
                self._trail.append((u, events.combine(self.goal.tree, answer.margins)))

    @property
    def log_probability(self) -> float:
        return max(walk.log_probability for walk in self.walks)

    @property
    def has_ended(self) -> bool:
        return self._next_branch() < 0

    @property
    def has_collapsed(self) -> bool:
        return any(walk.renewals for walk in self.walks if walk.state == State.reached or self.goal.is_quantile)

    def ended_as(self, state: Any) -> bool:
        return any(walk.state == state for walk in self.walks)

    def estimate(self, level: float = 0.0) -> Estimate:
        """Another level than 0 is for a quantile's walk."""
        if self.goal.is_quantile:
            return self.tails()[0].estimate(level)
        if self.calls < self.particles * len(self.walks):
            return self.crude
        parts = [self._branch_estimate(k) for k in range(len(self.walks))]
        if len(parts) == 1:
            return parts[0]
        found = [part for part in parts if not isinstance(part, Ceiling)]
        total: list[Estimate] = [weighted_sum(found, [1.0] * len(found))] if found else []
        ceilings = [part for part in parts if isinstance(part, Ceiling)]
        return Sum((*total, *ceilings)) if ceilings else total[0]

    def slope(self) -> list[Array]:
        return linear_slope(*map(np.concatenate, zip(*self._trail))) if self._trail else []

    def unexplored(self) -> list[Estimate]:
        """Bounds on the branches that no particle has failed in."""
        if self.goal.is_quantile:
            return []
        return [part for k in range(len(self.walks)) if (part := self._branch_estimate(k)).value == 0]

    def failures(self, level: float = 0.0) -> Failures:
        """Every failing state that the chains visited; for a very large walk, part of its last population."""
        parts = []
        for k, walk in enumerate(self.walks):
            states = walk.kept() if self.keeps_states and not self.goal.is_quantile else walk.population()
            rows = np.flatnonzero(self._failing(states, level))[: MOST_STORED_NUMBERS // self.goal.dimension]
            weights = self._shares(k, states["serials"][rows])
            if len(rows):
                weights *= (
                    self.estimate(level) if self.goal.is_quantile else self._branch_estimate(k)
                ).value / weights.sum()
            groups = states["families"][rows] * len(self.walks) + k
            parts.append((states["points"][rows], weights, groups, states["values"][rows]))
        return Failures(*map(np.concatenate, zip(*parts)))

    def tails(self) -> list[WalkTail]:
        """One a branch that has begun."""
        return [WalkTail.of(walk, values) for walk in self.walks if len(values := walk.population()["values"])]

    def _populate(self, k: int, answer: Answer) -> None:
        failures = int((events.combine(self.goal.tree, answer.margins) <= 0).sum())
        self.crude = Binomial(self.crude.failures + failures, self.crude.trials + len(answer.margins))
        if len(answer.margins) == self.particles:
            if k == 0 and answer.margins.shape[1] > 1:
                self._scales = events.common_scales(answer.margins)
            self._tell(k, answer.margins)

    def _tell(self, k: int, margins: Array) -> None:
        if self._scales is not None:
            margins = events.rescale(margins, self._scales)
        if len(self.branches) > 1:
            fails = [events.combine(branch, margins) <= 0 for branch in self.branches]
            self._overlaps[k].append(np.sum(fails, axis=0).astype(np.int16))
        self.walks[k].tell(events.combine(self.branches[k], margins))
        self.calls += len(margins)

    def _next_branch(self) -> int:
        """The likeliest branch that is still walking, or -1."""
        if len(self.walks) == 1:
            return 0 if self.walks[0].state == State.running else -1
        levels = np.exp([walk.log_probability for walk in self.walks])
        running = levels * [walk.state == State.running for walk in self.walks]
        found = levels @ [walk.state == State.reached for walk in self.walks]
        return int(running.argmax()) if running.sum() > _NEGLIGIBLE * found else -1

    def _failing(self, states: dict[str, Array], level: float) -> Array:
        return (states["values"] <= level) & (self._region is None or self._region(states["points"]))

    def _shares(self, k: int, serials: Array) -> Array:
        """The part of each failing state that is this branch's, when several branches fail there."""
        if not self._overlaps[k]:
            return np.ones(len(serials))
        return 1 / np.maximum(np.concatenate(self._overlaps[k])[serials], 1).astype(float)

    def _branch_estimate(self, k: int) -> Estimate:
        walk = self.walks[k]
        size = self.particles
        population = walk.population()
        fails = self._failing(population, 0.0)
        count = int(fails.sum())
        level = math.exp(walk.log_probability)
        if level == 1 and len(self.walks) == 1:
            return Binomial(count, size)
        weights = fails * self._shares(k, population["serials"])
        value = level * weights.sum() / size
        if (count and walk.state == State.reached) or count >= max(10 * CLONES, size / 10):
            variance, freedom = walk.log_variance(weights)
            return LogNormal(value, float(corrected(variance, walk.log_probability, size)), freedom)
        variance, freedom = walk.log_variance(np.ones(size))
        container = LogNormal(level, float(corrected(variance, walk.log_probability, size)), freedom)
        clones = 1 if level == 1 else CLONES
        return Ceiling(value, container, Binomial(-(-count // clones), -(-size // clones)))
