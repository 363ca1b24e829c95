"""The result of a PDMP study, and all that its stored trajectories tell without new ones."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import openturns as ot

from .._base import checks, graphs
from .._base.checks import Array
from .._base.estimate import Estimate, WeightSums
from .._base.result import ProbabilityResult, Subject
from .._base.run import Record
from .batch import Batch
from .families import incidence
from .plant import Plant
from .rate_changes import RateChanges, checked_changes, rate_parameters
from .sampler import MOST_STORED_NUMBERS

_STEP = 1e-6


@dataclass
class Store:
    """The first trajectories of a run, as many as fit, with their weights (0 unless they fail)."""

    most_numbers: int = MOST_STORED_NUMBERS
    size: int = 0
    numbers: int = 0
    parts: list[tuple[Batch, Array]] = field(default_factory=list)

    @property
    def is_full(self) -> bool:
        return self.numbers >= self.most_numbers

    def add(self, size: int, batch: Batch, weights: Array) -> None:
        if not self.is_full:
            self.size += size
            if len(batch):
                self.numbers += batch.numbers
                self.parts = [*self.parts, (batch, weights)]


class _Reweighted:
    """The probability under other values of some rate parameters."""

    def __init__(self, plant: Plant, batch: Batch, weights: Array, size: int, names: list[str]) -> None:
        self._batch, self._weights, self._size, self._names = batch, weights, size, names
        modes, rows = np.unique(batch.modes, axis=0, return_inverse=True)
        self._changes, self._edges = RateChanges(plant, modes), (rows.ravel()[batch.edge_nodes], batch.moves)

    def estimate(self, values: Any) -> Estimate:
        sums = WeightSums()
        sums.add(self._terms(self._logs(values)), self._size)
        return sums.estimate()

    def value(self, values: Any) -> list[float]:
        return [float(self._terms(self._logs(values)).sum() / self._size)]

    def error(self, values: Any) -> list[float]:
        return [self.estimate(values).variance ** 0.5]

    def gradient(self, values: Any) -> list[list[float]]:
        """Exact in the likelihood; only the user's rate functions are differentiated by finite differences."""
        values = np.array(values, dtype=float)
        logs, steps = self._logs(values), _STEP * np.where(values == 0, 1, np.abs(values))
        slopes = [(self._logs(values + step) - self._logs(values - step)) / (2 * step.sum()) for step in np.diag(steps)]
        gradient = self._batch.log_ratios(
            np.eye(1 + len(values))[0], self._terms(logs), np.column_stack([logs, *slopes])
        )[1]
        return (gradient[1:, None] / self._size).tolist()

    def _logs(self, values: Any) -> Array:
        return self._changes.log_factors(dict(zip(self._names, values)))[self._edges]

    def _terms(self, logs: Array) -> Array:
        return self._weights * np.exp(self._batch.log_ratios(np.ones(1), features=logs[:, None])[0].clip(max=600))


class PDMPResult(ProbabilityResult):
    """The result of :class:`PDMPMonteCarlo` and of :class:`PDMPImportanceSampling`.

    A *rate parameter* is a named parameter that only rates and probabilities use, or a constant rate, named as
    ``pump_failureRate``.
    """

    _ASSUMPTIONS = (
        "The components, their rates and the flow describe the real system.",
        "The sampled trajectories include every kind of failure that matters.",
    )

    def __init__(
        self, plant: Plant, record: Record, estimate: Estimate, store: Store, ratios: WeightSums | None = None
    ) -> None:
        super().__init__(Subject(plant.text, parts=plant.described()), record, estimate)
        self._plant, self._store = plant, copy.copy(store)
        self._mean_ratio = 1.0 if ratios is None or not ratios.size else ratios.mean

    def getMeanLikelihoodRatio(self) -> float:
        """The mean weight of all trajectories, failing or not. It tends to 1."""
        return self._mean_ratio

    def getWeightedFailureSample(self) -> NoReturn:
        """Raises ``ValueError``: what fails here is a trajectory, not a vector of inputs."""
        raise ValueError(
            "a dynamic system has no sample of failing inputs: use getProbabilityFunction or getCutSetShares to "
            "explain its probability"
        )

    def getRateParameters(self) -> dict[str, float]:
        """The rate parameters and their values in the run."""
        return rate_parameters(self._plant)

    def getProbabilityFunction(self, names: Sequence[str] | None = None) -> ot.Function:
        """The probability as a function of rate parameters (all by default), with its gradient."""
        reweighted, names = self._reweighted(names)
        return _named(
            ot.PythonFunction(len(names), 1, reweighted.value, gradient=reweighted.gradient), names, "probability"
        )

    def getStandardErrorFunction(self, names: Sequence[str] | None = None) -> ot.Function:
        """The standard error of :meth:`getProbabilityFunction`. It grows away from the values of the run."""
        reweighted, names = self._reweighted(names)
        return _named(ot.PythonFunction(len(names), 1, reweighted.error), names, "standard error")

    def getCutSetShares(self) -> list[tuple[list[str], float]]:
        """The minimal cut sets that were broken when the event came, with their shares of the probability.

        Sets that were broken together share equally. Failures with no broken cut set go to the empty list.
        """
        (batch, weights), plant, sets = self._trajectories, self._plant, incidence(self._plant, dual=False)
        masses, shares = np.bincount(batch.last_nodes, weights) / weights.sum(), np.zeros(len(sets) + 1)
        for node in np.flatnonzero(masses):
            is_whole = sets @ ~plant.broken(batch.modes[node]) == 0
            shares += masses[node] * np.append(is_whole, not is_whole.any()) / max(1, is_whole.sum())
        ranked = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return [
            (sorted(plant.names[c] for c in np.flatnonzero(sets[k])) if k < len(sets) else [], float(shares[k]))
            for k in ranked
        ]

    def drawWeights(self) -> ot.Graph:
        """The share of the estimate that the heaviest failures carry. The diagonal is ideal."""
        weights = np.sort(self._trajectories[1][self._trajectories[1] > 0])[::-1]
        ranks = np.unique(np.linspace(0, len(weights), 400).round().astype(int))
        figure = graphs.graph(
            "Weights of the failing trajectories",
            "share of them, heaviest first",
            "share of the estimate",
            "bottomright",
        )
        figure.add(
            graphs.curve(
                ranks / len(weights), np.append(0, weights.cumsum())[ranks] / weights.sum(), graphs.BLUE, "this run"
            )
        )
        figure.add(graphs.curve([0, 1], [0, 1], graphs.GREY, "equal weights", "dashed"))
        return figure

    def drawProbabilityAgainst(self, name: str, values: Sequence[float] | None = None, level: float = 0.95) -> ot.Graph:
        """The probability against one rate parameter; by default from half its value to twice."""
        level, reweighted = checks.probability("level", level), self._reweighted([name])[0]
        x = (
            self.getRateParameters()[name] * np.geomspace(0.5, 2, 21)
            if values is None
            else checks.table("values", values, 1)[:, 0]
        )
        lines = graphs.positive(
            [(e.value, *e.interval(level)) for e in (reweighted.estimate([value]) for value in x)]
        ).T
        figure = graphs.graph(
            f"P({self._subject.text})",
            name,
            "probability",
            "topleft" if lines[0, -1] > lines[0, 0] else "topright",
            "y",
        )
        graphs.add_band(figure, x, lines, graphs.BLUE, ("estimate", f"{100 * level:g}% band"))
        return figure

    @cached_property
    def _trajectories(self) -> tuple[Batch, Array]:
        if not any(weights.any() for _, weights in self._store.parts):
            raise ValueError(f"this result holds no failing trajectory (its status is {self.getStatus()!r})")
        batches, weights = zip(*self._store.parts)
        return Batch.joined(batches), np.concatenate(weights)

    def _reweighted(self, names: Sequence[str] | None) -> tuple[_Reweighted, list[str]]:
        names = list(self.getRateParameters() if names is None else [names] if isinstance(names, str) else names)
        if not names or len(checked_changes(self._plant, "names", dict.fromkeys(names, 0))) < len(names):
            raise ValueError(f"names must be distinct rate parameters, got {names!r}")
        return _Reweighted(self._plant, *self._trajectories, self._store.size, names), names

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in super()._state().items() if name != "_trajectories"}

    def _graphs(self) -> list[Any]:
        return [
            *super()._graphs(),
            *([self.drawWeights()] if any(weights.any() for _, weights in self._store.parts) else []),
        ]


def _named(function: ot.Function, inputs: list[str], output: str) -> ot.Function:
    function.setInputDescription(inputs)
    function.setOutputDescription([output])
    return function
