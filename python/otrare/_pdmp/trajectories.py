"""Single trajectories: to look at, or recorded by another simulator."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import openturns as ot

from .._base import checks, graphs
from .._base.checks import Array
from .batch import Batch
from .families import FAMILIES, LevelFamily, make_family
from .formula import Formula
from .model import PDMPEvent
from .plant import Plant
from .rate_changes import RateChanges, checked_changes
from .simulation import Guide, simulate

_ON_BOUNDARY = 1e-6  # a recorded state may miss a boundary by this much


class PDMPTrajectories:
    """Trajectories as a table, with their likelihood.

    Parameters
    ----------
    pdmpEvent : PDMPEvent
    table : 2-d sequence of float
        The columns are: a label of the trajectory; the time; the positions; and the rank of each component's state,
        from 0, in the order of their adding. A trajectory's rows are together and in time order: one at time 0, one
        just after each jump, and one at its end. Rates that vary along the flow are integrated by the trapezoidal
        rule, so give as many rows in between as that needs.
    """

    def __init__(self, pdmpEvent: PDMPEvent, table: Any) -> None:
        self._plant = plant = Plant(pdmpEvent)
        self._table = checks.table("table", table, 2 + len(plant.model._positions) + len(plant.names))
        self._batch = _recorded(plant, self._table)

    @staticmethod
    def Simulate(pdmpEvent: PDMPEvent, size: int = 1, guided: bool = False) -> "PDMPTrajectories":
        """New trajectories. If ``guided``, they come from the default importance law, and most reach the event."""
        plant, guide, parameters = Plant(pdmpEvent), Guide(), np.empty(0)
        if checks.flag("guided", guided):
            family = make_family(plant, FAMILIES[0], None, [{}])[0]
            guide, parameters = family.guide, family.parameters(family.initial(), 0)[0]
        outcome = simulate(
            plant,
            guide,
            parameters,
            checks.count("size", size),
            ot.RandomGenerator.IntegerGenerate(2**31 - 1),
            "traces",
        )
        tables = [
            np.column_stack(
                [np.full(len(trace), k), trace[:, 0], trace[:, 2:], outcome.batch.modes[trace[:, 1].astype(int)]]
            )
            for k, trace in enumerate(outcome.traces)
        ]
        trajectories = PDMPTrajectories.__new__(PDMPTrajectories)
        trajectories._plant, trajectories._table, trajectories._batch = plant, np.vstack(tables), outcome.batch
        return trajectories

    def getTable(self) -> ot.Sample:
        """The table that the constructor takes."""
        return graphs.named_sample(self._table, ["trajectory", "t", *self._plant.model._positions, *self._plant.names])

    def getFailures(self) -> ot.Indices:
        """The ranks of the trajectories that reach the event."""
        return ot.Indices(np.flatnonzero(self._batch.failed).tolist())

    def computeLogLikelihood(self, parameters: Mapping[str, float] | None = None) -> ot.Point:
        """Of each trajectory, under the model or under other values of its rate parameters."""
        changes, batch = checked_changes(self._plant, "parameters", parameters or {}), self._batch
        logs = RateChanges(self._plant, batch.modes).log_factors(changes)[batch.edge_nodes, batch.moves]
        return ot.Point(batch.log_likelihoods() + batch.log_ratios(np.ones(1), features=logs[:, None])[0])

    def computeImportanceLogLikelihood(self, alpha: Any, family: str | ot.Function = "path sets") -> ot.Point:
        """Of each trajectory, under the member ``alpha`` of a family of levels."""
        return ot.Point(self._batch.log_likelihoods() + self._importance(alpha, family)[0])

    def computeImportanceLogLikelihoodGradient(self, alpha: Any, family: str | ot.Function = "path sets") -> ot.Point:
        """The gradient in ``alpha`` of the sum of :meth:`computeImportanceLogLikelihood`."""
        return ot.Point(self._importance(alpha, family)[1])

    def draw(self, index: int = 0) -> ot.GridLayout:
        """One trajectory: each position against time, its jumps, and when each component is out of its first state."""
        plant, starts = self._plant, _starts(self._table)
        index = checks.count("index", index, 0, len(starts) - 2)
        rows, positions = self._table[starts[index] : starts[index + 1]], plant.model._positions
        times, modes, figures = rows[:, 1], rows[:, 2 + len(positions) :].astype(int), []
        jumps = np.flatnonzero((modes[1:] != modes[:-1]).any(axis=1)) + 1
        for k, name in enumerate(positions):
            figures.append(figure := graphs.graph("", "", name, ""))
            figure.add(graphs.curve(times, rows[:, 2 + k]))
            figure.add(graphs.cloud(times[jumps], rows[jumps, 2 + k], graphs.ORANGE))
            if k == plant.condition.output:
                figure.add(graphs.curve(times[[0, -1]], [plant.condition.threshold] * 2, graphs.RED, "", "dashed"))
        figures.append(figure := graphs.graph("", "t", "red: broken", ""))
        for line, c in enumerate(np.flatnonzero(modes.any(axis=0))):
            figure.add(graphs.label(times[0], line, plant.names[c], "right"))
            edges = np.concatenate([[0], np.flatnonzero(np.diff(modes[:, c])) + 1, [len(times) - 1]])
            for start, end in pairwise(edges):
                if modes[start, c]:
                    shade = graphs.RED if plant.is_broken[c, modes[start, c]] else graphs.BLUE
                    figure.add(
                        graphs.polygon(times[[start, end, end, start]], line + np.array([-0.3, -0.3, 0.3, 0.3]), shade)
                    )
        figure.add(graphs.curve(times[[0, -1]], [-0.6, -0.6], "white"))  # gives this panel the same time axis
        return graphs.grid(
            f"A trajectory that {'reaches' if self._batch.failed[index] else 'avoids'} {plant.text}", figures, columns=1
        )

    def _importance(self, alpha: Any, name: str | ot.Function) -> tuple[Array, Array]:
        coefficients, batch = checks.table("alpha", alpha, 1)[:, 0], self._batch
        family = LevelFamily(
            self._plant,
            name if isinstance(name, ot.Function) else checks.choice("family", name, FAMILIES[1:]),
            len(coefficients),
        )
        if len(coefficients) != len(family.bounds):
            raise ValueError(f"alpha must have between 1 and {len(family.bounds)} values, got {len(coefficients)}")
        parameters, jacobian = family.parameters(coefficients, 0)
        ratios, gradient = batch.log_ratios(
            parameters, np.ones(len(batch)), family._features(batch.modes)[batch.edge_nodes, batch.moves]
        )
        return ratios, gradient @ jacobian


def _starts(table: Array) -> Array:
    return np.concatenate([[0], np.flatnonzero(np.diff(table[:, 0])) + 1, [len(table)]])


def _values(plant: Plant, sources: list[Any], modes: Array, points: Array, is_open: Array) -> Array:
    table, variables = np.zeros(is_open.shape), plant.variables(modes)
    for k, source in enumerate(sources):
        if len(rows := np.flatnonzero(is_open[:, k])):
            table[rows, k] = source(variables, rows, points[rows])[:, 0] if isinstance(source, Formula) else source
    return table


def _recorded(plant: Plant, table: Array) -> Batch:
    """Each pair of rows is a segment at a rate, then a forced one if a guard explains its jump."""
    points, states, starts = (
        table[:, 1 : 2 + len(plant.model._positions)],
        table[:, 2 + len(plant.model._positions) :],
        _starts(table),
    )
    is_state = (
        (states == states.round())
        & (states >= 0)
        & (states < [len(component.states) for component in plant.components])
    )
    if not len(table) or not is_state.all():
        raise ValueError(
            f"table must hold ranks of states, but row {(~is_state).any(axis=1).argmax() if len(table) else 0} does not"
        )
    modes, ahead = states.astype(np.uint8), np.minimum(np.arange(len(table)) + 1, len(table) - 1)
    is_open, owners = plant.open_moves(modes), np.array([move.guard for move in plant.moves], dtype=int)
    before, after = (_values(plant, plant.values, modes, at, is_open) for at in (points, points[ahead]))
    conditions = _values(plant, plant.conditions, modes, points[ahead], plant.open_guards(modes))
    segments: list[tuple[int, int, Array, int, float]] = []  # row, guard, moves, edge taken, duration
    first_segments = [0]
    for first, end in pairwise(starts):
        for row in range(first, end - 1):
            changed, duration = np.flatnonzero(modes[row] != modes[row + 1]), points[row + 1, 0] - points[row, 0]
            if duration < 0 or len(changed) > 1:
                raise ValueError(f"table goes back in time, or changes several components at once, at row {row + 1}")
            matches = [
                k
                for k in np.flatnonzero(is_open[row])
                if [plant.moves[k].component] == list(changed) and plant.moves[k].target == modes[row + 1, changed[0]]
            ]
            forced = [
                k
                for k in matches
                if owners[k] >= 0
                and conditions[row, owners[k]] > (-_ON_BOUNDARY if plant.conditions[owners[k]].varies else 0)
            ]
            move = next(iter(forced + [k for k in matches if owners[k] < 0]), -1)
            if len(changed) and move < 0:
                raise ValueError(
                    f"table has a jump of {plant.names[changed[0]]} at row {row + 1} that the model rules out"
                )
            for guard in (-1, *owners[forced[:1]]):
                moves = np.flatnonzero(is_open[row] & (owners == guard))
                rank = moves.tolist().index(int(move)) if move in moves else -1
                segments.append((row, guard, moves, rank, duration * (guard < 0)))
        first_segments.append(len(segments))
    first_edges = np.cumsum([0, *(len(moves) for _, _, moves, _, _ in segments)])
    rows, guards, _, taken, durations = (
        np.array([segment[k] for segment in segments] if k != 2 else [], dtype=float if k == 4 else int)
        for k in range(5)
    )
    edge_rows, edge_moves = (
        np.repeat(rows, np.diff(first_edges)),
        np.concatenate([np.empty(0, int), *(segment[2] for segment in segments)]),
    )
    rates, end_rates = before[edge_rows, edge_moves], after[edge_rows, edge_moves]
    margins = plant.condition.sign * (points[:, 1 + plant.condition.output] - plant.condition.threshold)
    return Batch(
        first_segments=np.array(first_segments),
        contexts=np.arange(len(segments)),
        taken=taken,
        first_exposures=first_edges[:-1],
        durations=durations,
        jump_rates=np.append(end_rates, 1.0)[np.where(taken < 0, -1, first_edges[:-1] + taken)],
        exposures=(rates + end_rates) / 2 * np.repeat(durations, np.diff(first_edges)),
        first_edges=first_edges,
        guards=guards,
        nodes=rows,
        rates=rates,
        moves=edge_moves,
        features=np.empty((len(rates), 0)),
        last_nodes=starts[1:] - 1,
        failed=np.minimum.reduceat(margins, starts[:-1]) <= 1e-9 * abs(plant.condition.threshold),
        modes=modes,
    )
