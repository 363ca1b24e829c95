"""Inputs that depend on the level take their law given it."""

import numpy as np
import openturns as ot
import pytest
from helpers import event, inside, joint, needs_recent_openturns, of, solve
from scipy import stats

import otrare
from otrare._problem import LevelSpace

CORRELATION = ot.CorrelationMatrix(3, [1, 0.3, 0.2, 0.3, 1, 0.7, 0.2, 0.7, 1])
MARGINALS = [ot.LogNormal(0.0, 0.3), ot.Gumbel(0.5, 1.0), ot.Normal(2.0, 0.7)]
LAWS = {
    "normal": lambda: ot.Normal([1.0, 1.0, 2.0], [0.3, 0.5, 0.7], CORRELATION),
    "normal copula": lambda: joint(MARGINALS, ot.NormalCopula(CORRELATION)),
    "student": lambda: ot.Student(4.0, [1.0, 1.0, 2.0], [0.3, 0.5, 0.7], CORRELATION),
    "block": lambda: joint(MARGINALS, ot.BlockIndependentCopula([ot.IndependentCopula(1), ot.GumbelCopula(2.0)])),
    "mixture": lambda: ot.Mixture([ot.Normal([1.0] * 3, [0.5] * 3, CORRELATION), ot.Normal([2.5] * 3, [0.5] * 3)]),
}


@needs_recent_openturns
@pytest.mark.parametrize("name", LAWS)
def test_the_others_have_their_law_given_the_level(name):
    law = ot.Distribution(LAWS[name]())
    space = LevelSpace(law, 2, 0.0, 4.0)
    space.check(["a", "b", "level"])
    u = np.random.default_rng(0).standard_normal((300, 3))
    u[:, 2] = LevelSpace.coordinate_of(0.7)
    x = space.to_physical(u)
    own = np.array(law.getSample(60_000))
    near = own[np.abs(own[:, 2] - 2.8) < 0.04]
    assert x[:, 2] == pytest.approx(2.8)
    for weights in ([1, 0, 0], [0, 1, 0], [1, -1, 0]):
        assert stats.ks_2samp(x @ weights, near @ weights).pvalue > 1e-4
    assert space.to_standard(x) == pytest.approx(u, abs=1e-3)


def dike(level_law):
    correlation = ot.CorrelationMatrix(3)
    correlation[1, 2] = 0.8
    law = joint([ot.Normal(7.0, 0.1), ot.Normal(1.5, 0.4), level_law], ot.NormalCopula(correlation))
    return event(of("crest wave water", "crest - wave - water"), law)


@pytest.mark.long
def test_the_frequency_is_that_of_the_joint_law():
    result = solve(otrare.FragilityAnalysis(dike(ot.Normal(2.0, 0.7)), "water", 0.0, 7.0), Seed=0)
    truth = stats.norm.sf(3.5 / np.sqrt(0.1**2 + 0.4**2 + 0.7**2 + 2 * 0.8 * 0.4 * 0.7))
    assert inside(truth, result.computeFailureFrequencyInterval(ot.Normal(2.0, 0.7), 0.999))
    assert result.computeFailureFrequency(ot.Normal(2.0, 0.7)) == pytest.approx(truth, rel=0.15)
    assert "on which wave depends" in str(result)


@pytest.mark.parametrize(("law", "cause"), [(ot.Uniform(1.0, 4.0), "from 1 to 4"), (ot.Poisson(2.0), "a density")])
def test_a_level_at_which_the_others_have_no_law_is_refused(law, cause):
    with pytest.raises(ValueError, match=f"wave depend.* on the level water.*{cause}"):
        otrare.FragilityAnalysis(dike(law), "water", 0.0, 7.0)
