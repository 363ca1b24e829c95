"""A weighted sample of inputs with their outputs: what the sensitivity of a quantile is computed from."""

from dataclasses import dataclass

import openturns as ot

from .._problem import Array
from .storage import stored


@stored("output sample")
@dataclass(frozen=True)
class OutputSample:
    distribution: ot.Distribution
    names: list[str]
    points: Array  # (size, dimension), in physical space
    outputs: Array
    weights: Array  # adding up to 1
    groups: Array  # points of different groups are independent
