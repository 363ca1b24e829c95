"""Learning criteria: where to call the model next."""

import warnings

import numpy as np
import scipy
from scipy import special

from .._problem import Array
from .._results import resample
from .._surrogates import MarginModel, Polynomial
from .._threads import single_threaded

CRITERIA = ("variance reduction", "U", "expected feasibility", "margin")
_CANDIDATES = 300  # their covariances cost the square of this
_MARGIN = 1.96  # standard deviations, as in Sudret's criterion
_CAUTION = 1.3  # on the standard deviation, which a fit to few points understates


@single_threaded()
def choose(
    criterion: str,
    count: int,
    points: Array,
    weights: Array,
    safety: Array,
    surrogate: MarginModel | Polynomial,
    random: np.random.Generator,
) -> Array:
    """Up to ``count`` points of a pool, among a sample of those that the surrogate may have on the wrong side."""
    safety = np.abs(safety)
    in_margin = special.ndtr(_MARGIN - safety) - special.ndtr(-_MARGIN - safety)
    doubt = weights * (in_margin if criterion == "margin" else special.ndtr(-safety / _CAUTION))
    if not doubt.any():
        return points[np.argsort(safety)[:count]]
    size = max(_CANDIDATES, 4 * count)
    rows, counts = np.unique(resample(doubt, size, random.random()), return_counts=True)
    u = points[rows]
    if len(u) <= count:
        return u
    if criterion == "margin":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster only makes the batch smaller
            centres, _ = scipy.cluster.vq.kmeans2(np.repeat(u, counts, axis=0), count, minit="++", seed=random)
        # The centre of a curved margin may lie off it, so its nearest candidate is taken.
        return u[np.unique(scipy.cluster.vq.vq(centres, u)[0])]
    covariances = surrogate.covariances(u)
    unit = max(covariances.diagonal().max(), 1e-300)
    mean = surrogate.mean(u) / np.sqrt(unit)
    covariances = covariances / unit
    chosen: list[int] = []
    shares = counts / np.sqrt(covariances.diagonal().clip(1e-16))
    for _ in range(count):
        variances = covariances.diagonal().clip(1e-16)
        if criterion == "variance reduction":
            left = np.sqrt((variances - covariances**2 / variances[:, None]).clip(0))
            gains = -(left @ shares)
        else:
            gains = -np.abs(mean) / np.sqrt(variances) if criterion == "U" else _feasibility(mean, np.sqrt(variances))
        gains[chosen] = -np.inf
        best = int(gains.argmax())
        chosen.append(best)
        # The rest of the batch is chosen as if this point had been run and had confirmed the mean.
        column = np.clip(covariances[best] / np.sqrt(variances[best]), -np.sqrt(variances), np.sqrt(variances))
        covariances = covariances - np.outer(column, column)
    return u[chosen]


def _feasibility(mean: Array, deviation: Array) -> Array:
    """Bichon's E[max(2 deviation - |Y|, 0)]: a second difference of E[max(t - Y, 0)]."""

    def shortfall(t: Array) -> Array:
        return t * special.ndtr(t) + np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)

    centre = -np.abs(mean) / deviation
    return deviation * (shortfall(centre + 2) - 2 * shortfall(centre) + shortfall(centre - 2))
