"""The few directions that matter among many inputs. A proposal that bent the others would only add noise."""

import math

import numpy as np

from .._problem import Array
from .._threads import single_threaded

_FULL_DIMENSION = 4  # up to here every direction is modelled
# a few hundred failures can fit no larger covariance
_MOST_AXES = 8
_MOST_DIRECTIONS = 12
_MOST_UNEXPLAINED = 0.3  # of the margin's variance; beyond it, a plane may point between the modes
_LEAST_DIVERGENCE = 0.3  # from the nominal law; modelling less gains too little to pay for its noise
_NEW_ANGLE = 0.05  # a direction nearer than this to the basis is the same one, estimated twice
# factors on the edges of the noise, since weighted points scatter more than equal ones
_WIDE = 1.3
_NARROW = 0.6


@single_threaded()
def linear_slope(u: Array, margins: Array) -> list[Array]:
    """The unit gradient of a plane through the margins, if a plane explains them well.

    Safe points inform it too, so it is far sharper than the mean of the failures.
    """
    u = u[np.isfinite(margins)]
    margins = margins[np.isfinite(margins)]
    size, dimension = u.shape
    if size < 1.5 * dimension + 3 or np.ptp(margins) == 0:
        return []
    u = u - u.mean(axis=0)
    margins = margins / np.abs(margins).max()
    margins = margins - margins.mean()
    slope = np.linalg.solve(u.T @ u + 1e-6 * np.eye(dimension), u.T @ margins)
    unexplained = ((margins - u @ slope) ** 2).sum() / (size - dimension) / (margins**2).mean()
    return [slope / np.linalg.norm(slope)] if unexplained < _MOST_UNEXPLAINED else []


def important_directions(u: Array, weights: Array, ess: float, known: list[Array]) -> Array:
    """An orthonormal basis of the directions in which the failures depart from the nominal law beyond noise.

    ``ess`` is their effective sample size.
    """
    dimension = u.shape[1]
    if dimension <= _FULL_DIMENSION:
        return np.eye(dimension)
    basis = _extended(np.empty((dimension, 0)), np.reshape(known[:_MOST_AXES], (-1, dimension)).T)
    # Inputs that matter on their own are taken as they are: an estimated direction carries the noise of all others.
    moments = (weights @ _across(u, basis) ** 2 + (basis**2).sum(axis=1)).clip(1e-9)
    divergences = (moments - 1 - np.log(moments)) / 2
    least = max(_LEAST_DIVERGENCE, 2 * math.log(dimension) / ess)
    axes = np.argsort(-divergences)[: np.count_nonzero(divergences > least)]
    if len(axes) <= _MOST_AXES:
        basis = _extended(basis, np.eye(dimension)[:, axes])
    if (others := dimension - basis.shape[1]) == 0:
        return basis
    rest = _across(u, basis) * np.sqrt(weights)[:, None]
    variances, directions = (values[..., basis.shape[1] :] for values in np.linalg.eigh(rest.T @ rest))
    # Noise alone keeps the eigenvalues between the edges of the Marchenko-Pastur law.
    noise = math.sqrt(others / ess)
    variances = variances.clip(1e-9) / variances[: max(1, others - 1)].mean().clip(0.5)
    low = _NARROW * max(0.0, 1 - 1.5 * noise) ** 2
    high = max(1.5, _WIDE * (1 + noise) ** 2)
    stands_out = (variances < low) | (variances > high)
    order = np.argsort(-np.abs(np.log(variances)))
    basis = _extended(basis, directions[:, order[stands_out[order]][: max(0, _MOST_DIRECTIONS - basis.shape[1])]])
    mean = _across(weights @ u, basis)
    if mean @ mean > 3 * noise**2 + 0.05 or not basis.size:
        basis = _extended(basis, mean[:, None] / np.linalg.norm(mean))
    return basis


def _across(u: Array, basis: Array) -> Array:
    return u - (u @ basis) @ basis.T


def _extended(basis: Array, directions: Array) -> Array:
    for direction in directions.T:
        new = _across(direction, basis)
        if np.linalg.norm(new) > _NEW_ANGLE:
            basis = np.column_stack([basis, new / np.linalg.norm(new)])
    return basis
