"""The design points of a cheap, smooth margin, such as a surrogate's."""

from collections.abc import Callable

import numpy as np

from .._problem import Array
from .proposal import Mode

SAME_MODE = 1.0  # design points this near are served by one unit normal
_FURTHEST = 8.0  # of a design point: a probability of 1e-15
_STEP = 1e-3  # of finite differences
_UNDAMPED = 2  # steps; later ones go half way, or they would circle around a convex mode


def modes_of(margin: Callable[[Array], Array], starts: Array, steps: int) -> list[Mode]:
    """By so many steps of Hasofer, Lind, Rackwitz and Fiessler from each start; the likeliest first."""
    u = starts
    count, dimension = starts.shape
    offsets = np.vstack([np.zeros(dimension), _STEP * np.eye(dimension)])
    for step in range(steps):
        values = margin((u[:, None] + offsets).reshape(-1, dimension)).reshape(count, -1)
        slopes = (values[:, 1:] - values[:, :1]) / _STEP
        lengths = np.linalg.norm(slopes, axis=1)
        normals = -slopes / np.where(lengths > 0, lengths, 1.0)[:, None]
        distances = np.divide(values[:, 0], lengths, out=np.full(count, _FURTHEST), where=lengths > 0)
        indices = np.clip(distances + (normals * u).sum(axis=1), -_FURTHEST, _FURTHEST)
        damping = 1.0 if step < _UNDAMPED else 0.5
        u = u + damping * (normals * indices.clip(0)[:, None] - u)
    modes: list[Mode] = []
    for k in np.argsort(indices):
        mode = Mode(normals[k], float(indices[k]))
        if normals[k].any() and all(np.linalg.norm(mode.centre - other.centre) > SAME_MODE for other in modes):
            modes.append(mode)
    return modes
