"""A curve whose level is a time: the chance of failing in each year, for a structure that has stood until then."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._problem import Array

_APART = 0.5  # of the reliability index each way: levels so far apart have errors of their own


def yearly(band: Callable[[Array], Array], grid: Array, years: Array) -> Array:
    """Three rows: the estimate and its two bounds, for the years that end at these times.

    ``band`` gives the same of having failed by some times, and ``grid`` is a fine one over their range. A year has the
    error of the curve there, and that of its slope, which the errors at two times well apart give.
    """
    before = band(years - 1)[0]
    value, lower, upper = band(years)
    rates = (value - before).clip(0) / (1 - before).clip(1e-300)
    curve, *ends = band(grid)
    with np.errstate(all="ignore"):
        scores = np.maximum.accumulate(special.ndtri(curve.clip(1e-300, 1)))
        middles = special.ndtri(value.clip(1e-300, 1))
        first, last = (np.searchsorted(scores, middles + side).clip(max=len(grid) - 1) for side in (-_APART, _APART))
        widths = np.abs(np.log(np.array(ends) / curve)).max(axis=0)
        slope_errors = np.hypot(widths[first], widths[last]) / np.log(curve[last] / curve[first])
        least, most = (np.hypot(np.log(end / value), np.log1p(slope_errors)) for end in (lower, upper))
        # Whatever the slope, a year cannot add more than the band allows.
        ceiling = (upper - band(years - 1)[1]) / (1 - band(years - 1)[2]).clip(1e-300)
        highest = np.fmin(np.where(rates > 0, rates * np.exp(most), np.nan), ceiling)
        return np.array([rates, np.nan_to_num(rates * np.exp(-least)), np.maximum(highest, rates)]).clip(0, 1)
