"""Matches the runs that come back from elsewhere with the points that were asked."""

from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import scipy

from .._evaluation import SEED, JournalOptions, JournalWriter, takes_seeds
from .._problem import Array, Problem, checks

_ROUNDING = 0.05  # standard deviations: an input that is further off is another point
_CLEAR = 2.0  # how many times further the next point must be
_PAIR = 5e-3  # standard deviations: a design has points that close, to measure noise; finite differences are wider
_SAME_OUTPUT = 1e-3  # relative, since a result that is told twice may have been rounded once


def as_shown(problem: Problem, x: Array) -> Array:
    """What the user's solver takes: its inputs, and the seed if it has a place for one."""
    inputs = _fed(problem, x[:, : problem.dimension])
    return np.hstack([inputs, x[:, -1:]]) if takes_seeds(problem) else inputs


def _fed(problem: Problem, x: Array) -> Array:
    return x if (feed := problem.source.feed) is None or not len(x) else np.array(feed(x))


def shown_names(problem: Problem) -> list[str]:
    names = problem.solver_input_names
    return [*names, SEED] if takes_seeds(problem) else names


@dataclass(frozen=True)
class News:
    """What some told runs add to a journal."""

    outputs: dict[int, Array]  # by id
    corrected: list[int]  # the ids of those that take the place of other outputs


def tell(problem: Problem, options: JournalOptions, inputs: Any, outputs: Any, corrects: bool) -> None:
    if len(inputs) or len(outputs):
        x = checks.named_table("inputs", inputs, [shown_names(problem)])
        y = problem.checked_outputs(outputs, len(x), allows_nan=True)
        with closing(JournalWriter(options, problem)) as journal:
            news = news_in(problem, journal, _ids_of(problem, journal, x, y), y, None, corrects)
            journal.tell(news.outputs, news.corrected)


def _ids_of(problem: Problem, journal: JournalWriter, inputs: Array, outputs: Array) -> list[int]:
    """For each row, that of the asked point which it is, but for rounding."""
    ids, asked = journal.read_asked()
    if not ids:
        raise ValueError(f"inputs has {len(inputs)} runs, but none was asked; setInitialDesign takes runs of your own")
    shown = as_shown(problem, asked)
    spreads = _spreads(problem)
    is_told, stored = journal.look_up(asked, outputs.shape[1], with_crashes=False, with_nan=False)
    told = dict(zip(np.flatnonzero(is_told).tolist(), stored))
    taken = set[int]()  # by the rows so far
    found = []
    tree = scipy.spatial.KDTree(shown / spreads)
    for row, (gap, nearest) in enumerate(zip(*tree.query(inputs / spreads, p=np.inf))):
        rivals = tree.query_ball_point(inputs[row] / spreads, _CLEAR * gap, p=np.inf)
        if gap > _ROUNDING or (np.ptp(shown[rivals], axis=0) > _PAIR * spreads).any():
            raise ValueError(
                f"row {row} of inputs, {inputs[row].tolist()}, is not clearly a point that was asked; the nearest is "
                f"{shown[nearest].tolist()}. Keep more digits; setInitialDesign takes runs of your own"
            )
        # Rounding may merge or swap a close pair, whose runs then stand for each other.
        close = tree.query_ball_point(shown[nearest] / spreads, _PAIR, p=np.inf)
        reach = _CLEAR * _last_unit(inputs[row])
        twins = [k for k in close if k in rivals or (np.abs(shown[k] - inputs[row]) <= reach).all()]
        twins.sort(key=lambda k: np.linalg.norm((shown[k] - inputs[row]) / spreads))
        free = [k for k in twins if k not in taken]
        untold = [k for k in free if k not in told]
        repeated = [k for k in twins if k in told and _agree(outputs[row], told[k])]
        rank = (untold or repeated or free or twins)[0]
        found.append(ids[rank])
        taken.add(rank)
        told.setdefault(rank, outputs[row])
    return found


def _last_unit(values: Array) -> Array:
    """The worth of the last digit of each value, less the zeros that fill 210000."""
    return 10.0 ** np.array([Decimal(repr(value)).normalize().as_tuple().exponent for value in values.tolist()])


def news_in(
    problem: Problem,
    journal: JournalWriter,
    ids: list[int],
    outputs: Array,
    inputs: Array | None = None,
    corrects: bool = False,
) -> News:
    """Raises if any run is wrong, so that none is stored. ``inputs`` are only checked."""
    asked = dict(zip(*journal.read_asked()))
    if unknown := [k for k in ids if k not in asked]:
        raise ValueError(f"the id {unknown[0]} was never asked of the journal {journal.path}")
    x = np.reshape([asked[k] for k in ids], (len(ids), problem.dimension + 1))
    shown = as_shown(problem, x)
    names = shown_names(problem)
    if ids and inputs is not None and (is_off := np.abs(inputs - shown) > _ROUNDING * _spreads(problem)).any():
        row, column = np.argwhere(is_off)[0]
        raise ValueError(
            f"the run of id {ids[row]} has {names[column]} = {inputs[row, column]}, but {shown[row, column]} was asked"
        )
    places = {k: f"the run of id {k}, at {point.tolist()!s:.500}," for k, point in zip(ids, shown)}
    is_known, stored = journal.look_up(x, outputs.shape[1], with_crashes=False, with_nan=True)
    known = dict(zip(np.compress(is_known, ids).tolist(), stored))
    once_failed = journal.read_failed_ids()
    news = News({}, [])
    for k, told in _fullest(ids, outputs, places).items():
        old = known.get(k)
        if old is None or (_failures(told) < _failures(old) and _agree(told, old)):
            news.outputs[k] = told
        elif corrects and not np.array_equal(told, old, equal_nan=True):
            news.outputs[k] = told
            news.corrected.append(k)
        # An old table may be told again, with a failure that has since been mended.
        elif not _agree(told, old) or (_failures(told) > _failures(old) and k not in once_failed):
            raise ValueError(
                f"{places[k]} was told with the outputs {old.tolist()}, and now with {told.tolist()}. Nothing was "
                "stored. If the new ones are right, tell them with --correct, or with correct=True in Python"
            )
    return news


def _fullest(ids: list[int], outputs: Array, places: dict[int, str]) -> dict[int, Array]:
    """For each id, its outputs. A table may hold a run that failed, and its second try."""
    runs: dict[int, Array] = {}
    for k, told in zip(ids, outputs):
        first = runs.setdefault(k, told)
        if not _agree(told, first):
            raise ValueError(
                f"{places[k]} is told with the outputs {first.tolist()}, and also with {told.tolist()}. Nothing was "
                "stored: keep the right row"
            )
        runs[k] = min(first, told, key=_failures)
    return runs


def _agree(first: Array, second: Array) -> bool:
    """Wherever both have a value."""
    return bool((np.isclose(first, second, _SAME_OUTPUT, 0) | np.isnan(first) | np.isnan(second)).all())


def _failures(outputs: Array) -> int:
    return int(np.isnan(outputs).sum())


def _spreads(problem: Problem) -> Array:
    """About the standard deviations; for an input that hardly varies, its size."""
    x = problem.space.to_physical(np.random.default_rng(0).standard_normal((100, problem.dimension)))
    low, high = np.quantile(_fed(problem, x), [0.16, 0.84], axis=0)
    spreads = np.where(high > low, (high - low) / 2, np.where(high, np.abs(high), 1.0))
    return np.append(spreads, 1.0) if takes_seeds(problem) else spreads
