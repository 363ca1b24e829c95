"""What paid runs are worth after a kill and for a new question; the cost of the journal and of tables."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
from common import repeat, seconds, seeds_of, solve, table

import otrare

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "long_studies"))
from killing import survive_kills

SLEEP, WORKERS = 0.05, 16


def _kills(quick: bool) -> str:
    rows = []
    for family in ("certification", "particles", "kriging", "monotone"):
        for is_moved in (False, True):
            with tempfile.TemporaryDirectory() as folder:
                random = np.random.default_rng(0)
                *counts, is_same = survive_kills(family, Path(folder), 2 if quick else seeds_of(16), random, is_moved)
            rows.append(
                [family, "others" if is_moved else "the same", *counts, "-" if is_moved else str(is_same).lower()]
            )
    header = [
        "family",
        "workers and processor",
        "kills",
        "stored runs made again or unused",
        "calls of a second finished run",
    ]
    return table([*header, "same journal and result as a calm run"], rows)


def _cases() -> dict[str, tuple[ot.Function, ot.Distribution, float, float]]:
    """A model, its law, a threshold that it rarely exceeds, and a nearby one."""
    truss, lognormal = otrare.usecases.Truss(), ot.JointDistribution([ot.LogNormal(0, 0.3)] * 4)
    names = ["a", "b", "c", "d"]
    return {
        "truss": (truss.model, truss.distribution, 0.14, 0.145),
        "product of 4": (ot.SymbolicFunction(names, ["a * b * c * d"]), lognormal, 11.0, 12.5),
        "sum of 4": (ot.SymbolicFunction(names, ["a + b + c + d"]), lognormal, 7.5, 7.3),
        "beam of 4": (ot.SymbolicFunction(names, ["a / (b * sqrt(c)) + d"]), lognormal, 7.5, 8.0),
    }


def _event(model: ot.Function, law: ot.Distribution, threshold: float) -> ot.RandomVector:
    return ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Greater(), threshold)


def _certification(*problem) -> otrare.Certification:
    """At three times the probability."""
    reference = solve(otrare.MovingParticles(_event(*problem)), Seed=0, MaximumCallsNumber=20000)
    return otrare.Certification(_event(*problem), 3 * reference.getProbabilityEstimate())


def _reuse(quick: bool) -> str:
    def job(model, law, first, second):
        with tempfile.TemporaryDirectory() as folder:
            path, sizes = Path(folder, "journal"), []
            for threshold in (first, second):
                solve(_certification(model, law, threshold), Journal=path)
                sizes.append(len(otrare.Journal(path).getInputSample()))
        offline, trips = _certification(model, law, first), 0
        while len(points := offline.ask(40)):
            offline.tell(points, model(points))
            trips += 1
        return sizes[0], 100 * (sizes[1] / sizes[0] - 1), trips

    rows = []
    for name, case in _cases().items():
        runs = repeat(lambda case=case: job(*case), 2 if quick else seeds_of(20))
        rows.append([name, len(runs), *(f"{np.median(each):.0f} ({each.max():.0f})" for each in runs.T)])
    return table(["model", "seeds", "calls", "cost of a nearby threshold, %", "round trips of 40"], rows)


def report(quick: bool) -> str:
    return f"""# Long studies, measured

## Kills

Each study is killed by SIGKILL at random moments and started again, with another state of the random generator.
*Others* are 1 to 3 threads in turn, on OpenBLAS' kernels for three generations of processors.

{_kills(quick)}
## Another question, and offline studies

`Certification` at three times the probability. Medians, with the worst in brackets.

{_reuse(quick)}
## Tables

`otrare wilks` on one column, in a process of its own, start-up included.

{_tables(quick)}"""


def _tables(quick: bool) -> str:
    def timed(*arguments: str) -> tuple[float, float]:
        """Seconds and megabytes."""
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as job:
            usage = os.wait4(job.pid, 0)[2]
        return time.perf_counter() - start, usage.ru_maxrss / 1024

    rows, size = [], 10**5 if quick else 10**6
    with tempfile.TemporaryDirectory() as folder:
        runs, line = Path(folder, "runs.csv"), Path(folder, "line.csv")
        np.savetxt(runs, np.random.default_rng(0).normal(size=(size, 3)), "%.9g", ",", header="a,b,c", comments="")
        with line.open("w") as file:
            file.writelines(["1.5," * 250] * (size // 5))
        peer = timed("-c", f"import numpy; numpy.loadtxt({str(runs)!r}, delimiter=',', skiprows=1)")[0]
        for name, path in ((f"{size:,} rows of 3 numbers", runs), (f"one line of {size // 5000} MB, refused", line)):
            duration, memory = timed("-m", "otrare", "wilks", str(path), "--column", "2")
            rows.append([name, duration, duration / peer if path == runs else "-", memory if path == runs else "-"])
    return table(["file", "seconds", "over numpy.loadtxt", "MB"], rows)


def _sleeping(case) -> tuple[ot.Function, ot.Distribution]:
    def margin(x):
        time.sleep(SLEEP)
        return [case.event.getThreshold() - case.model(x)[0]]

    return ot.PythonFunction(case.distribution.getDimension(), 1, margin), case.distribution


def _gain(method: type, seed: int) -> float:
    """One worker's time is that of its sleeps, plus that of the same run on the bare model."""
    case = otrare.usecases.Truss(0.14)
    ot.RandomGenerator.SetSeed(seed)
    alone = solve(method(case.event))
    with ThreadPoolExecutor(WORKERS) as pool:
        together = solve(method(*_sleeping(case)), Executor=pool)
    return (SLEEP * alone.getCallsNumber() + alone.getTimeDuration()) / together.getTimeDuration()


def _wilks_seconds(problem, level: float, journal: Path | None) -> float:
    return seconds(lambda: solve(otrare.WilksBound(*problem, level, 0.95), Journal=journal), 1)


def speed(quick: bool) -> str:
    rows = [
        [f"{method.__name__}: gain from {WORKERS} workers", np.median([_gain(method, seed) for seed in range(seeds)])]
        for method, seeds in (
            (otrare.MovingParticles, 1 if quick else 3),
            (otrare.MetaImportanceSampling, 1 if quick else 7),
        )
    ]
    with tempfile.TemporaryDirectory() as folder:
        slow, level = _sleeping(otrare.usecases.Truss()), 0.95 if quick else 0.99
        cost = _wilks_seconds(slow, level, Path(folder, "slow")) / _wilks_seconds(slow, level, None) - 1
        rows.append(["time that the journal adds, %", 100 * cost])
        fast, most, times = (ot.SymbolicFunction(["x", "y"], ["x + y"]), ot.Normal(2)), 10**5 if quick else 10**6, []
        for size in (most // 10, most):
            times.append([_wilks_seconds(fast, 1 - 3 / size, Path(folder, str(size))) for _ in range(2)][1])
        rows.append([f"replay of {most:,} rows, over that of a tenth", times[1] / times[0]])
    return "## Long studies\n\n" + table([f"the truss, sleeping {1000 * SLEEP:g} ms a call", "measured"], rows)
