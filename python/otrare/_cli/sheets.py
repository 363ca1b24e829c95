"""Tables of runs, out to a spreadsheet and back: text in any of its variants, or a workbook."""

import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._problem import Array
from .cells import FAILED, Row, find_decimal, find_separator, folded, is_number, read_lines, split_row, to_number

_WORKBOOK = b"PK\x03\x04"
_FORMULA = re.compile(r"[=+\-@\t\r]")  # how a cell begins that a spreadsheet would run


@dataclass(frozen=True)
class Told:
    ids: list[int]
    outputs: Array
    inputs: Array  # NaN where the table does not give them
    blanks: int  # rows with no output yet


def write_sheet(path: str, rows: list[list[Any]]) -> None:
    """Numbers keep all their digits, and texts stay texts."""
    if Path(path).suffix.lower() != ".xlsx":
        is_plain = all(str(name).isascii() for row in rows for name in row if isinstance(name, str))
        # Excel takes a file without a byte-order mark for a legacy code page.
        with open(path, "w", newline="", encoding="utf-8" if is_plain else "utf-8-sig") as file:
            csv.writer(file).writerows([_as_text(cell) for cell in row] for row in rows)
        return
    sheet = (book := _openpyxl().Workbook()).active
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            is_text = isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value))
            cell = sheet.cell(line, column, re.sub(r"[\x00-\x1f]", " ", str(value)) if is_text else value)
            cell.data_type = "s" if is_text else cell.data_type
    book.save(path)


def read_told(path: str, inputs: list[str], outputs: list[str], decimal: str | None, encoding: str | None) -> Told:
    try:
        with open(path, "rb") as file:
            is_workbook = file.read(len(_WORKBOOK)) == _WORKBOOK
        sheets = _workbook_rows(path) if is_workbook else _text_rows(path, decimal, encoding)
        return _told(sheets, inputs, outputs, decimal, is_workbook)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _told(sheets: list[list[Row]], inputs: list[str], outputs: list[str], decimal: str | None, is_typed: bool) -> Told:
    found = [(rows, k) for rows in sheets for k, row in enumerate(rows) if _columns(row, ["id", *outputs], True)]
    if not found:
        raise ValueError(f"no row names the columns {['id', *outputs]}")
    rows, start = found[0]
    if not is_typed or all(rows is other for other, _ in found):
        header = rows[start]
    else:
        raise ValueError(f"several sheets name the columns {['id', *outputs]}: tell them one at a time")
    columns, width = _columns(header, ["id", *outputs, *inputs], False), len(header.cells)
    runs = [row for row in rows[start + 1 :] if not row.is_comment and row.cells != header.cells]
    for row in runs:
        if any(row.cells[width:]):
            raise ValueError(f"row {row.line} has {len(row.cells)} cells, but {width} are named")
    table = [(row.line, [row.cells[k] if 0 <= k < len(row.cells) else "" for k in columns]) for row in runs]
    # Rows of units and of totals have no id.
    table = [
        (line, cells) for line, cells in table if is_number(cells[0]) or _lacks_id(line, cells[: 1 + len(outputs)])
    ]
    filled = [(line, cells) for line, cells in table if any(cells[1 : 1 + len(outputs)])]
    numbers = [(line, cell) for line, cells in filled for cell in cells[1:] if is_number(cell)]
    decimal = decimal or find_decimal([cell for _, cell in numbers], [line for line, _ in numbers])
    values = np.array([[_value(line, cell, decimal) for cell in cells[1:]] for line, cells in filled])
    values = values.reshape(len(filled), len(columns) - 1)
    ids = [_id(line, cells[0]) for line, cells in filled]
    return Told(ids, values[:, : len(outputs)], values[:, len(outputs) :], len(table) - len(filled))


def _lacks_id(line: int, cells: list[str]) -> bool:
    if not cells[0] and any(map(is_number, cells[1:])):
        raise ValueError(f"row {line} has outputs, but no id")
    return False


def _id(line: int, cell: str) -> int:
    if not (match := re.fullmatch(r"(\d+|\d{1,3}(?:\D\d{3})+)(?:[.,]0{1,2}|[.,]0{4,})?", cell)):
        if (value := to_number(cell, ".") or to_number(cell, ",") or 0.5).is_integer():
            return int(value)
        raise ValueError(f"the id in row {line} must be a whole number, got {cell!r}")
    return int(re.sub(r"\D", "", match[1]))


def _value(line: int, cell: str, decimal: str) -> float:
    if not cell or FAILED.fullmatch(cell):
        return math.nan
    if (value := to_number(cell, decimal)) is None:
        raise ValueError(f"row {line} reads {cell[:40]!r}: write a number, or nan for a run that failed")
    return value


def _columns(row: Row, names: list[str], needs_all: bool) -> list[int]:
    """The rank of each name, or -1; whatever its case, and with any unit after it. Empty if one is needed."""
    cells = [cell.removeprefix("'") for cell in row.cells]
    bare = [re.sub(r"\s*[\[(].*[\])]$", "", cell) for cell in cells]
    ranks = []
    for name in names:
        matches = [k for k, cell in enumerate(cells) if cell == name] or [
            k for k, cell in enumerate(bare) if cell == name
        ]
        # Another name may differ from this one by its case alone.
        matches = matches or [k for k, cell in enumerate(bare) if folded(cell) == folded(name) and cell not in names]
        if len(matches) > 1 and not needs_all:
            raise ValueError(f"row {row.line} names the column {name!r} twice")
        ranks.append(matches[0] if matches else -1)
    return [] if needs_all and -1 in ranks else ranks


def _text_rows(path: str, decimal: str | None, encoding: str | None) -> list[list[Row]]:
    """One reading for each separator, the likeliest first: only that of the names finds them."""
    lines = read_lines(path, encoding)
    heads = [line for line in lines if re.search(r"(?i)\bid\b", line)][:10]
    separators = [s for s in dict.fromkeys([find_separator(lines, decimal), *"\t;|, "]) if any(s in h for h in heads)]
    return [[row for k, line in enumerate(lines, 1) if (row := split_row(k, line, each))] for each in separators]


def _workbook_rows(path: str) -> list[list[Row]]:
    def text(value: Any) -> str:
        # With an exponent, no number can be taken for one that groups its thousands.
        return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value).strip()

    load = _openpyxl().load_workbook
    with open(path, "rb") as file:
        try:
            sheets = [list(sheet.iter_rows(values_only=True)) for sheet in load(file, read_only=True, data_only=True)]
        except Exception as error:  # whatever a damaged archive makes its reader raise
            raise ValueError(f"it cannot be read as an .xlsx workbook ({error})") from None
    return [[Row(line, list(map(text, row)), False) for line, row in enumerate(rows, 1)] for rows in sheets]


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ValueError('a workbook needs openpyxl: pip install ".[xlsx]", or use CSV') from None
    return openpyxl
