import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import as_relayed, assert_estimates, normal_event, solve
from scipy import stats

import otrare


def test_a_process_pool_gives_the_result_of_this_process():
    event = otrare.usecases.Truss(0.14).event
    tank = otrare.usecases.HoldUpTank().event
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for algorithm in (otrare.MovingParticles(event), otrare.PDMPMonteCarlo(tank)):
            results = []
            for executor in (None, pool):
                ot.RandomGenerator.SetSeed(1)
                results.append(solve(algorithm, Executor=executor, BlockSize=50, MaximumCallsNumber=1500).asDict())
            assert results[0] == results[1]


def test_a_formula_with_variables_survives_the_trip_to_a_worker():
    function = ot.SymbolicFunction(["a", "b"], ["g"], "var s := a + b; g := 4 - s")
    algorithm = otrare.MovingParticles(function, ot.Normal(2))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_estimates(solve(algorithm, Executor=pool), stats.norm.sf(4 / 2**0.5))


@pytest.mark.parametrize("method", [otrare.MovingParticles, otrare.MetaImportanceSampling])
def test_batches_keep_the_workers_busy(method):
    algorithm = method(normal_event("3 - x0"))
    with ThreadPoolExecutor(16) as pool:
        result = solve(algorithm, Executor=pool)
    assert result.getCallsNumber() >= 14 * result._record.batches


def test_runs_under_way_reach_the_journal_when_another_raises(tmp_path):
    all_started, ranks, finished = threading.Barrier(4), itertools.count(), []

    def model(x):
        if next(ranks) < 4 and all_started.wait(10) == 0:
            raise KeyError("licence")
        time.sleep(0.05)
        finished.append(list(x))
        return [x[0]]

    algorithm = otrare.MovingParticles(ot.PythonFunction(1, 1, model), ot.Normal())
    algorithm.setJournal(tmp_path / "journal")
    with ThreadPoolExecutor(4) as pool, pytest.raises(Exception, match=as_relayed("licence")):
        solve(algorithm, Executor=pool)
    assert sorted(np.array(otrare.Journal(tmp_path / "journal").getInputSample()).tolist()) == sorted(finished) != []


@pytest.mark.slow
def test_a_dask_worker_may_be_killed():
    distributed = pytest.importorskip("distributed")
    algorithm, killed = otrare.MovingParticles(otrare.usecases.Truss(0.14).event), []
    expected = solve(algorithm, BlockSize=100, MaximumCallsNumber=2500).asDict()
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def kill(percent):
            if percent > 40 and not killed:
                killed.append(os.kill(victim, signal.SIGKILL))

        ot.RandomGenerator.SetSeed(0)
        assert solve(algorithm, Executor=client, ProgressCallback=kill).asDict() == expected
        assert killed
        case = otrare.usecases.ParallelSystem()
        assert_estimates(solve(otrare.PDMPImportanceSampling(case.event), Executor=client), case.probability)


def test_a_hung_run_does_not_hold_up_the_time_limit(tmp_path):
    ranks, release = itertools.count(), threading.Event()
    model = ot.PythonFunction(1, 1, lambda x: [release.wait(600) if next(ranks) == 3 else x[0]])
    with ThreadPoolExecutor(2) as pool:
        settings = {"Executor": pool, "Journal": tmp_path / "journal", "MaximumTimeDuration": 0.5}
        result = solve(otrare.MovingParticles(model, ot.Normal()), **settings)
        release.set()
    assert result.getStatus() == "time limit"
    assert len(otrare.Journal(tmp_path / "journal").getInputSample()) == next(ranks)  # it ended after all


ON_DASK = """
import math, os, threading, time
import numpy as np, openturns as ot, otrare
from distributed import Client, LocalCluster
from otrare._evaluation import shipping

LIMIT, MESH = 4.0, np.random.default_rng(0).random(200_000)

def margin(x):
    time.sleep(0.5 if os.path.exists("slow") else 0)
    with open("ended", "a") as log:
        log.write(".")
    return [LIMIT - math.fsum(x) + 0 * MESH[0]]

def study(journal, **settings):
    algo = otrare.WilksBound(ot.PythonFunction(2, 1, margin), ot.Normal(2), 0.98, 0.95)
    algo.setJournal(journal, "sum")
    algo.setExecutor(client)
    for name, value in settings.items():
        getattr(algo, "set" + name)(value)
    algo.run()
    return algo.getResult().getStatus(), len(otrare.Journal(journal).getInputSample())

if __name__ == "__main__":
    cluster = LocalCluster(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        assert study("none", MaximumTimeDuration=0.5) == ("time limit", 0)
        sizes, pack = [], shipping.Parcel.__reduce__
        shipping.Parcel.__reduce__ = lambda parcel: sizes.append(len((packed := pack(parcel))[1][1])) or packed
        threading.Timer(0.5, cluster.scale, [2]).start()
        assert study("joined") == ("converged", 149)
        print(sum(size > MESH.nbytes for size in sizes), len(sizes))
        open("slow", "w"), open("ended", "w")
        status, stored = study("stopped", StopCallback=lambda: os.path.getsize("ended") >= 3)
        time.sleep(0.7)
        assert (status, stored) == ("stopped", os.path.getsize("ended")) and stored < 64  # fewer than were queued
"""


@pytest.mark.long
def test_a_script_on_dask_workers_that_come_late(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "study.py").write_text(ON_DASK)
    whole, tasks = map(int, subprocess.check_output([sys.executable, "study.py"], cwd=tmp_path, timeout=120).split())
    assert 2 <= whole <= tasks / 20
