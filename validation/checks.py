"""Structures with many checks: the calls to a verdict, the table of checks, and the cost of thousands of outputs."""

import math
import sys
import time
import warnings

import numpy as np
import structures
from checks_peers import egra, form_on_each_check
from common import covers, each_of, peak_megabytes, repeat, seeds_of, solve, span, table
from scipy import special
from structures import DEVELOPMENT, HELD_OUT, MANY_INPUTS, MISSED, Structure

import otrare

FAMILIES = {"development": DEVELOPMENT, "held out": HELD_OUT, "missed": MISSED, "many inputs": MANY_INPUTS}
FIELDS = ["calls", "certified", "decided", "ratio", "seconds"]
_BUDGET = 2000  # which only cuts a study short
_NEAR_BUDGET = 600  # at 0.8 p, where a study need not decide: it only must not certify
_LEADING = 8  # checks of the frame


def runs_of(structure, risk: float, seeds: int, **settings) -> dict[str, np.ndarray]:
    def job():
        start = time.process_time()
        before = structure.runs
        result = solve(otrare.Certification(structure.event, risk), **settings)
        verdict = result.getCertificate().getVerdict()
        ratio = result.getProbabilityEstimate() / structure.probability
        outcome = verdict == "certified", verdict != "undecided"
        return structure.runs - before, *outcome, ratio, time.process_time() - start

    return dict(zip(FIELDS, repeat(job, seeds).T))


def _calls(runs: dict[str, np.ndarray]) -> str:
    return f"{np.median(runs['calls']):,.0f} ({runs['calls'].max():,.0f})"


def _count(outcomes: np.ndarray) -> str:
    return f"{np.sum(outcomes):.0f} of {len(outcomes)}"


def _verdicts(seeds: int, step: int) -> str:
    rows = []
    for family, models in FAMILIES.items():
        for name in list(models)[::step]:
            structure = models[name]()
            above = runs_of(structure, 3 * structure.probability, seeds, MaximumCallsNumber=_BUDGET)
            below = runs_of(
                structure, 0.8 * structure.probability, max(2, seeds * 2 // 5), MaximumCallsNumber=_NEAR_BUDGET
            )
            ratios = above["ratio"]
            estimates = _count(np.abs(ratios - 1) <= 0.3), span(ratios)
            sizes = f"{len(structure.laws)}, {structure.checks:,}"
            counts = _calls(above), _count(above["certified"])
            own_time = 1e3 * np.median(above["seconds"] / above["calls"])
            rows.append([name, family, sizes, *counts, *estimates, own_time, _count(below["certified"])])
            print(*rows[-1], file=sys.stderr, flush=True)
    header = ["model", "family", "inputs, checks", "calls at 3 p", "certified", "estimate within 30%", "estimate / p"]
    return table([*header, "ms a call", "0.8 p certified"], rows)


def _frame_truth(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Each check's first-order index, by SciPy's optimiser, and its share, by importance sampling."""
    random = np.random.default_rng(0)
    size = len(structure.laws)
    found = [structures.design_point(structure, [k], np.zeros(size)) for k in range(structure.checks)]
    centres = np.array([np.full(size, 8.0) if u is None else u for u in found])
    indices = np.linalg.norm(centres, axis=1)
    shares = special.ndtr(1 - indices) / special.ndtr(1 - indices).sum()
    u = centres[random.choice(len(centres), 200_000, p=shares)] + random.standard_normal((200_000, size))
    weights = 1 / (np.exp(u @ centres.T - indices**2 / 2) @ shares)
    fails = structure.at_standard(u) > 1
    return indices, weights @ fails / (weights @ fails.any(axis=1))


def _frame(seeds: int) -> str:
    structure = structures.frame()
    indices, shares = _frame_truth(structure)
    leading = np.argsort(-shares)[:_LEADING]

    def answers(risk: float) -> list[float]:
        before = structure.runs
        result = solve(otrare.Certification(structure.event, risk))
        calls = structure.runs - before
        with warnings.catch_warnings(action="ignore"):
            found = otrare.CriterionTable(result)
        rows = [found.getNames().index(f"y{k}") for k in leading]
        errors = np.abs(np.array(found.getReliabilityIndices())[rows] - indices[leading])
        holds = [covers(found.getSharesInterval(), shares[k], row) for k, row in zip(leading, rows)]
        is_decided = result.getCertificate().getVerdict() != "undecided"
        return [calls, is_decided, rows[:2] == [0, 1], np.nan_to_num(errors, nan=np.inf).max(), np.mean(holds)]

    rows = []
    for name, risk in (("3 p", 3 * structure.probability), ("index 3.8, or 1.9 p", special.ndtr(-3.8))):
        calls, decided, leaders, errors, holds = repeat(lambda risk=risk: answers(risk), seeds).T
        errors = _count(errors <= 0.15), f"{np.median(errors):.2f} ({errors.max():.2f})"
        rows.append([name, _calls({"calls": calls}), _count(decided), _count(leaders), *errors, f"{holds.mean():.0%}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["risk", "calls", "decided", "first two checks right", "first eight indices within 0.15"]
    return table([*header, "largest error of those", "their shares' intervals hold"], rows)


def _estimates(seeds: int) -> str:
    structure = structures.frame()

    def job():
        result = solve(otrare.MetaImportanceSampling(structure.event), MaximumCallsNumber=500)
        ratio = result.getProbabilityEstimate() / structure.probability
        return ratio, result.getCoefficientOfVariation(), covers(result.getConfidenceInterval(), structure.probability)

    ratios, variations, holds = repeat(job, seeds).T
    errors = np.abs(ratios - 1)
    return (
        f"With 500 calls, `MetaImportanceSampling` gives the frame's probability with a root-mean-square error of "
        f"{math.sqrt(np.mean(errors**2)):.0%}, and {errors.max():.0%} at worst. It states a median coefficient of "
        f"variation of {np.median(variations):.0%}, and its interval holds in {_count(holds)} runs."
    )


def _hidden(seeds: int) -> str:
    rows = []
    for kind in structures.HIDDEN:
        structure = structures.with_hidden_mode(structures.piles(), kind, check=4, index=3.0)
        runs = runs_of(structure, structure.probability / 3, seeds, MaximumCallsNumber=_NEAR_BUDGET)
        rows.append([kind, _calls(runs), _count(runs["certified"]), _count(runs["decided"] - runs["certified"])])
    return table(["the mode is", "calls", "certified", "refuted"], rows)


def _own_time() -> str:
    def job(case) -> tuple[float, float]:
        start = time.process_time()
        calls = solve(otrare.Certification(case.event, 3 * case.probability)).getCallsNumber()
        return (time.process_time() - start) / calls, peak_megabytes()

    cases = {"truss": otrare.usecases.Truss(0.14)}
    cases |= {f"history of {steps:,} steps": structures.history(steps) for steps in (1250, 2500, 5000)}
    runs = [np.array(each_of([(lambda case=case: job(case), seed) for seed in range(2)])) for case in cases.values()]
    times = [each[:, 0].mean() for each in runs]
    rows = [[name, own / times[0], each[:, 1].max()] for name, own, each in zip(cases, times, runs)]
    return table(["model", "time a call, over the truss's", "peak of the process, MB"], rows)


def _peers(seeds: int, step: int) -> str:
    rows = []
    for name in ["frame", "members-20", "four branches", "pipeline", "tower", "piles"][::step]:
        structure = (DEVELOPMENT | HELD_OUT | MISSED)[name]()
        calls, certified = repeat(lambda structure=structure: form_on_each_check(structure), seeds).T
        rows.append([name, "FORM on each check, then importance sampling", _calls({"calls": calls}), _count(certified)])
    structure = structures.four_branches()
    if (found := egra(structure, seeds)) is not None:
        ratios = found[:, 1] / structure.probability
        estimates = f"no verdict; estimates of {span(ratios)} p"
        rows.append(["four branches", "Dakota's EGRA", _calls({"calls": found[:, 0]}), estimates])
    return table(["model", "method", "calls", "3 p certified"], rows)


def report(quick: bool) -> str:
    seeds, step = (2, 8) if quick else (seeds_of(20), 1)
    own_time = _own_time()  # first, since a fork inherits the memory of its parent
    return f"""# Many checks, measured

Default settings, at 95% confidence; p is the true probability. The models are those of `validation/structures.py`. The
design was tried on the development family, and on girders like the frame; never on the models that are held out. The
two that are marked missed were held out too, and were examined once they proved costly. Calls are counted inside the
model, search included: the median, and the most in brackets. The budget is {_BUDGET:,} calls at 3 p, and
{_NEAR_BUDGET} at 0.8 p, where a certificate is false. The processor time includes that of the cheap model.

{_verdicts(seeds, step)}
## The frame, and its table of checks

{_frame(2 if quick else max(seeds, 20))}
{_estimates(seeds)}

## A mode that one check hides

An inner pile hides a flat mode that is twelve times likelier than all the others. The risk is a third of its
probability, so a certificate is false. The budget is {_NEAR_BUDGET} calls.

{_hidden(seeds)}
## Thousands of outputs

{own_time}
## Peers

FORM runs on each check that one gradient at the median puts within 1.5 of the least index, by Abdo and Rackwitz's
solver; a run that two checks need is paid once. Importance sampling then draws around the design points until a
one-sided 95% bound decides. Neither peer searches for hidden modes. EGRA fits one Gaussian process to the largest
utilisation, which suits a few inputs.

{_peers(seeds, step)}"""
