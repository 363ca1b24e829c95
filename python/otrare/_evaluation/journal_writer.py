"""A journal that is open for writing: each run is committed as it completes, with the batch that asked for it."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import openturns as ot

from .._problem import Array, Former, Problem, compat
from .call import Call
from .coarse import CoarseModel, CoarseRuns
from .fingerprint import check_observed_models, check_same_model, check_same_outputs, describe_model
from .journal_file import ADD_ASKED, ADD_RUN, PATIENCE, JournalError, JournalFile, ScratchFile, explained
from .lock import Lock
from .model import Model
from .seeds import seed_bytes

_LARGEST_EXTENSION = 5  # of a budget; beyond it, a run of the right size gains more than the old calls are worth
_DURABLE_SECONDS = 0.05  # once a call has taken so long, the journal is worth a flush to the disk at each commit
# The studies that a wrong output has steered begin again from all the runs, or their decisions would be replayed.
# One has used a run if it began after it, or has gone beyond the batch that asked for it.
_RENEW_STUDIES = """WITH wrong AS (SELECT id, study, batch FROM evaluations
        WHERE asked IN (SELECT value FROM json_each(?)))
    INSERT INTO studies (question, seed, plan, earlier)
    SELECT question, seed, plan, (SELECT count(*) FROM evaluations) FROM studies
    WHERE question NOTNULL AND EXISTS (SELECT 1 FROM wrong WHERE studies.earlier >= wrong.id OR studies.id = wrong.study
        AND (ending NOTNULL OR EXISTS (SELECT 1 FROM batches WHERE study = wrong.study AND rank > wrong.batch)))
    GROUP BY question, seed, plan ORDER BY max(id)"""


@dataclass
class JournalOptions:
    path: Path
    label: str
    batched: bool
    retries_failed: bool = False
    unsaved: list[tuple[Any, ...]] = field(default_factory=list)  # runs that the disk refused, for the next study
    file: ScratchFile | None = None  # that stands for the path

    @classmethod
    def scratch(cls) -> "JournalOptions":
        return cls(Path("(temporary)"), "this process", True, file=ScratchFile())

    @property
    def is_blank(self) -> bool:
        """Whether it has no file of its own in which a study was begun."""
        return self.file is None or not self.file.read_model()


@dataclass(frozen=True)
class Asked:
    """A batch as it was asked."""

    purpose: str
    points: Array  # in standard space
    inputs: Array  # in physical space
    log_weights: Array | None
    context: dict[str, Any]  # what else the study needs to come this way again


class JournalWriter:
    """Locked against other writers until it is closed. A study must first be taken up, unless runs are only told."""

    _study: int | None = None
    _former: Former | None = None  # if the file has the columns of an earlier release, which it keeps

    def __init__(self, options: JournalOptions, problem: Problem, is_told: bool = False) -> None:
        self.path, self._options, self._dimension = options.path, options, problem.dimension
        self._problem = problem
        self._stored = problem.told if is_told else problem.paid  # whose outputs are the columns of the file
        self._read_outputs = problem.read_outputs
        self._rank, self._unsaved_batches, self._is_durable = 0, list[tuple[Any, ...]](), None
        self._known: dict[bytes, bytes] = {}  # from inputs and any seed to outputs; none for a run that raised
        self._to_retry: set[bytes] = set()
        self._corrected: list[int] = []  # the ids of the unsaved runs that replace others
        self.has_mended = False  # whether a run that had failed has now given outputs
        is_opaque = any(map(compat.is_opaque, problem.models))
        self.batched, self._lock = options.batched or not is_opaque, Lock(options.path)
        with explained(options.path):
            if options.file is None and not self._lock.acquire():
                raise JournalError(f"the journal {options.path} is in use by another run")
            try:
                self._file = options.file or JournalFile(options.path)
                self._open(problem)
            except BaseException:
                self.close()
                raise
        if self._known and is_opaque and not options.label:
            ot.Log.Warn(f"Replaying {options.path}, which has no label: a change of the model's code would go unseen.")

    def take_up(self, question: str, seed: int, is_seed_set: bool, budget: int | None, is_plan_free: bool) -> None:
        """The last study that asked this question, or a new one. With ``is_plan_free``, whatever its budget was."""
        with explained(self.path), self._file as file:
            studies = file.execute("SELECT id, question, seed, plan, ending FROM studies ORDER BY id").fetchall()
            # The plan is the budget that a study is sized for. That of a smaller one makes it repeat that one's calls.
            plans = [plan for *_, plan, _ in studies if plan and budget and plan <= budget <= _LARGEST_EXTENSION * plan]
            self.plan: int | None = plans[0] if plans else budget
            for self._study, asked, self.seed, plan, ending in reversed(studies):
                if asked == question and (is_plan_free or plan == self.plan) and (self.seed == seed or not is_seed_set):
                    self.plan, self.ending, self.is_new = plan, ending and json.loads(ending), False
                    return
            # With the seed of the first study, points recur wherever the two studies agree.
            self.seed, self.ending, self.is_new = seed if is_seed_set or not studies else studies[0][2], None, True
            add = "INSERT INTO studies (question, seed, plan, earlier) SELECT ?, ?, ?, count(*) FROM evaluations"
            self._study = file.execute(add, (question, self.seed, self.plan)).lastrowid

    def retry_outage(self) -> None:
        """The failures with which an unfinished study broke off may tell of the solver rather than of their points."""
        last = "SELECT coalesce(max(id), 0) FROM evaluations WHERE failure IS NULL"
        query = f"SELECT data, seed FROM evaluations WHERE id > ({last}) AND study = ? AND batch >= ?"
        with explained(self.path):
            rows = self._file.execute(query, (self._study, self.ending["batches"] if self.ending else 0))
            self._to_retry |= {run[: 8 * self._dimension] + seed_bytes(seed) for run, seed in rows}

    @property
    def size(self) -> int:
        return len(self._known)

    def coarse_runs(self, model: CoarseModel) -> CoarseRuns:
        return CoarseRuns(self._file, model, self._options.batched or not compat.is_opaque(model.function))

    def read_earlier_runs(self) -> tuple[Array, Array]:
        """The inputs and outputs of those that were there when the study first began; of each point, the last."""
        with explained(self.path):
            (count,) = self._file.execute("SELECT earlier FROM studies WHERE id = ?", [self._study]).fetchone()
            x, y = self._file.read_table(self._file.read_model(), count)
        rows = sorted({point.tobytes(): row for row, point in enumerate(x)}.values())
        return x[rows], self._problem.completed(x[rows], self._present(y[rows]))

    def read_earlier_batches(self, purpose: str) -> list[Asked]:
        """Those that paid for some of these runs."""
        query = """SELECT DISTINCT study, rank FROM batches JOIN (SELECT study, batch AS rank FROM evaluations
            WHERE id <= (SELECT earlier FROM studies WHERE id = ?)) USING (study, rank)
            WHERE purpose = ? ORDER BY study, rank"""
        with explained(self.path):
            places = self._file.execute(query, (self._study, purpose)).fetchall()
        return [batch for study, rank in places if (batch := self.read_batch(rank, study))]

    def read_decisions(self, is_wanted: Callable[[dict[str, Any], dict[str, Any]], bool]) -> list[list[Any]]:
        """For each study that is wanted, given our question and its own, the decisions that led to its batches."""
        query = "SELECT context FROM batches WHERE study = ? ORDER BY rank"
        with explained(self.path):
            asked = self._file.execute("SELECT id, question FROM studies WHERE question IS NOT NULL")  # not in format 1
            questions = {k: json.loads(text) for k, text in asked}
            wanted = [k for k, question in questions.items() if is_wanted(questions[self._study], question)]
            contexts = [self._file.execute(query, [k]).fetchall() for k in wanted]
            return [[each for (text,) in rows for each in json.loads(text)["decisions"]] for rows in contexts]

    def read_batch(self, rank: int, study: int | None = None) -> Asked | None:
        query = "SELECT purpose, context, data, checksum FROM batches WHERE study = ? AND rank = ?"
        with explained(self.path):
            if (row := self._file.execute(query, (study or self._study, rank)).fetchone()) is None:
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
        with explained(self.path), self._file as file:
            columns = "question, seed, plan, earlier"
            copy = f"INSERT INTO studies ({columns}) SELECT {columns} FROM studies WHERE id = ?"
            old, self._study, self.ending = self._study, file.execute(copy, [self._study]).lastrowid, None
            copy = "SELECT ?, rank, purpose, context, data, checksum FROM batches WHERE study = ? AND rank < ?"
            file.execute(f"INSERT INTO batches {copy}", (self._study, old, rank))

    def end(self, ending: dict[str, Any]) -> None:
        with explained(self.path):
            self._commit()
            with self._file as file:
                file.execute("UPDATE studies SET ending = ? WHERE id = ?", (json.dumps(ending), self._study))

    def look_up(self, x: Array, width: int, with_crashes: bool, with_nan: bool) -> tuple[Array, Array]:
        """Which points any study has run, and so many of their outputs; NaN for those that raised, if they count."""
        crash = np.full(width * with_crashes, np.nan, "<f8").tobytes()
        keys = (point[: self._dimension].tobytes() + seed_bytes(self._seed_of(point)) for point in x.astype("<f8"))
        stored = (None if key in self._to_retry else self._known.get(key) for key in keys)
        found = [crash if outputs == b"" else (outputs or b"")[: 8 * width] for outputs in stored]
        is_known = np.array([len(outputs) == 8 * width for outputs in found], dtype=bool)
        table = np.frombuffer(b"".join(outputs for outputs in found if len(outputs) == 8 * width), "<f8")
        table = table.reshape(-1, width)
        is_usable = with_nan | ~np.isnan(table[:, self._read_outputs]).any(axis=1)
        is_known[is_known] = is_usable
        return is_known, table[is_usable]

    def append(self, x: Array, call: Call) -> None:
        """One call of the model, whose time its points share. Those of a call that raised will be run again."""
        self._is_costly |= call.seconds >= _DURABLE_SECONDS
        self._add(*self._runs_of(x, call))

    def append_late(self, x: Array, call: Call) -> None:
        """From any thread, and even once the journal is closed. What the file cannot take is left to the next study."""
        rows = self._rows(*self._runs_of(x, call))
        if self._options.file is None and self.path.exists():
            with suppress(sqlite3.Error), closing(sqlite3.connect(self.path, PATIENCE)) as file:
                file.executemany(ADD_RUN, rows)
                file.commit()
                return
        self._options.unsaved.extend(rows)

    def save_batch(self) -> None:
        if self._unsaved_batches:
            with explained(self.path):
                self._commit()

    def _seed_of(self, point: Array) -> int | None:
        return None if len(point) == self._dimension or np.isnan(point[-1]) else int(point[-1])

    def _runs_of(self, points: Array, call: Call) -> tuple[Array, list[tuple[Any, ...]]]:
        x = points[:, : self._dimension]
        if isinstance(call.outputs, Exception):
            table, failures = x.astype("<f8"), [f"{type(call.outputs).__name__}: {call.outputs}"] * len(x)
        else:
            table = np.hstack([x, call.outputs], dtype="<f8")  # type: ignore[list-item]
            failures = [call.reason(x[k]) if failed else "" for k, failed in enumerate(np.isnan(table).any(axis=1))]
        place = self._study, self._rank, None
        seeds = map(self._seed_of, points)
        return table, [(call.seconds / len(x), why or None, *place, seed) for why, seed in zip(failures, seeds)]

    def ask(self, x: Array) -> list[int]:
        """Stores points that are run elsewhere, and gives their ids."""
        points = [point.tobytes() for point in x.astype("<f8")]
        with explained(self.path):
            self._commit()
            with self._file as file:
                file.executemany(ADD_ASKED, [(point, zlib.crc32(point), self._study, self._rank) for point in points])
                return [file.execute("SELECT id FROM asked WHERE data = ?", [point]).fetchone()[0] for point in points]

    def read_asked(self) -> tuple[list[int], Array]:
        with explained(self.path):
            return self._file.read_asked(self._dimension)

    def read_failed_ids(self) -> set[int]:
        """Of the runs that were ever told as failed."""
        with explained(self.path):
            return {k for (k,) in self._file.execute("SELECT asked FROM evaluations WHERE asked AND failure NOTNULL")}

    def tell(self, outputs: dict[int, Array], corrected: list[int]) -> None:
        """By the ids of asked points. The outputs that a correction replaces stay in the file."""
        if not outputs:
            return
        with explained(self.path):
            query = "SELECT data, study, batch FROM asked WHERE id = ?"
            asked = [self._file.execute(query, [k]).fetchone() for k in outputs]
        points = [np.frombuffer(data, "<f8") for data, *_ in asked]
        table = np.array([[*x[: self._dimension], *y] for x, y in zip(points, outputs.values())], "<f8")
        failures = ["told as failed" if np.isnan(y).any() else None for y in outputs.values()]
        self._is_costly = True
        self._corrected.extend(corrected)
        details = zip(failures, asked, outputs, map(self._seed_of, points))
        self._add(table, [(None, why, study, batch, k, seed) for why, (_, study, batch), k, seed in details])

    def take_in(self, other: "JournalWriter") -> None:
        """The studies and the runs of another journal of this model. It must then be opened again."""
        with explained(self.path), self._file as file:
            file.take_in(other._file, self._as_stored if self._former else bytes)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        self._lock.release()

    def _open(self, problem: Problem) -> None:
        file = self._file
        options = self._options
        stored = file.read_model()
        names = stored.get("outputs", problem.output_names)
        if names != problem.output_names and set(names) == set(problem.output_names) and problem.former:
            self._former = problem.former
            problem = problem.former.problem
        self.conditions = problem.conditions  # on the columns of the file
        if stored.get("outputs") == self._problem.output_names:
            self._stored = self._problem
        problem = problem if self._former else self._stored
        model = describe_model(problem, options.label)
        if stored:
            check_observed_models(stored, problem, self.path)
            # Before any write, so that a file that is damaged, or of another model, is left as it is.
            check_same_model(stored, model, self.path)
            self._remember(zip(file.read_runs(stored), file.read_seeds()))
            check_same_outputs(problem, *file.read_table(stored, with_told=False), self.path)
            model["fingerprint"] |= stored["fingerprint"]
        file.prepare_to_write()
        with file:
            file.write_model(model)
        costly = "SELECT 1 FROM evaluations WHERE seconds IS NULL OR seconds >= ?"
        self._is_costly = bool(file.execute(costly, [_DURABLE_SECONDS]).fetchone())
        options.unsaved[:] = [(*row, None)[: ADD_RUN.count("?")] for row in options.unsaved]  # 0.2.0 had no seeds
        self._remember((run, seed) for run, *_, seed in options.unsaved)
        if options.retries_failed:
            self._to_retry = {inputs for inputs, outputs in self._known.items() if _has_failed(outputs)}
        self.has_mended = False
        self._commit()

    def _rows(self, table: Array, details: list[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
        runs = map(self._as_stored, map(bytes, table))
        return [(run, zlib.crc32(run), *rest) for run, rest in zip(runs, details)]

    def _as_stored(self, run: bytes) -> bytes:
        """In the columns of the file."""
        size = 8 * self._dimension
        if self._stored is not self._problem:
            own, all_ = (8 * len(each.output_names) for each in (self._stored, self._problem))
            return run[: size + own] + run[size + all_ :][: own * self._dimension]
        if self._former is None or len(run) == size:
            return run
        return run[:size] + np.frombuffer(run[size:], "<f8")[self._former.to_former].tobytes()

    def _add(self, table: Array, details: list[tuple[Any, ...]]) -> None:
        rows = self._rows(table, details)
        self._remember((run, seed) for run, *_, seed in rows)
        self._options.unsaved.extend(rows)
        try:
            self._commit()
        except sqlite3.Error as error:
            raise JournalError(
                f"the journal {self.path} cannot be written ({error}). Its earlier rows are safe. Make room "
                f"and call run() again to save the last ones too, of inputs then outputs: {table.tolist()!s:.4000}"
            ) from None

    def _remember(self, runs: Iterable[tuple[bytes, int | None]]) -> None:
        for run, seed in runs:
            inputs, outputs = run[: 8 * self._dimension], run[8 * self._dimension :]
            if self._former is not None and outputs:
                outputs = self._present(np.frombuffer(outputs, "<f8")).tobytes()
            if self._stored is not self._problem and outputs:
                outputs = self._completed(inputs, outputs)
            key = inputs + seed_bytes(seed)
            if (old := self._known.get(key)) is None or len(outputs) >= len(old):
                self._known[key] = outputs
            self.has_mended |= old is not None and _has_failed(old) and not _has_failed(outputs)
            self._to_retry.discard(key)

    def _completed(self, inputs: bytes, outputs: bytes) -> bytes:
        """With those of the formulas of observations, which are not stored; and their gradients, if it has any."""
        problem = self._problem
        x = np.frombuffer(inputs, "<f8")[None]
        values, slopes = np.split(np.frombuffer(outputs, "<f8")[None], [len(problem.paid.output_names)], axis=1)
        free = [Model(model).gradients(x) for model in problem.models[len(problem.paid.models) :] if slopes.size]
        return np.hstack([problem.completed(x, values), slopes, *free], dtype="<f8").tobytes()

    def _present(self, outputs: Array) -> Array:
        return outputs if self._former is None else outputs[..., self._former.to_present]

    def _commit(self) -> None:
        if self._is_costly != self._is_durable:
            self._file.execute(f"PRAGMA synchronous = {'FULL' if self._is_costly else 'OFF'}")
            self._is_durable = self._is_costly  # type: ignore[assignment]
        runs = self._options.unsaved.copy()  # a late one may join them meanwhile
        with self._file as file:
            file.executemany("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", self._unsaved_batches)
            file.executemany(ADD_RUN, runs)
            if self._corrected:
                file.execute(_RENEW_STUDIES, [json.dumps(self._corrected)])
        self._unsaved_batches.clear()
        del self._options.unsaved[: len(runs)]
        self._corrected.clear()


def _has_failed(outputs: bytes) -> bool:
    return not outputs or bool(np.isnan(np.frombuffer(outputs, "<f8")).any())
