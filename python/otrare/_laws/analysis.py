"""The public class."""

from typing import Any

from .._problem import Problem
from .._search import ModeSearching
from .._study import Convergent, DesignAlgorithm, Run, Sampling, Study
from .space import CoverSpace, laws_by_rank
from .study import LawStudy


class UncertainLawAnalysis(ModeSearching, Convergent, DesignAlgorithm):
    """The probability of failure when the laws of some inputs are in doubt, from one set of runs.

    A fitted law enters by its predictive law. Among those of a box or of a moment class, the worst counts. A surrogate
    learns the model wherever any of these laws fails, a numerical search finds the worst on it, and fresh runs check
    the probability there.

    Parameters
    ----------
    event : ot.RandomVector
        A threshold, domain, union or intersection event. Its copula is kept.
    laws : dict
        From the names of some inputs to a :class:`FittedLaw`, a :class:`ParameterBox` or a :class:`MomentClass`. Each
        replaces the marginal that the event gives that input.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> margin = ot.SymbolicFunction(["strength", "load"], ["strength - load"])
    >>> inputs = ot.RandomVector(ot.Normal([10.0, 4.0], [1.0, 1.0]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)
    >>> algo = otrare.UncertainLawAnalysis(event, {"load": otrare.ParameterBox(ot.Normal(), [3.5, 0.8], [4.5, 1.2])})
    >>> algo.run()
    >>> algo.getResult().certify(5e-4).getVerdict(), list(algo.getResult().getWorstDistribution().getMean())
    ('certified', [10.0, 4.5])
    """

    _STEERED_SINCE = "0.3.0"

    def __init__(self, event: Any, laws: Any) -> None:
        problem = Problem(event)
        self._space = CoverSpace.of_laws(problem.space, laws_by_rank(problem, laws))
        self._laws = dict(laws)
        super().__init__(problem.on(self._space))

    setMaximumCoefficientOfVariation = Sampling.setMaximumCoefficientOfVariation
    getMaximumCoefficientOfVariation = Sampling.getMaximumCoefficientOfVariation

    def getLaws(self) -> dict[Any, Any]:
        """The laws in doubt, as they were given.

        Returns
        -------
        dict
        """
        return dict(self._laws)

    def _arguments(self) -> list[Any]:
        return [*super()._arguments(), self._space.identity()]

    def _create_study(self, run: Run) -> Study:
        return LawStudy(self._problem, run, self._earlier_runs(run))
