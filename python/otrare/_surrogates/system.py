"""Fits a surrogate to each output of an event.

Each gets a polynomial. With few inputs, those that decide the event get a Gaussian process instead, unless the
polynomial is exact. Among many outputs, those that move with a likelier one, as in a field, only follow it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._problem import Array, events
from .features import MANY_INPUTS
from .fitter import Fitter, Output, fit_polynomials
from .margins import finite_margins
from .polynomial import EXACT
from .surrogate import Surrogate

_MOST_PROCESSES = 8  # each costs a hundred times more than a polynomial
_FEW_MEMBERS = 50  # of a union or an intersection, which are all worth fitting
_TOGETHER = 0.995  # a correlation: the limits between two leaders then add a few percent to the probability
_NEAREST = 0.05  # the quantile of a margin by which its nearness to the limit is judged


@dataclass(frozen=True)
class System:
    """The fitted outputs of an event; none at first."""

    dimension: int
    tree: events.Node  # of the conditions
    outputs: tuple[Output, ...] = ()
    leaders: tuple[int, ...] = (0,)  # for each condition, the one whose output stands for it
    is_stochastic: bool = False
    misfit: float = 0.0  # as for a surrogate

    @cached_property
    def conditions(self) -> list[int]:
        """Those that have an output of their own, in the order of the outputs."""
        return sorted(set(self.leaders))

    @cached_property
    def ranks(self) -> list[int]:
        """For each condition, that of the output that stands for it."""
        return np.searchsorted(self.conditions, self.leaders).tolist()

    @cached_property
    def surrogate(self) -> Surrogate:
        pieces = tuple(output.pieces for output in self.outputs)
        single = Surrogate(self.dimension, pieces or ((),), is_stochastic=self.is_stochastic, misfit=self.misfit)
        if len(self.leaders) == 1:
            return single
        tree = events.substituted(self.tree, self.ranks)
        return replace(single, outputs=pieces, tree=tree, conditions=tuple(self.conditions))

    def left_out(self, u: Array, margins: Array) -> Array:
        """That of each output, of shape (4, runs, conditions)."""
        if not len(u):
            return np.empty((4, *margins.shape))
        tables = [output.left_out(u, margins[:, k]) for output, k in zip(self.outputs, self.conditions)]
        return np.stack(tables, axis=-1)[:, :, self.ranks]

    def distance_of(self, node: events.Node, u: Array) -> Array:
        """That of a part of the event."""
        return self.surrogate.part(events.substituted(node, self.ranks)).distance(u)

    def updated(self, u: Array, margins: Array) -> "System":
        """The same choices, on other runs. ``margins`` has a column for each condition."""
        columns = margins[:, self.conditions].T
        outputs = (output.updated(u, column).bounded(u, column) for output, column in zip(self.outputs, columns))
        return replace(self, outputs=tuple(outputs))

    def with_every_output(self, choices: list[Any], u: Array, margins: Array) -> "System":
        """Those that only followed another get a polynomial of their own."""
        known = dict(zip(self.conditions, self.outputs))
        outputs = tuple(known.get(k) or fit_polynomials(choices, u, column, None) for k, column in enumerate(margins.T))
        return replace(self, outputs=outputs, leaders=tuple(range(len(outputs))))

    def refitted(self, fitter: Fitter, u: Array, margins: Array) -> "System":
        """Makes all the choices anew; its own are only a start."""
        olds = dict(zip(self.conditions, self.outputs))
        if margins.shape[1] == 1:
            return replace(self, outputs=(fitter.fit(u, margins[:, 0], olds.get(0)).bounded(u, margins[:, 0]),))
        scaled = events.rescale(margins, events.common_scales(margins))
        leaders = np.arange(margins.shape[1])
        _follow_leaders(self.tree, scaled, leaders)
        system = replace(self, leaders=tuple(leaders.tolist()))
        outputs = {k: fitter.polynomials(u, margins[:, k], olds.get(k)) for k in system.conditions}
        if self.dimension < MANY_INPUTS:
            with np.errstate(invalid="ignore"):
                gaps = np.nan_to_num(np.abs(scaled - events.combine(self.tree, scaled)[:, None]), nan=np.inf)
            rough = [k for k in system.conditions if outputs[k].error(u, margins[:, k]) > EXACT]
            for k in sorted(rough, key=lambda k: np.sort(gaps[:, k])[:3].mean())[:_MOST_PROCESSES]:
                outputs[k] = fitter.fit(u, margins[:, k], olds.get(k)).bounded(u, margins[:, k])
        return replace(system, outputs=tuple(outputs.values()))


def _follow_leaders(node: events.Node, margins: Array, leaders: Array) -> None:
    """Writes the leader of each condition. In a union that is the first to fail, and in an intersection the last."""
    if isinstance(node, int):
        return
    for member in node.inner:
        _follow_leaders(member, margins, leaders)
    if len(node.leaves) <= _FEW_MEMBERS:
        return
    columns = finite_margins(margins[:, node.leaves])
    nearness = np.quantile(columns, _NEAREST, axis=0)
    tamed = np.arcsinh(columns - np.median(columns, axis=0))  # or a few far runs would make the correlation
    tamed -= tamed.mean(axis=0)
    tamed /= np.linalg.norm(tamed, axis=0).clip(1e-300)
    is_constant = ~tamed.any(axis=0)
    left = np.argsort(nearness if node.is_union else -nearness)
    while len(left):
        follows = is_constant[left] if is_constant[left[0]] else (tamed[:, left[0]] @ tamed)[left] > _TOGETHER
        leaders[node.leaves[left[follows]]] = node.leaves[left[0]]
        left = left[1:][~follows[1:]]
