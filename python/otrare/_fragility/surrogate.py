"""The surrogate of all levels at once. A point is its standard coordinates, then the level's fraction of its range.

An output that is the least of several margins has kinks, which no single process follows. So its runs are shared out
among *pieces*, each with a process of its own, and the surrogate is the least of these.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from .._problem import Array, LevelSpace, events
from .._sampling import Mode
from .._surrogates import Features, MarginModel, Process
from .._threads import single_threaded

_SPREAD = 6.0  # of the level's feature over the range: about that of the other inputs in a design
_NEAR_ZERO = 1e-3  # of the range, which is added to a level before its logarithm
_SPARE_RUNS = 3  # of a piece, beyond those that fix a plane
_STARTS, _SWEEPS = 40, 10  # of the search for two planes
_GAIN = 0.5  # on the errors, which a further piece must bring
_SMALL_ERROR = 0.01  # in standard space: a few percent of a probability, for which no piece is split
_MOST_PIECES = 6
_MOST_POWER = 3.0  # of the level, in the size of a margin
_POWER_PENALTY = 3.0  # on the log-likelihood, as in a test at about 1%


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
class Unit:
    """Of a margin. Its size often grows as a power of the level, which a stationary process cannot follow."""

    offset: float | None  # the lower level, over the range; if that is not positive, the growth is exponential
    power: float = 0.0

    def likeliest(self, choices: list[Any], z: Array, margins: Array, owners: Array) -> "Unit":
        """Starting from this one, with a process for each owner. No growth, unless the runs show one clearly."""
        groups = [rows for k in np.unique(owners) if (rows := (owners == k) & np.isfinite(margins)).any()]
        if not (groups := [rows for rows in groups if rows.sum() >= least_runs(z.shape[1])]):
            return replace(self, power=0.0)

        def misfit(power: float, process: Process, rows: Array) -> float:
            units = replace(self, power=power)(z[rows])
            return replace(process, values=margins[rows] / units).misfit(restricted=False) + float(np.log(units).sum())

        def fitted(power: float, rows: Array) -> Process:
            values, designs = (margins / replace(self, power=power)(z))[rows], [each(z[rows]) for each in choices]
            fits = [Process(x, values, np.ones(x.shape[1])).fitted(False, True, cohesion=1.0) for x in designs]
            return min(fits, key=lambda process: process.misfit(restricted=False))

        def total(power: float, processes: list[Process]) -> float:
            return sum(misfit(power, *pair) for pair in zip(processes, groups))

        power, bounds = self.power, (-_MOST_POWER, _MOST_POWER)
        for _ in range(2):
            processes = [fitted(power, rows) for rows in groups]
            best = scipy.optimize.minimize_scalar(total, bounds=bounds, args=(processes,), method="bounded")
            power = float(best.x)
        is_clear = best.fun + _POWER_PENALTY < total(0.0, [fitted(0.0, rows) for rows in groups])
        return replace(self, power=power * is_clear)

    def __call__(self, z: Array) -> Array:
        return (np.exp(z[:, -1]) if self.offset is None else z[:, -1] + self.offset) ** self.power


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

    pieces: tuple[Piece, ...]  # of the margin in that unit
    unit: Unit

    @classmethod
    def fit(cls, choices: list[Any], offset: float | None, z: Array, margins: Array, old: "Output | None") -> "Output":
        plain = cls._in_unit(Unit(offset), choices, z, margins, old)
        guide = old if old and old.unit.power else plain
        if not (unit := guide.unit.likeliest(choices, z, margins, guide.owners(z, margins))).power:
            return plain
        return min(plain, cls._in_unit(unit, choices, z, margins, guide), key=lambda each: each._loss(z, margins))

    @classmethod
    def _in_unit(cls, unit: Unit, choices: list[Any], z: Array, margins: Array, old: "Output | None") -> "Output":
        """Keeps the best of one piece and the old ones, then splits a piece for as long as that halves the errors."""

        def of_groups(owners: Array) -> Output | None:
            groups, values = [owners == k for k in np.unique(owners)], margins / unit(z)
            if len(groups) > 1 and min(map(np.count_nonzero, groups)) < least_runs(z.shape[1]):
                return None
            return cls(tuple(Piece.of(MarginModel.fit(choices, z[g], values[g]), z[g]) for g in groups), unit)

        owners = [np.zeros(len(z), dtype=int), *([old.owners(z, margins)] if old and len(old.pieces) > 1 else [])]
        best = min(filter(None, map(of_groups, owners)), key=lambda output: output._loss(z, margins))
        while len(best.pieces) < _MOST_PIECES and (error := best.error(z, margins)) > _SMALL_ERROR:
            split = of_groups(best._split(z, margins))
            if split is None or len(split.pieces) == len(best.pieces):
                break
            if (split := split.updated(z, margins)).error(z, margins) > _GAIN * error:
                break
            best = split
        return best

    def updated(self, z: Array, margins: Array) -> "Output":
        owners, values, pieces = self.owners(z, margins), margins / self.unit(z), []
        for k, piece in enumerate(self.pieces):
            rows = owners == k
            is_enough = len(self.pieces) == 1 or rows.sum() >= least_runs(z.shape[1])
            pieces.append(Piece.of(piece.model.updated(z[rows], values[rows]), z[rows]) if is_enough else piece)
        return Output(tuple(pieces), self.unit)

    def owners(self, z: Array, margins: Array) -> Array:
        """The piece that predicts each run best."""
        if len(self.pieces) == 1:
            return np.zeros(len(z), dtype=int)
        errors = self._errors(z, margins)
        # Runs next to each other vouch for each other, so the piece that is the least there has a say too.
        least = np.argmin([piece.model.margin(z) for piece in self.pieces], axis=0)
        errors[least, np.arange(len(z))] *= _GAIN
        return errors.argmin(axis=0)

    def error(self, z: Array, margins: Array) -> float:
        """A typical one, among the runs that are nearest to the limit state."""
        owners, rows = self.owners(z, margins), np.arange(len(z))
        errors = self._errors(z, margins)[owners, rows]
        distances = np.array([piece.model.mean(z) / piece.slope for piece in self.pieces])
        # A piece must not fail where a run of another is safe, as it would across a cliff.
        errors, own = np.maximum(errors, -distances.min(axis=0) * (margins > 0)), np.abs(distances[owners, rows])
        return float(np.mean(np.minimum(errors, 1.0)[own <= np.quantile(own, 0.75)]))

    def _errors(self, z: Array, margins: Array) -> Array:
        return np.abs([piece.errors(z, margins / self.unit(z)) for piece in self.pieces])

    def _loss(self, z: Array, margins: Array) -> float:
        return self.error(z, margins) / _GAIN ** ((len(self.pieces) - 1) / 2)

    def _split(self, z: Array, margins: Array) -> Array:
        """New owners, with the worst piece cut in two."""
        owners = self.owners(z, margins)
        errors = self._errors(z, margins)[owners, np.arange(len(z))]
        worst = int(np.bincount(owners, np.minimum(errors, 1.0)).argmax())
        rows = np.flatnonzero((owners == worst) & np.isfinite(margins))
        model = self.pieces[worst].model
        owners[rows[_two_planes(model.features(z[rows]), (margins / self.unit(z))[rows])]] = len(self.pieces)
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
