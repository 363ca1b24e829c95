"""Sampling engines on arrays: the walk, mixtures and weights."""

from .builder import build_proposal
from .design_points import FURTHEST, SAME_MODE, modes_of, spread_rows
from .draws import Draws, recycled, truncated
from .mixture import fit_gaussians
from .proposal import Cell, Defensive, Density, Mixture, Mode, distances
from .screen import Screen
from .splitting import Failures, Goal, Splitting, State
from .subspace import linear_slope
from .tail import CLONES, AnchoredTail, PooledTail, Tail, pool
