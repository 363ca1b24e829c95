"""FragilityAnalysis against curves that are known by quadrature or by conditional Monte Carlo.

DEVELOPMENT may guide a design. HELD_OUT is only measured on.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from common import ends, repeat, seeds_of, solve, table
from scipy import special

import otrare

ERROR, CALLS = 0.15, 300


@dataclass(frozen=True)
class Structure:
    """Its margin takes the level and five coordinates of a random rotation of standard normal inputs.

    Each mode fails once a coordinate of its own, the first or the second, exceeds a limit that the others set.
    """

    dimension: int
    levels: tuple[float, float]
    limits: tuple[Callable, ...]  # of the level and the last three coordinates
    printed: Callable  # from the level and the distance to each limit, to the output

    @property
    def event(self) -> ot.ThresholdEvent:
        axes = np.linalg.qr(np.random.default_rng(2).standard_normal((self.dimension, self.dimension)))[0]

        def outputs(x):
            x = np.asarray(x)
            z = np.pad(x[:, 1:] @ axes, ((0, 0), (0, 5)))[:, :5].T
            return self.printed(x[:, 0], *(limit(x[:, 0], *z[2:]) - own for limit, own in zip(self.limits, z)))[:, None]

        function = ot.PythonFunction(self.dimension + 1, 1, func_sample=outputs)
        return ot.ThresholdEvent(
            ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.dimension + 1))), ot.LessOrEqual(), 0.0
        )

    @cached_property
    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """Levels and their probabilities, from 1e-6 to 0.5."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(31)
        others = [grid.ravel() * (k + 2 < self.dimension) for k, grid in enumerate(np.meshgrid(*[nodes] * 3))]
        masses, levels = np.einsum("i,j,k->ijk", *[weights / weights.sum()] * 3).ravel(), np.linspace(*self.levels, 120)
        safe = [sum(special.log_ndtr(limit(level, *others)) for limit in self.limits) for level in levels]
        probabilities = np.array([-np.expm1(each + 0 * masses) @ masses for each in safe])
        rows = (probabilities >= 1e-6) & (probabilities <= 0.5)
        return levels[rows], probabilities[rows]


def _lognormal(median: float, deviation: float) -> Callable:
    return lambda a, *_: np.log(median / a) / deviation


DEVELOPMENT = {
    "lognormal-4": Structure(4, (0.1, 1.5), (_lognormal(1.0, 0.4),), lambda a, m: a * np.expm1(0.4 * m)),
    "bent-10": Structure(
        10,
        (0.0, 6.0),
        (lambda a, c, d, e: 5 - a + 0.08 * c**2 + 0.05 * a * d - 0.03 * e**2,),
        lambda a, m: m * (1 + 0.05 * a),
    ),
    "thickness-6": Structure(
        6,
        (1.0, 3.0),
        (lambda a, c, d, e: 7 - 8 / a**1.3 + 0.3 * np.sin(c) + 0.05 * d * e,),
        lambda a, m: np.tanh(m / 6),
    ),
    "swap-5": Structure(
        5, (0.05, 1.5), (_lognormal(1.0, 0.3), _lognormal(2.0, 0.7)), lambda a, m, n: np.minimum(m, 0.7 * n)
    ),
    "bent swap-8": Structure(
        8,
        (0.0, 5.0),
        (lambda a, c, d, e: 7 - 1.6 * a + 0.05 * c**2, lambda a, c, d, e: 5 - 0.7 * a + 0.2 * d + 0.04 * e**2),
        lambda a, m, n: np.minimum(2 * m, n),
    ),
    "hidden swap-6": Structure(
        6,
        (0.0, 5.0),
        (lambda a, *_: 6.5 - 1.5 * a, lambda a, c, d, e: 5 - 0.8 * a + 0.03 * c**2),
        lambda a, m, n: np.minimum(m, 40 * n),
    ),
    "trapdoor-4": Structure(
        4,
        (0.0, 5.0),
        (lambda a, *_: 6.5 - 1.5 * a, lambda a, *_: 5 - 0.8 * a),
        lambda a, m, n: np.where(n > 0, m, -1.0),
    ),
    "yes or no-3": Structure(3, (0.1, 1.2), (_lognormal(1.0, 0.4),), lambda a, m: np.sign(m)),
    "step-1": Structure(1, (0.0, 3.0), (lambda a, *_: 5 - a - 1.5 * (a > 1.3),), lambda a, m: m),
    "bent step-5": Structure(
        5, (0.0, 3.0), (lambda a, c, d, e: 5 - a - 1.5 * (a > 1.3) + 0.05 * c**2,), lambda a, m: m
    ),
    "weibull-3": Structure(
        3, (0.05, 1.2), (lambda a, c, d, e: special.ndtri_exp(-(a**6)) + 0.3 * c,), lambda a, m: 1 - np.exp(-0.3 * m)
    ),
    "flood-7": Structure(
        7,
        (10.0, 20.0),
        (lambda a, c, d, e: 7.5 * np.exp(0.05 * c) - (a * (1 + 0.03 * d)) ** 2 / 48 + 0.04 * e**2,),
        lambda a, m: a * m,
    ),
    "wavy-10": Structure(
        10, (0.0, 1.0), (lambda a, c, d, e: 5.2 - 5 * a + 0.4 * np.cos(c + 2 * a) + 0.1 * d * e,), lambda a, m: m
    ),
    "swap-10": Structure(
        10,
        (0.1, 2.0),
        (_lognormal(1.5, 0.25), lambda a, c, d, e: np.log(3.5 / a) / 0.6 + 0.05 * c**2),
        lambda a, m, n: np.minimum(np.expm1(0.25 * m), np.expm1(0.3 * n)),
    ),
    "swap in units-4": Structure(
        4,
        (1.0, 9.0),
        (lambda a, c, d, e: 5.6 - 0.45 * a + 0.1 * c**2, lambda a, c, d, e: 9 - a + 0.1 * c * d),
        lambda a, m, n: np.minimum(0.1 * m, n),
    ),
    "surge-9": Structure(
        9,
        (1.0, 4.0),
        (lambda a, c, d, e: 6.8 * (1 + 0.02 * c * d) - 1.7 * a + 0.03 * e**2,),
        lambda a, m: np.arcsinh(m) * a,
    ),
    "wall-2": Structure(2, (0.2, 1.0), (lambda a, *_: 5.5 * np.sqrt(a) - 1 / (2 * a),), lambda a, m: m + 0.1 * m**3),
    "swap of bowls-6": Structure(
        6,
        (0.1, 2.5),
        (lambda a, c, d, e: np.log(2 / a) / 0.35 - 0.03 * c**2, lambda a, c, d, e: np.log(4 / a) / 0.7 + 0.06 * d**2),
        lambda a, m, n: np.minimum(a * m, 1.5 * a * n),
    ),
    "rounded-5": Structure(5, (0.0, 5.0), (lambda a, c, d, e: 5 - a + 0.05 * c**2,), lambda a, m: np.ceil(20 * m)),
}
HELD_OUT = {
    "gust-8": Structure(
        8,
        (20.0, 60.0),
        (lambda a, c, d, e: (2 * np.log(55 / a) + 0.1 * c - 0.01 * d**2) / 0.3,),
        lambda a, m: a**2 * np.expm1(0.3 * m),
    ),
    "creep-5": Structure(
        5,
        (-2.0, 3.0),
        (lambda a, c, d, e: 3.2 - a + 0.15 * np.tanh(c) * (2 + a) + 0.04 * d**2,),
        lambda a, m: m / np.sqrt(9 + m**2) * (3 + 0.4 * a),
    ),
    "swap of ridges-7": Structure(
        7,
        (0.5, 6.0),
        (lambda a, c, d, e: 7.5 - 1.35 * a + 0.06 * c * d, lambda a, c, d, e: 6.2 - 1.7 * np.sqrt(a) + 0.05 * e**2),
        lambda a, m, n: np.minimum(m, (1 + 0.2 * a) * n),
    ),
}


def errors(structure: Structure, **settings) -> tuple[float, ...]:
    """What ``judged`` gives, and our time."""
    start = time.process_time()
    result = solve(otrare.FragilityAnalysis(structure.event, 0, *structure.levels), **settings)
    seconds = time.process_time() - start
    return *judged(structure, result), seconds


def judged(structure: Structure, result: otrare.FragilityResult) -> tuple[float, ...]:
    """The calls, the worst error, whether the band holds everywhere, and its widest factor."""
    levels, truth = structure.truth
    found = np.array([result.computeProbability(level) for level in levels])
    lower, upper = np.array([ends(result.computeConfidenceInterval(level)) for level in levels]).T
    holds = ((lower <= truth) & (truth <= upper)).all()
    return result.getCallsNumber(), np.abs(found / truth - 1).max(), holds, (upper / truth).max()


def report(quick: bool) -> str:
    seeds, rows = 2 if quick else seeds_of(20), []
    for name, structure in {**DEVELOPMENT, **{f"{name} (held out)": each for name, each in HELD_OUT.items()}}.items():
        calls, error, holds, upper, seconds = repeat(lambda structure=structure: errors(structure), seeds).T
        spreads = [f"{np.median(each):,.0f} ({each.max():,.0f})" for each in (calls, 100 * error)]
        is_met = (calls <= CALLS) & (error <= ERROR)
        rows.append([name, *spreads, is_met.sum(), holds.sum(), np.median(upper), np.median(seconds)])
    header = ["model", "calls", "worst error, %", "both good", "band holds", "upper bound / truth", "seconds"]
    return f"""# Fragility curves, measured

Default settings, {seeds} seeds a model. The models are in `validation/fragility.py`; the number in a name is that of
the random inputs. Each run is judged at all levels from a probability of 1e-6 to 0.5 at once. Figures are medians, with
the largest in brackets. *Good* is at most {CALLS} calls and {ERROR:.0%}.

{table(header, rows)}"""
