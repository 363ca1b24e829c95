"""Matches the runs that come back from elsewhere with the points that were asked."""

from contextlib import closing
from decimal import Decimal
from typing import Any

import numpy as np
import scipy

from .._evaluation import JournalOptions, JournalWriter
from .._problem import Array, Problem, checks

_ROUNDING = 0.05  # standard deviations: an input that is further off is another point
_CLEAR = 2.0  # how many times further the next point must be
_PAIR = 5e-3  # standard deviations: a design has points that close, to measure noise; finite differences are wider
_SAME_OUTPUT = 1e-3  # relative, since a result that is told twice may have been rounded once


def as_shown(problem: Problem, x: Array) -> Array:
    """The inputs that the user's solver takes."""
    return x if (feed := problem.source.feed) is None or not len(x) else np.array(feed(x))


def shown_names(problem: Problem) -> list[str]:
    return problem.input_names if (feed := problem.source.feed) is None else list(feed.getOutputDescription())


def tell(problem: Problem, options: JournalOptions, inputs: Any, outputs: Any) -> None:
    if len(inputs) or len(outputs):
        x = checks.named_table("inputs", inputs, [shown_names(problem)])
        y = problem.checked_outputs(outputs, len(x), allows_nan=True)
        with closing(JournalWriter(options, problem)) as journal:
            ids = _ids_of(problem, journal, x)
            store(problem, journal, list(ids.values()), y[list(ids)], None)


def _ids_of(problem: Problem, journal: JournalWriter, inputs: Array) -> dict[int, int]:
    """By row, that of the asked point which it is, but for rounding."""
    ids, asked = journal.read_asked()
    if not ids:
        raise ValueError(f"inputs has {len(inputs)} runs, but none was asked; setInitialDesign takes runs of your own")
    shown = as_shown(problem, asked)
    spreads = _spreads(problem)
    found = {}
    is_told = journal.look_up(asked, len(problem.output_names), with_crashes=False, with_nan=False)[0]
    tree = scipy.spatial.KDTree(shown / spreads)
    for row, (gap, nearest) in enumerate(zip(*tree.query(inputs / spreads, p=np.inf))):
        rivals = tree.query_ball_point(inputs[row] / spreads, _CLEAR * gap, p=np.inf)
        if gap > _ROUNDING or (np.ptp(shown[rivals], axis=0) > _PAIR * spreads).any():
            raise ValueError(
                f"row {row} of inputs, {inputs[row].tolist()}, is not clearly a point that was asked; the nearest is "
                f"{shown[nearest].tolist()}. Keep more digits; setInitialDesign takes runs of your own"
            )
        # Rounding may merge a close pair, whose runs then stand for each other.
        close = tree.query_ball_point(shown[nearest] / spreads, _PAIR, p=np.inf)
        twins = [k for k in close if k != nearest and (np.abs(shown[k] - inputs[row]) < _last_unit(inputs[row])).all()]
        untold = [rank for rank in (nearest, *twins) if not is_told[rank]]
        if untold or not twins:
            rank = untold[0] if untold else nearest
            found[row] = ids[rank]
            is_told[rank] = True
    return found


def _last_unit(values: Array) -> Array:
    """The worth of the last digit of each value, as it is written."""
    return 10.0 ** np.array([Decimal(repr(value)).as_tuple().exponent for value in values.tolist()])


def store(problem: Problem, journal: JournalWriter, ids: list[int], outputs: Array, inputs: Array | None) -> int:
    """All of the runs, or none if one is wrong. ``inputs`` are only checked. Returns how many were new."""
    asked = dict(zip(*journal.read_asked()))
    if unknown := [k for k in ids if k not in asked]:
        raise ValueError(f"the id {unknown[0]} was never asked of the journal {journal.path}")
    x = np.reshape([asked[k] for k in ids], (len(ids), problem.dimension))
    shown = as_shown(problem, x)
    names = shown_names(problem)
    if ids and inputs is not None and (is_off := np.abs(inputs - shown) > _ROUNDING * _spreads(problem)).any():
        row, column = np.argwhere(is_off)[0]
        raise ValueError(
            f"the run of id {ids[row]} has {names[column]} = {inputs[row, column]}, but {shown[row, column]} was asked"
        )
    is_known, stored = journal.look_up(x, outputs.shape[1], with_crashes=False, with_nan=True)
    known = dict(zip(np.compress(is_known, ids).tolist(), stored))
    new = dict[int, int]()
    for row, (k, told) in enumerate(zip(ids, outputs)):
        if k not in known or np.isnan(told).sum() < np.isnan(known[k]).sum():
            known[k] = told
            new[k] = row
        elif not (np.isclose(told, known[k], _SAME_OUTPUT, 0) | np.isnan(told)).all():
            raise ValueError(
                f"the run of id {k}, at {shown[row].tolist()}, was told with the outputs {known[k].tolist()}, and now "
                f"with {told.tolist()}. Nothing was stored"
            )
    journal.tell(list(new), x[list(new.values())], outputs[list(new.values())])
    return len(new)


def _spreads(problem: Problem) -> Array:
    """About the standard deviations; for an input that hardly varies, its size."""
    x = problem.space.to_physical(np.random.default_rng(0).standard_normal((100, problem.dimension)))
    low, high = np.quantile(as_shown(problem, x), [0.16, 0.84], axis=0)
    return np.where(high > low, (high - low) / 2, np.where(high, np.abs(high), 1.0))
