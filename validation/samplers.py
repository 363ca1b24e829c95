"""Our particles and the samplers of OpenTURNS, each as a function of an event and of an effort."""

import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import openturns as ot
from common import covers, repeat, solve
from problems import Benchmark

import otrare

ERRORS = TypeError, ValueError, RuntimeError  # as which OpenTURNS' exceptions arrive
_SECONDS = 20  # after which a run of a peer is stopped; of the processor, so that a busy machine costs it nothing


def particles(event: ot.RandomVector, effort: int | None = None, **settings) -> ot.ProbabilitySimulationResult:
    """The effort is the budget."""
    return solve(otrare.MovingParticles(event), MaximumCallsNumber=effort, **settings)


def _sampled(algorithm, points: int) -> ot.ProbabilitySimulationResult:
    """In ten blocks: one that held more than the seeds would stall the chains of subset sampling."""
    end = time.process_time() + _SECONDS
    algorithm.setStopCallback(lambda: time.process_time() > end)
    return solve(algorithm, MaximumOuterSampling=10, BlockSize=max(1, points // 10))


def subset(event: ot.RandomVector, effort: int) -> ot.ProbabilitySimulationResult:
    return _sampled(ot.SubsetSampling(event), effort // 4)


def nais(event: ot.RandomVector, effort: int) -> ot.ProbabilitySimulationResult:
    return _sampled(ot.NAIS(ot.StandardEvent(event), 0.1), effort // 4)


def cross_entropy(event: ot.RandomVector, effort: int) -> ot.ProbabilitySimulationResult:
    return _sampled(ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1), effort // 4)


def directional(event: ot.RandomVector, effort: int) -> ot.ProbabilitySimulationResult:
    """It steps along each direction to the first root."""
    algorithm = ot.DirectionalSampling(event, ot.MediumSafe(), ot.RandomDirection())
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return _sampled(algorithm, effort // 25)


def form(event: ot.RandomVector) -> ot.FORMResult:
    """By Abdo and Rackwitz's solver, and by Cobyla if that fails."""
    law = event.getAntecedent().getDistribution()

    def by(solver: ot.OptimizationAlgorithm) -> ot.FORMResult:
        solver.setStartingPoint(law.getMean() + 0.1 * law.getStandardDeviation())
        solver.setMaximumCallsNumber(1000)
        solver.setMaximumConstraintError(1e-2)
        solver.setMaximumAbsoluteError(1e-2)
        return solve(ot.FORM(solver, event))

    with suppress(*ERRORS):
        return by(ot.AbdoRackwitz())
    return by(ot.Cobyla())


def form_sampling(event: ot.RandomVector, effort: int) -> ot.ProbabilitySimulationResult:
    algorithm = ot.PostAnalyticalImportanceSampling(form(event))
    algorithm.setMaximumCoefficientOfVariation(0.0)
    return _sampled(algorithm, effort)


PEERS = {
    "subset": subset,
    "NAIS": nais,
    "cross-entropy": cross_entropy,
    "directional": directional,
    "FORM-IS": form_sampling,
}


def runs_of(sampler: Callable, problem: Benchmark, effort: int | None, seeds: int) -> dict[str, np.ndarray]:
    """A run that raises has the estimate 0. A gradient counts for one call an input, as by finite differences."""
    function, truth = problem.event.getFunction(), problem.probability

    def calls_so_far() -> int:
        return function.getEvaluationCallsNumber() + function.getInputDimension() * function.getGradientCallsNumber()

    def job():
        before, start, result = calls_so_far(), time.process_time(), None
        with suppress(*ERRORS):
            result = sampler(problem.event, effort)
        seconds, estimate = time.process_time() - start, result.getProbabilityEstimate() if result else 0.0
        if isinstance(result, otrare.ProbabilityResult):
            is_false = result.certify(truth * (1 - 1e-9)).isCertified()
            return (
                estimate / truth,
                result.getCallsNumber(),
                seconds,
                covers(result.getConfidenceInterval(), truth),
                is_false,
            )
        is_covered = result is not None and abs(estimate - truth) <= result.getConfidenceLength(0.95) / 2
        return estimate / truth, calls_so_far() - before, seconds, is_covered, np.nan

    return dict(zip(("ratio", "calls", "seconds", "covered", "false"), repeat(job, seeds).T))


def cost_of(errors: list[float], sampler: Callable, problem: Benchmark, seeds: int, most: int) -> list[np.ndarray]:
    """The calls and the seconds at which the root mean squared error falls to each value; infinite if it does not.

    The effort is doubled until it does, and the cost is read between the last two efforts.
    """
    costs, previous, effort = [], None, 250
    while len(costs) < len(errors) and effort <= most:
        runs = runs_of(sampler, problem, effort, seeds)
        error = np.sqrt(np.mean((np.nan_to_num(runs["ratio"]) - 1) ** 2))
        logs = np.log([error + 1e-12, runs["calls"].mean() + 1e-12, runs["seconds"].mean()])
        for target in errors[len(costs) :]:
            if error <= target:
                back = 0 if previous is None else (np.log(target) - logs[0]) / (previous[0] - logs[0])
                costs.append(np.exp(logs[1:] + back * ((logs if previous is None else previous)[1:] - logs[1:])))
        previous, effort = logs, 2 * effort
    return costs + [np.full(2, np.inf)] * (len(errors) - len(costs))
