import numpy as np
import openturns as ot
import pytest
from helpers import above, assert_estimates, needs_recent_openturns, of, solve
from scipy import stats

import otrare
from otrare._problem import Problem


def frame(names=("stress", "drift", "gap")):
    model = of("a b c", "a", "b", "c")
    model.setOutputDescription(list(names))
    return model


@pytest.mark.parametrize(
    ("limits", "text"),
    [
        ({"upper": 1}, "stress > 1 or drift > 1 or gap > 1"),
        ({"upper": np.array([-1.0, np.inf, 3.0])}, "stress > -1 or gap > 3"),
        ({"lower": ot.Point([5.0, 6.0, 7.0])}, "stress < 5 or drift < 6 or gap < 7"),
        ({"upper": [1, None, 2], "lower": {"gap": -2}}, "gap < -2 or stress > 1 or gap > 2"),
        ({"upper": {"drift": -4.0}}, "drift > -4"),
    ],
)
def test_the_study_and_openturns_read_the_same_limits(limits, text):
    event = otrare.buildAnyExceedanceEvent(frame(), ot.Normal(3), **limits)
    problem = Problem(event)
    assert problem.describe() == text
    outputs = np.random.default_rng(0).integers(-6, 10, (500, 3)).astype(float)
    assert problem.fails(problem.margins(outputs)).tolist() == [event.getDomain().contains(y) for y in outputs]


@needs_recent_openturns
def test_it_joins_other_events_on_the_same_vector():
    x = ot.RandomVector(ot.Normal(3))
    either = otrare.buildAnyExceedanceEvent(frame(), x, upper={"stress": 2.0}, lower={"stress": -2.0})
    result = solve(otrare.MovingParticles(ot.IntersectionEvent([either, above(x, "x1", 2.0)])), Seed=1)
    assert_estimates(result, 2 * stats.norm.sf(2) ** 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "upper or lower must hold a finite limit, got None and None"),
        ({"upper": [1, 2]}, r"upper must have a limit for each of the 3 outputs, got \[1, 2\]"),
        ({"upper": {"stres": 1}}, r"upper has the key 'stres'.*nearest are \['stress'"),
        ({"upper": {"a": 1}, "function": frame("aab")}, "'a', which names 2 outputs"),
        ({"lower": [1, np.nan, 2]}, r"lower\[1\] must be a number, got nan"),
        ({"upper": "1.0"}, "upper must be a number, got '1.0'"),
        ({"upper": 1, "lower": {"gap": 2}}, "lower must be less than upper, got 2 and 1 for gap"),
        ({"upper": -np.inf}, "lower must be less than upper"),
        ({"upper": 1, "distribution": ot.Normal(2)}, "3 inputs, but distribution has dimension 2"),
        ({"upper": 1, "function": "a + b"}, "function must be an ot.Function"),
    ],
)
def test_bad_limits_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        otrare.buildAnyExceedanceEvent(**{"function": frame(), "distribution": ot.Normal(3), **arguments})
