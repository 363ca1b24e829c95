"""What a result keeps of a surrogate of one output: numbers alone, from which its predictions are made again."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._problem import Array, Condition, StandardSpace
from .._results import stored
from .._sampling import Cell, Mode
from .features import Features
from .margin_model import MarginModel
from .parts import ModePart, Piece
from .process import Process
from .surrogate import Surrogate


@stored("surrogate")
@dataclass(frozen=True)
class SurrogateRecord:
    """docs/stored-formats.md lists the keys of its dicts."""

    space: StandardSpace
    regression: dict[str, Any] | None
    polyhedra: tuple[dict[str, Any], ...]  # one for each mode
    uses_regression: bool  # False if the modes explain every failure

    @classmethod
    def of(cls, space: StandardSpace, model: MarginModel | None, modes: Sequence[Mode], uses: bool) -> Any:
        """None if there is nothing to keep."""
        if model is None and not modes:
            return None
        regression = None if model is None else _regression(model)
        return cls(space, regression, tuple(map(_polyhedron, modes)), uses and model is not None)

    @cached_property
    def model(self) -> MarginModel | None:
        if (data := self.regression) is None:
            return None
        process = Process(**{name: data[name] for name in _REGRESSION})
        features = Features(self.space, data["tables"], data["has radius"])
        return MarginModel(process, features, data["scale"], data["asymptote"])

    @cached_property
    def surrogate(self) -> Surrogate:
        pieces = (Piece(self.model),) if self.model and self.uses_regression else ()
        return Surrogate.of_modes(self.space.dimension, tuple(map(_mode, self.polyhedra)), pieces)

    def margin(self, u: Array) -> Array:
        margins = self.model.margin(u) if self.model and self.uses_regression else None
        return self._with_modes(margins, u)

    def path(self, seed: int) -> Callable[[Array], Array]:
        """A model that the runs allow; only its sign and its order count."""
        path = self.model.path(seed) if self.model and self.uses_regression else lambda u: None
        return lambda u: self._with_modes(path(u), u)

    def _with_modes(self, values: Array | None, u: Array) -> Array:
        """A mode whose margin has no known slope takes the usual size of the others."""
        usual = self.model and float(np.abs(self.model.process.values).mean())
        rows = [(mode.slope or usual or 1.0) * ModePart(mode).distance(u) for mode in self.surrogate.modes]
        return np.min(rows if values is None else [values, *rows], axis=0)


_REGRESSION = ("points", "values", "lengths", "covariance", "degree", "nugget")


def _regression(model: MarginModel) -> dict[str, Any]:
    return {
        **{name: getattr(model.process, name) for name in _REGRESSION},
        "tables": model.features.tables,
        "has radius": model.features.has_radius,
        "scale": model.scale,
        "asymptote": model.asymptote,
    }


def _polyhedron(mode: Mode) -> dict[str, Any]:
    planes = (mode, *mode.cuts)
    return {
        "normals": np.array([plane.normal for plane in planes]),
        "offsets": np.array([plane.index for plane in planes]),
        "slope": mode.slope,
        "slab": mode.cell and asdict(mode.cell),
    }


def _mode(data: dict[str, Any]) -> Mode:
    first, *cuts = (Mode(normal, float(offset)) for normal, offset in zip(data["normals"], data["offsets"]))
    return Mode(first.normal, first.index, data["slope"], data["slab"] and Cell(**data["slab"]), tuple(cuts))


@stored("surrogate function")
@dataclass(frozen=True)
class MetaModel:
    """The surrogate's mean, from physical inputs to the output; to the scaled margin for a combined event."""

    surrogate: SurrogateRecord
    condition: Condition | None

    def __call__(self, x: Array) -> Array:
        return self.output_at(self.surrogate.margin(self.surrogate.space.to_bounded_standard(x)))

    def output_at(self, margins: Array) -> Array:
        return margins if self.condition is None else self.condition.output_at(margins)
