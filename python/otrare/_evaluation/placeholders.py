"""What a placeholder looks like, and the mistakes that would leave one in a solver's file."""

import difflib
import re
from collections.abc import Iterator
from functools import lru_cache

_STRAY = re.compile(r"@(?=([^@:\s]{1,100})(?::[^@\s]*)?(@))")
_NAME = re.compile(r"[^\W\d][\w.\-/]*(?:\[\w+(?:,\w+)*\]|\(\w+(?:,\w+)*\))?[\w.]*")
_LEFT_OPERAND = re.compile(r"[\w)\]]\Z")
_RIGHT_OPERAND = re.compile(r"[\w(\[]")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # that no text holds
_ALIKE = 0.7  # the share of two names that agrees: one wrong letter in four
_MOST_BLANKS = 3  # between a name and its @


@lru_cache
def pattern_of(names: tuple[str, ...]) -> re.Pattern[bytes]:
    """Its groups are the name and the format. It knows the names, so that no other @ can pair with one of theirs."""
    choices = b"|".join(re.escape(name.encode()) for name in names)
    return re.compile(rb"@(" + choices + rb")(?::([^@\r\n]*))?@")


def formatted(value: float, form: str) -> str:
    """By default with all its digits. The format "d" is for counts."""
    return format(round(value) if form.endswith("d") else value, form)


def names_in(content: bytes, names: tuple[str, ...], is_python: bool) -> set[str]:
    """Those that it has a placeholder for. A mistake raises an error, whose words go on from the name of the file."""
    pattern = pattern_of(names)
    if b"\0" in content:
        text = content.replace(b"\0", b"")
        if not _CONTROL.search(text) and (match := pattern.search(text)):
            raise ValueError(f"holds @{match[1].decode()}@, but is UTF-16 or has null bytes: save it as UTF-8")
        return set()
    found = {(name.decode(), form.decode(errors="replace")) for name, form in pattern.findall(content)}
    for name, form in found:
        try:
            formatted(1.0, form)
        except ValueError:
            raise ValueError(f"gives {name} the format {form!r}, not one for numbers") from None
    # A letter stands for each byte of a legacy code page, so that a name in one still looks like a name.
    rest = pattern.sub(b"0", content).decode(errors="replace").replace("\ufffd", "x")
    for stray in _misspelt(rest, names, may_multiply=is_python or not found):
        raise ValueError(f"holds @{stray}@, which is not among the inputNames {list(names)!s:.300}")
    for stray, name in _broken(rest, names):
        raise ValueError(f"holds {stray!r}, where a placeholder would be @{name}@")
    return {name for name, _ in found}


def _misspelt(text: str, names: tuple[str, ...], may_multiply: bool) -> Iterator[str]:
    """Names between two @. One that is like no input may be in a product of matrices, as in t@k@t."""
    folded = [name.casefold() for name in names]
    for match in _STRAY.finditer(text):
        before = text[max(0, match.start() - 1) : match.start()]
        after = text[match.end(2) : match.end(2) + 1]
        is_product = may_multiply and _is_between_operands(before, after)
        is_name = _NAME.fullmatch(match[1]) and not is_product
        if is_name or difflib.get_close_matches(match[1].casefold(), folded, 1, _ALIKE):
            yield match[1]


def _broken(text: str, names: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Inputs with one @ missing, or with blanks within the two."""
    name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    blanks = rf"[ \t]{{0,{_MOST_BLANKS}}}"
    unclosed = rf"(?<![\w)\]])@({name})(?![\w.(\[])"
    unopened = rf"(?<![\w.@])({name})(?::[^@\s]*)?@(?![\w(\[])"
    spaced = re.compile(rf"@{blanks}({name}){blanks}(?::[^@\r\n]*)?@")
    for line in filter(lambda line: "@" in line, text.splitlines()):
        for match in spaced.finditer(line):
            if not _is_between_operands(line[: match.start()].rstrip(), line[match.end() :].lstrip()):
                yield match[0], match[1]
        for match in re.finditer(f"{unclosed}|{unopened}", line):
            yield match[0], match[1] or match[2]


def _is_between_operands(before: str, after: str) -> bool:
    return bool(_LEFT_OPERAND.search(before[-1:]) and _RIGHT_OPERAND.match(after))
