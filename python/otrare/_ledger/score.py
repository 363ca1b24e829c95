"""The score of a trial, from plain data: a function of standard points that is low where failures are expected.

Any function would give a valid bound. A poor one only costs runs, or leaves failures beyond the zones.
"""

from functools import reduce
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


class _Features:
    """Piecewise linear in each coordinate, after any linear mixing of those."""

    def __init__(self, data: dict[str, Any]) -> None:
        self._knots = [None if each is None else np.array(each, dtype=float) for each in data["knots"]]
        self._mixing = None if data.get("mixing") is None else np.array(data["mixing"], dtype=float)
        self._offset = np.array(data.get("offset", 0.0), dtype=float).reshape(-1, 1)

    def __call__(self, u: Array) -> Array:
        columns = zip(u.T if self._mixing is None else self._offset + self._mixing @ u.T, self._knots, strict=True)
        return np.column_stack([column if knots is None else np.interp(column, *knots) for column, knots in columns])


class _Interpolant:
    """A linear trend plus Matern 5/2 kernels, on features."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._features = _Features(data)
        self._has_radius = bool(data["hasRadius"])
        features = dimension + self._has_radius
        self._lengths = np.array(data["lengths"], dtype=float).reshape(features)
        self._centres = np.array(data["centres"], dtype=float).reshape(-1, features) / self._lengths
        self._weights = np.array(data["weights"], dtype=float).reshape(len(self._centres))
        self._trend = np.array(data["trend"], dtype=float).reshape(1 + features)

    def __call__(self, u: Array) -> Array:
        x = self._features(u)
        if self._has_radius:
            x = np.column_stack([x, (x**2 - 1).sum(axis=1) / np.sqrt(2 * x.shape[1])])
        blocks = np.array_split(x / self._lengths, 1 + len(x) * len(self._centres) // _BLOCK)
        return self._trend[0] + x @ self._trend[1:] + np.concatenate([self._kernel_sum(block) for block in blocks])

    def _kernel_sum(self, points: Array) -> Array:
        squares = 5 * scipy.spatial.distance.cdist(points, self._centres, "sqeuclidean")
        radii = np.sqrt(squares)
        return ((1 + radii + squares / 3) * np.exp(-radii)) @ self._weights


class _Polynomials:
    """A column for each: a sum of the features and their bounded squares and cubes, plus a product of two such sums."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._features = _Features(data)
        self._sums = np.array(data["sums"], dtype=float).T
        self._bends = data["bends"] and {key: np.array(value, dtype=float).T for key, value in data["bends"].items()}

    def __call__(self, u: Array) -> Array:
        x = self._features(u)
        if self._bends is None:
            return self._sums[0] + x @ self._sums[1:]
        bounded = x.clip(-self._bends["limit"], self._bends["limit"])
        squares = bounded * bounded
        powers = np.hstack([np.ones((len(x), 1)), x, squares, squares * bounded])
        return powers @ self._sums + (bounded @ self._bends["factors"]) * (powers @ self._bends["firsts"])


class _Network:
    """The mean of some networks of rectified units, on the features and their smoothed sizes."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._features = _Features(data)
        self._layers = [[np.array(each[key], dtype=float) for key in ("weights", "biases")] for each in data["layers"]]

    def __call__(self, u: Array) -> Array:
        x = self._features(u)
        values = np.hstack([x, np.sqrt(1 + x * x)])
        for weights, biases in self._layers:
            sums = values @ weights + biases
            values = np.maximum(sums, 0)
        return sums[..., 0].mean(axis=0)


class _System:
    """The columns of some terms, joined by a tree: the least of ``any``, and the largest of ``all``."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._terms = [_TERMS[each["kind"]](each, dimension) for each in data["terms"]]
        self._tree = data["tree"]

    def __call__(self, u: Array) -> Array:
        return self._joined(self._tree, np.column_stack([term(u) for term in self._terms]).T.copy())

    def _joined(self, node: Any, rows: Array) -> Array:
        if isinstance(node, int):
            return rows[node]
        ((kind, members),) = node.items()
        return reduce({"any": np.minimum, "all": np.maximum}[kind], (self._joined(each, rows) for each in members))


_TERMS: dict[str, Any] = {
    "polyhedron": _Polyhedron,
    "interpolant": _Interpolant,
    "polynomials": _Polynomials,
    "network": _Network,
    "system": _System,
}


class Score:
    """The least of some terms."""

    def __init__(self, terms: list[dict[str, Any]], dimension: int) -> None:
        self._terms = [_TERMS[data["kind"]](data, dimension) for data in terms]

    def __call__(self, u: Array) -> Array:
        return self.least(u) + _TIE_BREAK * u[:, 0]

    def least(self, u: Array) -> Array:
        return np.min([np.full(len(u), _HIGHEST), *(term(u) for term in self._terms)], axis=0)
