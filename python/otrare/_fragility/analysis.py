"""The public class."""

from typing import Any

from .._laws import CoverSpace, UncertainLaw, laws_by_rank
from .._problem import LevelSpace, Problem, checks
from .._search import ModeSearching
from .._study import DesignAlgorithm, Run, Sampling, Steered, Stochastic, Study, setting, settings
from .family import FamilyOfCurves
from .observed import curve_study


class FragilityAnalysis(Steered, Stochastic, ModeSearching, DesignAlgorithm):
    """The probability of failure against the level of one input, with a band, from one shared set of runs.

    No shape is assumed. A surrogate learns the model over all levels, a search looks for the modes that it has missed,
    and fresh runs check its curve. If no surrogate will do, a classifier takes its place.

    Parameters
    ----------
    event : ot.RandomVector or ConditionalEvent
        A threshold, domain, union or intersection event; with any observations, whose outputs must not change with
        the level.
    inputName : str or int
        The input that becomes the level: a ground acceleration, a water level, a thickness, a time. The other inputs
        have their law given that level. If none depends on it, its own law plays no part.
    lower, upper : float
        The range of the level.
    laws : dict, optional
        Those of the other inputs that are in doubt, as for :class:`UncertainLawAnalysis`. The result is then a
        :class:`FragilityFamilyResult`.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> margin = ot.SymbolicFunction(["capacity", "pga"], ["capacity - pga"])
    >>> inputs = ot.RandomVector(ot.JointDistribution([ot.LogNormal(0.0, 0.4), ot.Uniform(0.0, 1.0)]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(margin, inputs), ot.Less(), 0.0)
    >>> algo = otrare.FragilityAnalysis(event, "pga", 0.1, 2.0)
    >>> algo.run()
    >>> round(algo.getResult().getMedian(), 1), round(algo.getResult().getLogDeviation(), 1)
    (1.0, 0.4)
    """

    _STEERED_SINCE = "0.3.0"
    _TAKES_OBSERVATIONS = True
    _laws: dict[Any, Any] | None = None

    def __init__(self, event: Any, inputName: str | int, lower: float, upper: float, laws: Any = None) -> None:
        problem = Problem(event)
        if problem.source.feed is not None or problem.times is not None or problem.dimension < 2:
            raise ValueError(
                "event must rest on a random vector of at least two inputs, of which one becomes the level; a process "
                f"or a compound vector will not do. Got the inputs {problem.input_names!s:.200}"
            )
        names = problem.input_names
        axis = problem.input_rank("inputName", inputName)
        if not checks.finite("lower", lower) < checks.finite("upper", upper):
            raise ValueError(f"lower must be less than upper, got {lower!r} and {upper!r}")
        self._space = LevelSpace(problem.distribution, axis, float(lower), float(upper))
        self._space.check(names)
        if self._space.dependents and (problem.observations is not None or laws is not None):
            cause = "event has observations" if laws is None else "some laws are in doubt"
            raise ValueError(
                f"{cause}, so no input may depend on the level {names[axis]}, but "
                f"{names[self._space.dependents[0]]} does. Compute it in the model from the level and another input."
            )
        if laws is not None:
            self._space = _covered(problem, self._space, laws_by_rank(problem, laws))
            self._laws = dict(laws)
        super().__init__(problem.on(self._space))

    setMaximumCoefficientOfVariation = Sampling.setMaximumCoefficientOfVariation
    getMaximumCoefficientOfVariation = Sampling.getMaximumCoefficientOfVariation
    setMinimumProbability, getMinimumProbability = setting(
        "minimumProbability",
        settings.PROBABILITY,
        1e-7,
        "The floor of the curve. Under it there is only an upper bound, and no call is spent.",
    )

    def getLaws(self) -> dict[Any, Any] | None:
        """The laws in doubt, as they were given.

        Returns
        -------
        dict or None
        """
        return self._laws and dict(self._laws)

    def _arguments(self) -> list[Any]:
        space = self._space
        law = space.whole.distribution if space.dependents else space.others.distribution
        text = space.others.identity() if isinstance(space.others, CoverSpace) else str(law)
        return [*super()._arguments(), space.axis, space.lower, space.upper, text]

    def _create_study(self, run: Run) -> Study:
        study = FamilyOfCurves if isinstance(self._space.others, CoverSpace) else curve_study
        return study(self._problem, run, self._earlier_runs(run))


def _covered(problem: Problem, space: LevelSpace, laws: dict[int, UncertainLaw]) -> LevelSpace:
    if space.axis in laws:
        raise ValueError(f"laws has {problem.input_names[space.axis]}, which is the level and so has no law")
    others = CoverSpace.of_laws(space.others, {rank - (rank > space.axis): law for rank, law in laws.items()})
    whole = CoverSpace.of_laws(problem.space, laws).distribution
    return LevelSpace(whole, space.axis, space.lower, space.upper).over(others)
