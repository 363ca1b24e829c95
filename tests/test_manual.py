"""The README's figures and list of pages, the glossary, and the gallery."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from helpers import needs_recent_openturns, solve

import otrare

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
MEASURED = ROOT / "docs" / "measured"
HEADLINES = runpy.run_path(str(ROOT / "validation" / "headlines.py"))
# What each example must print, for the text around it to be true.
GALLERY = {
    "first_verdict": "Certified.*high pressure",
    "many_checks": "^certified.*with bend_B1L stronger",
    "inspection": "the last year within 1e-4 a year: 4[5-7]",
    "survived_flood": "Certified",
    "few_data": "\ncertified",
    "design": "Certified",
    "coarse_mesh": "it was followed.*Certified",
    "fragility": "lognormal fit.*HCLPF capacity: 0.[45]",
    "dynamic_system": "best design +better main",
    "monotone": "Certified: the certain upper bound",
    "wilks": "1 of 59 values.*9 of 300 values",
}
# The words of a certificate that mean what they mean anywhere.
PLAIN = """a about add all and are around as at beside close count chance decide exceeds failed fails failing found
    further away how if inputs is it known many matters more most needs no not nothing of often once one or other
    probability that the there they those three took two four which with within would yet compare for among"""


def test_the_headline_figures_are_those_of_the_measured_pages():
    assert HEADLINES["headline_table"](MEASURED) in README, "python validation/headlines.py docs/measured prints them"
    assert HEADLINES["broken_promises"](MEASURED) == []


def test_a_page_with_too_many_false_certificates_is_noticed(tmp_path):
    folder = shutil.copytree(MEASURED, tmp_path / "measured")
    page = folder / "checks.md"
    page.write_text(re.sub(r"\| 0 of (\d+) \|", r"| \1 of \1 |", page.read_text(encoding="utf-8")), encoding="utf-8")
    (promise,) = HEADLINES["broken_promises"](folder)
    assert "certificates are false" in promise


def test_the_readme_lists_each_page_once():
    listed = re.findall(r"\(docs/(\S+?\.md)\)", README.split("## Manual")[1])
    assert sorted([*listed, "index.md"]) == sorted(page.name for page in ROOT.glob("docs/*.md"))


def test_the_conda_recipe_is_of_this_version():
    assert f"version: {otrare.__version__}\n" in (ROOT / "conda" / "recipe.yaml").read_text(encoding="utf-8")


def words_of(text):
    return {word.removesuffix("s") for word in re.findall(r"\b[a-z]+\b", text.lower())}


@pytest.mark.parametrize(("risk", "budget"), [(1e-4, None), (1e-6, None), (1e-4, 30)])
def test_the_glossary_has_every_word_of_a_certificate(risk, budget):
    terms = re.findall(r"^\| (.*?) \|", (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8"), re.MULTILINE)
    result = solve(otrare.Certification(otrare.usecases.Truss(0.14).event, risk), MaximumCallsNumber=budget)
    assert words_of(str(result.getCertificate())) - words_of(" ".join([*terms, PLAIN])) == set()


@needs_recent_openturns
@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/plot_*.py")), ids=lambda script: script.stem[8:])
def test_an_example_of_the_gallery_answers_and_draws(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    plt.close("all")
    runpy.run_path(str(script))
    assert re.search(GALLERY[script.stem[8:]], capsys.readouterr().out, re.DOTALL)
    assert plt.get_fignums()
    plt.close("all")
