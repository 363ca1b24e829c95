"""The table of checks of an event with several conditions, for the page, the terminal and JSON."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design.result import DesignOptimizationResult
from .._problem import events
from .._results import ProbabilityResult, Result, json_ready
from .._sensitivity.criteria import CriterionTable
from .analyses import design_points_html
from .figures import figure_html
from .labels import Labels
from .markup import bullets, paragraph, table

_MOST_POINTS = 6  # design points, side by side
_FEW_CHECKS = 12  # among which it costs little to look for one that fails in several ways
_LEGEND = (
    "A share is the part of the failures in which that check fails. The reliability index is that of the check by "
    "itself: the larger, the safer. These are estimates from the runs, to show what to strengthen; the verdict does "
    "not rest on them."
)


@dataclass(frozen=True)
class CheckTable:
    """It is costly, so the command builds one for all that it writes."""

    _table: CriterionTable
    _output_names: tuple[str, ...]

    @classmethod
    def of(cls, result: Result) -> "CheckTable | None":
        """None for a single condition, and for a result that has not kept the output of each check."""
        result = result.getCertification() if isinstance(result, DesignOptimizationResult) else result
        failures = result._failures if isinstance(result, ProbabilityResult) else None
        criteria = failures and failures._evidence and failures._evidence.criteria
        if not criteria or len(criteria.names) - criteria.observed < 2:
            return None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the table keeps them
            try:
                return cls(CriterionTable(result), result._subject.output_names)
            except ValueError:  # the verdict stands without it
                return None

    @property
    def warnings(self) -> list[str]:
        """Those that its notes do not repeat."""
        return [text for text in self._table.getWarnings() if text not in self._table._notes()]

    @property
    def lacks_modes(self) -> bool:
        """Whether the modes surely tell more: it has no design point, or checks must fail together."""
        criteria = self._table._fitted.criteria
        tree: Any = criteria.tree
        ways = events.alternatives(tree.members[0] if criteria.observed else tree)
        return not self._located() or not all(isinstance(way, int) for way in ways)

    @property
    def is_small(self) -> bool:
        return len(self._table.getNames()) <= _FEW_CHECKS

    def text(self) -> str:
        rows = [str(self._table)] if self._table._shown() else self._table._notes()
        return "\n".join(["", "The checks, as estimated from the runs:", *rows, *self.warnings])

    def figures(self) -> dict[str, Any]:
        checks = self._table
        box = checks.getSharesInterval()
        withheld = checks.getWithheld()
        points = np.array(checks.getDesignPoints())
        columns = {
            "name": checks.getNames(),
            "threshold": checks.getThresholds(),
            "share": checks.getShares(),
            "shareInterval": list(zip(box.getLowerBound(), box.getUpperBound())),
            "reliabilityIndex": checks.getReliabilityIndices(),
            "designPoint": [point if np.isfinite(point).all() else None for point in points],
            "withheld": [withheld.get(name) for name in checks.getNames()],
        }
        rows = [dict(zip(columns, row)) for row in zip(*columns.values())]
        return json_ready({"inputs": checks._names, "rows": rows, "warnings": checks.getWarnings()})

    def html(self, labels: Labels) -> str:
        checks = self._table
        notes = bullets(checks._notes())
        if not (shown := checks._shown()):
            return paragraph(" ".join(checks._notes()))
        header, *rows = checks._table()
        rows = [[row[0], self._limit(k, labels), *row[1:]] for k, row in zip(shown, rows)]
        parts = [table(rows, [header[0], "fails if", *header[1:]]), notes, paragraph(_LEGEND)]
        # One bar is no comparison.
        if np.isfinite(checks._shares[shown]).sum() > 1:
            parts.append(figure_html(checks.draw(), labels))
        if located := self._located():
            names = [checks._fitted.criteria.names[k] for k in located]
            factors = [checks.getImportanceFactors(name) for name in names]
            parts.append(paragraph("The likeliest inputs at which each leading check fails.", "Design points."))
            parts.append(design_points_html(names, checks._physical(located), factors, labels))
        return "".join(parts)

    def _located(self) -> list[int]:
        return [k for k in self._table._shown() if np.isfinite(self._table._indices[k])][:_MOST_POINTS]

    def _limit(self, check: int, labels: Labels) -> str:
        criteria = self._table._fitted.criteria
        condition = criteria.conditions[check]
        output = self._output_names[condition.output]
        text = labels.value(condition.describe(self._output_names), output)
        return text.removeprefix(f"{output} ") if criteria.names[check] == output else text
