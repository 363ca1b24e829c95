"""The way to a verdict: forecast, search, and try; then learn from the runs and plan again.

Nothing here depends on the budget, which only cuts the study short. With more, it makes the same runs and goes on.
"""

import math

import numpy as np

from .._particles.moving_particles import particle_run
from .._problem import Problem
from .._results import ESCAPE, Evidence, Subject, WeightedFailureSample, failures_of, reliability_index, widened
from .._sampling import Failures
from .._search import LEAST_PROBES, SearchedStudy
from .._study import Answer, InitialDesign, Run, Steps
from .contest import Contest
from .locators import Planes, Process
from .plan import Plan, plan_for
from .ranking import FITTED_INPUTS, Ranking
from .result import CertificationResult
from .trials import SEARCH_SHARE, BorderTrial, CoreTrial, Look, Sequential

_ALLOWANCE, _ALLOWANCE_AN_INPUT = 2000, 10  # calls in which zones should decide: the particles take a few times more
_OVERRUN = 1.5  # of that allowance, which a trial that is about to end may take
_PARTICLE_ALLOWANCES = 10  # the default budget of a study that needs the particles
_NEAR = 1.5  # a probability within this factor of the risk is costly to any method
_WIDEST_BORDER = 300  # times the risk: a wider one takes about the calls of the particles
_HIDDEN_SHARE = 0.5  # of the risk: a hidden mode that large could tip the verdict
_RELEARNINGS = 2  # after which a process that still gives surprises is taken for rough
_USUAL_TRIAL = 50  # runs, supposed until there is a plan
_FIRST_VARIATION, _LEAST_VARIATION, _DEVIATIONS = 0.15, 0.02, 4.5  # of the particles; the last, from the risk


class CertificationStudy(SearchedStudy):
    def __init__(self, problem: Problem, run: Run, risk: float, confidence: float, given: InitialDesign | None) -> None:
        super().__init__(problem, run)
        self._limit, self._confidence = risk, confidence
        self._risk = risk = risk - problem.unresolved  # what is left for the runs to show
        self._allowance = _ALLOWANCE + _ALLOWANCE_AN_INPUT * problem.dimension
        self._has_budget = math.isfinite(run.budget)
        run.ignore_budget(default=_PARTICLE_ALLOWANCES * self._allowance)
        self._search.escape, self._search.ceiling = min(ESCAPE, SEARCH_SHARE * (1 - confidence)), _NEAR * risk
        self._search.risk = risk
        self._contest = Contest(problem, run, self._search, risk, confidence)
        self._earlier = self._contest.runs
        if given is not None:
            points = problem.space.to_bounded_standard(given.inputs)
            self._earlier = Answer(points, run.margins(problem, given.inputs, given.outputs))
        self._locator = Planes(problem, run, self._search, risk, self._earlier)
        self._ranking: Ranking | None = None
        self._plan: Plan | None = None
        self._particle_failures: Failures | None = None
        self._has_searched = not self._search.is_on

    def _steps(self) -> Steps[str]:
        run, contest = self._run, self._contest
        may_skip_search = yield from self._locate()  # as long as there is hope to refute the risk
        while True:
            if not self._has_searched and not (may_skip_search and self._replan()[1].refutes):
                if not (yield from self._search_for_modes()):
                    return (yield from self._fall_back())
                may_skip_search = True
                continue
            ranking, plan = self._replan()
            contest.take_up(plan, ranking, None if self._is_rough else self._slack(plan))
            if run.decide("poor", self._is_poor(plan, ranking)):
                if self._has_searched:
                    return (yield from self._fall_back())
                may_skip_search = False
                continue
            seen, is_time = len(contest.runs.points), False
            while not is_time:
                if ranking.forecast.is_blind and not plan.estimate and contest.runs_needed > run.remaining:
                    return "plateau"
                if not self._has_budget and run.calls >= self._allowance and self._is_near(plan):
                    return "budget"
                is_time = yield from contest.draw()
                if self._look():
                    return "decided"
                run.advance(run.calls / (run.calls + contest.runs_needed))
            new = Answer(contest.runs.points[seen:], contest.runs.margins[seen:])
            # Learning may take half of what it could spare.
            calls = run.decide("learning", min(contest.runs_needed, self._allowance) // 2)
            if not (yield from self._locator.learn(new, calls)):
                contest.give_up_border()
                may_skip_search, self._has_searched = False, not self._search.is_on

    def _locate(self) -> Steps[bool]:
        """With many inputs, or with free gradients that show one plane, there is no process."""
        problem, run, search = self._problem, self._run, self._search
        has_many_inputs = problem.dimension > FITTED_INPUTS
        if has_many_inputs or search.gradient_calls < problem.dimension:
            has_forecast = yield from self._locator.start(self._allowance)
            if has_many_inputs or (has_forecast and (yield from search.is_flat(search.modes[0]))):
                return has_forecast
            search.modes.clear()
        self._locator = Process(problem, run, search, self._risk, self._earlier)
        return (yield from self._locator.start(self._allowance))

    def _replan(self) -> tuple[Ranking, Plan]:
        run, runs, forecast, old = self._run, self._contest.runs, self._locator.forecast(), self._ranking
        if (
            old is None
            or forecast.process is not old.forecast.process
            or len(forecast.modes) != len(old.forecast.modes)
        ):
            old = Ranking(forecast, self._problem.dimension, self._risk, run.random)
        self._ranking = old
        plan = plan_for(old, self._risk, runs.points, self._problem.fails(runs.margins), self._is_rough)
        self._plan = Plan(*run.decide("plan", [np.asarray(value).item() for value in vars(plan).values()]))
        return old, self._plan

    def _search_for_modes(self) -> Steps[bool]:
        """False if it could not end. The first time, it pauses once the modes look sure to refute the risk."""
        search, probability = self._search, _HIDDEN_SHARE * self._risk
        yield from self._locator.search(probability, self._allowance - self._run.calls)
        if search.is_above_ceiling:
            search.ceiling = math.inf
            return True
        if self._run.decide("blind", self._locator.forecast().is_blind):
            # Any failure, however far, tells where to draw.
            yield from self._locator.search(0.0, self._allowance - self._run.calls)
        self._has_searched, search.ceiling = True, math.inf
        return search.record().escape(self._risk) <= search.escape

    @property
    def _is_rough(self) -> bool:
        assert self._ranking is not None
        forecast = self._ranking.forecast
        return forecast.is_rough or self._contest.surprises > _RELEARNINGS * (forecast.process is not None)

    def _slack(self, plan: Plan) -> float:
        """Far from the risk, a forecast may err by a part of the way to it."""
        return max(0.0, reliability_index(max(plan.estimate, 1e-20)) - reliability_index(self._risk)) / 4

    def _is_near(self, plan: Plan) -> bool:
        """To the risk, where the particles would do no better."""
        return 1 / _NEAR < plan.estimate / self._risk < _NEAR

    def _is_poor(self, plan: Plan, ranking: Ranking) -> bool:
        if ranking.forecast.is_blind:
            return not self._search.is_on and self._contest.runs_needed > self._allowance
        is_late = self._run.calls + min(self._contest.runs_needed, self._run.calls) > _OVERRUN * self._allowance
        return (is_late and not self._is_near(plan)) or plan.end > _WIDEST_BORDER * max(self._risk, plan.estimate)

    def _fall_back(self) -> Steps[str]:
        """Runs the particles again and again, each time as sharply as the last one says that a verdict needs."""
        contest, variation = self._contest, _FIRST_VARIATION
        contest.give_up_border()
        while True:
            start, shares = self._run.calls, (contest.next_share(CoreTrial), contest.next_share(BorderTrial))
            status, estimate, found, self._search = yield from particle_run(self._problem, self._run, variation)
            contest.looks.append(Look(estimate, self._run.calls - start, *shares))
            self._particle_failures = found
            if self._look():
                return "decided"
            if not estimate.value:
                return status
            gap = abs(math.log(estimate.value / self._risk))
            variation = self._run.decide("variation", max(min(gap / _DEVIATIONS, variation / 2), _LEAST_VARIATION))

    def _look(self) -> bool:
        """Whether there is a verdict."""
        self._run.note(self._crashes.added_to(estimate := self._estimate()))
        stated = widened(estimate, self._problem.unresolved)
        return stated.upper(self._confidence) <= self._limit or stated.lower(self._confidence) > self._limit

    def _estimate(self) -> Sequential:
        looks, parts = self._contest.looks, self._contest.parts
        guess = looks[-1].value if looks else 0.0 if self._plan is None else self._plan.estimate
        bounds = Sequential(guess, parts)
        return Sequential(min(max(guess, bounds.lower(self._confidence)), bounds.upper(self._confidence)), parts)

    def _calls_needed(self) -> float:
        contest, run = self._contest, self._run
        if contest.looks:
            gap = abs(math.log(max(contest.looks[-1].value, 1e-300) / self._risk))
            return contest.looks[-1].runs * max(
                1.0, (_DEVIATIONS * min(contest.looks[-1].variation, 1) / max(gap, 1e-3)) ** 2
            )
        if math.isfinite(contest.runs_needed):
            return contest.runs_needed
        probes = 0 if self._has_searched else max(LEAST_PROBES - self._search.safe_probes, LEAST_PROBES // 5)
        return (
            (self._plan is None) * max(self._problem.dimension + LEAST_PROBES // 5 - run.calls, 0)
            + probes
            + _USUAL_TRIAL
        )

    def _failures(self, estimate: Sequential) -> WeightedFailureSample | None:
        """Those of the forecast are far more, so they serve if the runs bear it out."""
        problem, runs, ranking = self._problem, self._contest.runs, self._ranking
        if (found := self._particle_failures) is not None:
            evidence = self._run.seen.evidence(problem, self._search.modes)
            return failures_of(problem, evidence, found.points, found.weights, estimate, found.groups)
        if ranking is None:
            return None
        design = self._locator.design
        points, margins = np.vstack([design.points, runs.points]), np.vstack([design.margins, runs.margins])
        evidence = Evidence.of(problem, points, margins, self._search.modes)
        is_borne_out = estimate.value / _NEAR < ranking.probability < estimate.value * _NEAR
        u, weights = ranking.failures if is_borne_out else self._contest.failures()
        return failures_of(problem, evidence, u[weights > 0], weights[weights > 0], estimate, None, not is_borne_out)

    def result(self) -> CertificationResult:
        problem, estimate, ranking, warnings = self._problem, self._estimate(), self._ranking, []
        if ranking is not None and ranking.forecast.is_blind and self._has_searched and not estimate.value:
            warnings.append(
                "No run has failed, and the output shows no way to failure: only plain Monte Carlo is left."
            )
        failures = self._failures(estimate)
        common = Subject.of(problem), self._record(warnings), self._crashes.added_to(estimate), problem.event, failures
        return CertificationResult(*common, self._limit, self._confidence, math.ceil(self._calls_needed()))
