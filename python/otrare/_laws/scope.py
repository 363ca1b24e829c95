"""The laws under which a surrogate of the cover must be right."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._learning import WIDE_BATCH_SHARE, Pool, Scope, scored_pool
from .._problem import Array, Problem
from .._surrogates import Surrogate, View

_MOST_PIECES = 6
_SHARPER = 0.1  # on the gap that is enough to guide a search: answers rest on this surrogate


class LawScope(Scope):
    """It has a pool for each view, where None is the cover itself. A half-space of the cover would not suit those."""

    has_modes = False
    floor = 1e-12
    batch_share = WIDE_BATCH_SHARE
    refit_growth = 1.4

    def __init__(self, problem: Problem, settings: dict[str, Any]) -> None:
        super().__init__(problem, settings)
        self.fitter = replace(self.fitter, most_pieces=_MOST_PIECES)
        self.settled_gap -= _SHARPER
        self.trusted_gap = max(self.trusted_gap, 3 * self.settled_gap)
        self._views: Sequence[View | None] = [None]

    def look_through(self, views: Sequence[View | None]) -> None:
        """A classifier needs the cover first."""
        self._views = views

    def telling(self, pools: list[Pool]) -> list[Pool]:
        return [pool for pool in pools if pool.bracket.value >= self.floor] or pools[:1]

    def pools(self, surrogate: Surrogate, failures: Array, old: list[Pool], random: np.random.Generator) -> list[Pool]:
        self._fits += 1
        pools = []
        for view in self._views:
            seen = surrogate.through(view)
            start = next((pool.scored_by(seen) for pool in old if pool.surrogate.view is view), None)
            pools.append(self._still_good(start) or scored_pool(seen, failures, random, floor=self.floor))
        return pools
