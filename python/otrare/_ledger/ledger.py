"""The accounts of one study. It and the verifier of its certificate both get their bounds here."""

import hashlib
import json
from dataclasses import replace
from typing import Any

import numpy as np

from .account import LIKELIHOOD, LIKELIHOOD_SHARE, LOWER, UPPER, Account, conditional_bounds
from .betting import Array
from .trial import Trial

_ROUNDING = 1e-8  # of a standard coordinate: more than processors differ by


def digest(data: Any) -> str:
    """The SHA-256 of plain data."""
    return hashlib.sha256(_canonical(data).encode()).hexdigest()


def _canonical(data: Any) -> str:
    return json.dumps(data, sort_keys=True, separators=(",", ":"), allow_nan=False)


class Ledger:
    """Trials are known by their numbers, from 0 in the order of their opening.

    ``claim`` is plain data that says what the trials are for. Every record repeats it and names the record before, so
    that neither the claim nor the list of trials can be changed without changing the draws. If it has ``observations``,
    the bounds are on the probability given those. If it is ``stochastic``, the bets suit runs that fail now and then.
    """

    def __init__(self, claim: dict[str, Any]) -> None:
        self._claim = claim
        self._is_conditional = "observations" in claim
        self._portions = {UPPER: 1.0, LOWER: 1.0}
        if self._is_conditional:
            self._portions = {UPPER: 1 - LIKELIHOOD_SHARE, LOWER: 1 - LIKELIHOOD_SHARE, LIKELIHOOD: LIKELIHOOD_SHARE}
        self._texts: list[str] = []
        self._last_digest: str | None = None
        self._trials: list[Trial] = []
        self._accounts: list[Account] = []

    @property
    def texts(self) -> tuple[str, ...]:
        """The record of each trial, as the JSON that was hashed."""
        return tuple(self._texts)

    @property
    def accounts(self) -> tuple[Account, ...]:
        return tuple(self._accounts)

    def upper(self, confidence: float) -> float:
        if self._is_conditional:
            return conditional_bounds(self._accounts, confidence)[1]
        return min((account.upper(confidence) for account in self._accounts), default=1.0)

    def lower(self, confidence: float) -> float:
        if self._is_conditional:
            return conditional_bounds(self._accounts, confidence)[0]
        return max((account.lower(confidence) for account in self._accounts), default=0.0)

    def portion(self, side: str) -> float:
        """Of the chance of error, that all the trials of a side have together."""
        return self._portions[side]

    def next_rank(self, side: str) -> int:
        """The first whose share is not spent."""
        return 1 + max((account.rank for account in self._accounts if account.side == side), default=0)

    def heading(self, side: str, rank: int) -> dict[str, Any]:
        """What the next record must hold besides its zones."""
        return {"claim": self._claim, "previous": self._last_digest, "side": side, "rank": rank}

    def open(self, record: dict[str, Any]) -> int:
        """Spends the share of the record's rank for good, whether or not a run follows."""
        side = record["side"]
        rank = record["rank"]
        if side not in self._portions or not isinstance(rank, int) or rank < self.next_rank(side):
            raise ValueError(f"the share of rank {rank!r} on the side {side!r} is not there to be spent")
        if record["claim"] != self._claim:
            raise ValueError(f"the trial was opened for {record['claim']}, not for {self._claim}")
        if record["previous"] != self._last_digest:
            raise ValueError("the trial does not follow the one before it: a trial is missing or altered")
        if ("envelope" in record) != self._is_conditional:
            raise ValueError("a trial must have an envelope if there are observations, and none otherwise")
        if side == LIKELIHOOD and record["edges"] != [None, None]:
            raise ValueError("a trial of the observations must draw from all of its envelope")
        text = _canonical(record)
        name = hashlib.sha256(text.encode()).hexdigest()
        trial = Trial(record, name)
        account = Account(side, rank, *trial.integrate(), portion=self._portions[side])
        self._accounts.append(replace(account, is_stochastic="stochastic" in self._claim))
        self._trials.append(trial)
        self._texts.append(text)
        self._last_digest = name
        return len(self._trials) - 1

    def next_draws(self, number: int, count: int) -> Array:
        """The standard points to run next. They stay the same until they are entered."""
        return self._trials[number].draws(self._accounts[number].outcomes.size, count)

    def enter(self, number: int, points: Array, outcomes: Array) -> Array:
        """Counts the next draws, with none left out and none repeated, and tells what each has counted for.

        An outcome is 1 for a failure and 0 for a safe run; or any weight in between, whose integral is then bounded.
        Under an envelope it is a likelihood, or NaN if that is not known. One that the envelope does not hold voids the
        upper bound.
        """
        expected = self.next_draws(number, len(outcomes))
        if points.shape != expected.shape or not np.allclose(points, expected, 0, _ROUNDING):
            raise ValueError("only the next draws of a trial may be entered, in their order")
        if self._is_conditional:
            if not self.holds(number, expected, outcomes):
                self.withdraw(number)
            if_unknown = float(self._accounts[number].side == UPPER)
            outcomes = np.where(np.isnan(outcomes), if_unknown, outcomes / self._likelihoods(number, expected))
            outcomes = np.minimum(outcomes, 1.0)
        account = self._accounts[number]
        self._accounts[number] = replace(account, outcomes=account.outcomes.with_outcomes(outcomes))
        return np.asarray(outcomes, dtype=float)

    def holds(self, number: int, points: Array, likelihoods: Array) -> bool:
        """Whether the envelope of a trial is no lower than these likelihoods."""
        return not (likelihoods > (1 + _ROUNDING) * self._likelihoods(number, points)).any()

    def standard_points(self, number: int, points: Array) -> Array:
        """From the coordinates of a trial to those of the inputs' laws."""
        envelope = self._trials[number].envelope
        return points if envelope is None else envelope.standard_points(points)

    def withdraw(self, number: int) -> None:
        """Gives up an upper bound, as when failures may lie beyond its zones."""
        self._accounts[number] = replace(self._accounts[number], is_withdrawn=True)

    def allow_for(self, number: int, far: float) -> None:
        """Adds to an upper bound, for the failures beyond its zones."""
        if not 0 <= far <= 1:
            raise ValueError(f"what is allowed for failures beyond the zones must be a probability, got {far}")
        self._accounts[number] = replace(self._accounts[number], far=far)

    def zones(self, number: int, u: Array) -> Array:
        return self._trials[number].zones(u)

    def _likelihoods(self, number: int, points: Array) -> Array:
        envelope = self._trials[number].envelope
        return np.ones(len(points)) if envelope is None else envelope.likelihoods(points)
