"""The designs to choose from, and the choice of the best by cheap functions alone."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openturns as ot
import scipy

from .._problem import Array
from .variables import Variable

Cheap = Callable[[Array], Array]  # from designs, one a row, to a value or a row for each
_STARTS = 2  # random ones, beside the design at hand
_SAMPLE = 256  # designs, which give the scale of each function
_STEP = 1e-5  # of a finite difference, as a part of a range
_TOLERANCE = 1e-6  # on a constraint, as a part of its scale
_ITERATIONS = 80
_WAY_BACK = np.geomspace(1e-4, 0.8, 24)  # parts of the way to an allowed design
_POPULATION = 40
_GENERATIONS = 120


@dataclass(frozen=True)
class Options:
    """A design is allowed if each output of the ``constraints`` is at least 0.

    The optimisers see each variable from 0 to 1, or as the rank of its size.
    """

    variables: Sequence[Variable]
    cost_function: ot.Function
    constraints: Sequence[ot.Function]

    @property
    def middle(self) -> Array:
        return np.array([variable.central.value for variable in self.variables])  # type: ignore[attr-defined]

    @property
    def widths(self) -> Array:
        return np.array([np.ptp(variable.sizes) for variable in self.variables])

    @property
    def has_catalogue(self) -> bool:
        return any(variable.is_catalogue for variable in self.variables)

    def costs(self, designs: Array) -> Array:
        return _finite("cost", self.cost_function, designs)[:, 0]

    def cost(self, design: Array) -> float:
        return float(self.costs(design[None])[0])

    def saving(self, dearer: Array, cheaper: Array) -> float:
        """As a part of the cost; or of its spread, if the cost is near 0."""
        return (self.cost(dearer) - self.cost(cheaper)) / max(abs(self.cost(cheaper)), self._cost_scale / 10)

    def cheapest(self, slack: Cheap, start: Array, random: np.random.Generator) -> Array | None:
        """Among those at which each ``slack`` is at least 0; None if none was found."""
        return self._least(lambda designs: self.costs(designs) / self._cost_scale, slack, start, random)

    def least(self, objective: Cheap, start: Array, random: np.random.Generator) -> Array | None:
        return self._least(objective, lambda designs: np.ones((len(designs), 1)), start, random)

    def check(self) -> None:
        """Before any call."""
        self.identity()  # which raises for a value that is not finite, outside of any optimiser
        if self.least(self.costs, self.middle, np.random.default_rng(0)) is None:
            raise ValueError(
                "no design within the bounds was found that meets the constraints: each must be at least 0"
            )

    def identity(self) -> list[str]:
        """For a journal: the functions may be code, so only their values tell them apart."""
        designs = self._sample[: _SAMPLE // 16]
        return [f"{value:.6g}" for value in np.append(self.costs(designs), self._own_slacks(designs))]

    def _least(self, objective: Cheap, slack: Cheap, start: Array, random: np.random.Generator) -> Array | None:
        def value(places: Array) -> Array:
            return objective(self._designs(places))

        def slacks(places: Array) -> Array:
            designs = self._designs(places)
            return np.hstack([slack(designs), self._own_slacks(designs) / self._slack_scales])

        starts = [self._place(start), *self._random_places(_STARTS, random)]
        if self.has_catalogue:
            starts = [starts[0], self._evolved(value, slacks, starts[0], random)]
        places = np.array([*starts, *(self._polished(value, slacks, place) for place in starts)])
        is_allowed = (slacks(places) >= 0).all(axis=1)
        if is_allowed.any():
            # An optimiser that has not quite converged ends on the wrong side, far nearer the best than any start.
            safe = places[is_allowed][value(places[is_allowed]).argmin()]
            ways = [end + np.outer(_WAY_BACK, np.where(self._is_listed, 0, safe - end)) for end in places[~is_allowed]]
            places = np.vstack([places, *ways])
        allowed = places[(slacks(places) >= 0).all(axis=1)]
        return self._designs(allowed)[value(allowed).argmin()] if len(allowed) else None

    def _evolved(self, value: Cheap, slacks: Cheap, start: Array, random: np.random.Generator) -> Array:
        def columns(function: Cheap) -> Cheap:
            return lambda places: function(np.atleast_2d(places.T)).T

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that none is allowed, which the caller sees
            return scipy.optimize.differential_evolution(
                columns(value),
                [(0, top) for top in self._tops],
                constraints=scipy.optimize.NonlinearConstraint(columns(slacks), 0, np.inf),
                init=np.vstack([start, self._random_places(_POPULATION, random)]),
                integrality=self._is_listed,
                strategy="randtobest1bin",
                maxiter=_GENERATIONS,
                tol=1e-4,
                polish=False,
                vectorized=True,
                updating="deferred",
                seed=random,
            ).x

    def _polished(self, value: Cheap, slacks: Cheap, start: Array) -> Array:
        """Along the variables that have a range."""
        is_free = ~self._is_listed
        if not is_free.any():
            return start

        def places(free: Array) -> Array:
            whole = np.tile(start, (len(free), 1))
            whole[:, is_free] = free.clip(0, 1)
            return whole

        def slopes(function: Cheap, free: Array) -> Array:
            steps = np.where(free > 0.5, -_STEP, _STEP)
            values = function(places(np.vstack([free, free + np.diag(steps)])))
            return (values[1:] - values[0]).T / steps

        # It ends within its tolerance of a constraint, on either side.
        constraint = {
            "type": "ineq",
            "fun": lambda free: slacks(places(free[None]))[0] - _TOLERANCE,
            "jac": lambda free: slopes(slacks, free),
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a step beyond the bounds, which is cut
            found = scipy.optimize.minimize(
                lambda free: value(places(free[None]))[0],
                start[is_free],
                jac=lambda free: slopes(value, free),
                method="SLSQP",
                bounds=[(0, 1)] * is_free.sum(),
                constraints=constraint,
                options={"maxiter": _ITERATIONS, "ftol": _TOLERANCE / 2},
            )
        return places(np.nan_to_num(found.x)[None])[0]

    def _designs(self, places: Array) -> Array:
        columns = zip(places.T, self.variables)
        return np.column_stack([np.interp(column, range(len(each.sizes)), each.sizes) for column, each in columns])

    def _place(self, design: Array) -> Array:
        pairs = zip(design, self.variables)
        return np.array([np.interp(value, each.sizes, range(len(each.sizes))) for value, each in pairs])

    def _random_places(self, size: int, random: np.random.Generator) -> Array:
        fractions = random.random((size, len(self.variables)))
        return np.where(self._is_listed, np.floor(fractions * (self._tops + 1)), fractions)

    def _own_slacks(self, designs: Array) -> Array:
        return np.hstack([designs[:, :0], *(_finite("a constraint", each, designs) for each in self.constraints)])

    @cached_property
    def _is_listed(self) -> Array:
        return np.array([variable.is_catalogue for variable in self.variables])

    @cached_property
    def _tops(self) -> Array:
        return np.array([len(variable.sizes) - 1 for variable in self.variables])

    @cached_property
    def _sample(self) -> Array:
        return self._designs(self._random_places(_SAMPLE, np.random.default_rng(0)))

    @cached_property
    def _cost_scale(self) -> float:
        return float(np.ptp(self.costs(self._sample))) or 1.0

    @cached_property
    def _slack_scales(self) -> Array:
        spreads = np.ptp(self._own_slacks(self._sample), axis=0)
        return np.where(spreads > 0, spreads, 1.0)


def _finite(name: str, function: ot.Function, designs: Array) -> Array:
    values = np.array(function(designs)).reshape(len(designs), -1) if len(designs) else np.empty((0, 1))
    if not (is_finite := np.isfinite(values).all(axis=1)).all():
        row = is_finite.argmin()
        raise ValueError(f"{name} must be finite within the bounds, got {values[row]} at {designs[row].tolist()}")
    return values
