"""Sobol indices of the failure indicator."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
import scipy
from scipy import special

from .._problem import Array, Problem, checks, compat
from .._results import graphs, resample
from .._surrogates import Features, MarginModel
from .common import FailureAnalysis, Indices, draw_indices
from .further_runs import FurtherRuns
from .reweighting import can_reweight

# An index of 1 has every cell at its cap, which takes off the noise of one sign only: it comes out as low as this.
_NEARLY_ALL = 0.9
_REDRAWS = 4000  # for each input, on the classifier
_MOST_DOUBT = 0.1  # on an index, beyond which the inputs can no longer be ranked


class ReliabilitySobolIndices(FailureAnalysis):
    r"""Which inputs drive the failure: the Sobol indices of its indicator, with no new model call.

    .. math::

        S_i = \frac{E[P(F \mid X_i) \mid F] - p}{1 - p}, \qquad T_i = \frac{1 - E[P(F \mid X_{-i}) \mid F]}{1 - p}

    The first needs only the law of one input among the failures. The second is the chance that drawing one input
    of a failing point anew makes it safe; a Gaussian process on the run's evaluations tells, and its doubt widens
    the interval. The inputs must be independent.

    Parameters
    ----------
    result : ProbabilityResult or WeightedFailureSample
        A finished study of a static model.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Product().event)
    >>> algo.run()
    >>> total = otrare.ReliabilitySobolIndices(algo.getResult()).getTotalOrderIndices()
    >>> total[0] > total[1] > total[2]
    True
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        if not self._space.independent:
            others = "PerturbedLawIndices and RobustnessIndices handle them"
            advice = others if can_reweight(self._space) else "compute them in the model from independent inputs"
            raise ValueError(f"result has dependent inputs, among which a variance cannot be shared out; {advice}")
        self._probability = self._sample.getProbability()
        if self._probability == 1:
            raise ValueError("result has probability 1: its indicator does not vary")
        self._event: Any = getattr(result, "_event", None)
        self._varying = [i for i, marginal in enumerate(self._space.marginals) if not marginal.is_constant]

    def getFirstOrderIndices(self) -> ot.Point:
        """The share of the indicator's variance that each input explains alone.

        Returns
        -------
        ot.Point
        """
        return self._first_order.point()

    def getFirstOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval an input.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return self._first_order.interval(level)

    def getTotalOrderIndices(self) -> ot.Point:
        """The share in which each input has a part.

        Returns
        -------
        ot.Point
        """
        return self._total_order.point()

    def getTotalOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval an input.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return self._total_order.interval(level)

    def refine(self, calls: int, model: Any = None, executor: Any = None) -> None:
        """Estimates the total indices anew from at most ``calls`` evaluations, in place of the classifier.

        ``model`` is an event, or an ``ot.Function`` (a surrogate, say) that replaces the one of the result's
        threshold event. By default the result's own model is called, with the study's journal and workers.

        Parameters
        ----------
        calls : int
            At least two an input.
        model : ot.RandomVector or ot.Function, optional
            What to call in place of the result's model.
        executor : concurrent.futures.Executor or distributed.Client, optional
            In place of the study's own, which may have been closed since.
        """
        redraws = checks.count("calls", calls, 2 * len(self._varying)) // len(self._varying)
        event = self._event if model is None else model
        if isinstance(model, ot.Function) and _is_plain_threshold(self._event):
            output = ot.CompositeRandomVector(model, ot.RandomVector(self._space.distribution))
            event = ot.ThresholdEvent(output, self._event.getOperator(), self._event.getThreshold())
        elif event is None or isinstance(event, ot.Function):
            raise ValueError(
                f"model must be an event, since the indices have no threshold event of their own, got {model!r:.200}"
            )
        problem = Problem(event)
        if problem.dimension != len(self._names):
            raise ValueError(f"model must have {len(self._names)} inputs, got {problem.dimension}")
        further = FurtherRuns(problem, self._study_record if model is None else None, executor)
        random = further.random(0)
        totals = self._totals(redraws, random, lambda u: (problem.fails(further.margins_at(u)), np.zeros(len(u))))
        # Where every redraw agreed, the spread is zero but the error is not.
        least_errors = np.isin(range(len(self._names)), self._varying) * 1.5 / redraws  # by the rule of three
        self._total_order = replace(totals, errors=np.hypot(totals.errors, least_errors))

    def draw(self, level: float = 0.95) -> ot.Graph:
        """Both indices of each input, with their intervals.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        series = {"first order": self._first_order}
        if self._sample._evidence is not None or "_total_order" in vars(self):
            series["total"] = self._total_order
        caption = "The total index is the chance that a failure would be undone by drawing that input anew."
        return graphs.captioned(draw_indices("Sobol indices of the failure", self._names, series, level), caption)

    @cached_property
    def _first_order(self) -> Indices:
        table = np.tile([0.0, 0.0, 1.0, 0.0], (len(self._names), 1))
        for i in self._varying:
            table[i] = self._first_order_of(i)
        return Indices(*table.T)

    def _first_order_of(self, i: int) -> tuple[float, float, float, float]:
        """The index, its error, its freedom, and the change that coarser cells make, as a bound on the bias."""
        cells = int(np.clip(self._sample.getEffectiveSize() ** 0.5 / 1.5, 2, 60))
        (ratio, ratios, noise), coarse = self._mean_ratio(i, cells), self._mean_ratio(i, max(1, cells // 2))[0]
        error, freedom = self._groups.error(2 * self._weights * (ratios - self._weights @ ratios))
        odds = self._probability / (1 - self._probability)
        odds_error = (ratio - 1) * self._sample._variation / (1 - self._probability)
        total_error = odds * np.sqrt(error**2 + noise**2 + odds_error**2)
        index = odds * (ratio - 1)
        bias = max(odds * abs(ratio - coarse) / 2, 1 - index if index > _NEARLY_ALL else 0.0)
        return index, total_error, float(freedom), bias

    def _mean_ratio(self, i: int, count: int) -> tuple[float, Array, float]:
        """The mean over the failures of the ratio of an input's density there to its nominal one.

        Also gives that ratio at each point, and the noise that is left where the ratio is flat.
        """
        x, weights, marginal = self._points[:, i], self._weights, self._space.marginals[i]
        order = np.argsort(x)
        # Cells hold equal numbers of failures, and halve towards the ends, where the ratio changes fastest.
        ends = 0.5 ** np.arange(1, 4) / count
        ends = ends[ends * self._sample.getEffectiveSize() >= 8]
        levels = np.concatenate([ends, np.arange(1, count) / count, 1 - ends])
        ranks = np.searchsorted(np.cumsum(weights[order]), levels).clip(max=len(x) - 1)
        tops = np.unique(np.append(x[order][ranks], x.max()))
        tops = tops[(tops > x.min()) | marginal.law.isDiscrete()] if len(tops) > 1 else tops
        bottom = x.min() - 1e-9 * max(abs(x.min()), np.ptp(x), 1e-3 * marginal.law.isDiscrete())
        below, above = marginal.tails(np.append(bottom, tops))
        masses = np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 1e-300)
        cells = np.searchsorted(tops, x)
        shares = np.bincount(cells, weights)
        # Pairs within a group are left out: they would count a chain's own stickiness as an effect.
        own = scipy.sparse.coo_array((weights, (self._sample._groups, cells))).tocsr().power(2).sum(axis=0)
        pairs = max(1 - self._groups.concentration, 1e-12)
        # No conditional probability exceeds 1.
        ratios = np.minimum(shares / masses, 1 / self._probability)
        ratio = ((shares**2 - own) * ratios / shares).sum() / pairs
        return float(ratio), ratios[cells], float(np.sqrt(2 * ((own * ratios / shares) ** 2).sum()))

    @cached_property
    def _total_order(self) -> Indices:
        evidence = self._sample._evidence
        if evidence is None:
            raise ValueError(
                "total indices need safe points too: use WeightedFailureSample.FromSample, or call refine(calls, event)"
            )
        random, dimension = np.random.default_rng(0), len(self._names)
        rows = random.permutation(len(evidence.margins))
        size = min(150 + 10 * dimension, 500)
        first = rows[:size]
        model = MarginModel.fit(Features.choices(self._space), evidence.points[first], evidence.margins[first])
        if len(rows) > size:
            # Half as many points again: those which the first fit is the least sure to get right.
            mean, deviation = model.predict(evidence.points[rows[size:]])
            hardest = np.argsort(np.where(evidence.margins[rows[size:]] > 0, mean, -mean) / deviation)[: size // 2]
            rows = np.concatenate([rows[:size], rows[size:][hardest]])
            model = model.updated(evidence.points[rows], evidence.margins[rows])

        def classify(u: Array) -> tuple[Array, Array]:
            mean, deviation = model.predict(u)
            return mean <= 0, special.ndtr(-np.abs(mean) / deviation)

        totals = self._totals(min(_REDRAWS, 100_000 // dimension + 200), random, classify)
        if np.max(totals.slack) > _MOST_DOUBT:
            self._warn(
                f"With {dimension} inputs, the run's evaluations do not show well where the failure domain ends: "
                "the total indices are unreliable. refine() sharpens them."
            )
        return totals

    def _totals(
        self, redraws: int, random: np.random.Generator, classify: Callable[[Array], tuple[Array, Array]]
    ) -> Indices:
        """Draws each input anew at failing points. ``classify`` tells which then fail, and its chance of error."""
        rows = resample(self._weights, redraws, random.random())
        u, size = self._space.to_standard(self._points[rows]), len(self._weights)
        table = np.tile([0.0, 0.0, 1.0, 0.0], (len(self._names), 1))
        for i in self._varying:
            redrawn = u.copy()
            redrawn[:, i] = special.ndtri((random.permutation(redraws) + random.random(redraws)) / redraws)
            fails, doubt = classify(redrawn)
            saved = 1 - fails.mean()
            error, freedom = self._groups.error(np.bincount(rows, (~fails - saved) / redraws, size))
            odds_error = saved * self._sample._variation * self._probability / (1 - self._probability)
            table[i] = saved, np.hypot(error, odds_error), freedom, doubt.mean()
        table[:, [0, 1, 3]] /= 1 - self._probability
        return Indices(*table.T)


def _is_plain_threshold(event: Any) -> bool:
    """Whether another function of the same inputs could take the place of its own."""
    return event is not None and "Threshold" in compat.class_name(event) and Problem(event).source.feed is None
