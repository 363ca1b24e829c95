"""The search for failure modes that the output hides.

*Probes* are run wherever no failure is expected. Each that fails is followed down to its mode, and each that is safe
is evidence against all the modes that are still unknown.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from .._problem import Array, Problem, events
from .._results import ESCAPE, Probes, SearchRecord, reliability_index, tolerated_escape
from .._sampling import Cell, distances
from .._study import Answer, Batch, Rule, Run, Steps
from .descent import width
from .exposure import filter_exposure, leaning_exposure, union_probability
from .modes import Arrival, Interrupted, ModeFinder
from .probes import LEAST_BATCH, LEAST_PROBES, NEGLIGIBLE, WIDENING, ProbeLaw, spread_out, with_one_input_at_limit
from .tally import Failure, Tally

_MOST_PROBES = 3000  # met only if the model fails all around, which leaves room for none but narrow probes
_NARROWINGS = 0.87 ** np.arange(1, 9)  # of the scale; each step costs a call, and little power
_NARROWEST = 0.5  # scale, over the limit: below, the power falls faster than the cost of surprises
_CLASSIFIED_BATCH = 4
_FREE_SURPRISES = 2  # which any model with a few modes gives
_LADDER = 1e-3  # between the probabilities that are tried in turn while no failure is known
_CHOICES = 15  # draws for each of the first probes; with fewer inputs than probes, spreading them finds narrower modes
_SPREAD_PROBES = 2 * LEAST_PROBES  # after which they point everywhere
_INSIDE_BAND = 0.2  # a band that matters begins before the index, and a thin one well before
_TILT = 0.2  # radians: about twice the error of a plane that separates a cloud
_PULL_BACKS = 3  # halvings, after which a probe is no further out than an ordinary draw
_MOST_RARE_VALUES = 20
_LEAST_RARE_PROBES = 4  # for each of them, although together they have half of LEAST_PROBES


class Judge(Protocol):
    """A surrogate of each output that has seen no probe."""

    def is_clear(self, runs: Answer) -> Array:
        """For each branch, whether a failure would be a surprise. Only those runs are evidence."""

    def inputs_of(self, branch: events.Node) -> list[int] | None: ...

    def has_limit_near(self, u: Array, branch: events.Node) -> bool: ...


class Guide(Protocol):
    """A surrogate, which spares the probes at which it expects a failure."""

    @property
    def branches(self) -> list[events.Node]:
        """The members of the event that it predicts apart."""

    @property
    def judge(self) -> Judge | None: ...

    def expects_failure(self, u: Array) -> Array: ...

    def is_beyond(self, probes: Answer) -> Array:
        """Which of these runs it could not learn cheaply: a column for each branch, or one for all."""

    def absorb(self, probes: Answer) -> Steps[bool]:
        """Learns from probes and from the modes, and tells whether it can still be trusted."""


@dataclass(frozen=True)
class Power:
    """What is asked of a search."""

    escape: float = ESCAPE  # the chance to aim at, for a mode that no other hides
    confidence: float = 0.95  # of the verdicts that it must bear, with the modes that hide each other
    risk: float | None = None  # if one is known: a mode that is this likely matters, whatever others are found
    escape_at_order: float | None = None  # the stated chance beyond the first order, if it is not that of a verdict


class Search(ModeFinder):
    def __init__(self, problem: Problem, run: Run, power: Power | None = None) -> None:
        super().__init__(problem, run)
        self._power = power or Power()
        self.highest_order: int = min(run.settings["searchOrder"], problem.dimension)  # no more conditions are apart
        self._order = self.highest_order
        self._guide: Guide | None = None
        self._tally = Tally()
        self._probes = 0
        self._first_probes = np.empty((0, problem.dimension))
        self._pulled_back = 0
        self._rare_values = 0
        self._balance = 0  # the probes at the present scale, less the calls that only led back to known modes
        self._widest = math.inf  # scale
        self._bend = 0.0  # of the known modes, towards the origin: they reach this far, times the square of a radius
        self._ceiling = math.inf
        self._is_handed_over = False
        self._free_surprises = _FREE_SURPRISES
        self._has_open_failure = False
        self._exposures: dict[
            tuple[ProbeLaw, int], tuple[float, float]
        ] = {}  # by the number of modes, while there is no guide

    def record(self, plain_draws: int = 0) -> SearchRecord:
        """Draws of the input law itself are probes too, if their failures enter the estimate."""
        probes = (
            Probes(1.0, math.inf, plain_draws),
            *(replace(law, count=count) for law, count in self._tally.credited.items()),
        )
        # A method with a fixed budget states the chances that it has reached; one that seeks a verdict goes on.
        order = 1 if self._power.risk is None else self.highest_order
        counts = self._calls, len(self.modes) + self._is_handed_over, self._rare_values, self._pulled_back
        return SearchRecord(self.is_on, probes, self._has_open_failure, *counts, order)

    @property
    def safe_calls(self) -> tuple[int, ...]:
        """The ranks of the runs that count as safe probes."""
        return tuple(self._tally.calls)

    @property
    def order(self) -> int:
        """That which it aims at for now."""
        return self._order

    @property
    def guide(self) -> Guide | None:
        return self._guide

    @property
    def is_above_ceiling(self) -> bool:
        return sum(mode.probability for mode in self.modes) > self._ceiling

    @property
    def has_narrowed(self) -> bool:
        """Whether wide probes have failed or crashed too often, outside of the known modes."""
        return math.isfinite(self._widest)

    def has_power(self, probability: float) -> bool:
        """Whether it has done what was asked of it, for modes of this probability."""
        record = self.record()
        is_aimed = _unhidden(record).escape(probability) <= self._power.escape
        return is_aimed and record.escape(probability, self._order) <= self._tolerated(self._order)

    def probes_lacking(self, probability: float) -> int:
        """About how many the order that was asked for still needs."""
        record = self.record()
        last = record.probes[-1]
        escape = record.escape(probability, record.order)
        lacking = _probes_to(self._tolerated(record.order), escape, last.hit_chance(probability, record.order))
        return max(lacking, 0) if self.is_on else 0

    def aim_at_order(self, order: int) -> None:
        self._order = order

    def take_guide(self, guide: Guide) -> None:
        self._guide = guide

    def hand_over(self, guide: Guide) -> None:
        """To one that has explained all the failures so far, and predicts the event as a whole."""
        if len(self._branches) > 1:
            self._tally.join_branches()
        self._guide = guide
        self._is_stuck = False
        self._is_handed_over = True
        self._balance = 0
        self._has_open_failure = False
        self._widest = math.inf
        self._bend = 0.0

    def drop_guide(self) -> None:
        """Its probes go with it, since they have stayed out of where it expected failures."""
        if self._guide is not None:
            self._guide = None
            self._tally = Tally()
            self._exposures.clear()

    def pause_above(self, ceiling: float) -> None:
        """The probability of the modes at which there is no need to find more."""
        self._ceiling = ceiling

    def steps(self, probability: float, floor: float, calls: float, probes: int = LEAST_PROBES) -> Steps[None]:
        """Searches for modes of about this probability; if it is 0, of any down to the floor.

        The search may be taken up again once the probability is better known. Earlier probes then still count.
        """
        self._end = self._run.calls + calls
        self._probability = self._run.decide("probability", float(probability))
        if not self.is_on:
            return
        with suppress(Interrupted):
            rung = 1.0
            while not self._probability and not self.modes and rung > floor:
                rung = max(rung * _LADDER, floor)
                yield from self._probe_until(self._tally.total + max(LEAST_BATCH, probes // 4), rung, is_rung=True)
            if rung < 1:  # those of the ladder were of other scales
                probes += self._tally.total
            guess = self._probability or sum(mode.probability for mode in self.modes) or floor
            yield from self._try_rare_values(guess)
            yield from self._probe_until(probes, guess, is_rung=False)

    def _probe_until(self, count: int, probability: float, is_rung: bool) -> Steps[None]:
        """Until so many probes are safe, and a mode of the probability, if it is known, would hardly escape them."""
        guide = self._guide
        while self._probes < _MOST_PROBES and self._guide is guide:
            if self.is_above_ceiling or (is_rung and self.modes):
                return
            # Modes that are measured exactly raise the probability that matters.
            known = sum(mode.probability for mode in self.modes if mode.slope)
            probability = min(max(probability, known), self._power.risk or 0.5, 0.5)
            law = ProbeLaw.aimed_at(probability, self._widest)
            missing = count - self._tally.total
            if self._probability or not (is_rung or self.modes):
                missing = max(missing, self._missing_for_power(law, probability))
            missing = self._run.decide("missing", missing)
            if missing <= 0:
                return
            if (yield from self._reuse_probes(law, probability)):
                continue
            # A failure costs the classifier a chain, and then tells where the next probes need not go.
            size = min(missing, _CLASSIFIED_BATCH if self._is_handed_over else max(LEAST_BATCH, self._probes // 4))
            size = int(min(size + -size % width(self._run), max(1, self._calls_left)))
            u = self._swept(self._draw(size, law, None), law, probability)
            if self._run.decide("has room", len(u) == size):
                yield from self._probe(u, law, self._exposure(law, probability), None)
            elif law.scale > 1:
                self._widest = law.scale * _NARROWINGS[0]  # so far out, failures are expected all around
            else:
                return  # nearly all is known to fail

    def _missing_for_power(self, law: ProbeLaw, probability: float) -> int:
        """The probes that the aim still needs, and that the stated chance of escape needs for a verdict."""
        record = self.record()
        worth = self._worth(law)
        escape = _unhidden(record).escape(probability) ** worth
        aimed = _probes_to(self._power.escape, escape, Probes(*law, 1, worth).hit_chance(probability))
        matters = self._power.risk or probability
        chance = Probes(*law, 1, *self._exposure(law, probability)).hit_chance(matters, self._order)
        return max(aimed, _probes_to(self._tolerated(self._order), record.escape(matters, self._order), chance))

    def _tolerated(self, order: int) -> float:
        """The stated chance of escape."""
        return (
            self._power.escape_at_order
            if order > 1 and self._power.escape_at_order
            else tolerated_escape(self._power.confidence, order)
        )

    def _worth(self, law: ProbeLaw) -> float:
        """Of a probe, against modes like the known ones. If only many of them could exceed the risk, it hits more."""
        exposure = leaning_exposure(self.modes, *law)
        if exposure == 1 or not self._run.fires(Rule.LEANING_MODES):
            return 1.0
        lacking = (self._power.risk or 0.0) / union_probability(self.modes) - 1
        return min(exposure * max(lacking, 1.0), 1.0)

    def _exposure(self, law: ProbeLaw, probability: float) -> tuple[float, float]:
        """Of the next probes: the worse of a mode like the known ones and one in a typical direction; the latter."""
        key = law, len(self.modes)
        if self._guide is not None or key not in self._exposures:
            filtered = filter_exposure(partial(self._is_unforeseen, law), self._problem.dimension, law, probability)
            self._exposures = {key: (min(filtered, leaning_exposure(self.modes, *law)), filtered)}
        return self._exposures[key]

    def _reuse_probes(self, law: ProbeLaw, probability: float) -> Steps[bool]:
        """A batch of an earlier study, if one is about as wide. It was drawn blind to any hidden mode, like ours."""
        scales = [scale for scale, *_ in self._run.earlier_probes]
        if not scales:
            return False
        fitting = (k for k, scale in enumerate(scales) if abs(math.log(scale / law.scale)) < math.log(WIDENING))
        rank = self._run.decide("reuse", next(fitting, None))
        if rank is None:
            return False
        scale, limit, u = self._run.take_earlier_probes(rank)
        law = ProbeLaw(scale, limit)
        u = u[self._is_unforeseen(law, u)]
        u = u[: int(min(len(u), max(1, self._calls_left)))]
        if len(u):
            yield from self._probe(u, law, self._exposure(law, probability), None)
        return True

    def _draw(self, size: int, law: ProbeLaw, cell: Cell | None) -> Array:
        """Probes at which no failure is expected; fewer if there is little room."""
        dimension = self._problem.dimension
        spreads = self._probes < _SPREAD_PROBES and dimension <= LEAST_PROBES and self._run.fires(Rule.SPREAD_PROBES)
        is_kept = partial(self._is_unforeseen, law)
        groups = law.draw(size, dimension, is_kept, self._run.random, _CHOICES if spreads else 1, cell)
        return spread_out(groups, self._first_probes) if spreads else groups[:, 0]

    def _swept(self, u: Array, law: ProbeLaw, probability: float) -> Array:
        """With one input, the probes already sweep it."""
        if not self._run.fires(Rule.SWEEP_INPUTS, len(u) and u.shape[1] > 1 and self._probes < _SPREAD_PROBES):
            return u
        swept = with_one_input_at_limit(u, self._probes, reliability_index(probability) - _INSIDE_BAND)
        return np.where(self._is_unforeseen(law, swept)[:, None], swept, u)

    def _is_unforeseen(self, law: ProbeLaw, u: Array) -> Array:
        is_kept = self._is_outside(law, u)
        if self._guide is not None and is_kept.any():
            is_kept[is_kept] = ~self._guide.expects_failure(u[is_kept])
        return is_kept

    def _likely_inputs(self) -> Array | None:
        inputs = None if self._judge is None else self._run.decide("inputs", self._judge.inputs_of(self._branch))
        return np.isin(np.arange(self._problem.dimension), inputs) if inputs else None

    def _is_foreseen(self, u: Array) -> bool:
        return self._judge is not None and self._run.decide("foreseen", self._judge.has_limit_near(u, self._branch))

    def _is_outside(self, law: ProbeLaw, u: Array) -> Array:
        """Of the known modes; and of where they may be, if their direction is known only roughly."""
        rough = [mode for mode in self.modes if not (mode.slope or mode.cuts)]
        reach = self._bend * (u**2).sum(axis=1)
        return (distances(self.modes, u) > reach) & (distances(rough, u) > _TILT * law.scale)

    def _probe(self, u: Array, law: ProbeLaw, exposure: tuple[float, float], cell: Cell | None) -> Steps[None]:
        """Those that give no output are pulled halfway back, and run again."""
        exposure = self._run.decide("exposures", exposure)
        for attempt in range(_PULL_BACKS + 1):
            batch = Batch(u, "search", may_crash=attempt < _PULL_BACKS, probe_law=None if cell else law)
            answer = yield from self._ask(batch)
            margins = self._margins_of(answer)
            has_run = ~np.isnan(margins)
            self._probes += len(answer)
            self._balance += len(answer)
            self._first_probes = np.vstack([self._first_probes, answer.points])[:_SPREAD_PROBES]
            was_open = self._has_open_failure
            self._has_open_failure |= bool((margins <= 0).any())
            is_examined = yield from self._examine(answer[has_run], law, cell)
            self._has_open_failure = was_open
            if is_examined and cell is None:
                self._count(answer, Probes(*law, 1, *exposure))
            if has_run.all():
                return
            self._pulled_back += int(np.count_nonzero(~has_run))
            if attempt == 0 and cell is None and has_run.mean() < 0.5:
                self._widest = min(self._widest, law.scale * _NARROWINGS[1])
            u = answer.points[~has_run] / 2
            law = law.halved()
            if cell is not None:
                u[:, cell.axis] *= 2

    def _examine(self, probes: Answer, law: ProbeLaw, cell: Cell | None) -> Steps[bool]:
        """Sees to the failures among some probes, and tells whether to all: if not, the batch is no evidence."""
        guide = self._guide
        failures = self._failures_among(probes, True)
        if guide is not None and not (cell and len(self._branches) == 1):
            if self._judge is not None:
                self._tally.suspects.extend(self._failures_among(probes, self._judge.is_clear(probes)))
            failures = self._failures_among(probes, guide.is_beyond(probes))
        is_whole = True
        while is_whole and (
            failure := self._tally.next_to_follow(failures, lambda u: self._is_outside(law, u[None])[0])
        ):
            with self._following(self._branches[failure.branch]):
                follow = self._follow_probe(failure.point, failure.margin, law, cell)
                is_whole = not self.is_above_ceiling and (yield from follow)
        start = self._run.calls
        if guide is not None and not (yield from guide.absorb(probes)):
            if self._is_handed_over:
                raise Interrupted  # with a failure that no chain has come down from
            self.drop_guide()
            return False
        if self._is_handed_over and self._run.calls > start:
            self._charge(self._run.calls - start, law)
        return is_whole

    def _charge(self, calls: int, law: ProbeLaw) -> None:
        """Narrower probes hit less, but spare the calls that far modes, and far parts of known ones, cost the guide."""
        self._free_surprises -= 1
        self._balance -= calls * (self._free_surprises < 0)
        if self._balance < 0 and self._run.fires(Rule.NARROW_PROBES, law.scale > _NARROWEST * law.limit):
            self._widest = law.scale * _NARROWINGS[1]
            self._balance = 0

    @property
    def _judge(self) -> Judge | None:
        return None if self._guide is None else self._guide.judge

    @property
    def _branches(self) -> list[events.Node]:
        return [self._problem.tree] if self._guide is None else self._guide.branches

    def _branch_margins(self, runs: Answer) -> Array:
        return events.combine_each(self._branches, events.rescale(runs.margins, self._scales)) - self._level

    def _failures_among(self, probes: Answer, is_chosen: Array | bool) -> list[Failure]:
        """The deepest first."""
        margins = self._branch_margins(probes)
        places = np.argwhere((margins <= 0) & is_chosen).tolist()
        places = places if self._guide is None else self._run.decide("failures", places)
        return sorted((Failure(margins[k, b], b, probes.points[k]) for k, b in places), key=lambda each: each.margin)

    def _count(self, probes: Answer, law: Probes) -> None:
        is_safe = self._branch_margins(probes) > 0
        if self._judge is not None:
            is_safe &= self._judge.is_clear(probes)
        self._tally.add(law, is_safe, probes.first_call)

    def _follow_probe(self, u: Array, margin: float, law: ProbeLaw, cell: Cell | None) -> Steps[bool]:
        """Down to its mode. False if the probes must be narrower."""
        start = self._calls
        arrival = yield from self._descend(u, margin, cell)
        if arrival is Arrival.NEW_MODE:
            return True
        self._balance -= self._calls - start
        if not self._run.fires(Rule.NARROW_PROBES, self._balance < 0):
            return True
        # Most calls lead back to a known mode, as around a concave one: narrow until this probe is safe.
        margins = yield from self._margins(np.outer(_NARROWINGS[:-1], u))
        narrowing = _NARROWINGS[np.append(margins > 0, True).argmax()]
        self._widest = min(self._widest, law.scale * narrowing)
        self._balance = 0
        if arrival is Arrival.KNOWN_MODE and self.modes:
            self._bend_modes_to(narrowing / _NARROWINGS[0] * u)
        return False

    def _bend_modes_to(self, failure: Array) -> None:
        """Or the next probes that go its way would fail too, and be narrowed again, until none could hit anything."""
        bend = distances(self.modes, failure[None])[0] / (failure @ failure)
        self._bend = self._run.decide("bend", max(self._bend, float(bend)))
        self._exposures.clear()

    def _try_rare_values(self, probability: float) -> Steps[None]:
        """Each is probed with the other inputs as far out as they must go for it to matter."""
        cells = [cell for cell in self._cells if cell.probability > 10 * NEGLIGIBLE * probability]
        for cell in sorted(cells, key=lambda cell: -cell.probability)[self._rare_values : _MOST_RARE_VALUES]:
            self._rare_values += 1
            law = ProbeLaw.aimed_at(min(probability / cell.probability, 0.5), self._widest)
            u = self._draw(max(_LEAST_RARE_PROBES, LEAST_PROBES // 2 // len(cells), width(self._run)), law, cell)
            if len(u):
                u[0] *= np.arange(u.shape[1]) == cell.axis  # the rare value may be enough by itself
                yield from self._probe(u, law, (1.0, 1.0), cell)


def _unhidden(record: SearchRecord) -> SearchRecord:
    """As for a mode that no known failure hides."""
    return replace(record, probes=tuple(replace(each, exposure=1.0) for each in record.probes))


def _probes_to(goal: float, escape: float, hit_chance: float) -> int:
    """How many more bring the chance of escape down to a goal."""
    return math.ceil(math.log(max(escape, 1e-300) / goal) / max(hit_chance, 1 / _MOST_PROBES))
