"""A series of independent walks that sizes itself: a small pilot measures the cost, larger walks follow."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._problem import Array, events
from .._results import UNKNOWN, Estimate
from .._sampling import Failures, Goal, PooledTail, Splitting, State, pool
from .._search import LEAST_PROBES, Guide, Search
from .._study import Run, Steps
from .reach import is_round

DEFAULT_VARIATION = 0.1
_LEAST_MAIN_PARTICLES = 200  # with fewer, the genealogy gives too rough a variance to stop on
_PILOT_SHARE = 2 / 3  # of the budget, which the pilots of a union may take
_MOST_PILOT_PARTICLES = 600
_BRANCH_PARTICLES = 50  # at least, if the budget allows
_LEAST_PARTICLES = 15
_CALLS_TO_THE_DEPTHS = 75  # of a particle that goes down to a probability of 1e-15
_CALLS_A_DEPTH = 2  # of a particle, for each unit of the logarithm of the probability
_USUAL_DEPTH = math.log(1e-6)  # supposed for the progress of a pilot
# where calls are cheap, more probes find narrower modes
_PROBE_SHARE = 0.25  # of the calls that the search may take
_MOST_PROBES = 600
BESIDE_SHARE = 0.5  # of the target error, left to a probability that is measured beside the walks
_ROUGHEST = 0.4  # coefficient of variation at which the interval of a walk still holds
_SPARE = 1.15  # on the particles that a target needs: a walk that falls just short calls for another
_LEAST_GAIN = 0.03  # on the particles so far, for which another walk is worth starting
_PLATEAU_PARTICLES = 10_000  # how far a run without a budget searches a plateau
_MOST_NUMBERS = 2**25  # coordinates in one automatic walk; more particles are split into several walks


class _Pilot(NamedTuple):
    particles: int
    particles_an_input: float
    probes_a_call: float


_LEAN_PILOT = _Pilot(40, 0.5, 0.5)  # enough for a rough proposal, whose draws then teach far more
_FULL_PILOT = _Pilot(100, 4.0, 0.25)


class Walks:
    def __init__(
        self, goal: Goal, run: Run, measure: Callable[[Splitting], Estimate], stated: Callable[[], Estimate]
    ) -> None:
        """``stated`` gives what the result would say at this moment."""
        self._goal = goal
        self._run = run
        self._measure = measure
        self._stated = stated
        self._fixed_size: int | None = self._run.settings["particleNumber"]
        self._kind = _LEAN_PILOT
        self._walks: list[Splitting] = []
        self._region: Callable[[Array], Array] | None = None
        self._barred: Callable[[Array], Array] | None = None

    @property
    def pilot(self) -> Splitting:
        return self._walks[0]

    @property
    def branches(self) -> list[events.Node]:
        """The parts of the event that each have a walk."""
        return self._goal.branches

    @property
    def first_draws(self) -> int:
        """The draws of the input law itself in the walks that count."""
        return sum(walk.crude.trials for walk in self.counted())

    def run_pilot(self, may_be_lean: bool = False) -> Steps[None]:
        """A lean one will do if importance sampling is to follow."""
        run = self._run
        # A journal that holds no such decision is of an earlier release, and goes on with a full one.
        is_lean = may_be_lean and run.decide("lean pilot", not run.is_replaying)
        # If the budget cannot walk each branch, it is better spent on one walk, and on a search for the others.
        affordable = max(2, run.plan * _PILOT_SHARE / (_LEAST_PARTICLES * _CALLS_A_DEPTH * -_USUAL_DEPTH))
        if is_lean and run.settings["modeSearch"] and len(self.branches) > affordable:
            self._goal = replace(self._goal, is_whole=True)
        if any(map(events.holds_union, self.branches)):
            run.warn("The event has too many branches to walk each: a failure mode on another scale could be missed.")
        branches = len(self.branches)
        # Only its pilot bounds a branch that never fails, and a lean one would do so loosely.
        self._kind = kind = _LEAN_PILOT if is_lean and branches == 1 else _FULL_PILOT
        size = min(kind.particles + kind.particles_an_input * self._goal.dimension, _MOST_PILOT_PARTICLES)
        wanted = max(
            size / math.sqrt(branches), _BRANCH_PARTICLES * (branches > 1), 3 * run.workers * (run.block_size is None)
        )
        # The depth is not known yet, so half of the budget must do for any; a tiny one aims at a third of it.
        deep = run.plan / (2 * _CALLS_TO_THE_DEPTHS * branches)
        size = int(max(_LEAST_PARTICLES, min(wanted, deep), min(_LEAN_PILOT.particles, 3 * deep)))
        yield from self._walk(self._fixed_size or size, 0.5 if self._fixed_size else 0.2)

    def search(
        self, search: Search, level: float, probability: float, make_guide: Callable[[], Steps[Guide]] | None = None
    ) -> Steps[None]:
        """Searches for what the pilot has not seen, with a fair part of its calls and half of those left.

        It gets a guide if the pilot's mode is round, since no number of descents would cover that with half-spaces.
        """
        pilot = self.pilot
        calls = self._run.room / 2
        start = self._run.calls
        seeds = pilot.failures(level)
        # The pilot's own mode is located too, so that its probes need not run, and it can be sampled.
        nearest = np.argsort((seeds.points**2).sum(axis=1))[:1]
        yield from search.move_to(level, seeds.points[nearest], seeds.margins[nearest], calls / 2)
        descent_calls = self._run.calls - start
        probes = int(
            np.clip(min(pilot.calls * self._kind.probes_a_call, calls * _PROBE_SHARE), LEAST_PROBES, _MOST_PROBES)
        )
        family = seeds.points[np.isin(seeds.groups, seeds.groups[nearest])]
        if make_guide is not None and self._is_lean and (yield from is_round(search, family, self._run)):
            search.take_guide((yield from make_guide()))
        yield from search.steps(probability, self._goal.floor, calls - descent_calls, probes)

    def keep_to(self, region: Callable[[Array], Array], barred: Callable[[Array], Array]) -> None:
        """From now on, only the failures in a region count, and particles stay out of a place beyond it."""
        self._region = region
        self.pilot.keep_to(region)
        self._barred = barred

    def refine(self, beside: float = 0.0) -> Steps[str]:
        """Walks on until the target or the budget is met, and returns the status.

        ``beside`` is a probability that is measured elsewhere, and beside which this one's error may be small.
        """
        while True:
            last = self._walks[-1]
            estimate = self.estimate()
            overall = self._run.target_variation(DEFAULT_VARIATION, estimate.value + beside)
            overall = math.inf if self._fixed_size and not self._run.has_target else overall
            is_lost = estimate.value == 0
            target = overall
            if beside and not is_lost and overall < _ROUGHEST:
                target = min(_ROUGHEST, overall * (1 - BESIDE_SHARE**2) * (1 + beside / estimate.value))
            # A pilot may have lost its own mode to the others, from which the next walks are kept.
            if is_lost and not last.ended_as(State.plateau) and not (beside and last is self.pilot):
                return "floor"
            if is_lost and (self._fixed_size or (target > 0 and last.particles >= _PLATEAU_PARTICLES)):
                return "plateau"
            # A pilot's own variance is too rough to stop on.
            if estimate.variation <= target and (self._fixed_size or len(self._walks) > 1) and not is_lost:
                return "converged"
            size = self._fixed_size or self._next_size(estimate, target)
            affordable = self._affordable()
            if not self._fixed_size:
                size = min(size, affordable)
            if size > affordable or size < max(self.pilot.particles, _LEAST_GAIN * self._held):
                if self._run.room == self._run.remaining:
                    return "plateau" if is_lost else "budget"
                self._run.drop_plan()
                continue
            yield from self._walk(int(size), 0.95)

    def counted(self) -> list[Splitting]:
        """The walks that the estimate rests on. A pilot has sized the others, so it would bias their mean."""
        ended = [walk for walk in self._walks if walk.has_ended]
        if not self._fixed_size and len(ended) > 1:
            ended = ended[1:]
        last = self._walks[-1:]
        if last and not last[0].has_ended:
            if not ended:
                return last
            if self._measure(last[0]).lower(0.975) > 0:
                return last if ended == [self.pilot] and not self._fixed_size else ended + last
        return ended

    def estimate(self) -> Estimate:
        walks = self.counted()
        return pool([self._measure(walk) for walk in walks], [walk.particles for walk in walks]) if walks else UNKNOWN

    def tails(self) -> list[PooledTail]:
        """One a branch."""
        walks = self.counted()
        sizes = [walk.particles for walk in walks]
        return [PooledTail(list(tails), sizes) for tails in zip(*(walk.tails() for walk in walks))]

    def warnings(self) -> list[str]:
        walks = self.counted()
        if not walks or not max(walks, key=lambda walk: walk.particles).has_collapsed:
            return []
        return ["The population collapsed onto a few ancestors, so the interval is rough: use more particles or calls."]

    @property
    def _is_lean(self) -> bool:
        return self._kind is _LEAN_PILOT

    @property
    def _held(self) -> int:
        return sum(walk.particles for walk in self.counted())

    def _next_size(self, estimate: Estimate, target: float) -> float:
        held = self._held
        most = _MOST_NUMBERS // (self._goal.dimension + 10)
        if estimate.value == 0:
            # A walk that gets off the plateau will cost more than this one did, so it must not take the whole budget.
            return min(5 * self._walks[-1].particles, _PLATEAU_PARTICLES if target else most)
        if target == 0:
            return most if math.isfinite(self._run.budget) else min(most, 4 * held)
        needed = _SPARE * held * min(math.log1p(estimate.variation**2), 4.0) / math.log1p(target**2)
        more = needed if len(self._walks) == 1 else max(needed - held, held / 5)
        return min(most, max(more, _LEAST_MAIN_PARTICLES, self.pilot.particles))

    def _affordable(self) -> float:
        """The particles that the remaining calls should take to the end."""
        last = self._walks[-1]
        margin = 1 + 1.5 / math.sqrt(last.particles) if last.log_probability else 1.0
        return self._run.room / (margin * last.calls / last.particles)

    def _walk(self, particles: int, progress_at_end: float) -> Steps[None]:
        run = self._run
        first_guess = math.log(self._goal.floor) if self._goal.is_quantile else _USUAL_DEPTH
        expected = self._walks[-1].log_probability if self._walks else first_guess
        # Whole rounds of the workers, less room for the clones that tie with the last particle discarded.
        rounds = max(1, round(particles / 3 / run.workers - 0.3))
        batch = run.block_size or (rounds * run.workers - 1 if run.workers > 3 else None)
        is_hasty = self._is_lean and not (self._walks or self._fixed_size) and particles >= _LEAN_PILOT.particles
        walk = Splitting(self._goal, particles, batch, run.new_seed(), is_hasty)
        if self._region is not None:
            walk.keep_to(self._region, self._barred)
        self._walks.append(walk)
        next_note = 0.0

        def on_step() -> None:
            nonlocal next_note
            if len(self._walks) > 1 and len(walk.walks) == 1:
                # Each unit of depth moves about every particle once; the depth may be a little more than expected.
                moves_left = particles * (max(walk.log_probability - expected, 0.0) + 0.7)
                walk.walks[0].limit_chains(run.room / moves_left)
            if walk.log_probability <= next_note:
                if math.isinf(run.budget):
                    run.advance(progress_at_end * min(1.0, walk.log_probability / min(expected, -1.0)))
                # A note reads the whole population, so there are few of them.
                next_note = walk.log_probability - max(1.0, -expected / 6)
                if len(self._walks) == 1 and not self._goal.is_quantile:
                    run.note(self._stated())

        yield from walk.steps(on_step)
        if not self._goal.is_quantile:
            run.note(self._stated())


def merged_failures(walks: list[Splitting]) -> Failures:
    """Those of independent walks, with weights that add up to the mean of their estimates."""
    total = sum(walk.particles for walk in walks)
    found = [(walk.failures(), walk.particles) for walk in walks]
    parts = [(f.points, f.weights * n / total, f.groups * len(walks) + k, f.margins) for k, (f, n) in enumerate(found)]
    return Failures(*map(np.concatenate, zip(*parts)))
