"""What each steering rule is worth: the studies in which it acts are run again without it."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from awkward_models import DEVELOPMENT, peak_response, resonance
from certification import SMOOTH
from common import covers, each_of, seeds_of, solve, table
from fragility import DEVELOPMENT as STRUCTURES
from fragility import judged

import otrare
from otrare._study import Rule, fired_rules, without_rules

BUDGET = 4000  # a study that needs more counts as wrong
FRAGILITY = [Rule.YOUNG_PIECE, Rule.HIDDEN_PIECE]
CHECK = [Rule.WIDER_BORDER, Rule.HEAVIEST_FAILURES, Rule.SECOND_SEARCH, Rule.GIVE_UP_PROCESS, Rule.FIRST_FAILURE]
CERTIFICATION = [rule for rule in Rule if rule not in (*FRAGILITY, *CHECK, Rule.SURROGATE)]


@dataclass(frozen=True)
class Outcome:
    calls: int
    is_wrong: bool  # a false or a missing verdict; an interval or a band that misses
    error: float  # of the estimate, as the logarithm of a factor
    fired: set[Rule]


def _certification(make: Callable, factor: float, *off: Rule) -> Outcome:
    model = make()
    algorithm = without_rules(otrare.Certification(model.event, factor * model.probability), *off)
    result = solve(algorithm, MaximumCallsNumber=BUDGET if abs(np.log(factor)) > 0.5 else BUDGET // 3)
    verdict = result.getCertificate().getVerdict()
    is_wrong = verdict == "certified" if 0.5 < factor < 1 else verdict != ("certified" if factor > 1 else "refuted")
    return Outcome(result.getCallsNumber(), is_wrong, _error(result, model), fired_rules(algorithm))


def _estimate(make: Callable, *off: Rule) -> Outcome:
    model = make()
    algorithm = without_rules(otrare.MetaImportanceSampling(model.event), *off)
    result = solve(algorithm)
    is_wrong = not covers(result.getConfidenceInterval(), model.probability)
    return Outcome(result.getCallsNumber(), is_wrong, _error(result, model), fired_rules(algorithm))


def _curve(name: str, *off: Rule) -> Outcome:
    structure = STRUCTURES[name]
    algorithm = without_rules(otrare.FragilityAnalysis(structure.event, 0, *structure.levels), *off)
    calls, error, holds, _ = judged(structure, solve(algorithm))
    return Outcome(calls, not holds, np.log1p(error), fired_rules(algorithm))


def _error(result, model) -> float:
    return abs(np.log(np.clip(result.getProbabilityEstimate() / model.probability, 0.01, 100)))


def _rows(method: str, rules: list[Rule], studies: list[Callable], seeds: int, most: int) -> list[list]:
    """Of the runs in which a rule acts, at most so many are made again."""
    runs = [(study, seed) for seed in range(seeds) for study in studies]
    outcomes = each_of(runs)
    rows = []
    for rule in rules:
        ranks = [k for k, outcome in enumerate(outcomes) if rule in outcome.fired]
        share = f"{len(ranks)} of {len(runs)}"
        ranks = ranks[:most]
        both = [outcomes[k] for k in ranks], each_of([(partial(runs[k][0], rule), runs[k][1]) for k in ranks])
        rows.append([rule.value, method, share, len(ranks), *(_compared(*both) if ranks else ["-"] * 4)])
        print(rule.name, *rows[-1][2:], sep=" | ", file=sys.stderr, flush=True)
    return rows


def _compared(with_rule: list[Outcome], without: list[Outcome]) -> list[str]:
    logs = np.log([off.calls / on.calls for on, off in zip(with_rule, without)])
    ratio = f"{np.exp(logs.mean()):.2f} ± {logs.std() / len(logs) ** 0.5:.2f}"
    measures = [
        lambda runs: f"{max(run.calls for run in runs):,}",
        lambda runs: f"{sum(run.is_wrong for run in runs)}",
        lambda runs: f"{100 * np.expm1(np.nanmean([run.error for run in runs])):.0f}",
    ]
    return [ratio, *(f"{measure(with_rule)} / {measure(without)}" for measure in measures)]


def report(quick: bool) -> str:
    step, seeds, most = (8, 1, 2) if quick else (1, seeds_of(16), seeds_of(100))
    models = [*SMOOTH.values(), *DEVELOPMENT.values(), partial(resonance, 4)]
    verdicts = [partial(_certification, make, factor) for make in models for factor in (3, 1 / 3)]
    verdicts += [partial(_certification, make, 100) for make in SMOOTH.values()]
    verdicts += [partial(_certification, partial(peak_response, inputs, 8), 0.95) for inputs in (60, 70)]
    estimates = [partial(_estimate, make) for make in DEVELOPMENT.values()]
    curves = [partial(_curve, name) for name in ("swap-5", "hidden swap-6", "swap in units-4", "rounded-5")]
    rows = _rows("Certification", CERTIFICATION, verdicts[::step], seeds, most)
    rows += _rows("MetaImportanceSampling", CHECK, estimates[::step], max(1, seeds // 2), most // 2)
    rows += _rows("FragilityAnalysis", FRAGILITY, curves[::step], max(1, seeds // 4), most // 2)
    header = ["rule", "method", "acts in", "run again", "calls without / with", "most calls", "wrong", "error, %"]
    return f"""# Steering rules, measured

Each rule is switched off in turn, in the runs on the development models in which it acts, with the same seed. The ratio
of calls is a geometric mean, with its standard error. The last three columns give the figure with the rule, then
without it. *Wrong* counts false or missing verdicts within {BUDGET:,} calls, and intervals or bands that miss the
truth. The error is a mean over the studies that gave an estimate. No bound rests on any rule.

{table(header, rows)}"""
