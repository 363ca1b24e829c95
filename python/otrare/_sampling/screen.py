"""Draws that are screened before they are paid for: of several candidates, one is run.

The choice favours the candidates that are heavy and look like failing, and the weight is divided by the chance of that
choice. The terms are thus independent and unbiased whatever the screen gets wrong, and scatter far less if it is right.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from .._problem import Array
from .._threads import single_threaded
from .mixture import Gaussians
from .proposal import Mixture, Mode, distances

_CANDIDATES = 10  # for each draw; more would cost time, and the screen's own errors would hide the gain
_BLIND_SHARE = 0.25  # of the choices are made at random, so that no weight grows more than four times
_HEAVIEST = 30  # times the probability: a candidate that weighs more is nearly always safe, and is favoured no further
_BLOCK = 2**16  # coordinates of the candidates that are screened at once, which then stay in the cache
_MOST_RUNS = 1500  # that a fit uses
_RUNS_AN_INPUT = 10  # with fewer, terms for each input would only fit noise
_BENT_DIRECTIONS = 6  # whose products are terms
_NEAR = 2.0  # a distance from the modes beyond which it tells nothing more
# the expected size of a coefficient: large for the few terms that may each explain all failures
_MAIN_PRIOR = 10.0
_PRIOR = 3.0
_NEWTON_STEPS = 10  # each about doubles the steepness, if the failures can be told apart


class Screen:
    """The chance of failing is a logistic regression on earlier runs, so the output may be rough, or only yes or no."""

    def __init__(self, proposal: Mixture, modes: Sequence[Mode], probability: float, u: Array, fails: Array) -> None:
        """The last of the runs ``u`` are those that are most like the draws to come."""
        u = u[-_MOST_RUNS:]
        self._proposal = proposal
        self._modes = modes
        self._probability = probability
        bases = [part.basis for part in proposal.parts if isinstance(part, Gaussians)]
        self._basis = np.hstack([np.empty((u.shape[1], 0)), *bases])
        self._pairs = np.triu_indices(min(self._basis.shape[1], _BENT_DIRECTIONS))
        self._sees_inputs = self._basis.shape[1] < u.shape[1] <= len(u) / _RUNS_AN_INPUT
        self._coefficients = self._fitted(u, fails[-_MOST_RUNS:])

    @single_threaded()
    def sample(self, size: int, random: np.random.Generator) -> tuple[Array, Array]:
        """Points, and the logarithms of their weights."""
        block = max(1, _BLOCK // (_CANDIDATES * len(self._basis)))
        parts = [self._choose(min(block, size - start), random) for start in range(0, size, block)]
        points, log_weights = map(np.concatenate, zip(*parts))
        return points, log_weights

    @single_threaded()
    def log_weights(self, u: Array) -> Array:
        """Those that these points would get among usual rivals, whose merits have the probability for their mean."""
        log_ratios = self._proposal.log_ratio(u)
        merits = self._merits(u, log_ratios)
        return -log_ratios - np.log(_CANDIDATES * _chances(merits, merits + _CANDIDATES - 1))

    def _choose(self, size: int, random: np.random.Generator) -> tuple[Array, Array]:
        u = np.asfortranarray(self._proposal.sample(size * _CANDIDATES, random))  # numpy is slow along short rows
        log_ratios = self._proposal.log_ratio(u)
        merits = self._merits(u, log_ratios).reshape(size, _CANDIDATES)
        chances = _chances(merits, merits.sum(axis=1, keepdims=True))
        ranks = np.count_nonzero(chances[:, :-1].cumsum(axis=1) < random.random((size, 1)), axis=1)
        rows = _CANDIDATES * np.arange(size) + ranks
        return u[rows], -log_ratios[rows] - np.log(_CANDIDATES * chances.ravel()[rows])

    def _merits(self, u: Array, log_ratios: Array) -> Array:
        """The root mean square of the term, over the probability: a choice in proportion has the least variance."""
        log_weights = np.minimum(-log_ratios - math.log(self._probability), math.log(_HEAVIEST))
        chances = special.expit(self._coefficients @ self._terms(u, log_ratios))
        return np.sqrt(chances) * np.exp(log_weights) + 1e-100

    def _terms(self, u: Array, log_ratios: Array) -> Array:
        """One a row; the first four are the main ones."""
        main = np.ones(len(u)), log_ratios, np.einsum("ij,ij->i", u, u), distances(self._modes, u).clip(-_NEAR, _NEAR)
        y = self._basis.T @ u.T
        first, second = self._pairs
        own = (u.T, u.T**2) if self._sees_inputs else ()
        return np.vstack([*main, y, y[first] * y[second], *own])

    @single_threaded()
    def _fitted(self, u: Array, fails: Array) -> Array:
        terms = self._terms(u, self._proposal.log_ratio(u))
        means = np.append(0.0, terms[1:].mean(axis=1))
        spreads = np.append(1.0, np.maximum(terms[1:].std(axis=1), 1e-3))
        terms = (terms - means[:, None]) / spreads[:, None]
        precisions = np.where(np.arange(len(terms)) < 4, _MAIN_PRIOR, _PRIOR) ** -2.0
        coefficients = np.zeros(len(terms))
        for _ in range(_NEWTON_STEPS):
            chances = special.expit(coefficients @ terms)
            curvature = (terms * (chances * (1 - chances))) @ terms.T + np.diag(precisions)
            coefficients += np.linalg.solve(curvature, terms @ (fails - chances) - precisions * coefficients)
        coefficients /= spreads
        coefficients[0] -= coefficients @ means
        return coefficients


def _chances(merits: Array, totals: Array) -> Array:
    return (1 - _BLIND_SHARE) * merits / totals + _BLIND_SHARE / _CANDIDATES
