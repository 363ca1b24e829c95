"""The coordinates of a trial, if readings have moved the inputs. Any shift keeps the bounds: it is one to one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .betting import Array

_ROUNDING = 1e-9
_REACH = 7.0  # of a coordinate that a bend rests on: further out, it bends no more


@dataclass(frozen=True)
class Bend:
    """Moves a point along some normals, by quadratic forms of where it lies across them. That keeps all volumes."""

    normals: Array  # of shape (dimension, count)
    tangents: Array  # the rest of an orthonormal basis
    centre: Array
    forms: Array  # of shape (count, tangents, tangents)

    def __post_init__(self) -> None:
        basis = np.hstack([self.normals, self.tangents])
        if not np.allclose(basis.T @ basis, np.eye(basis.shape[1]), 0, _ROUNDING):
            raise ValueError("the normals and tangents of a bend must be orthonormal")

    def across(self, u: Array) -> Array:
        return ((u - self.centre) @ self.tangents).clip(-_REACH, _REACH)

    def __call__(self, u: Array) -> Array:
        t = self.across(u)
        return np.column_stack([np.einsum("ij,ij->i", t @ form, t) for form in self.forms]) @ self.normals.T


@dataclass(frozen=True)
class Shift:
    """To the standard space of the inputs' laws: by a lower triangular factor, a mean, and then any bend."""

    mean: Array
    factor: Array
    bend: Bend | None = None

    def __post_init__(self) -> None:
        is_square = self.factor.shape == (len(self.mean), len(self.mean))
        if not (is_square and not np.triu(self.factor, 1).any() and (self.factor.diagonal() > 0).all()):
            raise ValueError("the factor of a shift must be lower triangular, with a positive diagonal")

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Shift":
        bend = data["bend"] and Bend(**{key: np.array(value, dtype=float) for key, value in data["bend"].items()})
        return cls(np.array(data["mean"], dtype=float), np.array(data["factor"], dtype=float), bend)

    def plain(self) -> dict[str, Any]:
        bend = self.bend and {key: value.tolist() for key, value in vars(self.bend).items()}
        return {"mean": self.mean.tolist(), "factor": self.factor.tolist(), "bend": bend}

    def __call__(self, v: Array) -> Array:
        u = self.mean + v @ self.factor.T
        return u if self.bend is None else u + self.bend(u)

    def straightened(self, u: Array) -> Array:
        return u if self.bend is None else u - self.bend(u)

    def back(self, u: Array) -> Array:
        return np.linalg.solve(self.factor, (self.straightened(u) - self.mean).T).T

    def log_ratio(self, v: Array) -> Array:
        """The density of the inputs' law, over the standard normal one of these coordinates."""
        u = self(v)
        squares = np.einsum("ij,ij->i", v, v) - np.einsum("ij,ij->i", u, u)
        return squares / 2 + np.log(self.factor.diagonal()).sum()
