"""Fits the pieces of one output to its runs.

An output that is the least of several margins has kinks, which no single process follows. So its runs may be shared out
among *pieces*, each with a process of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._problem import Array
from .._threads import single_threaded
from .features import MOST_PROCESS_INPUTS
from .level import Unit
from .margin_model import MarginModel
from .margins import FEW_VALUES, finite_margins
from .parts import Piece, in_unit
from .polynomial import Polynomial
from .probit import Probit

_SPARE_RUNS = 3  # of a piece, beyond those that fix a plane
_STARTS = 40  # of the search for two planes
_SWEEPS = 10  # from each
_RIDGE = 1e-12  # for an input that does not vary among the runs of a plane
_GAIN = 0.5  # on the errors, which a further piece must bring
_KINK = 0.2  # a polynomial with more noise, as a distance, may be smoothing one over
_CLEARLY_SAFE = 0.5  # as a distance: a nearer run would only bend another piece around their kink
_SMALL_ERROR = 0.01  # in standard space: a few percent of a probability, for which no piece is split


def least_runs(dimension: int) -> int:
    return dimension + 1 + _SPARE_RUNS


@dataclass(frozen=True)
class Output:
    pieces: tuple[Piece, ...]

    @property
    def unit(self) -> Unit | None:
        return self.pieces[0].unit

    def updated(self, u: Array, margins: Array) -> "Output":
        """The same choices, on other runs."""
        owners = self.owners(u, margins)
        values = in_unit(self.unit, u, margins)
        pieces = list(self.pieces)
        for rank, piece in enumerate(self.pieces):
            rows = owners == rank
            if len(pieces) == 1 or rows.sum() >= least_runs(u.shape[1]):
                pieces[rank] = Piece.of(piece.model.updated(u[rows], values[rows]), u[rows], self.unit)
        return Output(tuple(pieces))

    def bounded(self, u: Array, margins: Array) -> "Output":
        """A run that is clearly safe is so in every mode. Else a piece would stay in doubt where another hides it."""
        if len(self.pieces) == 1 or not all(isinstance(piece.model, MarginModel) for piece in self.pieces):
            return self
        owners = self.owners(u, margins)
        observed = np.array([piece.observed(u, finite_margins(margins)) for piece in self.pieces])
        is_clear = observed[owners, np.arange(len(u))] > _CLEARLY_SAFE
        values = in_unit(self.unit, u, margins)
        pieces = []
        for rank, piece in enumerate(self.pieces):
            rows = is_clear & (owners != rank)
            assert isinstance(piece.model, MarginModel)
            pieces.append(replace(piece, model=piece.model.above(u[rows], values[rows])) if rows.any() else piece)
        return Output(tuple(pieces))

    def owners(self, u: Array, margins: Array) -> Array:
        """The piece that predicts each run best."""
        if len(self.pieces) == 1:
            return np.zeros(len(u), dtype=int)
        errors = self._errors(u, margins)
        # Runs next to each other vouch for each other, so the piece that is the least there has a say too.
        least = np.argmin([piece.model.margin(u) for piece in self.pieces], axis=0)
        errors[least, np.arange(len(u))] *= _GAIN
        return errors.argmin(axis=0)

    def error(self, u: Array, margins: Array) -> float:
        """A typical one, among the runs that are nearest to the limit state."""
        own = self.owners(u, margins), np.arange(len(u))
        distances = np.array([piece.distance(u) for piece in self.pieces])
        # A piece must not fail where a run of another is safe, as it would across a cliff.
        errors = np.maximum(self._errors(u, margins)[own], -distances.min(axis=0) * (margins > 0))
        gaps = np.abs(distances[own])
        return float(np.mean(np.minimum(errors, 1.0)[gaps <= np.quantile(gaps, 0.75)]))

    def left_out(self, u: Array, margins: Array) -> Array:
        """Four rows, by the piece that is the least at each run, and without that run.

        They are the distance, the margin, the error over its standard deviation, and the deviation of the distance.
        """
        tables = []
        for piece in self.pieces:
            means, deviations = piece.model.left_out(u)
            errors = piece.slope * piece.observed(u, finite_margins(margins)) - means
            deviations = deviations.clip(1e-290)
            tables.append(
                [means / piece.slope, piece.model.to_margin(means), errors / deviations, deviations / piece.slope]
            )
        table = np.array(tables)
        return table[table[:, 0].argmin(axis=0), :, np.arange(len(u))].T

    def loss(self, u: Array, margins: Array) -> float:
        return self.error(u, margins) / _GAIN ** ((len(self.pieces) - 1) / 2)

    def split(self, u: Array, margins: Array) -> Array:
        """New owners, with the worst piece cut in two."""
        owners = self.owners(u, margins)
        errors = self._errors(u, margins)[owners, np.arange(len(u))]
        worst = int(np.bincount(owners, np.minimum(errors, 1.0)).argmax())
        rows = np.flatnonzero((owners == worst) & np.isfinite(margins))
        features = self.pieces[worst].model.features(u[rows])
        owners[rows[_two_planes(features, in_unit(self.unit, u, margins)[rows])]] = len(self.pieces)
        return owners

    def _errors(self, u: Array, margins: Array) -> Array:
        return np.abs([piece.errors(u, margins) for piece in self.pieces])


@dataclass(frozen=True)
class Fitter:
    choices: list[Any]  # of features
    covariance: str = "Matern52"
    trend: str = "linear"
    most_pieces: int = 1
    unit: Unit | None = None  # if the margin may grow with a level
    is_stochastic: bool = False  # if so, an output has one piece: two would share its scatter out, and each hide half
    trust: Callable[[Array], Array] | None = None  # weighs the runs of a polynomial that need only be right nearby

    def fit(self, u: Array, margins: Array, old: Output | None) -> Output:
        """Makes all the choices anew; the old pieces and unit are only a start."""
        if self.is_stochastic and (u.shape[1] > MOST_PROCESS_INPUTS or len(np.unique(margins)) < FEW_VALUES):
            return self.polynomials(u, margins, old)
        plain = self._in_unit(self.unit, u, margins, old)
        start = old if old and old.unit and old.unit.power else plain
        if start.unit is None:
            return plain
        owners = start.owners(u, margins)
        groups = [(owners == rank) & np.isfinite(margins) for rank in np.unique(owners)]
        groups = [rows for rows in groups if rows.sum() >= least_runs(u.shape[1])]
        unit = start.unit.likeliest(self.choices, u, margins, groups) if groups else None
        if unit is None or not unit.power:
            return plain
        return min(plain, self._in_unit(unit, u, margins, start), key=lambda output: output.loss(u, margins))

    def polynomials(self, u: Array, margins: Array, old: Output | None) -> Output:
        if not self.is_stochastic:
            return fit_polynomials(self.choices, u, margins, old, self.trust and self.trust(u))
        if len(np.unique(margins)) < FEW_VALUES:
            return Output((Piece.of(Probit.of(self.choices, u, margins), u, None),))
        return Output((Piece.of(Polynomial.fit(self.choices, u, margins, is_stochastic=True), u, None),))

    def _in_unit(self, unit: Unit | None, u: Array, margins: Array, old: Output | None) -> Output:
        """Keeps the best of one piece and the old ones, then splits a piece for as long as that halves the errors."""
        values = in_unit(unit, u, margins)

        def piece(rows: Array) -> Piece:
            model = MarginModel.fit(
                self.choices, u[rows], values[rows], self.covariance, self.trend, self.is_stochastic
            )
            return Piece.of(model, u[rows], unit)

        def shared_out(owners: Array) -> Output | None:
            groups = [owners == rank for rank in np.unique(owners)]
            if min(map(np.count_nonzero, groups)) < least_runs(u.shape[1]):
                return None
            return Output(tuple(map(piece, groups)))

        best = Output((piece(np.full(len(u), True)),))
        if old and len(old.pieces) > 1 and (kept := shared_out(old.owners(u, margins))):
            best = min(best, kept, key=lambda output: output.loss(u, margins))
        most_pieces = 1 if self.is_stochastic else self.most_pieces
        while len(best.pieces) < most_pieces and (error := best.error(u, margins)) > _SMALL_ERROR:
            split = shared_out(best.split(u, margins))
            if split is None or len(split.pieces) == len(best.pieces):
                break
            split = split.updated(u, margins)
            if split.error(u, margins) > _GAIN * error:
                break
            best = split
        return best


def fit_polynomials(
    choices: list[Any], u: Array, margins: Array, old: Output | None, trust: Array | None = None
) -> Output:
    """One; or two, if that halves the errors, as for the size of a response to a load of either sign."""

    def piece(rows: Array) -> Piece:
        return Piece.of(
            Polynomial.fit(choices, u[rows], margins[rows], None if trust is None else trust[rows]), u[rows], None
        )

    whole = piece(np.full(len(u), True))
    single = Output((whole,))
    if whole.model.noise < _KINK * whole.slope:
        return single
    rows = np.flatnonzero(np.isfinite(margins))
    known = [old.pieces[1].distance(u[rows]) < old.pieces[0].distance(u[rows])] if old and old.pieces[1:] else []
    is_second = np.isin(np.arange(len(u)), rows[_two_planes(whole.model.features(u[rows]), margins[rows], known)])
    if not is_second.any():
        return single
    double = Output((piece(~is_second), piece(is_second)))
    return double if double.error(u, margins) < _GAIN * single.error(u, margins) else single


@single_threaded()
def _two_planes(x: Array, values: Array, known: Sequence[Array] = ()) -> Array:
    """Which values lie on the second of two planes, by alternating least squares (Magnani and Boyd).

    ``known`` are earlier answers, which are tried too.
    """
    random = np.random.default_rng(0)
    least = least_runs(x.shape[1])
    best = np.full(len(x), False)
    if len(x) < 2 * least:
        return best
    x = np.column_stack([x - x.mean(axis=0), np.ones(len(x))])
    lowest = np.inf
    starts = [each for each in known if least <= each.sum() <= len(x) - least]
    for start in range(_STARTS):
        # Cuts along a direction through two runs; or by the value, since a mode in large units shows only if it fails.
        first, second = x[random.choice(len(x), 2, replace=False)]
        order = np.argsort(x @ (first - second) if start % 4 else values)
        starts.append(np.argsort(order) < random.integers(least, len(x) - least + 1))
    for is_second in starts:
        for _ in range(_SWEEPS):
            last = is_second
            planes = np.array([x @ _least_squares(x[rows], values[rows]) for rows in (~last, last)])
            is_second = planes[1] < planes[0]
            if (is_second == last).all() or not least <= is_second.sum() <= len(x) - least:
                break
        squares = (planes - values) ** 2
        # Each plane has an error of its own, in its own units.
        misfit = sum(rows.sum() * np.log(squares[k, rows].mean() + 1e-300) for k, rows in enumerate((~last, last)))
        if misfit < lowest:
            best = last
            lowest = misfit
    return best


def _least_squares(x: Array, values: Array) -> Array:
    products = x.T @ x
    return np.linalg.solve(products + _RIDGE * products.trace() * np.eye(len(products)), values @ x)
