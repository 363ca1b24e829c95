"""Moving particles beside the samplers of OpenTURNS: efficiency, coverage and bias."""

import sys
from functools import partial

import numpy as np
from common import geometric_mean, seeds_of, table
from problems import Benchmark, benchmarks, exponential_sum, held_out
from samplers import PEERS, particles, runs_of

RARE = 0.01
_BUDGET = 10_000
_EFFORTS = (3000, _BUDGET)  # of a peer
_MOST_NAIS_INPUTS = 20
_NAIS_EFFORTS = (3000, 6000)  # its time grows as the square of its points
_WORST_ERROR = 0.5  # beyond it, a sampler has failed, however few its calls
_PLAIN = partial(particles, ImportanceSamplingFinish=False)
_OURS = {"default": (particles, None), "10,000 calls": (particles, _BUDGET), "plain walk": (_PLAIN, _BUDGET)}
_RANKED = ("10,000 calls", "default")

Runs = dict[str, np.ndarray]


def _work(runs: Runs) -> float:
    """The mean squared relative error, times the mean calls."""
    return float(np.mean((np.nan_to_num(runs["ratio"]) - 1) ** 2) * runs["calls"].mean())


def _peer_work(runs: Runs) -> float:
    return _work(runs) if _work(runs) < _WORST_ERROR**2 * runs["calls"].mean() else np.inf


def _runs_on(problem: Benchmark, seeds: int) -> dict[str, Runs]:
    """A peer gets the effort that suits it better."""
    runs = {name: runs_of(sampler, problem, effort, seeds) for name, (sampler, effort) in _OURS.items()}
    for name, peer in PEERS.items() if problem.probability < RARE else ():
        if name != "NAIS" or problem.event.getAntecedent().getDimension() <= _MOST_NAIS_INPUTS:
            efforts = _NAIS_EFFORTS if name == "NAIS" else _EFFORTS
            tries = [runs_of(peer, problem, effort, max(2, seeds // 2)) for effort in reversed(efforts)]
            runs[name] = min(tries, key=_peer_work)
    print(problem.name, *(f"{_work(each):.3g}" for each in runs.values()), file=sys.stderr, flush=True)
    return runs


def _efficiency(families: dict[str, dict[str, dict[str, Runs]]], seeds: int) -> str:
    summary, details = [], []
    for family, problems in families.items():
        ours = np.array([[_work(runs[name]) for name in _RANKED] for runs in problems.values()])
        theirs = [[_peer_work(runs[name]) if name in runs else np.nan for name in PEERS] for runs in problems.values()]
        best = np.nanmin(theirs, axis=1)
        for name, works in zip(_RANKED, ours.T):
            gains = (best / works)[np.isfinite(best)]
            summary.append([family, name, len(gains), geometric_mean(gains), np.median(gains), gains.min()])
        for name, works, row in zip(problems, ours, theirs):
            details.append([name, *works, *("fails" if np.isinf(work) else work for work in row)])
    header = ["problems", "our run", "number", "the best peer's over ours: geometric mean", "median", "worst"]
    return f"""The measure is the mean squared relative error times the calls, those of the search included; less is
better. It is taken on the problems with p < {RARE}, over {seeds} seeds for us and {max(2, seeds // 2)} for a peer.
Each peer has the better of about {_EFFORTS[0]:,} and {_EFFORTS[1]:,} calls ({_NAIS_EFFORTS[1]:,} for NAIS, which is
left out beyond {_MOST_NAIS_INPUTS} inputs), and each problem its best peer. That takes the true value, so it is the
best that a user could do. A peer *fails* if its error is above {_WORST_ERROR:.0%}.
`validation/samplers.py` gives the settings. The problems that are held out had no part in the design.

{table(header, summary)}
{table(["problem", *_RANKED, *PEERS], details)}"""


def _intervals(runs: dict[str, dict[str, Runs]], seeds: int) -> str:
    def percents(method: str, field: str) -> np.ndarray:
        return np.array([100 * row[method][field].mean() if method in row else np.nan for row in runs.values()])

    methods = [*_OURS, *PEERS]
    covered, false = ({method: percents(method, field) for method in methods} for field in ("covered", "false"))
    summary = ([m, np.nanmean(covered[m]), np.nanmin(covered[m]), false[m].mean(), false[m].max()] for m in methods)
    calls = [np.median(row["default"]["calls"]) for row in runs.values()]
    most = [row["default"]["calls"].max() for row in runs.values()]
    return f"""The same runs, and {seeds} seeds on each common event. The plain walk has {_BUDGET:,} calls.
A *false certificate* is one at 95% confidence for a risk just below the true probability, so 5% are allowed.

{table(["method", "coverage %", "on the worst problem", "false certificates %", "on the worst problem"], summary)}
The coverage of the 95% interval in percent, and the calls of a default run:

{table(["problem", *methods, "median calls", "most calls"], zip(runs, *covered.values(), calls, most))}"""


def _bias(problems: list[Benchmark], runs: dict[str, dict[str, Runs]], seeds: int) -> str:
    def row(name: str, where: str, ratios: np.ndarray) -> list:
        errors = 100 * (ratios - 1)
        return [name, where, errors.size, f"{errors.mean():+.1f}", errors.std() / errors.size**0.5]

    pooled = {name: np.concatenate([runs[problem.name][name]["ratio"] for problem in problems]) for name in _RANKED}
    rows = [row(name, f"all {len(problems)} rare problems", ratios) for name, ratios in pooled.items()]
    for problem in (problem for problem in problems if problem.name in ("RP22", "RP107")):
        rows.append(row("default", problem.name, runs_of(particles, problem, None, 10 * seeds)["ratio"]))
        for size in (30, 100):
            walk = partial(_PLAIN, ParticleNumber=size, ModeSearch=False)
            ratios = runs_of(walk, problem, None, 50 * seeds)["ratio"]
            rows.append(row(f"plain walk of {size} particles", problem.name, ratios))
    return table(["run", "on", "runs", "mean error %", "its standard error"], rows)


def report(quick: bool) -> str:
    step, seeds = (8, 4) if quick else (1, seeds_of(200))
    families = {"development": [*benchmarks(), exponential_sum()][::step], "held out": held_out()[::step]}
    problems = [problem for family in families.values() for problem in family]
    particles(problems[0].event)  # so that no worker has to import it
    runs = {problem.name: _runs_on(problem, seeds) for problem in problems}
    rare = {
        name: {problem.name: runs[problem.name] for problem in family if problem.probability < RARE}
        for name, family in families.items()
    }
    return f"""# Moving particles, measured

## Efficiency

{_efficiency(rare, seeds)}
## Intervals

{_intervals(runs, seeds)}
## Bias

{_bias([problem for problem in problems if problem.probability < RARE], runs, seeds)}"""
