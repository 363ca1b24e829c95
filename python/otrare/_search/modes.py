"""The failure modes that a study has located, and the runs that locate more of them."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from .._problem import Array, Problem, events
from .._sampling import Cell, Mode, distances
from .._study import Answer, Batch, Run, Steps
from .coarse import CoarseSlopes
from .descent import Descent, NotSmooth
from .probes import NEGLIGIBLE
from .rare_values import avoiding, rare_cells

_MOST_MODES = 60  # beyond, they are a continuum, which a fitted density serves better
_INSIDE = 0.2  # the usual depth of a failure
_TINY_STEP = 1e-6


class Interrupted(Exception):
    """The calls for the present task are spent, or a mode must be left to a classifier."""


class Arrival(Enum):
    """Where a descent has led."""

    NEW_MODE = auto()
    KNOWN_MODE = auto()  # along gradients, so that its start is a part of that mode
    ELSEWHERE = auto()  # to a mode that does not matter; or by clouds of runs, which may have lost their own


class ModeFinder:
    """It works on one margin for each run: that of the whole event, or of one branch of it."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._cells = rare_cells(problem)
        self._modes: tuple[Mode, ...] = ()
        self._level = 0.0
        self._branch = problem.tree  # of the event, whose margin is being followed
        self._scales = np.ones(1)  # of the conditions' margins
        self._probability = 0.0  # that is searched for; 0 while it is unknown
        self._calls = 0
        self._leaves_rough_modes = False
        self._is_stuck = False
        self._end = math.inf  # the calls of the run at which the present task must stop

    @property
    def is_on(self) -> bool:
        return self._run.settings["modeSearch"]

    @property
    def modes(self) -> tuple[Mode, ...]:
        return self._modes

    @property
    def is_stuck(self) -> bool:
        """Whether it has met a mode that it leaves to a classifier."""
        return self._is_stuck

    @property
    def level(self) -> float:
        """The margin at which failure begins; a quantile has its own."""
        return self._level

    @property
    def scales(self) -> Array:
        return self._scales

    @property
    def gradient_calls(self) -> int:
        return 1 if self._run.settings.get("useGradient") else self._problem.dimension

    def calibrate(self, margins: Array) -> None:
        """Takes the spread of each condition's margin in these runs for its unit."""
        self._scales = events.common_scales(margins)

    def combined(self, margins: Array) -> Array:
        """One margin for each run, from those of the conditions."""
        return self._combined(self._problem.tree, margins)

    def forget_modes(self) -> None:
        self._modes = ()

    def leave_rough_modes(self) -> None:
        """To a classifier: clouds of runs would describe them poorly, and at a far higher cost.

        No classifier serves a stochastic model, since its chains would take a lucky draw for the shape of a mode.
        """
        self._leaves_rough_modes = not self._run.is_stochastic

    def keep_rare_modes(self) -> None:
        """Those of rare discrete values, which no chain would enter."""
        self._modes = tuple(mode for mode in self._modes if mode.cell is not None)

    def follow(self, u: Array, margins: Array, calls: float) -> Steps[bool]:
        """Finds the modes of these failing points in turn. False if one lies outside of the mode that it leads to."""
        if not self.is_on:
            return True
        self._end = self._run.calls + calls
        with suppress(Interrupted):
            for point, margin in zip(u, margins - self._level):
                is_new = distances(self._modes, point[None])[0] > 0
                if is_new and (yield from self._descend(point, margin, None)) is not Arrival.NEW_MODE:
                    return False
        return True

    def move_to(self, level: float, u: Array, margins: Array, calls: float) -> Steps[bool]:
        """Locates the modes of another level, from points beyond it. Safe probes are safe at a lower level too."""
        self._level = level
        self.forget_modes()
        return self.follow(u, margins, calls)

    def lead(self, calls: float, direction: Array | None = None) -> Steps[None]:
        """Locates the mode that lies in a direction; by default, that in which the margin falls at the origin."""
        self._end = self._run.calls + calls
        with suppress(Interrupted):
            mode = yield from self._descent(None).from_origin(self._problem.dimension, direction)
            if mode is not None:
                self._modes += (mode,)

    def is_flat(self, mode: Mode) -> Steps[bool]:
        """Whether the margin is that of the plane as far to the side as failures usually are."""
        if not mode.slope:
            return False
        u = mode.sample(1, self._run.random)
        u += np.outer(mode.distance(u) - _INSIDE, mode.normal)
        margins = yield from self._margins(u)
        return bool(abs(margins[0] / mode.slope + _INSIDE) < mode.error)

    def _descend(self, u: Array, margin: float, cell: Cell | None) -> Steps[Arrival]:
        cell = cell or next((rare for rare in self._cells if rare.is_inner and rare.holds(u[None])[0]), None)
        must_be_smooth = self._leaves_rough_modes and cell is None and self._branch is self._problem.tree
        descent = replace(self._descent(cell), must_be_smooth=must_be_smooth)
        try:
            mode = yield from descent.steps(u, float(margin), self._likely_inputs())
        except NotSmooth:
            self._is_stuck = True
            raise Interrupted from None
        if mode is None:
            return Arrival.KNOWN_MODE if descent.is_smooth else Arrival.ELSEWHERE
        if len(self._modes) == _MOST_MODES:
            return Arrival.ELSEWHERE
        # A surrogate keeps it however rare it is, since it must account for every failure.
        if self._modes and not self._leaves_rough_modes and mode.probability < NEGLIGIBLE * self._probability:
            return Arrival.ELSEWHERE
        self._modes += (mode,)
        return Arrival.NEW_MODE

    def _descent(self, cell: Cell | None) -> Descent:
        others = [other for other in self._cells if other != cell]

        def ask(u: Array) -> Steps[Array]:
            return self._margins(avoiding(others, u))

        def differentiate(u: Array) -> Steps[Array]:
            batch = Batch(avoiding(others, u[None]), "moves", may_crash=True, with_gradients=True, task="design points")
            answer = yield from self._ask(batch)
            assert answer.gradients is not None
            # A union or an intersection has the gradient of the member that decides it.
            with np.errstate(invalid="ignore"):
                moved = self._combined(self._branch, answer.margins + _TINY_STEP * answer.gradients[0])
                return (moved - self._combined(self._branch, answer.margins)) / _TINY_STEP

        def ask_with_conditions(u: Array) -> Steps[tuple[Array, Array]]:
            answer = yield from self._ask(Batch(avoiding(others, u), "moves", may_crash=True, task="design points"))
            joint = self._combined(self._branch, answer.margins)
            deciding = (events.rescale(answer.margins, self._scales) == joint[:, None]).argmax(axis=1)
            return joint - self._level, deciding

        own = differentiate if self._run.settings.get("useGradient") else None
        coarse = CoarseSlopes(ask_with_conditions, self._run)
        return Descent(ask, self._run, self._modes, cell, own, self._is_foreseen, coarse=coarse)

    def _likely_inputs(self) -> Array | None:
        return None

    def _is_foreseen(self, u: Array) -> bool:
        return False

    def _margins(self, u: Array) -> Steps[Array]:
        answer = yield from self._ask(Batch(u, "moves", may_crash=True, task="design points"))
        return self._margins_of(answer)

    def _margins_of(self, answer: Answer) -> Array:
        return self._combined(self._branch, answer.margins) - self._level

    def _combined(self, node: events.Node, margins: Array) -> Array:
        return events.combine(node, events.rescale(margins, self._scales))

    @contextmanager
    def _following(self, branch: events.Node) -> Iterator[None]:
        self._branch = branch
        try:
            yield
        finally:
            self._branch = self._problem.tree

    def _ask(self, batch: Batch) -> Steps[Answer]:
        if len(batch.points) > self._calls_left or self._is_stuck:
            raise Interrupted
        answer = yield batch
        self._calls += len(answer)
        if np.isnan(answer.margins).all():
            # Is it the points, or is the solver down? At an ordinary one, an error is an error.
            yield Batch(self._run.random.standard_normal((1, self._problem.dimension)), "draws", task="crashes")
            self._calls += 1
        return answer

    @property
    def _calls_left(self) -> float:
        """One of the budget is kept, to tell a solver that is down from points beyond its range."""
        return min(self._end, self._run.horizon - 1) - self._run.calls
