"""Certain bounds on the failure probability of a monotone model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, checks, compat
from .._results import (
    Asymptotic,
    Certificate,
    Evidence,
    ProbabilityResult,
    Subject,
    failures_of,
    graphs,
    interval,
    stored,
    widened,
)
from .._study import Convergent, DesignAlgorithm, InitialDesign, Run, Sampling, Steps, Study, setting, settings
from .cube import Cube
from .designs import FisherDraws, GaussianDraws, SingleCentreDraws, UniformDraws
from .knowledge import Evaluations, Knowledge, contradiction
from .likelihood import Bounded
from .premise import Premise
from .search import Search

MOST_EARLIER_RUNS = 2000  # of a journal: each takes about the time of a call to learn
DEFAULT_CALLS = 1000
MOST_IDLE_STEPS = 2000  # without a call, after which the inexact region holds nothing that is really undecided
ASSUMPTIONS = (
    "The input distribution and the model describe the real system.",
    "The model is deterministic and monotone in the given directions. Some runs are made to test this, but they "
    "cannot prove it.",
)
LOOSE_WARNING = (
    "With so many inputs the exact volumes are too costly: "
    "the bounds are looser than the runs allow, but still certain."
)
_PUBLISHED = ("Fisher", "first sequential", "second sequential")
_FLOOR = 1e-20
_UNIFORM_PERIOD = 5  # one call in so many serves the estimate, and the others the bounds
_NOTE_GROWTH = 1.1  # of the calls, between two estimates: each reads all the draws


class MonotoneReliability(Convergent, Sampling, DesignAlgorithm):
    r"""Bounds that are certain, for a model known only to rise or fall with each input.

    A failing run shows that all worse inputs fail, a safe run that all better inputs are safe. The probabilities
    of those two regions bound :math:`p` surely, and the model is only called between them. Cliffs and yes/no outputs
    are fine. Without a budget or a coefficient of variation, the run makes 1,000 calls.

    Parameters
    ----------
    event : ot.RandomVector
        Or ``(function, distribution, directions)``, for the event ``function(X) <= 0``.
    directions : sequence of int
        +1 where the function rises with that input, -1 where it falls.

    References
    ----------
    V. Moutoussamy, N. Bousquet, B. Iooss, F. Gamboa and T. Klein, *Estimation de probabilité d'événement rare sous
    contraintes de monotonie*, Journées MAS, 2014.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.GammaRatio(2, 1e-3)
    >>> algo = otrare.MonotoneReliability(case.event, case.directions)
    >>> algo.setMaximumCallsNumber(200)
    >>> algo.run()
    >>> algo.getResult().certify(1.5e-3).isCertain()
    True
    """

    def __init__(self, event: Any, directions: Any, *more: Any) -> None:
        if len(more) > 1:
            raise TypeError(f"give (event, directions) or (function, distribution, directions), got {more} beyond two")
        super().__init__(Problem(event, directions) if more else Problem(event))
        self._cube = Cube.of(self._problem, more[0] if more else directions)

    setDesign, getDesign = setting(
        "design",
        settings.one_of("fastest", "uniform", "importance"),
        "fastest",
        "Where to call the model: where the bounds close fastest, with one uniform draw in five for the estimate; "
        "uniformly in the undecided region; or by sequential importance sampling in Gaussian space.",
    )

    setEstimator, getEstimator = setting(
        "estimator",
        settings.one_of("default", *_PUBLISHED),
        "default",
        "For comparisons, one of the paper's, with the design that it needs: the Fisher interval on uniform draws, or "
        "the first or the second estimator of sequential importance sampling.",
    )

    @staticmethod
    def SuggestDirections(inputs: Any, outputs: Any) -> list[int]:
        """The directions that a sample suggests, by a regression on ranks; an error if it contradicts them.

        Parameters
        ----------
        inputs : 2-d sequence of float
            One row a run.
        outputs : 2-d sequence of float
            The model's outputs there.

        Returns
        -------
        list of int
        """
        x = checks.table("inputs", inputs)
        y = checks.table("outputs", outputs, 1, len(x))[:, 0]
        if len(x) < x.shape[1] + 2:
            raise ValueError(f"inputs must hold at least {x.shape[1] + 2} points, got {len(x)}")
        ranks = np.array([np.unique(column, return_inverse=True)[1] for column in (*x.T, y)], dtype=float).T
        ranks -= ranks.mean(axis=0)
        slopes = np.linalg.lstsq(ranks[:, :-1], ranks[:, -1], rcond=None)[0]
        signs = np.where(slopes < 0, -1, 1)
        # A weak input may have got its sign by chance, so the weakest are also tried the other way.
        for flipped in (None, *np.argsort(np.abs(slopes))):
            trial = np.where(np.arange(len(signs)) == flipped, -signs, signs)
            if contradiction(x * trial, y, 0.0, 0) is None:
                return trial.tolist()
        first, second = contradiction(x * signs, y, 0.0, 0) or (0, 0)
        raise ValueError(
            f"the sample does not look monotone: with the directions {signs.tolist()}, the output {y[first]:g} at "
            f"{x[first].tolist()} contradicts {y[second]:g} at {x[second].tolist()}"
        )

    def _arguments(self) -> list[Any]:
        return [*super()._arguments(), self._cube.input_signs.tolist()]

    def _create_study(self, run: Run) -> Study:
        return _BoundingStudy(self._problem, self._cube, run, self._earlier_runs(run, MOST_EARLIER_RUNS))


class _BoundingStudy(Study):
    def __init__(self, problem: Problem, cube: Cube, run: Run, given: InitialDesign | None) -> None:
        self._problem, self._cube, self._run = problem, cube, run
        self._evaluations, self._knowledge = Evaluations(problem, cube, run, given), Knowledge(problem.dimension)
        self._history: list[tuple[int, float, float]] = []
        self._premise = Premise(self._evaluations, run)
        self._search = Search(self._knowledge, problem.dimension, run.random)
        self._learn(slice(None))
        self._design = self._make_design(run.settings["design"], run.settings["estimator"])

    def _make_design(self, name: str, estimator: str) -> UniformDraws | GaussianDraws | SingleCentreDraws:
        knowledge, search, random = self._knowledge, self._search, self._run.random
        if estimator == "Fisher":
            return FisherDraws(knowledge, search, random, 1)
        if estimator in _PUBLISHED:
            return SingleCentreDraws(knowledge, random, self._cube, estimator == "second sequential")
        if name == "importance":
            return GaussianDraws(knowledge, search, random, self._cube)
        return UniformDraws(knowledge, search, random, 1 if name == "uniform" else _UNIFORM_PERIOD)

    def steps(self) -> Steps[str]:
        status = yield from self._narrow()
        yield from self._premise.test(0.0, max(self._knowledge.bounds[1], _FLOOR), is_last=True)
        return status

    def _narrow(self) -> Steps[str]:
        run, target = self._run, self._run.target_variation(0.0)
        budget, next_note, idle_steps = run.budget_or(DEFAULT_CALLS), 10.0, 0
        while not self._knowledge.is_decided:
            if self._knowledge.bounds[1] < _FLOOR:
                return "floor"
            if run.calls >= budget or idle_steps > MOST_IDLE_STEPS:
                return "budget" if idle_steps <= MOST_IDLE_STEPS else "converged"
            calls, count = run.calls, int(min(run.block_size or run.workers, budget - run.calls))
            yield None
            yield from self._design.step(count, len(self._evaluations.margins), self._call)
            yield from self._premise.test(0.0, max(self._knowledge.bounds[1], _FLOOR))
            idle_steps = 0 if run.calls > calls else idle_steps + 1
            run.advance(run.calls / budget)
            if run.calls >= next_note:
                next_note = _NOTE_GROWTH * run.calls
                run.note(estimate := self._estimate())
                if run.has_target and estimate.lower(0.975) > 0 and run.is_sharp(estimate, target):
                    break
        return "converged"

    def result(self) -> "MonotoneReliabilityResult":
        problem, evaluations, estimate = self._problem, self._evaluations, self._estimate()
        warnings = [] if self._knowledge.region.is_exact else [LOOSE_WARNING]
        warnings += self._premise.warnings() + [Asymptotic.WARNING] * (self._run.settings["estimator"] in _PUBLISHED)
        if evaluations.is_contradicted:
            warnings.append("The model contradicts the directions, so nothing is known.")
        elif estimate.inner is None and not self._knowledge.is_decided:
            warnings.append("There are too few random draws for an estimate: it is only the middle of the bounds.")
        v, weights = self._design.failures(evaluations)
        evidence = Evidence(self._cube.to_standard(evaluations.middles(slice(None))), evaluations.margins)
        weights = weights * (not evaluations.is_contradicted)
        failures = failures_of(problem, evidence, self._cube.to_standard(v), weights, estimate)
        common = Subject.of(problem), self._run.record(*warnings), estimate, problem.event, failures
        runs = evaluations.inputs, evaluations.margins <= 0, self._cube.input_signs
        return MonotoneReliabilityResult(*common, np.array(self._history), *runs, self._knowledge.region.is_exact)

    def _estimate(self) -> Bounded:
        if self._evaluations.is_contradicted:
            return Bounded(None, 0.0, 1.0)
        drawn = self._design.estimate()
        return Bounded(drawn and widened(drawn, self._problem.unresolved), *self._cube.certain(self._knowledge.bounds))

    def _call(self, v: Array, purpose: str) -> Steps[Array]:
        return (yield from self._evaluations.call(v, purpose, self._learn)) <= 0

    def _learn(self, rows: slice) -> None:
        indices = range(len(self._evaluations.margins))[rows]
        if indices:
            self._search.observe(self._evaluations.middles(rows), self._evaluations.margins[rows] <= 0)
        for row in indices:
            self._knowledge.learn(self._evaluations, slice(row, row + 1), self._evaluations.margins[row : row + 1] <= 0)
            if self._history:
                self._history.append(
                    (self._run.calls - (indices[-1] - row), *self._cube.certain(self._knowledge.bounds))
                )
        self._history = self._history or [(0, *self._cube.certain(self._knowledge.bounds))]


@stored("monotone result")
@dataclass(eq=False, repr=False)
class MonotoneReliabilityResult(ProbabilityResult):
    """The result of :class:`MonotoneReliability`. :meth:`getBounds` is certain; the interval is statistical.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.GammaRatio(2, 1e-3)
    >>> algo = otrare.MonotoneReliability(case.event, case.directions)
    >>> algo.setMaximumCallsNumber(100)
    >>> algo.run()
    >>> algo.getResult().getBounds().contains([1e-3])
    True
    """

    _ASSUMPTIONS = ASSUMPTIONS
    _estimate: Bounded
    _history: Array
    _inputs: Array
    _fails: Array
    _signs: Array
    _is_exact: bool

    def getBounds(self) -> ot.Interval:
        """The bounds that hold surely if the model is monotone.

        Returns
        -------
        ot.Interval
        """
        return interval(self._estimate.least, self._estimate.most)

    def hasExactBounds(self) -> bool:
        """Whether the bounds are the exact dominated volumes, rather than looser ones.

        Returns
        -------
        bool
        """
        return self._is_exact

    def getBoundsHistory(self) -> ot.Sample:
        """The calls, the lower bound and the upper bound, after each call.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._history, ["calls", "lower", "upper"])

    def certify(
        self, risk: float | None = None, confidence: float = 0.95, *, reliabilityIndex: float | None = None
    ) -> Certificate:
        """The verdict: from the certain bounds if they suffice, else from the statistical ones.

        Parameters
        ----------
        risk : float, optional
            The limit on the probability.
        confidence : float, optional
            From 0.5, and below 1.
        reliabilityIndex : float, optional
            The limit as a reliability index, in place of ``risk``.

        Returns
        -------
        :class:`Certificate`
        """
        return self._certificate(checks.risk(risk, reliabilityIndex), checks.confidence("confidence", confidence))

    def _certificate(self, risk: float, confidence: float) -> Certificate:
        certain = Certificate(replace(self._estimate, inner=None), self._record.calls, risk, confidence, True)
        is_decided = certain.getVerdict() != "undecided" and not self._record.lacks_outputs
        return certain if is_decided else super()._certificate(risk, confidence)

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its statistical bounds (drawables 0, 1 and 2), then the certain bounds.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        figure = super().drawProbabilityConvergence(level)
        calls, lower, upper = self._history[:: len(self._history) // 2000 + 1].T
        figure.add(graphs.curve(calls, graphs.positive(lower), graphs.RED, "certain bounds"))
        figure.add(graphs.curve(calls, graphs.positive(upper), graphs.RED))
        return figure

    def drawRegions(self) -> ot.Graph:
        """For two inputs: the regions that surely fail and that are surely safe; the rest is undecided.

        Returns
        -------
        ot.Graph
        """
        names = self._subject.input_names
        if len(names) != 2 or not len(self._inputs):
            raise ValueError(f"regions need 2 inputs and at least one run, got {len(names)} and {len(self._inputs)}")
        figure = graphs.graph(f"{self._subject.text}: white is undecided", *names)
        oriented = self._inputs * self._signs
        padding = 0.03 * np.where(np.ptp(oriented, axis=0) > 0, np.ptp(oriented, axis=0), 1.0)
        for rows, flip, shade, dots, legend in (
            (~self._fails, -1, "#cfe8cf", graphs.GREEN, "safe"),
            (self._fails, 1, "#f6cccc", graphs.RED, "fails"),
        ):
            if rows.any():
                corner = (flip * oriented).min(axis=0) - padding
                outline = _staircase(flip * oriented[rows], corner) * flip * self._signs
                figure.add(graphs.polygon(outline[:, 0], outline[:, 1], shade, legend))
                figure.add(graphs.cloud(self._inputs[rows, 0], self._inputs[rows, 1], dots, "", "dot"))
        return compat.with_legend_outside(figure)

    @property
    def _stated(self) -> Bounded:
        return self._estimate  # it already allows for the laws' errors

    def _figures(self) -> dict[str, Any]:
        bounds = self._estimate.least, self._estimate.most
        return {**super()._figures(), "certainBounds": bounds, "exactBounds": self._is_exact}

    def _summary(self) -> list[tuple[str, str]]:
        return [("certain bounds", f"[{self._estimate.least:.4g}, {self._estimate.most:.4g}]"), *super()._summary()]

    def _graphs(self) -> list[Any]:
        return [*super()._graphs(), *([self.drawRegions()] if self._inputs.shape[1] == 2 and len(self._inputs) else [])]


def _staircase(points: Array, corner: Array) -> Array:
    """The outline of all that lies between a corner and some point."""
    points = points[np.argsort(points[:, 0])]
    heights = np.maximum.accumulate(points[::-1, 1])[::-1]
    x = np.repeat(np.append(corner[0], points[:, 0]), 2)
    return np.column_stack([x, np.concatenate([[corner[1]], np.repeat(heights, 2), [corner[1]]])])
