"""Small models, and statistical assertions whose tolerances come from the sampling error."""

import sys
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from scipy import stats

from otrare._problem.compat import VERSION, JointDistribution

DATA = Path(__file__).with_name("data")
joint = JointDistribution
needs_recent_openturns = pytest.mark.skipif(VERSION < (1, 28), reason="needs a feature of OpenTURNS 1.28")
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, fork or a POSIX shell")


def as_relayed(message):
    """What is left of the message of a model's exception: OpenTURNS 1.24 loses it."""
    return "Python exception" if VERSION == (1, 24) else message


def program(code, *arguments):
    """The command of a small solver that runs on any system."""
    return [sys.executable, "-I", "-S", "-c", f"import os, sys, time\n{code}", *arguments]


def symbolic(formula, dimension=2):
    return ot.SymbolicFunction([f"x{i}" for i in range(dimension)], [formula] if isinstance(formula, str) else formula)


def of(names, *formulas):
    return ot.SymbolicFunction(names.split(), list(formulas))


def event(function, distribution, operator=None, threshold=0.0):
    inputs = distribution if isinstance(distribution, ot.RandomVector) else ot.RandomVector(distribution)
    operator = ot.LessOrEqual() if operator is None else operator
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, inputs), operator, threshold)


def above(inputs, formula, threshold):
    return event(symbolic(formula, inputs.getDimension()), inputs, ot.Greater(), threshold)


def normal_event(formula, dimension=2):
    return event(symbolic(formula, dimension), ot.Normal(dimension))


class Recorded:
    """A vectorised model that remembers the batches it was given."""

    def __init__(self, formula, dimension=2, outputs=1):
        self.batches = batches = []

        def evaluate(sample):
            batches.append(x := np.array(sample))  # under threads, the last batch may be another's
            return np.reshape(formula(x), (-1, outputs))

        self.function = ot.PythonFunction(dimension, outputs, func_sample=evaluate)

    @property
    def calls(self):
        return sum(map(len, self.batches))


def turned(margin, dimension, seed=0):
    """The model, and its law. ``margin`` takes three directions that are along no axis."""
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((dimension, 3)))[0]
    return Recorded(lambda u: margin(*(u @ axes).T), dimension).function, ot.Normal(dimension)


def solve(algorithm, **settings):
    for name, value in settings.items():
        getattr(algorithm, f"set{name}")(value)
    algorithm.run()
    return algorithm.getResult()


def ends(interval, index=0):
    lower = interval.getLowerBound()[index] if interval.getFiniteLowerBound()[index] else -np.inf
    return lower, interval.getUpperBound()[index] if interval.getFiniteUpperBound()[index] else np.inf


def inside(truth, interval, index=0):
    lower, upper = ends(interval, index)
    return lower <= truth <= upper


def assert_estimates(result, truth, variation=0.1):
    """The estimate is as sharp as stated, and within its own error of the truth."""
    assert result.getCoefficientOfVariation() <= variation, result
    assert inside(truth, result.getConfidenceInterval(0.9999)), f"{truth} is outside of {result}"


def assert_unbiased(values, truth):
    assert abs(np.mean(values) - truth) <= 4 * stats.sem(values)


def assert_covers(hits, level=0.95):
    assert sum(hits) >= stats.binom.ppf(1e-3, len(hits), level), f"{sum(hits)} of {len(hits)}"


def assert_calibrated(results, truth):
    assert_unbiased([result.getProbabilityEstimate() for result in results], truth)
    assert_covers([inside(truth, result.getConfidenceInterval(0.95)) for result in results])
