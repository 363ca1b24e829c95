import base64
import copy
import html
import json
import re
from dataclasses import replace

import numpy as np
import openturns as ot
import pytest
from helpers import solve, symbolic

import otrare
from otrare._cli.main import main
from otrare._report import check_table, sensitivity
from otrare._results import Subject
from otrare._sensitivity.common import Indices

FORMULAS = ["x0 / 3", "x1 / 3.2", *(f"(x0 + x1) / {k}" for k in range(60, 72))]
STUDY = f"""
import openturns as ot, otrare
model = ot.SymbolicFunction(["x0", "x1"], {FORMULAS})
event = otrare.buildAnyExceedanceEvent(model, ot.Normal(2), upper=1)
"""


def any_above(formulas, dimension=2):
    return otrare.buildAnyExceedanceEvent(symbolic(formulas, dimension), ot.Normal(dimension), upper=1)


@pytest.fixture(scope="module")
def result():
    return solve(otrare.Certification(any_above(FORMULAS), 0.01), Seed=1)


@pytest.fixture
def report(tmp_path):
    def write(result, **options):
        otrare.writeReport(result, tmp_path / "r.html", **options)
        return (tmp_path / "r.html").read_text("utf-8")

    return write


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.py").write_text(STUDY)
    return ["run", "study.py", "--risk", "0.01", "--seed", "1"]


def headings(page):
    return re.findall(r"<h[12]>(.*?)<", page)


def pictures(page):
    return [base64.b64decode(data).decode() for data in re.findall(r'base64,(.*?)"', page)]


def test_the_checks_follow_the_verdict_with_the_labels_of_the_user(result, report):
    units = {"X0": "<i>kN", **{f"y{k}": "<u>m" for k in range(14)}}
    page = report(result, title="<b>Pier", units=units, referencePeriod="<s>50 years")
    assert headings(page)[:2] == ["Certified", "Checks"]
    assert "How it fails" not in headings(page)
    assert not re.search("<[bius]>", page)
    head, rest = html.unescape(page).split("</header>")
    assert all(text in head for text in ("<b>Pier", "<s>50 years", "index 2.326", "any of 14 outputs is above 1 <u>m"))
    assert "<td>y0</td><td>> 1 <u>m</td>" in rest
    assert "<td>X0 (<i>kN)</td><td>3</td>" in rest
    assert rest.count("y7 > 1") == 1


def test_a_short_event_has_the_unit_of_each_limit_and_the_modes_that_add_something(report):
    result = solve(otrare.MovingParticles(any_above(["abs(x0) / 3", "x1 / 3"])), Seed=1)
    page = report(result, units={"y0": "m", "y1": r"\1"})
    assert r"Event: y0 > 1 m or y1 > 1 \1." in html.unescape(page)
    assert {"Checks", "How it fails"} <= set(headings(page))


def test_a_result_without_its_checks_shows_its_modes(result, report):
    failures = copy.copy(result._failures)
    evidence = failures._evidence
    failures._evidence = replace(evidence, members=evidence.criteria.members(), criteria=None)
    subject = Subject(result._subject.full_text, result._subject.input_names, result._subject.distribution)
    page = report(replace(result, _subject=subject, _failures=failures), units={"y0": "m", "y7": "m"})
    assert "Checks" not in headings(page)
    assert "How it fails" in headings(page)
    assert "Event: y0 > 1 m or y1 > 1 or ... (11 more) or y13 > 1." in html.unescape(page)


def test_withheld_figures_have_their_reason(result, report):
    failures = copy.copy(result._failures)
    failures._probability *= 10
    page = report(replace(result, _failures=failures))
    assert page.count("All figures are withheld") == 1
    assert "How it fails" in headings(page)


def test_sobol_indices_that_would_say_nothing_are_not_computed(result, report, monkeypatch):
    monkeypatch.setattr(sensitivity.ReliabilitySobolIndices, "_totals", None)
    failures = copy.copy(result._failures)
    failures._doubt = 0.7
    assert "Sobol indices are left out" in report(replace(result, _failures=failures))


def test_a_sobol_row_with_a_wide_interval_is_left_out(report, monkeypatch):
    total = Indices(np.array([0.9, 0.5]), np.array([0.01, 0.3]), np.full(2, 100.0), np.zeros(2))
    monkeypatch.setattr(sensitivity.ReliabilitySobolIndices, "_total_order", total)
    page = report(solve(otrare.MovingParticles(symbolic("4 - x0 - x1"), ot.Normal(2)), Seed=1))
    section = page.split("<h2>Sensitivity")[1].split("<h2>")[0]
    assert re.findall(r"<td>(X\d)<", section) == ["X0"]
    assert "Left out: 1 input whose total index" in section


def test_flat_curves_are_left_out(report):
    page = report(solve(otrare.MovingParticles(symbolic("3 - x0", 3), ot.Normal(3)), Seed=1))
    assert re.findall(r">(X\d)<", pictures(page)[-1]) == ["X0"]
    assert "Left out: 2 inputs whose effect" in page


def test_a_slice_of_many_inputs_is_drawn_only_if_two_of_them_lead():
    def titles(formula):
        algorithm = otrare.ActiveKriging(symbolic(formula, 12), ot.Normal(12))
        return " ".join(graph.getTitle() for graph in solve(algorithm, Seed=1, MaximumCallsNumber=40)._graphs())

    assert "Limit state" in titles("4 - x0 - x1")
    assert "Limit state" not in titles("10 - " + " - ".join(f"x{k}" for k in range(12)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"y99": "m"}}, "units has the name 'y99'.*nearest.*y9"),
        ({"units": {"y0": 3}}, r"units\['y0'\] must be a text.*3"),
        ({"units": ["m"]}, "units must be a dict"),
        ({"title": " "}, "title must not be blank"),
        ({"referencePeriod": 50}, "referencePeriod must be a text.*got 50"),
    ],
)
def test_bad_labels_are_refused_before_the_table_is_built(result, report, monkeypatch, options, message):
    monkeypatch.setattr(check_table, "CriterionTable", None)
    with pytest.raises((TypeError, ValueError), match=message):
        report(result, **options)


def test_the_command_builds_one_table_for_its_text_json_and_page(study, tmp_path, capsys, monkeypatch):
    built = []
    monkeypatch.setattr(check_table, "CriterionTable", lambda r: built.append(r) or otrare.CriterionTable(r))
    labels = ["--title", "Pier", "--unit", "y0=m", "--reference-period", "1 year"]
    assert main([*study, "--report", "r.html", "--json", "r.json", *labels]) == 0
    assert len(built) == 1
    assert re.search(r"\ny0 +\d+% .* 3\.00 +high X0", capsys.readouterr().out)
    rows = json.loads((tmp_path / "r.json").read_text())["checks"]["rows"]
    assert (len(rows), rows[0]["name"]) == (14, "y0")
    assert rows[0]["designPoint"] == pytest.approx([3, 0], abs=0.05)
    assert (rows[-1]["reliabilityIndex"], bool(rows[-1]["withheld"])) == (None, True)
    assert all(text in (tmp_path / "r.html").read_text("utf-8") for text in (">Pier<", "1 m<", "period: 1 year"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--title", "Pier"], "--title is 'Pier', but there is no --report"),
        (["--report", "r.html", "--unit", "m"], "--unit must be NAME=UNIT"),
        (["--report", "r.html", "--unit", "z=m"], "--unit has the name 'z'"),
        (["--report", "r.html", "--unit", "y0=m", "--unit", "y0=s"], "both 'm' and 's'"),
    ],
)
def test_the_command_refuses_bad_labels_before_any_call(study, capsys, monkeypatch, options, message):
    monkeypatch.setattr(otrare.Certification, "run", None)
    assert main([*study, *options]) == 2
    assert message in capsys.readouterr().err


def test_a_wilks_bound_takes_labels_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs.csv").write_text("\n".join(["sag", *map(str, range(100))]))
    assert main(["wilks", "runs.csv", "--report", "r.html", "--unit", "sag=mm"]) == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "of sag, in mm" in page
    assert "sag (mm)" in pictures(page)[0]
