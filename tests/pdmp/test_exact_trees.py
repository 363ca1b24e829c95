"""The exact probabilities of static trees, against enumeration, closed forms and Markov chains."""

import copy
import itertools
import math
import os
import pickle
import signal
import threading

import numpy as np
import openturns as ot
import pytest
from helpers import of
from pdmp.psa_files import GROUPS, HOURS, TIME, YEARS, X, defined, events, in_units, numbers, written
from scipy import linalg, stats

import otrare
from otrare import _core
from otrare._ctrl_c import keep_ctrl_c
from otrare._trees import diagram


def random_gates(random, names):
    gates = {}
    for rank in range(random.integers(2, 9)):
        children = random.choice([*names, *gates, *gates], random.integers(2, 6)).tolist()
        children = list(dict.fromkeys([*list(gates)[-1:], *children]))
        gates[f"g{rank}"] = int(random.integers(1, len(children) + 1)), children
    return gates


def enumerated(gates, chances):
    states = np.array(list(itertools.product([0, 1], repeat=len(chances))))
    truth = dict(zip(chances, states.T))
    for name, (count, children) in gates.items():
        truth[name] = sum(truth[child].astype(int) for child in children) >= count
    values = np.array(list(chances.values()))
    return np.where(states, values, 1 - values).prod(axis=1) @ truth[name]


@pytest.mark.parametrize("seed", range(40))
def test_probability_and_importance_are_those_of_the_truth_table(seed):
    random = np.random.default_rng(seed)
    gates = random_gates(random, list("abcdefghi"))
    tree = otrare.FaultTree()
    for name, (count, children) in gates.items():
        tree.addAtLeast(name, count, children)
    chances = {name: 10 ** random.uniform(-4, 0) for name in tree.getBasicEventNames()}
    tree.setProbabilities(chances)
    top = enumerated(gates, chances)
    assert tree.computeProbability() == pytest.approx(top, rel=1e-12, abs=0)
    importance = tree.computeImportance()
    assert importance.keys() == chances.keys()
    for name, chance in chances.items():
        certain = enumerated(gates, {**chances, name: 1.0})
        impossible = enumerated(gates, {**chances, name: 0.0})
        assert importance[name] == {
            "probability": chance,
            "birnbaum": pytest.approx(certain - impossible, rel=1e-9, abs=1e-13 * top),
            "criticality": pytest.approx(1 - impossible / top, abs=1e-13),
            "diagnosis": pytest.approx(chance * certain / top, rel=1e-12),
            "riskAchievementWorth": pytest.approx(certain / top, rel=1e-12),
            "riskReductionWorth": pytest.approx(top / impossible if impossible else math.inf, rel=1e-12),
        }
    criticalities = [measures["criticality"] for measures in importance.values()]
    assert criticalities == sorted(criticalities, reverse=True)


def vote(count, size, chance):
    tree = otrare.FaultTree()
    tree.addAtLeast("top", count, [f"e{rank}" for rank in range(size)])
    tree.setProbabilities(dict.fromkeys(tree.getBasicEventNames(), chance))
    return tree


@pytest.mark.parametrize(("count", "size", "chance"), [(50, 100, 1e-3), (3, 5000, 1e-6), (1, 5000, 1e-20)])
def test_votes_with_countless_cut_sets(count, size, chance):
    tree = vote(count, size, chance)
    assert tree.computeProbability() == pytest.approx(stats.binom.sf(count - 1, size, chance), rel=1e-10, abs=0)
    decides = stats.binom.pmf(count - 1, size - 1, chance)
    assert tree.computeImportance()["e7"]["birnbaum"] == pytest.approx(decides, rel=1e-10, abs=0)


@pytest.mark.parametrize("names", [["likely", "remote"], ["remote", "likely"]])
def test_what_remains_without_a_dominant_event_keeps_its_digits(names):
    tree = otrare.FaultTree()
    tree.addOr("top", names)
    tree.setProbabilities({"likely": 0.1, "remote": 1e-30})
    assert tree.computeImportance()["likely"]["riskReductionWorth"] == pytest.approx(1e29)


def single(folder, expression):
    return otrare.FaultTree.ImportFromOpenPSA(written(folder, '<basic-event name="A"/>', defined(A=expression)))


TIMES = np.linspace(0, 3000, 1201)  # more than are computed at once


@pytest.mark.parametrize(
    ("expression", "truth"),
    [
        (numbers(0.25), np.full_like(TIMES, 0.25)),
        (f"<exponential>{numbers(1e-15)}{TIME}</exponential>", 1e-15 * TIMES),
        (f"<exponential>{numbers(1e-3, 24)}</exponential>", np.full_like(TIMES, 1 - math.exp(-0.024))),
        (f'<mul><parameter name="rate"/>{TIME}</mul>', 1e-6 * TIMES),
        (f"<GLM>{numbers(0.5, 1e-3, 9e-3)}{TIME}</GLM>", 0.1 + 0.4 * np.exp(-0.01 * TIMES)),
        (f"<GLM>{numbers(0.5, 0, 0)}{TIME}</GLM>", np.full_like(TIMES, 0.5)),
        (f"<Weibull>{numbers(1e4, 3, 200)}{TIME}</Weibull>", stats.weibull_min.cdf(TIMES, 3, 200, 1e4)),
    ],
)
def test_each_law_against_time(tmp_path, expression, truth):
    tree = single(tmp_path, expression)
    assert list(tree.computeProbability(TIMES)) == pytest.approx(truth, rel=1e-10, abs=0)
    assert tree.computeProbability(3000) == pytest.approx(truth[-1], rel=1e-10, abs=0)


@pytest.mark.parametrize(("rate", "repair"), [(1e-3, None), (1e-6, 0.1), (5e-3, 2e-3), (1e-3, 1e-3), (1e-3, 0), (0, 0)])
def test_a_tested_component_follows_its_markov_chain(tmp_path, rate, repair):
    rates = numbers(rate) if repair is None else numbers(rate, repair)
    tree = single(tmp_path, f"<periodic-test>{rates}{numbers(300, 700)}{TIME}</periodic-test>")
    mending = repair or 0
    step = linalg.expm(50 * np.array([[-rate, rate, 0], [0, 0, 0], [mending, 0, -mending]]))
    state = np.array([1.0, 0, 0])  # working, hidden, and in repair
    for time in range(0, 2500, 50):
        assert tree.computeProbability(time) == pytest.approx(state[1:].sum(), rel=1e-9, abs=1e-15)
        if time in range(700, 2500, 300):
            state[0 if repair is None else 2] += state[1]
            state[1] = 0
        state = state @ step


def test_common_causes_share_the_probability_of_their_group(tmp_path):
    tree = otrare.FaultTree.ImportFromOpenPSA(written(tmp_path, events("and", "ABC"), GROUPS[0]))
    assert tree.computeProbability() == pytest.approx(1e-4 + (1 - 1e-4) * 1.9e-3**3, rel=1e-12, abs=0)
    assert next(iter(tree.computeImportance())) == "[A B C]"


@pytest.mark.parametrize(("mission", "time", "unit"), [(HOURS, 4380, "hours"), (YEARS, 0.5, "years")])
def test_time_is_in_the_unit_of_the_mission(tmp_path, mission, time, unit):
    path = in_units(tmp_path, f"<exponential>{X}{mission}</exponential>", x=("years-1", 0.2))
    tree = otrare.FaultTree.ImportFromOpenPSA(path)
    assert tree.computeProbability(time) == pytest.approx(1 - math.exp(-0.1))
    assert tree.drawUnavailability(time).getXTitle() == f"time, in {unit}"


def test_the_graph_has_every_peak_however_many(tmp_path):
    tree = single(tmp_path, f"<periodic-test>{numbers(1e-3, 7, 7)}{TIME}</periodic-test>")
    times, heights = np.array(tree.drawUnavailability(10_000).getDrawable(0).getData()).T
    assert (times[0], times[-1]) == (0, 10_000)
    assert np.isclose(heights, 1 - math.exp(-7e-3), rtol=1e-5).sum() >= 10_000 // 7
    with pytest.raises(ValueError, match="horizon must hold at most 10,000 dates of tests, got 1e\\+30"):
        tree.drawUnavailability(1e30)


def test_set_probabilities_replace_those_of_the_files_and_all_are_stored(tmp_path):
    data = defined(A=f"<exponential>{numbers(0.1)}{TIME}</exponential>", B="<histogram/>", C=numbers(0.3))
    path = written(tmp_path, events("and", "ABC"), data)
    tree = otrare.FaultTree.ImportFromOpenPSA(path)
    with pytest.raises(ValueError, match="<histogram> is not supported"):
        tree.computeProbability(1)
    tree.setProbabilities({"B": of("t", "t / 10")})
    tree.setProbabilities({"C": 0.5})
    path.unlink()
    for twin in (tree, copy.deepcopy(tree), pickle.loads(pickle.dumps(tree))):
        assert twin.computeProbability(2) == pytest.approx((1 - math.exp(-0.2)) * 0.2 * 0.5)


def test_the_tree_of_a_dynamic_system_is_not_taken_for_static(tmp_path):
    imported = otrare.PDMPModel.ImportFromOpenPSA(1.0, written(tmp_path, events("and", "AB"), GROUPS[0]))
    for model in (imported, otrare.usecases.LinearPool().model):
        with pytest.raises(ValueError, match="have no probability.*PDMPImportanceSampling"):
            model.getFaultTree().computeProbability(1.0)


@pytest.mark.parametrize(
    ("expression", "time", "words"),
    [
        (f"<exponential>{numbers(0.1)}{TIME}</exponential>", None, "time must be given"),
        (f"<mul>{numbers(0.1)}{TIME}</mul>", [1, 20, 30], "between 0 and 1, got 2.0$"),
        (f"<GLM>{numbers(1.5, 1, 1)}{TIME}</GLM>", 9, "<GLM> has no finite value for 1.5, 1.0, 1.0, 9.0"),
        (f"<Weibull>{numbers(0, 1, 0)}{TIME}</Weibull>", 9, "<Weibull> has no finite value"),
        (f"<periodic-test>{numbers(1, 0, 20)}{TIME}</periodic-test>", 9, "<periodic-test> has no finite value"),
        (f"<exponential>{numbers(-1)}{TIME}</exponential>", 0, "no negative argument, got -1.0"),
        (f"<exp>{numbers(-1)}{TIME}</exp>", 9, "<exp> has no finite value"),
    ],
)
def test_bad_data_is_refused_with_its_line(tmp_path, expression, time, words):
    with pytest.raises(ValueError, match=f"line 1: .*{words}"):
        single(tmp_path, expression).computeProbability(time)


def test_an_endless_chain_of_parameters_is_refused(tmp_path):
    chain = {f"p{rank}": ("float", f'<parameter name="p{rank + 1}"/>') for rank in range(3000)}
    tree = otrare.FaultTree.ImportFromOpenPSA(in_units(tmp_path, '<parameter name="p0"/>', **chain))
    with pytest.raises(ValueError, match="line 1: .*too many others"):
        tree.computeProbability()


@pytest.mark.parametrize(
    ("method", "argument", "words"),
    [
        ("setProbabilities", [0.1], r"probabilities must be a dict.*\[0.1\]"),
        ("setProbabilities", {"top": 0.1}, r"must name basic events.*\['top'\]"),
        ("setProbabilities", {"e0": 1.5}, "e0 must be between 0 and 1, got 1.5"),
        ("setProbabilities", {"e0": math.nan}, "e0 must be a number, got nan"),
        ("setProbabilities", {"e0": ot.Exponential()}, "e0 must be a number or an ot.Function"),
        ("setProbabilities", {"e0": of("t e1", "t")}, "e0 must have the time as its one input"),
        ("computeProbability", None, "time must be given, since the probability of e0"),
        ("computeProbability", "soon", "time must be a number, got 'soon'"),
        ("computeProbability", [1, -2], "time must not be negative, got -2"),
        ("computeProbability", [1, 20], "e0 must be between 0 and 1, got 2.0 at time 20"),
        ("computeImportance", 0, "probability of the top gate, which is 0"),
        ("drawUnavailability", 0, "horizon must be positive, got 0"),
    ],
)
def test_a_bad_argument_is_named(method, argument, words):
    with pytest.raises((TypeError, ValueError), match=words):
        getattr(vote(2, 3, of("t", "t / 10")), method)(argument)


def test_the_limit_on_basic_events_is_where_it_is_stated(tmp_path):
    def wide(size):
        names = [f"e{rank}" for rank in range(size)]
        return written(tmp_path, events("or", names), defined(**dict.fromkeys(names, numbers(1e-6))))

    assert "5000 components" in repr(otrare.PDMPModel.ImportFromOpenPSA(1.0, wide(5000)))
    path = wide(5001)
    with pytest.raises(ValueError, match="between 0 and 5000, got 5001"):
        otrare.PDMPModel.ImportFromOpenPSA(1.0, path)
    with pytest.raises(ValueError, match="5,001 basic events under 'top'; the limit is 5,000"):
        otrare.FaultTree.ImportFromOpenPSA(path).computeProbability()


def test_a_diagram_that_grows_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(diagram, "_MOST_STEPS", 1000)
    with pytest.raises(ValueError, match="too large: it takes over 1000 steps"):
        vote(50, 100, 0.5).computeProbability()


def test_ctrl_c_is_heard_inside_the_kernel():
    kernel = _core.DecisionDiagram(diagram._MOST_STEPS)
    variables = [kernel.variable(rank) for rank in range(5000)]
    with pytest.raises(KeyboardInterrupt), keep_ctrl_c():
        threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
        kernel.at_least(2500, variables)
    # Had it run on, it would be at its limit and refuse any more work.
    assert kernel.count_sets(kernel.minimal_sets(kernel.at_least(2, variables[:3]))) == 3
