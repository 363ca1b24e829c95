"""Observations in journals, files, reports and the command; and what refuses them."""

import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, needs_recent_openturns, of, solve
from observations.structures import above, below, between, gauges, outputs_of

import otrare
from otrare._ledger import LIKELIHOOD, UPPER, Bend, Ledger, Shift

pytestmark = needs_recent_openturns


@pytest.fixture(scope="module", params=[lambda: between(least=-2.0), gauges])
def certified(request):
    case = request.param()
    return case, solve(otrare.Certification(case.event, 3 * case.probability), Seed=1)


def test_the_certificate_is_verified_and_knows_its_observations(certified, tmp_path):
    case, result = certified
    otrare.writeCertificate(result, path := tmp_path / "certificate.zip")
    assert otrare.verifyCertificate(path, case.event, reruns=3).getVerdict() == "certified"
    other = between(least=-1.9) if len(case.event.getObservations()) == 1 else gauges(shift=0.9)
    assert "another event" in str(otrare.verifyCertificate(path, other.event))
    assert not otrare.verifyCertificate(path, case.event.getEvent())


def test_a_certificate_whose_observations_have_lost_their_runs_is_not_verified(certified, tmp_path):
    otrare.writeCertificate(certified[1], path := tmp_path / "certificate.zip")
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    head = json.loads(members["certificate.json"])
    del head["trials"][0]["runs"][5:]
    with zipfile.ZipFile(path, "w") as file:
        for name, content in (members | {"certificate.json": json.dumps(head)}).items():
            file.writestr(name, content)
    assert "the runs give an upper bound" in str(otrare.verifyCertificate(path)).lower()


def test_a_stored_result_keeps_all_and_makes_a_report(certified, tmp_path):
    result = pickle.loads(pickle.dumps(certified[1]))
    assert result.asDict()["observations"] == certified[1].asDict()["observations"]
    assert str(result.getCertificate()) == str(certified[1].getCertificate())
    otrare.writeReport(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "What the observations did" in page and "The inputs, before" in page and "design point" in page


def test_the_other_analyses_refuse_its_result(certified):
    for analysis in (otrare.ReliabilitySobolIndices, otrare.PerturbedLawIndices, otrare.RobustnessIndices):
        with pytest.raises(TypeError, match=f"{analysis.__name__} does not take a ConditionalEvent"):
            analysis(certified[1], *[0.1] * (analysis is otrare.RobustnessIndices))


@pytest.mark.parametrize(
    "method", ["ActiveKriging", "GaussianProcessBound", "BayesianImportanceSampling", "MonotoneReliability"]
)
def test_the_other_methods_refuse_it_by_name(method):
    with pytest.raises(TypeError, match=f"{method} does not take a ConditionalEvent"):
        getattr(otrare, method)(between(least=0.0).event, *[[1, -1]] * (method == "MonotoneReliability"))


def test_a_study_that_is_cut_short_goes_on_to_the_same_bound(certified):
    case, whole = certified
    algo = otrare.Certification(case.event, 3 * case.probability)
    before = case.model.calls
    for budget in (10, 45, 120):
        assert "Undecided" in str(solve(algo, Seed=1, MaximumCallsNumber=budget))
    assert solve(algo, MaximumCallsNumber=1000).computeUpperBound() == pytest.approx(whole.computeUpperBound())
    assert case.model.calls - before == whole.getCallsNumber()


@pytest.mark.parametrize("kind", ["output", "input"])
def test_a_new_observation_learns_from_the_journal(kind, tmp_path):
    model = Recorded(lambda u: np.column_stack([5.5 + u[:, 0] - u[:, 1], u[:, 0]]), 2, 2)
    inputs = ot.RandomVector(ot.Normal(2))
    outputs = ot.CompositeRandomVector(model.function, inputs)
    failure = below(outputs.getMarginal(0))
    reading = otrare.Measurement(inputs.getMarginal(0), 0.0, ot.Normal(0.0, 1.0))
    event = otrare.ConditionalEvent(failure, above(outputs.getMarginal(1), -2.0) if kind == "output" else reading)
    calls = []
    for each in (failure, event, event):
        algo = otrare.Certification(each, 2e-4)
        algo.setJournal(tmp_path / "runs.journal", "beam", batched=True)
        assert (result := solve(algo, Seed=0)).getCertificate()
        calls.append(model.calls)
    assert result._record.trace.earlier == calls[0]
    assert calls[2] == calls[1] == calls[0] + result.getCallsNumber()


def test_a_journal_that_lacks_the_model_of_an_observation_says_what_to_do(tmp_path):
    inputs = ot.RandomVector(ot.Normal(2))
    failure, other = (ot.CompositeRandomVector(Recorded(lambda u: 3 + u[:, 0]).function, inputs) for _ in range(2))
    first = otrare.Certification(below(failure), 0.01)
    first.setJournal(tmp_path / "runs.journal", "beam")
    solve(first, MaximumCallsNumber=5)
    second = otrare.Certification(otrare.ConditionalEvent(below(failure), above(other, 1.0)), 0.01)
    second.setJournal(tmp_path / "runs.journal", "beam")
    with pytest.raises(otrare.JournalError, match="setInitialDesign"):
        second.run()


@pytest.mark.long
def test_ask_and_tell_take_the_outputs_of_the_solver_alone():
    inputs = ot.RandomVector(ot.Normal(2))
    solver = Recorded(lambda u: 4 + u[:, 0] - u[:, 1]).function
    reading = otrare.Measurement(inputs.getMarginal(0), 1.0, ot.Normal(0.0, 0.5))
    algo = otrare.Certification(otrare.ConditionalEvent(below(ot.CompositeRandomVector(solver, inputs)), reading), 0.01)
    algo.setSeed(0)
    while len(points := algo.ask(40)):
        algo.tell(points, solver(points))
    assert algo.getResult().getCertificate()


def test_a_formula_that_stands_for_a_solver_gives_no_observed_output():
    failure, observed = outputs_of(of("r s", "0", "0 * r"), ot.Normal(2))
    algo = otrare.Certification(otrare.ConditionalEvent(below(failure), above(observed, -2.0)), 0.01)
    points = np.array(algo.ask(40))
    with pytest.raises(ValueError, match="outputs"):
        algo.tell(points, points[:, :1])
    algo.tell(points, points)
    assert not np.isin(np.array(algo.ask(40))[:, 0], points[:, 0]).any()


def test_the_command_takes_it(tmp_path):
    (tmp_path / "study.py").write_text(
        "import openturns as ot, otrare\n"
        "inputs = ot.RandomVector(ot.Normal(2))\n"
        "margin = ot.CompositeRandomVector(ot.SymbolicFunction(['r', 's'], ['4 + r - s']), inputs)\n"
        "reading = otrare.Measurement(inputs.getMarginal(0), 1.0, ot.Normal(0.0, 0.5))\n"
        "event = otrare.ConditionalEvent(ot.ThresholdEvent(margin, ot.Less(), 0.0), [reading])\n"
    )
    command = [sys.executable, "-m", "otrare", "run", "study.py", "--risk", "1e-4"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "before the observations" in done.stdout


def test_bad_observations_are_refused_before_any_call():
    (x,) = outputs_of(of("a b", "a"), ot.Normal(2))
    (stranger,) = outputs_of(of("a b", "a"), ot.Normal([1.0, 0.0], [1.0, 1.0]))
    for cause, build in {
        "error must have a density": lambda: otrare.Measurement(x, 1.0, ot.Dirac(0.0)),
        "value must": lambda: otrare.Measurement(x, [1.0, 2.0], ot.Normal()),
        "vector must": lambda: otrare.Measurement(below(x), 1.0, ot.Normal()),
        r"observations\[0\] must be an OpenTURNS event": lambda: otrare.ConditionalEvent(below(x), [x]),
        "observations must be a list": lambda: otrare.ConditionalEvent(below(x), []),
        "own inputs": lambda: otrare.MovingParticles(otrare.ConditionalEvent(below(x), above(stranger))),
        "has no observations": lambda: solve(otrare.MovingParticles(below(x))).getPriorProbability(),
    }.items():
        with pytest.raises((TypeError, ValueError), match=cause):
            build()


@pytest.mark.parametrize("seed", range(5))
def test_any_shift_is_one_to_one_and_keeps_the_mass(seed):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.standard_normal((3, 3)))[0]
    bend = Bend(basis[:, :1], basis[:, 1:], random.standard_normal(3), 0.1 * random.standard_normal((1, 2, 2)))
    shift = Shift(
        0.3 * random.standard_normal(3), 1.6 * np.eye(3) + np.tril(0.2 * random.standard_normal((3, 3))), bend
    )
    v = random.standard_normal((20_000, 3))
    assert Shift.from_plain(shift.plain()).back(shift(v)) == pytest.approx(v)
    weights = np.exp(shift.log_ratio(v))
    assert abs(weights.mean() - 1) < 4 * weights.std() / len(v) ** 0.5


def open_whole(ledger, side, knots):
    """On one input, with an envelope of it."""
    proposal = [{"share": 1.0, "mean": [0.0], "spread": 1.0, "axes": [], "spreads": [], "slab": None}]
    score = [{"kind": "polyhedron", "normals": [[-1.0]], "offsets": [0.0], "slab": None}]
    zones = {"dimension": 1, "proposal": proposal, "score": [], "edges": [None, None], "chunks": 1}
    envelope = {"shift": None, "factors": [{"score": score, "knots": knots}]}
    return ledger.open({**ledger.heading(side, ledger.next_rank(side)), **zones, "envelope": envelope})


def test_the_ledger_bounds_the_quotient_whenever_it_is_looked_at():
    """The likelihood goes as exp(-x^2 / 2), under an envelope that is far too high. Failures lie above 0.5."""
    truth = ot.Normal(0.0, 0.5**0.5).computeComplementaryCDF(0.5)
    misses = 0
    for seed in range(20):
        ledger = Ledger({"observations": True, "seed": seed})
        numbers = [open_whole(ledger, side, [[-9.0, 0.0, 9.0], [-2.0, 0.0, -2.0]]) for side in (LIKELIHOOD, UPPER)]
        bounds = []
        for _ in range(6):
            for number, least in zip(numbers, (-np.inf, 0.5)):
                x = ledger.next_draws(number, 100)
                ledger.enter(number, x, np.exp(-(x[:, 0] ** 2) / 2) * (x[:, 0] > least) / 1.03)
            bounds.append(ledger.upper(0.5))
        misses += min(bounds) < truth
        assert bounds[-1] < 2 * truth
    assert misses <= 10


def test_a_run_above_the_envelope_voids_the_upper_bound():
    ledger = Ledger({"observations": True})
    number = open_whole(ledger, UPPER, [[-9.0, 9.0], [-1.0, -1.0]])
    ledger.enter(number, ledger.next_draws(number, 2), np.array([0.3, 0.0]))
    assert not ledger.accounts[number].is_withdrawn
    ledger.enter(number, ledger.next_draws(number, 1), np.array([0.4]))
    assert ledger.accounts[number].is_withdrawn
