"""The check of the surrogate's curve by fresh runs of the model.

At each level the surrogate's chance of failure is a control variate, so a run only measures the *ratio* of the true
probability to the surrogate's. Neighbouring levels pool their runs for its mean, and a surrogate that has learnt
from these runs too tells how it varies among them.
"""

import math

import numpy as np
from scipy import special

from .._kriging.study import Checked
from .._problem import Array, LevelSpace
from .._results import UNKNOWN, Ceiling, Estimate, LogNormal, WeightedMean
from .._study import Answer, Batch, Steps, divisible
from .grid import SURE, Level
from .learning import LevelLearner
from .surrogate import LevelSurrogate

WINDOW = 30  # runs at least, behind each level
_WINDOW_GROWTH = 0.8  # the power of all runs, at which a local mean balances its bias and its noise
_SHARES = np.array([0.35, 0.45, 0.2])  # where the surrogate fails, the border around that, and the whole pool
_BORDER_GROWTH, _WIDEST_BORDER = 4, 50  # on the border that would just hold the failures so far; times the probability
_POOL, _STEP = 20_000, 0.5  # points a level, for an error near 1%; and indices between levels, for less
_DEVIATIONS = 1.5  # of a correction, which pass for noise
_MOST_REVISION = 2.0  # beyond this factor, a pool does not cover the later surrogate's failures
_BELOW_FLOOR = 3  # levels are checked down to the floor over this, so that the floor itself lies between two


class _Pool:
    def __init__(self, level: Level) -> None:
        assert level.population is not None
        self.points, self._weights = level.view.points(level.population.points), level.population.weights
        mean, _, deviation = level.view.whole.predict(self.points)[0]
        self._safety = mean / deviation
        self._masses = self._weights * special.ndtr(-self._safety)
        self.probability, self.variation = float(self._masses.sum()), level.population.variation(self._masses)
        self.revised = 1.0  # the ratio, by a later surrogate
        order = np.argsort(self._safety)
        self._ranks = np.empty(len(order))  # the mass that is less safe, over the probability
        self._ranks[order] = np.cumsum(self._weights[order]) / self.probability

    def draw(self, width: float, random: np.random.Generator) -> tuple[Array, float]:
        """A point, and the logarithm of its weight over the probability."""
        doubt = 2 * np.sqrt(special.ndtr(self._safety) * special.ndtr(-self._safety))
        border = self._weights * (np.maximum((self._safety > 0) & (self._ranks <= 1 + width), doubt) + 1e-100)
        chances = _SHARES @ [part / part.sum() for part in (self._masses, border, np.ones(len(border)))]
        row = random.choice(len(chances), p=chances / chances.sum())
        return self.points[row], math.log(self._weights[row] / chances[row] / self.probability + 1e-300)

    def revise(self, surrogate: LevelSurrogate) -> None:
        mean, _, deviation = surrogate.predict(self.points)[0]
        ratio = self._weights @ special.ndtr(-mean / deviation) / self.probability
        self.revised = float(np.clip(ratio, 1 / _MOST_REVISION, _MOST_REVISION))

    def rank_of(self, safety: float) -> float:
        return float(self._weights[self._safety <= safety].sum() / self.probability)


class Check:
    def __init__(self, learner: LevelLearner) -> None:
        assert learner.surrogate is not None
        self._learner, self._surrogate, self._width = learner, learner.surrogate, 1.0
        self.levels = learner.integrated(_STEP, _POOL)
        least = learner.floor / _BELOW_FLOOR
        self._pools = {level.fraction: _Pool(level) for level in self.levels if level.probability >= least}
        self._drawn = [t for t, pool in self._pools.items() if pool.probability < SURE] or list(self._pools)
        self.runs = Answer(learner.points[:0], learner.margins[:0])
        self._terms = np.empty(0)

    @property
    def has_levels(self) -> bool:
        return bool(self._pools)

    def draw(self, count: int) -> Steps[None]:
        # By the golden ratio, any first runs are spread evenly over the levels.
        turns = (len(self._terms) + np.arange(count)) * (5**0.5 - 1) / 2 % 1 * len(self._drawn)
        draws = [self._pools[self._drawn[int(turn)]].draw(self._width, self._learner.run.random) for turn in turns]
        z, log_weights = map(np.array, zip(*draws))
        return divisible(Batch(LevelSpace.from_fractions(z), "draws", log_weights), self._receive)

    def revise(self) -> None:
        learner, z = self._learner, LevelSpace.to_fractions(self.runs.points)
        later = learner.fitted(np.vstack([learner.points, z]), np.vstack([learner.margins, self.runs.margins]), True)
        for pool in self._pools.values():
            pool.revise(later)

    def estimates(self) -> list[Estimate]:
        """A level under the floor is taken to be no likelier to fail than the nearest that is checked."""
        checked = {level.fraction: self._estimate(level) for level in self.levels if level.fraction in self._pools}
        return [
            checked.get(level.fraction) or Ceiling(level.probability, self._ceiling(checked, level.fraction))
            for level in self.levels
        ]

    def variation(self) -> float:
        """The largest part of a coefficient of variation that more runs would reduce."""
        pairs = [pair for pair in zip(self.levels, self.estimates()) if pair[0].fraction in self._drawn]
        return math.sqrt(max(max(each.variation**2 - self._other_variance(level), 0.0) for level, each in pairs))

    def _other_variance(self, level: Level) -> float:
        """The gap stands for what pooling hides: an error of the surrogate at this level alone."""
        return self._pools[level.fraction].variation ** 2 + min(level.gap(self._learner.floor) / 2, 1.0) ** 2

    def _ceiling(self, checked: dict[float, Estimate], fraction: float) -> Estimate:
        nearest = min(checked, key=lambda other: abs(other - fraction), default=None)
        return LogNormal(self._learner.floor, 0.0, 1.0) if nearest is None else checked[nearest]

    def _receive(self, answer: Answer) -> None:
        assert answer.log_weights is not None
        z, fails = LevelSpace.to_fractions(answer.points), self._learner.problem.fails(answer.margins)
        mean, _, deviation = self._surrogate.predict(z)[0]
        terms = np.exp(answer.log_weights) * (fails - special.ndtr(-mean / deviation))
        for point, safety in zip(z[terms > 1], (mean / deviation)[terms > 1]):
            pool = self._pools[min(self._pools, key=lambda fraction: abs(fraction - point[-1]))]
            self._width = min(max(self._width, _BORDER_GROWTH * (pool.rank_of(safety) - 1)), _WIDEST_BORDER)
        self._terms = np.append(self._terms, terms)
        self.runs = Answer(np.vstack([self.runs.points, answer.points]), np.vstack([self.runs.margins, answer.margins]))

    def _estimate(self, level: Level) -> Estimate:
        pool = self._pools[level.fraction]
        if len(self._terms) < WINDOW:
            return Ceiling(level.probability, UNKNOWN)
        fractions = special.ndtr(self.runs.points[:, -1])
        places = np.interp([level.fraction, *fractions], self._drawn, range(len(self._drawn)))
        gaps = np.abs(places[1:] - places[0]).round(3)
        rows = gaps <= np.sort(gaps)[max(WINDOW, round(len(gaps) ** _WINDOW_GROWTH)) - 1]
        terms, revisions = (
            self._terms[rows],
            np.interp(fractions[rows], self._drawn, [self._pools[t].revised for t in self._drawn]),
        )
        shortfall = 1 + terms.mean() - revisions.mean()
        if (ratio := pool.revised + shortfall) <= 0:
            return Ceiling(0.0, UNKNOWN)
        # However well the runs agree, the next could be a failure in the border, or a safe run among the failures.
        ends = np.array([min(terms.min(), -1 / _SHARES[0]), max(terms.max(), self._width / _SHARES[1])])
        errors, (least, most) = (terms - terms.mean()) / ratio, (ends - terms.mean()) / ratio
        others = self._other_variance(level)
        moments = float(np.mean(errors**2)), float(np.mean(errors**3))
        check = WeightedMean(min(pool.probability * ratio, 1.0), len(terms), *moments, least, most, others)
        # The surrogate is the sharper, so it is corrected only by what the noise of the runs does not explain.
        noise = _DEVIATIONS * math.hypot(terms.std() / math.sqrt(len(terms)), 1 / _SHARES[0] / len(terms))
        return Checked(min(pool.probability * (ratio - np.clip(shortfall, -noise, noise)), 1.0), check)
