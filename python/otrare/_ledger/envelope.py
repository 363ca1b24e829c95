"""The envelope of a trial, from plain data: how well each point is expected to agree with the observations, at best.

A factor reads the standard points of the inputs' laws, or those of the trial if it says ``isOfTrial``.

A trial then measures the input law times its envelope, and a run counts for its own likelihood over the envelope. Any
envelope would give a valid lower bound. One that is too high costs runs, and one that is too low leaves failures out.
"""

from typing import Any

import numpy as np

from .betting import Array
from .score import Score
from .shift import Shift


class Envelope:
    """A product of factors between 0 and 1. The logarithm of each is a broken line of a score, within its knots."""

    def __init__(self, data: dict[str, Any], dimension: int) -> None:
        self._shift = data["shift"] and Shift.from_plain(data["shift"])
        self._scores = [Score(factor["score"], dimension) for factor in data["factors"]]
        self._are_of_trial = [bool(factor.get("isOfTrial")) for factor in data["factors"]]
        self._knots = [np.array(factor["knots"], dtype=float).reshape(2, -1) for factor in data["factors"]]
        if not all((np.diff(scores) >= 0).all() and (logs <= 0).all() for scores, logs in self._knots):
            raise ValueError("a factor of an envelope must have rising knots, and be at most 1")

    def standard_points(self, v: Array) -> Array:
        return v if self._shift is None else self._shift(v)

    def likelihoods(self, v: Array) -> Array:
        u = self.standard_points(v)
        logs = np.zeros(len(u))
        for score, (scores, values), is_of_trial in zip(self._scores, self._knots, self._are_of_trial):
            logs += np.interp(score.least(v if is_of_trial else u), scores, values, left=-np.inf, right=-np.inf)
        return np.exp(logs)

    def __call__(self, v: Array) -> Array:
        """The density of the measure, over the standard normal one."""
        return self.likelihoods(v) * (1.0 if self._shift is None else np.exp(self._shift.log_ratio(v).clip(max=700)))
