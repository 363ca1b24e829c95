"""Opens the pickles of format 1. They name the modules, classes and attributes of release 0.1.0, which live on here."""

import sys
from dataclasses import dataclass, fields, replace
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

from scipy import special

from ._problem import Marginal, StandardSpace
from ._results import LogNormal, assemble, stored

# For each module that has moved, those that now hold its names.
_MOVED = {
    "_base": [],
    "_base.certificate": ["_results.certificate"],
    "_base.estimate": ["_format1", "_results.estimate"],
    "_base.failure_sample": ["_results.failure_sample", "_results.evidence"],
    "_base.initial_design": ["_study.initial_design"],
    "_base.journal": ["_evaluation.journal", "_evaluation.journal_file", "_evaluation.journal_writer"],
    "_base.margin_model": ["_surrogates.margin_model", "_surrogates.features"],
    "_base.model": ["_evaluation.model"],
    "_base.output_sample": ["_results.output_sample"],
    "_base.problem": ["_problem.problem", "_problem.events"],
    "_base.process": ["_surrogates.process"],
    "_base.result": ["_results.result", "_results.probability", "_format1"],
    "_base.run": ["_results.result"],
    "_base.space": ["_problem.space", "_problem.marginal"],
    "_particles.tail": ["_sampling.tail"],
    "_pdmp.plant": ["_pdmp.system"],
}
_RENAMED_CLASSES = {"Plant": "System", "LogNormal": "SkewedLogNormal"}
_RENAMED_ATTRIBUTES = {"_plant": "_system", "knee": "scale"}
# The classes that have one of those attributes.
_RENAMED_IN = [
    ("_pdmp.rate_changes", "RateChanges"),
    ("_pdmp.trajectories", "PDMPTrajectories"),
    ("_surrogates.margin_model", "MarginModel"),
]
# One release wrote this format, and it did not record the versions of the libraries.
_VERSIONS = (("otrare", "0.1.0"), ("openturns", None), ("numpy", None))


@stored("skewed lognormal")
@dataclass(frozen=True)
class SkewedLogNormal(LogNormal):
    """Keeps the upper bounds that a stored result stated: they add twice Cornish and Fisher's term."""

    skewness: float = 0.0

    def upper(self, confidence: float) -> float:
        allowance = max(self.skewness, 0.0) * (2 * max(special.ndtri(confidence), 0.0) ** 2 + 1) / 3
        return self._at(special.stdtrit(self.freedom, confidence) + allowance)


def install() -> None:
    """Puts the old names where pickle looks for them."""
    for old, homes in _MOVED.items():
        sys.modules[f"otrare.{old}"] = module = module_from_spec(ModuleSpec(f"otrare.{old}", None))
        vars(module)["__getattr__"] = lambda name, homes=homes: _find(name, homes)
    for home, name in _RENAMED_IN:
        _find(name, [home]).__setstate__ = _set_state
    # All else that these held is made again from their law.
    StandardSpace.__setstate__ = lambda self, state: self.__init__(state["distribution"])  # type: ignore[attr-defined]
    Marginal.__setstate__ = lambda self, state: self.__init__(state["given"])  # type: ignore[attr-defined]


def _find(name: str, homes: list[str]) -> Any:
    for home in homes * (not name.startswith("__")):
        if found := getattr(import_module(f"otrare.{home}"), _RENAMED_CLASSES.get(name, name), None):
            return found
    raise AttributeError(f"no pickle of format 1 holds the name {name!r}")


def _renamed(state: dict[str, Any]) -> dict[str, Any]:
    return {_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()}


def _set_state(self: Any, state: dict[str, Any]) -> None:
    vars(self).update(_renamed(state))


def _restore(version: int, cls: Any, state: dict[str, Any]) -> Any:
    """What a result's pickle calls."""
    state = {**_renamed(state), "_record": replace(state["_record"], versions=_VERSIONS)}
    return assemble(cls, {field.name: state.get(field.name, field.default) for field in fields(cls)})
