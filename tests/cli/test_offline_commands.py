import csv
import json
from pathlib import Path

import numpy as np
import pytest

from otrare._cli.main import main

STUDY = """
import openturns as ot
model = ot.PythonFunction(2, 1, lambda x: 1 / 0)
model.setInputDescription(["=load", "Höhe"])
model.setOutputDescription(["sag"])
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(2))), ot.Greater(), 5.0)
"""
ASK = ["ask", "study.py", "--risk", "1e-3", "--journal", "j", "--label", "v1", "--size", "40"]
TELL = ["tell", "study.py", "back", "--journal", "j"]


@pytest.fixture
def asked(tmp_path, monkeypatch):
    """The rows of a first table: the id, the inputs, and the output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("warnings.formatwarning", None)
    Path("study.py").write_text(STUDY, encoding="utf-8")
    return ask()


def ask():
    Path("points.csv").unlink(missing_ok=True)
    assert main([*ASK, "--out", "points.csv"]) == 0
    rows = (
        np.loadtxt("points.csv", delimiter=",", skiprows=1, ndmin=2, encoding="utf-8")
        if Path("points.csv").exists()
        else np.empty((0, 3))
    )
    return np.column_stack([rows, rows[:, 1:].sum(axis=1)])


def exported():
    assert main(["journal", "j", "--export", "runs.csv"]) == 0
    return list(csv.reader(Path("runs.csv").read_text(encoding="utf-8-sig").splitlines()))


def text(rows, separator=","):
    lines = [separator.join([f"{row[0]:.0f}", *(f"{value:.6g}" for value in row[1:])]) for row in rows]
    return "\n".join([separator.join(["id", "=load", "Höhe", "sag"]), *lines])


def test_a_study_from_first_table_to_verdict(asked, capsys):
    while len(asked):
        Path("back").write_text(text(asked[::-1]), encoding="utf-8")
        assert main(TELL) == 0
        asked = ask()
    assert "Certified" in capsys.readouterr().out
    assert main(["journal", "j", "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["label"], status["waitingRuns"], status["studies"][0]["ended"]) == ("v1", 0, True)
    assert status["runs"] == len(exported()) - 1


@pytest.mark.parametrize(
    "save",
    [
        lambda rows: text(rows, ";").replace(".", ",").replace("\n", "\r\n").encode("cp1252"),
        lambda rows: text(rows, "\t").encode("utf-16"),
        lambda rows: (
            "Campaign 3\n\n" + text(rows, "  ").replace("id", "ID").replace("sag", "Sag[m]\n-  -  -  m")
        ).encode(),
        lambda rows: "\n".join(["sag,id", *(f'"{row[3]:.6E}",{row[0]}' for row in rows), ","]).encode("utf-8-sig"),
    ],
)
def test_variants_of_a_text_table(asked, save):
    Path("back").write_bytes(save(asked))
    assert main(TELL) == 0
    assert np.array([row[1:4] for row in exported()[1:]], dtype=float) == pytest.approx(asked[:, 1:], rel=1e-5)


def test_blank_rows_wait_and_failed_ones_are_stored(asked, capsys):
    Path("back").write_text("id;sag\n1;0.5\n2;\n3;#N/A\n4;crashed\n5\n")
    assert main([*TELL, "--json", "counts"]) == 0
    assert json.loads(Path("counts").read_text()) == {"format": 1, "stored": 3, "known": 0, "failed": 2, "blank": 2}
    assert ask()[:, 0].tolist() == list(range(2, 41))


def test_workbooks_and_names_that_stay_text(asked):
    openpyxl = pytest.importorskip("openpyxl")
    assert main([*ASK, "--out", "points.xlsx"]) == 0
    sheet = (book := openpyxl.load_workbook("points.xlsx")).active
    assert (sheet["B1"].value, sheet["B1"].data_type) == ("=load", "s")
    for line, value in enumerate(["sag", *asked[:, 3]], 1):
        sheet.cell(line, 4, value)
    book.save("back")
    assert main(TELL) == 0
    assert exported()[0][:4] == ["run", "'=load", "Höhe", "sag"]
    assert [float(row[3]) for row in exported()[1:]] == pytest.approx(asked[:, 3])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("id,y\n1,0.5", "no row names the columns ['id', 'sag']"),
        ("id,sag\n1,0.5\n99,0.5", "id 99 was never asked"),
        ("id,sag\n1,0.5\n2,high", "row 3 reads 'high'"),
        ("id,sag\n1,0.5\n2,0,5", "row 3 has 3 cells"),
        ("id,sag\n1,0.5\n,0.5", "row 3 has outputs, but no id"),
        ("id,Höhe,sag\n1,77,0.5", "has Höhe = 77.0, but"),
    ],
)
def test_a_wrong_table_stores_nothing(asked, capsys, table, words):
    Path("back").write_text(table, encoding="utf-8")
    assert main(TELL) == 2
    assert words in capsys.readouterr().err
    assert len(exported()) == 1
