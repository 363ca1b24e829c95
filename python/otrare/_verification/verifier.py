"""The public verifier."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .._problem import Condition, Problem, abridged, at_design, checks, compat, events, in_few_words
from .._results import index_of_risk, risk_in_words
from .._threads import single_threaded
from .archive import MALFORMED, unpack
from .audit import Audit, Failed

_FREE_RERUNS = 20  # of a model that has no code of the user's, and so costs nothing


@dataclass(frozen=True, repr=False)
class CertificateVerification:
    """What :func:`verifyCertificate` found. It is true if all checks hold, whatever the verdict. Print it to see them.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.Certification(otrare.usecases.Parabola().event, 0.02)
    >>> algo.run()
    >>> digest = otrare.writeCertificate(algo.getResult(), "parabola.zip")
    >>> verification = otrare.verifyCertificate("parabola.zip")
    >>> verification.getVerdict(), verification.getHash() == digest
    ('certified', True)
    """

    _hash: str
    _claim: dict[str, Any]
    _checks: tuple[tuple[str, bool, str], ...]  # a name, whether it holds, and what was found
    _unchecked: tuple[str, ...]
    _event: str = ""  # in few words

    def getVerdict(self) -> str | None:
        """``"certified"``, ``"refuted"`` or ``"undecided"``; None if a check has failed.

        Returns
        -------
        str or None
        """
        return self._claim["verdict"] if self else None

    def getHash(self) -> str:
        """The file's SHA-256, to compare with the one in the report.

        Returns
        -------
        str
        """
        return self._hash

    def asDict(self) -> dict[str, Any]:
        """The claim, each check, and what was not checked, ready for JSON.

        Returns
        -------
        dict
        """
        found = [dict(zip(("name", "holds", "text"), check)) for check in self._checks]
        head = {"format": 1, "verified": bool(self), "sha256": self._hash, **self._claim}
        return {**head, "checks": found, "notChecked": list(self._unchecked)}

    def __bool__(self) -> bool:
        return all(holds for _, holds, _ in self._checks)

    def __repr__(self) -> str:
        claim = self._claim
        verdict = f"{claim['verdict']!s:.20}".upper()
        risk = risk_in_words(claim["risk"])
        title = f"Verified. The verdict on the risk {risk} for {self._event or claim['event']:.200} is: {verdict}."
        title = title if self else "NOT VERIFIED: do not rely on this file."
        rows = [("ok" if holds else "FAILED", text) for _, holds, text in self._checks]
        rows += [("warning", text) for text in claim["warnings"]]
        rows += [("not checked", text) for text in self._unchecked]
        return "\n".join([title, *(f"  {mark:<11}  {text}" for mark, text in [*rows, ("SHA-256", self._hash)])])


def verifyCertificate(path: str | os.PathLike[str], event: Any = None, reruns: int = 0) -> CertificateVerification:
    """Computes the verdict of a certificate file again, with no solver and none of the code that steered the study.

    It makes the draws of each trial again from its record, integrates its zones again, finds each draw among the
    runs, and computes the bounds from their outputs.

    Parameters
    ----------
    path : str or path
        A file of :func:`writeCertificate`. One that is damaged or too large raises a ``ValueError``.
    event : ot.RandomVector or ConditionalEvent, optional
        The study's own, to check that the file is of its laws, event and model.
    reruns : int, optional
        How many of the stored runs to make again on its solver.

    Returns
    -------
    :class:`CertificateVerification`

    Examples
    --------
    >>> import otrare
    >>> event = otrare.usecases.Parabola().event
    >>> algo = otrare.Certification(event, 0.02)
    >>> algo.run()
    >>> digest = otrare.writeCertificate(algo.getResult(), "parabola.zip")
    >>> bool(otrare.verifyCertificate("parabola.zip", event, reruns=5))
    True
    """
    path = checks.path("path", path)
    reruns = checks.count("reruns", reruns, 0)
    if reruns and event is None:
        raise ValueError(f"reruns is {reruns}, but there is no event whose solver could make them")
    problem = None if event is None else Problem(event)
    if problem is not None and not any(map(compat.is_opaque, problem.models)):
        reruns = max(reruns, _FREE_RERUNS)
    contents = unpack(Path(path))
    try:
        problem = problem and _at_its_design(problem, contents.head.get("design", {}))
        audit = Audit(contents, problem)
        head = contents.head
        claim = {key: head[key] for key in ("verdict", "risk", "confidence", "upperBound", "lowerBound")}
        claim["reliabilityIndex"] = index_of_risk(head["risk"])
        stored = head["subject"]["event"]
        claim["event"] = str(stored["text"])
        conditions = [Condition(**each) for each in stored["conditions"]]
        brief = in_few_words(claim["event"], events.from_plain(stored["tree"]), conditions)
        brief = abridged(claim["event"]) if "observations" in stored else brief
        if design := head.get("design"):
            claim["design"] = {str(name): float(value) for name, value in design.items()}
            brief += ", at the design " + ", ".join(f"{name} = {value:.6g}" for name, value in claim["design"].items())
        claim["warnings"] = [str(text) for text in head["warnings"]]
        found = [_attempt("files", audit.files)]
        with single_threaded():
            found += _in_turn(trials=audit.trials, draws=audit.draws, search=audit.search, bound=audit.bound)
        if problem is not None:
            rerun = {"reruns": partial(audit.reruns, reruns)} if reruns and audit.can_rerun else {}
            found += _in_turn(study=audit.study, **rerun)
        unchecked = _unchecked(audit, head, reruns)
    except MALFORMED as error:
        raise ValueError(f"the file {path} is damaged ({type(error).__name__}: {error!s:.200})") from error
    return CertificateVerification(contents.hash, claim, tuple(found), tuple(unchecked), brief)


def _at_its_design(problem: Problem, design: dict[str, float]) -> Problem:
    """The file's laws are then held against these, so a wrong design fails that check."""
    if not design or not problem.space.has_copula or not set(design) <= set(problem.input_names):
        return problem
    return at_design(problem, {problem.input_names.index(name): checks.finite(name, design[name]) for name in design})


def _attempt(name: str, check: Callable[[], str]) -> tuple[str, bool, str]:
    try:
        return name, True, check()
    except Failed as failure:
        cause = str(failure)
        return name, False, f"{cause if cause.startswith('runs.') else cause[0].upper() + cause[1:]}."


def _in_turn(**named: Callable[[], str]) -> list[tuple[str, bool, str]]:
    """Each rests on those before it."""
    found = []
    for name, check in named.items():
        found.append(_attempt(name, check))
        if not found[-1][1]:
            break
    return found


def _unchecked(audit: Audit, head: dict[str, Any], reruns: int) -> list[str]:
    texts = []
    if head["verdict"] == "certified":
        search = audit.search_record
        texts.append(
            "The far zone: that nothing which matters fails beyond the zones of the trials. The search is the only "
            f"evidence; by its own account, a hidden mode as likely as the risk, of order {search.order} or less, "
            f"escapes it with a chance of {search.percentage(head['risk'], search.order)}."
            if search.is_on
            else "The far zone: that nothing fails beyond the zones of the trials. There is no evidence for it."
        )
    if head["verdict"] == "certified" and head["subject"].get("stochastic"):
        texts.append("That the model's scatter makes no more fail there than the bound allows for.")
    if audit.has_readings:
        texts.append("That no inputs agree with the readings better than the envelope of a trial allows. No draw does.")
    texts.append("That no other seed or study was tried until one gave this verdict.")
    texts.append("The estimate and the warnings, on which the bound does not rest.")
    if not audit.can_map:
        texts.append("That the runs are at the drawn points: only the study can map this law. Give it.")
    if not audit.can_rerun:
        texts.append("That the stored outputs are the solver's: it draws random numbers, and takes no seed.")
    elif not reruns:
        texts.append("That the stored outputs are the solver's. Only reruns show that, or a change in its code.")
    return texts
