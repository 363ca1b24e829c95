"""A fragility curve given observations, which must be the same whatever its level."""

from collections.abc import Callable

import numpy as np

from .._problem import LevelSpace, Problem, events
from .._study import Batch, InitialDesign, Run, Steps, Study
from .._updating import estimating
from .grid import LevelScope
from .study import DEFAULT_VARIATION, FragilityStudy

_POINTS = 3  # that are each run at two levels
_FRACTIONS = (0.05, 0.95)
_NOTICEABLE = 0.01  # of the change of an output from one point to another


def curve_study(problem: Problem, run: Run, given: InitialDesign | None) -> Study:
    def scope_of(part: Problem) -> LevelScope:
        assert isinstance(part.space, LevelSpace)
        return LevelScope(part.space, run.settings["minimumProbability"])

    study = estimating(problem, run, given, DEFAULT_VARIATION, FragilityStudy, scope_of)
    return study if problem.observations is None else _Preceded(lambda: _check_observations(problem, run), study)


class _Preceded(Study):
    def __init__(self, first: Callable[[], Steps[None]], study: Study) -> None:
        self._first = first
        self._study = study

    def steps(self) -> Steps[str]:
        yield from self._first()
        return (yield from self._study.steps())

    def result(self) -> object:
        return self._study.result()


def _check_observations(problem: Problem, run: Run) -> Steps[None]:
    space = problem.space
    assert isinstance(space, LevelSpace)
    paid = run.keep_runs(problem)
    u = run.random.standard_normal((_POINTS, problem.dimension - 1))
    levels = np.repeat(LevelSpace.coordinate_of(np.array(_FRACTIONS)), _POINTS)
    yield Batch(np.column_stack([np.vstack([u, u]), levels]), "moves", task="observations")
    held = () if problem.held is None else events.leaves(problem.held)
    ranks = [problem.conditions[k].output for k in held] + [reading.output for reading in problem.readings]
    low, high = np.split(paid.arrays()[1][:, ranks], 2)
    if (differs := (np.abs(high - low) > _NOTICEABLE * np.ptp(low, axis=0)).any(axis=0)).any():
        raise ValueError(
            f"the observed output {problem.output_names[ranks[differs.argmax()]]} changes with the level "
            f"{problem.input_names[space.axis]}. An observation was made once, at a level of its own: have the model "
            "give that output for that level, such as the size of a crack in the year of its inspection."
        )
