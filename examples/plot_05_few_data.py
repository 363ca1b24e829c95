"""
Only twelve beams were tested: is that enough?
==============================================

A timber roof beam carries snow. Its strength is known from twelve tests, two maps disagree on the snow, and of the
roofing's weight only a range, a mean and a deviation are known. Does it fail less often than once in 100,000 under
every law that fits? The manual: :doc:`/uncertain-laws`.
"""

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
names = ["strength", "snow", "roofing", "depth"]
model = ot.SymbolicFunction(names, ["strength - 1.5 * (snow + roofing) * 6^2 / 8 / (0.14 * depth^2 / 6) / 1000"])
model.setOutputDescription(["reserve"])
law = ot.JointDistribution([ot.LogNormal(3.6, 0.15), ot.Gumbel(0.2, 0.6), ot.Normal(0.5, 0.06), ot.Normal(0.2, 0.002)])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Less(), 0.0)

# %%
# What is known
# -------------
# Each entry replaces the law that the event gives that input.
tests = [38.1, 33.5, 41.7, 29.8, 36.2, 44.9, 35.0, 31.6, 39.4, 34.3, 42.8, 37.0]  # MPa
known = {
    "strength": otrare.FittedLaw(ot.LogNormalFactory(), tests),
    "snow": otrare.ParameterBox(ot.Gumbel(), [0.15, 0.5], [0.22, 0.7]),  # kN/m2: its scale and its mode
    "roofing": otrare.MomentClass(0.3, 1.0, 0.5, 0.06),  # kN/m2
}
algo = otrare.UncertainLawAnalysis(event, known)
algo.run()
result = algo.getResult()
print(result)
print(result.certify(1e-5).getVerdict())

# %%
# With so few tests, the true probability is itself uncertain.
view = View(result.drawProbabilityQuantiles())

# %%
# What is worth measuring?
# ------------------------
# More tests of the timber or a better map of the snow would help. Weighing the roofing would not.
view = View(result.drawDataGains())
View.ShowAll()
