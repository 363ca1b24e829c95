"""What the index classes share: their sample, errors that respect its groups, and their graph."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, checks, refusal
from .._results import ProbabilityResult, Record, Versioned, WeightedFailureSample, graphs

LEAST_EFFECTIVE_SIZE = 30


class Groups:
    """Sums over independent groups of points, which are sorted by group."""

    _doubt = 0.0  # for the pickles of version 0.1.0, which hold none

    def __init__(self, labels: Array, weights: Array, doubt: float = 0.0) -> None:
        self._doubt = doubt
        self._starts = np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))
        self._are_points = len(self._starts) == len(labels)
        self.weights = self.sum(weights)
        self.concentration = float(self.weights @ self.weights)

    def sum(self, terms: Array) -> Array:
        """Over the last axis."""
        return terms if self._are_points else np.add.reduceat(terms, self._starts, axis=-1)

    def error(self, influences: Array) -> tuple[Array, Array]:
        """The standard error and its degrees of freedom, from each point's weighted, centred influence."""
        squares = self.sum(influences) ** 2
        variance = squares.sum(axis=-1)
        freedom = variance**2 / np.maximum((squares**2).sum(axis=-1), 1e-300)
        return self.inflated(variance), self.bounded(freedom)

    def inflated(self, variance: Array) -> Array:
        """Residuals about an estimated mean are too small.

        A surrogate's error moves a share of the points, which are taken to lie a standard deviation off the mean.
        """
        factor = (1 + self._doubt**2 / self.concentration) / max(1 - self.concentration, 1e-12)
        return np.sqrt(np.maximum(variance, 0) * factor)

    def bounded(self, freedom: Array) -> Array:
        return np.clip(freedom, 1.0, max(1.0, 1 / self.concentration - 1))


def half_width(error: Array, freedom: Array, level: float) -> Array:
    return special.stdtrit(freedom, (1 + checks.probability("level", level)) / 2) * error


@dataclass(frozen=True)
class Indices:
    """One index an input. ``slack`` is a bound on the bias, which the interval adds on both sides."""

    values: Array
    errors: Array
    freedoms: Array
    slack: Array | float = 0.0
    limits: tuple[float, float] = (0.0, 1.0)

    def point(self) -> ot.Point:
        return ot.Point(np.clip(self.values, *self.limits))

    def interval(self, level: float) -> ot.Interval:
        width = half_width(self.errors, self.freedoms, level) + self.slack
        return ot.Interval(np.clip(self.values - width, *self.limits), np.clip(self.values + width, *self.limits))


class Analysis(Versioned):
    def __init__(self, names: list[str]) -> None:
        self._names = names
        self._warnings: list[str] = []

    def getWarnings(self) -> list[str]:
        """What has made the indices computed so far unreliable. Each is also issued as a Python warning.

        Returns
        -------
        list of str
        """
        return list(self._warnings)

    def _warn(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.append(message)
            warnings.warn(message, stacklevel=3)

    def _check_size(self, size: float, subject: str = "The failure sample") -> None:
        if size < LEAST_EFFECTIVE_SIZE:
            self._warn(f"{subject} is worth fewer than {LEAST_EFFECTIVE_SIZE} effective points: the indices are rough.")


class FailureAnalysis(Analysis):
    _study_record: Record | None = None  # none for a bare sample, nor in a pickle of release 0.1 or 0.2
    _TAKES_OBSERVATIONS = False

    def __init__(self, result: Any) -> None:
        if not isinstance(result, ProbabilityResult | WeightedFailureSample):
            raise TypeError(
                f"result must be an otrare probability result or a WeightedFailureSample, got {result!r:.200}; "
                "for OpenTURNS' Monte Carlo or subset sampling, see WeightedFailureSample.FromSimulation"
            )
        self._sample = result.getWeightedFailureSample() if isinstance(result, ProbabilityResult) else result
        if self._sample._portion is not None and not self._TAKES_OBSERVATIONS:
            raise TypeError(refusal(type(self).__name__))
        self._study_record = getattr(result, "_record", None)
        super().__init__(self._sample._names)
        self._points, self._weights = self._sample._points, self._sample._weights
        self._groups, self._space = (
            Groups(self._sample._groups, self._weights, self._sample._doubt),
            self._sample._space(),
        )
        self._check_size(self._sample.getEffectiveSize())


def draw_indices(title: str, names: list[str], series: dict[str, Indices], level: float) -> ot.Graph:
    figure = graphs.graph(f"{title}, with {100 * level:g}% intervals", "index", "")
    for k, (y, (legend, indices)) in enumerate(zip(graphs.side_by_side(len(names), len(series)), series.items())):
        box = indices.interval(level)
        figure.add(graphs.cloud(np.array(indices.point()), y, graphs.color(k), legend, ("fcircle", "fsquare")[k]))
        for place, lower, upper in zip(y, box.getLowerBound(), box.getUpperBound()):
            figure.add(graphs.curve([lower, upper], [place, place], graphs.color(k)))
    return graphs.with_named_rows(figure, names, -0.02, 1.02)
