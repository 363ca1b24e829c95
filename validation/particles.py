"""Moving particles beside the samplers of OpenTURNS: coverage, work, time and memory."""

import subprocess
import sys
import time

import numpy as np
import openturns as ot
from common import covers, geometric_mean, peak_megabytes, repeat, seconds, seeds_of, solve, table
from problems import Benchmark, benchmarks

import otrare
from otrare import _core

BUDGET = 10_000
MOST_NAIS_INPUTS = 20  # at 100 inputs it overruns its time limit by far


def _ours(problem: Benchmark, seeds: int, **settings) -> np.ndarray:
    """Columns: estimate over truth, calls, seconds, covered, falsely certified."""

    def job():
        start = time.process_time()
        result = solve(otrare.MovingParticles(problem.event), **settings)
        elapsed, truth = time.process_time() - start, problem.probability
        ratio, is_false = result.getProbabilityEstimate() / truth, result.certify(truth * (1 - 1e-9)).isCertified()
        return ratio, result.getCallsNumber(), elapsed, covers(result.getConfidenceInterval(), truth), is_false

    return repeat(job, seeds)


def _peer(problem: Benchmark, name: str, seeds: int) -> np.ndarray:
    """The same columns, less the last; NaN for a run that raised."""

    def job():
        start = time.process_time()
        try:
            algorithm = {
                "subset": lambda: ot.SubsetSampling(problem.event),
                "NAIS": lambda: ot.NAIS(problem.event, 0.1),
                "cross-entropy": lambda: ot.StandardSpaceCrossEntropyImportanceSampling(problem.event, 0.1),
            }[name]()
            # Blocks larger than the number of seeds would stall subset sampling's chains.
            algorithm.setMaximumTimeDuration(60)
            result = solve(algorithm, MaximumOuterSampling=10, BlockSize=200)
        except (TypeError, ValueError, RuntimeError):
            return [np.nan] * 4
        estimate, truth = result.getProbabilityEstimate(), problem.probability
        covered = abs(estimate - truth) <= result.getConfidenceLength(0.95) / 2
        return estimate / truth, 2000 * algorithm.getStepsNumber(), time.process_time() - start, covered

    if name == "NAIS" and problem.event.getAntecedent().getDimension() > MOST_NAIS_INPUTS:
        return np.empty((0, 4))
    return repeat(job, seeds)


def _cost(runs: np.ndarray, column: int) -> float:
    """Relative mean squared error times calls (column 1) or seconds (column 2)."""
    runs = runs[np.isfinite(runs[:, 0])]
    return np.mean((runs[:, 0] - 1) ** 2) * runs[:, column].mean() if len(runs) > 1 else np.nan


def _coverage(runs: np.ndarray) -> float:
    return 100 * np.nanmean(runs[:, 3]) if np.isfinite(runs[:, 3]).any() else np.nan


def _comparison(quick: bool) -> str:
    seeds, slow_seeds = (10, 2) if quick else (seeds_of(200), seeds_of(10))
    problems, runs = benchmarks()[:: 4 if quick else 1], []
    for problem in problems:
        runs.append(
            {
                "default": _ours(problem, seeds),
                "10,000 calls": _ours(problem, seeds, MaximumCallsNumber=BUDGET),
                "plain walk": _ours(problem, seeds, MaximumCallsNumber=BUDGET, ImportanceSamplingFinish=False),
                "subset": _peer(problem, "subset", seeds),
                "NAIS": _peer(problem, "NAIS", slow_seeds),
                "cross-entropy": _peer(problem, "cross-entropy", max(slow_seeds, seeds // 5)),
            }
        )
        print(problem.name, *(f"{_coverage(r):.0f}%/{_cost(r, 1):.3g}" for r in runs[-1].values()), file=sys.stderr)
    methods = list(runs[0])
    rare = [row for problem, row in zip(problems, runs) if problem.probability < 1e-2]
    symbolic = [row for problem, row in zip(problems, runs) if problem.probability < 1e-2 and problem.is_symbolic]
    best = [np.nanmin([_cost(row[name], 1) for name in methods[3:]]) for row in runs]
    summary = [
        [
            name,
            100 * np.mean([row[name][:, 3] for row in runs]),
            min(_coverage(row[name]) for row in runs),
            100 * np.mean([row[name][:, 4] for row in runs]),
            geometric_mean(_cost(row["subset"], 1) / _cost(row[name], 1) for row in rare),
            geometric_mean(_cost(row["subset"], 2) / _cost(row[name], 2) for row in symbolic),
            geometric_mean(work / _cost(row[name], 1) for work, row in zip(best, runs)),
        ]
        for name in methods[:3]
    ]
    header = ["otrare", "pooled coverage %", "worst coverage %", "false certificates %", "work gain on subset"]
    raised = {name: sum(int(np.isnan(row[name][:, 0]).sum()) for row in runs) for name in methods[3:]}

    def by_problem(measure, names: list[str] = methods) -> str:
        rows = ([problem.name, *(measure(row[name]) for name in names)] for problem, row in zip(problems, runs))
        return table(["problem", *names], rows)

    return f"""{seeds} seeds a problem ({slow_seeds} for NAIS, {max(slow_seeds, seeds // 5)} for cross-entropy).
The plain walk also has 10,000 calls. The peers run 10 blocks of 200 a step, at a conditional probability of 0.1. Their
runs that raised are left out: {", ".join(f"{count} of {name}" for name, count in raised.items())}. NAIS is
too slow to run beyond {MOST_NAIS_INPUTS} inputs.

*Work* is the relative mean squared error times the calls, so less is better. A *gain* is a geometric mean of ratios; on
subset sampling it is over the problems with p < 0.01, and the time gain, at equal accuracy, over the symbolic ones.
A *false certificate* is one at 95% confidence for a risk just below the true probability.

{table([*header, "time gain on subset", "work gain on the best peer"], summary)}
## Coverage of the 95% interval, in percent

{by_problem(_coverage)}
## False certificates, in percent

{by_problem(lambda r: 100 * r[:, 4].mean(), methods[:3])}
## Work

{by_problem(lambda r: _cost(r, 1))}
## Calls

{by_problem(lambda r: r[np.isfinite(r[:, 0]), 1].mean() if np.isfinite(r[:, 0]).any() else np.nan)}
## Milliseconds of processor time a run

{by_problem(lambda r: 1e3 * r[np.isfinite(r[:, 0]), 2].mean() if np.isfinite(r[:, 0]).any() else np.nan)}"""


def _linear(particles: int) -> None:
    names = [f"x{i}" for i in range(10)]
    function = ot.SymbolicFunction(names, [f"3.1 - ({' + '.join(names)}) / sqrt(10)"])
    solve(otrare.MovingParticles(function, ot.Normal(10)), ParticleNumber=particles)


def _kernel_microseconds() -> float:
    walk, inside, proposals = _core.Walk(10, 10_000, 3333, 0.0, -50.0, _core.Keep.nothing, 0), 0.0, 0
    while walk.state == _core.WalkState.running:
        start = time.perf_counter()
        u = walk.ask()
        inside += time.perf_counter() - start
        values, start = 4 - u[:, 0], time.perf_counter()
        walk.tell(values)
        inside, proposals = inside + time.perf_counter() - start, proposals + len(u)
    return 1e6 * inside / proposals


def speed(quick: bool) -> str:
    most = 10**5 if quick else 10**6
    child = subprocess.run([sys.executable, __file__, str(most)], check=True, capture_output=True, text=True)
    megabytes, elapsed = map(float, child.stdout.split())
    return "## Moving particles\n\n" + table(
        ["at 10 inputs, p = 1e-3", "measured"],
        [
            ["kernel time a proposal, µs", min(_kernel_microseconds() for _ in range(3))],
            [f"time of {most:,} particles over that of a tenth", elapsed / seconds(lambda: _linear(most // 10))],
            [f"peak memory of the process with {most:,} particles, MB", megabytes],
        ],
    )


def report(quick: bool) -> str:
    return f"# Moving particles, measured\n\n{_comparison(quick)}"


if __name__ == "__main__":
    duration = seconds(lambda: _linear(int(sys.argv[1])), repeats=1)
    print(peak_megabytes(), duration)
