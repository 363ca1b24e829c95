"""How far the known modes hide others of their kind from the probes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from .._problem import Array
from .._sampling import Mode
from .._threads import single_threaded

_DRAWS = 4000  # which give the one decimal that is kept
_LEAST = 0.1  # modes that overlap more are a continuum, to which one more adds little


def exposure(modes: Sequence[Mode], scale: float, limit: float, risk: float | None = None) -> float:
    """The chance that a probe outside of the other modes hits a mode, over that of a free probe.

    It is 1 for modes in directions of their own. Those that share a load fail together far out, so a probe that avoids
    some of them avoids the rest too. Only flat modes count. If a ``risk`` is exceeded only by missing modes that
    outweigh the known ones, those are hit more often in proportion.
    """
    flat = [mode for mode in modes if mode.slope and mode.cell is None]
    if len(flat) < 2:
        return 1.0
    if risk is not None:
        risk -= sum(mode.probability for mode in modes) - sum(mode.probability for mode in flat)
    return _exposure_of_planes(tuple((mode.index, *mode.normal) for mode in flat), scale, limit, risk)


@lru_cache(maxsize=1)  # it is asked before every batch, and few batches find a mode
@single_threaded()
def _exposure_of_planes(planes: tuple[tuple[float, ...], ...], scale: float, limit: float, risk: float | None) -> float:
    """Each plane is an index, then a normal."""
    random, indices, normals = np.random.default_rng(0), np.array(planes)[:, 0], np.array(planes)[:, 1:]
    u = random.standard_normal((_DRAWS, normals.shape[1]))
    is_inside = (scale * u).clip(-limit, limit) @ normals.T > indices  # the cut hides modes along the axes further
    avoids_others = is_inside.sum(axis=1, keepdims=True) == is_inside
    hits, free_hits = (is_inside & avoids_others).sum(), is_inside.mean(axis=0) @ avoids_others.sum(axis=0)
    if not free_hits:
        return 1.0
    lacking = 1.0
    if risk is not None:
        union = _union(indices, normals @ normals.T, u @ normals.T, random)
        lacking = max(lacking, (risk - union) / union)
    return min(round(float(max(hits / free_hits, _LEAST) * lacking), 1), 1.0)


def _union(indices: Array, cosines: Array, reaches: Array, random: np.random.Generator) -> float:
    """The probability of some half-spaces, after Karp and Luby: each draw is moved into one, and shared among all."""
    tails = special.ndtr(-indices).clip(1e-300)
    own = random.choice(len(tails), len(reaches), p=tails / tails.sum())
    heights = -special.ndtri(tails[own] * (1 - random.random(len(own))))
    moved = reaches + cosines[own] * (heights - reaches[np.arange(len(own)), own])[:, None]
    return float(tails.sum() * np.mean(1 / (moved > indices).sum(axis=1).clip(1)))
