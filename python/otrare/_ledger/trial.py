"""A trial: zones that a frozen record fixes, their masses, and independent draws in one of them.

The record holds a ``proposal``, a ``score``, two ``edges`` and a number of ``chunks``. Scores up to the first edge make
the conceded zone, and those from there to the second the sampled zone; an edge of None is infinite. With no score, the
logarithm of a point's weight serves as one. With observations, it also holds an ``envelope``. All random numbers
come from the hash of the record, so whoever wrote it chose none of them.
"""

import math
from typing import Any

import numpy as np

from .account import Mass
from .betting import Array, Tally
from .density import Density
from .envelope import Envelope
from .score import Score
from .stream import Stream

CHUNK = 4096  # points at a time, which bounds the memory
_PILOT_CHUNKS = 2  # that set the caps
_HEADROOM = 3.0  # of a cap over the largest weight of the pilot, so that it seldom cuts
_MOST_CHUNKS = 256  # of an integration, or without a draw: a record must not keep a reader busy for ever
CONCEDED = 0  # the zones, in the order of their scores
SAMPLED = 1
BEYOND = 2


class Trial:
    def __init__(self, record: dict[str, Any], digest: str) -> None:
        self._digest = digest
        self._dimension = record["dimension"]
        self._proposal = Density(record["proposal"], self._dimension)
        self._score = None if record["score"] is None else Score(record["score"], self._dimension)
        self.envelope = Envelope(record["envelope"], self._dimension) if "envelope" in record else None
        low, high = record["edges"]
        self._edges = [-math.inf if low is None else low, math.inf if high is None else high]
        self._chunks = record["chunks"]
        if not self._edges[0] < self._edges[1] or not 1 <= self._chunks <= _MOST_CHUNKS:
            raise ValueError(f"a trial must have rising edges and 1 to {_MOST_CHUNKS} chunks, got {low}, {high}")
        self._caps = self._choose_caps()
        self._stream = Stream(f"{digest} draws")
        self._draws = np.empty((0, self._dimension))

    def integrate(self) -> tuple[Mass, Mass]:
        """The masses of the conceded and of the sampled zone."""
        stream = Stream(f"{self._digest} masses")
        weights = np.hstack([self._weighted(stream)[1] for _ in range(self._chunks)])
        return self._mass(weights, CONCEDED), self._mass(weights, SAMPLED)

    def draws(self, start: int, count: int) -> Array:
        """Of one endless sequence of independent draws, whose density in the sampled zone is that which was integrated.

        This is rejection sampling: a candidate is kept with the chance of its weight over the cap.
        """
        barren_chunks = 0
        while len(self._draws) < start + count:
            u, weights = self._weighted(self._stream)
            is_kept = self._stream.uniform(CHUNK) * self._caps[SAMPLED] < weights[SAMPLED]
            self._draws = np.vstack([self._draws, u[is_kept]])
            barren_chunks = 0 if is_kept.any() else barren_chunks + 1
            if barren_chunks > _MOST_CHUNKS:
                raise ValueError("the proposal of a trial does not reach its sampled zone")
        return self._draws[start : start + count].copy()

    def zones(self, u: Array) -> Array:
        """For each point: ``CONCEDED``, ``SAMPLED`` or ``BEYOND``."""
        return np.searchsorted(self._edges, self._proposal.log_weights(u) if self._score is None else self._score(u))

    def _weighted(self, stream: Stream) -> tuple[Array, Array]:
        """A chunk of the proposal; and for each zone, a row of the weights of its points, with 0 for the others."""
        u = self._proposal.sample(CHUNK, stream)
        is_in_zone = self.zones(u) == np.array([[CONCEDED], [SAMPLED]])
        weights = np.exp(self._proposal.log_weights(u))
        return u, is_in_zone * (weights if self.envelope is None else weights * self.envelope(u))

    def _choose_caps(self) -> Array:
        """From draws of their own: a cap must not depend on the outcomes that it bounds."""
        stream = Stream(f"{self._digest} caps")
        largest = np.max([self._weighted(stream)[1].max(axis=1) for _ in range(_PILOT_CHUNKS)], axis=0)
        if not largest[SAMPLED]:
            raise ValueError("the proposal of a trial does not reach its sampled zone")
        if math.isfinite(self._edges[0]) and not largest[CONCEDED]:
            largest[CONCEDED] = largest[SAMPLED]
        return _HEADROOM * largest

    def _mass(self, weights: Array, zone: int) -> Mass:
        cap = float(self._caps[zone])
        if not cap:  # nothing is conceded
            return Mass()
        capped = np.minimum(weights[zone], cap)
        return Mass(cap, Tally().with_outcomes(capped / cap), float(np.mean(weights[zone] - capped)))
