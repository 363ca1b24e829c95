"""The static benchmark problems: those of otbenchmark and of uqtestfuns, and the use cases."""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from scipy import integrate, special, stats

from otrare import usecases


@dataclass(frozen=True)
class Benchmark:
    name: str
    event: ot.RandomVector
    probability: float
    is_symbolic: bool = True


def _integral(function, lower: float, upper: float) -> float:
    return integrate.quad(function, lower, upper, epsabs=0, epsrel=1e-9, limit=200)[0]


def _sharper_references() -> dict[str, float]:
    """Where otbenchmark's figure has too few digits to judge an interval of 1%, and a formula gives more."""
    normal, tail = stats.norm.pdf, stats.norm.sf
    return {
        "RP107": tail(5),
        "RP110": tail(4) + tail(5) - tail(4) * tail(5),
        "RP111": 2 / np.pi * _integral(special.k0, 12.5, np.inf),
        "RP24": _integral(lambda s: normal(s) * tail((2.5 + 0.00463 * 324 * s**4) / (0.2357 * 18**0.5)), -6, 6),
        "RP33": 2 * tail(3) - _integral(lambda z: normal(z) * tail((27**0.5 - z) / 2**0.5), 3, 12),
        "RP53": _integral(lambda x: normal(x - 1.5) * tail(20 * (np.sin(2.5 * x) + 2) / (x * x + 4) - 1.5), -8, 11),
        "RP54": special.gammainc(20, 8.951),
        "RP63": _integral(lambda s: stats.chi2.pdf(s, 99) * tail(0.1 * s - 4.5), 0, 300),
        "RP89": _integral(lambda x: normal(x) * tail(min(8 - x * x, 6 - x / 5)), -10, 10),
    }


def _breitung() -> ot.ThresholdEvent:
    """A series system whose steeper slope at the origin leads to the lesser mode."""
    margin = ot.SymbolicFunction(["x", "y"], ["min(x > 3.5 ? 4 - x : 0.85 - 0.1 * x, y > 2 ? 0.5 - 0.1 * y : 2.3 - y)"])
    return ot.ThresholdEvent(ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(2))), ot.Less(), 0.0)


def _brute_force(event: ot.RandomVector, millions: int) -> float:
    ot.RandomGenerator.SetSeed(2024)
    return float(np.mean([event.getSample(10**6).computeMean()[0] for _ in range(millions)]))


def benchmarks() -> list[Benchmark]:
    ot.ComposedDistribution = ot.JointDistribution  # the name that otbenchmark 0.2.1 uses
    import otbenchmark

    sharper, found = _sharper_references(), []
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        name, event = problem.getName(), problem.getEvent()
        if name == "RP77":  # its formula does not parse on OpenTURNS 1.28
            continue
        if name == "RP110":  # nor does this one's, so it is written again
            event = _breitung()
        probability = sharper.get(name, problem.getProbability())
        if name in ("RP38", "RP57", "RP60"):
            probability = _brute_force(event, 20)
        found.append(Benchmark(name, event, probability))
    cases = {
        "Product": usecases.Product(),
        "Au-Beck 4": usecases.AuBeck(4),
        "Au-Beck 5": usecases.AuBeck(5),
        "Parabola": usecases.Parabola(),
        "Four-branch 6": usecases.FourBranch(6),
        "Gamma ratio 4": usecases.GammaRatio(4),
        "Truss 0.12": usecases.Truss(0.12),
        "Truss 0.14": usecases.Truss(0.14),
    }
    return found + [Benchmark(name, c.event, c.probability, "Truss" not in name) for name, c in cases.items()]


def _exceeding(name: str, marginals: list, output, threshold: float, probability: float) -> Benchmark:
    function = ot.PythonFunction(len(marginals), 1, func_sample=lambda x: output(np.asarray(x))[:, None])
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.JointDistribution(marginals)))
    return Benchmark(name, ot.ThresholdEvent(vector, ot.Greater(), threshold), probability, False)


def exponential_sum() -> Benchmark:
    """Its failures are all around one orthant of standard space, so no few half-spaces hold them."""
    return _exceeding("12 exponentials", [ot.Exponential()] * 12, _sum, stats.gamma(12).isf(1e-7), 1e-7)


def _sum(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1)


def _squares(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=1)


def held_out() -> list[Benchmark]:
    """With exact probabilities. They are only measured on, and have had no part in the design of the particles."""
    normal, load, strength = ot.Normal(), stats.norm(20, 3), stats.weibull_min(10, scale=70)
    weakest = _integral(lambda s: load.pdf(s) * -np.expm1(8 * strength.logsf(s)), 0, 60)
    flood = _integral(lambda z: stats.norm.pdf(z) * stats.gumbel_r.sf(14 * np.exp(0.1 * z) - np.log(5)), -9, 9)
    return [
        # Off the centre: directional sampling is exact on a centred sphere.
        _exceeding("length of 8", [ot.Normal(0.3, 1.0)] * 8, _squares, stats.ncx2(8, 8 * 0.3**2).isf(1e-6), 1e-6),
        _exceeding("25 gammas", [ot.Gamma(3.0, 1.0)] * 25, _sum, stats.gamma(75).isf(1e-5), 1e-5),
        _exceeding("8 uniforms", [ot.Uniform(0.0, 1.0)] * 8, _sum, 7.2, 0.8**8 / special.factorial(8)),
        _exceeding("Student", [normal] * 7, lambda x: x[:, 0] / np.sqrt(_squares(x[:, 1:]) / 6), 12, stats.t(6).sf(12)),
        _exceeding(
            "Fisher", [normal] * 13, lambda x: _squares(x[:, :3]) / _squares(x[:, 3:]), 9, stats.f(3, 10).sf(30)
        ),
        _exceeding("3 of 6", [normal] * 6, lambda x: np.sort(x)[:, -3], 2.3, stats.binom(6, stats.norm.sf(2.3)).sf(2)),
        _exceeding(
            "weakest of 8",
            [ot.Normal(20.0, 3.0), *[ot.WeibullMin(70.0, 10.0)] * 8],
            lambda x: x[:, 0] - x[:, 1:].min(axis=1),
            0,
            weakest,
        ),
        _exceeding(
            "worst of 5 floods",
            [ot.LogNormal(np.log(14), 0.1), *[ot.Gumbel(1.0, 0.0)] * 5],
            lambda x: x[:, 1:].max(axis=1) - x[:, 0],
            0,
            flood,
        ),
        _exceeding(
            "product of 15",
            [ot.LogNormal(0.0, 0.2)] * 15,
            lambda x: x.prod(axis=1),
            np.exp(0.9 * 15**0.5),
            stats.norm.sf(4.5),
        ),
    ]


def _by_wide_draws(function: ot.Function, law: ot.Distribution, millions: int = 4) -> float:
    """Importance sampling from a centred normal: with up to 8 inputs, its error is about 1%."""
    random, scale, transform = np.random.default_rng(0), 2.0, law.getInverseIsoProbabilisticTransformation()
    u = scale * random.standard_normal((millions * 10**6, law.getDimension()))
    u = u[np.asarray(function(transform(u.clip(-8, 8))))[:, 0] <= 0]
    weights = scale ** law.getDimension() * np.exp(-(u**2).sum(axis=1) * (1 - scale**-2) / 2)
    return float(weights.sum() / millions / 1e6)


def _of_uqtestfuns(name: str, input_id: str | None) -> Benchmark:
    import uqtestfuns

    problem = getattr(uqtestfuns, name)(input_id=input_id)
    laws = {
        "normal": ot.Normal,
        "lognormal": ot.LogNormal,
        "uniform": ot.Uniform,
        "gumbel": lambda place, scale: ot.Gumbel(scale, place),
    }
    marginals = problem.prob_input.marginals
    law = ot.JointDistribution([laws[each.distribution](*map(float, each.parameters)) for each in marginals])
    lower, upper = np.array([(each.lower, each.upper) for each in marginals]).T

    def outputs(x):
        with np.errstate(all="ignore"):
            return problem(np.clip(x, lower, upper))[:, None]  # it refuses points beyond its own cut of the tails

    function = ot.PythonFunction(len(marginals), 1, func_sample=outputs)
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(law)), ot.LessOrEqual(), 0.0)
    return Benchmark(f"{name} {input_id or ''}".strip(), event, _by_wide_draws(function, law), False)


def uq_problems(step: int = 1) -> list[Benchmark]:
    import uqtestfuns

    variants = {
        "RSDampedOscillator": [f"DerKiureghian1990{letter}" for letter in "abc"],
        "UndampedOscillator": ["Gayton2003", "Echard2013-1", "Echard2013-2"],
    }
    names = uqtestfuns.list_functions(tag="reliability", tabulate=False)[::step]
    return [_of_uqtestfuns(name, variant) for name in names for variant in variants.get(name, [None])]
