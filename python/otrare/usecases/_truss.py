"""A 23-bar plane truss, solved by finite elements."""

from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, checks
from ._static import UseCase

# Nodes zigzag along the span: even ones on the lower chord, odd ones 2 m above.
_NODES = np.array([(2.0 * k, 2.0 * (k % 2)) for k in range(13)])
_CHORDS, _DIAGONALS = [(k, k + 2) for k in range(11)], [(k, k + 1) for k in range(12)]
_FREE = np.setdiff1d(np.arange(26), [0, 1, 25])  # a pin on the left, a roller on the right
_LOADED = np.searchsorted(_FREE, [2 * node + 1 for node in range(1, 13, 2)])
_MID_SPAN = np.searchsorted(_FREE, 2 * 6 + 1)
_BATCH = 2000


def _unit_stiffness(bars: list[tuple[int, int]]) -> Array:
    """The stiffness matrix of these bars for E A = 1, on the free degrees of freedom."""
    stiffness = np.zeros((26, 26))
    for start, end in bars:
        span = _NODES[end] - _NODES[start]
        strain = np.zeros((13, 2))
        strain[start], strain[end] = -span, span
        stiffness += np.outer(strain, strain) / np.linalg.norm(span) ** 3
    return stiffness[np.ix_(_FREE, _FREE)]


_STIFFNESSES = np.array([_unit_stiffness(_CHORDS), _unit_stiffness(_DIAGONALS)])


def _deflection(sample: Any) -> Array:
    x = np.asarray(sample)
    deflections = np.empty((len(x), 1))
    for start in range(0, len(x), _BATCH):
        batch = x[start : start + _BATCH]
        stiffness = np.einsum("nk,kij->nij", batch[:, :2] * batch[:, 2:4], _STIFFNESSES)
        loads = np.zeros((len(batch), len(_FREE), 1))
        loads[:, _LOADED, 0] = -batch[:, 4:]
        deflections[start : start + _BATCH] = -np.linalg.solve(stiffness, loads)[:, _MID_SPAN]
    return deflections


class Truss(UseCase):
    """The mid-span deflection of Sudret's 23-bar truss exceeds ``threshold`` metres.

    The chords have the modulus E1 and the section A1, the diagonals E2 and A2; P1 to P6 load the upper nodes.
    References, by importance sampling to 0.1%, for 0.10, 0.12 and 0.14 m.

    Parameters
    ----------
    threshold : float, optional
        In metres.

    Examples
    --------
    >>> import otrare
    >>> case = otrare.usecases.Truss(0.12)
    >>> algo = otrare.MovingParticles(case.event)
    >>> algo.run()
    >>> algo.getResult().getConfidenceInterval(0.999).contains([case.probability])
    True
    """

    def __init__(self, threshold: float = 0.14) -> None:
        threshold = checks.positive("threshold", threshold)
        model = ot.PythonFunction(10, 1, func_sample=_deflection)
        model.setInputDescription(["E1", "E2", "A1", "A2", *(f"P{k}" for k in range(1, 7))])
        model.setOutputDescription(["deflection"])
        marginals = [ot.LogNormalMuSigma(mean, 0.1 * mean).getDistribution() for mean in (2.1e11, 2.1e11, 2e-3, 1e-3)]
        marginals += [ot.GumbelMuSigma(5e4, 7.5e3).getDistribution()] * 6
        probability = {0.10: 4.312e-2, 0.12: 1.517e-3, 0.14: 3.331e-5}.get(threshold)
        super().__init__(model, marginals, ot.Greater(), threshold, probability)
