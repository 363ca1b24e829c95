"""Adaptive importance sampling of trajectories, for one design or for several at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import scipy
from scipy import special

from .._evaluation import Shipped
from .._problem import Array
from .._results import effective_size
from .._study import Run, Simulations, Steps
from .._threads import single_threaded
from .batch import Batch
from .families import Family
from .rate_changes import RateChanges
from .simulation import Guide, Outcome, simulate
from .system import System

MOST_STORED_NUMBERS = 30_000_000
# The share of the draws that each power of the fitted law gets. The tamer ones bound the weights, and find
# the ways to failure that the fitted law has starved.
_TEMPERING = ((1.0, 0.89), (0.6, 0.04), (0.3, 0.04), (0.0, 0.03))
_FIRST_TEMPERING = ((1.0, 0.55), (0.6, 0.2), (0.3, 0.2), (0.0, 0.05))  # the initial law may be far too bold
_LEAST_FAILURES = 8  # about two for each coefficient of the default family
_TRUST_RADIUS, _TRUST_STEPS = 0.4, 6  # the likelihood is too steep for a free line search


def _simulate(shipped: Shipped, keep: str, size: int, parameters: Any, seed: int, poll: Any) -> dict[str, Any]:
    system, guide = shipped.content
    return simulate(system, guide, parameters, size, seed, keep, poll).to_arrays()


def simulations(run: Run, shipped: Shipped, laws: list[tuple[Any, int]], keep: str, most: int) -> Simulations:
    """So many trajectories with each set of parameters, in tasks of the block size, or that keep all workers busy."""
    tasks = []
    for parameters, count in laws:
        step = run.block_size or min(most, math.ceil(count / run.workers))
        for start in range(0, count, step):
            tasks.append([int(min(step, count - start)), list(map(float, parameters)), run.new_seed()])
    return Simulations(partial(_simulate, shipped, keep), tasks)


@dataclass(frozen=True)
class Stage:
    size: int
    batch: Batch  # the failing trajectories, or all
    log_weights: Array  # shape (designs, trajectories): each design's density over that of the draws
    counts: list[int]  # of the draws from each law in turn


@dataclass(frozen=True)
class _WithDesigns:
    """Adds one feature a design: the logarithm of its rates over the nominal ones."""

    system: System
    guide: Guide
    designs: Sequence[Mapping[str, float]]

    def __call__(self, modes: Array) -> Array:
        assert self.guide.of_modes is not None
        changes = RateChanges(self.system, modes)
        return np.dstack([*(changes.log_factors(design) for design in self.designs), self.guide.of_modes(modes)])


def _cross_entropy(batch: Batch, weights: Array, parameters: Array) -> tuple[float, Array]:
    ratios, gradient = batch.log_ratios(parameters, weights)
    return -float(weights @ ratios), -gradient


def _log_second_moment(batch: Batch, weights: Array, parameters: Array) -> tuple[float, Array]:
    with np.errstate(divide="ignore"):
        terms = np.log(weights) - batch.log_ratios(parameters)[0]
    return special.logsumexp(terms), -batch.log_ratios(parameters, special.softmax(terms))[1]


class Sampler:
    """Each design has its own member of the family; a stage draws from the mixture of those that are asked for."""

    _VARIANCE_SIZE = 30.0  # the variance is what counts, and guards the tails better, but needs this effective size

    def __init__(
        self, system: System, run: Run, family: Family, designs: Sequence[Mapping[str, float]] | None, keep: str
    ) -> None:
        self._run, self._family, self._keep, guide = run, family, keep, family.guide
        self._own = np.zeros((1, 0)) if designs is None else np.eye(len(designs))
        if designs is not None:
            guide = replace(guide, width=guide.width + len(designs), of_modes=_WithDesigns(system, guide, designs))
        self._shipped = Shipped((system, guide))
        self._chunk = int(np.clip(30_000 / max(len(system.moves), 1), 100, 1000))
        self.coefficients = [family.initial() for _ in self._own]
        self._recycled: list[Batch] = []
        self._members: list[tuple[Array, int]] = []  # the parameters behind those, and their draws

    @property
    def _tempering(self) -> tuple[tuple[float, float], ...]:
        return _TEMPERING if self._recycled else _FIRST_TEMPERING

    def draw(self, size: int, designs: Sequence[int]) -> Steps[Stage]:
        laws = [(design, power, share / len(designs)) for design in designs for power, share in self._tempering]
        # Fixed counts in place of random ones keep the estimate unbiased, and only lower its variance.
        counts = np.diff(np.round(size * np.cumsum([0, *(share for *_, share in laws)]))).astype(int)
        members = [(self._parameters(design, power)[0], n) for (design, power, _), n in zip(laws, counts) if n]
        replies = yield simulations(self._run, self._shipped, members, self._keep, self._chunk)
        outcomes = list(map(Outcome.of_arrays, replies))
        # A journal gives back the laws that it drew from, which rounding may have made other than these.
        groups = [list(group) for _, group in groupby(outcomes, lambda outcome: outcome.parameters.tobytes())]
        members = [(group[0].parameters, sum(outcome.size for outcome in group)) for group in groups]
        batch = Batch.joined([outcome.batch for outcome in outcomes])
        if sum(stored.numbers for stored in self._recycled) < MOST_STORED_NUMBERS / 10:
            self._recycled.append(batch)
            self._members += members
        return Stage(size, batch, self._log_weights(batch, members), [count for _, count in members])

    @single_threaded()
    def adapt(self, designs: Sequence[int]) -> None:
        """Fits the laws to all past failures, each weighed against the mixture of all past laws."""
        batch = Batch.joined(self._recycled)
        if batch.failed.sum() < _LEAST_FAILURES:
            self.coefficients = [self._family.bolder(coefficients) for coefficients in self.coefficients]
            return
        logs = np.where(batch.failed, self._recycled_log_weights(batch), -np.inf)
        for design in designs:
            # Weights are only needed up to a factor, so they are scaled in logarithms and nothing is ever tiny.
            self._fit(design, batch, special.softmax(logs[design]))

    def _recycled_log_weights(self, batch: Batch) -> Array:
        return self._log_weights(batch, self._members)

    def _log_weights(self, batch: Batch, members: Sequence[tuple[Array, int]]) -> Array:
        size = sum(count for _, count in members)
        mixture = np.logaddexp.reduce([batch.log_ratios(p)[0] + math.log(count / size) for p, count in members])
        return np.array([batch.log_ratios(self._parameters(d, 0.0)[0])[0] - mixture for d in range(len(self._own))])

    def _fit(self, design: int, batch: Batch, weights: Array) -> None:
        ess, start = effective_size(weights), self.coefficients[design]
        loss_of = _log_second_moment if ess > self._VARIANCE_SIZE else _cross_entropy

        def objective(coefficients: Array) -> tuple[float, Array]:
            self.coefficients[design] = coefficients
            parameters, jacobian = self._parameters(design, 1.0)
            loss, gradient = loss_of(batch, weights, parameters)
            # A weak pull towards the present member steadies a fit to a few failures.
            pull = (coefficients - start) / ess
            return pull @ (coefficients - start) + loss, 2 * pull + gradient @ jacobian

        best, least, radius = start, objective(start)[0], _TRUST_RADIUS
        for _ in range(_TRUST_STEPS):
            box = [(max(low, x - radius), min(high, x + radius)) for x, (low, high) in zip(best, self._family.bounds)]
            options = {"maxfun": 40, "ftol": 1e-7}
            fit = scipy.optimize.minimize(objective, best, jac=True, method="L-BFGS-B", bounds=box, options=options)
            if objective(fit.x)[0] < least - 1e-3:
                best, least = fit.x, objective(fit.x)[0]
            elif np.abs(fit.jac).max() < 0.1:
                break
            else:
                radius /= 5
        self.coefficients[design] = best

    def _parameters(self, design: int, power: float) -> tuple[Array, Array]:
        parameters, jacobian = self._family.parameters(self.coefficients[design], design)
        padded = np.vstack([np.zeros((self._own.shape[1], jacobian.shape[1])), jacobian])
        return np.concatenate([self._own[design], self._family.tamed(parameters, power)]), padded


class CrossEntropySampler(Sampler):
    """As published: one law a stage, fitted by cross-entropy to all past failures, each weighed against its own law."""

    _VARIANCE_SIZE = math.inf

    @property
    def _tempering(self) -> tuple[tuple[float, float], ...]:
        return ((1.0, 1.0),)

    def _recycled_log_weights(self, batch: Batch) -> Array:
        return np.hstack([self._log_weights(each, [law]) for each, law in zip(self._recycled, self._members)])
