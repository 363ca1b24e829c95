"""Any smooth law as a mixture of normal ones, which every release of OpenTURNS can store, draw from and invert."""

import numpy as np
import scipy
from scipy import special

from .._problem import Array

_REACH = 7.0  # the score of a tail of 1e-12: OpenTURNS drops lesser weights
_FITTED = 6.3  # the same, of the tails that are matched
_SCORE_STEP = 0.4  # between two components
_STRETCH_STEP = 0.25  # the same, in a heavy tail: of the logarithm of the distance from the median
_ROWS = 3  # tails that are matched, for each component


def normal_mixture(scores: Array, values: Array) -> tuple[Array, Array, Array]:
    """The means, deviations and weights of one that has these values at these rising normal scores."""
    quantile = scipy.interpolate.PchipInterpolator(scores, values)
    z = np.linspace(-_REACH, _REACH, 2001)
    stretches = np.arcsinh((quantile(z) - quantile(0)) / (quantile(1) - quantile(-1)))
    lengths = np.cumsum(np.hypot(np.gradient(z) / _SCORE_STEP, np.gradient(stretches) / _STRETCH_STEP))
    z = np.interp(np.arange(lengths[0], lengths[-1], 1 / _ROWS), lengths, z)
    means = quantile(z[::_ROWS])
    deviations = np.gradient(means)
    z = z[np.abs(z) < _FITTED, None]
    shares = special.ndtr(np.copysign(1, z) * (means - quantile(z)) / deviations) / special.ndtr(-np.abs(z))
    shares = np.vstack([shares, np.ones(len(means))])
    sizes = np.linalg.norm(shares, axis=0)
    weights = scipy.optimize.nnls(shares / sizes, np.ones(len(shares)), maxiter=100 * len(shares))[0] / sizes
    return means[weights > 0], deviations[weights > 0], weights[weights > 0]
