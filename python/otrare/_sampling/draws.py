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


@dataclass
class Draws:
    """Those at which the margin is at most ``level`` are failures, and are stored."""

    proposal: Mixture
    tree: events.Node
    level: float = 0.0
    region: Callable[[Array], Array] | None = None  # where they count, if not everywhere
    sums: WeightSums = field(default_factory=WeightSums)
    _parts: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def draw(self, size: int, random: np.random.Generator) -> Steps[None]:
        u = self.proposal.sample(size, random)
        return divisible(Batch(u, "draws", -self.proposal.log_ratio(u)), self._add)

    def failures(self) -> tuple[Array, Array, Array]:
        """Points, weights and margins."""
        if len(self._parts) > 1:
            points, weights, margins = map(np.concatenate, zip(*self._parts))
            self._parts = [(points, weights, margins)]
        return self._parts[0]

    def _add(self, answer: Answer) -> None:
        assert answer.log_weights is not None
        u = answer.points
        margins = events.combine(self.tree, answer.margins)
        fails = (margins <= self.level) & (self.region is None or self.region(u))
        weights = np.exp(answer.log_weights[fails])
        if self.sums.hits * u.shape[1] < MOST_STORED_NUMBERS:
            self._parts.append((u.compress(fails, axis=0), weights, margins[fails]))
        self.sums.add(weights, len(u))


def recycled(stages: list[Draws]) -> list[tuple[Array, Array, float]]:
    """The failures of all stages, if there are any, with weights to fit to and their effective sample size."""
    if not any(stage.sums.hits for stage in stages):
        return []
    # The balance heuristic: each point is weighed against all proposals, which tames the lucky ones.
    parts = [stage.failures()[0] for stage in stages]
    points = np.concatenate([part[: fitted_points(part.shape[1])] for part in parts])
    sizes = [s.sums.size * min(1.0, fitted_points(points.shape[1]) / max(s.sums.hits, 1)) for s in stages]
    weights = np.exp(
        -log_sum_exp(np.array([math.log(n) + s.proposal.log_ratio(points) for n, s in zip(sizes, stages)]))
    )
    weights = truncated(weights)
    return [(points, weights, effective_size(weights))] if weights.any() else []


def truncated(weights: Array) -> Array:
    """The few largest cut down to the next: a fit loses less by that bias than by their noise (Koblents and Miguez)."""
    return np.minimum(weights, np.sort(weights)[-1 - int(math.sqrt(len(weights)) / 3)])
