"""A bound on the probability that includes the surrogate's own error."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from .. import _core
from .._learning import FLOOR
from .._problem import Array, Problem, checks
from .._results import UNKNOWN, Bracket, Ceiling, Checked, Estimate, WeightSums, graphs, stored
from .._sampling import Failures, Goal, Mixture, Splitting, build_proposal
from .._study import InitialDesign, Run, Steps, Study, answer_with, setting, settings
from .._threads import kernel_threads, single_threaded
from .base import KrigingAlgorithm, KrigingResult
from .study import SurrogateStudy

_DEFAULT_GAP = 0.25
_DEFAULT_PATHS = 45  # the fewest that also give a two-sided 95% interval
_DRAWS_A_PARTICLE = 30  # of the importance sampling that sharpens a walk, at about the walk's own cost
_LEAST_EFFECTIVE_SIZE = 30  # below it, the walk knows more
_SIZE_A_WALK = 15.0  # about the effective sample size of a small walk's failures
_MULTIPLE_GROWTH = 1.6  # of the standard deviation, each time that the bracket misled
_GAP_DEVIATIONS = 4.0  # between an estimate and its bound, which allows for a failure that no draw has met
_LARGEST_MULTIPLE = 7.0


class GaussianProcessBound(KrigingAlgorithm):
    r"""An upper bound on the probability that includes the surrogate's error.

    Each of :math:`m` independent paths of the conditioned process is a model that the data allow; moving particles
    estimate its probability. The :math:`j^*`-th smallest estimate exceeds the :math:`1 - \alpha` quantile of those
    probabilities with confidence :math:`1 - \beta`, where :math:`j^*` is Wilks' rank at level :math:`1 - \alpha/2`.

    The design is enriched until the budget, the relative gap or a verdict on the risk limit is reached; with none of
    them set, until a gap of 0.25.

    Parameters
    ----------
    event : ot.RandomVector
    alpha, beta : float
        The risks due to the surrogate and to the finite number of paths.

    References
    ----------
    G. Perrin, *Point process-based approaches for robust reliability analysis of systems modeled by expensive
    simulators*, OpenTURNS users' day, 2022.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.GaussianProcessBound(otrare.usecases.Product().event)
    >>> algo.run()
    >>> 8.5e-4 < algo.getResult().getBound() < 1.3e-3
    True
    """

    def __init__(self, event: Any, alpha: Any = 0.1, beta: float = 0.1) -> None:
        distribution = None
        if isinstance(alpha, ot.Distribution | ot.DistributionImplementation):
            distribution = alpha
            alpha = 0.1
        self._alpha = checks.probability("alpha", alpha)
        self._beta = checks.probability("beta", beta)
        super().__init__(event, distribution)

    _setPathNumber, getPathNumber = setting(
        "pathNumber", settings.whole(2), None, "The number m of paths; if not set, the least that will do, or 45."
    )
    setParticleNumber, getParticleNumber = setting(
        "particleNumber", settings.whole(10, 10**7), 100, "The particles of each path's walk."
    )
    setMaximumRelativeGap, getMaximumRelativeGap = setting(
        "maximumRelativeGap",
        settings.POSITIVE,
        None,
        "Enrich until the bound exceeds the median estimate by at most this fraction.",
    )
    _setRiskLimit, getRiskLimit = setting(
        "riskLimit",
        settings.PROBABILITY,
        None,
        "Enrich until the bound is below this limit, or every path is above it.",
    )
    setEnrichment, getEnrichment = setting(
        "enrichment", settings.FLAG, True, "Whether to call the model beyond the initial design."
    )

    setImportanceSamplingFinish, getImportanceSamplingFinish = setting(
        "importanceSamplingFinish",
        settings.FLAG,
        True,
        "Whether draws that all paths share sharpen their walks. False is Perrin's: an independent walk on each.",
    )

    def setRiskLimit(self, value: float | None = None, *, reliabilityIndex: float | None = None) -> None:
        """Enrich until the bound is below this limit, or every path is above it.

        Parameters
        ----------
        value : float or None
            A probability. Default: ``None``, for no limit.
        reliabilityIndex : float, optional
            The same limit, in place of the probability.
        """
        self._setRiskLimit(value if reliabilityIndex is None else checks.risk(value, reliabilityIndex, "riskLimit"))

    vars(setRiskLimit).update(vars(_setRiskLimit))

    def setPathNumber(self, value: int | None) -> None:
        """The number m of paths; if not set, the least that will do, or 45.

        Parameters
        ----------
        value : int or None
            Too few for ``alpha`` and ``beta`` are refused.
        """
        if value is not None and checks.count("pathNumber", value, 2) < self._least_paths:
            raise ValueError(
                f"pathNumber must be at least {self._least_paths} for alpha={self._alpha} and beta={self._beta}, "
                f"got {value}"
            )
        self._setPathNumber(value)

    vars(setPathNumber).update(vars(_setPathNumber))

    @property
    def _least_paths(self) -> int:
        return _core.order_sample_size(1, self._alpha / 2, 1 - self._beta)

    def _arguments(self) -> list[Any]:
        return [*super()._arguments(), self._alpha, self._beta]

    def _create_study(self, run: Run) -> Study:
        paths = self.getPathNumber() or max(self._least_paths, _DEFAULT_PATHS)
        rank = paths + 1 - _core.largest_order(paths, self._alpha / 2, 1 - self._beta)
        return _PathStudy(self._problem, run, self._earlier_runs(run), paths, rank)


@stored("path estimates")
@dataclass(frozen=True)
class PathEstimates(Estimate):
    """If the model is one more path, its probability is as likely to have any rank among these."""

    values: Array  # ascending
    log_variances: Array  # of each estimate, given its path
    rank: int

    @property
    def value(self) -> float:  # type: ignore[override]
        return float(np.median(self.values))

    @property
    def variance(self) -> float:
        return float(self.values.var(ddof=1))

    @property
    def bound(self) -> float:
        return float(self.values[self.rank - 1])

    def lower(self, confidence: float) -> float:
        rank = math.floor((1 - confidence) * (len(self.values) + 1))
        return float(self.values[rank - 1]) if rank >= 1 and self.values[rank - 1] > FLOOR else 0.0

    def upper(self, confidence: float) -> float:
        rank = max(math.ceil(confidence * (len(self.values) + 1)), self.rank)
        return float(self.values[rank - 1]) if rank <= len(self.values) else 1.0


class _PathStudy(SurrogateStudy):
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None, paths: int, rank: int) -> None:
        super().__init__(problem, run, given)
        self._paths = paths
        self._rank = rank
        self._estimates: PathEstimates | None = None
        self._gap = run.settings["maximumRelativeGap"]
        self._limit = run.settings["riskLimit"]
        if self._gap is None and self._limit is None and math.isinf(self._run.budget):
            self._gap = _DEFAULT_GAP

    def _steps(self) -> Steps[str]:
        learner = self._learner
        run = self._run
        multiple = 1.0
        if not run.settings["enrichment"]:
            yield from self._start()
            self._estimates = yield from self._estimate_paths()
            return "converged"
        yield from self._explore()
        most_calls = run.settings["maximumCallsNumber"] or run.calls + learner.default_budget // 2
        while True:
            status = yield from self._learn(partial(self._is_promising, multiple), most_calls)
            self._estimates = paths = yield from self._estimate_paths()
            run.note(self._estimate())
            suffices = run.decide("suffices", self._suffices(paths.values[0], paths.value, paths.bound))
            if suffices or status != "converged" or run.calls >= most_calls or not learner.has_process:
                is_over = status in ("floor", "plateau")
                return (yield from self._check(status if is_over else "converged" if suffices else "budget"))
            multiple = min(_MULTIPLE_GROWTH * multiple, _LARGEST_MULTIPLE)
            for _ in range(max(1, len(learner.runs) // 10)):
                if run.calls < most_calls:
                    yield from learner.step(most_calls)

    def _check_variation(self) -> float:
        """A bound that comes from the check must keep to the gap too."""
        return min(super()._check_variation(), (self._gap or math.inf) / _GAP_DEVIATIONS)

    def _is_promising(self, multiple: float, bracket: Bracket) -> bool:
        """Paths are costly, so the bracket tells when they are worth drawing."""
        return self._suffices(bracket.at(-multiple), bracket.value, bracket.at(multiple))

    def _suffices(self, lower: float, value: float, upper: float) -> bool:
        is_decided = self._limit is not None and not lower <= self._limit < upper
        return bool(is_decided or (self._gap is not None and upper <= (1 + self._gap) * value))

    def _estimate_paths(self) -> Steps[PathEstimates]:
        """A walk on each path finds its failures; importance sampling from all that they found sharpens each."""
        run = self._run
        surrogate = self._learner.surrogate
        particles = run.settings["particleNumber"]
        seeds = [run.new_seed() for _ in range(self._paths)]

        def walk(seed: int) -> tuple[Estimate, Failures]:
            splitting = Splitting(Goal(0, self._problem.dimension, FLOOR), particles, None, seed)
            answer_with(surrogate.path(seed + 1), splitting.steps())
            return splitting.estimate(), splitting.failures()

        def finish(task: tuple[int, Estimate]) -> Estimate:
            seed, walked = task
            sums = WeightSums()
            if proposal is not None:
                u = proposal.sample(_DRAWS_A_PARTICLE * particles, np.random.default_rng(seed))
                sums.add(np.exp(-proposal.log_ratio(u[surrogate.path(seed + 1)(u) <= 0])), len(u))
            is_sharp = sums.effective_size >= _LEAST_EFFECTIVE_SIZE
            return sums.estimate() if is_sharp or sums.estimate().value > walked.value else walked

        walks = yield from self._map(walk, seeds)
        may_finish = run.settings["importanceSamplingFinish"]
        proposal = self._shared_proposal([failures for _, failures in walks]) if may_finish else None
        estimates = yield from self._map(finish, list(zip(seeds, (estimate for estimate, _ in walks))))
        values = np.array([estimate.value or FLOOR for estimate in estimates])
        variances = np.array([math.log1p(estimate.variation**2) if estimate.value else 0.0 for estimate in estimates])
        return PathEstimates(np.sort(values), variances[np.argsort(values)], self._rank)

    def _map(self, work: Any, tasks: list[Any]) -> Steps[list[Any]]:
        """In threads, a few tasks at a time so that the run can stop in between."""
        outcomes: list[Any] = []
        threads = kernel_threads()
        with ThreadPoolExecutor(threads) as pool:
            for start in range(0, len(tasks), 4 * threads):
                yield None
                with single_threaded():
                    outcomes += pool.map(work, tasks[start : start + 4 * threads])
        return outcomes

    def _shared_proposal(self, found: list[Failures]) -> Mixture | None:
        parts = [(f.points, f.weights / f.weights.sum()) for f in found if f.weights.any()]
        if not parts:
            return None
        probability = float(np.quantile([f.weights.sum() for f in found if f.weights.any()], 0.75))
        # Small walks can all lose the same failure mode; the learner's pool has not.
        pool = self._learner.pool
        if pool is not None and (weights := pool.weights * (pool.prediction.safety <= 1)).any():
            parts.append((pool.points[weights > 0], len(parts) * weights[weights > 0] / weights.sum()))
        points, weights = map(np.concatenate, zip(*parts))
        ess = _SIZE_A_WALK * len(parts)
        return build_proposal(points, weights, self._search.modes, probability, self._run.random, ess)

    def _estimate(self) -> Estimate:
        learnt = super()._estimate()
        paths = self._estimates
        if paths is None or self._learner.is_flat or (isinstance(learnt, Ceiling) and self._is_unchecked):
            return Ceiling(learnt.value, UNKNOWN)
        if not isinstance(learnt, Checked):
            return paths
        if learnt.check.lower(0.5) == 0:
            return learnt
        # The process does not describe the model, so each path takes the probability that the check gives to its rank.
        levels = np.arange(1, self._paths + 1) / (self._paths + 1)
        ends = [learnt.interval(abs(2 * level - 1))[int(level > 0.5)] for level in levels]
        values = np.where(np.abs(levels - 0.5) < 1 / self._paths, learnt.value, ends)
        return replace(paths, values=np.maximum(values, FLOOR))

    def result(self) -> "GaussianProcessBoundResult":
        warnings = self._warnings()
        if self._estimates is None:
            warnings.append("The run ended before any path was drawn: the bound is 1.")
        return GaussianProcessBoundResult(*self._fields(self._estimate(), warnings))


@stored("process bound result")
class GaussianProcessBoundResult(KrigingResult):
    """The result of :class:`GaussianProcessBound`.

    The estimate is the median over the paths. Bounds at a confidence are order statistics, never below
    :meth:`getBound`; m paths support a one-sided confidence of at most m / (m + 1), beyond which the bound is 1.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.GaussianProcessBound(otrare.usecases.Product().event)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.getBound() == result.getPathEstimates()[result.getRank() - 1]
    True
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Unless a warning says that it was checked, the model is like a draw of the fitted Gaussian process.",
        "Every failure mode that matters was learnt by the surrogate or found by the search.",
    )

    def getBound(self) -> float:
        """The estimate of rank j*.

        Returns
        -------
        float
        """
        bound = self._estimate.bound if isinstance(self._estimate, PathEstimates) else 1.0
        return min(1.0, bound + self._record.unresolved)

    def getRank(self) -> int:
        """j*, from 1 for the smallest estimate.

        Returns
        -------
        int
        """
        return self._path_estimates().rank

    def getPathEstimates(self) -> ot.Point:
        """The m estimates, in ascending order.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._path_estimates().values)

    def getSurrogateSpread(self) -> float:
        """The standard deviation of the log-estimates that is due to the surrogate; more calls reduce it.

        Returns
        -------
        float
        """
        return math.sqrt(max(0.0, np.log(self._path_estimates().values).var(ddof=1) - self.getEstimatorSpread() ** 2))

    def getEstimatorSpread(self) -> float:
        """That which is due to the particles; more particles reduce it.

        Returns
        -------
        float
        """
        return math.sqrt(self._path_estimates().log_variances.mean())

    def drawPathEstimates(self) -> ot.Graph:
        """The m estimates with their own errors, and the bound.

        Returns
        -------
        ot.Graph
        """
        estimates = self._path_estimates()
        ranks = np.arange(1, len(estimates.values) + 1)
        factors = np.exp(1.96 * np.sqrt(estimates.log_variances))
        surrogate = self.getSurrogateSpread()
        estimator = self.getEstimatorSpread()
        title = f"Log-spread due to the surrogate {surrogate:.2g}, to the estimator {estimator:.2g}"
        figure = graphs.graph(title, "rank of the path", f"P({self._subject.text})", "bottomright", "y")
        for rank, value, factor in zip(ranks, estimates.values, factors):
            legend = "estimator's 95% error" if rank == 1 else ""
            figure.add(graphs.curve([rank, rank], [value / factor, value * factor], graphs.GREY, legend, "dotted"))
        figure.add(graphs.cloud(ranks, estimates.values, graphs.BLUE, "estimates", "fcircle"))
        figure.add(graphs.curve(ranks[[0, -1]], [estimates.bound] * 2, graphs.RED, f"bound (rank {estimates.rank})"))
        return figure

    def _path_estimates(self) -> PathEstimates:
        if not isinstance(self._estimate, PathEstimates):
            raise ValueError(f"this result has no path estimates (its status is {self.getStatus()!r})")
        return self._estimate

    def _figures(self) -> dict[str, Any]:
        figures = {**super()._figures(), "bound": self.getBound()}
        if isinstance(self._estimate, PathEstimates):
            figures.update(rank=self.getRank(), pathEstimates=self._estimate.values)
            figures.update(surrogateSpread=self.getSurrogateSpread(), estimatorSpread=self.getEstimatorSpread())
        return figures

    def _summary(self) -> list[tuple[str, str]]:
        return [("bound", f"{self.getBound():.4g}"), *super()._summary()]

    def _graphs(self) -> list[Any]:
        return [*([self.drawPathEstimates()] if isinstance(self._estimate, PathEstimates) else []), *super()._graphs()]
