"""A user's function of named inputs, evaluated on batches."""

import difflib
from typing import Any

import numpy as np
import openturns as ot

from .._evaluation import Model
from .._problem import Array, compat

_MOST_REMEMBERED = 100_000


class Formula:
    """A user's function, with the columns that its inputs are picked from."""

    def __init__(self, function: ot.Function, owner: str, discrete: list[str], continuous: list[str]) -> None:
        self.names, known = list(function.getInputDescription()), discrete + continuous
        for name in self.names:
            if name not in known:
                guesses = difflib.get_close_matches(name, known)
                hint = f"did you mean {guesses[0]!r}?" if guesses else f"the names are {known!r:.400}"
                raise ValueError(f"{owner} has the input {name!r}, which names nothing in the model; {hint}")
        self.owner, self.text = owner, compat.formulas(function)
        self._model = Model(function)
        self._is_discrete = np.isin(self.names, discrete)
        self._discrete = [discrete.index(name) for name in self.names if name in discrete]
        self._continuous = [continuous.index(name) for name in self.names if name in continuous]
        self.varies = bool(self._continuous)
        self._remembered: dict[bytes, Array] = {}

    def __call__(self, variables: Array, nodes: Array, points: Array) -> Array:
        """At the discrete variables of some nodes, and at points of time and positions."""
        x = np.empty((len(nodes), len(self.names)))
        x[:, self._is_discrete] = variables[:, self._discrete][nodes]
        x[:, ~self._is_discrete] = points[:, self._continuous]
        return self._model(x)

    def at_start(self, variables: Array, start: Array) -> Array:
        """For each row of variables. The function sees each combination of its inputs once."""
        if len(self._remembered) > _MOST_REMEMBERED:
            self._remembered = {}
        remembered, keys = self._remembered, [row.tobytes() for row in variables[:, self._discrete]]
        new = {key: row for row, key in enumerate(keys) if key not in remembered}
        if new:
            values = self(variables, np.array(list(new.values())), np.tile(start, (len(new), 1)))
            remembered.update(zip(new, np.array(values)))
        return np.array([remembered[key] for key in keys])


def varies(source: Any) -> bool:
    return isinstance(source, Formula) and source.varies
