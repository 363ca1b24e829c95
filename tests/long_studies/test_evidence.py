"""Paid runs serve again: after an outage, for another question, and with no budget."""

import shutil
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, as_relayed, event, inside, needs_recent_openturns, solve
from scipy import stats

import otrare

tail = stats.norm.sf


class Solver:
    """Its first output is a standard normal. Calls are counted by study."""

    def __init__(self, path):
        self.path, self.is_down = path, lambda calls: False

    def study(self, method=otrare.MetaImportanceSampling, threshold=4.0, law=None, retry=False, sign=1, **settings):
        self.model = model = Recorded(lambda x: np.nan if self.is_down(model.calls) else x.sum(axis=1) / 2, 4)
        algorithm = method(
            event(model.function, law or ot.Normal(4), ot.Greater() if sign > 0 else ot.Less(), sign * threshold)
        )
        algorithm.setJournal(self.path, "plane", retryFailed=retry)
        return solve(algorithm, **settings)


@pytest.fixture
def solver(tmp_path):
    return Solver(tmp_path / "journal")


def certification(failure):
    return otrare.Certification(failure, 3 * tail(abs(failure.getThreshold())))


@pytest.mark.parametrize("method", [certification, otrare.MetaImportanceSampling, otrare.ActiveKriging])
def test_a_nearby_threshold_costs_little_and_is_resumed_too(solver, method):
    first = solver.study(method).getCallsNumber()
    result = solver.study(method, 4.2)
    assert solver.model.calls <= 0.6 * first
    assert inside(tail(4.2), result.getConfidenceInterval(0.999)) and result.certify(3 * tail(4.2))
    assert (solver.study(method, 4.2).asDict(), solver.model.calls) == (result.asDict(), 0)


def test_draws_are_fresh_although_the_seed_is_the_same(solver):
    solver.study()
    result = solver.study(threshold=4.0001)
    assert solver.model.calls >= result.getCorrectionCallsNumber() > 0


@pytest.mark.parametrize("change", [{"sign": -1}, {"law": ot.Normal([0.1] * 4, [1.0] * 4)}])
def test_probes_are_drawn_anew_for_another_side_or_law(solver, change):
    solver.study(otrare.ActiveKriging)
    solver.study(otrare.ActiveKriging, **change)
    assert solver.model.calls >= 50


@pytest.mark.parametrize("method", [certification, otrare.MetaImportanceSampling])
@pytest.mark.parametrize("start", [5, 40])
def test_an_outage_leaves_no_trace(solver, tmp_path, method, start):
    calm = Solver(tmp_path / "calm").study(method, Seed=1)
    solver.is_down = lambda calls: calls > start
    with pytest.raises(ValueError, match="NaN"):
        solver.study(method, Seed=1)
    solver.is_down = lambda calls: False
    assert solver.study(method).asDict() == {**calm.asDict(), "settings": {**calm.asDict()["settings"], "seed": None}}
    assert solver.model.calls == calm.getCallsNumber() - start


def test_runs_that_count_as_safe_are_retried_on_request(solver):
    solver.is_down = lambda calls: 20 < calls <= 25
    settings = {"method": otrare.ActiveKriging, "NanPolicy": "safe"}
    assert solver.study(**settings).getNanNumber() == 5
    solver.is_down = lambda calls: False
    assert (solver.study(**settings).getNanNumber(), solver.model.calls) == (5, 0)
    assert solver.study(**settings, retry=True).getNanNumber() == 0
    assert (solver.study(**settings).getNanNumber(), solver.model.calls) == (0, 0)


@pytest.mark.parametrize(("method", "budget"), [(otrare.MovingParticles, 700), (certification, None)])
def test_a_budget_of_zero_gives_the_study_back(solver, method, budget):
    assert (solver.study(method, MaximumCallsNumber=0).getStatus(), solver.model.calls) == ("budget", 0)
    first = solver.study(method, MaximumCallsNumber=budget)
    assert (solver.study(method, MaximumCallsNumber=0).asDict(), solver.model.calls) == (first.asDict(), 0)


def test_a_budget_of_zero_answers_a_new_question_from_the_surrogate(solver):
    solver.study()
    result = solver.study(otrare.ActiveKriging, 3.8, MaximumCallsNumber=0)
    assert (result.getProbabilityEstimate(), solver.model.calls) == (pytest.approx(tail(3.8), rel=0.1), 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": otrare.MovingParticles}, "needs draws of its own"),
        ({"law": ot.Distribution(ot.IndependentCopula(4))}, "outside of this law's support"),
    ],
)
def test_runs_that_cannot_serve_are_told_of_before_paying(solver, change, words):
    solver.study(otrare.ActiveKriging)
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=words):
        warnings.simplefilter("error", UserWarning)
        solver.study(**change)
    assert solver.model.calls == 0


@pytest.mark.parametrize("is_python", [False, True])
def test_a_changed_constant_is_noticed_despite_the_label(tmp_path, is_python):
    def study(constant):
        function = ot.LinearFunction([0.0] * 2, [constant], ot.Matrix([[1.0, 1.0]]))
        inner = ot.PythonFunction(2, 2, lambda x: x) if is_python else ot.SymbolicFunction(["a", "b"], ["a", "b"])
        algorithm = otrare.WilksBound(ot.ComposedFunction(function, inner), ot.Normal(2), 0.9, 0.9)
        algorithm.setJournal(tmp_path / "journal", "beam")
        return solve(algorithm).getBound()

    assert study(4.0) == study(4.0)
    with pytest.raises(otrare.JournalError, match="another model"):
        study(4.000001)


def test_a_running_journal_can_be_read_and_copied(solver, tmp_path):
    def look(calls):
        if calls == 20:
            seen.extend(
                otrare.Journal(path)._status() for path in (shutil.copy(solver.path, tmp_path / "copy"), solver.path)
            )
            with closing(sqlite3.connect(solver.path)) as connection:
                seen.append(connection.execute("SELECT count(*) FROM evaluations").fetchone()[0])

    seen, solver.is_down = [], look
    calls = solver.study(otrare.ActiveKriging).getCallsNumber()
    assert [(status["runs"], status["running"]) for status in seen[:2]] + seen[2:] == [(19, False), (19, True), 19]
    assert len(otrare.Journal(solver.path).getInputSample()) == calls
    assert sorted(path.name for path in tmp_path.iterdir()) == ["copy", "journal"]


@pytest.mark.parametrize("has_journal", [pytest.param(False, marks=needs_recent_openturns), True])
def test_an_exception_names_its_point(tmp_path, has_journal):
    points = []
    algorithm = otrare.MovingParticles(
        ot.PythonFunction(2, 1, lambda x: points.append(list(x)) or [1 / (len(points) - 7)]), ot.Normal(2)
    )
    with pytest.raises(Exception, match=as_relayed("division by zero")) as raised:
        solve(algorithm, Journal=tmp_path / "journal" if has_journal else None)
    place = f"at [X0={points[-1][0]!r}, X1={points[-1][1]!r}]"
    assert place in raised.value.__notes__[-1] and place in algorithm.getResult().getWarnings()[0]
