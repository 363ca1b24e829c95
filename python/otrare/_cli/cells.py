"""From the bytes of a table to rows of cells, and from a cell to a number."""

import codecs
import csv
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import NamedTuple

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's #N/A or #DIV/0! is a failed run, not a comment.
SPREADSHEET_ERROR = r"#(?:N/?[ADV]\b|[^\W\da-z][^\Wa-z/]*(?:/0)?[!?]|#{2,7}$)"
FAILED = re.compile(
    rf"{SPREADSHEET_ERROR}|(?i:[+-]?nan|n/?a|null|none|fail(ed)?|error|crash(ed)?|diverged|aborted|timeout|\*+|[-?])"
)
_MOST_BYTES, _LONGEST_LINE = 500 * 10**6, 10**6  # ten million runs; forty thousand columns
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#+|!|%|//)")
_RULE = re.compile(r"(?=.*[-=]{3})[-=+|:;,\s]+")
_QUOTED = re.compile(r'"(?<![^\s,;|]")[^"]*(?:""[^"]*)*"(?![^\s,;|])')  # a whole cell
_BREAK = "\v"  # stands for a line break within a cell
_MOST_STRETCHES = 50  # of rows, that a message lists


def _number_pattern(decimal: str) -> re.Pattern[str]:
    mark, other = re.escape(decimal), "." if decimal == "," else ","
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{other} '’\xa0\u202f]\d{{3}})+"
    # Fortran drops the letter of an exponent that has three digits.
    exponent = r"[eEdD]([+-]?\d+)|(?<=\d{4})([+-]\d{3})"
    return re.compile(rf"([+-]?)(?={mark}?\d)({whole})(?:{mark}(\d*))?(?:{exponent})?", re.ASCII)


_NUMBERS = {decimal: _number_pattern(decimal) for decimal in ".,"}


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def to_number(cell: str, decimal: str) -> float | None:
    cell = cell.replace("−", "-")
    if re.fullmatch(r"[+-]?inf(inity)?", cell, re.IGNORECASE | re.ASCII):
        return float(cell)
    if not (match := _NUMBERS[decimal].fullmatch(cell)):
        return None
    sign, whole, fraction, exponent, bare_exponent = match.groups("")
    return float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}e{exponent or bare_exponent or 0}")


def is_number(cell: str) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def to_numbers(cells: list[str], forms: list[str], decimal: str) -> list[float | None]:
    """``forms`` holds a cell of each form."""
    plain = re.compile(rf"[+-]?\d+(?:{re.escape(decimal)}\d*)?(?:[eE][+-]?\d+)?", re.ASCII).fullmatch
    if all(map(plain, forms)):
        return list(map(float, cells if decimal == "." else (cell.replace(",", ".") for cell in cells)))
    return [float(cell.replace(",", ".")) if plain(cell) else to_number(cell, decimal) for cell in cells]


def find_decimal(cells: list[str], lines: Sequence[int], may_guess_comma: bool) -> str:
    """Only a number such as 1,234 or 1.234 reads both ways; the others decide, and must agree."""
    readings = [(cell, to_number(cell, "."), to_number(cell, ",")) for cell in cells]
    points = [cell for cell, point, comma in readings if comma is None and point is not None]
    commas = [cell for cell, point, comma in readings if point is None and comma is not None]
    doubtful = [cell for cell, point, comma in readings if None not in (point, comma) and point != comma]
    decimal = "." if points else "," if commas or any("," in cell for cell in doubtful) else "."
    other = "," if decimal == "." else "."
    groups_thousands = any(other in cell for cell in points + commas)
    in_doubt = [cell for cell in doubtful if other in cell and not groups_thousands]
    is_guess = decimal == "," and not commas
    if is_guess and (not may_guess_comma or any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)):
        in_doubt = doubtful
    if clash := (commas if points else []) or in_doubt:
        line = lines[cells.index(clash[0])]
        raise ValueError(f"the decimal mark of {clash[0]!r} in row {line} is in doubt: give --decimal . or --decimal ,")
    return decimal


def guessed_decimal(cells: list[str], decimal: str, separator: str) -> list[str]:
    """A warning, if the other mark would have read all the cells too. A point is only in doubt between semicolons."""
    other, marks = (".", "Commas") if decimal == "," else (",", "Points")
    is_unusual = (decimal == "," or separator == ";") and any(decimal in cell for cell in cells)
    if is_unusual and all(to_number(cell, other) is not None for cell in cells):
        return [f"{marks} were read as decimal marks; give --decimal {other} if they group thousands."]
    return []


def listed(lines: list[int]) -> str:
    """As "rows 2-5, 9"."""
    stretches = [[line for _, line in run] for _, run in groupby(enumerate(lines), lambda pair: pair[1] - pair[0])]
    texts = [f"{each[0]}" + f"-{each[-1]}" * (len(each) > 1) for each in stretches[:_MOST_STRETCHES]]
    more = sum(map(len, stretches[_MOST_STRETCHES:]))
    return f"row{'s' * (len(lines) > 1)} {', '.join(texts)}" + f" and {more:,} more" * bool(more)


def joined_lines(rows: Iterable[tuple[int, str]]) -> list[str]:
    """A warning, since two stray quotes would hide the runs between them."""
    lines = [line for line, text in rows if _BREAK in text]
    return [f"A quoted cell in {listed(lines)} goes over several lines, which count as one row."] if lines else []


def read_lines(path: str, encoding: str | None) -> list[str]:
    """One for each row, as a spreadsheet counts them. A file beyond the limits is refused before it is read whole."""
    if (size := os.path.getsize(path)) > _MOST_BYTES:
        raise ValueError(f"it has {size:,} bytes, and at most {_MOST_BYTES:,} are read: keep fewer columns")
    blocks = []
    with open(path, "rb") as file:
        while block := file.read(_LONGEST_LINE):
            if len(block) == _LONGEST_LINE and b"\n" not in block and b"\r" not in block:
                raise ValueError(f"it has a line of more than {_LONGEST_LINE:,} bytes: a table has one run a line")
            blocks.append(block)
    return _decode(b"".join(blocks), encoding)


def _decode(data: bytes, encoding: str | None) -> list[str]:
    """The lines of a text file. Digits are the same in all code pages, so a wrong guess can only garble a name."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive: save the sheet as CSV")
    encoding = encoding or next((name for bom, name in _BOMS.items() if data.startswith(bom)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise ValueError(f"it cannot be read as {encoding} ({error})") from None
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise ValueError("it is not a text file")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\r+\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n").replace("\r", "\n")
    return _QUOTED.sub(lambda cell: cell[0].replace("\n", _BREAK), text).split("\n")


def split_row(number: int, line: str, separator: str) -> Row | None:
    """None for a rule. The separator " " is any run of spaces, and "\\n" leaves the line whole."""
    if _RULE.fullmatch(line):
        return None
    comment = _COMMENT.match(line)
    return Row(number, _split(line[comment.end() if comment else 0 :], separator), bool(comment))


def _split(line: str, separator: str) -> list[str]:
    if not line.strip(" \t" if separator != "\t" else " "):
        return []
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter="\0" if separator == "\n" else separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("\u200b") for cell in cells]


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The first separator that splits most lines into cells of which one at least is a number."""
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):
        return declared[1]
    sample = list(islice((line for line in lines if re.search(r"\d", line) and not _COMMENT.match(line)), 500))
    for separator in "\t;|, ":
        rows = [cells for line in sample if len(cells := _split(line, separator)) > 1 and any(map(is_number, cells))]
        if 2 * len(rows) <= len(sample):
            continue
        if separator == "," and decimal != "." and _has_decimal_commas(lines, sample):
            continue
        if separator == " " and all(re.fullmatch(r"\S{1,4}( \d{3})+([.,]\d*)?", " ".join(cells)) for cells in rows):
            continue  # the spaces group the thousands
        return separator
    return "\n"


def _has_decimal_commas(lines: list[str], sample: list[str]) -> bool:
    """Whether "1,5" is one number; two names above it say that it is two."""
    fitting = [line for line in sample if all(to_number(word, ",") is not None for word in line.split())]
    if 2 * len(fitting) <= len(sample):
        return False
    above = [line for line in lines[: lines.index(fitting[0])] if line.strip() and not _COMMENT.match(line)]
    widths = Counter(line.count(",") for line in fitting)
    return not (above and len(widths) == 1 and len(re.findall(r",(?! )", above[-1])) in widths)
