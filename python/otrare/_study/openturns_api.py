"""What a script written for one of OpenTURNS' samplers calls, beyond the settings that all algorithms have."""

from typing import Any, ClassVar

import numpy as np
import openturns as ot

from .._problem import Array, checks, compat
from . import settings
from .settings import setting


class Convergent:
    """For algorithms whose result is a probability."""

    getResult: Any
    _current: Any
    _strategy: Any = None

    def drawProbabilityConvergence(self, level: float = 0.95) -> ot.Graph:
        """The estimate and its lower and upper bounds (drawables 0, 1 and 2) against the calls.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        return self.getResult().drawProbabilityConvergence(level)

    def setConvergenceStrategy(self, strategy: Any) -> None:
        """Chooses which of the successive estimates :meth:`getConvergenceStrategy` keeps.

        Parameters
        ----------
        strategy : ot.HistoryStrategy
            Such as ``ot.Full()`` or ``ot.Last(10)``. By default, ``ot.Compact()``.
        """
        self._strategy = checks.convert("strategy", strategy, ot.HistoryStrategy)

    def getConvergenceStrategy(self) -> ot.HistoryStrategy:
        """The successive estimates of the last run.

        Returns
        -------
        ot.HistoryStrategy
            Its ``getSample()`` has a row for each: the probability, and its variance.
        """
        strategy = ot.HistoryStrategy(ot.Compact() if self._strategy is None else self._strategy)
        strategy.setDimension(2)
        strategy.clear()
        for _, estimate in () if self._current is None else self.getResult()._estimates_by_calls():
            strategy.store([float(estimate.value), float(estimate.variance)])
        return strategy


class Sampling:
    """For algorithms that sample until their estimate is sharp enough."""

    setMaximumCoefficientOfVariation, getMaximumCoefficientOfVariation = setting(
        "maximumCoefficientOfVariation",
        settings.NON_NEGATIVE,
        None,
        "The coefficient of variation at which to stop. If not set, a budget is spent whole; "
        "without a budget, the method's usual target applies.",
    )
    setMaximumStandardDeviation, getMaximumStandardDeviation = setting(
        "maximumStandardDeviation",
        settings.NON_NEGATIVE,
        0.0,
        "The standard deviation of the probability at which to stop, unless a coefficient of variation that is set "
        "is met first; 0 for none.",
    )
    setMaximumOuterSampling, getMaximumOuterSampling = setting(
        "maximumOuterSampling", settings.whole(), None, "The most batches of points that are sent to the model."
    )


class Keeping:
    """For algorithms on a static model. To a script for ``ot.SubsetSampling``, all their runs are one step."""

    EVENT0: ClassVar[int] = 0
    EVENT1: ClassVar[int] = 1
    BOTH: ClassVar[int] = 2
    _current: Any
    _problem: Any

    setKeepSample, getKeepSample = setting(
        "keepSample", settings.FLAG, False, "Whether to keep all runs, for getInputSample and getOutputSample."
    )

    def getEvent(self) -> ot.RandomVector:
        """The event that is studied.

        Returns
        -------
        ot.RandomVector
        """
        return self._problem.event

    def getStepsNumber(self) -> int:
        """Always 1.

        Returns
        -------
        int
        """
        return 1

    def getThresholdPerStep(self) -> ot.Point:
        """The threshold of the event; 0, on the margin, if it has several.

        Returns
        -------
        ot.Point
        """
        condition = self._problem.single_condition
        return ot.Point([0.0 if condition is None else condition.threshold])

    def getInputSample(self, step: int = 0, select: int = BOTH) -> ot.Sample:
        """The inputs of the runs, after ``setKeepSample(True)``. They do not follow the inputs' law.

        Parameters
        ----------
        step : int, optional
            Always 0.
        select : int, optional
            ``EVENT0`` for the safe runs, ``EVENT1`` for those that failed, or ``BOTH``.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._kept(step, select)[0], self._problem.input_names)

    def getOutputSample(self, step: int = 0, select: int = BOTH) -> ot.Sample:
        """The model's outputs at :meth:`getInputSample`, which has the same parameters.

        Parameters
        ----------
        step : int, optional
            Always 0.
        select : int, optional
            ``EVENT0`` for the safe runs, ``EVENT1`` for those that failed, or ``BOTH``.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._kept(step, select)[1], self._problem.output_names)

    def _kept(self, step: int, select: int) -> tuple[Array, Array]:
        checks.count("step", step, 0, 0)
        checks.count("select", select, self.EVENT0, self.BOTH)
        if self._current is None or self._current.kept is None:
            raise RuntimeError("no run was kept: call setKeepSample(True), then run()")
        x, outputs, fails = self._current.kept.arrays()
        rows = np.full(len(x), True) if select == self.BOTH else fails == select
        return x[rows], outputs[rows]
