"""A study asks, and is told.

Its ``steps`` are a generator, which yields a request and receives the reply: an :class:`Answer` for a
:class:`Batch`, the outcomes for :class:`Simulations`, and nothing for None, a pause at which the run may stop. A
study never calls the model, the journal or the clock.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np

from .._problem import Array, Problem

T = TypeVar("T")
Steps = Generator["Batch | Simulations | None", Any, T]


class Study(ABC):
    @abstractmethod
    def steps(self) -> Steps[str]:
        """Does the work, and returns the status."""

    @abstractmethod
    def result(self) -> Any:
        """What is known so far: it must be true at each yield, and after any exception."""


@dataclass(frozen=True)
class Batch:
    """Points in standard space, of shape (size, dimension). "moves" are the proposals of Markov chains."""

    points: Array
    purpose: Literal["learning", "search", "draws", "moves"]
    log_weights: Array | None = None  # of draws: the nominal density over theirs
    is_divisible: bool = False  # whether the first points are of use without the others
    may_crash: bool = False  # far points, where a model that raises, or whose NaN has no meaning, gives a NaN margin
    with_gradients: bool = False
    probe_law: tuple[float, float] | None = None  # the scale and limit of probes, which a later study may then reuse
    task: str | None = None  # what a result counts its calls under, if that is not the usual one of its purpose
    is_repeat: bool = False  # whether each point is run anew, although the journal may have it
    is_coarse: bool = False  # for the coarse model: no call is counted, and a margin that it does not give is NaN

    @property
    def is_replaceable(self) -> bool:
        """Whether the study works from the answer's points, so that those of a journal may stand for these."""
        return self.purpose in ("learning", "search") or self.log_weights is not None


@dataclass(frozen=True)
class Answer:
    points: Array
    margins: Array  # of shape (size, conditions); infinite where a NaN output has been given a meaning
    log_weights: Array | None = None
    gradients: Array | None = None  # of the margins in standard space, of shape (size, dimension, conditions)
    first_call: int = 0  # the rank of its first run among those of the study
    weights: Array | None = None  # that readings give the points, in the unit of their space

    @classmethod
    def empty(cls, problem: Problem) -> "Answer":
        return cls(np.empty((0, problem.dimension)), np.empty((0, len(problem.conditions))))

    @classmethod
    def gathered(cls, answers: list["Answer"]) -> "Answer":
        return cls(np.vstack([each.points for each in answers]), np.vstack([each.margins for each in answers]))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "Answer":
        """The points and margins of some runs."""
        return Answer(self.points[rows], self.margins[rows])

    @property
    def draw_weights(self) -> Array:
        """Of draws: the density of what the study measures, over theirs."""
        assert self.log_weights is not None
        return np.exp(self.log_weights) * (1.0 if self.weights is None else self.weights)

    def joined(self, other: "Answer") -> "Answer":
        return Answer.gathered([self, other])


@dataclass(frozen=True)
class Simulations:
    """Work that draws its own points. A journal may hand back the tasks that it has, in place of these."""

    function: Callable[..., dict[str, Any]]  # from a task's items, and a function to call now and then, to arrays
    tasks: list[list[Any]]  # ready for JSON; the first item of each is the calls that it counts for


class Stopped(Exception):
    """Raised at a study's yield when the run ends there, with the part of the reply that was paid for."""

    def __init__(self, status: str, paid: Any = None) -> None:
        self.status = status
        self.paid = paid


def divisible(request: Batch | Simulations, receive: Callable[[Any], None]) -> Steps[None]:
    """Hands the reply to ``receive``; if the run stops midway, as much of it as there is."""
    try:
        reply = yield replace(request, is_divisible=True) if isinstance(request, Batch) else request
    except Stopped as stop:
        if stop.paid is not None:
            receive(stop.paid)
        raise
    receive(reply)


def relayed(steps: Steps[T], ask: Callable[[Batch], Steps[Answer]]) -> Steps[T]:
    """Passes on the requests of a part that sees points or margins in its own way. ``ask`` answers its batches."""
    reply = None
    with closing(steps):
        while True:
            try:
                request = steps.send(reply)
            except StopIteration as end:
                return end.value
            reply = (yield from ask(request)) if isinstance(request, Batch) else (yield request)


def answer_with(function: Callable[[Array], Array], steps: Steps[T]) -> T:
    """Runs steps on a cheap function from points to one margin each, such as a surrogate."""
    try:
        batch = next(steps)
        while isinstance(batch, Batch):
            batch = steps.send(Answer(batch.points, function(batch.points)[:, None], batch.log_weights))
    except StopIteration as end:
        return end.value
    raise TypeError(f"a function can only answer a batch, got {batch!r}")
