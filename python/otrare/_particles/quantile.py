"""Extreme quantiles by moving particles: the tail curve, read the other way."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Condition, Problem, checks
from .._results import (
    UNKNOWN,
    Estimate,
    LogNormal,
    OutputSample,
    Result,
    Searched,
    Subject,
    as_lognormal,
    interval,
    stored,
    unresolved_warnings,
    widened,
)
from .._sampling import AnchoredTail, Goal, Splitting, Tail
from .._search import SearchedStudy
from .._study import Run, Steps, Study
from .finish import LEAST_CALLS, Finish
from .moving_particles import COMMON, ParticleAlgorithm
from .tail_graph import draw_tails
from .walks import DEFAULT_VARIATION, Walks

_ROOM = 2.0  # times the probability, at the level that is searched and sampled: the interval must fit short of it
_MOST_MOVES = 6  # each divides the probability of that level by up to about 1,000


class MovingParticlesQuantile(ParticleAlgorithm):
    """An extreme quantile of ``function(X)``, with an interval, by the method of :class:`MovingParticles`.

    The coefficient of variation that sizes the run (0.1 unless set) is that of the tail probability at the quantile.
    A NaN counted as a failure is an output beyond the quantile.

    Parameters
    ----------
    function : ot.Function
        The model, with one output.
    distribution : ot.Distribution
        The law of ``X``.
    probability : float
        The probability of an output below the quantile; above it if ``tail``, as in ``computeQuantile``.
    tail : bool
        Whether ``probability`` is that of the upper tail.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticlesQuantile(ot.SymbolicFunction(["x"], ["x"]), ot.Normal(), 1e-9, tail=True)
    >>> algo.run()
    >>> round(algo.getResult().getQuantileEstimate())
    6
    """

    def __init__(
        self, function: ot.Function, distribution: ot.Distribution, probability: float, tail: bool = False
    ) -> None:
        probability = checks.probability("probability", probability)
        tail = checks.flag("tail", tail)
        self._tail_probability = min(probability, 1 - probability)
        super().__init__(Problem.for_tail(function, distribution, upper=tail == (probability <= 0.5)))

    def _create_study(self, run: Run) -> Study:
        return _QuantileStudy(self._problem, self._tail_probability, run)

    def _arguments(self) -> list[Any]:
        return [self._tail_probability]


def _first_margin(tail: Tail, reaches: Callable[[Estimate], bool]) -> float:
    """The least margin whose probability passes a test; infinite if all do, or none."""
    values = tail.values
    if isinstance(tail, AnchoredTail) and reaches(tail.anchor):
        values = values[values <= tail.level]  # short of its anchor, the curve is known far less well
    if values[0] > -math.inf and reaches(tail.estimate(-math.inf)):
        return -math.inf
    rank = bisect.bisect_left(range(len(values)), True, key=lambda k: reaches(tail.estimate(float(values[k]))))
    return float(values[rank]) if rank < len(values) else math.inf


class _QuantileStudy(SearchedStudy):
    def __init__(self, problem: Problem, probability: float, run: Run) -> None:
        super().__init__(problem, run)
        goal = Goal(problem.tree, problem.dimension, probability, is_quantile=True)
        self._probability = probability
        self._walks = Walks(goal, run, self._measure, lambda: UNKNOWN)
        self._finish: Finish | None = None
        self._has_moved = False

    def _steps(self) -> Steps[str]:
        yield from self._walks.run_pilot()
        run = self._run
        search = self._search
        pilot = self._walks.pilot
        if self._probability < COMMON and math.isfinite(level := self._margin_at(pilot.tails()[0], _ROOM)):
            yield from self._walks.search(search, level, self._probability)
        is_walk_asked = run.settings["particleNumber"] or run.block_size == 1
        if search.modes and (len(search.modes) > 1 or not is_walk_asked):
            if (status := (yield from self._sample_modes())) is not None:
                return status
            self._finish = None
        return (yield from self._walks.refine())

    def _sample_modes(self) -> Steps[str | None]:
        """Importance sampling, a little short of the quantile. None if there is one mode, and the walk does better."""
        run = self._run
        search = self._search
        has_several = len(self._search.modes) > 1
        target = run.target_variation(DEFAULT_VARIATION) / math.sqrt(_ROOM)
        for moves_left in reversed(range(_MOST_MOVES)):
            if run.room < LEAST_CALLS:
                break
            self._finish = finish = Finish(self._walks.pilot, search, run, None, search.level)
            helps = yield from finish.learn(lambda variance: variance / target**2 if target else math.inf)
            points, margins = finish.beyond(_ROOM * self._probability)
            if moves_left and len(margins):  # the walk was far short of the quantile
                self._has_moved = has_several = True
                yield from search.move_to(float(margins.max()), points, margins, run.room / 2)
                yield from search.steps(self._probability, self._probability, run.room / 2, probes=0)
            elif helps or has_several:
                return (yield from finish.sample(target, math.inf))
            else:
                break
        return "budget" if has_several else None

    def _margin_at(self, tail: Tail, factor: float) -> float:
        return _first_margin(tail, lambda estimate: estimate.value >= factor * self._probability)

    def _tail(self) -> Tail | None:
        tails = self._walks.tails()
        finish = self._finish
        rate = self._crashes.rate
        if not tails or (rate is not None and rate.upper(0.975) > self._probability / 10):
            return None
        if finish is None or finish.final is None or finish.final.sums.hits < 2:
            return None if len(self._search.modes) > 1 or self._has_moved else tails[0]
        _, weights, margins = finish.final.failures()
        return AnchoredTail(
            tails[0], as_lognormal(finish.estimate()), margins, weights / weights.sum(), finish.final.level
        )

    def result(self) -> "MovingParticlesQuantileResult":
        problem = self._problem
        tail = self._tail()
        warnings = [] if self._finish else self._walks.warnings()
        condition = problem.conditions[0]
        name = problem.output_name
        text = f"the q for which P({name} {'<' if condition.sign > 0 else '>'} q) = {self._probability:.6g}"
        if not self._search.record(self._walks.first_draws).suffices(self._probability, 0.95):
            warnings.append("Too few calls were left to search for unseen modes: the quantile may lie further out.")
        if tail is None or (tail.estimate(-math.inf).upper(0.975) >= self._probability and tail.values[0] > -math.inf):
            warnings.append("The particles have not gone beyond the quantile: its interval is open on that side.")
        warnings += unresolved_warnings(problem.unresolved, self._probability)
        subject = Subject.of(problem, text)
        record = self._record(warnings, self._walks.first_draws)
        return MovingParticlesQuantileResult(subject, record, tail, self._probability, condition, name, self._sample())

    def _measure(self, walk: Splitting) -> Estimate:
        """The tail probability at the quantile, with its error."""
        tails = walk.tails()
        if not tails or (not walk.has_ended and walk.log_probability > math.log(5 * self._probability)):
            return UNKNOWN
        estimate = tails[0].estimate(_first_margin(tails[0], lambda e: e.value >= self._probability))
        return LogNormal(self._probability, math.log1p(estimate.variation**2), getattr(estimate, "freedom", 1e3))

    def _sample(self) -> OutputSample | None:
        """The discarded particles and the last population of the largest walk: a weighted sample of the input law."""
        splitting = max(self._walks.counted(), key=lambda walk: walk.particles, default=None)
        if splitting is None or not splitting.has_ended or not splitting.keeps_states:
            return None
        parts = splitting.walks[0].kept(), splitting.walks[0].population()
        states = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        problem = self._problem
        weights = np.exp(states["log_levels"]) / splitting.particles
        if (final := self._finish and self._finish.final) and final.sums.hits:
            # Beyond their level, the draws take the place of the particles.
            points, drawn, margins = final.failures()
            is_short = states["values"] > final.level
            families = states["families"].max() + 1 + np.arange(len(points))
            added = {"points": points, "values": margins, "families": families}
            states = {key: np.concatenate([states[key][is_short], added[key]]) for key in added}
            weights = np.concatenate([weights[is_short], drawn * final.sums.mean / drawn.sum()])
        x = problem.space.to_physical(states["points"])
        y = problem.conditions[0].output_at(states["values"])
        return OutputSample(problem.distribution, problem.input_names, x, y, weights, states["families"])


@stored("moving particles quantile result")
@dataclass(eq=False, repr=False)
class MovingParticlesQuantileResult(Searched, Result):
    """The result of :class:`MovingParticlesQuantile`.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticlesQuantile(ot.SymbolicFunction(["x"], ["10 + x"]), ot.Normal(), 1e-6, tail=True)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([14.753])
    True
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Every region of extreme outputs was reached by the particles or found by the search.",
    )
    _tail: Tail | None
    _probability: float
    _condition: Condition
    _output_name: str
    _sample: OutputSample | None

    def getQuantileEstimate(self) -> float:
        """The quantile; the most extreme output so far if the run was cut short, NaN if there is none.

        Returns
        -------
        float
        """
        if self._tail is None:
            return math.nan
        return self._condition.output_at(_first_margin(self._tail, lambda e: e.value >= self._probability))

    def getConfidenceInterval(self, level: float = 0.95) -> ot.Interval:
        """The thresholds whose probability has an interval that holds the one asked for.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return interval(*self._bounds(checks.probability("level", level)))

    def drawTail(self, level: float = 0.95) -> ot.Graph:
        """The probability against the threshold, with its pointwise band.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        tails = [] if self._tail is None else [self._tail]
        return draw_tails(tails, [""], self._condition, self._output_name, level, marks_event=False)

    def _bounds(self, level: float) -> list[float]:
        if self._tail is None:
            return [-math.inf, math.inf]
        tail = self._tail
        probability = self._probability

        def reaches(estimate: Estimate, side: int) -> bool:
            return widened(estimate, self._record.unresolved).interval(level)[side] >= probability

        return sorted(self._condition.output_at(_first_margin(tail, partial(reaches, side=side))) for side in (1, 0))

    def _searched_probability(self) -> float:
        return self._probability

    def _figures(self) -> dict[str, Any]:
        return {
            "quantile": self.getQuantileEstimate(),
            "confidenceLevel": 0.95,
            "confidenceInterval": self._bounds(0.95),
        }

    def _summary(self) -> list[tuple[str, str]]:
        lower, upper = self._bounds(0.95)
        return [("quantile", f"{self.getQuantileEstimate():.6g}"), ("95% interval", f"[{lower:.6g}, {upper:.6g}]")]

    def _graphs(self) -> list[Any]:
        return [self.drawTail()]
