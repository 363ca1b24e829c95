"""The search for failure modes that the output hides.

A flat mode at distance b is hit by a draw of N(0, s^2 I) with the chance Phi(-b / s), whatever the number of inputs.
Such *probes* are run wherever no failure is expected. Each that fails is followed down to its mode, and each that is
safe is evidence against all the modes that are still unknown.
"""

import math
from collections import Counter
from contextlib import suppress
from typing import Protocol

import numpy as np

from .._problem import Array, Problem, events
from .._results import ESCAPE, Probes, SearchRecord, reliability_index
from .._sampling import Cell, Mode, distances
from .._study import Answer, Batch, Run, Steps
from .._threads import single_threaded
from .descent import Descent, width
from .exposure import exposure
from .rare_values import avoiding, rare_cells

FEW_INPUTS = 3  # up to which a surrogate learns a new mode for about the calls of a descent
LEAST_PROBES = 50  # a few more than a flat mode needs, for the sake of curved ones
_MOST_PROBES = 3000  # met only if the model fails all around, which leaves room for none but narrow probes
_NEGLIGIBLE = 1e-3  # of the probability: no input goes further into its tail, and no lesser mode is kept
_WIDENING = 1.15  # on the scale, for the variance that this cut takes away
_NARROWINGS = 0.87 ** np.arange(1, 9)  # of the scale; each step costs a call, and little power
_LEAK = 1e-6  # of what is cut, so that two probes in one corner are still two runs
_LADDER = 1e-3  # between the probabilities that are tried in turn while no failure is known
_MOST_MODES = 60  # beyond, they are a continuum, which a fitted density serves better
_BATCH = 10  # probes at least; they are drawn before the modes that they reveal are known
_CHOICES = 15  # draws for each of the first probes; with fewer inputs than probes, spreading them finds narrower modes
_INSIDE = 0.2  # the usual depth of a failure
_TILT = 0.2  # radians: about twice the error of a plane that separates a cloud
_TINY_STEP = 1e-6
_PULL_BACKS = 3  # halvings, after which a probe is no further out than an ordinary draw
_TOLERATED, _TOLERATED_SHARE = 4, 0.08  # failures that pass for a surrogate's error: half of a flat mode's
_MOST_RARE_VALUES, _LEAST_TRIALS = 20, 4  # they share half of LEAST_PROBES, but each has at least so many


class Guide(Protocol):
    """A surrogate, which spares the probes at which it expects a failure."""

    def safety(self, u: Array) -> Array: ...

    def is_beyond(self, u: Array, margins: Array) -> Array:
        """Which of these runs it could not learn cheaply."""

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Learns from probes and from the modes, and tells whether it can still be trusted."""


class _OutOfCalls(Exception):
    pass


class Search:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run, self.is_on = problem, run, run.settings["modeSearch"]
        self._cells = rare_cells(problem)
        self.modes: list[Mode] = []
        self.level = 0.0  # the margin at which failure begins; a quantile sets its own
        self.guide: Guide | None = None
        self.scales = np.ones(1)  # of the conditions' margins
        self.escape = ESCAPE  # the chance to aim at
        self.risk: float | None = None  # if one is known: a mode that is this likely matters, whatever others are found
        self.ceiling = math.inf  # on the probability of the modes, above which there is no need to find more
        self._safe = Counter[tuple[float, float]]()  # by scale and limit
        self._calls = self._rare_values = self._pulled_back = self._failures = self._probes = 0
        self._probed = np.empty((0, problem.dimension))  # the first probes
        self._balance = 0  # the probes at the present scale, less the calls that only led back to known modes
        self._end, self._widest, self._probability, self._has_open_failure = math.inf, math.inf, 0.0, False

    def record(self, plain_draws: int = 0) -> SearchRecord:
        """Draws of the input law itself are probes too, if their failures enter the estimate."""
        probes = Probes(1.0, math.inf, plain_draws), *(Probes(*law, count) for law, count in self._safe.items())
        counts = self._calls, len(self.modes), self._rare_values, self._pulled_back
        return SearchRecord(self.is_on, probes, self._has_open_failure, *counts)

    @property
    def safe_probes(self) -> int:
        return self._safe.total()

    @property
    def is_above_ceiling(self) -> bool:
        return sum(mode.probability for mode in self.modes) > self.ceiling

    @property
    def has_narrowed(self) -> bool:
        """Whether wide probes have failed or crashed too often, outside of the known modes."""
        return math.isfinite(self._widest)

    @property
    def gradient_calls(self) -> int:
        return 1 if self._run.settings.get("useGradient") else self._problem.dimension

    def combined(self, margins: Array) -> Array:
        """One margin for each run, from those of the conditions."""
        return events.combine(self._problem.tree, events.rescale(margins, self.scales))

    def drop_guide(self) -> None:
        """Its probes go with it, since they have stayed out of where it expected failures."""
        if self.guide is not None:
            self.guide, self._safe = None, Counter()

    def steps(self, probability: float, floor: float, calls: float, probes: int = LEAST_PROBES) -> Steps[None]:
        """Searches for modes of about this probability; if it is 0, of any down to the floor.

        The search may be taken up again once the probability is better known. Earlier probes then still count.
        """
        self._end, self._probability = self._run.calls + calls, self._run.decide("probability", float(probability))
        if not self.is_on:
            return
        with suppress(_OutOfCalls):
            rung = 1.0
            while not self._probability and not self.modes and rung > floor:
                rung = max(rung * _LADDER, floor)
                yield from self._probe_until(self._safe.total() + max(_BATCH, probes // 4), rung, is_rung=True)
            guess = self._probability or sum(mode.probability for mode in self.modes) or floor
            yield from self._try_rare_values(guess)
            yield from self._probe_until(probes + self._safe.total() * (rung < 1), guess, is_rung=False)

    def follow(self, u: Array, margins: Array, calls: float) -> Steps[bool]:
        """Finds the modes of these failing points in turn. False if one lies outside of the mode that it leads to."""
        self._end = self._run.calls + calls
        with suppress(_OutOfCalls):
            for point, margin in zip(u, margins - self.level) if self.is_on else ():
                if distances(self.modes, point[None])[0] > 0 and not (yield from self._descend(point, margin, None)):
                    return False
        return True

    def lead(self, calls: float, direction: Array | None = None) -> Steps[None]:
        """Locates the mode that lies in a direction; by default, that in which the margin falls at the origin."""
        self._end = self._run.calls + calls
        with suppress(_OutOfCalls):
            mode = yield from self._descent(None).from_origin(self._problem.dimension, direction)
            self.modes += [] if mode is None else [mode]

    def is_flat(self, mode: Mode) -> Steps[bool]:
        """Whether the margin is that of the plane as far to the side as failures usually are."""
        u = mode.sample(1, self._run.random)
        u += np.outer(mode.distance(u) - _INSIDE, mode.normal)
        return bool(mode.slope) and abs((yield from self._margins(u))[0] / mode.slope + _INSIDE) < mode.error

    def move_to(self, level: float, u: Array, margins: Array, calls: float) -> Steps[bool]:
        """Locates the modes of a lower level, from points beyond it. The safe probes are safe there too."""
        self.level, self.modes = level, []
        return self.follow(u, margins, calls)

    def _probe_until(self, count: int, probability: float, is_rung: bool) -> Steps[None]:
        """Until so many probes are safe, and a mode of the probability, if it is known, would hardly escape them."""
        guide = self.guide
        while self._probes < _MOST_PROBES and not (is_rung and self.modes) and self.guide is guide:
            if self.is_above_ceiling:
                return
            # Modes that are measured exactly raise the probability that matters.
            known = sum(mode.probability for mode in self.modes if mode.slope)
            probability = min(max(probability, known), self.risk or 0.5, 0.5)
            (scale, limit), missing = self._law(probability), count - self._safe.total()
            if self._probability or not (is_rung or self.modes):
                worth = exposure(self.modes, scale, limit, self.risk)  # of a probe, against modes like the known ones
                shortfall = worth * math.log(max(self.record().escape(probability), 1e-300)) - math.log(self.escape)
                chance = max(worth * Probes(scale, limit).hit_chance(probability), 1 / _MOST_PROBES)
                missing = max(missing, math.ceil(shortfall / chance))
            if missing <= 0:
                return
            if (yield from self._reuse_probes(scale)):
                continue
            size = min(missing, max(_BATCH, self._probes // 4))
            size = int(min(size + -size % width(self._run), max(1, self._calls_left)))
            if self._run.decide("has room", len(u := self._unforeseen(size, scale, limit, None)) == size):
                yield from self._probe(u, scale, limit, None)
            elif scale > 1:
                self._widest = scale * _NARROWINGS[0]  # so far out, failures are expected all around
            else:
                self._safe[scale, limit] += missing  # nearly all is known to fail, so no mode can add much
                return

    def _reuse_probes(self, scale: float) -> Steps[bool]:
        """A batch of an earlier study, if one is about as wide. It was drawn blind to any hidden mode, like ours."""
        earlier = self._run.earlier_probes
        fitting = [k for k, (other, *_) in enumerate(earlier) if abs(math.log(other / scale)) < math.log(_WIDENING)]
        if not earlier or (rank := self._run.decide("reuse", next(iter(fitting), None))) is None:
            return False
        scale, limit, u = earlier.pop(rank)
        if len(u := self._without_foreseen(u, scale)[: int(min(len(u), max(1, self._calls_left)))]):
            yield from self._probe(u, scale, limit, None)
        return True

    def _law(self, probability: float) -> tuple[float, float]:
        """The scale of the probes, and the limit on each of their coordinates."""
        scale = max(1.0, min(_WIDENING * reliability_index(probability), self._widest))
        return scale, reliability_index(_NEGLIGIBLE * probability)

    def _unforeseen(self, size: int, scale: float, limit: float, cell: Cell | None) -> Array:
        """Probes at which no failure is expected; fewer if less than about one draw in ten is such."""
        found, dimension = np.empty((0, self._problem.dimension)), self._problem.dimension
        choices = _CHOICES if self._probes < 2 * LEAST_PROBES and dimension <= LEAST_PROBES else 1
        for factor in (3, 7):
            u = scale * self._run.random.standard_normal((factor * choices * max(size, _BATCH), dimension))
            u += (1 - _LEAK) * (np.clip(u, -limit, limit) - u)
            if cell is not None:
                u[:, cell.axis] = cell.sample(len(u), self._run.random)
            found = np.vstack([found, self._without_foreseen(u, scale)])
            if len(found) >= size * choices:
                break
        groups = found[: min(size, len(found) // choices) * choices].reshape(-1, choices, dimension)
        return spread_out(groups, self._probed) if choices > 1 else groups[:, 0]

    def _without_foreseen(self, u: Array, scale: float) -> Array:
        u = u[self._is_outside(u, scale)]
        return u[self.guide.safety(u) > 0] if self.guide and len(u) else u

    def _is_outside(self, u: Array, scale: float) -> Array:
        """Of the known modes; and of where they may be, if their direction is known only roughly."""
        rough = [mode for mode in self.modes if not (mode.slope or mode.cuts)]
        return (distances(self.modes, u) > 0) & (distances(rough, u) > _TILT * scale)

    def _probe(self, u: Array, scale: float, limit: float, cell: Cell | None) -> Steps[None]:
        for attempt in range(_PULL_BACKS + 1):
            law = (scale, limit) if cell is None else None
            answer = yield from self._ask(Batch(u, "search", may_crash=attempt < _PULL_BACKS, probe_law=law))
            u, margins = answer.points, self._combined(answer)
            has_run = ~np.isnan(margins)
            self._probes, self._probed = self._probes + len(u), np.vstack([self._probed, u])[: 2 * LEAST_PROBES]
            self._balance += len(u)
            was_open = self._has_open_failure
            self._has_open_failure |= bool((margins <= 0).any())
            is_examined = yield from self._examine(Answer(u[has_run], answer.margins[has_run]), scale, cell)
            self._has_open_failure = was_open
            if is_examined and cell is None:
                self._safe[scale, limit] += int(np.count_nonzero(margins > 0))
            if has_run.all():
                return
            self._pulled_back += int(np.count_nonzero(~has_run))
            if attempt == 0 and cell is None and has_run.mean() < 0.5:
                self._widest = min(self._widest, scale * _NARROWINGS[1])
            pulled, scale, limit = u[~has_run] / 2, scale / 2, limit / 2
            if cell is not None:
                pulled[:, cell.axis] *= 2
            u = pulled

    def _examine(self, answer: Answer, scale: float, cell: Cell | None) -> Steps[bool]:
        """Sees to the failures among some probes, and tells whether to all: if not, the batch is no evidence."""
        u, margins, guide = answer.points, self._combined(answer), self.guide
        is_beyond = np.full(len(u), True) if guide is None or cell else guide.is_beyond(u, margins)
        is_beyond, is_whole = self._run.decide("beyond", is_beyond.tolist()), True
        for k in np.argsort(margins)[: np.count_nonzero(margins <= 0)]:
            if not self._is_outside(u[k : k + 1], scale)[0]:
                continue
            if self.is_above_ceiling:
                is_whole = False
                break
            self._failures, start = self._failures + 1, self._calls
            is_frequent = u.shape[1] > FEW_INPUTS and self._failures > _TOLERATED + _TOLERATED_SHARE * self._probes
            if (is_beyond[k] or is_frequent) and not (yield from self._descend(u[k], margins[k], cell)):
                self._failures, self._balance = 0, self._balance - (self._calls - start)
                if self._balance < 0:
                    # Most calls lead back to a known mode, as around a concave one: narrow until this probe is safe.
                    is_safe = np.append((yield from self._margins(np.outer(_NARROWINGS[:-1], u[k]))) > 0, True)
                    self._widest = min(self._widest, scale * _NARROWINGS[is_safe.argmax()])
                    self._balance, is_whole = 0, False
                    break
        if guide is not None and not (yield from guide.absorb(answer)):
            self.drop_guide()
            return False
        return is_whole

    def _descend(self, u: Array, margin: float, cell: Cell | None) -> Steps[bool]:
        """Whether it has led to a new mode that matters."""
        cell = cell or next((rare for rare in self._cells if rare.is_inner and rare.holds(u[None])[0]), None)
        mode = yield from self._descent(cell).steps(u, float(margin))
        if mode is None or len(self.modes) == _MOST_MODES:
            return False
        if self.modes and mode.probability < _NEGLIGIBLE * self._probability:
            return False
        self.modes.append(mode)
        return True

    def _descent(self, cell: Cell | None) -> Descent:
        others = [other for other in self._cells if other != cell]

        def ask(u: Array) -> Steps[Array]:
            return self._margins(avoiding(others, u))

        def differentiate(u: Array) -> Steps[Array]:
            batch = Batch(avoiding(others, u[None]), "moves", may_crash=True, with_gradients=True)
            answer = yield from self._ask(batch)
            assert answer.gradients is not None
            # A union or an intersection has the gradient of the member that decides it.
            with np.errstate(invalid="ignore"):
                moved = self.combined(answer.margins + _TINY_STEP * answer.gradients[0])
                return (moved - self.combined(answer.margins)) / _TINY_STEP

        return Descent(
            ask, self._run, self.modes, cell, differentiate if self._run.settings.get("useGradient") else None
        )

    def _margins(self, u: Array) -> Steps[Array]:
        return self._combined((yield from self._ask(Batch(u, "moves", may_crash=True))))

    def _ask(self, batch: Batch) -> Steps[Answer]:
        run = self._run
        if len(batch.points) > self._calls_left:
            raise _OutOfCalls
        answer = yield batch
        self._calls += len(answer.points)
        if np.isnan(answer.margins).all():
            # Is it the points, or is the solver down? At an ordinary one, an error is an error.
            yield Batch(run.random.standard_normal((1, self._problem.dimension)), "draws")
            self._calls += 1
        return answer

    @property
    def _calls_left(self) -> float:
        """One of the budget is kept, to tell a solver that is down from points beyond its range."""
        return min(self._end, self._run.horizon - 1) - self._run.calls

    def _combined(self, answer: Answer) -> Array:
        return self.combined(answer.margins) - self.level

    def _try_rare_values(self, probability: float) -> Steps[None]:
        """Each is probed with the other inputs as far out as they must go for it to matter."""
        cells = [cell for cell in self._cells if cell.probability > 10 * _NEGLIGIBLE * probability]
        for cell in sorted(cells, key=lambda cell: -cell.probability)[self._rare_values : _MOST_RARE_VALUES]:
            self._rare_values += 1
            scale, limit = self._law(min(probability / cell.probability, 0.5))
            size = max(_LEAST_TRIALS, LEAST_PROBES // 2 // len(cells), width(self._run))
            if len(u := self._unforeseen(size, scale, limit, cell)):
                u[0] *= np.arange(u.shape[1]) == cell.axis  # the rare value may be enough by itself
                yield from self._probe(u, scale, limit, cell)


@single_threaded()
def spread_out(groups: Array, earlier: Array) -> Array:
    """From each group of points, that whose direction is furthest from those of all the points before."""
    taken = earlier / np.maximum(np.linalg.norm(earlier, axis=1, keepdims=True), 1e-300)
    directions = groups / np.linalg.norm(groups, axis=2, keepdims=True)
    cosines, chosen = (directions @ taken.T).max(axis=2, initial=-1), np.empty_like(groups[:, 0])
    for k, group in enumerate(groups):
        chosen[k] = group[best := cosines[k].argmin()]
        cosines = np.maximum(cosines, directions @ directions[k, best])
    return chosen
