"""Reverse importance sampling: what other values of the rate parameters do to the likelihood of a trajectory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._problem import Array, checks
from .formula import Formula, varies
from .system import System


def rate_parameters(system: System) -> dict[str, float]:
    """The parameters that act on rates and probabilities alone, then the constant rates that are not zero."""
    formulas = [source for source in (system.flow, *system.conditions) if isinstance(source, Formula)]
    of_rates = set(system.columns) - {name for formula in formulas for name in formula.names}
    named = {name: value for name, value in system.model._parameters.items() if name in of_rates}
    return {**named, **{m.name: m.value for m in system.moves if m.name and isinstance(m.value, float) and m.value > 0}}


def checked_changes(system: System, argument: str, changes: Any) -> dict[str, float]:
    if not isinstance(changes, Mapping):
        raise TypeError(f"{argument} must be a dict of parameter names and values, got {changes!r:.200}")
    known = rate_parameters(system)
    for name in changes:
        if name not in known:
            raise ValueError(
                f"{argument} names {name!r}, which is not a parameter of the rates alone; one that moves the flow or a "
                f"condition needs a run of its own. These are: {list(known)!r:.500}"
            )
    return {name: checks.finite(name, value) for name, value in changes.items()}


class RateChanges:
    """The logarithms of the factors by which new parameters multiply each move's rate, in given modes."""

    def __init__(self, system: System, modes: Array) -> None:
        self._system, self._modes, self._is_open = system, modes, system.open_moves(modes)
        self._variables = system.variables(modes)
        # A varying rate is stored only as its integral, so it must be scaled alike all along: these points check that.
        shift = np.abs(system.start) / 7 + 0.3
        watched = 1 + system.condition.output
        shift[0], shift[watched] = system.model._horizon / 3, (system.condition.threshold - system.start[watched]) / 2
        self._points = [system.start, system.start + shift, system.start + 1.9 * shift]
        self._nominal: dict[int, Array] = {}

    def log_factors(self, changes: Mapping[str, float]) -> Array:
        """Shape (modes, moves)."""
        system, logs, variables = self._system, np.zeros(self._is_open.shape), self._variables.copy()
        for name in changes.keys() & set(system.columns):
            variables[:, system.columns.index(name)] = changes[name]
        for k, (move, source) in enumerate(zip(system.moves, system.values)):
            if move.name in changes:
                logs[:, k] = np.log(max(checks.non_negative(move.name, changes[move.name]) / source, 1e-100))
            elif isinstance(source, Formula) and changes.keys() & set(source.names) and self._is_open[:, k].any():
                logs[self._is_open[:, k], k] = self._log_factor(k, variables, changes)
        return logs

    def _log_factor(self, k: int, variables: Array, changes: Mapping[str, float]) -> Array:
        source, rows = self._system.values[k], np.flatnonzero(self._is_open[:, k])

        def rates(table: Array) -> Array:
            points = self._points if varies(source) else self._points[:1]
            return np.array([np.array(source(table, rows, np.tile(point, (len(rows), 1))))[:, 0] for point in points])

        if k not in self._nominal:
            self._nominal[k] = rates(self._variables)
        old, new = self._nominal[k], rates(variables)
        subject = f"with {dict(changes)}, the {self._system.describe_move(k)}"
        is_valid = np.isfinite(old) & (old >= 0)
        if (is_valid & ~(new >= 0)).any() or (is_valid & (old == 0) & (new > 0)).any():
            raise ValueError(f"{subject} is negative, NaN, or positive where the run had it zero")
        ratios = np.ma.masked_array(new / np.where(old > 0, old, 1), ~is_valid | (old == 0))
        if (ratios.max(axis=0) > (1 + 1e-7) * ratios.min(axis=0)).any():
            raise ValueError(
                f"{subject} changes its shape along the flow, not only its scale: that needs a run of its own"
            )
        return np.log(np.maximum(ratios.mean(axis=0).filled(1.0), 1e-100))
