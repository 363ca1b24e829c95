"""The names of the columns of a table of asked points, and how they are recognised when it comes back."""

import re
from collections import Counter, defaultdict
from itertools import count

from .._problem import Problem
from .._study import offline
from .cells import Row, folded

ID = "id"
_MOST_BRACKETS = 4  # in a unit


class Headings:
    """The id, the outputs and the inputs, each with a heading of its own: a second ``y`` is ``y_2``."""

    def __init__(self, problem: Problem) -> None:
        inputs = offline.shown_names(problem)
        names = [ID, *inputs, *problem.output_names]
        distinct = _distinct(names)
        self.are_numbered = distinct != names
        self.inputs = distinct[1 : 1 + len(inputs)]
        self.outputs = distinct[1 + len(inputs) :]
        self._names = set(distinct)
        alike = Counter(map(folded, distinct))
        self._folded = {folded(name): name for name in distinct if alike[folded(name)] == 1}

    def name_of(self, cell: str) -> tuple[int, str] | None:
        """How loosely a cell spells a heading, and which: in any case, and with any unit after it. It has only one."""
        cell = cell.removeprefix("'")
        cuts = [match.start() for match in re.finditer(r"[\[(]", cell)] if cell.endswith(("]", ")")) else []
        for units, text in enumerate([cell, *(cell[:cut].rstrip() for cut in reversed(cuts[-_MOST_BRACKETS:]))]):
            if text in self._names:
                return bool(units), text
            if name := self._folded.get(folded(text)):
                return 2, name
        return None

    def found_in(self, row: Row) -> dict[str, list[int]]:
        """For each heading that the row holds, the columns that spell it best."""
        spellings = defaultdict[str, dict[int, list[int]]](dict)
        for column, cell in enumerate(row.cells):
            if match := self.name_of(cell):
                spellings[match[1]].setdefault(match[0], []).append(column)
        return {name: columns[min(columns)] for name, columns in spellings.items()}


def _distinct(names: list[str]) -> list[str]:
    own = set(names)
    numbers = {name: count(2) for name in own}
    headings: dict[str, None] = {}
    for name in names:
        heading = name
        while heading in headings or (heading != name and heading in own):
            heading = f"{name}_{next(numbers[name])}"
        headings[heading] = None
    return list(headings)
