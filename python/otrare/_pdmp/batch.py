"""Stored trajectories, laid out as lib/include/otrare/pdmp/trajectories.hpp describes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from .. import _core
from .._problem import Array
from .._results import stored


@stored("trajectories")
@dataclass(frozen=True)
class Batch:
    first_segments: Array
    contexts: Array
    taken: Array
    first_exposures: Array
    durations: Array
    jump_rates: Array  # the nominal rate, or probability, of the edge taken; 1 if none
    exposures: Array
    first_edges: Array
    guards: Array
    nodes: Array  # the row of `modes` of each context
    rates: Array
    moves: Array  # the model's move behind each edge
    features: Array
    last_nodes: Array
    failed: Array
    modes: Array

    def __len__(self) -> int:
        return len(self.failed)

    @property
    def numbers(self) -> int:
        return sum(getattr(self, field.name).size for field in fields(self))

    @property
    def edge_nodes(self) -> Array:
        return np.repeat(self.nodes, np.diff(self.first_edges))

    def log_ratios(
        self, parameters: Array, weights: Array | None = None, features: Array | None = None
    ) -> tuple[Array, Array]:
        """Each trajectory's log-likelihood less the nominal one, and the gradient of their weighted sum."""
        segments = self.first_segments, self.contexts, self.taken, self.first_exposures, self.durations, self.exposures
        edges = self.first_edges, self.guards, self.rates, self.features if features is None else features
        return _core.trajectory_log_ratios(*segments, *edges, parameters, weights)

    def log_likelihoods(self) -> Array:
        """Under the nominal law. The last segment has no jump, hence no rate."""
        # Doubling every rate changes the log-likelihood by log 2 a jump, less the integrated rate.
        is_timed = self.guards < 0
        doubled = np.repeat(is_timed, np.diff(self.first_edges))[:, None] * np.log(2)
        with np.errstate(divide="ignore"):
            terms = np.log(self.jump_rates) - np.log(2) * (is_timed[self.contexts] & (self.taken >= 0))
        owners = np.repeat(np.arange(len(self)), np.diff(self.first_segments))
        return self.log_ratios(np.ones(1), features=doubled)[0] + np.bincount(owners, terms, len(self))

    @classmethod
    def joined(cls, batches: Sequence["Batch"]) -> "Batch":
        def shifted(name: str, counted: str) -> list[Array]:
            offsets = np.cumsum([0] + [len(getattr(batch, counted)) for batch in batches])
            return [np.where(ranks < 0, -1, ranks + offset) for ranks, offset in zip(parts[name], offsets)]

        parts = {field.name: [getattr(batch, field.name) for batch in batches] for field in fields(cls)}
        targets = {"contexts": "guards", "first_exposures": "exposures", "nodes": "modes", "last_nodes": "modes"}
        for name, counted in targets.items():
            parts[name] = shifted(name, counted)
        for name, counted in (("first_segments", "contexts"), ("first_edges", "rates")):
            parts[name] = [np.zeros(1, np.int64), *(starts[1:] for starts in shifted(name, counted))]
        return cls(**{name: np.concatenate(arrays) for name, arrays in parts.items()})
