"""Reads one column of a table as engineers save them. No row that could be a run is dropped in silence."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np

from .. import _core
from .._problem import Array
from . import cells as reading
from .cells import FAILED, Row, folded, is_number, listed, split_row
from .summaries import check_no_summary, figures_of_the_rest

_HEAD = 1000  # filled rows, from which the layout is told
_QUOTED_TITLES = 5
_UNIT = re.compile(r"[\[(].*[\])]")


@dataclass(frozen=True)
class Column:
    name: str
    values: Array
    warnings: tuple[str, ...]


def read_column(path: str, column: str | None, decimal: str | None, encoding: str | None) -> Column:
    try:
        lines = reading.read_lines(path, encoding)
        return _Table(lines, reading.find_separator(lines, decimal), column).column(decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


class _Table:
    """Titles, then perhaps names and units, then the runs."""

    def __init__(self, lines: list[str], separator: str, wanted: str | None) -> None:
        self._lines, self._separator, self._wanted = lines, separator, wanted
        rows, filled = list[Row](), list[Row]()
        for row in filter(None, (split_row(number, line, separator) for number, line in enumerate(lines, 1))):
            rows.append(row)
            if any(row.cells) and not row.is_comment:
                filled.append(row)
            if len(filled) == _HEAD:
                break
        shapes = [tuple(map(is_number, row.cells)) for row in filled]
        if not any(map(any, shapes)):
            raise ValueError("it holds no number")
        self._shape = Counter(filter(any, shapes)).most_common(1)[0][0]  # which cells of a usual run are numbers
        above = filled[: shapes.index(self._shape)]
        self._header = self._find_header([row for row in rows if row.line < filled[len(above)].line])
        first = self._header.line if self._header else 0
        self._skipped = [
            row for row in above if row is not self._header and (row.line < first or not self._is_run(row))
        ]

    def column(self, decimal: str | None) -> Column:
        index = self._index()
        name = self._names[index] if index < len(self._names) and self._names[index] else f"column {index + 1}"
        lines, cells, others = self._runs(index)
        check_no_summary(self._rows(self._suspects(lines)), self._shape, index)
        ranks = _core.exemplars(cells)
        forms = [cells[k] for k in ranks]
        # A file that is separated by commas has no decimal ones, unless a cell shows it.
        mark = decimal or reading.find_decimal(forms, [lines[k] for k in ranks], self._separator != ",")
        values = reading.to_numbers(cells, forms, mark)
        if None in values:
            bad, cell = [line for line, value in zip(lines, values) if value is None], cells[values.index(None)]
            raise ValueError(
                f"{name} has no number in {listed(bad)} ({f'it reads {cell[:40]!r}' if cell else 'it is empty'}). "
                "Leaving out a failed run would void the bound: run it again, or write inf (-inf for a lower bound)"
            )
        numbers = np.array(values)
        warnings = self._dropped(
            [row for row in others if lines[0] < row.line < lines[-1] or _holds_number(row, index)]
        )
        warnings += [] if decimal else reading.guessed_decimal(forms, mark, self._separator)
        warnings += reading.joined_lines(enumerate(self._lines, 1))
        return Column(name, numbers, (*warnings, *figures_of_the_rest(numbers, lines)))

    def _suspects(self, lines: list[int]) -> list[int]:
        """Of the runs, those that may be summaries: at either end, or with a label where the others have a number."""
        if len(lines) <= 2 * _HEAD:
            return lines
        middle = lines[_HEAD:-_HEAD]
        if self._shape[0] and len(self._shape) > 1:
            firsts = _core.usual_cells(self._lines, self._separator, len(self._shape), 0)
            return [*lines[:_HEAD], *(line for line in middle if not firsts[line - 1]), *lines[-_HEAD:]]
        return [*lines[:_HEAD], *lines[-_HEAD:]]

    def _rows(self, lines: list[int]) -> list[Row]:
        return list(filter(None, (split_row(line, self._lines[line - 1], self._separator) for line in lines)))

    def _runs(self, index: int) -> tuple[list[int], list[str], list[Row]]:
        """The line and the cell of each run; and the rows that are blank or comments."""
        width, first = len(self._shape), self._header.line if self._header else 0
        cells = [""] * first + _core.usual_cells(self._lines[first:], self._separator, width, index)
        is_run, others = np.fromiter(map(bool, cells), bool), []
        is_run[skipped := [row.line - 1 for row in self._skipped]] = False
        for rank in np.setdiff1d(np.flatnonzero(~is_run), [*range(first), *skipped]).tolist():
            if (row := split_row(rank + 1, self._lines[rank], self._separator)) is None:
                continue
            # A lone "" is an empty cell that its writer took care to tell from a blank row.
            if row.is_comment or not (any(row.cells) or row.cells == [""]):
                others.append(row)
            elif any(row.cells[width:]) or any(self._shape[len(row.cells) :]):
                raise ValueError(f"row {row.line} has {len(row.cells)} cells, but the others have {width}")
            else:
                cells[rank], is_run[rank] = row.cells[index] if index < len(row.cells) else "", True
        return (np.flatnonzero(is_run) + 1).tolist(), list(compress(cells, is_run.tolist())), others

    @property
    def _names(self) -> list[str]:
        return self._header.cells if self._header else []

    def _is_run(self, row: Row) -> bool:
        """For a row that comes before the first usual one."""
        # A dash among words is the unit of a pure number.
        words = [cell for cell, is_usual in zip(row.cells, self._shape) if is_usual and cell != "-"]
        if any(map(FAILED.fullmatch, words)) or (len(row.cells) == len(self._shape) and not any(words)):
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
        if named := [row for row in fitting if folded(self._wanted or "\0") in map(folded, row.cells)]:
            return named[-1]
        names = [
            row for row in fitting if not any(FAILED.fullmatch(cell) or _UNIT.fullmatch(cell) for cell in row.cells)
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
            matches = matches or [k for k, name in enumerate(self._names) if folded(name) == folded(wanted)]
        if len(matches) != 1:
            known = f"{self._names!r:.300} or " * bool(self._names) + f"a rank from 1 to {len(self._shape)}"
            raise ValueError(f"--column must pick one of {known}, got {wanted!r}")
        return matches[0]

    def _dropped(self, inside: list[Row]) -> list[str]:
        blank = [row.line for row in inside if not row.is_comment]
        notes = [
            f"Row {row.line} was taken for a title or for units: {' '.join(row.cells).strip()[:60]!r}."
            for row in self._skipped[:_QUOTED_TITLES]
        ]
        if more := [row.line for row in self._skipped[_QUOTED_TITLES:]]:
            notes.append(f"The same goes for {listed(more)}.")
        if self._header and len(self._shape) == 1 and self._wanted is None and re.search(r"\d[.,]\d", self._names[0]):
            notes.append(f"Row {self._header.line} was taken for the name of the column: {self._names[0][:60]!r}.")
        if blank:
            notes.append(f"The blank {listed(blank)} counted for no run. If a failed run left it, the bound is void.")
        if muted := [row.line for row in inside if row.is_comment]:
            notes.append(f"The comment in {listed(muted)} counted for no run. If it hides one, the bound is void.")
        return notes


def _holds_number(row: Row, index: int) -> bool:
    return any(map(is_number, row.cells[index : index + 1]))
