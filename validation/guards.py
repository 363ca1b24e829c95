"""What the rules that guard against a false certificate are worth: the failures that lie beyond a trial's zones."""

import json
import sys
from functools import cache, partial

import numpy as np
from awkward_models import DEVELOPMENT, resonance
from common import each_of, seeds_of, solve, table

import otrare
from otrare._ledger import BEYOND, Trial
from otrare._study import Rule, fired_rules, without_rules

RULES = [
    *(Rule.SPREAD_PROBES, Rule.PROBE_ERRORS, Rule.CORE_RUNS, Rule.WIDE_IF_ROUGH),
    *(Rule.SURPRISE, Rule.OUTER_FAILURE, Rule.STRAY_FAILURES),
]
ROUGH = ("parabola-5", "narrow-8", "trapdoor-6", "corner-6", "cliff-3", "ring-5", "ball-7")
MODELS = {**{name: DEVELOPMENT[name] for name in ROUGH}, "resonance-4": partial(resonance, 4)}
FACTOR = 2.5
BUDGET = 1200


@cache
def _failures(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The inputs are standard normal."""
    algorithm = otrare.MovingParticles(MODELS[name]().event)
    sample = solve(algorithm, Seed=0, MaximumCoefficientOfVariation=0.02).getWeightedFailureSample()
    return np.array(sample.getSample()), np.array(sample.getWeights())


def _study(name: str, *off: Rule) -> tuple[int, float, set[Rule]]:
    """The calls, the share of the true failures that its certificate leaves out, and the rules that acted."""
    model = MODELS[name]()
    algorithm = without_rules(otrare.Certification(model.event, FACTOR * model.probability), *off)
    result = solve(algorithm, MaximumCallsNumber=BUDGET)
    left_out = 0.0
    if result.getCertificate():
        number = np.argmin([account.upper(0.95) for account in result._accounts])
        u, weights = _failures(name)
        left_out = weights @ (Trial(json.loads(result._dossier.trials[number]), "").zones(u) == BEYOND)
    return result.getCallsNumber(), left_out, fired_rules(algorithm)


def report(quick: bool) -> str:
    seeds, most = (1, 2) if quick else (seeds_of(40), seeds_of(120))
    for name in MODELS:
        _failures(name)  # before the workers fork
    runs = [(name, seed) for seed in range(seeds) for name in MODELS]
    outcomes = each_of([(partial(_study, name), seed) for name, seed in runs])
    rows = []
    for rule in RULES:
        ranks = [k for k, outcome in enumerate(outcomes) if rule in outcome[2]][:most]
        without = each_of([(partial(_study, runs[k][0], rule), runs[k][1]) for k in ranks])
        if ranks:
            on, off = (np.array([each[:2] for each in part]) for part in ([outcomes[k] for k in ranks], without))
            means = " / ".join(f"{100 * part[:, 1].mean():.1f}" for part in (on, off))
            counts = " / ".join(f"{(part[:, 1] > 0.05).sum()}" for part in (on, off))
            rows.append([rule.value, len(ranks), np.exp(np.log(off[:, 0] / on[:, 0]).mean()), means, counts])
            print(rule.name, *rows[-1][1:], sep=" | ", file=sys.stderr, flush=True)
    header = ["rule", "run again", "calls without / with", "mean left out, %", "over 5% left out"]
    return f"""# Guards of a certificate, measured

A certificate assumes that the failures beyond its zones are negligible. Here their share of the probability is
measured, on a large sample of the true failures: for {len(MODELS)} rough development models, {seeds} seeds each, at
a risk of {FACTOR} p. Each rule is switched off in the runs in which it acts. The last two columns give the figure
with the rule, then without it.
With all rules, {sum(outcome[1] > 0.05 for outcome in outcomes)} of {len(runs)} runs leave out over 5%.

{table(header, rows)}"""
