"""What a solver is given, what is read back, and which changes a journal notices."""

import hashlib
import re
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import posix_only, program, solve

import otrare
from otrare import buildCommandModel
from otrare._evaluation import describe_model
from otrare._problem import Problem

NUMBER = {"y": r"y=\s*(\S+)"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def given(templates, names=("load",), **options):
    """The files and folders of a run at which all inputs are 1.5."""
    found = {}

    def look(folder):
        paths = (path for path in folder.rglob("*") if not path.name.startswith("std"))
        found.update({path.relative_to(folder).as_posix(): path.is_file() and path.read_bytes() for path in paths})
        return 0.0

    buildCommandModel(program("", *(f"@{name}@" for name in names)), names, templates, {"y": look}, **options)(
        [1.5] * len(names)
    )
    return found


@pytest.mark.parametrize(
    ("deck", "words"),
    [
        (b"E = @beam.e@", "holds @beam.e@, which is not"),
        (b"E = @column.I:.3f@", "holds @column.I@, which is not"),
        (b"E = @E[2]@", r"holds @E\[2\]@, which is not"),
        (b"mesh_@Load@kN", "holds @Load@, which is not"),
        (b"F = @load@ mesh_@size@mm", "holds @size@, which is not"),
        ("h = @höhe@".encode("cp1252"), "which is not among"),
        (b"F = @load", "holds '@load', where a placeholder would be @load@"),
        (b"F = load@", "holds 'load@', where"),
        (b"F = @ load @", "holds '@ load @', where"),
        ("F = @load@".encode("utf-16"), "is UTF-16"),
    ],
)
def test_a_placeholder_that_would_stay_unfilled_is_refused(deck, words):
    Path("deck").write_bytes(deck)
    with pytest.raises(ValueError, match=f"the template deck .*{words}.*give it in copies"):
        given(["deck"], ["load", "beam.E", "höhe"])


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("me@example.org,@load@", "me@example.org,1.5"),
        ("@load@@load: .2f@", "1.5 1.50"),
        ("energy = t@k@t * @load@", "energy = t@k@t * 1.5"),
        ("@cache\ndef f(load): return t @ load @ t", "@cache\ndef f(load): return t @ load @ t"),
    ],
)
def test_other_uses_of_the_sign_are_left_alone(text, filled):
    Path("solve.py").write_bytes(text.encode())
    assert given(["solve.py"]) == {"solve.py": filled.encode()}


def test_folders_and_copies():
    for name, text in {"case/0/U.template": "@load@", "case/mesh": "m", "lib/a.template": "@load@ @b@"}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("case/out").mkdir()
    case = {"0": False, "0/U": b"1.5", "mesh": b"m", "out": False}
    assert given({".": "case"}) == case
    assert given(["case"], copies=["lib"]) == {
        "case": False,
        **{f"case/{name}": content for name, content in case.items()},
        "lib": False,
        "lib/a.template": b"@load@ @b@",
    }
    with pytest.raises(ValueError, match="folder must lie outside case"):
        given(["case"], folder="case/runs")


@pytest.mark.parametrize(
    ("text", "mode", "expected"),
    [
        ("", "a", np.nan),
        ("no licence\n", "a", np.nan),
        ("y= 0.25\n", "w", 0.25),
        ("y= 0.25\n", "a", 0.25),
        ("y= 3\n", "w", 3),
    ],
)
@pytest.mark.parametrize("old", ["y= 0.25\n", "load @x@\ny= 0.25\n"])
def test_an_old_result_is_never_the_output_of_a_run(old, text, mode, expected):
    Path("out").write_text(old)
    command = program(f"with open('out', {mode!r}) as out: out.write({text!r})", "@x@")
    model = buildCommandModel(command, ["x"], ["out"], {"y": ("./out", NUMBER["y"])}, folder="runs")
    np.testing.assert_equal(model([2.0])[0], expected)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_an_output_is_read_in_the_encodings_that_solvers_write(encoding):
    content = "Température = 12.5\r\n".encode(encoding)
    command = program(f"sys.stdout.buffer.write({content!r})", "@x@")
    assert buildCommandModel(command, ["x"], [], {"y": r"^Température = (\S+)$"})([0.0])[0] == 12.5


def echo(names=("a", "b"), pattern=NUMBER["y"]):
    return buildCommandModel(program("print('y= @a@ z= @b@')"), names, [], {"y": pattern})


def named(function, names):
    function.setInputDescription(names)
    return function


def fed(names):
    return ot.ComposedFunction(echo(), ot.SymbolicFunction(names, ["p", "2 * q"]))


@pytest.mark.filterwarnings("ignore:The distribution and the model")
@pytest.mark.parametrize(
    ("make", "first", "second"),
    [
        (lambda text: echo(pattern=re.compile(text)), r"y= (\S+)", r"z= (\S+)"),
        (lambda flags: echo(pattern=re.compile(r"y= (\S+)", flags)), 0, re.IGNORECASE),
        (lambda end: echo(pattern=("stdout.txt", re.compile("x?" * 100 + end))), r"y= (\S+)", r"z= (\S+)"),
        (echo, ["b", "a"], ["a", "b"]),
        (lambda names: named(ot.PythonFunction(2, 1, lambda x: [x[0]]), names), ["b", "a"], ["a", "b"]),
        (fed, ["p", "q"], ["q", "p"]),
    ],
)
def test_a_journal_refuses_a_model_that_is_wired_otherwise(make, first, second):
    law = ot.Normal(2)
    law.setDescription(["a", "b"])

    def bound(variant):
        algorithm = otrare.WilksBound(make(variant), law, 0.6, 0.6)
        algorithm.setJournal("journal", "v1")
        return solve(algorithm).getBound()

    assert bound(first) == bound(first)
    with pytest.raises(otrare.JournalError, match="another model"):
        bound(second)


@posix_only
def test_a_command_has_the_digest_that_journals_of_an_earlier_release_hold():
    def digest(value):
        return hashlib.sha256(repr(value).encode()).hexdigest()

    name = "command_" + digest(([b"echo", b"y= @a@ z= @b@"], [], [NUMBER["y"]]))
    expected = hashlib.sha256(f"[([],[]),'{name}']".encode()).hexdigest()
    model = buildCommandModel(["echo", "y= @a@ z= @b@"], ["a", "b"], [], NUMBER)
    assert describe_model(Problem(model, ot.Normal(2)), "")["fingerprint"]["formulas"] == expected
