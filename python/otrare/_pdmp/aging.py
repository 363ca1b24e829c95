"""What the committor must know of a component whose durations have a memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array
from .durations import LAST_HAZARD, Hazard
from .system import System

_LEVELS = (np.arange(128) + 0.5) / 128  # at which the shorter parts of an outage are summed
_TIMES = np.append(0, np.geomspace(1e-5, 3, 600))  # in horizons, at which an outage is tabulated


@dataclass(frozen=True)
class Aging:
    """As in lib/include/otrare/pdmp/committor.hpp."""

    states: list[tuple[int, int, Hazard]]  # the duration and the timer that end each, and the rest of an outage
    outage: Hazard

    @classmethod
    def of(cls, system: System, component: int, rates: Array) -> "Aging | None":
        """None if it has no memory. ``rates`` has a typical rate, or probability, for each move."""
        own = [k for k, move in enumerate(system.moves) if move.component == component]
        if not any(system.has_memory(k) for k in own):
            return None
        broken, horizon = system.components[component].broken, system.model._horizon

        def exit_of(state: int) -> int | None:
            """The likeliest move to a broken state, or from one to any other."""
            moves = [k for k in own if system.moves[k].source == state != system.moves[k].target and rates[k] > 0]
            moves = [k for k in moves if broken[state] or broken[system.moves[k].target]]
            return max(moves, key=lambda k: (system.has_memory(k), rates[k]), default=None)

        def stays(state: int) -> list[Hazard]:
            """In each state from this one to a working one; the last is endless if none is reached."""
            parts: list[Hazard] = []
            while broken[state] and len(parts) <= len(broken) and (k := exit_of(state)) is not None:
                parts, state = [*parts, _stay(system, k, rates[k])], system.moves[k].target
            return parts + [_line(1e3 * horizon, 1.0, horizon)] * broken[state]

        states = []
        for state in range(len(broken)):
            k, parts = exit_of(state), stays(state)
            has_memory = k is not None and system.has_memory(k)
            duration, timer = (
                (system.duration_ranks[k], system.moves[k].guard) if has_memory and k is not None else (-1, -1)
            )
            states.append((duration, timer, _sum(parts[has_memory:], horizon)))
        failures = [k for state in range(len(broken)) if not broken[state] and (k := exit_of(state)) is not None]
        first = system.moves[failures[0]].target if failures else int(np.argmax(broken))
        return cls(states, _sum(stays(first), horizon))

    def kernel(self) -> tuple[Any, ...]:
        ages, survivals = self.outage.ages, np.exp(-self.outage.values)
        beyond = np.append(np.cumsum((np.diff(ages) * (survivals[1:] + survivals[:-1]))[::-1])[::-1], 0) + 1e-300
        residual = Hazard.through(ages, -np.log(beyond / beyond[0]), ages[-1])
        states = [(duration, timer, rest.kernel(), rest.mean) for duration, timer, rest in self.states]
        return states, self.outage.kernel(), residual.kernel()


def _line(age: float, value: float, horizon: float) -> Hazard:
    return Hazard.through(np.array([0, age]), np.array([0, value]), horizon)


def _stay(system: System, k: int, rate: float) -> Hazard:
    """The law of the wait for a move; for a test, from a time at random."""
    move, horizon = system.moves[k], system.model._horizon
    if move.law is not None:
        return system.durations[system.duration_ranks[k]]
    if move.guard < 0:
        return _line(min(LAST_HAZARD / rate, 1e3 * horizon), min(LAST_HAZARD, 1e3 * horizon * rate), horizon)
    guard = system.guards[move.guard]
    law = ot.Uniform(0, guard.period / rate) if guard.trigger == "periodic" else ot.Dirac(guard.first)
    return Hazard.of(ot.Distribution(law), horizon)


def _sum(parts: list[Hazard], horizon: float) -> Hazard:
    """Exact in the tail of the longest; the others are averaged over."""

    def quantile(part: Hazard, tails: Any) -> Array:
        return np.interp(-np.log(tails), part.values, part.ages)

    longest, *others = sorted(parts or [_line(0, LAST_HAZARD, horizon)], key=lambda part: -quantile(part, 1e-4))
    random = np.random.default_rng(0)
    delays = sum((quantile(part, random.permutation(_LEVELS)) for part in others), np.zeros(1))
    survivals = np.exp(-longest(horizon * _TIMES[:, None] - delays)).mean(axis=1)
    return Hazard.through(horizon * _TIMES, -np.log(survivals + 1e-300), horizon)
