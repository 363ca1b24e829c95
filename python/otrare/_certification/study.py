"""The way to a verdict: locate the failures, search, and try; then learn from the runs and plan again.

Nothing here depends on the budget, which only cuts the study short. With more, it makes the same runs and goes on.
"""

import math

import numpy as np

from .._ledger import LOWER, Ledger
from .._particles import particle_run
from .._problem import Array, Problem
from .._results import (
    ESCAPE,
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
from .._search import LEAST_PLAIN_DRAWS, LEAST_PROBES, Power, SearchedStudy
from .._study import InitialDesign, Rule, Run, Steps, as_runs, is_near
from .._verification import Dossier, claim_of, describe_subject
from .locators import ByModes, ByNetwork, ByParticles, ByProcess
from .plan import Plan, blind_plan, plan_for
from .ranking import Ranking
from .result import CertificationResult
from .trials import Trials

_MOST_INPUTS = 50  # for a process
_MOST_POLYNOMIAL_INPUTS = 500  # whose fit grows as their cube
_ALLOWANCE = 2000  # calls in which a surrogate should decide: the particles take a few times more
_ALLOWANCE_AN_INPUT = 10
_OVERRUN = 1.5  # of that allowance, which a trial that is about to end may take
_DEFAULT_BUDGET = 10  # allowances, for a study that needs the particles
_NEAR = 1.5  # a probability within this factor of the risk is costly to any method
_HIDDEN_SHARE = 0.5  # of the risk: a hidden mode that large could tip the verdict
_ESCAPE_SHARE = 0.02  # of the chance of error: the search aims lower at a high confidence
_RELEARNINGS = 2  # after which a process that still gives surprises is taken for rough
_USUAL_TRIAL = 50  # runs, supposed until there is a plan
_PARTICLE_VARIATION = 0.2  # their failures need only aim a density


class CertificationStudy(SearchedStudy):
    def __init__(self, problem: Problem, run: Run, risk: float, confidence: float, given: InitialDesign | None) -> None:
        self._limit = risk
        self._risk = risk - problem.unresolved  # what is left for the runs to show
        self._confidence = confidence
        super().__init__(problem, run, Power(min(ESCAPE, _ESCAPE_SHARE * (1 - confidence)), confidence, self._risk))
        self._allowance = _ALLOWANCE + _ALLOWANCE_AN_INPUT * problem.dimension
        self._near_budget = self._allowance if math.isinf(run.budget) else math.inf  # for a probability near the risk
        run.ignore_budget(default=_DEFAULT_BUDGET * self._allowance)
        self._paid_runs = run.keep_runs(problem)
        self._subject = describe_subject(problem, run.settings["nanPolicy"], run.trace.label if run.trace else "")
        self._ledger = Ledger(claim_of(self._subject, risk, confidence, run.seed))
        self._trials = Trials(problem, run, self._search, self._ledger, self._risk, confidence)
        self._earlier = as_runs(given, problem, run)
        self._locator = ByModes(problem, run, self._search, self._risk, self._earlier)
        self._ranking: Ranking | None = None
        self._plan: Plan | None = None
        self._learnt = 0
        self._particle_failures: Failures | None = None
        self._has_searched = not self._search.is_on

    def _steps(self) -> Steps[str]:
        if not self._run.fires(Rule.SURROGATE):
            return (yield from self._fall_back("No surrogate was allowed"))
        may_refute = yield from self._locate()
        self._search.pause_above(_NEAR * self._risk if self._run.fires(Rule.REFUTE_FIRST) else math.inf)
        while True:
            if self._may_classify and (self._search.is_stuck or self._is_rough):
                may_refute = yield from self._classify("The model has kinks, jumps or corners")
            if isinstance(self._locator, ByNetwork):
                plan = self._replan()
                needed = 0.0 if self._is_near(plan) and self._locator.reach < 5 * self._risk else self._trials.runs_needed_for(plan)
                if (yield from self._locator.sharpen(needed)):
                    continue
            if not self._has_searched and not self._refutes_first(may_refute):
                if not (yield from self._search_for_modes()):
                    if self._search.is_stuck:
                        continue
                    if self._may_classify:
                        yield from self._classify("The search for unseen failure modes does not end")
                        continue
                    return (yield from self._fall_back("The search for unseen failure modes does not end"))
                may_refute = True
                continue
            plan = self._replan()
            cause = self._run.decide("cause", self._why_poor(plan))
            if cause and self._has_searched and self._may_classify:
                yield from self._classify(cause)
                continue
            if cause and self._has_searched:
                return (yield from self._fall_back(cause))
            if cause:
                may_refute = False
                continue
            seen = len(self._trials.runs)
            if status := (yield from self._try(plan)):
                return status
            # Learning may take half of what it could spare.
            calls = self._run.decide("learning", min(self._trials.runs_needed, self._allowance) // 2)
            if not (yield from self._locator.learn(self._trials.runs[seen:], calls)):
                self._trials.withdraw()
                may_refute = False
                self._has_searched = not self._search.is_on

    def _locate(self) -> Steps[bool]:
        """With many inputs, or with free gradients that show one plane, there is no process."""
        search = self._search
        has_gradients = search.gradient_calls < self._problem.dimension
        has_polynomials = self._problem.single_condition is None and not has_gradients
        has_many_inputs = self._problem.dimension > (_MOST_POLYNOMIAL_INPUTS if has_polynomials else _MOST_INPUTS)
        if has_many_inputs or has_gradients:
            has_modes = yield from self._locator.start(self._allowance)
            if has_many_inputs or (has_modes and (yield from search.is_flat(search.modes[0]))):
                return has_modes
            search.forget_modes()
        search.leaves_rough_modes = True
        self._locator = ByProcess(self._problem, self._run, search, self._risk, self._earlier)
        return (yield from self._locator.start(self._allowance))

    @property
    def _may_classify(self) -> bool:
        has_failures = any(self._problem.fails(each.margins).any() for each in self._run.answers)
        return has_failures and not isinstance(self._locator, ByNetwork)

    def _classify(self, cause: str) -> Steps[bool]:
        self._run.explain(f"{cause}, so a classifier learns where it fails.")
        self._trials.withdraw()
        self._locator = ByNetwork(self._problem, self._run, self._search, self._risk, self._earlier)
        self._has_searched = not self._search.is_on
        return (yield from self._locator.start(math.inf))

    def _refutes_first(self, may_refute: bool) -> bool:
        """A refutation needs no search."""
        return self._run.fires(Rule.REFUTE_FIRST, may_refute and self._replan().side == LOWER)

    def _search_for_modes(self) -> Steps[bool]:
        """False if it could not end. The first time, it pauses once the modes look sure to refute the risk."""
        search = self._search
        yield from self._locator.search(_HIDDEN_SHARE * self._risk, self._allowance - self._run.calls)
        has_paused = search.is_above_ceiling
        search.pause_above(math.inf)
        if search.is_stuck:
            return False
        if has_paused:
            return True
        if self._run.decide("blind", self._locator.surrogate.is_blind):
            # Any failure, however far, tells where to draw.
            yield from self._locator.search(0.0, self._allowance - self._run.calls)
        self._has_searched = True
        return self._run.decide("searched", search.has_power(self._risk))

    def _replan(self) -> Plan:
        if self._ranking is None or not self._ranking.surrogate.is_like(self._locator.surrogate):
            self._ranking = self._locator.ranking()
            self._learnt = len(self._trials.runs) * isinstance(self._locator, ByNetwork)
        runs = self._trials.runs[self._learnt :]
        self._trials.review(self._ranking)
        plan = plan_for(
            self._ranking, self._risk, runs.points, self._problem.fails(runs.margins), self._is_rough, self._locator.reach, self._run
        )
        self._plan = Plan(*self._run.decide("plan", plan))
        return self._plan

    def _try(self, plan: Plan) -> Steps[str | None]:
        """Draws until it is time to plan again; or until the study ends, with this status."""
        run = self._run
        trials = self._trials
        assert self._ranking is not None
        trials.take_up(plan, self._ranking, None if self._is_rough or isinstance(self._locator, ByNetwork) else self._slack(plan))
        while True:
            if self._ranking.is_blind and not plan.estimate and trials.runs_needed > run.remaining:
                return "plateau"
            if run.calls >= self._near_budget and self._is_near(plan):
                return "budget"
            is_time = yield from trials.draw()
            if self._has_verdict():
                return "decided"
            run.advance(run.calls / (run.calls + trials.runs_needed))
            if is_time:
                return None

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
        self._ranking = Ranking.blind(self._problem.dimension)
        self._particle_failures = None
        start = len(trials.runs)
        end = start + max(LEAST_PLAIN_DRAWS, self._run.calls)
        self._plan = blind_plan(len(self._run.crashes) / self._run.calls, self._risk)
        while len(trials.runs) < end:
            trials.take_up(self._plan, self._ranking, None)
            yield from trials.draw()
            self._plan = blind_plan(float(self._problem.fails(trials.runs[start:].margins).mean()), self._risk)
            if self._has_verdict():
                break
        return "scattered crashes"

    @property
    def _is_rough(self) -> bool:
        allowed = _RELEARNINGS if self._locator.surrogate.pieces else 0
        return self._locator.is_rough or self._trials.surprises > allowed

    def _slack(self, plan: Plan) -> float:
        """Far from the risk, a surrogate may err by a part of the way to it."""
        return max(0.0, reliability_index(max(plan.estimate, 1e-20)) - reliability_index(self._risk)) / 4

    def _is_near(self, plan: Plan) -> bool:
        """To the risk, where the particles would do no better."""
        return 1 / _NEAR < plan.estimate / self._risk < _NEAR

    def _why_poor(self, plan: Plan) -> str | None:
        """None if the plan is worth trying."""
        assert self._ranking is not None
        needed = self._trials.runs_needed_for(plan)
        if self._ranking.is_blind:
            is_hopeless = not self._search.is_on and needed > self._allowance
            return "The output shows no way to failure" if is_hopeless else None
        if self._is_near(plan) or isinstance(self._locator, ByNetwork):
            return None
        if self._trials.runs_needed_for(plan._replace(loss_rate=0.0)) > self._allowance:
            return "Failures lie far from where the surrogate expects them"
        is_late = self._run.calls + min(needed, self._run.calls) > _OVERRUN * self._allowance
        return "The surrogate has not led to a verdict in time" if is_late else None

    def _has_verdict(self) -> bool:
        estimate = self._estimate()
        self._run.note(estimate)
        stated = widened(estimate, self._problem.unresolved)
        is_decided = stated.upper(self._confidence) <= self._limit or stated.lower(self._confidence) > self._limit
        return self._run.decide("decided", is_decided)

    def _estimate(self) -> Estimate:
        """The plan's, within the ledger's bounds."""
        guess = 0.0 if self._plan is None else self._plan.estimate
        value = min(max(guess, self._ledger.lower(self._confidence)), self._ledger.upper(self._confidence))
        bounds = Sequential(value, self._ledger.accounts)
        return bounds if self._crashes.are_scattered else self._crashes.added_to(bounds)

    def _calls_needed(self) -> int | None:
        """None if the estimate is too near the risk for the present trial."""
        if math.isfinite(self._trials.runs_needed):
            return math.ceil(self._trials.runs_needed)
        if self._trials.calls and self._plan is not None and self._is_near(self._plan):
            return None
        least = LEAST_PROBES // 5
        learning = max(self._problem.dimension + least - self._run.calls, 0) if self._plan is None else 0
        probes = 0 if self._has_searched else max(LEAST_PROBES - len(self._search.safe_calls), least)
        return learning + probes + _USUAL_TRIAL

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
        is_borne_out = estimate.value / _NEAR < self._ranking.probability < estimate.value * _NEAR
        u, weights = self._ranking.failures if is_borne_out else self._trials.failures()
        return failures_of(problem, evidence, u[weights > 0], weights[weights > 0], estimate, None, not is_borne_out)

    def _warnings(self, estimate: Estimate, failing_inputs: Array) -> list[str]:
        if self._ranking is not None and self._ranking.is_blind and self._has_searched and not estimate.value:
            return ["No run has failed, and the output shows no way to failure: only plain Monte Carlo is left."]
        if estimate.upper(self._confidence) > self._limit:
            return []
        earlier = self._earlier.points[self._problem.fails(self._earlier.margins)]
        u = np.vstack([earlier, self._problem.space.to_bounded_standard(failing_inputs)])
        u = u[is_near(u, reliability_index(min(self._risk, 0.5)))]
        if not (count := np.count_nonzero(self._trials.is_beyond(u))):
            return []
        return [
            f"{count:,} of the failing runs that are known lie beyond the zones that were checked, where the bound "
            "assumes that nothing fails that matters. Confirm the verdict with MovingParticles."
        ]

    def result(self) -> CertificationResult:
        problem = self._problem
        estimate = self._estimate()
        inputs, outputs, fails = self._paid_runs.arrays()
        warnings = self._warnings(estimate, inputs[fails])
        probes = self._search.safe_calls
        return CertificationResult(
            Subject.of(problem),
            self._record(warnings, self._trials.plain_draws),
            estimate,
            problem.event,
            self._failures(estimate),
            self._limit,
            self._confidence,
            self._calls_needed(),
            Dossier(self._subject, self._ledger.texts, self._trials.calls, probes, inputs, outputs),
            self._locator.record(),
            problem.output_name,
            problem.single_condition,
        )
