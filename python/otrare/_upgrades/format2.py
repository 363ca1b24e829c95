"""Turns the steering objects that pickles of format 2 hold into today's data. Their bounds stay as they were stated."""

from dataclasses import dataclass, replace
from typing import Any

from .._ledger import LOWER, UPPER, Bets, Tally, highest_mean
from .._results import Estimate, Evidence, LocatedMode, Sequential, assemble, stored, upgrades
from .._sampling import Cell, Mode
from .._surrogates import Features, MarginModel, MetaModel, SurrogateRecord

_BETS = Bets((1.0, 0.85, 0.6, 0.35, 0.18, 0.09, 0.04, 0.015), (0.6, 0.12, 0.09, 0.07, 0.05, 0.03, 0.02, 0.02))


def _term(name: str, probability: float, runs: int, failures: int | None, share: float, bound: float) -> dict[str, Any]:
    keys = ("name", "probability", "runs", "failures", "errorShare", "bound")
    return dict(zip(keys, (name, probability, runs, failures, share, bound)))


@dataclass(frozen=True)
class _Trial:
    """The mass of its zone was rounded to the safe side, with no share of the error."""

    probability: float
    share: float
    runs: int
    failures: int

    def _highest_rate(self, losses: int, confidence: float) -> float:
        return highest_mean(Tally((0.0, 1.0), (self.runs - losses, losses)), (1 - confidence) * self.share, _BETS)


@stored("core trial")
@dataclass(frozen=True)
class _CoreTrial(_Trial):
    def lower(self, confidence: float) -> float:
        return self.probability * (1 - self._highest_rate(self.runs - self.failures, confidence))

    def upper(self, confidence: float) -> float:
        return 1.0

    def terms(self, confidence: float) -> list[dict[str, Any]]:
        return [_term("core", self.probability, self.runs, self.failures, self.share, self.lower(confidence))]


@stored("border trial")
@dataclass(frozen=True)
class _BorderTrial(_Trial):
    conceded: float
    assumption = "Beyond the border, nothing fails that matters: the search for unseen failure modes is the evidence."

    def lower(self, confidence: float) -> float:
        return 0.0

    def upper(self, confidence: float) -> float:
        bound = self.conceded + self.probability * self._highest_rate(self.failures, confidence)
        return min(1.0, bound) if self.runs else 1.0

    def terms(self, confidence: float) -> list[dict[str, Any]]:
        bound = self.upper(confidence) - self.conceded
        border = _term("border", self.probability, self.runs, self.failures, self.share, bound)
        return [_term("conceded", self.conceded, 0, 0, 0.0, self.conceded), border]


@stored("particle run")
@dataclass(frozen=True)
class _ParticleRun:
    """Its interval is approximate."""

    estimate: Estimate
    runs: int
    side: str
    share: float
    assumption = "Every failure mode that matters was reached by the particles or found by the search."

    def lower(self, confidence: float) -> float:
        return self.estimate.lower(1 - (1 - confidence) * self.share) if self.side == LOWER else 0.0

    def upper(self, confidence: float) -> float:
        return self.estimate.upper(1 - (1 - confidence) * self.share) if self.side == UPPER else 1.0

    def terms(self, confidence: float) -> list[dict[str, Any]]:
        if self.side == LOWER:
            return [_term("particles", 1.0, self.runs, None, self.share, self.lower(confidence))]
        return [_term("particles", 1.0, self.runs, None, self.share, self.upper(confidence))]


@upgrades("sequential", since=3)
def _sequential(value: float, parts: tuple[Any, ...]) -> Sequential:
    """A run of the particles had been one part for both sides."""
    return Sequential(value, tuple(each for part in parts for each in (part if isinstance(part, list) else [part])))


@upgrades("look", since=3)
def _look(estimate: Estimate, runs: int, lower_share: float, upper_share: float) -> list[_ParticleRun]:
    return [_ParticleRun(estimate, runs, LOWER, lower_share), _ParticleRun(estimate, runs, UPPER, upper_share)]


def as_record(model: MarginModel, modes: tuple[Mode, ...] = (), has_process: bool = True) -> SurrogateRecord:
    return SurrogateRecord.of(model.features.space, model, modes, has_process)


@upgrades("margin model", "series model", since=3)
def _surrogate(modes: tuple[Mode, ...] = (), has_process: bool = True, **fields: Any) -> SurrogateRecord:
    return as_record(MarginModel(**fields), modes, has_process)


@upgrades("metamodel", since=3)
def _metamodel(model: SurrogateRecord, condition: Any) -> MetaModel:
    return MetaModel(model, condition)


@upgrades("evidence", since=3)
def _evidence(**fields: Any) -> Evidence:
    evidence = assemble(Evidence, fields)
    return replace(evidence, modes=tuple(LocatedMode(mode.centre, bool(mode.slope)) for mode in evidence.modes))


upgrades("features", since=3)(Features)
upgrades("cell", since=3)(Cell)
upgrades("mode", since=3)(Mode)
