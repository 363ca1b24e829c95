"""The settings for a model that draws random numbers, and for a coarse model beside the fine one."""

from typing import Any

import openturns as ot

from .._evaluation import CoarseModel
from .._problem import Problem
from . import settings
from .settings import setting


class Stochastic:
    setStochasticModel, getStochasticModel = setting(
        "stochasticModel",
        settings.FLAG,
        False,
        "Whether the model draws random numbers of its own. The probability is then over those too.",
    )


class Steered:
    _problem: Problem
    _coarse: CoarseModel | None

    def setCoarseModel(self, function: Any, relativeCost: float = 0.001) -> None:
        """A cheaper model, such as a coarser mesh or a hand formula, which shows the study where to look.

        No bound rests on it, so a wrong one costs calls and never confidence. Its runs are not counted as calls.

        Parameters
        ----------
        function : ot.Function or None
            It has the model's inputs, in the same order. It has all the outputs that the event is written on, or some
            of them under the same names. It may give NaN, or raise.
        relativeCost : float, optional
            The time of one of its runs, over that of the model. It is run only where that looks worth it.
        """
        self._coarse = None if function is None else CoarseModel(self._problem, function, relativeCost)

    def getCoarseModel(self) -> ot.Function | None:
        """The function given to :meth:`setCoarseModel`.

        Returns
        -------
        ot.Function or None
        """
        return None if self._coarse is None else self._coarse.function
