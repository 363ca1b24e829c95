"""Notices a model that draws random numbers and was not said to; or the other way round."""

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
_REPEATING = (
    "The model is said to be stochastic, but gave the same outputs twice for the same inputs. If it draws the same "
    "random numbers at each run, as with a seed that is fixed or ignored, then THIS RESULT IS VOID: it is of one draw."
)


def check_repeatable(run: Run, u: Array) -> Steps[None]:
    """Runs a point twice, near which the runs do not look as was declared. A study does so once."""
    if not run.takes_repeat():
        return
    answer = yield Batch(np.array([u, u]), "moves", may_crash=True, task="repeats", is_repeat=True)
    is_same = np.allclose(answer.margins[0], answer.margins[1], _SAME_OUTPUT, 0)
    if np.isfinite(answer.margins).all() and is_same == run.is_stochastic:
        message = _REPEATING if is_same else _UNDECLARED
        run.warn(message)
        warnings.warn(message, stacklevel=2)
