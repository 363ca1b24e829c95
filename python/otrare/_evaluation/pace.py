"""How many points to give the model at once, when a batch must be cut up."""

import math

_SECONDS = 0.05  # a call this long lets a run stop promptly, and is worth a task
_GROWTH = 4  # of the size, from call to call: one timing may mislead
_PARALLEL_TIME = 0.7  # of the time that the points would take in turn; a model that needs less runs them at once


class Pace:
    """Aims at short calls, unless the model turns out to run its points in parallel. No result depends on it."""

    def __init__(self, probes: bool) -> None:
        self.size = 1
        self._must_probe, self._single_seconds = probes, math.inf if probes else 0.0

    def observe(self, size: int, seconds: float) -> None:
        if size == 1:
            self._single_seconds = min(self._single_seconds, seconds)
        self._must_probe &= size == 1
        is_timed_well = size > 1 and self._single_seconds > _SECONDS / 10
        is_parallel = is_timed_well and seconds < min(_PARALLEL_TIME * size, _GROWTH) * self._single_seconds
        affordable = math.inf if is_parallel else _SECONDS * size / max(seconds, 1e-9)
        self.size = max(1 + self._must_probe, int(min(affordable, _GROWTH * self.size, 2**30)))
