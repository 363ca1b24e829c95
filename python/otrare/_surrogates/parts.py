"""The local models that make a surrogate. Each speaks in distances of standard space, negative among failures."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from .._problem import Array
from .._sampling import Mode
from .level import Unit
from .margin_model import MarginModel
from .polynomial import Polynomial
from .probit import Probit

FAR = 1e3  # the distance of a point of which a part says nothing
_CERTAIN = 1e-9  # the deviation of a half-space: no run for learning would move it
_SLOPE_POINTS = 400  # which give a slope to a few percent


class Part(Protocol):
    def distance(self, u: Array) -> Array: ...

    def predict(self, u: Array) -> Array:
        """Three rows: the distance, its standard deviation, and that of a run, with its noise."""

    def observed(self, u: Array, margins: Array) -> Array:
        """The distances that the margins of some runs show."""

    def frozen(self) -> dict[str, Any]:
        """Its distance, as a term of a ledger's score."""


@dataclass(frozen=True)
class ModePart:
    """A mode that the search has located. One process cannot follow the kinks and cliffs between modes."""

    mode: Mode

    def distance(self, u: Array) -> Array:
        return np.minimum(self.mode.distance(u), FAR)

    def predict(self, u: Array) -> Array:
        return np.array([self.distance(u), np.full(len(u), _CERTAIN), np.full(len(u), self.mode.error)])

    def observed(self, u: Array, margins: Array) -> Array:
        return margins / self.mode.slope if self.mode.slope else self.distance(u)

    def explains(self, u: Array, margins: Array) -> Array:
        """The runs that have its value, if it is flat; and the failures in it or next to it."""
        distances = self.distance(u)
        is_explained = (margins <= 0) & (distances < 6 * self.mode.error)
        if self.mode.slope:
            is_explained |= np.abs(self.observed(u, margins) - distances) < self.mode.error
        return is_explained

    def frozen(self) -> dict[str, Any]:
        planes = (self.mode, *self.mode.cuts)
        return {
            "kind": "polyhedron",
            "normals": [plane.normal.tolist() for plane in planes],
            "offsets": [float(plane.index) for plane in planes],
            "slab": self.mode.cell and asdict(self.mode.cell),
        }


@dataclass(frozen=True)
class Piece:
    """A Gaussian process or a polynomial of a margin, in some unit."""

    model: MarginModel | Polynomial
    slope: float = 1.0  # of its values, which turns them into distances
    unit: Unit | None = None

    @classmethod
    def of(cls, model: MarginModel | Polynomial, design: Array, unit: Unit | None) -> "Piece":
        """For a plane, the deviation over the input law is the slope. A level stays in the middle of the design."""
        u = np.tile(np.median(design, axis=0), (_SLOPE_POINTS, 1))
        u[:, : model.dimension] = _slope_points(model.dimension)
        means = model.mean(u)
        return cls(model, max(float(means.std()), 1e-3 * float(np.abs(means).mean()), 1e-290), unit)

    def distance(self, u: Array) -> Array:
        return self.model.mean(u) / self.slope

    def predict(self, u: Array) -> Array:
        mean, deviation = self.model.predict(u)
        return np.array([mean, deviation, np.hypot(deviation, self.model.noise)]) / self.slope

    def observed(self, u: Array, margins: Array) -> Array:
        if isinstance(self.model, Probit):
            return self.model.nearest_value(u, margins) / self.slope
        with np.errstate(over="ignore"):
            return self.model.to_value(in_unit(self.unit, u, margins)) / self.slope

    def tangents(self, u: Array) -> tuple[Array, Array]:
        return self.model.tangents(u)

    def errors(self, u: Array, margins: Array) -> Array:
        """As distances. A run that it was fitted to is predicted from the others."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(self.model.left_out(u)[0] / self.slope - self.observed(u, margins))

    def with_limit_at(self, margin: float) -> "Piece":
        return replace(self, model=self.model.lowered(float(self.model.to_value(np.array(margin)))))

    def drawn(self, seed: int) -> "Piece | Path":
        """With a model that the runs allow in place of its mean."""
        if isinstance(self.model, Polynomial):
            return replace(self, model=self.model.drawn(seed))
        return Path(self.model.path(seed), self.slope)

    def frozen(self) -> dict[str, Any]:
        assert isinstance(self.model, MarginModel), "polynomials are frozen together"
        process = self.model.process
        trend, weights = process.coefficients()
        return {
            "kind": "interpolant",
            **self.model.features.frozen(),
            "hasRadius": self.model.features.has_radius,
            "lengths": process.lengths.tolist(),
            "centres": process.points.tolist(),
            "weights": (weights / self.slope).tolist(),
            "trend": (trend / self.slope).tolist(),
        }


@dataclass(frozen=True)
class Path:
    """A draw of a Gaussian process. It has only a distance."""

    values: Callable[[Array], Array]
    slope: float

    def distance(self, u: Array) -> Array:
        return self.values(u) / self.slope


@cache
def _slope_points(dimension: int) -> Array:
    return np.random.default_rng(0).standard_normal((_SLOPE_POINTS, dimension))


def in_unit(unit: Unit | None, u: Array, margins: Array) -> Array:
    return margins if unit is None else margins / unit(u)
