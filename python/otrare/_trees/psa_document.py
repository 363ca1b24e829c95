"""Open-PSA files as trees of elements, and the names that they define."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from .._problem import checks
from .._results import stored

_MOST_BYTES = 50_000_000  # a file takes about twenty times its size in memory
_MOST_DEPTH = 200  # elements are read by recursion
_NOTES = ("label", "attributes")
_CONTAINERS = ("define-fault-tree", "define-component")
_DEFINITIONS = ("define-gate", "define-basic-event", "define-house-event", "define-parameter", "define-CCF-group")
Scope = tuple[str, ...]


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list["Element"] = field(default_factory=list)

    def get(self, attribute: str) -> str:
        if not self.attributes.get(attribute):
            raise self.error(f"<{self.tag}> has no {attribute}")
        return self.attributes[attribute]

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.place}: {message}")

    @property
    def content(self) -> list["Element"]:
        return [child for child in self.children if child.tag not in _NOTES]

    @property
    def only(self) -> "Element":
        if len(self.content) != 1:
            name = self.attributes.get("name", f"<{self.tag}>")
            raise self.error(f"{name} must hold one formula, got {len(self.content)}")
        return self.content[0]

    def walk(self) -> Iterator["Element"]:
        """It and all that it holds, less the notes."""
        yield self
        for child in self.content:
            yield from child.walk()

    def child(self, tag: str) -> "Element":
        if (found := next((child for child in self.children if child.tag == tag), None)) is None:
            raise self.error(f"<{self.tag}> has no <{tag}>")
        return found


@dataclass(frozen=True)
class Definition:
    name: str
    kind: str
    element: Element  # for a member of a common-cause group, that group
    scope: Scope


@stored("Open-PSA document")
@dataclass(eq=False, repr=False)
class Document:
    files: tuple[tuple[str, bytes], ...]  # the path of each, and what it held

    @classmethod
    def read(cls, paths: Sequence[Any]) -> "Document":
        if not paths:
            raise ValueError("paths must name at least one file, got none")
        return cls(tuple((str(path), _read(path)) for path in paths))

    def __post_init__(self) -> None:
        self.definitions: list[Definition] = []
        self._kinds: dict[str, list[Definition]] = {}
        # By whether it is a parameter, and each way to refer to it.
        self._names: dict[tuple[bool, str], Definition] = {}
        for path, content in self.files:
            for element, scope, is_private in _definitions(_parse(path, content), (), False):
                if element.tag == "define-CCF-group":
                    for member in element.child("members").content:
                        self._define(member.get("name"), "basic-event", element, scope, is_private)
                else:
                    self._define(element.get("name"), element.tag.removeprefix("define-"), element, scope, is_private)

    def of_kind(self, kind: str) -> list[Definition]:
        return self._kinds.get(kind, [])

    def find(self, name: str, scope: Scope, is_parameter: bool = False) -> Definition | None:
        """Looks in the scope itself, then among public names, as SCRAM does; then in the scopes around it."""
        depths = [len(scope), 0, *range(len(scope) - 1, 0, -1)]
        keys = ((is_parameter, ".".join([*scope[:depth], name])) for depth in depths)
        return next((self._names[key] for key in keys if key in self._names), None)

    def _define(self, own: str, kind: str, element: Element, scope: Scope, is_private: bool) -> None:
        path = ".".join([*scope, own])
        keys = [(kind == "parameter", name) for name in (path if is_private else own, path)]
        if any(key in self._names for key in keys):
            raise element.error(f"{keys[0][1]} is defined twice")
        self.definitions.append(Definition(keys[0][1], kind, element, scope))
        self._kinds.setdefault(kind, []).append(self.definitions[-1])
        self._names |= dict.fromkeys(keys, self.definitions[-1])


def _definitions(container: Element, scope: Scope, is_private: bool) -> Iterator[tuple[Element, Scope, bool]]:
    for element in container.content:
        private = element.attributes.get("role", "private" if is_private else "public") == "private"
        if element.tag in _CONTAINERS:
            yield from _definitions(element, (*scope, element.get("name")), private)
        elif element.tag == "model-data":
            yield from _definitions(element, scope, private)
        elif element.tag in _DEFINITIONS:
            yield element, scope, private
        else:
            raise element.error(f"<{element.tag}> {element.attributes.get('name', '')} is not supported")


def _read(path: Any) -> bytes:
    with open(checks.path("each of paths", path), "rb") as file:
        content = file.read(_MOST_BYTES + 1)  # a pipe has no size to ask for
    if len(content) > _MOST_BYTES:
        raise ValueError(f"{path} is larger than {_MOST_BYTES:,} bytes")
    return content


def _parse(path: str, content: bytes) -> Element:
    parser = expat.ParserCreate()
    stack = [Element("", {}, path)]

    def start(tag: str, attributes: dict[str, str]) -> None:
        stack.append(Element(tag, attributes, f"{path}, line {parser.CurrentLineNumber}"))
        stack[-2].children.append(stack[-1])
        if len(stack) > _MOST_DEPTH + 1:
            raise stack[-1].error(f"elements are nested more than {_MOST_DEPTH} deep")

    def refuse_text(text: str) -> None:
        # The format has no text outside its notes, so a value that is typed as text would be dropped.
        if text.strip() and stack[1].tag == "opsa-mef" and not any(element.tag in _NOTES for element in stack):
            raise stack[-1].error(
                f"<{stack[-1].tag}> holds the text {text.strip()!r:.80}, but a value must be an element, "
                'such as <constant value="true"/> or <float value="0.1"/>'
            )

    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(f"{path}, line {parser.CurrentLineNumber}: the XML entity {name} is not expanded")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: stack.pop()
    parser.CharacterDataHandler = refuse_text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, LookupError) as error:
        raise ValueError(f"{path} is not well-formed XML: {error}") from None
    root = stack[0].children[0]
    if root.tag != "opsa-mef":
        raise root.error(f"the root must be <opsa-mef>, got <{root.tag}>")
    return root
