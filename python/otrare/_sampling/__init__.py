"""Sampling engines on arrays: the walk, mixtures and weights."""

from .mixture import Defensive, Proposal, defensive_for, fit_gaussians
from .splitting import Failures, Goal, Splitting, State
from .subspace import linear_slope
from .tail import CLONES, AnchoredTail, PooledTail, Tail, pool
