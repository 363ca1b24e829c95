"""Opens the trials of one certification in its ledger, runs their draws, and withdraws those that lose its trust."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._ledger import BEYOND, CHUNK, LOWER, SAMPLED, UPPER, Account, Ledger, run_bets, run_error
from .._problem import Array, Problem
from .._search import Search, width
from .._study import Answer, Batch, Rule, Run, Steps, divisible
from .._threads import single_threaded
from .._updating import Observer
from .limit import Limit
from .plan import MASS_ERROR, OUTER_PART, Plan, runs_needed
from .ranking import Ranking
from .scatter import Scatter
from .spent import highest_ranks

_CORE_RUNS = 3  # where failures are expected, before a border is trusted; they also give a lower bound
_CORE_SHARE = 0.1  # of the runs in a rough border, which go on there: the plan needs to know how much fails
_FAINT = 1e-4  # of the risk: failures that are rarer lie where a solver may not go, and get no such runs
_SURPRISE = 4.0  # standard deviations, which a fitted process hardly errs by
_TOLERANCE = 0.1  # of a distance: a surrogate that errs by less moves the probability by less than half
_WORTH_RESTARTING = 0.7  # of the runs that the present trial needs: plans are optimistic
_STRAY = 0.02  # of the risk: if a new surrogate puts more beyond a border, that trial is withdrawn
_OUTER_SHARE = 0.3  # of the way from the estimate to the risk: one failure there passes, but not two
_PATIENCE = 0.4  # of the calls before a trial, which it may take unquestioned
_FIRST_REVIEW = 64  # runs of a trial, after which it is reviewed even if none has gone against it
_BATCH_SHARE = 0.1  # of the runs of a trial so far, which is the most that a batch can waste
_MASS_PRECISION = 80  # standard errors of a mass in the gap to the risk: its bound then costs about 5% more runs
_LEAST_CHUNKS = 4  # of the ledger's integration
_MOST_CHUNKS = 48
_TOO_LIKELY = "A run that failed agrees with the readings better than was expected"


@dataclass(frozen=True)
class _Trial:
    number: int  # in the ledger
    ranking: Ranking
    plan: Plan
    slack: float | None  # on a distance; None if its zone allows for any surprise
    patience: float  # runs
    calls: list[int] = field(default_factory=list)  # the ranks of its runs in the study
    failing_ranks: list[float] = field(default_factory=list)  # in the ranking


class Trials:
    def __init__(
        self,
        problem: Problem,
        run: Run,
        search: Search,
        ledger: Ledger,
        limit: Limit,
        confidence: float,
        observer: Observer | None,
    ) -> None:
        self._problem = problem
        self._run = run
        self._search = search
        self._ledger = ledger
        self._limit = limit
        self._observer = observer
        self._confidence = confidence
        self._bets = run_bets(run.is_stochastic)
        self._spent = highest_ranks(run.past_decisions)
        self._all: list[_Trial] = []
        self._open: dict[str, _Trial] = {}  # by side
        self._side = UPPER  # that is to decide
        self._has_core_runs = False
        self.runs = Answer.empty(problem)
        self.outcomes = np.empty(0)  # that those runs have counted for
        self.surprises = 0  # the batches that have not come out as predicted

    @property
    def calls(self) -> dict[int, tuple[int, ...]]:
        """By the number of each trial."""
        return {trial.number: tuple(trial.calls) for trial in self._all}

    @property
    def _risk(self) -> float:
        return self._limit.value

    @property
    def is_open(self) -> bool:
        """Whether the trial that was last taken up may go on."""
        return self._side in self._open

    @property
    def is_young(self) -> bool:
        """Whether that trial has had too few of the runs that it was to take for its luck to tell anything."""
        trial = self._open.get(self._side)
        return trial is not None and len(trial.calls) < trial.patience

    @property
    def plain_draws(self) -> int:
        """Those of the input law itself that an upper bound rests on."""
        trial = self._open.get(UPPER)
        return len(trial.calls) if trial and trial.plan.start == 0 and trial.plan.end == 1 else 0

    @property
    def runs_needed(self) -> float:
        """By the present trial; if its runs so far promise no end, then at the least, unless some must fail."""
        trial = self._open.get(self._side)
        needed = self._needed_by(trial)
        return needed if math.isfinite(needed) or self._run.is_stochastic else self._needed_by(trial, loss_rate=0.0)

    def runs_needed_for(self, plan: Plan) -> float:
        """By the trial that is open on its side, or by a new one."""
        return min(self._needed_by(self._open.get(plan.side)), self._needed_afresh(plan))

    def withdraw(self, reason: str | None = None) -> None:
        """Gives up the upper bound."""
        if (trial := self._open.pop(UPPER, None)) is not None:
            self._ledger.withdraw(trial.number)
            if reason is not None:
                self._run.explain(f"{reason}, so the check begins again.")

    def close(self) -> None:
        """No trial goes on. The lower bounds stay, since they assume nothing."""
        self.withdraw()
        self._open.clear()

    def scatter(self, ranking: Ranking, design: Answer) -> Scatter | None:
        """As all the runs so far show it. None unless the model is stochastic, and a surrogate ranks the points."""
        if not self._run.is_stochastic or not len(ranking.safeties):
            return None
        runs = design.joined(self.runs)
        runs = runs[np.unique(runs.points, axis=0, return_index=True)[1]]
        errors, deviations = ranking.surrogate.errors(runs.points, runs.margins, self._search.combined(runs.margins))
        return Scatter(ranking, self._risk, errors / deviations)

    def allow_for_scatter(self, design: Answer) -> None:
        """Brings what the upper bound adds for it up to date."""
        if (trial := self._open.get(UPPER)) and (scatter := self.scatter(trial.ranking, design)):
            self._ledger.allow_for(trial.number, self._run.decide("far", min(scatter.beyond(trial.plan.end), 1.0)))

    def review(self, ranking: Ranking) -> None:
        """Holds the upper bound against a later ranking."""
        if (trial := self._open.get(UPPER)) is not None:
            u, weights = ranking.failures
            stray = ranking.probability * (weights @ (self._ledger.zones(trial.number, u) == BEYOND))
            if self._run.fires(
                Rule.STRAY_FAILURES, stray > (_STRAY * self._risk + self._account(trial).far) * weights.sum()
            ):
                self.withdraw("The surrogate now expects failures beyond the zone that was being checked")

    def take_up(self, plan: Plan, ranking: Ranking, slack: float | None) -> None:
        """Goes on with the trial that is open on the plan's side, unless a new one would be much quicker."""
        self._side = plan.side
        old = self._open.get(plan.side)
        if old is not None:
            # Each restart shows that plans promise too much, so a later trial is given longer.
            has_had_time = len(old.calls) >= self._account(old).rank ** 2
            is_quicker = self._needed_afresh(plan) < _WORTH_RESTARTING * self._needed_by(old)
            if not self._run.fires(Rule.RESTART, has_had_time and is_quicker):
                return
            self._run.explain("Other zones promise a verdict in fewer runs, so the check begins again.")
            if plan.side == UPPER:
                self.withdraw()
        self._begin(plan, ranking, slack, self._chunks(plan, ranking))
        if plan.side == UPPER:
            is_clear = ranking.probability > max(_FAINT * self._risk, ranking.resolution)
            self._has_core_runs = self._run.fires(Rule.CORE_RUNS, is_clear)
            if self._has_core_runs:
                self._begin(Plan(plan.estimate, LOWER, 0.0, ranking.probability, 0.0), ranking, slack, _LEAST_CHUNKS)

    def draw(self) -> Steps[bool]:
        """One batch of the present trial. Tells whether it is time to review the plan."""
        trial = self._open[self._side]
        before = self._account(trial)
        surprises = self.surprises
        sizes = self._run.decide("sizes", self._batch_sizes(trial))
        parts = [(self._open[side], size) for side, size in sizes.items() if size]
        with single_threaded():
            u = np.vstack([self._ledger.next_draws(each.number, size) for each, size in parts])

        def receive(answer: Answer) -> None:
            start = 0
            for each, size in parts:
                if len(runs := answer[start : start + size]):
                    self._enter(each, runs, answer.first_call + start)
                start += size

        yield from divisible(Batch(u, "draws", task="check"), receive)
        after = self._account(trial)
        has_more_losses = _losses(after).bit_length() > _losses(before).bit_length()
        reviews = [(account.outcomes.size // _FIRST_REVIEW).bit_length() for account in (before, after)]
        return has_more_losses or reviews[1] > reviews[0] or self.surprises > surprises or after.is_withdrawn

    def doubt(self, failures: Array, holds: Callable[[Ranking], bool]) -> None:
        """Withdraws an upper bound, before it gives a verdict, if failures may lie where it says nothing."""
        trial = self._open[UPPER]
        if not holds(trial.ranking):
            self.withdraw(_TOO_LIKELY)
        elif self._run.decide(
            "unexplained", len(failures) > 0 and BEYOND in self._ledger.zones(trial.number, failures)
        ):
            self.withdraw("A run that failed lies outside of the zones that were checked")
        elif self._run.fires(Rule.OUTER_FAILURE, self._fails_at_edge(trial)):
            self.withdraw("Runs have failed near the outer edge of the zone that was being checked")

    def _fails_at_edge(self, trial: _Trial) -> bool:
        """About as much may fail beyond the border as in its outer part."""
        plan = trial.plan
        mass = (plan.end - plan.start) / len(trial.calls)  # that a run stands for
        outer = mass * np.count_nonzero(np.array(trial.failing_ranks) > OUTER_PART * (plan.end - plan.start))
        gap = self._risk - plan.start - mass * len(trial.failing_ranks)
        return bool(plan.end < 1 and outer > _OUTER_SHARE * max(gap, 0.0))

    def failures(self) -> tuple[Array, Array]:
        """The runs that failed, each weighed against all the zones that could have drawn it."""
        u = self.runs.points[self.outcomes > 0]
        densities = np.zeros(len(u))
        for trial in self._all:
            is_inside = self._ledger.zones(trial.number, u) == SAMPLED
            densities += is_inside * len(trial.calls) / (trial.plan.end - trial.plan.start)
        return u, np.divide(self.outcomes[self.outcomes > 0], densities, out=np.zeros(len(u)), where=densities > 0)

    @single_threaded()
    def _begin(self, plan: Plan, ranking: Ranking, slack: float | None, chunks: int) -> None:
        heading = self._ledger.heading(plan.side, self._next_rank(plan.side))
        edges = [ranking.edge(plan.start), ranking.edge(plan.end)]
        # On resuming, the record must be the very one that was hashed, however this processor rounds.
        record = self._run.decide("trial", {**heading, **ranking.frozen, "edges": edges, "chunks": chunks})
        patience = self._run.decide("patience", min(self._needed_afresh(plan), _PATIENCE * self._run.calls))
        trial = _Trial(self._ledger.open(record), ranking, plan, slack, patience)
        self._ledger.allow_for(trial.number, plan.far)
        self._all.append(trial)
        self._open[plan.side] = trial

    def _next_rank(self, side: str) -> int:
        return max(self._ledger.next_rank(side), self._spent[side] + 1)

    def _chunks(self, plan: Plan, ranking: Ranking) -> int:
        rank = plan.start if plan.side == UPPER else plan.end
        gap = max(abs(self._risk - plan.estimate), 1e-3 * self._risk)
        size = (_MASS_PRECISION * ranking.deviation(rank) / gap) ** 2
        return int(np.clip(size / CHUNK, 2 * _LEAST_CHUNKS if plan.side == UPPER else _LEAST_CHUNKS, _MOST_CHUNKS))

    def _batch_sizes(self, trial: _Trial) -> dict[str, int]:
        """By side."""
        runs = len(trial.calls)
        core_runs = 0
        if self._side == UPPER and self._has_core_runs:
            wanted = max(_CORE_RUNS, int(_CORE_SHARE * runs) if self._is_rough(trial) else 0)
            core_runs = max(wanted - len(self._open[LOWER].calls), 0)
        size = max(width(self._run) - core_runs, int(min(_BATCH_SHARE * runs, self.runs_needed)), 0 if core_runs else 1)
        return {LOWER: core_runs, UPPER: size} if self._side == UPPER else {LOWER: size}

    def _is_rough(self, trial: _Trial) -> bool:
        """The zone of a stochastic model has failures of its own to show the plan."""
        return trial.slack is None and not self._run.is_stochastic

    def _enter(self, trial: _Trial, runs: Answer, first_call: int) -> None:
        fails = self._problem.fails(runs.margins)
        outcomes = (
            fails if self._observer is None else np.where(fails, self._observer.likelihoods(first_call, len(runs)), 0)
        )
        self.outcomes = np.append(self.outcomes, self._ledger.enter(trial.number, runs.points, outcomes))
        if trial is self._open.get(UPPER) and self._account(trial).is_withdrawn:
            self.withdraw(_TOO_LIKELY)
        trial.calls.extend(range(first_call, first_call + len(runs)))
        self.runs = self.runs.joined(runs)
        if self._run.fires(Rule.SURPRISE, self._is_surprise(trial, runs)):
            self.surprises += 1
            self.withdraw("A run was far from what the surrogate predicted")
        trial.failing_ranks.extend(trial.ranking.rank(runs.points[fails]) if fails.any() else ())

    def _is_surprise(self, trial: _Trial, runs: Answer) -> bool:
        """Among failures, an error of either sign. Beside a mode, a safe run may show the margin of another."""
        surrogate = trial.ranking.surrogate
        is_core = trial.plan.side == LOWER
        if trial.slack is None or surrogate.is_blind or (surrogate.modes and not is_core):
            return False
        errors, deviations = surrogate.errors(runs.points, runs.margins, self._search.combined(runs.margins))
        is_convex = not surrogate.fitted and all(mode.is_convex for mode in surrogate.modes)
        errors = np.abs(errors) if is_core and not is_convex else errors
        return bool((errors - _SURPRISE * deviations).max() > _TOLERANCE + trial.slack)

    def _account(self, trial: _Trial) -> Account:
        return self._ledger.accounts[trial.number]

    def _needed_by(self, trial: _Trial | None, loss_rate: float | None = None) -> float:
        if trial is None:
            return math.inf
        account = self._account(trial)
        terms = [term for term in account.terms(self._confidence) if term["name"] != "far"]
        *conceded, zone = (term["probability"] / self._limit.unit for term in terms)
        rate = self._rate_at_risk(account.side, sum(conceded) + account.far, zone)
        runs = account.outcomes.size
        losses = _losses(account)
        if loss_rate is None:
            prior_runs = 1 / max(rate, 1e-12)  # in which the risk would give one loss
            loss_rate = (losses + prior_runs * trial.plan.loss_rate) / (runs + prior_runs)
        return runs_needed(rate, losses, runs - losses, loss_rate, self._error(account.side, account.rank), self._bets)

    def _needed_afresh(self, plan: Plan) -> float:
        rounding = 1 + MASS_ERROR if plan.side == UPPER else 1 - MASS_ERROR
        rate = self._rate_at_risk(plan.side, rounding * plan.start + plan.far, rounding * (plan.end - plan.start))
        return runs_needed(rate, 0, 0, plan.loss_rate, self._error(plan.side, self._next_rank(plan.side)), self._bets)

    def _error(self, side: str, rank: int) -> float:
        return self._ledger.portion(side) * run_error(rank, self._confidence)

    def _rate_at_risk(self, side: str, conceded: float, zone: float) -> float:
        """That of the losses, if the probability is the risk."""
        zone = max(zone, 1e-300)
        risk = self._limit.on(side) if self._is_measured(side) else self._risk
        return (risk - conceded) / zone if side == UPPER else 1 - risk / zone

    def _is_measured(self, side: str) -> bool:
        """Whether a trial has begun there: any observations were then measured as far as it needs."""
        return side in self._open and side == self._side


def _losses(account: Account) -> int:
    """The runs that have gone against its verdict."""
    failures = round(account.outcomes.total)
    return failures if account.side == UPPER else account.outcomes.size - failures
