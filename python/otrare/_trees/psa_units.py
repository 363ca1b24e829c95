"""The units of time in Open-PSA files.

Some tools ignore them, so a file may convert by its own arithmetic, or count on all its numbers being in years. A unit
is converted where that cannot be the case, and refused elsewhere.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .psa_document import Document, Element

_YEAR = 8760.0  # in hours: 365 days, as is usual in reliability data
# Each unit is a span of so many hours, to a power. One FIT is a failure in a billion hours.
_SPANS = {"hours": 1.0, "hours-1": 1.0, "years": _YEAR, "years-1": _YEAR, "fit": 1e9}
_POWERS = {"hours": 1, "hours-1": -1, "years": 1, "years-1": -1, "fit": -1}
_TIMELESS = ("bool", "int", "float", "demands")
_WITH_UNITS = ("define-parameter", "parameter", "system-mission-time", "float", "int")
_KINDS = {-1: "a rate", 0: "a pure number", 1: "a time"}
# For a law with so many arguments, the power of time in each.
LAWS = {
    ("exponential", 2): (-1, 1),
    ("GLM", 4): (0, -1, -1, 1),
    ("Weibull", 4): (1, 0, 1, 1),
    ("periodic-test", 4): (-1, 1, 1, 1),
    ("periodic-test", 5): (-1, -1, 1, 1, 1),
}


@dataclass(frozen=True)
class Quantity:
    value: Any  # a number, or an array with one for each mission time
    unit: str  # empty if no unit of time is stated
    origin: tuple[str, list[Any]] | None = None  # the operation that gave it, and its arguments

    def stated_by(self, element: Element) -> "Quantity":
        """With the unit that a parameter, or a reference to it, gives it."""
        unit = stated_unit(element) or self.unit
        if self.unit not in ("", unit):
            raise element.error(f"{element.get('name')} has the unit {unit}, but its value is {self}")
        return Quantity(self.value, unit, self.origin)

    def __str__(self) -> str:
        return f"{np.max(self.value):g} {self.unit}".strip()


def stated_unit(element: Element) -> str:
    """Empty if the element states none of time."""
    given = element.attributes.get("unit")
    if given is None or given.lower() in _TIMELESS:
        return ""
    if given.lower() not in _SPANS:
        raise element.error(f"unit must be one of {', '.join([*_SPANS, *_TIMELESS])}, got {given!r}")
    if element.tag not in _WITH_UNITS:
        raise element.error(f"<{element.tag}> can have no unit, got {given!r}; give it to a parameter")
    return given.lower()


class Units:
    """The model counts time in the unit of the mission time, which is hours if the files state none."""

    def __init__(self, document: Document) -> None:
        self.mission = ""
        for element in (each for definition in document.definitions for each in definition.element.walk()):
            if (unit := stated_unit(element)) and element.tag == "system-mission-time":
                if _POWERS[unit] != 1 or self.mission not in ("", unit):
                    raise element.error(f"the mission time must be in {self.mission or 'hours or years'}, got {unit}")
                self.mission = unit
        self.own = self.mission or "hours"

    def converted(self, law: Element, arguments: list[Quantity]) -> list[Any]:
        """The arguments of a law, in the model's unit."""
        foreign = [each for each in arguments if each.unit and _is_in_years(each.unit) != _is_in_years(self.own)]
        values = []
        for rank, (argument, power) in enumerate(zip(arguments, LAWS[law.tag, len(arguments)]), 1):
            if argument.unit and _POWERS[argument.unit] != power:
                raise law.error(f"argument {rank} of <{law.tag}> must be {_KINDS[power]}, got {argument}")
            if foreign and power and np.any(argument.value) and not argument.unit:
                raise law.error(
                    f"<{law.tag}> has {foreign[0]}, so its argument {rank}, {argument}, could be in hours or in years. "
                    'State its unit on a parameter, or as in <system-mission-time unit="hours"/>.'
                )
            values.append(argument.value * (_SPANS[argument.unit or self.own] / _SPANS[self.own]) ** power)
        return values

    def unconverted(self, operation: Element, operands: list[Quantity], result_unit: str) -> list[Any]:
        """The operands of arithmetic, which must count time as its result does."""
        unit = result_unit or self.own
        for operand in operands:
            if operand.unit and _SPANS[operand.unit] != _SPANS[unit]:
                raise operation.error(
                    f"<{operation.tag}> has {operand} where time is counted as in {unit}, and may or may not convert "
                    "it. Remove that unit if it does; else make the result a parameter with a like unit."
                )
        return [operand.value for operand in operands]


def _is_in_years(unit: str) -> bool:
    return _SPANS[unit] == _YEAR
