"""An OpenTURNS event, taken apart into its inputs, its models and the conditions on their outputs."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import openturns as ot

from . import checks, compat
from .checks import Array
from .events import Combination, Condition, Node, combine
from .space import StandardSpace


class Problem:
    """``Problem(event)``, or ``Problem(function, distribution)`` for the event ``function(X) <= 0``."""

    def __init__(self, event: Any, distribution: Any = None) -> None:
        self.event = _as_event(event) if distribution is None else threshold_event(event, distribution)
        self.models: list[ot.Function] = []
        self.conditions: list[Condition] = []
        self._first_outputs: dict[Hashable, int] = {}
        self.tree = self._parse(self.event)
        self.space = StandardSpace(self.distribution)
        self.dimension = self.space.dimension
        self.input_names = input_names(self.distribution, self.models[0].getInputDescription())
        self.output_names = [name for model in self.models for name in model.getOutputDescription()]

    @classmethod
    def for_tail(cls, function: Any, distribution: Any, upper: bool) -> "Problem":
        """A problem whose margin is the output, or its opposite for the upper tail."""
        return cls(threshold_event(function, distribution, ot.GreaterOrEqual() if upper else ot.LessOrEqual()))

    @property
    def single_condition(self) -> Condition | None:
        return self.conditions[0] if len(self.conditions) == 1 else None

    @property
    def output_name(self) -> str:
        return self.output_names[self.conditions[0].output] if self.single_condition else "scaled margin"

    def margins(self, outputs: Array) -> Array:
        """From outputs of shape (size, outputs) to margins of shape (size, conditions)."""
        return np.column_stack([condition.margin(outputs[:, condition.output]) for condition in self.conditions])

    def margin_gradients(self, u: Array, gradients: Array) -> Array:
        """From the outputs' physical ones, one a row, to shape (dimension, conditions) at a standard point."""
        columns = [condition.sign * gradients[condition.output] for condition in self.conditions]
        return self.space.jacobian(u) @ np.column_stack(columns)

    def fails(self, margins: Array) -> Array:
        return combine(self.tree, margins) <= 0

    def describe(self, node: Node | None = None) -> str:
        node = self.tree if node is None else node
        if isinstance(node, int):
            return self.conditions[node].describe(self.output_names)
        parts = [self.describe(m) if isinstance(m, int) else f"({self.describe(m)})" for m in node.members]
        return (" or " if node.is_union else " and ").join(parts)

    def describe_point(self, x: Array) -> str:
        return "[" + ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.input_names, x)) + "]"

    def _parse(self, event: ot.RandomVector) -> Node:
        kind = compat.class_name(event)
        if kind in ("UnionEvent", "IntersectionEvent"):
            members = [self._parse(member) for member in event.getImplementation().getEventCollection()]
            return _combination(kind == "UnionEvent", members)
        if kind not in ("ThresholdEventImplementation", "ThresholdEvent", "DomainEvent"):
            raise TypeError(f"event must be a threshold, domain, union or intersection event, got a {kind}")
        function, self.distribution = _function_of_inputs(event)
        if kind != "DomainEvent":
            return self._compare(self._outputs_of(function)[0], event.getOperator(), event.getThreshold())
        domain = compat.concrete_domain(event.getDomain())
        if isinstance(domain, ot.LevelSet):
            output = self._outputs_of(ot.ComposedFunction(domain.getFunction(), function))[0]
            return self._compare(output, domain.getOperator(), domain.getLevel())
        if domain is None:
            raise TypeError(f"the domain of event must be an ot.Interval or an ot.LevelSet, got {event.getDomain()}")
        return self._within(self._outputs_of(function), domain)

    def _within(self, outputs: list[int], box: ot.Interval) -> Node:
        sides = (
            (ot.GreaterOrEqual(), box.getLowerBound(), box.getFiniteLowerBound(), -math.inf),
            (ot.LessOrEqual(), box.getUpperBound(), box.getFiniteUpperBound(), math.inf),
        )
        members = [
            self._compare(output, operator, bounds[k])
            for operator, bounds, finite, unbounded in sides
            for k, output in enumerate(outputs)
            if finite[k] and bounds[k] != unbounded
        ]
        if not members:
            raise ValueError(f"the domain of event must have a finite bound, got {box}")
        return _combination(False, members)

    def _compare(self, output: int, operator: Any, threshold: float) -> Node:
        self.conditions.append(Condition.of(output, operator, threshold))
        return len(self.conditions) - 1

    def _outputs_of(self, function: ot.Function) -> list[int]:
        identity, model, indices = compat.shared_model(function)
        if identity not in self._first_outputs:
            self._first_outputs[identity] = sum(known.getOutputDimension() for known in self.models)
            self.models.append(model)
        return [self._first_outputs[identity] + index for index in indices]


def threshold_event(function: Any, distribution: Any, operator: Any = None) -> ot.RandomVector:
    function = checks.convert("function", function, ot.Function)
    distribution = checks.convert("distribution", distribution, ot.Distribution)
    if function.getOutputDimension() != 1:
        raise ValueError(f"function must have 1 output, got {function.getOutputDimension()}")
    if function.getInputDimension() != distribution.getDimension():
        sizes = function.getInputDimension(), distribution.getDimension()
        raise ValueError("function has {} inputs, but distribution has dimension {}".format(*sizes))
    output = ot.CompositeRandomVector(function, ot.RandomVector(distribution))
    return ot.RandomVector(ot.ThresholdEvent(output, ot.LessOrEqual() if operator is None else operator, 0.0))


def input_names(distribution: ot.Distribution, fallback: Any = None) -> list[str]:
    """The distribution's names, or the model's when the user has named only those."""
    names = list(distribution.getDescription())
    defaults = [f"X{i}" for i in range(len(names))]
    unnamed = all(name in (default, "", "X0") for name, default in zip(names, defaults))
    if unnamed and fallback is not None and list(fallback) != [name.lower() for name in defaults]:
        return list(fallback)
    return defaults if unnamed else names


def _as_event(event: Any) -> ot.RandomVector:
    if isinstance(event, ot.Function | ot.FunctionImplementation):
        raise TypeError("event is a function: give its input distribution as the second argument")
    if not isinstance(event, ot.RandomVector | ot.RandomVectorImplementation) or not event.isEvent():
        raise TypeError(f"event must be an OpenTURNS event, such as an ot.ThresholdEvent, got {event!r:.200}")
    return ot.RandomVector(event)


def _function_of_inputs(vector: ot.RandomVector) -> tuple[ot.Function, ot.Distribution]:
    function, antecedent = vector.getFunction(), vector.getAntecedent()
    while antecedent.isComposite():
        function, antecedent = ot.ComposedFunction(function, antecedent.getFunction()), antecedent.getAntecedent()
    return function, antecedent.getDistribution()


def _combination(is_union: bool, members: list[Node]) -> Node:
    if not members:
        raise ValueError("event must have at least one member, got an empty union or intersection")
    return members[0] if len(members) == 1 else Combination(is_union, tuple(members))
