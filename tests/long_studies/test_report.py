import base64
import html
import re
import shutil
import subprocess

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, event, solve, symbolic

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
    titles = ["Certified", "In plain words", "Warnings", "Result", "Graphs", "How it fails", "Sensitivity", "Inputs"]
    titles.append("Method and trace")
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
    assert dom.count("<img") == 5
    printing = [*flags[:-1], f"--print-to-pdf={tmp_path / 'page.pdf'}"]
    subprocess.run(["chromium", *printing, page.as_uri()], check=True, capture_output=True)
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 5


def test_the_risk_is_drawn_and_the_axes_are_readable(page):
    images = [base64.b64decode(data).decode() for data in re.findall(r'base64,(.*?)"', page.read_text("utf-8"))]
    assert ["risk limit 0.001" in image for image in images] == [True, True, False, False, False]
    assert re.search(r'id="ytick_2">(?:(?!id="ytick|id="line2d_99).)*?荷重', images[3], re.DOTALL)


def test_a_report_can_be_traced_and_its_script_gives_the_figures_again(tmp_path):
    model = Recorded(lambda x: np.where(x[:, 1] < -2.5, np.nan, 3 - x[:, 0]))
    algorithm = otrare.Certification(failure := event(model.function, ot.Normal([0.0, 0.25], [1.0, 2.0])), 0.01, 0.9)
    algorithm.setJournal(tmp_path / "beam.journal", "mesh <3>")
    algorithm.setInitialDesign([[0.0, 0.0]], [[3.0]])
    otrare.writeReport(result := solve(algorithm, NanPolicy="safe"), tmp_path / "r.html")
    text = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    facts = [
        "mesh <3>",
        "beam.journal",
        "1 from other studies",
        f"{result.getNanNumber()} gave NaN",
        "<td>0.25</td><td>2<",
    ]
    assert all(fact in text for fact in facts) and re.search(r"Run on 20\d\d-", text)
    paid, names = model.calls, {"otrare": otrare, "event": failure, "inputs": [[0.0, 0.0]], "outputs": [[3.0]]}
    exec(re.findall("<pre>(.*)</pre>", text, re.DOTALL)[0], names)
    assert (names["algo"].getResult()._figures(), model.calls) == (result._figures(), paid)
    assert names["algo"].getResult()._record.trace.replayed == paid


def test_the_warnings_of_the_analyses_are_among_the_warnings(tmp_path):
    otrare.writeReport(solve(otrare.WilksBound(symbolic("x0"), ot.Normal(2), 0.9, 0.9)), tmp_path / "r.html")
    assert "<h2>Warnings</h2>\n<p>None." in (tmp_path / "r.html").read_text("utf-8")
    result = solve(otrare.MovingParticles(symbolic("9 - x0^2 - x1^2"), ot.Normal(2)))
    otrare.writeReport(result, tmp_path / "r.html")
    assert not result.getWarnings()
    assert re.search("<h2>Warnings</h2>\n<ul><li>Failure modes: No design", (tmp_path / "r.html").read_text("utf-8"))


def test_a_risk_needs_a_probability(tmp_path):
    with pytest.raises(ValueError, match="risk is 0.1"):
        otrare.writeReport(otrare.WilksBound.FromSample(range(100), 0.9, 0.9), tmp_path / "r.html", 0.1)
