"""Certain bounds on the gamma-ratio problem."""

import numpy as np
import openturns as ot
from common import covers, ends, repeat, seconds, seeds_of, solve, table

import otrare
from otrare.usecases import GammaRatio

CALLS = 1000


def _probabilities(seeds: int) -> str:
    rows = []
    for dimension, probability in ((2, 1e-3), (3, 1e-3), (4, 1e-3), (3, 1e-12)):
        case = GammaRatio(dimension, probability)
        for design in ("fastest", "uniform", "importance"):

            def job(case=case, design=design, truth=probability):
                result = solve(
                    otrare.MonotoneReliability(case.event, case.directions), MaximumCallsNumber=CALLS, Design=design
                )
                _, lower, upper = np.array(result.getBoundsHistory()).T
                holds, error = ((lower <= truth) & (truth <= upper)).all(), result.getProbabilityEstimate() / truth - 1
                return (upper[-1] - lower[-1]) / truth, holds, covers(result.getConfidenceInterval(), truth), abs(error)

            width, holds, covered, error = repeat(job, seeds).T
            rows.append(
                [
                    dimension,
                    probability,
                    design,
                    np.median(width),
                    100 * holds.mean(),
                    100 * covered.mean(),
                    100 * np.median(error),
                ]
            )
    return table(
        [
            "inputs",
            "p",
            "design",
            "median width / p",
            "bounds always true %",
            "95% interval covers %",
            "median error %",
        ],
        rows,
    )


def _quantiles(seeds: int) -> str:
    rows, paper = [], iter((10.7, 9.44, 19.6, 2.55, 31.8, 53.9))
    for probability in (1e-2, 1e-3):
        for dimension in (2, 3, 4):
            case = GammaRatio(dimension, probability)

            def job(case=case):
                algorithm = otrare.MonotoneQuantile(case.model, case.distribution, case.directions, case.probability)
                result = solve(algorithm, MaximumCallsNumber=CALLS)
                return np.array([*ends(result.getBounds()), result.getQuantileEstimate()]) / case.threshold

            lower, upper, estimate = repeat(job, seeds).T
            holds = 100 * np.mean((lower <= 1) & (upper >= 1))
            rows.append(
                [
                    dimension,
                    probability,
                    lower.min(),
                    np.median(lower),
                    np.median(upper),
                    upper.max(),
                    next(paper),
                    holds,
                    100 * np.median(abs(estimate - 1)),
                ]
            )
    header = [
        "inputs",
        "level",
        "least lower",
        "median lower",
        "median upper",
        "largest upper",
        "paper's upper",
        "bounds true %",
        "median error %",
    ]
    return table(header, rows)


def speed(quick: bool) -> str:
    case, scale = GammaRatio(4), 10 if quick else 1

    def ours(calls: int) -> float:
        return seconds(
            lambda: solve(otrare.MonotoneReliability(case.event, case.directions), MaximumCallsNumber=calls), 1
        )

    monte_carlo = ot.ProbabilitySimulationAlgorithm(case.event, ot.MonteCarloExperiment())
    peer = scale * seconds(
        lambda: solve(
            monte_carlo, MaximumOuterSampling=1000 // scale, BlockSize=10_000, MaximumCoefficientOfVariation=0.0
        ),
        1,
    )
    rows = [["1,000 calls over 1e7 of `ot.ProbabilitySimulationAlgorithm`", ours(CALLS) / peer]]
    rows.append(
        [f"{10 * CALLS // scale:,} calls over {CALLS // scale:,}", ours(10 * CALLS // scale) / ours(CALLS // scale)]
    )
    return "## Monotone models\n\n" + table(["time at 4 inputs, the model's included", "ratio"], rows)


def report(quick: bool) -> str:
    seeds = 2 if quick else seeds_of(50)
    return f"""# Monotone models, measured

The gamma-ratio problem, {CALLS:,} calls, {seeds} seeds.

## Probability

{_probabilities(seeds)}
## Quantile

Bounds are divided by the true quantile. The paper gives no lower bound.

{_quantiles(seeds)}"""
