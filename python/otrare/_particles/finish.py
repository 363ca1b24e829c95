"""The importance-sampling finish of a small walk.

It learns a proposal over a few stages, then estimates from fresh draws of that fixed proposal alone. The estimate is
thus a plain mean of independent weights, whatever the walk and the fit got wrong.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from .._problem import Array
from .._results import UNKNOWN, Ceiling, Estimate, Sum, WeightedMean, effective_size
from .._sampling import CLONES, Defensive, Draws, Mixture, Screen, Splitting, build_proposal, recycled
from .._search import Search
from .._study import Run, Steps
from .failing_runs import FailingRuns
from .reach import Reach
from .strays import Witnesses, are_strays, over_weight

LEAST_CALLS = 200  # with fewer, no stage could both learn and estimate
# each stage doubles the one before
_FIRST_STAGE = 300
_MOST_STAGES = 6
_LEAST_FINAL_CALLS = 900  # a run that stops on fewer has often not met its large weights
_LEAST_EFFECTIVE_SIZE = 25  # with less, a variance says little, and a fit is noise
_SURPRISE = 4  # a final variance this many times the expected one means that the proposal has missed something
_MOST_RESTARTS = 3
_STAGES_A_FINAL = 8  # another stage must be this much cheaper than the final one, which it would shorten
_PATIENCE = 30  # times the calls that a target was expected to take, after which it is given up
BLUNT_WARNING = "The run gave up short of its target, since further calls would hardly have sharpened its estimate."


class Finish:
    """Estimates the probability that the margin is at most ``level``."""

    def __init__(
        self, pilot: Splitting, search: Search, run: Run, seen: FailingRuns | None, level: float = 0.0
    ) -> None:
        """``seen`` is None for a quantile, whose level is not known while the runs are made."""
        self._seen = seen
        self._pilot = pilot
        self._search = search
        self._run = run
        self._level = level
        self._walked = pilot.estimate(level)
        self._seeds = pilot.failures(level)
        self._weigher = run.weigher()
        if self._weigher is not None:  # the walk knows nothing of readings, so it only shows where to begin
            self._seeds = replace(self._seeds, weights=self._seeds.weights * self._weigher(self._seeds.points))
            self._walked = Ceiling(float(self._seeds.weights.sum()), UNKNOWN)
        self._unexplored = pilot.unexplored()
        self._stages: list[Draws] = []
        self._last: Mixture | None = None  # the latest proposal, less its strays
        self._heaviest = 0.0  # weight that the final stage may have missed, to judge by the failures seen before it
        self.final: Draws | None = None

    @property
    def has_room(self) -> bool:
        return self._run.room >= LEAST_CALLS

    def reach(self) -> Steps[Reach]:
        """That of the second of two stages. It is not screened, since a screen passes over what it does not know."""
        size = int(min(_FIRST_STAGE, self._run.room / 12))
        yield from self._learning_stage(size)
        self._stages.append(stage := Draws(self._next_proposal(), self._pilot.goal.tree, self._level))
        yield from stage.draw(2 * size, self._run.random)
        return Reach(stage, self.probability)

    def learn(self, planned_calls: Callable[[float], float]) -> Steps[bool]:
        """Improves the proposal, and tells whether it beats walking on.

        ``planned_calls`` gives the calls that the final stage would take at a given relative variance.
        """
        size = int(min(_FIRST_STAGE * (2 if self._stages else 1), self._run.room / 3))
        while True:
            sums = (yield from self._learning_stage(size)).sums
            size *= 2
            is_settled = sums.effective_size >= max(_LEAST_EFFECTIVE_SIZE, sums.hits / 10)
            is_hopeless = len(self._stages) > 3 and not self._helps()
            if is_hopeless or len(self._stages) == _MOST_STAGES or 3 * size > self._run.room:
                return self._helps()
            if is_settled and _STAGES_A_FINAL * size > min(self._run.room, planned_calls(sums.relative_variance)):
                return self._helps()

    def sample(self, target: float, calls: float) -> Steps[str]:
        """Samples until the coefficient of variation is at most ``target``, or for so many calls."""
        run = self._run
        restarts = 0
        end = self._run.calls + calls
        expected = self._stages[-1].sums.relative_variance
        planned = min(expected, self._stages[-1].sums.size) / target**2 if target else calls
        last_call = _PATIENCE * (run.calls + planned)
        stage = self._next_stage()
        heaviest = self._witnesses().heaviest_for(stage)
        while True:
            try:
                yield from stage.draw(next_size(stage), run.random)
            finally:
                if not restarts or stage.sums.size >= _LEAST_FINAL_CALLS:
                    self.final = stage
                    self._heaviest = heaviest(stage.sums.size)
            sums = stage.sums
            estimate = self.estimate()
            if self.is_usable:
                run.note(estimate)
            is_sharp = sums.size >= _LEAST_FINAL_CALLS and run.is_sharp(self._sampled(), target)
            if (is_sharp or run.calls >= end) and not self.rests_on_few:
                return "converged"
            if run.calls >= last_call:
                run.warn(BLUNT_WARNING)
                return "budget"
            run.advance(0.3 + 0.7 * (target / estimate.variation) ** 2 if math.isinf(run.budget) else 0.0)
            has_surprise = sums.relative_variance > _SURPRISE * (expected + 1)
            if has_surprise and restarts < _MOST_RESTARTS and run.room > max(2 * _LEAST_FINAL_CALLS, sums.size / 3):
                self._stages.append(stage)
                yield from self._follow_heaviest(stage)
                expected = max(expected, (yield from self._learning_stage(2 * _FIRST_STAGE)).sums.relative_variance)
                stage = self._next_stage()
                heaviest = self._witnesses().heaviest_for(stage)
                restarts = restarts + 1

    def beyond(self, probability: float) -> tuple[Array, Array]:
        """The draws beyond the level of this probability, or the furthest few; none if that level is near ours."""
        points, weights, margins = (stage := self._stages[-1]).failures()
        if stage.sums.mean < _SURPRISE * probability or not (margins < self._level).any():
            return points[:0], margins[:0]
        order = np.argsort(margins)
        count = np.searchsorted(np.cumsum(weights[order]) / stage.sums.size, probability) + 1
        rows = order[: max(int(count), _LEAST_EFFECTIVE_SIZE)][::-1]
        return points[rows], margins[rows]

    @property
    def is_usable(self) -> bool:
        """False until the final stage knows more than the walk, or if it has fallen far short of the walk."""
        if self.final is None or self.final.sums.hits < 2:
            return False
        estimate = self.final.sums.estimate()
        is_sound = self.final.sums.effective_size >= _LEAST_EFFECTIVE_SIZE / 2 and not self._falls_short(estimate)
        return is_sound or estimate.value > self._walked.value

    def estimate(self) -> Estimate:
        estimate = self._sampled()
        return Sum((estimate, *self._unexplored)) if self._unexplored and self._walked.value > 0 else estimate

    @property
    def rests_on_few(self) -> bool:
        assert self.final is not None
        return self.final.sums.effective_size < 2 * _LEAST_EFFECTIVE_SIZE

    def leaves_out(self, probes: Array) -> bool:
        """Whether some are strays. The wide part does not count: it reaches a probe, but not the rest of its mode."""
        assert self.final is not None
        proposal = self.final.proposal
        is_aimed = [not isinstance(part, Defensive) for part in proposal.parts]
        aimed = Mixture(tuple(compress(proposal.parts, is_aimed)), proposal.shares[is_aimed])
        if not len(probes) or not aimed.parts:
            return len(probes) > 0
        return bool(are_strays(over_weight(aimed.log_ratio(probes), self._weigher, probes), self.probability).any())

    def warnings(self) -> list[str]:
        if not self.rests_on_few:
            return []
        return ["A few large importance weights carry the estimate, so the interval is rough: allow more calls."]

    def _sampled(self) -> Estimate:
        """Its upper bound allows for one more draw, as heavy as any failure that was seen."""
        assert self.final is not None
        estimate = self.final.sums.estimate()
        if not isinstance(estimate, WeightedMean):
            return estimate
        return replace(estimate, most=max(estimate.most, self._heaviest / estimate.value - 1))

    @property
    def probability(self) -> float:
        """As far as it is known."""
        measured = (self._stages and self._stages[-1].sums.mean) or self._walked.value
        return measured or sum(mode.probability for mode in self._search.modes) or self._pilot.goal.floor

    def _falls_short(self, estimate: Estimate) -> bool:
        return estimate.upper(0.999) < self._walked.lower(0.9999)

    def _helps(self) -> bool:
        sums = self._stages[-1].sums
        if sums.estimate().lower(0.99) > self._walked.upper(0.99) or (sums.hits and not self._walked.value):
            return True  # the draws show failures that the walk has missed
        walk_work = self._pilot.calls * math.log1p(min(self._walked.variation, 1e3) ** 2)
        has_enough = sums.effective_size >= min(_LEAST_EFFECTIVE_SIZE, sums.size / 15)
        return has_enough and sums.relative_variance < walk_work and not self._falls_short(sums.estimate())

    def _learning_stage(self, size: int) -> Steps[Draws]:
        self._stages.append(stage := self._next_stage())
        yield from stage.draw(size, self._run.random)
        return stage

    def _follow_heaviest(self, stage: Draws) -> Steps[None]:
        points, weights, margins = stage.failures()
        heaviest = np.argsort(-weights)[:1]
        yield from self._search.follow(points[heaviest], margins[heaviest], self._run.room / 4)

    def _next_stage(self) -> Draws:
        proposal = self._next_proposal()
        return Draws(proposal, self._pilot.goal.tree, self._level, screen=self._screen(proposal))

    def _next_proposal(self) -> Mixture:
        """Fits all that is known of the failures; each source counts for its effective sample size."""
        dimension = self._pilot.goal.dimension
        modes = self._search.modes
        sources = recycled(self._stages)
        if self._seeds.weights.any():
            families = np.unique(self._seeds.groups, return_inverse=True)[1]
            ess = min(effective_size(np.bincount(families, self._seeds.weights)), self._pilot.particles / CLONES)
            sources.append((self._seeds.points, self._seeds.weights, ess))
        points = np.vstack([np.empty((0, dimension)), *(points for points, _, _ in sources)])
        weights = np.concatenate([[], *(weights * (ess / weights.sum()) for _, weights, ess in sources)])
        proposal = build_proposal(
            points,
            weights,
            modes,
            self.probability,
            self._run.random,
            ess=weights.sum(),
            directions=[] if modes else self._pilot.slope(),
            defensive_share=None,
        )
        # The last stage judges the shares fairly, since its draws had no part in its own fit.
        if self._stages and self._last is not None and len(self._last.shares) == len(proposal.shares):
            u, weights, _ = self._stages[-1].failures()
            terms = np.sqrt(weights * np.exp(-self._last.log_ratio(u)))
            proposal = Mixture(proposal.parts, self._last.tuned(u, terms).shares)
        self._last = proposal
        return self._witnesses().added_to(proposal, self.probability)

    def _witnesses(self) -> Witnesses:
        searched = self._seeds.points[:0] if self._seen is None else self._seen.searched
        return Witnesses.of(self._seeds, self._stages, searched, self.probability, self._weigher)

    def _screen(self, proposal: Mixture) -> Screen | None:
        if self._weigher or sum(stage.sums.hits for stage in self._stages) < _LEAST_EFFECTIVE_SIZE:
            return None
        u, fails = map(np.concatenate, zip(*(stage.first for stage in self._stages if stage.first)))
        return Screen(proposal, self._search.modes, self.probability, u, fails)


def next_size(draws: Draws) -> int:
    """It does not depend on the budget, so that a larger one replays the journal of a smaller one."""
    return int(np.clip(draws.sums.size // 4, _LEAST_FINAL_CALLS // 2, 20 * _LEAST_FINAL_CALLS))
