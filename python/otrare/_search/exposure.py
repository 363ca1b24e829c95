"""How far the known failures hide other modes from the probes, which stay out of them.

An *exposure* is the chance that such a probe hits a mode, over that of a probe that may go anywhere.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from .._problem import Array
from .._sampling import Mode
from .._threads import single_threaded

_DRAWS = 4000  # which give the one decimal that is kept
_FILTERED_DRAWS = 1500  # enough for a ratio, since its two terms share them
_DIRECTIONS = 8  # of the modes that a filter is tried on, each with its opposite
_LEAST_LEANING = 0.1  # modes that overlap more are a continuum, to which one more adds little


@single_threaded()
def filter_exposure(is_kept: Callable[[Array], Array], dimension: int, law: tuple[float, float], mass: float) -> float:
    """For a flat mode in a typical direction, which has this mass where the filter lets probes go."""
    scale, limit = law
    random = np.random.default_rng(0)
    u = (scale * random.standard_normal((_FILTERED_DRAWS, dimension))).clip(-limit, limit)
    rows = is_kept(u)
    if rows.all() or not rows.any():
        return float(rows.all())
    directions = random.standard_normal((dimension, _DIRECTIONS))
    heights = u @ (np.hstack([directions, -directions]) / np.tile(np.linalg.norm(directions, axis=0), 2))
    ratios = _hit_chances(heights[rows], heights.std(), mass) / _hit_chances(heights, heights.std(), mass)
    return min(round(float(np.median(ratios)), 2), 1.0)


def _hit_chances(heights: Array, deviation: float, mass: float) -> Array:
    """For each direction, the share of the probes that are so far along it that the input law has this mass there."""
    heights = -np.sort(-heights, axis=0)
    weights = deviation * np.exp(-(heights**2) * (1 - deviation**-2) / 2) / len(heights)
    return (1 + np.count_nonzero(np.cumsum(weights, axis=0) < mass, axis=0)) / len(heights)


def leaning_exposure(modes: Sequence[Mode], scale: float, limit: float) -> float:
    """For a flat mode that is placed like the known ones.

    It is 1 for modes in directions of their own. Those that share a load fail together far out, so a probe that avoids
    some of them avoids the rest too.
    """
    planes = _planes(modes)
    return _exposure_of_planes(planes, scale, limit) if len(planes) > 1 else 1.0


def union_probability(modes: Sequence[Mode]) -> float:
    """Only the overlap of flat modes is known."""
    others = sum(mode.probability for mode in modes if not _is_plane(mode))
    planes = _planes(modes)
    return others + (_union_of_planes(planes) if planes else 0.0)


def _is_plane(mode: Mode) -> bool:
    return bool(mode.slope) and mode.cell is None


def _planes(modes: Sequence[Mode]) -> tuple[tuple[float, ...], ...]:
    """Each is an index, then a normal."""
    return tuple((mode.index, *mode.normal) for mode in modes if _is_plane(mode))


@lru_cache(maxsize=1)  # it is asked before every batch, and few batches find a mode
@single_threaded()
def _exposure_of_planes(planes: tuple[tuple[float, ...], ...], scale: float, limit: float) -> float:
    table = np.array(planes)
    u = np.random.default_rng(0).standard_normal((_DRAWS, table.shape[1] - 1))
    is_inside = (scale * u).clip(-limit, limit) @ table[:, 1:].T > table[:, 0]  # the cut hides modes along the axes
    avoids_others = is_inside.sum(axis=1, keepdims=True) == is_inside
    hits = (is_inside & avoids_others).sum()
    free_hits = is_inside.mean(axis=0) @ avoids_others.sum(axis=0)
    return float(np.clip(round(hits / free_hits, 1), _LEAST_LEANING, 1.0)) if free_hits else 1.0


@lru_cache(maxsize=1)
@single_threaded()
def _union_of_planes(planes: tuple[tuple[float, ...], ...]) -> float:
    """After Karp and Luby: each draw is moved into one half-space, and shared among all that hold it."""
    table = np.array(planes)
    indices = table[:, 0]
    normals = table[:, 1:]
    random = np.random.default_rng(0)
    heights = random.standard_normal((_DRAWS, normals.shape[1])) @ normals.T
    tails = special.ndtr(-indices).clip(1e-300)
    own = random.choice(len(tails), _DRAWS, p=tails / tails.sum())
    own_heights = -special.ndtri(tails[own] * (1 - random.random(_DRAWS)))
    moved = heights + (normals @ normals.T)[own] * (own_heights - heights[np.arange(_DRAWS), own])[:, None]
    return float(tails.sum() * np.mean(1 / (moved > indices).sum(axis=1).clip(1)))
