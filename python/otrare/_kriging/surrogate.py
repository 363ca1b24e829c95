"""Adapters around the surrogate: to the user's inputs and outputs, and to the particle sampler."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.checks import Array
from .._base.margin_model import MarginModel
from .._base.problem import Condition
from .._base.space import StandardSpace

_LARGEST_SCORE = 8.5  # for a user's point on the edge of a bounded support, whose score is infinite


def standard_points(space: StandardSpace, x: Array) -> Array:
    return np.clip(space.to_standard(x), -_LARGEST_SCORE, _LARGEST_SCORE)


@dataclass(frozen=True)
class MetaModel:
    """The process's mean, from physical inputs to the output; to the scaled margin for a combined event."""

    model: MarginModel
    condition: Condition | None

    def __call__(self, x: Array) -> Array:
        return self.to_output(self.model.mean(standard_points(self.model.features.space, x)))

    def to_output(self, values: Array) -> Array:
        margins = self.model.to_margin(values)
        return margins if self.condition is None else self.condition.output_at(margins)


@dataclass(frozen=True)
class FunctionSource:
    """Lets the particle sampler walk on a cheap function of standard points."""

    function: Callable[[Array], Array]

    def evaluate(self, u: Array) -> Array:
        return self.function(u)[:, None]

    def feed(self, u: Array, receive: Callable[[Array, Array], None]) -> None:
        receive(u, self.evaluate(u))
