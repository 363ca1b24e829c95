"""The graphs draw whatever the inputs, and a refusal's advice can be followed."""

import re

import openturns as ot
import pytest
from helpers import above, joint, solve

import otrare

KINDS = ("mean", "variance", "quantile")
ODD = [ot.Bernoulli(0.2), ot.Poisson(0.3), ot.Dirac(0.0), ot.Mixture([ot.Dirac(0.0), ot.Exponential(5.0)])]


def result_for(law):
    return solve(otrare.MovingParticles(above(law, "x0 + x1", 3.6)), MaximumCallsNumber=3000)


@pytest.mark.filterwarnings("ignore:.*effective points")
@pytest.mark.parametrize("law", ODD, ids=lambda law: law.getClassName())
def test_inputs_that_are_not_continuous(law):
    result = result_for(joint([law, ot.Normal()]))
    indices, robustness = otrare.PerturbedLawIndices(result), otrare.RobustnessIndices(result, 0.1)
    graphs = [indices.draw(kind=kind, space=space) for kind in KINDS for space in (None, "standard")]
    graphs += [otrare.ReliabilitySobolIndices(result).draw(), robustness.draw(), result.drawImportanceFactors()]
    assert all(graph.getDrawables().getSize() for graph in graphs)
    assert robustness.drawWorstDensities().getNbColumns() == 2
    delta, index = graphs[0].getDrawable(0).getData()[-1]
    assert index == indices.computeMeanShift(0, delta)


@pytest.mark.filterwarnings("ignore:.*effective points")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", [*ODD[:2], ot.Uniform(), ot.LogNormal()], ids=lambda law: law.getClassName())
def test_an_advised_space_has_a_solution(law, kind):
    indices = otrare.PerturbedLawIndices(result_for(joint([law, ot.Normal()])))
    refusals = 0
    for space in ("physical", "standard"):
        try:
            indices.computeCurve(0, [0.0, 3.0], kind, space)
        except ValueError as error:
            refusals += 1
            for advised in re.findall(r"space='(\w+)'", str(error)):
                indices.computeCurve(0, [0.0, 3.0], kind, advised)
    assert refusals or law.isContinuous() or kind == "quantile"


@pytest.mark.parametrize(
    ("law", "is_handled"),
    [
        (joint([ot.Normal()] * 2, ot.FrankCopula(2.0)), True),
        (joint([ot.Normal()] * 2, ot.MinCopula(2)), False),
        (joint([ot.Poisson(0.3), ot.Normal()], ot.FrankCopula(2.0)), False),
    ],
)
def test_an_advised_class_takes_the_result(law, is_handled):
    result = result_for(law)
    with pytest.raises(ValueError, match="dependent inputs") as refusal:
        otrare.ReliabilitySobolIndices(result)
    assert ("PerturbedLawIndices" in str(refusal.value)) == is_handled
    if is_handled:
        assert otrare.PerturbedLawIndices(result).computeMeanShift(0, 0.2) > 0
    else:
        with pytest.raises(ValueError, match="from independent inputs"):
            otrare.PerturbedLawIndices(result)
