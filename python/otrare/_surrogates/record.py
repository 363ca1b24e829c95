"""What a result keeps of a surrogate: numbers alone, from which its predictions are made again."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._problem import Array, Condition, StandardSpace, events, rescale
from .._results import stored
from .._sampling import Cell, Mode
from .features import Features
from .margin_model import MarginModel
from .margins import finite_margins
from .network import Network
from .parts import ModePart, Piece
from .perceptrons import Perceptrons
from .polynomial import Polynomial
from .process import Process
from .surrogate import Surrogate
from .system import System

_PROCESS = ("points", "values", "lengths", "covariance", "degree", "nugget")
_POLYNOMIAL = ("first", "terms", "coefficients", "noise", "usual_deviation", "asymptote")


@stored("surrogate")
@dataclass(frozen=True)
class SurrogateRecord:
    """docs/stored-formats.md lists the keys of its dicts."""

    space: StandardSpace
    regression: dict[str, Any] | None  # of a single margin
    polyhedra: tuple[dict[str, Any], ...]  # one for each mode
    uses_regression: bool  # False if the modes explain every failure
    system: dict[str, Any] | None = None  # in place of the regression, if each output has its own
    network: dict[str, Any] | None = None  # that has taken the place of both

    @classmethod
    def of(
        cls, space: StandardSpace, model: Any, modes: Sequence[Mode], uses: bool, network: Network | None = None
    ) -> Any:
        """None if there is nothing to keep."""
        if model is None and not modes and network is None:
            return None
        regression = None if model is None else {**_regression(model), "tables": model.features.tables}
        return cls(space, regression, tuple(map(_polyhedron, modes)), uses and model is not None).with_network(network)

    @classmethod
    def of_system(
        cls, space: StandardSpace, system: System, modes: Sequence[Mode], uses: bool, runs: tuple[Array, Array, Array]
    ) -> "SurrogateRecord":
        """``runs`` are its points, their margins, and the unit of each condition's."""
        u, margins, scales = runs
        scaled = rescale(finite_margins(margins), scales)
        joint = events.combine(system.tree, scaled)
        _, predicted, errors, _ = system.left_out(u, margins)
        errors = errors[np.arange(len(u)), (scaled == joint[:, None]).argmax(axis=1)]
        pieces = [piece for output in system.outputs for piece in output.pieces]
        data = {
            "tree": events.plain(system.surrogate.tree),
            "outputs": [[{**_regression(p.model), "slope": p.slope} for p in o.pieces] for o in system.outputs],
            "scales": scales[system.conditions],
            "tables": next((tables for piece in pieces if (tables := piece.model.features.tables) is not None), None),
            "left out": np.array([joint, events.combine(system.tree, predicted / scales[[*system.leaders]]), errors]),
        }
        return cls(space, None, tuple(map(_polyhedron, modes)), uses, data)

    def with_network(self, network: Network | None) -> "SurrogateRecord":
        return replace(self, network=None if network is None else {**vars(network.nets), "slope": network.slope})

    @cached_property
    def surrogate(self) -> Surrogate:
        modes = tuple(map(_mode, self.polyhedra))
        if data := self.network:
            network = Network(
                Features.normal_scores(self.space), Perceptrons(data["weights"], data["biases"]), data["slope"]
            )
            return Surrogate.of_modes(self.space.dimension, modes, (network,))
        if not self.uses_regression:
            return Surrogate.of_modes(self.space.dimension, modes)
        return self._processes.with_modes(modes)

    def margin(self, u: Array) -> Array:
        """A mode whose margin has no known slope takes the usual size of the others."""
        usual = float(np.abs(self.regression["values"]).mean()) if self.regression else 1.0
        rows = [(mode.slope or usual or 1.0) * ModePart(mode).distance(u) for mode in self.surrogate.modes]
        if self.network:
            rows.append((usual or 1.0) * self.surrogate.distance(u))
        if self.uses_regression:
            outputs: Any = self._processes.outputs
            least = [np.min([piece.model.margin(u) for piece in output], axis=0) for output in outputs]
            scales = self.system["scales"] if self.system else 1.0
            rows.append(events.combine(self._processes.tree, np.column_stack(least) / scales))
        return np.min(rows, axis=0)

    def left_out(self) -> Array:
        """Three rows: the margin of each run, that which the others predict, and the error over its deviation."""
        if self.system is not None:
            return self.system["left out"]
        model: Any = self._processes.pieces[0].model
        values = model.process.values
        means, deviations = model.process.leave_one_out()
        return np.array([model.to_margin(values), model.to_margin(means), (values - means) / deviations.clip(1e-290)])

    @cached_property
    def _processes(self) -> Surrogate:
        data = self.system or {"tree": 0, "outputs": [[self.regression]], "tables": (self.regression or {})["tables"]}

        @cache
        def features(is_physical: bool, has_radius: bool) -> Features:
            return Features(self.space, data["tables"] if is_physical else None, has_radius)

        def piece(own: dict[str, Any]) -> Piece:
            return Piece(_model(own, features(own.get("is physical", True), own["has radius"])), own.get("slope", 1.0))

        outputs = tuple(tuple(map(piece, output)) for output in data["outputs"])
        conditions = tuple(range(len(outputs))) if self.system else (None,)
        return Surrogate(self.space.dimension, outputs, events.from_plain(data["tree"]), conditions)


def _regression(model: MarginModel | Polynomial) -> dict[str, Any]:
    seen = {"is physical": model.features.tables is not None, "has radius": model.features.has_radius}
    if isinstance(model, Polynomial):
        return seen | {name: getattr(model, name) for name in _POLYNOMIAL}
    own = {name: getattr(model.process, name) for name in _PROCESS}
    return seen | own | {"scale": model.scale, "asymptote": model.asymptote}


def _model(data: dict[str, Any], features: Features) -> MarginModel | Polynomial:
    if "terms" in data:
        # Its covariance is too large to keep, so the usual deviation is put on the constant.
        root = data["usual_deviation"] * np.eye(len(data["terms"]), 1)
        return Polynomial(features, root=root, **{name: data[name] for name in _POLYNOMIAL})
    return MarginModel(Process(**{name: data[name] for name in _PROCESS}), features, data["scale"], data["asymptote"])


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
