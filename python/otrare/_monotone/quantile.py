"""Certain bounds on a quantile of a monotone model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, Problem, checks
from .._results import Result, Subject, graphs, interval, stored, unresolved_warnings
from .._study import DesignAlgorithm, InitialDesign, Run, Steps, Study
from .cube import Cube
from .knowledge import Evaluations, Knowledge
from .premise import Premise
from .reliability import ASSUMPTIONS, DEFAULT_CALLS, MOST_EARLIER_RUNS
from .search import Search

_GROWTH = 0.35  # of the calls, from one round to the next
_LEAST_ROUND = 16  # calls; each round begins by rebuilding the undecided region
_UNIFORM_SHARE = 0.2  # of a round serves the estimate, and the rest the bounds
_DIAGONAL = 6  # first runs: two make the bounds finite, and the others place the first estimate


class MonotoneQuantile(DesignAlgorithm):
    """Certain lower and upper bounds on a quantile of a monotone ``function(X)``, and an estimate between them.

    The output is surely at most ``y`` wherever a run with such an output dominates. Once that region has the
    probability asked for, ``y`` is an upper bound; the lower bound follows from the other side. Without a budget,
    the run makes 1,000 calls.

    Parameters
    ----------
    function : ot.Function
        The model, with one output.
    distribution : ot.Distribution
        The law of the inputs.
    directions : sequence of int
        +1 where the function rises with that input, -1 where it falls.
    probability : float
        The probability of an output below the quantile.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.GammaRatio(2, 1e-3)
    >>> algo = otrare.MonotoneQuantile(case.model, case.distribution, case.directions, 1e-3)
    >>> algo.run()
    >>> algo.getResult().getBounds().contains([case.threshold])
    True
    """

    def __init__(
        self, function: ot.Function, distribution: ot.Distribution, directions: Any, probability: float
    ) -> None:
        self._probability = checks.probability("probability", probability)
        super().__init__(Problem.for_tail(function, distribution, upper=self._probability > 0.5))
        self._cube = Cube.of(self._problem, directions)

    def _arguments(self) -> list[Any]:
        return [*super()._arguments(), self._cube.input_signs.tolist(), self._probability]

    def _create_study(self, run: Run) -> Study:
        return _QuantileBounding(
            self._problem, self._cube, self._probability, run, self._earlier_runs(run, MOST_EARLIER_RUNS)
        )


class _QuantileBounding(Study):
    """Works on the margin, whose lower tail is the rare one."""

    def __init__(self, problem: Problem, cube: Cube, probability: float, run: Run, given: InitialDesign | None) -> None:
        self._problem, self._level, self._tail, self._run = problem, probability, min(probability, 1 - probability), run
        self._cube, self._evaluations = cube, Evaluations(problem, cube, run, given)
        self._premise = Premise(self._evaluations, run)
        self._budget = int(run.budget_or(DEFAULT_CALLS))
        self._rounds: list[tuple[float, float, Array]] = []  # failed volume, undecided volume, margins drawn there
        self._history: list[tuple[float, ...]] = []
        self._bounds_of: tuple[int, tuple[float, float]] = (0, (-math.inf, math.inf))

    def steps(self) -> Steps[str]:
        run = self._run
        # Along the diagonal, from a point with the probability below it to one that leaves less than that undecided.
        dimension = self._problem.dimension
        ends = special.ndtri([min(0.999, 1.001 * self._tail ** (1 / dimension)), 0.999 * self._tail / dimension])
        diagonal = special.ndtr(np.linspace(ends[0], ends[1], _DIAGONAL)[[0, -1, *range(1, _DIAGONAL - 1)]])
        if not np.isfinite(self._bounds()).all():
            yield from self._evaluations.call(np.tile(diagonal[:, None], dimension), "learning")
        while True:
            lower, upper = self._bounds()
            yield from self._premise.test(self._estimate(), self._tail, is_last=lower == upper)
            self._history.append((run.calls, self._estimate(), lower, upper))
            if upper - lower <= 1e-10 * min(abs(lower), abs(upper)) < math.inf:
                return "converged"
            if run.calls >= self._budget:
                return "budget"
            start, size = run.calls, min(max(_LEAST_ROUND, int(_GROWTH * run.calls)), self._budget - run.calls)
            yield from self._draw_between(lower, upper, math.ceil(_UNIFORM_SHARE * size))
            yield from self._close_in(self._estimate(), start + size)
            if run.calls == start:
                return "converged"

    def result(self) -> "MonotoneQuantileResult":
        problem, (lower, upper) = self._problem, self._bounds()
        warnings = [] if math.isfinite(upper - lower) else ["There are too few calls for both bounds to be finite."]
        warnings += self._premise.warnings() + unresolved_warnings(problem.unresolved, self._tail)
        history = np.array([*self._history, (self._run.calls, self._estimate(), lower, upper)])
        outputs = problem.conditions[0].output_at(history[:, 1:])
        history = np.column_stack([history[:, 0], outputs[:, 0], np.sort(outputs[:, 1:], axis=1)])
        subject = Subject.of(problem, f"the {100 * self._level:.10g}% quantile of {problem.output_name}")
        return MonotoneQuantileResult(subject, self._run.record(*warnings), history, problem.output_name)

    def _knowledge(self, failing_up_to: float, safe_above: float) -> Knowledge:
        knowledge, margins = Knowledge(self._problem.dimension), self._evaluations.margins
        # The runs nearest to the level decide the most, so taking them first spares boxes.
        failing = np.argsort(-margins)[np.sort(-margins) >= -failing_up_to]
        rows = np.concatenate([failing, np.argsort(margins)[np.sort(margins) > safe_above]])
        knowledge.learn(self._evaluations, rows, margins[rows] <= failing_up_to)
        return knowledge

    def _close_in(self, threshold: float, until_calls: int) -> Steps[None]:
        """Calls the model where it best locates one level of the margin."""
        run, evaluations, knowledge = self._run, self._evaluations, self._knowledge(threshold, threshold)
        search = Search(knowledge, self._problem.dimension, run.random)
        search.observe(evaluations.middles(slice(None)), evaluations.margins <= threshold)

        def learn(rows: slice) -> None:
            knowledge.learn(evaluations, rows, evaluations.margins[rows] <= threshold)
            search.observe(evaluations.middles(rows), evaluations.margins[rows] <= threshold)

        # Once the level is known to lie clearly on one side of the quantile, it has no more to tell.
        while not knowledge.is_decided and knowledge.bounds[0] < 2 * self._tail < 4 * knowledge.bounds[1]:
            count = min(run.block_size or run.workers, until_calls - run.calls)
            if count <= 0 or not len(v := search.best(count)):
                return
            yield from evaluations.call(v, "learning", learn)
            run.advance(run.calls / self._budget)

    def _draw_between(self, lower: float, upper: float, count: int) -> Steps[None]:
        """Uniform draws where the margin may lie between the bounds: they estimate its law there."""
        knowledge = self._knowledge(lower, math.nextafter(upper, -math.inf) if math.isfinite(upper) else upper)
        if knowledge.region.volume > 0:
            v = knowledge.uniform(count, self._run.random)
            fails, is_open = knowledge.verdicts(v)
            margins = np.where(fails, -np.inf, np.inf)
            margins[is_open] = yield from self._evaluations.call(v[is_open], "draws")
            self._rounds.append((knowledge.region.failed_volume, knowledge.region.volume, np.sort(margins)))

    def _bounds(self) -> tuple[float, float]:
        margins = self._evaluations.margins
        if self._evaluations.is_contradicted:
            return -math.inf, math.inf
        if self._bounds_of[0] != len(margins):
            order = np.argsort(margins)
            # The quantile is the least y with P(output <= y) >= level; turning the margin turns the equality.
            tail = self._tail if self._level <= 0.5 else math.nextafter(self._tail, 1)
            lower = self._first_margin(order[::-1], False, lambda bounds: bounds[1] < tail)
            upper = self._first_margin(order, True, lambda bounds: bounds[0] >= tail)
            self._bounds_of = len(margins), (max(lower, self._bounds_of[1][0]), min(upper, self._bounds_of[1][1]))
        return self._bounds_of[1]

    def _first_margin(self, rows: Array, fails: bool, suffices: Any) -> float:
        """Takes the runs in turn as all failing, or all safe, and gives the margin at which they suffice."""
        knowledge = Knowledge(self._problem.dimension)
        for row in rows:
            knowledge.learn(self._evaluations, slice(row, row + 1), np.array([fails]))
            if suffices(self._cube.certain(knowledge.bounds)):
                return float(self._evaluations.margins[row])
        return math.inf if fails else -math.inf

    def _estimate(self) -> float:
        margins, (lower, upper) = self._evaluations.margins, self._bounds_of[1]
        candidates = np.unique(margins[(lower <= margins) & (margins <= upper)])
        if not len(candidates):
            return math.nan
        if not self._rounds:
            return float(candidates[0])
        # A round's variance is about its undecided volume over its draws, since the tail is a small part of it.
        weights = np.array([len(drawn) / volume for _, volume, drawn in self._rounds])
        laws = [
            failed + volume * np.searchsorted(drawn, candidates, "right") / len(drawn)
            for failed, volume, drawn in self._rounds
        ]
        # Few draws often point at a bound, where a round learns nothing: stay in the middle half of the outputs.
        rank, quarter = np.searchsorted(weights @ laws / weights.sum(), self._tail), len(candidates) // 4
        return float(candidates[np.clip(rank, quarter, len(candidates) - 1 - quarter)])


@stored("monotone quantile result")
@dataclass(eq=False, repr=False)
class MonotoneQuantileResult(Result):
    """The result of :class:`MonotoneQuantile`.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.GammaRatio(2, 1e-3)
    >>> algo = otrare.MonotoneQuantile(case.model, case.distribution, case.directions, 1e-3)
    >>> algo.setMaximumCallsNumber(100)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> result.getBounds().contains([result.getQuantileEstimate()])
    True
    """

    _ASSUMPTIONS = ASSUMPTIONS
    _history: Array  # rows of calls, estimate, lower and upper bound
    _output_name: str

    def getBounds(self) -> ot.Interval:
        """The bounds that hold surely if the model is monotone; an end is infinite until the runs give one.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._history[-1, 2:])

    def getQuantileEstimate(self) -> float:
        """An estimate between the bounds.

        Returns
        -------
        float
        """
        return float(self._history[-1, 1])

    def drawConvergence(self) -> ot.Graph:
        """The estimate and the certain bounds against the calls.

        Returns
        -------
        ot.Graph
        """
        figure = graphs.graph(f"Bounds on {self._subject.text}", "calls", self._output_name)
        calls, *lines = self._history.T
        graphs.add_band(figure, calls, lines, graphs.BLUE, ("estimate", "certain bounds"))
        return figure

    def _figures(self) -> dict[str, Any]:
        return {"quantile": self.getQuantileEstimate(), "certainBounds": self._history[-1, 2:]}

    def _summary(self) -> list[tuple[str, str]]:
        _, estimate, lower, upper = self._history[-1]
        return [("certain bounds", f"[{lower:.6g}, {upper:.6g}]"), ("quantile", f"{estimate:.6g}")]

    def _graphs(self) -> list[Any]:
        return [self.drawConvergence()]
