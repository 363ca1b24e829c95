"""Sparse Bayesian least squares, after MacKay and Tipping: the runs tell how large each coefficient may be."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._problem import Array

_SWEEPS = 3  # more would follow the chance patterns of few runs
_POOLING = 0.03  # runs' worth of pull towards the usual size of its family: few runs cannot show that a term is void
_VOID = 1e-3  # a term that the runs determine less than this is dropped
_FIRST_NOISE = 0.03  # of values of order 1; a larger guess would take weak terms for noise
_LEAST_NOISE = 1e-4
_JITTER = 1e-12  # above the rounding of the products


@dataclass(frozen=True)
class SparseFit:
    terms: Array  # the ranks of those that are kept
    coefficients: Array
    root: Array  # of their covariance, which is root @ root.T
    noise: float  # the standard deviation of a value of weight 1
    errors: Array  # of each value, when it is predicted from the others
    deviations: Array  # that are expected of those errors


def sparse_fit(table: Array, values: Array, weights: Array, sizes: Array, families: Array) -> SparseFit:
    """``table`` has a column a term. ``sizes`` are first guesses of the coefficients' sizes."""
    x = table * weights[:, None]
    y = values * weights
    products = x.T @ x
    projections = y @ x
    terms = np.arange(len(sizes))
    noise = _FIRST_NOISE
    for sweep in range(_SWEEPS + 1):
        precision = products[np.ix_(terms, terms)] * np.outer(sizes, sizes) / noise**2
        np.fill_diagonal(precision, 1 + (1 + _JITTER) * precision.diagonal())
        inverse = linalg.lapack.dtrtri(linalg.cholesky(precision, check_finite=False))[0]
        root = sizes[:, None] * inverse
        coefficients = root @ (projections[terms] @ root) / noise**2
        residuals = y - x[:, terms] @ coefficients
        if sweep == _SWEEPS:
            break
        determined = 1 - (inverse**2).sum(axis=1)
        noise = max(np.sqrt(residuals @ residuals / max(len(y) - determined.sum(), 1.0)), _LEAST_NOISE)
        own = families[terms]
        usual = np.exp(np.bincount(own, np.log(sizes)) / np.bincount(own).clip(1))[own]
        sizes = np.sqrt((coefficients**2 + _POOLING * usual**2) / (determined + _POOLING))
        is_kept = (determined > _VOID) | (terms == 0)
        terms = terms[is_kept]
        sizes = sizes[is_kept]
    freedoms = (1 - ((x[:, terms] @ root) ** 2).sum(axis=1) / noise**2).clip(1e-9)  # one less each leverage
    errors = -residuals / weights / freedoms
    return SparseFit(terms, coefficients, root, float(noise), errors, noise / weights / np.sqrt(freedoms))
