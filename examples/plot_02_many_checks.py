"""
Which member of the frame is the weakest?
=========================================

A solver prints 36 utilisations of a steel frame, which fails if any exceeds 1. Does it reach a reliability index of
3.6, and where would more steel help most? The manual: :doc:`/checks`.
"""

# %%
# Give otrare all the checks, and not their largest: every run then teaches every check.
import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
frame = otrare.usecases.Frame()  # 30 inputs
event = otrare.buildAnyExceedanceEvent(frame.model, frame.distribution, upper=1.0)
algo = otrare.Certification(event, reliabilityIndex=3.6)
algo.run()
result = algo.getResult()
print(result.getCertificate().getVerdict(), "in", result.getCallsNumber(), "calls")

# %%
# The table of checks
# -------------------
# It takes no further run. A check's share is the part of the frame's failures in which it fails.
table = otrare.CriterionTable(result)
print(table)
view = View(table.draw())

# %%
# What would stronger members gain?
# ---------------------------------
# A member that is 10% stronger has a limit of 1.1.
print(f"now: {result.getProbabilityEstimate():.1e}")
for count in (1, 2, 3):
    weakest = list(table.getNames())[:count]
    probability = table.computeProbabilityWith(dict.fromkeys(weakest, 1.1))
    print(f"with {', '.join(weakest)} stronger: {probability:.1e}")

# %%
# Those are estimates, and suppose that a stronger member draws no more load. Change the model, and certify again.
View.ShowAll()
