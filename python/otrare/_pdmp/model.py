"""The user's description of a dynamic system."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import openturns as ot

from .._problem import Condition, Marginal, checks, compat
from .._results import stored
from .._trees import MOST_BASIC_EVENTS, Data, Document, Failure, FaultTree, read_gates
from .parts import Component, Guard, Move, Value, weighted_sum

_MOST_NEGATIVE = 1e-6  # of the law of a duration, which is then taken for 0
Resets = Mapping[str, Value] | None


@stored("PDMP model")
@dataclass(init=False, eq=False, repr=False)
class PDMPModel:
    """A system of components that jump between states, and of positions that follow a flow in between.

    A flow, a rate or a condition is a number or an ``ot.Function`` whose inputs are picked by name among: the
    positions; ``t``; the parameters; the components (1 if broken); their states, as ``pump_standby`` (1 if in it);
    and the gates of the fault tree (1 if true). In place of a rate, an ``ot.Distribution`` is the law of the time
    spent in the source state, counted from when it was entered; an ``ot.Dirac`` is a fixed delay.

    Parameters
    ----------
    positionNames : sequence of str
    initialPosition : sequence of float
    horizon : float
        The length of the mission.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> tree = otrare.FaultTree()
    >>> tree.addAnd("down", ["A", "B"])
    >>> model = otrare.PDMPModel(["outage"], [0.0], 1000.0)
    >>> model.addComponent("A", 1e-3, 5e-2)
    >>> model.addComponent("B", ot.SymbolicFunction(["A"], ["1e-3 * (1 + 4 * A)"]), 5e-2)
    >>> model.setFaultTree(tree)
    >>> model.setFlow(ot.SymbolicFunction(["down"], ["down"]))
    >>> event = otrare.PDMPEvent(model, "outage", ot.Greater(), 20.0)
    """

    _positions: tuple[str, ...]
    _start: list[float]
    _horizon: float
    _components: list[Component]
    _moves: list[Move]
    _guards: list[Guard]
    _parameters: dict[str, float]
    _flow: ot.Function | list[float] | None = None
    _tree: FaultTree | None = None
    _tolerance: float = 1e-6
    _crews: tuple[tuple[tuple[int, ...], int], ...] = ()

    def __init__(self, positionNames: Sequence[str], initialPosition: Sequence[float], horizon: float) -> None:
        self._positions, self._horizon = _names("positionNames", positionNames, 1), checks.positive("horizon", horizon)
        start = checks.table("initialPosition", initialPosition, 1, len(self._positions))[:, 0]
        self._start = [checks.finite("initialPosition", x) for x in start]
        self._components, self._moves, self._guards, self._parameters = [], [], [], {}

    @staticmethod
    def ImportFromOpenPSA(horizon: float, *paths: str | os.PathLike[str]) -> "PDMPModel":
        """A fault tree with its failure data, as a dynamic system whose position ``downtime`` grows while it is down.

        Each basic event becomes a component. A constant probability is that of being broken from the start, for good.

        Parameters
        ----------
        horizon : float
            The mission time, in the unit that the files state for it, or else in hours. Other units are converted.
        *paths : str or path

        Returns
        -------
        :class:`PDMPModel`
            Its event ``downtime > 0`` is that the top gate is ever true.
        """
        model = PDMPModel(["downtime"], [0.0], horizon)
        document = Document.read(paths)
        tree = FaultTree._of(read_gates(document))  # with no data, which later changes to the model would belie
        events = tree.getBasicEventNames()
        checks.count("the number of basic events in paths", len(events), 0, MOST_BASIC_EVENTS)
        failures = Data(document, model._horizon).failures()
        if missing := [name for name in events if name not in failures]:
            raise ValueError(f"paths must give failure data for each basic event, but {missing!s:.200} have none")
        for name in events:
            model._add_basic_event(name, failures[name])
        model.setFaultTree(tree)
        model.setFlow(weighted_sum([tree.getTop()], 1.0, 0.0))
        return model

    def addComponent(self, name: str, failureRate: Any, repairRate: Any = 0.0) -> None:
        """A component with the states "working", in which it starts, and "broken".

        Parameters
        ----------
        name : str
        failureRate, repairRate : float, ot.Function or ot.Distribution
            A repair makes it as good as new.
        """
        index = len(self._components)
        moves = [
            _timed((index, 0, 1), f"failureRate of {name}", failureRate, f"{name}_failureRate"),
            _timed((index, 1, 0), f"repairRate of {name}", repairRate, f"{name}_repairRate"),
        ]
        self.addMultiStateComponent(name, ["working", "broken"], ["broken"])
        self._moves += moves

    def addMultiStateComponent(self, name: str, states: Sequence[str], brokenStates: Sequence[str] = ()) -> None:
        """A component that starts in its first state, and is true for the fault tree in its broken states.

        Parameters
        ----------
        name : str
            Of the new component.
        states : sequence of str
            From 2 to 100 names.
        brokenStates : sequence of str, optional
            Some of them.
        """
        names, broken = _names("states", states, 2), _names("brokenStates", brokenStates, 0)
        checks.count("the number of states", len(names), 2, 100)
        self._check_new(name)
        for state in broken:
            checks.choice("brokenStates", state, names)
        self._add(Component(name, names, tuple(state in broken for state in names)))

    def addTransition(self, component: str, source: str, target: str, rate: Any, resets: Resets = None) -> None:
        """A jump at a rate, or after a duration.

        Parameters
        ----------
        component, source, target : str
        rate : float, ot.Function or ot.Distribution
            A constant rate is also a parameter, named ``component_source_target``. For a law, a factor on its hazard
            is, with ``_factor`` added to that name.
        resets : dict, optional
            Positions, and the values that they take: numbers, or functions of all that holds just before the jump.
        """
        move = _timed(
            self._locate(component, source, target), f"rate of {component}", rate, f"{component}_{source}_{target}"
        )
        self._moves.append(replace(move, resets=self._resets(resets)))

    def addForcedTransition(
        self,
        component: str,
        source: str,
        condition: ot.Function,
        outcomes: str | Mapping[str, Value],
        resets: Resets = None,
    ) -> None:
        """A jump that happens as soon as a condition is above 0: a control law, or a demand.

        Transitions that are due at the same instant go in the order of their adding.

        Parameters
        ----------
        component, source : str
        condition : ot.Function
        outcomes : str or dict
            The next state; or states and their probabilities, which may depend on all but the positions and the time.
        resets : dict, optional
            As for :meth:`addTransition`, whatever the outcome.
        """
        self._add_guard(component, source, outcomes, resets, _function("condition", condition, 1))

    def addPeriodicTest(
        self,
        component: str,
        source: str,
        outcomes: str | Mapping[str, Value],
        period: float,
        first: float | None = None,
        resets: Resets = None,
    ) -> None:
        """A jump at fixed dates, if the component is then in a state: a test that reveals a hidden failure.

        Parameters
        ----------
        component, source : str
        outcomes : str or dict
            As for :meth:`addForcedTransition`. The source state is that of a failure which the test has missed.
        period : float
        first : float, optional
            The date of the first test; by default, one period.
        resets : dict, optional
        """
        period = checks.positive("period", period)
        first = period if first is None else checks.non_negative("first", first)
        self._add_guard(component, source, outcomes, resets, 0.0, "periodic", first, period)

    def addRepairCrew(self, components: Sequence[str], size: int = 1) -> None:
        """Lets only so many of some components be repaired at once. The others are broken, in a new state "waiting".

        Parameters
        ----------
        components : sequence of str
            In the order of their priority. A repair that has begun is not interrupted.
        size : int, optional
        """
        self._crews = (*self._crews, (self._ranks(components), checks.count("size", size)))

    def addCommonCause(self, name: str, components: Sequence[str], rate: Value) -> None:
        """A shock that breaks several components at once. Each is then repaired as after a failure of its own.

        Parameters
        ----------
        name : str
            A constant rate is also a parameter, named ``name_rate``.
        components : sequence of str
        rate : float or ot.Function
        """
        self._check_new(name)
        members = self._ranks(components)
        if unbreakable := [self._components[c].name for c in members if not any(self._components[c].broken)]:
            raise ValueError(f"components must have a broken state, but {unbreakable} have none")
        rate = _rate(f"rate of {name}", rate)
        self._moves.append(Move(len(self._components), 0, 0, rate, -1, f"{name}_rate", members=members))
        self._add(Component(name, ("idle",), (False,)))

    def addAbsorbingCondition(self, condition: ot.Function) -> None:
        """Ends a trajectory as soon as ``condition`` is above 0. If the event holds at that instant, it counts.

        Parameters
        ----------
        condition : ot.Function
            With one output.
        """
        self._guards.append(Guard(-1, 0, _function("condition", condition, 1)))

    def setFlow(self, flow: ot.Function | Sequence[float]) -> None:
        """The time derivative of the positions: one output, or one number, for each.

        Parameters
        ----------
        flow : ot.Function or sequence of float
            Its inputs are picked by name.
        """
        size = len(self._positions)
        if isinstance(flow, ot.Function | ot.FunctionImplementation):
            self._flow = _function("flow", flow, size)
        else:
            speeds = checks.table("flow", [flow] if isinstance(flow, numbers.Real) else flow, 1, size)[:, 0]
            self._flow = [checks.finite("flow", speed) for speed in speeds]

    def setFaultTree(self, tree: FaultTree) -> None:
        """The tree whose basic events are the components. It names gates, and guides importance sampling.

        Parameters
        ----------
        tree : FaultTree
            Its basic events are names of components.
        """
        if not isinstance(tree, FaultTree):
            raise TypeError(f"tree must be a FaultTree, got {tree!r}")
        self._tree = tree

    def getFaultTree(self) -> FaultTree | None:
        """The value given to :meth:`setFaultTree`.

        Returns
        -------
        :class:`FaultTree` or None
        """
        return self._tree

    def getFlow(self) -> ot.Function | list[float] | None:
        """The value given to :meth:`setFlow`.

        Returns
        -------
        ot.Function, list of float or None
        """
        return self._flow

    def setParameter(self, name: str, value: float) -> None:
        """Defines or changes a named number that functions may take as an input.

        Parameters
        ----------
        name : str
            Of the parameter.
        value : float
            Finite.
        """
        self._parameters[_names("name", [name], 1)[0]] = checks.finite(f"parameter {name}", value)

    def getParameter(self, name: str) -> float:
        """The value given to :meth:`setParameter`.

        Parameters
        ----------
        name : str
            Of the parameter.

        Returns
        -------
        float
        """
        return self._parameters[checks.choice("name", name, list(self._parameters))]

    def setTolerance(self, tolerance: float) -> None:
        """The relative error allowed in a step of the flow. Default: ``1e-6``.

        Parameters
        ----------
        tolerance : float
            Between 0 and 1.
        """
        self._tolerance = checks.probability("tolerance", tolerance)

    def getTolerance(self) -> float:
        """The value given to :meth:`setTolerance`.

        Returns
        -------
        float
        """
        return self._tolerance

    def __repr__(self) -> str:
        return f"PDMPModel({list(self._positions)}, {len(self._components)} components, horizon {self._horizon:g})"

    def _add_guard(self, component: str, source: str, outcomes: Any, resets: Resets, *guard: Any) -> None:
        outcomes = {outcomes: 1.0} if isinstance(outcomes, str) else outcomes
        if not isinstance(outcomes, Mapping) or not outcomes:
            raise TypeError(f"outcomes must be a state or a dict of states and probabilities, got {outcomes!r}")
        moves = [
            Move(
                *self._locate(component, source, target, may_stay="periodic" in guard[1:]),
                _rate(f"probability of {component} {target}", value),
                len(self._guards),
                "",
                resets=self._resets(resets),
            )
            for target, value in outcomes.items()
        ]
        self._guards.append(Guard(moves[0].component, moves[0].source, *guard))
        self._moves += moves

    def _add_basic_event(self, name: str, failure: Failure) -> None:
        life = failure.rate if failure.weibull is None else ot.WeibullMin(*failure.weibull)
        if failure.tests is not None:
            is_instant = math.isinf(failure.repair_rate)
            self.addMultiStateComponent(name, ["working", "hidden", "broken"], ["hidden", "broken"])
            self._moves.append(_timed((len(self._components) - 1, 0, 1), name, life, f"{name}_failureRate"))
            self.addPeriodicTest(name, "hidden", "working" if is_instant else "broken", *failure.tests)
            if not is_instant:
                self._moves.append(
                    _timed((len(self._components) - 1, 2, 0), name, failure.repair_rate, f"{name}_repairRate")
                )
        elif failure.at_start:
            self.addMultiStateComponent(name, ["untried", "working", "broken"], ["broken"])
            self._add_guard(name, "untried", {"working": 1 - failure.at_start, "broken": failure.at_start}, None, 1.0)
            for states, rate, word in (((1, 2), life, "failure"), ((2, 1), failure.repair_rate, "repair")):
                self._moves += [_timed((len(self._components) - 1, *states), name, rate, f"{name}_{word}Rate")] * bool(
                    rate
                )
        else:
            self.addComponent(name, life, failure.repair_rate)

    @cached_property
    def _component_ranks(self) -> dict[str, int]:
        return {component.name: rank for rank, component in enumerate(self._components)}

    def _add(self, component: Component) -> None:
        self._component_ranks[component.name] = len(self._components)
        self._components.append(component)

    def _check_new(self, name: str) -> None:
        if not isinstance(name, str) or not name or name in self._component_ranks:
            raise ValueError(f"name must be that of a new component, got {name!r}")

    def _rank(self, argument: str, name: str) -> int:
        return self._component_ranks[checks.choice(argument, name, cast(Sequence[str], self._component_ranks))]

    def _ranks(self, components: Sequence[str]) -> tuple[int, ...]:
        return tuple(self._rank("components", each) for each in _names("components", components, 2))

    def _resets(self, resets: Resets) -> tuple[tuple[int, Value], ...]:
        if not isinstance(resets, Mapping | None):
            raise TypeError(f"resets must be a dict of positions and their values, got {resets!r:.200}")
        return tuple(
            (
                self._positions.index(checks.choice("a position of resets", name, self._positions)),
                checks.finite(f"reset of {name}", value)
                if isinstance(value, numbers.Real)
                else _function(f"reset of {name}", value, 1),
            )
            for name, value in (resets or {}).items()
        )

    def _locate(self, component: str, source: str, target: str, may_stay: bool = False) -> tuple[int, int, int]:
        index = self._rank("component", component)
        states = self._components[index].states
        start, end = (states.index(checks.choice(f"a state of {component}", s, states)) for s in (source, target))
        if start == end and not may_stay:
            raise ValueError(f"a transition of {component} must change its state, got {source!r} to {target!r}")
        return index, start, end


@stored("PDMP event")
@dataclass(init=False, eq=False, repr=False)
class PDMPEvent:
    """A position passes a threshold at any time before the horizon.

    Parameters
    ----------
    model : PDMPModel
    positionName : str
    operator : ot.ComparisonOperator
        One of the four inequalities.
    threshold : float
        On the output, in its own unit.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> otrare.PDMPEvent(otrare.usecases.ParallelSystem().model, "downtime", ot.Greater(), 30.0)
    downtime > 30 before t = 1000
    """

    _model: PDMPModel
    _condition: Condition

    def __init__(self, model: PDMPModel, positionName: str, operator: Any, threshold: float) -> None:
        if not isinstance(model, PDMPModel):
            raise TypeError(f"model must be a PDMPModel, got {model!r}")
        position = model._positions.index(checks.choice("positionName", positionName, model._positions))
        self._model, self._condition = model, Condition.of(position, operator, threshold)

    def getModel(self) -> PDMPModel:
        """The model.

        Returns
        -------
        :class:`PDMPModel`
        """
        return self._model

    def __repr__(self) -> str:
        return f"{self._condition.describe(self._model._positions)} before t = {self._model._horizon:g}"


def _names(argument: str, names: Any, least: int) -> tuple[str, ...]:
    found = tuple(names) if hasattr(names, "__getitem__") and not isinstance(names, str) else (0,)
    if len(found) < least or len(set(found)) < len(found) or not all(isinstance(name, str) and name for name in found):
        raise ValueError(f"{argument} must be a list of at least {least} distinct names, got {names!r}")
    return tuple(map(str, found))


def _function(name: str, function: Any, outputs: int) -> ot.Function:
    function = checks.convert(name, function, ot.Function)
    if function.getOutputDimension() != outputs:
        raise ValueError(f"{name} must have {outputs} outputs, got {function.getOutputDimension()}")
    return function


def _rate(name: str, value: Any) -> Value:
    return checks.non_negative(name, value) if isinstance(value, numbers.Real) else _function(name, value, 1)


def _timed(place: tuple[int, int, int], argument: str, value: Any, name: str) -> Move:
    if not isinstance(value, ot.Distribution | ot.DistributionImplementation):
        return Move(*place, _rate(argument, value), -1, name)
    law = ot.Distribution(value)
    if law.getDimension() != 1 or law.computeCDF(-1e-9 * abs(law.getRange().getUpperBound()[0])) > _MOST_NEGATIVE:
        raise ValueError(f"{argument} must be the law of one duration, which is not negative, got {law!s:.200}")
    if compat.class_name(law) == "Exponential" and law.getParameter()[1] == 0:
        return Move(*place, law.getParameter()[0], -1, name)
    Marginal(law).check(argument)
    factor = f"{name.removesuffix('Rate')}Factor" if name.endswith("Rate") else f"{name}_factor"
    # The hazard of an atom is infinite, so no factor applies to it.
    return Move(*place, 1.0, -1, factor * law.isContinuous(), law)
