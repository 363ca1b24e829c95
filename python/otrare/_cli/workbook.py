"""The cells of an .xlsx workbook, as the texts that mean the same numbers."""

import math
import re
import zipfile
from decimal import Decimal
from typing import Any

from .cells import Row

ZIP = b"PK\x03\x04"
UNCOMPUTED = "=(a formula)"
# How a library says that it has stored placeholders, or old values, for the formulas.
_AWAITS_COMPUTING = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false)""")


def write_workbook(path: str, rows: list[list[Any]]) -> None:
    book = _openpyxl().Workbook()
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            if value is not None:
                # A number is handed over as text too, since openpyxl would write only 16 of its 17 digits.
                cell = book.active.cell(line, column, re.sub(r"[\x00-\x1f]", " ", str(value)))
                cell.data_type = "s" if isinstance(value, str) or not math.isfinite(value) else "n"
    book.save(path)


def read_workbook(path: str) -> dict[str, list[Row]]:
    """By the name of each sheet, its rows that hold something."""
    load = _openpyxl().load_workbook
    with open(path, "rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            is_computed = not any(_AWAITS_COMPUTING.search(archive.read(name)) for name in parts)
            values, sources = (load(file, read_only=True, data_only=each).worksheets for each in (True, False))
            return {sheet.title: _rows(sheet, source, is_computed) for sheet, source in zip(values, sources)}
        except Exception as error:  # whatever a damaged archive makes its reader raise
            raise ValueError(f"it cannot be read as an .xlsx workbook ({error})") from None


def _rows(sheet: Any, source: Any, is_computed: bool) -> list[Row]:
    """``source`` is the same sheet, with its formulas in place of their values."""
    # The size that a sheet declares may be too small, which would drop rows, or vast, which would pad them.
    sheet.reset_dimensions()
    source.reset_dimensions()
    rows = []
    for line, pair in enumerate(zip(sheet.iter_rows(), source.iter_rows()), 1):
        cells = [_text(cell, twin.data_type == "f", is_computed) for cell, twin in zip(*pair)]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells, False))
    return rows


def _text(cell: Any, is_formula: bool, is_computed: bool) -> str:
    value = cell.value
    if is_formula and (not is_computed or (value is None and cell.data_type == "n")):
        return UNCOMPUTED
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        # With no decimal mark, it neither depends on that of the numbers typed as text, nor decides it.
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if value is None else str(value).strip()


def _openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ValueError('a workbook needs openpyxl: pip install ".[xlsx]", or use CSV') from None
    return openpyxl
