"""Fragility curves under laws in doubt: the worst law at each level, and the quantiles of the probability there."""

from dataclasses import dataclass, fields

import numpy as np

from .._laws import CoverSpace, LawView, Supremum, Worst, WorstSearch, describe_inputs, spread, sweep
from .._learning import SURE, FamilyCheck, Pool
from .._problem import Array, LevelSpace, Problem
from .._results import Estimate
from .._study import InitialDesign, Run, Steps
from .family_result import FragilityFamilyResult
from .grid import missing_fractions
from .study import CHECKED_POOL, CHECKED_STEP, FragilityStudy

_PARAMETER_DRAWS = 512
_DEPTH = 1e-3  # of the floor: at a level whose mean is lower, no quantile is within reach of it


@dataclass(frozen=True)
class _Level:
    worst: Worst
    pool: Pool
    indices: Array | None  # for draws of the fitted parameters


class FamilyOfCurves(FragilityStudy):
    """It learns and searches under the cover of the laws, and checks the worst of them."""

    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        super().__init__(problem, run, given)
        assert isinstance(self._space.others, CoverSpace)
        self._cover = self._space.others
        self._view_of_probes = LawView.of_probes(self._cover)
        self._has_swept = False
        self._pending: dict[float, _Level] = {}
        self._levels: dict[float, _Level] = {}  # that go with the check

    def _learn(self, most_calls: float) -> Steps[None]:
        yield from super()._learn(most_calls)
        if self._cover.sets and not self._has_swept:
            self._has_swept = True
            pools = self._scope.telling(self._learner.pools)
            yield from sweep(self._cover, self._learner, pools[len(pools) // 2], self._run, most_calls)
            yield from super()._learn(most_calls)

    def _pools_to_check(self) -> Steps[dict[float, Pool]]:
        levels: dict[float, _Level] = {}
        fractions = self._scope.first_fractions(CHECKED_STEP)
        while fractions:
            for fraction in fractions:
                nearest = min(levels, key=lambda other: abs(other - fraction), default=None)
                levels[fraction] = yield from self._level(fraction, None if nearest is None else levels[nearest].worst)
            probabilities = {fraction: level.pool.bracket.value for fraction, level in levels.items()}
            fractions = missing_fractions(probabilities, self._floor, CHECKED_STEP)
        self._pending = dict(sorted(levels.items()))
        return {fraction: level.pool for fraction, level in self._pending.items()}

    def _level(self, fraction: float, near: Worst | None) -> Steps[_Level]:
        yield None
        learner = self._learner
        surrogate = learner.surrogate.at(float(LevelSpace.coordinate_of(fraction)))
        search = WorstSearch(self._cover, surrogate, learner.failures, _DEPTH * self._floor, self._run.random)
        worst = yield from search.steps(near)
        pool = search.pool(worst.expected, CHECKED_POOL)
        if not self._cover.fits:
            return _Level(worst, pool, None)
        plausible = [search.pool(view) for view in spread.plausible_views(pool)]
        return _Level(worst, pool, spread.indices(plausible, _PARAMETER_DRAWS, self._run.random))

    def _keep(self, check: FamilyCheck) -> None:
        super()._keep(check)
        self._levels = self._pending

    def _curve(self) -> dict[float, Estimate]:
        curve = super()._curve()
        if (check := self._check) is None or not self._cover.sets:
            return curve
        return {t: Supremum(each, check.expected(t), self._levels[t].worst.leeway) for t, each in curve.items()}

    def result(self) -> FragilityFamilyResult:
        plain = super().result()
        values = {field.name: getattr(plain, field.name) for field in fields(plain)}
        values["_subject"] = describe_inputs(self._cover, plain._subject)
        indices = None
        corrections = np.ones(len(plain._levels))
        if (check := self._check) is not None and self._cover.fits:
            indices = np.array([level.indices for level in self._levels.values()])
            for rank, (fraction, estimate) in enumerate(check.estimates().items()):
                if 0 < (expected := check.expected(fraction)) < SURE:
                    corrections[rank] = estimate.value / expected
        kinds = tuple(doubt.kind for doubt in self._cover.doubts.values())
        return FragilityFamilyResult(**values, _kinds=kinds, _indices=indices, _corrections=corrections)
