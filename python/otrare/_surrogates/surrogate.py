"""The one surrogate: for each output the least of some parts, and the outputs joined as in the event."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, cast

import numpy as np

from .._problem import Array, Weights, events
from .._sampling import Mode, modes_of
from .bank import Bank
from .features import STEP
from .network import Network
from .parts import FAR, ModePart, Part, Piece
from .polynomial import Polynomial

_DESCENT_STEPS = 8  # towards a design point, which need only be rough
_NEGLIGIBLE = 1e-8  # of the likeliest mode: a proposal would give no draw to a lesser one
_MOST_VALUES = 2**21  # of a table of parts by points, which bounds the memory


@dataclass(frozen=True)
class Prediction:
    """A *safety* is a distance over its standard deviation: the chance of failure is Phi(-safety)."""

    distance: Array
    deviation: Array  # of the part that decides the safety
    safety: Array  # of the mean output, which learning can sharpen
    run_safety: Array  # of one run, with its noise
    deciding: Array  # the rank of that part, whose doubt matters there


class View(Protocol):
    """Another law of the inputs, as a map from standard points of its own to those of the runs."""

    @property
    def dimension(self) -> int: ...

    @property
    def inputs(self) -> int:
        """The dimension of the points that it gives."""

    @property
    def weigher(self) -> Weights | None:
        """If its points are not all of one weight."""

    def __call__(self, u: Array) -> Array: ...

    def back(self, points: Array) -> Array:
        """Some of its own that it takes near to these."""


@dataclass(frozen=True)
class Surrogate:
    """It takes the random coordinates of a point. Any further ones, such as a level, are ``fixed``."""

    dimension: int
    outputs: tuple[tuple[Part, ...], ...] = ((),)
    tree: events.Node = 0
    conditions: tuple[int | None, ...] = (None,)  # whose margin each output follows; None for that of the whole event
    fixed: tuple[float, ...] = ()
    weigher: Weights | None = None  # if readings, or a view, make some points count more than others
    view: View | None = None  # through which it takes its points; it then has no modes
    is_stochastic: bool = False  # whether its noise is the model's own scatter, and so a part of the probability
    misfit: float = 0.0  # of the coarse runs that it has learnt from, as a distance: it is further noise

    @classmethod
    def of_modes(cls, dimension: int, modes: tuple[Mode, ...], fitted: tuple[Part, ...] = ()) -> "Surrogate":
        """Of one output."""
        return cls(dimension, (fitted,)).with_modes(modes)

    @cached_property
    def parts(self) -> list[Part]:
        return [part for output in self.outputs for part in output]

    @property
    def pieces(self) -> list[Piece]:
        return [part for part in self.parts if isinstance(part, Piece)]

    @property
    def fitted(self) -> list[Piece | Network]:
        """The parts that are not located modes."""
        return [part for part in self.parts if isinstance(part, Piece | Network)]

    @property
    def modes(self) -> list[Mode]:
        return [part.mode for part in self.parts if isinstance(part, ModePart)]

    @property
    def is_blind(self) -> bool:
        return not self.parts

    def is_like(self, other: "Surrogate") -> bool:
        """Whether they have the very same processes and modes."""
        own = [*self.fitted, *self.modes]
        others = [*other.fitted, *other.modes]
        return len(own) == len(others) and all(one is another for one, another in zip(own, others))

    def at(self, *fixed: float) -> "Surrogate":
        """Without any view. With no argument, it takes whole points."""
        if self.view is not None:
            return replace(self, fixed=fixed, dimension=self.view.inputs, weigher=None, view=None)
        return self if fixed == self.fixed else replace(self, fixed=fixed)

    def through(self, view: View | None) -> "Surrogate":
        return self if view is None else replace(self, dimension=view.dimension, weigher=view.weigher, view=view)

    def seen_like(self, other: "Surrogate") -> "Surrogate":
        """It takes the same points."""
        return self.at(*other.fixed).through(other.view)

    def weighted(self, weigher: Weights | None) -> "Surrogate":
        return self if weigher is self.weigher else replace(self, weigher=weigher)

    def with_modes(self, modes: Sequence[Mode]) -> "Surrogate":
        """Of one that has none. Each is a way for the whole event to happen."""
        parts = tuple(map(ModePart, modes))
        if not parts:
            return self
        if self.conditions == (None,):
            return replace(self, outputs=((*self.outputs[0], *parts),))
        tree = events.Combination(True, (self.tree, len(self.outputs)))
        return replace(self, outputs=(*self.outputs, parts), tree=tree, conditions=(*self.conditions, None))

    def part(self, node: events.Node) -> "Surrogate":
        """Of another event on some of its outputs."""
        ranks = sorted(events.leaves(node))
        tree = events.substituted(node, dict(zip(ranks, itertools.count())))
        outputs = tuple(self.outputs[rank] for rank in ranks)
        return replace(self, outputs=outputs, tree=tree, conditions=tuple(self.conditions[rank] for rank in ranks))

    def own_points(self, random_coordinates: Array) -> Array:
        """Near those of some runs."""
        return random_coordinates if self.view is None else self.view.back(random_coordinates)

    def whole_points(self, u: Array) -> Array:
        u = u if self.view is None else self.view(u)
        return np.hstack([u, np.tile(self.fixed, (len(u), 1))]) if self.fixed else u

    def distance(self, u: Array) -> Array:
        if self.is_blind:
            return np.full(len(u), FAR)
        return self._in_slices(lambda slice_: self._joined(self._distances(slice_)), u)

    def branch_distances(self, u: Array) -> Array:
        """A column for each member of the outermost union."""
        return events.combine_each(events.alternatives(self.tree), self.output_distances(u))

    def output_distances(self, u: Array, deviations: float = 0.0) -> Array:
        """A column for each output, with so many standard deviations added."""
        if not deviations:
            return self._least(self._distances(u))
        distances, own, _ = self._table(u)
        return self._least(distances + deviations * own)

    def output_safeties(self, u: Array) -> Array:
        """The same."""
        distances, deviations, _ = self._table(u)
        return self._least(distances / deviations)

    def path(self, seed: int) -> Callable[[Array], Array]:
        """The distance of a model that the runs allow."""
        seeds = itertools.count(seed)
        outputs = [[part.drawn(next(seeds)) if isinstance(part, Piece) else part for part in o] for o in self.outputs]
        return replace(self, outputs=cast(Any, outputs)).distance

    def predict(self, u: Array) -> Prediction:
        if self.is_blind:
            far = np.full(len(u), FAR)
            return Prediction(far, np.ones(len(u)), far, far, np.zeros(len(u), dtype=int))
        distance, deviation, safety, run_safety, deciding = self._in_slices(self._predicted, u)
        return Prediction(distance, deviation, safety, run_safety, deciding.astype(int))

    def errors(self, u: Array, margins: Array, joint: Array) -> tuple[Array, Array]:
        """How much nearer to failing some runs are than predicted, and the standard deviation of that.

        ``margins`` has a column for each condition, and ``joint`` is the margin of the whole event. A run is read by
        the part that decides the distance there.
        """
        z = self.whole_points(u)
        distances, _, run_deviations = self._table(u)
        errors, ranks = self._deciding(distances)
        errors = errors.copy()
        for rank in np.unique(ranks):
            rows = ranks == rank
            condition = self.conditions[bisect.bisect(self._starts, rank) - 1]
            errors[rows] -= self.parts[rank].observed(z, joint if condition is None else margins[:, condition])[rows]
        return errors, run_deviations[ranks, np.arange(len(u))]

    def design_points(self, starts: Array, steps: int = _DESCENT_STEPS) -> list[Mode]:
        """Those of the located modes, and those to which each way to fail leads from some points."""
        found = []
        for cut in events.cut_sets(self._part_tree, self._distances(np.zeros((1, self.dimension)))[:, 0]):
            pieces = [part for rank in cut if isinstance(part := self.parts[rank], Piece | Network)]
            if pieces:
                found += modes_of([partial(self._tangents, piece) for piece in pieces], starts, steps)
        least = _NEGLIGIBLE * max((mode.probability for mode in found), default=0.0)
        return self.modes + [mode for mode in found if mode.probability >= least]

    def frozen(self) -> list[dict[str, Any]]:
        """Its distance, as a ledger's score. Nothing must be fixed."""
        terms = [block.frozen() for _, block in self._blocks]
        if self.conditions == (None,) and not any(isinstance(block, Bank) for _, block in self._blocks):
            return terms
        columns = np.argsort(np.concatenate([ranks for ranks, _ in self._blocks])).tolist()
        return [{"kind": "system", "terms": terms, "tree": events.plain(events.substituted(self._part_tree, columns))}]

    @cached_property
    def _blocks(self) -> list[tuple[list[int], Any]]:
        """The parts, with the polynomials gathered in banks; each with the ranks of its parts."""
        blocks: list[tuple[list[int], Any]] = []
        alike: dict[int, dict[int, Piece]] = defaultdict(dict)
        for rank, part in enumerate(self.parts):
            if isinstance(part, Piece) and isinstance(part.model, Polynomial):
                alike[id(part.model.features)][rank] = part
            else:
                blocks.append(([rank], part))
        return blocks + [(list(pieces), Bank(list(pieces.values()))) for pieces in alike.values()]

    @cached_property
    def _starts(self) -> list[int]:
        """The rank of the first part of each output."""
        return [0, *itertools.accumulate(map(len, self.outputs[:-1]))]

    @cached_property
    def _part_tree(self) -> events.Node:
        ranks = [tuple(range(start, start + len(output))) for start, output in zip(self._starts, self.outputs)]
        return events.substituted(self.tree, [events.Combination(True, each) for each in ranks])

    def _tangents(self, part: Piece | Network, u: Array) -> tuple[Array, Array]:
        values, slopes = part.tangents(self.whole_points(u))
        if self.view is None:
            return values, slopes
        moved = u[:, None, :] + STEP * np.eye(self.dimension + 1, self.dimension)
        points = self.view(moved.reshape(-1, self.dimension)).reshape(len(u), self.dimension + 1, -1)
        return values, np.einsum("ijk,ik->ij", (points[:, :-1] - points[:, -1:]) / STEP, slopes)

    def _in_slices(self, compute: Callable[[Array], Array], u: Array) -> Array:
        slices = np.array_split(u, 1 + len(u) * len(self.parts) // _MOST_VALUES)
        return np.concatenate([compute(each) for each in slices], axis=-1)

    def _predicted(self, u: Array) -> Array:
        distances, deviations, run_deviations = self._table(u)
        safety, ranks = self._deciding(distances / deviations)
        deviation = deviations[ranks, np.arange(len(u))]
        return np.array([self._joined(distances), deviation, safety, self._joined(distances / run_deviations), ranks])

    def _distances(self, u: Array) -> Array:
        """Of shape (parts, points)."""
        z = self.whole_points(u)
        distances = np.empty((len(self.parts), len(u)))
        for ranks, block in self._blocks:
            distances[ranks] = block.distance(z)
        return distances

    def _table(self, u: Array) -> Array:
        """Of shape (3, parts, points)."""
        z = self.whole_points(u)
        table = np.empty((3, len(self.parts), len(u)))
        for ranks, block in self._blocks:
            table[:, ranks] = block.predict(z).reshape(3, len(ranks), len(u))
        if self.misfit:
            table[2] = np.hypot(table[2], self.misfit)
        return table

    def _least(self, values: Array) -> Array:
        """From a row for each part, to a column for each output."""
        is_plain = len(self.parts) == len(self.outputs)
        return (values if is_plain else np.array([rows.min(axis=0) for rows in np.split(values, self._starts[1:])])).T

    def _joined(self, values: Array) -> Array:
        return events.combine(self.tree, self._least(values))

    def _deciding(self, values: Array) -> tuple[Array, Array]:
        joined = self._joined(values)
        return joined, (values == joined).argmax(axis=0)
