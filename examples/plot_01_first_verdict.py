"""
Is this corroded pipe safe enough?
==================================

A gas pipe has lost a part of its wall. It may stay in service if it bursts less often than once in 10,000 years.
We ask for a verdict on that limit, in as few runs of the model as possible.
"""

# %%
# The model gives the burst pressure of the corroded wall, less the highest pressure of a year. Any ``ot.Function``
# will do, such as one that :doc:`runs your solver </solvers>`.
import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)
DIAMETER = 610.0  # mm


def pipe(x):
    wall, strength, depth, length, pressure = x
    bulging = (1 + 0.31 * length**2 / (DIAMETER * wall)) ** 0.5
    intact = 2 * wall * strength / (DIAMETER - wall)
    return [intact * (1 - depth / wall) / (1 - depth / wall / bulging) - pressure]


laws = {
    "wall": ot.Normal(12.7, 0.3),  # mm
    "strength": ot.LogNormalMuSigma(560.0, 20.0).getDistribution(),  # MPa
    "depth": ot.Normal(5.0, 0.6),  # mm, of the defect
    "length": ot.Normal(200.0, 20.0),  # mm
    "pressure": ot.GumbelMuSigma(12.0, 0.6).getDistribution(),  # MPa
}
law = ot.JointDistribution(list(laws.values()))
law.setDescription(list(laws))
model = ot.PythonFunction(5, 1, pipe)
model.setOutputDescription(["reserve"])
bursts = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(law)), ot.Less(), 0.0)

# %%
# The verdict
# -----------
# There is nothing to tune. Plain Monte Carlo would need 30,000 runs or more to show the same.
algo = otrare.Certification(bursts, 1e-4)
algo.setKeepSample(True)  # for the picture
algo.run()
result = algo.getResult()
print(result)

# %%
# The study stops as soon as its upper bound is within the risk, so its estimate is rough. Before you sign, read
# :doc:`what "certified" means </certified>`.
#
# Its runs went to the edge of failure, where ordinary draws almost never go, and far out all around, to look for
# other ways to fail.
held = algo.getInputSample(select=algo.EVENT0)  # the runs outside the event, as in OpenTURNS
burst = algo.getInputSample(select=algo.EVENT1)
figure, axes = plt.subplots(figsize=(7.5, 3.8), layout="constrained")
for sample, label, style in (
    (law.getSample(10_000), "10,000 ordinary years", {"color": "silver", "s": 3}),
    (held, "runs that held", {"color": "tab:blue", "s": 16}),
    (burst, "runs that burst", {"color": "tab:red", "s": 28, "marker": "x"}),
):
    axes.scatter(*np.array(sample)[:, [2, 4]].T, label=label, **style)
verdict = result.getCertificate().getVerdict()
axes.set_title(f"A corroded pipe: a risk of 1e-4 is {verdict} in {result.getCallsNumber()} runs")
axes.set(xlabel="depth of the defect (mm)", ylabel="pressure (MPa)")
figure.legend(loc="outside right center", frameon=False)

# %%
# How would it fail?
# ------------------
# The same runs tell which inputs drive the failure.
modes = otrare.FailureModes(result)
print(modes)
view = View(modes.draw())

# %%
# For a reviewer, ``otrare.writeReport(result, "pipe.html")`` writes :doc:`one page </report>`, and
# ``otrare.writeCertificate(result, "pipe.zip")`` :doc:`a file that anyone can verify </verification>`.
View.ShowAll()
