"""The failure data of Open-PSA files: expressions, the laws of basic events, and the shares of common causes."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any

from .psa_document import Definition, Document, Element, Scope
from .psa_units import LAWS, Quantity, Units, stated_unit

_MOST_MEMBERS = 8  # of a group, which has an event for each subset of them
_OPERATIONS: dict[str, Callable[..., float]] = {
    "neg": operator.neg,
    "add": lambda *terms: sum(terms),
    "sub": lambda *terms: reduce(operator.sub, terms),
    "mul": lambda *terms: math.prod(terms),
    "div": lambda *terms: reduce(operator.truediv, terms),
    "min": lambda *terms: min(terms),
    "max": lambda *terms: max(terms),
    "mean": lambda *terms: sum(terms) / len(terms),
    "abs": abs,
    "pi": lambda: math.pi,
    **{name: getattr(math, name) for name in ("pow", "exp", "log", "log10", "sqrt")},
    # An uncertain value stands at its mean.
    "uniform-deviate": lambda low, high: (low + high) / 2,
    "normal-deviate": lambda mean, _: mean,
    "lognormal-deviate": lambda first, second, level=None: math.exp(first + second**2 / 2) if level is None else first,
    "gamma-deviate": operator.mul,
    "beta-deviate": lambda alpha, beta: alpha / (alpha + beta),
    "exponential": lambda rate, time: -math.expm1(-rate * time),
}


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
    def __init__(self, document: Document, horizon: float) -> None:
        self._document, self._horizon = document, horizon
        self._units = Units(document)
        self._values: dict[str, Quantity | None] = {}  # of parameters; None while one is being computed

    def failures(self) -> dict[str, Failure]:
        """Of the basic events that have data."""
        own = (each for each in self._document.of_kind("basic-event") if each.element.tag == "define-basic-event")
        failures = {each.name: self._failure(each.element.only, each.scope) for each in own if each.element.content}
        for name, (members, first) in causes_of(self._document).items():
            whole = self._failure(first.element.child("distribution").only, first.scope)
            share = self._share(first.element, first.scope, len(members))
            failures[name] = whole.times(share) if share else Failure()
        return failures

    def _share(self, group: Element, scope: Scope, level: int) -> float:
        """Of a member's failures, those by one given cause of so many members."""
        size, model = len(group.child("members").content), group.get("model")
        factors = {k: self._value(each.only, scope) for k, each in _factors(group, size).items() if each is not None}
        if not all(0 <= value <= 1 for value in factors.values()) or (
            model == "alpha-factor" and not any(factors.values())
        ):
            raise group.error(f"the factors of {group.get('name')} must be between 0 and 1, got {factors}")
        others = math.comb(size - 1, level - 1)
        if model == "beta-factor":
            return factors[size] if level > 1 else 1 - factors[size]
        if model == "MGL":
            return math.prod(factors[k] for k in range(2, level + 1)) * (1 - factors.get(level + 1, 0.0)) / others
        return level * factors[level] / sum(k * alpha for k, alpha in factors.items()) / others

    def _failure(self, expression: Element, scope: Scope) -> Failure:
        law, law_scope = self._followed(expression, scope)
        if (law.tag, len(law.content)) in LAWS:
            values = self._law_arguments(law, law_scope)
            if min(values) < 0:
                raise law.error(f"<{law.tag}> must have no negative argument, got {values}")
            match law.tag, values[:-1] if values[-1] == self._horizon else None:
                case "exponential", [rate]:
                    return Failure(rate=rate)
                case "GLM", [at_start, rate, repair_rate] if at_start <= 1:
                    return Failure(at_start, rate, repair_rate)
                case "Weibull", [scale, shape, shift] if scale * shape:
                    return Failure(weibull=(scale, shape, shift))
                case "periodic-test", [rate, period, first] if period:
                    return Failure(0.0, rate, math.inf, tests=(period, first))
                case "periodic-test", [rate, repair_rate, period, first] if period:
                    return Failure(0.0, rate, repair_rate, tests=(period, first))
        if not 0 <= (probability := self._value(expression, scope)) <= 1:
            raise expression.error(f"a probability must be between 0 and 1, got {probability}")
        return Failure(probability)

    def _followed(self, expression: Element, scope: Scope) -> tuple[Element, Scope]:
        for _ in self._document.definitions:  # any longer chain is a cycle, which is reported with its value
            if expression.tag != "parameter":
                break
            found = self._parameter(expression, scope)
            expression = found.element.only
            scope = found.scope
        return expression, scope

    def _parameter(self, reference: Element, scope: Scope) -> Definition:
        if (found := self._document.find(reference.get("name"), scope, is_parameter=True)) is None:
            raise reference.error(f"the parameter {reference.get('name')} is not defined; is a file missing?")
        return found

    def _value(self, expression: Element, scope: Scope) -> float:
        """Of a probability or a factor."""
        quantity = self._quantity(expression, scope)
        if quantity.unit:
            raise expression.error(f"a probability or a factor can have no unit of time, got {quantity}")
        return quantity.value

    def _law_arguments(self, law: Element, scope: Scope) -> list[float]:
        return self._units.converted(law, [self._quantity(each, scope) for each in law.content])

    def _quantity(self, expression: Element, scope: Scope, result_unit: str = "") -> Quantity:
        """``result_unit`` is that of the parameter which the expression defines."""
        if expression.tag == "system-mission-time":
            return Quantity(self._horizon, self._units.mission)
        if expression.tag == "parameter":
            found = self._parameter(expression, scope)
            if found.name not in self._values:
                self._values[found.name] = None
                own = self._quantity(found.element.only, found.scope, stated_unit(found.element))
                self._values[found.name] = own.stated_by(found.element)
            if (quantity := self._values[found.name]) is None:
                raise expression.error(f"the parameter {found.name} depends on itself")
            return quantity.stated_by(expression)
        return Quantity(self._computed(expression, scope, result_unit), stated_unit(expression))

    def _computed(self, expression: Element, scope: Scope, result_unit: str) -> float:
        tag = expression.tag
        is_number = tag in ("float", "int")
        arguments: list[Any]
        if is_number:
            arguments = [expression.get("value")]
        elif tag not in _OPERATIONS:
            raise expression.error(f"<{tag}> is not supported, with these {len(expression.content)} arguments")
        elif (tag, len(expression.content)) in LAWS:
            arguments = self._law_arguments(expression, scope)
        else:
            operands = [self._quantity(each, scope, result_unit) for each in expression.content]
            arguments = self._units.unconverted(expression, operands, result_unit)
        try:
            if math.isfinite(value := (float if is_number else _OPERATIONS[tag])(*arguments)):
                return value
        except (TypeError, ValueError, ArithmeticError):
            pass
        raise expression.error(f"<{tag}> has no finite value for {arguments}")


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
