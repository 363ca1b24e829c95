"""The failure data of Open-PSA files: expressions, the laws of basic events, and the shares of common causes."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._problem import Array
from .psa_document import Definition, Document, Element, Scope
from .psa_operations import OPERATIONS
from .psa_units import LAWS, Quantity, Units, stated_unit

_MOST_MEMBERS = 8  # of a group, which has an event for each subset of them


@dataclass(frozen=True)
class Failure:
    """How a basic event comes and goes."""

    at_start: float = 0.0  # the probability that it holds from the start
    rate: float = 0.0
    repair_rate: float = 0.0  # infinite if a test mends it at once
    weibull: tuple[float, float, float] | None = None  # scale, shape and shift
    tests: tuple[float, float] | None = None  # the period, and the first time

    def times(self, share: float) -> "Failure":
        """With this share of its hazard."""
        weibull = self.weibull and (self.weibull[0] * share ** (-1 / self.weibull[1]), *self.weibull[1:])
        return replace(self, at_start=share * self.at_start, rate=share * self.rate, weibull=weibull)


def causes_of(document: Document) -> dict[str, tuple[list[str], Definition]]:
    """The events that stand for the groups, such as "[A B]": each with the members that it breaks, and one of those."""
    groups: dict[int, list[Definition]] = {}
    for each in document.of_kind("basic-event"):
        if each.element.tag == "define-CCF-group":
            groups.setdefault(id(each.element), []).append(each)
    causes = {}
    for members in groups.values():
        group, size = members[0].element, len(members)
        if not 2 <= size <= _MOST_MEMBERS:
            raise group.error(f"the group {group.get('name')} must have 2 to {_MOST_MEMBERS} members, got {size}")
        for level in _factors(group, size):
            for subset in combinations([member.name for member in members], level):
                causes[f"[{' '.join(subset)}]"] = list(subset), members[0]
    return causes


class Data:
    """The expressions at a mission time, at an array of them, or at None if they need none."""

    def __init__(self, document: Document, time: float | Array | None) -> None:
        self._document = document
        self._time = time
        self._units = Units(document)
        self._values: dict[str, Quantity | None] = {}  # of parameters; None while one is being computed
        self._tests: set[tuple[float, float]] = set()

    def failures(self) -> dict[str, Failure]:
        """Of the basic events that have data."""
        failures = {}
        for name, (expression, scope) in self._expressions.items():
            whole = self._failure(expression, scope)
            share = float(self._share(name))
            failures[name] = whole.times(share) if share else Failure()
        return failures

    def probabilities(self, names: Iterable[str]) -> dict[str, Any]:
        """Of those of these basic events that have data."""
        known = filter(self._expressions.__contains__, names)
        return {name: self._probability(*self._expressions[name]) * self._share(name) for name in known}

    def tests(self, names: Iterable[str]) -> set[tuple[float, float]]:
        """The period and the first date of each test that bears on these basic events."""
        self.probabilities(names)
        return self._tests

    @cached_property
    def _causes(self) -> dict[str, tuple[list[str], Definition]]:
        return causes_of(self._document)

    @cached_property
    def _expressions(self) -> dict[str, tuple[Element, Scope]]:
        """For a common cause, that of its whole group."""
        own = (each for each in self._document.of_kind("basic-event") if each.element.tag == "define-basic-event")
        expressions = {each.name: (each.element.only, each.scope) for each in own if each.element.content}
        for name, (_, first) in self._causes.items():
            expressions[name] = first.element.child("distribution").only, first.scope
        return expressions

    def _share(self, name: str) -> Any:
        """Of a member's failures, those by this cause; 1 for an event of no group."""
        if name not in self._causes:
            return 1.0
        members, first = self._causes[name]
        group = first.element
        level = len(members)
        size = len(group.child("members").content)
        given = {k: each.only for k, each in _factors(group, size).items() if each is not None}
        factors = {k: self._probability(each, first.scope, "a factor") for k, each in given.items()}
        others = math.comb(size - 1, level - 1)
        if group.get("model") == "beta-factor":
            return factors[size] if level > 1 else 1 - factors[size]
        if group.get("model") == "MGL":
            return math.prod(factors[k] for k in range(2, level + 1)) * (1 - factors.get(level + 1, 0.0)) / others
        total = sum(k * alpha for k, alpha in factors.items())
        _require(total > 0, group, f"the factors of {group.get('name')} must not all be 0, got", *factors.values())
        return level * factors[level] / total / others

    def _failure(self, expression: Element, scope: Scope) -> Failure:
        match self._whole(expression, scope).origin:
            case "exponential", [rate, self._time]:
                return Failure(rate=rate)
            case "GLM", [at_start, rate, repair_rate, self._time]:
                return Failure(at_start, rate, repair_rate)
            case "Weibull", [scale, shape, shift, self._time]:
                return Failure(weibull=(scale, shape, shift))
            case "periodic-test", [rate, period, first, self._time]:
                return Failure(0.0, rate, math.inf, tests=(period, first))
            case "periodic-test", [rate, repair_rate, period, first, self._time]:
                return Failure(0.0, rate, repair_rate, tests=(period, first))
        return Failure(self._probability(expression, scope))

    def _probability(self, expression: Element, scope: Scope, kind: str = "a probability") -> Any:
        quantity = self._whole(expression, scope)
        if quantity.unit:
            raise expression.error(f"a probability or a factor can have no unit of time, got {quantity}")
        value = quantity.value
        _require((value >= 0) & (value <= 1), expression, f"{kind} must be between 0 and 1, got", value)
        return value

    def _whole(self, expression: Element, scope: Scope) -> Quantity:
        """Of an expression that is no part of another."""
        try:
            return self._quantity(expression, scope)
        except RecursionError:
            raise expression.error("its parameters are defined through too many others") from None

    def _quantity(self, expression: Element, scope: Scope, result_unit: str = "") -> Quantity:
        """``result_unit`` is that of the parameter which the expression defines."""
        if expression.tag == "system-mission-time":
            if self._time is None:
                raise expression.error("time must be given, since a probability depends on the mission time, got None")
            return Quantity(self._time, self._units.mission)
        if expression.tag == "parameter":
            return self._parameter(expression, scope)
        if expression.tag in ("float", "int"):
            return Quantity(_number(expression), stated_unit(expression))
        arguments = self._arguments(expression, scope, result_unit)
        value = _computed(expression, arguments)
        if expression.tag == "periodic-test":
            self._tests.add((np.max(arguments[-3]), np.max(arguments[-2])))
        return Quantity(value, "", (expression.tag, arguments))

    def _parameter(self, reference: Element, scope: Scope) -> Quantity:
        if (found := self._document.find(reference.get("name"), scope, is_parameter=True)) is None:
            raise reference.error(f"the parameter {reference.get('name')} is not defined; is a file missing?")
        if found.name not in self._values:
            self._values[found.name] = None
            own = self._quantity(found.element.only, found.scope, stated_unit(found.element))
            self._values[found.name] = own.stated_by(found.element)
        if (quantity := self._values[found.name]) is None:
            raise reference.error(f"the parameter {found.name} depends on itself")
        return quantity.stated_by(reference)

    def _arguments(self, operation: Element, scope: Scope, result_unit: str) -> list[Any]:
        tag = operation.tag
        operands = operation.content
        if (tag, len(operands)) in LAWS:
            values = self._units.converted(operation, [self._quantity(each, scope) for each in operands])
            for value in values:
                _require(value >= 0, operation, f"<{tag}> must have no negative argument, got", value)
            return values
        if tag not in OPERATIONS or any(tag == law for law, _ in LAWS):
            raise operation.error(f"<{tag}> is not supported, with these {len(operands)} arguments")
        quantities = [self._quantity(each, scope, result_unit) for each in operands]
        return self._units.unconverted(operation, quantities, result_unit)


def _number(element: Element) -> float:
    text = element.get("value")
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise element.error(f"<{element.tag}> has no finite value for {text!r}")


def _computed(operation: Element, arguments: list[Any]) -> Any:
    value = math.nan
    with suppress(TypeError, ArithmeticError), np.errstate(all="ignore"):
        value = OPERATIONS[operation.tag](*arguments)
    _require(np.isfinite(value), operation, f"<{operation.tag}> has no finite value for", *arguments)
    return value if np.ndim(value) else float(value)


def _require(holds: Any, element: Element, message: str, *values: Any) -> None:
    """The error quotes the values at the first time when it does not hold."""
    if holds is not True and not np.all(holds):
        quoted = (np.ravel(value).take(np.argmin(holds), mode="clip") for value in values)
        raise element.error(f"{message} {', '.join(map(str, quoted))}")


def _factors(group: Element, size: int) -> dict[int, Element | None]:
    """By the levels that have events; the first may need no factor."""
    given = [each for child in group.content for each in (child.content if child.tag == "factors" else [child])]
    given = [each for each in given if each.tag == "factor"]
    first = {"beta-factor": size, "MGL": 2, "alpha-factor": 1}.get(model := group.get("model"))
    if first is None:
        raise group.error(f"the model {model} of the group {group.get('name')} is not supported")
    levels = range(first, first + len(given))
    stated = [each.attributes.get("level", str(level)) for each, level in zip(given, levels)]
    if not given or levels[-1] > size or stated != list(map(str, levels)):
        raise group.error(
            f"the group {group.get('name')} needs factors from level {first} to at most {size}, got {stated}"
        )
    return {1: None, **dict(zip(levels, given))}
