"""Unions on one solver go on from the journals of earlier releases, whose columns could be others."""

import numpy as np
import pytest
from helpers import DATA, needs_recent_openturns, solve
from released.test_journals import unpack
from released.write_unions import CALLS, NAMES, outputs, study, union

import otrare

pytestmark = [needs_recent_openturns, pytest.mark.filterwarnings("ignore::UserWarning")]
each_union = pytest.mark.parametrize("name", NAMES)
each_release = pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])


def stored(path):
    journal = otrare.Journal(path)
    return np.array(journal.getInputSample()), np.array(journal.getOutputSample())


@each_union
def test_a_finished_study_is_replayed_for_nothing(name, tmp_path):
    runs = []
    found = solve(study(name, runs, unpack(f"union-{name}.journal", tmp_path, DATA / "0.2.0")), KeepSample=True)
    assert (runs, found.getCallsNumber()) == ([], CALLS)


@each_release
@each_union
def test_a_longer_study_pays_only_for_new_points_and_keeps_the_columns(name, release, tmp_path):
    path = unpack(f"union-{name}.journal", tmp_path, DATA / release)
    before, columns = stored(path)
    runs = []
    first = solve(study(name, runs, path), MaximumCallsNumber=2 * CALLS)
    x, y = stored(path)
    assert not np.isin(np.array(runs)[:, 0], before[:, 0]).any()
    assert len(runs) == (len(x) - len(before)) * (3 if name == "rebuilt" else 1)
    assert (y == np.tile(outputs(x), columns.shape[1] // 3)).all()
    runs = []
    again = solve(study(name, runs, path), MaximumCallsNumber=2 * CALLS)
    assert (runs, again.getProbabilityEstimate()) == ([], first.getProbabilityEstimate())


@each_release
@each_union
def test_a_certification_learns_from_them_as_from_their_table(name, release, tmp_path):
    path = unpack(f"union-{name}.journal", tmp_path, DATA / release)
    x, y = stored(path)
    by_journal = otrare.Certification(union(name, []), 0.05)
    by_journal.setJournal(path, "union")
    by_table = otrare.Certification(union(name, []), 0.05)
    by_table.setInitialDesign(x, y)
    assert all(solve(algorithm, Seed=1).getCertificate() for algorithm in (by_journal, by_table))
    assert (np.array(by_table.getInitialDesign()[1])[:, :3] == outputs(x)).all()
