"""The inputs' law at a design: each design variable's law is moved, so that its mean is the design value."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import openturns as ot

from . import compat
from .problem import Problem
from .space import StandardSpace

_LOCATIONS = re.compile(r"(mu|mean|point|a|b|m|gamma|lowerBound|upperBound)(_0)?")  # in OpenTURNS' families
_CHANCES = [0.01, 0.5, 0.99]
_ROUNDING = 1e-9


def moved(law: ot.Distribution, mean: float) -> ot.Distribution:
    """Within its own family if that has a location, since OpenTURNS computes the tails of a sum less well."""
    law = compat.native_distribution(law)
    if np.ptp(quantiles := np.ravel(law.computeQuantile(_CHANCES))) == 0 and law.getStandardDeviation()[0] == 0:
        return ot.Distribution(ot.Dirac(mean))
    shift = mean - law.getMean()[0]
    is_location = [bool(_LOCATIONS.fullmatch(name)) for name in law.getParameterDescription()]
    with suppress(*compat.ERRORS):
        other = ot.Distribution(law.getImplementation())
        other.setParameter((np.array(law.getParameter()) + shift * np.array(is_location)).tolist())
        if np.allclose(np.ravel(other.computeQuantile(_CHANCES)), quantiles + shift, 0, _ROUNDING * np.ptp(quantiles)):
            return other
    return ot.Distribution(law + shift)


def at_design(problem: Problem, design: Mapping[int, float]) -> Problem:
    """``design`` is by the ranks of the inputs."""
    space = problem.space
    marginals = {axis: moved(space.marginals[axis].given, float(value)) for axis, value in design.items()}
    return problem.on(StandardSpace(space.with_marginals(marginals)))
