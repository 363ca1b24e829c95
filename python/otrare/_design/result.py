"""The result of the search for the cheapest design."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._certification.result import CertificationResult, SequentialCertificate
from .._problem import Array, checks, compat
from .._results import Result, graphs, stored

_BINDING_SHARE = 0.05  # of the failures
_BINDING_FACTOR = 2.0  # on the margin of the tightest limit, within which another binds too
_WIDEST_BINDING = 10.0  # margin: with more, only the bounds or the catalogue keep the design from being cheaper
_MOST_NAMED = 6


@stored("design optimization result")
@dataclass(eq=False, repr=False)
class DesignOptimizationResult(Result):
    """The result of :class:`DesignOptimization`. Build its design only if :meth:`isCertified`.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> stress = ot.SymbolicFunction(["load", "area"], ["load / area"])
    >>> inputs = ot.RandomVector(ot.JointDistribution([ot.LogNormal(4.6, 0.2), ot.Dirac(1.0)]))
    >>> event = ot.ThresholdEvent(ot.CompositeRandomVector(stress, inputs), ot.Greater(), 235.0)
    >>> cost = ot.SymbolicFunction("area", "area")
    >>> algo = otrare.DesignOptimization(event, cost, {"area": [0.6, 0.8, 1.0, 1.2]}, 1e-4)
    >>> algo.run()
    >>> list(algo.getResult().getOptimalPoint()), algo.getResult().isCertified()
    ([1.0], True)
    """

    _ASSUMPTIONS = ("That no design is cheaper rests on a numerical search on a surrogate.",)
    _names: tuple[str, ...]
    _design: Array
    _cost: float
    _certifications: tuple[CertificationResult, ...]  # of the whole event, then of each check that has a limit
    _limited: tuple[str, ...]  # the names of those checks
    _tried: Array  # a row for each candidate: its design, its cost, and whether it was certified
    _saving: float
    _curve: Array
    _shares: tuple[tuple[str, float], ...]
    _probabilities: tuple[float, ...]  # for each limit, by the surrogate

    def isCertified(self) -> bool:
        """Whether the design has its certificate, and those of any separate limits.

        Returns
        -------
        bool
        """
        return all(result.getCertificate() for result in self._certifications)

    def getOptimalPoint(self) -> ot.PointWithDescription:
        """The cheapest design that was certified. If none was, the safest that was seen, and there is a warning.

        Returns
        -------
        ot.PointWithDescription
            In the order of the bounds.
        """
        point = ot.PointWithDescription(ot.Point(self._design))
        point.setDescription(self._names)
        return point

    def getOptimalValue(self) -> float:
        """Its cost.

        Returns
        -------
        float
        """
        return self._cost

    def getOptimalDistribution(self) -> ot.Distribution:
        """The law of all the inputs at that design.

        Returns
        -------
        ot.Distribution
        """
        return self._subject.distribution

    def getCertificate(self, check: str | None = None) -> SequentialCertificate:
        """The verdict on that design. Its confidence allows for every candidate that was tried.

        Parameters
        ----------
        check : str, optional
            One that has a limit of its own. Without it, the verdict is that on the whole event; or on a check, if that
            is what keeps the design from being certified.

        Returns
        -------
        :class:`SequentialCertificate`
        """
        return (self._deciding if check is None else self.getCertification(check)).getCertificate()

    def getCertification(self, check: str | None = None) -> CertificationResult:
        """The study that certified it, with its estimate. :class:`CriterionTable` and the like take it.

        Parameters
        ----------
        check : str, optional
            One that has a limit of its own, in place of the whole event.

        Returns
        -------
        :class:`CertificationResult`
        """
        if check is None:
            return self._certifications[0]
        if not self._limited:
            raise ValueError(f"check is {check!r}, but no check was given a limit of its own")
        return self._certifications[1 + self._limited.index(checks.choice("check", check, self._limited))]

    def getBindingChecks(self) -> list[str]:
        """The checks that keep the design from being cheaper, the likeliest to fail first.

        Returns
        -------
        list of str
            Those that are near a limit of their own; and, if the whole event is near its limit, those that take part in
            a twentieth of its failures.
        """
        margins = self._margins
        is_near = margins <= min(_BINDING_FACTOR * margins.min(initial=np.inf), _WIDEST_BINDING)
        own = {name for name, near in zip(self._limited, is_near[1:]) if near}
        shares = sorted(self._shares, key=lambda each: -each[1])
        return [name for name, share in shares if name in own or (is_near[0] and share >= _BINDING_SHARE)]

    def getMargin(self) -> float:
        """The risk over the design's estimated probability; for the tightest limit, if there are several.

        Returns
        -------
        float
        """
        return float(self._margins.min()) if self._probabilities else math.nan

    def getMarginCost(self) -> float:
        """What that margin adds to the cost, as a part of that of a design at the very limit.

        Returns
        -------
        float
        """
        return self._saving

    def getMarginCallsNumber(self) -> int:
        """What the margin cost in calls: the fresh runs of the design's trials. A wider one would have taken fewer.

        Returns
        -------
        int
        """
        return sum(result.getCallsByPurpose().get("check", 0) for result in self._certifications)

    def getCandidates(self) -> ot.Sample:
        """The designs that were tried, in turn.

        Returns
        -------
        ot.Sample
            With a column for each variable, then the cost, then 1 if it was certified and else 0.
        """
        return compat.named_sample(self._tried, [*self._names, "cost", "certified"])

    def getCostCurve(self) -> ot.Sample:
        """The least cost for risks up to a hundred times lower or higher, with no margin.

        Returns
        -------
        ot.Sample
            With the columns risk and cost; NaN where no design will do. The surrogate was learnt only near the design,
            so these are a guide to another study.
        """
        return compat.named_sample(self._curve, ["risk", "cost"])

    def drawCostAgainstRisk(self) -> ot.Graph:
        """The curve of :meth:`getCostCurve`, and the design.

        Returns
        -------
        ot.Graph
        """
        risk = self._certifications[0]._risk
        figure = graphs.graph("The price of safety", "risk", "cost", "topright", "x")
        risks, costs = self._curve[self._curve[:, 0] < 0.5].T
        if has_curve := np.isfinite(costs).any():
            figure.add(graphs.curve(risks, costs, graphs.BLUE, "least cost, by the surrogate"))
        shade, legend = (graphs.GREEN, "certified design") if self.isCertified() else (graphs.RED, "not certified")
        figure.add(graphs.cloud([risk], [self._cost], shade, legend, "fcircle"))
        if not has_curve:
            return graphs.captioned(figure, "There is no curve: no design was found for any risk near this one.")
        return graphs.captioned(figure, "The design lies above the curve by what its margin costs.")

    @property
    def _deciding(self) -> CertificationResult:
        return next((each for each in self._certifications if not each.getCertificate()), self._certifications[0])

    @property
    def _margins(self) -> Array:
        pairs = zip(self._certifications, self._probabilities)
        return np.array([result._risk / max(_known(result, probability), 1e-300) for result, probability in pairs])

    def _figures(self) -> dict[str, Any]:
        return {
            "certified": self.isCertified(),
            "design": dict(zip(self._names, self._design)),
            "cost": self._cost,
            "probability": self._certifications[0].getProbabilityEstimate(),
            "certificate": self.getCertificate().asDict(),
            "checkCertificates": {name: self.getCertificate(name).asDict() for name in self._limited},
            "bindingChecks": self.getBindingChecks(),
            "margin": self.getMargin(),
            "marginCost": self._saving,
            "marginCalls": self.getMarginCallsNumber(),
            "candidates": self._tried,
            "costCurve": self._curve,
        }

    def _summary(self) -> list[tuple[str, str]]:
        design = ", ".join(f"{name} = {value:.6g}" for name, value in zip(self._names, self._design))
        rows = [("design" if self.isCertified() else "design, NOT certified", design), ("cost", f"{self._cost:.6g}")]
        verdicts = [result.getCertificate()._verdict_in_words() for result in self._certifications]
        rows += zip(["verdict", *(f"verdict on {name}" for name in self._limited)], verdicts)
        if self.isCertified():
            price = f"it adds {self._saving:.1%} to the cost, and took {self.getMarginCallsNumber():,} calls to certify"
            margin = f"{self.getMargin():.2g}" if self.getMargin() < 100 else "over 100"
            rows.append(("margin", f"the risk is {margin} times the estimated probability: {price}"))
        if len(self._shares) > 1 and (names := self.getBindingChecks()):
            more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            rows.append(("checks that bind", ", ".join(names[:_MOST_NAMED]) + more))
        return [*rows, ("designs tried", str(len(self._tried)))]

    def _graphs(self) -> list[Any]:
        return [self.drawCostAgainstRisk()]


def _known(result: CertificationResult, otherwise: float) -> float:
    return result.getProbabilityEstimate() if result.getProbabilityEstimate() > 0 else otherwise
