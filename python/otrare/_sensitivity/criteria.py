"""An answer for each check of a structure."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._learning import Pool
from .._problem import Array, checks, compat, events
from .._results import effective_size, graphs, reliability_index
from .._sampling import FURTHEST
from .._threads import single_threaded
from .common import LEAST_EFFECTIVE_SIZE, FailureAnalysis
from .fitted_checks import FittedChecks
from .tables import aligned, described, drivers, importance_factors, scores_at

_MULTIPLES = np.arange(-3.0, 4.0)  # of the surrogate's deviation, at which the shares are computed
_MOST_VALUES = 2**22  # of a table of points by checks, which bounds the memory
_VAGUEST_INDEX = 0.35  # a standard deviation: over a factor 4 on a probability
_VAGUEST_SHARE = 0.7  # the width of its 95% interval
_VAGUEST_PROBABILITY = 1.0  # a coefficient of variation
_MOST_GUESSED = 0.05  # the share of a check that no run has come near
_NEAREST_PART = 0.5  # of the way to the middle of a check's failures, from which its limit is looked for
_LINE_POINTS = 200
_MOST_ROWS = 12  # that are printed or drawn
_LEAST_SHARE = 0.001  # that is printed


class CriterionTable(FailureAnalysis):
    r"""For each check of a structure: how safe it is, its share of the risk, and what drives it. No model call is made.

    A *check* is a condition of the event, such as a limit on one output. Each is learnt from the runs of the study, so
    these figures are estimates: they tell what to strengthen, and a new study certifies the result. Checks come in the
    order of their shares, the largest first. A figure that the runs do not support is NaN; see :meth:`getWithheld`.

    Parameters
    ----------
    result : ProbabilityResult or WeightedFailureSample
        Of a static model.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> model = ot.SymbolicFunction(["load", "wind"], ["load / 4.2", "(load + wind) / 5.5"])
    >>> model.setOutputDescription(["beam", "column"])
    >>> algo = otrare.Certification(otrare.buildAnyExceedanceEvent(model, ot.Normal(2), upper=1), 1e-3)
    >>> algo.run()
    >>> table = otrare.CriterionTable(algo.getResult())
    >>> table.getNames(), [round(index, 1) for index in table.getReliabilityIndices()]
    (['column', 'beam'], [3.9, 4.2])
    """

    _TAKES_OBSERVATIONS = True

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self._fitted = FittedChecks(self._sample)
        criteria = self._fitted.criteria
        count = len(criteria.names)
        self._design_points = np.full((count, len(self._names)), np.nan)
        self._departures = np.full_like(self._design_points, np.nan)  # which stand for their scores, given observations
        self._indices = np.full(count, np.nan)
        self._curves = np.full((count, len(_MULTIPLES)), np.nan)  # of each share
        self._errors = np.full(count, np.nan)  # of each share, from the other checks and from the pool
        self._is_guess = np.zeros(count, bool)
        self._known_part = 1.0  # of the fitted probability, without those checks
        with single_threaded():
            if (objection := self._fitted.objection) is None:
                total = self._share_out(self._fitted.pool)
                reasons = (
                    [self._locate(check) for check in range(count)]
                    if self._sample._portion is None
                    else self._locate_given(self._fitted.pool)
                )
                self._withhold_guesses(total, reasons)
            else:
                self._warn(f"All figures are withheld: {objection}.")
                reasons = [objection] * count
        order = np.lexsort([self._indices, -self._shares])
        self._order = order[order < count - criteria.observed]
        self._withhold_vague_shares(reasons)
        self._withheld = {criteria.names[k]: reasons[k] for k in self._order if reasons[k]}

    def getNames(self) -> list[str]:
        """That of each check's member of the event, or of its output; its whole condition if they do not tell it apart.

        Returns
        -------
        list of str
        """
        return [self._fitted.criteria.names[k] for k in self._order]

    def getThresholds(self) -> ot.Point:
        """The limit of each check.

        Returns
        -------
        ot.Point
        """
        return ot.Point([self._fitted.criteria.conditions[k].threshold for k in self._order])

    def getReliabilityIndices(self) -> ot.Point:
        """That of each check by itself, as FORM gives it: the distance to its design point.

        With observations, it is that of the check's probability given them.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._indices[self._order])

    def getShares(self) -> ot.Point:
        """The part of the structure's failures in which each check fails, and is among the causes.

        Checks may fail together, so the shares can add up to more than 1.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._shares[self._order])

    def getSharesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval a check, from the doubt of the surrogates.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval, which is approximate.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*self._bounds(checks.probability("level", level))[:, self._order])

    def getDesignPoints(self) -> ot.Sample:
        """The likeliest inputs at which each check fails; one row a check.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._physical(self._order), self._names)

    def getImportanceFactors(self, check: int | str = 0) -> ot.PointWithDescription:
        """The part of each input in a check: positive for a load, whose rise leads to failure; else negative.

        Parameters
        ----------
        check : int or str, optional
            Its rank in the table, from 0, or its name.

        Returns
        -------
        ot.PointWithDescription
        """
        k = self._rank_of("check", check) if isinstance(check, str) else self._at_row(check)
        return described(importance_factors(self._scores(k)), self._names)

    def getWithheld(self) -> dict[str, str]:
        """For each check of which a figure is NaN, the reason.

        Returns
        -------
        dict
        """
        return dict(self._withheld)

    def computeProbabilityWith(self, thresholds: Any) -> float:
        """The structure's probability of failure, if some checks had other limits.

        A member that is 10% stronger is like a limit of 1.1 on its utilisation, as long as it draws no more load.

        Parameters
        ----------
        thresholds : dict, float or sequence of float
            The new limits of some checks, by their names; one for all; or one for each, in the order of the event.

        Returns
        -------
        float
            NaN, with a warning, if the runs do not support it.
        """
        criteria = self._fitted.criteria
        limits = self._limits(thresholds)
        margins = {k: criteria.conditions[k].sign * (limit - criteria.conditions[k].threshold) for k, limit in limits}
        margins = {k: margin for k, margin in margins.items() if margin}
        if (objection := self._fitted.objection) is not None:
            return self._withhold(objection)
        if self._is_guess.any():
            return self._withhold(f"no run has come near the limit of {criteria.names[self._is_guess.argmax()]}")
        if hiding := [criteria.names[k] for k in margins if self._fitted.hides_mode(k)]:
            return self._withhold(f"{hiding[0]} fails in a way that its output does not show beforehand")
        with single_threaded():
            before, after = (pool.bracket for pool in self._fitted.pools_with(margins))
        if after.gap() > _VAGUEST_PROBABILITY:
            return self._withhold("no run has come near enough to those limits")
        return min(1.0, self._sample.getProbability() * after.value / before.value)

    def draw(self) -> ot.Graph:
        """The shares of the leading checks, with their 95% intervals.

        Returns
        -------
        ot.Graph
        """
        shown = [k for k in self._shown() if np.isfinite(self._shares[k])]
        if not shown:
            raise ValueError(f"there is no share to draw: {next(iter(self._withheld.values()))}")
        lower, upper = 100 * self._bounds(0.95)[:, shown]
        figure = graphs.graph("Which checks fail", "share of the failures (%)", "")
        for row, (share, low, high) in enumerate(zip(100 * self._shares[shown], lower, upper), 1):
            figure.add(graphs.bar(-row, share, 0.6, graphs.BLUE, ""))
            figure.add(graphs.curve([low, high], [-row, -row], "black"))
        names = [self._fitted.criteria.names[k] for k in shown]
        caption = "The lines are 95% intervals. Checks may fail together, so the shares can add up to more than 100%."
        return graphs.captioned(graphs.with_named_rows(figure, names, 0.0, 1.05 * upper.max()), caption)

    def __repr__(self) -> str:
        return "\n".join([aligned(self._table())] * bool(self._shown()) + self._notes())

    def _check_size(self, size: float, subject: str = "") -> None:
        """Its figures come from all the runs, however few of them fail."""

    def _table(self) -> list[list[str]]:
        lower, upper = self._bounds(0.95)
        rows = [["check", "share [95% interval]", "reliability index", "driven by"]]
        for k in self._shown():
            share = f"{_percent(self._shares[k])} [{_percent(lower[k])}, {_percent(upper[k])}]"
            has_index = np.isfinite(self._indices[k])
            index = [f"{self._indices[k]:.2f}", drivers(self._scores(k), self._names)] if has_index else ["-", "-"]
            rows.append([self._fitted.criteria.names[k], share if np.isfinite(self._shares[k]) else "-", *index])
        return rows

    def _notes(self) -> list[str]:
        """On what the table leaves out."""
        if (objection := self._fitted.objection) is not None:
            return [f"All figures are withheld: {objection}."]
        names = [self._fitted.criteria.names[k] for k in self._shown()]
        notes = [f"{name}: {self._withheld[name]}." for name in names if name in self._withheld]
        if len(others := np.setdiff1d(self._order, self._shown())):
            largest = _percent(max(np.nan_to_num(self._shares[others]).max(), _LEAST_SHARE))
            notes.append(f"Not shown: {len(others):,} more, with a share of at most {largest} each.")
        return notes

    def _shown(self) -> list[int]:
        """The leading checks; of those that move together, as the steps of a history do, only the first."""
        if self._fitted.objection is not None:
            return []
        is_all = len(self._order) <= _MOST_ROWS
        listed = [k for k in self._order.tolist() if is_all or not self._shares[k] < _LEAST_SHARE]
        return self._fitted.distinct(listed)[:_MOST_ROWS]

    @property
    def _shares(self) -> Array:
        return self._curves[:, len(_MULTIPLES) // 2]

    def _share_out(self, pool: Pool) -> float:
        """Gives the probability that it has shared out."""
        tree = self._fitted.criteria.tree
        rows = np.flatnonzero(pool.doubtful)
        count = len(self._curves)
        masses = np.zeros((len(_MULTIPLES), count))
        squares = np.zeros(count)
        doubts = np.zeros(count)  # how much the probability grows with one deviation of each check
        total = 0.0
        for part in np.array_split(rows, 1 + len(rows) * count // _MOST_VALUES):
            weights = pool.weights[part]
            safeties = self._fitted.surrogate.output_safeties(pool.points[part])
            safeties = np.where(self._is_guess, np.inf, safeties)
            joint = events.combine(tree, safeties)
            causes = [events.contributing(tree, safeties <= multiple) for multiple in _MULTIPLES]
            masses += [weights @ each for each in causes]
            squares += weights**2 @ causes[len(_MULTIPLES) // 2]
            doubts += np.bincount((safeties == joint[:, None]).argmax(axis=1), weights * (np.abs(joint) < 1) / 2, count)
            total += weights @ (joint <= 0)
        self._curves = masses.T / (total or math.nan)
        others = (doubts @ doubts - doubts**2).clip(0) * self._shares**2
        self._errors = np.sqrt(others + squares * (1 - self._shares).clip(0)) / (total or math.nan)
        return total

    def _bounds(self, level: float) -> Array:
        """A check's own error moves the structure's probability too, so it moves a large share less."""
        multiple = float(special.ndtri((1 + level) / 2))
        ends = np.array([np.interp([-multiple, multiple], _MULTIPLES, curve) for curve in self._curves]).T
        own = ends / (1 + ends - self._shares) - self._shares
        bounds = (self._shares + np.array([[-1], [1]]) * np.hypot(own, multiple * self._errors)).clip(0, 1)
        return bounds * np.array([[self._known_part], [1.0]])

    def _locate(self, check: int) -> str:
        """Enters its design point, or tells why not."""
        found = self._fitted.design_point(check)
        if found is None:
            return f"the runs show no way for it to fail, up to an index of {FURTHEST:g}"
        mode, error = found
        if error > _VAGUEST_INDEX:
            return "too few runs have come near its limit to give its index"
        self._indices[check] = mode.index
        self._design_points[check] = mode.index * mode.normal
        return ""

    def _locate_given(self, pool: Pool) -> list[str]:
        """With observations, FORM's index says nothing of a check's probability. Its failures give both figures."""
        reasons = ["given the observations, it fails too seldom to tell its index"] * len(self._indices)
        rows = np.flatnonzero(pool.failing)
        u = pool.points[rows]
        departures = self._sample._departures(self._space.to_physical(u))
        for check in np.flatnonzero(self._shares >= _LEAST_SHARE).tolist():
            own = self._fitted.surrogate.part(check)
            weights = pool.weights[rows] * (own.distance(u) <= 0)
            if effective_size(weights) >= LEAST_EFFECTIVE_SIZE:
                middle = np.average(u, axis=0, weights=weights)
                # The failures lie a little beyond the limit.
                line = np.linspace(1.0, _NEAREST_PART, _LINE_POINTS)[:, None] * middle
                self._design_points[check] = line[max(int(np.argmax(own.distance(line) > 0)) - 1, 0)]
                self._departures[check] = np.average(departures, axis=0, weights=weights)
                self._indices[check] = reliability_index(self._shares[check] * self._sample.getProbability())
                reasons[check] = ""
        return reasons

    def _withhold_guesses(self, total: float, reasons: list[str]) -> None:
        """A large share needs a witness: an index, or a run that fails. The others' intervals allow for its loss."""
        has_failed = (self._fitted.criteria.margins <= 0).any(axis=0)
        self._is_guess = (self._shares > _MOST_GUESSED) & np.isnan(self._indices) & ~has_failed
        if self._is_guess.any():
            self._known_part = self._share_out(self._fitted.pool) / total
            for check in np.flatnonzero(self._is_guess | np.isnan(self._shares)):
                self._curves[check] = np.nan
                reasons[check] = "it may matter, but too few runs have come near its limit to give its share"

    def _withhold_vague_shares(self, reasons: list[str]) -> None:
        for check in np.flatnonzero(np.diff(self._bounds(0.95), axis=0)[0] > _VAGUEST_SHARE):
            self._curves[check] = np.nan
            reasons[check] = "its output has not been learnt well enough to give its share"

    def _withhold(self, reason: str) -> float:
        self._warn(f"The probability with other limits is withheld: {reason}.")
        return math.nan

    def _physical(self, ranks: Any) -> Array:
        u = self._design_points[ranks]
        return np.where(np.isnan(u), np.nan, self._space.to_physical(np.nan_to_num(u)))

    def _scores(self, k: int) -> Array:
        if self._sample._portion is not None:
            return self._departures[k]
        u = self._design_points[k]
        return u if np.isnan(u).any() else scores_at(self._space, u, self._physical([k])[0])

    def _at_row(self, row: Any) -> int:
        return int(self._order[checks.count("check", row, 0, len(self._order) - 1)])

    def _rank_of(self, argument: str, name: Any) -> int:
        if name not in (names := self._fitted.criteria.names[: len(self._order)]):
            raise ValueError(f"{argument} must name a check, such as {self.getNames()[:3]}, got {name!r}")
        return names.index(name)

    def _limits(self, thresholds: Any) -> list[tuple[int, float]]:
        if isinstance(thresholds, Mapping):
            return [(self._rank_of("thresholds", k), checks.finite("thresholds", v)) for k, v in thresholds.items()]
        count = len(self._order)
        values = [thresholds] * count if np.ndim(thresholds) == 0 else thresholds
        if len(values) != count:
            raise ValueError(f"thresholds must have one limit for each of {count} checks, got {thresholds!r:.200}")
        return [(k, checks.finite("thresholds", value)) for k, value in enumerate(values)]


def _percent(share: float) -> str:
    return f"{share:.1%}" if share < 0.095 else f"{share:.0%}"
