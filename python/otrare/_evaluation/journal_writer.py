"""A journal that is open for one study: each run is committed as it completes, with the batch that asked for it."""

import hashlib
import json
import re
import sqlite3
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Problem, compat
from .journal_file import JournalError, JournalFile, ScratchFile, explained

_LARGEST_EXTENSION = 5  # of a budget; beyond it, a run of the right size gains more than the old calls are worth
_DURABLE_SECONDS = 1.0  # calls this long are worth a flush to the disk, which also survives a power cut
_ADD_RUN = "INSERT INTO evaluations (data, checksum, seconds, failure, study, batch) VALUES (?, ?, ?, ?, ?, ?)"


@dataclass
class JournalOptions:
    path: Path
    label: str
    batched: bool
    unsaved: list[tuple[Any, ...]] = field(default_factory=list)  # runs that the disk refused, for the next study
    file: ScratchFile | None = None  # that stands for the path

    @classmethod
    def scratch(cls) -> "JournalOptions":
        return cls(Path("(temporary)"), "this process", True, file=ScratchFile())


@dataclass(frozen=True)
class Asked:
    """A batch as it was asked."""

    purpose: str
    points: Array  # in standard space
    inputs: Array  # in physical space
    log_weights: Array | None
    context: dict[str, Any]  # what else the study needs to come this way again


class JournalWriter:
    """Takes up the last study that asked ``question``, or begins one. Locked against other writers until closed."""

    _study: int | None

    def __init__(
        self, options: JournalOptions, problem: Problem, question: str, seed: int, is_seed_set: bool, budget: int | None
    ) -> None:
        self._options, self._dimension = options, problem.dimension
        self._is_durable, self._rank, self._unsaved_batches = False, 0, list[tuple[Any, ...]]()
        self._known: dict[bytes, bytes] = {}  # from inputs to outputs; none for a run that raised
        is_opaque = any(map(compat.is_opaque, problem.models))
        self.batched = options.batched or not is_opaque
        model: dict[str, Any] = {"inputs": problem.input_names, "outputs": problem.output_names, "label": options.label}
        model["fingerprint"] = _fingerprint(problem.models, problem.source.recipe)
        with explained(options.path):
            self._file = file = options.file or JournalFile(options.path)
            try:
                if stored := file.read_model():
                    _check_same_model(stored, model, options.path)
                    self._remember(file.read_runs(stored))  # before any write, so a damaged file is left as it is
                file.execute("PRAGMA journal_mode = WAL")
                with file:
                    file.execute("BEGIN EXCLUSIVE")
                    file.upgrade()
                    entries = [(key, json.dumps(value)) for key, value in model.items()]
                    file.executemany("INSERT OR IGNORE INTO model VALUES (?, ?)", entries)
                    self._take_up(question, seed, is_seed_set, budget)
                self._remember(run for run, *_ in options.unsaved)
                self._commit(durable=True)
            except BaseException:
                file.close()
                raise
        if self._known and is_opaque and not options.label:
            ot.Log.Warn(f"Replaying {options.path}, which has no label: a change of the model's code would go unseen.")

    def read_earlier_runs(self) -> tuple[Array, Array]:
        """The inputs and outputs of those that were there when the study first began."""
        with explained(self._options.path):
            (count,) = self._file.execute("SELECT earlier FROM studies WHERE id = ?", [self._study]).fetchone()
            return self._file.read_table(self._file.read_model(), count)

    def read_batch(self, rank: int) -> Asked | None:
        query = "SELECT purpose, context, data, checksum FROM batches WHERE study = ? AND rank = ?"
        with explained(self._options.path):
            if (row := self._file.execute(query, (self._study, rank)).fetchone()) is None:
                return None
            context, data = json.loads(row[1]), self._file.checked(row[2], row[3], f"batch {rank}")
            table = np.frombuffer(data, "<f8").reshape(context["size"], -1)
        points, inputs, rest = map(np.array, np.split(table, [self._dimension, 2 * self._dimension], axis=1))
        return Asked(row[0], points, inputs, rest[:, 0] if rest.size else None, context)

    def begin_batch(self, rank: int, new: Asked | None) -> None:
        """The next runs belong to this batch. A new one is committed with the first of them."""
        self._rank = rank
        if new is not None:
            columns = [new.points, new.inputs] + ([] if new.log_weights is None else [new.log_weights[:, None]])
            data, context = np.hstack(columns, dtype="<f8").tobytes(), {"size": len(new.points), **new.context}
            self._unsaved_batches.append((self._study, rank, new.purpose, json.dumps(context), data, zlib.crc32(data)))

    def branch(self, rank: int) -> None:
        """Goes on as a new study, which shares the batches before this rank."""
        with explained(self._options.path), self._file as file:
            columns = "question, seed, plan, earlier"
            copy = f"INSERT INTO studies ({columns}) SELECT {columns} FROM studies WHERE id = ?"
            old, self._study, self.ending = self._study, file.execute(copy, [self._study]).lastrowid, None
            copy = "SELECT ?, rank, purpose, context, data, checksum FROM batches WHERE study = ? AND rank < ?"
            file.execute(f"INSERT INTO batches {copy}", (self._study, old, rank))

    def end(self, ending: dict[str, Any]) -> None:
        with explained(self._options.path):
            self._commit(durable=False)
            with self._file as file:
                file.execute("UPDATE studies SET ending = ? WHERE id = ?", (json.dumps(ending), self._study))

    def look_up(self, x: Array, width: int, with_crashes: bool) -> tuple[Array, Array]:
        """Which points any study has run, and so many of their outputs; NaN for those that raised, if they count."""
        crash = np.full(width * with_crashes, np.nan, "<f8").tobytes()
        stored = (self._known.get(point.tobytes()) for point in x.astype("<f8"))
        found = [crash if outputs == b"" else (outputs or b"")[: 8 * width] for outputs in stored]
        found = [outputs if len(outputs) == 8 * width else b"" for outputs in found]
        table = np.frombuffer(b"".join(found), "<f8").reshape(-1, width)
        return np.array(list(map(bool, found)), dtype=bool), table

    def append(self, x: Array, outcome: Array | Exception, seconds: float, keeps_nan: bool) -> None:
        """One call of the model, whose time its points share. Those of a call that raised will be run again."""
        if isinstance(outcome, Exception):
            table, failures = x.astype("<f8"), [f"{type(outcome).__name__}: {outcome}"] * len(x)
        else:
            table = np.hstack([x, outcome], dtype="<f8")
            failures = ["an output is NaN" if failed else "" for failed in map(any, np.isnan(outcome).tolist())]
        is_empty = np.isnan(table[:, self._dimension :]).all(axis=1) & (not keeps_nan)
        runs = [bytes(run[: self._dimension] if empty else run) for run, empty in zip(table, is_empty)]
        self._remember(runs)
        for run, why in zip(runs, failures):
            self._options.unsaved.append((run, zlib.crc32(run), seconds / len(x), why or None, self._study, self._rank))
        try:
            self._commit(durable=seconds >= _DURABLE_SECONDS)
        except sqlite3.Error as error:
            raise JournalError(
                f"the journal {self._options.path} cannot be written ({error}). Its earlier rows are safe. Make room "
                f"and call run() again to save the last ones too, of inputs then outputs: {table.tolist()!s:.4000}"
            ) from None

    def close(self) -> None:
        self._file.close()

    def _remember(self, runs: Iterable[bytes]) -> None:
        for run in runs:
            inputs = run[: 8 * self._dimension]
            self._known[inputs] = max(self._known.get(inputs, b""), run[len(inputs) :], key=len)

    def _take_up(self, question: str, seed: int, is_seed_set: bool, budget: int | None) -> None:
        studies = self._file.execute("SELECT id, question, seed, plan, ending FROM studies ORDER BY id").fetchall()
        # The plan is the budget that a study is sized for. That of a smaller one makes it repeat that one's calls.
        plans = [plan for *_, plan, _ in studies if plan and budget and plan <= budget <= _LARGEST_EXTENSION * plan]
        self.plan: int | None = plans[0] if plans else budget
        for self._study, asked, self.seed, plan, ending in reversed(studies):
            if (asked, plan) == (question, self.plan) and (self.seed == seed or not is_seed_set):
                self.ending = ending and json.loads(ending)
                return
        # With the seed of the first study, points recur wherever the two studies agree.
        self.seed, self.ending = seed if is_seed_set or not studies else studies[0][2], None
        add = "INSERT INTO studies (question, seed, plan, earlier) VALUES (?, ?, ?, (SELECT count(*) FROM evaluations))"
        self._study = self._file.execute(add, (question, self.seed, self.plan)).lastrowid

    def _commit(self, durable: bool) -> None:
        if durable != self._is_durable:
            self._file.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._is_durable = durable
        with self._file as file:
            file.executemany("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", self._unsaved_batches)
            file.executemany(_ADD_RUN, self._options.unsaved)
        self._unsaved_batches.clear()
        self._options.unsaved.clear()


def _fingerprint(models: list[ot.Function], recipe: str) -> dict[str, str]:
    """Digests of the formulas with their parameters, and of all that OpenTURNS prints of the models."""
    parts = {
        "formulas": [
            (re.findall(r"formulas=(\[.*?\])", repr(m.getEvaluation()), re.DOTALL), list(m.getParameter()))
            for m in models
        ]
        + [recipe] * bool(recipe),
        "printed": ["" if compat.is_opaque(model) else str(model) for model in models],
    }
    return {key: hashlib.sha256("".join(repr(part).split()).encode()).hexdigest() for key, part in parts.items()}


def _check_same_model(stored: dict[str, Any], model: dict[str, Any], path: Any) -> None:
    for key in ("inputs", "outputs", "label"):
        if stored[key] != model[key]:
            difference = f"{key} {stored[key]!r}, not {model[key]!r}"
            raise JournalError(f"the journal {path} is of another model: it has {difference}")
    # With a label, a release of OpenTURNS that prints the model otherwise does not lock the user out.
    keys = ["formulas"] if model["label"] else ["formulas", "printed"]
    if any(stored["fingerprint"][key] != model["fingerprint"][key] for key in keys):
        raise JournalError(f"the journal {path} is of another model: its formula or its parameters differ")
