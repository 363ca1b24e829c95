"""The probability of a rare event by moving particles."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Problem
from .._results import (
    UNKNOWN,
    Ceiling,
    Estimate,
    Subject,
    as_lognormal,
    failures_of,
)
from .._sampling import AnchoredTail, Failures, Goal, Tail, distances
from .._search import ModeSearching, Search, SearchedStudy
from .._study import Convergent, ModelAlgorithm, Run, Sampling, Steps, Study, setting, settings
from .._updating import estimating
from .failing_runs import FailingRuns
from .finish import BLUNT_WARNING, LEAST_CALLS, Finish
from .other_modes import OtherModes
from .result import MovingParticlesResult
from .walks import DEFAULT_VARIATION, Walks, merged_failures

COMMON = 0.15  # above this probability, a walk is close to plain Monte Carlo and nothing is gained on it
_FLOOR = 1e-20
_OBSERVED_FLOOR = 1e-12  # observations may exclude failure; a deeper walk then ends where the outputs have no digits
_TOLERANCE = 1.2  # on a target: the parts of an estimate each meet their share of it only roughly
_BLOCK_SIZE_WARNING = (
    "A block size of 1 gives the one-at-a-time walk, with no importance-sampling finish, which often takes ten times "
    "the calls. setImportanceSamplingFinish(True) keeps the finish, and False says that the walk is meant."
)
_UNMEASURED_WARNING = (
    "The model failed at inputs that the estimate does not account for, so there is no upper bound, and the estimate "
    "may be far too low: allow more calls."
)
_STATUS_WARNINGS = {
    "floor": "No failure was found down to the floor probability: the result is only an upper bound.",
    "plateau": "The output is constant over all particles, so they cannot move on: the result is only an upper bound.",
}


class ParticleAlgorithm(ModeSearching, Sampling, ModelAlgorithm):
    setParticleNumber, getParticleNumber = setting(
        "particleNumber",
        settings.whole(2, 2**31 - 1),
        None,
        "The particles of a walk (of each branch, for a union); automatic if not set.",
    )


class MovingParticles(Convergent, ParticleAlgorithm):
    r"""The probability of a rare event, by moving particles.

    A population is drawn from the input law. The safest particles are replaced, round after round, by moved
    copies of the others, until it has reached the event. With :math:`K_j` of :math:`Q` particles replaced in
    round :math:`j`, and a fraction :math:`r` failing at the end,

    .. math:: \hat p = r \prod_j (1 - K_j / Q)

    estimates the probability. A block size of 1 moves one particle at a time and gives :math:`(1 - 1/Q)^M`. By
    default a small walk only locates the failures, and importance sampling finishes the work if its diagnostics show
    that it helps. A walk tunes its moves as it goes, so one of few particles is biased.

    Parameters
    ----------
    event : ot.RandomVector, ConditionalEvent or ot.Function
        A threshold, domain, union or intersection event; or a function, for the event ``function(X) <= 0``.
    distribution : ot.Distribution, optional
        The law of ``X``, when ``event`` is a function.

    References
    ----------
    G. Perrin, *Point process-based approaches for robust reliability analysis of systems modeled by expensive
    simulators*, OpenTURNS users' day, 2022.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticles(ot.SymbolicFunction(["r", "s"], ["6 + r - s"]), ot.Normal(2))
    >>> algo.run()
    >>> algo.getResult().certify(1e-4, 0.95).isCertified()
    True
    """

    _TAKES_OBSERVATIONS = True

    def __init__(self, event: Any, distribution: ot.Distribution | None = None) -> None:
        super().__init__(Problem(event, distribution))
        if self._problem.observations is not None:
            self.setMinimumProbability(_OBSERVED_FLOOR)

    setMinimumProbability, getMinimumProbability = setting(
        "minimumProbability",
        settings.PROBABILITY,
        _FLOOR,
        "The floor at which a walk that has met no failure stops and reports an upper bound. With observations, its "
        "default is 1e-12.",
    )
    setImportanceSamplingFinish, getImportanceSamplingFinish = setting(
        "importanceSamplingFinish",
        settings.FLAG,
        None,
        "Whether importance sampling may finish the run; False is the plain walk. "
        "If not set, it may unless the block size is 1.",
    )

    def _check_settings(self) -> None:
        super()._check_settings()
        if self._problem.readings and self.getImportanceSamplingFinish() is False:
            raise ValueError("importanceSamplingFinish is False, but a Measurement needs that finish to weigh the runs")

    def _create_study(self, run: Run) -> Study:
        if run.block_size == 1 and self.getImportanceSamplingFinish() is None and not self._problem.readings:
            warnings.warn(_BLOCK_SIZE_WARNING, stacklevel=3)
            run.warn(_BLOCK_SIZE_WARNING)
        return estimating(self._problem, run, None, DEFAULT_VARIATION, lambda own, run, _: _ParticleStudy(own, run))


class ParticleRun(NamedTuple):
    status: str
    estimate: Estimate
    failures: Failures | None
    search: Search


def particle_run(problem: Problem, run: Run, variation: float) -> Steps[ParticleRun]:
    """A default run to this coefficient of variation, within another study."""
    own = {"particleNumber": None, "minimumProbability": _FLOOR, "importanceSamplingFinish": True}
    with run.lent(**own, maximumCoefficientOfVariation=variation):
        study = _ParticleStudy(problem, run)
        status = yield from study._steps()
    return ParticleRun(status, *study._known(), study._search)


class _ParticleStudy(SearchedStudy):
    def __init__(self, problem: Problem, run: Run) -> None:
        super().__init__(problem, run)
        goal = Goal(problem.tree, problem.dimension, run.settings["minimumProbability"] * run.portion)
        self._walks = Walks(goal, run, lambda walk: walk.estimate(), lambda: self._known()[0])
        self._seen = FailingRuns(problem)
        self._finish: Finish | None = None
        self._other_modes: OtherModes | None = None
        self._are_modes_shared_out = False

    def _steps(self) -> Steps[str]:
        status = yield from self._seen.watch(self._measure())
        if status == "converged" and not self._is_sharp():
            self._run.warn(BLUNT_WARNING)
            return "budget"
        return status

    def _measure(self) -> Steps[str]:
        run = self._run
        is_weighed = bool(self._problem.readings)  # then only draws measure the probability
        may_finish = is_weighed or run.settings["importanceSamplingFinish"]
        may_finish = run.block_size != 1 if may_finish is None else may_finish
        yield from self._walks.run_pilot(may_be_lean=may_finish)
        pilot = self._walks.pilot
        search = self._search
        walked = pilot.estimate().value
        if walked >= COMMON and not is_weighed:
            return (yield from self._walks.refine())
        finish = Finish(pilot, search, run, self._seen)
        yield from self._walks.search(search, 0.0, walked, finish.reach if may_finish and finish.has_room else None)
        if may_finish and finish.has_room and self._seen:
            self._finish = finish
            if (status := (yield from self._sample(finish))) is not None:
                return status
        if is_weighed and self._seen:
            return "budget"
        return (yield from self._walk_on())

    def _sample(self, finish: Finish) -> Steps[str | None]:
        """None if the walk does better."""
        pilot = self._walks.pilot
        target = self._target(pilot.estimate().value)
        calls = math.inf
        if math.isinf(target):
            target = 0.0
            calls = max(pilot.calls / 2, 3 * LEAST_CALLS)
        helps = yield from finish.learn(lambda variance: variance / target**2 if target else calls)
        if finish.probability < pilot.estimate().value / 2:  # the search has aimed too high
            yield from self._search.steps(finish.probability, pilot.goal.floor, self._run.room / 4)
        # A walk keeps to one mode, and cannot answer for those that a guided search has left to the draws.
        if not (helps or len(self._search.modes) > 1 or self._search.guide or self._problem.readings):
            return None
        status = yield from finish.sample(target, calls)
        return status if finish.is_usable else None

    def _walk_on(self) -> Steps[str]:
        pilot = self._walks.pilot
        self._search.drop_guide()
        self._other_modes = others = yield from OtherModes.among(self._search.modes, pilot, self._problem)
        self._are_modes_shared_out = True
        if others is None:
            return (yield from self._walks.refine())
        self._walks.keep_to(others.leaves_to_walk, others.would_trap)
        yield from others.sample(self._run, pilot.estimate())
        status = (yield from self._walks.refine(others.probability)) if others.own or not others.probability else ""
        return "converged" if others.probability and status != "budget" else status

    def _target(self, probability: float) -> float:
        """The coefficient of variation to reach; a particle number alone asks for none."""
        if self._run.settings["particleNumber"] and not self._run.has_target:
            return math.inf
        return self._run.target_variation(DEFAULT_VARIATION, probability)

    def _is_sharp(self) -> bool:
        estimate, _ = self._known()
        return estimate.variation <= _TOLERANCE * self._target(estimate.value) and not self._has_unmeasured_failure()

    def _known(self) -> tuple[Estimate, Failures | None]:
        estimate, failures = self._measured()
        if not estimate.value and self._seen:
            return Ceiling(self._guess(), UNKNOWN), failures
        if self._has_unmeasured_failure():
            return Ceiling(estimate.value, UNKNOWN), failures
        return estimate, failures

    def _measured(self) -> tuple[Estimate, Failures | None]:
        if self._is_finished and self._finish is not None and self._finish.final is not None:
            points, weights, margins = self._finish.final.failures()
            weights = weights * self._finish.final.sums.mean / weights.sum()
            return self._finish.estimate(), Failures(points, weights, np.arange(len(points)), margins)
        if not (walks := self._walks.counted()) or (self._problem.readings and self._seen):
            return UNKNOWN, None
        known = self._walks.estimate(), merged_failures(walks)
        return known if self._other_modes is None else self._other_modes.beside(*known)

    def _guess(self) -> float:
        """For failures that nothing has measured: that of their modes, or of a plane through the nearest."""
        located = sum(mode.probability for mode in self._search.modes)
        guess = min(located, 1.0) or float(special.ndtr(-self._seen.nearest))
        return max(guess, self._run.settings["minimumProbability"])

    def _has_unmeasured_failure(self) -> bool:
        """Whether the search has met a failure that neither the walk nor the draws answer for."""
        search = self._search
        probes = self._seen.last_probes
        unfollowed = probes[(distances(search.modes, probes) > 0) & search.record().has_open_failure]
        if self._is_finished and self._finish is not None:
            return self._finish.leaves_out(unfollowed)
        if len(unfollowed):
            return True
        if self._other_modes is not None:
            return not self._other_modes.are_measured
        if self._are_modes_shared_out or not search.modes:
            return False
        return len(search.modes) > 1 or not self._walks.pilot.estimate().value

    @property
    def _is_finished(self) -> bool:
        return self._finish is not None and self._finish.is_usable

    def result(self) -> MovingParticlesResult:
        problem = self._problem
        tails = list[Tail](self._walks.tails())
        estimate, found = self._known()
        notes = self._finish.warnings() if self._finish and self._is_finished else self._walks.warnings()
        if self._seen and (self._has_unmeasured_failure() or not self._measured()[0].value):
            notes.append(_UNMEASURED_WARNING)
        elif self._run.status in _STATUS_WARNINGS and not estimate.value:
            notes.append(_STATUS_WARNINGS[self._run.status])
        elif found is not None and estimate.lower(0.975) == 0:
            notes.append("The particles have not reached the event: the result is only an upper bound.")
        failures = None
        if found is not None and found.weights.any():
            evidence = self._run.seen.evidence(problem, self._search.modes)
            failures = failures_of(problem, evidence, found.points, found.weights, estimate, found.groups)
            if problem.single_condition and (self._is_finished or self._other_modes) and estimate.lower(0.975) > 0:
                tails = [
                    AnchoredTail(tails[0], as_lognormal(estimate), found.margins, found.weights / found.weights.sum())
                ]
        record = self._record(notes, self._walks.first_draws)
        if problem.observations is not None:
            tails = []
        common = Subject.of(problem), record, self._crashes.added_to(estimate), problem.event, failures
        names = [problem.describe(branch) for branch in self._walks.branches]
        return MovingParticlesResult(
            *common, tails, problem.single_condition, problem.output_name, names, self._is_finished
        )
