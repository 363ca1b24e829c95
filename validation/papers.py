"""Each method as it was published, beside our default."""

import numpy as np
from common import covers, repeat, seeds_of, solve, span, table

import otrare
from otrare import usecases

SERIES, TRUSS, RATIO, POOL = (
    usecases.AuBeck(4),
    usecases.Truss(0.14),
    usecases.GammaRatio(3, 1e-3),
    usecases.LinearPool(120),
)
PRODUCT = {"Estimator": "product", "LearningCriterion": "margin", "ModeSearch": False}
# A name, the case, how to make the algorithm, the settings that all have, and those of each published form.
STUDIES = [
    ("Sudret, Au-Beck 4", SERIES, otrare.MetaImportanceSampling, {}, {"product": PRODUCT}),
    ("Sudret, truss", TRUSS, otrare.MetaImportanceSampling, {}, {"product": PRODUCT}),
    ("Sueur et al., Au-Beck 4", SERIES, otrare.BayesianImportanceSampling, {}, {"product": PRODUCT}),
    (
        "Moutoussamy et al., 3 inputs",
        RATIO,
        lambda event: otrare.MonotoneReliability(event, RATIO.directions),
        {"MaximumCallsNumber": 300},
        {name: {"Estimator": name} for name in ("Fisher", "first sequential", "second sequential")},
    ),
    (
        "Chennetier et al., linear pool",
        POOL,
        otrare.PDMPImportanceSampling,
        {"MaximumCallsNumber": 1000},
        {"recycled": {"Estimator": "recycled", "Family": "path sets"}},
    ),
]


def _estimators(seeds: int) -> str:
    rows = []
    for name, case, make, common, published in STUDIES:
        for form, settings in {**published, "default": {}}.items():

            def job(make=make, case=case, settings=common | settings):
                result, truth = solve(make(case.event), **settings), case.probability
                holds, is_false = covers(result.getConfidenceInterval(), truth), bool(result.certify(0.999 * truth))
                return result.getCallsNumber(), abs(result.getProbabilityEstimate() / truth - 1), holds, is_false

            calls, errors, holds, is_false = repeat(job, seeds).T
            error = f"{100 * np.median(errors):.0f} ({100 * errors.max():.0f})"
            rows.append([name, form, np.median(calls), error, holds.sum(), is_false.sum()])
    return table(["problem", "form", "calls", "error, %", "95% interval holds", "0.999 p certified"], rows)


def _margin(seeds: int) -> str:
    rows = []
    for name, case in (("Au-Beck 4", SERIES), ("product", usecases.Product())):

        def job(case=case):
            settings = {"ParticleNumber": 100, "BlockSize": 1, "ImportanceSamplingFinish": False, "ModeSearch": False}
            result, risk = solve(otrare.MovingParticles(case.event), **settings), case.probability
            margin = otrare.CertificationPlanner(risk).computeMargin(100)
            return result.getProbabilityEstimate() + margin <= risk, bool(result.certify(risk))

        rows.append([name, *repeat(job, seeds).sum(axis=0)])
    return table(["problem", "p certified by the margin", "by `certify`, on the same walks"], rows)


def _paths(seeds: int) -> str:
    rows, case = [], usecases.Product()
    for form, finishes in (("independent walks", False), ("default", True)):

        def job(finishes=finishes):
            algorithm = otrare.GaussianProcessBound(case.event)
            result = solve(algorithm, ImportanceSamplingFinish=finishes, ModeSearch=False, MaximumCallsNumber=30)
            return result.getBound() / case.probability

        ratios = repeat(job, seeds)
        rows.append([form, f"{np.median(ratios):.2f} ({span(ratios)})"])
    return table([f"the product example, 30 calls, {seeds} seeds", "bound / p"], rows)


def report(quick: bool) -> str:
    seeds = 2 if quick else seeds_of(100)
    return f"""# The papers' methods, measured

## Estimators

{seeds} seeds. Calls and errors are medians, with the largest error in brackets. A certificate for 0.999 p is false.

{_estimators(seeds)}
## Perrin's margin and bound

{4 * seeds} walks of 100 particles, moved one at a time, with no search. 5% of them should certify p itself.

{_margin(4 * seeds)}
{_paths(max(2, seeds // 5))}"""
