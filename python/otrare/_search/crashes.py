"""Runs that gave NaN, when the user counts them as failures.

Crashes that fill a region are a failure mode like any other. A crash whose neighbours run is not: it could happen
anywhere, and then only draws of the input law itself can measure the probability.
"""

from collections.abc import Callable
from contextlib import closing, suppress

import numpy as np

from .._problem import Array, Problem
from .._results import UNKNOWN, Binomial, Ceiling, Estimate, Sum
from .._study import Answer, Batch, Run, Steps, Stopped, divisible
from .descent import width

_OFFSETS = (0.05, 0.1, -0.05)  # of the neighbours, outwards: small beside a mode, large beside a solver's whims
_CONFIRMATIONS = 5  # after so many, only a crash that is nearer the origin than all others can change the probability
_BATCH = 50
LEAST_PLAIN_DRAWS = 300  # of the input law, which bound a rate to about 1%


class Crashes:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._applies = run.settings["nanPolicy"] == "failure"
        self._examined = 0
        self._confirmed = 0  # crashes that are part of a region
        self._nearest = np.inf  # of those, to the origin
        self.are_scattered = False
        self.draws = UNKNOWN

    def watch(self, steps: Steps[str], if_scattered: Callable[[], Steps[str]]) -> Steps[str]:
        """Passes on the requests of a study, and examines its crashes in between. Scattered ones replace it."""
        if not self._applies:
            return (yield from steps)
        reply = None
        with closing(steps):
            while True:
                try:
                    request = steps.send(reply)
                except StopIteration as end:
                    return (yield from if_scattered()) if (yield from self._find_scattered()) else end.value
                is_asked = False
                try:
                    if (yield from self._find_scattered()):
                        return (yield from if_scattered())
                    is_asked = True
                    reply = yield request
                except Stopped as stop:
                    with suppress(StopIteration):
                        steps.throw(stop if is_asked else Stopped(stop.status))
                    raise

    @property
    def rate(self) -> Binomial | None:
        """Of the crashes that are not known to be part of a mode."""
        if not self._applies or not (
            self.are_scattered or any(map(self._matters, self._run.crashes[self._examined :]))
        ):
            return None
        return Binomial(len(self._run.crashes), self._run.calls)

    def added_to(self, estimate: Estimate) -> Estimate:
        if (rate := self.rate) is None:
            return estimate
        return self.draws if self.draws.trials >= LEAST_PLAIN_DRAWS else Sum((estimate, Ceiling(rate.value, rate)))

    def warnings(self) -> list[str]:
        if self.rate is None:
            return []
        kind = "crashes at scattered points" if self.are_scattered else "crashed, with no calls left to see where else"
        return [f"The model {kind}. Counted as failures, such runs could happen anywhere: the result allows for it."]

    def _matters(self, u: Array) -> bool:
        return self._confirmed < _CONFIRMATIONS or bool(np.linalg.norm(u) < self._nearest - _OFFSETS[1])

    def _find_scattered(self) -> Steps[bool]:
        run = self._run
        while self._examined < len(run.crashes):
            u = run.crashes[self._examined]
            count = len(run.crashes)
            if self._matters(u):
                outward = u if u.any() else np.ones(len(u))
                neighbours = u + np.outer(_OFFSETS, outward / np.linalg.norm(outward))
                answer = yield Batch(neighbours, "moves", task="crashes")
                # Among failures, a crash changes nothing.
                is_region = np.isinf(answer.margins[:2]).all() or self._problem.fails(answer.margins).all()
                if not is_region:
                    self.are_scattered = True
                    run.explain("The model crashes at scattered points, so only plain Monte Carlo is left.")
                    return True
                run.forget_crashes_after(count)
                self._confirmed += 1
                self._nearest = min(self._nearest, float(np.linalg.norm(u)))
            self._examined += 1
        return False

    def measure_rate(self) -> Steps[str]:
        """Plain Monte Carlo, for as many calls again as the study has taken."""

        def count(answer: Answer) -> None:
            failures = self.draws.failures + int(self._problem.fails(answer.margins).sum())
            self.draws = Binomial(failures, self.draws.trials + len(answer.margins))

        run = self._run
        size = max(_BATCH, width(self._run))
        for _ in range(0, max(LEAST_PLAIN_DRAWS, run.calls), size):
            yield from divisible(Batch(run.random.standard_normal((size, self._problem.dimension)), "draws"), count)
        return "scattered crashes"
