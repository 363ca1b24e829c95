"""The runs that sharpen an analysis go the way of those of its study."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, solve

import otrare

pytestmark = pytest.mark.filterwarnings("ignore:Few runs show", "ignore:The failure sample is worth")
ANALYSES = [otrare.FailureModes, otrare.ReliabilitySobolIndices]


def study(model, journal=None, executor=None):
    algo = otrare.MovingParticles(model.function, ot.Normal(2))
    algo.setJournal(journal, "beam", batched=True)
    algo.setExecutor(executor)
    return solve(algo, MaximumCallsNumber=600, Seed=1)


def beam():
    return Recorded(lambda u: 3 - u.sum(axis=1) / np.sqrt(2))


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_script_that_is_run_again_pays_for_no_refinement(analysis, tmp_path):
    first = beam()
    result = study(first, tmp_path / "runs.journal")
    analysis(result).refine(40)
    assert first.calls > result.getCallsNumber()
    again = beam()
    analysis(study(again, tmp_path / "runs.journal")).refine(40)
    assert again.calls == 0


@pytest.mark.parametrize("analysis", ANALYSES)
def test_a_refinement_runs_on_the_workers(analysis):
    threads = []
    model = Recorded(lambda u: threads.append(threading.current_thread()) or 3 - u[:, 0])
    with ThreadPoolExecutor(2) as pool:
        result = study(model, executor=pool)
        threads.clear()
        analysis(result).refine(40)
    assert threads and threading.main_thread() not in threads
    with pytest.warns(UserWarning, match="2 workers are no longer there"):
        analysis(result).refine(40)
    threads.clear()
    with ThreadPoolExecutor(2) as other:
        analysis(result).refine(40, executor=other)
    assert threads and threading.main_thread() not in threads
    assert pickle.loads(pickle.dumps(result)).getProbabilityEstimate() == result.getProbabilityEstimate()
