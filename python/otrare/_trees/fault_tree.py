"""Coherent fault trees."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
import openturns as ot

from .._problem import Array, checks
from .._results import assemble, graphs, stored
from .chances import Chance, Chances, checked_chance
from .diagram import Diagram
from .open_psa import Gate, read_gates
from .psa_document import Document
from .psa_units import Units

_MOST_SETS = 5_000_000  # each is a list of names, and all are held at once
_TIMES_AT_ONCE = 1000  # so that the table of the events' probabilities stays within 40 MB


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
    >>> tree.setProbabilities({"A": 0.1, "B": 0.1, "valve": 0.001})
    >>> round(tree.computeProbability(), 5)
    0.01099
    """

    _gates: dict[str, Gate]
    _top: str | None = None
    _probabilities: tuple[tuple[str, Chance], ...] = ()
    _document: Document | None = None

    def __init__(self) -> None:
        self._gates = {}

    @staticmethod
    def ImportFromOpenPSA(*paths: str | os.PathLike[str]) -> "FaultTree":
        """Reads the gates, house events, common-cause groups and failure data of Open-PSA files.

        A group's members become gates over events such as ``[A]`` and ``[A B]``. Anything else that would change the
        logic is refused by name. The failure data is checked only when a probability needs it. A file may hold 50 MB
        and nest 200 levels deep.

        Parameters
        ----------
        *paths : str or path

        Returns
        -------
        :class:`FaultTree`
        """
        document = Document.read(paths)
        return FaultTree._of(read_gates(document), document)

    @staticmethod
    def _of(gates: dict[str, Gate], document: Document | None = None) -> "FaultTree":
        tree = assemble(FaultTree, {"_gates": gates, "_document": document})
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

    def setProbabilities(self, probabilities: Mapping[str, Chance]) -> None:
        """Gives some basic events their probability, in place of any that they had.

        Parameters
        ----------
        probabilities : dict
            For each name, a number from 0 to 1, or an ``ot.Function`` whose one input is the time.
        """
        if not isinstance(probabilities, Mapping):
            raise TypeError(f"probabilities must be a dict of basic events and values, got {probabilities!r:.200}")
        events = set(self.getBasicEventNames())
        if unknown := [name for name in probabilities if name not in events]:
            raise ValueError(f"probabilities must name basic events of the tree, got {unknown!r:.200}")
        checked = {name: checked_chance(name, value) for name, value in probabilities.items()}
        self._probabilities = tuple((dict(self._probabilities) | checked).items())

    @overload
    def computeProbability(self, time: float | None = None) -> float: ...

    @overload
    def computeProbability(self, time: Sequence[float] | Array) -> ot.Point: ...

    def computeProbability(self, time: Any = None) -> float | ot.Point:
        """The exact probability that the top gate is true, if the basic events are independent.

        This is the unavailability at that time. Where events are repaired, the chance of having been down at some
        time before is higher: :class:`PDMPImportanceSampling` gives that.

        Parameters
        ----------
        time : float or sequence of float, optional
            The mission time, in the unit that the files state for it, or else in hours. Not needed if no probability
            depends on it.

        Returns
        -------
        float, or ot.Point for a sequence
        """
        diagram = self._diagram()
        chances = self._chances(diagram)
        if time is None or isinstance(time, numbers.Number | str):
            return diagram.probabilities(chances.at(_one_time(time)))[0]
        times = np.array([checks.non_negative("time", each) for each in checks.table("time", time, 1)[:, 0].tolist()])
        return ot.Point(_unavailability(diagram, chances, times))

    def computeImportance(self, time: float | None = None) -> dict[str, dict[str, float]]:
        """The exact importance of each basic event under the top gate, the most critical first.

        Parameters
        ----------
        time : float, optional
            As for :meth:`computeProbability`.

        Returns
        -------
        dict
            For each event, a dict of its ``probability`` p and of these measures. P is the probability of the top
            gate, P1 that if the event is certain, and P0 that if it is impossible.

            - ``birnbaum``: P1 - P0
            - ``criticality``: 1 - P0 / P, often called Fussell-Vesely
            - ``diagnosis``: p P1 / P
            - ``riskAchievementWorth``: P1 / P
            - ``riskReductionWorth``: P / P0, infinite for an event that is in every cut set
        """
        diagram = self._diagram()
        return diagram.importance(self._chances(diagram).at(_one_time(time)))

    def drawUnavailability(self, horizon: float) -> ot.Graph:
        """The probability of the top gate against time, with the peak before each periodic test of the files.

        Parameters
        ----------
        horizon : float
            The last time.

        Returns
        -------
        ot.Graph
        """
        diagram = self._diagram()
        chances = self._chances(diagram)
        times = chances.times_to_draw(checks.positive("horizon", horizon))
        axis = "time" if self._document is None else f"time, in {Units(self._document).own}"
        figure = graphs.graph(f"Probability that {self.getTop()} is true", axis, "unavailability", legend="")
        figure.add(graphs.curve(times, _unavailability(diagram, chances, times)))
        return figure

    def __repr__(self) -> str:
        return f"FaultTree({len(self._gates)} gates)"

    def _diagram(self, dual: bool = False) -> Diagram:
        return Diagram(self._gates, self._ordered([self.getTop()]), dual)

    def _chances(self, diagram: Diagram) -> Chances:
        return Chances(diagram.events, self._probabilities, self._document)

    def _minimal_sets(self, dual: bool, most: int) -> list[list[str]]:
        return self._diagram(dual).minimal_sets(most)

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


def _one_time(time: Any) -> Array | None:
    return None if time is None else np.array([checks.non_negative("time", time)])


def _unavailability(diagram: Diagram, chances: Chances, times: Array) -> list[float]:
    blocks = (times[start : start + _TIMES_AT_ONCE] for start in range(0, len(times), _TIMES_AT_ONCE))
    return [value for block in blocks for value in diagram.probabilities(chances.at(block))]


def _checked_children(name: str, children: Any) -> tuple[str, ...]:
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a string, got {name!r}")
    names = tuple(children) if isinstance(children, Iterable) and not isinstance(children, str) else ()
    if not names or not all(isinstance(child, str) for child in names) or len(set(names)) < len(names):
        raise ValueError(f"children of gate {name!r} must be a list of distinct names, got {children!r:.200}")
    return names
