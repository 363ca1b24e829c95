"""The correction of a surrogate's probability by runs of the true model.

With pi the surrogate's chance of failure, the estimate is its mean plus the weighted mean of (failure - pi) over fresh
draws. These come in equal shares from where the surrogate fails, from the *border* around that, and from smooth
densities that reach much further. If they show that the surrogate is poor, all three are fitted again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._problem import Array
from .._results import UNKNOWN, Asymptotic, Ceiling, Estimate, WeightedMean, effective_size
from .._sampling import Defensive, Mixture, fit_gaussians, truncated
from .._study import Answer, Batch, Steps, divisible
from .exploration import Explorer
from .learner import Learner
from .population import FLOOR, Population

LEAST_DRAWS = 30  # before which no interval is stated
_POOL, _POOL_ERROR = 60_000, 0.2  # the least points that integrate the surrogate, and their share of the error
_FIRST_REVIEW = 60  # draws, after which a stage may be given up; twice as many for each next one
_GAIN = 4  # a stage is given up if it would need this many times the draws that it has had
_MOST_CORRECTION = 2  # beyond this factor, a surrogate is too poor to be a control variate
_MOST_DESIGN = 400  # beyond, a fit takes too long for what it learns
_BORDER_GROWTH = 4  # on the border that would just hold the failures so far: the next one seldom lies further
_WIDEST_BORDER = 50  # times the probability; a failure further out is another mode, which the next stage fits
_NOISE_REACH = 3.0  # standard deviations, within which a failure is the noise that the surrogate knows of
_BLIND_ERROR = 0.25  # of an estimate that is good enough to set the power of the search


@dataclass(frozen=True)
class _Tilted:
    """The nominal law times a function of the surrogate's safety, drawn by resampling a large weighted pool."""

    pool: Array
    masses: Array
    log_tilt: Callable[[Array], Array]

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def sample(self, size: int, random: np.random.Generator) -> Array:
        return self.pool[random.choice(len(self.pool), size, p=self.masses / self.mass)]

    def log_ratio(self, u: Array) -> Array:
        return self.log_tilt(u) - math.log(self.mass)


class Stage:
    """Draws from one fixed proposal."""

    points: Array
    weights: Array

    def __init__(
        self, learner: Learner, pool: Population, power: float, smooth: Mixture, earlier: list["Stage"]
    ) -> None:
        assert learner.surrogate is not None
        self._learner, self._safety = learner, learner.surrogate.run_safety
        self._pool = pool = replace(pool, safety=self._safety(pool.points))
        masses = pool.weights * special.ndtr(-pool.safety)
        self.augmented, self._pool_variation = float(masses.sum()), pool.variation(masses)
        self._core, self._width = self._tilted(lambda z: special.ndtr(-z) ** power), self.augmented
        self.proposal = Mixture.even(self._core, self._border(), smooth)
        for last in earlier[-1:]:
            # Draws that all agree with the surrogate are no reason to look less far.
            if (shares := last.proposal.tuned(last.points, last.terms()[0]).shares)[2] > 1 / 3:
                self.proposal = replace(self.proposal, shares=shares)
        # A stage is given up for its large weights, so the next must not forget where they were.
        for stage in earlier:
            self.widen_for(stage.points[stage.fails], stage.weights[stage.fails])
        self.points, self.margins = pool.points[:0], learner.margins[:0]
        self.weights, self._chances = np.empty(0), np.empty(0)

    @property
    def fails(self) -> Array:
        return self._learner.problem.fails(self.margins)

    def draw(self, count: int) -> Steps[None]:
        def receive(answer: Answer) -> None:
            assert answer.log_weights is not None
            self.points, self.margins = (
                np.vstack([self.points, answer.points]),
                np.vstack([self.margins, answer.margins]),
            )
            self.weights = np.append(self.weights, np.exp(answer.log_weights))
            self._chances = np.append(self._chances, special.ndtr(-self._safety(answer.points)))
            fails = self._learner.problem.fails(answer.margins)
            self.widen_for(answer.points[fails], np.exp(answer.log_weights[fails]))

        u = self.proposal.sample(count, self._learner.run.random)
        return divisible(Batch(u, "draws", -self.proposal.log_ratio(u)), receive)

    def terms(self) -> tuple[Array, bool]:
        """Those whose mean is the estimate, and whether they use the surrogate: a poor one would only add noise."""
        plain, errors = self.weights * self.fails, self.weights * (self.fails - self._chances)
        is_near = self.augmented / _MOST_CORRECTION < self.augmented + errors.mean()
        is_useful = is_near and errors.var() < plain.var() + plain.mean() ** 2
        return (errors, True) if is_useful else (plain, False)

    def estimate(self) -> Estimate:
        if len(self.weights) < LEAST_DRAWS or self.fails.sum() < 3:
            return Ceiling(float(self.weights @ self.fails) / max(len(self.weights), 1), UNKNOWN)
        terms, is_correction = self.terms()
        value = self.augmented * is_correction + terms.mean()
        # However well the draws agree, the next could be a failure in the border, or a safe run among the failures.
        most = max(terms.max(), self._border_mass / self.proposal.shares[1] * is_correction)
        least = min(terms.min(), -self._core.mass / self.proposal.shares[0] * is_correction)
        gaps, ends = (terms - terms.mean()) / value, (np.array([least, most]) - terms.mean()) / value
        moments = float(np.mean(gaps**2)), float(np.mean(gaps**3))
        return WeightedMean(min(1.0, value), len(terms), *moments, ends[0], ends[1], self._pool_variation**2)

    def widen_for(self, failures: Array, weights: Array) -> None:
        """Makes the border reach well beyond the failures that the surrogate has missed, unless they weigh little."""
        safety = self._safety(failures[weights > self.augmented])
        if len(missed := safety[safety > _NOISE_REACH * self._learner.is_noisy]):
            pool = self._pool
            width = _BORDER_GROWTH * pool.weights[(pool.safety > 0) & (pool.safety <= missed.max())].sum()
            if (width := min(width, _WIDEST_BORDER * self.augmented)) > self._width:
                self._width, (core, _, smooth) = width, self.proposal.components
                self.proposal = replace(self.proposal, components=(core, self._border(), smooth))

    def _border(self) -> _Tilted:
        """The least safe of what the surrogate takes for safe, and wherever it is in doubt."""
        pool = self._pool
        order = np.argsort(pool.safety)
        rank = np.searchsorted(np.cumsum(pool.weights[order]), self.augmented + self._width)
        edge = pool.safety[order].take(rank, mode="clip")
        border = self._tilted(
            lambda z: np.maximum((z > 0) & (z <= edge), 2 * np.sqrt(special.ndtr(z) * special.ndtr(-z)))
        )
        self._border_mass = border.mass
        return border

    def _tilted(self, tilt: Callable[[Array], Array]) -> _Tilted:
        def log_tilt(u: Array) -> Array:
            return np.log(tilt(self._safety(u)) + 1e-300)

        return _Tilted(self._pool.points, self._pool.weights * (tilt(self._pool.safety) + 1e-300), log_tilt)


class ProductStage(Stage):
    """As published: all draws follow the chance of failure, and the estimate is its mean times a correction factor."""

    def __init__(self, learner: Learner, pool: Population, power: float, smooth: Mixture, earlier: list[Stage]) -> None:
        super().__init__(learner, pool, power, smooth, [])
        self.proposal = Mixture.even(self._core)

    def estimate(self) -> Estimate:
        terms = self.weights * self.fails
        if len(terms) < LEAST_DRAWS or not isinstance(mean := Asymptotic.of_terms(terms), Asymptotic):
            return Ceiling(float(terms.sum()) / max(len(terms), 1), UNKNOWN)
        # The two factors are independent.
        variance = (1 + mean.variation**2) * (1 + self._pool_variation**2) - 1
        return Asymptotic(mean.value, mean.value * math.sqrt(variance))

    def widen_for(self, failures: Array, weights: Array) -> None:
        pass


class Correction:
    def __init__(self, learner: Learner, explorer: Explorer, power: float) -> None:
        """The draws among the failures follow the chance of failure to this power."""
        self._learner, self._run, self._power, self._stages = learner, learner.run, power, list[Stage]()
        self._explorer, self._has_searched = explorer, False
        self._kind = ProductStage if self._run.settings.get("estimator") == "product" else Stage

    @property
    def stage(self) -> Stage | None:
        """The one that the estimate rests on: a stage that has just begun knows less than the one before."""
        begun = [stage for stage in self._stages if len(stage.weights) >= LEAST_DRAWS]
        return next(reversed(begun or self._stages), None)

    def steps(self, target: float, most_calls: float, relearn: Callable[[], Steps[object]]) -> Steps[str]:
        """Draws until the coefficient of variation is at most the target, and returns the status."""
        learner = self._learner
        while (
            pool := learner.sharpen(max(_POOL, int(1 / (_POOL_ERROR * max(target or 0.02, 4e-3)) ** 2)))
        ) is not None:
            self._stages.append(stage := self._kind(learner, pool, self._power, self._smooth(pool), self._stages))
            if (status := (yield from self._sample(stage, target, most_calls))) is not None:
                return status
            yield from self._follow_heaviest(stage, min(most_calls - self._run.calls, self._run.room) / 4)
            if learner.has_process and len(learner.points) + len(stage.points) < _MOST_DESIGN:
                learner.add(stage.points, stage.margins)
            if learner.is_trusted and not learner.is_noisy and len(self._stages) > 1:
                # Learning has not mended the process.
                self._has_searched = False
                yield from self._explorer.search_alone(min(most_calls - self._run.calls, self._run.room) / 2)
            else:
                learner.refit()
            yield from relearn()
        return "plateau" if learner.is_flat else "floor"

    def _sample(self, stage: Stage, target: float, most_calls: float) -> Steps[str | None]:
        """None if the stage is given up."""
        run, search = self._run, self._learner.search
        while run.calls < most_calls:
            count = run.block_size or max(run.workers, 5, len(stage.weights) // 10)
            yield from stage.draw(int(min(count, most_calls - run.calls)))
            estimate, size, room = stage.estimate(), len(stage.weights), min(most_calls - run.calls, run.room)
            if size < LEAST_DRAWS:
                continue
            if not self._has_searched and run.decide("measured", bool(estimate.variation < _BLIND_ERROR)):
                # The surrogate may have been far out, so the search is held to the probability that is now known.
                self._has_searched, known = True, len(search.modes)
                search.guide = self._explorer.frozen()
                yield from search.steps(estimate.upper(0.9), FLOOR, room / 3, probes=0)
                if len(search.modes) > known:
                    self._stages.clear()
                    return None
            run.note(estimate)
            if run.decide("converged", run.is_sharp(estimate, target)):
                return "converged"
            run.advance(0.5 + 0.5 * (target / estimate.variation) ** 2 if target else 0)
            variance = size * min(estimate.variation, 1e3) ** 2
            needed = min(room, variance / target**2 - size if target else room * (variance > 1))
            is_reviewed = self._kind is Stage and size >= _FIRST_REVIEW * 2 ** (len(self._stages) - 1)
            if is_reviewed and run.decide("poor", bool(needed > _GAIN * size)):
                return None
        return "budget"

    def _follow_heaviest(self, stage: Stage, calls: float) -> Steps[None]:
        """The failures that the half-spaces miss most may lead to further ones, cheaply if the output has a slope."""
        learner, heaviest = self._learner, np.argsort(-stage.weights * stage.fails)[: min(5, stage.fails.sum())]
        if self._run.decide("follow", any(mode.slope for mode in learner.search.modes)):
            yield from learner.search.follow(
                stage.points[heaviest], learner.search.combined(stage.margins[heaviest]), calls
            )

    def _smooth(self, pool: Population) -> Mixture:
        """Fitted to the failures that the model has given, once there are enough; at first, to the surrogate's."""
        modes, random = self._learner.search.modes, self._run.random
        points, weights = pool.points, pool.weights * (pool.safety <= 0)
        if sum(stage.fails.sum() for stage in self._stages) >= LEAST_DRAWS / 3:
            points = np.vstack([stage.points[stage.fails] for stage in self._stages])
            weights = truncated(np.concatenate([stage.weights[stage.fails] for stage in self._stages]))
        known, gaussians = [mode.normal for mode in modes], None
        if weights.any():
            gaussians = fit_gaussians(points[weights > 0], weights[weights > 0], effective_size(weights), known, random)
        defensive = None if gaussians or modes else Defensive.reaching(points.shape[1], FLOOR)
        return Mixture.even(gaussians, Mixture.of_modes(modes), defensive)
