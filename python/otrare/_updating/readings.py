"""Learns the measured outputs, where the readings put the inputs and then where these fail."""

import math
from typing import Any

import numpy as np
import scipy
from scipy import special

from .._learning import initial_points, initial_size
from .._ledger import Envelope, Shift
from .._problem import Array, Problem, UpdatedSpace, Weigher, events
from .._study import Batch, Run, Steps
from .._surrogates import MOST_PROCESS_INPUTS, Features
from .._threads import single_threaded
from .gauge import Gauge
from .runs import KnownRuns
from .shift import Ridge

_TIGHT = 1.25  # a looseness that adds fewer runs to a trial than learning would take
_FAR_ERROR = 0.7  # of a score, far along the ridge: the updated space is wider by that
_SLACK = 3.5  # usual errors, which a run seldom exceeds
_LEAST_SLACK = 0.02  # of all readings together, for the rounding of their tables
_WITNESSES = 12  # points of a zone, whose nearest runs tell the error there
_MOST_RUNS = 160  # of a fit, and two more for each input
_MOST_PROCESSES = 8  # each costs a hundred times more than a polynomial
_USUAL_INDEX = 4.0  # of reliability: runs that are further out weigh less in a fit
_LEAST_TRUST = 0.01
_LEAST_BATCH = 4
_BATCH_SHARE = 0.15  # of the runs that are fitted
_REFIT_GROWTH = 1.3
_PROGRESS = 0.8  # on the errors, which three rounds must bring for learning to go on
_ROUNDS = 3
_FINEST = 1e-4  # an error, over the scatter of its output: no ridge that is thinner can be followed


class Readings:
    """A *zone* is some points of the updated space, at which the surrogates must be right."""

    def __init__(self, problem: Problem, run: Run, known: KnownRuns) -> None:
        self._readings = problem.readings
        self._names = problem.output_names
        assert problem.observations is not None
        self._failure = problem.observations.failure
        self._run = run
        self._known = known
        self._prior = problem.space.others
        self._choices = Features.choices(self._prior)
        dimension = self._prior.dimension
        self.space = UpdatedSpace(self._prior.distribution, Shift(np.zeros(dimension), np.eye(dimension)))
        self.squares = 0.0  # as those of an ensemble
        self._patience = 60 + 6 * dimension  # calls for each zone
        self._zone = np.zeros((1, dimension))
        self._bulk = self._zone
        self._far_zone = self._zone  # along the ridge
        self._design = np.empty((0, dimension)), np.empty((0, len(problem.output_names)))
        self._gauges: list[Gauge] = []
        self._errors = np.zeros(len(self._readings))
        self._fitted_at = 0  # runs
        self._weigher: Weigher | None = None
        self._history: list[float] = []  # of the errors in the present kind of zone
        self._end = math.inf  # of learning there

    @property
    def agreement(self) -> float:
        """The chance of readings that are at least as far from what the model and the laws allow."""
        return float(special.chdtrc(len(self._readings), self.squares))

    def locate(self, calls: float) -> Steps[None]:
        """Finds the updated space, within so many calls if it can. The study still works in that of the inputs' law."""
        run = self._run
        prior = self._prior
        design = self._known.points(self._known.table(), prior)
        while (missing := initial_size(prior.dimension) - len(design)) > 0:
            yield Batch(initial_points(missing, design, False, run.random), "learning")
            design = self._known.points(self._known.table(), prior)
        self._check_errors()
        self._begin(calls)
        self._zone = self._far_zone = design
        self._fit()
        while True:
            errors = np.array([self._errors, self._errors_in(self._far_zone)])
            ridge = Ridge.of(self._gauges, errors, self._failures(), prior, run.random)
            self._move(ridge.shift(), 1.0, ridge)
            is_lost = self._errors_in(self._far_zone).max() > _FAR_ERROR
            if not run.decide("readings", self._is_worth_learning(is_lost)):
                break
            v = self._next_points(self._zone, self._far_zone)
            yield Batch(self.space.shift(v), "learning", may_crash=True)
            self._fit()
        self._settle(ridge)
        self._history = []
        self._end = math.inf

    def learn(self, zone: Array) -> Steps[bool]:
        """Until they are tight where failures are expected, or stop gaining. Tells whether it made a run."""
        self._zone = zone
        if math.isinf(self._end):
            self._begin(math.inf)
        self.refresh()
        calls = self._run.calls
        while self._run.decide("readings", self._is_worth_learning()):
            yield Batch(self._next_points(zone), "learning")
            self._fit()
        return self._run.calls > calls

    def refresh(self) -> None:
        """With all the runs, and the errors in the present zone."""
        if len(self._known.table().inputs) > self._fitted_at:
            self._fit()
        else:
            self._measure()

    def weigher(self) -> Weigher:
        """It follows the runs, now and then."""
        if self._run.calls > _REFIT_GROWTH * self._fitted_at:
            self.refresh()
        return self.last_weigher

    @property
    def last_weigher(self) -> Weigher:
        if self._weigher is None:
            self._weigher = Weigher(self._envelope(self._expected()), self.space.unit)
        return self._weigher

    def highest(self, v: Array, outputs: Array, is_for_bulk: bool = False) -> dict[str, Any]:
        """An envelope that holds these runs, and should hold any other in the zone; or in the bulk of the inputs."""
        u = self.space.shift(v)
        slacks = _slacks(self._errors_in(self._bulk) if is_for_bulk else self._errors)
        return self._envelope([gauge.highest(float(slack), u, outputs) for gauge, slack in zip(self._gauges, slacks)])

    @property
    def bulk_looseness(self) -> float:
        return _looseness(self._errors_in(self._bulk))

    def _check_errors(self) -> None:
        outputs = self._known.table().outputs
        for reading in self._readings:
            values = outputs[np.isfinite(outputs[:, reading.output]), reading.output]
            scatter = float(np.median(np.abs(values - np.median(values)))) if len(values) else 0.0
            if reading.spread < _FINEST * scatter:
                raise ValueError(
                    f"error must be at least {_FINEST:g} of the scatter of what was measured, got {reading.spread:.2g} "
                    f"for {self._names[reading.output]}, which varies by about {scatter:.2g}. Count the model's own "
                    "error in it. An input that is known exactly is a constant, such as ot.Dirac."
                )

    def _is_worth_learning(self, is_lost: bool = False) -> bool:
        """The first round is always made, since runs elsewhere tell nothing of a zone."""
        history = self._history
        if not history:
            return True
        has_stalled = len(history) > _ROUNDS and self._errors.sum() > _PROGRESS * history[-_ROUNDS]
        return bool(
            (is_lost or (_looseness(self._errors) > _TIGHT and not has_stalled)) and self._run.calls < self._end
        )

    def _next_points(self, *zones: Array) -> Array:
        """As many from each."""
        self._history.append(float(self._errors.sum()))
        count = max(_LEAST_BATCH, self._run.workers, int(_BATCH_SHARE * min(self._fitted_at, _MOST_RUNS)))
        size = min(-(-count // len(zones)), *map(len, zones))
        return np.vstack([self._run.random.choice(zone, size, replace=False) for zone in zones])

    def _failures(self) -> Array:
        """Whatever was observed."""
        table = self._known.table()
        return self._known.points(table, self._prior)[events.combine(self._failure, table.margins) <= 0][-_MOST_RUNS:]

    def _begin(self, calls: float) -> None:
        self._end = self._run.calls + min(calls, self._patience)

    def _settle(self, ridge: Ridge) -> None:
        expected = Envelope({"shift": None, "factors": self._expected()}, self._prior.dimension)
        at_median = expected.likelihoods(np.zeros((1, self._prior.dimension)))[0]
        # An error with heavy tails may explain a reading by itself.
        squares = min(ridge.squares, -2 * math.log(at_median)) if at_median else ridge.squares
        shift, unit = ridge.settled_shift(expected.likelihoods, self._run.random)
        plain, unit, self.squares = self._run.decide("shift", (shift.plain(), unit, squares if unit else 1e300))
        self._move(Shift.from_plain(plain), unit, ridge)

    def _move(self, shift: Shift, unit: float, ridge: Ridge) -> None:
        self.space = UpdatedSpace(self._prior.distribution, shift, unit)
        self._zone = self._bulk = shift.back(ridge.bulk)
        self._far_zone = shift.back(ridge.far)
        self._measure()

    def _expected(self) -> list[dict[str, Any]]:
        return [gauge.expected(float(error)) for gauge, error in zip(self._gauges, self._errors)]

    def _envelope(self, factors: list[dict[str, Any]]) -> dict[str, Any]:
        return {"shift": self.space.shift.plain(), "factors": factors}

    @single_threaded()
    def _fit(self) -> None:
        """A polynomial for each reading; a process for those that it follows worst, if that does better."""
        table = self._known.table()
        self._fitted_at = max(len(table.inputs), self._run.calls)
        dimension = self._prior.dimension
        u = self._known.points(table, self._prior)
        v = self.space.shift.back(u)
        reaches = (v**2).sum(axis=1) / (dimension + _USUAL_INDEX**2)
        gaps = scipy.spatial.distance.cdist(v, _some_of(self._zone)).min(axis=1)
        # Those nearest to the zone and those nearest to the middle come in turn.
        turns = np.minimum(np.argsort(np.argsort(gaps)), 2 * np.argsort(np.argsort(reaches)))
        rows = np.sort(np.argsort(turns)[: _MOST_RUNS + 2 * dimension])
        self._design = u, outputs = u[rows], table.outputs[rows]
        trust = np.maximum(1 / np.maximum(reaches[rows], 1.0), _LEAST_TRUST)
        self._gauges = [Gauge.polynomial(each, self._choices, u, outputs, trust) for each in self._readings]
        self._measure()
        witnesses = self._witnesses(self._zone)
        enough = (_TIGHT - 1) / _SLACK / len(self._readings)
        for rank in np.argsort(-self._errors)[: _MOST_PROCESSES * (dimension <= MOST_PROCESS_INPUTS)]:
            if self._errors[rank] > enough:
                process = Gauge.process(self._readings[rank], self._choices, u, outputs)
                self._gauges[rank] = min(self._gauges[rank], process, key=lambda gauge: gauge.error(*witnesses))
        self._measure()

    def _measure(self) -> None:
        self._errors = self._errors_in(self._zone)
        self._weigher = None

    def _errors_in(self, zone: Array) -> Array:
        witnesses = self._witnesses(zone)
        return np.array([gauge.error(*witnesses) for gauge in self._gauges])

    def _witnesses(self, zone: Array) -> tuple[Array, Array]:
        """The runs that are nearest to it, with their outputs."""
        u, outputs = self._design
        rows = np.unique(scipy.spatial.distance.cdist(_some_of(zone), self.space.shift.back(u)).argmin(axis=1))
        return u[rows], outputs[rows]


def _slacks(errors: Array) -> Array:
    return _SLACK * errors + _LEAST_SLACK / len(errors)


def _looseness(errors: Array) -> float:
    """The mass of an envelope over that of the likelihood: a slack adds a flat top to about a normal density."""
    return float(np.prod(1 + 2 * _slacks(errors) / math.sqrt(2 * math.pi)))


def _some_of(zone: Array) -> Array:
    return zone[:: len(zone) // _WITNESSES + 1]
