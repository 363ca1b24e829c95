"""Settings, declared once: the declaration gives the setter, the getter, the check and a GUI's description."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._problem import checks


@dataclass(frozen=True)
class Kind:
    """The values that a setting takes."""

    type: str
    check: Callable[[str, Any], Any]
    range: tuple[Any, ...] | None = None


def whole(least: int = 1, most: float = float("inf")) -> Kind:
    limits = (least, None if most == float("inf") else int(most))
    return Kind("int", lambda name, value: checks.count(name, value, least, most), limits)


def one_of(*choices: str) -> Kind:
    return Kind("choice", lambda name, value: checks.choice(name, value, choices), choices)


FLAG = Kind("bool", checks.flag)
POSITIVE = Kind("float", checks.positive, (0.0, None))
NON_NEGATIVE = Kind("float", checks.non_negative, (0.0, None))
PROBABILITY = Kind("float", checks.probability, (0.0, 1.0))


def setting(name: str, kind: Kind, default: Any, text: str) -> tuple[Callable[..., None], Callable[..., Any]]:
    """The setter and getter of a setting. A default of None means no limit, or a value chosen at run time."""

    def setter(self: Any, value: Any) -> None:
        self._settings[name] = None if value is None and default is None else kind.check(name, value)

    def getter(self: Any) -> Any:
        return self._settings.get(name, default)

    title = name[0].upper() + name[1:]
    setter.__name__ = f"set{title}"
    getter.__name__ = f"get{title}"
    values = "{" + ", ".join(map(repr, kind.range or ())) + "}" if kind.type == "choice" else kind.type
    setter.__doc__ = f"{text}\n\nParameters\n----------\nvalue : {values}\n    Default: ``{default!r}``."
    getter.__doc__ = (
        f"The value given to :meth:`set{title}`.\n\nReturns\n-------\n{values}{' or None' * (default is None)}"
    )
    description = {"name": name, "type": kind.type, "default": default, "range": kind.range and list(kind.range)}
    vars(setter)["description"] = {**description, "help": text, "setter": setter.__name__, "getter": getter.__name__}
    return setter, getter


def describe(cls: type) -> list[dict[str, Any]]:
    members = (getattr(cls, name) for name in dir(cls) if name.startswith("set"))
    return [dict(member.description) for member in members if hasattr(member, "description")]
