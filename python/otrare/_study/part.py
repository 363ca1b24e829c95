"""The run of a study within a study, which asks another question of the same model."""

from typing import Any, TypeVar

from .._problem import Array, Problem
from .run import Run
from .study import Steps, Stopped

T = TypeVar("T")


class Part(Run):
    """It counts and keeps its own runs. The random numbers, the decisions and the limits are those of the whole."""

    def __init__(self, whole: Run, problem: Problem, method: str, past_decisions: list[Any]) -> None:
        super().__init__(method, whole.seed, whole.settings, whole.workers, None, whole.rules_off)
        self.whole = whole
        self.problem = problem
        self.space = problem.space
        self.random = whole.random
        self.trace = whole.trace
        self.unresolved = problem.unresolved
        self.past_decisions = past_decisions

    def serve(self, steps: Steps[T]) -> Steps[T]:
        """Meanwhile the driver answers for this part."""
        whole = self.whole
        try:
            with whole.handed_to(self):
                return (yield from steps)
        except Stopped as stop:
            self.status = stop.status
            raise

    def end(self, status: str) -> None:
        self.status = status

    def follow(self) -> None:
        """The whole, after a batch."""
        self.workers = self.whole.workers
        self.is_replaying = self.whole.is_replaying

    def count(self, calls: int, task: str) -> None:
        super().count(calls, task)
        self.whole.count(calls, task)

    def decide(self, name: str, value: T) -> T:
        return self.whole.decide(name, value)

    def takes_repeat(self) -> bool:
        return self.whole.takes_repeat()

    def explain(self, text: str) -> None:
        super().explain(text)
        self.whole.explain(text)

    def warn(self, message: str) -> None:
        super().warn(message)
        self.whole.warn(message)

    def margins(self, problem: Problem, x: Array, outputs: Array, may_crash: bool = False) -> Array:
        self.whole.margins(problem, x, outputs, may_crash)  # for its count of those that gave NaN
        return super().margins(problem, x, outputs, may_crash)
