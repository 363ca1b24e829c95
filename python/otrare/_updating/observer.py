"""Leads the work on the observations, and tells the study of the failure what it must know of them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._learning import Pool, Scope, scored_pool
from .._ledger import Envelope, Ledger
from .._problem import Array, Problem, StandardSpace, Weigher, events
from .._results import Estimate, Update, reliability_index, resample
from .._sampling import Defensive, Mixture, Mode
from .._study import InitialDesign, Run, Steps, is_near
from .._surrogates import MOST_PROCESS_INPUTS, Surrogate
from .before import Before
from .held import Held
from .likelihood import Likelihood
from .readings import Readings
from .runs import KnownRuns, Table

UNLIKELY = 1e-3  # observations that are rarer point to a wrong model or law more than to bad luck
_IMPOSSIBLE = 1e-15  # eight standard deviations
_FIRST_DRAWS = 12  # that tell whether the observed events hold often enough to do without a surrogate
_OFTEN = 0.8
_MOST_BARREN = 2000  # draws, of which none agrees
_BATCH_SHARE = 0.2  # of the draws so far
_FIRST_REVIEW = 32  # draws, after which a tighter envelope may take over; then each time that they double
_WORTH_REOPENING = 0.5
_BEFORE_SHARE = 0.15  # of a budget
_READINGS_SHARE = 0.2
_NEGLIGIBLE = 1e-3  # the weight of a run that tells nothing of an envelope
_FURTHEST_INDEX = 6.0  # of the runs that the study of the failure is given
_MOST_GIVEN = 400  # safe runs, and as many failures: a process takes hours to fit the thousands that draws may be
_KEPT_POINTS = 4000  # of the updated law, which show it
_KEPT_NUMBERS = 200_000
_ZONE_POINTS = 200
_SURE = 0.999  # a confidence, at which the draws would refute a surrogate
_LEEWAY = 1.1  # for the error of its pool


class Measure(NamedTuple):
    """What a trial measures: the law of the inputs, times an envelope if there are observations."""

    envelope: dict[str, Any] | None = None
    highest: Weigher | None = None  # the same, if readings are a part of it
    expected: Weigher | None = None


class Observer:
    """Its points are those of the random inputs alone."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        given: InitialDesign | None,
        ledger: Ledger,
        spent: int = 0,
        scope_of: Callable[[Problem], Scope] | None = None,
    ) -> None:
        """``scope_of`` gives that of the probability before, if it is a curve."""
        assert problem.observations is not None
        self.ledger = ledger
        self._problem = problem
        self._observations = problem.observations
        self._run = run
        self._known = KnownRuns(problem, run, given)
        self._before = Before(problem, run, self._known, scope_of or (lambda part: Scope(part, run.settings)))
        self._readings = Readings(problem, run, self._known) if problem.readings else None
        self._likelihood = Likelihood(problem, run, self._known, ledger, spent)
        self._space: StandardSpace = problem.space.others
        self._held: Held | None = None  # if the draws need it
        self._held_share = 1.0  # the chance that the events hold, given the readings
        self._sample = np.empty((0, self._space.dimension))
        self._unit = 1.0
        self._looseness = 1.0  # of the envelope of the last trial

    @property
    def problem(self) -> Problem:
        """In the updated space."""
        return self._problem.on(self._problem.space.over(self._space)) if self._readings else self._problem

    @property
    def unit(self) -> float:
        """Of the probabilities in that space."""
        return self._unit

    @property
    def calls(self) -> dict[int, tuple[int, ...]]:
        """Those of its trials, by their numbers."""
        return self._likelihood.calls

    @property
    def portion(self) -> float:
        """The chance of the observations, in that unit."""
        mass, rate = self.estimate()
        return mass * rate.value or 1.0

    @property
    def has_surrogate(self) -> bool:
        """Whether the upper bound on their chance rests on one."""
        return self._readings is not None or self._held is not None

    @property
    def last_weigher(self) -> Weigher | None:
        """Looking at it changes nothing."""
        return None if self._readings is None else self._readings.last_weigher

    def estimate(self) -> tuple[float, Estimate]:
        """That chance, as a number times an estimate."""
        mass, rate = self._likelihood.estimate()
        return mass / self._unit, rate

    def bounds(self, confidence: float) -> tuple[float, float]:
        """The ledger's on the same."""
        lower, upper = self._likelihood.bounds(confidence)
        return lower / self._unit, upper / self._unit

    def steps(self, budget: float) -> Steps[None]:
        """Until there is a first measure of the observations."""
        yield from self._before.steps(_BEFORE_SHARE * budget)
        yield from self._known.at_any_level(self._first_steps(budget))

    def sharpen(self, is_enough: Callable[[], bool], most_calls: float) -> Steps[None]:
        """Measures them further."""
        return self._known.at_any_level(self._sharpen(is_enough, most_calls))

    def confirm(self) -> Steps[None]:
        """Holds the upper bound on their chance against all the runs. If it leaves one out, it begins again."""
        self._likelihood.doubt(*self._agreeing()[::2])
        if not self._likelihood.is_withdrawn:
            return
        self._run.explain("A run agrees with the observations better than was expected, so they are measured again.")
        if self._readings is not None:
            self._readings.refresh()
        yield from self._measure_anew(learns=self._held is not None)

    def learn_near(self, failures: Array, weights: Array) -> Steps[bool]:
        """The measured outputs, where failures are expected. Tells whether it made a run."""
        if self._readings is None or not self._run.decide("zone", bool(weights.any())):
            return False
        return (yield from self._readings.learn(failures[np.unique(resample(weights, _ZONE_POINTS))]))

    def measure(self, probability: float) -> Measure:
        """For the trials of a failure of about this probability."""
        if self._readings is None:
            return Measure({"shift": None, "factors": []})
        self._readings.refresh()
        envelope = self._readings.highest(*self._failing(probability)[:2])
        return Measure(envelope, Weigher(envelope, self._unit), self._readings.weigher())

    def holds(self, measure: Measure, probability: float) -> bool:
        """Whether its envelope holds the failures that were run."""
        v, _, likelihoods = self._failing(probability)
        if measure.highest is None or not len(v):
            return True
        return bool((likelihoods <= Envelope(measure.highest.envelope, v.shape[1]).likelihoods(v)).all())

    def likelihoods(self, first_call: int, count: int) -> Array:
        """Those of the readings, for some of the study's runs."""
        return self._observations.likelihoods(self._known.outputs_of(first_call, count))

    def design(self) -> InitialDesign | None:
        """The runs so far that may tell something of the failure, given the observations."""
        table = self._known.table()
        rows = is_near(self._known.points(table, self._space), _FURTHEST_INDEX) | (self._readings is None)
        fails = self._problem.fails(table.margins)
        kept = np.union1d(_thinned(rows & fails), _thinned(rows & ~fails))
        return InitialDesign(table.inputs[kept], table.outputs[kept]) if len(kept) else None

    def finish(self) -> None:
        """Once the study of the failure has ended."""
        self._before.refit()

    def update(self) -> Update:
        mass, rate = self._likelihood.estimate()
        before = self._before.probabilities()
        levels = [float(special.ndtr(fixed[0])) for fixed in before if fixed]
        log_peak = sum(reading.log_peak for reading in self._observations.readings)
        return Update(
            tuple(before.values()),
            tuple(levels),
            math.log(mass * rate.value) + log_peak if rate.value else math.nan,
            self._agreement if rate.value else math.nan,
            tuple(
                (self._problem.output_names[each.output], each.value, each.spread) for each in self._problem.readings
            ),
            self.portion,
            self._sample,
        )

    def warnings(self) -> list[str]:
        texts = []
        if self._likelihood.is_known and self._agreement < UNLIKELY:
            texts.append(
                f"The model finds the observations nearly impossible: such ones had a chance of {self._agreement:.2g}. "
                "Check their units, the laws of the inputs and the errors of the readings. The result now rests on the "
                "far tails of those laws."
            )
        if self._held is not None and not self._held.is_settled:
            texts.append(
                "No surrogate follows the observed outputs well, so some inputs that agree with them may be unknown. "
                "That can only make the probability seem too high."
            )
        return texts

    @property
    def _agreement(self) -> float:
        return min(self._held_share, 1.0 if self._readings is None else self._readings.agreement)

    def _first_steps(self, budget: float) -> Steps[None]:
        run = self._run
        if (readings := self._readings) is not None:
            yield from readings.locate(_READINGS_SHARE * budget)
            if readings.agreement < _IMPOSSIBLE:
                raise _impossible("no inputs that their laws allow come near the readings, within their errors")
            self._space = readings.space
            self._unit = readings.space.unit
            run.move_to(self._problem.space.over(self._space), readings.weigher)
        self._open(None)
        yield from self._likelihood.draw(max(_FIRST_DRAWS, run.workers))
        if self._observations.held is not None and self._share_that_held() < _OFTEN:
            yield from self._measure_anew(learns=True)
        yield from self._find_agreement()
        self._keep_sample()

    def _measure_anew(self, learns: bool) -> Steps[None]:
        if learns:
            held = Held(self._problem, self._run, self._known, self._space)
            yield from held.learn()
            chance = 0.0 if held.pool is None else float(held.pool.failing.sum())
            if self._run.decide("impossible", chance < _IMPOSSIBLE and not held.is_flat and not self._has_agreed()):
                raise _impossible("no run has made the observed events hold, and their outputs show no way for it")
            self._held = held if self._run.decide("usable", held.pool is not None and held.has_held) else None
        if self._held is not None or self._likelihood.is_withdrawn:
            self._open(self._held)
        yield from self._find_agreement()

    def _find_agreement(self) -> Steps[None]:
        likelihood = self._likelihood
        while len(likelihood.outcomes) < _FIRST_DRAWS or not likelihood.is_known:
            if len(likelihood.outcomes) >= _MOST_BARREN * (1 + np.count_nonzero(likelihood.outcomes)):
                raise _impossible(
                    f"{np.count_nonzero(likelihood.outcomes)} of {len(likelihood.outcomes):,} runs agree with them"
                )
            yield from likelihood.draw(self._batch_size)

    def _sharpen(self, is_enough: Callable[[], bool], most_calls: float) -> Steps[None]:
        while self._run.decide("observed", self._run.calls < most_calls and not is_enough()):
            reviews = (len(self._likelihood.outcomes) // _FIRST_REVIEW).bit_length()
            yield from self._likelihood.draw(self._batch_size)
            if (len(self._likelihood.outcomes) // _FIRST_REVIEW).bit_length() > reviews and self._may_tighten():
                self._run.explain("The readings are now learnt better, so they are measured again.")
                self._open(self._held)
                yield from self._find_agreement()

    def _may_tighten(self) -> bool:
        """The draws have taught the surrogates too."""
        if self._readings is None or self._likelihood.outcomes.mean() > _WORTH_REOPENING:
            return False
        self._readings.refresh()
        return self._run.decide("tighter", self._readings.bulk_looseness < _WORTH_REOPENING * self._looseness)

    @property
    def _batch_size(self) -> int:
        run = self._run
        return run.block_size or max(run.workers, 2, int(_BATCH_SHARE * len(self._likelihood.outcomes)))

    def _open(self, held: Held | None) -> None:
        v, outputs, _ = self._agreeing()
        self._looseness = 1.0 if self._readings is None else self._readings.bulk_looseness
        envelope = (
            {"shift": None, "factors": []} if self._readings is None else self._readings.highest(v, outputs, True)
        )
        if held is not None and held.pool is not None:
            envelope["factors"].append(held.factor(v))
            self._likelihood.open(envelope, held.pool.proposal)
        elif self._readings is not None:
            self._likelihood.open(envelope, self._whole(Weigher(envelope, self._unit)).proposal)
        else:
            self._likelihood.open(envelope, Mixture.even(Defensive(self._space.dimension, 1.0)))

    def _whole(self, weigher: Weigher | None) -> Pool:
        """Of all the space: that of a surrogate which fails everywhere."""
        dimension = self._space.dimension
        everywhere = Surrogate.of_modes(dimension, (Mode(np.eye(1, dimension)[0], -1e3),)).weighted(weigher)
        return scored_pool(everywhere, np.empty((0, dimension)), self._run.random)

    def _keep_sample(self) -> None:
        whole = self._whole(self._run.weigher())
        points, weights = whole.points, whole.weights
        if self._observations.held is not None:
            total = float(weights.sum()) if self._readings else 1.0
            chance = self.portion
            points, weights = self._likelihood.points, self._likelihood.outcomes
            if self._space.dimension <= MOST_PROCESS_INPUTS:
                held = self._held or Held(self._problem, self._run, self._known, self._space)
                held.fit()
                if (pool := held.pool) is not None and self._allows(float(pool.failing.sum())):
                    points, weights = pool.points, pool.failing
                    chance = float(weights.sum())  # the first few draws tell it only roughly
            self._held_share = min(1.0, chance / total)
        size = min(_KEPT_POINTS, _KEPT_NUMBERS // self._space.dimension, len(points))
        self._sample = self._space.to_physical(points[resample(weights, size)])

    def _allows(self, chance: float) -> bool:
        mass, rate = self.estimate()
        return rate.lower(_SURE) <= chance / mass <= _LEEWAY * rate.upper(_SURE)

    def _share_that_held(self) -> float:
        """Among the draws so far."""
        assert self._observations.held is not None
        margins = self._known.table().margins[-len(self._likelihood.outcomes) :]
        return float(np.mean(events.combine(self._observations.held, margins) <= 0)) if len(margins) else 0.0

    def _has_agreed(self) -> bool:
        table = self._known.table()
        return bool(self._observations.agreements(table.outputs, table.margins).any())

    def _agreeing(self) -> tuple[Array, Array, Array]:
        table = self._known.table()
        portion = self.portion if self._likelihood.is_known else 1.0
        return self._telling(table, self._observations.agreements(table.outputs, table.margins), portion)

    def _failing(self, probability: float) -> tuple[Array, Array, Array]:
        table = self._known.table()
        likelihoods = self._observations.likelihoods(table.outputs)
        return self._telling(table, likelihoods * self._problem.fails(table.margins), probability)

    def _telling(self, table: Table, likelihoods: Array, probability: float) -> tuple[Array, Array, Array]:
        """The points, outputs and likelihoods of the runs that could stand for a part of this probability."""
        v = self._known.points(table, self._space)
        with np.errstate(divide="ignore"):
            is_heavy = np.log(likelihoods) + self._space.log_ratio(v) > math.log(_NEGLIGIBLE)
        rows = is_heavy & is_near(v, reliability_index(min(probability, 0.5)))
        return v[rows], table.outputs[rows], likelihoods[rows]


def _thinned(is_chosen: Array) -> Array:
    rows = np.flatnonzero(is_chosen)
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_GIVEN)).round().astype(int)]


def _impossible(cause: str) -> ValueError:
    return ValueError(
        f"the observations are impossible under this model and these laws: {cause}. Check their signs and units, "
        "whether two of them contradict each other, and whether the error of a reading is too small."
    )
