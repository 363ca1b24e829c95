"""Every law of OpenTURNS is reproduced, as far as its result says, or refused."""

import inspect

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, above, assert_estimates, ends, event, joint, solve, symbolic
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import otrare
from otrare._problem import Marginal, StandardSpace
from otrare._problem.compat import VERSION, Sum

tail = stats.norm.sf
Truncated = ot.TruncatedDistribution
R = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])
CLASSES = {
    name: kind
    for name, kind in vars(ot).items()
    if inspect.isclass(kind) and issubclass(kind, ot.DistributionImplementation) and name == kind.__name__
}
# Abstract or empty as made by default, or with conditional laws or a CDF that are wrong.
MAY_BE_REFUSED = (
    *("ArchimedeanCopula", "DistributionImplementation", "EllipticalDistribution", "ContinuousDistribution"),
    *("DiscreteDistribution", "ParametrizedDistribution", "PosteriorDistribution", "MixedHistogram", "MaximumEntropy"),
    *(("BayesDistribution", "NormalGamma") if VERSION < (1, 24) else ()),
)
SCALED = {
    "Arcsine": lambda s: ot.Arcsine(s, 2 * s),
    "Beta": lambda s: ot.Beta(2, 0.7, s, 3 * s),
    "Frechet": lambda s: ot.Frechet(s, 3.0, 0.0),
    "GeneralizedExtremeValue": lambda s: ot.GeneralizedExtremeValue(s, s, -0.2),
    "GeneralizedPareto": lambda s: ot.GeneralizedPareto(s, 0.3, 0.0),
    "Histogram": lambda s: ot.Histogram(0.0, [s, 2 * s, s, s], [1.0, 3.0, 0.0, 2.0]),
    "InverseGamma": lambda s: ot.InverseGamma(*(3.0, 1 / s)[:: -1 if VERSION < (1, 21) else 1]),
    "KernelMixture": lambda s: ot.KernelMixture(ot.Normal(), [0.3 * s], [[0.0], [s], [5 * s]]),
    "Laplace": lambda s: ot.Laplace(0.0, 1 / s),
    "Logistic": lambda s: ot.Logistic(s, s),
    "Mixture": lambda s: ot.Mixture([ot.LogNormal(np.log(k * s), 0.3) for k in (1, 3)]),
    "Pareto": lambda s: ot.Pareto(s, 1.5, 0.0),
    "Rayleigh": lambda s: ot.Rayleigh(s),
    "Student": lambda s: ot.Student(2.5, 0.0, s),
    "Trapezoidal": lambda s: ot.Trapezoidal(0, s, 2 * s, 4 * s),
    "Triangular": lambda s: ot.Triangular(0, s, 3 * s),
    "TruncatedNormal": lambda s: ot.TruncatedNormal(0, s, s, 9 * s),
    "WeibullMax": lambda s: ot.WeibullMax(s, 2.0, 0.0),
}
COPULAS = {
    "Clayton": lambda: ot.ClaytonCopula(8.0),
    "negative Clayton": lambda: ot.ClaytonCopula(-0.5),
    "Frank": lambda: ot.FrankCopula(12.0),
    "Galambos": lambda: ot.GalambosCopula(2.0),
    "Gumbel": lambda: ot.GumbelCopula(3.0),
    "Joe": lambda: ot.JoeCopula(3.0),
    "Plackett": lambda: ot.PlackettCopula(9.0),
    "Marshall-Olkin": lambda: ot.MarshallOlkinCopula(0.3, 0.6),
    "Min": lambda: ot.MinCopula(2),
    "partly Min": lambda: ot.Mixture([ot.MinCopula(2), ot.IndependentCopula(2)], [0.02, 0.98]),
    "ordinal sum": lambda: ot.OrdinalSumCopula([ot.ClaytonCopula(2.0), ot.MinCopula(2)], [0.4]),
}


def assert_follows(marginal, below, above, floor=0.0):
    """Each quantile lies where the tails say, within the stated errors and the rounding of the value."""
    z = np.linspace(-9, 9, 181)
    x, wanted = marginal.from_score(z), special.ndtr(-np.abs(z))
    assert (np.diff(x) >= 0).all()
    slack, step = 1e-3 * wanted + marginal.unresolved + floor, 1e-10 * np.abs(x) + marginal.is_discrete
    inner, outer = (np.where(z < 0, below(x + side * step), above(x - side * step)) for side in (1, -1))
    assert (outer - slack <= wanted).all()
    assert (wanted <= inner + slack).all()


def assert_follows_itself(law):
    def at(method):
        return lambda x: np.ravel(method(x[:, None]))

    marginal = Marginal(ot.Distribution(law))
    assert_follows(marginal, at(law.computeCDF), at(law.computeComplementaryCDF), floor=1e-13)
    assert marginal.unresolved < (1e-5 if marginal.tails.derived else 1e-9)


@pytest.mark.parametrize("name", CLASSES)
def test_each_law_of_openturns(name):
    if "Wishart" in name and VERSION < (1, 27):
        pytest.skip("its CDF is a slow and rough integral")
    try:
        law = ot.Distribution(CLASSES[name]())
    except (TypeError, IndexError):
        pytest.skip("has no default")
    space = StandardSpace(law)
    try:
        space.check(list("abcd"))
    except ValueError as error:
        assert name.startswith(MAY_BE_REFUSED), error
        assert "compute" in str(error)
        return
    if law.getDimension() == 1 and not name.startswith(("Combinations", "KPermutations")):  # their CDF is wrong
        return assert_follows_itself(law)
    x, size = space.to_physical(np.random.default_rng(1).standard_normal((1000, space.dimension))), 10_000
    drawn = np.array(law.getSample(size))
    for corner in np.quantile(drawn, [0.2, 0.5, 0.9], axis=0):
        ours, theirs = ((each <= corner).all(axis=1).mean() for each in (x, drawn))
        assert ours == pytest.approx(theirs, abs=4.5 * np.sqrt(theirs * (1 - theirs) * (1 / 1000 + 1 / size)))


@pytest.mark.parametrize("scale", [1e-13, 1.0, 1e11])
@pytest.mark.parametrize("name", SCALED)
def test_the_units_do_not_matter(name, scale):
    law = SCALED[name](scale)
    assert_follows_itself(law)
    z = np.linspace(-6, 6, 24)
    scaled, plain = (Marginal(ot.Distribution(each)).from_score(z) for each in (law, SCALED[name](1.0)))
    assert scaled / scale == pytest.approx(plain, rel=1e-3, abs=1e-4)


class Exponential(ot.PythonDistribution):
    def __init__(self, cdf=lambda x: 1 - np.exp(-x)):
        super().__init__(1)
        self.cdf = cdf

    def getRange(self):
        return ot.Interval([0.0], [40.0], [True], [False])

    def computeCDF(self, x):
        return self.cdf(max(x[0], 0.0))


@pytest.mark.parametrize(
    ("make", "truth", "most_unresolved"),
    [
        (lambda: ot.Laplace(0.0, 1.0), stats.laplace(), 1e-40),
        (lambda: ot.Frechet(1.0, 3.0, 0.0), stats.invweibull(3), 1e-40),
        (lambda: ot.GeneralizedExtremeValue(0, 1, 0.1), stats.genextreme(-0.1), 1e-40),
        (lambda: ot.SciPyDistribution(stats.gumbel_r()), stats.gumbel_r(), 1e-40),
        (lambda: Truncated(ot.Laplace(0.0, 1.0), 25.0, Truncated.LOWER), stats.expon(25), 1e-40),
        (lambda: ot.Arcsine(0.0, 1.0), stats.arcsine(), 1e-6),
        (Exponential, stats.expon(), 1e-12),
        (lambda: ot.Poisson(3.0), stats.poisson(3), 1e-12),
        (lambda: ot.CompositeDistribution(symbolic("exp(x0)", 1), ot.Normal()), stats.lognorm(1), 1e-12),
        (lambda: ot.ProductDistribution(ot.LogNormal(0, 0.3), ot.LogNormal(0, 0.4)), stats.lognorm(0.5), 1e-11),
        (
            lambda: Sum([ot.Gamma(2, 1.0), ot.Gamma(3, 1 + 1e-7), ot.Gamma(2, 1 + 2e-7)]),
            stats.gamma(7),
            1e-10 if VERSION >= (1, 28) else 1e-5,
        ),
    ],
    ids=[
        "Laplace",
        "Frechet",
        "GEV",
        "SciPy",
        "truncated",
        "arcsine",
        "Python",
        "Poisson",
        "composite",
        "product",
        "sum",
    ],
)
def test_far_tails_are_right_or_known_to_be_unresolved(make, truth, most_unresolved):
    marginal = Marginal(ot.Distribution(make()))
    assert_follows(marginal, truth.cdf, truth.sf)
    assert marginal.unresolved < most_unresolved


@given(st.lists(st.tuples(st.floats(-20, 20), st.floats(-3, 1), st.floats(-8, 0)), min_size=1, max_size=4))
def test_any_mixture_of_normals(parts):
    means, deviations, weights = np.array(parts).T
    deviations, weights = 10**deviations, 10**weights / np.sum(10**weights)
    marginal = Marginal(ot.Distribution(ot.Mixture(list(map(ot.Normal, means, deviations)), weights)))
    below, above = (lambda x, s=s: special.ndtr(s * (x[:, None] - means) / deviations) @ weights for s in (1, -1))
    assert_follows(marginal, below, above)
    assert marginal.unresolved < 1e-20


@pytest.mark.parametrize("chance", [1e-5, 0.02, 0.9])
@pytest.mark.parametrize(
    ("atoms", "rest"),
    [
        (ot.Dirac(0.0), ot.Normal(4.0, 0.5)),
        (ot.Dirac(0.0), ot.Normal(-1e6, 1e4)),
        (ot.Dirac(-30.0), ot.Gumbel(1.0, 3.0)),
        (ot.Poisson(2.0), ot.Triangular(0.0, 1.0, 3.0)),
        (ot.Poisson(2.0), ot.Logistic(5.0, 1.0)),
    ],
)
def test_atoms_inside_a_density(atoms, rest, chance):
    def mixed(method):
        return lambda x: np.dot([1 - chance, chance], [np.ravel(getattr(law, method)(x[:, None])) for law in parts])

    parts = atoms, rest
    marginal = Marginal(ot.Distribution(ot.Mixture(parts, [1 - chance, chance])))
    assert marginal.unresolved < 1e-12
    z = np.linspace(-6, 6, 120)
    x = marginal.from_score(z)
    below = mixed("computeCDF")
    above = mixed("computeComplementaryCDF")
    assert (below(x + 1e-9) >= 0.999 * tail(-z)).all()
    assert (above(x - 1e-9) >= 0.999 * tail(z)).all()
    assert (below(x - 1e-9) <= 1.001 * tail(-z)).all()
    assert (above(x + 1e-9) <= 1.001 * tail(z)).all()
    assert marginal.from_score(marginal.to_score(x)) == pytest.approx(x, rel=1e-3, abs=1e-3)


def test_a_load_that_is_seldom_there():
    load = ot.Mixture([ot.Dirac(0.0), ot.Normal(6.0, 0.4)], [0.95, 0.05])
    result = solve(otrare.MovingParticles(above(joint([load, ot.Normal(7.5, 0.3)]), "x0 - x1", 0.0)))
    assert_estimates(result, 0.05 * tail(3.0), 0.2)


class Occasional(ot.PythonDistribution):
    def __init__(self, usual):
        super().__init__(1)
        self.usual = usual

    def computeCDF(self, x):
        return float(0.9 * (x[0] >= self.usual) + 0.1 * special.ndtr(x[0] - 4))

    def getRange(self):
        return ot.Interval([-4.0], [12.0], [False], [False])


def test_laws_that_differ_by_the_place_of_an_atom_share_no_table():
    for usual in (0.0, 0.5):
        assert Marginal(ot.Distribution(Occasional(usual))).from_score(np.zeros(1)) == pytest.approx(usual, abs=1e-9)


def test_an_atom_is_met_exactly_and_a_gap_never():
    law = ot.Mixture([ot.Dirac(0.0), ot.Uniform(1, 2), ot.Uniform(3, 4), ot.Dirac(5.0)], [0.5, 0.3, 0.1, 0.1])
    x = Marginal(ot.Distribution(law)).from_score(special.ndtri((np.arange(100_000) + 0.5) / 100_000))
    shares = [np.mean(rows) for rows in (x == 0, (x >= 1) & (x <= 2), (x >= 3) & (x <= 4), x == 5)]
    assert shares == pytest.approx([0.5, 0.3, 0.1, 0.1], abs=1e-9)


def test_a_costly_law_is_tabulated_once():
    asked = []
    law = ot.Distribution(Exponential(lambda x: asked.append(x) or -np.expm1(-1.5 * x)))
    otrare.MovingParticles(above(law, "x0", 6.0))
    asked.clear()
    assert_estimates(solve(otrare.MovingParticles(above(joint([law] * 4), "x0", 6.0))), np.exp(-9))
    assert len(asked) < 1000


def test_laws_that_print_alike_do_not_share_a_table():
    medians = [
        Marginal(ot.Distribution(Exponential(lambda x, k=k: -np.expm1(-k * x)))).from_score(np.zeros(1))
        for k in (100, 200)
    ]
    assert np.ravel(medians) == pytest.approx(np.log(2) / np.array([100, 200]), rel=1e-4)


@pytest.mark.parametrize("name", COPULAS)
@pytest.mark.parametrize("sign", [1, -1])
def test_joint_tails_of_a_copula(name, sign):
    copula, level = COPULAS[name](), tail(2.5)
    truth = copula.computeCDF([level] * 2) if sign < 0 else copula.computeCDF([1 - level] * 2) - 1 + 2 * level
    # Importance sampling, with the first input in its tail.
    random, size = np.random.default_rng(0), 2000
    u = np.column_stack([sign * stats.norm.isf(level * random.random(size)), random.standard_normal(size)])
    x = StandardSpace(ot.Distribution(joint([ot.Normal()] * 2, copula))).to_physical(u)
    assert (
        stats.binomtest(int((sign * x > 2.5).all(axis=1).sum()), size, np.clip(truth / level, 0, 1 - 1e-3)).pvalue
        > 1e-4
    )


def test_a_student_copula_has_its_own_correlation():
    if not hasattr(ot, "StudentCopula"):
        pytest.skip("came with OpenTURNS 1.23")
    law = joint([ot.Student(4.0)] * 2, ot.StudentCopula(4.0, R))
    assert_estimates(solve(otrare.MovingParticles(above(law, "x0 + x1", 30))), stats.t.sf(30 / np.sqrt(3.2), 4))


def test_blocks_of_dependent_inputs():
    blocks = (getattr(ot, "BlockIndependentCopula", None) or ot.ComposedCopula)([ot.MinCopula(2), ot.NormalCopula(R)])
    result = solve(otrare.MovingParticles(above(joint([ot.Normal()] * 4, blocks), "x0 + x1 + x2 + x3", 11)))
    assert_estimates(result, tail(11 / np.sqrt(4 + 3.2)))


def test_a_mixture_of_vectors_in_tiny_units():
    def law(s):
        return ot.Distribution(ot.Mixture([ot.Normal([0, 0], [s, s]), ot.Normal([3 * s] * 2, [s, s], R)]))

    u = np.array([[0.3, -1.0], [4.0, 2.0], [-2.0, 5.0]])
    assert StandardSpace(law(1e-13)).to_physical(u) * 1e13 == pytest.approx(StandardSpace(law(1)).to_physical(u), 1e-4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ot.Distribution(Exponential(lambda x: x / 20 % 1 if x < 40 else 1.0)), "input x0.*rises from 0 to 1"),
        (lambda: ot.Distribution(Exponential(lambda x: 0.99 * (1 - np.exp(-x)))), "input x0.*of its mass is left"),
        (lambda: ot.Mixture([ot.MinCopula(3), ot.IndependentCopula(3)]), "no density.*independent ones"),
        (lambda: ot.Wishart(ot.CovarianceMatrix(2), 4.0), "no conditional laws.*independent ones"),
    ],
)
def test_a_law_that_cannot_be_reproduced_is_refused(make, words):
    law = make()
    with pytest.raises(ValueError, match=f"(?is){words}"):
        otrare.MovingParticles(above(law, "x0", 1.0))


def test_a_wrong_dependence_is_caught_and_costs_no_random_number(monkeypatch):
    law, first = joint([ot.Normal()] * 2, ot.MinCopula(2)), ot.RandomGenerator.Generate()
    ot.RandomGenerator.SetSeed(0)
    otrare.MovingParticles(above(law, "x0", 1.0))
    assert ot.RandomGenerator.Generate() == first
    monkeypatch.setattr("otrare._problem.dependence.EqualScores.forward", lambda self, u: u)
    with pytest.raises(ValueError, match="of its own draws"):
        otrare.MovingParticles(above(law, "x0", 1.0))


@pytest.mark.parametrize(
    "make",
    [otrare.MovingParticles, otrare.ActiveKriging, lambda failure: otrare.MonotoneReliability(failure, [1])],
    ids=["particles", "kriging", "monotone"],
)
def test_what_a_law_cannot_resolve_enters_the_bounds(make):
    """The law rounds a tail of 4e-18 to 0."""
    result = solve(make(above(ot.Distribution(Exponential()), "x0", 40)), MaximumCallsNumber=400)
    assert result.computeUpperBound() > np.exp(-40)
    assert not result.certify(1e-18).isCertified()
    if isinstance(result, otrare.MonotoneReliabilityResult):
        assert np.exp(-40) < ends(result.getBounds())[1] < 1e-12
        assert "no digits left" in result.getWarnings()[-1]


def test_a_certification_adds_it_to_its_parts_or_refuses():
    model = Recorded(lambda x: 27 - x[:, 0], 1)
    failure = event(model.function, ot.Distribution(Exponential()))
    with pytest.raises(ValueError, match=r"risk is 1e-15 .*, but .* no digits"):
        otrare.Certification(failure, 1e-15)
    certificate = solve(otrare.Certification(failure, 1e-11)).getCertificate()
    assert (certificate.getVerdict(), certificate.getParts()[-1]["name"]) == ("certified", "input laws")
    assert sum(part["bound"] for part in certificate.getParts()) == pytest.approx(certificate.getUpperBound(), abs=0)


def test_a_quantile_beyond_the_digits_has_an_open_interval():
    function, law = symbolic("x0", 1), ot.Distribution(Exponential())
    particles = solve(otrare.MovingParticlesQuantile(function, law, 1e-15, True), MaximumCallsNumber=3000)
    monotone = solve(otrare.MonotoneQuantile(function, law, [1], 1 - 1e-15), MaximumCallsNumber=60)
    assert ends(particles.getConfidenceInterval())[1] == ends(monotone.getBounds())[1] == np.inf
    assert all("no digits left" in result.getWarnings()[-1] for result in (particles, monotone))


def test_certain_bounds_hold_on_a_truncated_tail():
    law, truth = Truncated(ot.Gumbel(1.0, 0.0), 7.0, Truncated.LOWER), np.exp(-32.3) / -np.expm1(-np.exp(-7.0))
    lower, upper = ends(solve(otrare.MonotoneReliability(above(law, "x0", 32.3), [1])).getBounds())
    assert 0.99 * truth < lower <= truth <= upper < 1.01 * truth
