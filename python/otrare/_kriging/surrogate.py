"""The surrogate of a model with several modes, and the surrogate in the user's inputs and outputs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._problem import Array, Condition
from .._results import stored
from .._sampling import Mode, distances
from .._surrogates import MarginModel


@stored("series model")
@dataclass(frozen=True)
class SeriesModel(MarginModel):
    """Fails where any of its local models does: the half-spaces of the modes, and a process for the rest.

    One process cannot follow the kinks and cliffs between modes. Learning sees the half-spaces as certain, since no
    run of its own would move them.
    """

    modes: tuple[Mode, ...] = ()
    has_process: bool = True  # False if the modes explain every failure

    def predict(self, u: Array) -> tuple[Array, Array]:
        mean, deviation = super().predict(u) if self.has_process else (np.full(len(u), np.inf), np.ones(len(u)))
        distance = np.minimum(distances(self.modes, u), 1e3)
        is_mode = (distance <= 0) | (not self.has_process)
        return np.where(is_mode, distance, mean), np.where(is_mode, 1e-9, deviation)

    def run_safety(self, u: Array) -> Array:
        scores = [mode.distance(u) / mode.error for mode in self.modes]
        return np.min([*scores, *([super().run_safety(u)] if self.has_process else [])], axis=0)

    def mean(self, u: Array) -> Array:
        return self._with_modes(super().mean(u), u)

    def margin(self, u: Array) -> Array:
        return self._with_modes(self.to_margin(super().mean(u)), u)

    def path(self, seed: int) -> Callable[[Array], Array]:
        path = super().path(seed) if self.has_process else lambda u: np.zeros(len(u))
        return lambda u: self._with_modes(path(u), u)

    def _with_modes(self, values: Array, u: Array) -> Array:
        usual = float(np.abs(self.process.values).mean()) or 1.0
        planes = [(mode.slope or usual) * np.minimum(mode.distance(u), 1e3) for mode in self.modes]
        return np.min([*planes, *([values] if self.has_process else [])], axis=0)


def explained_by(modes: list[Mode], u: Array, margins: Array) -> Array:
    """Which runs belong to the modes: those that have a flat one's value, and the failures in or next to any."""
    is_explained = np.zeros(len(u), dtype=bool)
    for mode in modes:
        distance = mode.distance(u)
        is_explained |= (margins <= 0) & (distance < 6 * mode.error)
        if mode.slope:
            is_explained |= np.abs(margins / mode.slope - np.minimum(distance, 1e300)) < mode.error
    return is_explained


@stored("metamodel")
@dataclass(frozen=True)
class MetaModel:
    """The process's mean, from physical inputs to the output; to the scaled margin for a combined event."""

    model: MarginModel
    condition: Condition | None

    def __call__(self, x: Array) -> Array:
        return self._output(self.model.margin(self.model.features.space.to_bounded_standard(x)))

    def to_output(self, values: Array) -> Array:
        return self._output(self.model.to_margin(values))

    def _output(self, margins: Array) -> Array:
        return margins if self.condition is None else self.condition.output_at(margins)
