"""
Can we be certain that the levee is high enough?
================================================

A river rises with its flow, and falls as its bed gets smoother. Knowing only that, we can bound the chance that it
overtops a levee with certainty: no unlucky draw and no hidden failure can make the bounds wrong. The manual:
:doc:`/monotone`.
"""

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
model = ot.SymbolicFunction(["flow", "smoothness"], ["(flow / (300 * smoothness * sqrt(1e-3)))^0.6"])
model.setOutputDescription(["depth"])
flow = ot.TruncatedDistribution(ot.Gumbel(558.0, 1013.0), 0.0)  # m3/s, the highest of a year
smoothness = ot.TruncatedNormal(30.0, 5.0, 10.0, 50.0)  # Strickler's coefficient
law = ot.JointDistribution([flow, smoothness])
overtops = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Greater(), 7.0)

# %%
# The bounds
# ----------
algo = otrare.MonotoneReliability(overtops, [+1, -1])  # the depth rises with the first input, and falls with the second
algo.setMaximumCallsNumber(200)
algo.run()
result = algo.getResult()
print(result)
print(result.certify(1e-3))

# %%
# A run that overtops shows that all worse inputs do, and a safe one that all better inputs are safe. The model is
# called only in between.
view = View(result.drawRegions())

# %%
# So each run narrows the bounds.
view = View(result.drawProbabilityConvergence())

# %%
# How high for the flood of 10,000 years?
# ---------------------------------------
algo = otrare.MonotoneQuantile(model, law, [+1, -1], 1 - 1e-4)
algo.setMaximumCallsNumber(200)
algo.run()
print(algo.getResult())
View.ShowAll()
