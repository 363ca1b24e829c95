"""Pickles as plain data, so that no stored file names a class of ours and any class may move.

An object is stored as ``{"kind": ..., field: ...}``, from the fields of its dataclass without their underscore. Kinds
and fields are thus the format: a new field needs a default, and any other change an upgrade.
"""

import copyreg
import dataclasses
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import openturns as ot

from .._ledger import Bend, Shift
from .._problem import Condition, StandardSpace, UpdatedSpace, Weigher, compat

FORMAT = 3
NOT_STORED = {"stored": False}  # the metadata of a field that has a meaning in this process alone
T = TypeVar("T")
_CLASSES: dict[str, Any] = {}
_KINDS: dict[type, str] = {}
_UPGRADES: dict[str, tuple[int, Callable[..., Any]]] = {}


def stored(kind: str) -> Callable[[type[T]], type[T]]:
    """Lets a dataclass be stored. Its ``__post_init__`` remakes whatever is not a field."""

    def register(cls: type[T]) -> type[T]:
        _CLASSES[kind] = cls
        _KINDS[cls] = kind
        copyreg.pickle(cls, lambda value: (_load, (FORMAT, _encode(value, {}))))
        return cls

    return register


def upgrades(*kinds: str, since: int) -> Callable[[T], T]:
    """Marks the function that makes today's object from the fields that these kinds had before a format."""

    def register(function: Any) -> Any:
        _UPGRADES.update(dict.fromkeys(kinds, (since, function)))
        return function

    return register


class Versioned:
    """For algorithms and analyses, which are pickled with their attributes as they are."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _check_format(state.get("format", 1))
        vars(self).update({name: value for name, value in state.items() if name != "format"})


def assemble(cls: Any, fields: dict[str, Any]) -> Any:
    whole = cls.__new__(cls)
    vars(whole).update(fields)
    if hasattr(whole, "__post_init__"):
        whole.__post_init__()
    return whole


def _check_format(version: int) -> None:
    if version > FORMAT:
        raise pickle.UnpicklingError(f"this pickle has format {version}, and this otrare reads up to {FORMAT}")


def _load(version: int, data: Any) -> Any:
    _check_format(version)
    return _decode(data, version)


_load.__module__ = "otrare"  # the one name that pickles hold


def _encode(value: Any, functions: dict[int, Any]) -> Any:
    if type(value) in _KINDS:
        fields = value._to_store() if hasattr(value, "_to_store") else vars(value)
        kept = [field for field in dataclasses.fields(value) if field.metadata != NOT_STORED]
        encoded = {f.name.lstrip("_"): _encode(fields.get(f.name, f.default), functions) for f in kept}
        return {"kind": _KINDS[type(value)], **encoded}
    if type(value) in (list, tuple):
        return type(value)(_encode(item, functions) for item in value)
    if isinstance(value, dict):
        return {"kind": "dict", "items": _encode(list(value.items()), functions)}
    if isinstance(value, np.ndarray):  # numpy's own pickles do not open in its older releases
        return {"kind": "array", "type": value.dtype.str, "shape": value.shape, "bytes": value.tobytes()}
    if isinstance(value, ot.Function):
        if compat.formulas(value) and len(arguments := compat.symbolic_arguments(value)) == 3:
            return {"kind": "formula", "arguments": arguments, "inputs": list(value.getInputDescription())}
        return functions.setdefault(value.getEvaluation().getId(), value)  # what was one function stays one
    return value.item() if isinstance(value, np.generic) else value


def _decode(data: Any, version: int) -> Any:
    if type(data) in (list, tuple):
        return type(data)(_decode(item, version) for item in data)
    if not isinstance(data, dict):
        return data
    if data["kind"] == "dict":
        return dict(_decode(data["items"], version))
    if data["kind"] == "array":
        return np.frombuffer(data["bytes"], data["type"]).reshape(data["shape"]).copy()
    if data["kind"] == "formula":
        function = ot.Function(ot.SymbolicFunction(*data["arguments"]))
        function.setInputDescription(data["inputs"])
        return function
    fields = {key: _decode(value, version) for key, value in data.items() if key != "kind"}
    if data["kind"] in _UPGRADES and version < _UPGRADES[data["kind"]][0]:
        return _UPGRADES[data["kind"]][1](**fields)
    cls = _CLASSES[data["kind"]]
    names = {field.name.lstrip("_"): field.name for field in dataclasses.fields(cls)}
    return assemble(cls, {names[key]: value for key, value in fields.items()})


stored("condition")(Condition)
stored("standard space")(StandardSpace)
stored("updated space")(UpdatedSpace)
stored("shift")(Shift)
stored("bend")(Bend)
stored("weigher")(Weigher)
