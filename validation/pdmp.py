"""Dynamic systems against exact values, crude simulation, plain simulators and SCRAM."""

import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
from common import covers, peak_megabytes, repeat, seconds, seeds_of, solve, table
from pdmp_peers import pool_failures, tank_outcome, tank_shares
from scipy import stats

import otrare
from otrare import usecases

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "pdmp"))
from plants import PLANTS

CALLS = 10_000
POOL = usecases.LinearPool(120)
EXACT = {
    "3 in parallel": usecases.ParallelSystem(),
    "5 in series": usecases.SeriesSystem(),
    "linear pool, 20": usecases.LinearPool(20),
    "linear pool, 120": POOL,
    "linear pool, 170": usecases.LinearPool(170),
}
# Each design multiplies the failure rate of one component.
DESIGNS = {
    "clear": {"S1": 0.8, "S2": 0.5, "G0": 0.5, "G3": 0.5, "C1L3": 0.5},
    "close": dict.fromkeys(("S1", "S2", "G0", "G3", "C1L3"), 0.9),
}


def _crude(event: otrare.PDMPEvent, calls: int) -> otrare.PDMPResult:
    return solve(otrare.PDMPMonteCarlo(event), MaximumCallsNumber=calls)


def _exact(seeds: int) -> str:
    studies = [(name, family) for name in EXACT for family in ("committor", "path sets")]
    return _errors(EXACT, [*studies, ("linear pool, 120", "cut sets")], seeds)


def _plants(seeds: int) -> str:
    cases = {name.replace("_", " "): make() for name, make in PLANTS.items()}
    return _errors(cases, [(name, "committor") for name in cases], seeds)


def _errors(cases: dict, studies: list[tuple[str, str]], seeds: int) -> str:
    rows = []
    for name, family in studies:

        def job(case=cases[name], family=family):
            result = solve(otrare.PDMPImportanceSampling(case.event), MaximumCallsNumber=CALLS, Family=family)
            error = result.getProbabilityEstimate() / case.probability - 1
            return error, covers(result.getConfidenceInterval(), case.probability), bool(result.getWarnings())

        errors, covered, warned = repeat(job, seeds).T
        spread = np.mean(errors**2 * CALLS) ** 0.5
        rows.append([name, cases[name].probability, family, spread, 100 * covered.mean(), 100 * warned.mean()])
    return table(["system", "exact", "family", "true sigma / P a trajectory", "coverage %", "runs that warn %"], rows)


def _full_pool(quick: bool) -> str:
    rows, tenth = [], 10**5 if quick else seeds_of(2 * 10**6)
    event = usecases.SpentFuelPool().event

    def guided():
        result = solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=CALLS)
        return result.getProbabilityEstimate(), result.getMeanLikelihoodRatio()

    crude = repeat(lambda: _crude(event, tenth).getProbabilityEstimate(), 10).mean()
    rows.append([f"{10 * tenth:,} crude trajectories", crude, (crude / (10 * tenth)) ** 0.5])
    runs = repeat(guided, 2 if quick else seeds_of(20))
    for name, values in zip(("probability", "mean likelihood ratio"), runs.T):
        rows.append([f"{name}, {len(runs)} runs of importance sampling", values.mean(), stats.sem(values)])
    return table(["full pool", "estimate", "standard error"], rows)


def _tank(calls: int, peer_calls: int) -> str:
    outcomes, rows = ("dry-out", "overflow", "overheating"), []

    def peer():
        return tank_shares(peer_calls // 10, np.random.default_rng(ot.RandomGenerator.IntegerGenerate(2**31 - 1)))

    def spread(share: float, size: int) -> str:
        return f"{share:.4f} ({(share * (1 - share) / size) ** 0.5:.4f})"

    for outcome, share in zip(outcomes, repeat(peer, 10).mean(axis=0)):
        case = usecases.HoldUpTank(outcome)
        ours = repeat(lambda case=case: _crude(case.event, calls // 2).getProbabilityEstimate(), 2).mean()
        rows.append([outcome, spread(case.probability, 20_000), spread(ours, calls), spread(share, peer_calls)])
    header = [
        "tank (standard error)",
        "published, 20,000 runs",
        f"ours, {calls:,}",
        f"closed-form flow, {peer_calls:,}",
    ]
    return table(header, rows)


def _redesigned(component: str, factor: float) -> otrare.PDMPEvent:
    model = otrare.PDMPModel(["downtime"], [0.0], 3600.0)
    for name, (failure, repair) in POOL.rates.items():
        model.addComponent(name, failure * (factor if name == component else 1), repair)
    model.setFaultTree(POOL.model.getFaultTree())
    model.setFlow(POOL.model.getFlow())
    return otrare.PDMPEvent(model, "downtime", ot.Greater(), 120.0)


def _separate_runs(events: list[otrare.PDMPEvent], truth: int) -> tuple[int, bool]:
    """The least equal budgets, doubled from 75, at which one design beats each other one at 95% in all;
    and whether that one is wrong."""
    for calls in 75 * 2 ** np.arange(12):
        results = [solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=calls) for event in events]
        (best, variance), *others = sorted((r.getProbabilityEstimate(), r.getVarianceEstimate()) for r in results)
        if all(p - best > stats.norm.isf(0.05 / len(others)) * (variance + v) ** 0.5 for p, v in others) and best > 0:
            break
    return len(events) * calls, min(results, key=lambda result: result.getProbabilityEstimate()) is not results[truth]


def _selection(seeds: int, reference_calls: int) -> str:
    rows = []
    for title, factors in DESIGNS.items():
        events = [_redesigned(*change) for change in factors.items()]
        designs = [{f"{name}_failureRate": POOL.rates[name][0] * factor} for name, factor in factors.items()]
        ot.RandomGenerator.SetSeed(0)
        results = [solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=reference_calls) for event in events]
        truths = np.array([result.getProbabilityEstimate() for result in results])

        def job(designs=designs, best=truths.argmin()):  # noqa: B008
            result = solve(otrare.PDMPDesignSelection(POOL.event, designs))
            return result.getCallsNumber(), result.getBestDesign() != best

        calls, wrong = repeat(job, seeds).T
        separate, mistaken = repeat(partial(_separate_runs, events, truths.argmin()), max(2, seeds // 2)).T
        lead = 100 * (np.sort(truths)[1] / truths.min() - 1)
        costs = calls.mean(), 100 * wrong.mean(), separate.mean(), 100 * mistaken.mean()
        rows.append([title, lead, *costs, separate.mean() / calls.mean()])
    header = ["5 designs", "lead of the best %", "trajectories", "wrong %", "by separate runs", "wrong %", "gain"]
    return table(header, rows)


def report(quick: bool) -> str:
    seeds = 4 if quick else seeds_of(100)
    return f"""# Dynamic systems, measured

## Exact values

{seeds} runs of {CALLS:,} trajectories, adaptation included. On the linear pool at 120, crude sampling has a sigma / P
of 221. The paper reports 1.01 on its own pool, whose rates it does not give.

{_exact(seeds)}
## Plants with a memory

The same, on the systems of `tests/pdmp/plants.py`, whose references are closed forms or quadratures.

{_plants(seeds)}
## Models with boundaries and varying rates

{_full_pool(quick)}
{_tank(*((2000, 20_000) if quick else (200_000, 2_000_000)))}
## The best design

{seeds} races at 95% confidence, on variants of the linear pool. The separate runs are the default importance sampling
of each design; their budget is doubled from 75 until they decide, and only the last round is counted.

{_selection(seeds, 10_000 if quick else 200_000)}"""


def _scram_seconds(paths: list[Path]) -> float:
    """As it reports them: without its start, its reading and its writing."""
    text = subprocess.run(["scram", *paths], check=True, capture_output=True, text=True).stdout
    return float(re.findall(r"<calculation-time.*?<products>(.*?)<", text, re.DOTALL)[0])


def speed(quick: bool) -> str:
    random, tank, scale = np.random.default_rng(0), usecases.HoldUpTank(), 4 if quick else 1
    plain = seconds(lambda: [tank_outcome(random, tank.model.getTolerance()) for _ in range(400 // scale)], 1) / (
        400 // scale
    )
    rows = [
        [
            f"tank, {size:,} trajectories: times faster than `solve_ivp`",
            plain * size / seconds(lambda size=size: _crude(tank.event, size), 1),
        ]
        for size in (2000, 20_000 // scale)
    ]
    vectorised = seconds(lambda: pool_failures(200_000, 120.0, random))
    rows.append(["linear pool: times faster than numpy", vectorised / seconds(lambda: _crude(POOL.event, 200_000))])
    for calls in (10**6, 2 * 10**7 // scale):
        child = subprocess.run([sys.executable, __file__, str(calls)], check=True, capture_output=True, text=True)
        rows.append([f"peak memory of the process after {calls:,} crude trajectories, MB", float(child.stdout)])
    if shutil.which("scram"):
        paths = sorted(Path("/usr/share/scram/input/Baobab").glob("baobab1*.xml"))
        theirs = min(_scram_seconds(paths) for _ in range(3))
        ours = seconds(lambda: otrare.FaultTree.ImportFromOpenPSA(*paths).getMinimalCutSets())
        count = len(otrare.FaultTree.ImportFromOpenPSA(*paths).getMinimalCutSets())
        rows.append(
            [f"Baobab1, {count:,} cut sets: time, reading included, over that of SCRAM's analysis alone", ours / theirs]
        )
    return "## Dynamic systems\n\n" + table(["", "measured"], rows)


if __name__ == "__main__":
    _crude(POOL.event, int(sys.argv[1]))
    print(peak_megabytes())
