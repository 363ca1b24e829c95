"""The space in which one set of runs serves all the laws, and the view of it that each law has."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Marginal, Problem, Separable, StandardSpace, Weights, are_dependent
from .box import UNRESOLVED
from .doubt import Doubt, LawSet, Member
from .fit import Fit
from .laws import MomentClass, UncertainLaw

_SCRAMBLE = 1e7 * np.pi  # which spreads even the probes that are cut back to one limit


class _Cover(Marginal):
    """Its table is only a change of coordinates: no probability rests on it."""

    def __init__(self, doubt: Doubt) -> None:
        self.given = self.law = doubt.support
        self.kind = "cover"
        self.is_discrete = False
        self.parameters = ()
        self._scores, self._values = doubt.cover()
        # A value that it keeps over some scores has the middle one.
        self._distinct, ranks = np.unique(self._values, return_inverse=True)
        self._middles = np.bincount(ranks, self._scores) / np.bincount(ranks)

    @property
    def unresolved(self) -> float:
        return UNRESOLVED

    @cached_property
    def is_constant(self) -> bool:
        return bool(self._values[0] == self._values[-1])

    def check(self, name: str) -> None:
        pass

    def from_score(self, z: Array) -> Array:
        return np.interp(z, self._scores, self._values)

    def to_score(self, x: Array) -> Array:
        return np.interp(x, self._distinct, self._middles)


class CoverSpace(StandardSpace):
    """The inputs' law, with a cover in place of each marginal that is in doubt. All are by the ranks of those."""

    def __init__(
        self, own: StandardSpace, doubts: Mapping[int, Doubt], laws: Mapping[int, UncertainLaw] | None = None
    ) -> None:
        self.doubts = dict(sorted(doubts.items()))
        self.laws = dict(sorted((laws or {}).items()))  # as the user gave them
        self._own = own
        super().__init__(self.with_marginals({}))
        self.independent = own.independent
        marginals = [_Cover(self.doubts[k]) if k in doubts else each for k, each in enumerate(own.marginals)]
        self._map = Separable(marginals, own.copula)

    @classmethod
    def of_laws(cls, own: StandardSpace, laws: Mapping[int, UncertainLaw]) -> "CoverSpace":
        return cls(own, {axis: law._doubt for axis, law in laws.items()}, laws)

    @property
    def sets(self) -> dict[int, LawSet]:
        return {axis: doubt for axis, doubt in self.doubts.items() if isinstance(doubt, LawSet)}

    @property
    def fits(self) -> dict[int, Fit]:
        return {axis: doubt for axis, doubt in self.doubts.items() if isinstance(doubt, Fit)}

    def is_dependent(self, axis: int) -> bool:
        return bool(_dependents(self._own, axis))

    def __reduce__(self) -> tuple[Any, ...]:
        """Its parts refer to each other, and are quickly made again."""
        return (CoverSpace.of_laws, (self._own, self.laws)) if self.laws else (CoverSpace, (self._own, self.doubts))

    def with_marginals(self, marginals: Mapping[int, ot.Distribution]) -> ot.Distribution:
        supports = {axis: doubt.support for axis, doubt in self.doubts.items()}
        return self._own.with_marginals(supports | dict(marginals))

    def natural_values(self, scores: Array) -> Array:
        """A cover is far from normal, so its score is a poor feature. The logarithm suits a product of inputs."""
        rows = np.tile(scores, (self.dimension, 1))
        for axis in self.doubts:
            if self.normal_factor is not None or not self.is_dependent(axis):
                values = self.marginals[axis].from_score(scores)
                rows[axis] = np.log(values) if values.min() > 0 else values
        return rows

    def identity(self) -> list[Any]:
        """For a journal."""
        return [str(self._own.distribution), [[axis, law._identity()] for axis, law in self.laws.items()]]


@dataclass(frozen=True, eq=False)
class _Anywhere(Member):
    """For probes: each has a law of its own, anywhere in a set. The last digits of its score choose it."""

    laws: LawSet

    def values(self, score: Array, extra: Array) -> Array:
        return self.laws.across(score, score * _SCRAMBLE % 1)

    def normals(self, values: Array) -> Array:
        return np.zeros((len(values), 1))

    def law(self) -> ot.Distribution:
        return self.laws.support

    def in_words(self) -> str:
        return "any of its laws"


@dataclass(frozen=True, eq=False)
class LawView:
    """One law of all the inputs. An input that has no member keeps its marginal of the space.

    A point has a coordinate for each input, then the extra ones of the members. The copula joins the members' scores.
    """

    space: CoverSpace
    members: Mapping[int, Member]

    @classmethod
    def predictive(cls, space: CoverSpace) -> "LawView":
        """The cover of a fitted law is its predictive law. But a copula joins the scores of the true law."""
        return cls(space, {axis: fit.central for axis, fit in space.fits.items() if space.is_dependent(axis)})

    @classmethod
    def of_probes(cls, space: CoverSpace) -> "LawView | None":
        """Wide draws of a cover would nearly all be at the ends of a set, and a resonance lies inside it."""
        return cls(space, {axis: _Anywhere(laws) for axis, laws in space.sets.items()}) if space.sets else None

    @property
    def inputs(self) -> int:
        return self.space.dimension

    @property
    def dimension(self) -> int:
        return self.inputs + sum(member.extra for member in self.members.values())

    @property
    def weigher(self) -> Weights | None:
        return self.weights if any(member.is_weighted for member in self.members.values()) else None

    def member(self, axis: int) -> Member:
        """Of an input in doubt, once the sets have theirs."""
        return self.members.get(axis) or self.space.doubts[axis].central

    def with_members(self, members: Mapping[int, Member]) -> "LawView":
        return replace(self, members={**self.members, **members})

    def with_parameters(self) -> "LawView":
        """The predictive law, with coordinates for the parameters of every fitted input."""
        return self.with_members({axis: fit.central for axis, fit in self.space.fits.items()})

    def extra_columns(self, axis: int) -> slice:
        start = self.inputs + sum(member.extra for other, member in self.members.items() if other < axis)
        return slice(start, start + self.members[axis].extra)

    def weights(self, u: Array) -> Array:
        """An input with weighted atoms is independent, so its score is its coordinate."""
        return np.prod([np.ones(len(u)), *(member.weights(u[:, k]) for k, member in self.members.items())], axis=0)

    def __call__(self, u: Array) -> Array:
        z = self.space.copula.forward(u[:, : self.inputs]).copy()
        for axis, member in self.members.items():
            z[:, axis] = self.space.marginals[axis].to_score(member.values(z[:, axis], u[:, self.extra_columns(axis)]))
        return self.space.copula.back(z)

    def back(self, points: Array) -> Array:
        if not len(points):
            return np.empty((0, self.dimension))
        z = self.space.copula.forward(points).copy()
        u = np.empty((len(z), self.dimension))
        for axis, member in self.members.items():
            normals = member.normals(self.space.marginals[axis].from_score(z[:, axis]))
            z[:, axis] = normals[:, 0]
            u[:, self.extra_columns(axis)] = normals[:, 1:]
        u[:, : self.inputs] = self.space.copula.back(z)
        return u

    def distribution(self) -> ot.Distribution:
        return self.space.with_marginals({axis: member.law() for axis, member in self.members.items()})


def laws_by_rank(problem: Problem, laws: Any) -> dict[int, UncertainLaw]:
    """Those that a user gave by the names of the inputs."""
    if not isinstance(laws, Mapping) or not laws:
        raise TypeError(
            f"laws must be a dict, not empty, from the names of inputs to their laws in doubt, got {laws!r:.200}"
        )
    if problem.observations is not None:
        raise TypeError(
            "event is a ConditionalEvent, which takes no laws in doubt. A FittedLaw can be a marginal of its inputs."
        )
    problem.require_marginals("laws in doubt")
    found: dict[int, UncertainLaw] = {}
    for name, law in laws.items():
        axis = problem.input_rank("each key of laws", name)
        if not isinstance(law, UncertainLaw):
            raise TypeError(f"laws[{name!r}] must be a FittedLaw, a ParameterBox or a MomentClass, got {law!r:.200}")
        if axis in found:
            raise ValueError(f"laws names the input {problem.input_names[axis]} twice")
        if isinstance(law, MomentClass) and (others := _dependents(problem.space, axis)):
            raise ValueError(
                f"laws[{name!r}] is a MomentClass, whose input must be independent of the others, but the copula ties "
                f"it to {problem.input_names[others[0]]}. Give it a ParameterBox, or compute that input in the model."
            )
        found[axis] = law
    return found


def _dependents(space: StandardSpace, axis: int) -> list[int]:
    others = () if space.independent else range(space.dimension)
    return [k for k in others if k != axis and are_dependent(space.distribution, axis, k)]
