"""Coherent fault trees."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._problem import Array, checks
from .._results import assemble, stored
from .open_psa import Gate, read_gates
from .psa_document import Document

_MOST_NODES = 10_000_000
_MOST_SETS = 5_000_000


@stored("fault tree")
@dataclass(init=False, eq=False, repr=False)
class FaultTree:
    """A tree of and, or and at-least gates. A child that is not a gate is a basic event: a component being broken.

    Examples
    --------
    >>> import otrare
    >>> tree = otrare.FaultTree()
    >>> tree.addAnd("pumps", ["A", "B"])
    >>> tree.addOr("down", ["pumps", "valve"])
    >>> tree.setTop("down")
    >>> tree.getMinimalCutSets()
    [['valve'], ['A', 'B']]
    """

    _gates: dict[str, Gate]
    _top: str | None = None

    def __init__(self) -> None:
        self._gates = {}

    @staticmethod
    def ImportFromOpenPSA(*paths: str | os.PathLike[str]) -> "FaultTree":
        """Reads the gates, house events and common-cause groups of Open-PSA files, but not their probabilities.

        A group's members become gates over events such as ``[A]`` and ``[A B]``. Anything else that would change the
        logic is refused by name. A file may hold 50 MB and nest 200 levels deep.

        Parameters
        ----------
        *paths : str or path

        Returns
        -------
        :class:`FaultTree`
        """
        return FaultTree._of(Document(paths))

    @staticmethod
    def _of(document: Document) -> "FaultTree":
        tree = assemble(FaultTree, {"_gates": read_gates(document)})
        tree._ordered(tree._gates)
        return tree

    def addAnd(self, name: str, children: Iterable[str]) -> None:
        """A gate that is true when all its children are.

        Parameters
        ----------
        name : str
            Of the new gate.
        children : sequence of str
            Gates, or basic events.
        """
        children = _checked_children(name, children)
        self.addAtLeast(name, len(children), children)

    def addOr(self, name: str, children: Iterable[str]) -> None:
        """A gate that is true when any of its children is.

        Parameters
        ----------
        name : str
            Of the new gate.
        children : sequence of str
            Gates, or basic events.
        """
        self.addAtLeast(name, 1, children)

    def addAtLeast(self, name: str, k: int, children: Iterable[str]) -> None:
        """A gate that is true when at least ``k`` of its children are.

        Parameters
        ----------
        name : str
            Of the new gate.
        k : int
            From 1 to the number of children.
        children : sequence of str
            Gates, or basic events.
        """
        children = _checked_children(name, children)
        if name in self._gates:
            raise ValueError(f"name must be new, but there is already a gate {name!r}")
        self._gates[name] = Gate(checks.count("k", k, 1, len(children)), children)

    def setTop(self, name: str) -> None:
        """The gate that stands for the failure of the system; not needed if only one gate has no parent.

        Parameters
        ----------
        name : str
            Of a gate.
        """
        if name not in self._gates:
            raise ValueError(f"name must be that of a gate, got {name!r}")
        self._top = name

    def getTop(self) -> str:
        """The top gate.

        Returns
        -------
        str
        """
        if self._top is not None:
            return self._top
        self._ordered(self._gates)
        children = {child for gate in self._gates.values() for child in gate.children}
        unused = {name: gate for name, gate in self._gates.items() if name not in children}
        roots = [name for name, gate in unused.items() if not gate.is_house_event and not gate.is_member]
        if len(roots) != 1:
            raise ValueError(f"the fault tree has no single top gate: call setTop with one of {roots!r:.300}")
        return roots[0]

    def getBasicEventNames(self) -> list[str]:
        """The children that are not gates.

        Returns
        -------
        list of str
        """
        return [name for name in self._ordered(self._gates) if name not in self._gates]

    def getMinimalCutSets(self) -> list[list[str]]:
        """The least sets of basic events that make the top gate true, the smallest first.

        Returns
        -------
        list of list of str
        """
        return self._minimal_sets(dual=False, most=_MOST_SETS)

    def getMinimalPathSets(self) -> list[list[str]]:
        """The least sets of components that keep the top gate false as long as they work.

        Returns
        -------
        list of list of str
        """
        return self._minimal_sets(dual=True, most=_MOST_SETS)

    def __repr__(self) -> str:
        return f"FaultTree({len(self._gates)} gates)"

    def _minimal_sets(self, dual: bool, most: int) -> list[list[str]]:
        diagram, events, nodes = _core.DecisionDiagram(_MOST_NODES), list[str](), dict[str, int]()
        # Numbering the events depth first keeps related ones together, and so the diagram small.
        for name in self._ordered([self.getTop()]):
            if (gate := self._gates.get(name)) is None:
                nodes[name] = diagram.variable(len(events))
                events.append(name)
            else:
                count = len(gate.children) + 1 - gate.count if dual else gate.count
                nodes[name] = diagram.at_least(count, [nodes[child] for child in gate.children])
        family = diagram.minimal_sets(nodes[self.getTop()])
        if (size := diagram.count_sets(family)) > most:
            kind = "path" if dual else "cut"
            raise ValueError(f"the fault tree has {size:.3g} minimal {kind} sets; the limit is {most:,}")
        sets = [sorted(map(events.__getitem__, ranks)) for ranks in diagram.list_sets(family)]
        return sorted(sets, key=lambda names: (len(names), names))

    def _evaluate(self, broken: Mapping[str, Array], order: list[str], size: int) -> dict[str, Array]:
        """The truth of the events and gates in ``order``, for many modes at once."""
        truth: dict[str, Array] = {}
        for name in order:
            if (gate := self._gates.get(name)) is None:
                truth[name] = broken[name]
            else:
                truth[name] = sum((truth[child] for child in gate.children), np.zeros(size, int)) >= gate.count
        return truth

    def _ordered(self, roots: Iterable[str]) -> list[str]:
        """All that lies under the roots, children first. Without recursion, since trees can be deep."""
        done: dict[str, None] = {}
        path: dict[str, Any] = {}
        stack = [iter(roots)]
        while stack:
            name = next(stack[-1], None)
            if name is None:
                stack.pop()
                if path:
                    done[path.popitem()[0]] = None
            elif name in path:
                cycle = [*list(path)[list(path).index(name) :], name]
                raise ValueError(f"the fault tree has a cycle: {' -> '.join(cycle)}")
            elif name not in done:
                path[name] = None
                # A gate's own events come first: a diagram grows cheaply only at its top.
                children = self._gates[name].children if name in self._gates else ()
                stack.append(iter(sorted(children, key=self._gates.__contains__)))
        return list(done)


def _checked_children(name: str, children: Any) -> tuple[str, ...]:
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a string, got {name!r}")
    names = tuple(children) if isinstance(children, Iterable) and not isinstance(children, str) else ()
    if not names or not all(isinstance(child, str) for child in names) or len(set(names)) < len(names):
        raise ValueError(f"children of gate {name!r} must be a list of distinct names, got {children!r:.200}")
    return names
