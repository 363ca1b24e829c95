"""The event that a process enters a domain, as one margin of finitely many inputs."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import openturns as ot

from .._threads import single_threaded
from . import compat
from .arma import Recurrence
from .checks import Array
from .domains import parse_domain
from .events import Condition, Margins, combine
from .own_paths import check_paths
from .vectors import Source, side_by_side

_DROPPED = 1e-10  # of the variance at any vertex: differences of a field may magnify it a millionfold unseen
_MOST_VALUES = 5000  # of a Gaussian field: its covariance then takes 200 MB, and its modes about a minute
_CHUNK = 2**20  # values of the paths at a time


@dataclass(frozen=True)
class _Paths:
    """``make`` takes inputs of the laws, side by side, to paths of shape (size, vertices, dimension)."""

    laws: list[ot.Distribution]
    names: list[str]
    make: Callable[[Array], Array]
    recipe: str
    functions: tuple[ot.FieldFunction, ...] = ()  # the user's, which it calls


def process_model(event: Any) -> tuple[ot.Function, Source, Array | None]:
    """The least margin over the vertices, then the time of the first that fails; their inputs; and the times."""
    process, domain = event.getProcess(), event.getDomain()
    paths, vertices = _paths_of(process), np.array(process.getMesh().getVertices())
    times = vertices[:, 0] if vertices.shape[1] == 1 else None
    margin = _LeastMargin(paths.make, process.getOutputDimension(), domain, len(vertices), times)
    model = ot.PythonFunction(len(paths.names), 2, func_sample=margin)
    model.setOutputDescription(["least margin of the process", "time of failure"])
    recipe = f"{paths.recipe} {_digest(vertices)} {domain} {margin.conditions}"
    is_free = not any(map(compat.is_opaque, [*paths.functions, *margin.functions]))
    return model, Source(side_by_side(paths.laws, paths.names), recipe=recipe, is_free=is_free), times


class _LeastMargin:
    def __init__(
        self, make: Callable[[Array], Array], dimension: int, domain: ot.Domain, vertices: int, times: Array | None
    ) -> None:
        self._make, self._dimension, self.functions = make, dimension, list[ot.Function]()
        self._times = np.zeros(vertices) if times is None else times
        self.conditions: list[Condition] = []
        self._tree = parse_domain(domain, self._outputs_of, self.conditions)

    def __call__(self, inputs: Any) -> Array:
        x, step = np.array(inputs), max(1, _CHUNK // len(self._times) // self._dimension)
        return np.vstack([self._judge(self._make(x[start : start + step])) for start in range(0, len(x), step)])

    def _outputs_of(self, function: ot.Function | None) -> list[int]:
        if function is None:
            return list(range(self._dimension))
        self.functions.append(function)
        return [self._dimension + len(self.functions) - 1]

    def _judge(self, paths: Array) -> Array:
        values = paths.reshape(-1, self._dimension)
        outputs = np.hstack([values, *(np.array(function(values)) for function in self.functions)])
        margins = Margins(self.conditions)(outputs)
        margins = combine(self._tree, margins).reshape(len(paths), -1)
        first = np.where(margins <= 0, self._times, self._times.max()).min(axis=1)
        return np.column_stack([margins.min(axis=1), first])


def _paths_of(process: ot.Process) -> _Paths:
    """It goes by the exact class: a subclass may draw otherwise than its parent's parameters say."""
    kind = compat.class_name(process)
    own = process.getImplementation()
    if kind == "CompositeProcess":
        inner = _paths_of(own.getAntecedent())
        function = own.getFunction()
        make = partial(_transformed, inner.make, function, own.getAntecedent().getMesh())
        return _Paths(inner.laws, inner.names, make, f"{inner.recipe} {function}", (*inner.functions, function))
    if kind == "AggregatedProcess":
        parts = [_paths_of(part) for part in own.getProcessCollection()]
        names = [f"{name} of part {k + 1}" for k, part in enumerate(parts) for name in part.names]
        laws = [law for part in parts for law in part.laws]
        recipe = " ".join(part.recipe for part in parts)
        return _Paths(laws, names, partial(_aggregated, parts), recipe, sum((part.functions for part in parts), ()))
    if kind not in _ELEMENTARY:
        raise TypeError(
            f"event rests on a {kind}, whose paths cannot be made from inputs of a known law. Write it as an "
            "ot.GaussianProcess, or as an ot.CompositeProcess of one or of an ot.WhiteNoise."
        )
    paths = _ELEMENTARY[kind](own, process.getMesh().getVertices())
    check_paths(process, paths.laws, paths.make)  # here, since to draw a composite would call the user's model
    return paths


def _gaussian(own: Any, vertices: ot.Sample) -> _Paths:
    _check_size(own, vertices)
    return _from_moments(_trend(own, vertices), np.array(own.getCovarianceModel().discretize(vertices)))


def _conditioned(own: Any, vertices: ot.Sample) -> _Paths:
    _check_size(own, vertices)
    return _from_moments(_trend(own, vertices), compat.conditioned_covariance(own))


def _spectral(own: Any, vertices: ot.Sample) -> _Paths:
    """OpenTURNS sums waves at the middles of its frequency steps, and leaves out the rest of the spectrum."""
    _check_size(own, vertices)
    step = own.getFrequencyStep()
    frequencies = step * (np.arange(own.getNFrequency()) + 0.5)
    model = own.getSpectralModel()
    densities = np.array([np.array(model(frequency)) for frequency in frequencies])
    lags = np.arange(len(vertices)) / (2 * own.getMaximalFrequency())
    waves = (np.exp(2j * np.pi * frequencies * lag) for lag in lags)
    covariances = np.array([2 * step * np.einsum("f,fij->ij", wave, densities).real for wave in waves])
    return _stationary(np.zeros(own.getOutputDimension()), covariances)


def _arma(own: Any, vertices: ot.Sample) -> _Paths:
    recurrence = Recurrence(own)
    noise = recurrence.noise
    if compat.class_name(noise) == "Normal" and len(vertices) * noise.getDimension() <= _MOST_VALUES:
        return _stationary(recurrence.mean(), recurrence.covariances(len(vertices)))
    if recurrence.warm_up * noise.getDimension() > _MOST_VALUES:
        raise ValueError(
            f"the ARMA process of event remembers its noise for {recurrence.warm_up:,} steps, and at most "
            f"{_MOST_VALUES:,} values before its mesh are made inputs. Take a longer time step."
        )
    medians = [noise.getMarginal(i).computeQuantile(0.5)[0] for i in range(noise.getDimension())]
    make = partial(recurrence.paths, recurrence.steady_state(np.array(medians)))  # the noise may have no mean
    steps = range(1 - recurrence.warm_up, len(vertices) + 1)
    recipe = f"ARMA {_digest(make(np.eye(noise.getDimension(), len(steps) * noise.getDimension())))}"
    return _Paths([noise] * len(steps), _step_names(noise, steps), make, recipe)


def _on_basis(own: Any, vertices: ot.Sample) -> _Paths:
    modes = np.array([np.ravel(function(vertices)) for function in own.getBasis()])
    make = partial(_expansion, np.zeros((len(vertices), own.getOutputDimension())), modes)
    return _Paths([own.getDistribution()], _mode_names(modes), make, _digest(modes))


def _by_steps(own: Any, vertices: ot.Sample) -> _Paths:
    kind = own.getClassName()
    law = own.getDistribution()
    origin = np.array(own.getOrigin()) if kind == "RandomWalk" else None
    steps = range(1, len(vertices) + (origin is None))
    make = partial(_steps, own.getOutputDimension(), origin)
    return _Paths([law] * len(steps), _step_names(law, steps), make, f"{kind} {origin}")


_ELEMENTARY: dict[str, Callable[[Any, ot.Sample], _Paths]] = {
    "GaussianProcess": _gaussian,
    "ConditionedGaussianProcess": _conditioned,
    "SpectralGaussianProcess": _spectral,
    "ARMA": _arma,
    "FunctionalBasisProcess": _on_basis,
    "WhiteNoise": _by_steps,
    "RandomWalk": _by_steps,
}


def _check_size(own: Any, vertices: ot.Sample) -> None:
    if (values := len(vertices) * own.getOutputDimension()) > _MOST_VALUES:
        raise ValueError(
            f"the process of event has {values:,} values, and at most {_MOST_VALUES:,} are decomposed. Take a "
            "coarser mesh, or give its Karhunen-Loeve expansion as an ot.FunctionalBasisProcess."
        )


def _trend(own: Any, vertices: ot.Sample) -> Array:
    """The transform itself keeps its first mesh when the process is given another."""
    return np.array(own.getTrend().getTrendFunction()(vertices))


def _stationary(mean: Array, covariances: Array) -> _Paths:
    """``covariances`` are those of the values with the values 0, 1, 2... steps before."""
    size = len(covariances)
    by_lag = np.concatenate([covariances[:0:-1].swapaxes(1, 2), covariances])
    blocks = by_lag[np.subtract.outer(np.arange(size), np.arange(size)) + size - 1]
    return _from_moments(np.tile(mean, (size, 1)), blocks.swapaxes(1, 2).reshape(size * len(mean), -1))


def _from_moments(mean: Array, covariance: Array) -> _Paths:
    modes = _modes(covariance)
    return _Paths([ot.Normal(len(modes))], _mode_names(modes), partial(_expansion, mean, modes), _digest(mean, modes))


def _mode_names(modes: Array) -> list[str]:
    return [f"mode {k + 1}" for k in range(len(modes))]


def _step_names(law: ot.Distribution, steps: range) -> list[str]:
    return [f"{name} at step {step}" for step in steps for name in law.getDescription()]


@single_threaded()
def _modes(covariance: Array) -> Array:
    """Those of Karhunen and Loeve, one a row, times their deviations. A smooth field needs few."""
    deviations = np.sqrt(covariance.diagonal().clip(0))
    scales = np.where(deviations > _DROPPED**0.5 * deviations.max(), deviations, deviations.max() or 1.0)
    variances, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
    is_kept = np.cumsum(vectors**2 * variances.clip(0), axis=1).max(axis=0) > _DROPPED
    is_kept[-1] = True
    modes = (vectors * np.sqrt(variances.clip(0)))[:, is_kept].T[::-1]
    # Either sign would do, so one is chosen that rounding seldom changes.
    return np.where(modes @ np.exp(np.linspace(0, 1, len(scales))) < 0, -1, 1)[:, None] * modes * scales


def _expansion(mean: Array, modes: Array, x: Array) -> Array:
    return mean + np.einsum("ij,jk->ik", x, modes).reshape(len(x), *mean.shape)


def _steps(dimension: int, origin: Array | None, x: Array) -> Array:
    steps = x.reshape(len(x), -1, dimension)
    return steps if origin is None else origin + np.pad(steps, ((0, 0), (1, 0), (0, 0))).cumsum(axis=1)


def _transformed(make: Callable[[Array], Array], function: ot.FieldFunction, mesh: ot.Mesh, x: Array) -> Array:
    return np.array([function(ot.Field(mesh, ot.Sample(path))) for path in make(x)])


def _aggregated(parts: list[_Paths], x: Array) -> Array:
    blocks = np.hsplit(x, np.cumsum([len(part.names) for part in parts])[:-1])
    return np.concatenate([part.make(block) for part, block in zip(parts, blocks)], axis=2)


def _digest(*arrays: Array) -> str:
    """Of four digits: enough to tell a change, and few enough to be the same on another processor."""
    scales = [float(f"{np.abs(array).max() or 1:.6g}") for array in arrays]
    rounded = [(array / scale).round(4) + 0.0 for array, scale in zip(arrays, scales)]
    return hashlib.sha256(repr(scales).encode() + b"".join(array.tobytes() for array in rounded)).hexdigest()
