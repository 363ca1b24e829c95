"""A study of one level within the study of all, such as the search for unseen modes."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._study import Answer, Batch, Steps, relayed

T = TypeVar("T")


def with_fixed(fixed: tuple[float, ...], steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a study that knows nothing of these last coordinates. Runs for learning have theirs."""

    def ask(batch: Batch) -> Steps[Answer]:
        if batch.purpose == "learning":
            return (yield batch)
        size, dimension = batch.points.shape
        answer = yield replace(batch, points=np.hstack([batch.points, np.tile(fixed, (size, 1))]), probe_law=None)
        return replace(answer, points=answer.points[:, :dimension])

    return relayed(steps, ask)
