"""Events as margins.

Each condition on an output has a *margin*, which is at most 0 exactly where the condition holds. Unions and
intersections are a tree over the conditions: a union's margin is the least of its members', an intersection's the
largest.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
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

    def output_at(self, margin: Any) -> Any:
        return self.threshold + self.sign * margin


class Margins:
    """From outputs of shape (size, outputs) to margins of shape (size, conditions)."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        self._outputs = np.array([each.output for each in conditions])
        self._signs = np.array([each.sign for each in conditions])
        self._thresholds = np.array([each.threshold for each in conditions])
        self._ties = np.finfo(float).tiny * np.array([each.strict for each in conditions])

    def __call__(self, outputs: Array) -> Array:
        with np.errstate(over="ignore"):
            margins = self._signs * (outputs[:, self._outputs] - self._thresholds)
        return np.where(margins == 0, self._ties, margins)


@dataclass(frozen=True)
class Combination:
    is_union: bool
    members: tuple["Node", ...]

    @cached_property
    def leaves(self) -> Array:
        """The members that are conditions."""
        return np.array([member for member in self.members if isinstance(member, int)], dtype=int)

    @cached_property
    def inner(self) -> list["Combination"]:
        """The others."""
        return [member for member in self.members if not isinstance(member, int)]


Node = int | Combination  # an int is the rank of a condition


def combine(node: Node, margins: Array) -> Array:
    """The margin of a node, from margins of shape (size, conditions)."""
    if isinstance(node, int):
        return margins[:, node]
    columns = np.column_stack([margins[:, node.leaves], *(combine(member, margins) for member in node.inner)])
    return columns.min(axis=1) if node.is_union else columns.max(axis=1)


def combine_each(nodes: Sequence[Node], margins: Array) -> Array:
    """A column for each node."""
    return np.column_stack([combine(node, margins) for node in nodes])


def alternatives(node: Node) -> list[Node]:
    """The members of the outermost unions, of which any one makes the event."""
    if isinstance(node, int) or not node.is_union:
        return [node]
    return [each for member in node.members for each in alternatives(member)]


def leaves(node: Node) -> set[int]:
    return {node} if isinstance(node, int) else set().union(*map(leaves, node.members))


def substituted(node: Node, nodes: Sequence[Node] | Mapping[int, Node]) -> Node:
    """With each condition replaced by the node of its rank. A member that comes twice is kept once."""
    if isinstance(node, int):
        return nodes[node]
    members = tuple(dict.fromkeys(substituted(member, nodes) for member in node.members))
    return members[0] if len(members) == 1 else Combination(node.is_union, members)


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


def cut_sets(node: Node, indices: Array) -> list[tuple[int, ...]]:
    """Sets of conditions that make the event together. Of too many, an intersection keeps those of least index."""
    if isinstance(node, int):
        return [(node,)]
    parts = [cut_sets(member, indices) for member in node.members]
    if node.is_union:
        return list(itertools.chain(*parts))
    cuts: list[tuple[int, ...]] = [()]
    for part in parts:
        cuts = [cut + more for cut, more in itertools.product(cuts, part)]
        cuts = sorted(cuts, key=lambda cut: np.linalg.norm(indices[list(cut)].clip(0)))[:_MOST_BRANCHES]
    return cuts


def contributing(node: Node, fails: Array) -> Array:
    """For each point and condition, whether it is one of some that make the event there together."""
    found = np.zeros_like(fails)

    def visit(node: Node, rows: Array) -> None:
        rows = rows & (combine(node, ~fails) == 0)
        own = [node] if isinstance(node, int) else node.leaves
        found[:, own] |= fails[:, own] & rows[:, None]
        for member in () if isinstance(node, int) else node.inner:
            visit(member, rows)

    visit(node, np.full(len(fails), True))
    return found


def plain(node: Node) -> Any:
    """As JSON can hold it."""
    if isinstance(node, int):
        return node
    return {"any" if node.is_union else "all": [plain(member) for member in node.members]}


def from_plain(data: Any) -> Node:
    if isinstance(data, int):
        return data
    ((kind, members),) = data.items()
    return Combination({"any": True, "all": False}[kind], tuple(map(from_plain, members)))


def holds_union(node: Node) -> bool:
    return not isinstance(node, int) and (node.is_union or any(map(holds_union, node.members)))


def common_scales(margins: Array) -> Array:
    """A spread for each condition's margin, so that conditions in different units can be compared."""
    scales = np.ones(margins.shape[1])
    if len(scales) == 1 or not len(margins):
        return scales
    is_finite = np.isfinite(margins)
    # A run that crashes has no margin at all, so the conditions are nearly always measured together.
    patterns, kinds = np.unique(is_finite, axis=1, return_inverse=True)
    for kind, rows in enumerate(patterns.T):
        if rows.any():
            is_alike = kinds.ravel() == kind
            scales[is_alike] = _spreads(margins[np.ix_(rows, is_alike)])
    return scales


def _spreads(margins: Array) -> Array:
    low, high = np.quantile(margins, [0.16, 0.84], axis=0)  # a standard deviation each way, if it is normal
    choices = [(high - low) / 2, np.ptp(margins, axis=0), np.abs(high)]
    return np.select([choice > 0 for choice in choices], choices, 1.0)


def rescale(margins: Array, scales: Array) -> Array:
    """Margins over their scales; a safe point stays safe even if its margin underflows."""
    with np.errstate(over="ignore"):
        return np.where(margins > 0, np.maximum(margins / scales, np.finfo(float).tiny), margins / scales)
