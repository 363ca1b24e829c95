"""The result of a PDMP study, and all that its stored trajectories tell without new ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import openturns as ot

from .._problem import Array, checks
from .._results import Estimate, ProbabilityResult, Record, Subject, WeightSums, graphs, stored
from .batch import Batch
from .families import incidence
from .rate_changes import RateChanges, checked_changes, rate_parameters
from .sampler import MOST_STORED_NUMBERS
from .system import System

_STEP = 1e-6


@stored("trajectory store")
@dataclass(frozen=True)
class Store:
    """The first trajectories of a run, as many as fit, with their weights (0 unless they fail)."""

    most_numbers: int = MOST_STORED_NUMBERS
    size: int = 0
    numbers: int = 0
    parts: tuple[tuple[Batch, Array], ...] = ()

    @property
    def is_full(self) -> bool:
        return self.numbers >= self.most_numbers

    def added(self, size: int, batch: Batch, weights: Array) -> "Store":
        if self.is_full or not len(batch):
            return self if self.is_full else replace(self, size=self.size + size)
        return Store(self.most_numbers, self.size + size, self.numbers + batch.numbers, (*self.parts, (batch, weights)))


class _Reweighted:
    """The probability under other values of some rate parameters."""

    def __init__(self, system: System, batch: Batch, weights: Array, size: int, names: list[str]) -> None:
        self._batch, self._weights, self._size, self._names = batch, weights, size, names
        modes, rows = np.unique(batch.modes, axis=0, return_inverse=True)
        self._changes, self._edges = RateChanges(system, modes), (rows.ravel()[batch.edge_nodes], batch.moves)

    def estimate(self, values: Any) -> Estimate:
        return self._sums(values).estimate()

    def value(self, values: Any) -> list[float]:
        return [float(self._terms(self._logs(values)).sum() / self._size)]

    def error(self, values: Any) -> list[float]:
        """Of the sample as drawn: the intervals allow, besides, for a weight that it has not met."""
        sums = self._sums(values)
        if sums.hits < 2:
            return [sums.estimate().variance ** 0.5]
        return [min(1.0, sums.mean) * (sums.relative_variance / (sums.size - 1)) ** 0.5]

    def _sums(self, values: Any) -> WeightSums:
        sums = WeightSums()
        sums.add(self._terms(self._logs(values)), self._size)
        return sums

    def gradient(self, values: Any) -> list[list[float]]:
        """Exact in the likelihood; only the user's rate functions are differentiated by finite differences."""
        values = np.array(values, dtype=float)
        logs, steps = self._logs(values), _STEP * np.where(values == 0, 1, np.abs(values))
        slopes = [(self._logs(values + step) - self._logs(values - step)) / (2 * step.sum()) for step in np.diag(steps)]
        features = np.column_stack([logs, *slopes])
        gradient = self._batch.log_ratios(np.eye(1 + len(values))[0], self._terms(logs), features)[1]
        return (gradient[1:, None] / self._size).tolist()

    def _logs(self, values: Any) -> Array:
        return self._changes.log_factors(dict(zip(self._names, values)))[self._edges]

    def _terms(self, logs: Array) -> Array:
        return self._weights * np.exp(self._batch.log_ratios(np.ones(1), features=logs[:, None])[0].clip(max=600))


@stored("PDMP result")
@dataclass(eq=False, repr=False)
class PDMPResult(ProbabilityResult):
    """The result of :class:`PDMPMonteCarlo` and of :class:`PDMPImportanceSampling`.

    A *rate parameter* is a named parameter that only rates and probabilities use, or a constant rate, named as
    ``pump_failureRate``.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.PDMPImportanceSampling(otrare.usecases.ParallelSystem().event)
    >>> algo.run()
    >>> probability = algo.getResult().getProbabilityFunction(["A_failureRate"])
    >>> round(probability([1.1e-3])[0] / probability([1e-3])[0], 1)
    1.1
    """

    _ASSUMPTIONS = (
        "The components, their rates and the flow describe the real system.",
        "The sampled trajectories include every kind of failure that matters.",
    )
    _system: System
    _store: Store
    _mean_ratio: float

    @classmethod
    def _of(cls, system: System, record: Record, estimate: Estimate, store: Store, mean_ratio: float) -> "PDMPResult":
        subject = Subject(system.text, parts=system.described())
        return cls(subject, record, estimate, None, None, system, store, mean_ratio)

    def getMeanLikelihoodRatio(self) -> float:
        """The mean weight of all trajectories, failing or not. It tends to 1.

        Returns
        -------
        float
        """
        return self._mean_ratio

    def getWeightedFailureSample(self) -> NoReturn:
        """Raises ``ValueError``: what fails here is a trajectory, not a vector of inputs."""
        raise ValueError(
            "a dynamic system has no sample of failing inputs: use getProbabilityFunction or getCutSetShares to "
            "explain its probability"
        )

    def getRateParameters(self) -> dict[str, float]:
        """The rate parameters and their values in the run.

        Returns
        -------
        dict
        """
        return rate_parameters(self._system)

    def getProbabilityFunction(self, names: Sequence[str] | None = None) -> ot.Function:
        """The probability as a function of rate parameters (all by default), with its gradient.

        Parameters
        ----------
        names : sequence of str, optional
            Among :meth:`getRateParameters`.

        Returns
        -------
        ot.Function
        """
        reweighted, names = self._reweighted(names)
        function = ot.PythonFunction(len(names), 1, reweighted.value, gradient=reweighted.gradient)
        return _named(function, names, "probability")

    def getStandardErrorFunction(self, names: Sequence[str] | None = None) -> ot.Function:
        """The standard error of :meth:`getProbabilityFunction`. It grows away from the values of the run.

        Parameters
        ----------
        names : sequence of str, optional
            Among :meth:`getRateParameters`.

        Returns
        -------
        ot.Function
        """
        reweighted, names = self._reweighted(names)
        return _named(ot.PythonFunction(len(names), 1, reweighted.error), names, "standard error")

    def getCutSetShares(self) -> list[tuple[list[str], float]]:
        """The minimal cut sets that were broken when the event came, with their shares of the probability.

        Sets that were broken together share equally. Failures with no broken cut set go to the empty list.

        Returns
        -------
        list of (list of str, float)
            The largest share first.
        """
        (batch, weights), system, sets = self._trajectories, self._system, incidence(self._system, dual=False)
        masses, shares = np.bincount(batch.last_nodes, weights) / weights.sum(), np.zeros(len(sets) + 1)
        for node in np.flatnonzero(masses):
            is_whole = sets @ ~system.broken(batch.modes[node]) == 0
            shares += masses[node] * np.append(is_whole, not is_whole.any()) / max(1, is_whole.sum())
        ranked = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        return [
            (sorted(system.names[c] for c in np.flatnonzero(sets[k])) if k < len(sets) else [], float(shares[k]))
            for k in ranked
        ]

    def drawWeights(self) -> ot.Graph:
        """The share of the estimate that the heaviest failures carry. The diagonal is ideal.

        Returns
        -------
        ot.Graph
        """
        weights = np.sort(self._trajectories[1][self._trajectories[1] > 0])[::-1]
        ranks = np.unique(np.linspace(0, len(weights), 400).round().astype(int))
        axes = "share of them, heaviest first", "share of the estimate"
        figure = graphs.graph("Weights of the failing trajectories", *axes, "bottomright")
        shares = np.append(0, weights.cumsum())[ranks] / weights.sum()
        figure.add(graphs.curve(ranks / len(weights), shares, graphs.BLUE, "this run"))
        figure.add(graphs.curve([0, 1], [0, 1], graphs.GREY, "equal weights", "dashed"))
        return figure

    def drawProbabilityAgainst(self, name: str, values: Sequence[float] | None = None, level: float = 0.95) -> ot.Graph:
        """The probability against one rate parameter; by default from half its value to twice.

        Parameters
        ----------
        name : str
            Among :meth:`getRateParameters`.
        values : sequence of float, optional
            Of that parameter.
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        level, reweighted = checks.probability("level", level), self._reweighted([name])[0]
        default = self.getRateParameters()[name] * np.geomspace(0.5, 2, 21)
        x = default if values is None else checks.table("values", values, 1)[:, 0]
        estimates = [reweighted.estimate([value]) for value in x]
        corner = "topleft" if estimates[-1].value > estimates[0].value else "topright"
        figure = graphs.graph(f"P({self._subject.text})", name, "probability", corner, "y")
        graphs.add_estimates(figure, x, estimates, level, graphs.BLUE, ("estimate", f"{100 * level:g}% band"))
        return figure

    @cached_property
    def _trajectories(self) -> tuple[Batch, Array]:
        if not any(weights.any() for _, weights in self._store.parts):
            raise ValueError(f"this result holds no failing trajectory (its status is {self.getStatus()!r})")
        batches, weights = zip(*self._store.parts)
        return Batch.joined(batches), np.concatenate(weights)

    def _reweighted(self, names: Sequence[str] | None) -> tuple[_Reweighted, list[str]]:
        names = list(self.getRateParameters() if names is None else [names] if isinstance(names, str) else names)
        if not names or len(checked_changes(self._system, "names", dict.fromkeys(names, 0))) < len(names):
            raise ValueError(f"names must be distinct rate parameters, got {names!r}")
        return _Reweighted(self._system, *self._trajectories, self._store.size, names), names

    def _graphs(self) -> list[Any]:
        has_failures = any(weights.any() for _, weights in self._store.parts)
        return [*super()._graphs(), *([self.drawWeights()] if has_failures else [])]


def _named(function: ot.Function, inputs: list[str], output: str) -> ot.Function:
    function.setInputDescription(inputs)
    function.setOutputDescription([output])
    return function
