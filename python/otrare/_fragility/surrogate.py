"""The surrogate of all levels at once. A point is its standard coordinates, then the level's fraction of its range.

An output that is the least of several margins has kinks, which no single process follows. So its runs are shared out
among *pieces*, each with a process of its own, and the surrogate is the least of these.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._problem import Array, LevelSpace, events
from .._sampling import Mode
from .._surrogates import Features, MarginModel
from .._threads import single_threaded

_SPREAD = 6.0  # of the level's feature over the range: about that of the other inputs in a design
_NEAR_ZERO = 1e-3  # of the range, which is added to a level before its logarithm
_SPARE_RUNS = 3  # of a piece, beyond those that fix a plane
_STARTS, _SWEEPS = 40, 10  # of the search for two planes
_GAIN = 0.5  # on the errors, which a further piece must bring
_SMALL_ERROR = 0.01  # in standard space: a few percent of a probability, for which no piece is split
_MOST_PIECES = 6


def least_runs(dimension: int) -> int:
    return dimension + 1 + _SPARE_RUNS


@dataclass(frozen=True)
class LevelFeatures:
    inner: Features
    offset: float | None  # if the level is seen through its logarithm: its lower end, over its range

    @classmethod
    def choices(cls, space: LevelSpace) -> list[Any]:
        offsets = [
            None,
            *[space.lower / (space.upper - space.lower) + _NEAR_ZERO * (not space.lower)] * (space.lower >= 0),
        ]
        return [cls(inner, offset) for inner in Features.choices(space.others) for offset in offsets]

    @property
    def has_radius(self) -> bool:
        return self.inner.has_radius

    def __call__(self, z: Array) -> Array:
        t = z[:, -1] if self.offset is None else np.log1p(z[:, -1] / self.offset) / math.log1p(1 / self.offset)
        return np.insert(self.inner(z[:, :-1]), z.shape[1] - 1, _SPREAD * t, axis=1)


@dataclass(frozen=True)
class Piece:
    model: MarginModel
    slope: float  # of its values in standard space, which turns them into distances

    @classmethod
    def of(cls, model: MarginModel, z: Array) -> "Piece":
        plane = np.linalg.lstsq(np.column_stack([z, np.ones(len(z))]), model.mean(z), rcond=None)[0]
        return cls(model, float(np.linalg.norm(plane[:-2]) or np.abs(model.process.values).max() or 1.0))

    def predict(self, z: Array) -> Array:
        """The distance to failure, its standard deviation, and that of a run."""
        mean, deviation = self.model.predict(z)
        return np.array([mean, deviation, np.hypot(deviation, self.model.process.noise)]) / self.slope

    def errors(self, z: Array, margins: Array) -> Array:
        """As distances. A run that it was fitted to is predicted from the others."""
        process, means = self.model.process, self.model.mean(z)
        left_out = dict(zip(map(bytes, process.points), process.leave_one_out()[0]))
        means = np.array([left_out.get(bytes(point), mean) for point, mean in zip(self.model.features(z), means)])
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num((means - self.model.to_value(margins)) / self.slope)


@dataclass(frozen=True)
class Output:
    """One condition of the event."""

    pieces: tuple[Piece, ...]

    @classmethod
    def fit(cls, choices: list[Any], z: Array, margins: Array, old: "Output | None") -> "Output":
        """Keeps the best of one piece and the old ones, then splits a piece for as long as that halves the errors."""
        owners = [np.zeros(len(z), dtype=int), *([old.owners(z, margins)] if old and len(old.pieces) > 1 else [])]
        fits = [output for each in owners if (output := cls._of_groups(choices, z, margins, each))]
        best = min(fits, key=lambda output: output.error(z, margins) / _GAIN ** ((len(output.pieces) - 1) / 2))
        while len(best.pieces) < _MOST_PIECES and (error := best.error(z, margins)) > _SMALL_ERROR:
            split = cls._of_groups(choices, z, margins, best._split(z, margins))
            if split is None or len(split.pieces) == len(best.pieces):
                break
            if (split := split.updated(z, margins)).error(z, margins) > _GAIN * error:
                break
            best = split
        return best

    @classmethod
    def _of_groups(cls, choices: list[Any], z: Array, margins: Array, owners: Array) -> "Output | None":
        groups = [owners == k for k in np.unique(owners)]
        if len(groups) > 1 and min(map(np.count_nonzero, groups)) < least_runs(z.shape[1]):
            return None
        return cls(tuple(Piece.of(MarginModel.fit(choices, z[rows], margins[rows]), z[rows]) for rows in groups))

    def updated(self, z: Array, margins: Array) -> "Output":
        owners, pieces = self.owners(z, margins), []
        for k, piece in enumerate(self.pieces):
            rows = owners == k
            is_enough = len(self.pieces) == 1 or rows.sum() >= least_runs(z.shape[1])
            pieces.append(Piece.of(piece.model.updated(z[rows], margins[rows]), z[rows]) if is_enough else piece)
        return Output(tuple(pieces))

    def owners(self, z: Array, margins: Array) -> Array:
        """The piece that predicts each run best."""
        if len(self.pieces) == 1:
            return np.zeros(len(z), dtype=int)
        errors = np.abs([piece.errors(z, margins) for piece in self.pieces])
        # Runs next to each other vouch for each other, so the piece that is the least there has a say too.
        least = np.argmin([piece.model.margin(z) for piece in self.pieces], axis=0)
        errors[least, np.arange(len(z))] *= _GAIN
        return errors.argmin(axis=0)

    def error(self, z: Array, margins: Array) -> float:
        """A typical one, among the runs that are nearest to the limit state."""
        owners, rows = self.owners(z, margins), np.arange(len(z))
        errors = np.abs([piece.errors(z, margins) for piece in self.pieces])[owners, rows]
        distances = np.array([piece.model.mean(z) / piece.slope for piece in self.pieces])
        # A piece must not fail where a run of another is safe, as it would across a cliff.
        errors, own = np.maximum(errors, -distances.min(axis=0) * (margins > 0)), np.abs(distances[owners, rows])
        return float(np.mean(np.minimum(errors, 1.0)[own <= np.quantile(own, 0.75)]))

    def _split(self, z: Array, margins: Array) -> Array:
        """New owners, with the worst piece cut in two."""
        owners = self.owners(z, margins)
        errors = np.abs([piece.errors(z, margins) for piece in self.pieces])[owners, np.arange(len(z))]
        worst = int(np.bincount(owners, np.minimum(errors, 1.0)).argmax())
        rows = np.flatnonzero((owners == worst) & np.isfinite(margins))
        model = self.pieces[worst].model
        owners[rows[_two_planes(model.features(z[rows]), margins[rows])]] = len(self.pieces)
        return owners


@single_threaded()
def _two_planes(x: Array, values: Array) -> Array:
    """Which values lie on the second of two planes, by alternating least squares (Magnani and Boyd)."""
    random, least = np.random.default_rng(0), least_runs(x.shape[1])
    x, best, lowest = np.column_stack([x - x.mean(axis=0), np.ones(len(x))]), np.full(len(x), False), np.inf
    for start in range(_STARTS if len(x) >= 2 * least else 0):
        # Cuts along a direction through two runs; or by the value, since a mode in large units shows only if it fails.
        first, second = x[random.choice(len(x), 2, replace=False)]
        order = np.argsort(x @ (first - second) if start % 4 else values)
        is_second = np.isin(np.arange(len(x)), order[: random.integers(least, len(x) - least + 1)])
        for _ in range(_SWEEPS):
            planes = np.array([x @ np.linalg.lstsq(x[g], values[g], rcond=None)[0] for g in (~is_second, is_second)])
            is_second, last = planes[1] < planes[0], is_second
            if (is_second == last).all() or not least <= is_second.sum() <= len(x) - least:
                break
        squares = (planes - values) ** 2
        # Each plane has an error of its own, in its own units.
        misfit = sum(g.sum() * np.log(squares[k, g].mean() + 1e-300) for k, g in enumerate((~last, last)))
        if misfit < lowest:
            best, lowest = last, misfit
    return best


@dataclass(frozen=True)
class LevelSurrogate:
    tree: events.Node
    outputs: tuple[Output, ...]

    @property
    def pieces(self) -> Sequence[Piece]:
        return [piece for output in self.outputs for piece in output.pieces]

    def predict(self, z: Array) -> tuple[Array, Array]:
        """What ``Piece.predict`` gives for the piece that decides at each point, and the rank of that piece."""
        table = np.array([piece.predict(z) for piece in self.pieces])
        safeties = table[:, 0] / table[:, 1]
        ends = np.cumsum([len(output.pieces) for output in self.outputs])[:-1]
        deciding = events.combine(self.tree, np.column_stack([part.min(axis=0) for part in np.split(safeties, ends)]))
        ranks = (safeties == deciding).argmax(axis=0)
        return table[ranks, :, np.arange(len(z))].T, ranks

    def lowered(self, z: Array, deviations: float) -> Array:
        """The distance to failure, less so many standard deviations."""
        distances = [
            np.min([piece.model.lowered(z, deviations) / piece.slope for piece in output.pieces], axis=0)
            for output in self.outputs
        ]
        return events.combine(self.tree, np.column_stack(distances))


@dataclass(frozen=True)
class Slice:
    """The surrogate at one level, as a population sees a surrogate."""

    whole: LevelSurrogate
    fraction: float
    dimension: int
    modes: tuple[Mode, ...] = ()

    def points(self, u: Array) -> Array:
        return np.column_stack([u, np.full(len(u), self.fraction)])

    def safety(self, u: Array) -> Array:
        mean, deviation, _ = self.whole.predict(self.points(u))[0]
        return mean / deviation

    def lowered(self, u: Array, deviations: float) -> Array:
        return self.whole.lowered(self.points(u), deviations)

    def mean(self, u: Array) -> Array:
        return self.lowered(u, 0.0)
