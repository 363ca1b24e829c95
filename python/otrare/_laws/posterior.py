"""The law of a family's parameters given some data, as a map from standard normals.

Each family has a location and a scale, with the prior 1 / scale, on the values or on their logarithms. The generalised
extreme value law also has a shape, whose prior is flat.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from .._problem import Array

LARGEST_SHAPE = 0.5  # either way: beyond, the variance is infinite, or the likelihood has no regular peak
_SCORES = np.linspace(-8, 8, 129)  # at which the laws of parameters are tabulated
_NODES = 400  # on which a density is integrated
_DEPTH = 40.0  # of a log-density under its peak: the mass beyond is under that of the last score
_LOG_REACH = 25.0  # around the scale of the data, within which that of the law is looked for
_ZOOMS = 3  # each on the part of the last grid that has any mass
_TINY_SHAPE = 1e-9  # stands for 0, so that one formula serves Gumbel's law too


class Parameters(NamedTuple):
    location: Array
    scale: Array
    shape: Array


class Posterior(ABC):
    dimension: int

    @abstractmethod
    def parameters(self, normals: Array) -> Parameters: ...

    @staticmethod
    @abstractmethod
    def quantiles(scores: Array, parameters: Parameters) -> Array: ...

    @staticmethod
    @abstractmethod
    def tails(values: Array, parameters: Parameters) -> tuple[Array, Array]:
        """The chances of less and of more."""


class NormalPosterior(Posterior):
    dimension = 2

    def __init__(self, data: Array) -> None:
        self._size = len(data)
        self._mean = float(data.mean())
        halves = _gamma_quantiles((self._size - 1) / 2)[::-1]
        self._log_scales = np.log(data.var() * self._size / 2 / halves) / 2

    def parameters(self, normals: Array) -> Parameters:
        scale = np.exp(np.interp(normals[:, 0], _SCORES, self._log_scales))
        return Parameters(self._mean + scale * normals[:, 1] / math.sqrt(self._size), scale, 0 * scale)

    @staticmethod
    def quantiles(scores: Array, parameters: Parameters) -> Array:
        return parameters.location + parameters.scale * scores

    @staticmethod
    def tails(values: Array, parameters: Parameters) -> tuple[Array, Array]:
        scores = (values - parameters.location) / parameters.scale
        return special.ndtr(scores), special.ndtr(-scores)


class ExtremePosterior(Posterior):
    """Write the law as exp(-rate t(x)), where t has the shape, a *width*, and the value 1 at the data's median.

    Given the other two, the rate has a gamma law. So only the shape and the width need a grid.
    """

    def __init__(self, data: Array, has_shape: bool) -> None:
        self.dimension = 2 + has_shape
        self._median = float(np.median(data))
        self._gaps = data - self._median
        self._log_rates = np.log(_gamma_quantiles(len(data)))
        self._shapes = self._shape_quantiles() if has_shape else np.array([_TINY_SHAPE])
        widths = np.array([self._width_quantiles(shape) for shape in self._shapes])
        self._log_widths = np.log(widths)
        self._log_sums = np.array([self._terms(shape, row)[1] for shape, row in zip(self._shapes, widths)])

    def parameters(self, normals: Array) -> Parameters:
        places = np.interp(normals, _SCORES, np.arange(len(_SCORES)))
        rows = places[:, 2] if self.dimension == 3 else np.zeros(len(normals))
        shape = np.interp(rows, np.arange(len(self._shapes)), self._shapes)
        shape = np.where(np.abs(shape) < _TINY_SHAPE, _TINY_SHAPE, shape)
        log_width, log_sum = (
            scipy.ndimage.map_coordinates(table, [rows, places[:, 0]], order=1, mode="nearest")
            for table in (self._log_widths, self._log_sums)
        )
        log_rate = np.interp(normals[:, 1], _SCORES, self._log_rates) - log_sum
        location = self._median + np.exp(log_width) * np.expm1(shape * log_rate) / shape
        return Parameters(location, np.exp(log_width + shape * log_rate), shape)

    @staticmethod
    def quantiles(scores: Array, parameters: Parameters) -> Array:
        location, scale, shape = parameters
        return location + scale * np.expm1(-shape * np.log(-special.log_ndtr(scores.clip(max=37)))) / shape

    @staticmethod
    def tails(values: Array, parameters: Parameters) -> tuple[Array, Array]:
        location, scale, shape = parameters
        with np.errstate(divide="ignore", over="ignore"):
            rates = np.exp(-np.log1p(np.maximum(shape * (values - location) / scale, -1)) / shape)
        return np.exp(-rates), -np.expm1(-rates)

    def _terms(self, shape: float, widths: Array) -> tuple[Array, Array]:
        """For each width: the logarithm of the posterior's density, and that of the sum of t over the data."""
        logs = -np.log1p(np.maximum(shape * self._gaps / widths[:, None], -1 + 1e-15)) / shape
        log_sums = special.logsumexp(logs, axis=1)
        return (1 + shape) * logs.sum(axis=1) - len(self._gaps) * (np.log(widths) + log_sums), log_sums

    def _widths(self, shape: float) -> tuple[Array, Array]:
        """A grid of them, and the logarithm of the mass at each. Under the least, some data would be impossible."""
        least = float((-shape * self._gaps).max())

        def log_density(log_excess: Array) -> Array:
            return self._terms(shape, least + np.exp(log_excess))[0] + log_excess

        usual = math.log(self._gaps.std())
        nodes, log_masses = _zoomed(log_density, usual - _LOG_REACH, usual + _LOG_REACH, _NODES)
        return least + np.exp(nodes), log_masses

    def _width_quantiles(self, shape: float) -> Array:
        widths, log_masses = self._widths(shape)
        return np.exp(_quantiles(np.log(widths), log_masses))

    def _shape_quantiles(self) -> Array:
        def log_density(shapes: Array) -> Array:
            return np.array([special.logsumexp(self._widths(shape or _TINY_SHAPE)[1]) for shape in shapes])

        coarse, log_masses = _zoomed(log_density, -LARGEST_SHAPE, LARGEST_SHAPE, _NODES // 10)
        shapes = np.linspace(coarse[0], coarse[-1], _NODES)
        quantiles = _quantiles(shapes, scipy.interpolate.CubicSpline(coarse, log_masses)(shapes))
        return np.where(np.abs(quantiles) < _TINY_SHAPE, _TINY_SHAPE, quantiles)


def _gamma_quantiles(shape: float) -> Array:
    tails = special.ndtr(-np.abs(_SCORES))
    return np.where(_SCORES < 0, special.gammaincinv(shape, tails), special.gammainccinv(shape, tails))


def _zoomed(log_density: Callable[[Array], Array], low: float, high: float, size: int) -> tuple[Array, Array]:
    """An even grid over the part of a range that has mass, and the logarithm of the mass at each node."""
    for zoom in range(_ZOOMS):
        nodes = np.linspace(low, high, size if zoom == _ZOOMS - 1 else min(size, _NODES // 10))
        logs = log_density(nodes)
        first, last = np.flatnonzero(logs > logs.max() - _DEPTH)[[0, -1]]
        low = nodes[max(first - 1, 0)]
        high = nodes[min(last + 1, len(nodes) - 1)]
    return nodes, logs + math.log(nodes[1] - nodes[0])


def _quantiles(nodes: Array, log_masses: Array) -> Array:
    """At the scores of the tables, each through the nearer tail."""
    masses = np.exp(log_masses - log_masses.max())
    cells = (masses[1:] + masses[:-1]) / (masses[1:] + masses[:-1]).sum()
    below = np.append(0, np.cumsum(cells))
    above = np.append(np.cumsum(cells[::-1])[::-1], 0)
    scores = np.where(below < 0.5, special.ndtri(below.clip(max=1)), -special.ndtri(above.clip(max=1)))
    return np.interp(_SCORES, scores.clip(-40, 40), nodes)
