import json

import numpy as np
import openturns as ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otrare._cli.main import main
from otrare._cli.table import read_column


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "runs.csv"

    def read(content, column=None, decimal=None):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_column(str(path), column, decimal, None)

    return read


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n-2\n3000", None),
        ("1,5\n-2\n3000,0\n", None),
        ("flèche, en m\r\n1,5\r\n-2,0\r\n3 000,0\r\n", None),
        ("run,y\n1,1.5\n2,-2\n3,3e3\n", "y"),
        ('run,y\n1,"1,5"\n2,"-2,0"\n3,"3000,0"\n', "Y"),
        ("sep=;\nÉtude 12;;\n\nrun;y;\n-;m;\n1;1,5;\n;;\n2;−2;\n3;3.000,0;\n", "y"),
        ("# x y\n  1   1.5D+00\n! restart\n  2  -0.2000+001\n  3   3.0d3\n", "y"),
        ("case\ty\n----\t---\nfirst one\t1.5\nsecond\t-2\nthird\t3,000.0\n", None),
        ("1,5 1,5\n2,5 -2\n3,5 3000\n", "2"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_tables_as_engineers_save_them(read, text, column, encoding):
    text = text.replace("−", "-") if encoding == "cp1252" else text
    assert list(read(text.encode(encoding), column).values) == [1.5, -2, 3000]


def test_the_csv_of_openturns(read, tmp_path):
    sample = ot.Normal(2).getSample(20)
    sample.exportToCSVFile(str(tmp_path / "s.csv"))
    assert read((tmp_path / "s.csv").read_bytes(), "X1").values == pytest.approx(np.array(sample)[:, 1])


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "#DIV/0!", "#VALEUR!", "****", "failed", "1.2.3"])
@pytest.mark.parametrize("row", [2, 3, 6])
@pytest.mark.parametrize("layout", ["{}", "{};7", "7,{}", "7 {}"])
def test_a_failed_run_is_named_by_row(read, cell, row, layout):
    cells = ["y", "1.5", "2.5", "3.5", "4.5", "5.5"]
    cells[row - 1] = cell or '""' * (layout == "{}")
    lines = [layout.format(cell).replace("7", "x" if k == 0 else "7") for k, cell in enumerate(cells)]
    with pytest.raises(ValueError, match=f"row {row}"):
        read("\n".join(lines), "y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NaN\n1\n2\n", "row 1"),
        ("y\nabout 1.5\n2\n3\n", "row 2"),
        ("a;b\n1;2\n", "--column must pick one of \\['a', 'b'\\]"),
        ("y\n1.5\n2,5\n3.5\n", "'2,5' in row 3 is in doubt"),
        ("y\n987\n1,234\n2,345\n", "'1,234' in row 3 is in doubt"),
        ("run;y\na;1\nb;2\nTotal;3\n", "row 4 is a summary"),
        ("PK\x03\x04", "workbook"),
        ("", "no number"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_skipped_rows_are_told(read):
    warnings = " ".join(read("Runs of May\ny\n1\n\n2\n#3\n4\n").warnings)
    assert all(words in warnings for words in ("Row 1 was taken for a title", "blank row 4", "comment in row 6"))


@given(st.lists(st.floats(allow_nan=False), min_size=3), st.sampled_from(";\t ,"), st.sampled_from(".,"))
def test_any_numbers_come_back(read, values, separator, decimal):
    cells = [f"{value:.17e}".replace(".", decimal) for value in values]
    rows = [f"{k}{separator}" + (f'"{cell}"' if separator == decimal else cell) for k, cell in enumerate(cells)]
    assert list(read("\n".join([f"run{separator}y", *rows]), "y").values) == values


@given(st.one_of(st.binary(), st.text('01,.;\t \n\r"#eD-y(')), st.sampled_from([None, "y", "1", "2"]))
@settings(max_examples=1000)
def test_any_file_is_read_or_refused_by_name(read, content, column):
    try:
        assert np.isfinite(np.tanh(read(content, column).values)).all()
    except ValueError as error:
        assert "runs.csv: " in str(error)


def test_the_command(tmp_path, capsys):
    (path := tmp_path / "runs.csv").write_text("\n".join(map(str, range(1, 101))))
    assert main(["wilks", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["bound"] == 99
    assert main(["wilks"]) == 0
    assert [line.split()[-1] for line in capsys.readouterr().out.splitlines()[1:]] == ["59", "93", "124", "153", "181"]
    assert main(["wilks", str(path), "--level", "0.99"]) == 2
    assert "needs 299 values, got 100" in capsys.readouterr().err


def test_a_vast_line_is_refused_and_a_late_oddity_is_seen(tmp_path):
    (path := tmp_path / "runs.csv").write_bytes(b"1.5," * 10**6)
    with pytest.raises(ValueError, match="line of more than 1,000,000 bytes"):
        read_column(str(path), None, None, None)
    path.write_text("a;b\n" + "1;2.5\n" * 3000 + "1;2,5\n")
    with pytest.raises(ValueError, match="'2,5' in row 3002 is in doubt"):
        read_column(str(path), "b", None, None)
