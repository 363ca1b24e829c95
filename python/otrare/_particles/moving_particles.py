"""The probability of a rare event by moving particles."""

import math
from typing import Any

import numpy as np
import openturns as ot

from .._base import checks, graphs, settings
from .._base import problem as events
from .._base.algorithm import Convergent, ModelAlgorithm, Sampling
from .._base.estimate import UNKNOWN, Estimate, LogNormal
from .._base.evaluator import Evaluator
from .._base.failure_sample import failure_sample
from .._base.problem import Problem
from .._base.result import ProbabilityResult, Subject, interval
from .._base.run import Run
from .._base.settings import setting
from .finish import LEAST_CALLS, Finish
from .splitting import Goal
from .tail import AnchoredTail, Tail
from .tail_graph import draw_tails
from .walks import DEFAULT_VARIATION, Walks, merged_failures

_COMMON = 0.15  # above this probability, a walk is close to plain Monte Carlo and nothing is gained on it
_STATUS_WARNINGS = {
    "floor": "No failure was found down to the floor probability: the result is only an upper bound.",
    "plateau": "The output is constant over all particles, so they cannot move on: the result is only an upper bound.",
}


class ParticleAlgorithm(Sampling, ModelAlgorithm):
    setParticleNumber, getParticleNumber = setting(
        "particleNumber",
        settings.whole(2, 2**31 - 1),
        None,
        "The particles of a walk (of each branch, for a union); automatic if not set.",
    )


class MovingParticles(Convergent, ParticleAlgorithm):
    r"""The probability of a rare event, by moving particles.

    A population is drawn from the input law. The safest particles are replaced, round after round, by moved
    copies of the others, until it has reached the event. With :math:`K_j` of :math:`Q` particles replaced in
    round :math:`j`, and a fraction :math:`r` failing at the end,

    .. math:: \hat p = r \prod_j (1 - K_j / Q)

    is unbiased. A block size of 1 moves one particle at a time and gives :math:`(1 - 1/Q)^M`. By default a small
    walk only locates the failures, and importance sampling finishes the work if its diagnostics show that it helps.

    Parameters
    ----------
    event : ot.RandomVector or ot.Function
        A threshold, domain, union or intersection event; or a function, for the event ``function(X) <= 0``.
    distribution : ot.Distribution, optional
        The law of ``X``, when ``event`` is a function.

    References
    ----------
    G. Perrin, *Point process-based approaches for robust reliability analysis of systems modeled by expensive
    simulators*, OpenTURNS users' day, 2022.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticles(ot.SymbolicFunction(["r", "s"], ["6 + r - s"]), ot.Normal(2))
    >>> algo.run()
    >>> algo.getResult().certify(1e-4, 0.95).isCertified()
    True
    """

    def __init__(self, event: Any, distribution: ot.Distribution | None = None) -> None:
        super().__init__(Problem(event, distribution))

    setMinimumProbability, getMinimumProbability = setting(
        "minimumProbability",
        settings.PROBABILITY,
        1e-20,
        "The floor at which a walk that has met no failure stops and reports an upper bound.",
    )
    setImportanceSamplingFinish, getImportanceSamplingFinish = setting(
        "importanceSamplingFinish",
        settings.FLAG,
        None,
        "Whether importance sampling may finish the run; False is the plain walk. "
        "If not set, it may unless the block size is 1.",
    )

    def _create_study(self, run: Run) -> "_Study":
        return _Study(self._problem, run)


class _Study:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self._evaluator = problem, run, Evaluator(problem, run)
        goal = Goal(problem.tree, problem.dimension, run.settings["minimumProbability"])
        self._walks = Walks(goal, self._evaluator, lambda walk: walk.estimate())
        self._finish: Finish | None = None
        if any(map(events.holds_union, events.branches(problem.tree))):
            run.warn("The event has too many branches to walk each: a failure mode on another scale could be missed.")

    def execute(self) -> str:
        self._walks.run_pilot()
        run, pilot = self._run, self._walks.pilot
        may_finish = run.settings["importanceSamplingFinish"]
        may_finish = run.block_size != 1 if may_finish is None else may_finish
        if may_finish and self._walks.estimate().value < _COMMON and run.room >= LEAST_CALLS:
            target, calls = run.target_variation(DEFAULT_VARIATION), math.inf
            if run.settings["particleNumber"] and run.settings["maximumCoefficientOfVariation"] is None:
                target, calls = 0.0, max(pilot.calls / 2, 3 * LEAST_CALLS)
            self._finish = Finish(pilot, self._evaluator, run)
            if self._finish.learn(lambda variance: variance / target**2 if target else calls):
                status = self._finish.sample(target, calls)
                if self._finish.is_usable:
                    return status
        return self._walks.refine()

    def result(self) -> "MovingParticlesResult":
        problem, tails = self._problem, list[Tail](self._walks.tails())
        estimate: Estimate = UNKNOWN
        failures, warnings = None, []
        finish = self._finish if self._finish is not None and self._finish.is_usable else None
        if finish is not None and finish.final is not None:
            estimate, warnings = finish.estimate(), finish.warnings()
            points, weights, margins = finish.final.failures()
            failures = failure_sample(problem, self._evaluator.evidence, points, weights, estimate)
            if problem.single_condition and isinstance(estimate, LogNormal):
                tails = [AnchoredTail(tails[0], estimate, margins, weights / weights.sum())]
        elif walks := self._walks.counted():
            estimate, warnings = self._walks.estimate(), self._walks.warnings()
            points, weights, groups = merged_failures(walks)
            failures = failure_sample(problem, self._evaluator.evidence, points, weights, estimate, groups)
            if self._run.status in _STATUS_WARNINGS:
                warnings.append(_STATUS_WARNINGS[self._run.status])
            elif estimate.lower(0.975) == 0:
                warnings.append("The particles have not reached the event: the result is only an upper bound.")
        result = MovingParticlesResult(
            Subject.of(problem), self._run.record(*warnings), estimate, problem.event, failures
        )
        result._tails, result._condition, result._output_name = tails, problem.single_condition, problem.output_name
        result._branch_names = [problem.describe(branch) for branch in events.branches(problem.tree)]
        result._is_finished_by_sampling = finish is not None
        return result


class MovingParticlesResult(ProbabilityResult):
    """The result of :class:`MovingParticles`."""

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Every failure mode that matters was reached by the particles or by the draws sent in all directions.",
        "The estimate is close enough to lognormal for its interval, as the coverage studies show on test problems.",
    )
    _tails: list[Tail]
    _condition: events.Condition | None
    _output_name: str
    _branch_names: list[str]
    _is_finished_by_sampling: bool

    def isFinishedByImportanceSampling(self) -> bool:
        """Whether the estimate comes from the importance-sampling finish rather than from the walk."""
        return self._is_finished_by_sampling

    def computeProbability(self, threshold: float) -> float:
        """The probability of the event with another threshold, from the same run."""
        return float(self._estimate_at(threshold).value)

    def computeProbabilityInterval(self, threshold: float, level: float = 0.95) -> ot.Interval:
        """The interval of :meth:`computeProbability`."""
        return interval(*self._estimate_at(threshold).interval(checks.probability("level", level)))

    def drawTail(self, level: float = 0.95) -> ot.Graph:
        """The probability against the threshold, with its pointwise band; for a union, one curve a branch."""
        return draw_tails(self._tails, self._branch_names, self._condition, self._output_name, level, marks_event=True)

    def drawParticles(self, first: int | str = 0, second: int | str = 1) -> ot.Graph:
        """The failing points on a pair of inputs, over a sample of the inputs' own law."""
        names = self._subject.input_names
        i, j = checks.input_pair(first, second, names)
        failures = self.getWeightedFailureSample()
        nominal = failures._space().to_physical(np.random.default_rng(0).standard_normal((1000, len(names))))
        points = failures._resample()
        figure = graphs.graph(f"Inputs for which {self._subject.text}", names[i], names[j])
        figure.add(graphs.cloud(nominal[:, i], nominal[:, j], graphs.GREY, "input law", "dot"))
        figure.add(graphs.cloud(points[:, i], points[:, j], graphs.RED, "failures"))
        return figure

    def _estimate_at(self, threshold: float) -> Any:
        threshold = checks.finite("threshold", threshold)
        if self._condition is None:
            raise ValueError(f"the event {self._subject.text} has several thresholds, so it has no single tail curve")
        if threshold == self._condition.threshold:
            return self._estimate
        margin = self._condition.sign * (threshold - self._condition.threshold)
        margin = math.nextafter(margin, -math.inf) if self._condition.strict else margin
        return self._tails[0].estimate(margin) if self._tails else UNKNOWN

    def _figures(self) -> dict[str, Any]:
        return {**super()._figures(), "finishedByImportanceSampling": self._is_finished_by_sampling}

    def _graphs(self) -> list[Any]:
        return [*super()._graphs(), self.drawTail()]
