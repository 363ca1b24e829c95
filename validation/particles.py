"""Moving particles beside the samplers of OpenTURNS: coverage, bias, and the calls to a stated accuracy."""

import sys
from functools import partial

import numpy as np
from common import geometric_mean, seeds_of, table
from problems import Benchmark, benchmarks
from samplers import PEERS, cost_of, particles, runs_of

RARE = 0.01
_ERROR = 0.1
_MOST_EFFORT, _USUAL_EFFORT = 64_000, 8000
_MOST_NAIS_EFFORT, _MOST_NAIS_INPUTS = 16_000, 20  # its time grows as the square of its points
_PLAIN = partial(particles, ImportanceSamplingFinish=False)
_OURS = {"default": (particles, None), "10,000 calls": (particles, 10_000), "plain walk": (_PLAIN, 10_000)}


def _peers(problem: Benchmark) -> dict:
    is_wide = problem.event.getAntecedent().getDimension() > _MOST_NAIS_INPUTS
    return {name: peer for name, peer in PEERS.items() if not (name == "NAIS" and is_wide)}


def _intervals(problems: list[Benchmark], seeds: int) -> str:
    runs = {}
    for problem in problems:
        runs[problem.name] = {name: runs_of(run, problem, effort, seeds) for name, (run, effort) in _OURS.items()}
        for name, peer in _peers(problem).items() if problem.probability < RARE else ():
            runs[problem.name][name] = runs_of(peer, problem, _USUAL_EFFORT, max(2, seeds // 5))
        print(problem.name, file=sys.stderr, flush=True)

    def percents(method: str, field: str) -> np.ndarray:
        return np.array([100 * row[method][field].mean() if method in row else np.nan for row in runs.values()])

    methods = [*_OURS, *PEERS]
    covered, false = ({method: percents(method, field) for method in methods} for field in ("covered", "false"))
    summary = ([m, np.nanmean(covered[m]), np.nanmin(covered[m]), false[m].mean(), false[m].max()] for m in methods)
    calls = [np.median(row["default"]["calls"]) for row in runs.values()]
    most = [row["default"]["calls"].max() for row in runs.values()]
    return f"""{seeds} seeds a problem. The plain walk has 10,000 calls.
The peers have {max(2, seeds // 5)} seeds, about
{_USUAL_EFFORT:,} calls and only the problems with p < {RARE}. A *false certificate* is one at 95% confidence for a risk
just below the true probability, so 5% are allowed.

{table(["method", "coverage %", "on the worst problem", "false certificates %", "on the worst problem"], summary)}
The coverage of the 95% interval in percent, and the calls of a default run:

{table(["problem", *methods, "median calls", "most calls"], zip(runs, *covered.values(), calls, most))}"""


def _bias(problems: list[Benchmark], seeds: int) -> str:
    def row(name: str, sampler, some: list[Benchmark], seeds: int) -> list:
        errors = 100 * (np.array([runs_of(sampler, problem, None, seeds)["ratio"] for problem in some]) - 1)
        where = some[0].name if len(some) == 1 else f"all {len(some)} rare problems"
        return [name, where, errors.size, f"{errors.mean():+.1f}", errors.std() / errors.size**0.5]

    rows = [row("default", particles, problems, seeds)]
    for problem in (problem for problem in problems if problem.name in ("RP22", "RP107")):
        rows.append(row("default", particles, [problem], 20 * seeds))
        for size in (30, 100):
            walk = partial(_PLAIN, ParticleNumber=size, ModeSearch=False)
            rows.append(row(f"plain walk of {size} particles", walk, [problem], 100 * seeds))
    return table(["run", "on", "runs", "mean error %", "its standard error"], rows)


def _calls(problems: list[Benchmark], seeds: int) -> str:
    calls = {name: np.full(len(problems), np.nan) for name in ("MovingParticles", *PEERS)}
    for k, problem in enumerate(problems):
        for name, sampler in {"MovingParticles": particles, **_peers(problem)}.items():
            most = _MOST_NAIS_EFFORT if name == "NAIS" else _MOST_EFFORT
            calls[name][k] = cost_of([_ERROR], sampler, problem, seeds, most)[0][0]
        print(problem.name, *(f"{column[k]:.0f}" for column in calls.values()), file=sys.stderr, flush=True)
    ours, peers = calls["MovingParticles"], {name: calls[name] for name in PEERS}
    summary = []
    for name, theirs in {**peers, "the best on each problem": np.nanmin([*peers.values()], axis=0)}.items():
        ratios = (theirs / ours)[np.isfinite(theirs) & np.isfinite(ours)]
        spread = (geometric_mean(ratios), ratios.min(), ratios.max()) if len(ratios) else [np.nan] * 3
        summary.append([name, f"{np.isfinite(theirs).sum()} of {(~np.isnan(theirs)).sum()}", *spread])
    cells = (["never" if np.isinf(value) else value for value in column] for column in calls.values())
    return f"""On the problems with p < {RARE}, each method's effort is doubled until its root mean squared error
over {seeds} seeds is at most {_ERROR:.0%}, and the calls are read between the last two efforts.
That takes the true value, so it is the best that a user could do.
*Never* means not within about {_MOST_EFFORT:,} calls, or {_MOST_NAIS_EFFORT:,} for NAIS,
which is also left out beyond {_MOST_NAIS_INPUTS} inputs. `validation/samplers.py` gives the settings.
`MovingParticles` gets there on {np.isfinite(ours).sum()} of {len(problems)}.
The ratios are over the problems where both do.

{table(["peer", "gets there on", "its calls over ours: geometric mean", "least", "most"], summary)}
{table(["problem", *calls], zip((problem.name for problem in problems), *cells))}"""


def report(quick: bool) -> str:
    problems, seeds = benchmarks()[:: 8 if quick else 1], 4 if quick else seeds_of(200)
    rare = [problem for problem in problems if problem.probability < RARE]
    particles(rare[0].event)  # so that no worker has to import it
    return f"""# Moving particles, measured

## Calls to an error of {_ERROR:.0%}

{_calls(rare, max(2, seeds // 2))}
## Intervals

{_intervals(problems, seeds)}
## Bias

{_bias(rare, seeds)}"""
