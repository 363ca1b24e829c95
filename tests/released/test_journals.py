"""The journals of earlier releases. Those of 0.1.0 need an upgrade."""

import json
import lzma
import multiprocessing
import os
import sqlite3
from contextlib import closing
from itertools import count

import numpy as np
import openturns as ot
import pytest
from helpers import DATA, Recorded, needs_recent_openturns, solve
from released.observe import observe

import otrare
from otrare._evaluation.journal_file import JournalFile

RELEASE = DATA / "0.1.0"
OBSERVED = json.loads((RELEASE / "journals.json").read_text(encoding="utf-8"))
each_journal = pytest.mark.parametrize("name", OBSERVED)


def unpack(name, folder, release=RELEASE):
    folder.mkdir(exist_ok=True)
    for path in release.glob(f"{name}*.xz"):
        (folder / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
    return folder / name


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def resume(path):
    """The study that wrote the journal. Returns its model and its result."""
    model = Recorded(lambda x: [np.nan if x[0, 0] < -1.5 else 4 - x[0, 0] - x[0, 1], x.prod()], outputs=2)
    algorithm = otrare.MovingParticles(model.function.getMarginal(0), ot.Normal(2))
    algorithm.setJournal(path, "two outputs")
    return model, solve(algorithm, MaximumCallsNumber=200, NanPolicy="safe", ModeSearch=False)


@each_journal
def test_it_is_read_whole_and_keeps_its_format(name, tmp_path):
    path = unpack(name, tmp_path)
    assert observe(otrare.Journal(path)) == OBSERVED[name]
    assert version(path) == 1


@each_journal
def test_one_of_format_2_is_read_whole(name, tmp_path):
    expected = json.loads((DATA / "0.2.0" / "journals.json").read_text(encoding="utf-8"))[name]
    assert observe(otrare.Journal(path := unpack(name, tmp_path, DATA / "0.2.0"))) == expected
    assert version(path) == 2


@each_journal
def test_its_runs_serve_as_earlier_runs(name, tmp_path):
    journal = otrare.Journal(unpack(name, tmp_path))
    algorithm = otrare.ActiveKriging(Recorded(lambda x: 4 - x[:, 0] - x[:, 1]).function, ot.Normal(2))
    algorithm.setInitialDesign(journal.getInputSample(), journal.getOutputSample()[:, 0])
    result = solve(algorithm, MaximumCallsNumber=1, NanPolicy="safe")
    assert len(result.getInputSample()) == len(journal.getInputSample()) + 1


@needs_recent_openturns
@each_journal
def test_its_study_goes_on_without_paying_twice(name, tmp_path):
    path = unpack(name, tmp_path)
    before = np.array(otrare.Journal(path).getInputSample())
    model, result = resume(path)
    assert result.asDict()["seed"] == 1
    assert model.calls == result.getCallsNumber() - len(before)
    assert np.array_equal(otrare.Journal(path).getInputSample()[: len(before)], before)
    assert version(path) == 3


def resume_and_die(path, statement):
    opened, statements = JournalFile.__init__, count()

    def open_doomed(file, *arguments):
        opened(file, *arguments)
        file.set_trace_callback(lambda _: next(statements) == statement and os._exit(1))

    JournalFile.__init__ = open_doomed
    resume(path)


@needs_recent_openturns
@each_journal
@pytest.mark.slow
def test_a_kill_at_any_statement_of_the_upgrade_loses_no_row(name, tmp_path):
    expected, versions = np.array(otrare.Journal(unpack(name, tmp_path)).getOutputSample()), []
    while versions.count(3) < 3:
        path = unpack(name, tmp_path / str(len(versions)))
        process = multiprocessing.get_context("fork").Process(target=resume_and_die, args=(path, len(versions)))
        process.start()
        process.join()
        assert process.exitcode == 1
        np.testing.assert_array_equal(otrare.Journal(path).getOutputSample(), expected)
        versions.append(version(path))
        assert resume(path)[1].getStatus() == "budget"
    assert versions.count(1) > 10
