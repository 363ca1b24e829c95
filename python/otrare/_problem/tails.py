"""Both tails of one input's law, with all the digits that it has.

OpenTURNS cuts a truncated law at its numerical range, and gives atoms an absolute tolerance. So mixtures and truncated
laws are taken apart, and only their elementary parts are asked.
"""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array

RANGE_CUT = 1e-13  # ten times the tail at which OpenTURNS ends the range of a law, and so the laws made from it
_SUM_DEVIATIONS = 40.0  # on each side of the mean; by default 8.5, which can cut off a tail of 1e-6
_EDGE = 1e-3  # of the range


class Tails:
    """``ends`` are those of the support, ``landmarks`` some points within it, and ``atoms`` those that have a mass."""

    def __init__(self, law: ot.Distribution) -> None:
        self._law, box = law, law.getRange()
        lower, upper = box.getLowerBound()[0], box.getUpperBound()[0]
        self.landmarks, self.atoms = np.linspace(lower, upper, 9), np.empty(0)
        # The parts that OpenTURNS computes from other laws, each with its weight.
        self.derived: list[tuple[float, Tails]] = [(1.0, self)] if _is_derived(law) else []
        self.ends = (
            lower if box.getFiniteLowerBound()[0] or self._dies_out(lower, upper) else -math.inf,
            upper if box.getFiniteUpperBound()[0] or self._dies_out(upper, lower) else math.inf,
        )

    @staticmethod
    def of(law: ot.Distribution) -> "Tails":
        law = compat.native_distribution(law)
        if law.isDiscrete():
            return Atoms(law)
        kinds: dict[str, Callable[[ot.Distribution], Tails]] = {
            "Mixture": _mixed,
            "TruncatedDistribution": _Truncated,
            compat.Sum.__name__: _Sum,
        }
        return kinds.get(compat.class_name(law), Tails)(law)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        """P(X <= x) and P(X > x)."""
        below = _column(self._law.computeCDF, x)
        above, is_high = 1 - below, below > 0.5
        above[is_high] = _column(self._law.computeComplementaryCDF, x[is_high])
        return below, above

    def density(self, x: Array) -> Array:
        return _column(self._law.computePDF, x)

    def scores(self, x: Array) -> Array:
        return score_of(*self(x))

    def leaves(self) -> list[tuple[float, "Tails"]]:
        """The laws that it mixes, at any depth, each with its weight."""
        return [(1.0, self)]

    def _dies_out(self, end: float, other_end: float) -> bool:
        """Some bounded laws do not say that they are. A tail that is only cut there drops to 0 at once."""
        if self.derived or self._law.isDiscrete():
            return False
        tail = self(end + _EDGE * (other_end - end) * np.arange(3.0))[end > other_end]
        return bool(tail[0] == 0 and RANGE_CUT < tail[1] < 0.75 * tail[2])


class Atoms(Tails):
    """A discrete law. ``beyond`` is the mass that its listed support may leave out."""

    def __init__(self, law: ot.Distribution) -> None:
        super().__init__(law)
        self.atoms, ranks = np.unique(np.ravel(law.getSupport()), return_inverse=True)
        self.masses = np.bincount(ranks, np.array(law.getProbabilities()))
        self.landmarks, self.derived = self.atoms, []
        self._below = np.append(0, np.cumsum(self.masses))
        self._above = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        missing = abs(1 - self._below[-1]) - len(self.atoms) * RANGE_CUT  # beyond what rounding explains
        self.beyond = max(missing, RANGE_CUT * float(np.isinf(self.ends).any()))

    def __call__(self, x: Array) -> tuple[Array, Array]:
        ranks = np.searchsorted(self.atoms, x, "right")
        return self._below[ranks], self._above[ranks]

    def density(self, x: Array) -> Array:
        return np.zeros(len(x))

    def at_scores(self, z: Array) -> Array:
        tail = special.ndtr(-np.abs(z))
        ranks = np.where(z < 0, np.searchsorted(self._below[1:], tail), np.searchsorted(-self._above[1:], -tail))
        return self.atoms[np.minimum(ranks, len(self.atoms) - 1)]


class _Sum(Tails):
    """OpenTURNS inverts its characteristic function over a range that is too short for an exponential tail."""

    def __init__(self, law: ot.Distribution) -> None:
        own = compat.Sum(law.getImplementation())
        if compat.VERSION >= (1, 28):  # the series of earlier releases then lose more than they gain
            own.setBeta(max(own.getBeta(), _SUM_DEVIATIONS))
        super().__init__(ot.Distribution(own))
        terms = zip(np.ravel(own.getWeights()), own.getDistributionCollection())
        ends = [sorted(weight * end for end in Tails.of(term).ends) for weight, term in terms if weight]
        lower, upper = np.sum(ends, axis=0) + own.getConstant()[0]
        self.ends = lower, upper  # some releases take the end of that range for the law's


def _mixed(law: ot.Distribution) -> Tails:
    mixture = law.getImplementation()
    return Mixed(list(mixture.getWeights()), [Tails.of(part) for part in mixture.getDistributionCollection()])


class Mixed(Tails):
    def __init__(self, weights: Sequence[float], parts: Sequence[Tails]) -> None:
        self._parts = list(zip(np.divide(weights, sum(weights)), parts))
        self.ends = min(part.ends[0] for part in parts), max(part.ends[1] for part in parts)
        self.landmarks = np.concatenate([part.landmarks for part in parts])
        self.atoms = np.concatenate([part.atoms for part in parts])
        self.derived = [(weight * share, leaf) for weight, part in self._parts for share, leaf in part.derived]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        below, above = np.sum([weight * np.array(part(x)) for weight, part in self._parts], axis=0)
        return below, above

    def density(self, x: Array) -> Array:
        return np.sum([weight * part.density(x) for weight, part in self._parts], axis=0)

    def leaves(self) -> list[tuple[float, Tails]]:
        return [(weight * share, leaf) for weight, part in self._parts for share, leaf in part.leaves()]


class _Truncated(Tails):
    def __init__(self, law: ot.Distribution) -> None:
        self._whole, box = Tails.of(law.getImplementation().getDistribution()), law.getImplementation().getBounds()
        lower, upper = self.ends = (
            max(self._whole.ends[0], box.getLowerBound()[0] if box.getFiniteLowerBound()[0] else -math.inf),
            min(self._whole.ends[1], box.getUpperBound()[0] if box.getFiniteUpperBound()[0] else math.inf),
        )
        self._first = self._whole(np.array([math.nextafter(lower, -math.inf)])) if lower > -math.inf else (0.0, 1.0)
        self._last = self._whole(np.array([upper])) if upper < math.inf else (1.0, 0.0)
        self._mass = float(np.ravel(_between(self._first, self._last))[0])
        self.landmarks = np.append(Tails(law).landmarks, self._whole.landmarks).clip(lower, upper)
        self.atoms = self._whole.atoms[(lower <= self._whole.atoms) & (self._whole.atoms <= upper)]
        self.derived = [(weight / self._mass, leaf) for weight, leaf in self._whole.derived]

    def __call__(self, x: Array) -> tuple[Array, Array]:
        own = self._whole(x)
        below, above = np.clip(np.array([_between(self._first, own), _between(own, self._last)]) / self._mass, 0, 1)
        return below, above

    def density(self, x: Array) -> Array:
        return self._whole.density(x) * (self.ends[0] <= x) * (x <= self.ends[1]) / self._mass


def score_of(below: Array, above: Array) -> Array:
    """Through the nearer tail, which has the digits."""
    return np.where(below < 0.5, special.ndtri(below.clip(0)), -special.ndtri(above.clip(0)))


def _between(first: tuple, last: tuple) -> Array:
    """The mass between two points, from the tails at each."""
    return np.where(np.less(last[0], first[1]), last[0] - first[0], first[1] - last[1])


def _column(method: Callable[[ot.Sample], ot.Sample], x: Array) -> Array:
    return np.array(method(ot.Sample(x[:, None])))[:, 0] if len(x) else np.empty(0)


def _is_derived(law: ot.Distribution) -> bool:
    """Whether it holds another law. Those that only wrap one have its closed forms."""
    kinds = [getattr(ot, name, None) for name in re.findall(r"class=(\w+)", repr(law))[1:]]
    holds_law = any(isinstance(kind, type) and issubclass(kind, ot.DistributionImplementation) for kind in kinds)
    return holds_law and compat.class_name(law) not in ("GeneralizedExtremeValue", "KernelMixture")
