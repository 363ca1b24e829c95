"""B. Sudret, Rare events simulation: classical engineering methods and current trends using meta-models (2012)."""

import openturns as ot
from common import QUICK, save, show, solve

import otrare

AS_PUBLISHED = {"Estimator": "product", "LearningCriterion": "margin", "ModeSearch": False}


def row(name, result, calls, published=""):
    probability = result.getProbabilityEstimate()
    return [name, calls, probability, result.getCoefficientOfVariation(), -ot.DistFunc.qNormal(probability), published]


def meta_is(event, published):
    result = solve(otrare.MetaImportanceSampling(event), MaximumCoefficientOfVariation=0.05, **AS_PUBLISHED)
    draws = result.getCorrectionCallsNumber()
    return row("meta-IS", result, f"{result.getCallsNumber() - draws} + {draws}", published), result


HEADER = ["method", "calls", "probability", "variation", "reliability index", "published: calls, probability"]
SERIES = {3: "44 + 600, 3.54e-3", 4: "64 + 600, 8.60e-5", 5: "40 + 2,900, 9.17e-7"}
for c in [3] if QUICK else SERIES:
    line, result = meta_is((case := otrare.usecases.AuBeck(c)).event, SERIES[c])
    show(f"Au and Beck's series system, c = {c}: exactly {case.probability:.3g}", HEADER, line)
    save(result.drawLimitState(), f"sudret-series-{c}")

TRUSS = {
    0.10: ("121, 2.81e-2", "500,000, 4.00e-2", "160 + 31, 4.35e-2"),
    0.14: ("121, 1.28e-5", "500,000, 3.45e-5", "160 + 31, 3.47e-5"),
}
for threshold in [0.14] if QUICK else TRUSS:
    case, (by_form, by_sampling, by_meta_is) = otrare.usecases.Truss(threshold), TRUSS[threshold]
    solver, function = ot.Cobyla(), case.event.getFunction()
    solver.setStartingPoint(case.distribution.getMean())
    solver.setMaximumCallsNumber(2000)
    before = function.getEvaluationCallsNumber()
    form = solve(ot.FORM(solver, case.event))
    calls = function.getEvaluationCallsNumber() - before
    sampling = solve(
        ot.PostAnalyticalImportanceSampling(form),
        BlockSize=1000,
        MaximumOuterSampling=5 if QUICK else 500,
        MaximumCoefficientOfVariation=0.0,
    )
    active = solve(otrare.ActiveKriging(case.event), LearningCriterion="U", ModeSearch=False)
    show(
        f"The truss, deflection above {threshold:g} m: exactly {case.probability:.3g}",
        HEADER,
        ["FORM", calls, form.getEventProbability(), "", form.getHasoferReliabilityIndex(), by_form],
        row("FORM, then sampling", sampling, 1000 * sampling.getOuterSampling(), by_sampling),
        row("active kriging", active, active.getCallsNumber()),
        meta_is(case.event, by_meta_is)[0],
    )
