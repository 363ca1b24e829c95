"""The distinct ways in which a system fails."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, Problem, checks, compat, events, refusal
from .._results import Criteria, Evidence, graphs, reliability_index, resample
from .._sampling import Mixture, Mode
from .._surrogates import MANY_INPUTS
from .._threads import single_threaded
from .common import FailureAnalysis
from .design_points import DesignPoint, Finder, tangent
from .fitted_checks import FittedChecks
from .further_runs import FurtherRuns
from .tables import aligned, described, drivers, importance_factors, scores_at

_LEAST_SHARE = 0.005  # of a mode that is listed
_MOST_FAILURES = 4000  # that are sorted into modes to find them; the shares count all
_DRAWS = 20_000  # that integrate the fitted limit states to about a percent
_ROUGH = 0.2  # of a design point, in standard space: it moves an importance factor by several points
_ENOUGH_FAILURES = 600  # effective ones, which give a share to 0.02
_AGREEMENT = 3.0  # standard errors
_ROUNDS = 3  # of a refinement, each around the points that the last has given
_SMOOTH_SPREAD, _INSIDE = 0.3, 0.1  # of its runs: across the limit state, and beyond it
_SAME_POINT = 0.8  # design points that are nearer share most of their failures, as two steps of a history do
_LEAST_VARIATION = 0.05  # of such a surrogate: the failures of a study are shared out by planes, and are few
_VAGUEST_SHARE = 0.9  # the width of an interval that says nothing
_MOST_MODES = 200  # as many as can have the least share
_MOST_DRAWN_INPUTS = 8


class FailureModes(FailureAnalysis):
    r"""How it fails: each distinct way, with its share, design point and importance factors, from no new model call.

    A mode's *design point* is its likeliest failing point, as FORM finds it. Its distance from the origin of standard
    space is the mode's *reliability index*. Modes come in the order of their indices, so the likeliest point is first.

    Parameters
    ----------
    result : ProbabilityResult or WeightedFailureSample
        Of a static model, with a probability under one half.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> algo = otrare.MovingParticles(ot.SymbolicFunction(["a", "b"], ["min(4 - a, 4.2 + b)"]), ot.Normal(2))
    >>> algo.run()
    >>> [round(index, 1) for index in otrare.FailureModes(algo.getResult()).getReliabilityIndices()]
    [4.0, 4.2]
    """

    _TAKES_OBSERVATIONS = True
    _modes: list[DesignPoint]
    _variation = math.inf  # of the probability, if a surrogate of each check knows it better than the study's interval

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        if (probability := self._sample.getProbability()) >= 0.5:
            raise ValueError(f"result has the probability {probability:.3g}: design points need one under 0.5")
        self._event: Any = getattr(result, "_event", None)
        self._u = self._space.to_bounded_standard(self._points)
        evidence = self._sample._evidence or Evidence(self._u[:0], np.empty(0))
        self._runs = evidence.points
        self._members = evidence.all_members()
        rows, counts = np.unique(resample(self._weights, _MOST_FAILURES), return_counts=True)
        index = reliability_index(min(probability * (self._sample._portion or 1.0), 0.5))
        with single_threaded():
            modes = []
            # Among many inputs, a patch of the limit state needs far more runs than a sparse polynomial.
            has_many = len(self._members) > 1 and evidence.criteria is not None and len(self._names) >= MANY_INPUTS
            if has_many and (fitted := FittedChecks(self._sample)).objection is None:
                modes = _modes_of_checks(fitted)
                self._variation = max(fitted.pool.bracket.gap() / 2, _LEAST_VARIATION)
            self._rank(modes or self._finder.find(self._u[rows], counts / _MOST_FAILURES, index, evidence.modes))
        if self._sample._weigher is not None:
            owners = _owners(self._modes, self._u)
            self._modes = [_among(mode, self._u, self._weights * (owners == k)) for k, mode in enumerate(self._modes)]
        if any(marginal.is_discrete and not marginal.is_constant for marginal in self._space.marginals):
            self._warn("A discrete input makes steps in the limit state: the design points are rough.")
        if (error := max(mode.error * mode.is_distinct for mode in self._modes)) > _ROUGH:
            self._warn(f"Few runs show where it fails: a design point may be off by {error:.1f}. refine() sharpens it.")
        for name, mode in zip(self.getNames(), self._modes):
            if mode.is_at_median:
                self._warn(
                    f"The median inputs fail, or nearly, in {name}. It has no design point and no factors that mean "
                    "anything; its reliability index is that of its probability."
                )
            elif not mode.is_distinct:
                self._warn(f"No design point stands out in {name}: many are about as likely, and one of them is given.")

    def getSize(self) -> int:
        """The number of modes that hold at least 0.5% of the probability.

        Returns
        -------
        int
        """
        return len(self._modes)

    def getNames(self) -> list[str]:
        """For a member of a union, its own name, or else its condition; for any other mode, its rank from 1.

        A mode has only its rank if the runs do not show which member fails there.

        Returns
        -------
        list of str
        """
        names = [self._members[mode.member].name * self._finder.is_of_its_member(mode) for mode in self._modes]
        return [
            name if name and names.count(name) == 1 else f"{name}, mode {k}".removeprefix(", ")
            for k, name in enumerate(names, 1)
        ]

    def getShares(self) -> ot.Point:
        """The part of the probability that each mode holds. A failure in several modes counts for the deepest.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._shares)

    def getSharesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval a mode.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        lower, upper = self._counted_bounds(float(special.ndtri((1 + checks.probability("level", level)) / 2)))
        return ot.Interval(np.minimum(lower, self._shares), np.maximum(upper, self._shares))

    def getDesignPoints(self) -> ot.Sample:
        """One row a mode, in the units of the inputs.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._physical, self._names)

    def getStandardSpaceDesignPoints(self) -> ot.Sample:
        """The same, as independent standard normal variables.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(np.array([mode.point for mode in self._modes]), self._names)

    def getReliabilityIndices(self) -> ot.Point:
        """Hasofer and Lind's index of each mode; that of its probability, if the median fails or with observations.

        Returns
        -------
        ot.Point
        """
        generalised = map(reliability_index, self._shares * self._sample.getProbability())
        is_given = self._sample._portion is not None
        return ot.Point(
            [own if is_given or mode.is_at_median else mode.index for mode, own in zip(self._modes, generalised)]
        )

    def hasDistinctPoint(self, k: int = 0) -> bool:
        """Whether one design point stands out. If not, as on a ring or at the median, its factors mean nothing.

        Parameters
        ----------
        k : int, optional
            The rank of the mode, from 0.

        Returns
        -------
        bool
        """
        mode = self._modes[self._checked(k)]
        return mode.is_distinct and not mode.is_at_median

    def getImportanceFactors(self, k: int = 0) -> ot.PointWithDescription:
        """The part of each input in a mode: positive for a load, whose rise leads to failure; else negative.

        Parameters
        ----------
        k : int, optional
            The rank of the mode, from 0.

        Returns
        -------
        ot.PointWithDescription
            Their sizes add up to 1, and are those of ``ot.FORMResult.getImportanceFactors``.
        """
        return described(importance_factors(self._scores(self._checked(k))), self._names)

    def computePartialFactors(self, characteristicValues: Any, k: int = 0) -> ot.PointWithDescription:
        """The design value over the characteristic one for a load, and the inverse for a resistance.

        Parameters
        ----------
        characteristicValues : dict or sequence of float
            By name, for some of the inputs; or one for each.
        k : int, optional
            The rank of the mode, from 0.

        Returns
        -------
        ot.PointWithDescription
            For the inputs that were given. A load is an input whose growth in size leads to failure.
        """
        given, name = characteristicValues, "characteristicValues"
        if not isinstance(given, Mapping):
            given = dict(zip(self._names, checks.table(name, given, 1, len(self._names))[:, 0]))
        ranks = [checks.input_index(name, key, self._names) for key in given]
        point, scores = self._physical[self._checked(k)][ranks], self._scores(k)[ranks]
        values = np.array([checks.finite(name, value) for value in given.values()])
        if (is_unlike := values * point <= 0).any():
            row = is_unlike.argmax()
            raise ValueError(
                f"{name} must have the sign of the design values, got {values[row]:g} for "
                f"{self._names[ranks[row]]}, whose design value is {point[row]:g}"
            )
        return described(np.where(scores * point >= 0, point / values, values / point), [self._names[i] for i in ranks])

    def refine(self, calls: int, executor: Any = None) -> None:
        """Sharpens the design points by runs of the model around them, with the study's journal and workers.

        Parameters
        ----------
        calls : int
            The most that are made: at least the number of inputs, plus 4, for each mode.
        executor : concurrent.futures.Executor or distributed.Client, optional
            In place of the study's own, which may have been closed since.
        """
        least = len(self._names) + 4
        calls = checks.count("calls", calls, least * self.getSize()) // self.getSize()
        if self._sample._portion is not None:
            raise TypeError(refusal("FailureModes.refine"))
        if self._event is None:
            raise ValueError("refine needs the model, but these modes come from a sample, or a copy without its event")
        problem, rounds = Problem(self._event), min(_ROUNDS, calls // least)
        further = FurtherRuns(problem, self._study_record, executor)
        random = further.random(len(self._runs))
        if len(problem.conditions) > 1 and not self._members[0].name:
            raise ValueError("refine needs the margin of each member of the event, which this result has not kept")
        for _ in range(rounds):
            u = np.vstack([_around(mode, calls // rounds, random) for mode in self._modes])
            new = Criteria.of(problem, further.margins_at(u)).members()
            self._runs = np.vstack([self._runs, u])
            self._members = tuple(
                replace(a, margins=np.vstack([a.margins, b.margins])) for a, b in zip(self._members, new)
            )
            with single_threaded():
                self._rank(self._finder.settle_all(self._modes))

    def draw(self) -> ot.Graph:
        """The importance factors of each mode, for the inputs that matter most.

        Returns
        -------
        ot.Graph
        """
        factors = np.array([self.getImportanceFactors(k) for k in range(self.getSize())])
        inputs = np.sort(np.argsort(-np.abs(factors).max(axis=0))[:_MOST_DRAWN_INPUTS])
        figure = graphs.graph("How it fails", "importance factor: resistances to the left, loads to the right", "")
        legends = [f"{name}: {share:.0%}" for name, share in zip(self.getNames(), self._shares)]
        for k, height in enumerate(graphs.side_by_side(len(inputs), len(factors))):
            for row, (y, factor) in enumerate(zip(height, factors[k, inputs])):
                figure.add(graphs.bar(y, factor, 0.7 / len(factors), graphs.color(k), legends[k] * (row == 0)))
        return graphs.with_named_rows(figure, [self._names[i] for i in inputs], -1.05, 1.05)

    def __repr__(self) -> str:
        return "\n".join([aligned(self._table()), *self._notes()])

    def _notes(self) -> list[str]:
        return ["The runs are too few to tell the shares that are left out."] * bool(self._is_vague.any())

    @property
    def _is_vague(self) -> Array:
        box = self.getSharesInterval()
        return np.array(box.getUpperBound() - box.getLowerBound()) > _VAGUEST_SHARE

    def _table(self) -> list[list[str]]:
        box, rows = self.getSharesInterval(), [["mode", "share [95% interval]", "reliability index", "driven by"]]
        for k, (name, index) in enumerate(zip(self.getNames(), self.getReliabilityIndices())):
            share = f"{self._shares[k]:.0%} [{box.getLowerBound()[k]:.0%}, {box.getUpperBound()[k]:.0%}]"
            cause = drivers(self._scores(k), self._names) if self.hasDistinctPoint(k) else "no distinct design point"
            rows.append([name, "-" if self._is_vague[k] else share, f"{index:.2f}", cause])
        return rows

    @property
    def _finder(self) -> Finder:
        return Finder(self._runs, self._members)

    @property
    def _physical(self) -> Array:
        """A discrete input takes its value on the failing side."""
        on, beyond = (
            self._space.to_physical(np.array([mode.point + depth * mode.normal for mode in self._modes]))
            for depth in (0.0, 2 * _INSIDE)
        )
        return np.where([marginal.is_discrete for marginal in self._space.marginals], beyond, on)

    def _scores(self, k: int) -> Array:
        if self._sample._portion is not None:
            weights = self._weights * (_owners(self._modes, self._u) == k)
            return weights @ self._sample._departures(self._points) / (weights.sum() or 1.0)
        return scores_at(self._space, self._modes[k].point, self._physical[k])

    def _checked(self, k: int) -> int:
        return checks.count("k", k, 0, self.getSize() - 1)

    def _rank(self, modes: list[DesignPoint]) -> None:
        """With few failures, the fitted limit states give the sharper shares, as long as both agree."""
        self._modes = modes = sorted(modes, key=lambda mode: mode.index)
        owners = _owners(modes, self._u)
        self._counted = np.bincount(owners, self._weights, len(modes))
        lower, upper = self._counted_bounds(_AGREEMENT, with_estimate=False)
        is_small = self._sample.getEffectiveSize() < _ENOUGH_FAILURES
        is_small &= self._sample._portion is None  # the patches know nothing of observations
        fitted = _integrated_shares(modes) if len(modes) > 1 and is_small else self._counted
        self._shares = fitted if ((lower <= fitted) & (fitted <= upper)).all() else self._counted
        # A few stray failures make no mode, unless the runs show its limit state.
        weights = np.where([mode.is_vague for mode in modes], lower, self._shares)
        if weights.min() < _LEAST_SHARE and len(modes) > 1:
            self._rank([mode for k, mode in enumerate(modes) if k != weights.argmin()])

    def _counted_bounds(self, deviations: float, with_estimate: bool = True) -> tuple[Array, Array]:
        """Wilson's. Failures that a surrogate has made are many, but only as sure as the probability itself."""
        if len(shares := self._counted) == 1:
            return np.ones(1), np.ones(1)
        size = self._sample.getEffectiveSize()
        size = min(size, 1 / max(min(self._sample._variation, self._variation), 1e-6) ** 2) if with_estimate else size
        pull = deviations**2 / size
        width = np.sqrt(pull * (shares * (1 - shares)).clip(0) + pull**2 / 4)
        return (shares + pull / 2 - width).clip(0) / (1 + pull), ((shares + pull / 2 + width) / (1 + pull)).clip(0, 1)


def _modes_of_checks(fitted: FittedChecks) -> list[DesignPoint]:
    modes = list[DesignPoint]()
    for member, mode, error in sorted(fitted.modes(events.branches(fitted.criteria.tree)), key=lambda m: m[1].index):
        plane = tangent(mode.centre, error / max(mode.index, 1.0))
        if error < _SAME_POINT and all(np.linalg.norm(mode.centre - other.point) > _SAME_POINT for other in modes):
            modes.append(DesignPoint(member, mode.centre, (plane,), is_fitted=True))
    return modes[:_MOST_MODES]


def _owners(modes: list[DesignPoint], u: Array) -> Array:
    radii = np.linalg.norm(u, axis=1)
    distances = [mode.distance(u) if mode.is_distinct or mode.is_at_median else mode.index - radii for mode in modes]
    return np.argmin(distances, axis=0)


def _among(mode: DesignPoint, u: Array, weights: Array) -> DesignPoint:
    """The nearest point of a limit state may not agree with some readings; the middle of its failures does."""
    if not (weights.any() and mode.is_distinct) or mode.is_at_median:
        return mode
    middle = np.average(u, axis=0, weights=weights)
    depth = max(min(float(surface.distance(middle)) for surface in mode.surfaces), -1.0)
    return replace(mode, point=middle + min(depth, 0.0) * mode.normal)


def _integrated_shares(modes: list[DesignPoint]) -> Array:
    proposal = Mixture.of_modes([Mode(mode.normal, mode.index) for mode in modes])
    assert proposal is not None
    u = proposal.sample(_DRAWS, np.random.default_rng(0))
    owners, weights = _owners(modes, u), np.exp(-proposal.log_ratio(u))
    masses = np.array([weights @ ((owners == k) & mode.fails(u)) for k, mode in enumerate(modes)])
    return masses / (masses.sum() or 1.0)


def _around(mode: DesignPoint, size: int, random: np.random.Generator) -> Array:
    """Close by and beyond the limit state, where the margin is the mode's own; for signs alone, all along it."""
    across = random.standard_normal((size, len(mode.point)))
    across -= np.outer(across @ mode.normal, mode.normal)
    u = mode.point + across * (1.0 if mode.is_rough else _SMOOTH_SPREAD)
    depths = _INSIDE * (random.standard_normal(size) if mode.is_rough else 2 * random.random(size))
    heights = mode.surfaces[0].distance(u) if len(mode.surfaces) == 1 else 0
    return u + np.outer(heights + depths, mode.normal)
