"""A family that is fitted to data: its predictive law, and the laws that the data leave plausible."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import openturns as ot
import scipy
from scipy import special

from .._problem import Array, score_of
from .doubt import Doubt, Member
from .mixture import normal_mixture
from .posterior import LARGEST_SHAPE, ExtremePosterior, NormalPosterior, Parameters, Posterior

_REACH = 7.0  # of the quadrature over the parameters, in their normal scores
_STEPS = {2: (0.1, 0.5), 3: (0.35, 0.7, 0.35)}  # the same: for the scale, the location and any shape
_LEAST_WEIGHT = 1e-15
_STRETCHES = np.linspace(-16, 16, 801)  # their hyperbolic sines span the tails of a fit to three values
_COVER_SCORES = np.linspace(-8, 8, 1601)
_RADII = np.linspace(-7, 7, 15)
_DIRECTIONS = 500  # which find the best one to about a fifth of a radian
_LARGEST_LOG_SCALE = 10.0  # of a family on logarithms; with more, its values would overflow
_LARGEST_LOG = 300.0


@dataclass(frozen=True)
class Family:
    name: str
    posterior: Callable[[Array], Posterior]
    prior: str
    log_sign: int = 0  # if the posterior is of the logarithm of the values, or of its opposite
    least_size: int = 3  # one more than fixes its parameters


_GUMBEL = partial(ExtremePosterior, has_shape=False)
FAMILIES = {
    "NormalFactory": Family("normal", NormalPosterior, "flat on the mean and on the deviation's logarithm"),
    "LogNormalFactory": Family(
        "lognormal", NormalPosterior, "flat on muLog and on the logarithm of sigmaLog; the law starts at 0", log_sign=1
    ),
    "GumbelFactory": Family("Gumbel", _GUMBEL, "flat on the location and on the scale's logarithm"),
    "WeibullMinFactory": Family(
        "Weibull", _GUMBEL, "flat on the logarithms of the scale and of the shape; the law starts at 0", log_sign=-1
    ),
    "GeneralizedExtremeValueFactory": Family(
        "GEV",
        partial(ExtremePosterior, has_shape=True),
        f"flat on the location, on the scale's logarithm, and on the shape from {-LARGEST_SHAPE} to {LARGEST_SHAPE}",
        least_size=10,  # fewer say nothing of a shape
    ),
}


class Fit(Doubt):
    """Its *measures* are the values on which the family has a location and a scale."""

    kind = "fitted"

    def __init__(self, family: Family, data: Array) -> None:
        self.family = family
        self.size = len(data)
        self._data = family.log_sign * np.log(data) if family.log_sign else data
        self._posterior = family.posterior(self._data)
        self.dimension = self._posterior.dimension
        self.central = Plausible(self, np.zeros(self.dimension), 1.0)

    @cached_property
    def support(self) -> ot.Distribution:  # type: ignore[override]
        """The predictive law. Where it has no closed form, a mixture that has the same tails."""
        if self.family is FAMILIES["NormalFactory"]:
            scale = self._data.std(ddof=1) * math.sqrt(1 + 1 / self.size)
            return ot.Distribution(ot.Student(self.size - 1.0, float(self._data.mean()), float(scale)))
        scores, measures = self._predictive
        centres, widths, weights = normal_mixture(scores, measures)
        sign = self.family.log_sign
        laws = [ot.LogNormal(sign * c, w) if sign else ot.Normal(c, w) for c, w in zip(centres, widths)]
        return ot.Distribution(ot.Mixture(laws, weights.tolist()))

    def cover(self) -> tuple[Array, Array]:
        """The predictive law."""
        scores, measures = self._predictive
        sign = self.family.log_sign or 1
        return _COVER_SCORES, self._values(scipy.interpolate.PchipInterpolator(scores, measures)(sign * _COVER_SCORES))

    def narrowed(self, member: Member, share: float) -> Member:
        assert isinstance(member, Plausible)
        return replace(member, spread=share)

    def parameters(self, normals: Array) -> Parameters:
        found = self._posterior.parameters(normals)
        if not self.family.log_sign:
            return found
        centre = self._data.mean()
        shrinking = np.minimum(_LARGEST_LOG_SCALE / found.scale, 1.0)
        return Parameters(centre + (found.location - centre) * shrinking, found.scale * shrinking, found.shape)

    def quantiles(self, scores: Array, parameters: Parameters) -> Array:
        return self._values(self._posterior.quantiles((self.family.log_sign or 1) * scores, parameters))

    def _values(self, measures: Array) -> Array:
        sign = self.family.log_sign
        return np.exp((sign * measures).clip(-_LARGEST_LOG, _LARGEST_LOG)) if sign else measures

    @cached_property
    def _quadrature(self) -> tuple[Parameters, Array]:
        axes = [np.arange(-_REACH, _REACH + step / 2, step) for step in _STEPS[self.dimension]]
        normals = np.array(list(itertools.product(*axes)))
        weights = special.softmax(-(normals**2).sum(axis=1) / 2)
        return self.parameters(normals[weights > _LEAST_WEIGHT]), weights[weights > _LEAST_WEIGHT]

    @cached_property
    def _predictive(self) -> tuple[Array, Array]:
        """Rising scores, which span those of the cover, and the measures there."""
        parameters, weights = self._quadrature
        measures = np.median(self._data) + self._data.std() * np.sinh(_STRETCHES)
        tails = [np.array(self._posterior.tails(measure, parameters)) @ weights for measure in measures]
        scores = score_of(*np.transpose(tails))
        rows = np.unique(np.maximum.accumulate(scores.clip(-40, 40)), return_index=True)[1]
        rows[0] = rows[1] - 1  # the last that has no mass below it
        scores = scores[rows].clip(-40, 40)
        scores[[0, -1]] = min(scores[0], _COVER_SCORES[0]), max(scores[-1], _COVER_SCORES[-1])
        return scores, measures[rows]


@dataclass(frozen=True, eq=False)
class Plausible(Member):
    """The normals of its parameters are ``centre`` plus ``spread`` times its extra ones.

    A centre of 0 and a spread of 1 give the predictive law; a spread of 0 gives one law of the family.
    """

    fit: Fit
    centre: Array
    spread: float

    @property
    def extra(self) -> int:  # type: ignore[override]
        return self.fit.dimension

    def values(self, score: Array, extra: Array) -> Array:
        normals = self.centre + self.spread * extra if self.spread else self.centre[None]
        return self.fit.quantiles(score, self.fit.parameters(normals))

    def normals(self, values: Array) -> Array:
        path_values, path = self._likeliest_path
        return np.column_stack([np.interp(values, path_values, column) for column in path.T])

    @cached_property
    def _likeliest_path(self) -> tuple[Array, Array]:
        """Rising values, and their normals: on spheres around the origin, those of the least and of the highest."""
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, 1 + self.extra))
        directions[:, 1:] *= self.spread > 0
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        path = []
        for radius in _RADII:
            values = self.values(abs(radius) * directions[:, 0], abs(radius) * directions[:, 1:])
            path.append(abs(radius) * directions[(radius * values).argmax()])
        normals = np.array(path)
        return np.maximum.accumulate(self.values(normals[:, 0], normals[:, 1:])), normals

    def law(self) -> ot.Distribution:
        return self.fit.support

    def in_words(self) -> str:
        return "its predictive law"
