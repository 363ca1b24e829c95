"""The probability of a PDMP event."""

import math
from typing import Any

import numpy as np
import openturns as ot

from .._base import checks, settings
from .._base.algorithm import Algorithm, Convergent, Sampling
from .._base.dispatch import Shipped
from .._base.estimate import UNKNOWN, Binomial, Ceiling, WeightSums
from .._base.run import Run
from .._base.settings import setting
from .._particles.mixture import effective_size
from .families import FAMILIES, Family, make_family
from .model import PDMPEvent
from .plant import Plant
from .result import PDMPResult, Store
from .sampler import Sampler, Stage, run_batches, split
from .simulation import Guide, Outcome

FIRST_STAGE, _LARGEST_STAGE = 300, 8000
_LEAST_EFFECTIVE_SIZE = 15
_FAMILY = settings.Kind(
    "choice",
    lambda name, value: value if isinstance(value, ot.Function) else checks.choice(name, value, FAMILIES),
    FAMILIES,
)


class PDMPAlgorithm(Algorithm):
    def __init__(self, pdmpEvent: PDMPEvent) -> None:
        super().__init__()
        Plant(pdmpEvent)  # reports a misspelt name at once
        self._event = pdmpEvent


class PDMPMonteCarlo(Convergent, Sampling, PDMPAlgorithm):
    """Crude simulation of a :class:`PDMPEvent`, with the exact binomial interval. A call is one trajectory.

    Without a budget it aims at a coefficient of variation of 0.1, for at most ten million trajectories.
    """

    def _create_study(self, run: Run) -> "_Crude":
        return _Crude(Plant(self._event), run)


class _Crude:
    def __init__(self, plant: Plant, run: Run) -> None:
        self._plant, self._run, self._store, self._counts = plant, run, Store(most_numbers=2_000_000), UNKNOWN

    def execute(self) -> str:
        run, shipped, target = self._run, Shipped((self._plant, Guide())), self._run.target_variation(0.1)
        budget = (
            10**7 if run.settings["maximumCoefficientOfVariation"] is None and math.isinf(run.budget) else run.budget
        )
        # A batch remembers each mode that it meets, and large systems meet many.
        most = int(np.clip(4e8 / max(len(self._plant.moves), 1) ** 2, 1000, 250_000))
        while run.calls < budget:
            size = int(min(max(1000, run.calls // 2 if target else 20 * run.calls), 64 * most, budget - run.calls))
            keep = "nothing" if self._store.is_full else "failures"
            run_batches(run, shipped, [([], part, keep) for part in split(run, size, most)], self._receive)
            run.note(self._counts)
            if self._counts.failures >= 10 and self._counts.variation <= target and target > 0:
                return "converged"
            run.advance(max(run.calls / budget, self._counts.failures * target**2))
        return "budget"

    def _receive(self, outcome: Outcome) -> None:
        self._counts = Binomial(self._counts.failures + outcome.failures, self._counts.trials + outcome.size)
        self._store.add(outcome.size, outcome.batch, np.ones(len(outcome.batch)))

    def result(self) -> PDMPResult:
        return PDMPResult(self._plant, self._run.record(), self._counts, self._store)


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

    def _make_family(self, plant: Plant, run: Run, designs: Any) -> Family:
        family, warning = make_family(plant, self.getFamily(), self.getFamilyDimension(), designs)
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

    def _create_study(self, run: Run) -> "_Adaptive":
        plant = Plant(self._event)
        return _Adaptive(plant, run, Sampler(plant, run, self._make_family(plant, run, [{}]), None, "all"))


class _Adaptive:
    def __init__(self, plant: Plant, run: Run, sampler: Sampler) -> None:
        self._plant, self._run, self._sampler = plant, run, sampler
        self._sums, self._ratios, self._store = WeightSums(), WeightSums(), Store()

    def execute(self) -> str:
        run, target = self._run, self._run.target_variation(0.02)
        budget = (
            10**5 if run.settings["maximumCoefficientOfVariation"] is None and math.isinf(run.budget) else run.budget
        )
        is_counting, next_adaptation = False, 0
        while run.calls < budget:
            # Stages stay small until the law is good enough for them to count.
            size = np.clip(
                run.calls // (2 if is_counting else 6), min(FIRST_STAGE, max(20, budget / 8)), _LARGEST_STAGE
            )
            stage = self._sampler.draw(int(min(size, budget - run.calls)), [0])
            if is_counting or run.calls >= budget:
                self._count(stage)
                if self._sums.effective_size >= 200 and self._sums.estimate().variation <= target:
                    return "converged"
            # Whether a stage counts is settled before it is drawn, which keeps the estimate unbiased.
            is_counting = is_counting or is_informative(stage, 0) or run.calls >= 0.4 * budget
            if next_adaptation <= run.calls < budget:
                next_adaptation = 2 * run.calls if is_counting else 0
                self._sampler.adapt([0])
        return "budget"

    def _count(self, stage: Stage) -> None:
        ratios = np.exp(stage.log_weights[0])
        self._ratios.add(ratios, stage.size)
        self._sums.add(ratios * stage.batch.failed, stage.size)
        self._store.add(stage.size, stage.batch, ratios * stage.batch.failed)
        self._run.note(estimate := self._sums.estimate())
        self._run.advance((self._run.target_variation(0.02) / estimate.variation) ** 2)

    def result(self) -> PDMPResult:
        estimate, size, warnings = self._sums.estimate(), self._sums.effective_size, []
        if size < _LEAST_EFFECTIVE_SIZE:
            estimate = Ceiling(estimate.value, UNKNOWN)
            warnings.append("The weights are degenerate: too few trajectories carry the estimate to bound it.")
        elif size < 100 or self._sums.largest > 0.05 * estimate.value * self._sums.size:
            warnings.append(
                "A few large weights carry much of the estimate, so the interval is rough: "
                "try another family or more calls."
            )
        return PDMPResult(self._plant, self._run.record(*warnings), estimate, self._store, self._ratios)
