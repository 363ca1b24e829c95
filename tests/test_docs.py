"""Runs the manual's code blocks, the docstrings' examples and the example scripts."""

import doctest
import importlib.util
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NoReturn

import pytest
from helpers import joint, needs_recent_openturns

import otrare

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {
    name: item
    for module in (otrare, otrare.usecases)
    for name in module.__all__
    if callable(item := getattr(module, name))
}
LONG = (
    "DesignOptimization",
    "DesignOptimizationResult",
    "FragilityFamilyResult",
    "UncertainLawAnalysis",
    "UncertainLawResult",
)
NEEDS = {"dask_cluster": "distributed", "persalys_console": "persalys"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def current_names(monkeypatch):
    monkeypatch.setattr("openturns.JointDistribution", joint, raising=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.long
def test_a_page_runs_and_its_links_lead_somewhere(page):
    if page.stem == "tutorial" and not shutil.which("ccx"):
        pytest.skip("needs CalculiX")
    exec("\n".join(blocks(page, "python")), {"__name__": "page"})
    for command in re.findall(r"(?:^|&& )(otrare .*)", "".join(blocks(page, "sh")), re.MULTILINE):
        subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True)
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.long] * (name in LONG))
        for name in PUBLIC
        if name != "buildEventFromPersalys"
    ],
)
def test_the_example_of_a_docstring_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def undocumented(item):
    text, signature = inspect.getdoc(item) or "", inspect.signature(item)
    section = text.partition("Parameters\n---")[2].partition("\n\n")[0]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^(\S.*?) : ", section, re.MULTILINE)))
    missing = [name for name in signature.parameters if name not in ("self", "more", *listed) and name[0] != "_"]
    is_silent = inspect.isclass(item) or signature.return_annotation in (None, NoReturn)
    return missing + ["Returns"] * (not is_silent and "Returns\n---" not in text)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "JournalError"])
def test_docstrings_list_the_parameters_and_what_is_returned(name):
    members = inspect.getmembers(PUBLIC[name], inspect.isroutine)
    own = [item for key, item in members if key[0] != "_" and getattr(item, "__module__", "").startswith("otrare")]
    assert {item.__qualname__: missing for item in (PUBLIC[name], *own) if (missing := undocumented(item))} == {}


@needs_recent_openturns
@pytest.mark.slow
def test_the_comparison_of_methods_runs(capsys):
    runpy.run_path("examples/compare_methods.py", run_name="__main__")
    assert "FORM" in capsys.readouterr().out


@needs_recent_openturns
@pytest.mark.parametrize("name", ["perrin", "sudret", "sueur", "moutoussamy", "chennetier"])
def test_the_script_of_a_paper_prints_its_tables_and_saves_its_figures(name, monkeypatch, capsys):
    monkeypatch.syspath_prepend("examples/papers")
    monkeypatch.setattr(sys, "argv", [name, "--quick"])
    runpy.run_path(f"examples/papers/{name}.py")
    assert re.search(r"publish|printed", capsys.readouterr().out) and len(list(Path().glob(f"{name}-*.png"))) >= 1


@pytest.mark.parametrize("name", ["truss", "external_solver", *NEEDS])
@pytest.mark.long
def test_an_example_runs(name):
    if name in NEEDS and not importlib.util.find_spec(NEEDS[name]):
        pytest.skip(f"needs {NEEDS[name]}")
    assert "95% interval" in subprocess.check_output([sys.executable, f"examples/{name}.py"], text=True)
