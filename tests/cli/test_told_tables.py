"""Each cell that `otrare tell` stores was meant, each row that it drops is named, and no command destroys results."""

import csv
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

import otrare
from otrare._cli import headings
from otrare._cli.main import main

STUDY = """
import openturns as ot
model = ot.PythonFunction({0}, {1}, lambda x: 1 / 0)
model.setInputDescription({2})
model.setOutputDescription({3})
y = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal({0})))
event = ot.ThresholdEvent(y.getMarginal(0) if {1} > 1 else y, ot.Greater(), 5.0)
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("warnings.formatwarning", None)


def ask(outputs=("sag", "mass"), inputs=("a", "b"), out="points.csv"):
    Path("study.py").write_text(STUDY.format(len(inputs), len(outputs), list(inputs), list(outputs)))
    assert (
        main(["ask", "study.py", "--risk", "1e-3", "--seed", "1", "--journal", "j", "--size", "4", "--out", out]) == 0
    )


def tell(table, *options):
    if isinstance(table, str):
        Path("back").write_text(table)
    return main(["tell", "study.py", "back" if isinstance(table, str) else str(table), "--journal", "j", *options])


def stored():
    return np.array(otrare.Journal("j").getOutputSample()).tolist()


def fill_in(names, cells):
    header, *rows = Path("points.csv").read_text().splitlines()
    Path("points.csv").write_text("\n".join([f"{header},{names}", *(f"{row},{cells}" for row in rows)]))
    return Path("points.csv")


def workbook(rows, pattern, replacement):
    """With its sheet changed as another writer would have it."""
    book = pytest.importorskip("openpyxl").Workbook()
    for row in rows:
        book.active.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("back.xlsx", "w") as changed:
        for name in plain.namelist():
            text = plain.read(name).decode()
            changed.writestr(name, re.sub(pattern, replacement, text) if "sheet1" in name else text)
    return Path("back.xlsx")


@pytest.mark.parametrize(("names", "cells"), [("sag,mass", "0.5,7"), ("sag,mass", "0.5,"), ("deflection", "0.5")])
def test_ask_keeps_a_table_of_untold_results(capsys, names, cells):
    ask()
    results = fill_in(names, cells).read_text()
    ask()
    assert Path("points.kept-1.csv").read_text() == results
    assert "kept as points.kept-1.csv" in capsys.readouterr().err


def test_ask_replaces_a_table_that_is_bare_or_told():
    ask()
    ask()
    assert tell(fill_in("sag,mass", "0.5,7")) == 0
    ask()
    assert [path.name for path in Path().glob("points*")] == ["points.csv"]


@pytest.mark.parametrize(
    "arguments",
    [
        "wilks --json runs.csv",
        "journal j --json runs.csv",
        "journal j --export runs.csv",
        "run study.py --report runs.csv",
        "run study.py --risk 0.01 --certificate runs.csv",
    ],
)
def test_no_option_overwrites_a_table_of_runs(capsys, arguments):
    Path("runs.csv").write_text("y\n1.5\n")
    assert main(arguments.split()) == 2
    assert "would overwrite runs.csv" in capsys.readouterr().err
    assert Path("runs.csv").read_text() == "y\n1.5\n"


@pytest.mark.parametrize(
    ("table", "runs", "warning"),
    [
        ("id,sag,mass\n1,0.5,7\nmass,id,sag\n8,2,0.6", [[0.5, 7], [0.6, 8]], ""),
        ('id,note,sag,mass\n1,"two\nlines",0.5,7\n2,,0.6,8', [[0.5, 7], [0.6, 8]], "row 2 goes over several lines"),
        ("id,sag,mass\n1,0.5,7\nAverage,0.5,7", [[0.5, 7]], "No run was read from row 3"),
        ("id,sag,mass\n1,0.5,7\n#2,0.6,8\n3,0.7,9", [[0.5, 7], [0.7, 9]], "No run was read from row 3"),
        ("id,sag,mass\n1,,7\n2,0.6,8", [[0.6, 8]], "An output is empty in row 2"),
        ("id;sag;mass\n1;1,234;7", [[1.234, 7]], "Commas were read as decimal marks"),
        ('id,sag,mass\n1,"1,234","1,234.5"', [[1234, 1234.5]], ""),
    ],
)
def test_what_is_stored_and_what_is_named(capsys, table, runs, warning):
    ask()
    assert tell(table) == 0
    assert stored() == runs
    said = capsys.readouterr().err
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('id,sag,mass\n1,"1,234",7', "decimal mark of '1,234' in row 2"),
        ("id\tsag\tmass\n1\t1,234\t7", "decimal mark of '1,234' in row 2"),
        ("id,sag,mass\n1,0.5,7\n2 (again),0.6,8", "id in row 3 must be a whole number"),
        ("id,sag,mass\n1,0.5,7\nid,mass\n2,8", "row 3 begins another table"),
        ("id,sag [m],mass\n1,0.5,7\nid,sag [mm],mass\n2,600,8", "one name and one unit"),
        ("id,sag,mass,sag\n1,0.5,7,0.6", "names the column 'sag' twice"),
        ("id sag mass time\n1 7 12", "row 2 has 3 cells, but 4 are named"),
        ("id,sag,mass\n1,=B2+C2,7", "row 2 reads '=B2+C2'"),
        ("id,sag,mass\n1,0.5,7\n1,0.6,7", "and also with [0.6, 7.0]"),
    ],
)
def test_a_table_in_doubt_stores_nothing(capsys, table, words):
    ask()
    assert tell(table) == 2
    assert words in capsys.readouterr().err
    assert stored() == []


def test_columns_that_share_a_name_are_numbered():
    ask(outputs=("T", "T"), inputs=("id", "T(0)"))
    assert tell(Path("points.csv")) == 2
    assert Path("points.csv").read_text().startswith("id,id_2,T(0)\n")
    assert tell(fill_in("T_2,T", "7,0.5")) == 0
    assert stored() == [[0.5, 7]] * 4


@pytest.mark.parametrize("mended", ["0.6", "failed"])
def test_a_correction_must_be_meant_and_keeps_the_old_value(capsys, mended):
    ask(["sag"])
    assert tell("id,sag\n1,60\n2,0.5") == 0
    assert tell(f"id,sag\n1,{mended}") == 2
    assert "--correct" in capsys.readouterr().err
    assert tell(f"id,sag\n1,{mended}", "--correct") == 0
    np.testing.assert_equal(stored(), [[0.6 if mended == "0.6" else np.nan], [0.5]])
    assert main(["journal", "j", "--export", "runs.csv"]) == 0
    first = list(csv.reader(Path("runs.csv").read_text().splitlines()))[1]
    assert (first[3], first[-1]) == ("60.0", "corrected by run 3")


@pytest.mark.parametrize("size", ["A1", "A1:B2", "A1:XFD1048576"])
def test_a_sheet_is_read_whatever_size_it_declares(size):
    ask(["sag"])
    rows = [["id", "sag"], [1, 0.5], [2, 1.234], [3, 1234]]
    assert tell(workbook(rows, r'dimension ref="[^"]*"', f'dimension ref="{size}"')) == 0
    assert stored() == [[0.5], [1.234], [1234]]


@pytest.mark.parametrize("cached", ["<v/>", "<v>0</v>"])
def test_a_formula_that_was_not_computed_is_refused(capsys, cached):
    ask(["sag"])
    assert tell(workbook([["id", "sag"], [1, "=1+2"]], r"<v ?/>|<v></v>", cached)) == 2
    assert "row 2 has a formula that was not computed" in capsys.readouterr().err


def test_a_workbook_has_the_digits_of_the_text():
    openpyxl = pytest.importorskip("openpyxl")
    ask()
    ask(out="points.xlsx")
    cells = list(openpyxl.load_workbook("points.xlsx").active.values)[1:]
    assert np.array_equal(cells, np.loadtxt("points.csv", delimiter=",", skiprows=1))


def test_each_heading_is_looked_at_a_few_times_however_many_there_are(monkeypatch):
    names = [f"u{rank}" for rank in range(300)]
    ask(names)
    looks = []
    monkeypatch.setattr(headings, "folded", lambda name: looks.append(name) or name.casefold())
    assert tell(fill_in(",".join(names).upper(), ",".join(map(str, range(300))))) == 0
    assert stored() == [list(range(300))] * 4
    assert len(looks) < 10 * len(names)


@pytest.mark.parametrize(
    ("footer", "code", "words"),
    [
        ("Average,10.1\nStDev,0.9", 2, "row 60 is a summary ('Average')"),
        ("Mittel der Läufe,10.1", 2, "row 60 begins with 'Mittel der Läufe'"),
        (",{mean:.6f}", 0, "Row 60 holds the mean"),
    ],
)
def test_wilks_takes_no_summary_for_a_run(capsys, footer, code, words):
    values = np.random.default_rng(0).normal(10, 1, 58).round(3)
    rows = [f"{rank},{value}" for rank, value in enumerate(values, 1)]
    Path("runs.csv").write_text("\n".join(["run,y", *rows, footer.format(mean=values.mean())]), encoding="utf-8")
    assert main(["wilks", "runs.csv", "--column", "y"]) == code
    assert words in " ".join("".join(capsys.readouterr()).split())
