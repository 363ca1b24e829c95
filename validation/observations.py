"""Probabilities given observations: verdicts, intervals and lifetimes, beside the ratio of two subset samplings."""

import sys
import time

import numpy as np
import openturns as ot
from common import covers, each_of, repeat, seeds_of, solve, span, table
from observed_models import DEVELOPMENT, HELD_OUT, MISSED, Observed
from scipy import special, stats

import otrare

FAMILIES = {"development": DEVELOPMENT, "held out": HELD_OUT, "missed": MISSED}
_BUDGET = 2000
_NEAR_BUDGET = 500  # at 0.8 p, where a study need not decide: it only must not certify
_PARTICLE_BUDGET = 20_000
_SUBSET_SIZE = 4000  # draws a step


def _verdict(case: Observed, factor: float, budget: int) -> tuple[float, ...]:
    truth, _, before = case.reference
    runs = case.runs
    start = time.process_time()
    result = solve(otrare.Certification(case.event, factor * truth), MaximumCallsNumber=budget)
    holds = covers(result.getConfidenceInterval(), truth)
    ratios = result.getProbabilityEstimate() / truth, result.getPriorProbability() / before
    return case.runs - runs, bool(result.getCertificate()), holds, *ratios, time.process_time() - start


def _estimate(case: Observed, method: type, **settings: float) -> tuple[float, ...]:
    runs = case.runs
    result = solve(method(case.event), **settings)
    truth = case.reference[0]
    return case.runs - runs, result.getProbabilityEstimate() / truth - 1, covers(result.getConfidenceInterval(), truth)


def _subset_ratio(case: Observed) -> tuple[float, float]:
    """A reading becomes an event on one more input (Straub and Papaioannou), with the exact peak of its likelihood."""
    runs = 0
    peak = sum(error.computeLogPDF(error.getMean()) for _, error in case.readings)
    dimension = len(case.laws)
    checks, helds, _ = case.parts(np.random.default_rng(0).standard_normal((1000, dimension)))

    def margin(u: ot.Sample, with_failure: bool) -> np.ndarray:
        nonlocal runs
        runs += len(u)
        u = np.asarray(u)
        check, held, logs = case.parts(u[:, :-1])
        margins = [check / stats.iqr(checks)] * with_failure
        margins += [-held / stats.iqr(helds)] if case.held else []
        margins += [np.arcsinh(special.log_ndtr(u[:, -1]) + peak - logs)] if case.readings else []
        return np.max(margins, axis=0)[:, None]

    def probability(with_failure: bool) -> float:
        function = ot.PythonFunction(dimension + 1, 1, func_sample=lambda u: margin(u, with_failure))
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(dimension + 1)))
        algo = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Less(), 0.0))
        try:
            return solve(algo, BlockSize=_SUBSET_SIZE // 20, MaximumOuterSampling=20).getProbabilityEstimate()
        except (TypeError, RuntimeError):  # a negative variance, or a step that does not move
            return np.nan

    error = probability(True) / probability(False) / case.reference[0] - 1
    return runs, error


def _calls(calls: np.ndarray) -> str:
    return f"{np.median(calls):,.0f} ({calls.max():,.0f})"


def _count(flags: np.ndarray) -> str:
    return f"{flags.sum():.0f} of {len(flags)}"


def _span(ratios: np.ndarray) -> str:
    withheld = np.count_nonzero(~np.isfinite(ratios))
    if withheld == len(ratios):
        return f"{withheld} withheld"
    return f"{span(ratios)}, {withheld} withheld" if withheld else span(ratios)


def _errors(errors: np.ndarray) -> str:
    sizes = np.where(np.isnan(errors), np.inf, np.abs(errors))
    return f"{np.median(sizes):.0%} ({sizes.max():.0%})".replace("inf%", "failed")


def _rows(name: str, family: str, case: Observed, seeds: int) -> tuple[list, list]:
    truth, _, before = case.reference  # before the workers are forked
    jobs = [(lambda: _verdict(case, 3, _BUDGET), seed) for seed in range(seeds)]
    jobs += [(lambda: _verdict(case, 0.8, _NEAR_BUDGET), seeds + seed) for seed in range(seeds)]
    found = np.array(each_of(jobs), dtype=float)
    high, low = np.split(found, 2)
    kind = " and ".join(
        filter(None, [f"{case.held} held" * bool(case.held), f"{len(case.readings)} read" * bool(case.readings)])
    )
    counts = _calls(high[:, 0]), _count(high[:, 1]), _count(low[:, 1]), _count(found[:, 2])
    own_time = 1e3 * np.median(high[:, 5] / high[:, 0])
    verdicts = [
        name,
        family,
        f"{len(case.laws)}; {kind}",
        before,
        truth,
        *counts,
        _span(high[:, 3]),
        _span(found[:, 4]),
        own_time,
    ]
    estimates = [name]
    for method, settings in (
        (otrare.MetaImportanceSampling, {}),
        (otrare.MovingParticles, {"MaximumCoefficientOfVariation": 0.1, "MaximumCallsNumber": _PARTICLE_BUDGET}),
    ):
        calls, errors, holds = repeat(
            lambda method=method, settings=settings: _estimate(case, method, **settings), seeds
        ).T
        estimates += [_calls(calls), _errors(errors), _count(holds)]
    calls, errors = repeat(lambda: _subset_ratio(case), seeds).T
    estimates += [_calls(calls), _errors(errors)]
    print(*verdicts, "|", *estimates[1:], file=sys.stderr, flush=True)
    return verdicts, estimates


def _crack_curve(years: np.ndarray, found: float | None) -> np.ndarray:
    """By quadrature on the rate of growth, and then on the flaws that would have failed."""
    grid = np.linspace(-8, 8, 3001)
    flaw, rate = -2.0 + 0.5 * grid[:, None], np.exp(-3.3 + 0.35 * grid)
    seen = flaw + 15 * rate
    agrees = stats.norm.sf((seen + 0.3) / 0.4) if found is None else stats.norm.pdf(found, np.exp(seen), 0.2)
    weights = np.outer(*[stats.norm.pdf(grid)] * 2) * agrees
    step = 0.5 * (grid[1] - grid[0])
    return np.array(
        [np.average(((flaw + rate * t - np.log(25)) / step + 0.5).clip(0, 1), weights=weights) for t in years]
    )


def _lifetimes(seeds: int) -> str:
    law = ot.JointDistribution(
        [ot.LogNormal(-2.0, 0.5), ot.LogNormal(-3.3, 0.35), ot.LogNormal(-0.3, 0.4), ot.Dirac(1.0)]
    )
    sizes = ["flaw * exp(rate * year)", "flaw * exp(rate * 15)", "flaw * exp(rate * 15) - detectable"]
    outputs = ot.CompositeRandomVector(
        ot.SymbolicFunction(["flaw", "rate", "detectable", "year"], sizes), ot.RandomVector(law)
    )
    failure = ot.ThresholdEvent(outputs.getMarginal(0), ot.Greater(), 25.0)
    nothing = ot.ThresholdEvent(outputs.getMarginal(2), ot.Less(), 0.0)
    measured = otrare.Measurement(outputs.getMarginal(1), 1.0, ot.Normal(0.0, 0.2))
    rows = []
    for name, observation, found in (("nothing found", nothing, None), ("crack measured", measured, 1.0)):
        curve = _crack_curve(np.arange(15, 71), found)
        rates = np.diff(curve) / (1 - curve[:-1])
        last = 15 + int(np.argmax(rates > 1e-4))
        is_judged = rates > 1e-6

        def job(observation=observation, curve=curve[1:], rates=rates, last=last, is_judged=is_judged):
            result = solve(otrare.FragilityAnalysis(otrare.ConditionalEvent(failure, [observation]), "year", 15, 70))
            _, _, lower, upper, rate, least, most = np.array(result.computeLifetimeTable())[is_judged].T
            holds = [
                np.all((a <= truth[is_judged]) & (truth[is_judged] <= b))
                for a, truth, b in ((lower, curve, upper), (least, rates, most))
            ]
            return (
                result.getCallsNumber(),
                *holds,
                np.abs(rate / rates[is_judged] - 1).max(),
                last - result.computeLastSafeYear(1e-4),
            )

        calls, holds, yearly_holds, errors, early = repeat(job, seeds).T
        rows.append(
            [
                name,
                _calls(calls),
                _count(holds),
                _count(yearly_holds),
                _errors(errors),
                f"{early.min():.0f} to {early.max():.0f}",
            ]
        )
    return table(
        ["inspection", "calls", "band holds", "yearly band holds", "worst yearly error", "years too early"], rows
    )


def report(quick: bool) -> str:
    seeds, step = (2, 4) if quick else (seeds_of(40), 1)
    cases = [
        (name, family, build()) for family, models in FAMILIES.items() for name, build in list(models.items())[::step]
    ]
    verdicts, estimates = zip(*(_rows(*case, max(2, seeds // 3) if case[1] == "missed" else seeds) for case in cases))
    heads = ["model", "family", "inputs; observations", "before", "p", "calls at 3 p", "certified", "0.8 p certified"]
    methods = [f"{method}: {figure}" for method in ("meta-IS", "particles") for figure in ("calls", "error", "holds")]
    return f"""# Observations, measured

Default settings, at 95% confidence; p is the true probability given the observations. The models, and the importance
sampling that gives p to 1%, are in `validation/observed_models.py`. Those that are held out were only measured on; the
missed one is the hardest that we have. Calls are counted inside the model, all included. Figures are medians, with the
largest in brackets.

## Certification

The budget is {_BUDGET:,} calls at 3 p, and {_NEAR_BUDGET} at 0.8 p, where a certificate is false.

{table([*heads, "interval holds", "estimate / p", "stated before / true", "ms a call"], verdicts)}
## Estimates

`MetaImportanceSampling` aims at a coefficient of variation of 5%, and `MovingParticles` at 10%, within
{_PARTICLE_BUDGET:,} calls. The peer is the ratio of two `ot.SubsetSampling`, of {_SUBSET_SIZE:,} draws a step,
on margins that were scaled for it. It gives no interval.

{table(["model", *methods, "subset: calls", "subset: error"], estimates)}
## Lifetime

The crack of the development models, from year 15 to 70. Each run is judged at once in all the years whose yearly
probability is above 1e-6. The last column compares the last year that meets a yearly limit of 1e-4 with the true one.

{_lifetimes(seeds)}"""
