"""What the operations of Open-PSA expressions compute, on numbers or on arrays with one entry a mission time."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import exprel


def _exponential(rate: Any, time: Any) -> Any:
    return -np.expm1(-rate * time)


def _repairable(at_start: Any, rate: Any, repair_rate: Any, time: Any) -> Any:
    decay = -(rate + repair_rate) * time
    return np.where(at_start <= 1, at_start * np.exp(decay) + rate * time * exprel(decay), np.nan)


def _weibull(scale: Any, shape: Any, shift: Any, time: Any) -> Any:
    hazard = (np.maximum(time - shift, 0) / scale) ** shape
    return np.where(scale * shape > 0, -np.expm1(-hazard), np.nan)


def _periodic_test(rate: Any, *others: Any) -> Any:
    """At the very date of a test, the component is as the test finds it."""
    *repair, period, first, time = others
    periods = np.ceil((time - first) / period) - 1  # the whole ones since the first test
    since = time - first - periods * period
    down = _exponential(rate, since)
    if repair:
        (repair_rate,) = repair
        # The chance to be found down is fresh + kept * (that at the test before).
        fresh = _exponential(rate, period)
        kept = _delay(rate, repair_rate, period)
        settled = np.where(kept < 1, np.divide(fresh, 1 - kept), 0)
        found = settled + (_exponential(rate, first) - settled) * kept**periods
        down = down + found * _delay(rate, repair_rate, since)
    return np.where(period > 0, np.where(time > first, down, _exponential(rate, time)), np.nan)


def _delay(rate: Any, repair_rate: Any, time: Any) -> Any:
    """What it adds to the chance of being down, so long after a test, that the test began a repair."""
    slower = np.minimum(rate, repair_rate)
    mended_and_working = repair_rate * time * np.exp(-slower * time) * exprel(-abs(repair_rate - rate) * time)
    return np.exp(-rate * time) - mended_and_working


OPERATIONS: dict[str, Callable[..., Any]] = {
    "neg": operator.neg,
    "add": lambda *terms: sum(terms),
    "sub": lambda *terms: reduce(operator.sub, terms),
    "mul": lambda *terms: math.prod(terms),
    "div": lambda *terms: reduce(operator.truediv, terms),
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "mean": lambda *terms: sum(terms) / len(terms),
    "abs": abs,
    "pi": lambda: math.pi,
    # Bare, these would take an argument too many for their output.
    "pow": lambda base, power: np.power(base, power),
    "exp": lambda x: np.exp(x),
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "log10": lambda x: np.log10(x),
    "sqrt": lambda x: np.sqrt(x),
    # An uncertain value stands at its mean.
    "uniform-deviate": lambda low, high: (low + high) / 2,
    "normal-deviate": lambda mean, _: mean,
    "lognormal-deviate": lambda first, second, level=None: np.exp(first + second**2 / 2) if level is None else first,
    "gamma-deviate": operator.mul,
    "beta-deviate": lambda alpha, beta: alpha / (alpha + beta),
    "exponential": _exponential,
    "GLM": _repairable,
    "Weibull": _weibull,
    "periodic-test": _periodic_test,
}
