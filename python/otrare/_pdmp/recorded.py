"""The trajectories of another simulator, from a table to a batch."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._problem import Array
from .batch import Batch
from .formula import Formula, varies
from .parts import Guard
from .system import System

_ON_BOUNDARY = 1e-6  # a recorded state may miss a boundary by this much, and a date by this part of the horizon


class _Segment(NamedTuple):
    row: int
    guard: int
    moves: Array
    taken: int  # among those moves
    duration: float


def starts_of(table: Array) -> Array:
    return np.concatenate([[0], np.flatnonzero(np.diff(table[:, 0])) + 1, [len(table)]])


def recorded(system: System, table: Array) -> Batch:
    """Each pair of rows is a segment at a rate, then a forced one if a guard explains its jump."""
    reader, starts = _Reader(system, table), starts_of(table)
    parts = [reader.segments(first, end) for first, end in pairwise(starts)]
    segments, points = [segment for part in parts for segment in part], reader.points
    first_edges = np.cumsum([0, *(len(segment.moves) for segment in segments)])
    rows, guards, taken = (np.array([segment[k] for segment in segments], dtype=int) for k in (0, 1, 3))
    durations = np.array([segment.duration for segment in segments], dtype=float)
    edge_rows, edge_durations = (np.repeat(each, np.diff(first_edges)) for each in (rows, durations))
    moves = np.concatenate([np.empty(0, int), *(segment.moves for segment in segments)])
    rates, end_rates = reader.before[edge_rows, moves], reader.after[edge_rows, moves]
    exposures = (rates + end_rates) / 2 * edge_durations
    for k in np.flatnonzero(np.array(system.duration_ranks) >= 0):
        edges, hazard = moves == k, system.durations[system.duration_ranks[k]]
        ages = points[edge_rows[edges], 0] - reader.since[edge_rows[edges], system.moves[k].component]
        exposures[edges] = hazard(ages + edge_durations[edges]) - hazard(ages)
        end_rates[edges] = hazard.rate(ages + edge_durations[edges])
    margins = system.condition.sign * (points[:, 1 + system.condition.output] - system.condition.threshold)
    return Batch(
        first_segments=np.cumsum([0, *map(len, parts)]),
        contexts=np.arange(len(segments)),
        taken=taken,
        first_exposures=first_edges[:-1],
        durations=durations,
        jump_rates=np.append(end_rates, 1.0)[np.where(taken < 0, -1, first_edges[:-1] + taken)],
        exposures=exposures,
        first_edges=first_edges,
        guards=guards,
        nodes=rows,
        rates=rates,
        moves=moves,
        features=np.empty((len(rates), 0)),
        last_nodes=starts[1:] - 1,
        failed=np.minimum.reduceat(margins, starts[:-1]) <= 1e-9 * abs(system.condition.threshold),
        modes=reader.modes,
    )


class _Reader:
    def __init__(self, system: System, table: Array) -> None:
        _, points, states = np.split(table, [1, 2 + len(system.model._positions)], axis=1)
        counts = [len(component.states) for component in system.components]
        is_state = (states == states.round()) & (states >= 0) & (states < counts)
        if not len(table) or not is_state.all():
            row = (~is_state).any(axis=1).argmax() if len(table) else 0
            raise ValueError(f"table must hold ranks of states, but row {row} does not")
        self._system, self.points, self.modes = system, points, states.astype(np.uint8)
        self.since = np.zeros(states.shape)  # when each component entered its state
        self._is_open, self._owners = system.open_moves(self.modes), np.array([m.guard for m in system.moves], int)
        for k in (k for k, move in enumerate(system.moves) if move.members):
            self._is_open[:, k] &= (system.after(self.modes, k) != self.modes).any(axis=1)
        # A jump may reset the positions, so a row at the same time as the next one stands for the end too.
        ahead = points[np.minimum(np.arange(len(table)) + 1, len(table) - 1)]
        ends = np.where(ahead[:, :1] == points[:, :1], points, ahead)
        self.before, self.after = (self._values(system.values, at, self._is_open) for at in (points, ends))
        self._conditions = self._values(system.conditions, ends, system.open_guards(self.modes))
        self._slack = _ON_BOUNDARY * system.model._horizon

    def segments(self, first: int, end: int) -> list[_Segment]:
        segments, times = [], self.points[:, 0]
        for row in range(first, end - 1):
            if (duration := times[row + 1] - times[row]) < 0:
                raise ValueError(f"table goes back in time, or changes several components at once, at row {row + 1}")
            segments += self._missed_tests(row)
            move, is_changed = self._move_at(row), self.modes[row] != self.modes[row + 1]
            for guard in dict.fromkeys([-1, int(self._owners[move]) if move >= 0 else -1]):
                segments.append(self._segment(row, guard, move, duration * (guard < 0)))
            self.since[row + 1] = np.where(is_changed, times[row + 1], self.since[row])
        return segments

    def _segment(self, row: int, guard: int, move: int, duration: float) -> _Segment:
        moves = np.flatnonzero(self._is_open[row] & (self._owners == guard))
        return _Segment(row, guard, moves, moves.tolist().index(move) if move in moves else -1, duration)

    def _missed_tests(self, row: int) -> list[_Segment]:
        """Those that were due before the next row, and changed nothing."""
        system, segments = self._system, []
        for k in np.flatnonzero(self._is_open[row] & (self._owners >= 0)).tolist():
            move = system.moves[k]
            while (
                move.source == move.target
                and (due := self._due(system.guards[move.guard], row)) < self.points[row + 1, 0] - self._slack
            ):
                self.since[row, move.component] = due
                segments.append(self._segment(row, move.guard, k, 0.0))
        return segments

    def _move_at(self, row: int) -> int:
        """-1 if the next row has the same mode. A forced move goes before one at a rate."""
        system, (mode, following) = self._system, self.modes[row : row + 2]
        if not len(changed := np.flatnonzero(mode != following)):
            return -1
        matches = [
            k for k in np.flatnonzero(self._is_open[row]).tolist() if (system.after(mode[None], k) == following).all()
        ]
        forced = [k for k in matches if self._owners[k] >= 0 and self._fires(self._owners[k], row)]
        if found := forced + [k for k in matches if self._owners[k] < 0]:
            return found[0]
        if len(changed) > 1:
            raise ValueError(f"table goes back in time, or changes several components at once, at row {row + 1}")
        raise ValueError(f"table has a jump of {system.names[changed[0]]} at row {row + 1} that the model rules out")

    def _fires(self, g: int, row: int) -> bool:
        if (guard := self._system.guards[g]).is_timer:
            return abs(self.points[row + 1, 0] - self._due(guard, row)) <= self._slack
        return self._conditions[row, g] > -_ON_BOUNDARY * varies(self._system.conditions[g])

    def _due(self, guard: Guard, row: int) -> float:
        since = self.since[row, guard.component]
        if guard.trigger == "delay":
            return since + guard.first
        return guard.first + guard.period * max(0.0, np.floor((since - guard.first) / guard.period + 1e-9) + 1)

    def _values(self, sources: list[Any], points: Array, is_open: Array) -> Array:
        table, variables = np.zeros(is_open.shape), self._system.variables(self.modes)
        for k, source in enumerate(sources):
            if len(rows := np.flatnonzero(is_open[:, k])):
                table[rows, k] = source(variables, rows, points[rows])[:, 0] if isinstance(source, Formula) else source
        return table
