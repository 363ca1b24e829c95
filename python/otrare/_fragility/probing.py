"""Studies of one level within the study of all: the search for unseen modes, and the particles."""

from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._problem import Array, LevelSpace
from .._study import Answer, Batch, Steps
from .learning import SETTLED_GAP, LevelLearner
from .surrogate import Slice

T = TypeVar("T")
_SURPRISE, _LEAST_DOUBT = 3.0, 0.3  # standard deviations; a distance, since no process is surer as far out as a probe
_LEARNT_GAP = 0.3  # of a surrogate that has taken in a surprise; with more, the new mode may be only a dent in it
_MOST_SURPRISES = 4  # after which the surrogate is taken not to learn what the search finds


def at_level(fraction: float, steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a study that knows of no level."""
    reply = None
    with closing(steps):
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                return end.value
            if isinstance(request, Batch):
                answer = yield replace(request, points=_with_level(request.points, fraction), probe_law=None)
                reply = replace(answer, points=answer.points[:, :-1])
            else:
                reply = yield request


def _with_level(u: Array, fraction: float) -> Array:
    return LevelSpace.from_fractions(np.column_stack([u, np.full(len(u), fraction)]))


class LevelGuide:
    """Spares the search the probes at which the surrogate fails, and learns from those that fail all the same."""

    def __init__(self, learner: LevelLearner, most_calls: float) -> None:
        self._learner, self._most_calls = learner, most_calls
        self._fraction, self._surprises, self.is_trusted = 0.0, 0, True
        self._lessons: Answer | None = None  # the failing probes that are not yet learnt

    def safety(self, u: Array) -> Array:
        return self._view.safety(u)

    def is_beyond(self, u: Array, margins: Array) -> Array:
        return np.full(len(u), False)

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Its own runs are at other levels, so :meth:`search` makes them."""
        if (fails := self._learner.problem.fails(probes.margins)).any():
            self._lessons = Answer(probes.points[fails], probes.margins[fails])
            yield None
        return self.is_trusted

    def search(self, fraction: float, steps: Steps[None]) -> Steps[None]:
        self._fraction, reply = fraction, None
        with closing(inner := at_level(fraction, steps)):
            while self.is_trusted:
                try:
                    request = inner.send(reply)
                except StopIteration:
                    return
                if (lessons := self._lessons) is not None:
                    self._lessons = None
                    yield from self._learn(lessons)
                reply = yield request

    @property
    def _view(self) -> Slice:
        assert self._learner.surrogate is not None
        return Slice(self._learner.surrogate, self._fraction, self._learner.problem.dimension - 1)

    def _learn(self, failures: Answer) -> Steps[None]:
        learner, run = self._learner, self._learner.run
        mean, deviation, _ = self._view.whole.predict(z := self._view.points(failures.points))[0]
        scores = mean / np.hypot(deviation, _LEAST_DOUBT)
        learner.add(Answer(LevelSpace.from_fractions(z), failures.margins))
        if is_surprise := run.decide("surprise", bool(scores.max() > _SURPRISE)):
            self._surprises += 1
            yield from learner.ask(learner.around(z[scores.argmax()]))
        learner.refit(anew=is_surprise)
        if is_surprise:
            if run.decide("unsettled", learner.gap > SETTLED_GAP):
                yield from learner.learn(self._most_calls)
            self.is_trusted = run.decide("trusted", self._surprises <= _MOST_SURPRISES and learner.gap <= _LEARNT_GAP)
