"""How many calls it takes to certify a risk."""

import bisect
import math

import numpy as np
import openturns as ot
from scipy import special

from .._problem import checks, compat
from .._results import Versioned, graphs, risk_in_words

_METHODS = ("MonteCarlo", "MovingParticles")
# Relative variance times calls, over log(p)^2, of the plain walk: the median of the validation problems.
_WALK_WORK = 6.0
_SEARCH_CALLS = 650  # that the search for unseen modes takes beside such a walk
_LEAST_WALK_PARTICLES = 100
_CALLS_A_MOVE = 2.0


class CertificationPlanner(Versioned):
    """The chance that a run of a given length certifies ``risk``, if the true probability has a supposed value.

    ``method`` is ``"MonteCarlo"``, for which the chance is exact, or ``"MovingParticles"``, for which it is that of
    the plain walk on a typical model. The importance-sampling finish often needs far fewer calls.

    Parameters
    ----------
    risk : float, optional
        The limit on the probability.
    confidence : float, optional
        Between 0 and 1.
    reliabilityIndex : float, optional
        The limit as a reliability index, in place of ``risk``.

    Examples
    --------
    >>> import otrare
    >>> otrare.CertificationPlanner(1e-4, 0.95).computeCallsNumber(0.0, method="MonteCarlo")
    29956
    """

    def __init__(
        self, risk: float | None = None, confidence: float = 0.95, *, reliabilityIndex: float | None = None
    ) -> None:
        self._risk = checks.risk(risk, reliabilityIndex)
        self._confidence = checks.confidence("confidence", confidence)

    def computePower(self, calls: int, probability: float, method: str = "MovingParticles") -> float:
        """The chance of certifying with so many calls.

        Parameters
        ----------
        calls : int
            The budget.
        probability : float
            The true one, as you suppose it.
        method : {"MovingParticles", "MonteCarlo"}, optional
            The algorithm that would run.

        Returns
        -------
        float
        """
        calls = checks.count("calls", calls)
        if probability != 0:
            checks.probability("probability", probability)
        if checks.choice("method", method, _METHODS) == "MonteCarlo":
            allowed = self._allowed_failures(calls)
            return _binomial_cdf(allowed, calls, probability) if allowed >= 0 else 0.0
        # A walk need not go much deeper than the risk to bound a probability that lies far below it.
        probability = max(probability, self._risk / 100)
        depth = -math.log(probability)
        calls -= _SEARCH_CALLS
        if calls < _LEAST_WALK_PARTICLES * (1 + _CALLS_A_MOVE * depth):
            return 0.0
        deviation = depth * math.sqrt(_WALK_WORK / calls)
        return float(special.ndtr(math.log(self._risk / probability) / deviation - special.ndtri(self._confidence)))

    def computeCallsNumber(self, probability: float, power: float = 0.9, method: str = "MovingParticles") -> int:
        """The calls that certify with the chance ``power``.

        Parameters
        ----------
        probability : float
            The true one, as you suppose it.
        power : float, optional
            The chance of certifying.
        method : {"MovingParticles", "MonteCarlo"}, optional
            The algorithm that would run.

        Returns
        -------
        int
        """
        power = checks.probability("power", power)
        if not 0 <= checks.real("probability", probability) < self._risk:
            raise ValueError(f"probability must be at least 0 and below the risk {self._risk:g}, got {probability!r}")
        low = 0
        high = 1
        while self.computePower(high, probability, method) < power:
            low = high
            high = 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.computePower(middle, probability, method) < power else (low, middle)
        return high

    def drawPower(self, ratios: tuple[float, ...] = (0.1, 0.5, 0.9)) -> ot.Graph:
        """The power against the calls, for true probabilities that are these fractions of the risk.

        Parameters
        ----------
        ratios : sequence of float, optional
            The true probabilities, over the risk.

        Returns
        -------
        ot.Graph
        """
        probabilities = [self._risk * checks.probability("ratios", ratio) for ratio in ratios]
        title = f"Certifying a risk of {risk_in_words(self._risk)} with {100 * self._confidence:g}% confidence"
        figure = graphs.graph(title, "calls", "chance of certifying", "bottomright", "x")
        # Room on the right keeps the legend off the curves.
        most = 300 * max(self.computeCallsNumber(max(probabilities), 0.99, method) for method in _METHODS)
        calls = np.unique(np.geomspace(min(500, 1 / self._risk), most, 300).round())
        for method, name, style in zip(_METHODS, ("Monte Carlo", "particles"), ("dashed", "solid")):
            for k, probability in enumerate(probabilities):
                powers = [self.computePower(n, probability, method) for n in calls]
                figure.add(graphs.curve(calls, powers, graphs.color(k), f"{name}, p = {probability:.2g}", style))
        return figure

    def computeMargin(self, size: int, method: str = "MovingParticles") -> float:
        """Perrin's margin: his rule certifies if the estimate plus this is at most the risk.

        Parameters
        ----------
        size : int
            The draws of Monte Carlo, or the particles of the one-at-a-time walk.
        method : str, optional
            The algorithm that would run.

        Returns
        -------
        float
            It is asymptotic, and for the walk it supposes perfect mixing. A result's ``certify`` is safer.
        """
        size = checks.count("size", size, 2)
        risk = self._risk
        deviations = special.ndtri(self._confidence)
        if checks.choice("method", method, _METHODS) == "MonteCarlo":
            return float(deviations * math.sqrt(risk * (1 - risk) / size))
        return -risk * math.expm1(-deviations * math.sqrt(-math.log(risk) / size))

    def computeMarginPower(self, size: int, probability: float, method: str = "MovingParticles") -> float:
        """The chance that the rule of :meth:`computeMargin` certifies, under the binomial or the Poisson law.

        Parameters
        ----------
        size : int
            The draws of Monte Carlo, or the particles of the one-at-a-time walk.
        probability : float
            The true one.
        method : str, optional
            The algorithm that would run.

        Returns
        -------
        float
        """
        largest = self._risk - self.computeMargin(size, method)
        probability = checks.probability("probability", probability)
        if largest <= 0:
            return 0.0
        if method == "MonteCarlo":
            return _binomial_cdf(math.floor(size * largest), size, probability)
        moves = math.ceil(math.log(largest) / math.log1p(-1 / size))
        return float(special.gammainc(moves, -size * math.log(probability)))

    def drawMarginPower(self, ratios: tuple[float, ...] = (0.1, 0.5, 0.9)) -> ot.Graph:
        """The curves of :meth:`computeMarginPower` against the calls; a perfect walk makes one a move.

        Parameters
        ----------
        ratios : sequence of float, optional
            The true probabilities, over the risk.

        Returns
        -------
        ot.Graph
        """
        title = f"Perrin's rule for a risk of {risk_in_words(self._risk)}"
        figure = graphs.graph(title, "calls", "chance of certifying", log="x")
        for method, name, style in zip(_METHODS, ("Monte Carlo", "particles"), ("dashed", "solid")):
            sizes = np.unique(np.geomspace(2, 1e4 / (self._risk if method == "MonteCarlo" else 0.1), 300).round())
            for k, probability in enumerate(self._risk * checks.probability("ratios", ratio) for ratio in ratios):
                calls = sizes * (1 if method == "MonteCarlo" else 1 - math.log(probability))
                powers = [self.computeMarginPower(int(size), probability, method) for size in sizes]
                figure.add(graphs.curve(calls, powers, graphs.color(k), f"{name}, p = {probability:.2g}", style))
        return compat.with_legend_outside(figure)

    def _allowed_failures(self, calls: int) -> int:
        """The most failures with which the binomial bound is still within the risk; -1 if there is none."""
        counts = range(min(calls, int(2 * calls * self._risk) + 50))
        chance = 1 - self._confidence
        return bisect.bisect_left(counts, True, key=lambda k: _binomial_cdf(k, calls, self._risk) > chance) - 1


def _binomial_cdf(failures: int, trials: int, probability: float) -> float:
    return float(1 - special.betainc(failures + 1.0, float(trials - failures), probability))
