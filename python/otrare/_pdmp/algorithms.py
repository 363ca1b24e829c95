"""The probability of a PDMP event."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from .._evaluation import Shipped
from .._problem import Array, checks
from .._results import UNKNOWN, Asymptotic, Binomial, Ceiling, Estimate, WeightedMean, WeightSums, effective_size
from .._study import Convergent, Run, Sampling, SimulatingAlgorithm, Steps, Study, divisible, setting, settings
from .families import FAMILIES, Family, make_family
from .model import PDMPEvent
from .result import PDMPResult, Store
from .sampler import CrossEntropySampler, Sampler, Stage, simulations
from .simulation import Guide, Outcome
from .system import System

FIRST_STAGE, _LARGEST_STAGE = 300, 8000  # enough failures to fit to; few enough trajectories to store
_LEAST_STAGE = 20
MOST_LEARNING = 0.4  # of the budget; after it, stages count however poor the law is
_LEAST_EFFECTIVE_SIZE = 15  # with less, a sample's variance says nothing
_SOUND_EFFECTIVE_SIZE = 200  # with this, it is good enough to stop on; with half, to trust without a warning
_LARGEST_SHARE = 0.05  # of the estimate, that one trajectory may carry without a warning
_CRUDE_TARGET, _GUIDED_TARGET = 0.1, 0.02
_FAMILY = settings.Kind(
    "choice",
    lambda name, value: value if isinstance(value, ot.Function) else checks.choice(name, value, FAMILIES),
    FAMILIES,
)


class PDMPAlgorithm(SimulatingAlgorithm):
    def __init__(self, pdmpEvent: PDMPEvent) -> None:
        super().__init__()
        self._event = pdmpEvent
        if slow := System.of(pdmpEvent).uncompiled:  # which also reports a misspelt name at once
            warnings.warn(
                f"The simulator cannot compile {', '.join(slow):.300}, so it calls back all functions of the positions "
                "or the time. That is ten to forty times slower than formulas of plain arithmetic.",
                stacklevel=3,
            )

    def _system_text(self) -> tuple[str, str]:
        system = System.of(self._event)
        laws = [list(move.law.getParameter()) for move in system.moves if move.law is not None]
        return repr([system.described(None), laws, system.model._horizon, system.model._tolerance]), system.text


class PDMPMonteCarlo(Convergent, Sampling, PDMPAlgorithm):
    """Crude simulation of a :class:`PDMPEvent`, with the exact binomial interval. A call is one trajectory.

    Without a budget it aims at a coefficient of variation of 0.1, for at most ten million trajectories.

    Parameters
    ----------
    pdmpEvent : PDMPEvent
        The system and its event.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.PDMPMonteCarlo(otrare.usecases.ParallelSystem().event)
    >>> algo.setMaximumCallsNumber(100_000)
    >>> algo.run()
    >>> algo.getResult().certify(1e-3).isCertified()
    True
    """

    def _create_study(self, run: Run) -> Study:
        return _CrudeSimulation(System.of(self._event), run)


class _CrudeSimulation(Study):
    def __init__(self, system: System, run: Run) -> None:
        self._system, self._run, self._store, self._counts = system, run, Store(most_numbers=2_000_000), UNKNOWN

    def steps(self) -> Steps[str]:
        run, shipped = self._run, Shipped((self._system, Guide()))
        target, budget = run.target_variation(_CRUDE_TARGET), run.budget_or(10**7)
        # A task remembers each mode that it meets, and large systems meet many.
        most = int(np.clip(4e8 / max(len(self._system.moves), 1) ** 2, 1000, 250_000))
        while run.calls < budget:
            size = int(min(max(1000, run.calls // 2 if target else 4 * run.calls), 64 * most, budget - run.calls))
            keep = "nothing" if self._store.is_full else "failures"
            yield from divisible(simulations(run, shipped, [([], size)], keep, most), self._count)
            run.note(self._counts)
            if self._counts.failures >= 10 and run.is_sharp(self._counts, target) and target > 0:
                return "converged"
            run.advance(max(run.calls / budget, self._counts.failures * target**2))
        return "budget"

    def _count(self, replies: list[dict[str, Any]]) -> None:
        for outcome in map(Outcome.of_arrays, replies):
            self._counts = Binomial(self._counts.failures + outcome.failures, self._counts.trials + outcome.size)
            self._store = self._store.added(outcome.size, outcome.batch, np.ones(len(outcome.batch)))

    def result(self) -> PDMPResult:
        return PDMPResult._of(self._system, self._run.record(), self._counts, self._store, 1.0)


class GuidedAlgorithm(PDMPAlgorithm):
    setFamily, getFamily = setting(
        "family",
        _FAMILY,
        FAMILIES[0],
        "What guides the trajectories: a committor built from the cut sets, the rates, the time left and the distance "
        "to the threshold; the count of broken path sets; the progress of the nearest cut set; the count of broken "
        "components; or an ot.Function of the mode that gives such a level.",
    )
    setFamilyDimension, getFamilyDimension = setting(
        "familyDimension",
        settings.whole(),
        None,
        "The number of coefficients of a family of levels; one a level (12 at most) if not set.",
    )

    def _check_settings(self) -> None:
        super()._check_settings()
        if self.getFamily() == "committor" and self.getFamilyDimension() is not None:
            raise ValueError(
                f"familyDimension is {self.getFamilyDimension()}, but it does not apply to the family 'committor'"
            )

    def _make_family(self, system: System, run: Run, designs: Any) -> Family:
        family, warning = make_family(system, self.getFamily(), self.getFamilyDimension(), designs)
        run.settings["family"] = family.name
        if warning:
            run.warn(warning)
        return family


def is_informative(stage: Stage, design: int) -> bool:
    return effective_size(np.exp(stage.log_weights[design]) * stage.batch.failed) >= _LEAST_EFFECTIVE_SIZE


class PDMPImportanceSampling(Convergent, Sampling, GuidedAlgorithm):
    r"""Adaptive importance sampling of a :class:`PDMPEvent`. A call is one trajectory.

    Each jump from :math:`z` to :math:`z'`, forced ones included, is favoured by :math:`U(z') / U(z)`, where
    :math:`U` approximates the chance of reaching the event. All past trajectories tune :math:`U`: by
    cross-entropy at first, then by their variance.
    Without a budget it aims at a coefficient of variation of 0.02, for at most 100,000 trajectories.

    Parameters
    ----------
    pdmpEvent : PDMPEvent
        The system and its event.

    References
    ----------
    G. Chennetier, A. Dutfoy, H. Chraibi and J. Garnier, *Adaptive importance sampling for reliability assessment of
    an industrial system modeled by a Piecewise Deterministic Markov Process*.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.PDMPImportanceSampling(otrare.usecases.LinearPool(120).event)
    >>> algo.run()
    >>> algo.getResult().certify(3e-5).isCertified()
    True
    """

    setEstimator, getEstimator = setting(
        "estimator",
        settings.one_of("defensive", "recycled"),
        "defensive",
        "The paper's is 'recycled': no tamer laws, cross-entropy alone, all stages in the estimate, and an asymptotic "
        "interval. It is for comparisons; the paper's family is 'path sets'.",
    )

    def _create_study(self, run: Run) -> Study:
        system, kind = System.of(self._event), CrossEntropySampler if self.getEstimator() == "recycled" else Sampler
        return _AdaptiveSampling(system, run, kind(system, run, self._make_family(system, run, [{}]), None, "all"))


class _AdaptiveSampling(Study):
    def __init__(self, system: System, run: Run, sampler: Sampler) -> None:
        self._system, self._run, self._sampler = system, run, sampler
        self._sums, self._ratios, self._store = WeightSums(), WeightSums(), Store()
        self._gaps: list[Array] = []  # between each term and the mean of its law's
        self._is_published = isinstance(sampler, CrossEntropySampler)

    def steps(self) -> Steps[str]:
        run, is_counting, next_adaptation = self._run, self._is_published, 0
        target, budget = run.target_variation(_GUIDED_TARGET), run.budget_or(10**5)
        # If all stages count, those of the first, poor laws must be few.
        least = _LEAST_STAGE if self._is_published else min(FIRST_STAGE, max(_LEAST_STAGE, budget / 8))
        while run.calls < budget:
            # Stages stay small until the law is good enough for them to count.
            size = np.clip(run.calls // (2 if is_counting else 6), least, _LARGEST_STAGE)
            stage = yield from self._sampler.draw(int(min(size, budget - run.calls)), [0])
            if is_counting or run.calls >= budget:
                self._count(stage)
                if self._sums.effective_size >= _SOUND_EFFECTIVE_SIZE and run.is_sharp(self._estimate(), target):
                    return "converged"
            # Whether a stage counts is settled before it is drawn, so its own luck has no say.
            is_counting = is_counting or is_informative(stage, 0) or run.calls >= MOST_LEARNING * budget
            if next_adaptation <= run.calls < budget:
                next_adaptation = 2 * run.calls if is_counting and not self._is_published else 0
                self._sampler.adapt([0])
        return "budget"

    def _count(self, stage: Stage) -> None:
        ratios = np.exp(stage.log_weights[0])
        self._ratios.add(ratios, stage.size)
        self._sums.add(ratios * stage.batch.failed, stage.size)
        self._store = self._store.added(stage.size, stage.batch, ratios * stage.batch.failed)
        strata = np.split(ratios * stage.batch.failed, np.cumsum(stage.counts)[:-1])
        self._gaps += [terms - terms.mean() if len(terms) > 1 else terms for terms in strata]
        self._run.note(estimate := self._estimate())
        self._run.advance((self._run.target_variation(_GUIDED_TARGET) / estimate.variation) ** 2)

    def _estimate(self) -> Estimate:
        """Each law has a fixed share of the draws, so the differences between laws add no noise."""
        if not isinstance(estimate := self._sums.estimate(), WeightedMean):
            return estimate
        if self._is_published:
            return Asymptotic(estimate.value, estimate.value * (estimate.second / estimate.size) ** 0.5)
        gaps = np.concatenate(self._gaps) / estimate.value
        return replace(estimate, second=float(np.mean(gaps**2)), third=float(np.mean(gaps**3)))

    def result(self) -> PDMPResult:
        estimate, size, notes = self._estimate(), self._sums.effective_size, [Asymptotic.WARNING] * self._is_published
        if size < _LEAST_EFFECTIVE_SIZE and not self._is_published:
            estimate = Ceiling(estimate.value, UNKNOWN)
            notes.append("The weights are degenerate: too few trajectories carry the estimate to bound it.")
        elif size < _SOUND_EFFECTIVE_SIZE / 2 or self._sums.largest > _LARGEST_SHARE * estimate.value * self._sums.size:
            notes.append(
                "A few large weights carry much of the estimate, so the interval is rough: "
                "try another family or more calls."
            )
        mean_ratio = self._ratios.mean if self._ratios.size else 1.0
        return PDMPResult._of(self._system, self._run.record(*notes), estimate, self._store, mean_ratio)
