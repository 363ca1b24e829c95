"""An OpenTURNS event, taken apart into its inputs, its models and the conditions on their outputs."""

import copy
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from . import checks, compat
from .checks import Array
from .domains import joined, parse_domain
from .events import Condition, Margins, Node, branches, combine, leaves, substituted
from .layout import FormerLayout, Layout
from .likelihood import Observations, Reading
from .observations import ConditionalEvent, Measurement, of_inputs, refusal
from .processes import process_model
from .space import StandardSpace
from .vectors import Source, source_of, take_apart
from .wording import in_few_words, with_observations

_LEAST_RISK = 2  # times the mass that the laws leave unresolved, so that half of the risk is left to certify
_MOST_READINGS = 200  # each has a surrogate of its own


class Problem:
    """``Problem(event)``, or ``Problem(function, distribution)`` for the event ``function(X) <= 0``.

    ``times`` are those of a process in time, whose model's last output is then the time of failure. With
    ``observations``, the event is the failure together with all that is known to have held.
    """

    # Those of its layout; none in a pickle of release 0.1 or 0.2.
    copies: frozenset[int] = frozenset()
    _blocks: tuple[range, ...] = ()
    observations: Observations | None = None
    observed_models: frozenset[int] = frozenset()  # the ranks of those that only observations need
    _observed: tuple[Any, ...] = ()  # as the user gave them

    def __init__(self, event: Any, distribution: Any = None) -> None:
        if isinstance(event, ConditionalEvent) and distribution is None:
            self._observed = tuple(event.getObservations())
            event = event.getEvent()
        self.event = _as_event(event) if distribution is None else threshold_event(event, distribution)
        self._take_apart(Layout())
        self.distribution = self.source.distribution
        self.space = StandardSpace(self.distribution)
        self.dimension = self.space.dimension
        self.input_names = input_names(self.distribution, self.models[0].getInputDescription())
        self.space.check(self.input_names)

    @classmethod
    def for_tail(cls, function: Any, distribution: Any, upper: bool) -> "Problem":
        """A problem whose margin is the output, or its opposite for the upper tail."""
        return cls(threshold_event(function, distribution, ot.GreaterOrEqual() if upper else ot.LessOrEqual()))

    def on(self, space: StandardSpace) -> "Problem":
        """The same conditions, on inputs of another law."""
        other = copy.copy(self)
        vars(other).pop("paid", None)
        other.space, other.distribution, other.dimension = space, space.distribution, space.dimension
        return other

    def with_model(self, model: ot.Function) -> "Problem":
        """Only to run another model on the same inputs: its conditions are not of those outputs."""
        other = self.on(self.space)
        other.models = [model]
        other.output_names = list(model.getOutputDescription())
        other.copies = frozenset()
        other.observed_models = frozenset()
        return other

    def input_rank(self, name: str, value: Any) -> int:
        """Of one that an argument names. A law may have names of its own, beside those of the function."""
        others = list(self.models[0].getInputDescription())
        is_other = isinstance(value, str) and value in set(others) - set(self.input_names)
        return checks.input_index(name, value, others if is_other else self.input_names)

    def require_marginals(self, purpose: str) -> None:
        if self.source.feed is not None or self.times is not None or not self.space.has_copula:
            raise ValueError(
                f"with {purpose}, event must rest on marginals and a copula, such as an ot.JointDistribution; got "
                f"{self.distribution!s:.200}"
            )

    def require_resolved(self, risk: float) -> None:
        if risk < _LEAST_RISK * self.unresolved:
            raise ValueError(
                f"risk is {risk:g} (reliability index {-special.ndtri(risk):.4g}), but the inputs' laws have no digits "
                f"left in their farthest {self.unresolved:.2g} of probability, which could fail unseen. Compute such "
                "inputs in the model from simpler ones."
            )

    def refuse_observations(self, taker: str) -> None:
        if self.observations is not None:
            raise TypeError(refusal(taker))

    def part(self, node: Node) -> tuple["Problem", list[int]]:
        """That of a part of the event, with no observation; and the ranks of its conditions."""
        ranks = sorted(leaves(node))
        other = copy.copy(self)
        vars(other).pop("_margins", None)
        vars(other).pop("paid", None)
        other.conditions = [self.conditions[rank] for rank in ranks]
        other.tree = substituted(node, {rank: k for k, rank in enumerate(ranks)})
        other.observations = None
        other._names = {}
        return other, ranks

    @cached_property
    def paid(self) -> "Problem":
        """With the models whose runs are stored. Those of observations are not, if they are mere formulas."""
        if not self.observed_models or any(compat.is_opaque(self.models[rank]) for rank in self.observed_models):
            return self
        other = self.part(self._failure)[0]
        other.models = self.models[: min(self.observed_models)]
        other.output_names = self.output_names[: sum(model.getOutputDimension() for model in other.models)]
        other.observed_models = frozenset()
        return other

    @property
    def told(self) -> "Problem":
        """The same, for runs that are made elsewhere. If the event is a formula too, all may stand for one solver."""
        return self.paid if any(map(compat.is_opaque, self.models)) else self

    def completed(self, x: Array, outputs: Array) -> Array:
        """From the outputs of the models that are paid for, to all."""
        if outputs.shape[1] == len(self.output_names):
            return outputs
        if not len(x):
            return np.empty((0, len(self.output_names)))
        return np.hstack([outputs, *(model(x) for model in self.models[len(self.paid.models) :])])

    @cached_property
    def former(self) -> "Former | None":
        """For the runs that releases 0.1 and 0.2 stored; None if they had the same columns, or mixed two models up."""
        if self._observed:
            return None
        other = copy.copy(self)
        other._take_apart(FormerLayout())
        if not self._blocks or other._blocks == self._blocks:
            return None
        to_present = np.empty(len(self.output_names), dtype=int)
        to_former = np.empty(len(other.output_names), dtype=int)
        for own, old in zip(self._blocks, other._blocks):
            to_present[own.start : own.stop] = np.arange(old.start, old.stop)
            to_former[old.start : old.stop] = np.arange(own.start, own.stop)
        read = [condition.output for condition in self.conditions]
        to_present[read] = [condition.output for condition in other.conditions]
        to_former[to_present[read]] = read
        return Former(other, to_present, to_former) if (to_former[to_present[read]] == read).all() else None

    @property
    def solver_input_names(self) -> list[str]:
        """Of what the user's function takes, which may be computed from the random inputs."""
        return self.input_names if (feed := self.source.feed) is None else list(feed.getOutputDescription())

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
        return x, self.completed(x, self.told.checked_outputs(outputs, len(x), allows_nan))

    def checked_outputs(self, outputs: Any, rows: int, allows_nan: bool) -> Array:
        try:
            return checks.named_table("outputs", outputs, [self.output_names], rows=rows, allows_nan=allows_nan)
        except ValueError:
            width = checks.table("outputs", outputs, rows=rows, allows_nan=allows_nan).shape[1]
            if width == len(self.output_names) or self.former is None or width != len(self.former.to_former):
                raise
        return checks.table("outputs", outputs, allows_nan=True)[:, self.former.to_present]

    @property
    def readings(self) -> tuple[Reading, ...]:
        return () if self.observations is None else self.observations.readings

    @property
    def read_outputs(self) -> list[int]:
        """The ranks of those without which a run has failed."""
        return [each.output for each in self.conditions] + [each.output for each in self.readings]

    def margins(self, outputs: Array) -> Array:
        """Of shape (size, conditions)."""
        margins = self._margins(outputs)
        if self.readings:
            margins[np.isnan(outputs[:, self.read_outputs]).any(axis=1)] = np.nan
        return margins

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self.conditions)

    def margin_gradients(self, u: Array, gradients: Array) -> Array:
        """From the outputs' physical ones, one a row, to shape (dimension, conditions) at a standard point."""
        columns = [condition.sign * gradients[condition.output] for condition in self.conditions]
        return self.space.jacobian(u) @ np.column_stack(columns)

    def fails(self, margins: Array) -> Array:
        return combine(self.tree, margins) <= 0

    def describe(self, node: Node | None = None) -> str:
        if node is None:
            given = " and ".join(self._observed_texts())
            return self.describe(self._failure) + f", given that {given}" * bool(given)
        if isinstance(node, int):
            return self.conditions[node].describe(self.output_names)
        parts = [self.describe(m) if isinstance(m, int) else f"({self.describe(m)})" for m in node.members]
        parts = [f"{self._names[m]} ({part})" if m in self._names else part for m, part in zip(node.members, parts)]
        return (" or " if node.is_union else " and ").join(parts)

    def describe_briefly(self) -> str:
        failure = in_few_words(self.describe(self._failure), self._failure, self.part(self._failure)[0].conditions)
        return with_observations(failure, self._observed_texts())

    def name_of(self, branch: Node) -> str:
        """With observations, that of its part of the failure."""
        if self.held is not None and not isinstance(branch, int):
            branch = branch.members[0]
        return self._names.get(branch) or self.describe(branch)

    def condition_names(self) -> list[str]:
        """The shortest that tell them apart: a member's own name, that of its output, or the condition in full."""
        ranks = range(len(self.conditions))
        texts = [self.describe(k) for k in ranks]
        names = [self._names.get(k) or self.output_names[self.conditions[k].output] for k in ranks]
        for longer in (texts, [f"{text} (check {k + 1})" for k, text in enumerate(texts)]):
            counts = Counter(names)
            names = [name if counts[name] == 1 else other for name, other in zip(names, longer)]
        return names

    def describe_point(self, x: Array) -> str:
        return "[" + ", ".join(f"{name}={float(value)!r}" for name, value in zip(self.input_names, x)) + "]"

    @property
    def _failure(self) -> Node:
        return self.tree if self.observations is None else self.observations.failure

    @property
    def held(self) -> Node | None:
        """The part of the event that is known to have happened."""
        return None if self.observations is None else self.observations.held

    def _observed_texts(self) -> list[str]:
        held = self.held
        nodes = [] if held is None else [held] if isinstance(held, int) or held.is_union else held.members
        texts = [self.describe(node) if isinstance(node, int) else f"({self.describe(node)})" for node in nodes]
        return texts + [each.describe(self.output_names) for each in self.readings]

    def _take_apart(self, layout: Layout) -> None:
        self.conditions: list[Condition] = []
        vars(self).pop("_margins", None)  # of the problem that this one was copied from
        self._names: dict[Node, str] = {}  # that the user gave to members of the event
        self.times: Array | None = None
        self.source: Source
        self._root: ot.RandomVector
        if compat.class_name(self.event) == "ProcessEvent":
            model, self.source, self.times = process_model(self.event.getImplementation())
            self.tree = self._compare(layout.place(model)[0], ot.LessOrEqual(), 0.0)
            self.models = layout.models
        else:
            self.tree = self._parse(self.event, layout)
            self.source = source_of(self._root)
            if self._observed:
                first = len(layout.models)
                self.observations = self._parse_observations(layout)
                self.tree = self.observations.tree
                self.observed_models = frozenset(range(first, len(layout.models)))
            feed = self.source.feed
            self.models = [m if feed is None else ot.Function(ot.ComposedFunction(m, feed)) for m in layout.models]
        self.output_names: list[str] = []
        for rank, model in enumerate(self.models):
            names = list(model.getOutputDescription())
            if rank in self.observed_models and set(names) & set(self.output_names):
                names = [f"{name} of model {rank + 1}" for name in names]
            self.output_names += names
        self.copies = frozenset(layout.copies)
        self._blocks = tuple(layout.blocks)

    def _parse_observations(self, layout: Layout) -> Observations:
        root = self._root
        layout.compare_all()
        trees = []
        readings: list[Reading] = []
        for rank, observation in enumerate(self._observed):
            name = f"observations[{rank}]"
            if isinstance(observation, Measurement):
                outputs = layout.place(of_inputs(name, *take_apart(observation.getVector()), root))
                readings += map(Reading.of, outputs, observation.getValue(), observation._errors())
            else:
                trees.append(self._parse(observation, layout, partial(of_inputs, name, inputs=root)))
        self._root = root
        if len(readings) > _MOST_READINGS:
            raise ValueError(
                f"observations must hold at most {_MOST_READINGS} measured values, got {len(readings):,}. Give the "
                "mean of those that repeat each other, with its smaller error."
            )
        return Observations(self.tree, joined(False, trees) if trees else None, tuple(readings))

    def _parse(self, event: ot.RandomVector, layout: Layout, of_root: Any = None) -> Node:
        """``of_root`` takes a function and its root to a function of the event's inputs."""
        kind = "ThresholdEvent" if compat.is_threshold(event) else compat.class_name(event)
        if kind in ("UnionEvent", "IntersectionEvent"):
            members = []
            for member in event.getImplementation().getEventCollection():
                members.append(node := self._parse(member, layout, of_root))
                if member.getName() != "Unnamed":
                    self._names |= {each: member.getName() for each in branches(node) if each not in self._names}
            return joined(kind == "UnionEvent", members)
        if kind not in ("ThresholdEvent", "DomainEvent"):
            raise TypeError(f"event must be a threshold, domain, union, intersection or process event, got a {kind}")
        inner, self._root = take_apart(event.getAntecedent())
        function = event.getFunction() if inner is None else ot.ComposedFunction(event.getFunction(), inner)
        function = function if of_root is None else of_root(function, self._root)
        if kind == "ThresholdEvent":
            return self._compare(layout.place(function)[0], event.getOperator(), event.getThreshold())

        def outputs_of(outer: ot.Function | None) -> list[int]:
            return layout.place(function if outer is None else ot.ComposedFunction(outer, function))

        return parse_domain(event.getDomain(), outputs_of, self.conditions)

    def _compare(self, output: int, operator: Any, threshold: float) -> Node:
        self.conditions.append(Condition.of(output, operator, threshold))
        return len(self.conditions) - 1


@dataclass(frozen=True)
class Former:
    """A problem with the columns that releases 0.1 and 0.2 gave it."""

    problem: Problem
    to_present: Array  # for each of today's outputs, a former column
    to_former: Array


def threshold_event(function: Any, distribution: Any, operator: Any = None) -> ot.RandomVector:
    function = checks.convert("function", function, ot.Function)
    distribution = checks.convert("distribution", distribution, ot.Distribution)
    if function.getOutputDimension() != 1:
        raise ValueError(f"function must have 1 output, got {function.getOutputDimension()}")
    checks.same_inputs(function, distribution)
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
