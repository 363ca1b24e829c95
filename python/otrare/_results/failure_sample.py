"""The weighted failure sample: the one thing that passes from an algorithm to a sensitivity analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, StandardSpace, UpdatedSpace, Weigher, checks, compat, input_names
from .certificate import monte_carlo_trials
from .estimate import Estimate
from .evidence import Evidence
from .storage import assemble, stored
from .weights import effective_size, resample

MOST_STORED_NUMBERS = 4_000_000  # algorithms keep no more coordinates of failing points than this
_NO_SPREAD = 1e-9  # of a score: rounding


@stored("failure sample")
@dataclass(init=False, eq=False, repr=False)
class WeightedFailureSample:
    """Failing inputs, weighted so that they follow the law of the inputs given the failure.

    Parameters
    ----------
    distribution : ot.Distribution
        The law of the inputs.
    points : 2-d sequence of float
        Failing inputs, in physical space.
    probability : float
        The estimate of the failure probability.
    weights : sequence of float, optional
        Importance weights, up to a factor. Equal by default.
    groups : sequence of int, optional
        Points with the same label may depend on each other, as the states of one Markov chain do; groups must be
        independent. By default each point is its own group.
    variation : float, optional
        The coefficient of variation of ``probability``. By default, that which the weights imply.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> sample = otrare.WeightedFailureSample(ot.Normal(), [[3.1], [3.4]], 1.35e-3, weights=[3.0, 1.0])
    >>> list(sample.getWeights())
    [0.75, 0.25]
    """

    _distribution: ot.Distribution
    _names: list[str]
    _points: Array
    _weights: Array
    _groups: Array
    _probability: float
    _variation: float
    _evidence: Evidence | None = None
    _fed: ot.Sample | None = None  # the values of a compound vector at the points
    _doubt: float = 0.0  # if a surrogate made the points, the share of them that it may have wrong
    _portion: float | None = None  # given observations: the probability among the study's points, over its own
    _updated: UpdatedSpace | None = None  # that of its evidence, if readings have moved it
    _weigher: Weigher | None = None
    _usual_scores: tuple[Any, Any] = (0.0, 1.0)  # given observations: the mean and the deviation of each input's

    def __init__(
        self,
        distribution: ot.Distribution,
        points: Any,
        probability: float,
        weights: Any = None,
        groups: Any = None,
        variation: float | None = None,
    ) -> None:
        self._distribution = checks.convert("distribution", distribution, ot.Distribution)
        points = checks.named_table("points", points, [self._distribution.getDescription()])
        size = len(points)
        weights = np.ones(size) if weights is None else checks.table("weights", weights, 1, size)[:, 0]
        if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
            raise ValueError(f"points must hold a failure, with finite weights that are not negative, got {weights}")
        if not 0 < checks.real("probability", probability) <= 1:
            raise ValueError(f"probability must be in (0, 1], got {probability!r}")
        groups = np.arange(size) if groups is None else checks.table("groups", groups, 1, size)[:, 0]
        # Sorted by group, so that sums over groups are sums over slices.
        rows = np.flatnonzero(weights)
        rows = rows[np.argsort(groups[rows], kind="stable")]
        self._points = points[rows]
        self._weights = weights[rows] / weights.sum()
        self._groups = np.unique(groups[rows], return_inverse=True)[1]
        self._probability = float(probability)
        implied = np.sqrt((1 - probability) / self.getEffectiveSize())
        self._variation = float(implied) if variation is None else checks.non_negative("variation", variation)
        self._names = input_names(self._distribution)

    @staticmethod
    def FromSample(event: Any, inputs: Any, outputs: Any) -> "WeightedFailureSample":
        """From independent draws of the event's inputs and the model's outputs there. The model is not called.

        Parameters
        ----------
        event : ot.RandomVector
            Its function is not called.
        inputs : 2-d sequence of float
            One row a run.
        outputs : 2-d sequence of float
            The model's outputs there.

        Returns
        -------
        :class:`WeightedFailureSample`
        """
        problem = Problem(event)
        problem.refuse_observations("WeightedFailureSample.FromSample")
        x, y = problem.checked_runs(inputs, outputs)
        margins = problem.margins(y)
        fails = problem.fails(margins)
        if not fails.any():
            raise ValueError(f"none of the {len(x)} outputs is in the event {problem.describe_briefly()}")
        return _of_problem(problem, Evidence.of_sample(problem, x, margins), x[fails], fails.mean())

    @staticmethod
    def FromSimulation(algorithm: Any) -> "WeightedFailureSample":
        """From an ``ot.ProbabilitySimulationAlgorithm`` (plain Monte Carlo) or an ``ot.SubsetSampling``.

        It must have run after ``setKeepSample(True)``.

        Parameters
        ----------
        algorithm : ot.ProbabilitySimulationAlgorithm or ot.SubsetSampling
            After its run.

        Returns
        -------
        :class:`WeightedFailureSample`
        """
        if not isinstance(algorithm, ot.ProbabilitySimulationAlgorithm | ot.SubsetSampling):
            raise TypeError(f"algorithm must be an OpenTURNS Monte Carlo or subset algorithm, got {algorithm!r:.200}")
        result = algorithm.getResult()
        problem = Problem(algorithm.getEvent())
        is_subset = isinstance(algorithm, ot.SubsetSampling)
        try:
            step = [algorithm.getStepsNumber() - 1] if is_subset else []
            x = np.array(algorithm.getInputSample(*step))
            y = np.array(algorithm.getOutputSample(*step))
        except (AttributeError, TypeError, ValueError, RuntimeError):
            x = y = np.empty(0)
        if not len(x):
            raise ValueError("algorithm has kept no sample: call its setKeepSample(True) first, or use FromSample")
        if not is_subset:
            # Monte Carlo keeps the event's indicator, not the model's output.
            if (y == 1).sum() != monte_carlo_trials(result).failures or not y.any():
                raise ValueError(f"algorithm has kept no failing point among its {len(x)}")
            margins = np.tile(0.5 - y, len(problem.conditions))
            return _of_problem(problem, Evidence.of_sample(problem, x, margins), x[y[:, 0] == 1], y.mean())
        fails = problem.fails(problem.margins(y))
        steps = [(algorithm.getInputSample(k), algorithm.getOutputSample(k)) for k in range(algorithm.getStepsNumber())]
        inputs, outputs = (np.vstack(samples) for samples in zip(*steps))
        # The chains of the last step are interleaved, one a seed.
        seeds = max(1, round(len(x) * algorithm.getConditionalProbability())) if step[0] else len(x)
        groups = (np.arange(len(x)) % seeds)[fails]
        variation = max(0.0, result.getCoefficientOfVariation())
        evidence = Evidence.of_sample(problem, inputs, problem.margins(outputs))
        return _of_problem(problem, evidence, x[fails], result.getProbabilityEstimate(), None, groups, variation)

    def getSample(self) -> ot.Sample:
        """The failing inputs.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._points, self._names)

    def getWeights(self) -> ot.Point:
        """Their weights, which add up to 1.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._weights)

    def getGroups(self) -> ot.Indices:
        """The independent group of each point.

        Returns
        -------
        ot.Indices
        """
        return ot.Indices(self._groups.tolist())

    def getProbability(self) -> float:
        """The estimate of the failure probability.

        Returns
        -------
        float
        """
        return self._probability

    def getDistribution(self) -> ot.Distribution:
        """The law of the inputs.

        Returns
        -------
        ot.Distribution
        """
        return self._distribution

    def getEffectiveSize(self) -> float:
        """The number of independent points of equal weight that the sample is worth at least.

        Returns
        -------
        float
        """
        return effective_size(np.bincount(self._groups, self._weights))

    def __repr__(self) -> str:
        return f"WeightedFailureSample({len(self._points)} points, effective size {self.getEffectiveSize():.0f})"

    def _space(self) -> StandardSpace:
        return self._updated or StandardSpace(self._distribution)

    def _given(self, estimate: Estimate, portion: float, usual: Array) -> "WeightedFailureSample":
        """``usual`` is a sample of the inputs, given the observations."""
        changes: dict[str, Any] = {
            "_probability": estimate.value,
            "_variation": estimate.variation,
            "_portion": portion,
        }
        if len(usual):
            scores = self._marginal_scores(usual)
            changes["_usual_scores"] = scores.mean(axis=0), scores.std(axis=0)
        return assemble(WeightedFailureSample, {**vars(self), **changes})

    def _departures(self, x: Array) -> Array:
        """How far each input lies, at these points, from where the observations put it; in its deviations there."""
        middle, spread = self._usual_scores
        shift = self._marginal_scores(x) - middle
        return np.divide(shift, spread, out=np.zeros_like(shift), where=spread > _NO_SPREAD)

    def _marginal_scores(self, x: Array) -> Array:
        scores = [marginal.to_score(column) for marginal, column in zip(self._space().marginals, x.T)]
        return np.column_stack(scores)

    def _weighed_by(self, weigher: Weigher, space: UpdatedSpace) -> "WeightedFailureSample":
        return assemble(WeightedFailureSample, {**vars(self), "_weigher": weigher, "_updated": space})

    def _even_rows(self) -> Array:
        """By systematic resampling, which leaves a sample of equal weights as it is."""
        return resample(self._weights, max(1, round(effective_size(self._weights))))

    def _model_inputs(self) -> tuple[Array, list[str]]:
        """The points as the user's function saw them, with their names."""
        return (self._points, self._names) if self._fed is None else (np.array(self._fed), self._fed.getDescription())


def failures_of(
    problem: Problem,
    evidence: Evidence,
    u: Array,
    weights: Array,
    estimate: Estimate,
    groups: Array | None = None,
    are_run: bool = True,
) -> WeightedFailureSample | None:
    """From an algorithm's failing points in standard space, which the model has run or not; None if it has none."""
    if not weights.any() or estimate.value == 0:
        return None
    x = problem.space.to_physical(u)
    doubt = 0.0 if are_run else min(estimate.variation, 1.0)
    return _of_problem(problem, evidence, x, estimate.value, weights, groups, estimate.variation, doubt=doubt)


def _of_problem(
    problem: Problem, evidence: Evidence | None, *arguments: Any, doubt: float = 0.0
) -> WeightedFailureSample:
    fields = vars(WeightedFailureSample(problem.distribution, *arguments))
    fed = None if problem.source.feed is None else problem.source.feed(fields["_points"])
    return assemble(
        WeightedFailureSample,
        {**fields, "_names": problem.input_names, "_evidence": evidence, "_fed": fed, "_doubt": doubt},
    )
