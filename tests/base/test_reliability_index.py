"""A reliability index stands wherever a risk does."""

import json

import openturns as ot
import pytest
from helpers import joint, normal_event, solve, symbolic
from scipy import stats

import otrare

INDEX = 2.3
RISK = stats.norm.sf(INDEX)
EVENT = normal_event("3 - x0 - 0.1 * x1")


@pytest.fixture(scope="module")
def certification():
    return solve(otrare.Certification(EVENT, reliabilityIndex=INDEX), Seed=1)


@pytest.fixture(scope="module")
def takers(certification, tmp_path_factory):
    """Each turns a limit into something that depends on it."""
    page = tmp_path_factory.mktemp("report") / "page.html"
    particles = solve(otrare.MovingParticles(EVENT), Seed=1, MaximumCallsNumber=500)
    monotone = solve(otrare.MonotoneReliability(EVENT, [-1, -1]), Seed=1, MaximumCallsNumber=30)
    dynamic = solve(otrare.PDMPMonteCarlo(otrare.usecases.LinearPool().event), Seed=1, MaximumCallsNumber=50)
    draws = solve(ot.ProbabilitySimulationAlgorithm(EVENT, ot.MonteCarloExperiment()), MaximumOuterSampling=50)
    law = joint([ot.Normal(), ot.Uniform(1.0, 4.0)])
    swept = otrare.MovingParticles(symbolic("x1 - x0"), law).getEvent()
    curve = solve(otrare.FragilityAnalysis(swept, 1, 1.0, 4.0), Seed=1, MaximumCallsNumber=100)

    def report(*arguments, **keywords):
        otrare.writeReport(particles, page, *arguments, **keywords)
        return page.read_text(encoding="utf-8").partition("Warnings")[0]

    def in_words(certify):
        return lambda *arguments, **keywords: repr(certify(*arguments, **keywords))

    results = {"certification": certification, "particles": particles, "monotone": monotone, "dynamic": dynamic}
    return {name: in_words(result.certify) for name, result in results.items()} | {
        "algorithm": lambda *a, **k: otrare.Certification(EVENT, *a, **k).getRisk(),
        "planner": lambda *a, **k: otrare.CertificationPlanner(*a, **k).computeCallsNumber(0.0, method="MonteCarlo"),
        "monte carlo": in_words(lambda *a, **k: otrare.Certificate.FromMonteCarlo(draws, *a, **k)),
        "capacity": curve.computeCapacity,
        "report": report,
    }


def test_an_index_gives_what_its_risk_gives(takers):
    for name, take in takers.items():
        assert take(reliabilityIndex=INDEX) == take(RISK) != take(RISK / 2), name


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ([3.8], {}, "got 3.8; if it is a reliability index, give it as reliabilityIndex"),
        ([1e-4], {"reliabilityIndex": 3.8}, "exactly one of .* and reliabilityIndex, got 0.0001 and 3.8"),
        ([], {"reliabilityIndex": 1e-4}, "got 0.0001; if it is a probability, give it as"),
        ([], {"reliabilityIndex": -3.8}, "reliabilityIndex must be above 0.1 and at most 37, got -3.8$"),
        ([], {"reliabilityIndex": 380}, "at most 37, got 380"),
        ([], {"reliabilityIndex": "3.8"}, "reliabilityIndex must be a number, got '3.8'"),
    ],
)
def test_a_mistaken_limit_is_named(takers, arguments, keywords, message):
    for take in takers.values():
        with pytest.raises((TypeError, ValueError), match=message):
            take(*arguments, **keywords)


def test_a_certification_needs_a_limit():
    with pytest.raises(TypeError, match="exactly one of risk and reliabilityIndex, got None and None"):
        otrare.Certification(EVENT)


def test_both_are_shown(certification, tmp_path):
    certificate = certification.getCertificate()
    otrare.writeCertificate(certification, tmp_path / "certificate.zip")
    for shown in (certificate, otrare.verifyCertificate(tmp_path / "certificate.zip")):
        assert "risk 0.0107241 (reliability index 2.3)" in str(shown)
        figures = json.loads(json.dumps(shown.asDict()))
        assert (figures["risk"], figures["reliabilityIndex"]) == (RISK, INDEX)
    assert certificate.getReliabilityIndex() == otrare.Certification(EVENT, RISK).getReliabilityIndex() == INDEX


def test_the_line_that_a_report_quotes_builds_the_same_study(certification):
    again = eval(certification._record.trace.construction, {"Certification": otrare.Certification, "event": EVENT})
    assert again.getRisk() == RISK
