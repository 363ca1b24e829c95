"""Design variables, as inputs whose law is not settled: one cover serves all their values."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._laws import Doubt, Member, spanning
from .._problem import Array, Marginal, Problem, checks, compat, moved

_SCORES = np.linspace(-8, 8, 321)
_STEP = 1e-9  # in scores, from one size of a catalogue to the next


class Variable(Doubt):
    """``sizes`` are those of a catalogue; or the two ends of a range."""

    kind = "design variable"

    def __init__(self, marginal: Marginal, sizes: Array, is_catalogue: bool) -> None:
        self.sizes = sizes
        self.is_catalogue = is_catalogue
        self.is_exact = marginal.is_constant
        self._marginal = marginal
        self._mean = marginal.law.getMean()[0]
        self.central = Valued(self, float(sizes[len(sizes) // 2] if is_catalogue else sizes.mean()))
        ends = [self.law_at(size) for size in sizes[[0, -1]]]
        is_range = marginal.is_constant and sizes[0] < sizes[-1]
        self.support = ot.Distribution(ot.Uniform(*sizes[[0, -1]].tolist()) if is_range else ot.Mixture(ends))

    def law_at(self, value: float) -> ot.Distribution:
        return moved(self._marginal.given, value)

    def scatter(self, scores: Array) -> Array:
        return 0 * scores if self._marginal.is_constant else self._marginal.from_score(scores) - self._mean

    def scores_of(self, scatter: Array) -> Array:
        return self._marginal.to_score(scatter + self._mean)

    def cover(self) -> tuple[Array, Array]:
        """A fixed size is only ever run at those of its catalogue."""
        lower, upper = self.sizes[[0, -1]]
        if not self._marginal.is_constant:
            return _SCORES, lower + (upper - lower) * special.ndtr(_SCORES) + self.scatter(_SCORES)
        if not self.is_catalogue:
            return spanning(lower, upper)
        edges = special.ndtri(np.linspace(0, 1, len(self.sizes) + 1)).clip(-3, 3)
        return np.column_stack([edges[:-1] + _STEP, edges[1:]]).ravel(), np.repeat(self.sizes, 2)

    def narrowed(self, member: Member, share: float) -> None:
        return None


@dataclass(frozen=True, eq=False)
class Valued(Member):
    """A variable at one value, or at one for each point. ``jitter`` scatters it further, to look around that value."""

    variable: Variable
    value: float | Array
    jitter: float = 0.0

    def values(self, score: Array, extra: Array) -> Array:
        value = np.clip(self.value + self.jitter * score, *self.variable.sizes[[0, -1]])
        return value + self.variable.scatter(score)

    def normals(self, values: Array) -> Array:
        return self.variable.scores_of(values - self.value).clip(_SCORES[0], _SCORES[-1])[:, None]

    def law(self) -> ot.Distribution:
        return self.variable.law_at(float(self.value))

    def in_words(self) -> str:
        return f"{self.value:.6g}"


def variables_of(problem: Problem, bounds: Any) -> dict[int, Variable]:
    """By the ranks of their inputs, in the order in which the user gave them."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise TypeError(f"bounds must be a dict from the names of some inputs to their ranges, got {bounds!r:.200}")
    problem.require_marginals("design variables")
    variables: dict[int, Variable] = {}
    for name, given in bounds.items():
        axis = problem.input_rank("each key of bounds", name)
        if axis in variables:
            raise ValueError(f"bounds names the input {problem.input_names[axis]} twice")
        marginal = problem.space.marginals[axis]
        if not marginal.is_constant and not (marginal.law.isContinuous() and _has_mean(marginal.law)):
            raise ValueError(
                f"bounds has {name!r}, whose law must be an ot.Dirac, or have a density and a mean; got "
                f"{marginal.law!s:.200}"
            )
        variables[axis] = Variable(marginal, *_sizes(f"bounds[{name!r}]", given))
    return variables


def _sizes(name: str, given: Any) -> tuple[Array, bool]:
    if isinstance(given, str) or not isinstance(given, Sequence | Set | np.ndarray | ot.Point) or not len(given):
        raise TypeError(f"{name} must be a lower and an upper bound, or a list of sizes, got {given!r:.200}")
    sizes = np.array([checks.finite(name, value) for value in given])
    if len(sizes) != 2 or isinstance(given, Set):
        return np.unique(sizes), True
    if not sizes[0] < sizes[1]:
        raise ValueError(f"{name} must have a lower bound under its upper one, got {given!r}")
    return sizes, False


def _has_mean(law: ot.Distribution) -> bool:
    try:
        return bool(np.isfinite(law.getMean()[0]))
    except compat.ERRORS:
        return False
