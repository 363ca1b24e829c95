"""Learning on a coarse model. A few fine runs correct it, and its runs then stand in for an initial design."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy

from .._problem import Array
from .._results import MOST_COARSE_ERROR, resample
from .._study import Answer, Batch, Run, Steps
from .._surrogates import Surrogate, finite_margins
from .design import spread_points

if TYPE_CHECKING:
    from .learner import Learner

_ROUND = 4  # fine runs, which tell an error to within a third; twice as many for several outputs or levels
_MOST_ROUNDS = 5
_CLOSE = 0.05  # as a distance: a smaller error costs a check less than another round does
_GAIN = 0.7  # on the error, which a round must bring for another to be made
_WORTH = 0.5  # of the cost of a fine initial design, that the coarse runs may take
_SHARPER = 0.5  # than a settled surrogate, since its runs are cheap
_AFFINE = 100.0  # the prior variance of a bias and a factor, over that of the rest of the difference
_OUT_OF_REACH = 4.0  # standard deviations of runs that are spread wider than the inputs
_JITTER = 1e-4
_CLEARLY_SAFE = 1.5  # as a distance: a surrogate hardly errs by that, even far out


@dataclass(frozen=True)
class StandIns:
    """Corrected runs of the coarse model."""

    runs: Answer
    surrogate: Surrogate
    error: float  # as a distance, near the limit state

    def are_contradicted(self, failures: Array) -> bool:
        return len(failures) > 0 and bool((self.surrogate.distance(failures) > _CLEARLY_SAFE).any())


class Rehearsal:
    """``twin`` is a blank learner, which is given the corrected runs; ``learner`` pays for the fine ones."""

    def __init__(self, learner: "Learner", twin: "Learner", run: Run) -> None:
        assert run.coarse_cost is not None
        self._learner = learner
        self._twin = twin
        self._run = run
        scope = twin.scope
        self._most_runs = min(_WORTH * scope.initial_size / run.coarse_cost, scope.initial_size + 2 * scope.patience)
        self._asked = 0
        self._coarse = self._fine = self._beside = twin.runs  # the last are the coarse runs at the fine points

    def steps(self) -> Steps[StandIns | None]:
        """None if the coarse model is too costly, or too far from the fine one."""
        run = self._run
        scope = self._twin.scope
        if self._most_runs < 1.5 * scope.initial_size:
            return None
        yield from self._ask_coarse(scope.initial_points(scope.initial_size, self._coarse.points, True, run.random))
        if len(self._coarse) < scope.initial_size / 2:
            return None
        self._beside = self._coarse[: self._in_rounds(_ROUND)]
        self._fine = yield from self._ask_fine(self._beside.points)
        error = math.inf
        for _ in range(_MOST_ROUNDS):
            yield from self._learn()
            last = error
            error = yield from self._error_at_limit()
            error = run.decide("coarse error", 1.0 if self._lacks_what_matters else error)
            if not _CLOSE < error < min(_GAIN * last, 1.0):
                break
        run.compare_coarse(min(error, 1.0), error < MOST_COARSE_ERROR)
        if error >= MOST_COARSE_ERROR:
            cause = (
                "lacks an output that comes near its limit"
                if self._lacks_what_matters
                else "is too far from the fine one"
            )
            run.explain(f"The coarse model {cause}, so the surrogate learns from fine runs alone.")
            return None
        yield from self._learn()
        is_apart = scipy.spatial.distance.cdist(self._coarse.points, self._fine.points).min(axis=1) > 0
        return StandIns(self._twin.runs[is_apart], self._twin.processes, error)

    @property
    def _lacks_what_matters(self) -> bool:
        """Whether the fine runs bring an output that the coarse model lacks within reach of its limit."""
        margins = finite_margins(self._fine.margins[:, np.isnan(self._coarse.margins).all(axis=0)])
        return bool((np.abs(margins.mean(axis=0)) < _OUT_OF_REACH * margins.std(axis=0)).any())

    def _in_rounds(self, count: int) -> int:
        return count + -count % (self._run.block_size or self._run.workers)

    def _ask_coarse(self, u: Array) -> Steps[None]:
        answer = yield Batch(u, "learning", is_coarse=True)
        self._asked += len(answer)
        self._coarse = self._coarse.joined(answer[np.isfinite(answer.margins).any(axis=1)])

    def _ask_fine(self, u: Array) -> Steps[Answer]:
        start = len(self._learner.runs)
        yield from self._learner.ask(u)
        return self._learner.runs[start:]

    def _compare(self, u: Array) -> Steps[None]:
        """Runs both models."""
        fine = yield from self._ask_fine(u)
        self._beside = self._beside.joined((yield Batch(fine.points, "moves", is_coarse=True)))
        self._fine = self._fine.joined(fine)

    def _learn(self) -> Steps[None]:
        twin = self._twin
        twin.refit_to(self._corrected(self._coarse), anew=True)
        while self._run.decide("rehearses", self._asked < self._most_runs and twin.gap > _SHARPER * twin.settled_gap):
            yield from self._ask_coarse(twin.choose(max(twin.batch_size, _ROUND)))
            twin.refit_to(self._corrected(self._coarse), anew=False)

    def _error_at_limit(self) -> Steps[float]:
        """Of the corrected model, at new runs where it fails."""
        twin = self._twin
        count = self._in_rounds(_ROUND * (2 if twin.has_many_outputs or len(twin.pools) > 1 else 1))
        start = len(self._fine)
        yield from self._compare(self._failures(count))
        expected = corrected(self._beside[start:], self._beside[:start], self._fine[:start])
        has_run = np.isfinite(self._beside.margins[start:]).any(axis=1)
        errors = (twin.errors(self._fine[start:]) - twin.errors(expected))[has_run]
        return float(np.sqrt(np.mean(np.nan_to_num(errors, nan=1.0).clip(-10, 10) ** 2))) if len(errors) else 1.0

    def _failures(self, count: int) -> Array:
        """As the twin expects them, from each of its pools alike."""
        twin = self._twin
        pools = [pool for pool in twin.scope.telling(twin.pools) if pool.failing.any()]
        if not pools:
            return spread_points(count, self._fine.points, self._run.random)
        u = np.vstack([pool.surrogate.whole_points(pool.points) for pool in pools])
        weights = np.concatenate([pool.failing / pool.failing.sum() for pool in pools])
        return u[np.unique(resample(weights, count, self._run.random.random()))]

    def _corrected(self, runs: Answer) -> Answer:
        return corrected(runs, self._beside, self._fine)


def corrected(runs: Answer, beside: Answer, fine: Answer) -> Answer:
    """Coarse runs, as the fine model would give them by those that both have made (Kennedy and O'Hagan).

    Each margin gets a bias, a factor and a smooth difference. One that the coarse model lacks is only the last.
    """
    between = scipy.spatial.distance.cdist(fine.points, fine.points, "sqeuclidean")
    squares = np.vstack([between, scipy.spatial.distance.cdist(runs.points, fine.points, "sqeuclidean")])
    smooth = np.exp(-squares / (2 * between.mean() or 1.0))
    count = len(fine)
    columns = []
    for own, known, values in zip(runs.margins.T, beside.margins.T, fine.margins.T):
        coarse = np.append(known, own)
        is_given = np.isfinite(coarse)
        rows = np.flatnonzero(is_given[:count] & np.isfinite(values))
        if len(rows) < 2:
            coarse = np.zeros(len(coarse))
            rows = np.arange(count)
            values = finite_margins(values)
        elif not is_given.all():
            coarse = np.where(is_given, coarse, np.median(coarse[is_given]))
        scores = (coarse - coarse[rows].mean()) / (coarse[rows].std() or 1.0)
        covariances = smooth[:, rows] + _AFFINE * (1 + np.outer(scores, scores[rows]))
        mean = values[rows].mean()
        weights = np.linalg.solve(covariances[rows] + _JITTER * np.eye(len(rows)), values[rows] - mean)
        columns.append(mean + covariances[count:] @ weights)
    return Answer(runs.points, np.column_stack(columns))
