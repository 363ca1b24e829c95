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
from .durations import Hazard
from .formula import Formula, varies
from .model import PDMPEvent, PDMPModel
from .parts import Value, expanded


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
        self.components, self.moves, self.guards = expanded(
            model._components, model._moves, model._guards, model._crews
        )
        self.tree = model._tree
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

    @property
    def uncompiled(self) -> list[str]:
        """The functions that keep all the others from running inside the simulator."""
        continuous = ["t", *self.model._positions]
        slow = [each for each in self._formulas.values() if each.varies and not self.programs]
        return [each.owner for each in slow if not compile_program([each], self.columns, continuous)]

    @cached_property
    def durations(self) -> list[Hazard]:
        return [Hazard.of(move.law, self.model._horizon) for move in self.moves if move.law is not None]

    @cached_property
    def duration_ranks(self) -> list[int]:
        """For each move; -1 if it has no law."""
        has_law = np.array([move.law is not None for move in self.moves], bool)
        return np.where(has_law, has_law.cumsum() - 1, -1).tolist()

    def has_memory(self, k: int) -> bool:
        return self.moves[k].law is not None or (self.moves[k].guard >= 0 and self.guards[self.moves[k].guard].is_timer)

    @cached_property
    def companions(self) -> list[list[tuple[int, int, int]]]:
        """For each move, what a common cause does: it takes each working state where its own failure would."""

        def changes(c: int) -> list[tuple[int, int, int]]:
            broken = self.components[c].broken
            failures = [m for m in self.moves if m.component == c and broken[m.target] > broken[m.source]]
            targets, usual = (
                {m.source: m.target for m in reversed(failures)},
                failures[0].target if failures else broken.index(True),
            )
            return [(c, state, targets.get(state, usual)) for state in range(len(broken)) if not broken[state]]

        return [[change for c in move.members for change in changes(c)] for move in self.moves]

    @cached_property
    def effects(self) -> Array:
        """For each move: 1 if it breaks, -1 if it mends, else 0."""
        components, sources, targets = self.move_table.T
        own = self.is_broken[components, targets].astype(int) - self.is_broken[components, sources]
        return own + [bool(move.members) for move in self.moves]

    def after(self, modes: Array, k: int) -> Array:
        """The modes that a move leads to."""
        following = modes.copy()
        following[:, self.moves[k].component] = self.moves[k].target
        for component, source, target in self.companions[k]:
            following[modes[:, component] == source, component] = target
        return following

    def kernel(self, frozen_mode: Array | None = None) -> Any:
        """From a frozen mode, no timer fires, and an importance law can hold back every other move."""
        model, condition, is_frozen = self.model, self.condition, frozen_mode is not None
        moves = [
            (
                m.component,
                m.source,
                m.target,
                m.guard,
                varies(value),
                rank,
                not (m.name or is_frozen or rank < 0),
                others,
                m.resets,
            )
            for m, value, rank, others in zip(self.moves, self.values, self.duration_ranks, self.companions)
        ]
        guards = [
            (
                g.component,
                g.source,
                varies(value),
                getattr(_core.GuardKind, g.trigger),
                np.inf if is_frozen else g.first,
                g.period,
            )
            for g, value in zip(self.guards, self.conditions)
        ]
        return _core.System(
            model._start,
            (self.initial_mode if frozen_mode is None else frozen_mode).tolist(),
            model._horizon,
            model._tolerance,
            moves,
            guards,
            varies(self.flow),
            any("t" in formula.names for formula in self._formulas.values()),
            condition.output,
            condition.sign,
            condition.threshold,
            condition.strict,
            [hazard.kernel() for hazard in self.durations],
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

    def described(self, length: int | None = 300) -> tuple[tuple[str, str], ...]:
        """The model in words, for a report."""
        model = self.model
        rows: list[tuple[str, Any]] = [(f"{name} at t = 0", x) for name, x in zip(model._positions, model._start)]
        rows += [("flow", model._flow), *model._parameters.items()]
        for k, move in enumerate(self.moves):
            struck = f", which breaks {', '.join(self.names[c] for c in move.members)}" * bool(move.members)
            rows.append((self.describe_move(k) + struck, move.value if move.law is None else move.law))
            rows += [(f"{model._positions[j]} after that", self.guards[g].function) for j, g in move.resets]
        for k, guard in enumerate(self.guards):
            dates = (
                f"after {guard.first!r}"
                if guard.trigger == "delay"
                else f"at {guard.first!r}, then every {guard.period!r}"
            )
            if guard.trigger != "value":
                rows.append((f"condition of {self.describe_guard(k)}", dates if guard.is_timer else guard.function))
        gates = self.tree._gates.items() if self.tree else ()
        rows += [(f"gate {name}", f"at least {gate.count} of {', '.join(gate.children)}") for name, gate in gates]
        return tuple((name, str(value)[:length]) for name, value in rows)

    def describe_move(self, index: int) -> str:
        move, component = self.moves[index], self.components[self.moves[index].component]
        if move.members:
            return f"rate of the common cause {component.name}"
        kind = "probability" if move.guard >= 0 else "rate" if move.law is None else "duration"
        source, target = component.states[move.source], component.states[move.target]
        return f"{kind} of component {component.name} from {source} to {target}"

    def describe_guard(self, index: int) -> str:
        if (guard := self.guards[index]).component < 0:
            return "an absorbing condition"
        component = self.components[guard.component]
        kind = "a reset at a transition" if guard.trigger == "value" else "the forced transition"
        return f"{kind} of component {component.name} from {component.states[guard.source]}"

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
