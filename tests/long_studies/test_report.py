import base64
import re
import shutil
import subprocess

import openturns as ot
import pytest
from helpers import Recorded, solve

import otrare

NAMES = ["<script>document.title=1</script>", "prix $\\frac{ en $ 荷重"]


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    model = Recorded(lambda x: 5 - x[:, 0] - x[:, 1])
    model.function.setInputDescription(NAMES)
    model.function.setOutputDescription(['"><b>g $^$'])
    result, path = solve(otrare.MovingParticles(model.function, ot.Normal(2))), tmp_path_factory.mktemp("r") / "r.html"
    otrare.writeReport(result, path, 1e-3)
    assert model.calls == result.getCallsNumber()
    return path


def test_the_verdict_comes_first_and_nothing_is_fetched(page):
    text = page.read_text(encoding="utf-8")
    titles = ["Certified", "Result", "Inputs", "Method", "Graphs", "Sensitivity", "Warnings", "Assumptions"]
    assert re.findall(r"<h[12]>(.*?)<", text) == titles
    assert set(re.findall(r'(?:src|href)="(.{5})', text)) == {"data:"}


def test_names_stay_text(page):
    text = page.read_text(encoding="utf-8")
    images = "".join(base64.b64decode(data).decode() for data in re.findall(r'base64,(.*?)"', text))
    for content in (text, images):
        assert "<script" not in content
        assert "<b>" not in content
        assert NAMES[1] in content


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_reads_it(page, tmp_path):
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
    ]
    dom = subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True, text=True).stdout
    assert "<title>MovingParticles" in dom
    assert dom.count("<img") == 4


def test_a_risk_needs_a_probability(tmp_path):
    with pytest.raises(ValueError, match="risk is 0.1"):
        otrare.writeReport(otrare.WilksBound.FromSample(range(100), 0.9, 0.9), tmp_path / "r.html", 0.1)
