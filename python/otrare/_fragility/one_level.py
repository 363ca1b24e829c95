"""Studies of one level within the study of all: the search for unseen modes, and the particles."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._problem import LevelSpace
from .._study import Answer, Batch, Steps, relayed

T = TypeVar("T")


def at_level(fraction: float, steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a study that knows of no level. Runs for learning choose their own."""

    def ask(batch: Batch) -> Steps[Answer]:
        if batch.purpose == "learning":
            return (yield batch)
        levels = np.full(len(batch.points), LevelSpace.coordinate_of(fraction))
        answer = yield replace(batch, points=np.column_stack([batch.points, levels]), probe_law=None)
        return replace(answer, points=answer.points[:, :-1])

    return relayed(steps, ask)
