"""An OpenTURNS event, taken apart into its inputs, its models and the conditions on their outputs."""

import copy
from collections.abc import Hashable
from typing import Any

import numpy as np
import openturns as ot

from . import checks, compat
from .checks import Array
from .domains import joined, parse_domain
from .events import Condition, Node, branches, combine
from .processes import process_model
from .space import StandardSpace
from .vectors import Source, source_of, take_apart

_THRESHOLDS = ("ThresholdEventImplementation", "ThresholdEvent", "StandardEvent")


class Problem:
    """``Problem(event)``, or ``Problem(function, distribution)`` for the event ``function(X) <= 0``.

    ``times`` are those of a process in time, whose model's last output is then the time of failure.
    """

    def __init__(self, event: Any, distribution: Any = None) -> None:
        self.event = _as_event(event) if distribution is None else threshold_event(event, distribution)
        self.models: list[ot.Function] = []
        self.conditions: list[Condition] = []
        self._first_outputs: dict[Hashable, int] = {}
        self._names: dict[Node, str] = {}  # that the user gave to members of the event
        self.times: Array | None = None
        self.source: Source
        self.tree = self._parse_process() if compat.class_name(self.event) == "ProcessEvent" else self._parse_static()
        self.distribution = self.source.distribution
        self.space = StandardSpace(self.distribution)
        self.dimension = self.space.dimension
        self.input_names = input_names(self.distribution, self.models[0].getInputDescription())
        self.output_names = [name for model in self.models for name in model.getOutputDescription()]
        self.space.check(self.input_names)

    @classmethod
    def for_tail(cls, function: Any, distribution: Any, upper: bool) -> "Problem":
        """A problem whose margin is the output, or its opposite for the upper tail."""
        return cls(threshold_event(function, distribution, ot.GreaterOrEqual() if upper else ot.LessOrEqual()))

    def on(self, space: StandardSpace) -> "Problem":
        """The same conditions, on inputs of another law."""
        other = copy.copy(self)
        other.space, other.distribution, other.dimension = space, space.distribution, space.dimension
        return other

    @property
    def single_condition(self) -> Condition | None:
        return self.conditions[0] if len(self.conditions) == 1 else None

    @property
    def unresolved(self) -> float:
        """The mass of the inputs' law that may be misplaced, and so could fail unseen."""
        return self.space.unresolved + self.source.unresolved

    @property
    def output_name(self) -> str:
        return self.output_names[self.conditions[0].output] if self.single_condition else "scaled margin"

    def checked_runs(self, inputs: Any, outputs: Any, allows_nan: bool = False) -> tuple[Array, Array]:
        """A user's, with their columns matched by name."""
        namings = [self.input_names, self.distribution.getDescription(), self.models[0].getInputDescription()]
        x = checks.named_table("inputs", inputs, namings)
        return x, checks.named_table("outputs", outputs, [self.output_names], rows=len(x), allows_nan=allows_nan)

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
        parts = [f"{self._names[m]} ({part})" if m in self._names else part for m, part in zip(node.members, parts)]
        return (" or " if node.is_union else " and ").join(parts)

    def name_of(self, branch: Node) -> str:
        return self._names.get(branch) or self.describe(branch)

    def describe_point(self, x: Array) -> str:
        return "[" + ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.input_names, x)) + "]"

    def _parse_process(self) -> Node:
        model, self.source, self.times = process_model(self.event.getImplementation())
        return self._compare(self._outputs_of(model)[0], ot.LessOrEqual(), 0.0)

    def _parse_static(self) -> Node:
        tree = self._parse(self.event)
        self.source = source_of(self._root)
        if (feed := self.source.feed) is not None:
            self.models = [ot.Function(ot.ComposedFunction(model, feed)) for model in self.models]
        return tree

    def _parse(self, event: ot.RandomVector) -> Node:
        kind = compat.class_name(event)
        if kind in ("UnionEvent", "IntersectionEvent"):
            members = []
            for member in event.getImplementation().getEventCollection():
                members.append(node := self._parse(member))
                if member.getName() != "Unnamed":
                    self._names = dict.fromkeys(branches(node), member.getName()) | self._names
            return joined(kind == "UnionEvent", members)
        if kind not in (*_THRESHOLDS, "DomainEvent"):
            raise TypeError(f"event must be a threshold, domain, union, intersection or process event, got a {kind}")
        inner, self._root = take_apart(event.getAntecedent())
        function = event.getFunction() if inner is None else ot.ComposedFunction(event.getFunction(), inner)
        if kind in _THRESHOLDS:
            return self._compare(self._outputs_of(function)[0], event.getOperator(), event.getThreshold())

        def outputs_of(outer: ot.Function | None) -> list[int]:
            return self._outputs_of(function if outer is None else ot.ComposedFunction(outer, function))

        return parse_domain(event.getDomain(), outputs_of, self.conditions)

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
