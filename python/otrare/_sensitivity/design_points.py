"""Finds the design points of a finished study, from its runs alone.

Each search starts among the failures that no mode explains yet. It fits the limit state to the runs around there, goes
to the nearest point of that patch, and fits again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._problem import Array
from .._results import LocatedMode, Member, effective_size
from .._sampling import linear_slope
from .._surrogates import Surface

_RUNS, _RUNS_AN_INPUT, _MOST_RUNS = 30, 12, 300  # of a patch; with more than about 150 inputs, twice as many as those
_DEPTH = 2.0  # runs that are further from the tangent plane belong to another mode, or tell little
_STRIDE, _TOLERANCE, _MOST_STEPS = 1.0, 0.02, 8
_SAME_MODE = 0.8  # between design points; nearer ones share most of their failures
_EXPLAINED = 0.2  # the usual depth of a failure
_FRUITLESS = 4  # searches in a row that lead to known modes
_LEAST_SHARE = 0.005  # of the failures, for a search to start among them
_MISFIT = 0.02  # of the runs on the wrong side, from which the output may be telling of something else
# The failures spread along a limit state as one over the root of this. Below, they have no centre to speak of.
_LEAST_STIFFNESS = 0.12
_FLAT_ERROR, _LOCATED_ERROR = 0.01, 0.04  # in radians, of a flat and of a curved mode that the study has located
_WITNESSES = 5  # runs
_SAME_INDEX = 0.25
_AT_MEDIAN = 0.1  # an index that cannot be told from 0


@dataclass(frozen=True)
class DesignPoint:
    member: int  # of the event
    point: Array
    surfaces: tuple[Surface, ...]  # one for each condition that must hold
    is_rough: bool = False  # whether the margins could not be used
    is_fitted: bool = False  # whether it comes from a surrogate of its own member

    @property
    def index(self) -> float:
        return float(np.linalg.norm(self.point))

    @property
    def normal(self) -> Array:
        return self.point / self.index if self.index else self.surfaces[0].normal

    @property
    def is_at_median(self) -> bool:
        """The likeliest point of all fails, so there is no limit state on the way to it."""
        return self.index < _AT_MEDIAN

    @property
    def error(self) -> float:
        """The standard error of the point."""
        return self.index * min(max(surface.error for surface in self.surfaces), 1.0)

    @property
    def is_vague(self) -> bool:
        return self.error > _SAME_MODE

    @property
    def stiffness(self) -> float:
        """The least of 1 + index * curvature: 1 on a plane, 0 on a sphere around the origin."""
        if len(self.surfaces) > 1 or (curvature := self.surfaces[0].curvature) is None:
            return 1.0
        return 1 + self.index * min(0.0, float(np.linalg.eigvalsh(curvature)[0]))

    @property
    def is_distinct(self) -> bool:
        return self.stiffness > _LEAST_STIFFNESS or self.is_vague

    def distance(self, u: Array) -> Array:
        """To its tangent plane; negative beyond. A mode at the median has none, and holds the points around it."""
        if self.is_at_median:
            return np.linalg.norm(u, axis=-1) - _SAME_MODE
        return self.index - u @ self.normal

    def fails(self, u: Array) -> Array:
        return np.all([surface.distance(u) <= 0 for surface in self.surfaces], axis=0)

    def is_same(self, other: "DesignPoint") -> bool:
        fitted = [mode for mode in (self, other) if mode.surfaces[0].curvature is not None]
        are_loose = all(mode.stiffness < 4 * _LEAST_STIFFNESS for mode in fitted)
        is_one_shell = are_loose and not (self.is_distinct and other.is_distinct)
        doubt = min(self.error + other.error, np.inf if self.is_vague and other.is_vague else _DEPTH)
        is_near = np.linalg.norm(self.point - other.point) < _SAME_MODE + doubt
        return self.member == other.member and bool(
            is_near or (is_one_shell and abs(self.index - other.index) < _SAME_INDEX)
        )


class Finder:
    def __init__(self, points: Array, members: Sequence[Member]) -> None:
        """The runs, and their margins for each member of the event."""
        self._points, self._members = points, members

    def find(self, failures: Array, weights: Array, index: float, located: Sequence[LocatedMode]) -> list[DesignPoint]:
        """``index`` is the generalised one. ``located`` are the modes that the study itself has followed down."""
        found = list[DesignPoint]()
        for each in located:
            plane = tangent(each.centre, _FLAT_ERROR if each.is_flat else _LOCATED_ERROR)
            _add(found, DesignPoint(int(self.members_at(each.centre[None])[0]), each.centre, (plane,)))
        found = self.settle_all(found)
        members, is_left, fruitless = self.members_at(failures), np.full(len(weights), True), 0
        while fruitless < _FRUITLESS:
            for mode in found:
                is_left &= (members != mode.member) | (mode.distance(failures) > _EXPLAINED)
            if weights[is_left].sum() < _LEAST_SHARE:
                break
            member = int(np.bincount(members, weights * is_left).argmax())
            rows = np.flatnonzero(is_left & (members == member))
            centre, is_near = _densest(failures[rows], weights[rows], index)
            is_left[rows[is_near]] = False
            error = np.sqrt(len(centre) / effective_size(weights[rows[is_near]])) / (np.linalg.norm(centre) or 1.0)
            is_new = _add(found, self.settle(DesignPoint(member, centre, (tangent(centre, error),), True), found))
            fruitless = 0 if is_new else fruitless + 1
        # The first were fitted among the runs of modes that were still unknown.
        return self.settle_all(found)

    def settle_all(self, modes: list[DesignPoint]) -> list[DesignPoint]:
        found = list[DesignPoint]()
        for mode in modes:
            if not any(mode.is_same(shell) for shell in found if not shell.is_distinct):
                _add(found, self.settle(mode, modes))
        return found

    def members_at(self, u: Array) -> Array:
        """The member of the event that is nearest to failing at the nearest run."""
        if len(self._members) == 1 or not len(self._points):
            return np.zeros(len(u), dtype=int)
        margins = np.array([member.margins.max(axis=1) for member in self._members])
        spreads = [
            np.median(np.abs(each[np.isfinite(each)])) or 1.0 if np.isfinite(each).any() else 1 for each in margins
        ]
        rows = np.flatnonzero((margins <= 0).any(axis=0) | ~(margins <= 0).any())
        nearest = rows[scipy.cluster.vq.vq(u, self._points[rows])[0]]
        return (margins[:, nearest].T / spreads).argmin(axis=1)

    def is_of_its_member(self, mode: DesignPoint) -> bool:
        """Whether that member fails just beyond it: by its own surrogate, or in most of the nearest failures there."""
        if mode.is_fitted or len(self._members) == 1:
            return True
        fails = np.any([(member.margins <= 0).all(axis=1) for member in self._members], axis=0)
        rows = np.flatnonzero(fails & (mode.distance(self._points) < 0))
        rows = rows[np.argsort(np.linalg.norm(self._points[rows] - mode.point, axis=1))[:_WITNESSES]]
        return 2 * int((self._members[mode.member].margins[rows] <= 0).all(axis=1).sum()) > len(rows)

    def settle(self, mode: DesignPoint, known: Sequence[DesignPoint]) -> DesignPoint:
        """As it is, if the runs around it are too few to do better."""
        others = [other for other in known if other.member == mode.member and not other.is_same(mode)]
        first, rivals = mode, len(others)
        for step in range(_MOST_STEPS):
            others = [other for other in others if not other.is_same(mode)]
            distances = mode.distance(self._points)
            is_own, margins = np.abs(distances) < _DEPTH, self._members[mode.member].margins
            for other in others:
                is_own &= other.distance(self._points) > distances
            rows = np.flatnonzero(is_own | (margins > 0).any(axis=1))
            rows = rows[np.lexsort([np.linalg.norm(self._points[rows] - mode.point, axis=1), ~is_own[rows]])]
            columns, u, own = margins[rows].T, self._points[rows], int(is_own.sum())
            slopes = [linear_slope(u[:own], column[:own]) if len(columns) > 1 else [] for column in columns]
            normals = [-slope[0] if slope else mode.normal for slope in slopes]
            fits = [fit for normal, column in zip(normals, columns) if (fit := _fitted(normal, u, column, own))]
            if len(fits) < len(columns):
                break
            surfaces, start = tuple(surface for surface, _ in fits), mode.point
            mode = DesignPoint(mode.member, _nearest(surfaces, start), surfaces, any(is_rough for _, is_rough in fits))
            # A smaller move than its own error tells nothing, and nor does one on a sphere.
            if np.linalg.norm(mode.point - start) < max(_TOLERANCE, mode.error / 2) or (step and not mode.is_distinct):
                break
        if not mode.is_distinct:
            # The patch may be far from any run, but no failure lies nearer than a design point.
            failures = self._points[(self._members[mode.member].margins <= 0).all(axis=1)]
            failures = failures[np.abs(np.linalg.norm(failures, axis=1) - mode.index) < _DEPTH]
            return replace(mode, point=min([mode.point, *failures], key=np.linalg.norm))
        # A plane that the study has measured outweighs a vaguer fit, unless that shows it to be a flank of another.
        is_flat = first.surfaces[0].error <= _FLAT_ERROR and len(others) == rivals
        return first if first.error < mode.error and (is_flat or first.is_same(mode)) else mode


def _add(found: list[DesignPoint], new: DesignPoint) -> bool:
    """Tells whether it is new."""
    same = [k for k, old in enumerate(found) if old.is_same(new)]
    alike = [new, *(found.pop(k) for k in reversed(same))]
    found.append(min(alike, key=lambda mode: (mode.is_distinct, mode.error if mode.is_distinct else mode.index)))
    return not same


def tangent(point: Array, error: float = 0.0) -> Surface:
    length = float(np.linalg.norm(point))
    return Surface(point / length if length else np.eye(1, len(point))[0], length, error=error)


def _densest(u: Array, weights: Array, index: float) -> tuple[Array, Array]:
    """The foot of the half-space that holds the most of some failures, about; and which it holds."""
    starts = u[np.argsort(-weights)[:: len(u) // 20 + 1]]
    best, most = starts[0], np.full(len(u), False)
    for centre in starts:
        for _ in range(_MOST_STEPS):
            heights = u @ (normal := tangent(centre).normal)
            is_near = heights >= min(heights.max(), index - _DEPTH / 2)
            centre = np.average(u[is_near], axis=0, weights=weights[is_near])
        if weights[is_near].sum() > weights[most].sum():
            best, most = normal * np.quantile(heights[is_near], 0.1), is_near
    return best, most


def _fitted(normal: Array, u: Array, margins: Array, own: int) -> tuple[Surface, bool] | None:
    """And whether it rests on signs alone. The mode's ``own`` runs come first, by their distance; then safe ones."""
    dimension, fails, ranks = len(normal), margins <= 0, np.arange(len(u))
    size = max(min(_RUNS + _RUNS_AN_INPUT * dimension, _MOST_RUNS), 2 * dimension)
    _, inverse, counts = np.unique(margins, return_inverse=True, return_counts=True)
    is_valued, near = np.isfinite(margins) & (counts[inverse] <= max(2, len(margins) // 5)), min(size, own)

    def misfits(surface: Surface) -> int:
        distances = surface.distance(u[:near])
        return int((((distances <= 0) != fails[:near]) & (np.abs(distances) > _TOLERANCE)).sum())

    # A safe run may have the margin of another mode, all the more so if it is far; but more runs are more exact.
    surfaces = []
    for side in (fails & (ranks < min(2 * size, own)), ranks < near, *[ranks < size] * (own < size)):
        if len(rows := np.flatnonzero(is_valued & side)[:size]) > dimension + 3:
            surface = Surface.regressed(normal, u[rows], margins[rows])
            surfaces += [surface] * bool(rows[-1] < own or surface.error < _LOCATED_ERROR / 2)
    if fitting := [surface for surface in surfaces if misfits(surface) <= _MISFIT * near]:
        return min(fitting, key=lambda surface: surface.error), False
    best, signed = min(surfaces, key=misfits, default=None), min(own, _MOST_RUNS)
    if min(fails[:signed].sum(), (~fails[:signed]).sum()) < 3:
        return None if best is None else (best, False)
    rough = Surface.separating(normal, u[:signed], fails[:signed])
    # The classifier has seen these very signs, so it errs a little less than it would on others.
    return (best, False) if best and misfits(best) <= 1.5 * misfits(rough) + dimension / 2 else (rough, True)


def _nearest(surfaces: Sequence[Surface], start: Array) -> Array:
    """The point nearest the origin that is beyond them all, within a stride of the start."""
    if len(surfaces) == 1:
        surface = surfaces[0]

        def lifted(across: Array) -> Array:
            across = across - (across @ surface.normal) * surface.normal
            return across + max(float(surface.distance(across)), 0.0) * surface.normal

        def squares(across: Array) -> tuple[float, Array]:
            u = lifted(across)
            return u @ u / 2, u + (u @ surface.normal) * surface.gradient(u)

        box = scipy.optimize.Bounds(-_STRIDE, _STRIDE)
        across = scipy.optimize.minimize(squares, 0 * start, jac=True, method="L-BFGS-B", bounds=box).x
        return lifted(across * min(1.0, _STRIDE / (np.linalg.norm(across) or 1.0)))
    beyond = {
        "type": "ineq",
        "fun": lambda u: [-surface.distance(u) for surface in surfaces],
        "jac": lambda u: [-surface.gradient(u) for surface in surfaces],
    }
    box = scipy.optimize.Bounds(start - _STRIDE, start + _STRIDE)
    return scipy.optimize.minimize(lambda u: (u @ u / 2, u), start, jac=True, bounds=box, constraints=beyond).x
