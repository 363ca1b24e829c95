"""Shares the next runs out among the pools and the pieces of a surrogate."""

import numpy as np
from scipy import special

from .._problem import Array
from .._results import resample
from .._study import Answer, Rule, Run
from .._surrogates import Output, Piece, Probit, Surrogate, least_runs
from .criteria import choose
from .design import deeper, points_around
from .pool import Pool

_TELLING_MEANS = (-1.0, 2.0)  # in units of the scatter: from most runs failing to few, which shows how large it is
_FURTHEST_MOVE = 3.0


def next_points(
    criterion: str,
    count: int,
    pools: list[Pool],
    surrogate: Surrogate,
    outputs: tuple[Output, ...],
    runs: Answer,
    floor: float,
    run: Run,
) -> Array:
    """Each pool weighs by the doubt on its own probability.

    ``surrogate`` is that of the outputs, without any modes. ``runs`` have a margin for each output.
    """
    deepest = _deepest_of_young_piece(outputs, runs)
    if run.fires(Rule.YOUNG_PIECE, deepest is not None) and deepest is not None:
        around = points_around(deepest, surrogate.dimension, run.random)
        return around[: max(count, len(around) // 2)]
    u = np.vstack([pool.surrogate.whole_points(pool.points) for pool in pools])
    weights = np.concatenate([pool.outcomes[1] / (max(pool.bracket.at(1.0), floor) or 1.0) for pool in pools])
    weights *= ~np.isin(u.sum(axis=1), runs.points.sum(axis=1))  # a polynomial stays in doubt where it has had a run
    safety = np.concatenate([pool.outcomes[0] for pool in pools])
    pieces = surrogate.pieces
    if len(pieces) == 1:
        return _telling(choose(criterion, count, u, weights, safety, pieces[0].model, run.random), pieces[0], run)
    owners = np.concatenate([pool.scored_by(surrogate.seen_like(pool.surrogate)).prediction.deciding for pool in pools])
    doubts = np.bincount(owners, weights * special.ndtr(-np.abs(safety)) + 1e-300)
    chosen = []
    for rank, size in zip(*np.unique(resample(doubts, count, run.random.random()), return_counts=True)):
        rows = owners == rank
        best = choose(criterion, int(size), u[rows], weights[rows], safety[rows], pieces[rank].model, run.random)
        best = _telling(best, pieces[rank], run)
        depths = _depths_to_show(pieces[rank], outputs, best)
        chosen.append(deeper(best, depths, surrogate.dimension) if run.fires(Rule.HIDDEN_PIECE, depths.any()) else best)
    return np.vstack(chosen)


def _telling(u: Array, piece: Piece, run: Run) -> Array:
    """A yes or a no teaches little where it is nearly always no: such runs are moved to where many fail."""
    if not isinstance(piece.model, Probit):
        return u
    means, slopes = piece.tangents(u)
    lengths = np.linalg.norm(slopes, axis=1).clip(1e-9)
    steps = ((means - run.random.uniform(*_TELLING_MEANS, len(u))) / lengths).clip(-_FURTHEST_MOVE, _FURTHEST_MOVE)
    moved = u.copy()
    moved[:, : slopes.shape[1]] -= (steps / lengths)[:, None] * slopes
    return moved


def _deepest_of_young_piece(outputs: tuple[Output, ...], runs: Answer) -> Array | None:
    """The most failing run of a piece that has hardly enough."""
    for output, margins in zip(outputs, runs.margins.T):
        if len(output.pieces) == 1:
            continue
        owners = output.owners(runs.points, margins)
        for rank in range(len(output.pieces)):
            rows = np.flatnonzero(owners == rank)
            if 0 < len(rows) <= least_runs(runs.points.shape[1]):
                return runs.points[rows[margins[rows].argmin()]]
    return None


def _depths_to_show(piece: Piece, outputs: tuple[Output, ...], u: Array) -> Array:
    """On its safe side, a mode in large units may hide behind another, and a run there would not teach it."""
    siblings = next(output.pieces for output in outputs if any(piece is each for each in output.pieces))
    distance, deviation, _ = piece.predict(u)
    highest = piece.model.to_margin(piece.slope * (distance + deviation))
    is_hidden = np.any([other.model.margin(u) < highest for other in siblings if other is not piece], axis=0)
    return is_hidden * np.clip(distance + deviation, 0, 1)
