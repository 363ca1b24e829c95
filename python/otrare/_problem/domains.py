"""Domains, as trees of conditions on the outputs of a function."""

import math
from collections.abc import Callable
from typing import Any

import openturns as ot

from . import compat
from .events import Combination, Condition, Node

# Gives the ranks among the outputs of a function of the domain's point; for None, those of the point itself.
Outputs = Callable[[ot.Function | None], list[int]]


def parse_domain(domain: ot.Domain, outputs_of: Outputs, conditions: list[Condition]) -> Node:
    """Appends to the conditions."""

    def compare(output: int, operator: Any, threshold: float, is_inside: bool) -> Node:
        condition = Condition.of(output, operator, threshold)
        conditions.append(condition if is_inside else condition.negated())
        return len(conditions) - 1

    def parse(part: Any, is_inside: bool) -> Node:
        """A complement goes down to the conditions, by De Morgan's laws."""
        if isinstance(part, ot.LevelSet):
            return compare(outputs_of(part.getFunction())[0], part.getOperator(), part.getLevel(), is_inside)
        if isinstance(part, ot.Interval):
            outputs = outputs_of(None)
            return joined(not is_inside, [compare(outputs[k], op, end, is_inside) for k, op, end in _sides(part)])
        kind, members = part

        def exactly(pattern: list[bool]) -> Node:
            return joined(not is_inside, [parse(member, each == is_inside) for member, each in zip(members, pattern)])

        if kind in ("DomainUnion", "DomainIntersection"):
            return joined((kind == "DomainUnion") == is_inside, [parse(member, is_inside) for member in members])
        if kind in ("DomainComplement", "DomainDifference"):
            return exactly([True, False][-len(members) :])
        if kind == "DomainDisjunctiveUnion":
            ranks = range(len(members))
            return joined(is_inside, [exactly([k == one for k in ranks]) for one in ranks])
        raise TypeError(
            f"the domain of event holds a {kind}, which has no margin to follow. Describe it by an ot.LevelSet or an "
            "ot.Interval, or by their complements, unions and intersections."
        )

    return parse(compat.domain_parts(domain), True)


def joined(is_union: bool, members: list[Node]) -> Node:
    if not members:
        raise ValueError("event must have at least one member, got an empty union or intersection")
    return members[0] if len(members) == 1 else Combination(is_union, tuple(members))


def _sides(box: ot.Interval) -> list[tuple[int, Any, float]]:
    ends = (
        (ot.GreaterOrEqual(), box.getLowerBound(), box.getFiniteLowerBound(), -math.inf),
        (ot.LessOrEqual(), box.getUpperBound(), box.getFiniteUpperBound(), math.inf),
    )
    sides = [
        (k, operator, bounds[k])
        for operator, bounds, finite, unbounded in ends
        for k in range(box.getDimension())
        if finite[k] and bounds[k] != unbounded
    ]
    if not sides:
        raise ValueError(f"the domain of event must have a finite bound, got {box}")
    return sides
