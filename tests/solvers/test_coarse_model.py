import pickle
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_estimates, event, inside, normal_event, of, solve, symbolic
from scipy import stats

import otrare
from otrare._cli.main import main

INPUTS = 120
AXES = np.linalg.qr(np.random.default_rng(0).standard_normal((INPUTS, 3)))[0]
TRUTH = stats.norm.expect(lambda z: stats.norm.sf(4 + 0.1 * z**2))


def bent(u):
    z = (u @ AXES).T
    return np.sinh(1 + 0.025 * z[1] ** 2 - z[0] / 4)


def askew(u):
    z = (u @ AXES).T
    return 4.7 + 0.08 * z[1] ** 2 - z[0] + 0.05 * z[2]


def study(fine, coarse, risk, cost=0.001):
    models = Recorded(fine, INPUTS), Recorded(coarse or bent, INPUTS)
    algo = otrare.Certification(event(models[0].function, ot.Normal(INPUTS)), risk)
    algo.setCoarseModel(coarse and models[1].function, cost)
    algo.setSeed(0)
    return algo, *models


def test_a_coarse_model_spares_the_gradients_and_both_are_counted(tmp_path):
    algo, fine, coarse = study(bent, askew, 3 * TRUTH)
    result = solve(algo)
    assert result.getCertificate() and inside(TRUTH, result.getConfidenceInterval(0.999))
    assert (result.getCallsNumber(), result.getCoarseCallsNumber()) == (fine.calls, coarse.calls)
    assert result.getCallsByPurpose()["design points"] < INPUTS / 2 < coarse.calls
    assert 0.05 / 3 < result.getCoarseModelError() < 0.05 * 3
    assert "coarse model" in str(result) and result.asDict()["coarseModel"]["calls"] == coarse.calls
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    otrare.writeCertificate(result, tmp_path / "c.zip")
    assert otrare.verifyCertificate(tmp_path / "c.zip", algo._problem.event, reruns=3)


def crashing(u):
    raise RuntimeError("no licence")


@pytest.mark.parametrize("coarse", [lambda u: 4 - u @ AXES[:, 2], lambda u: -askew(u), lambda u: 0 * u[:, 0], crashing])
def test_a_useless_one_is_set_aside_for_a_few_calls(coarse):
    result = solve(study(bent, coarse, 3 * TRUTH)[0])
    assert result.getCertificate() and "set aside" in str(result) and result.getCoarseModelError() > 0.5
    assert result.getCallsByPurpose()["design points"] < 2 * INPUTS + 50
    assert ("no licence" in str(result)) == (coarse is crashing)


def test_a_mode_that_it_lacks_is_still_found():
    algo, _, _ = study(lambda u: np.minimum(bent(u), 50 * (3.3 - u @ AXES[:, 2])), askew, 3 * TRUTH)
    assert solve(algo).getCertificate().getVerdict() == "refuted"


def test_a_costly_one_is_not_run():
    algo, _, coarse = study(bent, askew, 3 * TRUTH, cost=0.9)
    assert "not run" in str(solve(algo)) and coarse.calls == 0


def test_its_runs_are_replayed_and_kept_apart(tmp_path):
    path = tmp_path / "runs.journal"
    results = []
    for is_first in (True, False):
        algo, fine, coarse = study(bent, askew, 3 * TRUTH)
        algo.setJournal(path, "v1")
        with ThreadPoolExecutor(2) as pool:
            algo.setExecutor(pool)
            results.append(solve(algo))
        assert (fine.calls > 0, coarse.calls > 0) == (is_first, is_first)
    assert str(results[0]) == str(results[1])
    journal = otrare.Journal(path)
    assert np.allclose(bent(np.array(journal.getInputSample())), np.ravel(journal.getOutputSample()))
    with closing(sqlite3.connect(path)) as file:
        assert file.execute("SELECT count(*) FROM coarse").fetchone()[0] > INPUTS


def test_it_is_run_here_while_the_fine_runs_are_made_elsewhere():
    algo, fine, coarse = study(bent, askew, 3 * TRUTH)
    while (x := algo.ask(40)).getSize():
        algo.tell(x, bent(np.array(x))[:, None])
    assert algo.getResult().getCertificate() and fine.calls == 0
    assert coarse.calls <= algo.getResult().getCoarseCallsNumber()


def three_checks(dimension, kept):
    """The fine event, a coarse model of some of its checks, and the probability."""
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((dimension, 3)))[0]
    indices = np.array([3.9, 4.2, 40.0])
    fine = Recorded(lambda u: u @ axes / indices, dimension, 3).function
    fine.setOutputDescription(["a", "b", "c"])
    coarse = Recorded(lambda u: (0.8 * u @ axes / indices - 0.1)[:, kept], dimension, len(kept)).function
    coarse.setOutputDescription(["abc"[k] for k in kept])
    return otrare.buildAnyExceedanceEvent(fine, ot.Normal(dimension), 1.0), coarse, stats.norm.sf(indices).sum()


@pytest.mark.parametrize(("kept", "is_followed"), [([2, 1, 0], True), ([0, 1], True), ([1, 2], False)])
def test_its_runs_stand_for_an_initial_design_unless_it_lacks_a_check_that_matters(kept, is_followed):
    failure, coarse, truth = three_checks(40, kept)
    result = solve(otrare.Certification(failure, 3 * truth), CoarseModel=coarse)
    assert result.getCertificate() and inside(truth, result.getConfidenceInterval(0.999))
    assert (result.getCallsByPurpose()["learning"] < 40) == is_followed


def test_an_estimate_and_a_curve_are_those_of_the_fine_model():
    stiff = symbolic("4.6 - 0.9 * x0 + 0.05 * x1")
    result = solve(otrare.MetaImportanceSampling(normal_event("3.5 - x0")), CoarseModel=stiff)
    assert_estimates(result, stats.norm.sf(3.5))
    assert result.getCoarseCallsNumber() > 0
    law = ot.JointDistribution([ot.LogNormal(0.0, 0.4), ot.Dirac(1.0)])
    algo = otrare.FragilityAnalysis(event(of("r s", "r - s"), law), "s", 0.2, 2.0)
    curve = solve(algo, CoarseModel=of("r s", "1.3 * r - s"))
    assert inside(stats.norm.cdf(np.log(0.4) / 0.4), curve.computeConfidenceInterval(0.4, 0.999))
    assert curve.getCoarseCallsNumber() > 0


def test_what_cannot_work_is_refused_by_name():
    failure = event(of("a b", "4 - a - b"), ot.Normal(2))
    algo = otrare.Certification(failure, 0.01)
    for arguments, words in (
        ((symbolic("x0", 3),), "the 2 inputs"),
        ((of("b a", "a"),), "in the order"),
        ((of("a b", "a", "b"),), "must have all those of the event"),
        ((of("a b", "a"), 0.0), "relativeCost"),
        ((3,), "function"),
    ):
        with pytest.raises((TypeError, ValueError), match=words):
            algo.setCoarseModel(*arguments)
    with pytest.raises(TypeError, match="MovingParticles takes no coarse model"):
        otrare.MovingParticles(failure).setCoarseModel(of("a b", "a"))
    with pytest.raises(ValueError, match="neither a coarse model"):
        solve(algo, CoarseModel=of("a b", "a"), StochasticModel=True)


def test_the_command_reads_it_and_warns_of_a_misspelling(tmp_path, capsys):
    script = tmp_path / "study.py"
    script.write_text(
        "import openturns as ot, otrare\n"
        "event = otrare.usecases.Truss(0.14).event\n"
        "coarseModel = otrare.usecases.Truss(0.14).model\n"
        "relative_cost = 0.1\n"
    )
    assert main(["run", str(script), "--risk", "1e-4"]) == 0
    printed = capsys.readouterr()
    assert "it was followed" in printed.out and "did you mean `relativeCost`" in printed.err


def test_probes_stay_wide_enough_to_hit_other_modes_if_every_input_bends_the_known_one():
    def bowl(u):
        return 4.6 - u[:, 0] - 0.003 * (u[:, 1:] ** 2).sum(axis=1)

    truth = stats.chi2(INPUTS - 1).expect(lambda square: stats.norm.sf(4.6 - 0.003 * square), lb=40, ub=300)
    algo, fine, _ = study(bowl, bowl, 3 * truth)
    result = solve(algo)
    assert result.getCertificate() and result.getCallsByPurpose()["search"] < 400
    # Flat modes of the risk's probability, in any direction, and sharing a quarter of their variance with the bowl.
    runs = np.vstack(fine.batches)
    aside = np.random.default_rng(0).standard_normal((1000, INPUTS - 1))
    aside /= np.linalg.norm(aside, axis=1, keepdims=True)
    for cosine in (0.0, 0.5):
        heights = cosine * runs[:, :1] + np.sqrt(1 - cosine**2) * runs[:, 1:] @ aside.T
        assert np.mean(heights[bowl(runs) > 0].max(axis=0) < stats.norm.isf(3 * truth)) < 0.05
