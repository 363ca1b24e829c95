"""The SQLite file of a journal: its tables, and their checked reading. docs/stored-formats.md describes them."""

import json
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._problem import Array
from .seeds import seed_bytes

FORMAT = 3
PATIENCE = 30.0  # seconds, for a reader and a writer to wait for each other
_APPLICATION = int.from_bytes(b"otrj", "big")
ADD_RUN = """INSERT INTO evaluations (data, checksum, seconds, failure, study, batch, asked, seed)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?)"""
ADD_COARSE = "INSERT INTO coarse (model, data, checksum, seconds) VALUES (?, ?, ?, ?)"
ADD_ASKED = "INSERT OR IGNORE INTO asked (data, checksum, study, batch) VALUES (?, ?, ?, ?)"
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
        ALTER TABLE evaluations ADD COLUMN asked INTEGER;
        CREATE TABLE asked (id INTEGER PRIMARY KEY, data BLOB UNIQUE, checksum INTEGER, study INTEGER, batch INTEGER);
        CREATE TABLE trajectories (study INTEGER, batch INTEGER, task INTEGER, size INTEGER, data BLOB,
            checksum INTEGER, PRIMARY KEY (study, batch, task));
        INSERT INTO studies (seed, plan) SELECT seed.value, plan.value FROM study AS seed
            LEFT JOIN json_each((SELECT value FROM study WHERE key = 'plans')) AS plan WHERE seed.key = 'seed';
        DELETE FROM study WHERE key IN ('seed', 'plans');
        ALTER TABLE study RENAME TO model""",
    3: """ALTER TABLE evaluations ADD COLUMN seed INTEGER;
        CREATE TABLE coarse (id INTEGER PRIMARY KEY, model TEXT, data BLOB, checksum INTEGER, seconds REAL)""",
}


class JournalError(RuntimeError):
    """A journal cannot be opened, belongs to another model, or cannot be written.

    Examples
    --------
    >>> import otrare
    >>> otrare.Journal("missing.journal")  # doctest: +IGNORE_EXCEPTION_DETAIL
    Traceback (most recent call last):
    JournalError: the journal missing.journal does not exist
    """


@contextmanager
def explained(path: Any) -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        reason = "is in use by another run" if "locked" in str(error) else f"cannot be opened ({error})"
        raise JournalError(f"the journal {path} {reason}") from None
    except OSError as error:
        raise JournalError(f"the journal {path} cannot be opened ({error.strerror})") from None
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise JournalError(f"{path} is damaged or is not a journal ({error}); it was left as it is") from None


class JournalFile(sqlite3.Connection):
    """Reads any format, and changes nothing until it is told to."""

    def __init__(self, path: Any) -> None:
        super().__init__(path, timeout=PATIENCE, check_same_thread=False)
        self.path = path
        # A reader thus sees one state; and the write-ahead log of format 1 needs no shared memory, as on network disks.
        self.execute("PRAGMA locking_mode = EXCLUSIVE")

    def write_model(self, model: dict[str, Any]) -> None:
        """In the current format, in a transaction that the caller ends."""
        self.execute("BEGIN EXCLUSIVE")
        self.upgrade()
        entries = [(key, json.dumps(value)) for key, value in model.items()]
        self.executemany("INSERT OR REPLACE INTO model VALUES (?, ?)", entries)

    def prepare_to_write(self) -> None:
        """Between commits, the one file is then whole and free: it may be read or copied."""
        self.execute("PRAGMA journal_mode = DELETE")
        self.execute("PRAGMA locking_mode = NORMAL")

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

    def read_seeds(self) -> list[int | None]:
        """Of each run."""
        column = "seed" if self.format > 2 else "NULL"
        return [seed for (seed,) in self.execute(f"SELECT {column} FROM evaluations ORDER BY id")]

    def read_corrections(self, model: dict[str, Any], runs: list[bytes]) -> dict[int, int]:
        """From the rank of each run whose outputs were told otherwise later, to that of its last telling."""
        if not (told := self._told_ranks()):
            return {}
        size = 8 * len(model["inputs"])
        keys = [run[:size] + seed_bytes(seed) for run, seed in zip(runs, self.read_seeds())]
        last = {keys[rank]: rank for rank in told}
        corrections = {}
        for rank, run in enumerate(runs):
            if (later := last.get(keys[rank], rank)) > rank:
                new = np.frombuffer(runs[later][size:], "<f8")
                old = np.frombuffer(run[size : len(runs[later])], "<f8")
                if len(old) and (old != new)[~np.isnan(old)].any():
                    corrections[rank] = later
        return corrections

    def read_table(self, model: dict[str, Any], runs: int | None = None, with_told: bool = True) -> tuple[Array, Array]:
        """The inputs and outputs of the first runs, less those that raised. A correction takes the place of its run."""
        inputs, width = len(model["inputs"]), len(model["inputs"] + model["outputs"])
        stored = self.read_runs(model)
        corrections = self.read_corrections(model, stored)
        left_out = set() if with_told else set(self._told_ranks())
        ranks = dict.fromkeys(corrections.get(rank, rank) for rank in range(len(stored))[:runs])
        found = [stored[rank] for rank in ranks if rank not in left_out]
        rows = b"".join(run[: 8 * width] for run in found if len(run) > 8 * inputs)
        table = np.frombuffer(rows, "<f8").reshape(-1 if width else 0, width)
        return table[:, :inputs], table[:, inputs:]

    def _told_ranks(self) -> list[int]:
        ids = self.execute("SELECT asked FROM evaluations ORDER BY id") if self.format > 1 else ()
        return [rank for rank, (k,) in enumerate(ids) if k]

    def read_asked(self, dimension: int) -> tuple[list[int], Array]:
        """The ids of the points that were given out to be run elsewhere; and their inputs, then their seed or NaN."""
        rows = self.execute("SELECT id, data, checksum FROM asked ORDER BY id").fetchall()
        table = np.full((len(rows), dimension + 1), np.nan)
        for point, (k, data, checksum) in zip(table, rows):
            point[: len(data) // 8] = np.frombuffer(self.checked(data, checksum, f"asked point {k}"), "<f8")
        return [k for k, *_ in rows], table

    def take_in(self, other: "JournalFile", as_ours: Callable[[bytes], bytes]) -> None:
        """All that another journal of this model holds, in a transaction that the caller ends."""
        (studies,) = self.execute("SELECT coalesce(max(id), 0) FROM studies").fetchone()
        (runs,) = self.execute("SELECT count(*) FROM evaluations").fetchone()
        rows = other.execute("SELECT id + ?, question, seed, plan, earlier + ?, ending FROM studies", (studies, runs))
        self.executemany("INSERT INTO studies VALUES (?, ?, ?, ?, ?, ?)", rows)
        rows = other.execute("SELECT study + ?, rank, purpose, context, data, checksum FROM batches", [studies])
        self.executemany("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", rows)
        ids = {}
        for k, *row in other.execute("SELECT id, data, checksum, study + ?, batch FROM asked ORDER BY id", [studies]):
            self.execute(ADD_ASKED, row)
            (ids[k],) = self.execute("SELECT id FROM asked WHERE data = ?", row[:1]).fetchone()
        query = "SELECT data, seconds, failure, study + ?, batch, asked, seed FROM evaluations ORDER BY id"
        for data, *details, k, seed in other.execute(query, [studies]):
            run = as_ours(data)
            self.execute(ADD_RUN, (run, zlib.crc32(run), *details, ids.get(k), seed))
        self.executemany(ADD_COARSE, other.execute("SELECT model, data, checksum, seconds FROM coarse ORDER BY id"))
        if studies:
            # They knew nothing of ours, with which they may share their error: they begin again from all the runs.
            again = "SELECT question, seed, plan, (SELECT count(*) FROM evaluations) FROM studies WHERE id > ?"
            self.execute(f"INSERT INTO studies (question, seed, plan, earlier) {again} ORDER BY id", [studies])

    def checked(self, data: bytes, checksum: int, place: str) -> bytes:
        if zlib.crc32(data) != checksum:
            raise JournalError(f"the journal {self.path} is damaged at {place}; it was left as it is")
        return data

    def upgrade(self) -> None:
        """To be called within a transaction: a kill then leaves the old format or the new, and no run is rewritten."""
        for version in range(self.format + 1, FORMAT + 1):
            for statement in (*_UPGRADES[version].split(";"), f"PRAGMA user_version = {version}"):
                self.execute(statement)


def read_only(path: Path, read: Callable[[JournalFile], None]) -> None:
    """A log that a crash has left must be played back, which a file that cannot be written allows only on a copy."""
    with explained(path):
        try:
            with closing(JournalFile(path)) as file:
                return read(file)
        except sqlite3.OperationalError as error:
            if "locked" in str(error):
                raise
        with tempfile.TemporaryDirectory() as folder:
            for suffix in ("", "-wal", "-journal"):
                if Path(f"{path}{suffix}").exists():
                    shutil.copyfile(f"{path}{suffix}", Path(folder, f"copy{suffix}"))
            with closing(JournalFile(Path(folder, "copy"))) as file:
                file.path = path
                read(file)


class ScratchFile(JournalFile):
    """A journal with no name, which lasts from one run to the next, until nothing refers to it."""

    def __init__(self, content: bytes = b"") -> None:
        """``content`` is that of a journal's file."""
        super().__init__("")
        if content:
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, "copy").write_bytes(content)
                with closing(sqlite3.connect(Path(folder, "copy"))) as copy:
                    copy.backup(self)

    def __reduce__(self) -> tuple[Any, ...]:
        with tempfile.TemporaryDirectory() as folder:
            with closing(sqlite3.connect(Path(folder, "copy"))) as copy:
                self.backup(copy)
            return ScratchFile, (Path(folder, "copy").read_bytes(),)

    def close(self) -> None:
        pass

    def __del__(self) -> None:
        super().close()
