"""A fragility curve, and what is read from it."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
import scipy
from scipy import special

from .._learning import SURE
from .._problem import Array, checks, compat
from .._results import Estimate, Result, Searched, Update, Updated, graphs, interval, stored, widened
from .grid import FINEST
from .hazard import exceedance_of
from .lifetime import yearly

_FURTHEST = 9.0  # reliability index that stands for a probability of 0, or of 1
_POINTS = 2000  # levels, on which the curve is inverted and integrated
_HCLPF = 0.01, 0.95  # the probability and the confidence of that capacity
_NOTICEABLE = 0.05  # of a frequency
_MOST_YEARS = 100_000
_BEFORE = "before the observations"


@stored("fragility result")
@dataclass(eq=False, repr=False)
class FragilityResult(Searched, Updated, Result):
    """The result of :class:`FragilityAnalysis`.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> margin = ot.SymbolicFunction(["x", "load"], ["6 + x - load"])
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(2))), ot.Less(), 0.0)
    >>> algo = otrare.FragilityAnalysis(event, "load", 1.0, 7.0)
    >>> algo.run()
    >>> round(algo.getResult().computeCapacity(0.01), 1)
    3.7
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Every failure mode that matters was learnt or found by the search, which probes three levels.",
        "The curve, and the surrogate's error on it, change smoothly between the levels that were run.",
        "Under the floor, a level is no likelier to fail than the nearest that was checked.",
    )
    _name: str
    _levels: Array
    _estimates: tuple[Estimate, ...]
    _floor: float
    _independent: int  # levels whose errors are: the band shares its chance of error among them

    def computeProbability(self, level: float) -> float:
        """The probability of failure at a level.

        Parameters
        ----------
        level : float
            Within the range of the study.

        Returns
        -------
        float
        """
        return float(self._curve(np.array([self._checked(level)]), None)[0])

    def computeConfidenceInterval(self, level: float, confidence: float = 0.95) -> ot.Interval:
        """The two-sided interval of :meth:`computeProbability`.

        Parameters
        ----------
        level : float
            Within the range of the study.
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._band(np.array([self._checked(level)]), confidence)[1:, 0])

    def computeCapacity(
        self,
        probability: float | None = None,
        confidence: float | None = None,
        *,
        reliabilityIndex: float | None = None,
    ) -> float:
        """The level at which the probability is reached, coming from the safer end of the range.

        Parameters
        ----------
        probability : float, optional
            Of failure.
        confidence : float, optional
            If given, the level is a bound on the safe side: up to it, the probability is at most the given one with
            this confidence. ``computeCapacity(0.01, 0.95)`` is the HCLPF capacity of this curve.
        reliabilityIndex : float, optional
            The target as a reliability index, in place of ``probability``.

        Returns
        -------
        float
        """
        probability = checks.risk(probability, reliabilityIndex, "probability")
        quantile = None if confidence is None else checks.probability("confidence", confidence)
        levels = self._from_safer_end
        kind = "curve" if confidence is None else "curve's upper bound"
        return self._crossing(levels, self._curve(levels, quantile), probability, kind, confidence is not None)

    def computeFailureFrequency(self, hazard: Any) -> float:
        """The curve integrated against a hazard: the frequency of failure, in the hazard's unit of time.

        Beyond the range of the study the curve is held at its end values, and a warning comes if that matters.

        Parameters
        ----------
        hazard : 2-d sequence of float or ot.Distribution
            Rows of a level and the frequency with which it is exceeded; or the law of the level, such as that of its
            yearly maximum. Events below a table's first level are left out.

        Returns
        -------
        float
        """
        return float(self._frequencies(hazard, 0.95)[0])

    def computeFailureFrequencyInterval(self, hazard: Any, confidence: float = 0.95) -> ot.Interval:
        """The interval of :meth:`computeFailureFrequency`, for an exact hazard.

        Beyond the range of the study, it supposes only that the curve does not turn back.

        Parameters
        ----------
        hazard : 2-d sequence of float or ot.Distribution
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._frequencies(hazard, confidence)[1:])

    def computePriorProbability(self, level: float) -> float:
        """The probability at a level before the observations, to about 20%. Nothing has checked its surrogate.

        Parameters
        ----------
        level : float
            Within the range of the study.

        Returns
        -------
        float
            NaN if no surrogate gives it. A study of the event alone does, with a band.
        """
        return float(self._prior_curve(np.array([self._checked(level)]))[0])

    def computeLifetimeTable(self, confidence: float = 0.95) -> ot.Sample:
        """If the level is a time in years, and the event that the structure has failed by then: a row for each year.

        Parameters
        ----------
        confidence : float, optional
            Of the two-sided intervals.

        Returns
        -------
        ot.Sample
            The whole years of the range but its start. For each, the probability of having failed by its end; and that
            of failing in it, given survival until it began. Each comes with its lower and upper bound.
        """
        years = self._years()
        table = np.column_stack([years, *self._band(years, confidence), *self._yearly(years, confidence)])
        names = ["probability", "lower", "upper", "yearly probability", "yearly lower", "yearly upper"]
        return compat.named_sample(table, [self._name, *names])

    def computeLastSafeYear(
        self,
        risk: float | None = None,
        confidence: float = 0.95,
        *,
        reliabilityIndex: float | None = None,
    ) -> int | None:
        """The last year up to which each one meets a yearly limit, with confidence.

        Parameters
        ----------
        risk : float, optional
            The limit on the probability of failing in a year, given survival until it began.
        confidence : float, optional
            One-sided, for each year.
        reliabilityIndex : float, optional
            The limit as a yearly reliability index, in place of ``risk``.

        Returns
        -------
        int or None
            None if not even the first year does. If all do, the last of the range, with a warning.
        """
        risk = checks.risk(risk, reliabilityIndex)
        confidence = checks.confidence("confidence", confidence)
        years = self._years()
        exceeds = self._yearly(years, max(2 * confidence - 1, 1e-9))[2] > risk
        if not exceeds.any():
            warnings.warn(f"The limit is met up to the end of the range, {years[-1]:g}: widen it.", stacklevel=2)
            return int(years[-1])
        return None if exceeds[0] else int(years[exceeds.argmax() - 1])

    def drawLifetime(self, confidence: float = 0.95) -> ot.Graph:
        """The yearly probability of :meth:`computeLifetimeTable`, with its band; and before any observations.

        Parameters
        ----------
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        ot.Graph
        """
        years = self._years()
        figure = graphs.graph(
            "Failure in each year, given survival so far", self._name, "probability", "bottomright", "y"
        )
        legends = "estimate", f"{100 * confidence:g}% band"
        graphs.add_band(figure, years, self._shown(self._yearly(years, confidence)), graphs.BLUE, legends)
        if self._record.update and self._record.update.before:
            before, after = self._prior_curve(years - 1), self._prior_curve(years)
            rates = self._shown((after - before) / (1 - before).clip(1e-300))
            figure.add(graphs.curve(years, rates, graphs.GREY, _BEFORE))
        return figure

    def getMedian(self) -> float:
        """The median capacity of the lognormal curve that is nearest to this one, in reliability indices.

        Returns
        -------
        float
        """
        return self._fitted()[0]

    def getLogDeviation(self) -> float:
        """Its logarithmic standard deviation.

        Returns
        -------
        float
        """
        return self._fitted()[1]

    def getLogNormalMisfit(self) -> float:
        """The largest factor between that curve and this one, down to the floor; 1 for a perfect fit.

        Returns
        -------
        float
        """
        return self._fitted()[2]

    def getCurve(self, confidence: float = 0.95) -> ot.Sample:
        """The curve at the levels where it was computed.

        Parameters
        ----------
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        ot.Sample
            With the columns level, probability, lower and upper.
        """
        table = np.column_stack([self._levels, *self._band(self._levels, confidence)])
        return compat.named_sample(table, [self._name, "probability", "lower", "upper"])

    def draw(self, confidence: float = 0.95) -> ot.Graph:
        """The curve and its band, with the nearest lognormal curve.

        Parameters
        ----------
        confidence : float, optional
            Between 0 and 1.

        Returns
        -------
        ot.Graph
        """
        levels = self._grid[:: _POINTS // 400]
        corner = "bottomright" if self._is_rising else "bottomleft"
        figure = graphs.graph("Fragility curve", self._name, "probability of failure", corner, "y")
        legends = "estimate", f"{100 * confidence:g}% band"
        graphs.add_band(figure, levels, self._shown(self._band(levels, confidence)), graphs.BLUE, legends)
        if self._record.update and self._record.update.before:
            figure.add(graphs.curve(levels, self._shown(self._prior_curve(levels)), graphs.GREY, _BEFORE))
        if fit := self._lognormal():
            scores = np.log(levels[levels > 0] / fit[0]) / fit[1] * (1 if self._is_rising else -1)
            line = self._shown(special.ndtr(scores))
            figure.add(graphs.curve(levels[levels > 0], line, graphs.ORANGE, "lognormal fit", "dotdash"))
        return graphs.captioned(figure, "The estimate assumes no shape; the lognormal curve is only fitted to it.")

    @property
    def _is_rising(self) -> bool:
        return self._estimates[-1].value >= self._estimates[0].value

    @property
    def _grid(self) -> Array:
        return np.interp(np.linspace(0, len(self._levels) - 1, _POINTS + 1), range(len(self._levels)), self._levels)

    @property
    def _from_safer_end(self) -> Array:
        return self._grid[:: 1 if self._is_rising else -1]

    def _crossing(self, levels: Array, values: Array, probability: float, kind: str, is_bound: bool) -> float:
        """The first level at which a curve of some kind exceeds the probability; for a bound, the one before."""
        if values[0] > probability or values.max() <= probability:
            raise ValueError(
                f"probability is {probability:g}, but from {self._name} = {levels[0]:g} to {levels[-1]:g} the {kind} "
                f"goes from {values[0]:.3g} to {values.max():.3g}: widen the range, or lower setMinimumProbability"
            )
        rows = int((values > probability).argmax()) + np.array([-1, 0])
        if is_bound:
            return float(levels[rows[0]])
        return float(np.interp(math.log(probability), np.log(values[rows] + 1e-300), levels[rows]))

    def _shown(self, lines: Array) -> Array:
        return np.where(lines >= self._floor / 10, lines, np.nan)

    def _years(self) -> Array:
        first, last = self._levels[[0, -1]]
        if not math.ceil(first) + 1 <= last <= first + _MOST_YEARS:
            raise ValueError(
                f"the level must be a time that spans 1 to {_MOST_YEARS:,} whole years, got {first:g} to {last:g}"
            )
        if not self._is_rising:
            raise ValueError(
                f"the event must be a failure by the time {self._name}, but its probability falls with that"
            )
        return np.arange(math.ceil(first) + 1, math.floor(last) + 1.0)

    def _yearly(self, years: Array, confidence: float) -> Array:
        return yearly(lambda times: self._band(times, confidence), self._grid, years)

    def _prior_curve(self, levels: Array) -> Array:
        if not (update := self._update()).before:
            return np.full(len(levels), np.nan)
        knots = self._levels[0] + np.ptp(self._levels) * np.array(update.levels).round(12)
        return special.ndtr(_interpolated(knots, _scores(np.array(update.before)), levels))

    def _given(self, update: Update, divided: Callable[[Estimate], Estimate]) -> dict[str, Any]:
        return {"_estimates": tuple(map(divided, self._estimates))}

    def _prior_rows(self, update: Update) -> list[tuple[str, str]]:
        ends = f"from about {update.before[0]:.2g} to {update.before[-1]:.2g}" if update.before else "not known"
        return [(_BEFORE, ends)]

    def _prior_figures(self, update: Update) -> dict[str, Any]:
        return {"priorProbabilities": self._prior_curve(self._levels)}

    def _checked(self, level: float) -> float:
        lower, upper = self._levels[[0, -1]]
        if not lower - 1e-9 * (upper - lower) <= checks.finite("level", level) <= upper + 1e-9 * (upper - lower):
            raise ValueError(f"level must be between {lower:g} and {upper:g}, got {level!r}")
        return min(max(level, lower), upper)

    def _curve(self, levels: Array, quantile: float | None) -> Array:
        """The estimate, or a quantile of its doubt."""
        estimates = [widened(estimate, self._record.unresolved) for estimate in self._estimates]
        if quantile is None:
            values = np.array([each.value for each in estimates])
        elif quantile < 0.5:
            values = np.array([min(each.lower(1 - quantile / self._independent), each.value) for each in estimates])
        else:
            values = np.array(
                [max(each.upper(1 - (1 - quantile) / self._independent), each.value) for each in estimates]
            )
        curve = self._through(values, levels)
        if quantile is None:
            return curve
        # Bounds are noisy from level to level, and a smooth line through them can bulge across the true curve.
        straight = special.ndtr(np.interp(levels, self._levels, _scores(values)))
        curve = np.maximum(curve, straight) if quantile >= 0.5 else np.minimum(curve, straight)
        # Next to a level at which a bound says nothing, it says nothing either.
        void = float(quantile >= 0.5)
        return np.where(np.interp(levels, self._levels, values == void) > 0, void, curve)

    def _through(self, values: Array, levels: Array) -> Array:
        """From probabilities at its own levels. Reliability indices are interpolated, since they bend little."""
        found = _interpolated(self._levels, _scores(values), levels)
        return np.where(found > -_FURTHEST + 1e-9, special.ndtr(found), 0.0)

    def _band(self, levels: Array, confidence: float) -> Array:
        tail = (1 - checks.probability("confidence", confidence)) / 2
        middle, lower, upper = (self._curve(levels, quantile) for quantile in (None, tail, 1 - tail))
        return np.array([middle, np.minimum(lower, middle), np.maximum(upper, middle)])

    def _frequencies(self, hazard: Any, confidence: float) -> Array:
        """The errors at all levels are taken to add up, which is the worst that they can do."""
        exceedance, corners = exceedance_of(hazard)
        first, last = self._levels[[0, -1]]
        edges = np.union1d(self._grid, corners.clip(first, last))
        below, *masses, above = -np.diff(exceedance(np.concatenate([[-np.inf], edges, [np.inf]])))
        safer, worse = self._band(np.array([first, last]), confidence).T[:: 1 if self._is_rising else -1]
        outer = np.array([below, above])[:: 1 if self._is_rising else -1]
        inside = self._band(edges[:-1] / 2 + edges[1:] / 2, confidence) @ masses
        total = inside + outer @ np.array([[safer[0], 0.0, safer[2]], [worse[0], worse[1], 1.0]])
        if outer @ [safer[0], 1 - worse[0]] > _NOTICEABLE * total[0]:
            warnings.warn(
                f"The hazard reaches beyond the levels {first:g} to {last:g}, where the curve is not known: the "
                "interval allows for it. Widen the range of the study.",
                stacklevel=3,
            )
        return total

    def _lognormal(self) -> tuple[float, float, float] | None:
        values = np.array([each.value for each in self._estimates])
        if (rows := (values >= self._floor) & (values < SURE) & (self._levels > 0)).sum() < 3:
            return None
        logs = np.log(self._levels[rows])
        scores = special.ndtri(values[rows])
        slope, constant = np.polyfit(logs, scores, 1)
        if abs(constant) >= 500 * abs(slope):
            return None
        misfit = np.abs(special.log_ndtr(constant + slope * logs) - np.log(values[rows])).max()
        return math.exp(-constant / slope), float(1 / abs(slope)), math.exp(misfit)

    def _fitted(self) -> tuple[float, float, float]:
        if (fit := self._lognormal()) is None:
            raise ValueError(f"no lognormal curve can be fitted: the curve hardly changes over positive {self._name}")
        return fit

    def _searched_probability(self) -> float:
        return min(max(min(each.value for each in self._estimates), self._floor), 0.5)

    def _figures(self) -> dict[str, Any]:
        fit = self._lognormal()
        figures = dict(zip(("levels", "probabilities", "lower", "upper"), np.array(self.getCurve()).T))
        lognormal = fit and dict(zip(("median", "logDeviation", "misfit"), fit))
        return {"input": self._name, "confidenceLevel": 0.95, **figures, "logNormal": lognormal}

    def _summary(self) -> list[tuple[str, str]]:
        ends = [f"{self.computeProbability(level):.3g} at {self._name} = {level:g}" for level in self._levels[[0, -1]]]
        rows = [("probability of failure", "from {} to {}".format(*ends))]
        with suppress(ValueError):
            rows.append(("HCLPF capacity", self._hclpf_in_words()))
        if fit := self._lognormal():
            rows.append(
                ("lognormal fit", "median {:.4g}, log-deviation {:.3g}; off by a factor of up to {:.3g}".format(*fit))
            )
        return rows

    def _hclpf_in_words(self) -> str:
        return f"{self.computeCapacity(*_HCLPF):.4g}: at most 1% fail, with 95% confidence"

    def _graphs(self) -> list[Any]:
        return [self.draw()]


def _scores(probabilities: Array) -> Array:
    return special.ndtri(probabilities.clip(0, 1)).clip(-_FURTHEST, _FURTHEST)


def _interpolated(knots: Array, values: Array, levels: Array) -> Array:
    """Smoothly between the jumps of a curve, which would else bend it on both sides."""
    found = np.interp(levels, knots, values)
    for rows in np.split(np.arange(len(knots)), 1 + np.flatnonzero(np.diff(knots) <= FINEST * np.ptp(knots))):
        if len(rows) > 2:
            smooth = scipy.interpolate.PchipInterpolator(knots[rows], values[rows], extrapolate=False)(levels)
            found = np.where(np.isnan(smooth), found, smooth)
    return found
