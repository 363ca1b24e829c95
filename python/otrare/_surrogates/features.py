"""The coordinates in which a process sees the inputs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._problem import Array, Marginal, StandardSpace

STEP = 1e-3  # of finite differences
_SCORES = np.linspace(-10, 10, 2001)
MANY_INPUTS = 12  # from which a design is too thin to learn each input's curvature
MOST_PROCESS_INPUTS = 50  # beyond, a Gaussian process learns too slowly
_KNOT_STEP = 10  # scores: a tenth of a standard deviation, over which an input is straight to a thousandth
_JUMP = 1e-9  # the width of the step from one atom to the next


@dataclass(frozen=True)
class Features:
    """Standard or physical. A discrete input sits on its atom, since the model sees nothing else."""

    space: StandardSpace
    tables: Array | None = None  # the standardised physical values at _SCORES, one row an input
    has_radius: bool = False  # as a last feature: many small curvatures add up to a multiple of its square

    @classmethod
    def choices(cls, space: StandardSpace) -> list["Features"]:
        natural = space.natural_values(_SCORES)
        standard = [cls(space, None if natural is None else _standardised(natural))]
        if space.dimension >= MANY_INPUTS:
            standard.append(replace(standard[0], has_radius=True))
        if space.independent and all(m.kind == "Normal" or m.is_discrete for m in space.marginals):
            return standard
        if not space.independent and space.normal_factor is None:
            return standard
        scores = np.clip(_SCORES, -8, 8)
        tables = np.array(
            [_SCORES if m.is_discrete else m.from_score(_SCORES if m.parameters else scores) for m in space.marginals]
        )
        return [*standard, cls(space, _standardised(tables))]

    @classmethod
    def normal_scores(cls, space: StandardSpace) -> "Features":
        """Each is a function of one input, unless these have a copula that is not normal."""
        is_mixed = not space.independent and space.normal_factor is not None
        return cls(space, np.tile(_SCORES, (space.dimension, 1)) if is_mixed else None)

    @property
    def dimension(self) -> int:
        return self.space.dimension

    @property
    def mixing(self) -> Array | None:
        """From a standard point to the normal scores of correlated inputs, if these are seen as they physically are."""
        return None if self.tables is None or self.space.independent else self.space.normal_factor

    def frozen(self) -> dict[str, Any]:
        plain = {"knots": self._knots(), "mixing": None if self.mixing is None else self.mixing.tolist()}
        offset = self.space.score_offset
        return plain if self.mixing is None or offset is None else {**plain, "offset": offset.tolist()}

    def _knots(self) -> list[list[list[float]] | None]:
        """For each input, the scores and values of a broken line that follows its feature; None if straight."""
        lines: list[list[list[float]] | None] = []
        discrete = dict(self._discrete)
        for i in range(self.dimension):
            if marginal := discrete.get(i):
                scores = _steps_of(marginal)
                lines.append([scores.tolist(), marginal.to_score(marginal.from_score(scores)).tolist()])
            elif self.tables is None or np.allclose(self.tables[i], _SCORES):
                lines.append(None)
            else:
                lines.append([_SCORES[::_KNOT_STEP].tolist(), self.tables[i, ::_KNOT_STEP].tolist()])
        return lines

    def __call__(self, u: Array) -> Array:
        if self.mixing is not None:
            offset = self.space.score_offset
            u = u @ self.mixing.T + (0.0 if offset is None else offset)
        features = u.copy()
        if self.tables is not None:
            # The grid is even, so no search is needed.
            places = np.clip((u - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
            cells = places.astype(int)
            flat = cells + len(_SCORES) * np.arange(self.dimension)
            low = self.tables.take(flat)
            features = low + (places - cells) * (self.tables.take(flat + 1) - low)
        for i, marginal in self._discrete:
            features[:, i] = marginal.to_score(marginal.from_score(u[:, i]))
        if self.has_radius:
            # Centred on the input law, and scaled to its spread.
            return np.column_stack([features, (features**2 - 1).sum(axis=1) / np.sqrt(2 * u.shape[1])])
        return features

    @cached_property
    def _discrete(self) -> list[tuple[int, Marginal]]:
        marginals = self.space.marginals if self.space.prior.independent or self.tables is not None else ()
        return [(i, marginal) for i, marginal in enumerate(marginals) if marginal.is_discrete]


def _standardised(tables: Array) -> Array:
    low, middle, high = tables[:, np.searchsorted(_SCORES, [-1, 0, 1])].T[:, :, None]
    return np.clip(2 * (tables - middle) / np.maximum(high - low, 1e-300), -1e4, 1e4)


def _steps_of(marginal: Marginal) -> Array:
    """The scores on both sides of each step of a discrete input."""
    _, below, above = marginal.atoms
    steps = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    steps = steps[np.abs(steps) < _SCORES[-1]]
    return np.unique(np.concatenate([_SCORES[[0, -1]], steps - _JUMP, steps + _JUMP]))
