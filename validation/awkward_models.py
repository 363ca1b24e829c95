"""Models as awkward as real ones, on standard normal inputs, each with its exact probability.

DEVELOPMENT may guide a design. HELD_OUT is only measured on: a model that has once led to a change moves to the first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import openturns as ot
from scipy import integrate, stats

tail = stats.norm.sf


@dataclass(frozen=True)
class Model:
    """``margin`` takes the first few coordinates of the inputs, by default after a random rotation; one array each."""

    dimension: int
    margin: Callable
    directions: int
    probability: float
    is_rotated: bool = True

    @property
    def event(self) -> ot.ThresholdEvent:
        random = np.random.default_rng(self.dimension)
        axes = np.linalg.qr(random.standard_normal((self.dimension, self.directions)))[0]
        if not self.is_rotated:
            axes = np.eye(self.dimension, self.directions)

        def outputs(u):
            return self.margin(*(np.asarray(u) @ axes).T)[:, None]

        function = ot.PythonFunction(self.dimension, 1, func_sample=outputs)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.dimension)))
        return ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)


def _mean(function: Callable) -> float:
    """Over one standard normal."""
    z = np.linspace(-9, 9, 180_001)
    return float(integrate.simpson(function(z) * stats.norm.pdf(z), x=z))


def _either(*probabilities: float) -> float:
    return float(-np.expm1(np.sum(np.log1p(-np.array(probabilities)))))


def _scramble(z: np.ndarray) -> np.ndarray:
    """A standard normal that changes with the last digits of z."""
    return stats.norm.ppf(np.clip(31_415.9 * z % 1, 1e-12, 1 - 1e-12))


def two_units(dimension: int, ratio: float = 50.0) -> Model:
    """The lesser of two margins; the one that matters is in far smaller units."""
    return Model(dimension, lambda x, y: np.minimum(4.7 - x, ratio * (3.9 - y)), 2, _either(tail(4.7), tail(3.9)))


def hidden_parabola(dimension: int, curvature: float) -> Model:
    """As two_units, with the hidden limit bent away from the origin, or towards it if the curvature is negative."""
    hidden = _mean(lambda z: tail(3.8 + curvature / 2 * z**2))
    return Model(
        dimension,
        lambda x, y, z: np.minimum(4.8 - x, 40 * (3.8 + curvature / 2 * z**2 - y)),
        3,
        _either(tail(4.8), hidden),
    )


def trapdoor(dimension: int) -> Model:
    """The mode that matters gives no sign at all, and no slope once it is met."""
    return Model(dimension, lambda x, y: np.where(y > 3.9, -1.0, 4.7 - x), 2, _either(tail(4.7), tail(3.9)))


def hidden_corner(dimension: int) -> Model:
    """A hidden mode that needs two things at once."""
    return Model(
        dimension,
        lambda x, y, z: np.minimum(4.8 - x, 25 * np.maximum(2.5 - y, 2.3 - z)),
        3,
        _either(tail(4.8), tail(2.5) * tail(2.3)),
    )


def many_members(dimension: int, count: int) -> Model:
    indices, units = np.linspace(3.9, 4.9, count)[:, None], np.geomspace(20, 0.2, count)[:, None]
    return Model(dimension, lambda *z: (units * (indices - z)).min(axis=0), count, _either(*tail(indices[:, 0])))


def fatigue(dimension: int) -> Model:
    """A life over a design life, which spans many orders of magnitude, on a slightly bent limit."""
    return Model(
        dimension,
        lambda x, y: np.exp(2.5 * (4 - x + 0.05 * y**2)) - 1,
        2,
        _mean(lambda z: tail(4 + 0.05 * z**2)),
    )


def noisy(dimension: int, noise: float) -> Model:
    return Model(dimension, lambda x, y: 4 - x + noise * _scramble(y), 2, tail(4 / np.hypot(1, noise)))


def rounded(dimension: int, step: float) -> Model:
    """An output that is printed with few digits; it rounds to 0 half a step early."""
    return Model(dimension, lambda x: step * np.round((4.1 - x) / step), 1, tail(4.1 - step / 2))


def cliff(dimension: int) -> Model:
    """The resistance drops when a second quantity passes a threshold."""
    probability = tail(1.5) * tail(3.0) + tail(-1.5) * tail(5.0)
    return Model(dimension, lambda x, y: np.where(y > 1.5, 3.0, 5.0) - x, 2, probability)


def saturated(dimension: int) -> Model:
    """Flat on both sides of a narrow ramp."""
    return Model(dimension, lambda x: np.clip(3.9 - x, -0.5, 1.0), 1, tail(3.9))


def either_side(dimension: int) -> Model:
    """A tolerance band, whose nearer side shows only close to it."""
    return Model(dimension, lambda x: np.minimum(4.9 - x, 60 * (3.8 + x)), 1, tail(4.9) + tail(3.8))


def pass_or_fail(dimension: int) -> Model:
    """A yes/no output with a bent limit."""
    return Model(
        dimension,
        lambda x, y: np.where(x > 3.7 + 0.15 * y**2, -1.0, 1.0),
        2,
        _mean(lambda z: tail(3.7 + 0.15 * z**2)),
    )


def noisy_units(dimension: int) -> Model:
    """Two margins in different units, the hidden one with noise."""
    return Model(
        dimension,
        lambda x, y, z: np.minimum(4.8 - x, 30 * (3.9 - y + 0.05 * _scramble(z))),
        3,
        _either(tail(4.8), tail(3.9 / np.hypot(1, 0.05))),
    )


def ring(dimension: int) -> Model:
    """A hidden limit on the length of a vector of two components, which has no one design point."""
    return Model(
        dimension,
        lambda x, y, z: np.minimum(4.8 - x, 20 * (4.4 - np.hypot(y, z))),
        3,
        _either(tail(4.8), np.exp(-(4.4**2) / 2)),
    )


def bowl(dimension: int, curvature: float) -> Model:
    """A limit that bends towards the origin in all directions but that of a hidden plane, so that wide probes fail."""
    seen = _mean(lambda x: stats.chi2.sf(2 * (6 - x) / curvature, dimension - 2))
    return Model(
        dimension,
        lambda x, y, *rest: np.minimum(6 - x - curvature / 2 * np.square(rest).sum(axis=0), 30 * (3.7 - y)),
        dimension,
        _either(seen, tail(3.7)),
    )


def ball(dimension: int) -> Model:
    """A limit on the length of a vector of three components, as on a stress, beside a lesser plane."""
    return Model(
        dimension,
        lambda x, *vector: np.minimum(4.6 - x, 3 * (4.8 - np.linalg.norm(vector, axis=0))),
        4,
        _either(tail(4.6), stats.chi2.sf(4.8**2, 3)),
    )


def silent_corner(dimension: int) -> Model:
    """A mode that needs two things at once, and gives no sign."""
    return Model(
        dimension,
        lambda x, y, z: np.where((y > 2.2) & (z > 2.5), -1.0, 4.7 - x),
        3,
        _either(tail(4.7), tail(2.2) * tail(2.5)),
    )


def resonance(dimension: int) -> Model:
    """A force on a lightly damped oscillator, whose frequency may come near the forcing one."""

    def gain(x):
        ratio = 0.72 * np.exp(0.08 * x)
        return 1 / np.hypot(1 - ratio**2, 0.05 * ratio)

    probability = _mean(lambda x: tail(np.log(12 / gain(x)) / 0.15))
    return Model(dimension, lambda x, y: 12 - np.exp(0.15 * y) * gain(x), 2, probability)


def silent_band(dimension: int, start: float = 3.5, width: float = 0.25) -> Model:
    """One input fails the model within a thin band, and gives no sign."""
    probability = _either(tail(4.7), tail(start) - tail(start + width))
    return Model(
        dimension, lambda x, y: np.where((start < y) & (y < start + width), -1.0, 4.7 - x), 2, probability, False
    )


def hidden_conjunction(dimension: int, order: int, probability: float = 1e-3) -> Model:
    """A likely mode that shows only once so many conditions hold at once."""
    index = stats.norm.isf(probability ** (1 / order))
    return Model(
        dimension,
        lambda x, *others: np.minimum(4.7 - x, 200 * (index - np.min(others, axis=0))),
        order + 1,
        _either(tail(4.7), probability),
    )


def plane(dimension: int) -> Model:
    return Model(dimension, lambda x: 4.1 - x, 1, tail(4.1))


def trough(dimension: int, curvature: float) -> Model:
    """A limit that shows, and is bent away from the origin in one direction."""
    probability = _mean(lambda z: tail(3.8 + curvature / 2 * z**2))
    return Model(dimension, lambda x, y: 3.8 + curvature / 2 * y**2 - x, 2, probability)


def peak_response(dimension: int, instants: int) -> Model:
    """The largest of several responses, which share one load that gives half of their variance."""
    probability = _mean(lambda z: -np.expm1(instants * stats.norm.logcdf(4.5 * 2**0.5 - z)))
    return Model(dimension, lambda z, *own: 4.5 - (z + np.max(own, axis=0)) / 2**0.5, instants + 1, probability)


def frame(dimension: int, count: int) -> Model:
    """The least margin of several members, in units of their own, which one load stresses to different degrees."""
    indices, units = np.linspace(4.1, 4.4, count)[:, None], np.geomspace(0.5, 30, count)[:, None]
    loaded = np.linspace(0.8, 0.5, count)[:, None]
    alone = np.sqrt(1 - loaded**2)
    probability = _mean(lambda z: -np.expm1(stats.norm.logcdf((indices - loaded * z) / alone).sum(axis=0)))
    return Model(
        dimension, lambda z, *own: (units * (indices - loaded * z - alone * own)).min(axis=0), count + 1, probability
    )


DEVELOPMENT: dict[str, Callable[[], Model]] = {
    "units-4": lambda: two_units(4),
    "units-25": lambda: two_units(25),
    "parabola-5": lambda: hidden_parabola(5, 0.6),
    "narrow-8": lambda: hidden_parabola(8, 3.0),
    "trapdoor-6": lambda: trapdoor(6),
    "trapdoor-20": lambda: trapdoor(20),
    "corner-6": lambda: hidden_corner(6),
    "members-10": lambda: many_members(10, 6),
    "fatigue-4": lambda: fatigue(4),
    "noise-6": lambda: noisy(6, 0.15),
    "rounded-4": lambda: rounded(4, 0.1),
    "cliff-3": lambda: cliff(3),
    "ring-5": lambda: ring(5),
    "bowl-24": lambda: bowl(24, 0.1),
    "ball-7": lambda: ball(7),
    "silent-band-6": lambda: silent_band(6),
}
HELD_OUT: dict[str, Callable[[], Model]] = {
    "band-7": lambda: either_side(7),
    "concave-10": lambda: hidden_parabola(10, -0.2),
    "parabola-16": lambda: hidden_parabola(16, 1.0),
    "silent-corner-5": lambda: silent_corner(5),
    "noisy-units-8": lambda: noisy_units(8),
    "pass-or-fail-4": lambda: pass_or_fail(4),
    "saturated-6": lambda: saturated(6),
    "units-36": lambda: two_units(36, 8.0),
    "frame-14": lambda: frame(14, 6),
    "axes-frame-11": lambda: replace(frame(11, 7), is_rotated=False),
    "axes-parabola-9": lambda: replace(hidden_parabola(9, 0.8), is_rotated=False),
}
# Too many inputs for a Gaussian process. The last three are held out.
MANY_INPUTS: dict[str, Callable[[], Model]] = {
    "plane-1000": lambda: plane(1000),
    "members-100": lambda: many_members(100, 10),
    "trough-100": lambda: trough(100, 4.0),
    "peaks-150": lambda: peak_response(150, 8),
    "units-300": lambda: two_units(300),
    "parabola-120": lambda: hidden_parabola(120, 0.5),
    "frame-80": lambda: frame(80, 9),
}
