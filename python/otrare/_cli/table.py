"""Reads one column of a table as engineers save them. No row that could be a run is dropped in silence."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._problem import Array
from .cells import SPREADSHEET_ERROR, Row, decode, find_separator, is_number, split_rows, to_number

# At the top of a table, these are runs that failed rather than names.
_FAILED = re.compile(
    rf"{SPREADSHEET_ERROR}|(?i:[+-]?nan|n/?a|null|none|fail(ed)?|error|crash(ed)?|diverged|aborted|timeout|\*+|[-?])"
)
_SUMMARY = re.compile(r"(grand )?(total|sum|somme|mean|average|moyenne|min|max)\W*", re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*[\])]")


@dataclass(frozen=True)
class Column:
    name: str
    values: Array
    warnings: tuple[str, ...]


def read_column(path: str, column: str | None, decimal: str | None, encoding: str | None) -> Column:
    try:
        lines = decode(Path(path).read_bytes(), encoding)
        return _Table(split_rows(lines, find_separator(lines, decimal)), column).column(decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _listed(rows: list[Row]) -> str:
    more = f" and {len(rows) - 8} more" * (len(rows) > 8)
    return f"row{'s' * (len(rows) > 1)} {', '.join(str(row.line) for row in rows[:8])}{more}"


class _Table:
    """Titles, then perhaps names and units, then the runs."""

    def __init__(self, rows: list[Row], wanted: str | None) -> None:
        self._rows, self._wanted = rows, wanted
        filled = [row for row in rows if any(row.cells) and not row.is_comment]
        shapes = [tuple(map(is_number, row.cells)) for row in filled[:1000]]
        if not any(map(any, shapes)):
            raise ValueError("it holds no number")
        self._shape = Counter(filter(any, shapes)).most_common(1)[0][0]  # which cells of a usual run are numbers
        above = filled[: shapes.index(self._shape)]
        self._header = self._find_header([row for row in rows if row.line < filled[len(above)].line])
        first = self._header.line if self._header else 0
        self._skipped = [
            row for row in above if row is not self._header and (row.line < first or not self._is_run(row))
        ]
        # A lone "" is an empty cell that its writer took care to tell from a blank row.
        self._runs = [
            row
            for row in rows
            if row.line > first
            and not row.is_comment
            and row not in self._skipped
            and (any(row.cells) or row.cells == [""])
        ]

    def column(self, decimal: str | None) -> Column:
        index, width = self._index(), len(self._shape)
        name = self._names[index] if index < len(self._names) and self._names[index] else f"column {index + 1}"
        for row in self._runs:
            if any(row.cells[width:]) or (len(row.cells) < width and any(self._shape[len(row.cells) :])):
                raise ValueError(f"row {row.line} has {len(row.cells)} cells, but the others have {width}")
        if _SUMMARY.fullmatch((last := self._runs[-1]).cells[0]):
            raise ValueError(f"row {last.line} is a summary ({last.cells[0]!r}), not a run: remove it")
        cells = [row.cells[index] if index < len(row.cells) else "" for row in self._runs]
        decimal = decimal or self._find_decimal(cells)
        values = [to_number(cell, decimal) for cell in cells]
        if bad := [row for row, value in zip(self._runs, values) if value is None]:
            cell = cells[values.index(None)]
            raise ValueError(
                f"{name} has no number in {_listed(bad)} ({f'it reads {cell[:40]!r}' if cell else 'it is empty'}). "
                "Leaving out a failed run would void the bound: run it again, or write inf (-inf for a lower bound)"
            )
        return Column(name, np.array(values), self._warnings(cells, decimal))

    @property
    def _names(self) -> list[str]:
        return self._header.cells if self._header else []

    def _is_run(self, row: Row) -> bool:
        """For a row that comes before the first usual one."""
        # A dash among words is the unit of a pure number.
        words = [cell for cell, is_usual in zip(row.cells, self._shape) if is_usual and cell != "-"]
        if any(map(_FAILED.fullmatch, words)) or (len(row.cells) == len(self._shape) and not any(words)):
            return True
        if self._header is None:
            return len(row.cells) == len(self._shape) and sum(map(bool, row.cells)) > 1
        return any(map(is_number, row.cells)) or (len(self._shape) == 1 and not _UNIT.fullmatch(row.cells[0]))

    def _find_header(self, above: list[Row]) -> Row | None:
        width = len(self._shape)
        fitting = [row for row in above if width - 1 <= len(row.cells) <= width and any(row.cells)]
        fitting = [
            row for row in fitting if not any(self._shape[len(row.cells) :]) and not any(map(is_number, row.cells))
        ]
        if named := [row for row in fitting if _folded(self._wanted or "\0") in map(_folded, row.cells)]:
            return named[-1]
        names = [
            row for row in fitting if not any(_FAILED.fullmatch(cell) or _UNIT.fullmatch(cell) for cell in row.cells)
        ]

        def merit(row: Row) -> tuple[bool, bool, int]:
            """A spoilt number is no name; numpy writes names as a comment; a title has empty cells."""
            is_clean = not re.search(r"\d[.,．]\d|^\W*\d+\b", " ".join(row.cells))
            return is_clean, not row.is_comment, sum(map(bool, row.cells))

        return max(reversed(names), key=merit, default=None)

    def _index(self) -> int:
        numeric, wanted = [k for k, holds_numbers in enumerate(self._shape) if holds_numbers], self._wanted
        if wanted is None:
            matches = numeric
        elif wanted.isdecimal():
            matches = [k for k in range(len(self._shape)) if k + 1 == int(wanted)]
        else:
            matches = [k for k, name in enumerate(self._names) if name == wanted]
            matches = matches or [k for k, name in enumerate(self._names) if _folded(name) == _folded(wanted)]
        if len(matches) != 1:
            known = f"{self._names!r:.300} or " * bool(self._names) + f"a rank from 1 to {len(self._shape)}"
            raise ValueError(f"--column must pick one of {known}, got {wanted!r}")
        return matches[0]

    def _find_decimal(self, cells: list[str]) -> str:
        """Only a number such as 1,234 or 1.234 reads both ways; the others decide, and must agree."""
        readings = [(cell, to_number(cell, "."), to_number(cell, ",")) for cell in cells]
        points = [cell for cell, point, comma in readings if comma is None and point is not None]
        commas = [cell for cell, point, comma in readings if point is None and comma is not None]
        doubtful = [cell for cell, point, comma in readings if None not in (point, comma) and point != comma]
        decimal = "." if points else "," if commas or any("," in cell for cell in doubtful) else "."
        other = "," if decimal == "." else "."
        groups_thousands = any(other in cell for cell in points + commas)
        in_doubt = [cell for cell in doubtful if other in cell and not groups_thousands]
        if decimal == "," and not commas and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
            in_doubt = doubtful
        if clash := (commas if points else []) or in_doubt:
            line = self._runs[cells.index(clash[0])].line
            raise ValueError(
                f"the decimal mark of {clash[0]!r} in row {line} is in doubt: give --decimal . or --decimal ,"
            )
        return decimal

    def _warnings(self, cells: list[str], decimal: str) -> tuple[str, ...]:
        inside = [row for row in self._rows if self._runs[0].line < row.line < self._runs[-1].line]
        blank = [row for row in inside if not any(row.cells) and not row.is_comment]
        notes = [
            f"Row {row.line} was taken for a title or for units: {' '.join(row.cells).strip()[:60]!r}."
            for row in self._skipped[:5]
        ]
        if self._header and len(self._shape) == 1 and self._wanted is None and re.search(r"\d[.,]\d", self._names[0]):
            notes.append(f"Row {self._header.line} was taken for the name of the column: {self._names[0][:60]!r}.")
        if blank:
            notes.append(f"The blank {_listed(blank)} counted for no run. If a failed run left it, the bound is void.")
        if muted := [row for row in inside if row.is_comment]:
            notes.append(f"The comment in {_listed(muted)} counted for no run. If it hides one, the bound is void.")
        if decimal == "," and all(to_number(cell, ".") is not None for cell in cells):
            notes.append("Commas were read as decimal marks; give --decimal . if they group thousands.")
        return tuple(notes)
