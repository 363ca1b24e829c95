"""The design points of a cheap, smooth margin, such as a surrogate's."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from .._problem import Array
from .proposal import Mode

SAME_MODE = 1.0  # design points this near are served by one unit normal
FURTHEST = 8.0  # of a design point: a probability of 1e-15
_SETTLED = 1e-3  # a smaller move changes no probability
_UNDAMPED = 2  # steps; later ones go half way, or they would circle around a convex mode

Tangents = Callable[[Array], tuple[Array, Array]]  # from points to a margin and its gradient


def modes_of(margins: Sequence[Tangents], starts: Array, steps: int) -> list[Mode]:
    """Of the points at which all these margins fail; the likeliest first.

    By at most so many steps of Hasofer, Lind, Rackwitz and Fiessler from each start.
    """
    u = starts
    for step in range(steps):
        planes = [_planes(u, *tangents(u)) for tangents in margins]
        normals, indices = planes[0] if len(planes) == 1 else _corners(*map(np.array, zip(*planes)))
        moves = normals * indices.clip(0)[:, None] - u
        if np.abs(moves).max() < _SETTLED:
            break
        u = u + (1.0 if step < _UNDAMPED else 0.5) * moves
    modes: list[Mode] = []
    for k in np.argsort(indices):
        mode = Mode(normals[k], float(indices[k]))
        if normals[k].any() and all(np.linalg.norm(mode.centre - other.centre) > SAME_MODE for other in modes):
            modes.append(mode)
    return modes


def _planes(u: Array, values: Array, slopes: Array) -> tuple[Array, Array]:
    """The normal and the index of the tangent plane at each point."""
    lengths = np.linalg.norm(slopes, axis=1)
    normals = -slopes / np.where(lengths > 0, lengths, 1.0)[:, None]
    distances = np.divide(values, lengths, out=np.copysign(FURTHEST, values), where=lengths > 0)
    return normals, np.clip(distances + (normals * u).sum(axis=1), -FURTHEST, FURTHEST)


def _corners(normals: Array, indices: Array) -> tuple[Array, Array]:
    """For each start, the nearest point beyond all its planes, as a plane. Least distance, after Lawson and Hanson."""
    corners = []
    for own_normals, own_indices in zip(normals.swapaxes(0, 1), indices.T):
        system = np.vstack([own_normals.T, own_indices])
        goal = np.eye(len(system))[-1]
        residuals = system @ scipy.optimize.lsq_linear(system, goal, (0, np.inf), "bvls").x - goal
        corners.append(residuals[:-1] / max(-residuals[-1], 1e-9))
    lengths = np.linalg.norm(corners, axis=1)
    # Where the origin is beyond them all, the nearest plane stands for the corner, with its negative index.
    nearest = indices.argmax(axis=0), np.arange(len(lengths))
    is_inside = indices[nearest] <= 0
    directions = np.where(is_inside[:, None], normals[nearest], np.array(corners) / lengths.clip(1e-300)[:, None])
    return directions, np.where(is_inside, indices[nearest], lengths.clip(max=FURTHEST))


def spread_rows(u: Array, count: int) -> list[int]:
    """Of at most so many points: the nearest to the origin, then each time that whose direction is the newest."""
    lengths = np.linalg.norm(u, axis=1)
    directions = u / lengths.clip(1e-300)[:, None]
    rows = [int(lengths.argmin())] if len(u) else []
    cosines = np.full(len(u), -1.0)
    while len(rows) < min(count, len(u)):
        cosines = np.maximum(cosines, directions @ directions[rows[-1]])
        rows.append(int(cosines.argmin()))
    return rows
