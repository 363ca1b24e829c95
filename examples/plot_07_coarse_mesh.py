"""
Can a coarse mesh spare runs of the fine one?
=============================================

Heat flows through a furnace lining of 120 layers, each with a conductivity of its own. The chance that its steel shell
exceeds 200 degrees must be under 1e-4. A mesh of 6 cells is far quicker than one of 120, and a little wrong.
The manual: :doc:`/coarse-model`.
"""

# %%
# Both meshes take the same inputs. The conductivity rises with the temperature, so each cell is solved in turn.
import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrare

ot.RandomGenerator.SetSeed(0)
LAYERS = 120
THICKNESS = 0.4  # m
AIR = 30.0  # degrees


def shell_temperature(x, cells):
    x = np.array(x)
    furnace, film = x[:, :1], x[:, 1:2]
    conductivities = x[:, 2:].reshape(len(x), cells, -1).mean(axis=2)
    temperatures = furnace * np.linspace(1.0, 0.2, cells)
    for _ in range(10):
        resistances = THICKNESS / cells / (conductivities * (1 + 6e-4 * temperatures))
        flux = (furnace - AIR) / (resistances.sum(axis=1, keepdims=True) + 1 / film)
        temperatures = furnace - flux * (resistances.cumsum(axis=1) - resistances / 2)
    return AIR + flux / film


def mesh(cells):
    model = ot.PythonFunction(2 + LAYERS, 1, func_sample=lambda x: shell_temperature(x, cells))
    model.setOutputDescription(["shell"])
    return model


furnace, film, layer = ot.Normal(1200.0, 30.0), ot.LogNormal(np.log(18.0), 0.05), ot.LogNormal(np.log(0.65), 0.1)
law = ot.JointDistribution([furnace, film] + [layer] * LAYERS)
event = ot.ThresholdEvent(ot.CompositeRandomVector(mesh(LAYERS), ot.RandomVector(law)), ot.Greater(), 200.0)

# %%
# With the coarse mesh
# --------------------
# It only shows where to look. The bound rests on fine runs, so a wrong coarse model costs calls and no confidence.
steered = otrare.Certification(event, 1e-4)
steered.setCoarseModel(mesh(6))
steered.run()
print(steered.getResult())

# %%
# And without it
# --------------
alone = otrare.Certification(event, 1e-4)
alone.run()

calls = {
    "with the coarse mesh": steered.getResult().getCallsByPurpose(),
    "alone": alone.getResult().getCallsByPurpose(),
}
figure, axes = plt.subplots(figsize=(7, 2.6), layout="constrained")
start = np.zeros(2)
for purpose in sorted(set().union(*calls.values())):
    counts = [each.get(purpose, 0) for each in calls.values()]
    axes.barh(list(calls), counts, left=start, label=purpose)
    start += counts
axes.set(xlabel="runs of the fine mesh", title="Where the calls went")
axes.legend()
plt.show()
