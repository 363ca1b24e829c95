"""Single trajectories: to look at, or recorded by another simulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks, compat
from .._results import assemble, graphs, stored
from .batch import Batch
from .families import FAMILIES, LevelFamily, make_family
from .model import PDMPEvent
from .rate_changes import RateChanges, checked_changes
from .recorded import recorded, starts_of
from .simulation import Guide, simulate
from .system import System


@stored("PDMP trajectories")
@dataclass(init=False, eq=False, repr=False)
class PDMPTrajectories:
    """Trajectories as a table, with their likelihood.

    Parameters
    ----------
    pdmpEvent : PDMPEvent
        The system and its event.
    table : 2-d sequence of float
        The columns are: a label of the trajectory; the time; the positions; and the rank of each component's state,
        from 0, in the order of their adding. A trajectory's rows are together and in time order: one at time 0, one
        just after each jump, and one at its end. Rates that vary along the flow are integrated by the trapezoidal
        rule, so give as many rows in between as that needs.

    Examples
    --------
    >>> import otrare
    >>> event = otrare.usecases.ParallelSystem().event
    >>> table = otrare.PDMPTrajectories.Simulate(event, 3).getTable()
    >>> len(otrare.PDMPTrajectories(event, table).computeLogLikelihood())
    3
    """

    _system: System
    _table: Array
    _batch: Batch

    def __init__(self, pdmpEvent: PDMPEvent, table: Any) -> None:
        self._system = system = System.of(pdmpEvent)
        self._table = checks.table("table", table, 2 + len(system.model._positions) + len(system.names))
        self._batch = recorded(system, self._table)

    @staticmethod
    def Simulate(pdmpEvent: PDMPEvent, size: int = 1, guided: bool = False) -> "PDMPTrajectories":
        """New trajectories. If ``guided``, they come from the default importance law, and most reach the event.

        Parameters
        ----------
        pdmpEvent : PDMPEvent
            The system and its event.
        size : int, optional
            How many.
        guided : bool, optional
            Whether to favour the event.

        Returns
        -------
        :class:`PDMPTrajectories`
        """
        system, guide, parameters = System.of(pdmpEvent), Guide(), np.empty(0)
        if checks.flag("guided", guided):
            family = make_family(system, FAMILIES[0], None, [{}])[0]
            guide, parameters = family.guide, family.parameters(family.initial(), 0)[0]
        size, seed = checks.count("size", size), ot.RandomGenerator.IntegerGenerate(2**31 - 1)
        outcome = simulate(system, guide, parameters, size, seed, "traces")
        rows, labels = np.vstack(outcome.traces), np.repeat(np.arange(size), list(map(len, outcome.traces)))
        table = np.column_stack([labels, rows[:, 0], rows[:, 2:], outcome.batch.modes[rows[:, 1].astype(int)]])
        return assemble(PDMPTrajectories, {"_system": system, "_table": table, "_batch": outcome.batch})

    def getTable(self) -> ot.Sample:
        """The table that the constructor takes.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(
            self._table, ["trajectory", "t", *self._system.model._positions, *self._system.names]
        )

    def getFailures(self) -> ot.Indices:
        """The ranks of the trajectories that reach the event.

        Returns
        -------
        ot.Indices
        """
        return ot.Indices(np.flatnonzero(self._batch.failed).tolist())

    def computeLogLikelihood(self, parameters: Mapping[str, float] | None = None) -> ot.Point:
        """Of each trajectory, under the model or under other values of its rate parameters.

        Parameters
        ----------
        parameters : dict, optional
            The rate parameters to change, with their values.

        Returns
        -------
        ot.Point
        """
        changes, batch = checked_changes(self._system, "parameters", parameters or {}), self._batch
        logs = RateChanges(self._system, batch.modes).log_factors(changes)[batch.edge_nodes, batch.moves]
        return ot.Point(batch.log_likelihoods() + batch.log_ratios(np.ones(1), features=logs[:, None])[0])

    def computeImportanceLogLikelihood(self, alpha: Any, family: str | ot.Function = "path sets") -> ot.Point:
        """Of each trajectory, under the member ``alpha`` of a family of levels.

        Parameters
        ----------
        alpha : sequence of float
            The coefficients.
        family : {"path sets", "cut sets", "components"} or ot.Function, optional
            What the levels count.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._batch.log_likelihoods() + self._importance(alpha, family)[0])

    def computeImportanceLogLikelihoodGradient(self, alpha: Any, family: str | ot.Function = "path sets") -> ot.Point:
        """The gradient in ``alpha`` of the sum of :meth:`computeImportanceLogLikelihood`.

        Parameters
        ----------
        alpha : sequence of float
            The coefficients.
        family : {"path sets", "cut sets", "components"} or ot.Function, optional
            What the levels count.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._importance(alpha, family)[1])

    def draw(self, index: int = 0) -> ot.GridLayout:
        """One trajectory: each position against time, its jumps, and when each component is out of its first state.

        Parameters
        ----------
        index : int, optional
            The rank of the trajectory, from 0.

        Returns
        -------
        ot.GridLayout
        """
        system, starts = self._system, starts_of(self._table)
        index = checks.count("index", index, 0, len(starts) - 2)
        rows, positions = self._table[starts[index] : starts[index + 1]], system.model._positions
        times, modes, figures = rows[:, 1], rows[:, 2 + len(positions) :].astype(int), []
        jumps = np.flatnonzero((modes[1:] != modes[:-1]).any(axis=1)) + 1
        for k, name in enumerate(positions):
            figures.append(figure := graphs.graph("", "", name, ""))
            figure.add(graphs.curve(times, rows[:, 2 + k]))
            figure.add(graphs.cloud(times[jumps], rows[jumps, 2 + k], graphs.ORANGE))
            if k == system.condition.output:
                figure.add(graphs.curve(times[[0, -1]], [system.condition.threshold] * 2, graphs.RED, "", "dashed"))
        figures.append(figure := graphs.graph("", "t", "red: broken", ""))
        for line, c in enumerate(np.flatnonzero(modes.any(axis=0))):
            figure.add(graphs.label(times[0], line, system.names[c], "right"))
            edges = np.concatenate([[0], np.flatnonzero(np.diff(modes[:, c])) + 1, [len(times) - 1]])
            for start, end in pairwise(edges):
                if modes[start, c]:
                    shade = graphs.RED if system.is_broken[c, modes[start, c]] else graphs.BLUE
                    heights = line + np.array([-0.3, -0.3, 0.3, 0.3])
                    figure.add(graphs.polygon(times[[start, end, end, start]], heights, shade))
        figure.add(graphs.curve(times[[0, -1]], [-0.6, -0.6], "white"))  # gives this panel the same time axis
        verb = "reaches" if self._batch.failed[index] else "avoids"
        return graphs.grid(f"A trajectory that {verb} {system.text}", figures, columns=1)

    def _importance(self, alpha: Any, name: str | ot.Function) -> tuple[Array, Array]:
        coefficients, batch = checks.table("alpha", alpha, 1)[:, 0], self._batch
        name = name if isinstance(name, ot.Function) else checks.choice("family", name, FAMILIES[1:])
        family = LevelFamily(self._system, name, len(coefficients))
        if len(coefficients) != len(family.bounds):
            raise ValueError(f"alpha must have between 1 and {len(family.bounds)} values, got {len(coefficients)}")
        parameters, jacobian = family.parameters(coefficients, 0)
        features = family._features(batch.modes)[batch.edge_nodes, batch.moves]
        ratios, gradient = batch.log_ratios(parameters, np.ones(len(batch)), features)
        return ratios, gradient @ jacobian
