"""The numerical search for the worst law, on a surrogate.

Each input in turn gets its worst member, given the others. The limit state is first blurred, and sharpened at each
sweep. So a law that hardly fails still shows the way, and atoms can slide along the limit together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._learning import AIMING_SIZE, FLOOR, Pool, aimed_proposal, sharp_pool
from .._problem import Array
from .._results import effective_size
from .._sampling import Density, Mixture, Mode
from .._study import Steps
from .._surrogates import Prediction, Surrogate
from .space import CoverSpace, LawView

_BLURS = 0.5 ** np.arange(1, 9)  # in standard deviations of the cover: the last leaves a few percent to narrow laws
_AGAIN = 2  # the first of them that is needed, from a law that was the worst of an earlier surrogate
_KEPT_SWEEPS = 5
_STEP = 0.5  # of a member's moves, over the blur
_DRAWS = 800  # which all candidates share, so that their order is far surer than their probabilities
_AIMING_DRAWS = 1500
_LEAST_DRAWS = 30  # effective, to aim the next ones by
_MOST_STARTS = 3  # ways to fail, each of which may have its own worst law
_MODE_STARTS = 50
_TRIED_FAILURES = 8
_CAUTION = 2.0  # standard deviations of the surrogate, within which a point may fail
_COMPARED_DRAWS = 8000


@dataclass(frozen=True)
class _Blurred:
    """The chance that a point fails: as the surrogate expects it, or at worst. It is a target for draws."""

    blur: float
    is_cautious: bool
    fits = 1

    def chances(self, prediction: Prediction) -> Array:
        distance = prediction.safety * prediction.deviation
        if self.is_cautious:
            return special.ndtr((_CAUTION * prediction.deviation - distance) / self.blur)
        return special.ndtr(-distance / np.hypot(self.blur, prediction.deviation))

    def centres(self, modes: list[Mode]) -> list[Mode]:
        return modes

    def order(self, pool: Pool) -> Array:
        return pool.prediction.distance

    def weights(self, pool: Pool) -> Array | None:
        weights = pool.weights * self.chances(pool.prediction)
        return weights if weights.any() and effective_size(weights) >= _LEAST_DRAWS else None


@dataclass(frozen=True)
class Worst:
    """The worst law that the surrogate expects, and the one that may be the worst if it errs."""

    expected: LawView
    possible: LawView
    leeway: float = 1.0  # by which the second may exceed the first, if it errs on both


@dataclass(frozen=True)
class WorstSearch:
    """``surrogate`` takes the points of the cover."""

    space: CoverSpace
    surrogate: Surrogate
    failures: Array
    floor: float
    random: np.random.Generator

    def steps(self, last: Worst | None, witnesses: Sequence[LawView] = ()) -> Steps[Worst]:
        """From any answer to a like question, from some laws that are bad, and from each way that the cover fails."""
        start = LawView.predictive(self.space)
        if not self.space.sets:
            return Worst(start, start)
        found = []
        modes: list[Mode | None] = [*self._modes()] or [None]
        for mode in modes if last is None or len(modes) > 1 else ():
            found += yield from self._climb(start, _BLURS, True, mode)
        if last is not None:
            found += yield from self._climb(last.possible, _BLURS[_AGAIN:], True)
        for witness in witnesses:
            found += yield from self._climb(witness, _BLURS[-_KEPT_SWEEPS:], False)
        found += [] if last is None else [last.expected]
        expected, _ = self._compared(found)
        found += yield from self._climb(found[expected.argmax()], _BLURS[-_KEPT_SWEEPS:], False)
        expected, at_worst = self._compared(found)
        leeway = max(at_worst.max(), self.floor) / max(at_worst[expected.argmax()], self.floor)
        return Worst(found[expected.argmax()], found[at_worst.argmax()], leeway)

    def pool(self, view: LawView, size: int = AIMING_SIZE) -> Pool:
        surrogate = self.surrogate.through(view)
        pool = sharp_pool(surrogate, self.failures, self.random, floor=self.floor)
        return (
            pool if size == AIMING_SIZE else sharp_pool(surrogate, self.failures, self.random, pool, size, self.floor)
        )

    @cached_property
    def _likeliest_failures(self) -> Array:
        """Runs that needed the least bad luck besides their laws. They may lie on a peak that a grid would miss."""
        luck = np.delete(self.failures, list(self.space.sets), axis=1)
        return self.failures[np.argsort((luck**2).sum(axis=1))[:_TRIED_FAILURES]]

    def _modes(self) -> list[Mode]:
        cover = sharp_pool(self.surrogate, self.failures, self.random, floor=self.floor)
        starts = cover.likely_failures(_MODE_STARTS) if cover.failing.any() else 0 * cover.points[:1]
        return sorted(self.surrogate.design_points(starts), key=lambda mode: mode.index)[:_MOST_STARTS]

    def _compared(self, views: list[LawView]) -> tuple[Array, Array]:
        """Their probabilities, as expected and at worst, on the same draws."""
        aims = views[_KEPT_SWEEPS - 1 :: _KEPT_SWEEPS]  # the end of each climb
        proposal = Mixture.even(*(self.pool(view).proposal for view in aims))
        u = proposal.sample(_COMPARED_DRAWS, self.random)
        weights = np.exp(-proposal.log_ratio(u)) / len(u)
        table = []
        for view in views:
            safety = self.surrogate.predict(view(u)).safety
            table.append(np.array([special.ndtr(-safety), safety <= _CAUTION]) @ (weights * view.weights(u)))
        expected, at_worst = np.transpose(table)
        return expected, at_worst

    def _climb(self, view: LawView, blurs: Array, is_cautious: bool, mode: Mode | None = None) -> Steps[list[LawView]]:
        """The laws of its last sweeps: with a sharp limit few draws tell candidates apart, so any may be the best."""
        proposal: Density | None = mode and Mode(np.pad(mode.normal, (0, view.dimension - view.inputs)), mode.index)
        views = []
        for blur in blurs:
            yield None
            target = _Blurred(blur, is_cautious)
            if proposal is None:
                seen = self.surrogate.through(view)
                proposal = aimed_proposal(seen, target, self.failures, self.random, None, FLOOR, _AIMING_DRAWS)
            u = proposal.sample(_DRAWS, self.random)
            view = self._sweep(view, u, np.exp(-proposal.log_ratio(u)), target)
            views.append(view)
            proposal = None
        return views[-_KEPT_SWEEPS:]

    def _sweep(self, view: LawView, u: Array, weights: Array, target: _Blurred) -> LawView:
        for axis, laws in self.space.sets.items():
            values = self.space.marginals[axis].from_score(self._likeliest_failures[:, axis])
            candidates = laws.candidates(view.members.get(axis), _STEP * target.blur, values)
            views = [view.with_members({axis: candidate}) for candidate in candidates]
            points = self.surrogate.predict(np.vstack([each(u) for each in views]))
            terms = target.chances(points).reshape(len(views), -1) * [each.weights(u) for each in views]
            view = view.with_members({axis: laws.worst(candidates, terms @ weights)})
        return view
