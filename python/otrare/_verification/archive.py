"""The zip of a certificate. The same contents always give the same bytes, so its hash can be quoted beforehand."""

import csv
import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from .._problem import Array

FORMAT = 1
HEAD = "certificate.json"
RUNS = "runs.csv"
_MOST_BYTES = 2**30  # of the file, and of all that it unpacks to
_MOST_JSON_BYTES = 2**26  # of one member: the factor of a normal copula of 2,000 inputs
_MOST_MEMBERS = 1000
_CELL_BYTES = 64  # far more than a double takes, so that a table which was saved anew is read and found altered
_HEADER_BYTES = 2**20
_DAMAGE = (zlib.error, EOFError, NotImplementedError, RuntimeError)
MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


def trial_name(number: int) -> str:
    return f"trials/{number + 1}.json"


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def table_bytes(names: list[str], table: Array) -> bytes:
    """With all the digits of each double."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(table.tolist())
    return text.getvalue().encode()


def pack(members: dict[str, bytes]) -> bytes:
    """Without compression, which differs from one library to the next."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system = 3  # Unix, on any platform
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content)
    return data.getvalue()


@dataclass(frozen=True)
class Contents:
    hash: str  # of the whole file
    head: dict[str, Any]
    records: list[dict[str, Any]]
    header: list[str]
    table: Array
    digests: dict[str, str]  # of each member but the head


def unpack(path: Path) -> Contents:
    """Refuses what is no certificate, before it unpacks anything large."""
    if path.stat().st_size > _MOST_BYTES:
        _refuse(path, f"is too large: {path.stat().st_size:,} bytes, and a certificate has at most {_MOST_BYTES:,}")
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            if len(sizes) != len(archive.infolist()):
                _refuse(path, "is damaged: it holds two files of one name")
            head = _read_head(path, archive, sizes)
            names = [trial_name(number) for number in range(len(head["trials"]))]
            model = head["subject"]["model"]
            columns = len(model["inputs"]) + len(model["outputs"])
            limits = dict.fromkeys([HEAD, *names], _MOST_JSON_BYTES)
            limits[RUNS] = _HEADER_BYTES + _CELL_BYTES * columns * int(head["calls"])
            _check_sizes(path, sizes, limits)
            members = {name: archive.read(name) for name in (RUNS, *names)}
        header, table = _read_runs(path, members[RUNS])
        records = [json.loads(members[name]) for name in names]
    except _Refusal:
        raise
    except zipfile.BadZipFile as error:
        _refuse(path, f"is damaged or cut short, or is no certificate: it cannot be read as a zip ({error!s:.200})")
    except (*_DAMAGE, *MALFORMED) as error:
        _refuse(path, f"is damaged, or is no certificate ({type(error).__name__}: {error!s:.200})")
    digests = {name: sha256(content) for name, content in members.items()}
    return Contents(sha256(path.read_bytes()), head, records, header, table, digests)


def _read_head(path: Path, archive: zipfile.ZipFile, sizes: dict[str, int]) -> dict[str, Any]:
    if HEAD not in sizes:
        _refuse(path, f"is no certificate: it holds no {HEAD} at its top. Use the file as it was written")
    if sizes[HEAD] > _MOST_JSON_BYTES or sum(sizes.values()) > _MOST_BYTES or len(sizes) > _MOST_MEMBERS:
        _refuse(path, f"is too large: it unpacks to {sum(sizes.values()):,} bytes in {len(sizes):,} files")
    head = json.loads(archive.read(HEAD))
    if head["format"] != FORMAT:
        _refuse(path, f"has format {head['format']!r:.20}, and this otrare reads format {FORMAT}: upgrade it")
    return head


def _read_runs(path: Path, content: bytes) -> tuple[list[str], Array]:
    try:
        header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
        rows = [row for row in rows if row]
        return header, np.array(rows, dtype=float).reshape(len(rows), len(header))
    except (ValueError, csv.Error):
        _refuse(path, f"is damaged: {RUNS} is no longer a table of numbers and commas, as after a spreadsheet saved it")


def _check_sizes(path: Path, sizes: dict[str, int], limits: dict[str, int]) -> None:
    for name in limits.keys() - sizes.keys():
        _refuse(path, f"is damaged: {name} is missing")
    for name, size in sizes.items():
        if name not in limits and size:
            _refuse(path, f"is damaged: it holds {name!r:.100}, which {HEAD} does not list")
        if size > limits.get(name, 0):
            _refuse(path, f"is too large: {name} has {size:,} bytes, and may have {limits[name]:,}")


class _Refusal(ValueError):
    pass


def _refuse(path: Path, cause: str) -> NoReturn:
    raise _Refusal(f"the file {path} {cause}") from None
