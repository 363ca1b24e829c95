"""Plants with wear, repair times, tests, crews and common causes, each with a probability found by other means.

The validation uses them too. Those that hold to first order are off by under 0.1%.
"""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import integrate, linalg, stats

import otrare


@dataclass(frozen=True)
class Plant:
    event: otrare.PDMPEvent
    probability: float


def _down_for(model, names, count, limit):
    tree = otrare.FaultTree()
    tree.addAtLeast("down", count, list(names))
    model.setFaultTree(tree)
    model.setFlow(ot.SymbolicFunction(["down"], ["down"]))
    return otrare.PDMPEvent(model, "outage", ot.Greater(), limit)


def _renewed(model, name, failure, repair):
    """Each repair ends the outage, which then counts from 0 again."""
    model.addMultiStateComponent(name, ["working", "broken"], ["broken"])
    model.addTransition(name, "working", "broken", failure)
    model.addTransition(name, "broken", "working", repair, resets={"outage": 0.0})


def wear(scale=20_000.0):
    """Two of three Weibull lives end, with no repair, 100 hours before the horizon."""
    model, scales = otrare.PDMPModel(["outage"], [0.0], 1000.0), scale * np.array([1.0, 1.3, 0.8])
    for name, each in zip("ABC", scales):
        model.addComponent(name, ot.WeibullMin(each, 2.5))
    a, b, c = stats.weibull_min.cdf(900, 2.5, scale=scales)
    return Plant(_down_for(model, "ABC", 2, 100.0), a * b + a * c + b * c - 2 * a * b * c)


def _pair(rate, law, survival, limit, longest):
    model = otrare.PDMPModel(["outage"], [0.0], 2000.0)
    for name in "AB":
        _renewed(model, name, rate, law)
    # One fails, and is still under repair for the limit after the other has failed too, which lasts as long.
    overlap = integrate.quad(lambda age: (2000 - limit - age) * survival(age + limit), 0, longest - limit)[0]
    return Plant(_down_for(model, "AB", 2, limit), 2 * rate**2 * survival(limit) * overlap)


def lognormal_repairs():
    return _pair(1e-5, ot.LogNormal(3.0, 0.6), stats.lognorm(0.6, scale=np.exp(3)).sf, 30.0, 1000.0)


def fixed_repairs():
    return _pair(1e-5, ot.Dirac(24.0), lambda age: 1.0, 10.0, 24.0)


def two_outages(rate=5e-6):
    """One repair of 10 hours cannot make 15 hours of downtime."""
    model = otrare.PDMPModel(["outage"], [0.0], 1000.0)
    model.addComponent("A", rate, ot.Dirac(10.0))
    return Plant(_down_for(model, "A", 1, 15.0), stats.gamma.cdf(985, 2, scale=1 / rate))


def hidden_failures(rate=2e-6):
    """Both trains are tested, and mended at once, every 720 hours."""
    model = otrare.PDMPModel(["outage"], [0.0], 12 * 720.0)
    for name in "AB":
        model.addMultiStateComponent(name, ["working", "hidden"], ["hidden"])
        model.addTransition(name, "working", "hidden", rate)
        model.addPeriodicTest(name, "hidden", "working", 720.0, resets={"outage": 0.0})
    return Plant(_down_for(model, "AB", 2, 200.0), 1 - (1 - np.expm1(-520 * rate) ** 2) ** 12)


def crew_and_common_cause(rate=2e-4, shock=2e-8):
    """Three pumps share one repairer, and a shock may break them all. It fails as soon as all are broken."""
    model, repair = otrare.PDMPModel(["outage"], [0.0], 1000.0), 0.05
    for name in "ABC":
        model.addComponent(name, rate, repair)
    model.addRepairCrew(["A", "B", "C"])
    model.addCommonCause("flood", ["A", "B", "C"], shock)
    rates = np.diag([3 * rate, 2 * rate, rate], 1) + np.diag([repair, repair, 0], -1)
    rates[:3, 3] += shock
    return Plant(_down_for(model, "ABC", 3, 0.0), linalg.expm(1000 * (rates - np.diag(rates.sum(axis=1))))[0, 3])


PLANTS = {
    each.__name__: each
    for each in (wear, lognormal_repairs, fixed_repairs, two_outages, hidden_failures, crew_and_common_cause)
}
