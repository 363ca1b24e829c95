"""The search for the point whose run is expected to decide the largest volume.

A run decides the undecided volume below its point if it fails, and that above if it is safe. The chance of failing
comes from a logistic regression on the latest runs. It only steers the search: the bounds never rest on it.
"""

import numpy as np
from scipy import special

from .._problem import Array
from .knowledge import Knowledge

_POOL = 60  # candidates kept from step to step
_FRESH, _MUTANTS, _REVIEWED = 5, 10, 6  # candidates measured at each step, which takes most of our time
_APART = 0.7  # in normal scores; candidates nearer to a chosen point would decide the same volume again
_PRIOR_PRECISION = 0.02  # weak, but it keeps the regression finite when a plane separates the runs
_MEMORY = 400  # runs that the regression remembers
_LARGEST_SCORE = 8.2  # on the safe side, where the cube's coordinates round to 1


class Search:
    """Keeps its best candidates from step to step. Their volumes only shrink, so only the leaders need a review."""

    def __init__(self, knowledge: Knowledge, dimension: int, random: np.random.Generator) -> None:
        self._knowledge, self._random = knowledge, random
        self._pool, self._volumes = np.empty((0, dimension)), np.empty((0, 2))
        self._seen: list[Array] = []
        self._outcomes: list[Array] = []
        self._centre, self._unfitted = np.zeros(dimension), 0
        self._pairs = np.triu_indices(dimension) if dimension <= 8 else np.diag_indices(dimension)
        self._coefficients = np.zeros(self._features(self._pool).shape[1])

    def observe(self, v: Array, fails: Array) -> None:
        self._seen, self._outcomes = [*self._seen[-_MEMORY:], _scores(v)], [*self._outcomes[-_MEMORY:], fails]
        self._unfitted += len(v)

    def best(self, count: int) -> Array:
        """Up to ``count`` undecided points of the cube, none of which would decide much of another."""
        if self._unfitted > len(self._seen) / 20:
            self._fit()
        chosen = np.empty((0, self._pool.shape[1]))
        for _ in range(count):
            self._breed()
            for point in chosen:
                self._keep(np.linalg.norm(self._pool - point, axis=1) > _APART)
            chosen, self._pool, self._volumes = np.vstack([chosen, self._pool[:1]]), self._pool[1:], self._volumes[1:]
        return special.ndtr(chosen)

    def _breed(self) -> None:
        """Adds uniform draws and variations of the leaders, and sorts the pool with an up-to-date leader first."""
        random, knowledge = self._random, self._knowledge
        fresh = _scores(knowledge.uniform(_FRESH, random))
        parents = np.vstack([fresh, self._pool[:_REVIEWED]])
        parents = parents[random.integers(len(parents), size=_MUTANTS)]
        mutants = parents + random.standard_normal(parents.shape) * random.uniform(0.1, 1.0, (_MUTANTS, 1))
        z = np.vstack([fresh, mutants.clip(-30, _LARGEST_SCORE), self._pool[:_REVIEWED]])
        z = z[knowledge.verdicts(special.ndtr(z))[1]]
        volumes = np.column_stack([knowledge.region.gains(special.ndtr(z), fails) for fails in (True, False)])
        reviewed = len(z)
        self._pool = np.vstack([z, self._pool[_REVIEWED:]])
        self._volumes = np.vstack([volumes, self._volumes[_REVIEWED:]])
        chances = special.expit(self._features(self._pool) @ self._coefficients).clip(0.01, 0.99)
        expected = chances * self._volumes[:, 0] + (1 - chances) * self._volumes[:, 1]
        if reviewed:
            expected[expected[:reviewed].argmax()] = np.inf
        self._keep(np.argsort(-expected)[: _POOL if reviewed else 0])

    def _keep(self, rows: Array) -> None:
        self._pool, self._volumes = self._pool[rows], self._volumes[rows]

    def _features(self, z: Array) -> Array:
        z, (first, second) = z - self._centre, self._pairs
        return np.column_stack([np.ones(len(z)), z, 0.1 * z[:, first] * z[:, second]])

    def _fit(self) -> None:
        """Newton's method, with a prior that says only that failure lies towards the origin."""
        z, fails = np.vstack(self._seen)[-_MEMORY:], np.concatenate(self._outcomes)[-_MEMORY:]
        self._centre, self._unfitted = z.mean(axis=0), 0
        features = self._features(z)
        prior, precision = np.zeros(features.shape[1]), _PRIOR_PRECISION
        prior[1 : 1 + z.shape[1]] = -1.0
        coefficients = prior.copy()
        for _ in range(8):
            chances = special.expit(features @ coefficients)
            curvature = np.einsum("ni,nj->ij", features * (chances * (1 - chances) + 1e-3)[:, None], features)
            gradient = (fails - chances) @ features - precision * (coefficients - prior)
            step = np.linalg.solve(curvature + precision * np.eye(len(prior)), gradient)
            coefficients += step / max(1.0, np.linalg.norm(step) / 8)
        self._coefficients = coefficients


def _scores(v: Array) -> Array:
    return special.ndtri(v).clip(-30, _LARGEST_SCORE)
