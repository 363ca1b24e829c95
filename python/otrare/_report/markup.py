"""The few pieces of HTML that a page is made of. All that a user has named goes through ``escape`` here."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any


def paragraph(text: str, lead: str = "") -> str:
    return f"<p>{f'<strong>{escape(lead)}</strong> ' * bool(lead)}{escape(text)}</p>"


def table(rows: Iterable[Sequence[Any]], header: Sequence[str] = ()) -> str:
    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return "\n".join(["<table>", head, *(line("td", row) for row in rows), "</table>"])


def bullets(items: Iterable[str]) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f"<ul>{entries}</ul>" if entries else ""


def code(lines: Iterable[str]) -> str:
    return f"<pre>{escape(chr(10).join(lines))}</pre>"
