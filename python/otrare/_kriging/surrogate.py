"""The surrogate, in the user's inputs and outputs."""

from dataclasses import dataclass

from .._problem import Array, Condition
from .._results import stored
from .._surrogates import MarginModel


@stored("metamodel")
@dataclass(frozen=True)
class MetaModel:
    """The process's mean, from physical inputs to the output; to the scaled margin for a combined event."""

    model: MarginModel
    condition: Condition | None

    def __call__(self, x: Array) -> Array:
        return self.to_output(self.model.mean(self.model.features.space.to_bounded_standard(x)))

    def to_output(self, values: Array) -> Array:
        margins = self.model.to_margin(values)
        return margins if self.condition is None else self.condition.output_at(margins)
