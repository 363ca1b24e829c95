"""The time and the memory of whole runs of the particles, and of importing the package."""

import subprocess
import sys
import time
from functools import partial

import numpy as np
import openturns as ot
from common import geometric_mean, peak_megabytes, seconds, solve, table
from particles import RARE
from problems import Benchmark, benchmarks
from samplers import cost_of, particles, runs_of, subset
from scipy import stats

import otrare

_INDEX, _CALLS = 4.26, 100_000
_ERRORS, _MOST_EFFORT = [0.1, 0.03], 512_000


def _below_zero(function: ot.Function, law: ot.Distribution) -> ot.ThresholdEvent:
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Less(), 0.0)


def _formula(marginal: ot.Distribution, term: str = "x") -> Benchmark:
    """A plane in ten inputs; ``term`` takes an input to its normal score."""
    names = [f"x{i}" for i in range(10)]
    terms = " + ".join(term.replace("x", name) for name in names)
    function = ot.SymbolicFunction(names, [f"{_INDEX} - ({terms}) / sqrt(10)"])
    return Benchmark("plane", _below_zero(function, ot.JointDistribution([marginal] * 10)), stats.norm.sf(_INDEX))


def _plane(dimension: int) -> ot.ThresholdEvent:
    def margin(x):
        return _INDEX - np.sum(np.asarray(x), axis=1, keepdims=True) / dimension**0.5

    return _below_zero(ot.PythonFunction(dimension, 1, func_sample=margin), ot.Normal(dimension))


def _microseconds(sampler, problem: Benchmark, effort: int | None) -> float:
    runs = runs_of(sampler, problem, effort, 20)
    return 1e6 * np.median(runs["seconds"] / runs["calls"])


def _time_a_call() -> str:
    rows = []
    for name, problem in {"normal": _formula(ot.Normal()), "lognormal": _formula(ot.LogNormal(), "ln(x)")}.items():
        for budget in (_CALLS, None):
            ours, theirs = _microseconds(particles, problem, budget), _microseconds(subset, problem, budget or 8000)
            rows.append([name, budget or "none", ours, theirs, ours / theirs])
    return table(["10 inputs, a formula", "budget", "µs a call", "subset sampling's", "ratio"], rows)


def _time_to_accuracy(quick: bool) -> str:
    problems = [each for each in benchmarks() if each.is_symbolic and each.probability < RARE][:: 12 if quick else 2]
    costs = partial(cost_of, _ERRORS, seeds=4 if quick else 16, most=_MOST_EFFORT)
    times = np.array([[costs(sampler, problem) for sampler in (particles, subset)] for problem in problems])[..., 1]
    rows = []
    for error, (ours, theirs) in zip(_ERRORS, times.T):
        ratios = (theirs / ours)[np.isfinite(ours + theirs)]
        spread = (geometric_mean(ratios), ratios.min(), ratios.max()) if len(ratios) else [np.nan] * 3
        rows.append([f"{error:.0%}", np.isfinite(ours).sum(), np.isfinite(theirs).sum(), *spread])
    header = ["error", "we get there on", "it does on", "its time over ours: geometric mean", "least", "most"]
    return f"""The time to an error, beside subset sampling with up to about {_MOST_EFFORT:,} calls, on
{len(problems)} rare formulas. It is found as [the calls](particles.md) are.

{table(header, rows)}"""


def _scaling(quick: bool) -> str:
    rows = []
    for name, make, sizes in (
        ("MovingParticles", otrare.MovingParticles, {10: 100, 25: 100, 40: 100, 60: 100, 200: 20, 1000: 10}),
        ("Certification", partial(otrare.Certification, risk=3e-5), {10: 40, 25: 40, 40: 40, 60: 40, 1000: 5}),
    ):
        for dimension, seeds in list(sizes.items())[: 2 if quick else None]:
            event, times, calls = _plane(dimension), [], []
            for seed in range(3 if quick else seeds):
                start = time.perf_counter()
                calls.append(solve(make(event), Seed=seed).getCallsNumber())
                times.append(time.perf_counter() - start)
            unit = 1e6 * np.median(np.divide(times, calls)) / dimension
            rows.append([name, dimension, len(times), np.median(times), unit, max(times) / np.median(times)])
    header = [
        "a default run on a plane",
        "inputs",
        "seeds",
        "median seconds",
        "µs a call and input",
        "slowest over median",
    ]
    return table(header, rows)


def _large_walk(size: int) -> float:
    return seconds(lambda: particles(_formula(ot.Normal()).event, ParticleNumber=size), repeats=1)


def _memory(most: int) -> str:
    child = subprocess.run([sys.executable, __file__, str(most)], check=True, capture_output=True, text=True)
    elapsed, megabytes = map(float, child.stdout.split())
    rows = [
        ["time over that of a tenth", elapsed / _large_walk(most // 10)],
        ["peak memory of the process, MB", megabytes],
    ]
    return table([f"{most:,} particles at 10 inputs", "measured"], rows)


def _imports() -> str:
    lines = "import openturns", "import otrare", "import openturns, scipy.special", "from otrare import Certification"
    times = [seconds(partial(subprocess.run, [sys.executable, "-c", line], check=True), 9) for line in lines]
    rows = ([f"`{line}`", each, each / times[0]] for line, each in zip(lines, times))
    return table(["in a new process", "seconds", "over OpenTURNS'"], rows)


def speed(quick: bool) -> str:
    solve(otrare.Certification(_plane(2), 1e-3))  # the first run also imports
    parts = _time_a_call(), _time_to_accuracy(quick), _scaling(quick), _memory(10**5 if quick else 10**6)
    return f"## Import\n\n{_imports()}\n## Whole runs\n\n" + "\n".join(parts)


if __name__ == "__main__":
    print(_large_walk(int(sys.argv[1])), peak_megabytes())
