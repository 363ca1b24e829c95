"""What a dynamic system is made of, and the few kinds of move and guard that all its features come down to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import openturns as ot

from .._problem import compat
from .._results import stored

Value: TypeAlias = float | ot.Function
WAITING = "waiting"


@stored("component")
@dataclass(frozen=True)
class Component:
    name: str
    states: tuple[str, ...]  # the first is the initial one
    broken: tuple[bool, ...]


@stored("move")
@dataclass(frozen=True)
class Move:
    component: int
    source: int
    target: int
    value: Value  # a rate, a factor on the hazard of its law, or the probability of an outcome of the guard
    guard: int
    name: str  # under which a constant rate or factor is a parameter
    law: ot.Distribution | None = None  # of the time spent in the source state
    resets: tuple[tuple[int, Any], ...] = ()  # positions, and their values; once expanded, the guards that give those
    members: tuple[int, ...] = ()  # the components that a common cause breaks


@stored("guard")
@dataclass(frozen=True)
class Guard:
    component: int  # -1 if it ends the trajectory
    source: int
    function: Value
    trigger: str = "condition"  # or "delay", "periodic" or "value", as in lib/include/otrare/pdmp/system.hpp
    first: float = 0.0
    period: float = 0.0

    @property
    def is_timer(self) -> bool:
        return self.trigger in ("delay", "periodic")


def expanded(
    components: Sequence[Component], moves: Sequence[Move], guards: Sequence[Guard], crews: Sequence[tuple[Any, int]]
) -> tuple[list[Component], list[Move], list[Guard]]:
    """With crews as waiting states, fixed delays as timers, and the values of resets as guards."""
    components, moves, guards = list(components), list(moves), list(guards)
    for members, size in crews:
        _add_crew(components, moves, guards, members, size)
    for k, move in enumerate(moves):
        if move.law is not None and compat.class_name(move.law) == "Dirac":
            guards.append(Guard(move.component, move.source, 0.0, "delay", move.law.getRealization()[0]))
            move = replace(move, guard=len(guards) - 1, law=None, name="")
        ranks = [(position, len(guards) + rank) for rank, (position, _) in enumerate(move.resets)]
        guards += [Guard(move.component, move.source, value, "value") for _, value in move.resets]
        moves[k] = replace(move, resets=tuple(ranks))
    return components, moves, guards


def _add_crew(components: list[Component], moves: list[Move], guards: list[Guard], members: Any, size: int) -> None:
    """Whatever led to a repair now leads to a waiting state, which is left as soon as a repairer is free."""
    repairs = {}
    for c in members:
        broken = components[c].broken
        states = {m.source for m in moves if m.component == c and m.guard < 0 and broken[m.source] > broken[m.target]}
        if len(states) != 1 or WAITING in components[c].states:
            raise ValueError(
                f"a repair crew needs {components[c].name} to be repaired from one broken state, by no other crew, and "
                f"to have no state {WAITING!r}; its states are {components[c].states}"
            )
        repairs[c] = states.pop()
    names = [f"{components[c].name}_{components[c].states[state]}" for c, state in repairs.items()]
    free = weighted_sum(names, -1.0, size)
    for c, repair in repairs.items():
        old, waiting = components[c], len(components[c].states)
        components[c] = Component(old.name, (*old.states, WAITING), (*old.broken, True))
        moves[:] = [replace(m, target=waiting) if (m.component, m.target) == (c, repair) else m for m in moves]
        moves.append(Move(c, waiting, repair, 1.0, len(guards), ""))
        guards.append(Guard(c, waiting, free))


def weighted_sum(names: Sequence[str], weight: float, constant: float) -> ot.Function:
    """Not a formula, in which few names are allowed."""
    function = ot.LinearFunction([0.0] * len(names), [constant], ot.Matrix([[weight] * len(names)]))
    function.setInputDescription(list(names))
    return ot.Function(function)
