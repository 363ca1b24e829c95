"""Where a surrogate must be right, and how it is fitted. This one is for a single probability."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._problem import Array, Problem
from .._surrogates import MANY_INPUTS, Features, Fitter, Surrogate
from .criteria import CRITERIA
from .design import initial_points, initial_size
from .pool import Pool, scored_pool

DEFAULTS = {"learningCriterion": CRITERIA[0], "covariance": "Matern52", "trend": "linear"}
WIDE_BATCH_SHARE = 0.1  # of the design, if runs for different outputs or levels tell different things
# The doubt of a polynomial is mostly of what it cannot follow, which no run removes. And where there are many outputs,
# even a rough one costs less than a descent for each.
_POLYNOMIAL_GAP = 0.35
_USABLE_POLYNOMIAL_GAP = 2.0
_LEAST_NEAR_RUNS = 30  # with fewer at the limit state, it does not know how much that is
_RENEWAL = 3  # fits between two fresh pools
_STALE = 0.2  # a pool with this error is renewed at once


class Scope:
    has_modes = True  # whether those of the search can be parts of the surrogate; else it learns further pieces
    floor = 0.0  # the probability under which no accuracy is sought
    batch_share = 1 / 40  # of the design: so small a batch loses nothing, and spares fits
    refit_growth = 1.25  # of the design, between two choices of the model
    settled_gap = 0.2  # a surrogate this sure of the probability can tell the search where not to look
    draws_a_chain = 8  # near a network's limit. They tell it where the limit is, and the chains where it goes
    least_noisy_size = 0  # of the design, for a surrogate that is not exact
    trusted_gap = 0.0  # of one that has not settled after a surprise, and may still do so

    def __init__(self, problem: Problem, settings: dict[str, Any], size: int | None = None) -> None:
        """``size`` is that of the initial design, if it is to be less than usual."""
        settings = DEFAULTS | settings
        self.dimension = problem.dimension  # of the random inputs
        self.fitter = Fitter(Features.choices(problem.space), settings["covariance"], settings["trend"])
        self.scores: Any = Features.normal_scores(problem.space)  # what a network sees
        self.initial_size = min(size or initial_size(self.dimension), initial_size(self.dimension))
        self.patience = 40 + 4 * self.dimension  # calls in which a process settles, if it suits the model
        self._fits = 0
        if problem.single_condition is None:
            self.batch_share = WIDE_BATCH_SHARE
        if problem.single_condition is None and self.dimension >= MANY_INPUTS:
            self.least_noisy_size = self.initial_size + _LEAST_NEAR_RUNS
            self.settled_gap = _POLYNOMIAL_GAP
            self.trusted_gap = _USABLE_POLYNOMIAL_GAP

    def initial_points(self, count: int, design: Array, has_pairs: bool, random: np.random.Generator) -> Array:
        return initial_points(count, design, has_pairs, random)

    def join_pieces(self) -> None:
        self.fitter = replace(self.fitter, most_pieces=1)

    def telling(self, pools: list[Pool]) -> list[Pool]:
        """Those whose probability matters."""
        return list(pools)

    def scattered(self, u: Array, pools: list[Pool], random: np.random.Generator) -> Array:
        """Points of these pools, moved to fill any gaps between them."""
        return u

    def pools(self, surrogate: Surrogate, failures: Array, old: list[Pool], random: np.random.Generator) -> list[Pool]:
        """``old`` are those of the last surrogate, if this one is much like it."""
        self._fits += 1
        start = old[0].scored_by(surrogate) if old else None
        return [self._still_good(start) or scored_pool(surrogate, failures, random, start)]

    def _still_good(self, pool: Pool | None) -> Pool | None:
        return pool if pool and self._fits % _RENEWAL and pool.bracket.sampling_variation < _STALE else None
