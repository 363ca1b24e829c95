"""Studies of one level within the study of all: the search for unseen modes, and the particles."""

from contextlib import closing
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._problem import LevelSpace
from .._study import Batch, Steps

T = TypeVar("T")


def at_level(fraction: float, steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a study that knows of no level. Runs for learning choose their own."""
    reply = None
    with closing(steps):
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                return end.value
            if isinstance(request, Batch) and request.purpose != "learning":
                levels = np.full(len(request.points), LevelSpace.coordinate_of(fraction))
                answer = yield replace(request, points=np.column_stack([request.points, levels]), probe_law=None)
                reply = replace(answer, points=answer.points[:, :-1])
            else:
                reply = yield request
