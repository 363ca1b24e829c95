"""The check of the surrogate's curve by fresh runs of the model.

At each level the surrogate's chance of failure is a control variate, so a run only measures the *ratio* of the true
probability to the surrogate's. Neighbouring levels pool their runs for it.
"""

import math

import numpy as np
from scipy import special

from .._learning import CheckDensity, Pool
from .._problem import Problem, weighed
from .._results import UNKNOWN, Ceiling, Checked, Estimate, LogNormal, WeightedMean
from .._study import Answer, Batch, Rule, Run, Steps, divisible
from .grid import SURE, fraction_of

WINDOW = 30  # runs at least, behind each level
_WINDOW_GROWTH = 0.8  # the power of all runs, at which a local mean balances its bias and its noise
_SHARES = np.array([0.35, 0.45, 0.2])  # where the surrogate fails, the border around that, and the whole pool
_DEVIATIONS = 1.5  # of a correction, which pass for noise
_BELOW_FLOOR = 3  # levels are checked down to the floor over this, so that the floor itself lies between two
_GOLDEN_RATIO = (5**0.5 - 1) / 2  # by which any first runs are spread evenly over the levels


class Check:
    """Levels are known by their fractions of the range."""

    def __init__(self, problem: Problem, run: Run, pools: list[Pool], floor: float, width: float) -> None:
        """``width`` is that of the border at first, over the probability."""
        self._problem = problem
        self._run = run
        self._floor = floor
        self._pools = {fraction_of(pool): pool for pool in pools}
        self._densities = {
            fraction: CheckDensity(pool, pool.proposal, _SHARES)
            for fraction, pool in self._pools.items()
            if pool.bracket.value >= floor / _BELOW_FLOOR
        }
        self._drawn = [t for t, density in self._densities.items() if density.probability < SURE] or [*self._densities]
        self._width = width
        self._terms = np.empty(0)
        self.runs = Answer.empty(problem)

    @property
    def has_levels(self) -> bool:
        return bool(self._densities)

    def draw(self, count: int) -> Steps[None]:
        points = []
        log_weights = []  # over the probability of their level
        for turn in (len(self._terms) + np.arange(count)) * _GOLDEN_RATIO % 1 * len(self._drawn):
            density = self._densities[self._drawn[int(turn)]]
            mixture = density.mixture(self._width)
            u = mixture.sample(1, self._run.random)
            points.append(density.pool.surrogate.whole_points(u))
            log_weights.append(-mixture.log_ratio(u) - math.log(density.probability))
        return divisible(Batch(np.vstack(points), "draws", np.concatenate(log_weights), task="check"), self._receive)

    def estimates(self) -> dict[float, Estimate]:
        """A level under the floor is taken to be no likelier to fail than the nearest that is checked."""
        checked = {fraction: self._estimate(fraction) for fraction in self._densities}
        return {
            fraction: checked.get(fraction) or Ceiling(pool.bracket.value, self._ceiling(checked, fraction))
            for fraction, pool in self._pools.items()
        }

    def variation(self) -> float:
        """The largest part of a coefficient of variation that more runs would reduce."""
        variances = [self._estimate(t).variation ** 2 - self._other_variance(t) for t in self._drawn]
        return math.sqrt(max(*variances, 0.0))

    def _other_variance(self, fraction: float) -> float:
        """The gap stands for what pooling hides: an error of the surrogate at this level alone."""
        gap = self._pools[fraction].bracket.gap(self._floor)
        return self._densities[fraction].variation ** 2 + min(gap / 2, 1.0) ** 2

    def _ceiling(self, checked: dict[float, Estimate], fraction: float) -> Estimate:
        nearest = min(checked, key=lambda other: abs(other - fraction), default=None)
        return LogNormal(self._floor, 0.0, 1.0) if nearest is None else checked[nearest]

    def _receive(self, answer: Answer) -> None:
        assert answer.log_weights is not None
        pool = next(iter(self._pools.values()))
        safety = pool.surrogate.at().predict(answer.points).run_safety
        expected = np.exp(answer.log_weights) * special.ndtr(-safety) * weighed(pool.weigher, answer.points[:, :-1])
        terms = answer.draw_weights * self._problem.fails(answer.margins) - expected
        for row in np.flatnonzero(terms > 1):
            fraction = special.ndtr(answer.points[row, -1])
            density = self._densities[min(self._densities, key=lambda other: abs(other - fraction))]
            width = density.width_to_hold(safety[row])
            if self._run.fires(Rule.WIDER_BORDER, width > self._width):
                self._width = max(self._width, width)
        self._terms = np.append(self._terms, terms)
        self.runs = self.runs.joined(answer)

    def _estimate(self, fraction: float) -> Estimate:
        probability = self._densities[fraction].probability
        if len(self._terms) < WINDOW:
            return Ceiling(self._pools[fraction].bracket.value, UNKNOWN)
        fractions = special.ndtr(self.runs.points[:, -1])
        places = np.interp([fraction, *fractions], self._drawn, range(len(self._drawn)))
        gaps = np.abs(places[1:] - places[0]).round(3)
        rows = gaps <= np.sort(gaps)[max(WINDOW, round(len(gaps) ** _WINDOW_GROWTH)) - 1]
        terms = self._terms[rows]
        ratio = 1 + terms.mean()
        if ratio <= 0:
            return Ceiling(0.0, UNKNOWN)
        # However well the runs agree, the next could be a safe run among the failures, or a failure in the border.
        least = -probability / _SHARES[0]
        most = probability * self._width / _SHARES[1]
        check = WeightedMean.of_terms(
            probability * ratio, probability * terms, least, most, self._other_variance(fraction)
        )
        # The surrogate is the sharper, so it is corrected only by what the noise of the runs does not explain.
        noise = _DEVIATIONS * math.hypot(terms.std() / math.sqrt(len(terms)), 1 / _SHARES[0] / len(terms))
        return Checked(min(probability * (ratio - np.clip(terms.mean(), -noise, noise)), 1.0), check)
