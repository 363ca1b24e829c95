"""Notices a model that draws random numbers, if the user has not said so."""

import warnings

import numpy as np

from .._problem import Array
from .run import Run
from .study import Batch, Steps

_SAME_OUTPUT = 1e-5  # relative: a parallel solver adds its numbers in another order each time
_UNDECLARED = (
    "The model gave two different outputs for the same inputs, so it draws random numbers of its own. Say so with "
    "setStochasticModel(True), or --stochastic, in a Certification or a MetaImportanceSampling: without that, a study "
    "costs more, and its upper bound may leave out failures at inputs that look safe."
)


def check_repeatable(run: Run, u: Array) -> Steps[None]:
    """Runs a point twice, near which the runs look noisy. A study does so once."""
    if run.is_stochastic or not run.takes_repeat():
        return
    answer = yield Batch(np.array([u, u]), "moves", may_crash=True, task="repeats", is_repeat=True)
    if np.isfinite(answer.margins).all() and not np.allclose(answer.margins[0], answer.margins[1], _SAME_OUTPUT, 0):
        run.warn(_UNDECLARED)
        warnings.warn(_UNDECLARED, stacklevel=2)
