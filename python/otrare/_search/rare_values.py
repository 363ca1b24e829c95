"""The values of discrete inputs that are too rare for a design to meet."""

import numpy as np
from scipy import special

from .._problem import Array, Problem
from .._sampling import Cell

_RARE = 0.02  # of the commonest value of a discrete input: a design would miss such a value


def rare_cells(problem: Problem) -> list[Cell]:
    cells = []
    for axis, marginal in enumerate(problem.space.marginals if problem.space.prior.independent else ()):
        if marginal.is_discrete:
            atoms, below, above = marginal.atoms
            masses = np.array(marginal.law.computePDF(atoms[:, None]))[:, 0]
            for k in np.flatnonzero((masses > 0) & (masses < _RARE * masses.max())):
                side, beyond = (1.0, above[k]) if above[k] < 0.5 else (-1.0, below[k - 1] if k else 0.0)
                cells.append(Cell(axis, side, float(beyond), float(masses[k])))
    return cells


def avoiding(cells: list[Cell], u: Array) -> Array:
    """Steps out of the inner cells, which a point only lands in by being placed there, as at the origin."""
    u = u.copy()
    for cell in filter(lambda cell: cell.is_inner, cells):
        u[cell.holds(u), cell.axis] = -cell.side * special.ndtri(cell.beyond - cell.probability)
    return u
