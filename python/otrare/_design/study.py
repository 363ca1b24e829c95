"""The way to a design: a surrogate proposes one, a certification tries it, and the surrogate learns from its runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._certification.observed import ObservedCertification
from .._certification.result import CertificationResult
from .._certification.study import CertificationStudy
from .._ledger import Ledger, digest
from .._problem import NAN_MARGINS, Array, Problem, UpdatedSpace, at_design
from .._results import Subject, reliability_index
from .._study import Answer, InitialDesign, Part, Run, Steps, Study, as_runs, telling_rows
from .._updating import Observer
from .options import Options
from .result import DesignOptimizationResult
from .sight import Views
from .steering import MARGINS, Limit, Proposal, Steering, trial_runs

_DEFAULT_BUDGET = 20_000
_MOST_FAILED = 5  # candidates in a row: each later one has too little of the chance of error left
_WORTH_ANOTHER = 0.025  # a saving that pays for the few hundred calls of another certification
_LEAST_SAVING = 0.001  # the same, with a budget to spend
_LEAST_MARGIN = 1.12  # under it, a trial takes tens of thousands of runs
_PATIENCE = 4  # times the runs that a trial was to take, beyond which a safer design is the better bargain
_WIDER = 1.3  # on the margin, after a candidate that was not certified
_MOST_LEARNT = 60  # runs of a certification, beside four for each input
_MOST_GIVEN = 200


@dataclass
class _Candidate:
    proposal: Proposal
    problem: Problem  # at its design
    studies: list[Study] = field(default_factory=list)  # one for each limit, as far as they were tried
    results: list[CertificationResult] = field(default_factory=list)  # of those that have ended

    def is_certified(self, limits: int) -> bool:
        return len(self.results) == limits and all(result.getCertificate() for result in self.results)


class DesignStudy(Study):
    """``problem`` has the user's laws, and the first of the ``limits`` is that of the whole event."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        views: Views,
        options: Options,
        limits: Sequence[Limit],
        confidence: float,
        given: InitialDesign | None,
    ) -> None:
        self._problem = problem
        self._covered = problem.on(views.space)
        self._run = run
        self._views = views
        self._options = options
        self._limits = limits
        self._confidence = confidence
        self._has_budget = math.isfinite(run.budget)
        run.ignore_budget(_DEFAULT_BUDGET)
        self._paid = run.keep_runs(problem)
        self._runs = self._telling(as_runs(given, self._covered, run), _MOST_GIVEN)  # that the surrogate has
        self._candidates: list[_Candidate] = []
        self._best: _Candidate | None = None

    def steps(self) -> Steps[str]:
        run = self._run
        margins: Sequence[float] = MARGINS
        proposal = yield from self._propose(self._options.middle, margins)
        if self._problem.observations is not None:
            yield from self._observe(proposal.design)
            proposal = yield from self._propose(proposal.design, margins)
        failed = 0
        while True:
            found = None
            if self._is_worth_trying(proposal):
                candidate = yield from self._try(proposal)
                found = self._found(candidate)
                failed = 0 if candidate is self._best else failed + 1
                if failed and (failed == _MOST_FAILED or not proposal.is_feasible or self._is_repeated()):
                    return "converged" if self._best else "no design"
                margins = [_WIDER * proposal.margin] if failed else [proposal.margin]
                if not failed and not self._has_budget and not run.decide("dear", self._is_dear(proposal, found)):
                    return "converged"
            elif self._has_budget and proposal.margin > _LEAST_MARGIN and not failed:
                margins = [max(1 + (proposal.margin - 1) / 2, _LEAST_MARGIN)]
            else:
                if failed:
                    run.explain("With a wider margin, no design looks cheaper than the one that is certified.")
                return "converged"
            proposal = yield from self._propose(proposal.design, margins, found)

    def _propose(self, design: Array, margins: Sequence[float], found: Array | None = None) -> Steps[Proposal]:
        part = Part(self._run, self._covered, self._run.method, [])
        steering = Steering(self._covered, part, self._options, self._limits, self._views, self._runs)

        def steps() -> Steps[Proposal]:
            yield from steering.start(design)
            if found is not None:
                yield from steering.allow_for(design, found)
            return (yield from steering.propose(design, margins))

        proposal = yield from part.serve(steps())
        self._runs = steering.runs
        return proposal

    def _observe(self, design: Array) -> Steps[None]:
        """At one design, for the surrogate's sake: each certification measures the observations again."""
        problem = self._at(design)
        part = Part(self._run, problem, self._run.method, [])
        assert problem.observations is not None
        observer = Observer(problem, part, None, Ledger({"observations": digest(problem.observations.plain())}))
        yield from part.serve(observer.steps(math.inf))
        space = observer.problem.space
        shift = space.shift if isinstance(space, UpdatedSpace) else None
        self._views = replace(self._views, shift=shift, weigher=part.weigher(), portion=observer.portion)

    def _is_worth_trying(self, proposal: Proposal) -> bool:
        if self._best is None:
            return True
        saving = self._options.saving(self._best.proposal.design, proposal.design)
        least = _LEAST_SAVING if self._has_budget else _WORTH_ANOTHER
        return self._run.decide("worth trying", proposal.is_feasible and saving > least)

    def _try(self, proposal: Proposal) -> Steps[_Candidate]:
        """All its trials come after those of the earlier candidates, in the ranks that share the chance of error."""
        accounts = [account for each in self._candidates for result in each.results for account in result._accounts]
        spent = [("trial", {"side": account.side, "rank": account.rank}) for account in accounts]
        candidate = _Candidate(proposal, self._at(proposal.design))
        self._candidates.append(candidate)
        start = self._run.calls
        for limit in self._limits:
            problem = candidate.problem if limit.check is None else candidate.problem.part(limit.check)[0]
            part = Part(self._run, problem, "Certification", [*self._run.past_decisions, spent])
            recipe = CertificationStudy if problem.observations is None else ObservedCertification
            study = recipe(problem, part, limit.risk, self._confidence, None, patience=self._patience(proposal))
            candidate.studies.append(study)
            part.end((yield from part.serve(study.steps())))
            candidate.results.append(study.result())
            if not self._run.decide("certified", bool(candidate.results[-1].getCertificate())):
                verdict = candidate.results[-1].getCertificate().getVerdict()
                outcome = "was refuted" if verdict == "refuted" else "is too near its limit to certify"
                self._run.explain(f"The design {self._in_words(proposal.design)} {outcome}.")
                break
        else:
            self._best = candidate
        self._learn_from(start)
        return candidate

    def _patience(self, proposal: Proposal) -> float:
        ratios = [limit.risk / max(each, 1e-300) for limit, each in zip(self._limits, proposal.probabilities)]
        return _PATIENCE * trial_runs(min(proposal.margin, *ratios))

    def _learn_from(self, start: int) -> None:
        x, outputs, _ = (column[start:] for column in self._paid.arrays())
        margins = self._problem.margins(outputs)
        margins[np.isnan(margins).any(axis=1)] = NAN_MARGINS[self._run.settings["nanPolicy"]]
        rows = ~np.isnan(margins).any(axis=1)
        runs = Answer(self._views.space.to_bounded_standard(x[rows]), margins[rows])
        self._runs = self._runs.joined(self._telling(runs, _MOST_LEARNT + 4 * self._problem.dimension))

    def _telling(self, runs: Answer, most: int) -> Answer:
        index = reliability_index(min(self._limits[0].risk, 0.5))
        return runs[telling_rows(self._problem, runs, most, index)] if len(runs) else runs

    def _found(self, candidate: _Candidate) -> Array:
        """The probability of each limit, by its certification; NaN if that did not get so far."""
        found = [result.getProbabilityEstimate() for result in candidate.results]
        return np.array([*found, *[math.nan] * (len(self._limits) - len(found))])

    def _is_dear(self, proposal: Proposal, found: Array) -> bool:
        """Whether the certification has shown the design to be much safer than it was meant to be."""
        return bool((_WIDER * found < proposal.probabilities).any())

    def _is_repeated(self) -> bool:
        designs = [candidate.proposal.design for candidate in self._candidates[-2:]]
        return len(designs) == 2 and np.array_equal(designs[0], designs[1])

    def _at(self, design: Array) -> Problem:
        return at_design(self._problem, dict(zip(self._views.variables, design)))

    def _in_words(self, design: Array) -> str:
        return "(" + ", ".join(f"{name} = {value:.5g}" for name, value in zip(self._names, design)) + ")"

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(self._problem.input_names[axis] for axis in self._views.variables)

    def _at_bounds(self, design: Array) -> str:
        variables = zip(self._names, self._options.variables, design)
        names = [name for name, variable, value in variables if np.isclose(variable.sizes[[0, -1]], value).any()]
        return f" It lies on the bounds of {', '.join(names)}: widen those." * bool(names)

    def _shown(self) -> _Candidate | None:
        """The best that is certified; else the safest that was tried, by its certification if that has an estimate."""

        def danger(candidate: _Candidate) -> float:
            found = self._found(candidate)
            risks = [limit.risk for limit in self._limits]
            return float(np.max(np.where(np.isnan(found), candidate.proposal.probabilities, found) / risks))

        return self._best or min(self._candidates[::-1], key=danger, default=None)

    def _certifications(self, candidate: _Candidate | None, design: Array) -> list[Any]:
        """One for each limit. Of a study that has not begun, it says that nothing is known."""
        results: list[Any] = [*candidate.results] if candidate else []
        results += [study.result() for study in candidate.studies[len(results) :]] if candidate else []
        whole = candidate.problem if candidate else self._at(design)
        for limit in self._limits[len(results) :]:
            problem = whole if limit.check is None else whole.part(limit.check)[0]
            recipe = CertificationStudy if problem.observations is None else ObservedCertification
            part = Part(self._run, problem, "Certification", [])
            results.append(recipe(problem, part, limit.risk, self._confidence, None).result())
        values = tuple(zip(self._names, design.tolist()))
        return [replace(result, _dossier=replace(result._dossier, design=values)) for result in results]

    def result(self) -> DesignOptimizationResult:
        candidate = self._shown()
        proposal = None if candidate is None else candidate.proposal
        design = self._options.middle if proposal is None else proposal.design
        certifications = self._certifications(candidate, design)
        names = self._problem.condition_names()
        warnings = (
            [] if self._best else [_NONE + self._at_bounds(design) if self._run.status == "no design" else _NOT_YET]
        )
        warnings += [text for each in certifications for text in each.getWarnings() if "gave NaN" not in text]
        tried = [
            [*each.proposal.design, self._options.cost(each.proposal.design), each.is_certified(len(self._limits))]
            for each in self._candidates
        ]
        return DesignOptimizationResult(
            replace(certifications[0]._subject, text=Subject.of(self._problem).text),
            self._run.record(*warnings),
            self._names,
            design,
            self._options.cost(design),
            tuple(certifications),
            tuple(names[limit.check] for limit in self._limits if limit.check is not None),
            np.reshape(tried, (-1, len(design) + 2)),
            math.nan if proposal is None else proposal.saving,
            np.empty((0, 2)) if proposal is None else proposal.curve,
            () if proposal is None else tuple(zip(names, proposal.shares.tolist())),
            () if proposal is None else tuple(proposal.probabilities.tolist()),
        )


_NONE = "No design within the bounds could be certified. This one is only the safest that was seen: do not build it."
_NOT_YET = "The study stopped before any design was certified. This one is only where it had got to: do not build it."
