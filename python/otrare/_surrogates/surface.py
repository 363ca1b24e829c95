"""A patch of a limit state, as a paraboloid over its tangent plane in standard space.

The height of each run is regressed on its place in the plane and on its margin. So the output's unit and any monotone
transform of it drop out, all that is fitted is a distance, and one prior serves all models.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array

_FREE = 3.0  # the prior's standard deviation, for the height, the slopes and the effect of the margin
_CURVATURES = (0.1, 0.03, 0.003)  # the same, for each curvature: from a clearly bent limit state to a flat one
_MEAN_CURVATURE = 0.2  # about that of a sphere around the origin
_NOISES = np.geomspace(1e-4, 1.0, 25)
_KNEES = (1.0, 0.1)  # of the margin's transforms, over its median size
_OUTLIER, _TRIMMINGS = 5.0, 4  # median errors; such a run has the value of another mode
_BLURS = (0.03, 0.1, 0.3)  # distances over which a class changes
_NEWTON_STEPS = 12


@dataclass(frozen=True)
class Surface:
    """The model fails where ``normal @ u`` is at least the height over the rest of ``u``."""

    normal: Array
    height: float
    slope: Array | None = None
    curvature: Array | None = None
    error: float = 0.0  # the standard error of its direction, in radians

    def distance(self, u: Array) -> Array:
        """Along the normal; negative among the failures."""
        distance = self.height - u @ self.normal
        if self.slope is None or self.curvature is None:
            return distance
        return distance + u @ self.slope + ((u @ self.curvature) * u).sum(axis=-1) / 2

    def gradient(self, u: Array) -> Array:
        is_plane = self.slope is None or self.curvature is None
        return -self.normal if is_plane else self.slope + self.curvature @ u - self.normal

    @classmethod
    def regressed(cls, normal: Array, u: Array, margins: Array) -> "Surface":
        """From runs that have the values of one mode, but for a few."""
        unit = np.median(np.abs(margins)) or 1.0
        effects = np.column_stack([np.arcsinh(margins / unit / knee) for knee in _KNEES] + [margins / unit])
        priors = [_Prior(normal, u, curvature) for curvature in _CURVATURES]
        rows = np.arange(len(u))
        for _ in range(_TRIMMINGS):
            extra = _FREE**2 * effects[rows] @ effects[rows].T
            fits = [_regress(prior.kernel[np.ix_(rows, rows)] + extra, prior.residuals[rows]) for prior in priors]
            (_, precision), prior = min(zip(fits, priors), key=lambda each: each[0][0])
            coefficients = precision @ prior.residuals[rows]
            errors = np.abs(coefficients / precision.diagonal())  # of each run, from the others
            surface = prior.surface(rows, coefficients, precision)
            is_kept = errors < _OUTLIER * np.median(errors) + _NOISES[0]
            if is_kept.all() or is_kept.sum() < len(normal) + 3:
                break
            rows = rows[is_kept]
        return surface

    @classmethod
    def separating(cls, normal: Array, u: Array, fails: Array) -> "Surface":
        """By logistic regression, for outputs that tell no more than their sign."""
        priors = [_Prior(normal, u, curvature) for curvature in _CURVATURES]
        fits = [(_classify(prior.kernel, prior.residuals, fails, blur), prior) for prior in priors for blur in _BLURS]
        (_, coefficients, precision), prior = min(fits, key=lambda each: each[0][0])
        return prior.surface(np.arange(len(u)), coefficients, precision)


class _Prior:
    """Of the height: a Gaussian process that is a polynomial of degree two."""

    def __init__(self, normal: Array, u: Array, curvature: float) -> None:
        heights = u @ normal
        self._normal, self._across, self._curvature = normal, u - np.outer(heights, normal), curvature
        self._level = float(np.median(heights))
        self.residuals, products = heights - self._level, self._across @ self._across.T
        self._halves = products.diagonal() / 2
        # The sum of many curvatures is of the size of one: else the height at the centre would be left free.
        self._mean_variance = _MEAN_CURVATURE**2 * min(1.0, 10 / len(normal)) ** 2
        self.kernel = _FREE**2 * (1 + products) + (curvature * products / 2) ** 2
        self.kernel += self._mean_variance * np.outer(self._halves, self._halves)

    def surface(self, rows: Array, coefficients: Array, precision: Array) -> Surface:
        normal, across = self._normal, self._across[rows]
        mean = self._mean_variance * coefficients @ self._halves[rows]
        curvature = self._curvature**2 / 2 * (across.T * coefficients) @ across
        curvature += mean * (np.eye(len(normal)) - np.outer(normal, normal))
        height = self._level + _FREE**2 * float(coefficients.sum())
        variance = _FREE**2 * (len(normal) - 1 - _FREE**2 * (across * (precision @ across)).sum())
        return Surface(normal, height, _FREE**2 * coefficients @ across, curvature, float(np.sqrt(max(variance, 0))))


def _regress(kernel: Array, values: Array) -> tuple[float, Array]:
    """At the likeliest noise: the misfit, and the inverse of the covariance."""
    variances, axes = np.linalg.eigh(kernel)
    variances, projections = variances.clip(0) + _NOISES[:, None] ** 2, values @ axes
    misfits = (projections**2 / variances + np.log(variances)).sum(axis=1)
    return float(misfits.min()), axes / variances[misfits.argmin()] @ axes.T


def _classify(kernel: Array, heights: Array, fails: Array, blur: float) -> tuple[float, Array, Array]:
    """The misfit, the coefficients and the inverse of the covariance, by Laplace's approximation."""
    fitted, signs = np.zeros(len(heights)), np.where(fails, -1.0, 1.0)
    for _ in range(_NEWTON_STEPS):
        scores = np.abs(fitted - heights) / blur + 1e-6
        noises = 2 * scores / np.tanh(scores / 2) * blur**2  # Jaakkola and Jordan's bound, which never overshoots
        coefficients = np.linalg.solve(kernel + np.diag(noises), heights + signs * noises / (2 * blur))
        fitted = kernel @ coefficients
    scores = signs * (fitted - heights) / blur
    roots = np.sqrt(special.expit(scores) * special.expit(-scores)) / blur
    system = np.eye(len(heights)) + roots[:, None] * kernel * roots
    misfit = coefficients @ fitted + np.linalg.slogdet(system)[1] - 2 * special.log_expit(scores).sum()
    return float(misfit), coefficients, roots[:, None] * np.linalg.inv(system) * roots
