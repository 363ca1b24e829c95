"""Importance sampling guided by the surrogate, and corrected by the true model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .._learning import Until
from .._problem import Problem
from .._results import UNKNOWN, Asymptotic, Bracket, Ceiling, Estimate, Update, Updated, stored
from .._study import InitialDesign, Run, Sampling, Steered, Steps, Stochastic, Study, setting, settings
from .._updating import estimating
from .base import KrigingAlgorithm, KrigingResult
from .correction import LEAST_DRAWS
from .study import SurrogateStudy

_DEFAULT_VARIATION = 0.05
_WIDEST_GAP = 0.1  # of a surrogate that is worth correcting: its doubt then adds about half to the draws


def _estimator() -> Any:
    text = "The paper's product has no defensive draws and an asymptotic interval; it is for comparisons."
    return setting("estimator", settings.one_of("defensive", "product"), "defensive", text)


class MetaImportanceSampling(Steered, Stochastic, Sampling, KrigingAlgorithm):
    r"""An estimate from few calls: a surrogate's probability, times a correction by the true model.

    With :math:`\pi = \Phi(-\mu/\sigma)` the surrogate's chance of failure at a point and :math:`p_\varepsilon` its
    mean (the augmented probability), correction points are drawn from a density :math:`h`, and

    .. math:: \hat p = p_\varepsilon \Big(1 + \frac1n \sum_k \frac{(1_F - \pi) f}{p_\varepsilon h}(x_k)\Big).

    For :math:`h = \pi f / p_\varepsilon` this is Dubourg and Sudret's estimator. Here two thirds of :math:`h` are
    defensive, so that the weights stay small when the surrogate is wrong. The run splits its calls between
    learning and correction itself, and aims at a coefficient of variation of 0.05 unless given another or a budget.

    Parameters
    ----------
    event : ot.RandomVector, ConditionalEvent or ot.Function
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

    _TAKES_OBSERVATIONS = True

    setEstimator, getEstimator = _estimator()

    def _create_study(self, run: Run) -> Study:
        create = partial(_CorrectedStudy, power=1.0)
        return estimating(self._problem, run, self._earlier_runs(run), _DEFAULT_VARIATION, create)


class BayesianImportanceSampling(Steered, Stochastic, Sampling, KrigingAlgorithm):
    r"""As :class:`MetaImportanceSampling`, with the density :math:`\sqrt\pi f`, which spends more in the margin.

    Parameters
    ----------
    event : ot.RandomVector or ot.Function
        An event; or a function, for the event ``function(X) <= 0``.
    distribution : ot.Distribution, optional
        The law of the inputs.

    References
    ----------
    R. Sueur, N. Bousquet, B. Iooss and J. Bect, *Perturbed-Law based sensitivity Indices for sensitivity analysis
    in structural reliability*, SAMO 2016.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.BayesianImportanceSampling(otrare.usecases.Product().event)
    >>> algo.run()
    >>> algo.getResult().certify(2e-3).isCertified()
    True
    """

    setEstimator, getEstimator = _estimator()

    def _create_study(self, run: Run) -> Study:
        return _CorrectedStudy(self._problem, run, self._earlier_runs(run), power=0.5)


class _CorrectedStudy(SurrogateStudy):
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None, power: float) -> None:
        self._target = run.target_variation(_DEFAULT_VARIATION)
        super().__init__(problem, run, given, power, kept_calls=int(min(LEAST_DRAWS, run.plan / 3)))

    def _steps(self) -> Steps[str]:
        yield from self._explore()
        yield from self._relearn()
        return (yield from self._correction.steps(self._target, self._budget, self._relearn))

    def _default_budget(self) -> float:
        """With no accuracy to reach, only a time limit or a callback ends it."""
        return super()._default_budget() if self._target else math.inf

    def _relearn(self) -> Steps[str]:
        """With a third of the calls left."""
        left = min(self._budget - self._run.calls, self._run.room) - LEAST_DRAWS
        calls = min(left, self._learner.default_budget) // 3
        return self._learner.learn(Until(self._has_learnt), self._run.calls + calls)

    def _has_learnt(self, bracket: Bracket) -> bool:
        """Whether the surrogate's doubt now costs fewer draws than removing it would cost calls."""
        self._run.advance(min(0.5, _WIDEST_GAP / 2 / max(bracket.gap(), 1e-9)))
        affordable = 6 / min(self._budget, self._run.plan, 1e4)
        target = self._run.target_variation(_DEFAULT_VARIATION, bracket.value) or affordable
        # Noise costs its draws whatever is learnt.
        return bracket.gap() <= min(_WIDEST_GAP, 2 * target) * (2 if self._learner.is_noisy else 1)

    @property
    def _is_excluded(self) -> bool:
        """Whether observations leave no way to fail, by a surrogate that the search has borne out."""
        has_ended = self._run.status == "floor" and self._problem.observations is not None
        return has_ended and self._learner.is_trusted and not self._learner.fails.any()

    def _estimate(self) -> Estimate:
        stage = self._correction.stage
        if self._is_excluded:
            return self._learner.estimate()
        estimate = UNKNOWN if stage is None else stage.estimate()
        return estimate if estimate.lower(0.5) > 0 else Ceiling(self._learner.estimate().value, UNKNOWN)

    def result(self) -> "SurrogateImportanceSamplingResult":
        estimate = self._estimate()
        stage = self._correction.stage
        warnings = [Asymptotic.WARNING] if isinstance(estimate, Asymptotic) else []
        if self._is_excluded:
            warnings.append(
                "The observations seem to exclude failure. The bound rests on the surrogate and the search."
            )
        elif stage is None or isinstance(estimate, Ceiling):
            warnings.append("Too few correction points have failed to check the surrogate: nothing can be certified.")
        elif estimate.variation > 4 * _DEFAULT_VARIATION:
            cause = "The model's scatter takes many calls" if self._run.is_stochastic else "The surrogate is poor"
            warnings.append(f"{cause}: the interval rests on few large weights.")
        parts = (estimate.value, 0) if stage is None else (stage.augmented, len(stage.weights))
        return SurrogateImportanceSamplingResult(*self._fields(estimate, warnings), *parts)


@stored("surrogate importance sampling result")
@dataclass(eq=False, repr=False)
class SurrogateImportanceSamplingResult(Updated, KrigingResult):
    """The result of :class:`MetaImportanceSampling` and of :class:`BayesianImportanceSampling`.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MetaImportanceSampling(otrare.usecases.Product().event)
    >>> algo.run()
    >>> round(algo.getResult().getCorrectionFactor())
    1
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Every failure mode that matters was learnt by the surrogate or found by the search. The surrogate may "
        "otherwise be wrong: the runs of the model correct it.",
    )
    _augmented: float
    _corrections: int

    def getAugmentedProbability(self) -> float:
        """The mean of the surrogate's chance of failure.

        Returns
        -------
        float
        """
        return self._augmented

    def getCorrectionFactor(self) -> float:
        """The estimate over the augmented probability; near 1 for a good surrogate.

        Returns
        -------
        float
        """
        return self._estimate.value / self._augmented if self._augmented > 0 else math.nan

    def getCorrectionCallsNumber(self) -> int:
        """The calls that the correction rests on; the others went to learning.

        Returns
        -------
        int
        """
        return self._corrections

    def _given(self, update: Update, divided: Callable[[Estimate], Estimate]) -> dict[str, Any]:
        return {**super()._given(update, divided), "_augmented": self._augmented / update.portion}

    def _figures(self) -> dict[str, Any]:
        parts = {"augmentedProbability": self._augmented, "correctionFactor": self.getCorrectionFactor()}
        return {**super()._figures(), **parts, "correctionCalls": self._corrections}

    def _summary(self) -> list[tuple[str, str]]:
        factor = f"{self.getCorrectionFactor():.3g}, from {self._corrections} calls"
        return [*super()._summary(), ("correction factor", factor)]
