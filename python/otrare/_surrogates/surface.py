"""A patch of a limit state, as a polynomial over its tangent plane in standard space.

The height of each run is regressed on its place in the plane and on its margin. So the output's unit and any monotone
transform of it drop out, all that is fitted is a distance, and one prior serves all models.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._problem import Array

_FREE = 3.0  # the prior's standard deviation, for the height, the slopes and the effect of the margin
# The same, for each second and each third derivative: from a clearly bent limit state to a flat one.
_BENDS = ((0.1, 0.05), (0.1, 0.0), (0.03, 0.0), (0.003, 0.0))
# about those of a sphere around the origin
_MEAN_CURVATURE = 0.2
_MEAN_QUARTIC = 0.005
_NOISES = np.geomspace(1e-4, 1.0, 25)
_KNEES = (1.0, 0.1)  # of the margin's transforms, over its median size
# median errors; such a run has the value of another mode
_OUTLIER = 5.0
_TRIMMINGS = 4
_BLURS = (0.03, 0.1, 0.3)  # distances over which a class changes
_NEWTON_STEPS = 10


@dataclass(frozen=True)
class Surface:
    """The model fails where ``normal @ u`` is at least the height over the rest of ``u``."""

    normal: Array
    height: float
    slope: Array | None = None
    curvature: Array | None = None
    error: float = 0.0  # the standard error of its direction, in radians
    cubic: Array | None = None  # directions: the height holds the sum of the cubes along them
    quartic: float = 0.0  # on the square of half the squared distance from the normal

    def distance(self, u: Array) -> Array:
        """Along the normal; negative among the failures."""
        distance = self.height - (heights := u @ self.normal)
        if self.slope is None or self.curvature is None or self.cubic is None:
            return distance
        cubes = u @ self.cubic.T
        halves = ((u * u).sum(axis=-1) - heights**2) / 2
        bend = ((u @ self.curvature) * u).sum(axis=-1) / 2 + (cubes * cubes * cubes).sum(axis=-1)
        return distance + u @ self.slope + bend + self.quartic * halves**2

    def gradient(self, u: Array) -> Array:
        if self.slope is None or self.curvature is None or self.cubic is None:
            return -self.normal
        across = u - (u @ self.normal) * self.normal
        bend = self.curvature @ u + 3 * (self.cubic @ u) ** 2 @ self.cubic + self.quartic * (across @ across) * across
        return self.slope + bend - self.normal

    @classmethod
    def regressed(cls, normal: Array, u: Array, margins: Array) -> "Surface":
        """From runs that have the values of one mode, but for a few."""
        unit = np.median(np.abs(margins)) or 1.0
        effects = np.column_stack([np.arcsinh(margins / unit / knee) for knee in _KNEES] + [margins / unit])
        priors = [_Prior(normal, u, *bend) for bend in _BENDS]
        # Where the limit state is warped, the margin's slope changes along it too.
        own = _FREE**2 * effects @ effects.T
        mixed = np.outer(effects[:, 0], effects[:, 0]) * priors[0].products
        kernels = [prior.kernel + own + third**2 * mixed for prior, (_, third) in zip(priors, _BENDS)]
        rows = np.arange(len(u))
        for _ in range(_TRIMMINGS):
            fits = [_regress(kernel[np.ix_(rows, rows)], priors[0].residuals[rows]) for kernel in kernels]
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
        priors = [_Prior(normal, u, *bend) for bend in _BENDS[1::2]]
        fits = [(_classify(prior.kernel, prior.residuals, fails, blur), prior) for prior in priors for blur in _BLURS]
        (_, coefficients, precision), prior = min(fits, key=lambda each: each[0][0])
        return prior.surface(np.arange(len(u)), coefficients, precision)


class _Prior:
    """Of the height: a Gaussian process that is a polynomial."""

    def __init__(self, normal: Array, u: Array, curvature: float, third: float) -> None:
        heights = u @ normal
        self._normal = normal
        self._across = u - np.outer(heights, normal)
        self._curvature = curvature
        self._level = float(np.median(heights))
        self.residuals = heights - self._level
        self.products = products = self._across @ self._across.T
        self._halves = products.diagonal() / 2
        # The sum of many curvatures is of the size of one: else the height at the centre would be left free.
        self._mean_variance = _MEAN_CURVATURE**2 * min(1.0, 10 / len(normal)) ** 2
        self.kernel = _FREE**2 * (1 + products) + (curvature * products / 2) ** 2
        self.kernel += self._mean_variance * np.outer(self._halves, self._halves)
        self._cubic_variance = (third / 6) ** 2
        self._quartic_variance = _MEAN_QUARTIC**2 * (curvature == _BENDS[0][0])
        self.kernel += self._cubic_variance * products * products * products
        self.kernel += self._quartic_variance * np.outer(self._halves**2, self._halves**2)

    def surface(self, rows: Array, coefficients: Array, precision: Array) -> Surface:
        normal = self._normal
        across = self._across[rows]
        mean = self._mean_variance * coefficients @ self._halves[rows]
        curvature = self._curvature**2 / 2 * (across.T * coefficients) @ across
        curvature += mean * (np.eye(len(normal)) - np.outer(normal, normal))
        height = self._level + _FREE**2 * float(coefficients.sum())
        variance = _FREE**2 * (len(normal) - 1 - _FREE**2 * (across * (precision @ across)).sum())
        cubic = (np.cbrt(self._cubic_variance * coefficients)[:, None] * across)[
            : len(rows) * (self._cubic_variance > 0)
        ]
        quartic = self._quartic_variance * float(coefficients @ self._halves[rows] ** 2)
        slope = _FREE**2 * coefficients @ across
        error = float(np.sqrt(max(variance, 0)))
        return Surface(normal, height, slope, curvature, error, cubic, quartic)


def _regress(kernel: Array, values: Array) -> tuple[float, Array]:
    """At the likeliest noise: the misfit, and the inverse of the covariance."""
    variances, axes = np.linalg.eigh(kernel)
    variances = variances.clip(0) + _NOISES[:, None] ** 2
    projections = values @ axes
    misfits = (projections**2 / variances + np.log(variances)).sum(axis=1)
    return float(misfits.min()), axes / variances[misfits.argmin()] @ axes.T


def _classify(kernel: Array, heights: Array, fails: Array, blur: float) -> tuple[float, Array, Array]:
    """The misfit, the coefficients and the inverse of the covariance, by Laplace's approximation."""
    fitted = np.zeros(len(heights))
    signs = np.where(fails, -1.0, 1.0)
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
