"""The user's description of a dynamic system."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import openturns as ot

from .._problem import Condition, checks
from .._results import stored
from .fault_tree import FaultTree

Value: TypeAlias = float | ot.Function


@stored("component")
@dataclass(frozen=True)
class Component:
    name: str
    states: tuple[str, ...]  # the first is the initial one
    broken: tuple[bool, ...]


@stored("move")
@dataclass(frozen=True)
class Move:
    component: int
    source: int
    target: int
    value: Value  # a rate, or the probability of an outcome of the guard
    guard: int
    name: str  # under which a constant rate is a parameter


@stored("guard")
@dataclass(frozen=True)
class Guard:
    component: int  # -1 if it ends the trajectory
    source: int
    function: Value


@stored("PDMP model")
@dataclass(init=False, eq=False, repr=False)
class PDMPModel:
    """A system of components that jump between states, and of positions that follow a flow in between.

    A flow, a rate or a condition is a number or an ``ot.Function`` whose inputs are picked by name among: the
    positions; ``t``; the parameters; the components (1 if broken); their states, as ``pump_standby`` (1 if in it);
    and the gates of the fault tree (1 if true).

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

    def __init__(self, positionNames: Sequence[str], initialPosition: Sequence[float], horizon: float) -> None:
        self._positions, self._horizon = _names("positionNames", positionNames, 1), checks.positive("horizon", horizon)
        start = checks.table("initialPosition", initialPosition, 1, len(self._positions))[:, 0]
        self._start = [checks.finite("initialPosition", x) for x in start]
        self._components, self._moves, self._guards, self._parameters = [], [], [], {}

    def addComponent(self, name: str, failureRate: Value, repairRate: Value = 0.0) -> None:
        """A component with the states "working", in which it starts, and "broken"."""
        rates = _rate(f"failureRate of {name}", failureRate), _rate(f"repairRate of {name}", repairRate)
        self.addMultiStateComponent(name, ["working", "broken"], ["broken"])
        index = len(self._components) - 1
        self._moves += [
            Move(index, 0, 1, rates[0], -1, f"{name}_failureRate"),
            Move(index, 1, 0, rates[1], -1, f"{name}_repairRate"),
        ]

    def addMultiStateComponent(self, name: str, states: Sequence[str], brokenStates: Sequence[str] = ()) -> None:
        """A component that starts in its first state, and is true for the fault tree in its broken states."""
        names, broken = _names("states", states, 2), _names("brokenStates", brokenStates, 0)
        checks.count("the number of states", len(names), 2, 100)
        if not isinstance(name, str) or name in ("", *(component.name for component in self._components)):
            raise ValueError(f"name must be that of a new component, got {name!r}")
        for state in broken:
            checks.choice("brokenStates", state, names)
        self._components.append(Component(name, names, tuple(state in broken for state in names)))

    def addTransition(self, component: str, source: str, target: str, rate: Value) -> None:
        """A jump at a rate. A constant rate is also a parameter, named ``component_source_target``."""
        index, start, end = self._locate(component, source, target)
        name = f"{component}_{source}_{target}"
        self._moves.append(Move(index, start, end, _rate(f"rate of {component}", rate), -1, name))

    def addForcedTransition(
        self, component: str, source: str, condition: ot.Function, outcomes: str | Mapping[str, Value]
    ) -> None:
        """A jump that happens as soon as ``condition`` is above 0: a control law, or a demand.

        ``outcomes`` is the next state, or a dict of states and their probabilities, which may depend on anything
        but the positions and the time. Transitions that are due at the same instant go in the order of their adding.
        """
        outcomes = {outcomes: 1.0} if isinstance(outcomes, str) else outcomes
        if not isinstance(outcomes, Mapping) or not outcomes:
            raise TypeError(f"outcomes must be a state or a dict of states and probabilities, got {outcomes!r}")
        chances = {target: _rate(f"probability of {component} {target}", value) for target, value in outcomes.items()}
        moves = [Move(*self._locate(component, source, to), chances[to], len(self._guards), "") for to in chances]
        self._guards.append(Guard(moves[0].component, moves[0].source, _function("condition", condition, 1)))
        self._moves += moves

    def addAbsorbingCondition(self, condition: ot.Function) -> None:
        """Ends a trajectory as soon as ``condition`` is above 0. If the event holds at that instant, it counts."""
        self._guards.append(Guard(-1, 0, _function("condition", condition, 1)))

    def setFlow(self, flow: ot.Function | Sequence[float]) -> None:
        """The time derivative of the positions: one output, or one number, for each."""
        size = len(self._positions)
        if isinstance(flow, ot.Function | ot.FunctionImplementation):
            self._flow = _function("flow", flow, size)
        else:
            speeds = checks.table("flow", [flow] if isinstance(flow, numbers.Real) else flow, 1, size)[:, 0]
            self._flow = [checks.finite("flow", speed) for speed in speeds]

    def setFaultTree(self, tree: FaultTree) -> None:
        """The tree whose basic events are the components. It names gates, and guides importance sampling."""
        if not isinstance(tree, FaultTree):
            raise TypeError(f"tree must be a FaultTree, got {tree!r}")
        self._tree = tree

    def getFaultTree(self) -> FaultTree | None:
        """The value given to :meth:`setFaultTree`."""
        return self._tree

    def getFlow(self) -> ot.Function | list[float] | None:
        """The value given to :meth:`setFlow`."""
        return self._flow

    def setParameter(self, name: str, value: float) -> None:
        """Defines or changes a named number that functions may take as an input."""
        self._parameters[_names("name", [name], 1)[0]] = checks.finite(f"parameter {name}", value)

    def getParameter(self, name: str) -> float:
        """The value given to :meth:`setParameter`."""
        return self._parameters[checks.choice("name", name, list(self._parameters))]

    def setTolerance(self, tolerance: float) -> None:
        """The relative error allowed in a step of the flow. Default: ``1e-6``."""
        self._tolerance = checks.probability("tolerance", tolerance)

    def getTolerance(self) -> float:
        """The value given to :meth:`setTolerance`."""
        return self._tolerance

    def __repr__(self) -> str:
        return f"PDMPModel({list(self._positions)}, {len(self._components)} components, horizon {self._horizon:g})"

    def _locate(self, component: str, source: str, target: str) -> tuple[int, int, int]:
        names = [known.name for known in self._components]
        index = names.index(checks.choice("component", component, names))
        states = self._components[index].states
        start, end = (states.index(checks.choice(f"a state of {component}", s, states)) for s in (source, target))
        if start == end:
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
    """

    _model: PDMPModel
    _condition: Condition

    def __init__(self, model: PDMPModel, positionName: str, operator: Any, threshold: float) -> None:
        if not isinstance(model, PDMPModel):
            raise TypeError(f"model must be a PDMPModel, got {model!r}")
        position = model._positions.index(checks.choice("positionName", positionName, model._positions))
        self._model, self._condition = model, Condition.of(position, operator, threshold)

    def getModel(self) -> PDMPModel:
        """The model."""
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
