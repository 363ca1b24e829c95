"""The proposal of a trial: a mixture of normal laws in standard space, from plain data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .betting import Array
from .stream import Stream

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Slab:
    """The values of one coordinate whose tail, on one side, holds between ``beyond`` and that plus ``probability``."""

    axis: int
    side: float
    beyond: float
    probability: float

    def __post_init__(self) -> None:
        is_range = 0 <= self.beyond < self.beyond + self.probability <= 1 + _ROUNDING
        if abs(self.side) != 1 or not is_range:
            raise ValueError(f"a slab must be a range of probabilities, got {self}")

    def holds(self, u: Array) -> Array:
        tail = special.ndtr(-self.side * u[:, self.axis])
        return (self.beyond <= tail) & (tail <= self.beyond + self.probability)

    def squeezed(self, normals: Array) -> Array:
        """From standard normals to the same law within the slab."""
        return -self.side * special.ndtri(self.beyond + self.probability * special.ndtr(normals))


class _Component:
    """Its standard deviation is ``spreads`` along orthonormal ``axes``, and ``spread`` across them."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self.mean = np.array(data["mean"], dtype=float).reshape(dimension)
        self.axes = np.array(data["axes"], dtype=float).reshape(-1, dimension)
        self.spreads = np.array(data["spreads"], dtype=float).reshape(len(self.axes))
        self.spread = float(data["spread"])
        self.slab = None if data["slab"] is None else Slab(**data["slab"])
        # Else the draws would not have the density that weighs them.
        is_orthonormal = np.allclose(self.axes @ self.axes.T, np.eye(len(self.axes)), 0, _ROUNDING)
        if not (is_orthonormal and self.spread > 0 and (self.spreads > 0).all()):
            raise ValueError("a component of a proposal must have orthonormal axes and positive spreads")
        if self.slab and (len(self.axes) or self.spread != 1 or self.mean[self.slab.axis]):
            raise ValueError("a component in a slab must be a unit normal that is centred on the slab's axis")

    def from_normals(self, z: Array) -> Array:
        u = self.mean + self.spread * z + ((z @ self.axes.T) * (self.spreads - self.spread)) @ self.axes
        if self.slab:
            u[:, self.slab.axis] = self.slab.squeezed(z[:, self.slab.axis])
        return u

    def log_ratio(self, u: Array, squares: Array, on_mean: Array) -> Array:
        """Its density over the standard normal one. The points' squares and products with its mean are given."""
        gaps = squares - 2 * on_mean + self.mean @ self.mean
        along = (u @ self.axes.T - self.axes @ self.mean) ** 2
        exponent = gaps / self.spread**2 + along @ (self.spreads**-2 - self.spread**-2)
        log_volume = np.log(self.spreads).sum() + (len(self.mean) - len(self.axes)) * np.log(self.spread)
        log_ratio = (squares - exponent) / 2 - log_volume
        if self.slab:
            return np.where(self.slab.holds(u), log_ratio - np.log(self.slab.probability), -np.inf)
        return log_ratio


class Density:
    def __init__(self, components: list[dict[str, Any]], dimension: int) -> None:
        self._dimension = dimension
        self._components = [_Component(data, dimension) for data in components]
        shares = np.array([data["share"] for data in components], dtype=float)
        if not len(shares) or not (shares > 0).all():
            raise ValueError("a proposal must have components, each with a positive share")
        self._shares = shares / shares.sum()

    def sample(self, size: int, stream: Stream) -> Array:
        owners = np.searchsorted(np.cumsum(self._shares)[:-1], stream.uniform(size))
        u = stream.normal(size, self._dimension)
        for rank, component in enumerate(self._components):
            u[owners == rank] = component.from_normals(u[owners == rank])
        return u

    def log_weights(self, u: Array) -> Array:
        """The standard normal density over this one."""
        squares = np.einsum("ij,ij->i", u, u)
        on_means = np.array([component.mean for component in self._components]) @ u.T
        ratios = [component.log_ratio(u, squares, row) for component, row in zip(self._components, on_means)]
        largest = np.max(ratios, axis=0)
        return -largest - np.log(self._shares @ np.exp(ratios - largest))
