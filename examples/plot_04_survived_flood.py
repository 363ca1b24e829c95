"""
The dike has held a flood: how safe is it now?
==============================================

Water erodes the sand under a dike if its head exceeds a critical one. On paper, this dike misses a reliability index
of 4. But it has held a flood of about 3.6 m, and a pumping test has measured the sand. The manual:
:doc:`/observations`.
"""

# %%
# What was observed becomes further outputs of the model, so it costs no further run.
import math

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)


def lognormal(mean, variation):
    return ot.LogNormalMuSigmaOverMu(mean, variation).getDistribution()


laws = {
    "grain": lognormal(0.2, 0.15),  # mm
    "permeability": lognormal(2e-4, 0.6),  # m/s
    "length": lognormal(60, 0.1),  # m
    "doubt": lognormal(1, 0.12),  # on the formula
    "head": ot.GumbelMuSigma(1.5, 0.3).getDistribution(),  # m, the highest of a year to come
    "flood": ot.Normal(3.6, 0.15),  # m, the one that it has held
}
law = ot.JointDistribution(list(laws.values()))
law.setDescription(list(laws))


def dike(x):
    grain, permeability, length, doubt, head, flood = x
    critical = 0.02 * doubt * grain**0.4 * length**0.9 / permeability**0.286
    return [critical - head, critical - flood, math.log10(permeability)]


model = ot.PythonFunction(6, 3, dike)
model.setOutputDescription(["margin", "past margin", "log k"])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(law))

failure = ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0)
survived = ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 0.0)
pumping_test = otrare.Measurement(outputs.getMarginal(2), -3.5, ot.Normal(0.0, 0.15))

# %%
# The verdict, given both
# -----------------------
algo = otrare.Certification(otrare.ConditionalEvent(failure, [survived, pumping_test]), reliabilityIndex=4.0)
algo.run()
result = algo.getResult()
print(result)

# %%
# What they have taught
# ---------------------
# The test narrows the permeability, and the flood rules out the weakest dikes.
view = View(result.drawUpdatedLaws(), figure_kw={"figsize": (10, 4)})
View.ShowAll()
