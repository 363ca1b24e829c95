"""The law of the probes, and how they are drawn.

A flat mode at distance b is hit by a draw of N(0, s^2 I) with the chance Phi(-b / s), whatever the number of inputs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._problem import Array
from .._results import reliability_index
from .._sampling import Cell
from .._threads import single_threaded

LEAST_PROBES = 50  # a few more than a flat mode needs, for the sake of curved ones
LEAST_BATCH = 10  # probes; they are drawn before the modes that they reveal are known
NEGLIGIBLE = 1e-3  # of the probability: no input goes further into its tail, and no lesser mode is kept
WIDENING = 1.15  # on the scale, for the variance that this cut takes away
_LEAK = 1e-6  # of what is cut, so that two probes in one corner are still two runs
_SWEPT = 1.0  # standard deviations, around the index: a band that is nearer or further is very thin, or too rare
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # by which any first sweeps are spread evenly
_ATTEMPTS = (3, 7)  # draws for each probe, in turn: a filter that keeps less than one in ten leaves no room


class ProbeLaw(NamedTuple):
    scale: float
    limit: float  # on each coordinate

    @classmethod
    def aimed_at(cls, probability: float, widest: float) -> "ProbeLaw":
        scale = max(1.0, min(WIDENING * reliability_index(probability), widest))
        return cls(scale, reliability_index(NEGLIGIBLE * probability))

    def halved(self) -> "ProbeLaw":
        return ProbeLaw(self.scale / 2, self.limit / 2)

    def draw(
        self,
        size: int,
        dimension: int,
        is_kept: Callable[[Array], Array],
        random: np.random.Generator,
        choices: int = 1,
        cell: Cell | None = None,
    ) -> Array:
        """So many groups of draws that a filter keeps, of shape (size, choices, dimension); fewer if it keeps few."""
        found = np.empty((0, dimension))
        for factor in _ATTEMPTS:
            u = self.scale * random.standard_normal((factor * choices * max(size, LEAST_BATCH), dimension))
            u += (1 - _LEAK) * (np.clip(u, -self.limit, self.limit) - u)
            if cell is not None:
                u[:, cell.axis] = cell.sample(len(u), random)
            found = np.vstack([found, u[is_kept(u)]])
            if len(found) >= size * choices:
                break
        groups = min(size, len(found) // choices)
        return found[: groups * choices].reshape(groups, choices, dimension)


@single_threaded()
def spread_out(groups: Array, earlier: Array) -> Array:
    """From each group of points, that whose direction is furthest from those of all the points before."""
    taken = earlier / np.maximum(np.linalg.norm(earlier, axis=1, keepdims=True), 1e-300)
    directions = groups / np.linalg.norm(groups, axis=2, keepdims=True)
    cosines = (directions @ taken.T).max(axis=2, initial=-1)
    chosen = np.empty_like(groups[:, 0])
    for k, group in enumerate(groups):
        best = cosines[k].argmin()
        chosen[k] = group[best]
        cosines = np.maximum(cosines, directions @ directions[k, best])
    return chosen


def with_one_input_at_limit(u: Array, first: int, index: float) -> Array:
    """Probes of which each has one input, in turn and on either side, at about this reliability index.

    A band along one input, such as a resonance, is where wide probes overshoot; these sweep it at no further call.
    ``first`` is the number of the probes before.
    """
    sweeps, places = np.divmod(first + np.arange(len(u)), 2 * u.shape[1])
    axes, is_low = np.divmod(places, 2)
    offsets = _SWEPT * ((sweeps * _GOLDEN_RATIO + 0.5) % 1 - 0.5)
    u = u.copy()
    u[np.arange(len(u)), axes] = (1 - 2 * is_low) * (index + offsets)
    return u
