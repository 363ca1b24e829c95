"""From a failing point to the design point of its mode.

Each step fits a plane to the limit state at a failing point, since the margin at a safe one may be that of another
mode, and goes to the nearest point of that plane (Hasofer, Lind, Rackwitz and Fiessler). If the model is safe there,
the mode is convex, and the next step keeps the plane as a cut (Kelley). The plane is a gradient's if the output is
smooth, and else that which separates the failures from the safe runs in a cloud of points.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import special

from .._problem import Array
from .._sampling import SAME_MODE, Cell, Mode, distances, linear_slope
from .._study import Run, Steps, check_repeatable
from .._threads import single_threaded
from .coarse import CoarseSlopes

_STEPS = (0.01, 0.1)  # of finite differences: the second is for outputs that are printed with few digits
_ROUGHNESS = 0.05  # a second difference, over the first, is about the error of a gradient's direction
_OVERCOUNT = 1.25  # on a fall of the margin; a ridge of two modes gives 1.5 if they share half of their variance
_SIDESTEP = 10  # steps, after which two inputs are seldom still within one of each other
_TOLERANCE = 0.05  # on a reliability index: about 20% of a probability, which the sampling then corrects
_SMOOTH_PLANES = 6  # within which a smooth mode is located
_MOST_PLANES = 10  # each about halves the way to the design point
# such a cloud halves the error of a separating plane
_CLOUD = 20
_CLOUD_AN_INPUT = 3
_STEEPNESS = 30  # that the logistic slope is expected to have: a prior that keeps it finite
_LOGISTIC_DEVIATION = 1.7  # of the normal law that is nearest to the logistic one
_WIDEST_BLOCK = 50  # points: a whole search
# of a way out from the origin: a probability of 1e-19, in few steps
_FURTHEST = 9.0
_STRIDE = 1.3
# points, and their distance from a plane: a factor of three or four on a probability
_STRADDLES = 8
_STRADDLE = 0.3
_MISFIT = 0.1  # of a cloud on the wrong side, which shows that earlier clouds saw another part of a curved mode

Ask = Callable[[Array], Steps[Array]]  # from points to their margins; NaN where the model gives none


class NotSmooth(Exception):
    """Gradients do not lead to the design point."""


def width(run: Run) -> int:
    """The points that cost no more time than one. A block size frees it from the workers, but may be vast."""
    return run.workers if run.block_size is None else min(run.block_size, _WIDEST_BLOCK)


@dataclass
class Descent:
    ask: Ask
    run: Run
    known: Sequence[Mode]
    cell: Cell | None  # the value of a discrete input that all points keep
    differentiate: Callable[[Array], Steps[Array]] | None = None  # by the model's own gradient
    is_foreseen: Callable[[Array], bool] = lambda u: False  # whether a surrogate has the limit state near a point
    must_be_smooth: bool = False  # if so, it raises as soon as gradients fail
    coarse: CoarseSlopes | None = None

    def __post_init__(self) -> None:
        self._step: float | None = None  # 0 once differences have proved useless
        self._clouds: list[tuple[Array, Array]] = []  # points and margins

    @property
    def is_smooth(self) -> bool:
        """Whether gradients alone have led it."""
        return not self._clouds

    def steps(self, start: Array, margin: float, likely: Array | None = None) -> Steps[Mode | None]:
        """None if the way leads to a mode that is known. If the ``likely`` inputs fail alone, only they move."""
        self._free = np.ones(len(start), bool)
        self._pin = np.zeros(len(start))
        if self.cell is not None:
            self._free[self.cell.axis] = False
            self._pin[self.cell.axis] = start[self.cell.axis]
        if likely is not None and (found := (yield from self._margin_at(start * likely))) <= 0:
            self._free &= likely
            margin = found
        mode = yield from self._descend(start * self._free, margin)
        return None if self._is_known(mode) else (yield from self._finished(replace(mode, cell=self.cell)))

    def from_origin(self, dimension: int, direction: Array | None) -> Steps[Mode | None]:
        """Goes out along a direction, or along the slope at the origin, until the model fails. None if it is flat."""
        mode = yield from self._from_origin(dimension, direction)
        return mode and (yield from self._finished(mode))

    def _finished(self, mode: Mode) -> Steps[Mode]:
        """With what a coarse model says of it, if that has led there."""
        if (coarse := self.coarse) is None or coarse.error is None:
            return mode
        is_convex = bool(mode.slope) and (yield from coarse.is_convex(mode.centre + self._pin, mode.normal, self._free))
        return replace(mode, blur=coarse.error, is_convex=is_convex)

    def _from_origin(self, dimension: int, direction: Array | None) -> Steps[Mode | None]:
        origin = np.zeros(dimension)
        self._free = np.ones(dimension, bool)
        self._pin = np.zeros(dimension)
        margin = yield from self._margin_at(origin)
        if margin <= 0:
            return (yield from self._descend(origin, margin))
        plane = (yield from self._tangent(origin, margin)) if direction is None else Mode(direction, _FURTHEST / 2)
        if plane is None:
            return None
        distance = min(plane.index, _FURTHEST) + _TOLERANCE
        self._step = None
        while not (found := (yield from self._margin_at(distance * plane.normal))) <= 0:
            if distance >= _FURTHEST or math.isnan(found):
                return Mode(plane.normal, distance)
            distance = min(_STRIDE * distance, _FURTHEST)
        if _is_on(plane, distance * plane.normal, found):
            return plane
        u, margin = yield from self._limit(origin, distance * plane.normal, found)
        if self.coarse is not None and self.coarse.error is not None:  # its gradients are cheap
            return (yield from self._descend(u, margin))
        # A few runs on both sides may show that the direction is good enough, for far less than another gradient.
        mode = Mode(plane.normal, float(np.linalg.norm(u)) - _TOLERANCE / 2)
        sides = np.resize([-_STRADDLE, _STRADDLE], _STRADDLES)
        points = mode.sample(_STRADDLES, self.run.random)
        margins = yield from self._ask(points + np.outer(mode.distance(points) - sides, mode.normal))
        return mode if ((margins > 0) == (sides > 0)).all() else (yield from self._descend(u, margin))

    def _descend(self, u: Array, margin: float) -> Steps[Mode]:
        cuts = list[Mode]()
        first = None
        for _ in range(_SMOOTH_PLANES if self.must_be_smooth else _MOST_PLANES):
            plane = yield from self._tangent(u, margin)
            if plane is None:
                if self.must_be_smooth:
                    raise NotSmooth
                if not self._clouds:
                    u, margin = yield from self._limit(0 * u, u, margin)
                plane = yield from self._separator(u)
            cuts = [plane] if len(self._clouds) > 1 else [*cuts, plane]
            mode = replace(_nearest(cuts), slope=0.0)
            gap = np.linalg.norm(u) - mode.index
            if first is not None and abs(gap) < _TOLERANCE and (plane.slope or len(self._clouds) != 2):
                is_flat = len(cuts) == 1 and first.normal @ plane.normal > math.cos(_TOLERANCE / 10)
                return plane if is_flat else mode
            if gap < -SAME_MODE or self._is_known(mode):  # the former, for cuts of different modes
                break
            inside = mode.centre + _TOLERANCE * mode.normal
            found = yield from self._margin_at(inside)
            if first is None and _is_on(plane, inside, found):
                return plane
            first = first or plane
            if found > 0 or math.isnan(found):
                u, margin = yield from self._deeper(u, margin, cuts)
                u, margin = yield from self._limit(inside, u, margin)
            else:
                u, margin = yield from self._limit(0 * u, inside, found)
                if mode.cuts and np.linalg.norm(u) > mode.index - _TOLERANCE:
                    return mode
                cuts = []
            if len(cuts) > 1 and cuts[-1].normal @ cuts[-2].normal > math.cos(_ROUGHNESS / 10):
                # The same plane again: the gradient has missed a jump.
                self._step = 0.0
                cuts = []
        if self.must_be_smooth and not self._is_known(mode):
            raise NotSmooth
        distance = float(np.linalg.norm(u))
        is_near = abs(distance - mode.index) < SAME_MODE or self._is_known(mode) or not distance
        return mode if is_near else Mode(u / distance, distance, blur=mode.blur)

    def _deeper(self, u: Array, margin: float, cuts: list[Mode]) -> Steps[tuple[Array, float]]:
        """A failing point well inside the cuts. From one on the limit state, the next cut would hardly differ."""
        inward = np.sum([cut.normal for cut in cuts], axis=0)
        for depth in (1.0, 0.3):
            point = u + depth * inward / (np.linalg.norm(inward) or 1.0)
            found = yield from self._margin_at(point)
            if found <= 0:
                return point, found
        return u, margin

    def _is_known(self, mode: Mode) -> bool:
        others = (other for other in self.known if other.cell == self.cell)
        is_near = any(np.linalg.norm(other.centre - mode.centre) < SAME_MODE for other in others)
        return is_near or self.is_foreseen(mode.centre)

    def _ask(self, u: Array) -> Steps[Array]:
        return self.ask(u * self._free + self._pin)

    def _margin_at(self, u: Array) -> Steps[float]:
        margins = yield from self._ask(u[None])
        return float(margins[0])

    def _tangent(self, u: Array, margin: float) -> Steps[Mode | None]:
        if self.run.is_stochastic:
            return None
        if self._step is None and self.differentiate is not None:
            self._step = _STEPS[0]
        fall = 0.0  # of the margin, straight outwards
        if self._step is None:
            outward = u if u.any() else 1.0 * self._free
            outward = outward / (np.linalg.norm(outward) or 1.0)
            self._step = 0.0
            zigzags = 0
            for step in _STEPS if math.isfinite(margin) else ():
                near, far = map(float, (yield from self._ask(u + np.outer([step, 2 * step], outward))))
                if abs(far - 2 * near + margin) < _ROUGHNESS * abs(near - margin):
                    self._step = step
                    fall = (margin - near) / step
                    break
                zigzags += (near - margin) * (far - near) < 0
            if zigzags and not self._step:
                yield from check_repeatable(self.run, u * self._free + self._pin)
        if self._step and math.isfinite(margin):
            gradient = yield from self._gradient(u, margin, self._step)
            if margin <= 0 < fall and -gradient @ outward > _OVERCOUNT * fall:
                # Differences add up the slopes of modes that tie, as they do where probes are cut at the same limit.
                beside = u + _SIDESTEP * self._step * self.run.random.standard_normal(len(u)) * self._free
                found = yield from self._margin_at(beside)
                if -math.inf < found <= 0:
                    u = beside
                    margin = found
                    gradient = yield from self._gradient(u, margin, self._step)
            if 0 < (slope := math.hypot(*gradient)) < math.inf:
                return Mode(-gradient / slope, float(margin / slope - gradient / slope @ u), slope)
        self._step = 0.0
        return None

    def _gradient(self, u: Array, margin: float, step: float) -> Steps[Array]:
        if self.differentiate is not None:
            return np.where(self._free, (yield from self.differentiate(u * self._free + self._pin)), 0.0)
        if self.coarse is not None:
            found = yield from self.coarse.gradient(u * self._free + self._pin, margin, step, self._free)
            if found is not None:
                return found
        gradient = np.zeros(len(u))
        gradient[self._free] = ((yield from self._ask(u + step * np.eye(len(u))[self._free])) - margin) / step
        return gradient

    def _separator(self, u: Array) -> Steps[Mode]:
        """The plane of the clouds so far, less the earliest if they do not agree with the last."""
        size = _CLOUD + _CLOUD_AN_INPUT * len(u)
        cloud = (u + self.run.random.standard_normal((size, len(u)))) * self._free
        margins = yield from self._ask(cloud)
        is_telling = (distances(self.known, cloud + self._pin) > 0) | (margins > 0)
        cloud = cloud[is_telling]
        margins = margins[is_telling]
        self._clouds.append((cloud, margins))
        while True:
            points, values = map(np.concatenate, zip(*self._clouds))
            plane = _separating_plane(points, values, u)
            plane = plane if self.run.is_stochastic else replace(plane, blur=0.0)
            misfits = np.count_nonzero((plane.distance(cloud) <= 0) != (margins <= 0))
            if len(self._clouds) == 1 or misfits <= _MISFIT * size:
                return plane
            del self._clouds[0]

    def _limit(self, safe: Array, failing: Array, margin: float) -> Steps[tuple[Array, float]]:
        """A failing point next to the limit state, between two points; each worker takes a point at each round."""
        while np.linalg.norm(failing - safe) > _TOLERANCE:
            points = np.linspace(safe, failing, width(self.run) + 2)
            margins = np.append((yield from self._ask(points[1:-1])), margin)
            k = int((margins <= 0).argmax())
            safe = points[k]
            failing = points[k + 1]
            margin = float(margins[k])
        return failing, margin


def _is_on(plane: Mode, u: Array, margin: float) -> bool:
    """Whether a run has the margin that the plane gives it."""
    return bool(abs(margin - plane.slope * plane.distance(u[None])[0]) < plane.slope * _TOLERANCE / 10)


def _nearest(cuts: list[Mode]) -> Mode:
    """The plane at the point nearest the origin that is on the failing side of all the cuts (Lawson and Hanson)."""
    system = np.array([[*cut.normal, cut.index] for cut in cuts]).T
    if len(cuts) > 1:
        residual = system @ scipy.optimize.nnls(system, np.eye(1, len(system), len(system) - 1)[0])[0]
        if residual[-1] < 1 - 1e-9 and residual[:-1].any():
            point = residual[:-1] / (1 - residual[-1])
            distance = float(np.linalg.norm(point))
            return Mode(point / distance, distance, cuts=tuple(cuts), blur=cuts[-1].blur)
    return cuts[-1]


@single_threaded()
def _separating_plane(u: Array, margins: Array, centre: Array) -> Mode:
    """By logistic regression; along the slope of the failures' margins, if they show one through their noise."""
    fails = margins <= 0
    distance = float(np.linalg.norm(centre))
    is_valued = fails & np.isfinite(margins)
    slope = linear_slope(u[is_valued], margins[is_valued])
    basis = -np.array(slope).T if slope else np.eye(len(centre))
    features = np.column_stack([(u - centre) @ basis, np.ones(len(u))])
    signs = 2.0 * fails - 1

    def loss(coefficients: Array) -> tuple[float, Array]:
        scores = signs * (features @ coefficients)
        pull = coefficients * basis.shape[1] / _STEEPNESS**2
        value = pull @ coefficients / 2 - special.log_expit(scores).sum()
        return value, pull - (signs * special.expit(-scores)) @ features

    *slopes, constant = scipy.optimize.minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B").x
    if fails.all() or not fails.any() or not (length := math.hypot(*slopes)):
        return Mode(centre / (distance or 1.0), distance)
    normal = basis @ slopes / length
    blur = min(_LOGISTIC_DEVIATION / length, 1.0)
    # A plane far from the point at which the model failed would be that of the cloud's safe majority.
    return Mode(normal, float(normal @ centre - np.clip(constant / length, -SAME_MODE, SAME_MODE)), blur=blur)
