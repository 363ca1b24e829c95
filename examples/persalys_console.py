"""For the Python console of Persalys or Salome. In an open study, take its own limit state in place of this one."""

import openturns as ot
import persalys

import otrare

inputs = [
    persalys.Input("R", 7.0, ot.Normal(7, 1)),
    persalys.Input("factor", 1.0),  # has no law, so it keeps its value
    persalys.Input("S", 2.0, ot.Normal(2, 1)),
]
model = persalys.SymbolicPhysicalModel("beam", inputs, [persalys.Output("margin")], ["R - factor * S"])
limit_state = persalys.LimitState("rupture", model, "margin", ot.Less(), 0.0)

algo = otrare.MovingParticles(otrare.buildEventFromPersalys(limit_state))
algo.run()
print(algo.getResult())
print(algo.getResult().certify(1e-3))
