"""The inputs as a point of the unit cube, turned so that the margin rises along every axis.

Failure is then a set around the origin, where small probabilities keep all their digits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._problem import Array, Problem, StandardSpace


def checked_directions(directions: Any, names: list[str]) -> Array:
    try:
        signs = np.array(directions, dtype=float)
    except (TypeError, ValueError):
        signs = np.empty(0)
    if signs.shape != (len(names),) or not np.isin(signs, (-1, 1)).all():
        raise ValueError(f"directions must hold +1 or -1 for each of the {len(names)} inputs, got {directions!r:.200}")
    return signs


@dataclass(frozen=True)
class Cube:
    space: StandardSpace
    input_signs: Array  # +1 where the margin rises with the input
    axis_signs: Array  # +1 where it rises with the standard coordinate
    unresolved: float = 0.0

    @classmethod
    def of(cls, problem: Problem, directions: Any) -> "Cube":
        space, senses = problem.space, {condition.sign for condition in problem.conditions}
        signs = checked_directions(directions, problem.input_names)
        if len(senses) > 1:
            raise ValueError(f"a monotone event must bound all its outputs on the same side, got {problem.describe()}")
        signs = signs * senses.pop()
        if space.independent:
            return cls(space, signs, signs, problem.unresolved)
        # Under a normal copula each standard coordinate moves several inputs: they must all push the same way.
        pushes = None if space.normal_factor is None else signs[:, None] * space.normal_factor
        is_mixed = pushes is None or ((pushes > 1e-14).any(axis=0) & (pushes < -1e-14).any(axis=0)).any()
        if pushes is None or is_mixed or not space.distribution.isContinuous():
            raise ValueError(
                "the inputs are dependent, and the model may not stay monotone once they are made independent. That is "
                "proved only for continuous inputs under a normal copula whose Cholesky factor moves them all towards "
                "failure together"
            )
        return cls(space, signs, np.sign(pushes.diagonal()), problem.unresolved)

    def certain(self, volumes: tuple[float, float]) -> tuple[float, float]:
        """Bounds on a volume of the cube, as bounds on a probability: the map to the inputs has its errors."""
        factor = 1 + self.space.relative_error
        return max(0.0, volumes[0] / factor - self.unresolved), min(1.0, volumes[1] * factor + self.unresolved)

    def to_standard(self, v: Array) -> Array:
        return self.axis_signs * special.ndtri(np.clip(v, 1e-300, 1 - 2.0**-53))

    def from_standard(self, u: Array) -> Array:
        return special.ndtr(self.axis_signs * u)

    def cells(self, v: Array, x: Array) -> tuple[Array, Array]:
        """The corners of the part of the cube that gives the same inputs: more than a point for discrete inputs."""
        low, high = v.copy(), v.copy()
        for i, marginal in enumerate(self.space.marginals):
            if marginal.is_discrete:
                atoms, below, above = marginal.atoms
                parts: Any = [[0], below[:-1], [1]] if self.axis_signs[i] > 0 else [[1], above[:-1], [0]]
                edges = np.concatenate(parts).clip(0, 1)
                ranks = np.searchsorted(atoms, x[:, i]).clip(max=len(atoms) - 1)
                low[:, i], high[:, i] = np.sort([edges[ranks], edges[ranks + 1]], axis=0)
        return low, high
