"""Perturbed laws of one input, each known by its density ratio to the nominal law.

The law nearest to f in Kullback-Leibler divergence, among those with given moments, is f times the exponential of a
polynomial (an *exponential tilt*); with a given quantile, it is f times a step. Integrals run over the normal
score, where every law looks alike and the tails keep their digits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, Marginal, compat

_REACH = 8.0  # in normal scores: as far as the densities of most laws have digits
_SCORES = np.linspace(-_REACH, _REACH, 641)
_POWER_TAILS = ("Student", "NonCentralStudent", "Pareto", "Frechet", "Burr", "FisherSnedecor")
_HEAVY_UPPER_TAILS = (*_POWER_TAILS, "LogNormal", "InverseGamma", "InverseChiSquare")


class NoSolution(ValueError):
    """No law has the characteristic that was asked for."""


class Input:
    """One input: its law, and its values at the points of a sample."""

    def __init__(self, name: str, marginal: Marginal, values: Array) -> None:
        self.name, self.marginal, self.law, self.values = name, marginal, marginal.law, np.ascontiguousarray(values)

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        try:
            mean, deviation = self.law.getMean()[0], self.law.getStandardDeviation()[0]
        except (TypeError, ValueError, RuntimeError):
            mean = deviation = math.inf
        if not math.isfinite(deviation):
            raise self.no_solution("has no finite variance to perturb")
        return mean, deviation

    @cached_property
    def scores(self) -> Array:
        return self.marginal.to_score(self.values)

    @cached_property
    def quadrature(self) -> tuple[Array, Array]:
        """Nodes in physical space, and the logarithms of their weights."""
        if self.law.isDiscrete():
            atoms = self.marginal.tails.atoms
            return atoms, np.log(np.maximum(self.density(atoms), 1e-300))
        scores = np.linspace(-20, 20, 1601) if self.marginal.parameters else _SCORES
        return self.marginal.from_score(scores), -(scores**2) / 2 - special.logsumexp(-(scores**2) / 2)

    def density(self, x: Array) -> Array:
        """The masses of a discrete law; else the density of its continuous part."""
        return np.ravel(self.law.computePDF(x[:, None])) if self.law.isDiscrete() else self.marginal.tails.density(x)

    def features(self, standard: bool) -> Array:
        """The standardised values, or the normal scores."""
        return self.scores if standard else (self.values - self.moments[0]) / self.moments[1]

    def no_solution(self, reason: str, is_standard: bool = False) -> NoSolution:
        """Advises only what this input allows."""
        advice = ""
        if self.law.isContinuous() and not is_standard:
            advice = " Perturb it with space='standard', or give its perturbed law to computeDistributionChange."
        elif self.law.isContinuous() or self.law.isDiscrete():
            advice = " Give its perturbed law to computeDistributionChange."
        return NoSolution(f"input {self.name} ({self.law!s:.80}) {reason}.{advice}")


@dataclass(frozen=True)
class Perturbation(ABC):
    input: Input

    @abstractmethod
    def log_ratio(self, x: Array) -> Array:
        """The logarithm of the perturbed density over the nominal one."""

    def sample_log_ratio(self) -> Array:
        return self.log_ratio(self.input.values)

    @cached_property
    def sample_scores(self) -> Array:
        """The normal scores of the sample under the perturbed law, which a copula needs."""
        return Marginal(self.law()).to_score(self.input.values)

    def law(self) -> ot.Distribution:
        return _tabulated(self)


@dataclass(frozen=True)
class Tilt(Perturbation):
    """exp(c0 + c1 t + c2 t^2), where t is the standardised value or the normal score."""

    coefficients: Array
    standard: bool

    def log_ratio(self, x: Array) -> Array:
        return np.polyval(self.coefficients[::-1], Input("", self.input.marginal, x).features(self.standard))

    def sample_log_ratio(self) -> Array:
        return np.polyval(self.coefficients[::-1], self.input.features(self.standard))

    def law(self) -> ot.Distribution:
        kind, parameters = self.input.marginal.kind, self.input.marginal.parameters
        if kind == "Normal" or (kind == "LogNormal" and self.standard):
            (shift, factor), (mean, deviation, *rest) = self._normal_moments, parameters
            return ot.Distribution(getattr(ot, kind)(mean + shift * deviation, factor * deviation, *rest))
        if kind in ("Exponential", "Gamma") and not self.standard and self.coefficients[2] == 0:
            *shape, rate, shift = self.input.law.getParameter()
            rate -= self.coefficients[1] / self.input.moments[1]
            return ot.Distribution(getattr(ot, kind)(*shape, rate, shift))
        return super().law()

    @property
    def _normal_moments(self) -> tuple[float, float]:
        variance = 1 / (1 - 2 * self.coefficients[2])
        return self.coefficients[1] * variance, math.sqrt(variance)


@dataclass(frozen=True)
class Step(Perturbation):
    """Puts the mass ``level`` at or below ``cut``, where there was ``nominal``."""

    cut: float
    level: float
    nominal: float

    def log_ratio(self, x: Array) -> Array:
        return np.log(np.where(x <= self.cut, self.level / self.nominal, (1 - self.level) / (1 - self.nominal)))

    def law(self) -> ot.Distribution:
        if self.input.law.isDiscrete():
            return super().law()
        truncated = ot.TruncatedDistribution
        sides = [truncated(self.input.law, self.cut, side) for side in (truncated.UPPER, truncated.LOWER)]
        return ot.Distribution(ot.Mixture(sides, [self.level, 1 - self.level]))


@dataclass(frozen=True)
class Replacement(Perturbation):
    replacement: ot.Distribution

    def log_ratio(self, x: Array) -> Array:
        new, old = (np.array(law.computeLogPDF(x[:, None]))[:, 0] for law in (self.replacement, self.input.law))
        return new.clip(-1e4) - old.clip(-1e4)

    def law(self) -> ot.Distribution:
        return self.replacement


def normal_tilt(shift: float, factor: float) -> Array:
    """The coefficients that take N(0, 1) to N(shift, factor^2)."""
    return np.array([-np.log(factor) - shift**2 / (2 * factor**2), shift / factor**2, (1 - 1 / factor**2) / 2])


def change_moments(input: Input, shift: float, factor: float | None, space: str) -> Tilt:
    """Moves the mean by ``shift`` standard deviations; multiplies the deviation by ``factor``, unless it is None."""
    if space == "standard" or input.marginal.kind == "Normal":
        if not input.law.isContinuous():
            raise input.no_solution("is not continuous, so it has no normal score")
        return Tilt(input, normal_tilt(shift, factor or 1.0), standard=True)
    (mean, deviation), (nodes, log_weights) = input.moments, input.quadrature
    t = (nodes - mean) / deviation
    if not t.min() < shift < t.max():
        raise input.no_solution(f"cannot have the mean {mean + shift * deviation:g}, which is outside of its support")
    wanted, powers, targets = f"a mean shifted by {shift:g} standard deviations", t[None], [shift]
    if factor is not None:
        wanted, powers = f"a variance multiplied by {factor**2:g}", np.array([t, t * t])
        targets.append(factor**2 + shift**2)
    is_nominal, gaps = shift == 0 and factor in (None, 1), powers - np.array(targets)[:, None]
    multipliers = np.zeros(len(targets)) if is_nominal else _solve_multipliers(gaps, log_weights)
    if multipliers is None or not _is_integrable(input, t, multipliers, log_weights):
        raise input.no_solution(f"has no nearest law with {wanted}: its tail is too heavy or its support too narrow")
    constant = -special.logsumexp(log_weights + multipliers @ powers)
    return Tilt(input, np.array([constant, *multipliers, 0.0][:3]), standard=False)


def shift_quantile(input: Input, level: float, shift: float, space: str) -> Step:
    """Moves the quantile of this level by ``shift`` standard deviations, of the input or of its normal score."""
    if space == "standard":
        cut = float(input.marginal.from_score(np.array([special.ndtri(level) + shift]))[0])
    else:
        cut = float(input.marginal.from_score(special.ndtri([level]))[0]) + shift * input.moments[1]
    nominal = float(input.marginal.tails(np.array([cut]))[0][0])
    if not 1e-15 < nominal < 1 - 1e-15:
        raise input.no_solution(
            f"cannot have the quantile {cut:g}, which is outside of its support", space == "standard"
        )
    return Step(input, cut, level if shift else nominal, nominal)


def replace_law(input: Input, law: ot.Distribution) -> Replacement:
    if not (input.law.isContinuous() or input.law.isDiscrete()):
        raise input.no_solution("has both atoms and a density, so only its moments and quantiles can be perturbed")
    if law.getDimension() != 1 or law.isDiscrete() != input.law.isDiscrete():
        raise ValueError(f"distribution must have dimension 1 and be discrete only if input {input.name} is, got {law}")
    nodes, log_weights = Input("", Marginal(law), input.values).quadrature
    box, densities = input.law.getRange(), input.density(nodes)
    is_far_tail = (nodes < box.getLowerBound()[0]) & (not box.getFiniteLowerBound()[0])
    is_far_tail |= (nodes > box.getUpperBound()[0]) & (not box.getFiniteUpperBound()[0])
    if (outside := np.exp(log_weights[(densities == 0) & ~is_far_tail]).sum()) > 1e-11:
        raise NoSolution(
            f"distribution {law} puts {outside:.2g} of its mass outside the support of input {input.name}, where the "
            "model was never run. Truncate it, or run the study again with it."
        )
    return Replacement(input, law)


def _solve_multipliers(gaps: Array, log_weights: Array) -> Array | None:
    """Minimises the convex log E[exp(multipliers . gaps)] by Newton's method; there the mean gap is zero."""

    def tilted(multipliers: Array) -> tuple[float, Array]:
        logs = log_weights + multipliers @ gaps
        weights = np.exp(logs - logs.max())
        return logs.max() + math.log(weights.sum()), weights / weights.sum()

    multipliers = np.zeros(len(gaps))
    value, weights = tilted(multipliers)
    for _ in range(200):
        gradient = gaps @ weights
        if np.abs(gradient).max() < 1e-9:
            return multipliers
        step = -np.linalg.lstsq((gaps * weights) @ gaps.T - np.outer(gradient, gradient), gradient, rcond=1e-14)[0]
        for _ in range(50):
            if (trial := tilted(multipliers + step))[0] <= value + 1e-14:
                break
            step /= 2
        multipliers, (value, weights) = multipliers + step, trial
    return None


def _is_integrable(input: Input, t: Array, multipliers: Array, log_weights: Array) -> bool:
    """Whether the tilted density still dies out in the unbounded tails, which the quadrature cuts short."""
    if input.law.isDiscrete() or not multipliers.any():
        return True
    logs, box = log_weights + np.polyval([*multipliers[::-1], 0], t), input.law.getRange()
    if input.marginal.kind in _HEAVY_UPPER_TAILS and multipliers[-1] > 0:
        return False
    if input.marginal.kind == "Student" and (len(multipliers) == 1 or multipliers[-1] > 0):
        return False
    for end, inner, is_bounded in ((0, 8, box.getFiniteLowerBound()[0]), (-1, -9, box.getFiniteUpperBound()[0])):
        if not is_bounded and (logs[end] > logs[inner] or logs[end] > logs.max() - 12):
            return False
    return True


def _tabulated(perturbation: Perturbation) -> ot.Distribution:
    """A fine histogram, which any OpenTURNS algorithm can use at full speed; exact for a discrete law."""
    input = perturbation.input
    if input.law.isDiscrete():
        nodes, log_weights = input.quadrature
        return compat.finite_distribution(nodes, np.exp(log_weights + perturbation.log_ratio(nodes)))
    reach = 12.0 if input.marginal.parameters else _REACH
    edges, first = np.unique(input.marginal.from_score(scores := np.linspace(-reach, reach, 4001)), return_index=True)
    scores, middles = scores[first], (edges[1:] + edges[:-1]) / 2
    masses = np.where(scores[1:] < 0, np.diff(special.ndtr(scores)), -np.diff(special.ndtr(-scores)))
    law = ot.Histogram(edges[0], np.diff(edges), masses * np.exp(perturbation.log_ratio(middles)) / np.diff(edges))
    law.setDescription([input.name])
    return ot.Distribution(law)
