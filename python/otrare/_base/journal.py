"""The journal: an SQLite file to which each model evaluation is committed as it completes.

Format 1 is marked by ``PRAGMA application_id`` and ``PRAGMA user_version``. The table ``study`` holds JSON values
under the keys ``inputs``, ``outputs``, ``fingerprint``, ``label``, ``seed`` and ``plans``. The table
``evaluations`` holds one row a call: inputs then outputs as little-endian doubles, and their CRC-32.
"""

import hashlib
import json
import os
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from . import compat
from .checks import Array
from .problem import Problem

_FORMAT = 1
_APPLICATION = int.from_bytes(b"otrj", "big")
_LARGEST_EXTENSION = 5  # of a budget; beyond it, a run of the right size gains more than the old calls are worth
_DURABLE_SECONDS = 1.0  # calls this long are worth a flush to the disk, which also survives a power cut


class JournalError(RuntimeError):
    """A journal cannot be opened, belongs to another model, or cannot be written."""


class Journal:
    """The evaluations stored by :meth:`~otrare.MovingParticles.setJournal`, read from the file ``path``."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not Path(path).is_file():
            raise JournalError(f"the journal {path} does not exist")
        with _explained(path), closing(_connect(path)) as connection:
            self._study = _read_study(connection, path)
            if not self._study:
                raise JournalError(f"the journal {path} is empty")
            rows = _read_rows(connection, path, self._study)
        self._table = np.frombuffer(b"".join(rows), "<f8").reshape(len(rows), _width(self._study))

    def getInputSample(self) -> ot.Sample:
        """The inputs, in the order in which their runs ended."""
        return self._sample("inputs", self._table[:, : len(self._study["inputs"])])

    def getOutputSample(self) -> ot.Sample:
        """The outputs; a failed run is a row with NaN."""
        return self._sample("outputs", self._table[:, len(self._study["inputs"]) :])

    def getLabel(self) -> str:
        """The label that the journal was created with."""
        return self._study["label"]

    def _sample(self, key: str, values: Array) -> ot.Sample:
        sample = ot.Sample(values.astype(float)) if len(values) else ot.Sample(0, values.shape[1])
        sample.setDescription(self._study[key])
        return sample


@dataclass
class JournalOptions:
    path: Path
    label: str
    batched: bool
    unsaved: list[bytes] = field(default_factory=list)  # rows that the disk refused; the next run writes them


class JournalWriter:
    """An open journal, locked against other writers until it is closed."""

    def __init__(self, options: JournalOptions, problem: Problem, seed: int, budget: int | None) -> None:
        self._options, self._key_size, self._is_durable = options, 8 * problem.dimension, False
        is_opaque = any(map(compat.is_opaque, problem.models))
        self.batched = options.batched or not is_opaque
        study: dict[str, Any] = {
            "inputs": problem.input_names,
            "outputs": problem.output_names,
            "fingerprint": _fingerprint(problem.models),
            "label": options.label,
            "seed": seed,
            "plans": [],
        }
        with _explained(options.path):
            self._connection = _connect(options.path)
            try:
                stored = _read_study(self._connection, options.path)
                if stored:
                    _check_same_model(stored, study, options.path)
                rows = _read_rows(self._connection, options.path, stored) if stored else []
                self._take_over(None if stored else study)
                self.plan = budget and self._choose_plan((stored or study)["plans"], budget)
                self._known = {row[: self._key_size]: row for row in reversed(rows + options.unsaved)}
                self._write(durable=True)
            except BaseException:
                self._connection.close()
                raise
        self.seed: int = (stored or study)["seed"]
        if rows and is_opaque and not options.label:
            ot.Log.Warn(f"Replaying {options.path}, which has no label: a change of the model's code would go unseen.")

    def replay(self, x: Array, outputs: Array, known: Array) -> None:
        """Fills the rows of ``outputs`` that the journal holds, and marks them in ``known``."""
        rows = [self._known.get(point.tobytes()) for point in x.astype("<f8")]
        known[:] = [row is not None for row in rows]
        found = np.frombuffer(b"".join(filter(None, rows)), "<f8")
        outputs[known] = found.reshape(-1, x.shape[1] + outputs.shape[1])[:, x.shape[1] :]

    def append(self, x: Array, outputs: Array, seconds: float) -> None:
        for row in map(bytes, np.concatenate([x, outputs], axis=1, dtype="<f8")):
            self._known.setdefault(row[: self._key_size], row)
            self._options.unsaved.append(row)
        try:
            self._write(durable=seconds >= _DURABLE_SECONDS)
        except sqlite3.Error as error:
            raise JournalError(
                f"the journal {self._options.path} cannot be written ({error}). Its earlier rows are safe. Make room "
                f"and call run() again to save the last ones too: inputs {x.tolist()!s:.2000}, "
                f"outputs {outputs.tolist()!s:.2000}"
            ) from None

    def close(self) -> None:
        self._connection.close()

    def _take_over(self, new_study: dict[str, Any] | None) -> None:
        self._connection.execute("PRAGMA journal_mode = WAL")
        with self._connection as connection:
            connection.execute("BEGIN EXCLUSIVE")
            if new_study is not None:
                connection.execute(f"PRAGMA application_id = {_APPLICATION}")
                connection.execute(f"PRAGMA user_version = {_FORMAT}")
                connection.execute("CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)")
                connection.execute("CREATE TABLE evaluations (id INTEGER PRIMARY KEY, data BLOB, checksum INTEGER)")
                connection.executemany(
                    "INSERT INTO study VALUES (?, ?)", [(k, json.dumps(v)) for k, v in new_study.items()]
                )

    def _choose_plan(self, plans: list[int], budget: int) -> int:
        """The budget that the run is sized for. That of an earlier, smaller run makes it repeat that run's calls."""
        for plan in plans:
            if plan <= budget <= _LARGEST_EXTENSION * plan:
                return plan
        with self._connection as connection:
            connection.execute("UPDATE study SET value = ? WHERE key = 'plans'", [json.dumps([*plans, budget])])
        return budget

    def _write(self, durable: bool) -> None:
        if durable != self._is_durable:
            self._connection.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._is_durable = durable
        with self._connection as connection:
            rows = [(row, zlib.crc32(row)) for row in self._options.unsaved]
            connection.executemany("INSERT INTO evaluations (data, checksum) VALUES (?, ?)", rows)
        self._options.unsaved.clear()


def _connect(path: Any) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=0.2)
    # Besides keeping writers apart, this spares the write-ahead log the shared memory that network disks lack.
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    return connection


@contextmanager
def _explained(path: Any) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        reason = "is in use by another run" if "locked" in str(error) else f"cannot be opened ({error})"
        raise JournalError(f"the journal {path} {reason}") from None
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise JournalError(f"{path} is damaged or is not a journal ({error}); it was left as it is") from None


def _read_study(connection: sqlite3.Connection, path: Any) -> dict[str, Any]:
    """Empty for a new file."""
    application, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    if application == 0 and not connection.execute("SELECT 1 FROM sqlite_master").fetchone():
        return {}
    if application != _APPLICATION:
        raise JournalError(f"{path} is a database, but not a journal; it was left as it is")
    if version > _FORMAT:
        raise JournalError(
            f"the journal {path} has format {version}, and this otrare reads up to {_FORMAT}: upgrade it"
        )
    stored = dict(connection.execute("SELECT key, value FROM study"))
    return {key: json.loads(stored[key]) for key in ("inputs", "outputs", "fingerprint", "label", "seed", "plans")}


def _width(study: dict[str, Any]) -> int:
    return len(study["inputs"]) + len(study["outputs"])


def _read_rows(connection: sqlite3.Connection, path: Any, study: dict[str, Any]) -> list[bytes]:
    rows, size = [], 8 * _width(study)
    for rank, data, checksum in connection.execute("SELECT id, data, checksum FROM evaluations ORDER BY id"):
        if len(data) != size or zlib.crc32(data) != checksum:
            raise JournalError(f"the journal {path} is damaged at evaluation {rank}; it was left as it is")
        rows.append(data)
    return rows


def _fingerprint(models: list[ot.Function]) -> dict[str, str]:
    """Digests of the formulas with their parameters, and of all that OpenTURNS prints of the models."""
    parts = {
        "formulas": [
            (re.findall(r"formulas=(\[.*?\])", repr(m.getEvaluation()), re.DOTALL), list(m.getParameter()))
            for m in models
        ],
        "printed": ["" if compat.is_opaque(model) else str(model) for model in models],
    }
    return {key: hashlib.sha256("".join(repr(part).split()).encode()).hexdigest() for key, part in parts.items()}


def _check_same_model(stored: dict[str, Any], study: dict[str, Any], path: Any) -> None:
    for key in ("inputs", "outputs", "label"):
        if stored[key] != study[key]:
            raise JournalError(
                f"the journal {path} is of another model: it has {key} {stored[key]!r}, not {study[key]!r}"
            )
    # With a label, a release of OpenTURNS that prints the model otherwise does not lock the user out.
    keys = ["formulas"] if study["label"] else ["formulas", "printed"]
    if any(stored["fingerprint"][key] != study["fingerprint"][key] for key in keys):
        raise JournalError(f"the journal {path} is of another model: its formula or its parameters differ")
