"""The local models that make a surrogate. Each speaks in distances of standard space, negative among failures."""

from dataclasses import asdict, dataclass
from typing import Any, Protocol

import numpy as np

from .._problem import Array
from .._sampling import Mode
from .level import Unit
from .margin_model import MarginModel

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
    """A Gaussian process of a margin, in some unit."""

    model: MarginModel
    slope: float = 1.0  # of its values, which turns them into distances
    unit: Unit | None = None

    @classmethod
    def of(cls, model: MarginModel, design: Array, unit: Unit | None) -> "Piece":
        """For a plane, the deviation over the input law is the slope. A level stays in the middle of the design."""
        u = np.tile(np.median(design, axis=0), (_SLOPE_POINTS, 1))
        u[:, : model.dimension] = np.random.default_rng(0).standard_normal((_SLOPE_POINTS, model.dimension))
        means = model.mean(u)
        return cls(model, max(float(means.std()), 1e-3 * float(np.abs(means).mean()), 1e-290), unit)

    def distance(self, u: Array) -> Array:
        return self.model.mean(u) / self.slope

    def predict(self, u: Array) -> Array:
        mean, deviation = self.model.predict(u)
        return np.array([mean, deviation, np.hypot(deviation, self.model.process.noise)]) / self.slope

    def observed(self, u: Array, margins: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.model.to_value(in_unit(self.unit, u, margins)) / self.slope

    def errors(self, u: Array, margins: Array) -> Array:
        """As distances. A run that it was fitted to is predicted from the others."""
        process = self.model.process
        left_out = dict(zip(map(bytes, process.points), process.leave_one_out()[0]))
        keys = map(bytes, self.model.features(u))
        means = np.array([left_out.get(key, mean) for key, mean in zip(keys, self.model.mean(u))])
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(means / self.slope - self.observed(u, margins))

    def frozen(self) -> dict[str, Any]:
        process = self.model.process
        trend, weights = process.coefficients()
        return {
            "kind": "interpolant",
            "knots": self.model.features.knots(),
            "hasRadius": self.model.features.has_radius,
            "lengths": process.lengths.tolist(),
            "centres": process.points.tolist(),
            "weights": (weights / self.slope).tolist(),
            "trend": (trend / self.slope).tolist(),
        }


def in_unit(unit: Unit | None, u: Array, margins: Array) -> Array:
    return margins if unit is None else margins / unit(u)
