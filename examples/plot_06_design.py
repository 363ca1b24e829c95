"""
What is the lightest mast that will do?
=======================================

A steel tube of 12 m carries a sign in the wind. It must neither yield, nor buckle locally, nor sway by more than
0.4 m, with a reliability index of 3.8. Its diameter is free, and its wall comes from a catalogue. The manual:
:doc:`/design`.
"""

import math

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
HEIGHT = 12.0  # m


def mast(x):
    diameter, wall, wind, drag, strength, modulus = x
    force = 0.6 * wind**2 * drag * (3.0 + 0.3 * diameter * HEIGHT)  # on the sign and on the tube
    inertia = math.pi * diameter**3 * wall / 8
    stress = force * HEIGHT * diameter / 2 / inertia
    sway = force * HEIGHT**3 / (3 * modulus * inertia)
    return [stress / strength, stress / (0.12 * modulus * wall / diameter), sway / 0.4]


laws = {
    "diameter": ot.Dirac(0.3),  # m; exact, and set by the design
    "wall": ot.Dirac(0.006),  # m
    "wind": ot.GumbelMuSigma(24.0, 2.5).getDistribution(),  # m/s
    "drag": ot.Normal(1.3, 0.1),
    "strength": ot.LogNormalMuSigma(390e6, 25e6).getDistribution(),  # Pa
    "modulus": ot.Normal(2.1e11, 6e9),  # Pa
}
law = ot.JointDistribution(list(laws.values()))
law.setDescription(list(laws))
model = ot.PythonFunction(6, 3, mast)
model.setOutputDescription(["yield", "buckling", "sway"])
event = otrare.buildAnyExceedanceEvent(model, law, upper=1.0)

# %%
# The design, with its certificate
# --------------------------------
# A pair is a range, and a longer list a catalogue. The cost is the mass, in kilograms.
sizes = {"diameter": (0.2, 0.6), "wall": [0.003, 0.004, 0.005, 0.006, 0.008]}
mass = ot.SymbolicFunction(list(sizes), [f"7850 * pi_ * diameter * wall * {HEIGHT}"])
algo = otrare.DesignOptimization(event, mass, sizes, reliabilityIndex=3.8)
algo.run()
result = algo.getResult()
print(result)

# %%
# What does safety cost?
# ----------------------
# The same runs give the least mass for other risks. Only the design above is certified.
view = View(result.drawCostAgainstRisk())
View.ShowAll()
