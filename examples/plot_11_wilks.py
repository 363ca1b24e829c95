"""
What is the 95%/95% temperature of the cladding?
================================================

A regulator asks for a peak temperature of the fuel's cladding that 95% of accidents stay under, shown with 95%
confidence, and wants it below 1,204 degrees. Wilks' bound gives it from 59 runs, whatever the model and however many
its inputs. The manual: :doc:`/wilks`.
"""

# %%
# The rod heats up by its decay power, and is cooled a little by steam, until the water is back.
import math

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)


def cladding(x):
    start, power, cooling, capacity, delay = x
    steady = 150 + power / cooling
    return [steady + (start - steady) * math.exp(-cooling * delay / capacity)]


laws = {
    "start": ot.Normal(650.0, 30.0),  # degrees
    "power": ot.Normal(1900.0, 100.0),  # W/m
    "cooling": ot.LogNormal(0.0, 0.2),  # W/m/K
    "capacity": ot.Uniform(270.0, 330.0),  # J/m/K
    "delay": ot.Triangular(40.0, 60.0, 100.0),  # s
}
law = ot.JointDistribution(list(laws.values()))
law.setDescription(list(laws))
model = ot.PythonFunction(5, 1, cladding)
model.setOutputDescription(["peak temperature"])

# %%
# From 59 runs
# ------------
# The bound is the largest of them.
algo = otrare.WilksBound(model, law, 0.95, 0.95)
algo.run()
print(algo.getResult())
view = View(algo.getResult().draw())

# %%
# From runs that you already have
# -------------------------------
# With more runs, a lower one among them will do, and the bound is usually tighter. All must be counted, even those
# that crashed.
runs = model(law.getSample(300))
result = otrare.WilksBound.FromSample(runs, 0.95, 0.95)
print(result)
view = View(result.draw())
View.ShowAll()
