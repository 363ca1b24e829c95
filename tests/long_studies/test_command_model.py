"""An external solver as a function."""

import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import needs_recent_openturns, posix_only, program, solve
from hypothesis import given
from hypothesis import strategies as st

import otrare
from otrare import buildCommandModel

BEAM = Path(__file__).parents[2] / "examples" / "calculix" / "beam.py"
NUMBER = {"y": r"y=\s*(\S+)"}
ECHO = "print(sys.argv[1])"
CAT = "print(open('deck').read())"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solver(code, **options):
    """Its input is its first argument."""
    return buildCommandModel(program(code, "@x@"), ["x"], [], NUMBER, folder="runs", **options)


def test_templates_in_and_each_kind_of_output_out():
    Path("deck.inp.template").write_bytes("é a=@a@\r\nb=@b:.2f@ n=@b:d@ me@example.org\r\n".encode("cp1252"))
    Path("mesh").write_bytes(b"\0@c@")
    outputs = {
        "a": ("out/copy", r"a=(\S+)"),
        "fortran": r"step (\S+)",
        "tiny": r"tiny (\S+)",
        "same": lambda folder: (
            (folder / "mesh").read_bytes() == b"\0@c@" and b"\xe9 a" in (folder / "deck.inp").read_bytes()
        ),
        "b": ("deck.inp", r"b=(\S+) n=3 me@"),
    }
    code = "os.mkdir('out'); os.link('deck.inp', 'out/copy'); print('step 1\\nstep -2.5D+01\\ntiny 1.5000-101')"
    model = buildCommandModel(program(code), ["a", "b"], ["deck.inp.template", "mesh"], outputs, folder="runs")
    assert list(pickle.loads(pickle.dumps(model))([1 / 3, 2.718])) == [1 / 3, -25, 1.5e-101, 1, 2.72]
    assert (list(model.getOutputDescription()), os.listdir("runs")) == (list(outputs), [])


@given(st.floats(allow_nan=False))
def test_a_value_keeps_all_its_digits(value):
    assert buildCommandModel(program(ECHO, "y= @x@"), ["x"], [], NUMBER)([value])[0] == value


def test_no_shell_sees_the_arguments():
    assert buildCommandModel(program(ECHO, "y= @x@ ; exit 1 $(false) & exit 1"), ["x"], [], NUMBER)([2.0])[0] == 2


@pytest.mark.parametrize(
    ("code", "reason"),
    [
        ("print('y= 1'); print('no licence', file=sys.stderr); sys.exit(3)", "exit code 3, after 'no licence'"),
        pytest.param("os.kill(os.getpid(), 11)", "killed by signal 11", marks=posix_only),
        ("print('diverged')", "nothing in stdout.txt matches"),
        ("print('y= ****')", "left no value of y"),
        ("time.sleep(60)", "timeout of 0.3 s"),
    ],
)
def test_a_failed_run_keeps_its_folder_and_tells_why(code, reason):
    algorithm = otrare.MovingParticles(solver(code, timeout=0.3 if "timeout" in reason else None), ot.Normal())
    with pytest.raises(ValueError, match=f"NaN at .x=.*{reason}"):
        solve(algorithm, Journal="journal")
    (folder,), failure = os.listdir("runs"), otrare.Journal("journal")._rows()[1][-1]
    assert reason in failure and folder in failure


def test_retries():
    code = "if len(os.listdir('..')) > 2: print('y=', sys.argv[1])"  # each failed run has left its folder
    assert solver(code, retries=2)([4.0])[0] == 4


def test_a_hung_run_ends_at_the_time_limit_of_the_study_and_is_no_failure():
    algorithm = otrare.MovingParticles(solver("time.sleep(600)"), ot.Normal())
    result = solve(algorithm, MaximumTimeDuration=0.2, NanPolicy="failure", Journal="journal")
    assert (result.getStatus(), result.getNanNumber(), len(otrare.Journal("journal")._rows())) == ("time limit", 0, 1)


def test_a_journal_knows_the_templates_and_the_command():
    def study(template, *arguments):
        Path("deck").write_text(template)
        algorithm = otrare.WilksBound(
            buildCommandModel(program(CAT, *arguments), ["x"], ["deck"], NUMBER), ot.Normal(), 0.6, 0.6
        )
        algorithm.setJournal("journal", "same label")
        return solve(algorithm).getBound()

    assert study("y= @x@", "deck") == study("y= @x@", "deck")
    for changed in (("y= @x@ ", "deck"), ("y= @x@", "--", "deck")):
        with pytest.raises(otrare.JournalError, match="another model"):
            study(*changed)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"command": "cat deck"}, "command must be a list.*'cat deck'"),
        ({"command": ["no-such-solver"]}, "command must begin with a program.*'no-such-solver'"),
        ({"inputNames": "x"}, "inputNames must be a list.*'x'"),
        ({"inputNames": ["x", "z"]}, "no template and no argument holds @z@"),
        ({"command": program(CAT, "@xx@")}, "holds @xx@, which is not among"),
        ({"command": program(CAT, "@x:q@")}, "format 'q'"),
        ({"templates": ["dek"]}, "templates must be files or folders that exist, got 'dek'"),
        ({"templates": {"../deck": "deck"}}, "within the run's folder, got '../deck'"),
        ({"templates": {"/deck": "deck"}}, "within the run's folder, got '/deck'"),
        ({"outputs": {"y": "y= "}}, "outputs must give y .* group"),
        ({"outputs": ["y"]}, "outputs must be a dict"),
        ({"timeout": 0}, "timeout must be positive, got 0"),
    ],
)
def test_a_mistake_is_told_before_any_run(change, words):
    Path("deck").write_text("y= @x@")
    with pytest.raises((TypeError, ValueError), match=words):
        buildCommandModel(
            **{"command": program(CAT), "inputNames": ["x"], "templates": ["deck"], "outputs": NUMBER, **change}
        )


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs Debian's calculix-ccx")
@needs_recent_openturns
@pytest.mark.long
def test_the_calculix_example_survives_a_crash_a_hang_and_a_kill(tmp_path):
    Path("ccx").write_text(
        f"#!/bin/sh\necho >> {tmp_path}/calls\nmkdir {tmp_path}/crashed 2> /dev/null && kill -SEGV $$\n"
        f"test $(wc -l < {tmp_path}/calls) -gt 50 && mkdir {tmp_path}/hung 2> /dev/null && sleep 60\n"
        f'exec {shutil.which("ccx")} "$@"\n'
    )
    Path("ccx").chmod(0o755)
    command = [sys.executable, "-m", "otrare", "run", BEAM, "--risk", "1e-4", "--journal", "journal", "--json"]
    options = {"env": {**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}", "TMPDIR": str(tmp_path)}}

    def calls():
        return len(Path("calls").read_text()) if Path("calls").exists() else 0

    with subprocess.Popen([*command, "--workers", "2"], **options) as first:
        while calls() < 30 and first.poll() is None:
            time.sleep(0.02)
        first.send_signal(signal.SIGKILL)
    figures = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, **options).stdout)
    assert figures["certificate"]["verdict"] == "certified"
    assert 2 <= calls() - figures["calls"] <= 2 + 4  # the crash and the hang; and the runs in flight at the kill
    # Beam theory, to within the stiffness of four elements and of their clamp.
    (load, modulus, width, height), (sag, frequency) = (
        np.array(each)[:10].T
        for each in (otrare.Journal("journal").getInputSample(), otrare.Journal("journal").getOutputSample())
    )
    assert sag == pytest.approx(32 * load / (modulus * width * height**3), rel=0.05)
    assert frequency == pytest.approx(1.875**2 / (8 * np.pi) * width * np.sqrt(modulus / 12 / 7850), rel=0.05)
