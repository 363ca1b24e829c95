"""The one way to build a proposal: normals fitted to weighted points, one on each mode, and a wide defensive one."""

from collections.abc import Sequence

import numpy as np

from .._problem import Array
from .._results import effective_size
from .mixture import fit_gaussians
from .proposal import Defensive, Mixture, Mode

_DEFENSIVE_SHARE = 0.15  # keeps an eye on where a surrogate may fail after its next change


def build_proposal(
    points: Array,
    weights: Array,
    modes: Sequence[Mode],
    probability: float,
    random: np.random.Generator,
    ess: float | None = None,
    directions: Sequence[Array] = (),
    defensive_share: float | None = _DEFENSIVE_SHARE,
) -> Mixture:
    """Its defensive part reaches as far as ``probability``; with no share of its own, it has that of the others.

    ``ess`` is the effective size of the points, if they are not independent. ``directions`` are known to matter.
    """
    defensive = Defensive.reaching(points.shape[1], probability)
    fitted = None
    if (rows := weights > 0).any():
        known = [*(mode.normal for mode in sorted(modes, key=lambda mode: -mode.probability)), *directions]
        fitted = fit_gaussians(points[rows], weights[rows], ess or effective_size(weights), known, random)
    if defensive_share is None or not (fitted or modes):
        return Mixture.even(fitted, Mixture.of_modes(modes), defensive)
    aimed = Mixture.even(fitted, Mixture.of_modes(modes))
    if not defensive_share:
        return aimed
    return Mixture((aimed, defensive), np.array([1 - defensive_share, defensive_share]))
