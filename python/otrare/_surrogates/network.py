"""A classifier of a whole event, for a model that no smooth surrogate follows. It is a part of a surrogate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._problem import Array
from .._threads import single_threaded
from .features import Features
from .level import LevelFeatures
from .margins import finite_margins
from .perceptrons import Perceptrons

_DEVIATION = 0.08  # of the true limit about that of a good network, as a distance
_MEAN_SIZE = 1.35  # of a standard normal
_SIZE_WEIGHT = 1.2  # so that the lasso takes an input itself before its size
_BLOCK = 1024  # points at a time, whose layers stay in the cache
_LIMIT_RUNS = 30  # nearest to the limit, at which its slope is measured


@dataclass(frozen=True)
class Network:
    """It sees each input's normal score and the size of that: an imperfection or a wave harms with either sign."""

    features: Features | LevelFeatures
    nets: Perceptrons
    slope: float = 1.0  # of their mean at the limit, which turns it into a distance

    @classmethod
    def fit(cls, features: Any, u: Array, margins: Array, ordinary: tuple[Array, Array]) -> "Network":
        """``ordinary`` are points that were not run and are taken for safe, and their weights."""
        x, others = (_with_sizes(features(each)) for each in (u, ordinary[0]))
        raw = cls(features, Perceptrons.trained(x, finite_margins(margins), others, ordinary[1]))
        nearest = np.argsort(np.abs(raw.distance(u)))[:_LIMIT_RUNS]
        return replace(raw, slope=float(np.median(np.linalg.norm(raw.tangents(u[nearest])[1], axis=1))) or 1.0)

    def distance(self, u: Array) -> Array:
        return self._members(u).mean(axis=0)

    def predict(self, u: Array) -> Array:
        """The spread of the members is no deviation: far from the limit they differ widely, though all agree."""
        return np.array([self.distance(u), *np.full((2, len(u)), _DEVIATION)])

    def may_fail(self, u: Array) -> Array:
        members = self._members(u)
        return members.mean(axis=0) <= members.std(axis=0)

    def observed(self, u: Array, margins: Array) -> Array:
        return self.distance(u)

    @single_threaded()
    def tangents(self, u: Array) -> tuple[Array, Array]:
        """The distance, and its gradient along the random coordinates."""
        x = self.features(u)
        plain, by_size = np.hsplit(self.nets.gradient(_with_sizes(x)), 2)
        slopes = (plain + by_size * _SIZE_WEIGHT * x / np.hypot(1, x))[:, : self.features.dimension] / self.slope
        return self.distance(u), slopes if self.features.mixing is None else slopes @ self.features.mixing

    def frozen(self) -> dict[str, Any]:
        assert isinstance(self.features, Features)
        first, *middle, last = self.nets.weights
        plain, by_size = np.split(first, 2, axis=1)
        by_size = _SIZE_WEIGHT * by_size
        weights = [np.concatenate([plain, by_size], axis=1), *middle, last[..., :1] / self.slope]
        biases = list(self.nets.biases)
        biases[0] = biases[0] - _MEAN_SIZE * by_size.sum(axis=1, keepdims=True)
        biases[-1] = biases[-1][..., :1] / self.slope
        layers = [{"weights": each.tolist(), "biases": own.tolist()} for each, own in zip(weights, biases)]
        return {"kind": "network", **self.features.frozen(), "layers": layers}

    @single_threaded()
    def _members(self, u: Array) -> Array:
        blocks = np.array_split(_with_sizes(self.features(u)), 1 + len(u) // _BLOCK)
        return np.hstack([self.nets(block) for block in blocks]) / self.slope


def _with_sizes(x: Array) -> Array:
    return np.hstack([x, _SIZE_WEIGHT * (np.sqrt(1 + x * x) - _MEAN_SIZE)])
