"""Drives the C++ simulator, and answers its questions with the user's functions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _core
from .._problem import Array
from .batch import Batch
from .formula import Formula, varies
from .system import System


@dataclass(frozen=True)
class Guide:
    """The features of an importance law: some of the mode, then two for each committor."""

    width: int = 0
    of_modes: Callable[[Array], Array] | None = None  # gives shape (modes, moves, width)
    clock: tuple[Any, ...] = ()
    committors: list[tuple[Any, ...]] = field(default_factory=list)


@dataclass(frozen=True)
class Outcome:
    size: int
    failures: int
    batch: Batch
    parameters: Array  # of the importance law
    traces: list[Array]  # rows of time, node and positions

    def to_arrays(self) -> dict[str, Any]:
        return {**vars(self.batch), "counts": np.array([self.size, self.failures]), "parameters": self.parameters}

    @classmethod
    def of_arrays(cls, arrays: dict[str, Array]) -> "Outcome":
        batch = Batch(**{name: values for name, values in arrays.items() if name not in ("counts", "parameters")})
        return cls(int(arrays["counts"][0]), int(arrays["counts"][1]), batch, arrays["parameters"], [])


def simulate(
    system: System,
    guide: Guide,
    parameters: Any,
    size: int,
    seed: int,
    keep: str,
    poll: Callable[[], None] | None = None,
    mode: Array | None = None,
) -> Outcome:
    """``keep`` is "nothing", "failures", "all" or "traces". A ``mode`` to start from is frozen."""
    clock = _core.Clock(*guide.clock)
    committors = [
        _core.Committor([(*rates, aging and aging.kernel()) for *rates, aging in components], *rest, clock)
        for components, *rest in guide.committors
    ]
    kept = getattr(_core.KeepTrajectories, keep)
    simulator = _core.Simulator(system.kernel(mode), guide.width, clock, committors, parameters, size, seed, kept)
    answers = _Answers(system, guide)
    while not simulator.is_done:
        if poll is not None:
            poll()
        if len(modes := simulator.new_modes()):
            simulator.describe_modes(*answers.describe(modes))
        for of_guards in () if system.programs else (False, True):
            nodes, points = simulator.query(of_guards)
            if len(nodes):
                simulator.answer(of_guards, (answers.guards if of_guards else answers.dynamics)(nodes, points))
        if bad := simulator.advance(system.programs, answers.variables):
            raise ValueError(_explain(system, *bad))
    arrays = simulator.export()
    traces = arrays.pop("traces")
    return Outcome(size, simulator.failures, Batch(**arrays), np.array(parameters, float), traces)


class _Answers:
    def __init__(self, system: System, guide: Guide) -> None:
        self._system, self._guide = system, guide
        self._varying_moves = [k for k, source in enumerate(system.values) if varies(source)]
        self._rates = _by_formula([system.values[k] for k in self._varying_moves])
        self._guards = _by_formula(system.conditions)
        self.variables = np.empty((0, len(system.columns)))
        self._open_rates = np.empty((0, len(self._varying_moves)), bool)
        self._open_guards = np.empty((0, len(system.guards)), bool)

    def describe(self, modes: Array) -> tuple[Array, ...]:
        system, variables = self._system, self._system.variables(modes)
        open_moves, open_guards = system.open_moves(modes), system.open_guards(modes)
        self.variables = np.vstack([self.variables, variables])
        self._open_rates = np.vstack([self._open_rates, open_moves[:, self._varying_moves]])
        self._open_guards = np.vstack([self._open_guards, open_guards])
        flow, of_modes = system.flow, self._guide.of_modes
        flows = flow.at_start(variables, system.start) if isinstance(flow, Formula) else np.tile(flow, (len(modes), 1))
        features = of_modes(modes).reshape(len(modes), -1) if of_modes else np.empty((len(modes), 0))
        values = system.at_start(system.values, variables, open_moves)
        return flows, values, system.at_start(system.conditions, variables, open_guards), features

    def dynamics(self, nodes: Array, points: Array) -> Array:
        flow, positions = self._system.flow, points.shape[1] - 1
        table = np.zeros((len(nodes), positions + len(self._varying_moves)))
        if varies(flow):
            table[:, :positions] = flow(self.variables, nodes, points)
        self._fill(table[:, positions:], self._rates, self._open_rates, nodes, points)
        return table

    def guards(self, nodes: Array, points: Array) -> Array:
        table = np.zeros((len(nodes), len(self._system.guards)))
        self._fill(table, self._guards, self._open_guards, nodes, points)
        return table

    def _fill(
        self, table: Array, formulas: dict[Formula, list[int]], is_open: Array, nodes: Array, points: Array
    ) -> None:
        for formula, columns in formulas.items():
            rows = np.flatnonzero(np.take(is_open[:, columns].any(axis=1), nodes))
            if len(rows):
                values = np.zeros(len(nodes))
                values[rows] = formula(self.variables, nodes[rows], points.take(rows, axis=0))[:, 0]
                for column in columns:
                    table[:, column] = values


def _by_formula(sources: list[Any]) -> dict[Formula, list[int]]:
    columns: dict[Formula, list[int]] = {}
    for k, source in enumerate(sources):
        if varies(source):
            columns.setdefault(source, []).append(k)
    return columns


def _explain(system: System, kind: int, index: int, value: float, mode: bytes) -> str:
    """The kinds are those of BadValue, in order."""
    problems: list[Callable[[], str]] = [
        lambda: f"the {system.describe_move(index)} is {value}, but must be finite and not negative,",
        lambda: f"the probabilities of {system.describe_guard(index)} add up to {value:.10g}, not to 1,",
        lambda: f"the condition of {system.describe_guard(index)} is NaN",
        lambda: f"the flow of {system.model._positions[index]} is {value}",
        lambda: f"component {system.names[system.moves[index].component]} jumps without end at t = {value:g}",
        lambda: (
            f"a trajectory makes no headway at t = {value:g} "
            "(is the flow unbounded, or sliding along a jump of its own?)"
        ),
        lambda: f"{system.describe_guard(index)} gives {value}",
    ]
    return f"{problems[kind]()} {system.describe_mode(mode)}"
