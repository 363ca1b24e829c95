"""Design problems with a true probability at any design. The engine was only measured on those that are held out."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np
import openturns as ot
from scipy import optimize, special, stats

import otrare

_POINTS = 2**16
_SPREAD = 1.6  # of the Sobol points, around half the way to the failures


def normal(mean: float, deviation: float) -> ot.Distribution:
    return ot.Normal(mean, deviation)


def lognormal(mean: float, variation: float) -> ot.Distribution:
    return ot.LogNormalMuSigma(mean, mean * variation).getDistribution()


def gumbel(mean: float, variation: float) -> ot.Distribution:
    return ot.GumbelMuSigma(mean, mean * variation).getDistribution()


@dataclass
class Sizing:
    """It fails where any column of ``demand`` exceeds its last input, a resistance, which is integrated exactly.

    The design variables are its first inputs. Each is fixed, or has a normal scatter.
    """

    demand: Callable[..., np.ndarray]
    cost: str
    bounds: dict[str, tuple[float, ...]]
    laws: dict[str, ot.Distribution]  # of the other inputs; the last is lognormal
    risk: float
    scatter: float = 0.0
    correlation: float = 0.0  # of the first two of those, in a normal copula
    is_yes_or_no: bool = False
    runs: int = field(default=0, init=False)

    def utilisations(self, x: np.ndarray) -> np.ndarray:
        """The solver, whose runs are counted."""
        self.runs += len(x)
        values = self._demands(x[:, :-1]) / x[:, -1:]
        return 2.0 * (values > 1) if self.is_yes_or_no else values

    def law_at(self, design: np.ndarray) -> ot.Distribution:
        own = [ot.Normal(value, self.scatter) if self.scatter else ot.Dirac(value) for value in map(float, design)]
        matrix = ot.CorrelationMatrix(len(own) + len(self.laws))
        matrix[len(own), len(own) + 1] = self.correlation
        law = ot.JointDistribution([*own, *self.laws.values()], ot.NormalCopula(matrix))
        law.setDescription([*self.bounds, *self.laws])
        return law

    @cached_property
    def cost_function(self) -> ot.Function:
        return ot.SymbolicFunction(list(self.bounds), [self.cost])

    @cached_property
    def safest(self) -> np.ndarray:
        return np.array([max(sizes) for sizes in self.bounds.values()])

    @cached_property
    def event(self) -> ot.RandomVector:
        law = self.law_at(self.safest)
        checks = self._demands(np.array(law.getMean())[None, :-1]).shape[1]
        function = ot.PythonFunction(law.getDimension(), checks, func_sample=lambda x: self.utilisations(np.array(x)))
        if checks == 1:
            return ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.Greater(), 1.0)
        return otrare.buildAnyExceedanceEvent(function, law, 1.0)

    def probability(self, design: np.ndarray) -> float:
        shift = np.zeros(len(self.bounds) + len(self.laws) - 1)
        for _ in range(3):
            u, x, weights = self._draws(shift / 2, _POINTS // 8)
            terms = weights * self._chances(design, x)
            shift = terms @ u / terms.sum() if terms.any() else shift
        _, x, weights = self._draws(shift / 2, 4 * _POINTS)
        return float(weights @ self._chances(design, x))

    @cached_property
    def least_cost(self) -> float:
        """By SLSQP from several starts; for a catalogue, by trying the designs from the cheapest up."""
        _, x, weights = self._draws(0.0, _POINTS)

        def slack(design: np.ndarray) -> float:
            return np.log(self.risk / max(weights @ self._chances(design, x), 1e-200))

        if len(next(iter(self.bounds.values()))) > 2:
            designs = np.array(list(product(*self.bounds.values())))
            costs = np.ravel(self.cost_function(designs))
            return next(costs[k] for k in np.argsort(costs) if slack(designs[k]) >= 0)
        lower, upper = np.transpose(list(self.bounds.values()))
        unit = self.cost_function(self.safest)[0]
        found = [
            optimize.minimize(
                lambda t: self.cost_function(lower + t * (upper - lower))[0] / unit,
                start,
                method="SLSQP",
                bounds=[(0, 1)] * len(lower),
                constraints={"type": "ineq", "fun": lambda t: np.arcsinh(slack(lower + t * (upper - lower)))},
                options={"ftol": 1e-7},
            )
            for start in self._starts(lower, upper, slack)
        ]
        return unit * min(each.fun for each in found if slack(lower + each.x * (upper - lower)) > -1e-3)

    def _starts(self, lower: np.ndarray, upper: np.ndarray, slack: Callable) -> np.ndarray:
        """The cheapest few of some random designs that are safe, or else the safest."""
        places = np.random.default_rng(0).random((100, len(lower))) ** 0.5
        designs = lower + places * (upper - lower)
        return places[np.lexsort((np.ravel(self.cost_function(designs)), [-min(slack(d), 0) for d in designs]))[:4]]

    def _draws(self, centre: np.ndarray | float, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Standard points; the inputs but the resistance, with only the scatter of the design; and their weights."""
        first = len(self.bounds)
        is_random = np.arange(first + len(self.laws) - 1) >= (0 if self.scatter else first)
        normals = special.ndtri(stats.qmc.Sobol(len(is_random), seed=0).random(size)) * is_random
        u = (centre + _SPREAD * normals) * is_random
        weights = _SPREAD ** is_random.sum() * np.exp((normals**2 - u**2).sum(axis=1) / 2) / size
        z = u[:, first:].copy()
        if self.correlation:
            z[:, 1] = self.correlation * z[:, 0] + (1 - self.correlation**2) ** 0.5 * z[:, 1]
        scores = np.linspace(-8, 8, 1601)
        tables = [np.ravel(law.computeQuantile(special.ndtr(scores).tolist())) for law in self.laws.values()]
        others = [np.interp(column, scores, table) for column, table in zip(z.T, tables)]
        return u, np.column_stack([self.scatter * u[:, :first], *others]), weights

    def _chances(self, design: np.ndarray, x: np.ndarray) -> np.ndarray:
        mu, sigma, _ = list(self.laws.values())[-1].getParameter()
        demands = self._demands(x + np.pad(design, (0, len(self.laws) - 1))).max(axis=1)
        return special.ndtr((np.log(demands.clip(1e-300)) - mu) / sigma)

    def _demands(self, x: np.ndarray) -> np.ndarray:
        return np.atleast_2d(self.demand(*x.T)).T


def euler_column(b, h, modulus, length):
    return 1.4622e6 * 12 * length**2 / (np.pi**2 * modulus * np.maximum(b, h) * np.minimum(b, h) ** 3)


def short_column(b, h, force, moment):
    """The yield stress at which it just fails."""
    bending = 2 * moment / (b * h**2)
    return bending + np.hypot(bending, force / (b * h))


def cantilever(w, t, side, down, modulus):
    stress = 600 * (down / (w * t**2) + side / (w**2 * t))
    deflection = 4e6 / (modulus * w * t) * np.hypot(down / t**2, side / w**2)
    return [stress / 40_000, deflection / 2.2535]


def plate_girder(depth, web, width, flange, load, modulus):
    inertia = web * depth**3 / 12 + width * flange * (depth + flange) ** 2 / 2
    stress = load * 12_000**2 / 8 * (depth / 2 + flange) / inertia
    shear = load * 6000 / (depth * web)
    return [
        stress / 355,
        shear / np.minimum(205, 4.8 * modulus * (web / depth) ** 2),
        stress / (0.39 * modulus * (2 * flange / width) ** 2),
        5 * load * 12_000**4 / (384 * modulus * inertia) / 60,
    ]


def relief(wall, vent, heat, blockage):
    """A second mode, which the output hides until the vent chokes."""
    pressure = 10 + 2 * heat
    choked = 40 * np.maximum(heat * (1 + blockage) / vent - 1, 0)
    return (pressure + choked) / wall


def gasket(flange, bolts, pressure, friction):
    """The stress jumps once the joint opens."""
    force = pressure * 40 / bolts
    return force * (1 + 0.6 * (force > 14 * friction * flange**0.3)) / flange**0.5 / 8


def tie_bars(*values):
    *areas, load, wind = values
    return [(load * (1 + 0.2 * k) + wind * (k % 3)) / area for k, area in enumerate(areas)]


def footing(width, depth, load, friction, weight):
    angle = np.radians(friction)
    factor = np.exp(np.pi * np.tan(angle)) * np.tan(np.pi / 4 + angle / 2) ** 2
    capacity = weight * (depth * factor * (1 + np.sin(angle)) + 0.7 * width * (factor - 1) * np.tan(angle))
    return (load / width**2 + 24 * depth) / capacity


def spring(wire, coil, turns, force, modulus):
    index = coil / wire
    stress = (4 * index + 2) / (4 * index - 3) * 8 * force * coil / (np.pi * wire**3)
    rate = modulus * wire**4 / (8 * coil**3 * turns)
    return [stress / 900, rate / 45, force / rate / 60]


def dike(crest, berm, cover, level, wave, seepage):
    return [(level + wave * 2 / (1 + berm / 15)) / crest, seepage * level / (berm + 4 * crest), wave / (4 * cover)]


def tower(*values):
    """Eight segments of a tapered mast, which also share a limit on the sway."""
    *radii, wind, drag, modulus = values
    moments = [drag * wind**2 * 0.6 * (5 * (8 - k)) ** 2 / 2 / 1e6 for k in range(8)]
    sway = sum(m * 5 * (40 - 5 * k) / (modulus * np.pi * r**3 * 0.012) for k, (m, r) in enumerate(zip(moments, radii)))
    return [*(m / (np.pi * r**2 * 0.012) / 300 for m, r in zip(moments, radii)), sway / 1.6]


_CANTILEVER = dict(
    side=normal(500, 100), down=normal(1000, 100), modulus=normal(2.9e7, 1.45e6), resistance=lognormal(1, 0.05)
)
_COLUMN = dict(modulus=lognormal(1e4, 0.05), length=lognormal(3e3, 0.01), k=lognormal(0.6, 0.1))
_GIRDER = dict(load=gumbel(40, 0.2), modulus=lognormal(2.1e5, 0.03), resistance=lognormal(1, 0.08))

DEVELOPMENT = {
    "Euler column": Sizing(euler_column, "b * h", dict(b=(150, 350), h=(150, 350)), _COLUMN, special.ndtr(-3)),
    "short column": Sizing(
        short_column,
        "b * h",
        dict(b=(5, 15), h=(15, 25)),
        dict(force=normal(500, 100), moment=normal(2000, 400), stress=lognormal(5, 0.1)),
        special.ndtr(-2.5),
        correlation=0.5,
    ),
    "cantilever, scattered": Sizing(cantilever, "w * t", dict(w=(1, 5), t=(1, 5)), _CANTILEVER, 1e-4, scatter=0.03),
    "plate girder": Sizing(
        plate_girder,
        "depth * web + 2 * width * flange",
        dict(depth=(500, 1500), web=(5, 20), width=(150, 500), flange=(8, 40)),
        _GIRDER,
        1e-5,
    ),
    "plate girder, catalogue": Sizing(
        plate_girder,
        "depth * web + 2 * width * flange",
        dict(
            depth=(700, 800, 900, 1000, 1200), web=(6, 8, 10, 12), width=(200, 250, 300, 400), flange=(12, 15, 20, 25)
        ),
        _GIRDER,
        1e-5,
    ),
    "relief, a hidden mode": Sizing(
        relief,
        "wall + 2 * vent",
        dict(wall=(10, 40), vent=(1, 6)),
        dict(heat=lognormal(1, 0.2), blockage=lognormal(0.2, 0.5), resistance=lognormal(1, 0.07)),
        1e-4,
    ),
    "gasket, a jump": Sizing(
        gasket,
        "2 * flange + bolts",
        dict(flange=(1, 8), bolts=(2, 12)),
        dict(pressure=gumbel(1, 0.15), friction=lognormal(1, 0.15), resistance=lognormal(1, 0.08)),
        1e-4,
    ),
    "tie bars": Sizing(
        tie_bars,
        " + ".join(f"{1 + k % 4} * a{k}" for k in range(8)),
        {f"a{k}": (1, 9) for k in range(8)},
        dict(load=lognormal(1, 0.15), wind=gumbel(0.3, 0.4), resistance=lognormal(1, 0.1)),
        1e-4,
    ),
    "column, yes or no": Sizing(
        euler_column, "b * h", dict(b=(150, 350), h=(150, 350)), _COLUMN, special.ndtr(-3), is_yes_or_no=True
    ),
    "tower": Sizing(
        tower,
        " + ".join(f"r{k}" for k in range(8)),
        {f"r{k}": (0.05, 0.9) for k in range(8)},
        dict(wind=gumbel(28, 0.11), drag=lognormal(0.8, 0.1), modulus=normal(2.1e5, 6e3), model=lognormal(1, 0.08)),
        1e-4,
    ),
}

HELD_OUT = {
    "footing": Sizing(
        footing,
        "width^2 * (1 + 0.8 * depth)",
        dict(width=(0.8, 4), depth=(0.5, 2)),
        dict(load=gumbel(900, 0.2), friction=lognormal(32, 0.08), weight=normal(18, 1), model=lognormal(1, 0.15)),
        special.ndtr(-3.8),
    ),
    "spring, scattered": Sizing(
        spring,
        "wire^2 * coil * (turns + 2)",
        dict(wire=(3, 9), coil=(25, 70), turns=(4, 16)),
        dict(force=lognormal(600, 0.12), modulus=normal(8e4, 2400), resistance=lognormal(1, 0.06)),
        1e-4,
        scatter=0.04,
    ),
    "dike": Sizing(
        dike,
        "3 * crest^2 + 2 * berm + 40 * cover",
        dict(crest=(5, 14), berm=(0, 50), cover=(0.3, 2)),
        dict(level=gumbel(3, 0.12), wave=lognormal(1.2, 0.25), seepage=lognormal(8, 0.2), model=lognormal(1, 0.07)),
        1e-5,
    ),
}
