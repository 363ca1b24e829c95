"""What every algorithm promises, tried on each of them."""

import copy
import gc
import json
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, as_relayed, event, of, solve

import otrare
from otrare._problem.compat import VERSION
from otrare._study.algorithm import Algorithm


def dynamic(function):
    """The model is the rate of a component, so that it is called all along the trajectories."""
    model, tree = otrare.PDMPModel(["x", "y"], [0.0, 0.0], 2.0), otrare.FaultTree()
    rate = ot.ComposedFunction(ot.LinearFunction([0.0], [0.0], ot.Matrix([[1e-2]])), function)
    rate.setInputDescription(["x", "y"])
    model.addComponent("A", rate, 1.0)
    tree.addOr("down", ["A"])
    model.setFaultTree(tree)
    model.setFlow(of("down", "down", "1"))
    return otrare.PDMPEvent(model, "x", ot.Greater(), 0.5)


LAW = ot.Normal(2)
DOUBT = {0: otrare.ParameterBox(ot.Normal(), [-0.5, 1.0], [0.0, 1.0])}
# How to make each from a function, and a budget with which it gets somewhere.
STATIC = {
    "Certification": (lambda f: otrare.Certification(event(f, LAW), 1e-2), 120),
    "FragilityAnalysis": (lambda f: otrare.FragilityAnalysis(event(f, LAW), 1, 1.0, 3.0), 150),
    "UncertainLawAnalysis": (lambda f: otrare.UncertainLawAnalysis(event(f, LAW), DOUBT), 150),
    "DesignOptimization": (lambda f: otrare.DesignOptimization(event(f, LAW), of("a", "-a"), {0: (-2, 2)}, 1e-2), 120),
    "MovingParticles": (lambda f: otrare.MovingParticles(f, LAW), 2000),
    "MovingParticlesQuantile": (lambda f: otrare.MovingParticlesQuantile(f, LAW, 1e-3), 2000),
    "WilksBound": (lambda f: otrare.WilksBound(f, LAW, 0.99, 0.95), 400),
    "ActiveKriging": (lambda f: otrare.ActiveKriging(f, LAW), 30),
    "MetaImportanceSampling": (lambda f: otrare.MetaImportanceSampling(f, LAW), 90),
    "BayesianImportanceSampling": (lambda f: otrare.BayesianImportanceSampling(f, LAW), 90),
    "GaussianProcessBound": (lambda f: otrare.GaussianProcessBound(event(f, LAW)), 20),
    "MonotoneReliability": (lambda f: otrare.MonotoneReliability(f, LAW, [-1, -1]), 80),
    "MonotoneQuantile": (lambda f: otrare.MonotoneQuantile(f, LAW, [-1, -1], 1e-2), 80),
}
DYNAMIC = {
    "PDMPMonteCarlo": (lambda f: otrare.PDMPMonteCarlo(dynamic(f)), 1500),
    "PDMPImportanceSampling": (lambda f: otrare.PDMPImportanceSampling(dynamic(f)), 600),
    "PDMPDesignSelection": (lambda f: otrare.PDMPDesignSelection(dynamic(f), [{}, {"A_repairRate": 2.0}]), 900),
}
ALGORITHMS = {**STATIC, **DYNAMIC}
LONG = ("UncertainLawAnalysis", "DesignOptimization")
PROBABILITY = 2.3388675e-3  # of the margin below


def margin(x):
    return 4 - x[:, 0] - x[:, 1]


def build(name, function=None):
    make, budget = ALGORITHMS[name]
    algorithm = make(of("a b", "4 - a - b") if function is None else function)
    algorithm.setMaximumCallsNumber(budget)
    return algorithm


def check_readable(result, status):
    """Whatever ended the run, the result can be shown, and claims nothing false."""
    assert result.getStatus() == status == json.loads(json.dumps(result.asDict(), allow_nan=False))["status"]
    assert status in str(result)
    assert status in result._repr_html_()
    assert all(isinstance(graph, ot.Graph | ot.GridLayout) for graph in result._graphs())
    if isinstance(result, otrare.ProbabilityResult):
        assert not result.certify(PROBABILITY / 2).isCertified()


def each_of(names):
    return pytest.mark.parametrize(
        "name", [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in names]
    )


everyone = each_of(ALGORITHMS)


def test_no_algorithm_is_left_out():
    public = {name for name in otrare.__all__ if isinstance(getattr(otrare, name), type)}
    assert {name for name in public if issubclass(getattr(otrare, name), Algorithm)} == set(ALGORITHMS)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_it_has_names_as_an_object_of_openturns_does(name):
    algorithm = build(name)
    assert (algorithm.getClassName(), algorithm.getName()) == (name, ot.Point().getName())
    algorithm.setName("dike")
    assert pickle.loads(pickle.dumps(algorithm)).getName() == copy.copy(algorithm).getName() == "dike"
    with pytest.raises(TypeError, match="name must be a string, got 3"):
        algorithm.setName(3)


@everyone
def test_the_seed_fixes_the_result_whatever_the_workers(name):
    def figures(seed, **settings):
        ot.RandomGenerator.SetSeed(seed)
        return {**solve(build(name), BlockSize=200 if name in DYNAMIC else 5, **settings).asDict(), "settings": None}

    first = figures(1)
    with ThreadPoolExecutor(3) as pool:
        assert first == figures(1, Executor=pool)
    assert first == figures(2, Seed=first["seed"], StopCallback=lambda: False)
    assert {**first, "seed": 0} != {**figures(2), "seed": 0}


@each_of(STATIC)
def test_a_function_that_has_already_run_gives_the_same_result(name):
    used = of("a b", "4 - a - b")
    used([0.0, 0.0])
    used(LAW.getSample(1000))
    assert solve(build(name, used), Seed=1).asDict() == solve(build(name), Seed=1).asDict()


@everyone
@pytest.mark.parametrize("budget", [1, 7, 41])
def test_the_budget_and_the_block_size_hold(name, budget):
    model = Recorded(margin)
    result = solve(build(name, model.function), MaximumCallsNumber=budget, BlockSize=4)
    assert 0 < result.getCallsNumber() <= budget
    if name in STATIC:
        assert model.calls == result.getCallsNumber()
        assert max(map(len, model.batches)) <= 4
    check_readable(result, result.getStatus())


@everyone
def test_progress_rises_and_the_result_can_be_read_from_a_worker_thread(name):
    algorithm, percents, statuses = build(name), [], []
    algorithm.setProgressCallback(lambda p: (percents.append(p), statuses.append(algorithm.getResult().getStatus())))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(algorithm.run).result()
    assert percents == sorted(percents)
    assert 0 <= percents[0] < percents[-2] < percents[-1] == 100
    assert set(statuses[:-1]) == {"running"}


@everyone
def test_a_stop_is_prompt_and_clean(name):
    model, at_stop = Recorded(margin), []

    def stop():
        if model.calls >= 15:
            at_stop.append(model.calls)
        return bool(at_stop)

    check_readable(solve(build(name, model.function), StopCallback=stop), "stopped")
    assert at_stop == [model.calls]
    slow = Recorded(lambda x: time.sleep(0.02) or margin(x))
    check_readable(solve(build(name, slow.function), MaximumTimeDuration=0.01), "time limit")


@everyone
def test_an_exception_arrives_as_itself(name):
    model = Recorded(lambda x: margin(x) if len(model.batches) < 4 else {}["licence"])
    algorithm = build(name, model.function)
    algorithm.setBlockSize(4)
    with pytest.raises(KeyError if VERSION >= (1, 28) else Exception, match=as_relayed("licence")):
        algorithm.run()
    check_readable(algorithm.getResult(), "error")


@everyone
def test_ctrl_c_inside_the_model_leaves_a_result(name):
    def interrupt(x):
        if len(model.batches) == 4:
            threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
            time.sleep(10)
        return margin(x)

    algorithm = build(name, (model := Recorded(interrupt)).function)
    algorithm.setBlockSize(4)
    with pytest.raises(KeyboardInterrupt):
        algorithm.run()
    check_readable(algorithm.getResult(), "interrupted")


@pytest.mark.parametrize("use_openturns", [gc.collect, ot.Point], ids=["freed", "made"])
def test_ctrl_c_leaves_a_result_after_the_model_has_used_openturns(use_openturns):
    """Old releases then leave a handler that crashes the interpreter."""
    cycles = [[ot.Point()]]
    cycles[0].append(cycles[0])

    def interrupt(x):
        cycles.clear()
        use_openturns()
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        time.sleep(10)

    algorithm = build("MovingParticles", Recorded(interrupt).function)
    with pytest.raises(KeyboardInterrupt):
        algorithm.run()
    assert algorithm.getResult().getStatus() == "interrupted"


@everyone
def test_nan_is_an_error_unless_it_is_given_a_meaning(name):
    model = Recorded(lambda x: np.where(margin(x) < 3, np.nan, margin(x)))
    with pytest.raises(ValueError, match="NaN at \\[X0=" if name in STATIC else "component A.* is nan"):
        build(name, model.function).run()
    if name in STATIC:
        model.batches.clear()
        result = solve(build(name, model.function), NanPolicy="failure")
        assert result.getNanNumber() == (margin(np.vstack(model.batches)) < 3).sum() > 0
        assert "NaN" in result.getWarnings()[-1]


@everyone
def test_a_result_is_copied_stored_and_reported_whole(name, tmp_path):
    result = solve(algorithm := build(name))
    for twin in (copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert (type(twin), twin.asDict(), str(twin)) == (type(result), result.asDict(), str(result))
        assert len(twin._graphs()) == len(result._graphs()) > 0
    otrare.writeReport(twin, tmp_path / "report.html")
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")
    if isinstance(result, otrare.ProbabilityResult):
        estimate, lower, upper = (
            algorithm.drawProbabilityConvergence().getDrawable(k).getData()[-1, 1] for k in range(3)
        )
        assert lower <= estimate == twin.getProbabilityEstimate() <= upper
        study, stored = ot.Study(), ot.ProbabilitySimulationResult()
        study.setStorageManager(ot.XMLStorageManager(str(tmp_path / "study.xml")))
        study.add("result", result)
        study.save()
        study = ot.Study()
        study.setStorageManager(ot.XMLStorageManager(str(tmp_path / "study.xml")))
        study.load()
        study.fillObject("result", stored)
        assert stored.getProbabilityEstimate() == pytest.approx(estimate)


@everyone
def test_settings_are_described_and_checked(name):
    algorithm = build(name)
    with pytest.raises(RuntimeError, match="call run"):
        algorithm.getResult()
    assert all(hasattr(algorithm, "get" + member[3:]) for member in dir(algorithm) if member.startswith("set"))
    for entry in json.loads(json.dumps(algorithm.DescribeSettings())):
        setter = getattr(algorithm, entry["setter"])
        setter(entry["default"])
        assert getattr(algorithm, entry["getter"])() == entry["default"]
        for bad in (-1, float("nan"), "many"):
            with pytest.raises((TypeError, ValueError), match=f"{entry['name']} must.*{bad}"):
                setter(bad)
