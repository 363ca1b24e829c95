"""Launchers, solvers, workers and locks, where each system has its own ways."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import program, solve

import otrare
from otrare._evaluation import ProcessPool, process_pool
from otrare._evaluation.lock import Lock

IS_WINDOWS = sys.platform == "win32"
NUMBER = {"y": r"y=\s*(\S+)"}
PATIENCE = 3 if IS_WINDOWS else 1  # seconds, in which a launcher has started its solver
# It ignores a polite request to end, and shows that it lives by making a file grow.
STUBBORN = """
import signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)
for _ in range(3000):
    with open(sys.argv[1], 'a') as pulse:
        pulse.write('.')
    time.sleep(0.02)
"""
STUDY = """
import openturns as ot, otrare
model = otrare.buildCommandModel({command!r}, ["x"], [], {{"y": "(.+)"}}, folder="runs")
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal())), ot.Greater(), 4.0)
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def launching():
    """The command of a launcher, which leaves the work to a child."""
    return program(f"import subprocess; subprocess.run({program(STUBBORN, os.path.abspath('pulse'))!r})", "@x@")


def wait_for_the_solver():
    for _ in range(3000):
        if Path("pulse").exists():
            return
        time.sleep(0.02)
    pytest.fail("it never started")


def is_solver_alive(seconds=0.0):
    """After so many seconds at most."""
    end = time.monotonic() + seconds
    while True:
        before = Path("pulse").stat().st_size
        time.sleep(0.5)
        is_alive = Path("pulse").stat().st_size > before
        if not is_alive or time.monotonic() > end:
            return is_alive


def write_launcher(stem):
    """A script of this system, which prints its first argument."""
    path = Path(f"{stem}.bat" if IS_WINDOWS else stem)
    path.parent.mkdir(exist_ok=True)
    path.write_text("@echo off\n@echo y= %1\n" if IS_WINDOWS else "#!/bin/sh\necho y= $1\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("has_extension", [False, True])
@pytest.mark.parametrize("place", ["on the PATH", "by its path", "among the templates", "in a folder of them"])
def test_a_launcher_is_found(place, has_extension, monkeypatch):
    path = write_launcher("my tools/solve")
    name = path.name if has_extension else path.stem
    command, templates = {
        "on the PATH": (name, []),
        "by its path": (path.with_name(name), []),
        "among the templates": (name, [path]),
        "in a folder of them": (f"my tools/{name}", ["my tools"]),
    }[place]
    if place == "on the PATH":
        monkeypatch.setenv("PATH", os.path.abspath("my tools"), prepend=os.pathsep)
    model = otrare.buildCommandModel([command, "@x@"], ["x"], templates, NUMBER, folder="my runs")
    if templates:
        path.unlink()
    assert (model([2.5])[0], os.listdir("my runs")) == (2.5, [])


@pytest.mark.parametrize("folder", ["R&D", "tools(x86)", "a,b=c;d", "été"])
def test_its_path_may_hold_what_a_shell_would_read(folder):
    model = otrare.buildCommandModel([write_launcher(f"{folder}/solve"), "@x@", "a&exit 1"], ["x"], [], NUMBER)
    assert model([2.5])[0] == 2.5


def test_a_timeout_ends_all_that_the_solver_has_started_and_no_other_process():
    with subprocess.Popen(program("time.sleep(60)")) as bystander:
        model = otrare.buildCommandModel(launching(), ["x"], [], NUMBER, timeout=PATIENCE, folder="runs")
        assert np.isnan(model([1.0])[0])
        assert not is_solver_alive()
        assert bystander.poll() is None
        bystander.kill()


def test_so_does_ctrl_c():
    def press():
        wait_for_the_solver()
        signal.raise_signal(signal.SIGINT) if IS_WINDOWS else os.kill(os.getpid(), signal.SIGINT)

    model = otrare.buildCommandModel(launching(), ["x"], [], NUMBER, folder="runs")
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        solve(otrare.MovingParticles(model, ot.Normal()))
    assert not is_solver_alive()


@pytest.mark.long
@pytest.mark.parametrize("workers", [1, 2])
def test_a_study_that_is_killed_ends_its_solvers_and_frees_its_journal(workers):
    Path("study.py").write_text(STUDY.format(command=launching()))
    command = [sys.executable, "-m", "otrare", "run", "study.py", "--journal=journal", f"--workers={workers}"]
    with subprocess.Popen(command) as study:
        try:
            wait_for_the_solver()
            assert is_solver_alive()
            assert Lock(Path("journal")).is_held and not Lock(Path("journal")).acquire()
        finally:
            study.kill()
    assert not is_solver_alive(10)
    assert not Lock(Path("journal")).is_held


def test_a_lock_has_one_holder_and_leaves_no_file():
    first, second = Lock(Path("journal")), Lock(Path("journal"))
    assert first.acquire()
    assert second.is_held and not second.acquire()
    first.release()
    assert not second.is_held and second.acquire()
    second.release()
    assert os.listdir() == []


def test_a_worker_that_dies_is_replaced():
    with ProcessPool(1, multiprocessing.get_context("spawn"), None) as pool:
        with pytest.raises(process_pool.WorkerDied, match="exit code 7"):
            pool.submit(os._exit, 7).result()
        assert pool.submit(abs, -2).result() == 2


# The pool's module alone, since each worker that imported OpenTURNS would take a hundred megabytes.
CROWD = """
import multiprocessing, os, sys, time
sys.path.append(sys.argv[1])
from process_pool import ProcessPool

def meet():
    open(f"met/{os.getpid()}", "w").close()
    while len(os.listdir("met")) < 70:
        time.sleep(0.2)

if __name__ == "__main__":
    os.mkdir("met")
    with ProcessPool(70, multiprocessing.get_context("spawn"), None) as pool:
        for future in [pool.submit(meet) for _ in range(70)]:
            future.result()
"""


@pytest.mark.skipif(not IS_WINDOWS, reason="only Windows waits for at most 63 things at once")
def test_more_workers_than_a_pool_of_the_standard_library_can_have():
    Path("crowd.py").write_text(CROWD)
    subprocess.run([sys.executable, "crowd.py", Path(process_pool.__file__).parent], check=True, timeout=300)
    assert len(os.listdir("met")) == 70
