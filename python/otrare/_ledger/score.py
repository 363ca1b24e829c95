"""The score of a trial, from plain data: a function of standard points that is low where failures are expected.

Any function would give a valid bound. A poor one only costs runs, or leaves failures beyond the zones.
"""

from typing import Any

import numpy as np
import scipy

from .betting import Array
from .density import Slab

_BLOCK = 2**13  # kernel values at a time, which stay in the cache
_HIGHEST = 1e3  # the score of a point of which no term says anything
_TIE_BREAK = 1e-4  # on the first coordinate: flat parts must not tie, however a processor rounds


class _Polyhedron:
    """The distance beyond the furthest of some planes; negative inside. It may exist within one slab only."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._normals = np.array(data["normals"], dtype=float).reshape(-1, dimension)
        self._offsets = np.array(data["offsets"], dtype=float).reshape(len(self._normals))
        self._slab = None if data["slab"] is None else Slab(**data["slab"])

    def __call__(self, u: Array) -> Array:
        distances = (self._offsets - u @ self._normals.T).max(axis=1)
        return distances if self._slab is None else np.where(self._slab.holds(u), distances, np.inf)


class _Interpolant:
    """A linear trend plus Matern 5/2 kernels, on features that are piecewise linear in each coordinate."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._knots = [None if knots is None else np.array(knots, dtype=float) for knots in data["knots"]]
        self._has_radius = bool(data["hasRadius"])
        features = dimension + self._has_radius
        self._lengths = np.array(data["lengths"], dtype=float).reshape(features)
        self._centres = np.array(data["centres"], dtype=float).reshape(-1, features) / self._lengths
        self._weights = np.array(data["weights"], dtype=float).reshape(len(self._centres))
        self._trend = np.array(data["trend"], dtype=float).reshape(1 + features)

    def __call__(self, u: Array) -> Array:
        x = self._features(u)
        blocks = np.array_split(x / self._lengths, 1 + len(x) * len(self._centres) // _BLOCK)
        return self._trend[0] + x @ self._trend[1:] + np.concatenate([self._kernel_sum(block) for block in blocks])

    def _kernel_sum(self, points: Array) -> Array:
        squares = 5 * scipy.spatial.distance.cdist(points, self._centres, "sqeuclidean")
        radii = np.sqrt(squares)
        return ((1 + radii + squares / 3) * np.exp(-radii)) @ self._weights

    def _features(self, u: Array) -> Array:
        columns = zip(u.T, self._knots, strict=True)
        x = np.column_stack([column if knots is None else np.interp(column, *knots) for column, knots in columns])
        if self._has_radius:
            return np.column_stack([x, (x**2 - 1).sum(axis=1) / np.sqrt(2 * x.shape[1])])
        return x


_TERMS: dict[str, Any] = {"polyhedron": _Polyhedron, "interpolant": _Interpolant}


class Score:
    """The least of some terms."""

    def __init__(self, terms: list[dict[str, Any]], dimension: int) -> None:
        self._terms = [_TERMS[data["kind"]](data, dimension) for data in terms]

    def __call__(self, u: Array) -> Array:
        least = np.min([np.full(len(u), _HIGHEST), *(term(u) for term in self._terms)], axis=0)
        return least + _TIE_BREAK * u[:, 0]
