"""The polynomials of a surrogate that see the inputs alike, evaluated together as products of matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._problem import Array
from .parts import Piece
from .polynomial import BEND_LIMIT, Polynomial, powers

_REACH = 2.0  # a distance beyond which a polynomial's usual deviation will do, since its own is costly
_SURE = 1e-3  # a usual deviation that will do everywhere


class Bank:
    """As a part, with a row for each of its pieces."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        self._pieces = pieces
        models = [piece.model for piece in pieces if isinstance(piece.model, Polynomial)]
        slopes = np.array([[piece.slope] for piece in pieces])
        self._features = models[0].features
        self._sums, self._factors = (np.array(rows) / slopes for rows in zip(*(m.sum_and_factors for m in models)))
        self._firsts = np.array([model.first for model in models])
        self._deviations = np.array([[model.usual_deviation] for model in models]) / slopes
        self._noises = np.array([[model.noise] for model in models]) / slopes
        self._is_flat = not self._firsts.any()

    def distance(self, u: Array) -> Array:
        x = self._features(u)
        if self._is_flat:
            return self._sums[:, :1] + self._sums[:, 1 : 1 + x.shape[1]] @ x.T
        table = powers(x).T
        return self._sums @ table + (self._factors @ x.clip(-BEND_LIMIT, BEND_LIMIT).T) * (self._firsts @ table)

    def predict(self, u: Array) -> Array:
        distances = self.distance(u)
        deviations = np.tile(self._deviations + 1e-290, len(u))
        is_near = np.abs(distances) < _REACH
        for rank in np.flatnonzero(is_near.any(axis=1) & (self._deviations[:, 0] > _SURE)).tolist():
            deviations[rank, is_near[rank]] = self._pieces[rank].predict(u[is_near[rank]])[1]
        return np.array([distances, deviations, np.hypot(deviations, self._noises)])

    def frozen(self) -> dict[str, Any]:
        width = 1 + self._factors.shape[1]
        bends = {"firsts": self._firsts.tolist(), "factors": self._factors.tolist(), "limit": BEND_LIMIT}
        return {
            "kind": "polynomials",
            **self._features.frozen(),
            "sums": (self._sums[:, :width] if self._is_flat else self._sums).tolist(),
            "bends": None if self._is_flat else bends,
        }
