"""A model made ready to run: its names resolved, and its modes described."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from .. import _core
from .._problem import Array, Condition
from .._results import assemble, stored
from .compiler import compile_program
from .formula import Formula, varies
from .model import PDMPEvent, PDMPModel, Value


@stored("PDMP system")
@dataclass(eq=False, repr=False)
class System:
    """Modes are arrays of shape (count, components), holding the rank of each component's state."""

    model: PDMPModel
    condition: Condition
    text: str

    @classmethod
    def of(cls, event: PDMPEvent) -> "System":
        if not isinstance(event, PDMPEvent):
            raise TypeError(f"pdmpEvent must be a PDMPEvent, got {event!r:.200}")
        # A stored class is copied down to its functions, so later changes to the model do not reach the system.
        return cls(copy.copy(assemble(PDMPModel, vars(event.getModel()))), event._condition, repr(event))

    def __post_init__(self) -> None:
        model = self.model
        self.components, self.moves, self.guards, self.tree = (
            model._components,
            model._moves,
            model._guards,
            model._tree,
        )
        if model._flow is None:
            raise ValueError("the model has no flow: call setFlow")
        self.names = [component.name for component in self.components]
        self.start = np.array([0.0, *model._start])
        self.initial_mode = np.zeros(len(self.components), np.uint8)
        width = max((len(component.states) for component in self.components), default=1)
        padded = [(*component.broken, *[False] * (width - len(component.broken))) for component in self.components]
        self.is_broken = np.array(padded, bool).reshape(-1, width)
        self.move_table = np.array([(m.component, m.source, m.target) for m in self.moves], dtype=int).reshape(-1, 3)
        states = ((c.name, state, i, k) for i, c in enumerate(self.components) for k, state in enumerate(c.states))
        self._states = {f"{name}_{state}": (i, k) for name, state, i, k in states}
        self._gates = list(self.tree._gates) if self.tree else []
        self._check_names()
        functions = [model._flow, *(move.value for move in self.moves), *(guard.function for guard in self.guards)]
        used = {name for f in functions if isinstance(f, ot.Function) for name in f.getInputDescription()}
        self.columns = [name for name in self._discrete_names if name in used]
        self._formulas: dict[int, Formula] = {}
        self.flow = self._compile(model._flow, "the flow")
        self.values = [self._compile(move.value, f"the {self.describe_move(k)}") for k, move in enumerate(self.moves)]
        self.conditions = [self._compile(guard.function, self.describe_guard(k)) for k, guard in enumerate(self.guards)]
        for k, move in enumerate(self.moves):
            if move.guard >= 0 and varies(self.values[k]):
                raise ValueError(f"the {self.describe_move(k)} must not depend on the positions or the time")

    @cached_property
    def programs(self) -> tuple[Any, Any] | None:
        """The programs for the dynamics and for the guards, if all that varies can be compiled."""
        flow = [self.flow] if varies(self.flow) else [None] * len(self.model._positions)
        dynamics, guards = (
            compile_program(sources, self.columns, ["t", *self.model._positions])
            for sources in ([*flow, *filter(varies, self.values)], [g if varies(g) else None for g in self.conditions])
        )
        return (dynamics, guards) if dynamics and guards else None

    def kernel(self, mode: Array | None = None) -> Any:
        model, condition = self.model, self.condition
        return _core.System(
            model._start,
            (self.initial_mode if mode is None else mode).tolist(),
            model._horizon,
            model._tolerance,
            [(m.component, m.source, m.target, m.guard, varies(value)) for m, value in zip(self.moves, self.values)],
            [(g.component, g.source, varies(value)) for g, value in zip(self.guards, self.conditions)],
            varies(self.flow),
            any("t" in formula.names for formula in self._formulas.values()),
            condition.output,
            condition.sign,
            condition.threshold,
            condition.strict,
        )

    def broken(self, modes: Array) -> Array:
        return self.is_broken[np.arange(len(self.components)), modes]

    def open_moves(self, modes: Array) -> Array:
        return modes[:, self.move_table[:, 0]] == self.move_table[:, 1]

    def open_guards(self, modes: Array) -> Array:
        is_open = np.ones((len(self.guards), len(modes)), bool)
        for row, guard in zip(is_open, self.guards):
            row &= guard.component < 0 or modes[:, guard.component] == guard.source
        return is_open.T

    def variables(
        self, modes: Array, changes: Mapping[str, float] | None = None, columns: list[str] | None = None
    ) -> Array:
        """The discrete inputs that the functions use, one row a mode."""
        columns = self.columns if columns is None else columns
        known: dict[str, Any] = dict(zip(self.names, self.broken(modes).T))
        if self.tree is not None:
            order = self.tree._ordered(name for name in columns if name in self.tree._gates)
            known.update(self.tree._evaluate(known, order, len(modes)))
        known.update({**self.model._parameters, **(changes or {})})
        table = np.empty((len(modes), len(columns)))
        for k, name in enumerate(columns):
            state = self._states.get(name)
            table[:, k] = known[name] if state is None else modes[:, state[0]] == state[1]
        return table

    def at_start(self, sources: list[Any], variables: Array, is_open: Array) -> Array:
        """One column a source, evaluated where it is open."""
        table = np.tile([0.0 if isinstance(source, Formula) else source for source in sources], (len(variables), 1))
        for k, source in enumerate(sources):
            if isinstance(source, Formula) and is_open[:, k].any():
                table[is_open[:, k], k] = source.at_start(variables[is_open[:, k]], self.start)[:, 0]
        return table

    def mode_formula(self, function: ot.Function, owner: str) -> tuple[Formula, list[str]]:
        """A further function of the mode alone, and the columns of variables that it needs."""
        columns = [name for name in self._discrete_names if name in list(function.getInputDescription())]
        return Formula(function, owner, columns or self._discrete_names, []), columns

    def described(self) -> tuple[tuple[str, str], ...]:
        """The model in words, for a report."""
        model = self.model
        rows: list[tuple[str, Any]] = [(f"{name} at t = 0", x) for name, x in zip(model._positions, model._start)]
        rows += [("flow", model._flow), *model._parameters.items()]
        rows += [(self.describe_move(k), move.value) for k, move in enumerate(self.moves)]
        rows += [(f"condition of {self.describe_guard(k)}", guard.function) for k, guard in enumerate(self.guards)]
        gates = self.tree._gates.items() if self.tree else ()
        rows += [(f"gate {name}", f"at least {gate.count} of {', '.join(gate.children)}") for name, gate in gates]
        return tuple((name, str(value)[:300]) for name, value in rows)

    def describe_move(self, index: int) -> str:
        move, component = self.moves[index], self.components[self.moves[index].component]
        kind = "rate" if move.guard < 0 else "probability"
        source, target = component.states[move.source], component.states[move.target]
        return f"{kind} of component {component.name} from {source} to {target}"

    def describe_guard(self, index: int) -> str:
        if (guard := self.guards[index]).component < 0:
            return "an absorbing condition"
        component = self.components[guard.component]
        return f"the forced transition of component {component.name} from {component.states[guard.source]}"

    def describe_mode(self, mode: Any) -> str:
        changed = [f"{c.name} is {c.states[state]}" for c, state in zip(self.components, mode) if state]
        return f"while {', '.join(changed)}" if changed else "in the initial mode"

    @property
    def _discrete_names(self) -> list[str]:
        return [*self.names, *self._states, *self._gates, *self.model._parameters]

    def _check_names(self) -> None:
        seen: set[str] = set()
        for name in ["t", *self.model._positions, *self._discrete_names]:
            if name in seen:
                raise ValueError(f"the name {name!r} stands for two things in the model")
            seen.add(name)
        for name in self.tree.getBasicEventNames() if self.tree else ():
            if name not in self.names:
                raise ValueError(f"the fault tree has the event {name!r}, which is neither a gate nor a component")

    def _compile(self, value: Value | list[float], owner: str) -> Any:
        """Moves that share a function share its formula, and so its calls."""
        if not isinstance(value, ot.Function):
            return value
        key, continuous = value.getEvaluation().getId(), ["t", *self.model._positions]
        if key not in self._formulas:
            if not set(value.getInputDescription()) <= {*self.columns, *continuous}:
                Formula(value, owner, self._discrete_names, continuous)  # raises, with all names to guess from
            self._formulas[key] = Formula(value, owner, self.columns, continuous)
        return self._formulas[key]
