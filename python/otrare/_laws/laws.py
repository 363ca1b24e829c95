"""What the user says of an input whose law is in doubt."""

import hashlib
import math
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks, compat
from .box import MOST_FREE, Box
from .fit import FAMILIES, Fit
from .moments import Moments

_LEAST_SPREAD = 1e-9  # of data, over their size: less is rounding


class FittedLaw(ot.Distribution):
    """The law of an input that is known from a few measurements.

    It is an ``ot.Distribution``: the *predictive* law of the next value, whose tails allow for the doubt on the
    parameters. So it can be a marginal of the inputs in any algorithm. :class:`UncertainLawAnalysis` also tells how
    much that doubt matters.

    Parameters
    ----------
    factory : ot.DistributionFactory
        It only names the family: ``ot.NormalFactory()``, ``ot.LogNormalFactory()``, ``ot.GumbelFactory()``,
        ``ot.WeibullMinFactory()`` or ``ot.GeneralizedExtremeValueFactory()``.
    data : sequence of float or ot.Sample
        Independent measurements: at least 3, and 10 for the last family.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> strength = otrare.FittedLaw(ot.NormalFactory(), [31.0, 28.5, 33.2, 30.1, 29.4, 32.3])
    >>> round(strength.computeQuantile(0.001)[0], 1)
    19.4
    """

    def __init__(self, factory: Any, data: Any) -> None:
        is_factory = isinstance(factory, ot.DistributionFactory | ot.DistributionFactoryImplementation)
        if not is_factory or (kind := compat.class_name(ot.DistributionFactory(factory))) not in FAMILIES:
            names = ", ".join(f"ot.{name}()" for name in FAMILIES)
            raise (ValueError if is_factory else TypeError)(
                f"factory must be one of {names}, with its parentheses, got {factory!r:.200}"
            )
        family = FAMILIES[kind]
        values = checks.table("data", data, 1)[:, 0]
        if len(values) < family.least_size:
            raise ValueError(
                f"data must hold at least {family.least_size} values for a {family.name} law, got {len(values)}"
            )
        if np.isinf(values).any():
            raise ValueError(f"data must be finite, got {values[np.isinf(values)][0]}")
        if family.log_sign and values.min() <= 0:
            raise ValueError(f"data must be positive, the range of a {family.name} law, got {values.min():g}")
        if np.ptp(values) <= _LEAST_SPREAD * np.abs(values).max():
            raise ValueError(f"data are constant, so they tell nothing of a scatter: all are {values[0]:g}")
        self._kind = kind
        self._data = values
        self._doubt = Fit(family, values)
        super().__init__(self._doubt.support)

    def getData(self) -> ot.Sample:
        """The measurements.

        Returns
        -------
        ot.Sample
        """
        return ot.Sample(self._data[:, None])

    def getPrior(self) -> str:
        """What is supposed of the parameters before the data, in words.

        Returns
        -------
        str
        """
        return self._doubt.family.prior

    def __repr__(self) -> str:
        return f"{self._doubt.family.name} law fitted to {len(self._data):,} values; prior: {self.getPrior()}"

    def __str__(self) -> str:
        return repr(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return FittedLaw, (getattr(ot, self._kind)(), self._data.tolist())

    def _identity(self) -> Any:
        return [self._kind, hashlib.sha256(self._data.astype("<f8").tobytes()).hexdigest()]


class ParameterBox:
    """An input of a known family, whose parameters are only known to lie between bounds.

    Parameters
    ----------
    distribution : ot.Distribution
        It only names the family, which must have a density. For a constant between two bounds, give ``ot.Dirac()``.
        An ``ot.ParametrizedDistribution`` gives other parameters, such as the mean and deviation of a lognormal law.
    lowerParameters, upperParameters : sequence of float
        In the order of its ``getParameterDescription()``. A parameter that is known has the same value in both.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> otrare.ParameterBox(ot.Normal(), [9.0, 0.5], [11.0, 0.5])
    Normal law with mu_0 from 9 to 11, sigma_0 = 0.5
    """

    def __init__(self, distribution: Any, lowerParameters: Any, upperParameters: Any) -> None:
        law = checks.convert("distribution", distribution, ot.Distribution)
        if law.getDimension() != 1 or not (law.isContinuous() or compat.class_name(law) == "Dirac"):
            raise ValueError(f"distribution must be of one input and have a density, or be ot.Dirac, got {law!s:.200}")
        self._law = law
        self._names = list(law.getParameterDescription())
        self._lower = self._parameters("lowerParameters", lowerParameters)
        self._upper = self._parameters("upperParameters", upperParameters)
        for name, low, high in zip(self._names, self._lower, self._upper):
            if low > high:
                raise ValueError(
                    f"the box is empty: {name} is {low:g} in lowerParameters, above its {high:g} in upperParameters"
                )
        if (free := np.count_nonzero(self._lower < self._upper)) > MOST_FREE:
            raise ValueError(f"lowerParameters and upperParameters may differ in {MOST_FREE} places, got {free}")
        self._doubt = Box(law, self._lower, self._upper)

    def __repr__(self) -> str:
        ranges = [
            f"{name} from {low:g} to {high:g}" if low < high else f"{name} = {low:g}"
            for name, low, high in zip(self._names, self._lower, self._upper)
        ]
        return f"{compat.class_name(compat.native_distribution(self._law))} law with {', '.join(ranges)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return ParameterBox, (self._law, self._lower.tolist(), self._upper.tolist())

    def _identity(self) -> Any:
        return [str(self._doubt.central.law()), self._lower.tolist(), self._upper.tolist()]

    def _parameters(self, name: str, values: Any) -> Array:
        if np.ndim(values) != 1 or len(values) != len(self._names):
            raise ValueError(f"{name} must have a value for each of {self._names}, got {values!r:.200}")
        return np.array([checks.finite(name, value) for value in values])


class MomentClass:
    """An input of which only the range, the mean and perhaps the standard deviation are known. No family is supposed.

    Parameters
    ----------
    lower, upper : float
        The range, with its ends.
    mean : float
        Between them.
    deviation : float, optional
        The standard deviation.

    References
    ----------
    J. Stenger, F. Gamboa, M. Keller and B. Iooss, *Optimal uncertainty quantification of a risk measurement from a
    thermal-hydraulic code using canonical moments*.

    Examples
    --------
    >>> import otrare
    >>> otrare.MomentClass(0.0, 3.0, 1.0, 0.3)
    any law from 0 to 3 with the mean 1 and the standard deviation 0.3
    """

    def __init__(self, lower: float, upper: float, mean: float, deviation: float | None = None) -> None:
        if not checks.finite("lower", lower) < checks.finite("upper", upper):
            raise ValueError(f"lower must be less than upper, got {lower!r} and {upper!r}")
        if not lower < checks.finite("mean", mean) < upper:
            raise ValueError(f"mean must lie strictly between lower and upper, {lower:g} and {upper:g}, got {mean!r}")
        largest = math.sqrt((mean - lower) * (upper - mean))
        if deviation is not None and checks.positive("deviation", deviation) > largest:
            raise ValueError(
                f"deviation is {deviation!r}, but no law from {lower:g} to {upper:g} with the mean {mean:g} has more "
                f"than {largest:.4g}"
            )
        self._arguments = float(lower), float(upper), float(mean), deviation and float(deviation)
        self._doubt = Moments(*self._arguments)

    def __repr__(self) -> str:
        lower, upper, mean, deviation = self._arguments
        spread = f" and the standard deviation {deviation:g}" if deviation else ""
        return f"any law from {lower:g} to {upper:g} with the mean {mean:g}{spread}"

    def __reduce__(self) -> tuple[Any, ...]:
        return MomentClass, self._arguments

    def _identity(self) -> Any:
        return list(self._arguments)


UncertainLaw = FittedLaw | ParameterBox | MomentClass
