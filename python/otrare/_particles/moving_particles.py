"""The probability of a rare event by moving particles."""

import math
from typing import Any

import openturns as ot

from .._problem import Problem, events
from .._results import (
    UNKNOWN,
    Estimate,
    LogNormal,
    Subject,
    failures_of,
)
from .._sampling import AnchoredTail, Goal, Tail
from .._study import Convergent, ModelAlgorithm, Run, Sampling, Steps, Study, setting, settings
from .finish import LEAST_CALLS, Finish
from .result import MovingParticlesResult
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

    def _create_study(self, run: Run) -> Study:
        return _ParticleStudy(self._problem, run)


class _ParticleStudy(Study):
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = problem, run
        goal = Goal(problem.tree, problem.dimension, run.settings["minimumProbability"])
        self._walks = Walks(goal, run, lambda walk: walk.estimate())
        self._finish: Finish | None = None
        if any(map(events.holds_union, events.branches(problem.tree))):
            run.warn("The event has too many branches to walk each: a failure mode on another scale could be missed.")

    def steps(self) -> Steps[str]:
        yield from self._walks.run_pilot()
        run, pilot = self._run, self._walks.pilot
        may_finish = run.settings["importanceSamplingFinish"]
        may_finish = run.block_size != 1 if may_finish is None else may_finish
        if may_finish and self._walks.estimate().value < _COMMON and run.room >= LEAST_CALLS:
            target, calls = run.target_variation(DEFAULT_VARIATION), math.inf
            if run.settings["particleNumber"] and run.settings["maximumCoefficientOfVariation"] is None:
                target, calls = 0.0, max(pilot.calls / 2, 3 * LEAST_CALLS)
            self._finish = Finish(pilot, run)
            if (yield from self._finish.learn(lambda variance: variance / target**2 if target else calls)):
                status = yield from self._finish.sample(target, calls)
                if self._finish.is_usable:
                    return status
        return (yield from self._walks.refine())

    def result(self) -> "MovingParticlesResult":
        problem, tails = self._problem, list[Tail](self._walks.tails())
        estimate: Estimate = UNKNOWN
        failures, warnings, evidence = None, [], self._run.seen.evidence(problem)
        finish = self._finish if self._finish is not None and self._finish.is_usable else None
        if finish is not None and finish.final is not None:
            estimate, warnings = finish.estimate(), finish.warnings()
            points, weights, margins = finish.final.failures()
            failures = failures_of(problem, evidence, points, weights, estimate)
            if problem.single_condition and isinstance(estimate, LogNormal):
                tails = [AnchoredTail(tails[0], estimate, margins, weights / weights.sum())]
        elif walks := self._walks.counted():
            estimate, warnings = self._walks.estimate(), self._walks.warnings()
            points, weights, groups = merged_failures(walks)
            failures = failures_of(problem, evidence, points, weights, estimate, groups)
            if self._run.status in _STATUS_WARNINGS:
                warnings.append(_STATUS_WARNINGS[self._run.status])
            elif estimate.lower(0.975) == 0:
                warnings.append("The particles have not reached the event: the result is only an upper bound.")
        common = Subject.of(problem), self._run.record(*warnings), estimate, problem.event, failures
        names = [problem.describe(branch) for branch in events.branches(problem.tree)]
        return MovingParticlesResult(*common, tails, problem.single_condition, problem.output_name, names, bool(finish))
