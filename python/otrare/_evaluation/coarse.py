"""A cheaper model of the same outputs, and its runs in a journal."""

import zlib
from typing import Any

import numpy as np
import openturns as ot

from .._ledger import digest
from .._problem import Array, Problem, checks
from .call import Call
from .fingerprint import describe_model
from .journal_file import ADD_COARSE, JournalFile, explained


class CoarseModel:
    """``problem`` has it for its model, and ``columns`` are the ranks of its outputs among the fine ones."""

    def __init__(self, fine: Problem, function: Any, cost: Any) -> None:
        self.function = checks.convert("function", function, ot.Function)
        self.cost = checks.probability("relativeCost", cost)
        self.columns = _columns(fine, self.function)
        self.problem = fine.with_model(_fed(fine, self.function))
        self._width = len(fine.output_names)

    @property
    def name(self) -> str:
        """It changes with the formula or the command, though not with the code of a Python function."""
        model = describe_model(self.problem, "")
        return digest([model["outputs"], model["fingerprint"]["formulas"], model["fingerprint"]["printed"]])[:16]

    def as_fine(self, outputs: Array) -> Array:
        """NaN for the outputs that it lacks."""
        table = np.full((len(outputs), self._width), np.nan)
        table[:, self.columns] = outputs
        return table


def _columns(fine: Problem, function: ot.Function) -> list[int]:
    own = list(function.getOutputDescription())
    names = fine.output_names
    if len(set(own)) == len(own) and all(names.count(name) == 1 for name in own):
        columns = [names.index(name) for name in own]
    elif len(own) == len(names):
        columns = list(range(len(names)))
    else:
        raise ValueError(
            f"the coarse function has the outputs {own!s:.300}. It must have all those of the event, "
            f"{names!s:.300}, or some of them under the same names"
        )
    if not set(columns) & set(fine.read_outputs):
        raise ValueError(f"the coarse function has the outputs {own!s:.300}, of which the event reads none")
    return columns


def _fed(fine: Problem, function: ot.Function) -> ot.Function:
    """As a function of the random inputs."""
    feed = fine.source.feed
    names = fine.solver_input_names
    own = list(function.getInputDescription())
    if len(own) != len(names):
        raise ValueError(f"the coarse function must have the {len(names)} inputs of the model, got {len(own)}")
    if own != names and sorted(own) == sorted(names):
        raise ValueError(f"the coarse function must take its inputs in the order {names!s:.300}, got {own!s:.300}")
    return function if feed is None else ot.Function(ot.ComposedFunction(function, feed))


class CoarseRuns:
    """Their table in a journal, with what an evaluator asks of one. A run that raised is kept as NaN."""

    def __init__(self, file: JournalFile, model: CoarseModel, is_batched: bool) -> None:
        self.batched = is_batched
        self._file = file
        self._name = model.name
        self._width = len(model.columns)
        size = 8 * model.problem.dimension
        with explained(file.path):
            rows = file.execute("SELECT id, data, checksum FROM coarse WHERE model = ?", [self._name]).fetchall()
        runs = (file.checked(data, checksum, f"coarse run {rank}") for rank, data, checksum in rows)
        self._known = {run[:size]: run[size:] for run in runs}

    def look_up(self, x: Array, width: int, with_crashes: bool, with_nan: bool) -> tuple[Array, Array]:
        found = [self._known.get(point.tobytes(), b"") for point in x.astype("<f8")]
        return np.array(list(map(bool, found)), dtype=bool), np.frombuffer(b"".join(found), "<f8").reshape(-1, width)

    def append(self, x: Array, call: Call) -> None:
        has_raised = isinstance(call.outputs, Exception)
        outputs = np.full((len(x), self._width), np.nan) if has_raised else np.asarray(call.outputs)
        pairs = list(zip(map(bytes, x.astype("<f8")), map(bytes, outputs.astype("<f8"))))
        self._known.update(pairs)
        rows = [(self._name, run, zlib.crc32(run), call.seconds / len(x)) for run in map(b"".join, pairs)]
        with explained(self._file.path), self._file as file:
            file.executemany(ADD_COARSE, rows)

    def append_late(self, x: Array, call: Call) -> None:
        """One that ends after its study is cheap to make again."""

    def save_batch(self) -> None:
        """Its runs name no batch."""
