"""The risk, as a limit on what the trials measure."""

from .._ledger import UPPER
from .._problem import Problem
from .._updating import Observer


class Limit:
    """With observations they measure the chance of failing and agreeing with those, in the unit of its space."""

    def __init__(self, risk: float, confidence: float, problem: Problem, observer: Observer | None) -> None:
        self.stated = risk
        self._confidence = confidence
        self._observer = observer
        self.unit = 1.0 if observer is None else observer.unit
        self._unresolved = problem.unresolved / self.unit

    @property
    def portion(self) -> float:
        """Of a probability that is asked for, the part that is measured."""
        return 1.0 if self._observer is None else self._observer.portion

    @property
    def value(self) -> float:
        """What is left for the runs to show, at the best guess."""
        return self.stated * self.portion - self._unresolved

    @property
    def unresolved(self) -> float:
        """The part of the probability that the inputs' laws may misplace."""
        least = self._portions()[0]
        return min(1.0, self._unresolved / least) if least else float(self._unresolved > 0)

    def on(self, side: str) -> float:
        """What a trial on this side must show for now, as the observations are known so far."""
        return self.stated * self._portions()[side != UPPER] - self._unresolved

    def _portions(self) -> tuple[float, float]:
        return (1.0, 1.0) if self._observer is None else self._observer.bounds(self._confidence)
