"""Evaluated points, safe and failing: they show where the failure domain ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._problem import Array, Problem, combine, common_scales, events, rescale
from .storage import stored

_MOST_POINTS = 2000  # more than a Gaussian process is fitted to


@stored("member")
@dataclass(frozen=True)
class Member:
    """Of a union. It fails where all its margins are at most 0."""

    name: str
    margins: Array  # of shape (size, parts)

    @classmethod
    def all_of(cls, problem: Problem, margins: Array) -> tuple["Member", ...]:
        return tuple(
            cls(problem.name_of(branch), np.column_stack([combine(part, margins) for part in parts]))
            for branch in events.branches(problem.tree)
            for parts in [[branch] if isinstance(branch, int) else branch.members]
        )


@stored("located mode")
@dataclass(frozen=True)
class LocatedMode:
    centre: Array  # its design point, in standard space
    is_flat: bool


@stored("evidence")
@dataclass(frozen=True)
class Evidence:
    points: Array  # in standard space
    margins: Array
    members: tuple[Member, ...] = ()  # if the event has several conditions
    modes: tuple[LocatedMode, ...] = ()

    @classmethod
    def of(cls, problem: Problem, u: Array, margins: Array, modes: Sequence[Any] = ()) -> "Evidence":
        members = () if problem.single_condition else Member.all_of(problem, margins)
        located = tuple(LocatedMode(mode.centre, bool(mode.slope)) for mode in modes)
        return cls(u, combine(problem.tree, rescale(margins, common_scales(margins))), members, located)

    @classmethod
    def of_sample(cls, problem: Problem, x: Array, margins: Array) -> "Evidence | None":
        """From a user's sample, in which failures are few: those nearest the limit state, and a spread of the rest."""
        if not problem.space.independent:
            return None
        nearest = np.argsort(np.abs(cls.of(problem, x, margins).margins))[: _MOST_POINTS // 4]
        fails = np.flatnonzero(problem.fails(margins))[: _MOST_POINTS // 4]
        rows = np.unique(np.concatenate([nearest, fails, np.arange(0, len(x), 2 * len(x) // _MOST_POINTS + 1)]))
        return cls.of(problem, problem.space.to_standard(x[rows]), margins[rows])


class ThinnedRuns:
    """Runs spread evenly over a study, in bounded memory."""

    def __init__(self) -> None:
        self._seen = 0
        self._stride = 1
        self._kept = list[tuple[Array, Array]]()

    def add(self, u: Array, margins: Array) -> None:
        first = -self._seen % self._stride
        self._kept.append((u[first :: self._stride].copy(), margins[first :: self._stride].copy()))
        self._seen += len(u)
        while self._seen > self._stride * _MOST_POINTS:
            kept_u, kept_margins = map(np.concatenate, zip(*self._kept))
            self._kept = [(kept_u[::2], kept_margins[::2])]
            self._stride *= 2

    def evidence(self, problem: Problem, modes: Sequence[Any]) -> Evidence:
        nothing = np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions)))
        u, margins = map(np.concatenate, zip(nothing, *self._kept))
        return Evidence.of(problem, u, margins, modes)
