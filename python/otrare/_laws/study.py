"""The family of probabilities that some laws in doubt give: it learns and checks where each of them fails."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._learning import WINDOW, FamilyCheck, FamilyStudy, Pool
from .._problem import Array, Problem
from .._results import UNKNOWN, Ceiling, Estimate, SearchRecord, Subject, WeightedFailureSample, assemble
from .._search import LEAST_PROBES, Power
from .._study import InitialDesign, Run, Steps
from . import spread
from .result import SHARES, Supremum, UncertainLawResult, describe_inputs
from .scope import LawScope
from .space import CoverSpace, LawView
from .sweep import sweep
from .worst import Worst, WorstSearch

_DEFAULT_VARIATION = 0.05
_MOST_REVISIONS = 6  # of the worst law, each after the surrogate has learnt the last
_LEEWAY = 1.1  # on the worst probability, with which no further law need be learnt
_CHECKED_POOL = 40_000  # points, for an error under 1%
_GAIN_POOL = 8000
_PARAMETER_DRAWS = 1024
_NOTICEABLE = 0.2  # of a correction of the quantiles


@dataclass(frozen=True)
class _Findings:
    """All that a surrogate says of the laws."""

    worst: Worst
    pool: Pool  # of the worst law
    gains: Array  # for each input in doubt and each share of its doubt, the probability over that of the worst law
    indices: Array | None = None  # for draws of the fitted parameters
    correction: float = 1.0  # of those, by their check


class LawStudy(FamilyStudy):
    def __init__(self, problem: Problem, run: Run, given: InitialDesign | None) -> None:
        assert isinstance(problem.space, CoverSpace)
        self._space = problem.space
        self._scope = LawScope(problem, run.settings)
        super().__init__(problem, run, given, self._scope, _DEFAULT_VARIATION, Power(), LEAST_PROBES)
        self._view_of_probes = LawView.of_probes(self._space)
        self._worst: Worst | None = None
        self._probability = 0.0  # of the worst law, by the surrogate
        self._portion = 1.0
        self._has_swept = False
        self._witnesses: list[
            LawView
        ] = []  # laws that the model itself has shown to be bad: no surrogate may drop them
        self._pending: _Findings | None = None
        self._findings: _Findings | None = None  # that go with the check

    def _learn(self, most_calls: float) -> Steps[None]:
        yield from super()._learn(most_calls)
        if self._space.sets and not self._has_swept:
            self._has_swept = True
            worst = yield from self._revise()
            pool = self._worst_search().pool(worst.expected)
            witness = yield from sweep(self._space, self._learner, pool, self._run, most_calls)
            self._witnesses += [] if witness is None else [witness]
        yield from self._learn_laws(most_calls)

    def _learn_laws(self, most_calls: float) -> Steps[None]:
        """Until no law can be much worse than the worst that was found."""
        for _ in range(_MOST_REVISIONS):
            worst = yield from self._revise()
            is_settled = worst.leeway <= _LEEWAY and self._worst_gap() <= self._scope.settled_gap
            end = min(most_calls, self._run.calls + self._learner.default_budget // 2 - len(self._learner.runs))
            is_over = self._run.calls >= end or self._classifier is not None
            if self._run.decide("laws learnt", is_settled or is_over):
                return
            yield from super()._learn(end)
        yield from self._revise()

    @property
    def _gap(self) -> float:
        """On the cover and on the worst law."""
        return max((pool.bracket.gap(self._floor) for pool in self._learner.pools[:2]), default=math.inf)

    def _worst_gap(self) -> float:
        """Of all but the law that may be the worst, whose atoms lie in the surrogate's doubt by design."""
        return max(pool.bracket.gap(self._floor) for pool in self._learner.pools[: -1 if self._space.sets else None])

    def _revise(self) -> Steps[Worst]:
        search = self._worst_search()
        worst = yield from search.steps(self._worst, self._witnesses)
        pool = search.pool(worst.expected)
        plausible = spread.plausible_views(pool) if self._space.fits else []
        self._worst = worst
        self._probability = pool.bracket.value
        possible = [worst.possible] if self._space.sets else []
        self._scope.look_through([None, worst.expected, *plausible, *self._witnesses, *possible])
        self._learner.draw_pools()
        return worst

    def _worst_search(self) -> WorstSearch:
        learner = self._learner
        return WorstSearch(self._space, learner.surrogate, learner.failures, self._floor, self._run.random)

    def _where_to_search(self) -> list[tuple[list[float], float]]:
        """The probes follow the cover, under which a mode may be rarer than under its worst law."""
        worst = float(np.clip(self._probability, self._floor, 0.5))
        covered = self._learner.pools[0].bracket.value if self._learner.pools else 0.0
        probability = min(max(covered, self._floor), worst)
        self._portion = self._run.decide("portion", probability / worst)
        return [([], probability)]

    def _pools_to_check(self) -> Steps[dict[float, Pool]]:
        run = self._run
        yield from self._learn_laws(run.calls + (self._budget - run.calls) / 3)
        assert self._worst is not None
        search = self._worst_search()
        pool = search.pool(self._worst.expected, _CHECKED_POOL)
        self._pending = _Findings(self._worst, pool, (yield from self._gains(search, pool)))
        if self._space.fits:
            plausible = [search.pool(view) for view in spread.plausible_views(pool)]
            indices = spread.indices(plausible, _PARAMETER_DRAWS, run.random)
            self._pending = replace(self._pending, indices=indices)
            if run.decide("has room", run.remaining >= 2 * WINDOW):
                self._pending = replace(self._pending, correction=(yield from self._correction(plausible)))
        return {0.0: pool}

    def _gains(self, search: WorstSearch, pool: Pool) -> Steps[Array]:
        assert self._worst is not None
        view = self._worst.expected
        gains = np.full((len(self._space.doubts), len(SHARES)), np.nan)
        for row, (axis, doubt) in zip(gains, self._space.doubts.items()):
            yield None
            for column, share in enumerate(SHARES):
                if (member := doubt.narrowed(view.member(axis), share)) is not None and pool.bracket.value:
                    narrowed = search.pool(view.with_members({axis: member}), _GAIN_POOL)
                    row[column] = narrowed.bracket.value / pool.bracket.value
        return gains

    def _correction(self, plausible: list[Pool]) -> Steps[float]:
        """Of the quantiles, by fresh runs of the laws that stand for them."""
        check = self._new_check(dict(zip(spread.BELIEFS, plausible)))
        if not self._run.decide("has pools", check.has_pools):
            return 1.0
        while (size := len(check.runs)) < WINDOW:
            yield from check.draw(min(self._run.block_size or WINDOW, WINDOW - size))
        belief = max(spread.BELIEFS, key=check.expected)
        return check.estimates()[belief].value / check.expected(belief)

    def _keep(self, check: FamilyCheck) -> None:
        super()._keep(check)
        self._findings = self._pending
        self._run.note(self._estimate())

    def _search_record(self, plain_draws: int) -> SearchRecord:
        return replace(super()._search_record(plain_draws), portion=self._portion)

    def _estimate(self) -> Estimate:
        if self._check is None or self._findings is None:
            return Ceiling(self._probability, UNKNOWN)
        checked = self._check.estimates()[0.0]
        leeway = math.inf if self._is_blurred else self._findings.worst.leeway
        return Supremum(checked, self._check.expected(0.0), leeway) if self._space.sets else checked

    @property
    def _is_blurred(self) -> bool:
        """A network smooths away a peak among the laws, and the model has shown that it may have one."""
        return bool(self._witnesses) and self._classifier is not None

    def _warnings(self, estimate: Estimate, findings: _Findings | None) -> list[str]:
        warnings = []
        if self._is_blurred:
            laws = ", ".join(self._witnesses[0].member(axis).in_words() for axis in self._space.sets)
            warnings.append(
                f"The model fails far more than expected near one law ({laws}), as at a resonance or a jump, and no "
                "surrogate could follow that. So there is no upper bound. Cut the set there, and study each part."
            )
        elif estimate.upper(0.5) >= 1 and estimate.value < 0.5:
            warnings.append(
                "The search for unseen failure modes and the check of the surrogate have not ended, so there is no "
                "upper bound yet. A smooth model needs about 300 calls, and a rough one 1,000 or more."
            )
        if findings and findings.worst.leeway > 1 + _NOTICEABLE:
            warnings.append(
                f"By the surrogate's own doubt, another law could be {findings.worst.leeway:.2g} times worse than the "
                "one that was found. The upper bound allows for it."
            )
        if findings and abs(findings.correction - 1) > _NOTICEABLE:
            warnings.append("The surrogate errs on the laws that give the quantiles, so those are only rough.")
        return warnings

    def result(self) -> UncertainLawResult:
        problem = self._problem
        findings = self._pending if self._check is None else self._findings
        worst = findings.worst if findings else self._worst
        view = worst and worst.expected
        estimate = self._with_crashes(self._estimate())
        distribution = view and view.distribution()
        failures = None
        if findings and estimate.value and findings.pool.failing.any():
            pool = findings.pool
            x = self._space.to_physical(pool.surrogate.whole_points(pool.points[pool.failing > 0]))
            sample = WeightedFailureSample(distribution, x, estimate.value, pool.failing[pool.failing > 0])
            own = {"_names": problem.input_names, "_doubt": min(estimate.variation, 1.0)}
            failures = assemble(WeightedFailureSample, vars(sample) | own)
        return UncertainLawResult(
            describe_inputs(self._space, Subject.of(problem)),
            self._record(self._warnings(estimate, findings)),
            estimate,
            problem.event,
            failures,
            tuple(problem.input_names[axis] for axis in self._space.doubts),
            tuple(doubt.kind for doubt in self._space.doubts.values()),
            tuple(view.member(axis).in_words() for axis in self._space.doubts) if view else (),
            distribution,
            findings and findings.gains,
            findings and findings.indices,
            findings.correction if findings else 1.0,
        )
