"""How far the known modes hide others of their kind from the probes."""

from collections.abc import Sequence

import numpy as np

from .._sampling import Mode
from .._threads import single_threaded

_DRAWS = 4000  # which give the one decimal that is kept
_LEAST = 0.1  # modes that overlap more are a continuum, to which one more adds little


@single_threaded()
def exposure(modes: Sequence[Mode], scale: float) -> float:
    """The chance that a probe outside of the other modes hits a mode, over that of a free probe.

    It is 1 for modes in directions of their own. Those that share a load fail together far out, so a probe that avoids
    some of them avoids the rest too. Only modes with a slope count, since the others' directions are rough.
    """
    flat = [mode for mode in modes if mode.slope and mode.cell is None]
    if len(flat) < 2:
        return 1.0
    factor = np.linalg.qr(np.array([mode.normal for mode in flat]).T, mode="r")
    reaches = scale * np.random.default_rng(0).standard_normal((_DRAWS, len(factor))) @ factor
    is_inside = reaches > [mode.index for mode in flat]
    avoids_others = is_inside.sum(axis=1, keepdims=True) == is_inside
    hits, free_hits = (is_inside & avoids_others).sum(), is_inside.mean(axis=0) @ avoids_others.sum(axis=0)
    return float(np.clip(round(hits / free_hits, 1), _LEAST, 1.0)) if free_hits else 1.0
