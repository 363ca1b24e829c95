"""Failures that were seen, and that a proposal would hardly meet again.

It gets a normal at the most telling of them, and the bound allows for what is left.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._problem import Array, Weigher, weighed
from .._sampling import Draws, Failures, Mixture, Mode

_STRAY = 100  # times the probability: a few hundred draws would hardly meet a failure that weighs more
_NEGLIGIBLE = 1e-3  # of the probability, for which a failure stands
_MOST_STRAYS = 8  # that one stage takes up; each costs time at every draw
_MISJUDGED = 2.0  # on a weight: a screen was fitted to these very points, and judges new ones less well
_STRAY_SHARE = 0.1  # of the proposal: a few dozen candidates for each


def are_strays(log_ratios: Array, probability: float) -> Array:
    return log_ratios < -math.log(_STRAY * probability)


def over_weight(log_ratios: Array, weigher: Weigher | None, u: Array) -> Array:
    """From a density over the nominal one, to the same over what is measured."""
    return log_ratios - np.log(weighed(weigher, u) + 1e-300)


class Witnesses(NamedTuple):
    """Failing points, each with the probability that it stands for."""

    points: Array
    masses: Array
    weigher: Weigher | None

    @classmethod
    def of(
        cls, walked: Failures, stages: Sequence[Draws], searched: Array, probability: float, weigher: Weigher | None
    ) -> "Witnesses":
        """A particle stands for its family, a draw for its term, and a run of the search for a plane through it."""
        families = np.unique(walked.groups, return_inverse=True)[1]
        parts = [
            (walked.points, np.bincount(families, walked.weights)[families]),
            (searched, special.ndtr(-np.linalg.norm(searched, axis=1)) * weighed(weigher, searched)),
            *((stage.failures()[0], stage.failures()[1] / stage.sums.size) for stage in stages),
        ]
        points, masses = map(np.concatenate, zip(*parts))
        matters = masses > _NEGLIGIBLE * probability
        return cls(points[matters], masses[matters], weigher)

    def added_to(self, proposal: Mixture, probability: float) -> Mixture:
        """With a unit normal at those that it leaves out."""
        log_ratios = over_weight(proposal.log_ratio(self.points), self.weigher, self.points)
        strays: list[Mode] = []
        while len(strays) < _MOST_STRAYS and (is_stray := are_strays(log_ratios, probability)).any():
            point = self.points[(self.masses * is_stray).argmax()]
            distance = float(np.linalg.norm(point))
            strays.append(Mode(point / (distance or 1.0), distance))
            own = math.log(_STRAY_SHARE / _MOST_STRAYS) + strays[-1].log_ratio(self.points)
            log_ratios = np.logaddexp(log_ratios, over_weight(own, self.weigher, self.points))
        if not strays:
            return proposal
        shares = np.append((1 - _STRAY_SHARE) * proposal.shares, _STRAY_SHARE)
        return Mixture((*proposal.parts, Mixture.even(*strays)), shares)

    def heaviest_for(self, stage: Draws) -> Callable[[int], float]:
        """The largest weight that so many draws may have missed. No point adds more to their mean than its mass."""
        log_ratios = over_weight(-stage.log_weights(self.points), self.weigher, self.points)
        weights = np.exp(-log_ratios.clip(0.0)) * (_MISJUDGED if stage.screen else 1.0)
        return lambda size: float(np.minimum(weights, size * self.masses).max(initial=0.0))
