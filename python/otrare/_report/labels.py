"""What only the user knows of a study: its title, its units and its reference period."""

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from .._results import Result, Subject

_LIMIT = r" [<>]=? [-+.\de]+"  # as it follows the name of an output in an event


@dataclass(frozen=True)
class Labels:
    title: str
    units: Mapping[str, str]
    period: str

    @classmethod
    def of(cls, result: Result, title: Any, units: Any, period: Any) -> "Labels":
        return cls(
            checked_text("title", title, "Footbridge, revision C"),
            checked_units("units", units, _names(result)),
            checked_text("referencePeriod", period, "50 years"),
        )

    def name(self, name: str) -> str:
        return f"{name} ({self.units[name]})" if name in self.units else name

    def value(self, text: str, name: str) -> str:
        return f"{text} {self.units[name]}" if name in self.units else text

    def subject(self, subject: Subject) -> str:
        """With the unit of each limit."""
        text = subject.text
        units = {self.units.get(name) for name in subject.output_names}
        if text != subject.full_text and len(units) == 1 and re.search(r"(above|below) \S*\d$", text):
            return self.value(text, subject.output_names[0])
        for name in (name for name in self.units if name in subject.text):
            # The last piece of a split is what follows the limits.
            *pieces, rest = re.split(rf"(?<![^ (])({re.escape(name)}{_LIMIT})", text)
            text = "".join(a + self.value(b, name) for a, b in zip(pieces[::2], pieces[1::2])) + rest
            if text.endswith(f" of {name}"):
                text += f", in {self.units[name]}"
        return text


def checked_text(argument: str, value: Any, example: str) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be a text, such as {example!r}, got {value!r:.200}")
    if not value.strip():
        raise ValueError(f"{argument} must not be blank, got {value!r}")
    return value.strip()


def checked_units(argument: str, units: Any, names: Collection[str]) -> dict[str, str]:
    if units is None:
        return {}
    if not isinstance(units, Mapping):
        raise TypeError(f"{argument} must be a dict from names of inputs and outputs to texts, got {units!r:.200}")
    known = set(names)
    for name in (name for name in units if name not in known):
        nearest = difflib.get_close_matches(str(name), known, 5, 0.0)
        advice = f"the nearest are {nearest}" if nearest else "this study has no named ones"
        raise ValueError(f"{argument} has the name {name!r}, which is no input or output; {advice}")
    texts = {name: checked_text(f"{argument}[{name!r}]", unit, "kN") for name, unit in units.items()}
    return {name: text for name, text in texts.items() if text not in ("", "-")}


def _names(result: Result) -> list[str]:
    subject = result._subject
    # Where the names of the outputs were not kept, the event still shows them.
    terms = re.findall(rf"(?:^|\(|that | or | and )((?:(?!that | or | and )[^(])+?){_LIMIT}", subject.full_text)
    own = [getattr(result, field, "") for field in ("_name", "_output_name")]
    return [*subject.input_names, *(subject.output_names or filter(None, [*terms, *own]))]
