"""
No crack was found: when is the next inspection due?
====================================================

A fatigue crack grows in a welded joint. An inspection in its 15th year has found nothing. Until when does the joint
fail less often than once in 10,000 a year? The manual: :doc:`/observations`.
"""

# %%
# The inspection can miss a small crack, so the smallest size that it would have found is an input. The model has two
# outputs: the margin in a given year, and the crack of year 15 over that size.
import math

import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
laws = {
    "flaw": ot.LogNormal(-2.0, 0.5),  # mm
    "rate": ot.LogNormal(-3.3, 0.35),  # of growth, a year
    "stress": ot.Gumbel(8.0, 100.0),  # MPa, the largest of one year
    "detectable": ot.LogNormal(-0.3, 0.4),  # mm: half of the cracks of 0.74 mm are found
    "year": ot.Dirac(1.0),  # the study sets it
}
law = ot.JointDistribution(list(laws.values()))
law.setDescription(list(laws))


def crack(x):
    flaw, rate, stress, detectable, year = x
    strength = 650 / math.sqrt(flaw * math.exp(rate * year))
    largest_stress = stress + 8 * math.log(year)  # of all the years; against the last crack, this is on the safe side
    return [math.log(strength / largest_stress), flaw * math.exp(rate * 15) / detectable]


model = ot.PythonFunction(5, 2, crack)
model.setOutputDescription(["margin", "seen"])
outputs = ot.CompositeRandomVector(model, ot.RandomVector(law))
failure = ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0)
nothing_found = ot.ThresholdEvent(outputs.getMarginal(1), ot.Less(), 1.0)

# %%
# The years to come
# -----------------
# One study gives the failure, given the inspection, for all the years from 15 to 60.
algo = otrare.FragilityAnalysis(otrare.ConditionalEvent(failure, [nothing_found]), "year", 15, 60)
algo.run()
result = algo.getResult()
for year, by_then, _lower, _upper, yearly, lower, upper in result.computeLifetimeTable():
    if year in (40, 50, 60):
        print(f"by year {year:.0f}: {by_then:.1e}; in that year: {yearly:.1e} [{lower:.1e}, {upper:.1e}]")
print("the last year within 1e-4 a year:", result.computeLastSafeYear(1e-4))

# %%
# The gap to the grey curve is what the inspection has gained.
view = View(result.drawLifetime())
View.ShowAll()
