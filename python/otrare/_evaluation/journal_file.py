"""The SQLite file of a journal: its tables, and their checked reading. docs/stored-formats.md describes them."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._problem import Array

FORMAT = 2
_APPLICATION = int.from_bytes(b"otrj", "big")
# The statements that lead to each format from the one before, so a new file and an old one end up alike.
_UPGRADES = {
    1: f"""PRAGMA application_id = {_APPLICATION};
        CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL);
        CREATE TABLE evaluations (id INTEGER PRIMARY KEY, data BLOB, checksum INTEGER)""",
    2: """CREATE TABLE studies (id INTEGER PRIMARY KEY, question TEXT, seed INTEGER, plan INTEGER, earlier INTEGER,
            ending TEXT);
        CREATE TABLE batches (study INTEGER, rank INTEGER, purpose TEXT, context TEXT, data BLOB, checksum INTEGER,
            PRIMARY KEY (study, rank));
        ALTER TABLE evaluations ADD COLUMN seconds REAL;
        ALTER TABLE evaluations ADD COLUMN failure TEXT;
        ALTER TABLE evaluations ADD COLUMN study INTEGER;
        ALTER TABLE evaluations ADD COLUMN batch INTEGER;
        INSERT INTO studies (seed, plan) SELECT seed.value, plan.value FROM study AS seed
            LEFT JOIN json_each((SELECT value FROM study WHERE key = 'plans')) AS plan WHERE seed.key = 'seed';
        DELETE FROM study WHERE key IN ('seed', 'plans');
        ALTER TABLE study RENAME TO model""",
}


class JournalError(RuntimeError):
    """A journal cannot be opened, belongs to another model, or cannot be written."""


@contextmanager
def explained(path: Any) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        reason = "is in use by another run" if "locked" in str(error) else f"cannot be opened ({error})"
        raise JournalError(f"the journal {path} {reason}") from None
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise JournalError(f"{path} is damaged or is not a journal ({error}); it was left as it is") from None


class JournalFile(sqlite3.Connection):
    """Reads any format, and changes nothing until it is told to."""

    def __init__(self, path: Any) -> None:
        super().__init__(path, timeout=0.2, check_same_thread=False)
        self.path = path
        # Besides keeping writers apart, this spares the write-ahead log the shared memory that network disks lack.
        self.execute("PRAGMA locking_mode = EXCLUSIVE")

    @property
    def format(self) -> int:
        return self.execute("PRAGMA user_version").fetchone()[0]

    def read_model(self) -> dict[str, Any]:
        """Empty for a new file."""
        application = self.execute("PRAGMA application_id").fetchone()[0]
        if application == 0 and not self.execute("SELECT 1 FROM sqlite_master").fetchone():
            return {}
        if application != _APPLICATION:
            raise JournalError(f"{self.path} is a database, but not a journal; it was left as it is")
        if self.format > FORMAT:
            raise JournalError(f"the journal {self.path} has format {self.format}, beyond our {FORMAT}: upgrade otrare")
        stored = dict(self.execute(f"SELECT key, value FROM {'study' if self.format == 1 else 'model'}"))
        return {key: json.loads(stored[key]) for key in ("inputs", "outputs", "fingerprint", "label")}

    def read_runs(self, model: dict[str, Any]) -> list[bytes]:
        """The inputs then the outputs of each run. One that raised has only its inputs; gradients come last."""
        inputs, outputs = (8 * len(model[key]) for key in ("inputs", "outputs"))
        rows = self.execute("SELECT id, data, checksum FROM evaluations ORDER BY id")
        runs = [self.checked(data, checksum, f"evaluation {rank}") for rank, data, checksum in rows]
        if not set(map(len, runs)) <= {inputs, inputs + outputs, inputs + outputs + inputs * outputs // 8}:
            raise ValueError("its evaluations do not have the size of its model")
        return runs

    def read_table(self, model: dict[str, Any], runs: int | None = None) -> tuple[Array, Array]:
        """The inputs and outputs of the first runs, less those that raised."""
        inputs, width = len(model["inputs"]), len(model["inputs"] + model["outputs"])
        rows = b"".join(run[: 8 * width] for run in self.read_runs(model)[:runs] if len(run) > 8 * inputs)
        table = np.frombuffer(rows, "<f8").reshape(-1, width)
        return table[:, :inputs], table[:, inputs:]

    def checked(self, data: bytes, checksum: int, place: str) -> bytes:
        if zlib.crc32(data) != checksum:
            raise JournalError(f"the journal {self.path} is damaged at {place}; it was left as it is")
        return data

    def upgrade(self) -> None:
        """To be called within a transaction: a kill then leaves the old format or the new, and no run is rewritten."""
        for version in range(self.format + 1, FORMAT + 1):
            for statement in (*_UPGRADES[version].split(";"), f"PRAGMA user_version = {version}"):
                self.execute(statement)


class ScratchFile(JournalFile):
    """A journal with no name, which lasts from one run to the next, until nothing refers to it."""

    def __init__(self) -> None:
        super().__init__("")

    def close(self) -> None:
        pass

    def __del__(self) -> None:
        super().close()
