"""A hazard curve: how often each level is exceeded."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Marginal, checks


def exceedance_of(hazard: Any) -> tuple[Callable[[Array], Array], Array]:
    """The frequency with which levels are exceeded, and the levels at which it has a corner or a step."""
    if isinstance(hazard, ot.Distribution | ot.DistributionImplementation):
        if hazard.getDimension() != 1:
            raise ValueError(f"hazard must be a law of dimension 1, got {hazard.getDimension()}")
        tails = Marginal(ot.Distribution(hazard)).tails

        def of_law(levels: Array) -> Array:
            frequencies = 1.0 * (levels < 0)
            frequencies[np.isfinite(levels)] = tails(levels[np.isfinite(levels)])[1]
            return frequencies

        return of_law, np.concatenate([tails.landmarks, tails.atoms, np.nextafter(tails.atoms, -np.inf)])
    table = checks.table("hazard", hazard, 2)
    levels, frequencies = table[np.argsort(table[:, 0])].T
    is_curve = len(levels) > 1 and (np.diff(levels) > 0).all() and (np.diff(frequencies) <= 0).all()
    if not (is_curve and np.isfinite(table).all() and frequencies[-1] >= 0):
        raise ValueError(
            "hazard must have at least two rows of a level and the frequency with which it is exceeded, which does not "
            f"rise with the level and is not negative, got {table.tolist()!s:.200}"
        )

    def of_table(x: Array) -> Array:
        """Straight between two rows, as hazard curves are drawn: on each axis that can be logarithmic there."""
        held = x.clip(levels[0], levels[-1])
        rows = np.searchsorted(levels, held).clip(1, len(levels) - 1)
        left, right = levels[rows - 1], levels[rows]
        high, low = frequencies[rows - 1], frequencies[rows]
        with np.errstate(all="ignore"):
            parts = np.where(left > 0, np.log(held / left) / np.log(right / left), (held - left) / (right - left))
            return np.where(low > 0, high * (low / high) ** parts, high * (1 - parts)) * (x < np.inf)

    return of_table, levels
