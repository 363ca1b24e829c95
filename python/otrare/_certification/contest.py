"""The trials of one certification: those that would refute the risk, and the one that would certify it."""

import math
from dataclasses import dataclass

import numpy as np

from .._problem import Array, Problem
from .._results import Estimate
from .._search import Search, width
from .._study import Answer, Batch, Run, Steps, divisible
from .plan import OUTER_PART, Plan
from .ranking import Ranking, Zone
from .trials import BorderTrial, CoreTrial, Look, Trial, error_share

_CHECKS = 3  # runs where failures are expected, before a border is trusted; they also give a lower bound
_CHECK_SHARE = 0.1  # of the runs in a rough border, which go on there: the plan needs to know how much fails
_FAINT = 1e-4  # of the risk: failures that are rarer lie where a solver may not go, and are not checked
_TOLERANCE = 0.1  # of a distance: a forecast that errs by less moves the probability by less than half
_MOST_CONCEDED = 0.98  # of the risk, so that rounding up leaves some to the border
_WORTH_RESTARTING = 0.7  # of the runs that the present trial needs: plans are optimistic
_STRAY = 0.02  # of the risk: if a new forecast puts more beyond a border, that border is given up
_FIRST_REVIEW = 64  # runs of a trial, after which it is reviewed even if none has gone against it
_BATCH_SHARE = 0.1  # of the runs of a trial so far, which is the most that a batch can waste


@dataclass(eq=False)
class _Open:
    trial: Trial
    zone: Zone
    loss_rate: float  # as planned

    def runs_needed(self, risk: float, confidence: float) -> float:
        trial = self.trial
        prior = 1 / max(trial.rate_at(risk), 1e-12)  # the runs in which the risk would give one loss
        return trial.runs_needed(risk, confidence, (trial.losses + prior * self.loss_rate) / (trial.runs + prior))


class Contest:
    def __init__(self, problem: Problem, run: Run, search: Search, risk: float, confidence: float) -> None:
        self._problem, self._run, self._search, self._risk, self._confidence = problem, run, search, risk, confidence
        self.runs = Answer(np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions))))
        self.surprises = 0  # the batches that have not come out as forecast
        self.looks: list[Look] = []
        self._drawn: list[_Open] = []  # all that have had runs
        self._refuting: _Open | None = None
        self._border: _Open | None = None
        self._check: _Open | None = None
        self._current: _Open | None = None
        self._slack: float | None = None  # on a distance; None if the border allows for any surprise

    @property
    def parts(self) -> tuple[Estimate, ...]:
        """A border that was given up bounds nothing."""
        kept = (each for each in self._drawn if each is self._border or isinstance(each.trial, CoreTrial))
        return *(each.trial for each in kept), *self.looks

    @property
    def runs_needed(self) -> float:
        """By the present trial; if its runs so far promise no end, then at the least."""
        if (current := self._current) is None:
            return math.inf
        needed = current.runs_needed(self._risk, self._confidence)
        return needed if math.isfinite(needed) else current.trial.runs_needed(self._risk, self._confidence, 0.0)

    def next_share(self, kind: type[Trial]) -> float:
        return error_share(1 + len(self.looks) + sum(isinstance(each.trial, kind) for each in self._drawn))

    def give_up_border(self) -> None:
        self._border = None

    def take_up(self, plan: Plan, ranking: Ranking, slack: float | None) -> None:
        """Goes on with the trial that is open on the plan's side, unless a new one would be quicker."""
        if self._border is not None:
            (u, weights), zone = ranking.failures, self._border.zone
            stray = ranking.probability * (weights @ (zone.ranking.forecast.judge(u)[0] > zone.high))
            if self._run.decide("stray", bool(stray > _STRAY * self._risk * weights.sum())):
                self.give_up_border()
        fresh = self._core(ranking, plan.end, 1 - plan.failing) if plan.refutes else self._border_for(plan, ranking)
        old = self._refuting if plan.refutes else self._border
        needed = [each.runs_needed(self._risk, self._confidence) if each else math.inf for each in (fresh, old)]
        is_fresh = self._run.decide("restart", old is None or needed[0] < _WORTH_RESTARTING * needed[1])
        self._current = fresh if is_fresh else old
        if plan.refutes:
            self._refuting, self._slack = self._current, slack if self._border is None else self._slack
        elif is_fresh:
            self._border, self._slack, self._check = fresh, slack, None
            if self._run.decide("check", ranking.probability > max(_FAINT * self._risk, ranking.resolution)):
                self._check = self._core(ranking, ranking.probability, 0.0)

    def draw(self) -> Steps[bool]:
        """One batch of the present trial. Tells whether it is time to review the plan."""
        current, check, run = self._current, self._check, self._run
        assert current is not None
        checks, before = 0, current.trial
        if check is not None and current is self._border:
            checks = max(_CHECKS, int(_CHECK_SHARE * before.runs) * (self._slack is None)) - check.trial.runs
            checks = max(checks, 0)
        size = max(width(run) - checks, int(min(_BATCH_SHARE * before.runs, self.runs_needed)), not checks)
        sizes = [(each, count) for each, count in ((check, checks), (current, size)) if each and count]
        u = np.array([point for each, count in sizes for point in each.zone.sample(count, run.random)])
        log_weights = np.concatenate([np.full(count, math.log(each.trial.probability)) for each, count in sizes])
        surprises = self.surprises

        def receive(answer: Answer) -> None:
            # A journal's batch may have been sized for other workers.
            for each, rows in ((check, slice(checks)), (current, slice(checks, None))):
                if each is not None and len(answer.points[rows]):
                    self._count(each, answer.points[rows], answer.margins[rows])

        yield from divisible(Batch(u, "draws", log_weights), receive)
        after = current.trial
        has_doubled = after.losses.bit_length() > before.losses.bit_length() or (
            (after.runs // _FIRST_REVIEW).bit_length() > (before.runs // _FIRST_REVIEW).bit_length()
        )
        return has_doubled or self.surprises > surprises or current not in (self._refuting, self._border)

    def failures(self) -> tuple[Array, Array]:
        """The runs that failed, each weighed against all the zones that could have drawn it."""
        u = self.runs.points[self._problem.fails(self.runs.margins)]
        densities = sum(each.zone.holds(u) * each.trial.runs / each.trial.probability for each in self._drawn)
        return u, np.divide(1.0, densities, out=np.zeros(len(u)), where=densities > 0)

    def _count(self, drawn: _Open, u: Array, margins: Array) -> None:
        fails, ranking, is_core = self._problem.fails(margins), drawn.zone.ranking, isinstance(drawn.trial, CoreTrial)
        if not drawn.trial.runs:
            self._drawn.append(drawn)
        drawn.trial = drawn.trial.with_runs(fails)
        self.runs = Answer(np.vstack([self.runs.points, u]), np.vstack([self.runs.margins, margins]))
        # Beside a mode, a safe run may show the margin of another.
        if self._slack is not None and (is_core or not ranking.forecast.modes) and not ranking.forecast.is_blind:
            errors = ranking.forecast.surprises(u, self._search.combined(margins))
            if self._run.decide(
                "surprise", bool((np.abs(errors) if is_core else errors).max() > _TOLERANCE + self._slack)
            ):
                self.surprises += 1
                self.give_up_border()
        if not is_core and math.isfinite(drawn.zone.high):
            furthest = ranking.rank(u[fails]).max(initial=0) / drawn.trial.probability
            if self._run.decide("outer failure", bool(furthest > OUTER_PART)):
                self.give_up_border()

    def _core(self, ranking: Ranking, end: float, loss_rate: float) -> _Open:
        probability = self._run.decide("core", float(ranking.bounds(end)[0]))
        return _Open(CoreTrial(probability, self.next_share(CoreTrial)), ranking.zone(0.0, end), loss_rate)

    def _border_for(self, plan: Plan, ranking: Ranking) -> _Open:
        start = min(plan.start, _MOST_CONCEDED * self._risk)
        conceded, whole = self._run.decide("border", [float(ranking.bounds(rank)[1]) for rank in (start, plan.end)])
        trial = BorderTrial(whole - conceded, self.next_share(BorderTrial), conceded=conceded)
        return _Open(trial, ranking.zone(start, plan.end), plan.failing)
