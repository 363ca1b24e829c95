"""Reads the logic of fault trees in the Open-PSA model exchange format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.parsers import expat

from .._results import stored

_MOST_BYTES, _MOST_DEPTH = 50_000_000, 200
_NOTES = ("label", "attributes")
_CONTAINERS = ("define-fault-tree", "define-component")
_REFERENCES = ("event", "gate", "basic-event", "house-event")
_NOT_COHERENT = ("not", "xor", "nand", "nor", "iff", "imply", "cardinality")


@stored("gate")
@dataclass(frozen=True)
class Gate:
    """True when at least ``count`` children are. Without children, a count of 0 is true and 1 is false."""

    count: int
    children: tuple[str, ...]

    @property
    def is_house_event(self) -> bool:
        return not self.children


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list["_Element"] = field(default_factory=list)

    def get(self, attribute: str) -> str:
        if not self.attributes.get(attribute):
            raise self.error(f"<{self.tag}> has no {attribute}")
        return self.attributes[attribute]

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.place}: {message}")

    @property
    def content(self) -> list["_Element"]:
        return [child for child in self.children if child.tag not in _NOTES]


def read_gates(paths: Sequence[Any]) -> dict[str, Gate]:
    if not paths:
        raise ValueError("paths must name at least one file, got none")
    definitions = [definition for path in paths for definition in _definitions(_parse(path), (), False)]
    names: dict[str, tuple[str, str]] = {}  # from each way to refer to an event, to its name and kind
    for element, scope, is_private in definitions:
        path = ".".join([*scope, element.get("name")])
        name = path if is_private else element.get("name")
        if name in names or path in names:
            raise element.error(f"{name} is defined twice")
        names[name] = names[path] = (name, element.tag.removeprefix("define-"))
    gates: dict[str, Gate] = {}
    for element, scope, _ in definitions:
        name, kind = names[".".join([*scope, element.get("name")])]
        if kind == "house-event" and not element.content:
            gates[name] = Gate(1, ())
        elif kind != "basic-event":
            if len(element.content) != 1:
                raise element.error(f"{name} must hold one formula, got {len(element.content)}")
            _add_gate(gates, name, element.content[0], scope, names)
    return gates


def _definitions(
    container: _Element, scope: tuple[str, ...], is_private: bool
) -> Iterator[tuple[_Element, tuple[str, ...], bool]]:
    for element in container.content:
        private = element.attributes.get("role", "private" if is_private else "public") == "private"
        if element.tag in _CONTAINERS:
            yield from _definitions(element, (*scope, element.get("name")), private)
        elif element.tag == "model-data":
            yield from _definitions(element, scope, private)
        elif element.tag in ("define-gate", "define-basic-event", "define-house-event"):
            yield element, scope, private
        elif element.tag != "define-parameter":  # parameters only serve the probabilities
            raise element.error(f"<{element.tag}> {element.attributes.get('name', '')} is not supported")


def _add_gate(
    gates: dict[str, Gate], name: str, formula: _Element, scope: tuple[str, ...], names: dict[str, tuple[str, str]]
) -> None:
    if formula.tag == "constant":
        if formula.get("value") not in ("true", "false"):
            raise formula.error(f"the constant in {name} must be true or false, got {formula.get('value')!r}")
        gates[name] = Gate(int(formula.get("value") == "false"), ())
        return
    if formula.tag not in ("and", "or", "atleast", *_REFERENCES):
        reason = "is not coherent" if formula.tag in _NOT_COHERENT else "is not supported"
        raise formula.error(f"<{formula.tag}> in gate {name} {reason}")
    children = []
    for k, argument in enumerate([formula] if formula.tag in _REFERENCES else formula.content):
        if argument.tag in _REFERENCES:
            children.append(_resolve(argument, scope, names))
        else:
            children.append(f"{name}#{k + 1}")
            _add_gate(gates, children[-1], argument, scope, names)
    count = formula.get("min") if formula.tag == "atleast" else str(len(children) if formula.tag == "and" else 1)
    if not (count.isascii() and count.isdigit() and len(count) < 9 and 1 <= int(count) <= len(children)):
        raise formula.error(f"<{formula.tag}> in gate {name} needs {count} of its {len(children)} arguments")
    gates[name] = Gate(int(count), tuple(children))


def _resolve(reference: _Element, scope: tuple[str, ...], names: dict[str, tuple[str, str]]) -> str:
    """Looks from the innermost scope outwards. Only a basic event may be left undefined, and only if it says so."""
    name, kind = reference.get("name"), reference.attributes.get("type", reference.tag)
    for depth in range(len(scope), -1, -1):
        if found := names.get(".".join([*scope[:depth], name])):
            if kind not in ("event", found[1]):
                raise reference.error(f"{name} is used as a {kind}, but is defined as a {found[1]}")
            return found[0]
    if kind != "basic-event":
        raise reference.error(f"the {kind} {name} is not defined; is a file missing?")
    return name


def _parse(path: Any) -> _Element:
    if Path(path).stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is larger than {_MOST_BYTES:,} bytes")
    parser, stack = expat.ParserCreate(), [_Element("", {}, str(path))]

    def start(tag: str, attributes: dict[str, str]) -> None:
        stack.append(_Element(tag, attributes, f"{path}, line {parser.CurrentLineNumber}"))
        stack[-2].children.append(stack[-1])
        if len(stack) > _MOST_DEPTH + 1:
            raise stack[-1].error(f"elements are nested more than {_MOST_DEPTH} deep")

    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(f"{path}, line {parser.CurrentLineNumber}: the XML entity {name} is not expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        with open(path, "rb") as file:
            parser.Parse(file.read(_MOST_BYTES), True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"{path} is not well-formed XML: {error}") from None
    root = stack[0].children[0]
    if root.tag != "opsa-mef":
        raise root.error(f"the root must be <opsa-mef>, got <{root.tag}>")
    return root
