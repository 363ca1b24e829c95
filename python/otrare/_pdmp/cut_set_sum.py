"""A sum over all the minimal cut sets of a product over each, factored so that none needs to be left out."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from .._trees import FaultTree, Gate

_ZERO = 0
_ONE = 1
_FIRST_COMPONENT = 2
_MOST_SETS = 1_000_000  # of independent parts, which take some seconds to list


class CutSetSum:
    """As ``Committor::CutSetSum`` in lib/include/otrare/pdmp/committor.hpp.

    A part of the tree that shares no event with the rest is summed from its gates. Only the cut sets that such parts
    form together are listed: for trains of many components, that is one.
    """

    def __init__(self, tree: FaultTree, components: Sequence[str]) -> None:
        self._first_step = _FIRST_COMPONENT + len(components)
        self._steps: dict[tuple[int, int, int], int] = {}
        self._parts = {name: _FIRST_COMPONENT + rank for rank, name in enumerate(components)}
        top = tree.getTop()
        outline = self._outline(tree)
        self.total = self._parts[top] if top in self._parts else self._over_listed_sets(outline)
        self.steps = list(self._steps)

    def _outline(self, tree: FaultTree) -> FaultTree:
        """Finds the independent parts, and gives the tree that has them as its basic events."""
        outline = FaultTree()
        outline._top = tree.getTop()
        gates = {name: tree._gates[name] for name in tree._ordered([outline._top]) if name in tree._gates}
        uses = Counter(child for gate in gates.values() for child in gate.children)
        for name, gate in gates.items():
            own = [child for child in gate.children if child in self._parts and uses[child] == 1]
            shared = [child for child in gate.children if child not in self._parts or uses[child] > 1]
            if own and not shared:
                self._parts[name] = self._at_least(gate.count, own)
            elif own and gate.count in (1, len(gate.children)):
                # The first of them, which no other gate uses, stands for them all.
                is_or = gate.count == 1
                self._parts[own[0]] = self._at_least(1 if is_or else len(own), own)
                outline._gates[name] = Gate(1 if is_or else 1 + len(shared), (own[0], *shared))
            else:
                outline._gates[name] = gate
        return outline

    def _at_least(self, count: int, parts: list[str]) -> int:
        sums = [_ONE] + [_ZERO] * count  # over the choices of so many among the parts that were seen
        for seen, part in enumerate(parts, 1):
            fewest = max(1, count - (len(parts) - seen))  # from which the rest can still make up the count
            for size in range(min(count, seen), fewest - 1, -1):
                sums[size] = self._step(sums[size], self._parts[part], sums[size - 1])
        return sums[count]

    def _over_listed_sets(self, outline: FaultTree) -> int:
        """Sets that begin alike share that factor, and those that end alike share their steps."""
        order = outline._ordered([outline.getTop()])
        ranks = {name: rank for rank, name in enumerate(order)}
        # For each length, the beginnings of sets, with the sum over the ways to end them.
        endings: defaultdict[int, dict[tuple[int, ...], int]] = defaultdict(dict)
        for names in outline._minimal_sets(dual=False, most=_MOST_SETS):
            endings[len(names)][tuple(sorted(ranks[name] for name in names))] = _ONE
        for length in range(max(endings, default=0), 0, -1):
            shorter = endings[length - 1]
            for beginning, ending in sorted(endings.pop(length).items(), reverse=True):
                others = shorter.get(beginning[:-1], _ZERO)
                shorter[beginning[:-1]] = self._step(others, self._parts[order[beginning[-1]]], ending)
        return endings[0].get((), _ZERO)

    def _step(self, addend: int, first: int, second: int) -> int:
        """The term ``addend + first * second``."""
        if addend == _ZERO and second == _ONE:
            return first
        return self._steps.setdefault((addend, first, second), self._first_step + len(self._steps))
