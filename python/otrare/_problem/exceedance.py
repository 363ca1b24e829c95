"""The event that any output of a model passes its limit."""

import difflib
import math
from collections import Counter
from typing import Any

import numpy as np
import openturns as ot

from . import checks
from .checks import Array


def buildAnyExceedanceEvent(function: Any, distribution: Any, upper: Any = None, lower: Any = None) -> ot.DomainEvent:
    """The event that any output is above its upper limit or below its lower one. A point is one run of the function.

    Parameters
    ----------
    function : ot.Function
        With an output for each check.
    distribution : ot.Distribution or ot.RandomVector
        Of its inputs. Give the vector to join this event with others on the same inputs.
    upper, lower : float, sequence of float or dict, optional
        One limit for all outputs; one for each, with None where there is none; or those of some, by their names.
        An output that equals its limit is safe.

    Returns
    -------
    ot.DomainEvent

    Examples
    --------
    >>> import openturns as ot
    >>> import otrare
    >>> model = ot.SymbolicFunction(["load", "wind"], ["load + wind", "2 * wind"])
    >>> model.setOutputDescription(["stress", "drift"])
    >>> event = otrare.buildAnyExceedanceEvent(model, ot.Normal(2), upper={"stress": 6.0, "drift": 9.0})
    >>> event.getDomain().contains([1.0, 9.5])
    True
    """
    function = checks.convert("function", function, ot.Function)
    inputs = distribution
    if not isinstance(inputs, ot.RandomVector | ot.RandomVectorImplementation):
        inputs = ot.RandomVector(checks.convert("distribution", distribution, ot.Distribution))
    checks.same_inputs(function, inputs)
    names = list(function.getOutputDescription())
    lows = _limits("lower", lower, names, -math.inf)
    highs = _limits("upper", upper, names, math.inf)
    has_low = np.isfinite(lows)
    has_high = np.isfinite(highs)
    if (lows >= highs).any():
        k = (lows >= highs).argmax()
        raise ValueError(f"lower must be less than upper, got {lows[k]:g} and {highs[k]:g} for {names[k]}")
    if not (has_low | has_high).any():
        raise ValueError(f"upper or lower must hold a finite limit, got {upper!r:.200} and {lower!r:.200}")
    # OpenTURNS wants numbers in order even at the ends that it is told to ignore.
    starts = np.where(has_low, lows, np.where(has_high, highs, 0.0))
    ends = np.where(has_high, highs, starts)
    safe = ot.Interval(starts, ends, has_low.tolist(), has_high.tolist())
    return ot.DomainEvent(ot.CompositeRandomVector(function, inputs), ot.DomainComplement(safe))


def _limits(name: str, given: Any, outputs: list[str], unbounded: float) -> Array:
    def limit(label: str, value: Any) -> float:
        return unbounded if value is None else checks.real(label, value)

    if hasattr(given, "keys"):
        _check_names(name, list(given.keys()), outputs)
        return np.array([limit(f"{name}[{output!r}]", given.get(output)) for output in outputs])
    if isinstance(given, str | bytes | set) or not np.iterable(given):
        return np.full(len(outputs), limit(name, given))
    values = list(given)
    if len(values) != len(outputs):
        raise ValueError(f"{name} must have a limit for each of the {len(outputs)} outputs, got {values!r:.200}")
    return np.array([limit(f"{name}[{k}]", value) for k, value in enumerate(values)])


def _check_names(name: str, keys: list[Any], outputs: list[str]) -> None:
    counts = Counter(outputs)
    for key in keys:
        if counts[key] > 1:
            raise ValueError(f"{name} has the key {key!r}, which names {counts[key]} outputs: give a list of limits")
        if not counts[key]:
            nearest = difflib.get_close_matches(str(key), outputs, 5, 0.0)
            raise ValueError(f"{name} has the key {key!r}, which is no output of function; the nearest are {nearest}")
