"""Reliability problems whose probability is known."""

import math
from collections.abc import Sequence

import openturns as ot
from scipy import special

from .._problem import checks, compat


class UseCase:
    """A problem with a known answer.

    Attributes
    ----------
    model : ot.Function
    distribution : ot.Distribution
    event : ot.ThresholdEvent
    probability : float or None
        The reference value; None for parameters that have none.
    """

    def __init__(
        self,
        model: ot.Function,
        marginals: Sequence[ot.Distribution],
        operator: object,
        threshold: float,
        probability: float | None,
    ) -> None:
        self.model, self.probability = model, probability
        self.distribution = compat.JointDistribution(list(marginals))
        self.distribution.setDescription(model.getInputDescription())
        output = ot.CompositeRandomVector(model, ot.RandomVector(self.distribution))
        self.event = ot.ThresholdEvent(output, operator, threshold)


class _OfNormals(UseCase):
    def __init__(self, dimension: int, formula: str, probability: float | None) -> None:
        model = ot.SymbolicFunction([f"x{i + 1}" for i in range(dimension)], [formula])
        model.setOutputDescription(["g"])
        super().__init__(model, [ot.Normal()] * dimension, ot.LessOrEqual(), 0.0, probability)


class Product(_OfNormals):
    """Perrin's ``250 - (1 + x1)(5 + x2)(10 + x3)``, on standard normals. The reference is by quadrature.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.Product()
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self) -> None:
        super().__init__(3, "250 - (1 + x1) * (5 + x2) * (10 + x3)", 8.50237e-4)


class AuBeck(_OfNormals):
    """Au and Beck's series system, with three failure regions. References, by quadrature, for c = 3, 4 and 5.

    Parameters
    ----------
    c : float, optional
        The larger, the rarer.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.AuBeck(4)
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, c: float = 3) -> None:
        c = checks.positive("c", c)
        formula = f"min({c} - 1 - x2 + exp(-(x1^2) / 10) + (x1 / 5)^4, {c}^2 / 2 - x1 * x2)"
        super().__init__(2, formula, {3.0: 3.47895e-3, 4.0: 9.00814e-5, 5.0: 8.97656e-7}.get(c))


class Parabola(_OfNormals):
    """A concave limit state with two design points. The reference is by quadrature.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.Parabola()
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self) -> None:
        super().__init__(2, "5 - x2 - (x1 - 0.1)^2 / 2", 3.01631e-3)


class FourBranch(_OfNormals):
    """A series system with four failure regions. References, by quadrature, for k = 6 and 7.

    Parameters
    ----------
    k : float, optional
        The larger, the rarer the two flat branches.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.FourBranch(7)
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, k: float = 6) -> None:
        k = checks.positive("k", k)
        formula = f"min(3 + 0.1 * (x1 - x2)^2 - abs(x1 + x2) / sqrt(2), {k / math.sqrt(2)} - abs(x1 - x2))"
        super().__init__(2, formula, {6.0: 4.45733e-3, 7.0: 2.22280e-3}.get(k))


class GammaRatio(UseCase):
    """``x1 / (x1 + ... + xd)`` with ``xi ~ Gamma(i + 1)``, below its exact quantile of level ``probability``.

    The model is monotone; ``directions`` holds the signs, and ``threshold`` the quantile.

    Parameters
    ----------
    dimension : int, optional
        The number of inputs, 2 or more.
    probability : float, optional
        Of the event.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.GammaRatio(4, 1e-4)
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, dimension: int = 3, probability: float = 1e-3) -> None:
        dimension, probability = checks.count("dimension", dimension, 2), checks.probability("probability", probability)
        names = [f"x{i + 1}" for i in range(dimension)]
        model = ot.SymbolicFunction(names, [f"x1 / ({' + '.join(names)})"])
        model.setOutputDescription(["ratio"])
        self.directions = [1] + [-1] * (dimension - 1)
        self.threshold = float(special.betaincinv(2, (dimension + 1) * (dimension + 2) / 2 - 3, probability))
        super().__init__(
            model, [ot.Gamma(i + 2.0, 1.0) for i in range(dimension)], ot.LessOrEqual(), self.threshold, probability
        )
