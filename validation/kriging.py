"""The Gaussian-process methods against known probabilities, and their engine beside that of OpenTURNS."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import openturns as ot
import openturns.experimental as experimental
from common import covers, repeat, seconds, seeds_of, solve, table, verdict_runs
from problems import benchmarks
from scipy import integrate, stats

import otrare
from otrare import usecases

tail = stats.norm.sf


def _of_normals(dimension: int, formula: str, probability: float) -> SimpleNamespace:
    function = ot.SymbolicFunction([f"x{i}" for i in range(dimension)], [formula])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension)))
    return SimpleNamespace(event=ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0), probability=probability)


_LINEAR, _SQUARES = "+".join(f"x{i}" for i in range(10)), "+".join(f"x{i}^2" for i in range(10, 20))
CASES = {
    "Four-branch 6": usecases.FourBranch(6),
    "Truss 0.12": usecases.Truss(0.12),
    "Truss 0.14": usecases.Truss(0.14),
    "Au-Beck 3": usecases.AuBeck(3),
    "Au-Beck 4": usecases.AuBeck(4),
    "Au-Beck 5": usecases.AuBeck(5),
    "Product": usecases.Product(),
    "Parabola": usecases.Parabola(),
    "Gamma ratio 4": usecases.GammaRatio(4),
    "Pressure vessel": usecases.PressureVessel(),
    "Discontinuous": _of_normals(2, "x1 > 1 ? 2.5 - x0 : 5 - x0", tail(1) * tail(2.5) + tail(-1) * tail(5)),
    "20 inputs": _of_normals(
        20,
        f"3.8 - ({_LINEAR}) / sqrt(10) - 0.04 * ({_SQUARES})",
        integrate.quad(lambda s: stats.chi2.pdf(s, 10) * tail(3.8 - 0.04 * s), 0, 200)[0],
    ),
}
PAPER = {  # Sudret's estimates and calls
    "Au-Beck 3": (3.54e-3, 644),
    "Au-Beck 4": (8.60e-5, 664),
    "Au-Beck 5": (9.17e-7, 2940),
    "Truss 0.14": (3.47e-5, 191),
}


def _estimates(method: type, names: list[str], seeds: int) -> list[list]:
    rows = []
    for name in names:

        def job(case=CASES[name]):
            result = solve(method(case.event))
            error = result.getProbabilityEstimate() / case.probability - 1
            return result.getCallsNumber(), error, covers(result.getConfidenceInterval(), case.probability)

        calls, errors, covered = repeat(job, seeds).T
        figures = [np.median(abs(errors)), np.mean(errors**2) ** 0.5, covered.mean()]
        exact = CASES[name].probability
        rows.append(
            [
                name,
                exact,
                exact * (1 + errors.mean()),
                np.median(calls),
                calls.max(),
                *(100 * figure for figure in figures),
            ]
        )
    return rows


def _bounds(names: list[str], seeds: int) -> str:
    rows = []
    for name in names:

        def job(case=CASES[name], budget=150 if name == "Au-Beck 5" else None):
            result = solve(otrare.GaussianProcessBound(case.event), MaximumCallsNumber=budget)
            starts_safe = np.min(result.getOutputSample()[:12]) > 0
            return result.getCallsNumber(), result.getBound() / case.probability, starts_safe

        calls, bounds, starts_safe = repeat(job, seeds).T
        rows.append([name, np.median(calls), np.median(bounds), 100 * np.mean(bounds >= 1)])
        if name == "Au-Beck 5" and (bounds := bounds[starts_safe == 1]).size:
            title = f"the {bounds.size} of them with no failing initial point"
            rows.append([title, 150, np.median(bounds), 100 * np.mean(bounds >= 1)])
    return table(["problem", "median calls", "median bound / p", "above the truth %"], rows)


def _benchmarks(seeds: int, step: int) -> str:
    """Pooled over otbenchmark's problems, and the worst of them."""
    problems = [b for b in benchmarks() if b.name not in CASES and b.event.getAntecedent().getDimension() <= 10]
    rows = []
    for method in (otrare.MetaImportanceSampling, otrare.ActiveKriging, otrare.GaussianProcessBound):
        runs = [verdict_runs(method, problem, seeds) for problem in problems[::step]]
        *verdicts, covered, calls = np.moveaxis(runs, 2, 0)
        worst = problems[::step][np.median(calls, axis=1).argmax()].name
        most = f"{np.median(calls, axis=1).max():,.0f} ({worst})"
        rows.append([method.__name__, np.median(calls), most, *(100 * share.mean() for share in (covered, *verdicts))])
    header = [
        "method",
        "median calls",
        "on the worst problem",
        "coverage %",
        "p/3 certified %",
        "just below p %",
        "10 p %",
    ]
    return (
        f"The {len(problems[::step])} problems of up to 10 inputs, {seeds} seeds each, pooled.\n\n{table(header, rows)}"
    )


def _engine() -> str:
    ot.RandomGenerator.SetSeed(0)
    inputs, points = ot.Normal(10).getSample(200), ot.Normal(10).getSample(200_000)
    x, rest = np.array(inputs), "x3 + x4 + x5 + x6 + x7 + x8 + x9"
    function = ot.SymbolicFunction(
        [f"x{i}" for i in range(10)], [f"sin(x0) + x1 * x2 / 3 + 0.3 * ({rest}) + exp(x4 / 3)"]
    )
    outputs, few = function(x), points[:5000]
    fitter = ot.GaussianProcessFitter(
        inputs, outputs, ot.MaternModel([1.0] * 10, 2.5), ot.ConstantBasisFactory(10).build()
    )
    fit_ratio = seconds(fitter.run, 1) / seconds(lambda: otrare.GaussianProcessSurrogate(inputs, outputs))
    theirs, ours = (
        solve(ot.GaussianProcessRegression(fitter.getResult())),
        otrare.GaussianProcessSurrogate(inputs, outputs),
    )
    likelihood, variance = fitter.getReducedLogLikelihoodFunction(), ot.GaussianProcessConditionalCovariance(theirs)
    their_time = seconds(lambda: (theirs.getMetaModel()(few), variance.getConditionalMarginalVariance(few))) / len(few)
    tracemalloc.start()
    ours.computeMeanAndVariance(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return table(
        ["200 points, 10 inputs", "measured"],
        [
            [
                "mean and variance, times faster",
                their_time / (seconds(lambda: ours.computeMeanAndVariance(points)) / len(points)),
            ],
            ["fit, times faster", fit_ratio],
            ["log-likelihood of our lengths, by OpenTURNS", likelihood(ours.getScale())[0]],
            ["log-likelihood of its own", likelihood(theirs.getCovarianceModel().getScale())[0]],
            ["peak array memory for 200,000 predictions, over their size", peak / (16 * len(points))],
        ],
    )


def _active_learning() -> str:
    case = CASES["Four-branch 6"]
    ot.RandomGenerator.SetSeed(0)
    # From a design drawn from the input law, it may see no failure and stop at once with an estimate of 0.
    inputs = ot.LHSExperiment(ot.JointDistribution([ot.Uniform(-5.0, 5.0)] * 2), 12).generate()
    fitter = ot.GaussianProcessFitter(
        inputs, case.model(inputs), ot.MaternModel([1.0] * 2, 2.5), ot.ConstantBasisFactory(2).build()
    )
    simulation = ot.ProbabilitySimulationAlgorithm(case.event, ot.MonteCarloExperiment())
    simulation.setMaximumOuterSampling(10)
    simulation.setBlockSize(10_000)
    simulation.setMaximumCoefficientOfVariation(0.0)
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    peer = experimental.ActiveLearningReliabilityAlgorithm(fitter, simulation, criterion)
    peer.setConvergenceCriterion(peer.ACTIVE_LEARNING)
    ours = otrare.ActiveKriging(case.event)
    their_time = seconds(peer.run, 1)
    their_calls = peer.getInputDoE().getSize()
    our_time = seconds(ours.run, 1)
    rows = [
        [
            "OpenTURNS, until U > 2 on 100,000 points",
            their_calls,
            peer.getResult().getProbabilityEstimate() / case.probability,
            their_time,
        ],
        [
            "ActiveKriging",
            ours.getResult().getCallsNumber(),
            ours.getResult().getProbabilityEstimate() / case.probability,
            our_time,
        ],
    ]
    return table(["four-branch study, one seed", "calls", "estimate / p", "seconds"], rows)


def report(quick: bool) -> str:
    seeds, step = (2, 3) if quick else (seeds_of(50), 1)
    header = [
        "problem",
        "exact",
        "mean estimate",
        "median calls",
        "most calls",
        "median error %",
        "true CV %",
        "coverage %",
    ]
    active = _estimates(
        otrare.ActiveKriging,
        ["Four-branch 6", "Truss 0.12", "Au-Beck 5", "Pressure vessel", "Discontinuous"][::step],
        seeds,
    )
    meta = _estimates(otrare.MetaImportanceSampling, [*PAPER, "Discontinuous", "20 inputs"][::step], seeds)
    bayesian = _estimates(
        otrare.BayesianImportanceSampling, ["Au-Beck 4", "Truss 0.14", "Discontinuous"][::step], seeds
    )
    bounded = ["Au-Beck 5", "Four-branch 6", "Product", "Parabola", "Gamma ratio 4", "Truss 0.14", "Pressure vessel"]
    return f"""# Gaussian-process methods, measured

{seeds} seeds, default settings. Calls include the initial design. The true CV is the root mean squared relative
error, and coverage is that of the 95% interval.

## ActiveKriging

{table(header, active)}
## MetaImportanceSampling

{table([*header, "paper's estimate", "paper's calls"], ([*row, *PAPER.get(row[0], ("", ""))] for row in meta))}
## BayesianImportanceSampling

{table(header, bayesian)}
## GaussianProcessBound

Au-Beck has a budget of 150 calls.

{_bounds(bounded[: 1 if quick else None], seeds)}
## On otbenchmark

{_benchmarks(2 if quick else seeds_of(10), 8 if quick else 1)}"""


def speed(quick: bool) -> str:
    return f"## Gaussian processes\n\n{_engine()}\n{'' if quick else _active_learning()}"
