"""The map from independent standard normals to the user's inputs.

OpenTURNS' own standard space is not always normal (it is a Student law for Student copulas), and its transform
goes through probabilities, which round to 1 beyond eight standard deviations. Here a point is first given the
copula's dependence as normal scores, then each score goes to its marginal through the nearer tail.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array
from .dependence import Blocks, Listed, Map, NormalScores, Rosenblatt, copula_map
from .marginal import MOST_UNRESOLVED, Marginal
from .table import TABLE_ERROR

_STEP = 1e-3  # of a central difference: its error is a millionth, and quantiles have more digits
_EDGE_SCORE = 8.5  # beyond it a probability rounds to 1
_LISTED = ("UserDefined", "FiniteDiscreteDistribution", "Mixture")
_MAPPED, _DRAWN, _CORNERS, _DEVIATIONS = 400, 2000, 40, 5.0  # of the test of dependence; a right map hardly ever fails


class Separable(Map):
    """Marginals and a copula."""

    def __init__(self, marginals: list[Marginal], copula: Map) -> None:
        self.marginals, self.copula, self._affine = marginals, copula, None
        if all(marginal.kind == "Normal" for marginal in marginals):
            self._affine = np.array([marginal.parameters for marginal in marginals]).T

    @property
    def unresolved(self) -> float:  # type: ignore[override]
        return self.copula.unresolved + sum(marginal.unresolved for marginal in self.marginals)

    def forward(self, u: Array) -> Array:
        z = self.copula.forward(u)
        if self._affine is not None:
            return self._affine[0] + self._affine[1] * z
        return np.column_stack([marginal.from_score(column) for marginal, column in zip(self.marginals, z.T)])

    def back(self, x: Array) -> Array:
        return self.copula.back(np.column_stack([each.to_score(column) for each, column in zip(self.marginals, x.T)]))

    def led_by(self, axis: int) -> Map:
        return Separable(self.marginals, self.copula.led_by(axis))


def map_of(law: ot.Distribution, marginal: type[Marginal] = Marginal) -> Map:
    kind, dimension = compat.class_name(law), law.getDimension()
    if dimension == 1:
        return Separable([marginal(law)], Map())
    if (copula := _copula_of(law)) is not None:
        return Separable([marginal(law.getMarginal(i)) for i in range(dimension)], copula_map(copula))
    if kind == "BlockIndependentDistribution":
        own = law.getImplementation()  # must outlive the collection, which old releases only lend
        blocks = list(own.getDistributionCollection())
        return Blocks([map_of(block, marginal) for block in blocks], blocks)
    return Listed(law) if law.isDiscrete() and kind in _LISTED else Rosenblatt(law)


def are_dependent(distribution: ot.Distribution, first: int, second: int) -> bool:
    return not compat.is_independent(distribution.getMarginal(sorted([first, second])))


def _copula_of(law: ot.Distribution) -> ot.Distribution | None:
    """What stands for it. Mixtures and discrete laws have none that is of use."""
    kind = compat.class_name(law)
    if kind in ("Normal", "Student") or law.isCopula() or compat.is_independent(law):
        return law
    if kind != compat.JointDistribution.__name__:
        return None
    core = getattr(law.getImplementation(), "getCore", law.getCopula)()
    return core if core.isCopula() else None


@dataclass(eq=False)
class StandardSpace:
    """Points are arrays of shape (size, dimension)."""

    distribution: ot.Distribution

    def __post_init__(self) -> None:
        self.dimension: int = self.distribution.getDimension()
        self.independent = compat.is_independent(self.distribution)

    @cached_property
    def prior(self) -> "StandardSpace":
        """That of the inputs' law itself, which no observation has moved."""
        return self

    @cached_property
    def others(self) -> "StandardSpace":
        """That of the random inputs alone."""
        return self

    @cached_property
    def marginals(self) -> list[Marginal]:
        if isinstance(self._map, Separable):
            return self._map.marginals
        return [Marginal(self.distribution.getMarginal(i)) for i in range(self.dimension)]

    @property
    def has_copula(self) -> bool:
        return isinstance(self._map, Separable)

    @property
    def copula(self) -> Map:
        """From a standard point to the inputs' normal scores, if it has one."""
        assert isinstance(self._map, Separable)
        return self._map.copula

    @property
    def normal_factor(self) -> Array | None:
        """Under a normal copula, the matrix that takes a standard point to the inputs' normal scores."""
        copula = getattr(self._map, "copula", None)
        return copula.factor if isinstance(copula, NormalScores) else None

    @property
    def score_offset(self) -> Array | None:
        """The normal scores at the origin, if they are not 0."""
        return None

    @property
    def unresolved(self) -> float:
        """The mass that the map may misplace, since the laws have no digits there."""
        return self._map.unresolved

    @property
    def relative_error(self) -> float:
        """On a probability, from the tables of the marginals. Only bounds that are certain are sharp enough to mind."""
        return (1 + TABLE_ERROR) ** sum(marginal.is_tabulated for marginal in self.marginals) - 1

    def check(self, names: list[str]) -> None:
        """Refuses a law that the map would not reproduce."""
        try:
            marginals = self.marginals if self.has_copula else []
        except (ValueError, *compat.ERRORS) as error:
            raise self._refusal(error) from None
        for marginal, name in zip(marginals, names):
            marginal.check(name)
        try:
            if not self.independent and self.normal_factor is None:  # a normal copula is exact, and may be vast
                self._check_dependence(names)
        except (ValueError, *compat.ERRORS) as error:
            raise self._refusal(error) from None

    def to_physical(self, u: Array) -> Array:
        return self._map.forward(u) if len(u) else u.copy()

    def to_standard(self, x: Array) -> Array:
        return self._map.back(x) if len(x) else x.copy()

    def jacobian(self, u: Array) -> Array:
        """Of :meth:`to_physical` at one point: a row for each standard coordinate. A discrete input does not move."""
        steps = _STEP * np.eye(self.dimension)
        slopes = (self.to_physical(u + steps) - self.to_physical(u - steps)) / (2 * _STEP)
        return slopes * [not marginal.is_discrete for marginal in self.marginals]

    def log_ratio(self, u: Array) -> Array:
        """The density of the inputs' law over the standard normal one, at these points."""
        return np.zeros(len(u))

    def with_marginals(self, marginals: Mapping[int, ot.Distribution]) -> ot.Distribution:
        """Its law with these in place of its own, under the same copula."""
        laws = [marginals.get(axis, each.given) for axis, each in enumerate(self.marginals)]
        law = compat.JointDistribution(laws, *([] if self.independent else [self.distribution.getCopula()]))
        law.setDescription(self.distribution.getDescription())
        return ot.Distribution(law)

    def natural_values(self, scores: Array) -> Array | None:
        """A row for each input, of values in which a model is likelier to be simple than in these scores; if any is."""
        return None

    def over(self, others: "StandardSpace") -> "StandardSpace":
        """With other coordinates for the random inputs."""
        return others

    def to_bounded_standard(self, x: Array) -> Array:
        """For a user's points, which may lie on the edge of a bounded support."""
        return np.clip(self.to_standard(x), -_EDGE_SCORE, _EDGE_SCORE)

    @cached_property
    def _map(self) -> Map:
        return map_of(self.distribution)

    def _check_dependence(self, names: list[str]) -> None:
        """Compares the chances of some corners, on pairs of inputs, with those among the law's own draws."""
        if (unresolved := self.unresolved) > MOST_UNRESOLVED:
            raise ValueError(f"OpenTURNS' conditional quantiles may misplace {min(unresolved, 1):.2g} of its mass")
        random, law = np.random.default_rng(0), self.distribution
        u = random.standard_normal((_MAPPED, self.dimension))
        if isinstance(self._map, Separable) and compat.class_name(law) == compat.JointDistribution.__name__:
            law = law.getCopula()  # marginals may be slow
            mapped = special.ndtr(self._map.copula.forward(u))
        else:
            mapped = self.to_physical(u)
        drawn = compat.own_sample(law, _DRAWN)
        for point in drawn[:_CORNERS]:
            pair, signs = random.choice(self.dimension, 2, replace=False), random.choice([-1, 1], 2)
            # A tabulated or conditional quantile may miss an atom by rounding.
            corner = signs * point[pair] + 1e-9 * np.ptp(drawn[:, pair], axis=0)
            ours, theirs = ((signs * each[:, pair] <= corner).all(axis=1).mean() for each in (mapped, drawn))
            spread = (ours + theirs) / 2 * (1 - (ours + theirs) / 2) + 1 / _MAPPED
            if not abs(ours - theirs) <= _DEVIATIONS * (spread * (1 / _MAPPED + 1 / _DRAWN)) ** 0.5:
                raise ValueError(
                    f"its conditional laws give {ours:.2f} to a region of {names[pair[0]]} and {names[pair[1]]} "
                    f"that holds {theirs:.2f} of its own draws"
                )

    def _refusal(self, error: Exception) -> BaseException:
        if compat.is_interruption(error):
            return KeyboardInterrupt()
        cause = "OpenTURNS cannot give its conditional laws" if "Exception :" in str(error) else error
        return ValueError(
            f"the dependence of the inputs' law, {self.distribution!s:.200}, cannot be reproduced: {cause}. Give it as "
            "marginals and a usual copula, or compute these inputs in the model from independent ones."
        )
