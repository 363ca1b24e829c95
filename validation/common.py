"""What the studies share: seeded repeats on all cores, and Markdown tables."""

import multiprocessing
import os
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

ot.Log.Show(ot.Log.NONE)
share = 1.0  # of the seeds of a full study that are run
first_seed = 0
_jobs: Sequence[tuple[Callable[[], Any], int]] = ()


def _seeded(rank: int) -> Any:
    job, seed = _jobs[rank]
    ot.RandomGenerator.SetSeed(first_seed + seed)
    return job()


def seeds_of(full: int) -> int:
    return max(2, round(share * full))


def each_of(jobs: Sequence[tuple[Callable[[], Any], int]]) -> list[Any]:
    """The outcomes of some jobs, each with its seed."""
    global _jobs
    _jobs = jobs  # forked workers inherit them, so they need not be picklable
    with multiprocessing.get_context("fork").Pool(os.cpu_count(), ot.TBB.Disable) as pool:
        return pool.map(_seeded, range(len(jobs)), chunksize=1)


def repeat(job: Callable[[], Any], seeds: int) -> np.ndarray:
    """The outcomes of ``job`` for successive seeds; one row a seed."""
    return np.array(each_of([(job, seed) for seed in range(seeds)]), dtype=float)


def solve(algorithm: Any, **settings: Any) -> Any:
    for name, value in settings.items():
        getattr(algorithm, f"set{name}")(value)
    algorithm.run()
    return algorithm.getResult()


def seconds(job: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_megabytes() -> float:
    """Of this process alone; getrusage would inherit its parent's."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def ends(interval: ot.Interval, index: int = 0) -> tuple[float, float]:
    return interval.getLowerBound()[index], interval.getUpperBound()[index]


def covers(interval: ot.Interval, truth: float, index: int = 0) -> bool:
    lower, upper = ends(interval, index)
    return lower <= truth <= upper


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def span(ratios: np.ndarray) -> str:
    """From the least to the most of those that were given: an estimate that is withheld is NaN."""
    given = ratios[np.isfinite(ratios)]
    return f"{given.min():.2f} to {given.max():.2f}" if len(given) else "none"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not np.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines) + "\n"


def verdict_runs(method: type, problem: Any, seeds: int) -> np.ndarray:
    """For each seed: whether p/3, just below p and 10 p are certified, whether the interval holds, and the calls."""

    def job():
        result, truth = solve(method(problem.event)), problem.probability
        verdicts = [bool(result.certify(min(factor * truth, 0.99))) for factor in (1 / 3, 1 - 1e-9, 10)]
        return *verdicts, covers(result.getConfidenceInterval(), truth), result.getCallsNumber()

    return repeat(job, seeds)
