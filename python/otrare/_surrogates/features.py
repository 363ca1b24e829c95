"""The coordinates in which a process sees the inputs."""

from dataclasses import dataclass

import numpy as np

from .._problem import Array, StandardSpace
from .._results import stored

_SCORES = np.linspace(-10, 10, 2001)


@stored("features")
@dataclass(frozen=True)
class Features:
    """Standard or physical. A discrete input sits on its atom, since the model sees nothing else."""

    space: StandardSpace
    tables: Array | None = None  # the standardised physical values at _SCORES, one row an input

    @classmethod
    def choices(cls, space: StandardSpace) -> list["Features"]:
        if not space.independent or all(m.kind == "Normal" or m.is_discrete for m in space.marginals):
            return [cls(space)]
        scores = np.clip(_SCORES, -8, 8)
        tables = np.array(
            [_SCORES if m.is_discrete else m.from_score(_SCORES if m.parameters else scores) for m in space.marginals]
        )
        low, middle, high = tables[:, np.searchsorted(_SCORES, [-1, 0, 1])].T[:, :, None]
        return [cls(space), cls(space, np.clip(2 * (tables - middle) / np.maximum(high - low, 1e-300), -1e4, 1e4))]

    def __call__(self, u: Array) -> Array:
        features = u.copy()
        for i, marginal in enumerate(self.space.marginals if self.space.independent else ()):
            if marginal.is_discrete:
                features[:, i] = marginal.to_score(marginal.from_score(u[:, i]))
            elif self.tables is not None:
                # The grid is even, so no search is needed.
                place = np.clip((u[:, i] - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1.001)
                cell, table = place.astype(int), self.tables[i]
                features[:, i] = table[cell] + (place - cell) * (table[cell + 1] - table[cell])
        return features
