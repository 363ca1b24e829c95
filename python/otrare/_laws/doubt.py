"""What the three kinds of law in doubt have in common: each is a set of laws of one input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array

# A range is spanned between these scores of a cover, so that a run can lie on its very end.
_RANGE_SCORES = np.linspace(-4, 4, 801)
_END_SHARE = 0.1
WIDE_STEP = 1 / 32  # of a search: with a shorter one, it only refines the member that it has


class Member(ABC):
    """One law of a set, as a map from standard normals: a ``score``, and any ``extra`` ones of its own."""

    extra = 0

    @abstractmethod
    def values(self, score: Array, extra: Array) -> Array: ...

    @abstractmethod
    def normals(self, values: Array) -> Array:
        """A row for each value: the likeliest score and extra normals that give about that."""

    @abstractmethod
    def law(self) -> ot.Distribution: ...

    @abstractmethod
    def in_words(self) -> str: ...

    @property
    def is_weighted(self) -> bool:
        return False

    def weights(self, score: Array) -> Array:
        return np.ones(len(score))


class Doubt(ABC):
    """Its *cover* is one law that has mass wherever a member has."""

    kind: str  # as a user would name it
    central: Member
    support: ot.Distribution  # a law with the range of the cover

    @abstractmethod
    def cover(self) -> tuple[Array, Array]:
        """Some normal scores, and its values there."""

    @abstractmethod
    def narrowed(self, member: Member, share: float) -> Member | None:
        """What would be left of a member with this share of the doubt; None if that has no meaning."""


class LawSet(Doubt):
    """No member is likelier than another, so the worst counts."""

    @abstractmethod
    def candidates(self, member: Member | None, step: float, failures: Array) -> Sequence[Member]:
        """Laws next to a member; and all over the set, with some around these values at which runs have failed.

        ``step`` is how near, as a part of the set's size.
        """

    @abstractmethod
    def across(self, scores: Array, fractions: Array) -> Array:
        """The values at these scores, of laws that are these fractions of the way from the lowest to the highest."""

    @abstractmethod
    def worst(self, candidates: Sequence[Member], probabilities: Array) -> Member:
        """The member with the highest probability of failure, given that of each candidate."""


def across_range(lower: float, upper: float, fractions: Array) -> Array:
    """The ends have a share of their own, since the worst value is often one of them."""
    return np.interp(fractions, [_END_SHARE, 1 - _END_SHARE], [lower, upper])


def spanning(lower: float, upper: float) -> tuple[Array, Array]:
    """The cover of a range: all but uniform."""
    fractions = special.ndtr(_RANGE_SCORES)
    return _RANGE_SCORES, np.interp(fractions, fractions[[0, -1]], [lower, upper])
