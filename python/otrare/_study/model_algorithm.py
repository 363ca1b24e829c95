"""The base class of the algorithms on a static model: its journal, and its runs elsewhere."""

import warnings
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import openturns as ot

from .._evaluation import JournalOptions, JournalWriter, takes_seeds
from .._ledger import digest
from .._problem import Array, Problem, checks, compat
from . import offline, settings
from .driver import Mode
from .journalled import JournalledAlgorithm
from .openturns_api import Keeping
from .settings import setting

_TAKERS = "Certification, MetaImportanceSampling, BayesianImportanceSampling and FragilityAnalysis do"


class ModelAlgorithm(Keeping, JournalledAlgorithm):
    """An algorithm on an ``ot.Function`` of random inputs."""

    _problem: Problem
    _memory: JournalOptions | None = None  # stands for a journal, if the study must remember its runs
    _PLANS_FOR_BUDGET = True  # if not, the same study goes on whatever its budget
    _TAKES_OBSERVATIONS = False

    def __init__(self, problem: Problem) -> None:
        super().__init__()
        if not self._TAKES_OBSERVATIONS:
            problem.refuse_observations(type(self).__name__)
        self._problem = problem

    setNanPolicy, getNanPolicy = setting(
        "nanPolicy",
        settings.one_of("error", "failure", "safe"),
        "error",
        "What a NaN output is: an error that shows its input point, a failure, or safe.",
    )

    def setStochasticModel(self, value: bool) -> None:
        """Refuses a model that draws random numbers of its own: :class:`Certification` takes one.

        Parameters
        ----------
        value : bool
        """
        if checks.flag("stochasticModel", value):
            raise TypeError(f"{type(self).__name__} takes no stochastic model. {_TAKERS}, and so does WilksBound.")

    def getStochasticModel(self) -> bool:
        """False.

        Returns
        -------
        bool
        """
        return False

    def setCoarseModel(self, function: Any, relativeCost: float = 0.001) -> None:
        """Refuses a coarse model: :class:`Certification` takes one.

        Parameters
        ----------
        function : ot.Function or None
        relativeCost : float, optional
        """
        if function is not None:
            raise TypeError(f"{type(self).__name__} takes no coarse model. {_TAKERS}.")

    def getCoarseModel(self) -> ot.Function | None:
        """None.

        Returns
        -------
        None
        """
        return None

    def ask(self, size: int) -> ot.Sample:
        """The next points to run elsewhere, in place of :meth:`run`. The model's function is not called.

        To go on in another process, give both a journal. Points that were not yet told are asked again.

        Parameters
        ----------
        size : int
            How many runs can be made at once. There may be fewer, since the next depend on their results.

        Returns
        -------
        ot.Sample
            Empty once the study is over; :meth:`getResult` then gives its result. For a command that has a
            ``@seed@``, the last column is that.
        """
        _, points = self._ask(size)
        return compat.named_sample(points, offline.shown_names(self._problem))

    def tell(self, inputs: Any, outputs: Any, *, correct: bool = False) -> None:
        """Gives back some of the runs that :meth:`ask` has asked for, in any order. Telling one twice does no harm.

        Parameters
        ----------
        inputs : 2-d sequence of float
            As they were asked, or rounded to a twentieth of a standard deviation.
        outputs : 2-d sequence of float
            All those of the model; NaN for a run that failed.
        correct : bool, optional
            Whether they replace outputs that were told wrongly. The journal keeps the old ones on record.
        """
        if (options := self._journal or self._memory) is None:
            raise RuntimeError("nothing was asked: call ask first, or setJournal with the journal that it had")
        offline.tell(self._problem.told, options, inputs, outputs, checks.flag("correct", correct))

    def _check_settings(self) -> None:
        super()._check_settings()
        problem = self._problem
        if takes_seeds(problem) and not self.getStochasticModel():
            raise ValueError(
                "the command has a @seed@, so it draws random numbers: call setStochasticModel(True), or give "
                "--stochastic"
            )
        has_coarse = self._coarse is not None
        for name, is_given in (("stochasticModel", self.getStochasticModel()), ("a coarse model", has_coarse)):
            if is_given and problem.observations is not None:
                raise ValueError(f"{name} is set, which does not go with a ConditionalEvent")
        if has_coarse and compat.class_name(problem.event) == "ProcessEvent":
            raise ValueError("a coarse model is set, which does not go with a ProcessEvent")
        if self.getStochasticModel() and (has_coarse or self._settings.get("useGradient")):
            raise ValueError("stochasticModel is set, which goes with neither a coarse model nor useGradient")

    def _ask(self, size: int) -> tuple[list[int], Array]:
        """The ids and the points."""
        size = checks.count("size", size)
        if compat.class_name(self._problem.event) == "ProcessEvent" or self._settings.get("useGradient"):
            raise ValueError("ask gives points and takes outputs, so it serves neither a process nor useGradient")
        self._memory = self._memory or JournalOptions.scratch()
        mode: Mode = "replay" if self.getMaximumCallsNumber() == 0 else "ask"
        ids, x = self._drive(mode, None, size).asked or ([], np.empty((0, self._problem.dimension)))
        return ids, offline.as_shown(self._problem, x)

    def _hand_runs_to(self, options: JournalOptions) -> None:
        if self._memory is None or self._memory.is_blank:
            return super()._hand_runs_to(options)
        with closing(JournalWriter(options, self._problem)) as journal:
            journal.take_in(JournalWriter(self._memory, self._problem))
        self._memory = None

    def _take_up_journal(self, values: dict[str, Any], seed: int, mode: Mode, stack: ExitStack) -> JournalWriter | None:
        if (options := self._journal or self._memory) is None:
            return None
        problem = self._problem
        event = [problem.describe(), *(condition.threshold for condition in problem.conditions)]
        event += [digest(each.plain()) for each in problem.readings]
        coarse = {} if self._coarse is None else {"coarse": [self._coarse.name, self._coarse.cost]}
        question = self._question(event, values, law=str(problem.distribution), **coarse)
        budget = self.getMaximumCallsNumber() if self._PLANS_FOR_BUDGET else None
        journal = stack.enter_context(closing(JournalWriter(options, problem, is_told=mode == "ask")))
        journal.take_up(question, seed, self.getSeed() is not None, budget or None, mode == "replay")
        if mode == "pay" and self.getNanPolicy() == "error":
            journal.retry_outage()
        if journal.is_new and journal.size and not self._LEARNS_FROM_JOURNAL:
            warnings.warn(
                f"The {journal.size:,} runs of the journal {options.path} are of other studies. "
                f"{type(self).__name__} needs draws of its own, so it pays for all points but those that recur.",
                stacklevel=4,
            )
        return journal
