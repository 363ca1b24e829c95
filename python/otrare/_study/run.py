"""What a study knows of its run: the settings, the random numbers and the calls left; and what it tells of itself."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._problem import NAN_MARGINS, Array, Problem, StandardSpace, Weigher
from .._results import CoarseRecord, Estimate, Record, SearchRecord, ThinnedRuns, Trace, lacks_outputs
from .outputs import KeptRuns
from .rules import Rule
from .study import Answer

T = TypeVar("T")
_ROUGHEST = 0.3  # coefficient of variation, however large a standard deviation is allowed: beyond, it is itself unsure
_MOST_SPENT = 0.8  # of a coefficient of variation, that observations may take from the study of the failure


class Run:
    def __init__(
        self,
        method: str,
        seed: int,
        settings: dict[str, Any],
        workers: int,
        plan: int | None,
        rules_off: frozenset[Rule] = frozenset(),
    ) -> None:
        self.method = method
        self.seed = seed
        self.settings = settings
        self.workers = workers
        self.random = np.random.default_rng(seed)
        self.budget: float = settings["maximumCallsNumber"] or math.inf
        self.plan: float = plan or self.budget
        self.horizon = self.budget  # the calls beyond which the study asks for none
        self.block_size: int | None = settings["blockSize"]
        self.status = "running"
        self.progress = 0.0
        self.duration = 0.0
        self.expected_calls = math.inf
        self.calls = self.batches = self.nan_outputs = 0
        self.failed_calls = 0  # that gave NaN; unlike nan_outputs, it leaves out the runs that the study was given
        self.unresolved = 0.0  # the mass of the inputs' law that may be misplaced
        self.trace: Trace | None = None
        self.seen = ThinnedRuns()
        self.earlier: tuple[Array, Array] | None = None  # the inputs and outputs that other studies left in the journal
        self.earlier_probes: list[tuple[float, float, Array]] = []  # of theirs that serve here: scale, limit and points
        self.crashes: list[Array] = []  # the standard points of the runs that gave NaN
        self.decisions: list[tuple[str, Any]] = []  # since the last batch
        self.recorded_decisions: list[tuple[str, Any]] = []  # those that a journal holds for the same stretch
        self.is_replaying = False  # whether a journal holds that stretch
        self.has_gone_further = False  # whether it holds another batch after it
        self.past_decisions: list[list[tuple[str, Any]]] = []  # of the journal's studies that share its error
        self.paid_runs: KeptRuns | None = None  # all of them, in order, if the study has asked for that
        self.answers: list[Answer] = []  # the same, in standard space
        self.keeps_answers = False  # until the study asks for that
        self.fired_rules: set[Rule] = set()
        self.space: StandardSpace | None = None  # of the study's points, if observations have moved them
        self.part: Any = None  # the run of a study within this one, while that is asking
        self.weigher: Callable[[], Weigher | None] = lambda: None  # as readings are now expected to weigh them
        self.portion = 1.0  # the probability that the study measures, over the one that it is asked for
        self._spent_variation = 0.0  # on the observations
        self.rules_off = rules_off
        self.seeds: list[int] = []  # of the paid runs, if the model draws random numbers
        self.coarse_cost: float | None = None  # of a run of the coarse model, over a call; None if there is none
        self._coarse = CoarseRecord()
        self._has_repeated = False
        self._calls_by_task = Counter[str]()
        self._log: list[tuple[int, str]] = []
        self._is_lent = False
        self._warnings: list[str] = []
        self._history: list[tuple[int, Estimate]] = []

    @property
    def remaining(self) -> float:
        return self.budget - self.calls

    @property
    def room(self) -> float:
        """The remaining calls to size things by: first those of the journal's plan, so that its calls are replayed."""
        return self.plan - self.calls if self.calls < self.plan else self.remaining

    @property
    def is_stochastic(self) -> bool:
        return bool(self.settings.get("stochasticModel"))

    def takes_repeat(self) -> bool:
        """True once. A journal of an earlier release has made none, and its study must go the same way."""
        if self._has_repeated or (self.is_replaying and not self._recorded("repeat")):
            return False
        self._has_repeated = True
        return self.decide("repeat", True)

    def count_coarse(self, runs: int, failed: int) -> None:
        self._coarse = replace(self._coarse, runs=self._coarse.runs + runs, failed=self._coarse.failed + failed)

    def compare_coarse(self, error: float, is_followed: bool) -> None:
        """``error`` is the part of the model's variation that the coarse one has missed, at some place."""
        self._coarse = replace(self._coarse, comparisons=(*self._coarse.comparisons, (float(error), is_followed)))

    def ignore_budget(self, default: int) -> None:
        """The study sizes nothing by its budget, which only stops it."""
        self.budget = self.settings["maximumCallsNumber"] or default
        self.plan = math.inf
        self.horizon = math.inf

    def drop_plan(self) -> None:
        """The study sizes things by its own budget, not by that of the journal."""
        self.plan = self.budget

    def expect(self, calls: float) -> None:
        """For the progress."""
        self.expected_calls = calls

    def keep_runs(self, problem: Problem) -> KeptRuns:
        self.paid_runs = self.paid_runs or KeptRuns(problem)
        return self.paid_runs

    def move_to(self, space: StandardSpace, weigher: Callable[[], Weigher | None]) -> None:
        """From now on the study works in other coordinates."""
        self.space = space
        self.weigher = weigher
        self.forget_earlier_probes()

    @contextmanager
    def handed_to(self, part: "Run") -> Iterator[None]:
        self.part = part
        try:
            yield
        finally:
            self.part = None

    @contextmanager
    def unweighed(self) -> Iterator[None]:
        """For a part that works as if nothing had been read."""
        own = self.weigher
        self.weigher = lambda: None
        try:
            yield
        finally:
            self.weigher = own

    def begin_given(self, portion: float, variation: float) -> None:
        """The observations have been measured, to this coefficient of variation. The study of the failure begins."""
        self.portion = portion
        self._spent_variation = variation
        self.seen = ThinnedRuns()
        self.answers = []
        self.crashes = []

    def keep_answers(self) -> None:
        self.keeps_answers = True

    def take_earlier_probes(self, rank: int) -> tuple[float, float, Array]:
        return self.earlier_probes.pop(rank)

    def forget_earlier_probes(self) -> None:
        self.earlier_probes = []

    def forget_crashes_after(self, count: int) -> None:
        del self.crashes[count:]

    def reseed(self, *keys: int) -> None:
        self.random = np.random.default_rng([self.seed, *keys])

    def count(self, calls: int, task: str) -> None:
        self.calls += calls
        self._calls_by_task["particles" if self._is_lent else task] += calls

    @contextmanager
    def lent(self, **settings: Any) -> Iterator[None]:
        """To a study within the study, which has settings of its own, and whose estimates are not shown."""
        own = self.settings
        self.settings = {**self.settings, **settings}
        self._is_lent = True
        try:
            yield
        finally:
            self.settings = own
            self._is_lent = False

    @property
    def has_target(self) -> bool:
        """Whether the user has set an accuracy."""
        return self.settings.get("maximumCoefficientOfVariation") is not None or bool(self._deviation)

    def target_variation(self, default: float, probability: float = 0.0) -> float:
        """The coefficient of variation to reach, if the probability is this. With a budget alone, the run spends it."""
        target = self.settings["maximumCoefficientOfVariation"]
        if self._deviation:
            target = max(target or 0.0, min(self._deviation / probability, _ROUGHEST) if probability else default)
        elif target is None:
            target = 0.0 if math.isfinite(self.budget) else default
        return target * math.sqrt(1 - min(self._spent_variation / target, _MOST_SPENT) ** 2) if target else 0.0

    def is_sharp(self, estimate: Estimate, target: float) -> bool:
        """``target`` was planned for. One that comes from a standard deviation follows the estimate."""
        return bool(estimate.variation <= (self.target_variation(0.0, estimate.value) if self._deviation else target))

    def budget_or(self, default: int) -> float:
        """The budget; ``default`` if the user has set neither one nor an accuracy."""
        return default if math.isinf(self.budget) and not self.has_target else self.budget

    @property
    def _deviation(self) -> float:
        return self.settings.get("maximumStandardDeviation", 0.0) * self.portion

    def new_seed(self) -> int:
        return int(self.random.integers(2**63))

    def decide(self, name: str, value: T) -> T:
        """A choice that rounding could tip. A resumed study gets the one that it made the first time."""
        if isinstance(value, np.generic):  # JSON knows none of numpy's types
            value = value.item()
        if self._recorded(name):
            value = self.recorded_decisions.pop(0)[1]
        self.decisions.append((name, value))
        return value

    def _recorded(self, name: str) -> bool:
        return bool(self.recorded_decisions) and self.recorded_decisions[0][0] == name

    def fires(self, rule: Rule, is_due: Any = True) -> bool:
        """Whether a steering rule acts now."""
        is_due = self.decide(rule.name, bool(is_due))
        if is_due:
            self.fired_rules.add(rule)
        return is_due and rule not in self.rules_off

    def explain(self, text: str) -> None:
        """Tells the user why the study has changed its course."""
        self._log.append((self.calls, text))

    def margins(self, problem: Problem, x: Array, outputs: Array, may_crash: bool = False) -> Array:
        """The margins of outputs at physical points, with the policy on NaN applied."""
        margins = problem.margins(outputs)
        if np.isnan(margins).any():
            failed_runs = np.isnan(margins).any(axis=1)
            policy = self.settings["nanPolicy"]
            if policy == "error" and not may_crash:
                raise ValueError(
                    f"the model returned NaN at {problem.describe_point(x[failed_runs.argmax()])}; "
                    "mend the cause and run again, or count such runs with setNanPolicy('failure') or "
                    "setNanPolicy('safe'), which are --nan failure and --nan safe in the command"
                )
            self.nan_outputs += int(failed_runs.sum()) * (policy != "error")
            margins[failed_runs] = NAN_MARGINS[policy]
        return margins

    def check_outputs(self, reasons: list[str]) -> None:
        """At the end of a study. Its bounds would be those of the policy on NaN, and not of the model."""
        if self._lacks_outputs:
            raise ValueError(
                f"{self.failed_calls:,} of {self.calls:,} runs gave no output, too many to count as safe. Mend the "
                "solver, and give retryFailed or --retry-failed to any journal; if the model means such points to be "
                f"safe, let it return a safe number. {' '.join(reasons[:1])}".rstrip()
            )

    @property
    def _lacks_outputs(self) -> bool:
        return self.settings.get("nanPolicy") == "safe" and lacks_outputs(self.failed_calls, self.calls)

    def add_to_trace(self, **fields: Any) -> None:
        self.trace = self.trace and replace(self.trace, **fields)

    def warn(self, message: str) -> None:
        self._warnings.append(message)

    def note(self, estimate: Estimate) -> None:
        """Adds a point to the convergence history."""
        if not self._is_lent:
            self._history.append((self.calls, estimate))

    def advance(self, fraction: float) -> None:
        self.progress = max(self.progress, min(fraction, 0.99))  # only the end is 100%

    def record(self, *warnings: str, search: SearchRecord | None = None) -> Record:
        notes = [*self._warnings, *warnings]
        if self.nan_outputs:
            notes.append(f"{self.nan_outputs} model runs gave NaN and were counted as {self.settings['nanPolicy']}.")
        counts = self.calls, self.batches, self.nan_outputs, self.duration
        settings = tuple(self.settings.items())
        history = tuple(self._history)
        texts = tuple(dict.fromkeys(notes))
        head = self.method, self.status, *counts, self.seed
        tasks = tuple((task, calls) for task, calls in self._calls_by_task.items() if calls)
        return Record(
            *head,
            settings,
            texts,
            history,
            search=search,
            unresolved=self.unresolved,
            trace=self.trace,
            tasks=tasks,
            log=tuple(self._log),
            lacks_outputs=self._lacks_outputs,
            coarse=None if self.coarse_cost is None else self._coarse,
        )
