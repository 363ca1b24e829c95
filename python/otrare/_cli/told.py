"""Reads the table that comes back to `otrare tell`. Each cell that is taken was meant; each row left out is named."""

import math
import re
from dataclasses import dataclass

import numpy as np

from .._problem import Array
from . import cells as reading
from .cells import FAILED, Row, folded, is_number, listed, to_number
from .headings import ID, Headings
from .sheets import Sheet, read_sheets
from .workbook import UNCOMPUTED


@dataclass(frozen=True)
class Told:
    ids: list[int]
    outputs: Array
    inputs: Array  # NaN where the table does not give them
    blanks: int  # rows that still lack an output
    warnings: list[str]
    has_more: bool  # whether it holds figures besides these runs and the points that were asked


def read_told(path: str, headings: Headings, outputs: list[str], decimal: str | None, encoding: str | None) -> Told:
    """``outputs`` are the headings of those that the table must have."""
    try:
        return _Reader(headings, outputs).read(read_sheets(path, ID, decimal, encoding), decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, headings: Headings, outputs: list[str]) -> None:
        self._headings = headings
        self._outputs = outputs
        self._needed = [ID, *outputs]
        self._header: Row | None = None  # the last one: tables may have been joined
        self._columns: dict[str, int] = {}
        self._runs: list[tuple[int, list[str]]] = []  # the line of each; its id, outputs and inputs
        self._waiting: list[int] = []
        self._skipped: list[Row] = []
        self._has_more = False

    def read(self, sheets: list[Sheet], decimal: str | None) -> Told:
        found = [sheet for sheet in sheets if any(self._is_header(_with_units(row, sheet)) for row in sheet.rows)]
        if not found:
            raise ValueError(f"no row names the columns {self._needed!r:.500}")
        sheet = found[0]
        if sheet.name and len(found) > 1:
            raise ValueError(f"several sheets name the columns {self._needed!r:.500}: tell them one at a time")
        for row in sheet.rows:
            self._take(_with_units(row, sheet), sheet.separator)
        numbers = [(line, cell) for line, cells in self._runs for cell in cells[1:] if is_number(cell)]
        figures = [cell for _, cell in numbers]
        # Only semicolons speak for a decimal comma.
        mark = decimal or reading.find_decimal(figures, [line for line, _ in numbers], sheet.separator == ";")
        values = np.array([[_value(line, cell, mark) for cell in cells[1:]] for line, cells in self._runs])
        values = values.reshape(len(self._runs), len(self._outputs) + len(self._headings.inputs))
        outputs, inputs = np.hsplit(values, [len(self._outputs)])
        unread = [other for other in sheets if other.name and other.rows and other is not sheet]
        warnings = self._warnings(sheet, unread)
        warnings += [] if decimal else reading.guessed_decimal(figures, mark, sheet.separator)
        left = [*self._skipped, *(row for other in unread for row in other.rows)]
        has_more = self._has_more or any(_has_digit(cell) for row in left for cell in row.cells)
        ids = [_id(line, cells[0]) for line, cells in self._runs]
        return Told(ids, outputs, inputs, len(self._waiting), warnings, has_more)

    def _is_header(self, row: Row) -> bool:
        return self._headings.found_in(row).keys() >= set(self._needed)

    def _take(self, row: Row, separator: str) -> None:
        if self._header is not None and not row.is_comment and is_number(self._cell(row, ID)):
            self._take_run(row, self._header, separator)
        elif self._is_header(row):
            self._take_header(row)
        else:
            self._skip(row)

    def _take_header(self, row: Row) -> None:
        found = self._headings.found_in(row)
        if twice := [name for name, columns in found.items() if len(columns) > 1]:
            raise ValueError(f"row {row.line} names the column {twice[0]!r} twice")
        for name in self._outputs:
            now = row.cells[found[name][0]]
            before = now if self._header is None else self._cell(self._header, name)
            if folded(before) != folded(now):
                raise ValueError(
                    f"row {row.line} names a column {now!r}, which was {before!r} above: give it one name and one unit"
                )
        self._header = row
        self._columns = {name: columns[0] for name, columns in found.items()}

    def _take_run(self, row: Row, header: Row, separator: str) -> None:
        outputs = [self._cell(row, name) for name in self._outputs]
        width = len(header.cells)
        # Between spaces an empty cell leaves no trace, and the next one takes its place.
        is_shifted = separator == " " and len(row.cells) < width and outputs and all(outputs)
        if is_shifted or (separator and any(row.cells[width:])):
            raise ValueError(f"row {row.line} has {len(row.cells)} cells, but {width} are named")
        inputs = [self._cell(row, name) for name in self._headings.inputs]
        if outputs and (all(outputs) or any(map(FAILED.fullmatch, outputs))):
            self._runs.append((row.line, [self._cell(row, ID), *outputs, *inputs]))
        else:
            self._waiting.append(row.line)
            self._has_more |= sum(map(bool, row.cells)) > 1 + sum(map(bool, inputs))

    def _skip(self, row: Row) -> None:
        """A title, a comment, units or totals; unless it may be a run, or may change what the columns mean."""
        if self._header is not None and not row.is_comment:
            label = self._cell(row, ID)
            outputs = [self._cell(row, name) for name in self._outputs]
            if not label and any(map(is_number, outputs)):
                raise ValueError(f"row {row.line} has outputs, but no id")
            is_marked = _has_digit(label) or label == UNCOMPUTED
            if is_marked and any(is_number(cell) or FAILED.fullmatch(cell) for cell in outputs):
                raise ValueError(f"the id in row {row.line} must be a whole number, got {label[:40]!r}")
            named = self._headings.found_in(row)
            if ID in named or any(name in named and self._columns[name] not in named[name] for name in self._outputs):
                raise ValueError(f"row {row.line} begins another table, but does not name {self._needed!r:.500}")
        self._skipped.append(row)

    def _cell(self, row: Row, name: str) -> str:
        column = self._columns.get(name, len(row.cells))
        return row.cells[column] if column < len(row.cells) else ""

    def _warnings(self, sheet: Sheet, unread: list[Sheet]) -> list[str]:
        notes = [f"The sheet {other.name!r} does not name the columns, and was not read." for other in unread]
        if self._skipped:
            first = " ".join(self._skipped[0].cells).strip()[:60]
            notes.append(f"No run was read from {listed([row.line for row in self._skipped])}; it begins {first!r}.")
        if self._waiting:
            notes.append(
                f"An output is empty in {listed(self._waiting)}: such a run is not stored, and will be asked again. "
                "Write nan for an output that will never come."
            )
        return notes + reading.joined_lines({row.line: "".join(row.cells) for row in sheet.rows}.items())


def _with_units(row: Row, sheet: Sheet) -> Row:
    """Between spaces, a unit in brackets belongs to the cell before it."""
    if sheet.separator != " ":
        return row
    cells = row.cells[:1]
    for cell in row.cells[1:]:
        if re.fullmatch(r"[\[(].*[\])]", cell):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell)
    return row._replace(cells=cells)


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _id(line: int, cell: str) -> int:
    if not (match := re.fullmatch(r"(\d+|[1-9]\d{0,2}(?:[^\deEdD]\d{3})+)(?:[.,]0{1,2}|[.,]0{4,})?", cell)):
        if (value := to_number(cell, ".") or to_number(cell, ",") or 0.5).is_integer():
            return int(value)
        raise ValueError(f"the id in row {line} must be a whole number, got {cell!r}")
    return int(re.sub(r"\D", "", match[1]))


def _value(line: int, cell: str, decimal: str) -> float:
    if not cell or FAILED.fullmatch(cell):
        return math.nan
    if cell == UNCOMPUTED:
        raise ValueError(f"row {line} has a formula that was not computed: open the file in a spreadsheet, and save it")
    if (value := to_number(cell, decimal)) is None:
        raise ValueError(f"row {line} reads {cell[:40]!r}: write a number, or nan for a run that failed")
    return value
