"""However a study or a worker ends, no solver is left running and no finished run is lost."""

import errno
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import solve

import otrare
from otrare._evaluation import ProcessPool, executors

if sys.platform != "linux":
    pytest.skip("reads /proc", allow_module_level=True)
pytestmark = pytest.mark.filterwarnings("ignore:.*are of other studies")
slow = pytest.mark.slow
STUDY = """
import os, openturns as ot, otrare
script = f"echo $$ >> {os.getcwd()}/solvers; sleep 600"
model = otrare.buildCommandModel(["sh", "-c", script, "@x@"], ["x"], [], {"y": "(.+)"}, folder="runs")
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal())), ot.Greater(), 4.0)
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    for solver in running():
        os.killpg(solver, signal.SIGKILL)


def started():
    return list(map(int, Path("solvers").read_text().split())) if Path("solvers").exists() else []


def running():
    found = []
    for solver in started():
        with suppress(OSError):
            if os.getcwd() in Path(f"/proc/{solver}/cmdline").read_text():
                found.append(solver)
    return found


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never came about")


def as_in_a_terminal():
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def ctrl_c_once(condition):
    def callback():
        if condition():
            raise KeyboardInterrupt

    return callback


def wilks(function):
    algorithm = otrare.WilksBound(function, ot.Normal(), 0.8, 0.9)  # 11 runs
    algorithm.setSeed(3)
    algorithm.setJournal("journal", "v1")
    return algorithm


def stored():
    journal = otrare.Journal("journal")
    return np.array(journal.getInputSample()).ravel(), np.array(journal.getOutputSample()).ravel()


@contextmanager
def cluster(workers=1):
    distributed = pytest.importorskip("distributed")
    import dask

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=workers, **options) as own,
        distributed.Client(own) as client,
    ):
        yield client


@pytest.mark.parametrize(
    ("number", "workers"),
    [
        (signal.SIGTERM, 2),
        pytest.param(signal.SIGKILL, 1, marks=slow),
        pytest.param(signal.SIGTERM, 1, marks=slow),
        pytest.param(signal.SIGHUP, 1, marks=slow),
        pytest.param(signal.SIGHUP, 2, marks=slow),
        pytest.param(signal.SIGKILL, 2, marks=slow),
    ],
)
def test_a_signal_ends_the_solvers_with_the_study(number, workers):
    Path("study.py").write_text(STUDY)
    command = [sys.executable, "-m", "otrare", "run", "study.py", "--journal=journal", f"--workers={workers}"]
    options = {"stdout": subprocess.PIPE, "text": True, "preexec_fn": as_in_a_terminal}
    with subprocess.Popen([*command, "--nan=safe"], **options) as study:
        try:
            wait_until(lambda: len(started()) == workers)
            time.sleep(0.1)
        finally:
            study.send_signal(number)
        output = study.communicate()[0]
    wait_until(lambda: not running())
    assert number == signal.SIGKILL or (study.returncode == 130 and "interrupted" in output)
    assert len(stored()[0]) == 0


ON_A_POOL = """
if __name__ == "__main__":
    import concurrent.futures, multiprocessing, sys
    algorithm = otrare.MovingParticles(event)
    algorithm.setExecutor(concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context(sys.argv[1])))
    algorithm.run()
"""


@slow
@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_so_it_does_on_a_pool_that_outlives_the_script(method):
    Path("study.py").write_text(STUDY + ON_A_POOL)
    study = subprocess.Popen([sys.executable, "study.py", method], start_new_session=True)
    try:
        wait_until(lambda: len(started()) == 2)
        study.terminate()
        wait_until(lambda: not running())
        time.sleep(0.5)
        assert len(started()) == 2
    finally:
        os.killpg(study.pid, signal.SIGKILL)
        study.wait()


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor, pytest.param(cluster, marks=slow)])
def test_ctrl_c_ends_the_solvers_and_begins_no_other(pool):
    exec(STUDY, study := {})
    with pool(2) as executor:
        with pytest.raises(KeyboardInterrupt):
            solve(wilks(study["model"]), Executor=executor, StopCallback=ctrl_c_once(lambda: len(started()) == 2))
        wait_until(lambda: not running())
    assert (len(started()), len(stored()[0])) == (2, 0)


def test_the_runs_that_ctrl_c_cannot_end_reach_the_journal():
    begun, release = [], threading.Event()

    def model(x):
        begun.append(x[0])
        is_spoilt = begun.index(x[0]) == 0
        release.wait(60)
        return [np.nan if is_spoilt else x[0]]

    algorithm = wilks(ot.PythonFunction(1, 1, model))
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(KeyboardInterrupt):
            solve(algorithm, Executor=pool, StopCallback=ctrl_c_once(lambda: len(begun) == 3))
        release.set()
    assert sorted(stored()[1]) == sorted(begun[1:])
    solve(algorithm, Executor=None, StopCallback=None, NanPolicy="failure")
    assert len(begun) == 11 + 1


def test_a_study_that_stops_stores_each_run_while_it_waits_for_the_next():
    begun, seen, stop = [], [], threading.Event()

    def model(x):
        begun.append(x[0])
        stop.wait(60)
        time.sleep(0.05)
        if begun.index(x[0]) == 1:
            wait_until(lambda: len(stored()[0]))
            seen.extend(stored()[0])
        return [x[0]]

    with ThreadPoolExecutor(2) as pool:
        solve(wilks(ot.PythonFunction(1, 1, model)), Executor=pool, StopCallback=lambda: begun[1:] and not stop.set())
    assert seen[0] == begun[0]


def fatal_above_two(number=signal.SIGSEGV):
    """Of the 11 points, two are."""
    log = os.path.abspath("calls")

    def model(x):
        with open(log, "a") as file:
            file.write(f"{x[0]}\n")
        if x[0] > 2 and number == signal.SIGSEGV:
            os._exit(139)
        if x[0] > 2:
            os.kill(os.getpid(), number)
        return [x[0]]

    return ot.PythonFunction(1, 1, model)


def own_pool(workers=2):
    return ProcessPool(workers, multiprocessing.get_context("fork"), None)


@pytest.mark.filterwarnings("ignore:A process of the pool has died")
@pytest.mark.parametrize("pool", [own_pool, ProcessPoolExecutor, pytest.param(cluster, marks=slow)])
def test_a_run_that_kills_its_worker_is_a_failed_run(pool):
    algorithm = wilks(fatal_above_two())
    with pool(2) as executor:
        with pytest.raises(ValueError, match=r"setNanPolicy.*The run at \[X0=[23]\..*\] killed its worker"):
            solve(algorithm, Executor=executor)
        assert solve(algorithm, NanPolicy="failure").getNanNumber() == 2
    x, y = stored()
    assert len(set(x)) == 11
    np.testing.assert_equal(y, np.where(x > 2, np.nan, x))


@pytest.mark.parametrize(("number", "tries"), [(signal.SIGSEGV, 1), (signal.SIGKILL, 2)])
def test_it_costs_no_other_run_and_is_tried_alone_if_memory_may_have_lacked(number, tries):
    with own_pool() as pool:
        solve(wilks(fatal_above_two(number)), Executor=pool, NanPolicy="failure")
    calls = np.loadtxt("calls")
    assert (np.count_nonzero(calls > 2), np.count_nonzero(calls < 2)) == (2 * tries, 9)


def test_a_worker_that_is_told_to_end_has_not_failed():
    with own_pool() as pool, pytest.raises(BrokenExecutor, match="told to end") as caught:
        solve(wilks(fatal_above_two(signal.SIGTERM)), Executor=pool, NanPolicy="safe")
    assert "X0=2.04" in caught.value.__notes__[-1]
    assert not np.isnan(stored()[1]).any()


def test_nor_has_one_that_cannot_start():
    pool = ProcessPool(1, multiprocessing.get_context("fork"), lambda: os._exit(3))
    with pool, pytest.raises(BrokenExecutor, match=r"could not start \(exit code 3\)"):
        solve(wilks(fatal_above_two()), Executor=pool, NanPolicy="safe")


@pytest.mark.parametrize("workers", [None, pytest.param(4, marks=slow)])
def test_a_study_says_that_it_has_no_worker(monkeypatch, recwarn, workers):
    def has_warned():
        return any("no worker since" in str(each.message) for each in recwarn)

    monkeypatch.setattr(executors, "_SILENT_SECONDS", 0.1)
    algorithm = wilks(fatal_above_two())
    with cluster(0) as client:
        algorithm.setExecutor(client, workers)
        assert solve(algorithm, StopCallback=has_warned, MaximumTimeDuration=60).getStatus() == "stopped"


def test_a_running_study_is_seen_on_a_network_disk(monkeypatch):
    import fcntl

    def as_on_nfs(descriptor, operation, flock=fcntl.flock):
        if operation & fcntl.LOCK_EX and fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "not open for writing")
        flock(descriptor, operation)

    def is_running(x=None):
        return [otrare.Journal("journal")._status()["running"]]

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    solve(wilks(ot.PythonFunction(1, 1, is_running)))
    assert stored()[1].all()
    Path("journal.lock").touch()  # as a kill leaves it
    assert is_running() == [False]
