"""The importance-sampling finish of a small walk.

It learns a proposal over a few stages, then estimates from fresh draws of that fixed proposal alone. The
estimate is thus a plain mean of independent, bounded weights: unbiased, whatever the walk and the fit got wrong.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._problem import Array, events
from .._results import MOST_STORED_NUMBERS, Estimate, Sum, WeightSums, effective_size
from .._sampling import CLONES, Defensive, Proposal, Splitting, defensive_for, fit_gaussians
from .._study import Answer, Batch, Run, Steps, divisible

LEAST_CALLS = 200
_FIRST_STAGE = 300
_MOST_STAGES = 6
_LEAST_FINAL_CALLS = 900
_RELEARNING_CALLS = 600
_LEAST_EFFECTIVE_SIZE = 25
_BLIND_RADII = (2.5, 4.0, 5.5)  # where defensive draws go when the walk has found no failure
_MOST_RESTARTS = 3
_MOST_FITTED = 5000
_CHAINS, _CHAIN_LENGTH = 16, 12


@dataclass
class Stage:
    """Draws from one proposal, of which the failing ones are stored."""

    proposal: Proposal
    sums: WeightSums = field(default_factory=WeightSums)
    parts: list[tuple[Array, Array, Array]] = field(default_factory=list)

    def draw(self, size: int, tree: events.Node, random: np.random.Generator) -> Steps[None]:
        u = self.proposal.sample(size, random)
        yield from divisible(Batch(u, "draws", -self.proposal.log_ratio(u)), lambda answer: self._add(answer, tree))

    def failures(self) -> tuple[Array, Array, Array]:
        """Points, weights and margins."""
        points, weights, margins = map(np.concatenate, zip(*self.parts))
        return points, weights, margins

    def _add(self, answer: Answer, tree: events.Node) -> None:
        assert answer.log_weights is not None
        u, margins = answer.points, events.combine(tree, answer.margins)
        weights = np.exp(answer.log_weights[fails := margins <= 0])
        if self.sums.hits * u.shape[1] < MOST_STORED_NUMBERS:
            self.parts.append((u[fails], weights, margins[fails]))
        self.sums.add(weights, len(u))


class Finish:
    def __init__(self, pilot: Splitting, run: Run) -> None:
        self._pilot, self._run = pilot, run
        self._walked, self._seeds, self._unexplored = pilot.estimate(), pilot.failures(), pilot.unexplored()
        self._stages: list[Stage] = []
        self._explored: list[tuple[int, Array]] = []
        self._slope = pilot.slope()
        self.final: Stage | None = None

    def learn(self, planned_calls: Callable[[float], float]) -> Steps[bool]:
        """Improves the proposal, and tells whether it beats walking on.

        ``planned_calls`` gives the calls that the final stage would take at a given relative variance.
        """
        size = int(min(_FIRST_STAGE, self._run.room / 3))
        while True:
            stage = yield from self._learning_stage(size, defensive_share=0.35 if self._stages else 0.5)
            if stage.proposal.gaussians is None and not stage.sums.hits:
                return False
            size *= 2
            is_settled = len(self._stages) > 1 and stage.sums.effective_size >= max(
                _LEAST_EFFECTIVE_SIZE, stage.sums.hits / 10
            )
            is_hopeless = len(self._stages) > 3 and not self._helps() and not self._refutes_walk()
            if is_hopeless or len(self._stages) == _MOST_STAGES or 3 * size > self._run.room:
                break
            if is_settled and 5 * size > min(self._run.room, planned_calls(stage.sums.relative_variance)):
                break
        has_found_more = bool(self._explored) and self._stages[-1].sums.effective_size > 4
        return self._helps() or self._refutes_walk() or has_found_more

    def sample(self, target: float, calls: float) -> Steps[str]:
        """Samples until the coefficient of variation is at most ``target``, or for so many calls."""
        run, restarts, end = self._run, 0, self._run.calls + calls
        expected = self._stages[-1].sums.relative_variance
        stage = Stage(self._fit(defensive_share=0.08, inflated_share=0.2))
        previous, self.final = None, stage
        while True:
            sums = stage.sums
            # Batches do not depend on the budget, so a larger one replays the journal of a smaller one.
            most = 2**18 // (self._pilot.goal.dimension + 6) + _LEAST_FINAL_CALLS
            size = int(np.clip(sums.size // 4, _LEAST_FINAL_CALLS // 2, most))
            try:
                yield from stage.draw(size, self._pilot.goal.tree, run.random)
            finally:
                self.final = stage if previous is None or sums.size >= _LEAST_FINAL_CALLS else previous
            run.note(estimate := self.estimate())
            if run.calls >= end or (sums.size >= _LEAST_FINAL_CALLS and estimate.variation <= target):
                return "converged"
            if math.isinf(run.budget):
                spent = 1 - (end - run.calls) / calls if target == 0 else 0
                run.advance(0.3 + 0.7 * max((target / estimate.variation) ** 2, spent))
            # A few huge weights mean that a defensive draw has found a failure mode: the proposal must learn it.
            has_surprise = sums.relative_variance > 4 * expected + 4
            if has_surprise and restarts < _MOST_RESTARTS and run.room > max(2 * _LEAST_FINAL_CALLS, sums.size / 3):
                self._stages.append(stage)
                yield from self._explore(stage)
                yield from self._learning_stage(_RELEARNING_CALLS, defensive_share=0.2)
                previous, stage, restarts = (
                    stage,
                    Stage(self._fit(defensive_share=0.08, inflated_share=0.2)),
                    restarts + 1,
                )
                expected = max(expected, self._stages[-1].sums.relative_variance)

    @property
    def is_usable(self) -> bool:
        """False until the final stage knows more than the walk, or if it has fallen far short of the walk."""
        if self.final is None or self.final.sums.hits < 2:
            return False
        estimate = self.final.sums.estimate()
        has_enough = self.final.sums.effective_size >= _LEAST_EFFECTIVE_SIZE / 2
        is_sound = has_enough and not self._falls_short(estimate)
        return self._refutes_walk() or is_sound or estimate.value > self._walked.value

    def estimate(self) -> Estimate:
        assert self.final is not None
        estimate = self.final.sums.estimate()
        return Sum((estimate, *self._unexplored)) if self._unexplored and self._walked.value > 0 else estimate

    def warnings(self) -> list[str]:
        assert self.final is not None
        if self.final.sums.effective_size >= 2 * _LEAST_EFFECTIVE_SIZE:
            return []
        return ["A few large importance weights carry the estimate, so the interval is rough: allow more calls."]

    def _falls_short(self, estimate: Estimate) -> bool:
        return estimate.upper(0.999) < self._walked.lower(0.9999)

    def _refutes_walk(self) -> bool:
        """Whether the draws show failures that the walk has missed."""
        sums = self._stages[-1].sums
        if self._walked.value == 0:
            return any(stage.sums.hits for stage in self._stages)
        return sums.estimate().lower(0.99) > self._walked.upper(0.99)

    def _helps(self) -> bool:
        sums = self._stages[-1].sums
        walk_work = self._pilot.calls * math.log1p(min(self._walked.variation, 1e3) ** 2)
        has_enough = sums.effective_size >= min(_LEAST_EFFECTIVE_SIZE, sums.size / 15)
        return has_enough and sums.relative_variance < walk_work and not self._falls_short(sums.estimate())

    def _learning_stage(self, size: int, defensive_share: float) -> Steps[Stage]:
        stage = Stage(self._fit(defensive_share, inflated_share=0.4))
        self._stages.append(stage)
        yield from stage.draw(size, self._pilot.goal.tree, self._run.random)
        yield from self._explore(stage)
        return stage

    def _explore(self, stage: Stage) -> Steps[None]:
        """Runs chains from the failures that the proposal did not foresee.

        One point says little about its failure mode when there are many inputs; a few short chains map it.
        """
        points, weights, _ = stage.failures()
        is_new = stage.proposal.is_unforeseen(points)
        if not is_new.any() or self._run.room < 4 * _CHAINS * _CHAIN_LENGTH:
            return
        starts = points[is_new][np.argsort(-weights[is_new])[:3]]
        chains, states, step = np.resize(starts, (_CHAINS, points.shape[1])), [], 0.5
        for _ in range(_CHAIN_LENGTH):
            moved = math.sqrt(1 - step**2) * chains + step * self._run.random.standard_normal(chains.shape)
            fails = events.combine(self._pilot.goal.tree, (yield Batch(moved, "moves")).margins) <= 0
            chains, step = np.where(fails[:, None], moved, chains), min(0.9, step * math.exp(fails.mean() - 0.35))
            states.append(chains)
        self._explored.append((len(self._stages), np.vstack(states[_CHAIN_LENGTH // 2 :])))

    def _fit(self, defensive_share: float, inflated_share: float) -> Proposal:
        """Fits all that is known of the failures; each source counts for the independent points it is worth."""
        dimension, probability, sources = self._pilot.goal.dimension, self._walked.value, []
        if probability > 0:
            families = np.unique(self._seeds.groups, return_inverse=True)[1]
            ess = min(effective_size(np.bincount(families, self._seeds.weights)), self._pilot.particles / CLONES)
            sources.append((self._seeds.points, self._seeds.weights, ess))
        if any(stage.sums.hits for stage in self._stages):
            # The balance heuristic: each point is weighed against all proposals, which tames the lucky ones.
            drawn = np.concatenate([stage.failures()[0][:_MOST_FITTED] for stage in self._stages])
            ratios = np.logaddexp.reduce([math.log(s.sums.size) + s.proposal.log_ratio(drawn) for s in self._stages])
            weights = np.exp(-ratios)
            probability = max(probability, weights.sum()) if len(self._stages) < 3 else weights.sum()
            weights = np.minimum(weights, np.sort(weights)[-1 - int(math.sqrt(len(weights)) / 3)])
            sources.append((drawn, weights, effective_size(weights)))
        if not sources:
            return Proposal(None, Defensive(dimension, _BLIND_RADII), 1.0)
        ess = sum(source[2] for source in sources)
        # A newly explored mode is given a fair trial; after two stages its own draws speak for it.
        clouds = [cloud for stage, cloud in self._explored if stage >= len(self._stages) - 1]
        sources += [(cloud, np.ones(len(cloud)), ess / 3) for cloud in clouds]
        points = np.vstack([source[0] for source in sources])
        weights = np.concatenate([weights * (share / weights.sum()) for _, weights, share in sources])
        gaussians = fit_gaussians(points, weights, ess, self._slope, self._run.random)
        return Proposal(gaussians.with_inflated(inflated_share), defensive_for(dimension, probability), defensive_share)
