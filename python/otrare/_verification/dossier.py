"""What a certification keeps so that others can verify it, as plain data."""

from collections.abc import Hashable
from dataclasses import asdict, dataclass
from typing import Any

from .._evaluation import describe_model
from .._ledger import digest
from .._problem import Array, Condition, Observations, Problem, events
from .._results import stored


@stored("dossier")
@dataclass(frozen=True)
class Dossier:
    """A *call* is the rank of a run, from 0."""

    subject: dict[str, Any]
    trials: tuple[str, ...]  # the record of each, as JSON
    trial_calls: tuple[tuple[int, ...], ...]
    probe_calls: tuple[int, ...]
    inputs: Array
    outputs: Array
    design: tuple[tuple[str, float], ...] = ()  # the means that the laws of some inputs were moved to
    seeds: tuple[int, ...] = ()  # of the runs, if the model takes them


def describe_subject(problem: Problem, nan_policy: str, label: str, is_stochastic: bool) -> dict[str, Any]:
    model = describe_model(problem, label)
    del model["fingerprint"]["printed"]  # each release of OpenTURNS prints its own way
    subject = {"model": model, "event": describe_event(problem), "nanPolicy": nan_policy}
    return {**subject, "stochastic": True} if is_stochastic else subject


def describe_event(problem: Problem) -> dict[str, Any]:
    conditions = [asdict(condition) for condition in problem.conditions]
    event = {"text": problem.describe(), "conditions": conditions, "tree": events.plain(problem.tree)}
    return event if problem.observations is None else {**event, "observations": problem.observations.plain()}


def observations_of(event: dict[str, Any]) -> Observations | None:
    if "observations" not in event:
        return None
    observations = Observations.from_plain(event["observations"])
    if observations.tree != events.from_plain(event["tree"]):
        raise ValueError("the event is not the failure together with the observations")
    return observations


def event_difference(stored: dict[str, Any], problem: Problem) -> str | None:
    """None for the same event on the same outputs, in whatever order its members come."""
    conditions = [Condition(**each) for each in stored["conditions"]]
    if _unordered(events.from_plain(stored["tree"]), conditions) == _unordered(problem.tree, problem.conditions):
        is_same = _observed(observations_of(stored), conditions) == _observed(problem.observations, problem.conditions)
        return None if is_same else "it has other observations"
    for own, others, words in ((conditions, problem.conditions, "has"), (problem.conditions, conditions, "lacks")):
        if (odd := next(iter(set(own) - set(others)), None)) is not None:
            return f"it {words} the condition {odd.describe(problem.output_names)}, unlike the study"
    return "it joins the same conditions in another way"


def _observed(observations: Observations | None, conditions: list[Condition]) -> Hashable:
    if observations is None:
        return None
    held = None if observations.held is None else _unordered(observations.held, conditions)
    # Their tables may differ by rounding, on another machine.
    numbers = [(each.output, each.value, each.centre, each.spread, each.log_peak) for each in observations.readings]
    return held, tuple(sorted(tuple(float(f"{number:.9g}") for number in row) for row in numbers))


def _unordered(node: events.Node, conditions: list[Condition]) -> Hashable:
    if isinstance(node, int):
        return conditions[node]
    members = events.alternatives(node) if node.is_union else node.members
    return node.is_union, frozenset(_unordered(member, conditions) for member in members)


def claim_of(subject: dict[str, Any], risk: float, confidence: float, seed: int) -> dict[str, Any]:
    """What each trial is opened for."""
    model = subject["model"]
    failure = [model["inputs"], model["outputs"], model["label"], subject["event"], subject["nanPolicy"]]
    claim = {"risk": risk, "confidence": confidence, "seed": seed, "event": digest(failure)}
    claim |= {"stochastic": True} if subject.get("stochastic") else {}
    return {**claim, "observations": True} if "observations" in subject["event"] else claim
