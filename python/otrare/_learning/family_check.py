"""The check of a family of probabilities, such as a curve, by fresh runs of the model.

For each the surrogate's chance of failure is a control variate, so a run only measures the *ratio* of the true
probability to the surrogate's. Neighbours pool their runs for it.
"""

import math
from functools import partial

import numpy as np
from scipy import special

from .._problem import Problem, weighed
from .._results import UNKNOWN, Ceiling, Checked, Estimate, LogNormal, WeightedMean
from .._study import Answer, Batch, Rule, Run, Steps, divisible
from .check import CheckDensity
from .pool import Pool

SURE = 0.99  # no probability is resolved beyond this
WINDOW = 30  # runs at least, behind each probability
_WINDOW_GROWTH = 0.8  # the power of all runs, at which a local mean balances its bias and its noise
_SHARES = np.array([0.35, 0.45, 0.2])  # where the surrogate fails, the border around that, and the whole pool
_DEVIATIONS = 1.5  # of a correction, which pass for noise
_BELOW_FLOOR = 3  # pools are checked down to the floor over this, so that the floor itself lies between two
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # by which any first runs are spread evenly over the pools


class FamilyCheck:
    """Each pool is known by its *place*, a number that is near those of the pools that are like it."""

    def __init__(self, problem: Problem, run: Run, pools: dict[float, Pool], floor: float, width: float) -> None:
        """``width`` is that of the border at first, over the probability."""
        self._problem = problem
        self._run = run
        self._floor = floor
        self._pools = pools
        self._densities = {
            place: CheckDensity(pool, pool.proposal, _SHARES)
            for place, pool in self._pools.items()
            if pool.bracket.value >= floor / _BELOW_FLOOR
        }
        self._drawn = [t for t, density in self._densities.items() if density.probability < SURE] or [*self._densities]
        self._width = width
        self._terms = np.empty(0)
        self._places: list[float] = []  # of the runs
        self.runs = Answer.empty(problem)

    @property
    def has_pools(self) -> bool:
        return bool(self._densities)

    def draw(self, count: int) -> Steps[None]:
        turns = (len(self._terms) + np.arange(count)) * _GOLDEN_RATIO % 1 * len(self._drawn)
        places = [self._drawn[int(turn)] for turn in turns]
        points = []
        log_weights = []  # over the probability of their pool
        for density in map(self._densities.__getitem__, places):
            surrogate = density.pool.surrogate
            mixture = density.mixture(self._width)
            u = mixture.sample(1, self._run.random)
            points.append(surrogate.whole_points(u))
            # The driver knows the weights that readings give, but not those of a view.
            own = np.log(weighed(surrogate.view and surrogate.weigher, u))
            log_weights.append(own - mixture.log_ratio(u) - math.log(density.probability))
        batch = Batch(np.vstack(points), "draws", np.concatenate(log_weights), task="check")
        return divisible(batch, partial(self._receive, self._run.decide("places", places)))

    def estimates(self) -> dict[float, Estimate]:
        """A pool under the floor is taken to be no likelier to fail than the nearest that is checked."""
        checked = {place: self._estimate(place) for place in self._densities}
        return {
            place: checked.get(place) or Ceiling(pool.bracket.value, self._ceiling(checked, place))
            for place, pool in self._pools.items()
        }

    def expected(self, place: float) -> float:
        """The probability by the surrogate alone."""
        density = self._densities.get(place)
        return self._pools[place].bracket.value if density is None else density.probability

    def variation(self) -> float:
        """The largest part of a coefficient of variation that more runs would reduce."""
        variances = [self._estimate(t).variation ** 2 - self._other_variance(t) for t in self._drawn]
        return math.sqrt(max(*variances, 0.0))

    def _other_variance(self, place: float) -> float:
        """The gap stands for what pooling hides: an error of the surrogate in this pool alone."""
        gap = self._pools[place].bracket.gap(self._floor)
        return self._densities[place].variation ** 2 + min(gap / 2, 1.0) ** 2

    def _ceiling(self, checked: dict[float, Estimate], place: float) -> Estimate:
        nearest = min(checked, key=lambda other: abs(other - place), default=None)
        return LogNormal(self._floor, 0.0, 1.0) if nearest is None else checked[nearest]

    def _receive(self, places: list[float], answer: Answer) -> None:
        assert answer.log_weights is not None
        whole = next(iter(self._pools.values())).surrogate.at()
        safety = whole.predict(answer.points).run_safety
        weights = np.exp(answer.log_weights) * weighed(whole.weigher, answer.points[:, : whole.dimension])
        expected = weights * special.ndtr(-safety)
        terms = answer.draw_weights * self._problem.fails(answer.margins) - expected
        for row in np.flatnonzero(terms > 1):
            density = self._densities[min(self._densities, key=lambda other: abs(other - places[row]))]
            width = density.width_to_hold(safety[row])
            if self._run.fires(Rule.WIDER_BORDER, width > self._width):
                self._width = max(self._width, width)
        self._terms = np.append(self._terms, terms)
        self._places += places[: len(answer)]
        self.runs = self.runs.joined(answer)

    def _estimate(self, place: float) -> Estimate:
        probability = self._densities[place].probability
        if len(self._terms) < WINDOW:
            return Ceiling(self._pools[place].bracket.value, UNKNOWN)
        ranks = np.interp([place, *self._places], self._drawn, range(len(self._drawn)))
        gaps = np.abs(ranks[1:] - ranks[0]).round(3)
        rows = gaps <= np.sort(gaps)[max(WINDOW, round(len(gaps) ** _WINDOW_GROWTH)) - 1]
        terms = self._terms[rows]
        density = self._densities[place]
        is_stochastic = density.pool.surrogate.is_stochastic
        # With a scatter, runs seldom fail, and it says little that none has.
        ratio = max(1 + terms.mean(), 1 / len(terms)) if is_stochastic else 1 + terms.mean()
        if ratio <= 0:
            return Ceiling(0.0, UNKNOWN)
        # However well the runs agree, the next could be a safe run among the failures, or a failure in the border.
        least = -probability / _SHARES[0]
        most = probability * self._width / _SHARES[1]
        least, most = density.extreme_terms(self._width) if is_stochastic else (least, most)
        check = WeightedMean.of_terms(
            probability * ratio, probability * terms, least, most, self._other_variance(place)
        )
        # The surrogate is the sharper, so it is corrected only by what the noise of the runs does not explain.
        noise = _DEVIATIONS * math.hypot(terms.std() / math.sqrt(len(terms)), -least / probability / len(terms))
        return Checked(min(probability * (ratio - np.clip(terms.mean(), -noise, noise)), 1.0), check)
