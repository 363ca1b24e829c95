"""Models with jumps, kinks and resonances: verdicts, estimates, advice, and the order of the search."""

import math
import sys
import time
from typing import NamedTuple

import numpy as np
from awkward_models import ball, hidden_conjunction, noisy, ring, rounded
from common import covers, each_of, geometric_mean, repeat, seeds_of, solve, span, table
from physical_development import DEVELOPMENT
from physical_held_out import HELD_OUT
from physical_model import Physical

import otrare

FAMILIES = {"development": DEVELOPMENT, "held out": HELD_OUT}
_BUDGET = 5000
_REFUTING_BUDGET = 2000  # a study need not decide there: it only must not certify
_LOOKS = 100 * 1.5 ** np.arange(10)  # calls, after which what an unfinished study says is noted
_SMALL_BUDGET = 300


class Outcome(NamedTuple):
    calls: int
    verdict: str
    estimates: list[float]  # over the truth; at each look, then at the end
    advice: list[float]  # over the calls that were still to come; NaN if none was given
    seconds: float


def outcome(case: Physical, factor: float, budget: int) -> Outcome:
    algo = otrare.Certification(case.event, factor * case.probability)
    before = case.runs
    looks = []

    def look() -> bool:
        if len(looks) < np.count_nonzero(case.runs - before >= _LOOKS):
            result = algo.getResult()
            advice = result.getCertificate().getAdditionalCallsNumber()
            looks.append((result.getCallsNumber(), result.getProbabilityEstimate(), advice or math.nan))
        return False

    start = time.process_time()
    result = solve(algo, MaximumCallsNumber=budget, StopCallback=look)
    calls = case.runs - before
    estimates = [estimate for _, estimate, _ in looks] + [result.getProbabilityEstimate()]
    advice = [more / max(calls - then, 1) for then, _, more in looks]
    ratios = [estimate / case.probability for estimate in estimates]
    return Outcome(calls, result.getCertificate().getVerdict(), ratios, advice, time.process_time() - start)


def _count(outcomes: list[Outcome], verdict: str) -> str:
    return f"{sum(each.verdict == verdict for each in outcomes)} of {len(outcomes)}"


def _within_three(ratios: list[float]) -> str:
    given = np.array([ratio for ratio in ratios if not math.isnan(ratio)])
    return f"{np.count_nonzero((given > 1 / 3) & (given < 3))} of {len(given)}, and {len(ratios) - len(given)} withheld"


def _median_calls(outcomes: list[Outcome]) -> float:
    return float(np.median([each.calls for each in outcomes]))


def _calls(outcomes: list[Outcome]) -> str:
    return f"{_median_calls(outcomes):,.0f} ({max(each.calls for each in outcomes):,})"


def _verdicts(seeds: int, step: int) -> str:
    rows = []
    summary = []
    for family, models in FAMILIES.items():
        highs = []
        lows = []
        for name in list(models)[::step]:
            case = models[name]()
            jobs = [(lambda case=case: outcome(case, 3, _BUDGET), seed) for seed in range(seeds)]
            jobs += [(lambda case=case: outcome(case, 1 / 3, _REFUTING_BUDGET), seeds + k) for k in range(seeds)]
            found = each_of(jobs)
            highs.append(high := found[:seeds])
            lows.append(low := found[seeds:])
            final = np.array([each.estimates[-1] for each in found])
            own_time = 1e3 * np.median([each.seconds / each.calls for each in high])
            counts = _calls(high), _count(high, "certified"), _calls(low), _count(low, "certified")
            rows.append([name, family, case.dimension, *counts, span(final), own_time])
            print(*rows[-1], file=sys.stderr, flush=True)
        high = [each for group in highs for each in group]
        low = [each for group in lows for each in group]
        summary.append(
            [
                family,
                _count(high, "certified"),
                geometric_mean(map(_median_calls, highs)),
                _count(low, "refuted"),
                _count(low, "certified"),
                _within_three([each.estimates[-1] for each in high + low]),
                _within_three([ratio for each in high + low for ratio in each.estimates[:-1]]),
                _within_three([ratio for each in high + low for ratio in each.advice]),
            ]
        )
    heads = ["models", "3 p certified", "calls", "p/3 refuted", "p/3 certified", "last estimate within a factor 3"]
    columns = ["model", "family", "inputs", "calls at 3 p", "certified", "calls at p/3", "p/3 certified"]
    return f"""{table([*heads, "earlier ones", "advice within a factor 3"], summary)}
*Calls* is the geometric mean of the medians at 3 p. An unfinished study is looked at after 100 calls, then each time
that they have grown by half: its estimate is noted, and its advice on the calls that would decide. Below, calls are the
median, and the most in brackets; the processor time includes that of the model and of those looks.

{table([*columns, "last estimate / p", "ms a call"], rows)}"""


def _orders(seeds: int) -> str:
    rows = []
    for needed, searched in ((2, 2), (3, 2), (3, 3), (4, 2), (4, 4)):
        model = hidden_conjunction(8, needed)

        def job(model=model, needed=needed, searched=searched):
            # A study that has met the mode is cut short: only those that have not can certify.
            result = solve(otrare.Certification(model.event, 1e-4), SearchOrder=searched, MaximumCallsNumber=400)
            return bool(result.getCertificate()), result.computeEscapeProbability(1e-3, needed)

        certified, stated = repeat(job, seeds).T
        chance = f"{stated[certified > 0].mean():.1%}" if certified.any() else "-"
        rows.append([needed, searched, f"{certified.sum():.0f} of {seeds}", chance])
    return table(["conditions", "order of the search", "certified", "chance of escape that those stated"], rows)


def _estimates(seeds: int) -> str:
    models = {"rounded-4": rounded(4, 0.1), "noise-6": noisy(6, 0.15), "ring-5": ring(5), "ball-7": ball(7)}
    models |= {name: DEVELOPMENT[name]() for name in ("plastic frame", "arch", "relief valve")}
    rows = []
    for name, model in models.items():

        def job(model=model):
            result = solve(otrare.MetaImportanceSampling(model.event), MaximumCallsNumber=_SMALL_BUDGET)
            error = abs(result.getProbabilityEstimate() / model.probability - 1)
            return error, covers(result.getConfidenceInterval(), model.probability)

        errors, holds = repeat(job, seeds).T
        rows.append([name, f"{np.median(errors):.0%} ({errors.max():.0%})", f"{holds.sum():.0f} of {seeds}"])
    return table(["model", "error: median (largest)", "interval holds"], rows)


def report(quick: bool) -> str:
    seeds, step = (2, 4) if quick else (seeds_of(20), 1)
    return f"""# Physical models, measured

Default settings, at 95% confidence; p is the true probability. The development models, in
`validation/physical_development.py`, guided the design. Those of `validation/physical_held_out.py` are of other
physics, and are only measured on. Calls are counted inside the model, search included. The budget is {_BUDGET:,} calls
at 3 p, and {_REFUTING_BUDGET:,} at p/3, where a certificate is false.

## Certification

{_verdicts(seeds, step)}
## The order of the search

Among 8 inputs, a hidden mode of probability 1e-3 needs several conditions at once. The risk is 1e-4, so a certificate
is false.

{_orders(4 * seeds)}
## MetaImportanceSampling with {_SMALL_BUDGET} calls

{_estimates(2 * seeds)}"""
