import numpy as np
import openturns as ot
import pytest
from helpers import joint, needs_recent_openturns
from scipy import stats

from otrare._problem import Marginal, StandardSpace

CORRELATION = ot.CorrelationMatrix(2, [1, 0.6, 0.6, 1])
MARGINALS = [
    ot.Normal(1, 2),
    ot.LogNormal(1, 0.3, 2),
    ot.ParametrizedDistribution(ot.LogNormalMuSigma(3, 1)),
    ot.Uniform(-1, 4),
    ot.Gumbel(2, 5),
    ot.Exponential(3, 1),
    ot.WeibullMin(2, 3, 1),
    ot.Gamma(2, 3),
    ot.Triangular(0, 1, 3),
]
CONTINUOUS = [
    ot.Normal([1, 2], [3, 4], CORRELATION),
    ot.Student(3, [1, 2], [3, 4], CORRELATION),
    joint([ot.Gumbel(), ot.Uniform()], ot.Student(3, [0, 0], [1, 1], CORRELATION).getCopula()),
    joint([ot.Gumbel(), ot.Uniform()], ot.NormalCopula(CORRELATION)),
    joint([ot.Gumbel(), ot.Uniform()], ot.ClaytonCopula(2)),
    ot.Mixture([ot.Normal(2), ot.Normal([3, 3], [1, 1])]),
]
DISCRETE = [
    joint([ot.Poisson(3), ot.Normal()], ot.NormalCopula(CORRELATION)),
    joint([ot.Binomial(5, 0.3), ot.Dirac(2.0)]),
    pytest.param(ot.Multinomial(5, [0.2, 0.3]), marks=needs_recent_openturns),
    ot.UserDefined([[0, 1], [2, 3], [2, 5]]),
]


@pytest.mark.parametrize("law", MARGINALS, ids=str)
def test_marginals_follow_their_quantiles_in_both_tails(law):
    z, marginal = np.linspace(-5, 5, 11), Marginal(ot.Distribution(law))
    x = marginal.from_score(z)
    assert x == pytest.approx([law.computeQuantile(p)[0] for p in stats.norm.cdf(z)], rel=1e-4)
    assert marginal.to_score(x) == pytest.approx(z, abs=1e-4)


@pytest.mark.parametrize("law", CONTINUOUS + DISCRETE)
def test_points_have_the_joint_law(law):
    size = 4000
    x = StandardSpace(ot.Distribution(law)).to_physical(np.random.default_rng(0).standard_normal((size, 2)))
    reference = np.array(law.getSample(10 * size))
    for corner in np.quantile(reference, [0.1, 0.5, 0.9], axis=0, method="nearest") + 1e-9:
        p = (reference <= corner).all(axis=1).mean()
        assert (x <= corner).all(axis=1).mean() == pytest.approx(p, abs=4.2 * np.sqrt(p * (1 - p) / size))


@pytest.mark.parametrize("law", CONTINUOUS)
def test_round_trip(law):
    space, u = StandardSpace(ot.Distribution(law)), np.random.default_rng(0).standard_normal((20, 2))
    assert space.to_standard(space.to_physical(u)) == pytest.approx(u, abs=1e-5)
