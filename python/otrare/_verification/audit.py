"""The checks of a certificate file. Each returns what it found to hold, or raises the cause."""

import math
import random
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from .._evaluation import Models, Shipped, describe_model, make_call, model_difference
from .._ledger import LIKELIHOOD, UPPER, Ledger, likelihood_bounds
from .._problem import NAN_MARGINS, Array, Condition, Problem, checks, combine, events
from .._results import Probes, SearchRecord, lacks_outputs
from .archive import RUNS, Contents
from .dossier import claim_of, event_difference, observations_of
from .laws import has_mean, input_ranges, is_described

_SAME_BOUND = 1e-4  # relative: on another processor, a draw of an integration may fall across an edge
_SAME_OUTPUT = 1e-5  # relative, and of an output's spread: solvers round differently on other machines
_SAME_INPUT = 1e-6  # in standard deviations


class Failed(Exception):
    pass


class Audit:
    def __init__(self, contents: Contents, problem: Problem | None) -> None:
        self._contents = contents
        self._head = contents.head
        self._subject = contents.head["subject"]
        self._problem = problem
        self._risk = checks.probability("risk", self._head["risk"])
        self._confidence = checks.probability("confidence", self._head["confidence"])
        self._claim = claim_of(self._subject, self._risk, self._confidence, self._head["seed"])
        self._ledger = Ledger(self._claim)
        self._observations = observations_of(self._subject["event"])
        self._inputs, self._outputs = np.hsplit(contents.table, [len(self._subject["model"]["inputs"])])

    def files(self) -> str:
        calls = self._head["calls"]
        model = self._subject["model"]
        if len(self._inputs) != calls:
            raise Failed(
                f"{RUNS} has {len(self._inputs):,} runs, but the study made {calls:,}: a run is missing or added"
            )
        if self._contents.header != [*model["inputs"], *model["outputs"]]:
            raise Failed(f"the columns of {RUNS} are not the inputs and the outputs of the model")
        for name, found in self._contents.digests.items():
            if found != self._head["sha256"].get(name):
                raise Failed(f"{name} has been altered, if only by being saved again: its SHA-256 has changed")
        for name, value in self._head.get("design", {}).items():
            if not has_mean(self._head["laws"], model["inputs"].index(name), value):
                raise Failed(f"the design has been altered: the law of {name} does not have the mean {value:g}")
        if "seeds" in self._head and not len(set(self._head["seeds"])) == len(self._head["seeds"]) == calls:
            raise Failed("the runs do not each have a seed of their own")
        return f"The {calls:,} runs and the trials are as they were written."

    def trials(self) -> str:
        """Opens each in a ledger of its own, which integrates its zones again."""
        for number, record in enumerate(self._contents.records):
            self._check_claim(record["claim"], number)
            if record["dimension"] != self._inputs.shape[1]:
                raise Failed(f"trial {number + 1} is not of {self._inputs.shape[1]} inputs")
            try:
                self._ledger.open(record)
            except ValueError as error:
                raise Failed(f"trial {number + 1}: {error}") from None
        return "Each trial was opened for this event and risk, with a share of its own of the chance of error."

    def draws(self) -> str:
        """Makes the draws again, and enters the outcomes of their runs."""
        rows = [row for trial in self._head["trials"] for row in trial["runs"]]
        if len(set(rows)) < len(rows):
            raise Failed("one run stands for two draws")
        for number, trial in enumerate(self._head["trials"]):
            own = self._rows(trial["runs"], f"a draw of trial {number + 1}")
            u = self._ledger.next_draws(number, len(own))
            is_found = self._stands_for(self._ledger.standard_points(number, u), self._inputs[own])
            if not is_found.all():
                raise Failed(
                    f"draw {is_found.argmin() + 1} of trial {number + 1} is not run {own[is_found.argmin()] + 1}: "
                    "that run or the laws have been altered, or a run is missing"
                )
            if np.isnan(self._margins[own]).any():
                raise Failed(f"a run of trial {number + 1} has no output")
            self._ledger.enter(number, u, self._outcomes(number, own))
            self._ledger.allow_for(number, trial.get("far", 0.0))
            if trial["withdrawn"]:
                self._ledger.withdraw(number)
        found = "each is among the runs, in order" if self.can_map else "as many runs are listed"
        return f"The {len(rows):,} draws of the trials were made again from their records; {found}."

    def search(self) -> str:
        search = self._head["search"]
        if not search["on"]:
            return "The search for unseen failure modes was switched off."
        rows = self._rows(search["runs"], "a probe")
        # A probe speaks for each member of a union that it leaves safe, so the least count stands.
        margins = events.combine_each(events.alternatives(self._tree), self._condition_margins[np.unique(rows)])
        safe = np.count_nonzero(margins > 0, axis=0).min()
        credited = sum(probes["count"] for probes in search["probes"])
        if safe < credited:
            raise Failed(f"the search is credited with {credited} safe probes, but the runs hold {safe}")
        return f"The search for unseen failure modes claims {credited} safe runs, and they are among the runs."

    def bound(self) -> str:
        head = self._head
        unresolved = checks.non_negative("unresolvedProbability", head["unresolvedProbability"])
        upper = min(1.0, self._ledger.upper(self._confidence) + unresolved)
        lower = max(0.0, self._ledger.lower(self._confidence) - unresolved)
        if not upper <= head["upperBound"] * (1 + _SAME_BOUND):
            raise Failed(f"the runs give an upper bound of {upper:.4g}, not the stated {head['upperBound']:.4g}")
        if not lower >= head["lowerBound"] * (1 - _SAME_BOUND):
            raise Failed(f"the runs give a lower bound of {lower:.4g}, not the stated {head['lowerBound']:.4g}")
        is_certified = head["upperBound"] <= self._risk and self.search_record.suffices(self._risk, self._confidence)
        is_certified = is_certified and not self._lacks_outputs
        verdict = "certified" if is_certified else "refuted" if head["lowerBound"] > self._risk else "undecided"
        if verdict != head["verdict"]:
            raise Failed(f"the verdict on the risk {self._risk:g} is {verdict}, not {head['verdict']}")
        return (
            f"With the zones integrated again, the probability is at most {upper:.3g} and at least {lower:.3g}, "
            f"each with {100 * self._confidence:g}% confidence."
        )

    def study(self) -> str:
        assert self._problem is not None
        stored = self._subject["model"]
        if difference := model_difference(stored, describe_model(self._problem, stored["label"])):
            raise Failed(f"the certificate is of another model: {difference}")
        if difference := event_difference(self._subject["event"], self._problem):
            raise Failed(f"the certificate is of another event: {difference}")
        chance = 1.0 if self._observations is None else likelihood_bounds(self._ledger.accounts, self._confidence)[0]
        allowed = 2 * self._head["unresolvedProbability"] + _SAME_BOUND * self._risk
        if chance and self._problem.unresolved > chance * allowed:
            raise Failed("the study's laws leave more probability unresolved than the certificate allows for")
        if is_described(self._head["laws"]):
            u = 2 * np.random.default_rng(0).standard_normal((100, self._problem.dimension))
            x = self._problem.space.to_physical(u)
            low, high = input_ranges(self._head["laws"], u)
            if not (is_same := ((low <= x) & (x <= high)).all(axis=0)).all():
                raise Failed(f"the certificate has another law for {self._problem.input_names[is_same.argmin()]}")
        return "The study has the same names of inputs and outputs, the same laws, and the same event."

    def reruns(self, count: int) -> str:
        """Those that the bound rests on come first, in an order that the file's author could not know."""
        assert self._problem is not None
        drawn = {row for trial in self._head["trials"] if not trial["withdrawn"] for row in trial["runs"]}
        rows = np.flatnonzero(np.isfinite(self._outputs).all(axis=1)).tolist()
        if not rows:
            return "There is no run to make again."
        spreads = np.median(np.abs(self._outputs[rows] - np.median(self._outputs[rows], axis=0)), axis=0)
        random.SystemRandom().shuffle(rows)
        rows = sorted(rows, key=lambda row: row not in drawn)[:count]
        models = Models(self._problem)
        for message in models.warnings:
            warnings.warn(message, stacklevel=5)
        for row in rows:
            seed = int(self._head["seeds"][row]) if "seeds" in self._head else None
            outputs = make_call(Shipped(models), self._inputs[row : row + 1], False, math.inf, None, seed).outputs
            if not isinstance(outputs, np.ndarray):
                raise Failed(f"the solver fails at run {row + 1}: {outputs!s:.200}") from outputs
            found = outputs[0]
            is_same = np.isclose(found, self._outputs[row], _SAME_OUTPUT, _SAME_OUTPUT * spreads)
            if not is_same.all():
                k = is_same.argmin()
                raise Failed(
                    f"this is another solver, or run {row + 1} was altered: it has {self._problem.output_names[k]} = "
                    f"{self._outputs[row, k]:.8g}, and the solver now gives {found[k]:.8g}"
                )
        return f"The solver gave the stored outputs again at {len(rows):,} runs that were picked at random."

    @property
    def can_rerun(self) -> bool:
        return "seeds" in self._head or not self._subject.get("stochastic")

    @property
    def can_map(self) -> bool:
        return self._problem is not None or is_described(self._head["laws"])

    @property
    def search_record(self) -> SearchRecord:
        """The runs of a trial over the whole space are probes too."""
        search = self._head["search"]
        probes = [
            Probes(
                each["scale"],
                each["limit"],
                each["count"],
                min(each["exposure"], 1),
                min(each.get("cornerExposure", each["exposure"]), 1),
            )
            for each in search["probes"]
        ]
        for record, trial in zip(self._contents.records, self._head["trials"]):
            if record["side"] == UPPER and record["edges"] == [None, None] and not trial["withdrawn"]:
                probes.append(Probes(1.0, math.inf, len(trial["runs"])))
        order = checks.count("order", search.get("order", 1))
        portion = checks.positive("portion", search.get("portion", 1.0))
        return SearchRecord(search["on"], tuple(probes), search["hasOpenFailure"], order=order, portion=portion)

    @property
    def has_readings(self) -> bool:
        return self._observations is not None and bool(self._observations.readings)

    def _outcomes(self, number: int, rows: Array) -> Array:
        if (observations := self._observations) is None:
            return self._margins[rows] <= 0
        outputs = self._outputs[rows]
        if self._ledger.accounts[number].side == LIKELIHOOD:
            return observations.agreements(outputs, self._raw_margins[rows])
        return np.where(self._margins[rows] <= 0, observations.likelihoods(outputs), 0.0)

    @property
    def _lacks_outputs(self) -> bool:
        read = [condition["output"] for condition in self._subject["event"]["conditions"]]
        failed = np.count_nonzero(np.isnan(self._outputs[:, read]).any(axis=1))
        return self._subject["nanPolicy"] == "safe" and lacks_outputs(int(failed), len(self._outputs))

    @cached_property
    def _margins(self) -> Array:
        """Of the whole event, for each run."""
        return combine(self._tree, self._condition_margins)

    @cached_property
    def _tree(self) -> events.Node:
        return events.from_plain(self._subject["event"]["tree"])

    @cached_property
    def _raw_margins(self) -> Array:
        """NaN for a run that lacks an output."""
        conditions = [Condition(**each) for each in self._subject["event"]["conditions"]]
        margins = events.Margins(conditions)(self._outputs)
        if self._observations is not None:
            margins[np.isnan(self._observations.likelihoods(self._outputs))] = np.nan
        return margins

    @cached_property
    def _condition_margins(self) -> Array:
        margins = self._raw_margins.copy()
        margins[np.isnan(margins).any(axis=1)] = NAN_MARGINS[self._subject["nanPolicy"]]
        return margins

    def _check_claim(self, opened: dict[str, Any], number: int) -> None:
        for key in ("risk", "confidence", "seed"):
            if opened[key] != self._claim[key]:
                values = f"it is {self._claim[key]!r}, but trial {number + 1} was opened for {opened[key]!r}"
                raise Failed(f"the {key} has been altered: {values}")
        if opened.get("stochastic") != self._claim.get("stochastic"):
            raise Failed("whether the model draws random numbers has been altered")
        if opened["event"] != self._claim["event"]:
            raise Failed("the event, the model's names or label, or the meaning of a failed run has been altered")

    def _rows(self, listed: list[Any], role: str) -> Array:
        for row in listed:
            if not isinstance(row, int) or not 0 <= row < len(self._inputs):
                raise Failed(f"{role} is missing from {RUNS}")
        return np.array(listed, dtype=int)

    def _stands_for(self, u: Array, x: Array) -> Array:
        """By the file's own laws; by the study's if it has none."""
        if not len(u) or not self.can_map:
            return np.full(len(u), True)
        if is_described(self._head["laws"]):
            low, high = input_ranges(self._head["laws"], u)
            return np.asarray(((low <= x) & (x <= high)).all(axis=1))
        assert self._problem is not None
        to_physical = self._problem.space.to_physical
        spreads = np.ptp(to_physical(np.outer([-1.0, 1.0], np.ones(u.shape[1]))), axis=0)
        return np.asarray(np.isclose(to_physical(u), x, _SAME_INPUT, _SAME_INPUT * spreads).all(axis=1))
