"""The one surrogate: for each output the least of some parts, and the outputs joined as in the event."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._problem import Array, events
from .._sampling import Mode, modes_of
from .parts import FAR, ModePart, Part, Piece

_DESCENT_STEPS = 8  # towards a design point, which need only be rough


@dataclass(frozen=True)
class Prediction:
    """A *safety* is a distance over its standard deviation: the chance of failure is Phi(-safety)."""

    distance: Array
    deviation: Array  # of the part that decides the safety
    safety: Array  # of the mean output, which learning can sharpen
    run_safety: Array  # of one run, with its noise


@dataclass(frozen=True)
class Surrogate:
    """It takes the random coordinates of a point. Any further ones, such as a level, are ``fixed``."""

    dimension: int
    outputs: tuple[tuple[Part, ...], ...] = ((),)
    tree: events.Node = 0
    fixed: tuple[float, ...] = ()

    @classmethod
    def of_modes(cls, dimension: int, modes: tuple[Mode, ...], pieces: tuple[Piece, ...] = ()) -> "Surrogate":
        """Of one output."""
        return cls(dimension, ((*pieces, *map(ModePart, modes)),))

    @property
    def parts(self) -> list[Part]:
        return [part for output in self.outputs for part in output]

    @property
    def pieces(self) -> list[Piece]:
        return [part for part in self.parts if isinstance(part, Piece)]

    @property
    def modes(self) -> list[Mode]:
        return [part.mode for part in self.parts if isinstance(part, ModePart)]

    @property
    def is_blind(self) -> bool:
        return not self.parts

    def is_like(self, other: "Surrogate") -> bool:
        """Whether they have the very same processes and modes."""
        own = [*self.pieces, *self.modes]
        others = [*other.pieces, *other.modes]
        return len(own) == len(others) and all(one is another for one, another in zip(own, others))

    def at(self, *fixed: float) -> "Surrogate":
        """With no argument, it takes whole points."""
        return replace(self, fixed=fixed)

    def without_modes(self) -> "Surrogate":
        outputs = tuple(tuple(part for part in output if isinstance(part, Piece)) for output in self.outputs)
        return replace(self, outputs=outputs)

    def whole_points(self, u: Array) -> Array:
        return np.hstack([u, np.tile(self.fixed, (len(u), 1))]) if self.fixed else u

    def distance(self, u: Array) -> Array:
        z = self.whole_points(u)
        return self._joined([part.distance(z) for part in self.parts], len(u))

    def predict(self, u: Array) -> Prediction:
        if self.is_blind:
            return Prediction(np.full(len(u), FAR), np.ones(len(u)), np.full(len(u), FAR), np.full(len(u), FAR))
        distances, deviations, run_deviations = self._table(u)
        safety, ranks = self._deciding(distances / deviations)
        distance = self._joined(distances, len(u))
        run_safety = self._joined(distances / run_deviations, len(u))
        return Prediction(distance, deviations[ranks, np.arange(len(u))], safety, run_safety)

    def deciding_parts(self, u: Array) -> Array:
        """For each point, the rank of the part whose doubt matters there."""
        distances, deviations, _ = self._table(u)
        return self._deciding(distances / deviations)[1]

    def errors(self, u: Array, margins: Array) -> tuple[Array, Array]:
        """How much nearer to failing some runs are than predicted, and the standard deviation of that.

        ``margins`` has a column for each output. Each is read on the scale of the part that is the least there.
        """
        z = self.whole_points(u)
        rows = np.arange(len(u))
        observed = []
        for output, column in zip(self.outputs, margins.T):
            least = np.argmin([part.distance(z) for part in output], axis=0)
            observed.append(np.array([part.observed(z, column) for part in output])[least, rows])
        distances, _, run_deviations = self._table(u)
        predicted, ranks = self._deciding(distances)
        return predicted - events.combine(self.tree, np.column_stack(observed)), run_deviations[ranks, rows]

    def design_points(self, starts: Array, steps: int = _DESCENT_STEPS) -> list[Mode]:
        """Those of the located modes, and those to which each process leads from some points."""
        found = self.modes
        for piece in self.pieces:
            found += modes_of(replace(self, outputs=((piece,),), tree=0).distance, starts, steps)
        return found

    def frozen(self) -> list[dict[str, Any]]:
        """Its distance, as a ledger's score. It must be of one output, with nothing fixed."""
        (output,) = self.outputs
        return [part.frozen() for part in output]

    def _table(self, u: Array) -> Array:
        """Of shape (3, parts, points)."""
        z = self.whole_points(u)
        return np.array([part.predict(z) for part in self.parts]).transpose(1, 0, 2)

    def _joined(self, values: Any, size: int) -> Array:
        """From a row for each part."""
        if self.is_blind:
            return np.full(size, FAR)
        ends = np.cumsum([len(output) for output in self.outputs])[:-1]
        least = [rows.min(axis=0) for rows in np.split(np.asarray(values), ends)]
        return events.combine(self.tree, np.column_stack(least))

    def _deciding(self, values: Array) -> tuple[Array, Array]:
        joined = self._joined(values, values.shape[1])
        return joined, (values == joined).argmax(axis=0)
