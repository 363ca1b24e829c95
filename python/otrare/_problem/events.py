"""Events as margins.

Each condition on an output has a *margin*, which is at most 0 exactly where the condition holds. Unions and
intersections are a tree over the conditions: a union's margin is the least of its members', an intersection's the
largest.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from . import checks
from .checks import Array

_MOST_BRANCHES = 32  # each costs a walk of its own
NAN_MARGINS = {"error": np.nan, "failure": -np.inf, "safe": np.inf}  # of a run that gave NaN, under each policy


@dataclass(frozen=True)
class Condition:
    output: int
    sign: float  # +1 if the event is below the threshold, -1 if above
    threshold: float
    strict: bool

    @classmethod
    def of(cls, output: int, operator: Any, threshold: float) -> "Condition":
        operator = checks.convert("operator", operator, ot.ComparisonOperator)
        if operator(0.0, 1.0) == operator(1.0, 0.0):
            raise ValueError(f"the operator of an event must be an inequality, got {operator}")
        sign, is_strict = 1.0 if operator(0.0, 1.0) else -1.0, not operator(0.0, 0.0)
        return cls(output, sign, checks.finite("threshold", threshold), is_strict)

    def negated(self) -> "Condition":
        return Condition(self.output, -self.sign, self.threshold, not self.strict)

    def describe(self, output_names: Sequence[str]) -> str:
        operator = ("<" if self.sign > 0 else ">") + ("" if self.strict else "=")
        return f"{output_names[self.output]} {operator} {self.threshold:.10g}"

    def margin(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            margin = self.sign * (values - self.threshold)
        if self.strict:
            margin[margin == 0] = np.finfo(float).tiny
        return margin

    def output_at(self, margin: Any) -> Any:
        return self.threshold + self.sign * margin


@dataclass(frozen=True)
class Combination:
    is_union: bool
    members: tuple["Node", ...]


Node = int | Combination  # an int is the rank of a condition


def combine(node: Node, margins: Array) -> Array:
    """The margin of a node, from margins of shape (size, conditions)."""
    if isinstance(node, int):
        return margins[:, node]
    return (np.min if node.is_union else np.max)([combine(member, margins) for member in node.members], axis=0)


def branches(node: Node) -> list[Node]:
    """Nodes whose union is this one, and that hold no union unless there would be too many of them."""
    if isinstance(node, int):
        return [node]
    parts = [branches(member) for member in node.members]
    if node.is_union:
        return list(dict.fromkeys(itertools.chain(*parts)))
    if math.prod(map(len, parts)) > _MOST_BRANCHES:
        return [node]
    return [Combination(False, members) for members in itertools.product(*parts)]


def holds_union(node: Node) -> bool:
    return not isinstance(node, int) and (node.is_union or any(map(holds_union, node.members)))


def common_scales(margins: Array) -> Array:
    """A spread for each condition's margin, so that conditions in different units can be compared."""
    scales = np.ones(margins.shape[1])
    for k, column in enumerate(margins.T):
        column = column[np.isfinite(column)]
        if len(column) and len(scales) > 1:
            low, high = np.quantile(column, [0.16, 0.84])  # a standard deviation each way, if it is normal
            scales[k] = (high - low) / 2 or np.ptp(column) or abs(high) or 1.0
    return scales


def rescale(margins: Array, scales: Array) -> Array:
    """Margins over their scales; a safe point stays safe even if its margin underflows."""
    with np.errstate(over="ignore"):
        return np.where(margins > 0, np.maximum(margins / scales, np.finfo(float).tiny), margins / scales)
