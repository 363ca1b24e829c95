"""A surrogate of one measured output, and the factors that it gives to an envelope."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._ledger import Score
from .._problem import Array, Reading
from .._surrogates import Features, MarginModel, Piece, Polynomial, Surrogate

_FURTHEST = 1e9  # a score, that stands for the far side of an asymptote
# With no run to hold, an envelope fades out beyond a bounded error: no proposal could fill a zone along its sharp edge.
_SKIRT = np.linspace(0.1, 2.0, 20)
_SKIRT_LOGS = -((_SKIRT / 0.2) ** 2) / 2


@dataclass(frozen=True)
class Gauge:
    """It takes the standard points of the inputs' law. Its *scores* count spreads of the error from the reading."""

    reading: Reading
    model: MarginModel | Polynomial

    @classmethod
    def polynomial(cls, reading: Reading, choices: list[Features], u: Array, outputs: Array, trust: Array) -> "Gauge":
        return cls(reading, Polynomial.fit(choices, u, outputs[:, reading.output] - reading.centre, trust))

    @classmethod
    def process(cls, reading: Reading, choices: list[Features], u: Array, outputs: Array) -> "Gauge":
        return cls(reading, MarginModel.fit(choices, u, outputs[:, reading.output] - reading.centre))

    def tangents(self, u: Array) -> tuple[Array, Array]:
        means, slopes = self.model.tangents(u)
        return means / self.reading.spread, slopes / self.reading.spread

    def error(self, u: Array, outputs: Array) -> float:
        """The usual one on the scores of these runs, when each is left out of the fit."""
        true = self._scores_of(outputs[:, self.reading.output])
        errors = self.model.left_out(u)[0] / self.reading.spread - true
        return math.hypot(np.sqrt(np.mean(errors**2)), np.abs(self._frozen_scores(u) - true).mean())

    def expected(self, error: float) -> dict[str, Any]:
        """The likelihood, as if its own error were a part of the reading's."""
        scores, logs = self._knots
        widening = math.hypot(1.0, error)
        return self._factor(widening * scores, logs - math.log(widening))

    def highest(self, slack: float, u: Array, outputs: Array) -> dict[str, Any]:
        """The likelihood, if a score may be so much nearer to the reading than it seems; more, to hold these runs."""
        scores, logs = self._knots
        peak = logs.argmax()
        logs = np.append(np.maximum.accumulate(logs[: peak + 1]), np.maximum.accumulate(logs[peak:][::-1])[::-1])
        seeming = self._frozen_scores(u)
        true = self.reading.log_likelihoods(outputs)
        while True:
            knots = np.append(scores[: peak + 1] - slack, scores[peak:] + slack)
            if slack > _FURTHEST or (np.interp(seeming, knots, logs, left=-np.inf, right=-np.inf) >= true).all():
                break
            slack *= 2
        if len(u):
            return self._factor(knots, logs)
        knots = np.concatenate([knots[0] - _SKIRT[::-1], knots, knots[-1] + _SKIRT])
        return self._factor(knots, np.concatenate([logs[0] + _SKIRT_LOGS[::-1], logs, logs[-1] + _SKIRT_LOGS]))

    def _frozen_scores(self, u: Array) -> Array:
        return Score(self._terms, u.shape[1]).least(u) if len(u) else np.empty(0)

    @cached_property
    def _terms(self) -> list[dict[str, Any]]:
        return Surrogate(self.model.dimension, ((Piece(self.model, self.reading.spread),),), 0, (0,)).frozen()

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        outputs, logs = map(np.array, self.reading.knots)
        return self._scores_of(outputs), logs

    def _scores_of(self, outputs: Array) -> Array:
        with np.errstate(over="ignore"):
            return (self.model.to_value(outputs - self.reading.centre) / self.reading.spread).clip(
                -_FURTHEST, _FURTHEST
            )

    def _factor(self, scores: Array, logs: Array) -> dict[str, Any]:
        return {"score": self._terms, "knots": [scores.tolist(), logs.tolist()]}
