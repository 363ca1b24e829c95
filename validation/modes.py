"""FailureModes against ot.FORM on each mode alone, beside ot.MultiFORM on the whole model.

DEVELOPMENT may guide a design. HELD_OUT is only measured on.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
from common import repeat, seeds_of, solve, table

import otrare

POINT_ERROR, SHARE_ERROR = 0.2, 0.05


@dataclass(frozen=True)
class System:
    """It fails by any of its margins, which take up to five coordinates of a random rotation of the inputs."""

    dimension: int
    margins: tuple[Callable, ...]
    printed: Callable = lambda margin: margin

    def _event(self, margins, printed) -> ot.ThresholdEvent:
        axes = np.linalg.qr(np.random.default_rng(1).standard_normal((self.dimension, self.dimension)))[0]

        def outputs(u):
            z = np.pad(np.asarray(u) @ axes, ((0, 0), (0, 5)))[:, :5].T
            return printed(np.min([margin(*z) for margin in margins], axis=0))[:, None]

        function = ot.PythonFunction(self.dimension, 1, func_sample=outputs)
        return ot.ThresholdEvent(
            ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.dimension))), ot.LessOrEqual(), 0.0
        )

    @property
    def event(self) -> ot.ThresholdEvent:
        return self._event(self.margins, self.printed)

    def solver(self) -> ot.OptimizationAlgorithm:
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint([0.01] * self.dimension)
        return solver

    @cached_property
    def truth(self) -> tuple[np.ndarray, np.ndarray]:
        """The design points; and the shares, in which modes that fail together have equal parts."""
        alone = [self._event([margin], lambda value: value) for margin in self.margins]
        points = np.array([solve(ot.FORM(self.solver(), each)).getStandardSpaceDesignPoint() for each in alone])
        masses = []
        for point, own in zip(points, alone):
            u = point + np.random.default_rng(0).standard_normal((400_000, self.dimension))
            fails = [np.array(each.getFunction()(u))[:, 0] <= 0 for each in (own, *alone)]
            masses.append(np.mean(fails[0] * np.exp(point @ point / 2 - u @ point) / np.sum(fails[1:], axis=0).clip(1)))
        return points, np.array(masses) / sum(masses)


DEVELOPMENT = {
    "parabola-5": System(5, (lambda a, b, c, d, e: 4 - a + 0.15 * (b - 1) ** 2 - 0.05 * c**2,)),
    "four branches-2": System(
        2,
        (
            lambda a, b, c, d, e: 3 + 0.2 * b**2 - a,
            lambda a, b, c, d, e: 3 + 0.2 * b**2 + a,
            lambda a, b, c, d, e: 3.5 - b,
            lambda a, b, c, d, e: 3.5 + b,
        ),
    ),
    "units-6": System(6, (lambda a, b, c, d, e: 4.4 - a, lambda a, b, c, d, e: 50 * (3.9 - b))),
    "three bent-8": System(
        8,
        (
            lambda a, b, c, d, e: 3.8 - a + 0.1 * d**2,
            lambda a, b, c, d, e: 3 * (4.1 - b - 0.04 * e**2),
            lambda a, b, c, d, e: np.exp(4.2 - c + 0.1 * d * e) - 1,
        ),
    ),
    "close-4": System(4, (lambda a, b, c, d, e: 4 - a, lambda a, b, c, d, e: 4.1 - 0.77 * a - 0.64 * b)),
    "four planes-20": System(
        20,
        (
            lambda a, b, c, d, e: 4 - a,
            lambda a, b, c, d, e: 0.2 * (4.1 - b),
            lambda a, b, c, d, e: 7 * (4.3 - c),
            lambda a, b, c, d, e: 4.4 + a,
        ),
    ),
    "yes or no-3": System(3, (lambda a, b, c, d, e: 3.6 - a, lambda a, b, c, d, e: 3.8 - b), np.sign),
}
HELD_OUT = {
    "cubic-3": System(3, (lambda a, b, c, d, e: 3.7 - a + 0.03 * b**3 + 0.1 * b**2 + 0.3 * np.sin(c),)),
    "opposite-10": System(
        10, (lambda a, b, c, d, e: 4.5 - a + 0.08 * (b**2 + c**2), lambda a, b, c, d, e: 0.1 * (5 + a + 0.3 * d))
    ),
    "products-5": System(
        5,
        (
            lambda a, b, c, d, e: 4.2 - (1 + 0.2 * b) * np.exp(0.3 * a) - 0.2 * e,
            lambda a, b, c, d, e: (5 + 0.8 * c) * np.exp(0.1 * d) - 1.7,
        ),
    ),
    "four bent-7": System(
        7,
        (
            lambda a, b, c, d, e: 3.5 - a + 0.1 * e**2,
            lambda a, b, c, d, e: 10 * (3.7 - b + 0.05 * a**2),
            lambda a, b, c, d, e: np.tanh(3.9 - c - 0.03 * e**2),
            lambda a, b, c, d, e: 0.3 * (3.9 - d),
        ),
    ),
    "three-30": System(
        30, (lambda a, b, c, d, e: 4 - a + 0.05 * d**2, lambda a, b, c, d, e: 4.2 - b, lambda a, b, c, d, e: 9 - 2 * c)
    ),
    "rounded-4": System(
        4, (lambda a, b, c, d, e: 4 - a + 0.1 * c**2, lambda a, b, c, d, e: 4.3 - b), lambda m: np.ceil(20 * m) / 20
    ),
}
METHODS = {
    "8,000 particle calls": lambda event: solve(otrare.MovingParticles(event), MaximumCallsNumber=8000),
    "meta-IS": lambda event: solve(otrare.MetaImportanceSampling(event)),
}


def errors(system: System, method: Callable) -> tuple[float, ...]:
    """Whether the count is right, the worst errors on a point and on a share, and whether all intervals hold."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        modes, (points, shares) = otrare.FailureModes(method(system.event)), system.truth
    gaps = np.linalg.norm(points[:, None] - np.array(modes.getStandardSpaceDesignPoints()), axis=2)
    ranks, box = gaps.argmin(axis=1), modes.getSharesInterval()
    found, lower, upper = (np.array(a)[ranks] for a in (modes.getShares(), box.getLowerBound(), box.getUpperBound()))
    holds = ((lower <= shares) & (shares <= upper)).all()
    return modes.getSize() == len(points), gaps.min(axis=1).max(), np.abs(found - shares).max(), holds


def _found_by_multiform(system: System) -> str:
    algorithm = ot.MultiFORM(system.solver(), system.event)
    try:
        results = solve(algorithm).getFORMResultCollection()
    except (RuntimeError, TypeError):
        return "raises"
    found = np.reshape([result.getStandardSpaceDesignPoint() for result in results], (-1, system.dimension))
    return str((np.linalg.norm(system.truth[0][:, None] - found, axis=2) < POINT_ERROR).any(axis=1).sum())


def report(quick: bool) -> str:
    seeds, parts = 2 if quick else seeds_of(40), []
    systems = {**DEVELOPMENT, **{f"{name} (held out)": system for name, system in HELD_OUT.items()}}
    truths = [
        [name, ", ".join(f"{share:.0%}" for share in system.truth[1]), _found_by_multiform(system)]
        for name, system in systems.items()
    ]
    for title, method in METHODS.items():
        rows = []
        for name, system in systems.items():
            is_right, points, shares, holds = repeat(lambda s=system, m=method: errors(s, m), seeds).T
            spreads = [f"{np.median(each):.3f} ({each.max():.3f})" for each in (points, shares)]
            is_met = is_right * (points <= POINT_ERROR) * (shares <= SHARE_ERROR)
            rows.append([name, is_right.sum(), *spreads, is_met.sum(), holds.sum()])
        header = ["model", "right count", "error on a point", "on a share", "all three good", "intervals hold"]
        parts.append(f"## From {title}\n\n{table(header, rows)}")
    return f"""# Failure modes, measured

The models are in `validation/modes.py`; the number in a name is that of the inputs. The true design points are those of
`ot.FORM` on each mode alone. `ot.MultiFORM` gets the whole model, as we do.

{table(["model", "shares", "design points that ot.MultiFORM finds"], truths)}
Below, {seeds} seeds a model. Errors are those of the worst mode: the median, and the largest in brackets.
*Good* is within {POINT_ERROR} in standard space for a point, and {SHARE_ERROR} for a share.

""" + "\n".join(parts)
