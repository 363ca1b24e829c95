"""Calls to a verdict: beside OpenTURNS' methods, and beside those published for the problems of uqtestfuns."""

import math
import sys
from contextlib import suppress

import numpy as np
import openturns as ot
import openturns.experimental as experimental
from awkward_models import DEVELOPMENT, HELD_OUT
from certification import SMOOTH, calls_of, count_of, runs_of
from common import repeat, seeds_of, solve, table
from problems import uq_problems
from samplers import ERRORS, form
from scipy import stats

MODELS = {**SMOOTH, **DEVELOPMENT, **HELD_OUT}
COMPARED = ["Truss 0.14", "Au-Beck 4", "plane-8", "units-4", "trapdoor-6", "members-10", "noise-6", "band-7"]
PUBLISHED = {  # the calls of an estimate, in the papers that the package cites
    "GaytonHat": "26",
    "UndampedOscillator": "45 to 67",
    "RSDampedOscillator DerKiureghian1990a": "1,064",
    "RSDampedOscillator DerKiureghian1990b": "736",
    "RSDampedOscillator DerKiureghian1990c": "680",
}
_DEVIATIONS = stats.norm.ppf(0.95)
_LEAST_DRAWS, _MOST_DRAWS = 50, 3000  # with fewer, the variance of importance sampling is not to be trusted
_LEARNING_STEPS = 100


class _Question:
    """An event that counts its calls, those of finite differences included, and the verdicts on 3 p and on p/3."""

    def __init__(self, problem) -> None:
        function, self.calls = problem.event.getFunction(), 0

        def outputs(x):
            self.calls += len(x)
            return function(x)

        self.function = ot.PythonFunction(function.getInputDimension(), 1, func_sample=outputs)
        self.law = problem.event.getAntecedent().getDistribution()
        steps = 1e-3 * self.law.getStandardDeviation()
        self.function.setGradient(ot.NonCenteredFiniteDifferenceGradient(steps, self.function.getEvaluation()))
        output = ot.CompositeRandomVector(self.function, ot.RandomVector(self.law))
        self.event = ot.ThresholdEvent(output, problem.event.getOperator(), problem.event.getThreshold())
        self.risks, self.verdicts = (3 * problem.probability, problem.probability / 3), {}

    def look(self, result: ot.ProbabilitySimulationResult) -> bool:
        """Keeps the first verdict on each risk, by a one-sided 95% bound on the logarithm. True once both have one."""
        estimate = result.getProbabilityEstimate()
        for risk in self.risks if estimate > 0 else ():
            if abs(math.log(risk / estimate)) > _DEVIATIONS * result.getCoefficientOfVariation():
                self.verdicts.setdefault(risk, (self.calls, estimate < risk))
        return len(self.verdicts) == len(self.risks)


def _form_then_sampling(question: _Question) -> None:
    sampler = ot.PostAnalyticalImportanceSampling(form(question.event))
    start = question.calls
    sampler.setStopCallback(lambda: question.calls >= start + _LEAST_DRAWS and question.look(sampler.getResult()))
    solve(sampler, BlockSize=10, MaximumOuterSampling=_MOST_DRAWS // 10, MaximumCoefficientOfVariation=0.0)


def _subset_sampling(question: _Question) -> None:
    """With 500 points a level, which is about the least for 3 p, and twice as many each time that it is undecided."""
    for block in (50, 100, 200, 400):
        if question.look(solve(ot.SubsetSampling(question.event), MaximumOuterSampling=10, BlockSize=block)):
            return


def _active_learning(question: _Question) -> None:
    """The U criterion on subset sampling, from a design that reaches as far as the failures."""
    law, size = question.law, question.law.getDimension()
    cube = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(-5.0, 5.0)] * size), max(12, 2 * size + 2)).generate()
    inputs = law.getInverseIsoProbabilisticTransformation()(cube)
    covariance, trend = ot.MaternModel(law.getStandardDeviation(), 2.5), ot.LinearBasisFactory(size).build()
    fitter = ot.GaussianProcessFitter(inputs, question.function(inputs), covariance, trend)
    sampler = ot.SubsetSampling(question.event)
    sampler.setMaximumOuterSampling(10)
    sampler.setBlockSize(200)
    criterion = experimental.ActiveLearningUFunction(question.event.getThreshold(), 2.0)
    peer = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampler, criterion)
    peer.setConvergenceCriterion(peer.ACTIVE_LEARNING)
    question.look(solve(peer, MaximumIterations=_LEARNING_STEPS))


# Each with its share of the seeds: a run of active learning takes up to a minute.
PEERS = {
    "FORM, then importance sampling": (_form_then_sampling, 1.0),
    "subset sampling": (_subset_sampling, 1.0),
    "active learning": (_active_learning, 0.2),
}


def _peer_runs(peer, problem, seeds: int) -> list[dict[str, np.ndarray]]:
    def job():
        question = _Question(problem)
        with suppress(*ERRORS):
            peer(question)
        return [question.verdicts.get(risk, (question.calls, False)) for risk in question.risks]

    return [dict(zip(("calls", "certified"), runs)) for runs in repeat(job, seeds).transpose(1, 2, 0)]


def _comparison(names: list[str], seeds: int) -> str:
    rows = []
    for name in names:
        problem = MODELS[name]()
        runs = {"Certification": [runs_of(problem, factor, seeds) for factor in (3, 1 / 3)]}
        runs |= {key: _peer_runs(peer, problem, math.ceil(share * seeds)) for key, (peer, share) in PEERS.items()}
        for method, (above, below) in runs.items():
            rows.append([name, method, calls_of(above), count_of([above], "certified"), count_of([below], "certified")])
            print(*rows[-1], file=sys.stderr, flush=True)
    return table(["model", "method", "calls at 3 p", "3 p certified", "p/3 certified (false)"], rows)


def _published(seeds: int, step: int) -> str:
    rows = []
    for problem in uq_problems(step):
        above, below = runs_of(problem, 3, seeds), runs_of(problem, 1 / 3, seeds)
        published = PUBLISHED.get(problem.name) or PUBLISHED.get(problem.name.split()[0], "")
        counts = count_of([above], "certified"), count_of([below], "certified")
        rows.append([problem.name, problem.probability, calls_of(above), *counts, published])
        print(*rows[-1], file=sys.stderr, flush=True)
    return table(["problem", "p", "calls at 3 p", "3 p certified", "p/3 certified (false)", "published calls"], rows)


def report(quick: bool) -> str:
    seeds, step = (2, 8) if quick else (seeds_of(20), 1)
    return f"""# Certification beside other methods, measured

At 95% confidence; p is the true probability. Calls are the median, and the most in brackets.

## OpenTURNS

Each peer stops at a verdict too, by its own coefficient of variation. A run that raises has none.
`validation/certification_peers.py` gives their settings.

{_comparison(COMPARED[::step], seeds)}
## The problems of uqtestfuns

The references come from four million weighted draws. The published calls are those of an estimate, not of a verdict,
and include no search for hidden modes.

{_published(seeds, step)}"""
