"""Fault trees whose probability is spread over a great many cut sets."""

import math

import numpy as np
import openturns as ot
import pytest
from helpers import assert_estimates, of, solve
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import otrare
from otrare._pdmp.cut_set_sum import CutSetSum
from otrare._trees import Gate

CHANCE = 0.003  # that one component fails within the horizon


def model_of(tree):
    model = otrare.PDMPModel(["downtime"], [0.0], 1.0)
    for name in tree.getBasicEventNames():
        model.addComponent(name, -math.log1p(-CHANCE))
    model.setFaultTree(tree)
    model.setFlow(of("top", "top"))
    return model


def sampled(model):
    event = otrare.PDMPEvent(model, "downtime", ot.Greater(), 0.0)
    return solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=800)


def trains(count, length):
    tree = otrare.FaultTree()
    for train in range(count):
        tree.addOr(f"train{train}", [f"part{train}_{rank}" for rank in range(length)])
    tree.addAnd("top", [f"train{train}" for train in range(count)])
    return tree


@pytest.mark.parametrize(("count", "length"), [(3, 15), (6, 10)])
def test_redundant_trains(count, length):
    truth = (1 - (1 - CHANCE) ** length) ** count
    assert_estimates(sampled(model_of(trains(count, length))), truth, 0.08)


def test_a_vote_among_many():
    tree = otrare.FaultTree()
    tree.addAtLeast("top", 4, [f"part{rank}" for rank in range(30)])
    assert_estimates(sampled(model_of(tree)), stats.binom.sf(3, 30, CHANCE), 0.08)


def test_a_shock_to_two_of_three_trains():
    model = model_of(trains(3, 12))
    model.addCommonCause("fire", ["part0_11", "part1_11"], 2e-3)
    train = 1 - (1 - CHANCE) ** 12
    fire = -math.expm1(-2e-3)
    assert_estimates(sampled(model), train * (fire + (1 - fire) * train**2), 0.08)


@given(st.data())
def test_the_factored_sum_is_that_over_the_listed_cut_sets(data):
    events = [f"e{rank}" for rank in range(12)]
    tree = otrare.FaultTree()
    tree._gates = {"always": Gate(0, ()), "never": Gate(1, ())}
    for rank in range(data.draw(st.integers(1, 6))):
        names = st.sampled_from([*reversed(tree._gates), *events])
        children = data.draw(st.lists(names, min_size=1, max_size=5, unique=True))
        tree.addAtLeast(f"g{rank}", data.draw(st.integers(1, len(children))), children)
        tree.setTop(f"g{rank}")
    chances = dict(zip(events, np.random.default_rng(0).random(len(events))))
    factored = CutSetSum(tree, events)
    terms = [0.0, 1.0, *chances.values()]
    for addend, first, second in factored.steps:
        terms.append(terms[addend] + terms[first] * terms[second])
    listed = sum(math.prod(chances[name] for name in names) for names in tree.getMinimalCutSets())
    assert terms[factored.total] == pytest.approx(listed)
