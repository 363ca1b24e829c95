"""Maps that give independent standard normals a dependence: a copula's, as normal scores, or a whole law's."""

import copy
import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array
from .table import bisect

CONDITIONAL_CUT = 1e-11  # for each input: conditional probabilities pass through numbers near 1, and through integrals
_DIFFERENCE = 1e-3  # of the way to the nearer end: the error of a central difference is then a millionth
_CONDITIONAL_REACH = 7.0  # the score of a tenth of that
_HALVINGS = 40  # of a range, which leave as little
_TEST_AXES, _TEST_REACH, _AGREEMENT = 4, 6.0, 2e-3  # in scores: 1% of the farthest tail
# The laws that have conditional laws of their own; those of the first are quick enough to be inverted by bisection.
_QUICK = ("Mixture", "KernelMixture", "Dirichlet", "JointByConditioningDistribution", "UniformOrderStatistics")
_CONDITIONED = (
    *("JointDistribution", "TruncatedDistribution", "MaximumEntropyOrderStatisticsDistribution", "BayesDistribution"),
    *("CompoundDistribution", "DeconditionedDistribution", "PointConditionalDistribution", "MarginalDistribution"),
    *("Multinomial", "MultivariateHypergeometric", "MultivariatePolya", "NormalGamma", "UniformOverMesh"),
)


class Map:
    """The identity. Points are arrays of shape (size, dimension)."""

    unresolved = 0.0  # the mass that it may misplace

    def forward(self, u: Array) -> Array:
        return u

    def back(self, x: Array) -> Array:
        return x

    def led_by(self, axis: int) -> "Map":
        """To the same law. This input rests on its own coordinate alone, so the others have their law given it."""
        return self


class Reordered(Map):
    """One of the inputs comes first in the map that it stands for."""

    def __init__(self, axis: int, dimension: int, in_order: Callable[[list[int]], Map]) -> None:
        self._order = [axis, *(k for k in range(dimension) if k != axis)]
        self._places = np.argsort(self._order)
        self._map = in_order(self._order)
        self.unresolved = self._map.unresolved

    def forward(self, u: Array) -> Array:
        return self._map.forward(u[:, self._order])[:, self._places]

    def back(self, x: Array) -> Array:
        return self._map.back(x[:, self._order])[:, self._places]


class Blocks(Map):
    """Groups of inputs that are independent of each other."""

    def __init__(self, maps: Sequence[Map], laws: Sequence[ot.Distribution]) -> None:
        self._maps, self._starts = maps, list(itertools.accumulate(law.getDimension() for law in laws))[:-1]

    @property
    def unresolved(self) -> float:  # type: ignore[override]
        return sum(each.unresolved for each in self._maps)

    def forward(self, u: Array) -> Array:
        return np.hstack([each.forward(block) for each, block in zip(self._maps, np.hsplit(u, self._starts))])

    def back(self, x: Array) -> Array:
        return np.hstack([each.back(block) for each, block in zip(self._maps, np.hsplit(x, self._starts))])

    def led_by(self, axis: int) -> Map:
        rank = int(np.searchsorted(self._starts, axis, side="right"))
        led = copy.copy(self)
        first = [0, *self._starts][rank]
        led._maps = [each.led_by(axis - first) if k == rank else each for k, each in enumerate(self._maps)]
        return led


class NormalScores(Map):
    def __init__(self, correlation: Array) -> None:
        self.factor = np.linalg.cholesky(correlation)

    def forward(self, u: Array) -> Array:
        # Unlike a matrix product, einsum gives a row the same digits whatever batch it is in.
        return np.einsum("ij,kj->ik", u, self.factor)

    def back(self, x: Array) -> Array:
        return np.linalg.solve(self.factor, x.T).T

    def led_by(self, axis: int) -> Map:
        return Reordered(axis, len(self.factor), lambda order: NormalScores(self.correlation_in(order)))

    def correlation_in(self, order: list[int]) -> Array:
        return self.factor[order] @ self.factor[order].T


class StudentScores(Map):
    """A normal and a Student vector differ only in the law of their radius."""

    def __init__(self, correlation: Array, freedom: float) -> None:
        self._normal, self._freedom, self._dimension = NormalScores(correlation), freedom, len(correlation)

    def forward(self, u: Array) -> Array:
        squares = np.maximum((u**2).sum(axis=1, keepdims=True), 1e-300)
        tail = special.gammaincc(self._dimension / 2, squares / 2)
        share = special.betaincinv(self._freedom / 2, self._dimension / 2, tail)
        t = self._normal.forward(u) * np.sqrt(self._freedom * (1 / np.maximum(share, 1e-300) - 1) / squares)
        return _student_score(t, self._freedom)

    def back(self, x: Array) -> Array:
        t = self._normal.back(_student_value(x, self._freedom))
        squares = np.maximum((t**2).sum(axis=1, keepdims=True), 1e-300)
        tail = special.betainc(self._freedom / 2, self._dimension / 2, self._freedom / (self._freedom + squares))
        return t * np.sqrt(2 * special.gammainccinv(self._dimension / 2, tail) / squares)

    def led_by(self, axis: int) -> Map:
        def in_order(order: list[int]) -> Map:
            return StudentScoresInTurn(self._normal.correlation_in(order), self._freedom)

        return Reordered(axis, self._dimension, in_order)


class StudentScoresInTurn(StudentScores):
    """Given those before it, a coordinate is a Student variable of one more degree of freedom for each."""

    def forward(self, u: Array) -> Array:
        t = np.empty_like(u)
        for k in range(self._dimension):
            t[:, k] = _student_value(u[:, k], self._freedom + k) * self._scale(t[:, :k])
        return _student_score(self._normal.forward(t), self._freedom)

    def back(self, x: Array) -> Array:
        t = self._normal.back(_student_value(x, self._freedom))
        ranks = range(self._dimension)
        return np.column_stack([_student_score(t[:, k] / self._scale(t[:, :k]), self._freedom + k) for k in ranks])

    def _scale(self, before: Array) -> Array:
        return np.sqrt((self._freedom + (before**2).sum(axis=1)) / (self._freedom + before.shape[1]))


class EqualScores(Map):
    """Full dependence: one coordinate moves all the inputs."""

    def __init__(self, leader: int = 0) -> None:
        self._leader = leader

    def forward(self, u: Array) -> Array:
        return np.repeat(u[:, [self._leader]], u.shape[1], axis=1)

    def back(self, x: Array) -> Array:
        return x * np.eye(1, x.shape[1], self._leader)

    def led_by(self, axis: int) -> Map:
        return EqualScores(axis)


class ConditionalScores(Map):
    def __init__(self, ranks: Map) -> None:
        self._ranks = ranks
        self.unresolved = ranks.unresolved

    def forward(self, u: Array) -> Array:
        return _scores(self._ranks.forward(u))

    def back(self, x: Array) -> Array:
        return self._ranks.back(_levels(x))

    def led_by(self, axis: int) -> Map:
        return ConditionalScores(self._ranks.led_by(axis))


class Rosenblatt(Map):
    """Each input by its quantile, given those before: OpenTURNS' own as far as it is right, or else by bisection."""

    def __init__(self, law: ot.Distribution) -> None:
        kind, dimension = compat.class_name(law), law.getDimension()
        self._law, self._is_pair = law, law.isCopula() and dimension == 2
        if not (self._is_pair or has_density(law) or law.isDiscrete()):
            raise ValueError("it has no density, and is neither discrete nor a copula of two inputs")
        if not law.isCopula() and kind not in _QUICK + _CONDITIONED + ("PythonDistribution",) * (dimension == 2):
            raise ValueError("OpenTURNS has no conditional laws for it, and would integrate its density at each draw")
        reach = _TEST_REACH if law.isDiscrete() else self._reach_of_quantiles() if has_density(law) else 0.0
        self._bisects = reach < _TEST_REACH and (self._is_pair or kind in _QUICK)
        is_whole = self._bisects or reach == _TEST_REACH
        self.unresolved = dimension * (CONDITIONAL_CUT if is_whole else 2 * float(special.ndtr(-reach)))

    def forward(self, u: Array) -> Array:
        levels = _levels(u.clip(-_CONDITIONAL_REACH, _CONDITIONAL_REACH))
        x = np.full(u.shape, np.nan) if self._bisects else self._quantiles(levels)
        if (is_missing := ~np.isfinite(x).all(axis=1)).any():
            x[is_missing] = self._by_bisection(levels[is_missing])
        return x

    def back(self, x: Array) -> Array:
        return _scores(self._conditional_levels(x))

    def led_by(self, axis: int) -> Map:
        law = self._law
        return Reordered(axis, law.getDimension(), lambda order: Rosenblatt(law.getMarginal(order))) if axis else self

    def _quantiles(self, levels: Array) -> Array:
        """NaN where OpenTURNS gives up."""
        x = np.full(levels.shape, np.nan)
        for k, row in enumerate(levels):
            try:
                x[k] = self._law.computeSequentialConditionalQuantile(row)
            except compat.ERRORS as error:
                if compat.is_interruption(error):
                    raise
        return x

    def _by_bisection(self, levels: Array) -> Array:
        box, first = self._law.getRange(), int(self._law.isCopula())
        low, high = (np.tile(end, (len(levels), 1)) for end in (box.getLowerBound(), box.getUpperBound()))
        x = np.hstack([levels[:, :first], (low + high)[:, first:] / 2])

        def is_short(values: Array) -> Array:
            x[:, k] = values
            return self._conditional_levels(x)[:, k] < levels[:, k]

        for k in range(first, x.shape[1]):
            x[:, k] = bisect(is_short, low[:, k], high[:, k], _HALVINGS)
        return x

    def _conditional_levels(self, x: Array) -> Array:
        if not self._is_pair:
            return np.array([self._law.computeSequentialConditionalCDF(row) for row in x])
        # The slope of the copula itself, which OpenTURNS gets wrong where there is no density.
        first = x[:, 0].clip(1e-290, 1 - 1e-12)
        sides = [first + sign * _DIFFERENCE * np.minimum(first, 1 - first) for sign in (-1, 1)]
        low, high = (np.ravel(self._law.computeCDF(ot.Sample(np.column_stack([side, x[:, 1]])))) for side in sides)
        return np.column_stack([x[:, 0], (high - low) / (sides[1] - sides[0])])

    def _reach_of_quantiles(self) -> float:
        """The score up to which they agree with the conditional tails, along each axis in turn."""
        dimension, random = self._law.getDimension(), np.random.default_rng(0)
        axes = np.eye(dimension)[random.permutation(dimension)[:_TEST_AXES]]
        axes, reach = np.vstack([axes, -axes]), 0.0
        for score in np.arange(1, _TEST_REACH + 1):
            u = np.where(axes, score * axes, random.uniform(-1, 1, axes.shape))
            if not np.isfinite(x := self._quantiles(_levels(u))).all() or not np.allclose(
                self.back(x), u, 0, _AGREEMENT
            ):
                break
            reach = score
        return reach


class Listed(Map):
    """A discrete law, by the list of its points. The first coordinate picks one."""

    unresolved = CONDITIONAL_CUT

    def __init__(self, law: ot.Distribution) -> None:
        self._points, self._masses = np.array(law.getSupport()), np.array(law.getProbabilities())
        self._levels = np.cumsum(self._masses) / self._masses.sum()

    def forward(self, u: Array) -> Array:
        return self._points[np.searchsorted(self._levels[:-1], _levels(u[:, 0]))]

    def back(self, x: Array) -> Array:
        ranks = [np.abs(self._points - point).sum(axis=1).argmin() for point in x]
        return _scores((self._levels - self._masses / 2)[ranks])[:, None] * np.eye(1, x.shape[1])

    def led_by(self, axis: int) -> Map:
        raise ValueError("it is a list of points")


def copula_map(copula: Any) -> Map:
    """To normal scores. A normal or a Student law stands for its copula."""
    kind, implementation = compat.class_name(copula), copula.getImplementation()
    if compat.is_independent(copula):
        return Map()
    if kind in ("Normal", "NormalCopula"):
        return NormalScores(compat.correlation(copula))
    if kind in ("Student", "StudentCopula"):
        return StudentScores(compat.correlation(copula), implementation.getNu())
    if kind == "SklarCopula" and compat.class_name(law := implementation.getDistribution()) in ("Normal", "Student"):
        return copula_map(law)
    if kind in ("BlockIndependentCopula", "ComposedCopula"):
        blocks = list(implementation.getCopulaCollection())
        return Blocks(list(map(copula_map, blocks)), blocks)
    return EqualScores() if kind == "MinCopula" else ConditionalScores(Rosenblatt(copula))


def has_density(law: ot.Distribution) -> bool:
    """OpenTURNS takes some laws that hold a singular copula for continuous."""
    return law.isContinuous() and not re.search("MinCopula|MarshallOlkinCopula", repr(law))


def _student_value(z: Array, freedom: float) -> Array:
    return -np.sign(z) * special.stdtrit(freedom, special.ndtr(-np.abs(z)))


def _student_score(t: Array, freedom: float) -> Array:
    return -np.sign(t) * special.ndtri(special.stdtr(freedom, -np.abs(t)))


def _levels(u: Array) -> Array:
    return np.clip(special.ndtr(u), 1e-300, 1 - 1e-16)


def _scores(levels: Array) -> Array:
    return special.ndtri(np.clip(levels, 1e-300, 1 - 1e-16))
