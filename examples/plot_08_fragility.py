"""
What earthquake can this cabinet stand?
=======================================

An electrical cabinet is lost if its frame gives way or its anchors pull out. We want its chance of failure against the
peak ground acceleration, its HCLPF capacity, and how often a year it fails on this site. The manual:
:doc:`/fragility`.
"""

# %%
# The frame is the weaker on average, but the anchors scatter more. Both capacities are in g.
import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
model = ot.SymbolicFunction(["frame", "anchors", "response", "pga"], ["min(frame, anchors) - response * pga"])
model.setOutputDescription(["reserve"])
law = ot.JointDistribution([ot.LogNormal(0.0, 0.2), ot.LogNormal(0.7, 0.6), ot.LogNormal(0.0, 0.15), ot.Dirac(0.3)])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Less(), 0.0)

# %%
# The curve
# ---------
# All the levels share one set of runs. The study sets ``pga``, so its law plays no part.
algo = otrare.FragilityAnalysis(event, "pga", 0.05, 2.0)
algo.run()
result = algo.getResult()
print(result)

# %%
# At low levels the anchors lead, and at high ones the frame: no lognormal curve follows both.
view = View(result.draw())

# %%
# On this site
# ------------
hazard = [[0.05, 1e-2], [0.3, 3e-4], [1.0, 1e-5], [2.0, 5e-7]]  # a level, and how often a year it is exceeded
print(f"failures a year: {result.computeFailureFrequency(hazard):.2g}", result.computeFailureFrequencyInterval(hazard))

# %%
# With eight tests on a shake table
# ---------------------------------
# If they are all that is known of the frame, there is a family of curves. The HCLPF capacity (high confidence of a low
# probability of failure) is the level at which its 95% curve reaches 5%.
shaken = otrare.FittedLaw(ot.LogNormalFactory(), [0.81, 1.32, 0.95, 1.1, 0.74, 1.21, 1.05, 0.9])
algo = otrare.FragilityAnalysis(event, "pga", 0.2, 2.0, {"frame": shaken})
algo.run()
family = algo.getResult()
print(f"HCLPF capacity: {family.computeHCLPFCapacity():.2f} g")
view = View(family.drawCurveFamily())
View.ShowAll()
