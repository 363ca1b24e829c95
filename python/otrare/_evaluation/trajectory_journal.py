"""The journal of a dynamic system: the plan of each stage of trajectories, and the outcome of each of its tasks."""

import io
import json
import zlib
from typing import Any

import numpy as np

from .._problem import Array
from .fingerprint import check_same_model
from .journal_file import JournalError, JournalFile, explained
from .journal_writer import JournalOptions
from .lock import Lock


class TrajectoryJournal:
    """A stage is known by the sizes of all stages up to it, so studies with other budgets share their first ones."""

    ending = None

    def __init__(self, options: JournalOptions, fingerprint: str, question: str, seed: int, is_seed_set: bool) -> None:
        self.path, self._lock, self._stage = options.path, Lock(options.path), 0
        model = {"inputs": [], "outputs": [], "label": options.label, "fingerprint": {"system": fingerprint}}
        with explained(self.path):
            if not self._lock.acquire():
                raise JournalError(f"the journal {self.path} is in use by another run")
            try:
                self._file = file = JournalFile(self.path)
                if stored := file.read_model():
                    check_same_model(stored, model, self.path)
                file.prepare_to_write()
                with file:
                    file.write_model(model)
                    self._take_up(question, seed, is_seed_set)
            except BaseException:
                self.close()
                raise

    def keep_budget(self, budget: int | None) -> None:
        """As that which a budget of 0 stands for."""
        with explained(self.path), self._file as file:
            file.execute("UPDATE studies SET plan = ? WHERE id = ?", (budget, self._study))
        self.plan = budget

    def next_stage(self, size: int, plan: dict[str, Any]) -> tuple[dict[str, Any], dict[int, dict[str, Array]]]:
        """The plan that it had the first time, and the outcomes of its tasks that have ended."""
        self._stage = zlib.crc32(str(size).encode(), self._stage)
        place = self._study, self._stage
        with explained(self.path), self._file as file:
            add = "INSERT OR IGNORE INTO batches VALUES (?, ?, 'trajectories', ?, x'', 0)"
            file.execute(add, (*place, json.dumps(plan)))
            (stored,) = file.execute("SELECT context FROM batches WHERE study = ? AND rank = ?", place).fetchone()
            rows = file.execute("SELECT task, data, checksum FROM trajectories WHERE study = ? AND batch = ?", place)
            outcomes = {task: file.checked(data, checksum, f"task {task}") for task, data, checksum in rows}
            return json.loads(stored), {task: dict(np.load(io.BytesIO(data))) for task, data in outcomes.items()}

    def append(self, task: int, size: int, outcome: dict[str, Any]) -> None:
        np.savez(buffer := io.BytesIO(), **outcome)
        row = self._study, self._stage, task, size, buffer.getvalue(), zlib.crc32(buffer.getbuffer())
        with explained(self.path), self._file as file:
            file.execute("INSERT INTO trajectories VALUES (?, ?, ?, ?, ?, ?)", row)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        self._lock.release()

    def _take_up(self, question: str, seed: int, is_seed_set: bool) -> None:
        query = "SELECT id, seed, plan FROM studies WHERE question = ? AND (seed = ? OR NOT ?) ORDER BY id DESC"
        if (row := self._file.execute(query, (question, seed, is_seed_set)).fetchone()) is None:
            add = "INSERT INTO studies (question, seed) VALUES (?, ?)"
            row = self._file.execute(add, (question, seed)).lastrowid, seed, None
        self._study, self.seed, self.plan = row
