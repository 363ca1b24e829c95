"""Compares the paths that otrare makes of a process with those that the process draws itself."""

from collections.abc import Callable, Iterator

import numpy as np
import openturns as ot
from scipy import special

from . import compat
from .checks import Array

_MOST_PATHS = 2000  # of each kind, which show a standard deviation that is a sixth off
_LEAST_PATHS = 200
_MOST_NUMBERS = 2_000_000  # in those paths or their inputs: about a second
_PLACES = 16  # values that are looked at, spread over the mesh
_DEVIATIONS = 5.5  # right paths then fail once in 100,000 processes
_BLUR = 1e-3  # of the largest deviation: far more than OpenTURNS adds to a covariance that it cannot factorise
_ROUNDING = 1e-9  # of the largest value
_THERMALIZED = 1e-2  # the correlation left between two paths of an ARMA process; by default 1e-16, which is slow


def check_paths(process: ot.Process, laws: list[ot.Distribution], make: Callable[[Array], Array]) -> None:
    """Refuses a process whose own draws are not like the paths that ``make`` gives for inputs of these laws."""
    values = process.getMesh().getVerticesNumber() * process.getOutputDimension()
    inputs = sum(law.getDimension() for law in laws)
    size = int(np.clip(_MOST_NUMBERS / max(values, inputs), _LEAST_PATHS, _MOST_PATHS))
    try:
        with compat.own_random_numbers():
            drawn = _draw(process, size)
            made = make(np.hstack([law.getSample(size) for law in laws]))
    except compat.ERRORS as error:
        if compat.is_interruption(error):
            raise KeyboardInterrupt from None
        raise _refusal(process, f"OpenTURNS cannot draw it ({error!s:.200})") from None
    if made.shape != drawn.shape:
        raise _refusal(process, f"its own draws have the shape {drawn.shape[1:]}, and its mesh {made.shape[1:]}")
    paths = np.concatenate([made, drawn])
    random = np.random.default_rng(0)
    blur = _BLUR * paths.std(axis=0).max() + _ROUNDING * np.abs(paths).max() or 1.0
    for name, quantity in _quantities(paths, random):
        # The same noise on both kinds also breaks ties, which rounding would break in favour of one.
        if _differ(quantity + blur * random.standard_normal(len(quantity))):
            ours, theirs = (f"{half.mean():.3g} +/- {half.std():.3g}" for half in np.split(quantity, 2))
            raise _refusal(process, f"{name} is {theirs} in its own draws, but {ours} by its parameters")


def _draw(process: ot.Process, size: int) -> Array:
    original = process.getImplementation()
    own = type(original)(original)  # a copy, since drawing may change its state
    if compat.class_name(process) == "GaussianProcess":
        own.setSamplingMethod(0)  # Cholesky's, the only one that is exact
    if isinstance(own, ot.ARMA):
        own.getRealization()  # which forgets its state
        own.setNThermalization(own.computeNThermalization(_THERMALIZED))
    paths = own.getSample(size)
    return np.array([np.array(paths[k]) for k in range(size)])


def _quantities(paths: Array, random: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Some values; and differences and means, which tell of their dependence."""
    _, vertices, dimension = paths.shape
    for rank, vertex in enumerate(np.linspace(0, vertices - 1, _PLACES).round().astype(int)):
        component = rank % dimension
        value = paths[:, vertex, component]
        name = f"component {component} at vertex {vertex}"
        yield name, value
        for other_vertex in (vertex - 1) % vertices, random.integers(vertices):
            other = random.integers(dimension)
            yield f"{name} less component {other} at vertex {other_vertex}", value - paths[:, other_vertex, other]
    yield "the mean of a path", paths.mean(axis=(1, 2))


def _differ(values: Array) -> bool:
    """Whether the two halves differ in position or in spread. Normal scores of the ranks suit any law."""
    scores = special.ndtri((values.argsort().argsort() + 0.5) / len(values))
    for each in scores, scores**2:
        first, second = np.split(each, 2)
        if abs(first.mean() - second.mean()) > _DEVIATIONS * each.std() * (2 / len(first)) ** 0.5:
            return True
    return False


def _refusal(process: ot.Process, cause: str) -> ValueError:
    return ValueError(
        f"the {compat.class_name(process)} of event cannot be reproduced: {cause}. Make it anew on its final mesh, or "
        "write it as an ot.CompositeProcess of an ot.GaussianProcess or of an ot.WhiteNoise."
    )
