"""The first part of learning: until the surrogate settles, and then hand in hand with the search for other modes."""

import math

import numpy as np
import scipy

from .._problem import Array
from .._search import FEW_INPUTS, LEAST_PROBES
from .._study import Answer, Steps
from .learner import SETTLED_GAP, Learner
from .population import FLOOR, Bracket

_PATIENCE, _PATIENCE_AN_INPUT = 40, 4  # calls in which a process settles, if it suits the model
_SURPRISE = 3.0  # standard deviations
_LEAST_DOUBT = 0.1  # of the margin at the origin: no process is surer than that, as far out as a probe
_SAME_POINT = 1e-3  # more than the way to physical space and back can move one
_SEARCH_SHARE = 0.7  # of the calls left; the rest is to measure what it finds
_LEARNING_SHARE = 0.6  # of a budget that is too small for a whole search
_SMOOTH_SEARCH = LEAST_PROBES + 10  # calls, with the few probes that fail on a smooth model


class Explorer:
    """It is the guide of the search."""

    def __init__(self, learner: Learner, harmless: float = 0.0) -> None:
        """Below a ``harmless`` probability, a surrogate need not settle, nor even meet the limit state."""
        self.probability = 0.0  # that of the modes to search for, if it is known beforehand
        self._harmless, self._probe_errors = harmless, np.empty(0)
        self._learner, self._search, self._run = learner, learner.search, learner.run
        self._has_few_inputs = learner.problem.dimension <= FEW_INPUTS
        self._most_calls, self._is_frozen = math.inf, False

    def explore(self, most_calls: float, kept_calls: int) -> Steps[None]:
        """Learns until the surrogate settles, then searches for other modes, leaving so many calls if it can."""
        search, run, end = self._search, self._run, most_calls - kept_calls
        self._most_calls = end - LEAST_PROBES if end >= 2 * LEAST_PROBES else end * _LEARNING_SHARE
        search.guide = self if (yield from self.settle()) else None
        if not search.is_on:
            return
        self._most_calls = end
        end = min(end, run.calls + max(_SEARCH_SHARE * (most_calls - run.calls), _SMOOTH_SEARCH))
        yield from self.search(self._learner.estimate().value, end - run.calls)

    def search(self, probability: float, calls: float) -> Steps[None]:
        """With the surrogate for a guide, as long as it can be trusted."""
        search, end = self._search, self._run.calls + calls
        if search.guide is not None:
            yield from search.steps(probability, FLOOR, calls)
        if search.guide is None:
            yield from self.search_alone(end - self._run.calls)

    def search_alone(self, calls: float) -> Steps[None]:
        """Locates the modes of the failures so far, and searches for others, with no trust in the process."""
        learner, search, end = self._learner, self._search, self._run.calls + calls
        learner.has_stalled |= learner.has_seen_limit
        search.drop_guide()
        nearest = np.argsort(np.where(learner.fails, (learner.points**2).sum(axis=1), np.inf))[: learner.fails.sum()]
        if not (yield from search.follow(learner.points[nearest], learner.margin()[nearest], calls)):
            # The modes reach beyond their half-spaces, so even a rough process tells better where they end.
            learner.refit()
            search.guide = self.frozen() if learner.has_process else None
        yield from search.steps(self.probability, FLOOR, end - self._run.calls)
        learner.refit()
        if search.guide is not None and not learner.has_process:
            search.drop_guide()
            yield from search.steps(self.probability, FLOOR, end - self._run.calls)
            learner.refit()

    def is_clear(self, bracket: Bracket | None) -> bool:
        """Whether the probability is harmless, by a surrogate that has not erred widely at the probes.

        One that has may have smoothed a ridge away, such as a resonance, however sure it is.
        """
        errors = self._probe_errors
        if self._learner.is_flat or (len(errors) >= LEAST_PROBES and np.mean(errors**2) > _LEAST_DOUBT**2):
            return False
        return (0.0 if bracket is None else bracket.at(2.0)) < self._harmless

    def frozen(self) -> "Explorer":
        """From now on it guides the search without learning from it, as it must while draws are under way."""
        self._is_frozen = True
        return self

    def safety(self, u: Array) -> Array:
        assert self._learner.surrogate is not None
        return self._learner.surrogate.safety(u)

    def is_beyond(self, u: Array, margins: Array) -> Array:
        errors, doubts = self._errors(u, margins)
        is_surprise = errors > _SURPRISE * doubts
        if self._is_frozen:
            return is_surprise | (self._has_few_inputs or not self._learner.has_process)
        return is_surprise & (not self._has_few_inputs)

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Safe probes that are far out tell nothing of the limit state, unless they are far less safe than expected."""
        if self._is_frozen:
            return True
        margins = self._search.combined(probes.margins)
        errors, doubts = self._errors(probes.points, margins)
        self._probe_errors = np.append(self._probe_errors, errors.clip(-1, 1))
        is_telling = (margins <= 0) | self._learner.is_near(probes.points) | (errors > 2 * _SURPRISE * doubts)
        # Those of an earlier study may be in the design already.
        is_telling &= scipy.spatial.distance.cdist(probes.points, self._learner.points).min(axis=1) > _SAME_POINT
        if (is_telling := np.array(self._run.decide("telling", is_telling.tolist()), dtype=bool)).any():
            self._learner.add(probes.points[is_telling], probes.margins[is_telling])
            self._learner.refit(anew=True)
        return (yield from self.settle()) if is_telling.any() or self._harmless else True

    def settle(self) -> Steps[bool]:
        """Tells whether the surrogate has settled, in the calls that it should need."""
        learner, run = self._learner, self._run
        patience = max(_PATIENCE + _PATIENCE_AN_INPUT * learner.problem.dimension, 4 * learner.batch_size)
        end = run.calls + patience
        if self._search.is_on and learner.has_seen_limit and len(np.unique(learner.margin())) == 2:
            learner.has_stalled = True  # a yes/no output
            return False
        while not run.decide("settled", self._is_settled):
            if run.calls >= min(end, self._most_calls) or learner.is_flat or learner.population is None:
                learner.has_stalled |= run.calls >= end
                return learner.has_seen_limit and run.calls < end and learner.population is not None
            yield from learner.step(min(end, self._most_calls))
        return True

    @property
    def _is_settled(self) -> bool:
        bracket, widest = self._learner.bracket(), SETTLED_GAP * (2 if self._learner.is_noisy else 1)
        is_sharp = self._learner.has_seen_limit and bracket and bracket.gap < widest
        return bool(self._learner.fails.all() or is_sharp or self.is_clear(bracket))

    def _errors(self, u: Array, margins: Array) -> tuple[Array, Array]:
        """How far some margins fall short of their prediction, and its standard deviation, over the usual margin."""
        surrogate = self._learner.surrogate
        assert surrogate is not None
        if not len(u):
            return margins, margins
        mean, deviation = surrogate.predict(u)
        usual = np.maximum(np.abs(mean), np.abs(surrogate.mean(0 * u[:1]))).clip(1e-290)
        with np.errstate(over="ignore"):
            doubts = np.hypot(np.hypot(deviation, surrogate.process.noise) / usual, _LEAST_DOUBT)
            return (mean - surrogate.to_value(margins)) / usual, doubts
