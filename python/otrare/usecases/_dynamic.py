"""Dynamic systems. Times are in hours."""

from collections.abc import Mapping

import openturns as ot

from .._pdmp.model import PDMPEvent, PDMPModel
from .._problem import checks
from .._trees import FaultTree

Rates = Mapping[str, tuple[float, float]]
_POOL_RATES: Rates = {
    "G0": (1e-4, 4e-2),
    **{f"G{line}": (5e-4, 2e-2) for line in (1, 2, 3)},
    "S1": (4e-5, 1e-2),
    "S2": (2e-5, 2e-2),
    **{f"C{circuit}L{line}": (2e-5, 3e-2) for line in (1, 2, 3) for circuit in (1, 2, 3)},
}


class _Downtime:
    """Independent components, with their failure and repair ``rates``. References are by uniformisation."""

    def __init__(
        self, rates: Rates, tree: FaultTree, horizon: float, tau: float, references: Mapping[float, float]
    ) -> None:
        self.model = PDMPModel(["downtime"], [0.0], horizon)
        for name, (failure, repair) in rates.items():
            self.model.addComponent(name, failure, repair)
        self.model.setFaultTree(tree)
        self.model.setFlow(ot.SymbolicFunction(["down"], ["down"]))
        self.event = PDMPEvent(self.model, "downtime", ot.Greater(), checks.positive("tau", tau))
        self.rates, self.probability = dict(rates), references.get(tau)


class ParallelSystem(_Downtime):
    """Three components in parallel are all down for more than ``tau`` of 1,000 hours. The reference is for 20.

    Parameters
    ----------
    tau : float, optional
        The longest downtime that is allowed, in hours.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.ParallelSystem()
    >>> algo = otrare.PDMPImportanceSampling(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, tau: float = 20.0) -> None:
        tree = FaultTree()
        tree.addAnd("down", ["A", "B", "C"])
        super().__init__(dict.fromkeys("ABC", (1e-3, 5e-2)), tree, 1000.0, tau, {20.0: 5.46762e-5})


class SeriesSystem(_Downtime):
    """Five components in series are down for more than ``tau`` of 1,000 hours. The reference is for 80.

    Parameters
    ----------
    tau : float, optional
        The longest downtime that is allowed, in hours.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.SeriesSystem()
    >>> algo = otrare.PDMPImportanceSampling(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, tau: float = 80.0) -> None:
        tree = FaultTree()
        tree.addOr("down", list("ABCDE"))
        super().__init__(dict.fromkeys("ABCDE", (1e-5, 1e-1)), tree, 1000.0, tau, {80.0: 1.80575e-5})


class LinearPool(_Downtime):
    """The cooling system of Chennetier's pool, with rates of ours, is down for more than ``tau`` of 3,600 hours.

    Each of three lines needs its three circuits, power (the grid G0 or its own diesel) and water (the source S1;
    for line 3, also S2). The references are for 20, 120 and 170.

    Parameters
    ----------
    tau : float, optional
        The longest downtime that is allowed, in hours.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.LinearPool(120)
    >>> algo = otrare.PDMPImportanceSampling(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, tau: float = 120.0) -> None:
        super().__init__(
            _POOL_RATES, _pool_tree(), 3600.0, tau, {20.0: 7.44377e-4, 120.0: 2.04863e-5, 170.0: 3.75095e-6}
        )


def _pool_tree() -> FaultTree:
    tree = FaultTree()
    tree.addAnd("no_water", ["S1", "S2"])
    for line in (1, 2, 3):
        tree.addAnd(f"no_power{line}", ["G0", f"G{line}"])
        tree.addOr(
            f"line{line}", [f"no_power{line}", "no_water" if line == 3 else "S1", *(f"C{k}L{line}" for k in (1, 2, 3))]
        )
    tree.addAnd("down", ["line1", "line2", "line3"])
    return tree


def _of(names: str, *formulas: str) -> ot.Function:
    return ot.SymbolicFunction(names.split(), list(formulas))


class SpentFuelPool:
    """The level of a pool of spent fuel falls from 19 m to ``level`` within 3,600 hours. All parameters are ours.

    The structure and the basic rates are those of :class:`LinearPool`. Without cooling the water heats by 1.7 °C an
    hour from 15 °C, then boils off 0.05 m an hour; cooling takes off 5 °C an hour. The diesels wait in standby until
    the grid fails, and fail to start once in fifty. The circuits fail more often as the water warms, twice as often at
    100 °C. There is no exact reference; the validation compares with crude simulation.

    Parameters
    ----------
    level : float, optional
        In metres.

    Examples
    --------
    >>> import otrare
    >>> otrare.usecases.SpentFuelPool(16).event
    level < 16 before t = 3600
    """

    def __init__(self, level: float = 16.0) -> None:
        self.model = model = PDMPModel(["temperature", "level"], [15.0, 19.0], 3600.0)
        model.setParameter("circuit_rate", 2e-5)
        model.setParameter("start_failure", 0.02)
        circuit = _of("circuit_rate temperature", "circuit_rate * 2^((temperature - 15) / 85)")
        outcomes = {
            "running": _of("start_failure", "1 - start_failure"),
            "broken": _of("start_failure", "start_failure"),
        }
        for name, (failure, repair) in _POOL_RATES.items():
            if name in ("G1", "G2", "G3"):
                model.addMultiStateComponent(name, ["standby", "running", "broken"], ["broken"])
                model.addForcedTransition(name, "standby", _of("G0", "G0"), outcomes)
                model.addForcedTransition(name, "running", _of("G0", "1 - G0"), "standby")
                model.addTransition(name, "running", "broken", failure)
                model.addTransition(name, "broken", "standby", repair)
            else:
                model.addComponent(name, circuit if name[0] == "C" else failure, repair)
        model.addMultiStateComponent("water", ["cold", "warm", "boiling"])
        model.addForcedTransition("water", "cold", _of("down", "down"), "warm")
        model.addForcedTransition("water", "warm", _of("down temperature", "(1 - down) * (15 - temperature)"), "cold")
        model.addForcedTransition("water", "warm", _of("down temperature", "down * (temperature - 100)"), "boiling")
        model.addForcedTransition("water", "boiling", _of("down", "1 - down"), "warm")
        model.setFaultTree(_pool_tree())
        heating = "water_warm * (1.7 * down - 5 * (1 - down))"
        model.setFlow(_of("down water_warm water_boiling", heating, "-0.05 * water_boiling"))
        self.event, self.probability = PDMPEvent(model, "level", ot.Less(), checks.finite("level", level)), None


class HoldUpTank:
    """The heated hold-up tank (after Zhang et al., 2013) ends in ``outcome`` within 1,000 hours.

    ``outcome`` is "dry-out", "overflow" or "overheating". The references are the estimates from 20,000 runs in the
    documentation of cod3s-raichu, so they are only good to about 0.003. A solver with the flow in closed form gives
    0.079, 0.439 and 0.198, as ours does.

    Parameters
    ----------
    outcome : {"dry-out", "overflow", "overheating"}, optional
        The end whose probability is asked.

    Examples
    --------
    >>> import otrare
    >>> otrare.usecases.HoldUpTank("overflow").event
    level >= 10 before t = 1000
    """

    def __init__(self, outcome: str = "dry-out") -> None:
        self.model = model = PDMPModel(["level", "temperature"], [7.0, 30.9261], 1000.0)
        wear = "(3.0295 * exp(0.05756 * (temperature - 20)) + 0.7578 * exp(-0.2301 * (temperature - 20))) / 3.7873"
        low, high = _of("level", "6 - level"), _of("level", "level - 8")
        for name, mean_life, states in (
            ("pump1", 438, ["on", "off"]),
            ("pump2", 350, ["off", "on"]),
            ("valve", 640, ["on", "off"]),
        ):
            model.addMultiStateComponent(name, [*states, "stuck_on", "stuck_off"], ["stuck_on", "stuck_off"])
            rate = _of("temperature", f"{wear} / {2 * mean_life}")
            for source in states:
                model.addTransition(name, source, "stuck_on", rate)
                model.addTransition(name, source, "stuck_off", rate)
            model.addForcedTransition(name, "off", high if name == "valve" else low, "on")
            model.addForcedTransition(name, "on", low if name == "valve" else high, "off")
        pumps = "(pump1_on + pump1_stuck_on + pump2_on + pump2_stuck_on)"
        names = "level temperature pump1_on pump1_stuck_on pump2_on pump2_stuck_on valve_on valve_stuck_on"
        model.setFlow(
            _of(
                names,
                f"1.5 * ({pumps} - valve_on - valve_stuck_on)",
                f"(1.5 * {pumps} * (15 - temperature) + 23.88915) / level",
            )
        )
        model.addAbsorbingCondition(_of("level temperature", "max(4 - level, level - 10, temperature - 100)"))
        ends = {
            "dry-out": ("level", ot.LessOrEqual(), 4.0, 0.082),
            "overflow": ("level", ot.GreaterOrEqual(), 10.0, 0.435),
            "overheating": ("temperature", ot.GreaterOrEqual(), 100.0, 0.202),
        }
        position, operator, threshold, self.probability = ends[checks.choice("outcome", outcome, list(ends))]
        self.event = PDMPEvent(model, position, operator, threshold)
