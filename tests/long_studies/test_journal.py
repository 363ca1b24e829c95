import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import DATA, Recorded, as_relayed, solve, symbolic
from long_studies.killing import survive_kills

import otrare
from otrare._surrogates import Process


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
@pytest.mark.slow
def test_kills_lose_nothing(family, tmp_path):
    assert survive_kills(family, tmp_path, 2, np.random.default_rng(0)) == (2, 0, 0, True)


@pytest.mark.long
def test_kills_lose_nothing_with_other_workers_and_processors(tmp_path):
    assert survive_kills("certification", tmp_path, 2, np.random.default_rng(0), is_moved=True)[:3] == (2, 0, 0)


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
        (edit("UPDATE evaluations SET data = x'', checksum = 0 WHERE id = 5"), "damaged"),
        (edit("DELETE FROM model"), "damaged"),
        (edit("PRAGMA user_version = 4"), "format 4.*upgrade"),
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
    resource = pytest.importorskip("resource")
    algorithm = journalled((model := linear()).function, tmp_path / "journal")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, limits[1]))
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


def rows(path, query):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(query).fetchall()


def test_each_run_has_its_batch_all_its_outputs_its_duration_and_why_it_failed(tmp_path):
    def solver(x):
        time.sleep(0.002)
        if len(model.batches) == 80:
            raise OSError("no licence")
        return [np.nan if len(model.batches) == 3 else 4 - x[0, 0], x[0, 1]]

    model, path = Recorded(solver, outputs=2), tmp_path / "journal"
    inputs = ot.RandomVector(ot.Normal(2))
    outside = ot.DomainEvent(ot.CompositeRandomVector(model.function, inputs), ot.Interval([-99.0] * 2, [0.0, 99.0]))
    algorithm = otrare.MovingParticles(outside)
    algorithm.setJournal(path, "v1")
    with pytest.raises(Exception, match=as_relayed("no licence")):
        solve(algorithm, NanPolicy="safe", ParticleNumber=30)
    runs = rows(
        path, "SELECT seconds, failure, purpose FROM evaluations e JOIN batches b ON e.batch = b.rank ORDER BY id"
    )
    seconds, failures, purposes = zip(*runs)
    assert min(seconds) >= 0.002
    assert [k for k, why in enumerate(failures) if why] == [2, 79]
    assert "NaN" in failures[2] and as_relayed("no licence") in failures[79]
    assert purposes == ("draws",) * 30 + ("moves",) * 50
    journal = otrare.Journal(path)
    assert np.array_equal(journal.getOutputSample()[:, 1], journal.getInputSample()[:, 1])
    solve(algorithm, MaximumCallsNumber=80)
    assert np.array_equal(model.batches[80:], model.batches[79:80])  # only the run that raised is made again


STUDIES = {
    "particles": lambda *problem: otrare.MovingParticles(*problem),
    "quantile": lambda *problem: otrare.MovingParticlesQuantile(*problem, 0.05),
    "wilks": lambda *problem: otrare.WilksBound(*problem, 0.95, 0.95),
    "active kriging": otrare.ActiveKriging,
    "meta-IS": otrare.MetaImportanceSampling,
    "process bound": otrare.GaussianProcessBound,
    "monotone": lambda *problem: otrare.MonotoneReliability(*problem, [-1, -1]),
    "monotone quantile": lambda *problem: otrare.MonotoneQuantile(*problem, [-1, -1], 0.01),
}


def study(name, path, workers=1, law=None, **settings):
    """The figures, and the calls that were paid."""
    model = Recorded(lambda x: 4 - x[:, 0] - x[:, 1] - 0.05 * x[:, 0] ** 3)
    algorithm = STUDIES[name](model.function, ot.Normal(2) if law is None else law)
    algorithm.setJournal(path, "cubic", batched=True)
    with ThreadPoolExecutor(workers) as pool:
        result = solve(algorithm, Executor=pool, MaximumCallsNumber=60 if "monotone" in name else None, **settings)
    return result.asDict(), model.calls


@pytest.mark.slow
def test_one_journal_holds_many_studies_and_gives_each_back_whatever_the_workers(tmp_path):
    first = {name: study(name, tmp_path / "journal", workers=5)[0] for name in STUDIES}
    for name in STUDIES:
        assert study(name, tmp_path / "journal", workers=2) == (first[name], 0)
    assert rows(tmp_path / "journal", "SELECT COUNT(*) FROM studies") == [(len(STUDIES),)]


@pytest.mark.parametrize("name", ["active kriging", "meta-IS", "process bound"])
def test_a_resumed_study_is_handed_its_batches(name, tmp_path, monkeypatch):
    """A surrogate that is a little off chooses other points, as it does on another processor."""
    first, _ = study(name, tmp_path / "journal")
    predict = Process.predict
    monkeypatch.setattr(Process, "predict", lambda *arguments: np.add(predict(*arguments), [[1e-3], [1e-4]]))
    again, calls = study(name, tmp_path / "journal")
    assert (again["calls"], calls) == (first["calls"], 0)
    assert again["probability"] == pytest.approx(first["probability"], rel=4 * first["coefficientOfVariation"])
    assert study(name, tmp_path / "other", Seed=first["seed"])[1] > 0
    assert otrare.Journal(tmp_path / "other").getInputSample() != otrare.Journal(tmp_path / "journal").getInputSample()


def test_a_law_that_prints_alike_is_not_handed_the_batches_of_another(tmp_path):
    laws = [ot.Normal([mean] * 2, [1.0] * 2) for mean in (1.0, 1.000001)]
    assert str(laws[0]) == str(laws[1])
    assert [study("wilks", tmp_path / "journal", law=law)[1] for law in (*laws, *laws)] == [59, 59, 0, 0]


def test_another_seed_is_another_study(tmp_path):
    calls = [study("wilks", tmp_path / "journal", Seed=seed)[1] for seed in (1, 2, 1, None)]
    assert calls == [59, 59, 0, 0]
