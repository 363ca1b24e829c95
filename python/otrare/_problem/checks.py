"""Argument checks. Each returns the value in its plain Python form, or raises an error that quotes it."""

import math
import numbers
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
_LEAST_INDEX = 0.1  # of reliability; a lower one is a probability, or has the wrong sign, and anything would meet it
_LEAST_CONFIDENCE = 0.5
_LARGEST_INDEX = 37.0  # beyond, its probability underflows


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    if math.isnan(value):
        raise ValueError(f"{name} must be a number, got {value!r}")
    return float(value)


def finite(name: str, value: Any) -> float:
    if math.isinf(real(name, value)):
        raise ValueError(f"{name} must be finite, got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if finite(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {value!r}")
    return float(value)


def probability(name: str, value: Any) -> float:
    if not 0 < real(name, value) < 1:
        raise ValueError(f"{name} must be strictly between 0 and 1, got {value!r}")
    return float(value)


def confidence(name: str, value: Any) -> float:
    """Of a verdict. Under a half, it is a risk or a chance of error that has taken its place."""
    if probability(name, value) < _LEAST_CONFIDENCE:
        raise ValueError(
            f"{name} must be at least {_LEAST_CONFIDENCE}, such as 0.95, got {value!r}: such a verdict would be wrong "
            "more often than not. Are two arguments swapped?"
        )
    return float(value)


def risk(value: Any, index: Any, name: str = "risk", index_name: str = "reliabilityIndex") -> float:
    """A limit on a probability, which is given either as it is or as a reliability index."""
    if (value is None) == (index is None):
        raise TypeError(f"give exactly one of {name} and {index_name}, got {value!r} and {index!r}")
    if index is None:
        if real(name, value) >= 1:
            advice = f"if it is a reliability index, give it as {index_name}"
            raise ValueError(f"{name} must be strictly between 0 and 1, got {value!r}; {advice}")
        return probability(name, value)
    if not _LEAST_INDEX < real(index_name, index) <= _LARGEST_INDEX:
        advice = f"; if it is a probability, give it as {name}" if 0 < index < 1 else ""
        limits = f"above {_LEAST_INDEX:g} and at most {_LARGEST_INDEX:g}"
        raise ValueError(f"{index_name} must be {limits}, got {index!r}{advice}")
    return float(special.ndtr(-float(index)))


def count(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """A whole number; ``1e4`` is one."""
    if not finite(name, value).is_integer() or not least <= value <= most:
        limits = f"at least {least}" if math.isinf(most) else f"between {least} and {most:.0f}"
        raise ValueError(f"{name} must be a whole number, {limits}, got {value!r}")
    return int(value)


def path(name: str, value: Any) -> str | os.PathLike[str]:
    if not isinstance(value, str | os.PathLike) or value == "":
        raise TypeError(f"{name} must be a file name, got {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def callback(name: str, value: Any) -> Any:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be callable, got {value!r}")
    return value


def convert(name: str, value: Any, kind: Callable[[Any], Any]) -> Any:
    """``value`` as an OpenTURNS interface class, such as ``ot.Function``."""
    try:
        if value is None or isinstance(value, str | numbers.Number):
            raise TypeError
        return kind(value)
    except (TypeError, ValueError, RuntimeError):
        raise TypeError(f"{name} must be an ot.{kind.__name__}, got {value!r:.200}") from None


def same_inputs(function: Any, distribution: Any) -> None:
    if function.getInputDimension() != distribution.getDimension():
        sizes = function.getInputDimension(), distribution.getDimension()
        raise ValueError("function has {} inputs, but distribution has dimension {}".format(*sizes))


def table(
    name: str, value: Any, columns: int | None = None, rows: int | None = None, allows_nan: bool = False
) -> Array:
    """A sample as an array of shape (rows, columns). A flat list is one column."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a sample of numbers, got {value!r:.200}") from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or columns not in (None, array.shape[1]):
        wanted = "" if columns is None else f" of dimension {columns}"
        raise ValueError(f"{name} must be a sample{wanted}, got shape {array.shape}")
    if rows not in (None, len(array)):
        raise ValueError(f"{name} must have {rows} rows, got {len(array)}")
    if not allows_nan and np.isnan(array).any():
        raise ValueError(f"{name} holds NaN at row {np.isnan(array).any(axis=1).argmax()}")
    return array


def named_table(name: str, value: Any, namings: Sequence[Sequence[str]], **options: Any) -> Array:
    """As :func:`table`, with columns that have names put in the order of the first naming that they hold."""
    given = list(value.getDescription() if hasattr(value, "getDescription") else getattr(value, "columns", ()))
    for names in namings:
        if len(set(names)) == len(names) and all(given.count(each) == 1 for each in names):
            return table(name, np.array(value)[:, [given.index(each) for each in names]], len(names), **options)
    for names in namings:
        for rank, each in enumerate(names):
            # OpenTURNS makes up such names, from 0 or from 1, so one that is out of place means nothing.
            if each in given and given[rank : rank + 1] != [each] and not re.fullmatch(r"([xyv]\d+)?", each.lower()):
                raise ValueError(f"{name} has the columns {given}, which cannot be matched with {list(names)}")
    return table(name, value, len(namings[0]), **options)


def input_index(name: str, value: Any, names: Sequence[str]) -> int:
    """An input, given by its rank or its name."""
    if isinstance(value, str):
        return list(names).index(choice(name, value, names))
    return count(name, value, 0, len(names) - 1)


def input_pair(first: Any, second: Any, names: Sequence[str]) -> tuple[int, int]:
    pair = input_index("first", first, names), input_index("second", second, names)
    if pair[0] == pair[1]:
        raise ValueError(f"first and second must be different inputs, got {first!r} and {second!r}")
    return pair
