"""What a surrogate of the cover says of a design, and of those around it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._laws import CoverSpace, LawView
from .._learning import AIMING_SIZE, Pool, sharp_pool
from .._ledger import Shift
from .._problem import Array, Weights, events
from .._sampling import spread_rows
from .._surrogates import Surrogate
from .variables import Valued, Variable

FLOOR = 1e-16
_RANKING_POINTS = 500
_MOST_BRANCHES = 24  # the nearest to failing: any other joins them once a design makes it matter
_STARTS = 8  # failing points, from which the design points of a branch are looked for
_STEP = 0.05  # of a finite difference: over less, a network's slope is rough
_LEAST_SLOPE = 1e-6
_SURE_SLOPE = 0.01  # that stands for none at all


@dataclass(frozen=True, eq=False)
class _Updated:
    """A view, given some readings."""

    inner: LawView
    shift: Shift
    weigher: Weights | None

    @property
    def dimension(self) -> int:
        return self.inner.dimension

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    def __call__(self, u: Array) -> Array:
        return self.inner(self.shift(u))

    def back(self, points: Array) -> Array:
        return self.shift.back(self.inner.back(points)) if len(points) else points


@dataclass(frozen=True)
class Views:
    """The inputs' law at each design. Any observations are taken to weigh the points alike at all of them."""

    space: CoverSpace
    variables: dict[int, Variable]
    shift: Shift | None = None
    weigher: Weights | None = None
    portion: float = 1.0  # the probability that a view gives, over the one that is asked for

    def at(self, design: Array, jitters: Array | None = None) -> LawView | _Updated:
        """``design`` may have a row for each point that the view will take."""
        jitters = np.zeros(len(self.variables)) if jitters is None else jitters
        pairs = zip(self.variables.items(), design.T, jitters)
        view = LawView(self.space, {axis: Valued(variable, *own) for (axis, variable), *own in pairs})
        return view if self.shift is None else _Updated(view, self.shift, self.weigher)


@dataclass(frozen=True)
class Sight:
    """The probability of one event against the design: from its design points at one, scaled to its pool there.

    Those points stay where they are as the design moves. That is exact at the design itself, and smooth around it.
    """

    views: Views
    surrogate: Surrogate
    points: Array  # design points, in the standard space of a design
    branches: Sequence[events.Node]  # of the event, one for each
    slopes: Array  # of its distance there
    pool: Pool
    log_factor: float = 0.0
    hope: float = 0.0  # standard deviations by which the surrogate is taken to be too gloomy

    @classmethod
    def of(
        cls,
        surrogate: Surrogate,
        views: Views,
        design: Array,
        failures: Array,
        random: np.random.Generator,
        size: int = AIMING_SIZE,
    ) -> "Sight":
        view = views.at(design)
        pool = sharp_pool(surrogate.through(view), failures, random, size=size, floor=FLOOR)
        origin = np.zeros((1, view.dimension))
        nodes = events.branches(surrogate.tree)
        distances = events.combine_each(nodes, surrogate.output_distances(view(pool.points[:_RANKING_POINTS])))
        nodes = [nodes[rank] for rank in np.argsort(distances.min(axis=0))[:_MOST_BRANCHES]]
        seen = np.vstack([view.back(failures), pool.likely_failures(50) if pool.failing.any() else origin])
        rows = []
        for node in nodes:
            branch = surrogate.part(node).through(view)
            own = seen[branch.distance(seen) <= 0]
            for mode in branch.design_points(np.vstack([origin, own[spread_rows(own, _STARTS)]])):
                inner, outer = branch.distance(mode.centre + _STEP / 2 * np.outer([-1, 1], mode.normal))
                rows.append((mode.centre, node, max((inner - outer) / _STEP, _LEAST_SLOPE)))
        # If no random input acts, the distance itself shows the way.
        rows = rows or [(origin[0], node, _SURE_SLOPE) for node in nodes]
        points, branches, slopes = zip(*rows)
        sight = cls(views, surrogate, np.array(points), branches, np.array(slopes), pool)
        if not FLOOR < sight.probability < 0.5:
            return sight
        log_factor = np.log(sight.probability) - sight.log_probabilities(design[None])[0]
        return replace(sight, log_factor=float(log_factor))

    @property
    def probability(self) -> float:
        """At the design itself."""
        return min(1.0, float(self.pool.weights @ self.pool.chances) / self.views.portion)

    def log_probabilities(self, designs: Array) -> Array:
        """Beyond a half they go on rising, so that a design that fails surely still shows the way."""
        view = self.views.at(np.repeat(designs, len(self.points), axis=0))
        points = view(np.tile(self.points, (len(designs), 1)))
        outputs = self.surrogate.output_distances(points, self.hope).reshape(len(designs), len(self.points), -1)
        distances = np.column_stack([events.combine(node, outputs[:, k]) for k, node in enumerate(self.branches)])
        indices = np.linalg.norm(self.points, axis=1) + distances / self.slopes
        logs = special.log_ndtr(-indices.clip(0)) + np.arcsinh(-indices.clip(max=0))
        return self.log_factor + special.logsumexp(logs, axis=1)
