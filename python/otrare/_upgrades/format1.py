"""Teaches today's classes the states that pickles of format 1 hold."""

from dataclasses import dataclass, fields, replace
from typing import Any

from scipy import special

from .._pdmp.rate_changes import RateChanges
from .._pdmp.trajectories import PDMPTrajectories
from .._problem import Marginal, StandardSpace
from .._results import LogNormal, Subject, assemble, stored
from .._surrogates import MarginModel, MetaModel
from .format2 import as_record

_RENAMED_ATTRIBUTES = {"_plant": "_system", "knee": "scale"}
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


def _renamed(state: dict[str, Any]) -> dict[str, Any]:
    return {_RENAMED_ATTRIBUTES.get(name, name): value for name, value in state.items()}


def _set_state(self: Any, state: dict[str, Any]) -> None:
    vars(self).update(_renamed(state))


def _set_space(self: Any, state: dict[str, Any]) -> None:
    if type(self) is StandardSpace:
        self.__init__(state["distribution"])  # type: ignore[misc]
    else:  # a subclass came after this format, and is made of more than a law
        vars(self).update(state)


def _restore(version: int, cls: Any, state: dict[str, Any]) -> Any:
    """What a result's pickle calls."""
    state = {**_renamed(state), "_record": replace(state["_record"], versions=_VERSIONS)}
    if state.get("_surrogate") is not None:
        state["_surrogate"] = as_record(state["_surrogate"])
    return assemble(cls, {field.name: state.get(field.name, field.default) for field in fields(cls)})


for _class in (MarginModel, PDMPTrajectories, RateChanges):
    _class.__setstate__ = _set_state  # type: ignore[union-attr]
MetaModel.__setstate__ = lambda self, state: self.__init__(as_record(state["model"]), state["condition"])  # type: ignore[attr-defined]
Subject.__setstate__ = lambda self, state: self.__init__(**state)  # type: ignore[attr-defined]
# All else that these held is made again from their law.
StandardSpace.__setstate__ = _set_space  # type: ignore[attr-defined]
Marginal.__setstate__ = lambda self, state: self.__init__(state["given"])  # type: ignore[attr-defined]
