"""Importance densities in standard normal space, and mixtures of them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import special

from .._ledger import Slab
from .._problem import Array
from .._results import log_sum_exp, reliability_index
from .._threads import single_threaded

_EVEN_SHARE = 0.2  # of a tuned mixture is split evenly, which bounds each weight by those of the components
# of the place of a mode's limit: about what its descent makes sure of
_FLAT_ERROR = 0.005
_ROUGH_ERROR = 0.05
_TUNING_STEPS = 20  # the shares need only be rough


class Density(Protocol):
    def sample(self, size: int, random: np.random.Generator) -> Array: ...

    def log_ratio(self, u: Array) -> Array:
        """The logarithm of this density over the nominal one: minus the log-weight."""


def component(share: float, mean: Array, spread: float = 1.0, **more: Any) -> dict[str, Any]:
    """A normal law, as the ledger takes it."""
    plain = {"share": float(share), "mean": mean.tolist(), "spread": float(spread)}
    return {"axes": [], "spreads": [], "slab": None, **plain, **more}


@dataclass(frozen=True)
class Defensive:
    """A centred normal that is wide enough to reach the failures. With few inputs it bounds the weights."""

    dimension: int
    scale: float

    @classmethod
    def reaching(cls, dimension: int, probability: float) -> "Defensive":
        return cls(dimension, math.sqrt(1 + reliability_index(np.clip(probability, 1e-300, 0.5)) ** 2 / dimension))

    def sample(self, size: int, random: np.random.Generator) -> Array:
        return self.scale * random.standard_normal((size, self.dimension))

    def log_ratio(self, u: Array) -> Array:
        return np.einsum("ij,ij->i", u, u) * (1 - self.scale**-2) / 2 - self.dimension * math.log(self.scale)

    def components(self, share: float) -> list[dict[str, Any]]:
        return [component(share, np.zeros(self.dimension), self.scale)]


@dataclass(frozen=True)
class Cell(Slab):
    """The range of one standard coordinate that gives one value of a discrete input."""

    @property
    def is_inner(self) -> bool:
        """Whether it is a thin slice between likelier values, rather than a tail."""
        return self.beyond > 10 * self.probability

    def sample(self, size: int, random: np.random.Generator) -> Array:
        return -self.side * special.ndtri(self.beyond + self.probability * (1 - random.random(size)))


@dataclass(frozen=True)
class Mode:
    """A way to fail: the half-space that touches it at its design point. As a density, a unit normal there."""

    normal: Array
    index: float  # of reliability: the distance from the origin
    slope: float = 0.0  # of the margin, if the mode is that very half-space; 0 if it is curved or rough
    cell: Cell | None = None  # if it exists only for one value of a discrete input
    cuts: tuple["Mode", ...] = ()  # half-spaces that also hold it, if it is convex
    blur: float = 0.0  # a further error of its distances: that of a coarse model's normal, or a model's own scatter
    is_convex: bool = False  # by a coarse model: runs to the side should then be safer than its plane says

    @property
    def centre(self) -> Array:
        return max(self.index, 0.0) * self.normal

    @property
    def probability(self) -> float:
        return float(special.ndtr(-self.index)) * (self.cell.probability if self.cell else 1.0)

    @property
    def error(self) -> float:
        """The standard deviation of its distances."""
        return math.hypot(_FLAT_ERROR if self.slope else _ROUGH_ERROR, self.blur)

    def distance(self, u: Array) -> Array:
        """Negative inside."""
        distance = np.max([plane.index - np.einsum("ij,j->i", u, plane.normal) for plane in (self, *self.cuts)], axis=0)
        return distance if self.cell is None else np.where(self.cell.holds(u), distance, np.inf)

    def sample(self, size: int, random: np.random.Generator) -> Array:
        u = self.centre + random.standard_normal((size, len(self.normal)))
        if self.cell is not None:
            u[:, self.cell.axis] = self.cell.sample(size, random)
        return u

    def log_ratio(self, u: Array) -> Array:
        ratio = np.einsum("ij,j->i", u, self.centre) - self.centre @ self.centre / 2
        if self.cell is None:
            return ratio
        return np.where(self.cell.holds(u), ratio - math.log(self.cell.probability), -1e4)

    def components(self, share: float) -> list[dict[str, Any]]:
        if self.cell is None:
            return [component(share, self.centre)]
        is_free = np.arange(len(self.normal)) != self.cell.axis
        return [component(share, self.centre * is_free, slab=asdict(self.cell))]


def distances(modes: Sequence[Mode], u: Array) -> Array:
    """To the nearest of the modes."""
    return np.min([np.full(len(u), np.inf), *(mode.distance(u) for mode in modes)], axis=0)


@dataclass(frozen=True)
class Mixture:
    parts: tuple[Any, ...]  # densities
    shares: Array

    @classmethod
    def even(cls, *parts: Density | None) -> "Mixture":
        given = tuple(part for part in parts if part is not None)
        return cls(given, np.full(len(given), 1 / len(given)))

    @classmethod
    def of_modes(cls, modes: Sequence[Mode]) -> "Mixture | None":
        """By the roots of their probabilities, since a half-space tells that of a curved mode only roughly."""
        roots = np.sqrt([mode.probability for mode in modes]) + 1e-150
        return cls(tuple(modes), roots / roots.sum()) if modes else None

    def sample(self, size: int, random: np.random.Generator) -> Array:
        if len(self.parts) == 1:
            return self.parts[0].sample(size, random)
        counts = random.multinomial(size, self.shares)
        u = np.vstack([part.sample(count, random) for part, count in zip(self.parts, counts)])
        return u.take(random.permutation(size), axis=0)  # any first part of a batch is then a fair sample

    def log_ratio(self, u: Array) -> Array:
        return log_sum_exp(self._log_terms(u)) if len(self.parts) > 1 else self.parts[0].log_ratio(u)

    def components(self, share: float = 1.0) -> list[dict[str, Any]]:
        """The same law, as the ledger takes it."""
        return [each for part, own in zip(self.parts, self.shares) for each in part.components(share * own)]

    @single_threaded()
    def tuned(self, u: Array, terms: Array) -> "Mixture":
        """With the shares that minimise the variance, from draws of this mixture and their terms in the estimate."""
        if not terms.any():
            return self
        logs = self._log_terms(u)
        ratios = np.exp(logs - log_sum_exp(logs)) / self.shares[:, None]  # each component over the mixture
        squares = (terms / np.abs(terms).max()) ** 2
        shares = self.shares
        for _ in range(_TUNING_STEPS):
            # At the least variance, each component that has a share lowers it at the same rate.
            shares = shares * np.sqrt(ratios @ (squares / (shares @ ratios + 1e-100) ** 2))
            shares /= shares.sum()
        return replace(self, shares=(1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares))

    def _log_terms(self, u: Array) -> Array:
        return np.array([part.log_ratio(u) for part in self.parts]) + np.log(self.shares)[:, None]
