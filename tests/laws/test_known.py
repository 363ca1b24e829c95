"""What is known of one input: its refusals, its predictive law, and its worst member."""

import pickle

import numpy as np
import openturns as ot
import pytest
from helpers import joint
from scipy import special, stats

import otrare
from otrare import FittedLaw, MomentClass, ParameterBox

DATA = [31.0, 28.5, 33.2, 30.1, 29.4, 32.3, 27.9, 35.5, 30.8, 31.7, 29.9, 30.3]
FAMILIES = {
    "Normal": lambda m, s, _: stats.norm(m, s),
    "LogNormal": lambda m, s, _: stats.lognorm(s, scale=np.exp(m)),
    "Gumbel": lambda m, s, _: stats.gumbel_r(m, s),
    "WeibullMin": lambda m, s, _: stats.weibull_min(1 / s, scale=np.exp(m)),
    "GeneralizedExtremeValue": lambda m, s, xi: stats.genextreme(-xi, m, s),
}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: FittedLaw(ot.NormalFactory(), [1.0, 2.0]), "at least 3 values.*got 2"),
        (lambda: FittedLaw(ot.GeneralizedExtremeValueFactory(), DATA[:9]), "at least 10"),
        (lambda: FittedLaw(ot.NormalFactory(), [2.5] * 9), "constant.*2.5"),
        (lambda: FittedLaw(ot.LogNormalFactory(), [1.0, 2.0, -3.0]), "positive.*-3"),
        (lambda: FittedLaw(ot.WeibullMinFactory(), [1.0, 2.0, 0.0]), "positive"),
        (lambda: FittedLaw(ot.NormalFactory(), [1.0, 2.0, np.nan]), "NaN"),
        (lambda: FittedLaw(ot.NormalFactory(), [1.0, 2.0, np.inf]), "finite"),
        (lambda: FittedLaw(ot.NormalFactory(), np.ones((5, 2))), "dimension 1"),
        (lambda: FittedLaw(ot.BetaFactory(), DATA), "factory must be one of"),
        (lambda: FittedLaw(ot.Normal(), DATA), "factory must be one of"),
        (lambda: ParameterBox(ot.Normal(), [1.0, 1.0], [0.0, 1.0]), "empty: mu"),
        (lambda: ParameterBox(ot.Normal(), [0.0], [1.0]), "lowerParameters must have a value for each"),
        (lambda: ParameterBox(ot.Normal(), [0.0, -1.0], [1.0, 1.0]), "= -1, which is no law"),
        (lambda: ParameterBox(ot.Uniform(), [0.0, 1.0], [2.0, 3.0]), "no law"),
        (lambda: ParameterBox(ot.Normal(), [0.0, 1.0], [np.inf, 1.0]), "upperParameters must be finite"),
        (lambda: ParameterBox(ot.Poisson(), [1.0], [2.0]), "density"),
        (lambda: ParameterBox(ot.Normal(2), [0.0] * 5, [1.0] * 5), "one input"),
        (lambda: MomentClass(1.0, 1.0, 1.0), "lower must be less"),
        (lambda: MomentClass(0.0, 1.0, 1.5), "mean must lie.*1.5"),
        (lambda: MomentClass(0.0, 1.0, 0.5, 0.6), "deviation is 0.6.*0.5"),
        (lambda: MomentClass(0.0, 1.0, 0.5, -0.1), "deviation must be positive"),
        (lambda: MomentClass(0.0, np.inf, 0.5), "upper must be finite"),
    ],
)
def test_what_is_no_knowledge_is_refused_with_its_cause(make, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make()


@pytest.mark.parametrize(("size", "chance"), [(10, 3.13e-3), (30, 5.01e-4), (100, 1.77e-4)])
def test_a_limit_at_a_fitted_quantile_is_passed_more_often(size, chance):
    data = np.random.default_rng(size).normal(10, 2, size)
    limit = data.mean() + stats.norm.isf(1e-4) * data.std(ddof=1)
    assert FittedLaw(ot.NormalFactory(), data).computeComplementaryCDF(limit) == pytest.approx(chance, rel=0.005)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_predictive_law_is_that_of_a_plain_grid(name):
    law = FittedLaw(getattr(ot, f"{name}Factory")(), DATA)
    y = np.log(DATA) if name in ("LogNormal", "WeibullMin") else np.array(DATA)
    shapes = (np.arange(30) + 0.5) / 30 - 0.5 if name.startswith("Gen") else [0.0]
    axes = np.meshgrid(np.linspace(-2.5, 2.5, 61), y.std() * np.exp(np.linspace(-1.6, 2.6, 61)), shapes)
    offset, scale, shape = map(np.ravel, axes)
    members = FAMILIES[name](y.mean() + offset * scale, scale, shape)
    weights = special.softmax(members.logpdf(np.array(DATA)[:, None]).sum(axis=0) + np.log(scale))
    for chance in (1e-4, 0.3):
        assert members.cdf(law.computeQuantile(chance)[0]) @ weights == pytest.approx(chance, rel=0.03)
        assert members.sf(law.computeQuantile(chance, True)[0]) @ weights == pytest.approx(chance, rel=0.03)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_laws_of_the_parameters_average_to_the_predictive_law(name):
    law = FittedLaw(getattr(ot, f"{name}Factory")(), DATA)
    member, size = law._doubt.central, 200_000
    normals = np.random.default_rng(0).standard_normal((size, 1 + member.extra))
    values = member.values(normals[:, 0], normals[:, 1:])
    for chance in (0.002, 0.5, 0.998):
        share = np.mean(values < law.computeQuantile(chance)[0])
        assert abs(share - chance) < 4 * np.sqrt(chance * (1 - chance) / size)


def test_a_fitted_law_is_an_ordinary_marginal():
    strength = FittedLaw(ot.GumbelFactory(), DATA)
    limit = strength.computeQuantile(1e-3, True)[0]
    output = ot.CompositeRandomVector(
        ot.SymbolicFunction(["a", "b"], ["a"]), ot.RandomVector(joint([strength, ot.Normal()]))
    )
    algo = otrare.MovingParticles(ot.ThresholdEvent(output, ot.Greater(), limit))
    algo.run()
    assert algo.getResult().getConfidenceInterval(0.9999).contains([1e-3])


def test_each_kind_is_pickled_and_tells_what_it_is():
    laws = FittedLaw(ot.WeibullMinFactory(), DATA), ParameterBox(ot.Gumbel(), [1, 2], [2, 2]), MomentClass(0, 2, 1)
    for law, words in zip(laws, ("12 values; prior", "from 1 to 2", "mean 1")):
        assert words in str(law) == str(pickle.loads(pickle.dumps(law)))


@pytest.mark.parametrize("seed", range(20))
def test_the_worst_atoms_have_the_moments_and_reach_cantellis_bound(seed):
    random = np.random.default_rng(seed)
    mean, deviation = random.normal(0, 100), 10 ** random.uniform(-3, 3)
    lower, upper = mean - deviation * random.uniform(2, 1e3), mean + deviation * 10 ** random.uniform(1, 4)
    laws = MomentClass(lower, upper, mean, deviation)._doubt
    limit = mean + random.uniform(1, 8) * deviation
    member = None
    for step in 0.5 ** np.arange(2, 12):
        candidates = laws.candidates(member, step, np.empty(0))
        member = laws.worst(candidates, np.array([float(each.points[0] >= limit) for each in candidates]))
    gaps = (member.points - mean) / deviation
    assert member.masses @ gaps == pytest.approx(0, abs=1e-5) and member.masses @ gaps**2 == pytest.approx(1, abs=1e-5)
    assert len(gaps) <= 3
    assert 0.9 < member.masses @ (member.points >= limit) * (1 + ((limit - mean) / deviation) ** 2) < 1 + 1e-5
