"""The learner and the search, hand in hand: the surrogate settles, then guides the probes and learns from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from .._problem import Array, events
from .._search import LEAST_PROBES, Search
from .._study import Answer, Rule, Run, Steps
from .design import points_around
from .judge import Judge
from .learner import Learner
from .outlook import Outlook
from .pool import FLOOR

_FEW_INPUTS = 3  # up to which a surrogate learns a new mode for about the calls of a descent
_SURPRISE = 3.0  # standard deviations
_LEAST_DOUBT = 0.1  # of the distance at the origin: no process is surer than that, as far out as a probe
_SAME_POINT = 1e-3  # more than the way to physical space and back can move one
_WIDE_POINTS = 200  # like probes, which tell the room that a branch leaves to a few percent
_WIDE_SCALE = 4.0
_SCATTER_RUNS = 30  # beyond an initial design, which give the size of a scatter to about a tenth
_LEAST_STEPS = 4  # in which a surrogate may settle, however large the batches


@dataclass(frozen=True)
class _Frozen:
    """A guide that does not learn, as while draws are under way. It leaves every surprise to a descent."""

    explorer: "Explorer"
    learner: Learner

    @property
    def branches(self) -> list[events.Node]:
        return self.explorer.branches

    @property
    def judge(self) -> Judge | None:
        return self.explorer.judge

    def expects_failure(self, u: Array) -> Array:
        return self.explorer.expects_failure(u)

    def is_beyond(self, probes: Answer) -> Array:
        learner = self.learner
        if learner.scope.dimension > _FEW_INPUTS and learner.has_process:
            return self.explorer.is_surprise(probes)
        if learner.has_many_outputs and learner.has_process:
            return Judge(learner.system).is_unexpected(probes)
        return np.full((len(probes), 1), True)

    def absorb(self, probes: Answer) -> Steps[bool]:
        yield from ()
        return True


class Explorer:
    """It is the guide of the search, and the stopping rule by which the surrogate has settled."""

    def __init__(
        self,
        learner: Learner,
        search: Search,
        run: Run,
        harmless: float = 0.0,
        outlook: Outlook | None = None,
        most_calls: float = math.inf,
    ) -> None:
        """Below a ``harmless`` probability, a surrogate need not settle, nor even meet the limit state.

        ``outlook`` is that of the search. Learning ends at ``most_calls``.
        """
        self._learner = learner
        self._search = search
        self._run = run
        self._harmless = harmless
        self._outlook = outlook or Outlook()
        self._most_calls = most_calls
        self._probe_errors = np.empty(0)
        self._wide_points = _WIDE_SCALE * np.random.default_rng(0).standard_normal(
            (_WIDE_POINTS, learner.scope.dimension)
        )

    @property
    def is_final(self) -> bool:
        """No descent finds its way cheaply through a model's scatter."""
        return self._run.is_stochastic

    @cached_property
    def branches(self) -> list[events.Node]:
        return events.alternatives(self._learner.system.tree)

    @cached_property
    def judge(self) -> Judge | None:
        """The outputs as fitted before any probe: a polynomial can bend to a mode's far failures, and not learn it."""
        return Judge(self._learner.system) if self._learner.has_many_outputs and self._descends else None

    def settle(self, most_calls: float = math.inf) -> Steps[bool]:
        """Tells whether the surrogate has settled in the calls that it should need, or might have with more budget."""
        learner = self._learner
        end = self._run.calls + max(learner.patience, _LEAST_STEPS * learner.batch_size)
        is_yes_or_no = learner.has_seen_limit and len(np.unique(learner.margins)) == 2
        if self._search.is_on and is_yes_or_no and not self._run.is_stochastic:
            self._give_up("The output is only yes or no, which no Gaussian process follows.")
            return False
        status = yield from learner.learn(self, min(end, most_calls, self._most_calls))
        if status == "budget" and self._run.calls >= end and not self._is_usable:
            self._give_up("The Gaussian process has not settled, as happens at jumps and kinks.")
            return False
        return status == "converged" or (status == "budget" and (learner.has_seen_limit or self._has_scatter))

    def search(self, probability: float, calls: float) -> Steps[None]:
        """With the surrogate for a guide, if it was made one and as long as it can be trusted."""
        end = self._run.calls + calls
        if self._search.guide is not None:
            yield from self._search.steps(probability or self._learner.estimate().value, FLOOR, calls)
        if self._search.is_stuck:
            return
        if self._search.guide is None:
            yield from self.search_alone(probability, end - self._run.calls)
        elif self.judge is not None:
            self._learner.refit()

    def search_alone(self, probability: float, calls: float) -> Steps[None]:
        """Locates the modes of the failures so far, and searches for others, with no trust in the process."""
        learner = self._learner
        search = self._search
        end = self._run.calls + calls
        if learner.has_seen_limit:
            learner.distrust()
        search.drop_guide()
        nearest = np.argsort((learner.failures**2).sum(axis=1))
        yield from search.follow(learner.failures[nearest], learner.margins[learner.fails][nearest], calls)
        yield from search.steps(probability, FLOOR, end - self._run.calls)
        if not search.is_stuck:
            learner.refit()

    def guide_without_learning(self) -> None:
        self._search.take_guide(_Frozen(self, self._learner))

    def is_met(self, learner: Learner) -> bool:
        if self._run.is_stochastic and learner.size < learner.scope.initial_size + _SCATTER_RUNS:
            return False
        is_sharp = (learner.has_seen_limit or learner.scope.floor > 0) and learner.gap < learner.settled_gap
        is_sharp &= learner.size >= learner.scope.least_noisy_size or not learner.is_noisy
        return bool(is_sharp or learner.fails.all() or self.is_harmless())

    def is_harmless(self) -> bool:
        """Whether the probability is, by a surrogate that has not erred widely at the probes.

        One that has may have smoothed a ridge away, such as a resonance, however sure it is.
        """
        bracket = self._learner.bracket()
        highest = 0.0 if bracket is None else bracket.at(2.0)
        if not self._run.fires(Rule.HARMLESS, highest < self._harmless and not self._learner.is_flat):
            return False
        errors = self._probe_errors
        has_erred = len(errors) >= LEAST_PROBES and np.mean(errors**2) > _LEAST_DOUBT**2
        return not self._run.fires(Rule.PROBE_ERRORS, has_erred)

    def expects_failure(self, u: Array) -> Array:
        """Of the branch that leaves the least room. The others are seen in the same runs, whether it fails or not."""
        surrogate = self._learner.surrogate if self.judge is None else self.judge.system.surrogate
        fails = self._outlook(surrogate).branch_distances(np.vstack([self._wide_points, u])) <= 0
        return fails[len(self._wide_points) :, fails[: len(self._wide_points)].sum(axis=0).argmax()]

    def is_beyond(self, probes: Answer) -> Array:
        """A surprise goes to a descent, unless a process with few inputs, or a further piece, can learn it."""
        learner = self._learner
        if not self._descends:
            return np.full((len(probes), 1), False)
        if self.judge is None:
            return self.is_surprise(probes)
        is_absurd = self.judge.is_absurd(probes)
        if self._run.decide("absurd", bool(is_absurd.any())):
            return is_absurd | self.is_surprise(probes)
        # What else surprises the polynomials may only be far from their runs, and is then learnt at no cost.
        if self._run.decide("learn first", bool(self.is_surprise(probes).any())):
            learner.add(probes[self._is_new(probes)])
            learner.refit(anew=True)
        return self.is_surprise(probes)

    def is_surprise(self, probes: Answer) -> Array:
        """Whether each branch is far nearer to failing than expected."""
        if self._learner.has_many_outputs:
            u = self._outlook(self._learner.surrogate).whole_points(probes.points)
            return Judge(self._learner.system).is_surprise(Answer(u, probes.margins))
        errors, deviations = self._errors(probes)
        return (errors > _SURPRISE * deviations)[:, None]

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Safe probes that are far out tell nothing of the limit state, unless they are far less safe than expected."""
        learner = self._learner
        run = self._run
        was_settled = run.decide("settled", self.is_met(learner))
        errors, deviations = self._errors(probes)
        self._probe_errors = np.append(self._probe_errors, errors.clip(-1, 1))
        runs = Answer(self._outlook(learner.surrogate).whole_points(probes.points), probes.margins)
        fails = self._search.combined(runs.margins) <= 0
        is_surprise = errors > np.where(fails, 1, 2) * _SURPRISE * deviations
        if learner.has_many_outputs:
            is_surprise = np.asarray(self.is_surprise(probes).any(axis=1))
        is_near = learner.is_near(runs.points)
        is_telling = fails | is_surprise | (is_near & run.fires(Rule.NEAR_PROBES, is_near.any()))
        is_telling = (is_telling | learner.has_many_outputs) & self._is_new(runs)
        is_telling = np.array(run.decide("telling", is_telling.tolist()), dtype=bool)
        has_surprise = run.decide("surprise", bool(is_surprise.any()))
        learner.add(runs[is_telling])
        if not learner.scope.has_modes and run.decide("new piece", bool((is_surprise & fails).any())):
            worst = np.argmax(np.where(is_surprise & fails, errors / deviations, -np.inf))
            yield from learner.ask(points_around(runs.points[worst], learner.scope.dimension, run.random))
        # Many outputs are costly to fit, and their probes are judged by an earlier fit anyway.
        is_due = has_surprise or self.judge is None
        if (is_due and is_telling.any()) or len(self._search.modes) > len(learner.surrogate.modes):
            learner.refit(anew=has_surprise)
        if not was_settled and (not has_surprise or (self.judge is not None and self._is_usable)):
            return True
        return (yield from self.settle()) or self._is_usable

    @property
    def _has_scatter(self) -> bool:
        """If so, runs at the very limit state may all have been safe."""
        return self._run.is_stochastic and not self._learner.is_flat

    @property
    def _is_usable(self) -> bool:
        """Scatter makes a surrogate slow to settle, and no other would do better."""
        is_sharp = self._learner.gap <= self._learner.scope.trusted_gap
        return self._run.decide("trusted", is_sharp or self._run.is_stochastic)

    def _is_new(self, runs: Answer) -> Array:
        """Those of an earlier study may be in the design already."""
        return scipy.spatial.distance.cdist(runs.points, self._learner.runs.points).min(axis=1) > _SAME_POINT

    @property
    def _descends(self) -> bool:
        return self._learner.scope.dimension > _FEW_INPUTS and self._learner.scope.has_modes

    def _give_up(self, reason: str) -> None:
        if not self._learner.has_stalled:
            self._run.explain(reason)
        self._learner.distrust()

    def _errors(self, probes: Answer) -> tuple[Array, Array]:
        """How far some probes fall short of the process, and the deviation of that, over the usual distance."""
        surrogate = self._outlook(self._learner.processes)
        if not len(probes):
            return np.empty(0), np.empty(0)
        errors, deviations = surrogate.errors(probes.points, probes.margins, self._search.combined(probes.margins))
        at_origin = abs(surrogate.distance(0 * probes.points[:1])[0])
        usual = np.maximum(np.abs(surrogate.distance(probes.points)), max(at_origin, 1.0))
        return errors / usual, np.hypot(deviations / usual, _LEAST_DOUBT)
