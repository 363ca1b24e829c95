"""An external program whose runs may fail, with a journal that survives a crash."""

import sys

import openturns as ot

import otrare

# A stand-in for your solver: it takes its inputs as arguments, and diverges on a very thin beam.
SOLVER = """
import sys
load, height = map(float, sys.argv[1:])
if height < 0.17:
    sys.exit("no convergence")
print("stress =", 6 * load / height**2 / 1e6)
"""

command = [sys.executable, "-S", "-c", SOLVER, "@load@", "@height@"]
model = otrare.buildCommandModel(command, ["load", "height"], [], {"stress": r"stress = (\S+)"}, folder="failed-runs")
inputs = ot.RandomVector(ot.Normal([1e6, 0.2], [1e5, 0.007], ot.CorrelationMatrix(2)))
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, inputs), ot.Greater(), 230.0)

if __name__ == "__main__":
    algo = otrare.Certification(event, 2e-3)
    algo.setNanPolicy("failure")  # the safe side: a run that failed counts against the beam
    algo.setJournal("beam.journal", label="beam, solver 1.0")
    algo.run()
    print(algo.getResult())
    print(algo.getResult().getCertificate())
    otrare.writeReport(algo.getResult(), "beam.html", risk=2e-3)
