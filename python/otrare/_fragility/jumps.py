"""Looks for levels at which the output jumps, as when a protection is overtopped or a code changes its rule."""

import numpy as np

from .._problem import Array, LevelSpace
from .._search import Search
from .._study import Batch, Steps

_GAPS = 8  # between the levels that are run first
_HALVINGS = 11  # of a gap, down to less than the finest step of a curve's levels
_LEAST = 0.03  # of the change of the margin over the range: a smaller jump moves an index by a tenth or so
_STAYS = 0.7  # of the unevenness, at a halving: a jump keeps all of it, a kink half, and a bend a quarter
_ASIDE = 0.1  # standard deviations, in every input: a jump that depends on them then moves out of its narrow gap
_MOST_JUMPS = 3  # more are the steps of a rounded or noisy output


def find_jumps(search: Search, inputs: Array) -> Steps[list[tuple[float, float]]]:
    """Those at these standard inputs that are at the same level for others. Each lies between two fractions."""

    def margins_at(fractions: Array, inputs: Array = inputs) -> Steps[Array]:
        u = np.column_stack([np.tile(inputs, (len(fractions), 1)), LevelSpace.coordinate_of(fractions)])
        return search.combined((yield Batch(u, "learning")).margins)

    fractions = np.linspace(0, 1, _GAPS + 1)
    margins = yield from margins_at(fractions)
    if not np.isfinite(margins).all():
        return []
    changes = np.diff(margins)
    # A smooth output changes about as it does in the gaps on each side.
    usual = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(changes, 1, "reflect"), 3), axis=1)
    sizes = np.abs(changes - usual)
    jumps = []
    for gap in np.argsort(-sizes)[:_MOST_JUMPS]:
        if not sizes[gap] > _LEAST * np.abs(changes).sum():
            break
        ends, values, slope, unevenness = fractions[gap : gap + 2], margins[gap : gap + 2], usual[gap] * _GAPS, 0.0
        for _ in range(_HALVINGS):
            ends = np.insert(ends, 1, ends.mean())
            values = np.insert(values, 1, (yield from margins_at(ends[1:2])))
            excesses = np.abs(np.diff(values) - slope * np.diff(ends))
            if not abs(excesses[1] - excesses[0]) > _STAYS * unevenness:
                break
            unevenness = abs(excesses[1] - excesses[0])
            half = slice(excesses.argmax(), excesses.argmax() + 2)
            ends, values = ends[half], values[half]
        else:
            if np.ptp((yield from margins_at(ends, inputs + _ASIDE))) > _LEAST * unevenness:
                jumps.append((float(ends[0]), float(ends[1])))
    return jumps
