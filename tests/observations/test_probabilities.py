"""Probabilities given observations, against closed forms and quadrature."""

import numpy as np
import openturns as ot
import pytest
from helpers import assert_covers, assert_estimates, assert_unbiased, inside, joint, needs_recent_openturns, of, solve
from observations.structures import (
    Case,
    above,
    below,
    between,
    crack,
    crack_probability,
    gauges,
    measured_input,
    outputs_of,
    tail,
)
from scipy import integrate, stats

import otrare
from otrare._kriging.correction import Stage
from otrare._problem import Problem
from otrare._study import Answer
from otrare._updating import observer

pytestmark = needs_recent_openturns
CASES = {
    "survived": lambda: between(least=-2.0),
    "bad news": lambda: between(most=-2.5),
    "band": lambda: between(-1.0, 0.5),
    "gauges": gauges,
    "good gauges": lambda: gauges(shift=-1.0),
    "heavy tails": lambda: measured_input(ot.Student(4.0, 0.0, 0.5)),
    "bent": lambda: Case(crack(40.0, 0.3), crack_probability(40, 0.3), crack_probability(40, None, False), np.nan),
}


@pytest.mark.parametrize("name", CASES)
def test_three_times_the_probability_is_certified_in_few_calls(name):
    case = CASES[name]()
    result = solve(otrare.Certification(case.event, 3 * case.probability), Seed=0)
    assert result.getCertificate().getVerdict() == "certified"
    assert inside(case.probability, result.getConfidenceInterval(0.999))
    assert result.getCallsNumber() <= 400 and not result.getWarnings()
    assert case.model is None or case.model.calls == result.getCallsNumber()
    assert result.getPriorProbability() == pytest.approx(case.before, rel=0.25)
    assert np.isnan(case.likelihood) or result.getObservationsLikelihood() == pytest.approx(case.likelihood, rel=0.25)
    parts = result.getCertificate().getParts()
    assert sum(part["bound"] for part in parts) == pytest.approx(result.getCertificate().getUpperBound())
    assert sum(part["errorShare"] for part in parts) <= 1


@pytest.mark.parametrize("name", ["bad news", "gauges"])
def test_a_third_of_it_is_refuted(name):
    case = CASES[name]()
    certificate = solve(otrare.Certification(case.event, case.probability / 3), Seed=0).getCertificate()
    assert certificate.getVerdict() == "refuted"
    assert "surrogate" in certificate.getAssumption()


@pytest.mark.parametrize("method", [otrare.MovingParticles, otrare.MetaImportanceSampling])
@pytest.mark.parametrize("name", ["survived", "bad news", "gauges", "bent"])
def test_estimates(method, name):
    case = CASES[name]()
    assert_estimates(solve(method(case.event), Seed=0), case.probability, 0.12)


@pytest.mark.parametrize("seeds", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_the_intervals_cover(seeds):
    case = measured_input(ot.Normal(0.0, 1.0))
    results = [solve(otrare.MovingParticles(case.event), Seed=seed) for seed in range(seeds)]
    assert_unbiased([result.getProbabilityEstimate() for result in results], case.probability)
    assert_covers([inside(case.probability, result.getConfidenceInterval()) for result in results])


def test_both_kinds_combine_on_dependent_and_discrete_inputs():
    correlation = ot.CorrelationMatrix(3, [1, 0.6, 0, 0.6, 1, 0, 0, 0, 1])
    inputs = ot.RandomVector(joint([ot.Normal(), ot.Normal(), ot.Bernoulli(0.3)], ot.NormalCopula(correlation)))

    def output(formula):
        return ot.CompositeRandomVector(of("a b c", formula), inputs)

    reading = otrare.Measurement(inputs.getMarginal(1), 1.0, ot.Normal(0.0, 0.5))
    event = otrare.ConditionalEvent(
        otrare.ConditionalEvent(above(output("a + c"), 4.2), reading), below(output("a"), 3.6)
    )
    given = stats.norm(0.6 / 1.25, np.sqrt(1 - 0.36 / 1.25))
    truth = 0.3 * (given.sf(3.2) - given.sf(3.6)) / given.cdf(3.6)
    assert_estimates(solve(otrare.MovingParticles(event), Seed=0), truth, 0.12)


@pytest.mark.parametrize("kind", ["event", "reading", "bounded reading"])
def test_observations_that_exclude_failure_give_a_bound_soon(kind):
    (load,) = outputs_of(of("a b", "a + b"), ot.Normal(2))
    error = ot.Normal(0.0, 0.1) if kind == "reading" else ot.Uniform(-0.5, 0.5)
    event = otrare.ConditionalEvent(
        above(load, 4.0), below(load, 3.0) if kind == "event" else otrare.Measurement(load, 0, error)
    )
    result = solve(otrare.Certification(event, 1e-6), Seed=0)
    assert result.getCertificate().isCertified() and result.getCallsNumber() < 250


def test_the_estimators_too_end_with_a_bound():
    (load,) = outputs_of(of("a b", "a + b"), ot.Normal(2))
    result = solve(otrare.MetaImportanceSampling(otrare.ConditionalEvent(above(load, 4.0), below(load, 3.0))), Seed=0)
    assert result.computeUpperBound() < 1e-9 and result.getCallsNumber() < 500
    assert "exclude failure" in result.getWarnings()[0]


def test_a_reading_that_is_nearly_impossible_gets_a_warning():
    (x,) = outputs_of(of("x", "x"), ot.Normal())
    event = otrare.ConditionalEvent(above(x, 5.5), otrare.Measurement(x, 5.0, ot.Normal(0.0, 0.2)))
    result = solve(otrare.MetaImportanceSampling(event), Seed=0)
    after = stats.norm(5 / 1.04, 0.2 / 1.04**0.5)
    assert_estimates(result, after.sf(5.5))
    assert "nearly impossible" in result.getWarnings()[0]
    assert result.getObservationsPlausibility() == pytest.approx(2 * tail(5 / 1.04**0.5), rel=0.05)
    sample = np.ravel(result.getUpdatedSample())
    assert (sample.mean(), sample.std()) == pytest.approx((after.mean(), after.std()), abs=0.02)


@pytest.mark.parametrize("kind", ["contradiction", "event", "reading"])
def test_impossible_observations_are_an_error(kind):
    a, size = outputs_of(of("a b", "a + b", "exp(a)"), ot.Normal(2))
    observations = {
        "contradiction": [below(size, 0.5), above(size, 2.0)],
        "event": [below(size, -1.0)],
        "reading": [otrare.Measurement(size, -5.0, ot.Normal(0.0, 0.1))],
    }
    algo = otrare.Certification(otrare.ConditionalEvent(above(a, 5.0), observations[kind]), 1e-3)
    with pytest.raises(ValueError, match="observations are impossible"):
        solve(algo, Seed=0)
    assert algo.getResult().getCallsNumber() < 100 and not algo.getResult().getCertificate()


def test_checks_and_modes_are_given_the_observations():
    """The first member is the weaker, but it has carried a proof load."""
    first, second, proof = outputs_of(of("a b load", "4.6 + a - load", "5.4 + b - load", "a"), ot.Normal(3))
    members = [below(first), below(second)]
    for member, name in zip(members, ("tested", "untested")):
        member.setName(name)
    event = otrare.ConditionalEvent(ot.UnionEvent(members), [above(proof, -1.0)])
    tested = integrate.quad(lambda a: stats.norm.pdf(a) * tail(4.6 + a), -1, 9)[0] / tail(-1)
    indices = stats.norm.isf([tail(5.4 / 2**0.5), tested])
    result = solve(otrare.Certification(event, 3e-4), Seed=0)
    table = otrare.CriterionTable(result)
    assert table.getNames() == ["untested", "tested"]
    assert list(table.getReliabilityIndices()) == pytest.approx(indices, abs=0.1)
    assert table.computeProbabilityWith({"untested": -9.0}) == pytest.approx(tested, rel=0.3)
    modes = otrare.FailureModes(result)
    rank = modes.getNames().index("tested")
    assert modes.getReliabilityIndices()[rank] == pytest.approx(indices[1], abs=0.1)
    assert list(modes.getDesignPoints()[rank]) == pytest.approx([-1.0, 0.0, 3.6], abs=0.1)


@pytest.mark.parametrize("found", [None, pytest.param(1.0, marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_lifetime(found):
    result = solve(otrare.FragilityAnalysis(crack(None, found), "year", 30.0, 60.0), Seed=0)
    table = np.array(result.computeLifetimeTable(0.999))
    assert table[:, 0].tolist() == list(range(31, 61))
    for year in (38, 48, 60):
        _, value, lower, upper, rate, least, most = table[year - 31]
        before, truth = (crack_probability(time, found) for time in (year - 1, year))
        assert lower < truth < upper and least < (truth - before) / (1 - before) < most
        assert (value, rate) == pytest.approx((truth, (truth - before) / (1 - before)), rel=0.2)
        assert result.computePriorProbability(year) == pytest.approx(crack_probability(year, None, False), rel=0.3)
    last = result.computeLastSafeYear(1e-4)
    rates = np.diff([crack_probability(year, found) for year in (last - 1, last, last + 2, last + 3)])[::2]
    assert rates[0] < 1e-4 < rates[1]
    assert result.computeLastSafeYear(1e-12) is None
    assert [each.getLegend() for each in result.drawLifetime().getDrawables()][-1] == "before the observations"


def test_an_observation_cannot_change_with_the_level():
    (size,) = outputs_of(of("flaw year", "flaw * year"), joint([ot.LogNormal(), ot.Dirac(1.0)]))
    algo = otrare.FragilityAnalysis(otrare.ConditionalEvent(above(size, 900.0), below(size, 90.0)), "year", 15, 60)
    with pytest.raises(ValueError, match="changes with the level year"):
        algo.run()


@pytest.mark.parametrize("seed", [1, 3])
def test_observed_events_that_hold_at_the_median_are_measured_whole(seed):
    """A corroded girder has carried a proof load, and its loss was not seen. The origin is inside that corner."""
    medians = (380, 0.08), (0.08, 0.5), (35, 0.18), (1, 0.08), (0.12, 0.35)
    laws = [ot.LogNormal(np.log(median), spread) for median, spread in medians]
    law = joint([*laws[:4], ot.Normal(300, 25), ot.Gumbel(30, 220), ot.Normal(520, 15), laws[4]])
    strength = "min(2.6 * doubt * fy * exp(-loss), 2.8 * doubt * fy * exp(-1.8 * loss), 175 * sqrt(fc))"
    margins = f"1 - (dead + live) / {strength}", f"1 - (dead + proof) / {strength}", "1 - loss / visible"
    model = of("fy loss fc doubt dead live proof visible", *margins)
    failure, *held = outputs_of(model, law)
    ot.RandomGenerator.SetSeed(0)
    x = np.array(law.getSample(20_000))
    agrees = (np.array(model(x))[:, 1:] > 0).all(axis=1)
    event = otrare.ConditionalEvent(below(failure), list(map(above, held)))
    result = solve(otrare.MovingParticles(event), Seed=seed)
    assert result.getObservationsLikelihood() == pytest.approx(agrees.mean(), rel=0.25)
    errors = (np.mean(result.getUpdatedSample(), axis=0) - x[agrees].mean(axis=0)) / x.std(axis=0)
    assert np.abs(errors).max() < 0.1


def test_an_error_too_small_to_follow_is_refused_after_the_first_runs():
    algo = otrare.Certification(measured_input(ot.Normal(0.0, 1e-5)).event, 1e-3)
    with pytest.raises(ValueError, match="error must be at least 0.0001 of the scatter .* got 1e-05"):
        solve(algo, Seed=0)
    assert algo.getResult().getCallsNumber() < 40


@pytest.mark.parametrize("kind", ["event", "reading"])
def test_a_strength_that_was_found_high_still_fails_by_being_low(kind):
    margin, strength = outputs_of(of("strength load", "1.5 + strength - load", "strength"), ot.Normal(2))
    observed = above(strength, 1.5) if kind == "event" else otrare.Measurement(strength, 3.0, ot.Normal(0.0, 0.5))
    result = solve(otrare.Certification(otrare.ConditionalEvent(below(margin), [observed]), 3e-3), Seed=0)
    for analysis in (otrare.CriterionTable, otrare.FailureModes):
        resistance, load = analysis(result).getImportanceFactors(0)
        assert -0.3 < resistance < -0.01 and load > 0.7


def test_failures_that_the_readings_rule_out_give_no_interval():
    (margin,) = outputs_of(of("x", "x"), ot.Normal())
    stage = Stage(Problem(below(margin)), None, None, False)
    stage.runs = Answer(-np.ones((100, 1)), -np.ones((100, 1)))
    stage.weights = np.zeros(100)
    assert stage.fails.all() and stage.estimate().upper(0.95) == 1.0


def test_the_study_of_the_failure_learns_from_only_so_many_runs(monkeypatch):
    monkeypatch.setattr(observer, "_MOST_GIVEN", 10)
    design = observer.Observer.design
    designs = []
    monkeypatch.setattr(observer.Observer, "design", lambda self: designs.append(design(self)) or designs[-1])
    case = between(least=0.0)
    result = solve(otrare.MetaImportanceSampling(case.event), Seed=0)
    assert 10 <= len(designs[0].inputs) <= 20
    assert_estimates(result, case.probability)
