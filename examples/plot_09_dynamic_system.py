"""
Will the tank boil before a pump is mended?
===========================================

A tank heats up while both of its cooling pumps are down. They fail and are repaired at random, and the spare one may
not start. Does the water reach 100 degrees within 1,000 hours? The manual: :doc:`/pdmp`.
"""

# %%
# Rates, conditions and the flow are functions whose inputs are picked by name. That of a component or a gate is 1
# while it is down.
import openturns as ot
from openturns.viewer import View

import otrare

ot.RandomGenerator.SetSeed(0)


def of(names, formula):
    return ot.SymbolicFunction(names.split(), [formula])


tree = otrare.FaultTree()
tree.addAnd("down", ["main", "spare"])

model = otrare.PDMPModel(["temperature"], [20.0], 1000.0)
model.setParameter("q", 0.01)  # the chance that the spare does not start
model.addComponent("main", 1e-4, 5e-2)  # failures and repairs an hour
model.addMultiStateComponent("spare", ["standby", "running", "broken"], ["broken"])
model.addForcedTransition("spare", "standby", of("main", "main"), {"running": of("q", "1 - q"), "broken": of("q", "q")})
model.addForcedTransition("spare", "running", of("main", "1 - main"), "standby")
model.addTransition("spare", "running", "broken", of("temperature", "5e-5 * temperature"))
model.addTransition("spare", "broken", "standby", 5e-2)
model.setFaultTree(tree)
model.setFlow(of("down temperature", "2 * down - 0.1 * (1 - down) * (temperature - 20)"))
boils = otrare.PDMPEvent(model, "temperature", ot.Greater(), 100.0)

# %%
# The probability
# ---------------
# A call is one simulated history. Plain simulation would need millions for this accuracy.
algo = otrare.PDMPImportanceSampling(boils)
algo.run()
result = algo.getResult()
print(result)

# %%
# One of the histories that end badly:
histories = otrare.PDMPTrajectories.Simulate(boils, 20, guided=True)
view = View(histories.draw(histories.getFailures()[0]))

# %%
# A surer start, or a better main pump?
# -------------------------------------
# The stored histories give the probability for other rates, with no new simulation.
view = View(result.drawProbabilityAgainst("q"))

# %%
# Designs can also race on shared histories, until one is shown to be the best.
race = otrare.PDMPDesignSelection(boils, {"surer start": {"q": 0.005}, "better main": {"main_failureRate": 5e-5}})
race.run()
print(race.getResult())
View.ShowAll()
