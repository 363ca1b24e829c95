"""The journal under kills, its cost, and the gain from workers."""

import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
from common import seconds, solve, table

import otrare

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "long_studies"))
from killing import survive_kills

SLEEP, WORKERS = 0.05, 16


def report(quick: bool) -> str:
    rows = []
    for family in ("particles", "kriging", "monotone"):
        with tempfile.TemporaryDirectory() as folder:
            kills, repeated, is_same = survive_kills(family, Path(folder), 2 if quick else 20, np.random.default_rng(0))
        rows.append([family, kills, repeated, "yes" if is_same else "no"])
    return f"""# Crashes, measured

Each study is killed by SIGKILL at random moments and started again, with another state of the random generator.

{table(["family", "kills", "finished calls made again", "same journal and result as a calm run"], rows)}"""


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
