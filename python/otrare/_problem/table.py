"""The quantiles of one law against its normal score, from its own tails alone.

Nodes are added until a monotone cubic through them agrees with the tails half way between each pair. No step depends on
the units. Where the tails turn to noise, or end although the law does not, the table ends, and counts the mass beyond.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .checks import Array
from .tails import RANGE_CUT, Tails

TABLE_ERROR = 1e-3  # relative, on any tail: the most that the tolerances below allow
_REACH = 15.0  # in normal scores: a tail of 4e-51
_TOLERANCE, _PASSES = 1e-4, 2  # on a score, in a cell and then in its halves: one middle may be right by chance
_SKEW = 0.05  # of a cell, by which its middle may be off: this finds the gaps and the atoms, however small their mass
_FAR = 4.75  # the score of a tail of 1e-6, beyond which a law may be short of digits
_NARROW, _NARROW_IF_FAR = 1e-3, 1e-2  # cells that need only be even, so that mild noise does not split them for ever
_FEATURES = 8  # uneven places on one far side: so many may be kinks and gaps, but more are noise
_DISORDER = 1e-3  # in scores, by which noise may make a tail turn back
_ROUNDING = 1e-13  # relative
_MOST_ROUNDS, _MOST_NODES = 150, 500_000
_HALVINGS = 32  # of a cell, which leave far less than the tolerance
_STRIDES = 2.0 ** np.array([1, 2, 4, 8, 16])
_STEP = 0.25  # in scores, over which the stretch of a tail is measured
_MARCH = np.cumsum(0.003 * 1.001 ** np.arange(3500))  # along a density, in logarithms of the distance: up to 1e40
_HEAVIEST = 30  # tail over the rate at which it falls, in those logarithms: a power of 1/30


@dataclass(frozen=True)
class Table:
    scores: Array
    values: Array
    slopes: Array
    unresolved: float  # the mass that it may misplace

    def __call__(self, z: Array) -> Array:
        return _cubic(self.scores, self.values, self.slopes, z)

    def inverse(self, x: Array) -> Array:
        ranks = np.searchsorted(self.values, x, "right").clip(1, len(self.values) - 1)
        low, high = self.scores[ranks - 1], self.scores[ranks]
        return bisect(lambda z: self(z) <= x, low, high, steps=_HALVINGS)


def bisect(is_short: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    """The point at which a test turns false, between each pair of ends."""
    for _ in range(steps):
        middle = low / 2 + high / 2
        goes_up = is_short(middle)
        low, high = np.where(goes_up, middle, low), np.where(goes_up, high, middle)
    return high


def tabulate(tails: Tails) -> Table:
    x = np.unique(np.concatenate([tails.landmarks, tails.atoms, np.nextafter(tails.atoms, -np.inf)]))
    x, z = _with_body(tails, x)
    x, z, lower_limit = _reach_out(tails, x, z, -1)
    x, z, upper_limit = _reach_out(tails, x, z, +1)
    (x, z), unresolved = _refine(tails, x, z), 0.0
    for side, limit in ((-1, lower_limit), (+1, upper_limit)):
        x, z, beyond = _finish(tails, side * x[::side], side * z[::side], side, side * limit)
        x, z, unresolved = side * x[::side], side * z[::side], unresolved + beyond
    for weight, part in tails.derived:
        unresolved += weight * (RANGE_CUT if part is tails else tabulate(part).unresolved)
    is_atom = np.isin(above := np.nextafter(x, np.inf), tails.atoms)
    x, z = np.where(is_atom, above, x), _rising(z)
    return Table(z, x, _slopes(z, x), unresolved)


def _with_body(tails: Tails, x: Array) -> tuple[Array, Array]:
    """Adds nodes on both sides of the median, which may fill a minute part of the range."""
    z = tails.scores(x)
    for _ in range(_MOST_ROUNDS):
        k = int(np.clip(np.argmax(z > 0) or len(x) * (z[0] <= 0), 1, len(x) - 1))
        if np.abs(z[k - 1 : k + 1]).max() < 1 or _is_rounding(x[k - 1], x[k]):
            break
        more = np.linspace(x[k - 1], x[k], 10)[1:-1]
        x, z = np.insert(x, k, more), np.insert(z, k, tails.scores(more))
    return x, z


def _reach_out(tails: Tails, x: Array, z: Array, side: int) -> tuple[Array, Array, float]:
    """Adds nodes on one side, as far as its tail is positive and falls. Also gives the point where it no longer is."""
    x, z, limit = side * x[::side], side * z[::side], math.inf
    for _ in range(_MOST_ROUNDS):
        has_turned = np.append(False, z[1:] < z[:-1] - _DISORDER)
        if (is_void := (np.isnan(z) | (z == np.inf) | has_turned) & np.logical_or.accumulate(z > 0)).any():
            limit = x[is_void.argmax()]
            x, z = x[: is_void.argmax()], z[: is_void.argmax()]
        if not len(x) or z[-1] >= _REACH or _is_rounding(x[-1], limit) or x[-1] > 1e290:
            break
        if math.isfinite(limit):
            more = limit - (limit - x[-1]) / _STRIDES
        else:
            more = x[-1] + (x[-1] - x[np.abs(z).argmin()] or np.ptp(x)) * (_STRIDES[:2] - 1)
        x, z = np.append(x, more), np.append(z, side * tails.scores(side * more))
    return side * x[::side], side * z[::side], side * limit


def _refine(tails: Tails, x: Array, z: Array) -> tuple[Array, Array]:
    x, z = x[np.isfinite(z)], np.maximum.accumulate(z[np.isfinite(z)])
    due = np.full(len(x), _PASSES)  # by the cell that follows each node
    for _ in range(_MOST_ROUNDS):
        if len(x) < 2 or len(x) > _MOST_NODES:
            raise ValueError("its cumulative distribution function is too rough to invert")
        due[:-1] *= (np.diff(z) > _ROUNDING) & ~_is_rounding(x[:-1], x[1:]) & (z[1:] > -_REACH) & (z[:-1] < _REACH)
        if not (cells := np.flatnonzero(due[:-1])).size:
            break
        widths, middles, knots = z[cells + 1] - z[cells], (z[cells + 1] + z[cells]) / 2, _rising(z)
        found = tails.scores(more := _cubic(knots, x, _slopes(knots, x), (knots[cells + 1] + knots[cells]) / 2))
        errors, is_far = np.abs(found - middles), np.abs(middles) > _FAR
        is_narrow = widths <= np.where(is_far, _NARROW_IF_FAR, _NARROW)
        is_rough = ~((errors <= _SKEW * widths) & (is_narrow | (errors <= _TOLERANCE)))
        is_inside, is_wild = errors <= widths / 2 + _ROUNDING, ~(errors <= widths / 2 + _DISORDER)
        due[cells] = np.where(is_rough, _PASSES, due[cells] - 1) * is_inside
        found, places = found.clip(z[cells], z[cells + 1]), cells[is_inside] + 1
        x, z = np.insert(x, places, more[is_inside]), np.insert(z, places, found[is_inside])
        due = np.insert(due, places, due[places - 1])
        for side in (-1, +1):
            places = side * middles[is_rough & is_narrow & is_far & (side * middles > 0)] // _NARROW_IF_FAR
            noisy = np.unique(places)[_FEATURES:] * _NARROW_IF_FAR
            end = min(noisy.min(initial=np.inf), (side * middles)[is_wild & (side * middles > 0)].min(initial=np.inf))
            x, z, due = x[side * z < end], z[side * z < end], due[side * z < end]
    return x, z


def _finish(tails: Tails, x: Array, z: Array, side: int, limit: float) -> tuple[Array, Array, float]:
    """The nodes that can be trusted on one side, turned to be the upper one, and the mass beyond them."""
    end = side * tails.ends[side > 0]
    if z[-1] >= _REACH:
        return x, z, float(special.ndtr(-_REACH))
    if _is_rounding(x[-1], end, 1e3):
        return x, z, 0.0
    # A tail that ends too soon is short by a constant, which is at most its own size where that begins to show.
    knots, grid = _rising(z), np.arange(z[-1], min(_FAR, z[-1]) - 3 * _STEP, -_STEP)
    stretches = -np.diff(_cubic(knots, x, _slopes(knots, x), grid))
    is_kept = z <= grid[np.argmax(np.append(stretches[:-1] > math.exp(-_STEP) * stretches[1:], True))]
    if math.isfinite(end):  # what is missing cannot exceed the mass of a stretch as long as the one that is lost
        is_kept |= x <= 2 * min(limit, end) - end
    is_kept[:2] = True
    x, z = x[is_kept], z[is_kept]
    return (not tails.derived and _along_density(tails, x, z, side, end)) or (x, z, 2 * float(special.ndtr(-z[-1])))


def _along_density(tails: Tails, x: Array, z: Array, side: int, end: float) -> tuple[Array, Array, float] | None:
    """Goes on by integrating the density, if that gives the tail too: 1 - CDF loses its digits long before it."""
    start = max(int(np.searchsorted(z, z[-1] - 1)) - 1, 0)  # where the tail still has three digits more
    tail, density = special.ndtr(-z[start]), tails.density(side * x[start : start + 1])[0]
    if not 0 < density < math.inf:
        return None
    steps = np.append(0, _MARCH)
    more = end - (end - x[start]) * np.exp(-steps) if end < math.inf else x[start] + tail / density * np.expm1(steps)
    rates = np.empty(0)  # of the mass, by step
    while len(rates) < len(steps) and rates[-1:].min(initial=1) > special.ndtr(-_REACH):
        rows = slice(len(rates), len(rates) + len(steps) // 10)
        lengths = end - more[rows] if end < math.inf else tail / density * np.exp(steps[rows])
        rates = np.append(rates, lengths * tails.density(side * more[rows]))
    size = np.argmin(np.append((rates > special.ndtr(-_REACH)) & np.isfinite(rates), False))
    masses = np.diff(steps[:size]) * rates[:size][:-1] * special.exprel(np.diff(np.log(rates[:size])))
    if size < 3 or abs(masses.sum() / tail - 1) > TABLE_ERROR:
        return None
    beyond = 0.0 if _is_rounding(more[size - 1], end, 1e3) else _HEAVIEST * rates[size - 1]
    scores = -special.ndtri(np.cumsum(masses[::-1])[::-1] * tail / masses.sum())
    return np.append(x[:start], more[: size - 1]), np.append(z[:start], scores), float(beyond)


def _is_rounding(first: Array | float, second: Array | float, factor: float = 1.0) -> Array:
    return np.abs(np.subtract(second, first)) <= factor * (_ROUNDING * np.abs(first) + 1e-290)


def _rising(z: Array) -> Array:
    """Strictly, which a gap in the support would not allow."""
    nudges = 2.0**-46 * np.arange(len(z))
    return np.maximum.accumulate(z - nudges) + nudges


def _slopes(z: Array, x: Array) -> Array:
    """Those of the parabola through three nodes, kept within the bounds of Fritsch and Carlson for a monotone cubic."""
    widths = np.diff(z)
    secants = np.diff(x) / widths
    inner = (widths[1:] * secants[:-1] + widths[:-1] * secants[1:]) / (widths[1:] + widths[:-1])
    return np.concatenate([secants[:1], np.minimum(inner, 3 * np.minimum(secants[1:], secants[:-1])), secants[-1:]])


def _cubic(knots: Array, values: Array, slopes: Array, z: Array) -> Array:
    k = np.searchsorted(knots[1:-1], z)
    width, rise = knots[k + 1] - knots[k], values[k + 1] - values[k]
    t = np.minimum(np.maximum((z - knots[k]) / width, 0.0), 1.0)
    return values[k] + t * (
        rise + (1 - t) * ((1 - t) * (width * slopes[k] - rise) - t * (width * slopes[k + 1] - rise))
    )
