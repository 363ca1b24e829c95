"""The way to a verdict: locate the failures, search, and try; then learn from the runs and plan again.

Nothing here depends on the budget, which only cuts the study short. With more, it makes the same runs and goes on. So
does it with a higher order of search, whose further probes come last.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .._evaluation import takes_seeds
from .._ledger import LOWER, Ledger
from .._particles import particle_run
from .._problem import Array, Problem
from .._results import (
    ESCAPE,
    Conditional,
    Estimate,
    Evidence,
    Sequential,
    Subject,
    WeightedFailureSample,
    failures_of,
    reliability_index,
    widened,
)
from .._sampling import Failures
from .._search import HIGHEST_ORDER, LEAST_PLAIN_DRAWS, Power, SearchedStudy
from .._study import InitialDesign, Rule, Run, Steps, as_runs, is_near
from .._surrogates import MOST_PROCESS_INPUTS
from .._updating import Measure, Observer
from .._verification import Dossier, claim_of, describe_subject
from .limit import Limit
from .locators import ByModes, ByNetwork, ByParticles, ByProcess
from .plan import OUTER_PART, Plan, blind_plan, plan_for
from .ranking import Ranking
from .result import CertificationResult
from .trials import Trials

_LEAST_RISK = 1e-300
_MOST_POLYNOMIAL_INPUTS = 500  # whose fit grows as their cube
_ALLOWANCE = 2000  # calls in which a surrogate should decide: the particles take a few times more
_ALLOWANCE_AN_INPUT = 10
_OVERRUN = 1.5  # of that allowance, which a trial that is about to end may take
_DEFAULT_BUDGET = 10  # allowances, for a study that needs the particles
_NEAR = 1.5  # a probability within this factor of the risk is costly to any method
_HIDDEN_SHARE = 0.5  # of the risk: a hidden mode that large could tip the verdict
_ESCAPE_SHARE = 0.02  # of the chance of error: the search aims lower at a high confidence
_RELEARNINGS = 2  # after which a process that still gives surprises is taken for rough
_WIDEST_ZONES = 100  # times the risk: a trial that reaches further costs more than a classifier would
_BEYOND_KNOWN = 1.5  # on the rank of a failure that is known, which a pool gives only roughly
_GOOD_REACH = 5  # times the probability: a perfect surrogate has half of that
_OBSERVED_SHARE = 1 / 3  # of the way from the probability to the risk, which the doubt on observations may take
_PARTICLE_VARIATION = 0.2  # their failures need only aim a density


def new_ledger(problem: Problem, run: Run, risk: float, confidence: float) -> Ledger:
    return Ledger(claim_of(_subject_of(problem, run), risk, confidence, run.seed))


def _subject_of(problem: Problem, run: Run) -> dict[str, Any]:
    return describe_subject(problem, run.settings["nanPolicy"], run.trace.label if run.trace else "", run.is_stochastic)


class CertificationStudy(SearchedStudy):
    def __init__(
        self,
        problem: Problem,
        run: Run,
        risk: float,
        confidence: float,
        given: InitialDesign | None,
        observer: Observer | None = None,
        patience: float = math.inf,
    ) -> None:
        """It gives up a probability near the risk if a trial would take more runs than its ``patience``."""
        self._patience = patience
        self._observer = observer
        self._limit = Limit(risk, confidence, problem, observer)
        measured = min(risk * run.portion, (1 + risk) / 2)  # a rough first portion must still leave a probability
        self._risk = max(measured - problem.unresolved / self._limit.unit, _LEAST_RISK)  # to steer by
        self._confidence = confidence
        super().__init__(problem, run, Power(min(ESCAPE, _ESCAPE_SHARE * (1 - confidence)), confidence, self._risk))
        self._search.aim_at_order(1)
        self._allowance = _ALLOWANCE + _ALLOWANCE_AN_INPUT * problem.dimension
        self._near_budget = self._allowance if math.isinf(run.budget) else math.inf  # for a probability near the risk
        run.ignore_budget(default=_DEFAULT_BUDGET * self._allowance)
        self._paid_runs = run.keep_runs(problem)
        self._ledger = new_ledger(problem, run, risk, confidence) if observer is None else observer.ledger
        self._trials = Trials(problem, run, self._search, self._ledger, self._limit, confidence, observer)
        self._earlier = as_runs(given, problem, run)
        self._locator = ByModes(problem, run, self._search, self._risk, self._earlier)
        self._ranking: Ranking | None = None
        self._learnt = 0  # the runs of trials that the ranking has learnt by heart, which say nothing of it
        self._plan: Plan | None = None
        self._particle_failures: Failures | None = None
        self._has_searched = not self._search.is_on
        self._may_refute = False

    def _steps(self) -> Steps[str]:
        if self._risk == _LEAST_RISK:
            raise ValueError(
                f"risk is {self._limit.stated:g}, but given these observations the tails in which the inputs' laws "
                "have no digits hold more than that. Compute such inputs in the model from simpler ones."
            )
        if not self._run.fires(Rule.SURROGATE):
            return (yield from self._fall_back("No surrogate was allowed"))
        self._may_refute = yield from self._locate()
        self._search.pause_above(_NEAR * self._risk if self._run.fires(Rule.REFUTE_FIRST) else math.inf)
        while not (status := (yield from self._step())):
            pass
        return status

    def _step(self) -> Steps[str | None]:
        """Does what is most pressing; None unless the study has ended."""
        if self._may_classify and self._run.decide("rough", self._search.is_stuck or self._has_failed):
            return (yield from self._give_up("The model has kinks, jumps or corners"))
        if self._locator.is_classifier and (yield from self._locator.sharpen(self._runs_to_spare())):
            return None
        if not self._has_searched and not self._refutes_first():
            self._may_refute = True
            if (yield from self._search_for_modes()) or self._search.is_stuck:
                return None
            return (yield from self._give_up("The search for unseen failure modes does not end"))
        plan = self._replan()
        assert self._ranking is not None
        if self._observer is not None and (yield from self._observer.learn_near(*self._ranking.failures)):
            self._ranking = None
            return None
        if cause := self._run.decide("cause", self._why_poor(plan)):
            self._may_refute = False
            return (yield from self._give_up(cause)) if self._has_searched else None
        seen = len(self._trials.runs)
        if status := (yield from self._try(plan)):
            return status
        # Learning may take half of what it could spare.
        calls = self._run.decide("learning", min(self._trials.runs_needed, self._allowance) // 2)
        if not (yield from self._locator.learn(self._trials.runs[seen:], calls)):
            self._trials.withdraw()
            self._may_refute = False
            self._has_searched = not self._search.is_on
        return None

    def _locate(self) -> Steps[bool]:
        """With many inputs, or with free gradients that show one plane, there is no process."""
        search = self._search
        has_gradients = search.gradient_calls < self._problem.dimension
        has_polynomials = (self._problem.single_condition is None or self._run.is_stochastic) and not has_gradients
        has_many_inputs = self._problem.dimension > (
            _MOST_POLYNOMIAL_INPUTS if has_polynomials else MOST_PROCESS_INPUTS
        )
        if not has_many_inputs:
            self._run.keep_answers()
        if has_many_inputs or has_gradients:
            has_modes = yield from self._locator.start(self._allowance)
            if has_many_inputs or (has_modes and (yield from search.is_flat(search.modes[0]))):
                return has_modes
            search.forget_modes()
        self._locator = ByProcess(self._problem, self._run, search, self._risk, self._earlier)
        return (yield from self._locator.start(self._allowance))

    @cached_property
    def _subject(self) -> dict[str, Any]:
        return _subject_of(self._problem, self._run)

    @property
    def _may_classify(self) -> bool:
        if not self._run.keeps_answers or self._locator.is_classifier or self._run.is_stochastic:
            return False
        return any(self._problem.fails(runs.margins).any() for runs in (self._earlier, *self._run.answers))

    def _give_up(self, cause: str) -> Steps[str | None]:
        """The present surrogate, for a classifier if one may serve."""
        if not self._may_classify:
            return (yield from self._fall_back(cause))
        self._run.explain(f"{cause}, so a classifier learns where the failures are.")
        self._trials.close()
        self._has_searched = not self._search.is_on
        self._locator = ByNetwork(self._problem, self._run, self._search, self._risk, self._earlier)
        self._may_refute = yield from self._locator.start(math.inf)
        return None

    def _runs_to_spare(self) -> float:
        """Those of a trial that a better surrogate would shorten. None does, with the probability near the risk."""
        if self._run.decide("unexamined", math.isinf(self._locator.reach)):
            return math.inf
        plan = self._replan()
        return (
            0.0
            if self._is_near(plan) and self._locator.reach < _GOOD_REACH * self._risk
            else self._trials.runs_needed_for(plan)
        )

    def _refutes_first(self) -> bool:
        """A refutation needs no search."""
        return self._run.fires(Rule.REFUTE_FIRST, self._may_refute and self._replan().side == LOWER)

    def _search_for_modes(self) -> Steps[bool]:
        """False if it could not end. The first time, it pauses once the modes look sure to refute the risk."""
        search = self._search
        yield from self._locator.search(_HIDDEN_SHARE * self._risk, self._search_calls)
        has_paused = search.is_above_ceiling
        search.pause_above(math.inf)
        if has_paused:
            return True
        if self._run.decide("blind", self._locator.surrogate.is_blind and not search.is_stuck):
            # Any failure, however far, tells where to draw.
            yield from self._locator.search(0.0, self._search_calls)
        self._has_searched = not search.is_stuck
        return self._run.decide("searched", search.has_power(self._risk))

    @property
    def _search_calls(self) -> float:
        """Further orders cost what the user has asked for."""
        return self._allowance - self._run.calls if self._search.order == 1 else self._allowance * self._search.order

    def _replan(self) -> Plan:
        failures = self._known_failures()
        is_new = self._ranking is None or not self._ranking.surrogate.is_like(self._locator.surrogate)
        if self._ranking is None or is_new or not self._holds(self._ranking):
            self._ranking = self._locator.ranking(failures, self._trials, self._measure())
            self._learnt = len(self._trials.runs) if self._locator.is_classifier else 0
        runs = self._trials.runs[self._learnt :]
        self._trials.allow_for_scatter(self._locator.design)
        self._trials.review(self._ranking)
        known = self._ranking.rank(failures).max() if len(failures) else 0.0
        reach = max(self._locator.reach / OUTER_PART, _BEYOND_KNOWN * known)
        outcomes = self._trials.outcomes[self._learnt :]
        scatter = self._trials.scatter(self._ranking, self._locator.design)
        risk = self._limit.value
        plan = plan_for(self._ranking, risk, runs.points, outcomes, self._is_rough, reach, scatter, self._run)
        self._plan = Plan(*self._run.decide("plan", plan))
        return self._plan

    def _measure(self) -> Measure:
        return Measure() if self._observer is None else self._observer.measure(self._risk)

    def _holds(self, ranking: Ranking) -> bool:
        """Whether its envelope holds all the failures that were run."""
        return self._observer is None or self._run.decide("held", self._observer.holds(ranking.measure, self._risk))

    def _known_failures(self) -> Array:
        """All that were run or given, but for those that are too far out to tell where their mode is.

        The search has followed these down, unless they were expected.
        """
        inputs = self._paid_runs.failures
        u = self._earlier.points[self._problem.fails(self._earlier.margins)]
        u = np.vstack([u, self._problem.space.to_bounded_standard(np.array(inputs))]) if inputs else u
        return u[is_near(u, reliability_index(min(self._risk, 0.5)))]

    def _try(self, plan: Plan) -> Steps[str | None]:
        """Draws until it is time to plan again; or until the study ends, with this status."""
        run = self._run
        trials = self._trials
        assert self._ranking is not None
        is_judged = not (self._is_rough or self._locator.is_classifier or run.is_stochastic)
        yield from self._measure_observations(plan)
        if math.isfinite(self._patience) and run.decide("impatient", self._is_too_long(plan)):
            return "budget"
        trials.take_up(plan, self._ranking, self._slack(plan) if is_judged else None)
        is_time = False
        while not self._has_verdict():
            # A network can only be replaced whole, and its trials fail now and then by design.
            if (is_time and not (self._locator.is_classifier and trials.is_young)) or not trials.is_open:
                return None
            if self._ranking.is_blind and not plan.estimate and trials.runs_needed > run.remaining:
                return "plateau"
            if run.calls >= self._near_budget and self._is_near(plan):
                return "budget"
            is_time = yield from trials.draw()
            run.advance(run.calls / (run.calls + trials.runs_needed))
        if self._stated().lower(self._confidence) <= self._limit.stated:
            return "decided" if (yield from self._confirm()) else None
        if self._observer is not None:
            yield from self._observer.confirm()
        return "decided" if self._stated().lower(self._confidence) > self._limit.stated else None

    def _measure_observations(self, plan: Plan) -> Steps[None]:
        """Until the doubt on their chance leaves most of the way to the risk to this plan."""
        if (observer := self._observer) is None:
            return
        limit = self._limit
        start = max(plan.start, plan.estimate, limit.value / _NEAR**4)

        def is_enough() -> bool:
            way = abs(math.log(limit.value / start))
            return limit.on(plan.side) > 0 and abs(math.log(limit.on(plan.side) / limit.value)) <= _OBSERVED_SHARE * way

        if plan.side == LOWER:
            yield from observer.confirm()
        # Near the risk, it takes turns with the trial.
        yield from observer.sharpen(is_enough, self._run.calls + max(len(self._trials.runs), self._allowance / 20))

    def _confirm(self) -> Steps[bool]:
        """Whether an upper bound stands, once the search has the order that was asked for.

        If the journal has gone on to a higher one, so does the study: those probes may have found a failure.
        """
        search = self._search
        while search.is_on and search.order < (HIGHEST_ORDER if self._run.has_gone_further else search.highest_order):
            search.aim_at_order(search.order + 1)
            failures = len(self._paid_runs.failures)
            if self._run.decide("searched", search.has_power(self._risk)):
                continue
            is_whole = yield from self._search_for_modes()
            self._has_searched &= is_whole or self._particle_failures is not None
            if not is_whole or len(self._paid_runs.failures) > failures:
                return False
        return True

    def _fall_back(self, cause: str) -> Steps[str]:
        self._trials.close()
        self._run.explain(f"{cause}, so moving particles locate the failures, and fresh runs check them.")
        found = yield from particle_run(self._problem, self._run, _PARTICLE_VARIATION)
        self._search = found.search
        self._has_searched = True
        if found.failures is None or not found.failures.weights.any():
            return found.status
        self._particle_failures = found.failures
        self._locator = ByParticles(self._problem, self._run, found, self._risk, self._earlier)
        self._ranking = None
        self._near_budget += self._run.calls
        while not (status := (yield from self._try(self._replan()))):
            pass
        return status

    def _after_scattered_crashes(self) -> Steps[str]:
        """They could happen anywhere, so only draws of the input law itself can bound the probability."""
        trials = self._trials
        trials.close()
        self._ranking = Ranking.blind(self._problem.dimension, self._measure())
        self._particle_failures = None
        start = len(trials.runs)
        end = start + max(LEAST_PLAIN_DRAWS, self._run.calls)
        self._plan = blind_plan(len(self._run.crashes) / self._run.calls, self._risk)
        yield from self._measure_observations(self._plan)
        while len(trials.runs) < end:
            trials.take_up(self._plan, self._ranking, None)
            yield from trials.draw()
            self._plan = blind_plan(float(self._problem.fails(trials.runs[start:].margins).mean()), self._risk)
            if self._has_verdict():
                break
        return "scattered crashes"

    @property
    def _has_failed(self) -> bool:
        """Whether the surrogate keeps being surprised."""
        allowed = _RELEARNINGS if self._locator.surrogate.pieces else 0
        return self._trials.surprises > allowed and not self._locator.is_classifier

    @property
    def _is_rough(self) -> bool:
        return self._locator.is_rough or self._has_failed

    def _slack(self, plan: Plan) -> float:
        """Far from the risk, a surrogate may err by a part of the way to it."""
        return max(0.0, reliability_index(max(plan.estimate, 1e-20)) - reliability_index(self._risk)) / 4

    def _is_near(self, plan: Plan) -> bool:
        """To the risk, where the particles would do no better."""
        return 1 / _NEAR < plan.estimate / self._risk < _NEAR

    def _is_too_long(self, plan: Plan) -> bool:
        return self._is_near(plan) and self._trials.runs_needed_for(plan) > self._patience

    def _why_poor(self, plan: Plan) -> str | None:
        """None if the plan is worth trying."""
        assert self._ranking is not None
        if self._locator.is_classifier or (self._run.is_stochastic and not self._ranking.is_blind):
            return None
        needed = self._trials.runs_needed_for(plan)
        if self._ranking.is_blind:
            is_hopeless = (self._may_classify or not self._search.is_on) and needed > self._allowance
            return "The output shows no way to failure" if is_hopeless else None
        is_wide = self._may_classify and plan.end > _WIDEST_ZONES * max(self._risk, plan.estimate)
        if not is_wide and self._is_near(plan):
            return None
        if is_wide or self._trials.runs_needed_for(plan._replace(loss_rate=0.0)) > self._allowance:
            return "Failures lie far from where the surrogate expects them"
        is_late = self._run.calls + min(needed, self._run.calls) > _OVERRUN * self._allowance
        return "The surrogate has not led to a verdict in time" if is_late else None

    def _has_verdict(self) -> bool:
        """An upper bound that would give one is withdrawn if it leaves out a known failure."""
        limit = self._limit.stated
        if self._run.decide("within", self._stated().upper(self._confidence) <= limit):
            self._trials.allow_for_scatter(self._locator.design)
            self._trials.doubt(self._known_failures(), self._holds)
        self._run.note(self._estimate())
        stated = self._stated()
        is_decided = stated.upper(self._confidence) <= limit or stated.lower(self._confidence) > limit
        return self._run.decide("decided", is_decided)

    def _stated(self) -> Estimate:
        return widened(self._estimate(), self._limit.unresolved)

    def _estimate(self) -> Estimate:
        """The plan's, within the ledger's bounds."""
        guess = 0.0 if self._plan is None else self._plan.estimate / self._limit.portion
        value = min(max(guess, self._ledger.lower(self._confidence)), self._ledger.upper(self._confidence))
        bounds = Sequential(value, self._ledger.accounts)
        if (observer := self._observer) is not None:
            bounds = Conditional(value, bounds.parts, bool(self._problem.readings), observer.has_surrogate)
        return bounds if self._crashes.are_scattered else self._crashes.added_to(bounds)

    def _calls_needed(self) -> int | None:
        """None until a trial is under way that only has to go on: before, any run may change the plan."""
        needed = self._trials.runs_needed
        is_foreseeable = self._plan is not None and (self._has_searched or self._plan.side == LOWER)
        if not is_foreseeable or not math.isfinite(needed):
            return None
        assert self._plan is not None
        return math.ceil(needed + (0 if self._plan.side == LOWER else self._search.probes_lacking(self._risk)))

    def _has_estimate(self, estimate: Estimate) -> bool:
        """Until the search has ended, a mode that is far likelier than the known ones may still be found."""
        is_refuted = estimate.lower(self._confidence) > self._limit.stated
        is_tried = self._has_searched and len(self._trials.runs) > 0
        return (is_refuted or is_tried) and not (estimate.value == 0 and len(self._paid_runs.failures) > 0)

    def _failures(self, estimate: Estimate) -> WeightedFailureSample | None:
        """Those of the surrogate are far more, so they serve if the runs bear it out."""
        problem = self._problem
        if (found := self._particle_failures) is not None:
            evidence = self._run.seen.evidence(problem, self._search.modes)
            return failures_of(problem, evidence, found.points, found.weights, estimate, found.groups)
        if self._ranking is None:
            return None
        runs = self._locator.design.joined(self._trials.runs)
        evidence = Evidence.of(problem, runs.points, runs.margins, self._search.modes)
        is_borne_out = estimate.value / _NEAR < self._ranking.probability / self._limit.portion < estimate.value * _NEAR
        u, weights = self._ranking.failures if is_borne_out else self._trials.failures()
        return failures_of(problem, evidence, u[weights > 0], weights[weights > 0], estimate, None, not is_borne_out)

    def _warnings(self, estimate: Estimate) -> list[str]:
        if self._ranking is not None and self._ranking.is_blind and self._has_searched and not estimate.value:
            return ["No run has failed, and the output shows no way to failure: only plain Monte Carlo is left."]
        return []

    def result(self) -> CertificationResult:
        problem = self._problem
        estimate = self._estimate()
        inputs, outputs, _ = self._paid_runs.arrays()
        probes = self._search.safe_calls
        calls = self._trials.calls | (self._observer.calls if self._observer else {})
        seeds = tuple(self._run.seeds) if self._run.seeds and takes_seeds(problem) else ()
        trial_calls = tuple(calls[k] for k in sorted(calls))
        return CertificationResult(
            Subject.of(problem),
            self._record(self._warnings(estimate), self._trials.plain_draws),
            estimate,
            problem.event,
            self._failures(estimate),
            self._limit.stated,
            self._confidence,
            self._calls_needed(),
            Dossier(self._subject, self._ledger.texts, trial_calls, probes, inputs, outputs, seeds=seeds),
            self._locator.record(),
            problem.output_name,
            problem.single_condition,
            self._has_estimate(estimate),
        )
