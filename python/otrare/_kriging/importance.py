"""Importance sampling guided by the surrogate, and corrected by the true model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._problem import Array
from .._results import UNKNOWN, Ceiling, Estimate, Evidence, LogNormal, failures_of, stored
from .._sampling import Defensive, Proposal
from .._study import Answer, Batch, Run, Sampling, Steps, Study, divisible
from .base import KrigingAlgorithm, KrigingResult, result_fields
from .learner import Learner
from .population import Bracket, Population

_DEFAULT_VARIATION = 0.05
_DEFAULT_BUDGET = 3000
_POOL = 60_000
_LEAST_CORRECTIONS = 30
_UNSEEN_ERRORS = 2  # disagreements that are supposed beside those seen
_LEAST_DISTRUST, _MOST_DISTRUST = 2.0, 8.0  # the most is about the weight of a defensive draw, over the estimate
_WIDENING = 3.0
_MOST_DESIGN = 500


class MetaImportanceSampling(Sampling, KrigingAlgorithm):
    r"""An unbiased estimate from few calls: a surrogate's probability, times a correction by the true model.

    With :math:`\pi = \Phi(-\mu/\sigma)` the surrogate's chance of failure at a point and :math:`p_\varepsilon` its
    mean (the augmented probability), correction points are drawn from a density :math:`h`, and

    .. math:: \hat p = p_\varepsilon \Big(1 + \frac1n \sum_k \frac{(1_F - \pi) f}{p_\varepsilon h}(x_k)\Big).

    For :math:`h = \pi f / p_\varepsilon` this is Dubourg and Sudret's estimator. Here half of :math:`h` is
    defensive, so that the weights stay bounded when the surrogate is wrong. The run splits its calls between
    learning and correction itself, and aims at a coefficient of variation of 0.05 unless given another or a budget.

    Parameters
    ----------
    event : ot.RandomVector or ot.Function
    distribution : ot.Distribution, optional
        As for :class:`MovingParticles`.

    References
    ----------
    B. Sudret, *Rare events simulation: classical engineering methods and current trends using meta-models*, 2012.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MetaImportanceSampling(otrare.usecases.Truss(0.14).event)
    >>> algo.run()
    >>> algo.getResult().certify(1e-4).isCertified()
    True
    """

    def _create_study(self, run: Run) -> Study:
        return _CorrectedStudy(Learner(self._problem, run, self._initial_design), lambda chance: chance)


class BayesianImportanceSampling(Sampling, KrigingAlgorithm):
    r"""As :class:`MetaImportanceSampling`, with the density :math:`\sqrt\pi f`, which spends more in the margin.

    References
    ----------
    R. Sueur, N. Bousquet, B. Iooss and J. Bect, *Perturbed-Law based sensitivity Indices for sensitivity analysis
    in structural reliability*, SAMO 2016.
    """

    def _create_study(self, run: Run) -> Study:
        return _CorrectedStudy(Learner(self._problem, run, self._initial_design), np.sqrt)


class _Correction:
    """Draws from a large weighted pool. The pool is unbiased and so is a draw from it, hence so is the estimate."""

    def __init__(self, pool: Population, shape: Callable[[Array], Array], distrust: float) -> None:
        self._pool, self._chances = pool, special.ndtr(-pool.safety)
        self.augmented = float(pool.weights @ self._chances)
        parts = (
            (0.5, pool.weights * shape(self._chances)),
            # The defence: a wider margin; the safe side of the failures, whatever the deviation says; all directions.
            (0.2, pool.weights * special.ndtr(-np.abs(pool.safety) / _WIDENING)),
            (0.22, (1 - self._chances) * np.minimum(pool.weights, 3 * self.augmented / len(pool.weights))),
            (0.08, pool.weights * np.exp(pool.proposal.defensive.log_ratio(pool.points))),
        )
        masses = sum(share * part / part.sum() for share, part in parts if part.sum() > 0)
        self._masses = np.maximum(masses / np.sum(masses), 1e-300)
        self._ratios = pool.weights / self._masses  # the nominal density over that of the draws
        self._pool_variation = pool.variation(pool.weights * self._chances)
        self._expected_variance = float(pool.weights * self._ratios @ (self._chances * (1 - self._chances)))
        self._distrust = distrust
        self.points, self.weights, self._drawn_chances = pool.points[:0], np.empty(0), np.empty(0)
        self.margins, self.fails = list[Array](), np.empty(0, dtype=bool)

    @property
    def has_refuted_surrogate(self) -> bool:
        """Whether the model failed where the surrogate was sure that it would not."""
        return bool((self.fails & (self._drawn_chances < 0.01)).any())

    @property
    def is_noisy(self) -> bool:
        """Whether the disagreements cost so many draws that learning from them would pay."""
        estimate = self.estimate()
        if not isinstance(estimate, LogNormal):
            return bool(self.fails.any())
        return bool(self._errors.var() > 1.3 * estimate.value**2)

    @property
    def _errors(self) -> Array:
        return self.weights * (self.fails - self._drawn_chances)

    def draw(self, count: int, learner: Learner) -> Steps[None]:
        def receive(answer: Answer) -> None:
            assert learner.surrogate is not None and answer.log_weights is not None
            self.margins.append(answer.margins)
            self.points = np.vstack([self.points, answer.points])
            self.weights = np.append(self.weights, np.exp(answer.log_weights))
            self.fails = np.append(self.fails, learner.problem.fails(answer.margins))
            self._drawn_chances = np.append(self._drawn_chances, special.ndtr(-learner.surrogate.safety(answer.points)))

        rows = learner.run.random.choice(len(self._masses), count, p=self._masses)
        yield from divisible(Batch(self._pool.points[rows], "draws", np.log(self._ratios[rows] + 1e-300)), receive)

    def estimate(self) -> Estimate:
        size = len(self.fails)
        if self.fails.sum() < 3:
            return Ceiling(float(self.weights @ self.fails) / max(size, 1), UNKNOWN)
        errors, direct = self._errors, self.weights * self.fails
        value = self.augmented + errors.mean()
        # Where the surrogate is so wrong that it adds noise, the plain mean of the weights is the better estimate.
        if value <= 0 or errors.var() > 2 * direct.var() + value**2:
            errors, value = direct, direct.mean()
        # Agreement on n points does not rule out errors rarer than one in n, so a few are supposed.
        distrust = _MOST_DISTRUST if self.has_refuted_surrogate else self._distrust
        unseen = _UNSEEN_ERRORS * (distrust * value) ** 2 / size
        variance = (max(errors.var(ddof=1), min(self._expected_variance, value**2 / 10)) + unseen) / size
        squares = (errors - errors.mean()) ** 2
        freedom = (squares.sum() + size * unseen) ** 2 / ((squares**2).sum() + (size * unseen) ** 2 / 10)
        return LogNormal.from_variance(
            min(1.0, value), variance + (value * self._pool_variation) ** 2, min(freedom + 1, size - 1)
        )


class _CorrectedStudy(Study):
    def __init__(self, learner: Learner, shape: Callable[[Array], Array]) -> None:
        self._learner, self._shape, self._run = learner, shape, learner.run
        self._target = self._run.target_variation(_DEFAULT_VARIATION)
        self._budget = self._run.settings["maximumCallsNumber"] or (_DEFAULT_BUDGET if self._target else math.inf)
        self._corrections: list[_Correction] = []

    def steps(self) -> Steps[str]:
        yield from self._learner.start()
        while True:
            left = min(self._budget - self._run.calls, self._run.room, self._learner.default_budget // 2 * 2)
            yield from self._learner.learn(self._has_learnt, self._run.calls + math.ceil(left / 2))
            if (status := (yield from self._correct())) is not None:
                return status
            # The surrogate has proved poor: it learns from the correction points, and the correction starts again.
            self._learner.add(self._corrections[-1].points, np.vstack(self._corrections[-1].margins))
            self._learner.refit()

    def _has_learnt(self, bracket: Bracket) -> bool:
        """Whether the surrogate's doubt now costs fewer correction points than removing it would."""
        self._run.advance(min(0.5, 0.05 / max(bracket.gap, 1e-9)))
        planned = 1 / self._target if self._target else min(self._budget, self._run.plan, 1e4) / 6
        return bracket.gap <= min(0.1, 2 / planned)

    def _correct(self) -> Steps[str | None]:
        run, learner = self._run, self._learner
        self._corrections.append(correction := _Correction(self._pool(), self._shape, self._distrust()))
        while run.calls < self._budget:
            count = run.block_size or max(run.workers, 5, len(correction.fails) // 10)
            yield from correction.draw(int(min(count, self._budget - run.calls)), learner)
            estimate, size = correction.estimate(), len(correction.fails)
            if size < _LEAST_CORRECTIONS:
                continue
            run.note(estimate)
            if run.decide("converged", bool(estimate.variation <= self._target)):
                return "converged"
            run.advance(0.5 + 0.5 * (self._target / estimate.variation) ** 2 if self._target else 0)
            room = min(self._budget - run.calls, run.room)
            can_relearn = len(learner.points) / 2 <= size < _MOST_DESIGN - len(learner.points) and room > 3 * size
            if can_relearn and run.decide("noisy", correction.is_noisy):
                return None
            if not correction.fails.any() and size >= 10 * _LEAST_CORRECTIONS and self._target:
                return "floor"
        return "budget"

    def _distrust(self) -> float:
        """The weight of an unseen error, over the estimate: larger if leave-one-out shows kinks or cliffs."""
        assert self._learner.surrogate is not None
        if any(correction.has_refuted_surrogate for correction in self._corrections):
            return _MOST_DISTRUST
        process = self._learner.surrogate.process
        means, deviations = process.leave_one_out()
        worst = np.max(np.abs(process.values - means) / np.maximum(deviations, 1e-290))
        return float(np.clip(min(worst, 10) ** 2 / 2.5, _LEAST_DISTRUST, _MOST_DISTRUST))

    def _pool(self) -> Population:
        learner, size = self._learner, max(_POOL, int(20 / max(self._target or 0.02, 4e-3) ** 2))
        assert learner.surrogate is not None
        blind = Proposal(None, Defensive(learner.problem.dimension, (2.5, 4.0, 5.5)), 1.0)
        return learner.sharpen(size) or Population.draw(blind, learner.surrogate, 4000, self._run.random)

    def result(self) -> "SurrogateImportanceSamplingResult":
        learner, warnings = self._learner, []
        # A correction that was just restarted knows less than the one before.
        begun = [correction for correction in self._corrections if len(correction.fails) >= _LEAST_CORRECTIONS]
        correction = next(reversed(begun or self._corrections), None)
        estimate = UNKNOWN if correction is None else correction.estimate()
        failures = None
        if correction is None or not isinstance(estimate, LogNormal):
            estimate = Ceiling(learner.estimate().value, UNKNOWN)
            warnings.append("Too few correction points have failed to check the surrogate: nothing can be certified.")
        else:
            margins = np.vstack([learner.margins, *correction.margins])
            evidence = Evidence.of(learner.problem, np.vstack([learner.points, correction.points]), margins)
            fails = correction.fails
            failures = failures_of(
                learner.problem, evidence, correction.points[fails], correction.weights[fails], estimate
            )
            if abs(math.log(estimate.value / max(correction.augmented, 1e-300))) > math.log(2):
                warnings.append(
                    "The surrogate was off by more than a factor 2: the interval rests on few large weights."
                )
        parts = (learner.estimate().value, 0) if correction is None else (correction.augmented, len(correction.fails))
        return SurrogateImportanceSamplingResult(*result_fields(learner, estimate, failures, warnings), *parts)


@stored("surrogate importance sampling result")
@dataclass(eq=False, repr=False)
class SurrogateImportanceSamplingResult(KrigingResult):
    """The result of :class:`MetaImportanceSampling` and of :class:`BayesianImportanceSampling`."""

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "The estimate is unbiased whatever the surrogate. Its interval could still miss a failure region that "
        "neither the design nor any correction point has touched.",
    )
    _augmented: float
    _corrections: int

    def getAugmentedProbability(self) -> float:
        """The mean of the surrogate's chance of failure."""
        return self._augmented

    def getCorrectionFactor(self) -> float:
        """The estimate over the augmented probability; near 1 for a good surrogate."""
        return self._estimate.value / self._augmented if self._augmented > 0 else math.nan

    def getCorrectionCallsNumber(self) -> int:
        """The calls that the correction rests on; the others went to learning."""
        return self._corrections

    def _figures(self) -> dict[str, Any]:
        parts = {"augmentedProbability": self._augmented, "correctionFactor": self.getCorrectionFactor()}
        return {**super()._figures(), **parts, "correctionCalls": self._corrections}

    def _summary(self) -> list[tuple[str, str]]:
        factor = f"{self.getCorrectionFactor():.3g}, from {self._corrections} calls"
        return [*super()._summary(), ("correction factor", factor)]
