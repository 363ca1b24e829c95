"""Importance sampling on the model: the draws of one fixed proposal."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._problem import Array, events
from .._results import MOST_STORED_NUMBERS, WeightSums, effective_size, log_sum_exp
from .._study import Answer, Batch, Steps, divisible
from .mixture import fitted_points
from .proposal import Mixture
from .screen import Screen


@dataclass
class Draws:
    """Those at which the margin is at most ``level`` are failures, and are stored."""

    proposal: Mixture
    tree: events.Node
    level: float = 0.0
    region: Callable[[Array], Array] | None = None  # where they count, if not everywhere
    screen: Screen | None = None
    sums: WeightSums = field(default_factory=WeightSums)
    first: tuple[Array, Array] | None = None  # the points of the first batch, and whether they fail
    _parts: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def draw(self, size: int, random: np.random.Generator) -> Steps[None]:
        if self.screen is None:
            u = self.proposal.sample(size, random)
            log_weights = -self.proposal.log_ratio(u)
        else:
            u, log_weights = self.screen.sample(size, random)
        return divisible(Batch(u, "draws", log_weights), self._add)

    def log_weights(self, u: Array) -> Array:
        """Those that draws at these points would get."""
        return -self.proposal.log_ratio(u) if self.screen is None else self.screen.log_weights(u)

    def failures(self) -> tuple[Array, Array, Array]:
        """Points, weights and margins."""
        if len(self._parts) > 1:
            points, weights, margins = map(np.concatenate, zip(*self._parts))
            self._parts = [(points, weights, margins)]
        return self._parts[0]

    def _add(self, answer: Answer) -> None:
        u = answer.points
        margins = events.combine(self.tree, answer.margins)
        fails = (margins <= self.level) & (self.region is None or self.region(u))
        self.first = self.first or (u, fails)
        weights = answer.draw_weights[fails]
        if self.sums.hits * u.shape[1] < MOST_STORED_NUMBERS:
            self._parts.append((u.compress(fails, axis=0), weights, margins[fails]))
        self.sums.add(weights, len(u))


def recycled(stages: list[Draws]) -> list[tuple[Array, Array, float]]:
    """The failures of all stages, if there are any, with weights to fit to and their effective sample size."""
    if not any(stage.sums.hits for stage in stages):
        return []
    # The balance heuristic: each point is weighed against all proposals, which tames the lucky ones.
    most = fitted_points(stages[0].failures()[0].shape[1])
    points = np.concatenate([stage.failures()[0][:most] for stage in stages])
    weights = np.concatenate([stage.failures()[1][:most] for stage in stages])
    owners = np.repeat(np.arange(len(stages)), [len(stage.failures()[1][:most]) for stage in stages])
    sizes = np.array([stage.sums.size * min(1.0, most / max(stage.sums.hits, 1)) for stage in stages])
    log_ratios = np.array([stage.proposal.log_ratio(points) for stage in stages])
    own = log_ratios[owners, np.arange(len(points))]
    weights = truncated(weights * np.exp(own - log_sum_exp(np.log(sizes)[:, None] + log_ratios)))
    return [(points, weights, effective_size(weights))] if weights.any() else []


def truncated(weights: Array) -> Array:
    """The few largest cut down to the next: a fit loses less by that bias than by their noise (Koblents and Miguez)."""
    return np.minimum(weights, np.sort(weights)[-1 - int(math.sqrt(len(weights)) / 3)])
