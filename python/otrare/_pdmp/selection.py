"""The most reliable of several designs: off-policy best-arm identification."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, checks
from .._results import Estimate, Result, Subject, WeightSums, graphs, stored
from .._study import Run, Steps, Study, setting, settings
from .algorithms import FIRST_STAGE, MOST_LEARNING, GuidedAlgorithm, is_informative
from .model import PDMPEvent
from .rate_changes import checked_changes
from .sampler import Sampler
from .system import System

_DEFAULT_BUDGET = 50_000
_LEAST_EFFECTIVE_SIZE = 50  # before which a difference is too far from normal to eliminate a design
_LARGEST_STAGE = 20_000  # only its failures are stored


class PDMPDesignSelection(GuidedAlgorithm):
    """Finds the design with the least probability of a :class:`PDMPEvent`.

    Every trajectory is weighed for every design, so their differences are known far better than their values. A
    design leaves the race once another is surely better, and the sampling then serves only those that are left. The
    run ends when one is left, or at the budget (50,000 trajectories unless set).

    Parameters
    ----------
    pdmpEvent : PDMPEvent
        The system and its event.
    designs : dict or list
        For each design, a dict of the rate parameters (see :class:`PDMPResult`) that it changes.

    Examples
    --------
    >>> import otrare
    >>> designs = {"as built": {}, "better S1": {"S1_failureRate": 2e-5}, "better G0": {"G0_failureRate": 5e-5}}
    >>> algo = otrare.PDMPDesignSelection(otrare.usecases.LinearPool(120).event, designs)
    >>> algo.run()
    >>> algo.getResult().getBestDesign()
    'better S1'
    """

    def __init__(
        self, pdmpEvent: PDMPEvent, designs: Mapping[str, Mapping[str, float]] | Sequence[Mapping[str, float]]
    ) -> None:
        super().__init__(pdmpEvent)
        if not isinstance(designs, Mapping | Sequence) or len(designs) < 2:
            raise ValueError(f"designs must hold at least 2 designs, got {designs!r:.200}")
        system, named = System.of(pdmpEvent), designs.items() if isinstance(designs, Mapping) else enumerate(designs)
        self._designs = {name: checked_changes(system, f"design {name!r}", changes) for name, changes in named}

    setConfidence, getConfidence = setting(
        "confidence", settings.PROBABILITY, 0.95, "The chance that the best design is never put out of the race."
    )

    def _arguments(self) -> list[Any]:
        return [list(self._designs.values())]

    def _create_study(self, run: Run) -> Study:
        system, designs = System.of(self._event), list(self._designs.values())
        sampler = Sampler(system, run, self._make_family(system, run, designs), designs, "failures")
        return _Race(system, run, sampler, list(self._designs))


class _Race(Study):
    def __init__(self, system: System, run: Run, sampler: Sampler, names: list[Any]) -> None:
        self._system, self._run, self._sampler, self._names = system, run, sampler, names
        self._racing = list(range(len(names)))
        self._sums = [WeightSums() for _ in names]
        self._gaps = np.zeros((3, len(names), len(names)))  # sums of the differences, to the powers 1, 2 and 4
        self._unit, self._looks = 0.0, 0

    def steps(self) -> Steps[str]:
        run, budget, is_counting = self._run, self._run.budget_or(_DEFAULT_BUDGET), False
        while len(self._racing) > 1:
            if run.calls >= budget:
                return "budget"
            size = min(np.clip(run.calls // 2, FIRST_STAGE, _LARGEST_STAGE), budget - run.calls)
            stage = yield from self._sampler.draw(int(size), self._racing)
            if is_counting or run.calls >= budget:
                self._count(np.exp(stage.log_weights), stage.size)
                self._eliminate()
            is_counting |= run.calls >= MOST_LEARNING * budget or all(is_informative(stage, d) for d in self._racing)
            run.advance(max(run.calls / budget, 1 - len(self._racing) / len(self._names)))
            if len(self._racing) > 1 and (not is_counting or self._looks in (0, 3)):
                self._sampler.adapt(self._racing)
        return "converged"

    def _count(self, weights: Array, size: int) -> None:
        for sums, row in zip(self._sums, weights):
            sums.add(row, size)
        self._unit = self._unit or float(weights.max(initial=0.0))
        differences = (weights[:, None] - weights) / (self._unit or 1.0)
        self._gaps += [(differences**power).sum(axis=2) for power in (1, 2, 4)]

    def _eliminate(self) -> None:
        self._looks += 1
        if min(self._sums[design].effective_size for design in self._racing) < _LEAST_EFFECTIVE_SIZE:
            return
        # The risk is shared out among the rivals of the best design, and among all looks to come.
        risk = (1 - self._run.settings["confidence"]) / ((len(self._names) - 1) * self._looks * (self._looks + 1))
        sums, squares, fourths = self._gaps
        errors = np.sqrt(np.maximum(squares - sums**2 / self._sums[0].size, 0))
        margins = special.stdtrit(np.maximum(1, squares**2 / np.maximum(fourths, 1e-300)), 1 - risk) * errors
        is_worse = sums > margins + 1e-9 * self._sums[0].size
        self._racing = [d for d in self._racing if not is_worse[d, self._racing].any()]

    def result(self) -> "PDMPDesignSelectionResult":
        left = [self._names[design] for design in self._racing]
        warning = f"The designs {left} could not be told apart: they are equal, or too close for this budget."
        subject = Subject(f"the design with the least P({self._system.text})", parts=self._system.described())
        estimates = {name: sums.estimate() for name, sums in zip(self._names, self._sums)}
        return PDMPDesignSelectionResult(subject, self._run.record(*[warning] * (len(left) > 1)), estimates, left)


@stored("PDMP selection result")
@dataclass(eq=False, repr=False)
class PDMPDesignSelectionResult(Result):
    """The result of :class:`PDMPDesignSelection`. Designs go by their keys, or by their ranks in a list.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.PDMPDesignSelection(otrare.usecases.ParallelSystem().event, [{}, {"A_repairRate": 0.1}])
    >>> algo.run()
    >>> algo.getResult().isDecided(), algo.getResult().getContenders()
    (True, [1])
    """

    _ASSUMPTIONS = (
        "The components, their rates and the flow describe the real system.",
        "The differences between designs are close to normal.",
    )
    _estimates: dict[Any, Estimate]
    _contenders: list[Any]

    def getBestDesign(self) -> Any:
        """The contender with the least estimate; only a best guess unless :meth:`isDecided`.

        Returns
        -------
        str or int
        """
        return min(self._contenders, key=lambda name: self._estimates[name].value)

    def isDecided(self) -> bool:
        """Whether a single design is left.

        Returns
        -------
        bool
        """
        return len(self._contenders) == 1

    def getContenders(self) -> list[Any]:
        """The designs still in the race.

        Returns
        -------
        list of str or of int
        """
        return list(self._contenders)

    def getProbabilityEstimates(self) -> ot.Point:
        """One a design.

        Returns
        -------
        ot.Point
        """
        return ot.Point([estimate.value for estimate in self._estimates.values()])

    def getConfidenceIntervals(self, level: float = 0.95) -> ot.Interval:
        """One a design. They may overlap although the race is decided, since their errors go together.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return ot.Interval(*zip(*(e.interval(checks.probability("level", level)) for e in self._estimates.values())))

    def draw(self) -> ot.Graph:
        """Each design's probability with its 95% interval.

        Returns
        -------
        ot.Graph
        """
        title = f"Best design: {self.getBestDesign()}" if self.isDecided() else "Undecided"
        figure = graphs.graph(title, "design", "probability", "")
        for k, (name, estimate) in enumerate(self._estimates.items()):
            shade = graphs.GREEN if name in self._contenders else graphs.GREY
            figure.add(graphs.curve([k, k], estimate.interval(0.95), shade))
            figure.add(graphs.cloud([k], [estimate.value], shade, "", "fcircle"))
            figure.add(graphs.label(k + 0.05, estimate.value, str(name), "right"))
        top = max(estimate.interval(0.95)[1] for estimate in self._estimates.values())
        figure.setBoundingBox(ot.Interval([-0.5, 0], [len(self._estimates), 1.1 * top]))
        return figure

    def _figures(self) -> dict[str, Any]:
        estimates = {str(name): estimate.value for name, estimate in self._estimates.items()}
        return {
            "bestDesign": self.getBestDesign(),
            "decided": self.isDecided(),
            "contenders": self._contenders,
            "probabilities": estimates,
        }

    def _summary(self) -> list[tuple[str, str]]:
        best = ("best design", f"{self.getBestDesign()}{'' if self.isDecided() else ' (undecided)'}")
        return [best, *((f"design {name}", f"{estimate.value:.4g}") for name, estimate in self._estimates.items())]

    def _graphs(self) -> list[Any]:
        return [self.draw()]
