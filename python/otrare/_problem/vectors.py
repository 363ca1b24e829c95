"""Random vectors, as functions of inputs whose law is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from . import compat
from .checks import Array
from .dependence import CONDITIONAL_CUT
from .marginal import CLOSED_FORMS, LARGEST_SCORE, FleetingMarginal
from .space import StandardSpace, map_of
from .tails import Tails

_COMPOSITE = ("CompositeRandomVector", "FunctionalChaosRandomVector")
_COMPOUND = ("CompoundRandomVector", "DeconditionedRandomVector", "ConditionalRandomVector")
_CHECKED_SCORE = 8.0  # as far as the search takes one input, for any usual risk


@dataclass(frozen=True)
class Source:
    """What a model is fed. ``feed`` makes it from inputs of this law; None if it is those very inputs."""

    distribution: ot.Distribution
    feed: ot.Function | None = None
    recipe: str = ""  # tells one feed from another, in a journal
    unresolved: float = 0.0  # the mass that the feed may misplace
    is_free: bool = False  # whether the model too is known to cost nothing, as a process with no code of the user's


def take_apart(vector: ot.RandomVector) -> tuple[ot.Function | None, ot.RandomVector]:
    """A vector as a function of its root; no function if it is its own root."""
    function = None
    while compat.class_name(vector) in _COMPOSITE:
        inner, vector = vector.getFunction(), vector.getAntecedent()
        function = inner if function is None else ot.ComposedFunction(function, inner)
    return function, vector


def source_of(root: ot.RandomVector) -> Source:
    kind = compat.class_name(root)
    if kind == "UsualRandomVector":
        return Source(root.getDistribution())
    if kind == "ConstantRandomVector":
        return Source(side_by_side([ot.Dirac(value) for value in root.getRealization()]))
    if kind in _COMPOUND:
        return _compound(root.getDistribution(), root.getImplementation().getRandomParameters())
    raise TypeError(
        f"event rests on a {kind}, whose law is not known. Make its inputs an ot.RandomVector of an ot.Distribution, "
        "and compute the rest from them in the model's function."
    )


def side_by_side(laws: Sequence[Any], names: Sequence[str] = ()) -> ot.Distribution:
    """The joint law of independent ones."""
    laws = [ot.Distribution(law) for law in laws]
    if all(map(compat.is_independent, laws)):
        joint = compat.JointDistribution([law.getMarginal(i) for law in laws for i in range(law.getDimension())])
    else:
        joint = ot.BlockIndependentDistribution(laws)
    if names:
        joint.setDescription(distinct(names))
    return ot.Distribution(joint)


def distinct(names: Sequence[str]) -> list[str]:
    return list(names) if len(set(names)) == len(names) else [f"{name}_{k}" for k, name in enumerate(names)]


def _compound(law: ot.Distribution, parameters: ot.RandomVector) -> Source:
    """The inputs are those of the parameters, then the normal score of each component given them."""
    link, root = take_apart(parameters)
    inner, names = source_of(root), list(law.getDescription())
    link = link if inner.feed is None else inner.feed if link is None else ot.ComposedFunction(link, inner.feed)
    if any(Tails.of(law.getMarginal(i)).derived for i in range(len(names))):
        raise ValueError(
            f"event has random parameters in {law!s:.200}, whose tails cannot be checked at each draw. "
            "Compute it in the model from simpler inputs."
        )
    own = list(law.getParameterDescription() if link is None else inner.distribution.getDescription())
    inputs = side_by_side([inner.distribution, ot.Normal(len(names))], [*own, *(f"score of {n}" for n in names)])
    feed = _GivenParameters(law, link)
    feed.check(StandardSpace(inner.distribution))
    function = ot.PythonFunction(inputs.getDimension(), len(names), func_sample=feed)
    function.setOutputDescription(names)
    recipe = f"{compat.class_name(law)} {law} of {link} {inner.recipe}"
    return Source(
        inputs, function, recipe, inner.unresolved + CONDITIONAL_CUT * len(names) * (feed.kind not in CLOSED_FORMS)
    )


class _GivenParameters:
    def __init__(self, law: ot.Distribution, link: ot.Function | None) -> None:
        self._law, self._link = law, link
        self.kind = compat.class_name(law) if law.getDimension() == 1 else ""

    def __call__(self, inputs: Any) -> Array:
        given, u = np.hsplit(np.array(inputs), [-self._law.getDimension()])
        parameters = self._parameters(given)
        if self.kind in CLOSED_FORMS:
            return CLOSED_FORMS[self.kind](u[:, 0].clip(-LARGEST_SCORE, LARGEST_SCORE), *parameters.T)[:, None]
        return np.vstack([map_of(self._at(row), FleetingMarginal).forward(z[None]) for row, z in zip(parameters, u)])

    def check(self, space: StandardSpace) -> None:
        axes = np.vstack([np.eye(space.dimension), np.full(space.dimension, space.dimension**-0.5)])
        for row in self._parameters(space.to_physical(_CHECKED_SCORE * np.vstack([axes, -axes]))):
            try:
                self._at(row)
            except compat.ERRORS:
                raise ValueError(
                    f"event has random parameters that can take the values {row.tolist()}, which {self._law!s:.200} "
                    "does not allow. Truncate their law, or give them one that stays valid."
                ) from None

    def _parameters(self, given: Array) -> Array:
        return given if self._link is None else np.array(self._link(given))

    def _at(self, parameters: Array) -> ot.Distribution:
        law = ot.Distribution(self._law)
        law.setParameter(parameters)
        return law
