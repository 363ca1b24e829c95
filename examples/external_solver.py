"""An external executable through ot.coupling_tools, with runs that fail and a journal that survives a crash."""

import subprocess
import sys
import tempfile
from pathlib import Path

import openturns as ot
from openturns import coupling_tools

import otrare

# A stand-in for your solver: it reads beam.in, writes beam.out, and diverges on a very thin beam.
SOLVER = """
load, height = map(float, open("beam.in").read().split())
if height < 0.17:
    raise SystemExit("no convergence")
open("beam.out", "w").write(f"stress= {6 * load / height**2 / 1e6}")
"""


def stress(x: list[float]) -> list[float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "template").write_text("@load@ @height@")
        coupling_tools.replace(f"{folder}/template", f"{folder}/beam.in", ["@load@", "@height@"], list(x))
        if subprocess.run([sys.executable, "-S", "-c", SOLVER], cwd=folder, capture_output=True).returncode:
            return [float("nan")]
        return [coupling_tools.get_value(f"{folder}/beam.out", token="stress=")]


model = ot.PythonFunction(2, 1, stress)
model.setInputDescription(["load", "height"])
model.setOutputDescription(["stress"])
inputs = ot.RandomVector(ot.Normal([1e6, 0.2], [1e5, 0.007], ot.CorrelationMatrix(2)))
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Greater(), 230.0)

if __name__ == "__main__":
    algo = otrare.MetaImportanceSampling(event)
    algo.setMaximumCallsNumber(200)
    algo.setNanPolicy("failure")  # the safe side: a run that failed counts against the beam
    algo.setJournal("beam.journal", label="beam, solver 1.0")
    algo.run()
    print(algo.getResult())
    print(algo.getResult().certify(1e-3))
    otrare.writeReport(algo.getResult(), "beam.html", risk=1e-3)
