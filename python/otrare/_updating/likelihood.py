"""The trials that measure how likely the observations were."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._ledger import LIKELIHOOD, Account, Ledger, likelihood_bounds
from .._problem import Array, Problem
from .._results import UNKNOWN, Estimate, WeightedMean
from .._sampling import Mixture
from .._study import Answer, Batch, Run, Steps
from .._threads import single_threaded
from .runs import KnownRuns

_CHUNKS = 12  # of the ledger's integration, which then errs by about a percent
_MASS_TAIL = 0.05  # the bounds on a mass at this error lie about five deviations apart
_MASS_DEVIATIONS = 5
_LEAST_HITS = 3  # runs that agree, before there is an estimate


@dataclass
class _Trial:
    number: int  # in the ledger
    calls: list[int] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    outcomes: list[float] = field(default_factory=list)


class Likelihood:
    """Its mean over the inputs' law. The last trial is the one that goes on."""

    def __init__(self, problem: Problem, run: Run, known: KnownRuns, ledger: Ledger, spent: int) -> None:
        """``spent`` is the highest rank that earlier studies have taken."""
        self._problem = problem
        self._run = run
        self._known = known
        self._ledger = ledger
        self._spent = spent
        self._trials: list[_Trial] = []

    @property
    def calls(self) -> dict[int, tuple[int, ...]]:
        """By the number of each trial."""
        return {trial.number: tuple(trial.calls) for trial in self._trials}

    @property
    def outcomes(self) -> Array:
        return np.array(self._trials[-1].outcomes)

    @property
    def points(self) -> Array:
        return np.array(self._trials[-1].points)

    @property
    def is_known(self) -> bool:
        return bool(self._trials and np.count_nonzero(self.outcomes) >= _LEAST_HITS)

    @property
    def is_withdrawn(self) -> bool:
        return self._account(self._trials[-1]).is_withdrawn

    @single_threaded()
    def open(self, envelope: dict[str, Any], proposal: Mixture) -> None:
        heading = self._ledger.heading(LIKELIHOOD, max(self._ledger.next_rank(LIKELIHOOD), self._spent + 1))
        zones = {"dimension": self._problem.space.others.dimension, "proposal": proposal.components(), "score": []}
        record = {**heading, **zones, "edges": [None, None], "chunks": _CHUNKS, "envelope": envelope}
        self._trials.append(_Trial(self._ledger.open(self._run.decide("trial", record))))

    def draw(self, count: int) -> Steps[None]:
        trial = self._trials[-1]
        with single_threaded():
            v = self._ledger.next_draws(trial.number, count)
        answer: Answer = yield Batch(v, "draws", task="observations")
        outputs = self._known.outputs_of(answer.first_call, count)
        assert self._problem.observations is not None
        agreements = self._problem.observations.agreements(outputs, self._problem.margins(outputs))
        trial.outcomes.extend(self._ledger.enter(trial.number, answer.points, agreements))
        trial.points.extend(answer.points)
        trial.calls.extend(range(answer.first_call, answer.first_call + count))

    def doubt(self, v: Array, agreements: Array) -> None:
        """Gives up each upper bound whose envelope does not hold these runs."""
        for trial in self._trials:
            if not self._run.decide("holds", not len(v) or self._ledger.holds(trial.number, v, agreements)):
                self._ledger.withdraw(trial.number)

    def bounds(self, confidence: float) -> tuple[float, float]:
        return likelihood_bounds(self._ledger.accounts, confidence)

    def estimate(self) -> tuple[float, Estimate]:
        """The mass of an envelope, and the part of it that agrees."""
        telling = [trial for trial in self._trials if np.count_nonzero(trial.outcomes) >= _LEAST_HITS]
        if not telling:
            return 1.0, UNKNOWN
        mass = self._account(telling[-1]).sampled
        doubt = math.log(mass.upper(_MASS_TAIL) / mass.lower(_MASS_TAIL)) / _MASS_DEVIATIONS
        outcomes = np.array(telling[-1].outcomes)
        rate = WeightedMean.of_terms(float(outcomes.mean()), outcomes, 0.0, 1.0, doubt**2)
        return min(1.0, mass.cap * mass.weights.total / mass.weights.size + mass.excess), rate

    def _account(self, trial: _Trial) -> Account:
        return self._ledger.accounts[trial.number]
