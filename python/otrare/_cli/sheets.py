"""Tables out to a spreadsheet and back, as rows of cells: text in any of its variants, or a workbook."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .cells import Row, find_separator, read_lines, split_row
from .workbook import ZIP, read_workbook, write_workbook

_FORMULA = re.compile(r"[=+\-@\t\r]")  # how a cell begins that a spreadsheet would run


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]  # those that hold something
    name: str = ""  # in a workbook
    separator: str = ""  # in a text


def write_sheet(path: str, rows: list[list[Any]]) -> None:
    """Numbers keep all their digits, and texts stay texts."""
    if Path(path).suffix.lower() == ".xlsx":
        return write_workbook(path, rows)
    is_plain = all(str(name).isascii() for row in rows for name in row if isinstance(name, str))
    # Excel takes a file without a byte-order mark for a legacy code page.
    with open(path, "w", newline="", encoding="utf-8" if is_plain else "utf-8-sig") as file:
        csv.writer(file).writerows([_as_text(cell) for cell in row] for row in rows)


def read_sheets(path: str, heading: str, decimal: str | None = None, encoding: str | None = None) -> list[Sheet]:
    """Those of a workbook. For a text, one for each separator that stands beside this heading, the likeliest first."""
    with open(path, "rb") as file:
        if file.read(len(ZIP)) == ZIP:
            return [Sheet(rows, name) for name, rows in read_workbook(path).items()]
    lines = read_lines(path, encoding)
    heads = "".join(filter(re.compile(rf"(?i)\b{heading}\b").search, lines))
    sheets = []
    for separator in dict.fromkeys([find_separator(lines, decimal), *"\t;|, "]):
        if separator in heads:
            rows = (split_row(number, line, separator) for number, line in enumerate(lines, 1))
            sheets.append(Sheet([row for row in rows if row and any(row.cells)], separator=separator))
    return sheets


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
