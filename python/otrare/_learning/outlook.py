"""A study of one member within that of a family, such as the search for unseen modes."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._study import Answer, Batch, Run, Steps, relayed
from .._surrogates import Surrogate, View

T = TypeVar("T")


@dataclass(frozen=True)
class Outlook:
    """How a search sees the points of the runs: with some last coordinates fixed, and perhaps through a view."""

    fixed: tuple[float, ...] = ()
    view: View | None = None

    def __call__(self, surrogate: Surrogate) -> Surrogate:
        return surrogate.at(*self.fixed).through(self.view)


def relayed_from(outlook: Outlook, run: Run, steps: Steps[T]) -> Steps[T]:
    """Passes on the requests of a study that has this outlook. Runs for learning are whole points already."""

    def ask(batch: Batch) -> Steps[Answer]:
        if batch.purpose == "learning":
            return (yield batch)
        # A view may have no inverse, so the journal keeps what it was given.
        u = batch.points if outlook.view is None else np.array(run.decide("probes", batch.points.tolist()))
        answer = yield replace(batch, points=outlook(Surrogate(u.shape[1])).whole_points(u), probe_law=None)
        return replace(answer, points=answer.points[:, : u.shape[1]] if outlook.view is None else u)

    return relayed(steps, ask)
