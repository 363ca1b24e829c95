"""Failures that were seen, and that a proposal would hardly meet again.

It gets a normal at the most telling of them, and the bound allows for what is left.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._problem import Array
from .._sampling import Draws, Failures, Mixture, Mode

_STRAY = 100  # times the probability: a few hundred draws would hardly meet a failure that weighs more
_NEGLIGIBLE = 1e-3  # of the probability, for which a failure stands
_MOST_STRAYS = 8  # that one stage takes up; each costs time at every draw
_MISJUDGED = 2.0  # on a weight: a screen was fitted to these very points, and judges new ones less well
_STRAY_SHARE = 0.1  # of the proposal: a few dozen candidates for each


def are_strays(log_ratios: Array, probability: float) -> Array:
    return log_ratios < -math.log(_STRAY * probability)


class Witnesses(NamedTuple):
    """Failing points, each with the probability that it stands for."""

    points: Array
    masses: Array

    @classmethod
    def of(cls, walked: Failures, stages: Sequence[Draws], searched: Array, probability: float) -> "Witnesses":
        """A particle stands for its family, a draw for its term, and a run of the search for a plane through it."""
        families = np.unique(walked.groups, return_inverse=True)[1]
        parts = [
            (walked.points, np.bincount(families, walked.weights)[families]),
            (searched, special.ndtr(-np.linalg.norm(searched, axis=1))),
            *((stage.failures()[0], stage.failures()[1] / stage.sums.size) for stage in stages),
        ]
        points, masses = map(np.concatenate, zip(*parts))
        matters = masses > _NEGLIGIBLE * probability
        return cls(points[matters], masses[matters])

    def added_to(self, proposal: Mixture, probability: float) -> Mixture:
        """With a unit normal at those that it leaves out."""
        log_ratios = proposal.log_ratio(self.points)
        strays: list[Mode] = []
        while len(strays) < _MOST_STRAYS and (is_stray := are_strays(log_ratios, probability)).any():
            point = self.points[(self.masses * is_stray).argmax()]
            distance = float(np.linalg.norm(point))
            strays.append(Mode(point / (distance or 1.0), distance))
            own = math.log(_STRAY_SHARE / _MOST_STRAYS) + strays[-1].log_ratio(self.points)
            log_ratios = np.logaddexp(log_ratios, own)
        if not strays:
            return proposal
        shares = np.append((1 - _STRAY_SHARE) * proposal.shares, _STRAY_SHARE)
        return Mixture((*proposal.parts, Mixture.even(*strays)), shares)

    def heaviest_for(self, stage: Draws) -> Callable[[int], float]:
        """The largest weight that so many draws may have missed. No point adds more to their mean than its mass."""
        weights = np.exp(stage.log_weights(self.points).clip(max=0.0)) * (_MISJUDGED if stage.screen else 1.0)
        return lambda size: float(np.minimum(weights, size * self.masses).max(initial=0.0))
