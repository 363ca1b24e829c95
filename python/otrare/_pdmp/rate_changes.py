"""Reverse importance sampling: what other values of the rate parameters do to the likelihood of a trajectory."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.checks import Array
from .formula import Formula, varies
from .plant import Plant


def rate_parameters(plant: Plant) -> dict[str, float]:
    """The parameters that act on rates and probabilities alone, then the constant rates that are not zero."""
    shaping = {
        name for source in (plant.flow, *plant.conditions) if isinstance(source, Formula) for name in source.names
    }
    named = {
        name: value for name, value in plant.model._parameters.items() if name in plant.columns and name not in shaping
    }
    return {**named, **{m.name: m.value for m in plant.moves if m.name and isinstance(m.value, float) and m.value > 0}}


def checked_changes(plant: Plant, argument: str, changes: Any) -> dict[str, float]:
    if not isinstance(changes, Mapping):
        raise TypeError(f"{argument} must be a dict of parameter names and values, got {changes!r:.200}")
    known = rate_parameters(plant)
    for name in changes:
        if name not in known:
            raise ValueError(
                f"{argument} names {name!r}, which is not a parameter of the rates alone; one that moves the flow or a "
                f"condition needs a run of its own. These are: {list(known)!r:.500}"
            )
    return {name: checks.finite(name, value) for name, value in changes.items()}


class RateChanges:
    """The logarithms of the factors by which new parameters multiply each move's rate, in given modes."""

    def __init__(self, plant: Plant, modes: Array) -> None:
        self._plant, self._modes, self._is_open = plant, modes, plant.open_moves(modes)
        self._variables = plant.variables(modes)
        # A varying rate is stored only as its integral, so it must be scaled alike all along: these points check that.
        shift = np.abs(plant.start) / 7 + 0.3
        shift[0], shift[1 + plant.condition.output] = (
            plant.model._horizon / 3,
            (plant.condition.threshold - plant.start[1 + plant.condition.output]) / 2,
        )
        self._points = [plant.start, plant.start + shift, plant.start + 1.9 * shift]
        self._nominal: dict[int, Array] = {}

    def log_factors(self, changes: Mapping[str, float]) -> Array:
        """Shape (modes, moves)."""
        plant, logs, variables = self._plant, np.zeros(self._is_open.shape), self._variables.copy()
        for name in changes.keys() & set(plant.columns):
            variables[:, plant.columns.index(name)] = changes[name]
        for k, (move, source) in enumerate(zip(plant.moves, plant.values)):
            if move.name in changes:
                logs[:, k] = np.log(max(checks.non_negative(move.name, changes[move.name]) / source, 1e-100))
            elif isinstance(source, Formula) and changes.keys() & set(source.names) and self._is_open[:, k].any():
                logs[self._is_open[:, k], k] = self._log_factor(k, variables, changes)
        return logs

    def _log_factor(self, k: int, variables: Array, changes: Mapping[str, float]) -> Array:
        source, rows = self._plant.values[k], np.flatnonzero(self._is_open[:, k])

        def rates(table: Array) -> Array:
            points = self._points if varies(source) else self._points[:1]
            return np.array([np.array(source(table, rows, np.tile(point, (len(rows), 1))))[:, 0] for point in points])

        if k not in self._nominal:
            self._nominal[k] = rates(self._variables)
        old, new, subject = (
            self._nominal[k],
            rates(variables),
            f"with {dict(changes)}, the {self._plant.describe_move(k)}",
        )
        is_valid = np.isfinite(old) & (old >= 0)
        if (is_valid & ~(new >= 0)).any() or (is_valid & (old == 0) & (new > 0)).any():
            raise ValueError(f"{subject} is negative, NaN, or positive where the run had it zero")
        ratios = np.ma.masked_array(new / np.where(old > 0, old, 1), ~is_valid | (old == 0))
        if (ratios.max(axis=0) > (1 + 1e-7) * ratios.min(axis=0)).any():
            raise ValueError(
                f"{subject} changes its shape along the flow, not only its scale: that needs a run of its own"
            )
        return np.log(np.maximum(ratios.mean(axis=0).filled(1.0), 1e-100))
