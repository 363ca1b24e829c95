"""A study to kill: python killed_study.py FAMILY FOLDER WORKERS [SEED]. It logs each call as it begins."""

import json
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot

import otrare

family, folder, workers = sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])
log = os.open(folder / "calls", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
# Without a seed, as in a script that draws random numbers of its own first.
ot.RandomGenerator.SetSeed(int(sys.argv[4]) if len(sys.argv) > 4 else os.getpid())


def model(x):
    os.write(log, f"{list(x)}\n".encode())
    time.sleep(5e-4)
    return [4 - x[0] - x[1] - 0.1 * x[1] ** 3]


problem = ot.PythonFunction(2, 1, model), ot.Normal(2)
event = ot.ThresholdEvent(ot.CompositeRandomVector(problem[0], ot.RandomVector(problem[1])), ot.Less(), 0.0)
algorithm, budget = {
    "certification": (otrare.Certification(event, 5e-2), 300),
    "particles": (otrare.MovingParticles(*problem), 1200),
    "kriging": (otrare.MetaImportanceSampling(*problem), 200),
    "monotone": (otrare.MonotoneReliability(*problem, [-1, -1]), 300),
}[family]
algorithm.setMaximumCallsNumber(budget)
algorithm.setJournal(folder / "journal", "cubic")
algorithm.setExecutor(ThreadPoolExecutor(workers) if workers > 1 else None)
algorithm.setKeepSample(True)
algorithm.run()
(folder / "used").write_text("".join(f"{list(x)}\n" for x in algorithm.getInputSample()))
print(json.dumps(algorithm.getResult().asDict()))
