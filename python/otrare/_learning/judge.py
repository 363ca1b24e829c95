"""What the fitted outputs of an event say of the probes of a search."""

from functools import partial

import numpy as np

from .._problem import Array, events
from .._study import Answer
from .._surrogates import System

_CLEARLY = 2.0  # standard deviations
# The same, over the distance at the origin: no fit is surer so far out, and a vaguer one would never be surprised.
_LEAST_DOUBT = 0.3
_MOST_DOUBT = 0.7
_ABSURD = 30.0  # standard deviations: a smooth output errs by up to 20 as far out as a probe
_NEAR_LIMIT = 0.15  # of the distance at the origin: about the width of the border that a check draws from
_LEAST_EFFECT = 0.05  # of an input, over that of all: a dozen lesser ones move an index by a percent
_POINTS = 200  # which give an effect to a few percent
_SPREAD = 2.0  # of those points: between the inputs' law and the probes'


class Judge:
    """Its tables have a column for each *branch*: a member of the event's outermost union.

    No run is predicted with its own help.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._branches = events.alternatives(system.tree)

    def is_clear(self, runs: Answer) -> Array:
        """Whether each branch is expected to be safe by so much that a failure would be a surprise."""
        system = self.system
        distances, _, _, deviations = system.left_out(runs.points, runs.margins)
        origins = runs.points * (np.arange(runs.points.shape[1]) >= system.dimension)  # at the same levels
        usual = np.abs(system.surrogate.output_distances(origins)[:, system.ranks]).clip(1.0)
        return self._is_safe(distances - np.clip(_CLEARLY * deviations, _LEAST_DOUBT * usual, _MOST_DOUBT * usual))

    def is_unexpected(self, runs: Answer) -> Array:
        """Whether each branch fails where its mean does not."""
        return ~self._is_safe(runs.margins) & self._is_safe(self.system.left_out(runs.points, runs.margins)[0])

    def is_surprise(self, runs: Answer) -> Array:
        """Only the sign is judged: so far out, some of many checks always have a large error."""
        return ~self._is_safe(runs.margins) & self.is_clear(runs)

    def is_absurd(self, runs: Answer) -> Array:
        """The surprises that no error of a smooth output could explain."""
        is_far = self.system.left_out(runs.points, runs.margins)[2] < -_ABSURD
        return self.is_surprise(runs) & self._is_safe(np.where(is_far, 1.0, runs.margins))

    def inputs_of(self, branch: events.Node) -> list[int] | None:
        """The ranks of those that are known to act on a branch, if they are few."""
        dimension = self.system.dimension
        u = _SPREAD * np.random.default_rng(0).standard_normal((_POINTS, dimension))
        distance = partial(self.system.distance_of, branch)
        effects = np.std([distance(u * kept) for kept in 1 - np.eye(dimension)] - distance(u), axis=1)
        inputs = np.flatnonzero(effects > _LEAST_EFFECT * np.linalg.norm(effects)).tolist()
        return inputs if len(inputs) <= dimension / 2 else None

    def has_limit_near(self, u: Array, branch: events.Node) -> bool:
        """Whether a design point is about where it is expected, so that a descent need go no further."""
        at_origin, there = self.system.distance_of(branch, np.array([0 * u, u]))
        return bool(there < _NEAR_LIMIT * at_origin)

    def _is_safe(self, margins: Array) -> Array:
        return events.combine_each(self._branches, margins) > 0
