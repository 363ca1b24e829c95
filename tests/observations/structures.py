"""Small structures on which something was observed, with their exact probabilities."""

from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from helpers import Recorded, joint, of
from scipy import integrate, stats

import otrare

tail = stats.norm.sf


class Case(NamedTuple):
    event: Any
    probability: float
    before: float
    likelihood: float
    model: Any = None


def outputs_of(function, law):
    vector = ot.CompositeRandomVector(function, ot.RandomVector(law))
    return [vector.getMarginal(k) for k in range(function.getOutputDimension())]


def below(vector, threshold=0.0):
    return ot.ThresholdEvent(vector, ot.Less(), threshold)


def above(vector, threshold=0.0):
    return ot.ThresholdEvent(vector, ot.Greater(), threshold)


def between(least=-np.inf, most=np.inf, margin=5.5):
    """It fails if strength + margin < load. The strength is known to lie between two values."""
    model = Recorded(lambda u: np.column_stack([margin + u[:, 0] - u[:, 1], np.exp(u[:, 0] / 3)]), 2, 2)
    failure, strength = outputs_of(model.function, ot.Normal(2))
    held = [side(strength, np.exp(end / 3)) for side, end in ((above, least), (below, most)) if np.isfinite(end)]
    chance = tail(least) - tail(most)
    both = integrate.quad(lambda r: stats.norm.pdf(r) * tail(margin + r), max(least, -12), min(most, 12))[0]
    return Case(otrare.ConditionalEvent(below(failure), held), both / chance, tail(margin / 2**0.5), chance, model)


def gauges(shift=1.0, error=0.1, dimension=5, count=2):
    """Linear gauges on a structure that is so many deviations nearer to failing than the median one."""
    direction, *rows = np.random.default_rng(1).standard_normal((1 + count, dimension)) / dimension**0.5
    direction /= np.linalg.norm(direction)
    rows = np.array(rows)
    model = Recorded(lambda u: np.column_stack([3.6 - u @ direction, u @ rows.T]), dimension, 1 + count)
    failure, *read = outputs_of(model.function, ot.Normal(dimension))
    values = rows @ direction * shift
    spread = rows @ rows.T + error**2 * np.eye(count)
    gain = np.linalg.solve(spread, rows @ direction)
    probability = tail((3.6 - gain @ values) / np.sqrt(1 - gain @ rows @ direction))
    readings = [otrare.Measurement(each, value, ot.Normal(0.0, error)) for each, value in zip(read, values)]
    likelihood = stats.multivariate_normal(cov=spread).pdf(values)
    return Case(otrare.ConditionalEvent(below(failure), readings), probability, tail(3.6), likelihood, model)


def measured_input(error, value=6.0):
    """A Weibull strength fails below 3, and is itself measured."""
    strength = ot.RandomVector(ot.WeibullMin(10.0, 3.0))
    x = np.linspace(0, 30, 60_001)
    density = stats.weibull_min(3, scale=10).pdf(x) * np.ravel(error.computePDF((value - x)[:, None]))
    failure = below(ot.CompositeRandomVector(of("r", "r"), strength), 3.0)
    event = otrare.ConditionalEvent(failure, [otrare.Measurement(strength, value, error)])
    return Case(event, density[x < 3].sum() / density.sum(), -np.expm1(-0.027), density.sum() * x[1])


def crack(year, found=None):
    """It grows exponentially, and was looked for in year 15. With no year, that is an input."""
    law = joint([ot.LogNormal(-2.0, 0.5), ot.LogNormal(-3.3, 0.35), ot.LogNormal(-0.3, 0.4), ot.Dirac(year or 1.0)])
    law.setDescription(["flaw", "rate", "detectable", "year"])
    sizes = "flaw * exp(rate * year)", "flaw * exp(rate * 15)", "flaw * exp(rate * 15) - detectable"
    size, seen, excess = outputs_of(of("flaw rate detectable year", *sizes), law)
    observed = below(excess) if found is None else otrare.Measurement(seen, found, ot.Normal(0.0, 0.2))
    return otrare.ConditionalEvent(above(size, 25.0), [observed])


def crack_probability(year, found=None, is_observed=True):
    grid = np.linspace(-7, 7, 1401)
    flaw, rate = -2.0 + 0.5 * grid[:, None], np.exp(-3.3 + 0.35 * grid)
    seen = flaw + 15 * rate
    weights = np.outer(*[stats.norm.pdf(grid)] * 2)
    if is_observed:
        weights *= tail((seen + 0.3) / 0.4) if found is None else stats.norm.pdf(found, np.exp(seen), 0.2)
    # The edge of the failures is smoothed over one step of the grid.
    return np.average(np.clip((flaw + rate * year - np.log(25)) / 0.005 + 0.5, 0, 1), weights=weights)
