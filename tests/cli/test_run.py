import hashlib
import json
import os
import signal
import struct
import subprocess
import sys
import time

import pytest
from helpers import needs_recent_openturns, posix_only

import otrare
from otrare._cli.main import main
from otrare._problem.compat import VERSION

STUDY = """
import os, time
import openturns as ot

def margin(x):
    {body}
    return [4 - x[0] - x[1]]

print("chatter")
os.system("echo more chatter")
output = ot.CompositeRandomVector(ot.PythonFunction(2, 1, margin), ot.RandomVector(ot.Normal(2)))
event, directions = ot.ThresholdEvent(output, ot.Less(), 0.0), [-1, -1]
if __name__ == "__main__":
    raise SystemExit("not for the command")
"""
COMMAND = [sys.executable, "-m", "otrare", "run", "study.py"]


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda body="", text=STUDY: (tmp_path / "study.py").write_text(text.replace("{body}", body))


def run(*options):
    return subprocess.run([*COMMAND, *map(str, options)], capture_output=True, text=True, timeout=100)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--risk", 1e-2], 0, ["Method: certification, since", "Certified", "fresh runs failed"]),
        (["--reliability-index", 2.3], 0, ["Method: certification", "risk 0.0107241 (reliability index 2.3)"]),
        (["--risk", 3e-3, "--budget", 30], 1, ["Undecided", "more calls would decide"]),
        ([], 0, ["Method: moving-particles, since"]),
        (["--risk", 1e-3, "--budget", 150, "--variation", 0.1], 1, ["Method: meta-is, since a budget of", "Refuted"]),
        (["--method", "monotone", "--budget", 100], 0, ["certain bounds"]),
    ],
)
def test_verdicts_and_exit_codes(write, options, code, words):
    write()
    done = run(*options)
    assert done.returncode == code, done.stderr
    assert all(word in done.stdout for word in words)


@pytest.mark.long
def test_json_journal_report_and_workers(write, tmp_path):
    write()
    options = ["--seed", 3, "--budget", 2000, "--block-size", 50, "--risk", 1e-2, "--json"]
    alone = json.loads(run(*options).stdout)
    assert alone == json.loads(run("--workers", 3, "--journal", "j", "--report", "r.html", *options).stdout)
    assert alone["certificate"]["verdict"] == "certified"
    assert len(otrare.Journal("j").getInputSample()) == alone["calls"]
    assert "<h1>Certified" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "body", "options", "message"),
    [
        ("x = 1", "", [], "study.py must define `event`"),
        ("x = 1\nevent = y", "", [], "study.py, line 2: NameError"),
        ("raise SystemExit(0)", "", [], "study.py, line 1: SystemExit"),
        ("event = 3", "", [], "event must be an OpenTURNS event"),
        pytest.param(STUDY, "1 / 0", [], "ZeroDivisionError", marks=needs_recent_openturns),
        (STUDY, "1 / 0", ["--risk", 2], "--risk must be strictly between 0 and 1, got 2.0"),
        (STUDY, "1 / 0", ["--risk", 3.8], "give it as --reliability-index"),
        (STUDY, "1 / 0", ["--risk", 0.1, "--reliability-index", 2], "exactly one of --risk and --reliability-index"),
        (STUDY, "1 / 0", ["--report", "nowhere/r.html"], "--report must be a file that can be written"),
        (STUDY, "1 / 0", ["--json", "study.py"], "--json would overwrite study.py"),
        (STUDY, "1 / 0", ["--method", "certification"], "--method certification needs a --risk"),
        (STUDY, "1 / 0", ["--gradient"], "--gradient does not apply to the method moving-particles"),
        (STUDY, "1 / 0", ["--method", "best"], "invalid choice: 'best'"),
    ],
    ids=lambda value: "study" if value is STUDY else None,
)
def test_a_mistake_is_one_line(write, text, body, options, message):
    write(body, text)
    done = run(*options)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


@posix_only
@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_terminal_shows_progress_and_ctrl_c_prints_the_partial_result(write, workers):
    import fcntl
    import termios

    write("time.sleep(0.05 if not os.path.exists('seen') else os.makedirs('asleep', exist_ok=True) or 60)")
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    options = {"stdout": subprocess.PIPE, "stderr": terminal, "text": True, "start_new_session": True}
    arguments = ["--method", "moving-particles", "--workers", workers, "--budget", "2000", "--risk", "1e-2"]
    with subprocess.Popen([*COMMAND, *arguments], **options) as process:
        os.close(terminal)
        shown = b""
        while b"1%" not in shown:
            shown += os.read(screen, 1000)
        os.mkdir("seen")
        while not os.path.exists("asleep"):
            time.sleep(0.05)
        time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate(timeout=30)[0]
    os.close(screen)
    assert process.returncode == 130
    assert "interrupted" in output
    assert "Undecided" in output


def test_a_background_job_goes_on_ignoring_ctrl_c(write):
    write("signal.raise_signal(signal.SIGINT)", "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)" + STUDY)
    assert run("--risk", 1e-2).returncode == 0


def test_an_error_names_its_point_and_leaves_the_json_and_the_report(write, tmp_path):
    write("assert x[0] < 2")
    done = run("--risk", 1e-2, "--json", "out.json", "--report", "r.html")
    place = "raised this at [X0=" if VERSION >= (1, 28) else "[X0="  # old releases may name only the batch
    assert (done.returncode, "raised this at" in done.stderr, place in done.stderr) == (2, True, True)
    assert json.loads((tmp_path / "out.json").read_text())["status"] == "error"
    assert "<h1>Not certified" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_time_limit_ends_the_command_although_its_workers_hang(write):
    write("time.sleep(600)")
    done = run("--risk", 1e-2, "--time-limit", 0.5, "--workers", 2, "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "time limit")


def test_a_certificate_is_written_and_verified(write, tmp_path):
    write()
    done = run("--risk", 1e-2, "--certificate", "c.zip", "--report", "r.html")
    digest = hashlib.sha256((tmp_path / "c.zip").read_bytes()).hexdigest()
    assert digest in done.stdout and digest in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert done.stdout.count("Certified") == 1
    assert main(["verify", "c.zip", "--study", "study.py", "--rerun", "2", "--json", "v.json"]) == 0
    assert json.loads((tmp_path / "v.json").read_text())["verified"] is True
    (tmp_path / "other.py").write_text("import otrare\nevent = otrare.usecases.Product().event")
    assert main(["verify", "c.zip", "--study", "other.py"]) == 1
    assert main(["verify", "r.html"]) == main(["verify", "c.zip", "--rerun", "2"]) == 2
    assert main(["verify", "c.zip", "--json", "c.zip"]) == 2


@pytest.mark.parametrize("options", [["--certificate", "c.zip"], ["--risk", "0.01", "--certificate", "no/c.zip"]])
def test_a_certificate_that_cannot_be_written_is_refused_before_any_call(write, options, capsys):
    write()
    assert main(["run", "study.py", *options]) == 2
    assert "--certificate" in capsys.readouterr().err
