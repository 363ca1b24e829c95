"""The designs of a monotone study: where to call the model, and how to estimate between the bounds."""

import math
from collections.abc import Callable

import numpy as np

from .._problem import Array
from .._results import MOST_STORED_NUMBERS, Asymptotic, Estimate, WeightSums, log_sum_exp
from .._study import Steps
from .cube import Cube
from .knowledge import Evaluations, Knowledge
from .likelihood import ConditionalLikelihood
from .search import Search

Call = Callable[[Array, str], Steps[Array]]  # runs the model at points of the cube, for a purpose, and tells which fail
_FREE_POINTS = 2000  # that stand for the region known to fail
_CENTRES = 20  # enough to line a limit state in a few inputs
_MOST_FREE_DRAWS = 500  # for each call: they cost no call, but time
_SMOOTHING = 0.1  # of the share of draws that need a call, which drifts slowly


class UniformDraws:
    """Uniform draws in the undecided region, for the conditional likelihood; between them, the most telling points."""

    def __init__(self, knowledge: Knowledge, search: Search, random: np.random.Generator, period: int) -> None:
        self._knowledge, self._search, self._random, self._period, self._steps = knowledge, search, random, period, 0
        self._draws: list[tuple[float, float, bool]] = []  # the bounds, and the outcome
        self._points: list[tuple[Array, int]] = []  # each draw, and the evaluations made before it

    def step(self, count: int, known: int, call: Call) -> Steps[None]:
        knowledge, self._steps = self._knowledge, self._steps + 1
        if self._steps % self._period:
            yield from call(self._search.best(count), "learning")
            return
        v, bounds = knowledge.uniform(count, self._random), knowledge.bounds
        fails, is_open = knowledge.verdicts(v)
        fails[is_open] = yield from call(v[is_open], "draws")
        self._draws += [(*bounds, bool(outcome)) for outcome in fails]
        self._points += [(point, known) for point in v]

    def estimate(self) -> Estimate | None:
        if not self._draws or self._knowledge.is_decided:
            return None
        lowers, uppers, fails = np.array(self._draws).T
        return ConditionalLikelihood(lowers[fails == 1], uppers[fails == 0], *self._knowledge.bounds)

    def failures(self, evaluations: Evaluations) -> tuple[Array, Array]:
        """Weighted failing points of the cube.

        At each draw, the region then known to fail and the draw itself, with the undecided volume for weight, stand
        for all failures. This is their mean over the later draws.
        """
        recent = slice(len(self._draws) // 2, None)
        draws, points = np.array(self._draws[recent]).reshape(-1, 3), self._points[recent]
        is_known = self._knowledge.is_decided or not points
        times = np.array([len(evaluations.margins)] if is_known else [known for _, known in points])
        v, weights, first_rows = _sample_union(evaluations.highs, evaluations.margins <= 0)
        weights = weights * (1 - np.searchsorted(times, first_rows, "right") / len(times))
        if is_known:
            return v, weights
        drawn = (draws[:, 1] - draws[:, 0]) * draws[:, 2] / len(times)
        return np.vstack([v, [point for point, _ in points]]), np.concatenate([weights, drawn])


class FisherDraws(UniformDraws):
    """With the published interval, from the Fisher information of the draws."""

    def estimate(self) -> Estimate | None:
        if (likelihood := super().estimate()) is None:
            return None
        (lowers, uppers, _), value = np.array(self._draws).T, likelihood.value
        return Asymptotic(value, float((1 / ((value - lowers) * (uppers - value)).clip(1e-290)).sum() ** -0.5))


def _sample_union(corners: Array, is_used: Array) -> tuple[Array, Array, Array]:
    """Karp and Luby's weighted sample of the boxes below some corners, and the first box that holds each point."""
    rows, random = np.flatnonzero(is_used), np.random.default_rng(0)
    volumes = corners[rows].prod(axis=1)
    if not volumes.any():
        return corners[:0], np.empty(0), np.empty(0)
    boxes = corners[random.choice(rows, _FREE_POINTS, p=volumes / volumes.sum())]
    v = boxes * random.random(boxes.shape)
    holds = np.array([(v <= corner).all(axis=1) for corner in corners[rows]])
    return v, volumes.sum() / _FREE_POINTS / holds.sum(axis=0), rows[holds.argmax(axis=0)]


class GaussianDraws:
    """Moutoussamy's sequential importance sampling: unit normals centred in the undecided region.

    Draws that dominance decides cost nothing and count all the same. Several centres are mixed at each step, since
    a single one would give huge weights to the far side of the limit state.
    """

    def __init__(self, knowledge: Knowledge, search: Search, random: np.random.Generator, cube: Cube) -> None:
        self._knowledge, self._search, self._random, self._cube = knowledge, search, random, cube
        self._sums, self._open_share = WeightSums(), 1.0
        self._failures: list[tuple[Array, Array]] = []

    def step(self, count: int, known: int, call: Call) -> Steps[None]:
        if self._knowledge.bounds[0] == 0:
            # Draws made before the failures are located would only add noise.
            yield from call(self._search.best(count), "learning")
            return
        centres = self._cube.to_standard(self._knowledge.uniform(_CENTRES, self._random))
        size = math.ceil(count * min(1 / self._open_share, _MOST_FREE_DRAWS))
        u = centres[self._random.integers(_CENTRES, size=size)] + self._random.standard_normal((size, centres.shape[1]))
        v = self._cube.from_standard(u)
        fails, is_open = self._knowledge.verdicts(v)
        self._open_share += _SMOOTHING * (is_open.mean() - self._open_share) + 1e-9
        if not is_open.any() and self._open_share * _MOST_FREE_DRAWS < 1:
            yield from call(self._search.best(count), "learning")  # the region has become too thin to be hit
        for start in range(0, int(is_open.sum()), count):
            rows = np.flatnonzero(is_open)[start : start + count]
            fails[rows], is_still_open = self._knowledge.verdicts(v[rows])
            fails[rows[is_still_open]] = yield from call(v[rows[is_still_open]], "draws")
        logs = np.einsum("ij,kj->ik", centres, u[fails]) - (centres**2).sum(axis=1, keepdims=True) / 2
        weights = _CENTRES * np.exp(-log_sum_exp(logs))
        if self._sums.hits * u.shape[1] < MOST_STORED_NUMBERS:
            self._failures.append((v[fails], weights))
        self._sums.add(weights, size)

    def estimate(self) -> Estimate | None:
        return self._sums.estimate() if self._sums.effective_size >= 10 else None

    def failures(self, evaluations: Evaluations) -> tuple[Array, Array]:
        if self.estimate() is None:
            return _sample_union(evaluations.highs, evaluations.margins <= 0)[:2]
        v, weights = map(np.concatenate, zip(*self._failures))
        return v, weights


class SingleCentreDraws:
    """The two estimators as published, in which each call has one unit normal, centred in the undecided region.

    The first runs the model at every draw. The second draws on until dominance does not decide, and counts all draws.
    """

    def __init__(self, knowledge: Knowledge, random: np.random.Generator, cube: Cube, counts_free_draws: bool) -> None:
        self._knowledge, self._random, self._cube, self._counts_free_draws = knowledge, random, cube, counts_free_draws
        self._terms: list[Array] = []

    def step(self, count: int, known: int, call: Call) -> Steps[None]:
        centre = self._cube.to_standard(self._knowledge.uniform(1, self._random))[0]
        u = centre + self._random.standard_normal((_MOST_FREE_DRAWS if self._counts_free_draws else 1, len(centre)))
        fails, is_open = self._knowledge.verdicts(v := self._cube.from_standard(u))
        is_open |= not self._counts_free_draws
        size = int(is_open.argmax()) + 1 if is_open.any() else len(u)
        if is_open.any():
            fails[size - 1 : size] = yield from call(v[size - 1 : size], "draws")
        self._terms.append(fails[:size] * np.exp(centre @ centre / 2 - u[:size] @ centre))

    def estimate(self) -> Estimate | None:
        return Asymptotic.of_terms(np.concatenate(self._terms)) if self._terms else None

    def failures(self, evaluations: Evaluations) -> tuple[Array, Array]:
        return _sample_union(evaluations.highs, evaluations.margins <= 0)[:2]
