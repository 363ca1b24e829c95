"""The result of moving particles."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._problem import checks, events
from .._results import (
    UNKNOWN,
    ProbabilityResult,
    Searched,
    Updated,
    graphs,
    interval,
    stored,
    widened,
)
from .._sampling import Tail
from .tail_graph import draw_tails


@stored("moving particles result")
@dataclass(eq=False, repr=False)
class MovingParticlesResult(Searched, Updated, ProbabilityResult):
    """The result of :class:`MovingParticles`.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Parabola().event)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.computeProbability(1.0) > result.getProbabilityEstimate()  # a looser threshold, for no call
    True
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Every failure mode that matters was reached by the particles or found by the search.",
        "The draws show the spread of the estimate, as they do in the coverage studies on test problems.",
    )
    _tails: list[Tail]
    _condition: events.Condition | None
    _output_name: str
    _branch_names: list[str]
    _is_finished_by_sampling: bool

    def isFinishedByImportanceSampling(self) -> bool:
        """Whether the estimate comes from the importance-sampling finish rather than from the walk.

        Returns
        -------
        bool
        """
        return self._is_finished_by_sampling

    def computeProbability(self, threshold: float) -> float:
        """The probability of the event with another threshold, from the same run.

        Parameters
        ----------
        threshold : float
            On the output, in its own unit.

        Returns
        -------
        float
        """
        return float(self._estimate_at(threshold).value)

    def computeProbabilityInterval(self, threshold: float, level: float = 0.95) -> ot.Interval:
        """The interval of :meth:`computeProbability`.

        Parameters
        ----------
        threshold : float
            On the output, in its own unit.
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._estimate_at(threshold).interval(checks.probability("level", level)))

    def drawTail(self, level: float = 0.95) -> ot.Graph:
        """The probability against the threshold, with its pointwise band; for a union, one curve a branch.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        self._refuse_observations()
        return draw_tails(self._tails, self._branch_names, self._condition, self._output_name, level, marks_event=True)

    def drawParticles(self, first: int | str = 0, second: int | str = 1) -> ot.Graph:
        """The failing points on a pair of inputs, over a sample of the inputs' own law.

        Parameters
        ----------
        first : int or str, optional
            The rank of an input, from 0, or its name.
        second : int or str, optional
            Another input.

        Returns
        -------
        ot.Graph
        """
        names = self._subject.input_names
        i, j = checks.input_pair(first, second, names)
        failures = self.getWeightedFailureSample()
        nominal = failures._space().to_physical(np.random.default_rng(0).standard_normal((1000, len(names))))
        points = failures._points[failures._even_rows()]
        figure = graphs.graph(f"Inputs for which {self._subject.text}", names[i], names[j])
        figure.add(graphs.cloud(nominal[:, i], nominal[:, j], graphs.GREY, "input law", "dot"))
        figure.add(graphs.cloud(points[:, i], points[:, j], graphs.RED, "failures"))
        return figure

    def _estimate_at(self, threshold: float) -> Any:
        threshold = checks.finite("threshold", threshold)
        self._refuse_observations()
        if self._condition is None:
            raise ValueError(f"the event {self._subject.text} has several thresholds, so it has no single tail curve")
        if threshold == self._condition.threshold:
            return self._stated
        margin = self._condition.sign * (threshold - self._condition.threshold)
        margin = math.nextafter(margin, -math.inf) if self._condition.strict else margin
        return widened(self._tails[0].estimate(margin), self._record.unresolved) if self._tails else UNKNOWN

    def _refuse_observations(self) -> None:
        if self._record.update is not None:
            raise ValueError("the result of a ConditionalEvent has no tail curve: run a study for each threshold")

    def _figures(self) -> dict[str, Any]:
        return {**super()._figures(), "finishedByImportanceSampling": self._is_finished_by_sampling}

    def _graphs(self) -> list[Any]:
        return super()._graphs() if self._record.update else [*super()._graphs(), self.drawTail()]
