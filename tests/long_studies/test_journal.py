import resource
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import DATA, Recorded, solve, symbolic
from long_studies.killing import survive_kills

import otrare


def linear():
    return Recorded(lambda x: 4 - x[:, 0] - x[:, 1])


def journalled(function, path, label="", budget=600):
    algorithm = otrare.MovingParticles(function, ot.Normal(function.getInputDimension()))
    algorithm.setJournal(path, label)
    algorithm.setMaximumCallsNumber(budget)
    return algorithm


@pytest.fixture
def path(tmp_path):
    """A journal of 600 calls."""
    journalled(linear().function, tmp_path / "journal").run()
    return tmp_path / "journal"


@pytest.mark.parametrize("family", ["particles", "kriging", "monotone"])
def test_kills_lose_nothing(family, tmp_path):
    assert survive_kills(family, tmp_path, 2, np.random.default_rng(0)) == (2, 0, True)


def test_an_exception_in_the_middle_of_a_batch_loses_nothing(tmp_path):
    model = Recorded(lambda x: 1 / (model.calls < 10) + x[:, 0])
    with pytest.raises((ZeroDivisionError, RuntimeError)):
        journalled(model.function, tmp_path / "journal").run()
    assert len(otrare.Journal(tmp_path / "journal").getInputSample()) == 9


@pytest.mark.parametrize(
    ("make", "small", "large"),
    [
        (otrare.MovingParticles, 2000, 6000),
        (otrare.MovingParticles, 30_000, 40_000),
        (otrare.MetaImportanceSampling, 100, 200),
        (lambda *problem: otrare.MonotoneReliability(*problem, [-1, -1]), 50, 100),
    ],
)
def test_a_larger_budget_reuses_all_calls(tmp_path, make, small, large):
    for budget in (small, large):
        algorithm = make((model := linear()).function, ot.Normal(2))
        algorithm.setJournal(tmp_path / "journal", batched=True)
        result = solve(algorithm, MaximumCallsNumber=budget)
    assert result.getCallsNumber() - model.calls >= small


def test_a_journal_opens_as_samples_and_starts_other_studies(path):
    inputs, outputs = otrare.Journal(path).getInputSample(), otrare.Journal(path).getOutputSample()
    assert np.ravel(outputs) == pytest.approx(4 - np.sum(inputs, axis=1))
    problem = linear().function, ot.Normal(2)
    for algorithm in (otrare.ActiveKriging(*problem), otrare.MonotoneReliability(*problem, [-1, -1])):
        algorithm.setInitialDesign(inputs[:300], outputs[:300])
        assert solve(algorithm, MaximumCallsNumber=5).computeUpperBound() < 0.05


def test_another_model_is_refused_before_any_call(path, tmp_path):
    renamed, wider, relabelled = linear(), Recorded(np.sum, 3), linear()
    renamed.function.setInputDescription(["a", "b"])
    for model, label, message in ((renamed, "", "inputs"), (wider, "", "inputs"), (relabelled, "v2", "label")):
        with pytest.raises(otrare.JournalError, match=f"another model: it has {message}"):
            journalled(model.function, path, label).run()
        assert model.calls == 0
    journalled(symbolic("3 - x0"), tmp_path / "symbolic", "v1").run()
    with pytest.raises(otrare.JournalError, match="formula"):
        journalled(symbolic("4 - x0"), tmp_path / "symbolic", "v1").run()


def edit(statement):
    def apply(path):
        with closing(sqlite3.connect(path)) as connection, connection:
            connection.execute(statement)

    return apply


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_text("x;y\n1;2\n" * 50), "not a journal"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "damaged"),
        (edit("UPDATE evaluations SET data = zeroblob(24) WHERE id = 5"), "damaged at evaluation 5"),
        (edit("DELETE FROM study"), "damaged"),
        (edit("PRAGMA user_version = 2"), "format 2.*upgrade"),
        (edit("PRAGMA application_id = 0"), "a database, but not a journal"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(path, damage, message):
    damage(path)
    content = path.read_bytes()
    for action in (lambda: otrare.Journal(path), journalled(linear().function, path).run):
        with pytest.raises(otrare.JournalError, match=message):
            action()
    assert path.read_bytes() == content


def test_a_second_writer_is_refused(path):
    def intrude(_):
        with pytest.raises(otrare.JournalError, match="in use by another run"):
            journalled(linear().function, path).run()

    first = journalled(linear().function, path)
    first.setProgressCallback(lambda percent: percent == 0 and (intrude(percent), tried.append(True)))
    tried = []
    first.run()
    assert tried


def test_a_full_disk_loses_nothing(tmp_path):
    algorithm = journalled((model := linear()).function, tmp_path / "journal")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    try:
        with pytest.raises(otrare.JournalError, match="cannot be written"):
            algorithm.run()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert 0 < model.calls < 600
    assert (
        solve(algorithm).getCallsNumber() == model.calls == len(otrare.Journal(tmp_path / "journal").getInputSample())
    )


def test_format_1_still_opens_and_replays(tmp_path):
    path = shutil.copy(DATA / "format-1.journal", tmp_path)
    journal = otrare.Journal(path)
    assert (journal.getLabel(), list(journal.getInputSample().getDescription())) == ("linear", ["X0", "X1"])
    assert np.ravel(journal.getOutputSample()) == pytest.approx(4 - np.sum(journal.getInputSample(), axis=1))
    algorithm = otrare.WilksBound((model := linear()).function, ot.Normal(2), 0.95, 0.95)
    algorithm.setJournal(path, "linear")
    assert (solve(algorithm).getBound(), model.calls) == (journal.getOutputSample().getMax()[0], 0)
