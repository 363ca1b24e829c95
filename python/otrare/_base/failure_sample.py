"""The weighted failure sample: the one thing that passes from an algorithm to a sensitivity analysis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from . import checks, graphs
from .certificate import monte_carlo_trials
from .checks import Array
from .problem import Problem, combine, common_scales, input_names, rescale
from .space import StandardSpace

MOST_STORED_NUMBERS = 4_000_000  # algorithms keep no more coordinates of failing points than this
MOST_EVIDENCE = 2000


@dataclass(frozen=True)
class Evidence:
    """Evaluated points, safe and failing, in standard space: they show where the failure domain ends."""

    points: Array
    margins: Array

    @classmethod
    def of(cls, problem: Problem, u: Array, margins: Array) -> "Evidence":
        return cls(u, combine(problem.tree, rescale(margins, common_scales(margins))))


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
    """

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
        points = checks.table("points", points, self._distribution.getDimension())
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
        self._points, self._weights = points[rows], weights[rows] / weights.sum()
        self._groups = np.unique(groups[rows], return_inverse=True)[1]
        self._probability = float(probability)
        implied = np.sqrt((1 - probability) / self.getEffectiveSize())
        self._variation = float(implied) if variation is None else checks.non_negative("variation", variation)
        self._names = input_names(self._distribution)
        self._evidence: Evidence | None = None

    @staticmethod
    def FromSample(event: Any, inputs: Any, outputs: Any) -> "WeightedFailureSample":
        """From independent draws of the event's inputs and the model's outputs there. The model is not called."""
        problem = Problem(event)
        x = checks.table("inputs", inputs, problem.dimension)
        margins = problem.margins(checks.table("outputs", outputs, len(problem.output_names), len(x)))
        fails = problem.fails(margins)
        if not fails.any():
            raise ValueError(f"none of the {len(x)} outputs is in the event {problem.describe()}")
        return WeightedFailureSample(problem.distribution, x[fails], fails.mean())._of(
            problem, _evidence(problem, x, margins)
        )

    @staticmethod
    def FromSimulation(algorithm: Any) -> "WeightedFailureSample":
        """From an ``ot.ProbabilitySimulationAlgorithm`` (plain Monte Carlo) or an ``ot.SubsetSampling``.

        It must have run after ``setKeepSample(True)``.
        """
        if not isinstance(algorithm, ot.ProbabilitySimulationAlgorithm | ot.SubsetSampling):
            raise TypeError(f"algorithm must be an OpenTURNS Monte Carlo or subset algorithm, got {algorithm!r:.200}")
        result, problem = algorithm.getResult(), Problem(algorithm.getEvent())
        is_subset = isinstance(algorithm, ot.SubsetSampling)
        try:
            step = [algorithm.getStepsNumber() - 1] if is_subset else []
            x, y = np.array(algorithm.getInputSample(*step)), np.array(algorithm.getOutputSample(*step))
        except (AttributeError, TypeError, ValueError, RuntimeError):
            x = y = np.empty(0)
        if not len(x):
            raise ValueError(
                "algorithm has kept no sample: call its setKeepSample(True) before run(), or use FromSample"
            )
        if not is_subset:
            # Monte Carlo keeps the event's indicator, not the model's output.
            if (y == 1).sum() != monte_carlo_trials(result).failures or not y.any():
                raise ValueError(f"algorithm has kept no failing point among its {len(x)}")
            margins = np.tile(0.5 - y, len(problem.conditions))
            return WeightedFailureSample(problem.distribution, x[y[:, 0] == 1], y.mean())._of(
                problem, _evidence(problem, x, margins)
            )
        fails = problem.fails(problem.margins(y))
        steps = [(algorithm.getInputSample(k), algorithm.getOutputSample(k)) for k in range(algorithm.getStepsNumber())]
        inputs, outputs = (np.vstack(samples) for samples in zip(*steps))
        # The chains of the last step are interleaved, one a seed.
        seeds = max(1, round(len(x) * algorithm.getConditionalProbability())) if step[0] else len(x)
        return WeightedFailureSample(
            problem.distribution,
            x[fails],
            result.getProbabilityEstimate(),
            groups=(np.arange(len(x)) % seeds)[fails],
            variation=max(0.0, result.getCoefficientOfVariation()),
        )._of(problem, _evidence(problem, inputs, problem.margins(outputs)))

    def getSample(self) -> ot.Sample:
        """The failing inputs."""
        return graphs.named_sample(self._points, self._names)

    def getWeights(self) -> ot.Point:
        """Their weights, which add up to 1."""
        return ot.Point(self._weights)

    def getGroups(self) -> ot.Indices:
        """The independent group of each point."""
        return ot.Indices(self._groups.tolist())

    def getProbability(self) -> float:
        """The estimate of the failure probability."""
        return self._probability

    def getDistribution(self) -> ot.Distribution:
        """The law of the inputs."""
        return self._distribution

    def getEffectiveSize(self) -> float:
        """The number of independent points of equal weight that the sample is worth at least."""
        return float(1 / (np.bincount(self._groups, self._weights) ** 2).sum())

    def __repr__(self) -> str:
        return f"WeightedFailureSample({len(self._points)} points, effective size {self.getEffectiveSize():.0f})"

    def _of(self, problem: Problem, evidence: Evidence | None) -> "WeightedFailureSample":
        self._names, self._evidence = problem.input_names, evidence
        return self

    def _space(self) -> StandardSpace:
        return StandardSpace(self._distribution)

    def _resample(self) -> Array:
        """Systematic resampling, which leaves a sample of equal weights as it is."""
        size = max(1, round(1 / (self._weights**2).sum()))
        rows = np.searchsorted(np.cumsum(self._weights), (np.arange(size) + 0.5) / size)
        return self._points[np.minimum(rows, len(self._points) - 1)]


def _evidence(problem: Problem, x: Array, margins: Array) -> Evidence | None:
    """From a user's sample, in which failures are few: those nearest to the limit state, and a spread of the others."""
    if not problem.space.independent:
        return None
    nearest = np.argsort(np.abs(Evidence.of(problem, x, margins).margins))[: MOST_EVIDENCE // 4]
    fails = np.flatnonzero(problem.fails(margins))[: MOST_EVIDENCE // 4]
    rows = np.unique(np.concatenate([nearest, fails, np.arange(0, len(x), 2 * len(x) // MOST_EVIDENCE + 1)]))
    return Evidence.of(problem, problem.space.to_standard(x[rows]), margins[rows])


def failure_sample(
    problem: Problem,
    evidence: Callable[[], Evidence],
    u: Array,
    weights: Array,
    estimate: Any,
    groups: Array | None = None,
) -> WeightedFailureSample | None:
    """From an algorithm's failing points in standard space; None if it has none."""
    if not weights.any() or estimate.value == 0:
        return None
    x = problem.space.to_physical(u)
    return WeightedFailureSample(problem.distribution, x, estimate.value, weights, groups, estimate.variation)._of(
        problem, evidence()
    )
