"""The worst probability when every input's law is known only to within delta."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import openturns as ot
import scipy

from .._problem import Array, checks, compat
from .._results import graphs
from .common import FailureAnalysis, Indices, draw_indices, half_width
from .perturbations import Input, NoSolution, Perturbation, change_moments, replace_law
from .reweighting import Reweighting

_LEVELS = (-1.0, -0.5, 0.0, 0.5, 1.0)  # of each parameter, between its bounds
_MOST_DELTA = 0.9
Choice = dict[int, int]  # for each perturbed input, the rank of a law in its set


class RobustnessIndices(FailureAnalysis):
    r"""Which input laws must be known well.

    Each law may be any of a set. With :math:`p^\delta` the worst probability, :math:`p_i^\delta` the worst when only
    input :math:`i` is perturbed, and :math:`p_{-i}^\delta` the worst when all others are, the individual (first
    order) and total indices are

    .. math:: \frac{p_i^\delta - p}{p^\delta - p}, \qquad \frac{p^\delta - p_{-i}^\delta}{p^\delta - p}.

    By default a mean moves by up to ``delta`` standard deviations, and a standard deviation by up to a factor
    ``1 ± delta``. A law keeps its family if it has the support of its own; a bounded one is tilted within it.

    Parameters
    ----------
    result : ProbabilityResult or WeightedFailureSample
        A finished study of a static model.
    delta : float
        The size of the default sets.
    sets : dict, optional
        Other sets for some inputs, by name or rank: an ``ot.Interval`` of bounds on the law's parameters, a list of
        laws, or a function of delta that gives either.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.MovingParticles(otrare.usecases.Product().event)
    >>> algo.run()
    >>> result = algo.getResult()
    >>> round(otrare.RobustnessIndices(result, 0.05).getWorstProbability() / result.getProbabilityEstimate())
    2
    """

    def __init__(self, result: Any, delta: float, sets: Mapping[int | str, Any] | None = None) -> None:
        super().__init__(result)
        if not isinstance(sets, Mapping | None):
            raise TypeError(f"sets must be a dict from inputs to their sets, got {sets!r:.200}")
        self._reweighting = Reweighting(self._space, self._names, self._points)
        self._given = {checks.input_index("sets", key, self._names): value for key, value in (sets or {}).items()}
        self._search = self._search_at(checks.probability("delta", delta))
        self._worst = self._search.best(range(len(self._names)))
        self._worst_ratios = self._search.ratios(self._worst)
        sums = self._groups.sum(self._weights * self._worst_ratios)
        self._check_size(sums.sum() ** 2 / (sums @ sums), "Under the worst laws, the sample")

    def getWorstProbability(self) -> float:
        """The largest probability over the sets.

        Returns
        -------
        float
        """
        return min(1.0, self._sample.getProbability() * float(self._weights @ self._worst_ratios))

    def getWorstProbabilityInterval(self, level: float = 0.95) -> ot.Interval:
        """Its interval, with the error of the nominal probability.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        relative = self._worst_ratios / (self._weights @ self._worst_ratios)
        error, freedom = self._groups.error(self._weights * (relative - 1))
        # The two errors come from the same points with an unknown correlation, so they are added.
        factor = np.exp(np.minimum(half_width(error + self._sample._variation, freedom, level), 300))
        return ot.Interval(self.getWorstProbability() / factor, min(1.0, self.getWorstProbability() * factor))

    def getWorstDistribution(self) -> ot.Distribution:
        """The joint law that gives the worst probability.

        Returns
        -------
        ot.Distribution
        """
        worst = {i: self._search.sets[i][k].law() for i, k in self._worst.items()}
        laws = [worst.get(i, marginal.law) for i, marginal in enumerate(self._space.marginals)]
        copula = [] if self._space.independent else [self._space.distribution.getCopula()]
        joint = compat.JointDistribution(laws, *copula)
        joint.setDescription(self._names)
        return ot.Distribution(joint)

    def getFirstOrderIndices(self) -> ot.Point:
        """The individual indices.

        Returns
        -------
        ot.Point
        """
        return self._individual.point()

    def getFirstOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval an input.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return self._individual.interval(level)

    def getTotalOrderIndices(self) -> ot.Point:
        """The total indices.

        Returns
        -------
        ot.Point
        """
        return self._total.point()

    def getTotalOrderIndicesInterval(self, level: float = 0.95) -> ot.Interval:
        """One interval an input.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Interval
        """
        return self._total.interval(level)

    def computeDelta(self, factor: float) -> float:
        """The delta at which the worst probability is ``factor`` times the nominal one.

        Parameters
        ----------
        factor : float
            Above 1.

        Returns
        -------
        float
        """
        if checks.finite("factor", factor) <= 1:
            raise ValueError(f"factor must exceed 1, got {factor!r}")

        def excess(delta: float) -> float:
            search = self._search_at(delta)
            return float(np.log(self._weights @ search.ratios(search.best(range(len(self._names)))) / factor))

        low, high = 1e-9, 0.02
        while excess(high) < 0 and high < _MOST_DELTA:
            low, high = high, min(2 * high, _MOST_DELTA)
        if not excess(low) < 0 <= excess(high):
            raise ValueError(f"no delta up to {_MOST_DELTA} multiplies the probability by the factor {factor!r}")
        return scipy.optimize.brentq(excess, low, high, rtol=1e-4)

    def draw(self, level: float = 0.95) -> ot.Graph:
        """Both indices of each input, with their intervals.

        Parameters
        ----------
        level : float, optional
            The confidence of the interval.

        Returns
        -------
        ot.Graph
        """
        series = {"individual": self._individual, "total": self._total}
        return draw_indices("Robustness indices", self._names, series, level)

    def drawWorstDensities(self) -> ot.GridLayout:
        """Each input's nominal density, and the one that gives the worst probability.

        Returns
        -------
        ot.GridLayout
        """
        figures = []
        for i, input in enumerate(self._reweighting.inputs):
            x = np.unique(input.marginal.from_score(np.linspace(-3.5, 3.5, 200)))
            nominal = input.density(x)
            worst = nominal * np.exp(self._search.sets[i][self._worst[i]].log_ratio(x)) if i in self._worst else nominal
            figure = graphs.graph("", input.name, "", "")
            draw = graphs.cloud if input.law.isDiscrete() else graphs.curve
            figure.add(draw(x, nominal, graphs.GREY, "nominal"))
            figure.add(draw(x, worst, graphs.RED, "worst"))
            figures.append(figure)
        title = f"Nominal densities (grey), and the worst (red): p times {self._weights @ self._worst_ratios:.3g}"
        return graphs.grid(title, figures, columns=4)

    @cached_property
    def _individual(self) -> Indices:
        return self._indices(lambda i: self._search.ratios(self._search.best([i])) - 1)

    @cached_property
    def _total(self) -> Indices:
        def others(i: int) -> Choice:
            return self._search.best([j for j in range(len(self._names)) if j != i], self._worst)

        return self._indices(lambda i: self._worst_ratios - self._search.ratios(others(i)))

    def _indices(self, gain_of: Callable[[int], Array]) -> Indices:
        """At a maximum the choice of laws has no first-order effect, so each index is a ratio of two means."""
        whole = self._worst_ratios - 1
        rise, rows = max(float(self._weights @ whole), 1e-300), []
        for i in range(len(self._names)):
            gain = gain_of(i)
            value = self._weights @ gain / rise
            rows.append((value, *self._groups.error(self._weights * (gain - value * whole) / rise)))
        values, errors, freedoms = np.array(rows, dtype=float).T
        # Where an input has little effect, the search picks whichever law the noise favours.
        return Indices(values, errors, freedoms, slack=np.where(values < 4 * errors, errors, 0.0))

    def _search_at(self, delta: float) -> "_Search":
        sets = [_laws(input, self._given.get(i), delta) for i, input in enumerate(self._reweighting.inputs)]
        return _Search(self._reweighting, self._weights, sets)


class _Search:
    """Maximises the probability over finite sets of laws, one input at a time until none can do better."""

    def __init__(self, reweighting: Reweighting, weights: Array, sets: list[list[Perturbation]]) -> None:
        self._reweighting, self._weights, self.sets = reweighting, weights, sets
        self._logs: dict[tuple[int, int], Array] = {}

    def ratios(self, choice: Choice) -> Array:
        return np.exp(self._log_ratios(choice).clip(max=300))

    def best(self, inputs: Sequence[int], start: Choice | None = None) -> Choice:
        choice = {i: k for i, k in (start or {}).items() if i in inputs}
        value, has_moved = float(self._weights @ self.ratios(choice)), True
        while has_moved:
            has_moved = False
            for i in inputs:
                for k, trial in enumerate(self._trials(choice, i)):
                    if trial > value * (1 + 1e-9):
                        choice, value, has_moved = {**choice, i: k}, trial, True
        return choice

    def _trials(self, choice: Choice, i: int) -> list[float]:
        """The probability over the nominal one, for each law of one input."""
        if not self._reweighting.space.independent:
            return [float(self._weights @ self.ratios({**choice, i: k})) for k in range(len(self.sets[i]))]
        others = self._weights * self.ratios({j: k for j, k in choice.items() if j != i})
        return [others @ np.exp(self._log_ratio(i, k)) for k in range(len(self.sets[i]))]

    def _log_ratios(self, choice: Choice) -> Array:
        if not self._reweighting.space.independent:
            return self._reweighting.log_ratio([self.sets[i][k] for i, k in choice.items()])
        return sum((self._log_ratio(i, k) for i, k in choice.items()), np.zeros(len(self._weights)))

    def _log_ratio(self, i: int, k: int) -> Array:
        if len(self._logs) * len(self._weights) > 2e7:
            self._logs.clear()
        if (i, k) not in self._logs:
            self._logs[i, k] = self.sets[i][k].sample_log_ratio().clip(max=300)
        return self._logs[i, k]


def _default_set(input: Input, delta: float) -> list[Perturbation]:
    if input.marginal.is_constant:
        return []
    laws: list[Perturbation] = []
    for shift, change in itertools.product(np.multiply(_LEVELS, delta), (-delta, 0.0, delta)):
        with suppress(NoSolution):  # a two-valued input, for one, cannot have every mean with every variance
            laws.append(_with_moments(input, shift, 1 + change))
    for shift in (-delta, delta) if input.law.isDiscrete() else ():
        with suppress(NoSolution):
            laws.append(change_moments(input, shift, None, "physical"))
    return laws


def _with_moments(input: Input, shift: float, factor: float) -> Perturbation:
    """Within the law's family if that keeps its support; else by a tilt, in standard space if it must."""
    box = input.law.getRange()
    try:
        mean, deviation = input.moments
        mean, deviation = mean + shift * deviation, factor * deviation
        if input.marginal.kind in ("LogNormal", "WeibullMin", "Gamma") and mean > box.getLowerBound()[0]:
            family = getattr(ot, f"{input.marginal.kind}MuSigma")
            return replace_law(input, family(mean, deviation, box.getLowerBound()[0]).getDistribution())
        is_bounded = box.getFiniteLowerBound()[0] or box.getFiniteUpperBound()[0]
        if input.marginal.kind != "Normal" and input.law.isContinuous() and not is_bounded:
            return replace_law(input, (input.law - input.moments[0]) * factor + mean)
        return change_moments(input, shift, factor, "physical")
    except NoSolution:
        return change_moments(input, shift, factor, "standard")


def _laws(input: Input, given: Any, delta: float) -> list[Perturbation]:
    if given is None:
        return _default_set(input, delta)
    given = given(delta) if callable(given) else given
    if isinstance(given, ot.Interval):
        if given.getDimension() != input.marginal.given.getParameterDimension():
            raise ValueError(
                f"sets must bound the parameters {input.marginal.given.getParameterDescription()} of {input.name}, "
                f"got {given}"
            )
        grids = map(np.unique, np.linspace(given.getLowerBound(), given.getUpperBound(), len(_LEVELS), axis=1))
        given = [_with_parameters(input.marginal.given, parameters) for parameters in itertools.product(*grids)]
    if not isinstance(given, Sequence):
        raise TypeError(f"sets must give input {input.name} an ot.Interval or a list of laws, got {given!r:.200}")
    return [replace_law(input, checks.convert("sets", law, ot.Distribution)) for law in given]


def _with_parameters(law: ot.Distribution, parameters: Sequence[float]) -> ot.Distribution:
    changed = ot.Distribution(law)
    changed.setParameter(list(parameters))
    return changed
