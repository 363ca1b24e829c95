"""Active kriging."""

import math
from dataclasses import replace

import numpy as np
import openturns as ot
from scipy import special

from .._problem import checks
from .._results import Bracket, interval, resample, stored
from .._study import Run, Sampling, Steps, Stopped, Study
from .base import KrigingAlgorithm, KrigingResult
from .study import SurrogateStudy

_DEFAULT_VARIATION = 0.015  # the expected error
_WIDEST_GAP = 0.15  # the error if the surrogate errs one way throughout
_CORRELATED_POINTS = 100  # on the limit state, which tell how far its errors cancel
_FINAL_POOL = 60_000  # its own error is then under 1%
_SAMPLING_SHARE = 0.2  # of a target, left to the error of that pool


class ActiveKriging(Sampling, KrigingAlgorithm):
    r"""The probability that a Gaussian-process surrogate fails, with the model called where it helps most.

    With :math:`\mu` and :math:`\sigma` the surrogate's mean and standard deviation, the estimate is
    :math:`P(\mu \le 0)` and the bounds are :math:`P(\mu \pm k \sigma \le 0)`. They hold as far as the process
    describes the model. If the runs show that it does not, the surrogate is checked as in
    :class:`MetaImportanceSampling`, which gives the bounds.

    The run stops when the process expects an error of 1.5% on the estimate; the bounds are wider, since they let
    it err the same way everywhere. A coefficient of variation, if set, applies to them. A budget only caps the calls.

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
    >>> algo = otrare.ActiveKriging(otrare.usecases.Product().event)
    >>> algo.run()
    >>> algo.getResult().getCallsNumber() < 120
    True
    """

    def _create_study(self, run: Run) -> Study:
        return _ActiveLearning(self._problem, run, self._earlier_runs(run))


class _ActiveLearning(SurrogateStudy):
    @property
    def _target(self) -> float | None:
        run = self._run
        return run.target_variation(_DEFAULT_VARIATION, self._learner.estimate().value) if run.has_target else None

    def _steps(self) -> Steps[str]:
        learner = self._learner
        run = self._run
        try:
            yield from self._explore()
            most_calls = run.settings["maximumCallsNumber"] or run.calls + learner.default_budget // 2
            status = yield from self._learn(self._is_enough, most_calls)
            status = yield from self._check(status)
        except Stopped as stop:
            status = stop.status
        if self._correction.stage is None:
            learner.sharpen(max(_FINAL_POOL, int(2 / (_SAMPLING_SHARE * max(self._target or 1, 5e-3)) ** 2)))
        return status

    def _is_enough(self, bracket: Bracket) -> bool:
        if self._learner.is_noisy:
            ratio = bracket.gap() / _WIDEST_GAP  # the check will do the rest
        elif self._target is None:
            ratio = max(self._expected_error(bracket) / _DEFAULT_VARIATION, bracket.gap() / _WIDEST_GAP)
        else:
            final = replace(bracket, sampling_variation=_SAMPLING_SHARE * self._target)
            ratio = final.variation / max((1 - _SAMPLING_SHARE / 4) * self._target, 1e-300)
        self._run.advance(0.9 / max(ratio, 1.0))
        return ratio <= 1

    def _expected_error(self, bracket: Bracket) -> float:
        """The bracket supposes that the surrogate errs the same way everywhere; this allows for errors that cancel."""
        pool = self._learner.pool
        model = self._learner.models[0]
        assert pool is not None
        density = pool.weights * np.exp(-(pool.prediction.safety.clip(-30, 30) ** 2) / 2)
        covariances = model.covariances(pool.points[resample(density, _CORRELATED_POINTS)])
        deviations = np.sqrt(covariances.diagonal().clip(1e-290))
        return bracket.gap() * math.sqrt(np.clip((covariances / deviations / deviations[:, None]).mean(), 0.01, 1))

    def result(self) -> "ActiveKrigingResult":
        estimate = self._estimate()
        warnings = self._warnings()
        if self._run.status not in ("converged", "floor") and estimate.variation > _WIDEST_GAP:
            warnings.append("The surrogate has not converged: its bounds are wide, and they rest on a rough model.")
        return ActiveKrigingResult(*self._fields(estimate, warnings))


@stored("active kriging result")
class ActiveKrigingResult(KrigingResult):
    """The result of :class:`ActiveKriging`. Its failure sample is that of the surrogate.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.ActiveKriging(otrare.usecases.Product().event)
    >>> algo.run()
    >>> algo.getResult().getBounds(3.0).contains([8.5e-4])
    True
    """

    _ASSUMPTIONS = (
        "The input distribution and the model describe the real system.",
        "Unless a warning says that it was checked, the model is like a draw of the fitted Gaussian process.",
        "Every failure mode that matters was learnt by the surrogate or found by the search.",
    )

    def getBounds(self, k: float = 1.96) -> ot.Interval:
        """The probabilities that the mean plus, and minus, ``k`` standard deviations fails.

        If the surrogate was checked on the model, the bounds of that check at the same confidence.

        Parameters
        ----------
        k : float, optional
            1.96 gives a confidence of 95%.

        Returns
        -------
        ot.Interval
        """
        k = checks.non_negative("k", k)
        if isinstance(self._estimate, Bracket):
            mass = self._record.unresolved
            return interval(max(0.0, self._estimate.at(-k) - mass), min(1.0, self._estimate.at(k) + mass))
        return interval(*self._stated.interval(float(np.clip(special.erf(k / 2**0.5), 1e-9, 1 - 1e-12))))
