"""Structures on which something was observed, and the sampling that gives their reference probabilities.

Each is one solver, whose first outputs are its checks. The references use numpy and SciPy alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openturns as ot
from physical_model import Physical, joint
from scipy import special, stats

import otrare

_LEVEL_DRAWS = 100_000
_REFERENCE_DRAWS = 2_000_000
_FREEDOM = 8  # of the Student laws that are drawn from, whose tails are heavier than any that they stand for


class Reading(NamedTuple):
    value: float
    error: ot.Distribution


@dataclass
class Observed:
    """Its outputs are margins that fail below 0; then margins that were above 0; then those that were read."""

    laws: list[ot.Distribution]
    function: Callable[..., list[np.ndarray]]  # of the inputs, one by one
    checks: int = 1
    held: int = 0
    readings: list[Reading] = field(default_factory=list)
    runs: int = 0  # counted inside the model

    def outputs(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack(self.function(*x.T))

    @cached_property
    def event(self) -> otrare.ConditionalEvent:
        def solve(x: ot.Sample) -> np.ndarray:
            self.runs += len(x)
            return self.outputs(np.asarray(x))

        model = ot.PythonFunction(len(self.laws), self.checks + self.held + len(self.readings), func_sample=solve)
        outputs = ot.CompositeRandomVector(model, ot.RandomVector(joint(self.laws)))
        columns = [outputs.getMarginal(k) for k in range(model.getOutputDimension())]
        failures = [ot.ThresholdEvent(column, ot.Less(), 0.0) for column in columns[: self.checks]]
        held = [ot.ThresholdEvent(column, ot.Greater(), 0.0) for column in columns[self.checks :][: self.held]]
        read = [
            otrare.Measurement(column, *each) for column, each in zip(columns[self.checks + self.held :], self.readings)
        ]
        return otrare.ConditionalEvent(ot.UnionEvent(failures) if self.checks > 1 else failures[0], held + read)

    def parts(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At standard points: the least margin of the checks, that of the held events, and the log-likelihood."""
        y = self.outputs(self._map.to_physical(u))
        checks, held, read = np.hsplit(y, [self.checks, self.checks + self.held])
        logs = [
            np.ravel(error.computeLogPDF((value - column)[:, None]))
            for column, (value, error) in zip(read.T, self.readings)
        ]
        return checks.min(axis=1), held.min(axis=1, initial=np.inf), np.maximum(sum(logs, np.zeros(len(u))), -1e4)

    @cached_property
    def reference(self) -> tuple[float, float, float]:
        """The probability given the observations, its relative error, and the probability before them."""
        both, both_error = self._integral(with_failure=True)
        observed, observed_error = self._integral(with_failure=False)
        before = Observed(self.laws, lambda *x: self.function(*x)[: self.checks], self.checks)._integral(True)[0]
        return both / observed, float(np.hypot(both_error, observed_error)), before

    @cached_property
    def _map(self) -> Physical:
        return Physical(joint(self.laws), self.outputs, [], 0.0, 0.0)

    def _integral(self, with_failure: bool) -> tuple[float, float]:
        """By importance sampling. Each density is fitted to the last draws, as limits and likelihoods sharpen."""
        random = np.random.default_rng(0)
        dimension = len(self.laws)
        density = stats.multivariate_t(np.zeros(dimension), np.eye(dimension), _FREEDOM, seed=random)

        def draws(size: int) -> tuple[np.ndarray, ...]:
            u = density.rvs(size).reshape(size, dimension).clip(-8, 8)
            check, held, logs = self.parts(u)
            return (
                u,
                stats.norm.logpdf(u).sum(axis=1) - density.logpdf(u),
                check if with_failure else 0 * logs - 1,
                held,
                logs,
            )

        _, _, check, held, _ = draws(_LEVEL_DRAWS)
        spreads = stats.iqr(check) or 1.0, stats.iqr(held) if self.held else 1.0
        for sharpness in np.geomspace(0.002, 30, 28):
            u, log_weights, check, held, logs = draws(_LEVEL_DRAWS)
            log_weights += min(sharpness**2, 1) * logs
            log_weights += special.log_ndtr(-sharpness * check / spreads[0]) + special.log_ndtr(
                sharpness * held / spreads[1]
            )
            weights = np.exp(log_weights - log_weights.max())
            moments = np.average(u, axis=0, weights=weights), np.cov(u.T, aweights=weights)
            density = stats.multivariate_t(*moments, _FREEDOM, seed=random)
        terms = []
        for _ in range(_REFERENCE_DRAWS // _LEVEL_DRAWS):
            _, log_weights, check, held, logs = draws(_LEVEL_DRAWS)
            terms.append(np.exp(log_weights + logs) * (check < 0) * (held > 0))
        return float(np.mean(terms)), float(stats.sem(np.concatenate(terms)) / np.mean(terms))


def lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigmaOverMu(mean, variation).getDistribution()


def gumbel(mean: float, variation: float) -> ot.Distribution:
    return ot.GumbelMuSigma(mean, mean * variation).getDistribution()


def proof_load() -> Observed:
    """A member of four factors has carried a load that one in fifty would not."""

    def margins(load, *factors):
        strength = np.prod(factors, axis=0)
        return [strength - load, strength - 0.6]

    return Observed([gumbel(0.38, 0.1), *[lognormal(1.0, 0.12)] * 4], margins, held=1)


def _crack(flaw, rate, years):
    return flaw * np.exp(rate * years)


_CRACK_LAWS = [ot.LogNormal(-2.0, 0.5), ot.LogNormal(-3.3, 0.35)]


def nothing_found() -> Observed:
    def margins(flaw, rate, detectable):
        return [np.log(25 / _crack(flaw, rate, 40)), detectable - _crack(flaw, rate, 15)]

    return Observed([*_CRACK_LAWS, ot.LogNormal(-0.3, 0.4)], margins, held=1)


def crack_measured() -> Observed:
    """Bad news."""

    def margins(flaw, rate):
        return [25 - _crack(flaw, rate, 40), _crack(flaw, rate, 15)]

    return Observed(_CRACK_LAWS, margins, readings=[Reading(1.0, ot.Normal(0.0, 0.2))])


def five_gauges() -> Observed:
    """They are linear, and each tells its sum of inputs to a tenth of its spread."""
    direction, *rows = np.random.default_rng(3).standard_normal((6, 12)) / np.sqrt(12)
    direction /= np.linalg.norm(direction)

    def margins(*u):
        return [1 - np.exp(0.2 * (direction @ u - 3.6)), *(rows @ np.array(u))]

    return Observed([ot.Normal()] * 12, margins, readings=[Reading(row @ direction, ot.Normal(0, 0.1)) for row in rows])


def strength_tested() -> Observed:
    return Observed([ot.WeibullMin(10.0, 3.0)], lambda r: [r - 2, r], readings=[Reading(6.0, ot.Normal(0.0, 1.0))])


def _critical_head(grain, permeability, depth, length, doubt):
    """Of backward erosion under a dike, after Sellmeijer's rule."""
    scale = grain**0.4 * 2.08e-4**0.6 / (1.35e-7 * permeability * length) ** (1 / 3)
    ratio = depth / length
    return doubt * length * 0.31 * scale * 0.91 * ratio ** (0.28 / (ratio**2.8 - 1) + 0.04)


_DIKE_LAWS = [lognormal(2e-4, 0.15), lognormal(2e-4, 0.6), lognormal(15, 0.15), lognormal(60, 0.1), lognormal(1, 0.12)]


def flood_survived() -> Observed:
    """The head of that flood is known to 0.15 m."""

    def margins(*x):
        critical = _critical_head(*x[:5])
        return [critical - x[5], critical - x[6]]

    return Observed([*_DIKE_LAWS, gumbel(1.5, 0.2), ot.Normal(3.6, 0.15)], margins, held=1)


def sand_boil() -> Observed:
    """Bad news: the dike has held a flood, but with a boil, which begins at about half of the critical head."""

    def margins(*x):
        critical = _critical_head(*x[:5])
        return [critical - x[5], critical - 2.0, 2.0 - x[6] * critical]

    return Observed([*_DIKE_LAWS, gumbel(1.2, 0.2), ot.Beta(6.0, 6.0, 0.3, 0.8)], margins, held=2)


def bridge_load_test() -> Observed:
    """Five deflections of a beam of ten segments are read to 1% under a known load. In service, it sags too much."""
    middles = (np.arange(10) + 0.5) / 10

    def moments(place):
        return np.minimum(middles, place) * (1 - np.maximum(middles, place))

    tests = np.array([moments(place) ** 2 for place in (0.15, 0.3, 0.5, 0.7, 0.85)])
    service = moments(0.5) * middles * (1 - middles)
    true = 1 / np.array([1.05, 0.9, 1.1, 0.8, 0.85, 1.0, 0.95, 1.15, 1.0, 0.9])

    def margins(load, creep, *stiffnesses):
        flexibilities = 1 / np.array(stiffnesses)
        return [2.9 - load * creep * (service @ flexibilities) / service.sum(), *(tests @ flexibilities)]

    readings = [Reading(value, ot.Normal(0.0, 0.01 * value)) for value in tests @ true]
    return Observed([gumbel(1.0, 0.15), lognormal(1.2, 0.08), *[lognormal(1.0, 0.15)] * 10], margins, readings=readings)


def corroded_pipe() -> Observed:
    """A pressure test has held, and a pit was measured twice by a tool whose errors have heavy tails."""

    def margins(strength, wall, rate, power, length, pressure, doubt):
        def burst(years):
            depth = np.minimum(rate * years**power / wall, 0.999)
            bulging = np.sqrt(1 + 0.31 * length**2 / (600 * wall))
            return doubt * 2 * wall * strength / (600 - wall) * (1 - depth) / (1 - depth / bulging)

        return [burst(30) - pressure, burst(0) - 15.5, rate * 8**power, rate * 16**power]

    laws = [lognormal(530, 0.05), ot.Normal(10, 0.25), lognormal(0.25, 0.35), ot.Normal(0.8, 0.05), lognormal(200, 0.2)]
    readings = [Reading(value, ot.Student(4.0, 0.0, 0.2)) for value in (1.5, 2.5)]
    return Observed([*laws, gumbel(8.5, 0.04), lognormal(1.05, 0.07)], margins, held=1, readings=readings)


def welded_joint() -> Observed:
    """Two inspections find nothing. A crack grows by Paris' law; each has a smallest size that it would have found."""

    def margins(flaw, constant, stress, geometry, critical, first, second):
        def damage(years):
            return constant * (geometry * stress) ** 3 * np.pi**1.5 * 2e6 * years / 2

        sizes = (critical, 30), (first, 10), (second, 20)
        return [flaw**-0.5 - size**-0.5 - damage(years) for size, years in sizes]

    laws = [
        ot.Exponential(1 / 0.11),
        lognormal(2e-13, 0.5),
        lognormal(22, 0.2),
        lognormal(1.1, 0.08),
        lognormal(25, 0.1),
    ]
    return Observed([*laws, lognormal(1.5, 0.5), lognormal(1.5, 0.5)], margins, held=2)


def embankment() -> Observed:
    """Bad news: two settlements on soft clay are larger than foreseen. They were rounded to 2 cm.

    Nearly all the risk lies in a second explanation of them, a far thicker and slower soil than the likeliest one.
    """

    def margins(index, thickness, ratio, consolidation, creep):
        def settlement(years):
            factor = consolidation * years / thickness**2 * 4
            degree = (factor**3 / (factor**3 + 0.5)) ** (1 / 6)
            return thickness * (degree * index * np.log10(2.4 / ratio) + creep * np.log10(1 + years))

        return [1.15 - settlement(50), settlement(0.5), settlement(2)]

    laws = [lognormal(0.2, 0.2), ot.Normal(6, 0.4), ot.Uniform(1.0, 1.4), lognormal(2.5, 0.4), lognormal(0.01, 0.3)]
    return Observed(laws, margins, readings=[Reading(value, ot.Uniform(-0.01, 0.01)) for value in (0.24, 0.46)])


def girders() -> Observed:
    """Six girders share a material and a load. Each has carried a proof load."""
    sizes = np.array([1.0, 1.02, 1.04, 1.06, 1.1, 1.2])[:, None]

    def margins(load, material, *parts):
        strengths = sizes * material * np.array(parts)
        return [*(strengths - load), *(strengths - 0.72)]

    return Observed([gumbel(0.42, 0.12), lognormal(1, 0.08), *[lognormal(1, 0.11)] * 6], margins, checks=6, held=6)


DEVELOPMENT = {
    "proof load": proof_load,
    "nothing found": nothing_found,
    "crack measured": crack_measured,
    "five gauges": five_gauges,
    "strength tested": strength_tested,
}
HELD_OUT = {
    "flood survived": flood_survived,
    "sand boil": sand_boil,
    "welded joint": welded_joint,
    "girders": girders,
    "bridge load test": bridge_load_test,
    "corroded pipe": corroded_pipe,
}
MISSED = {"embankment": embankment}
