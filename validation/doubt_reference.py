"""The answers to a question on laws in doubt, from the true model and none of otrare's code.

The last input of each model is a lognormal resistance, which is integrated exactly. The others are integrated by
shifted Sobol points, and any atoms one by one. Posteriors are grids of SciPy's likelihoods.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

import otrare

QUANTILES = {
    "Normal": lambda z, mean, deviation: mean + deviation * z,
    "LogNormal": lambda z, mu, sigma, start=0.0: np.exp(mu + sigma * z),
    "Gumbel": lambda z, scale, mode: mode - scale * np.log(-special.log_ndtr(z)),
    "WeibullMin": lambda z, scale, shape, start=0.0: scale * (-special.log_ndtr(-z)) ** (1 / shape),
    "Uniform": lambda z, low, high: low + (high - low) * special.ndtr(z),
    "Dirac": lambda z, value: value + 0 * z,
    "GeneralizedExtremeValue": lambda z, mu, sigma, xi: mu + sigma * ((-special.log_ndtr(z)) ** -xi - 1) / xi,
}
# SciPy's law, and OpenTURNS' parameters, from a location, a scale and a shape.
_FAMILIES = {
    "Normal": (lambda m, s, _: stats.norm(m, s), lambda m, s, _: (m, s)),
    "LogNormal": (lambda m, s, _: stats.lognorm(s, scale=np.exp(m)), lambda m, s, _: (m, s)),
    "Gumbel": (lambda m, s, _: stats.gumbel_r(m, s), lambda m, s, _: (s, m)),
    "WeibullMin": (lambda m, s, _: stats.weibull_min(1 / s, scale=np.exp(m)), lambda m, s, _: (np.exp(m), 1 / s)),
    "GeneralizedExtremeValue": (lambda m, s, xi: stats.genextreme(-xi, m, s), lambda m, s, xi: (m, s, xi)),
}
_SCORES = np.linspace(-7, 7, 281)
_SPREAD = 1.2  # of the shifted points
_LAST_SPREAD = 1.7  # which reaches the lesser modes too
_POSTERIOR_DRAWS = 3000


@dataclass
class Known:
    family: str
    parameters: tuple[float, ...]

    def law(self) -> ot.Distribution:
        return getattr(ot, self.family)(*self.parameters)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return QUANTILES[self.family](z, *self.parameters)


@dataclass
class Fitted(Known):
    """So many values are drawn from the law."""

    size: int = 10

    @cached_property
    def data(self) -> np.ndarray:
        return Known.__call__(self, np.random.default_rng(self.size).standard_normal(self.size))

    def doubt(self) -> otrare.FittedLaw:
        return otrare.FittedLaw(getattr(ot, f"{self.family}Factory")(), self.data)

    @cached_property
    def posterior(self) -> tuple[np.ndarray, np.ndarray]:
        """The location, scale and shape of the nodes of a grid, and their weights."""
        y = np.log(self.data) if self.family in ("LogNormal", "WeibullMin") else self.data
        has_shape = self.family == "GeneralizedExtremeValue"
        shapes = (np.arange(40) + 0.5) / 40 - 0.5 if has_shape else [0.0]
        logs = np.linspace(-0.6 - 4 / self.size**0.5, 0.6 + 30 / self.size, 60 if has_shape else 240)
        offsets = np.linspace(-1, 1, 60 if has_shape else 120) * (0.8 + 7 / self.size**0.5)
        scale, offset, shape = np.array(list(itertools.product(y.std() * np.exp(logs), offsets, shapes))).T
        nodes = np.array([y.mean() + offset * scale, scale, shape])
        with np.errstate(over="ignore"):
            likelihoods = _FAMILIES[self.family][0](*nodes).logpdf(self.data[:, None]).sum(axis=0)
        weights = special.softmax(likelihoods + np.log(scale))  # the prior is flat on the location, not on the offset
        return nodes[:, weights > 1e-13], weights[weights > 1e-13]

    @cached_property
    def _predictive(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, weights = self.posterior
        law = _FAMILIES[self.family][0](*nodes)
        is_positive = self.family in ("LogNormal", "WeibullMin")
        y = np.log(self.data) if is_positive else self.data
        x = y.mean() + y.std() * np.sinh(np.linspace(-6, 6, 1201))
        x = np.exp(x) if is_positive else x
        with np.errstate(over="ignore"):
            below, above = np.array([[law.cdf(each) @ weights, law.sf(each) @ weights] for each in x]).T
        return np.where(below < 0.5, special.ndtri(below), -special.ndtri(above)).clip(-40, 40), x

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return np.interp(z, *self._predictive)

    def draws(self, random: np.random.Generator) -> list[Known]:
        nodes, weights = self.posterior
        rows = np.searchsorted(np.cumsum(weights), (np.arange(_POSTERIOR_DRAWS) + 0.5) / _POSTERIOR_DRAWS)
        return [Known(self.family, _FAMILIES[self.family][1](*node)) for node in nodes.T[random.permutation(rows)]]


@dataclass
class Boxed(Known):
    upper: tuple[float, ...] = ()

    def doubt(self) -> otrare.ParameterBox:
        rest = list(self.law().getParameter())[len(self.upper) :]
        return otrare.ParameterBox(self.law(), [*self.parameters, *rest], [*self.upper, *rest])

    @property
    def unknowns(self) -> int:
        return len(self.upper)

    def member(self, place: np.ndarray) -> Known:
        return Known(self.family, self.parameters + place * np.subtract(self.upper, self.parameters))


@dataclass
class Moments:
    lower: float
    upper: float
    mean: float
    deviation: float | None = None

    def law(self) -> ot.Distribution:
        return ot.Uniform(self.lower, self.upper)

    def doubt(self) -> otrare.MomentClass:
        return otrare.MomentClass(self.lower, self.upper, self.mean, self.deviation)

    @property
    def unknowns(self) -> int:
        return 3 if self.deviation else 2

    def member(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Atoms and their masses, from the canonical moments that are left free (Dette and Studden)."""
        width = self.upper - self.lower
        first = (self.mean - self.lower) / width
        second = [(self.deviation / width) ** 2 / first / (1 - first)] if self.deviation else []
        canonical = np.array([first, *second, *place])
        zeta = np.append(0, canonical * np.append(1, 1 - canonical[:-1]))
        beside = np.sqrt(zeta[1:-1:2] * zeta[2::2])
        atoms, vectors = np.linalg.eigh(np.diag(zeta[::2] + zeta[1::2]) + np.diag(beside, -1))
        return self.lower + width * atoms, vectors[0] ** 2


@dataclass
class Doubtful:
    """It fails where any column of ``demand`` exceeds a lognormal resistance of median 1."""

    demand: Callable[..., np.ndarray]
    scatter: float  # of the logarithm of that resistance
    laws: dict[str, Known | Moments]
    correlation: float = 0.0  # of the first two inputs, in a normal copula
    runs: int = field(default=0, init=False)

    @cached_property
    def event(self) -> ot.RandomVector:
        size = len(self.laws) + 1
        matrix = ot.CorrelationMatrix(size)
        matrix[0, 1] = self.correlation
        marginals = [*(each.law() for each in self.laws.values()), ot.LogNormal(0.0, self.scatter)]
        law = ot.JointDistribution(marginals, ot.NormalCopula(matrix))
        law.setDescription([*self.laws, "resistance"])
        checks = self._demands(np.array(law.getMean())[None, :-1]).shape[1]

        def model(sample: ot.Sample) -> np.ndarray:
            x = np.asarray(sample)
            self.runs += len(x)
            return self._demands(x[:, :-1]) / x[:, -1:]

        function = ot.PythonFunction(size, checks, func_sample=model)
        if checks == 1:
            return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Greater(), 1.0)
        return otrare.buildAnyExceedanceEvent(function, law, 1.0)

    @cached_property
    def doubts(self) -> dict[str, object]:
        return {name: law.doubt() for name, law in self.laws.items() if hasattr(law, "doubt")}

    @cached_property
    def reference(self) -> tuple[float, np.ndarray | None]:
        """The worst predictive probability; and under that law, the 5%, 50% and 95% quantiles."""
        members = self._worst()
        shift = self._adapted(members, np.zeros(len(self.laws)), 2**15)[1]
        atoms = np.prod([len(law[0]) for law in members if isinstance(law, tuple)])
        probability = self._probability(members, shift / 2, 2**15 if atoms > 9 else 2**20, _LAST_SPREAD)[0]
        fits = [k for k, law in enumerate(members) if isinstance(law, Fitted)]
        if not fits:
            return probability, None
        random = np.random.default_rng(0)
        values = []
        for draws in zip(*(members[k].draws(random) for k in fits)):
            drawn = [draws[fits.index(k)] if k in fits else law for k, law in enumerate(members)]
            values.append(self._adapted(drawn, shift, 2**11, steps=3)[0])
        # A copula joins the scores of each law that may be the true one, not those of the predictive law.
        return np.mean(values) if self.correlation else probability, np.quantile(values, [0.05, 0.5, 0.95])

    def _worst(self) -> list:
        """By differential evolution; then again, with points that are shifted for its answer."""
        laws = list(self.laws.values())
        ends = np.cumsum([getattr(law, "unknowns", 0) for law in laws])
        if not ends[-1]:
            return laws

        def members(place: np.ndarray) -> list:
            return [law.member(own) if len(own) else law for law, own in zip(laws, np.split(place, ends[:-1]))]

        def loss(place: np.ndarray) -> float:
            return -np.log(self._probability(members(place), shift, 2**10)[0] + 1e-300)

        shift = np.zeros(len(laws))
        best = None
        for seed in range(2):
            bounds = [(0, 1)] * ends[-1]
            best = optimize.differential_evolution(loss, bounds, seed=seed, maxiter=60, popsize=8, tol=1e-4, x0=best).x
            shift = self._adapted(members(best), shift, 2**12)[1]
        return members(best)

    def _adapted(self, members: list, shift: np.ndarray, size: int, steps: int = 6) -> tuple[float, np.ndarray]:
        for _ in range(steps):
            shift = self._probability(members, shift, size // 4)[1]
        return self._probability(members, shift, size)

    def _probability(
        self, members: list, shift: np.ndarray, size: int, spread: float = _SPREAD
    ) -> tuple[float, np.ndarray]:
        """And the mean of the failures, in standard space."""
        is_atomic = np.array([isinstance(law, tuple) for law in members])
        normals = self._normals[:size] * ~is_atomic
        u = (shift + spread * normals) * ~is_atomic
        weights = spread ** np.sum(~is_atomic) * np.exp((normals**2 - u**2).sum(axis=1) / 2) / size
        z = u.copy()
        z[:, 1] = self.correlation * u[:, 0] + (1 - self.correlation**2) ** 0.5 * u[:, 1]
        x = np.column_stack([column if atomic else law(column) for law, column, atomic in zip(members, z.T, is_atomic)])
        terms = np.zeros(size)
        for atoms in itertools.product(*(zip(*law) for law in members if isinstance(law, tuple))):
            x[:, is_atomic] = [point for point, _ in atoms]
            chances = special.ndtr(np.log(self._demands(x).max(axis=1).clip(1e-300)) / self.scatter)
            terms += np.prod([mass for _, mass in atoms]) * weights * chances
        return terms.sum(), terms @ u / terms.sum() if terms.any() else shift

    @cached_property
    def _normals(self) -> np.ndarray:
        return special.ndtri(stats.qmc.Sobol(len(self.laws), seed=0).random(2**20))

    def _demands(self, x: np.ndarray) -> np.ndarray:
        return np.atleast_2d(self.demand(*x.T)).T
