"""A surrogate of each check of a finished study, from its runs alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._learning import Pool, scored_pool
from .._problem import events
from .._results import WeightedFailureSample
from .._sampling import FURTHEST, SAME_MODE, Mixture, Mode, modes_of
from .._surrogates import (
    Features,
    Fitter,
    MarginModel,
    ModePart,
    Piece,
    Polynomial,
    Surrogate,
    System,
    fit_polynomials,
    least_runs,
)

_RUNS = 300  # that are fitted, and twice the inputs: more would cost time, and sharpen little
_POOL = 20_000  # points, which give a share to about 0.005
_STARTS = 3  # the runs nearest to failing, from which a design point is looked for, beside the origin
_STEPS = 30
_FORESEEN = 0.5  # a distance: a mode of the study that is further from the fitted limit was hidden by its output
_OWN_SIDE = 2.0  # the distance before a design point at which a run has half its weight: halfway to the origin
_WITNESSES = 3  # runs that must come near a limit
_EXTRAPOLATION = 0.3  # the error of an index, over the distance that those runs fall short by
_AGREEMENT = 2.0  # a factor on the probability, which a surrogate that misses a leading mode would exceed
_FEW_MOVED = 50  # checks, which all aim the draws although they only followed others


class FittedChecks:
    def __init__(self, sample: WeightedFailureSample) -> None:
        evidence = sample._evidence
        if evidence is None or evidence.criteria is None:
            raise ValueError(
                "result has not kept the output of each check: it is of a release before 0.3.0, of a monotone study, "
                "or a bare sample. Run Certification, on the same journal if there is one"
            )
        self.criteria = evidence.criteria
        self._sample = sample
        dimension = evidence.points.shape[1]
        rows = np.sort(np.unique(evidence.points, axis=0, return_index=True)[1])
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(len(rows), _RUNS + 2 * dimension)).astype(int))]
        self._u = evidence.points[rows]
        self._margins = self.criteria.margins[rows]
        self._located = [mode.centre for mode in evidence.modes]
        self._fitter = Fitter(Features.choices(sample._space()))

    @cached_property
    def objection(self) -> str | None:
        """Why the fit says nothing of the event as a whole, if so."""
        if len(self._u) < least_runs(self._u.shape[1]):
            return f"{len(self._u)} runs are too few to learn from"
        if np.isneginf(self._margins).all(axis=1).any():
            return "runs that gave no output count as failures, and belong to no check"
        fitted = self.pool.bracket.value / (self._sample._portion or 1.0)
        found = self._sample.getProbability()
        if not found / _AGREEMENT < fitted < found * _AGREEMENT:
            return f"the checks, as learnt from the runs, give a probability of {fitted:.2g}, and the study {found:.2g}"
        return None

    @cached_property
    def surrogate(self) -> Surrogate:
        """With an output for each check."""
        system = self._system.with_every_output(self._fitter.choices, self._u, self._margins)
        return self._with_hidden_modes(system)

    @cached_property
    def pool(self) -> Pool:
        return self._pool_of(self._leading)

    def modes(self, nodes: Sequence[events.Node]) -> Iterator[tuple[int, Mode, float]]:
        """The design points of some parts of the event, each with the rank of its part and the error of its index."""
        ranks = self._system.ranks
        for rank, node in enumerate(nodes):
            if not isinstance(node, int) or self._system.leaders[node] == node:
                part = self._leading.part(events.substituted(node, ranks))
                yield from ((rank, *found) for found in self._design_points(part, node))

    def design_point(self, check: int) -> tuple[Mode, float] | None:
        """The likeliest, with the error of its index. None if the check does not fail within reach."""
        found = self._design_points(self.surrogate.part(check), check)
        if not found:
            return None
        mode, error = min(found, key=lambda each: each[0].index)
        pieces = self.surrogate.part(check).pieces
        if any(isinstance(piece.model, MarginModel) or piece.model.is_noisy for piece in pieces):
            # A fit does not know how it errs where it has had no run.
            gap = np.sort(mode.distance(self._u))[_WITNESSES - 1]
            error = float(np.hypot(error, _EXTRAPOLATION * max(gap, 0.0)))
        return self._sharpened(check, mode), error

    def pools_with(self, margins: Mapping[int, float]) -> tuple[Pool, Pool]:
        """Before and after some checks get their limits at these margins, on the same points."""
        outputs: list[Any] = list(self.surrogate.outputs)
        for check, margin in margins.items():
            outputs[check] = tuple(part.with_limit_at(margin) for part in outputs[check])
        moved = replace(self.surrogate, outputs=tuple(outputs))
        is_few = len(margins) <= _FEW_MOVED
        leaders = [k if is_few and k in margins else leader for k, leader in enumerate(self._system.leaders)]
        aimed = self._pool_of(moved.part(events.substituted(self.criteria.tree, leaders)))
        proposal = Mixture.even(self.pool.proposal, aimed.proposal)
        before = Pool.draw(self.surrogate, proposal, 2 * _POOL, np.random.default_rng(0))
        return before, before.scored_by(moved)

    def distinct(self, ranks: Sequence[int]) -> list[int]:
        """The first of each group of checks that move together."""
        firsts: dict[int, int] = {}
        for check in ranks:
            firsts.setdefault(self._system.leaders[check], check)
        return list(firsts.values())

    def hides_mode(self, check: int) -> bool:
        return not all(isinstance(part, Piece) for part in self.surrogate.outputs[check])

    @cached_property
    def _system(self) -> System:
        return System(self._u.shape[1], self.criteria.tree).refitted(self._fitter, self._u, self._margins)

    @cached_property
    def _leading(self) -> Surrogate:
        """Without the checks that only follow others."""
        return self._with_hidden_modes(self._system)

    @cached_property
    def _hidden_modes(self) -> dict[int, list[Mode]]:
        """Those that the study has located and the fit has not learnt, by the check that fails the most in each."""
        hidden: dict[int, list[Mode]] = {}
        for centre in self._located:
            mode = Mode(centre / (np.linalg.norm(centre) or 1.0), float(np.linalg.norm(centre)))
            fails = events.contributing(self.criteria.tree, self._margins[mode.distance(self._u) < 0] <= 0)
            if fails.any() and self._system.surrogate.distance(centre[None])[0] > _FORESEEN:
                hidden.setdefault(int(fails.sum(axis=0).argmax()), []).append(mode)
        return hidden

    def _with_hidden_modes(self, system: System) -> Surrogate:
        outputs = list(system.surrogate.outputs)
        for check, modes in self._hidden_modes.items():
            rank = system.ranks[check]
            rows = np.all([mode.distance(self._u) > _FORESEEN for mode in modes], axis=0)
            if rows.sum() >= least_runs(self._u.shape[1]):
                margins = self._margins[rows, system.leaders[check]]
                outputs[rank] = fit_polynomials(self._fitter.choices, self._u[rows], margins, None).pieces
            outputs[rank] += tuple(map(ModePart, modes))
        return replace(system.surrogate, outputs=tuple(outputs), weigher=self._sample._weigher)

    def _sharpened(self, check: int, mode: Mode) -> Mode:
        """By the runs on its own side. A polynomial rounds off any kink between them and the others."""
        piece, *others = self.surrogate.outputs[check]
        if others or not (isinstance(piece, Piece) and isinstance(piece.model, Polynomial) and piece.model.is_noisy):
            return mode
        trust = 1 / (1 + (mode.distance(self._u).clip(0) / _OWN_SIDE) ** 4)
        local = Polynomial.fit([piece.model.features], self._u, self._margins[:, check], trust)
        found = modes_of([local.tangents], mode.centre[None], _STEPS)
        return found[0] if found and np.linalg.norm(found[0].centre - mode.centre) < SAME_MODE else mode

    def _pool_of(self, surrogate: Surrogate) -> Pool:
        failures = self._u[events.combine(self.criteria.tree, self._margins) <= 0]
        return scored_pool(surrogate, failures, np.random.default_rng(0), size=_POOL)

    def _design_points(self, surrogate: Surrogate, node: events.Node) -> list[tuple[Mode, float]]:
        nearest = np.argsort(events.combine(node, self._margins))[:_STARTS]
        starts = np.vstack([np.zeros(surrogate.dimension), self._u[nearest]])
        modes = [mode for mode in surrogate.design_points(starts, _STEPS) if abs(mode.index) < FURTHEST]
        return [(mode, _error(surrogate, mode)) for mode in modes]


def _error(surrogate: Surrogate, mode: Mode) -> float:
    """Of its index: how far the limit may lie from there, by the surrogate's doubt and by any lack of convergence."""
    step = 0.1
    prediction = surrogate.predict(np.outer(mode.index + np.array([0.0, -step]), mode.normal))
    slope = (prediction.distance[1] - prediction.distance[0]) / step
    return float(np.hypot(prediction.distance[0], prediction.deviation[0]) / slope) if slope > 0 else np.inf
