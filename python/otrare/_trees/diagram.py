"""A gate as a decision diagram, and all that is read from it exactly."""

from collections.abc import Mapping, Sequence

import numpy as np

from .. import _core
from .._ctrl_c import keep_ctrl_c
from .._problem import Array
from .open_psa import Gate

MOST_BASIC_EVENTS: int = _core.DecisionDiagram.most_variables
_MOST_STEPS = 10_000_000  # which take some seconds, and under a gigabyte


class Diagram:
    """``order`` has all that lies under the gate, children first. The dual's minimal sets are the path sets."""

    def __init__(self, gates: Mapping[str, Gate], order: Sequence[str], dual: bool = False) -> None:
        # Numbering the events depth first keeps related ones together, and so the diagram small.
        self.events = [name for name in order if name not in gates]
        if len(self.events) > MOST_BASIC_EVENTS:
            raise ValueError(
                f"the fault tree has {len(self.events):,} basic events under {order[-1]!r}; "
                f"the limit is {MOST_BASIC_EVENTS:,}"
            )
        self._kind = "path" if dual else "cut"
        self._kernel = _core.DecisionDiagram(_MOST_STEPS)
        nodes = {name: self._kernel.variable(rank) for rank, name in enumerate(self.events)}
        with keep_ctrl_c():
            for name in filter(gates.__contains__, order):
                gate = gates[name]
                count = len(gate.children) + 1 - gate.count if dual else gate.count
                nodes[name] = self._kernel.at_least(count, [nodes[child] for child in gate.children])
        self._top = nodes[order[-1]]

    def minimal_sets(self, most: int) -> list[list[str]]:
        with keep_ctrl_c():
            family = self._kernel.minimal_sets(self._top)
            if (size := self._kernel.count_sets(family)) > most:
                raise ValueError(f"the fault tree has {size:.3g} minimal {self._kind} sets; the limit is {most:,}")
            sets = [sorted(map(self.events.__getitem__, ranks)) for ranks in self._kernel.list_sets(family)]
        return sorted(sets, key=lambda names: (len(names), names))

    def probabilities(self, chances: Array) -> list[float]:
        """For each row of the events' probabilities."""
        with keep_ctrl_c():
            return self._kernel.probabilities(self._top, chances)

    def importance(self, chances: Array) -> dict[str, dict[str, float]]:
        """For one such row. The most critical event comes first."""
        (top,) = self.probabilities(chances)
        if top == 0:
            raise ValueError("importance is relative to the probability of the top gate, which is 0 at this time")
        with keep_ctrl_c():
            without, gains = np.array(self._kernel.conditionals(self._top, chances))
        with np.errstate(divide="ignore", over="ignore"):
            measures = {
                "probability": chances[0],
                "birnbaum": gains,
                "criticality": chances[0] * gains / top,
                "diagnosis": chances[0] * (without + gains) / top,
                "riskAchievementWorth": (without + gains) / top,
                "riskReductionWorth": top / without,
            }
        rows = np.transpose(list(measures.values())).tolist()
        ranks = np.argsort(-measures["criticality"], kind="stable")
        return {self.events[rank]: dict(zip(measures, rows[rank])) for rank in ranks}
