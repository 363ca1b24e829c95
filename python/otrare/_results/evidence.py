"""Evaluated points, safe and failing: they show where the failure domain ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._problem import Array, Condition, Problem, combine, common_scales, events, rescale
from .storage import stored

_MOST_POINTS = 2000  # more than a Gaussian process is fitted to


@stored("member")
@dataclass(frozen=True)
class Member:
    """Of a union. It fails where all its margins are at most 0."""

    name: str
    margins: Array  # of shape (size, parts)


@stored("criteria")
@dataclass(frozen=True)
class Criteria:
    """The conditions of an event, and their margins at some runs."""

    names: tuple[str, ...]
    conditions: tuple[Condition, ...]
    plain_tree: Any
    branch_names: tuple[str, ...]
    margins: Array  # of shape (size, conditions)
    observed: int = 0  # the last conditions, which are of events that are known to have held

    @classmethod
    def of(cls, problem: Problem, margins: Array) -> "Criteria":
        branch_names = tuple(map(problem.name_of, events.branches(problem.tree)))
        names = tuple(problem.condition_names())
        observed = 0 if problem.held is None else len(events.leaves(problem.held))
        return cls(names, tuple(problem.conditions), events.plain(problem.tree), branch_names, margins, observed)

    @cached_property
    def tree(self) -> events.Node:
        return events.from_plain(self.plain_tree)

    def members(self) -> tuple[Member, ...]:
        parts = [[branch] if isinstance(branch, int) else branch.members for branch in events.branches(self.tree)]
        return tuple(
            Member(name, events.combine_each(own, self.margins)) for name, own in zip(self.branch_names, parts)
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
    members: tuple[Member, ...] = ()  # of an event with several conditions, as the releases before 0.3.0 kept them
    modes: tuple[LocatedMode, ...] = ()
    criteria: Criteria | None = None

    @classmethod
    def of(cls, problem: Problem, u: Array, margins: Array, modes: Sequence[Any] = ()) -> "Evidence":
        located = tuple(LocatedMode(mode.centre, bool(mode.slope)) for mode in modes)
        joint = combine(problem.tree, rescale(margins, common_scales(margins)))
        return cls(u, joint, (), located, Criteria.of(problem, margins))

    def all_members(self) -> tuple[Member, ...]:
        """One without a name, if the event has a single condition."""
        if self.criteria is not None and len(self.criteria.names) > 1:
            return self.criteria.members()
        return self.members or (Member("", self.margins[:, None]),)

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
