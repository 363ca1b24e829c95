"""The chance that a run fails, for a stochastic model whose output is only yes or no."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._problem import Array
from .polynomial import Polynomial

_SLOPE = 1.5  # that the inputs are expected to have together, over the scatter: a prior that keeps it finite
_CONSTANT = 10.0  # the same, for the margin at the origin
_NEWTON_STEPS = 30


@dataclass(frozen=True)
class Probit(Polynomial):
    """A plane of a margin that is not seen, plus a scatter of 1. Its doubt is that of Laplace's approximation."""

    @classmethod
    def of(cls, choices: Sequence[Any], u: Array, margins: Array) -> "Probit":
        fits = [
            _fitted(features, u, np.where(margins > 0, 1.0, -1.0)) for features in choices if not features.has_radius
        ]
        return max(fits, key=lambda fit: fit[0])[1]

    def updated(self, u: Array, margins: Array) -> "Probit":
        return Probit.of([self.features], u, margins)

    def nearest_value(self, u: Array, margins: Array) -> Array:
        """To its mean, among those that give these outcomes."""
        return np.where(margins > 0, np.maximum(self.mean(u), 0), np.minimum(self.mean(u), 0))


def _fitted(features: Any, u: Array, signs: Array) -> tuple[float, Probit]:
    """With the logarithm of its posterior."""
    table = np.column_stack([np.ones(len(u)), features(u)])
    width = table.shape[1] - 1
    precision = np.diag([_CONSTANT**-2, *[width / _SLOPE**2] * width])
    coefficients = np.zeros(1 + width)
    for _ in range(_NEWTON_STEPS):
        scores = signs * (table @ coefficients)
        ratios = np.exp(-(scores**2) / 2 - special.log_ndtr(scores)) / np.sqrt(2 * np.pi)
        hessian = precision + (table.T * ratios * (ratios + scores)) @ table
        coefficients += np.linalg.solve(hessian, (signs * ratios) @ table - precision @ coefficients)
    root = np.linalg.inv(np.linalg.cholesky(hessian)).T
    deviation = float(np.linalg.norm(table @ root, axis=1).mean())
    posterior = special.log_ndtr(scores).sum() - coefficients @ precision @ coefficients / 2
    return posterior, Probit(
        features, np.zeros(1 + 3 * width), np.arange(1 + width), coefficients, root, 1.0, deviation
    )
