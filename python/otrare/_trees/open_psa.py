"""Reads the logic of fault trees in the Open-PSA model exchange format."""

import difflib
import warnings
from collections import Counter
from dataclasses import dataclass

from .._results import stored
from .psa_data import causes_of
from .psa_document import Document, Element, Scope

_REFERENCES = ("event", "gate", "basic-event", "house-event")
_NOT_COHERENT = ("not", "xor", "nand", "nor", "iff", "imply", "cardinality")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_MOST_GUESSES = 5  # each is compared with all names, and more undefined events point to a missing file


@stored("gate")
@dataclass(frozen=True)
class Gate:
    """True when at least ``count`` children are. Without children, a count of 0 is true and 1 is false."""

    count: int
    children: tuple[str, ...]
    is_member: bool = False  # of a common-cause group, which the tree need not use

    @property
    def is_house_event(self) -> bool:
        return not self.children


def read_gates(document: Document) -> dict[str, Gate]:
    """A member of a common-cause group becomes a gate, over the causes that break it."""
    gates: dict[str, Gate] = {}
    for each in (*document.of_kind("house-event"), *document.of_kind("gate")):
        if each.kind == "house-event" and not each.element.content:
            gates[each.name] = Gate(1, ())
        else:
            _add_gate(gates, each.name, each.element.only, each.scope, document)
    causes: dict[str, list[str]] = {}
    for cause, (members, _) in causes_of(document).items():
        for member in members:
            causes.setdefault(member, []).append(cause)
    gates |= {member: Gate(1, tuple(names), is_member=True) for member, names in causes.items()}
    _warn_of_undefined(document)
    return gates


def _add_gate(gates: dict[str, Gate], name: str, formula: Element, scope: Scope, document: Document) -> None:
    if (truth := _constant(gates, name, formula, scope, document)) is not None:
        gates[name] = Gate(int(not truth), ())
        return
    if formula.tag not in ("and", "or", "atleast", *_REFERENCES):
        reason = "is not coherent" if formula.tag in _NOT_COHERENT else "is not supported"
        raise formula.error(f"<{formula.tag}> in gate {name} {reason}")
    children = []
    for k, argument in enumerate([formula] if formula.tag in _REFERENCES else formula.content):
        if argument.tag in _REFERENCES:
            children.append(_resolve(argument, scope, document))
        else:
            children.append(f"{name}#{k + 1}")
            _add_gate(gates, children[-1], argument, scope, document)
    if formula.tag == "atleast" and (repeated := [child for child, uses in Counter(children).items() if uses > 1]):
        raise formula.error(f"<atleast> in gate {name} has the argument {repeated[0]} more than once")
    count = formula.get("min") if formula.tag == "atleast" else str(len(children) if formula.tag == "and" else 1)
    if not (count.isascii() and count.isdigit() and len(count) < 9 and 1 <= int(count) <= len(children)):
        raise formula.error(f"<{formula.tag}> in gate {name} needs {count} of its {len(children)} arguments")
    gates[name] = Gate(int(count), tuple(children))


def _constant(gates: dict[str, Gate], name: str, formula: Element, scope: Scope, document: Document) -> bool | None:
    """The truth of a constant, or of a house event's negation, which leaves a tree coherent."""
    if formula.tag == "constant":
        if formula.get("value") not in _TRUTHS:
            raise formula.error(f"the constant in {name} must be true or false, got {formula.get('value')!r}")
        return _TRUTHS[formula.get("value")]
    if formula.tag == "not" and len(formula.content) == 1 and formula.only.tag in _REFERENCES:
        found = document.find(formula.only.get("name"), scope)
        if found is not None and found.kind == "house-event" and found.name in gates:
            return gates[found.name].count == 1
    return None


def _resolve(reference: Element, scope: Scope, document: Document) -> str:
    """Only a basic event may be left undefined, and only if it says so."""
    name, kind = reference.get("name"), reference.attributes.get("type", reference.tag)
    if found := document.find(name, scope):
        if kind not in ("event", found.kind):
            raise reference.error(f"{name} is used as a {kind}, but is defined as a {found.kind}")
        return found.name
    if kind != "basic-event":
        raise reference.error(f"the {kind} {name} is not defined; is a file missing?")
    return name


def _warn_of_undefined(document: Document) -> None:
    defined = {each.name.lower(): each.name for each in document.of_kind("basic-event")}
    undefined = [
        element
        for gate in document.of_kind("gate")
        for element in gate.element.walk()
        if element.tag in _REFERENCES and not document.find(element.get("name"), gate.scope)
    ]
    for rank, reference in enumerate(undefined if defined else []):
        name = reference.get("name")
        guesses = difflib.get_close_matches(name.lower(), defined, 1) if rank < _MOST_GUESSES else []
        warnings.warn(
            f"{reference.place}: the basic event {name} is not defined, although others are. If it is misspelt, the "
            f"cut sets are wrong.{''.join(f' Is it {defined[guess]}?' for guess in guesses)}",
            stacklevel=2,
        )
