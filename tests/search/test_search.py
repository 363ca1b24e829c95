"""The search for failure modes that the output hides."""

from types import SimpleNamespace

import numpy as np
import openturns as ot
import pytest
from helpers import (
    Recorded,
    assert_calibrated,
    assert_covers,
    assert_estimates,
    event,
    inside,
    joint,
    normal_event,
    solve,
    symbolic,
    turned,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import otrare
from otrare import ActiveKriging, BayesianImportanceSampling, GaussianProcessBound, MetaImportanceSampling
from otrare import MovingParticles as Particles
from otrare._results import Probes
from otrare._sampling import Mode
from otrare._search import Descent, filter_exposure, leaning_exposure, spread_out, union_probability

tail = stats.norm.sf
HIDDEN = tail(3.9) + tail(4.8)


def plain_walk(*problem):
    algorithm = Particles(*problem)
    algorithm.setImportanceSamplingFinish(False)
    return algorithm


SURROGATES = [ActiveKriging, MetaImportanceSampling, BayesianImportanceSampling, GaussianProcessBound]
everyone = pytest.mark.parametrize("method", [Particles, plain_walk, *SURROGATES], ids=lambda method: method.__name__)


def two_units(x, y, _):
    return np.minimum(4.8 - x, 200 * (3.9 - y))


@pytest.mark.parametrize("dimension", [1, 2, 5, 300])
def test_a_probe_hits_a_flat_mode_as_often_as_stated(dimension):
    random, probes, size = np.random.default_rng(0), Probes(4.6, 5.4), 20_000
    direction = random.standard_normal(dimension)
    u = np.clip(probes.scale * random.standard_normal((size, dimension)), -probes.limit, probes.limit)
    hits, stated = np.sum(u @ direction > 4 * np.linalg.norm(direction)), probes.hit_chance(tail(4))
    assert hits >= stats.binom.ppf(1e-4, size, stated)
    assert dimension < 100 or hits <= stats.binom.ppf(1 - 1e-4, size, stated)


@pytest.mark.parametrize("dimension", [2, 6, 40])
def test_probes_that_are_spread_out_let_fewer_modes_escape_than_stated(dimension):
    random, probes, size = np.random.default_rng(0), Probes(4.6, 5.4, 12), 1500
    groups = np.clip(4.6 * random.standard_normal((size, probes.count, 15, dimension)), -5.4, 5.4)
    directions = np.vstack([np.eye(dimension)[0], np.full(dimension, dimension**-0.5)])
    escapes = sum((spread_out(group, group[0, :0]) @ directions.T < 4).all(axis=0) for group in groups)
    assert escapes.max() <= stats.binom.ppf(1 - 1e-3, size, (1 - probes.hit_chance(tail(4))) ** probes.count)


@everyone
def test_a_mode_in_other_units_joins_the_estimate(method):
    result = solve(method(*turned(two_units, 8)))
    assert_estimates(result, HIDDEN, 0.25)
    assert not result.certify(HIDDEN / 3)
    assert result.certify(3 * HIDDEN)
    assert result.computeEscapeProbability(HIDDEN) < 2e-3 < result.computeEscapeProbability(1e-9)
    assert "would escape it" in str(result.certify(3 * HIDDEN))
    weights = np.array(result.getWeightedFailureSample().getWeights())
    assert (
        weights @ (np.ravel(turned(lambda x, y, z: y, 8)[0](result.getWeightedFailureSample().getSample())) > 3.8) > 0.8
    )


@pytest.mark.parametrize("method", [Particles, MetaImportanceSampling])
def test_without_the_search_that_mode_is_missed_and_the_certificate_says_so(method):
    result = solve(method(*turned(two_units, 30)), ModeSearch=False)
    certificate = result.certify(HIDDEN / 3)
    assert certificate.isCertified()
    assert "switched off" in str(certificate)
    assert certificate.asDict()["search"]["on"] is False
    assert result.computeEscapeProbability(HIDDEN) == 1


@given(st.integers(3, 40), st.floats(3.0, 4.5), st.floats(3, 1000), st.integers(0, 1000))
def test_any_hidden_half_space(dimension, index, ratio, seed):
    problem = turned(lambda x, y, _: np.minimum(index + 0.8 - x, ratio * (index - y)), dimension, seed)
    assert_estimates(solve(Particles(*problem), Seed=seed), tail(index) + tail(index + 0.8))


@pytest.mark.parametrize(
    ("margin", "hidden"),
    [
        (lambda x, y, z: np.where(y > 3.9, -1.0, 4.8 - x), tail(3.9)),
        (lambda x, y, z: np.minimum(4.8 - x, 50 * np.maximum(2.5 - y, 2.3 - z)), tail(2.5) * tail(2.3)),
        (lambda x, y, z: np.minimum(4.8 - x, 50 * (3.8 + z**2 - y)), stats.norm.expect(lambda z: tail(3.8 + z**2))),
    ],
    ids=["no sign", "corner", "parabola"],
)
def test_intervals_cover_with_a_hidden_mode_that_is_no_plane(margin, hidden):
    algorithm = Particles(*turned(margin, 6))
    assert_calibrated([solve(algorithm) for _ in range(20)], hidden + tail(4.8))


def test_the_plain_walk_keeps_both_modes_of_au_and_beck():
    case = otrare.usecases.AuBeck(4)
    results = [solve(plain_walk(case.event), MaximumCallsNumber=10_000) for _ in range(40)]
    assert_calibrated(results, case.probability)
    assert np.std([result.getProbabilityEstimate() for result in results]) < 0.15 * case.probability
    assert not any(result.isFinishedByImportanceSampling() for result in results)


@pytest.mark.parametrize("level", [1e-4, 1e-7])
def test_a_quantile_in_a_hidden_mode(level):
    algorithm = otrare.MovingParticlesQuantile(*turned(lambda x, y, _: np.minimum(6 - x, 200 * (3.6 - y)), 10), level)
    results, truth = [solve(algorithm) for _ in range(12)], 200 * (3.6 - stats.norm.isf(level))
    assert_covers([inside(truth, result.getConfidenceInterval()) for result in results])
    # The margin's slope turns an error of 10% on the probability into 0.1 / index on the index.
    assert np.median([abs(result.getQuantileEstimate() - truth) for result in results]) < 200 * 0.1 / 3.6
    nominal = otrare.PerturbedLawQuantileIndices(results[0]).getNominalValue()
    assert inside(nominal, results[0].getConfidenceInterval(0.999))


@pytest.mark.parametrize("method", [ActiveKriging, GaussianProcessBound])
def test_a_budget_with_no_room_for_the_search_leaves_the_verdict_open(method):
    result = solve(method(normal_event("3.5 - x0")), MaximumCallsNumber=15)
    certificate = result.certify(2 * tail(3.5))
    assert certificate.getUpperBound() < certificate.getRisk()
    assert certificate.getVerdict() == "undecided"
    assert "too few calls were left to search" in str(certificate)


@pytest.mark.parametrize("method", [ActiveKriging, MetaImportanceSampling])
@pytest.mark.slow
def test_the_search_costs_a_smooth_model_few_calls(method):
    problem = turned(lambda x, y, z: 4 - x - 0.02 * y * z, 5)
    calls = [[solve(method(*problem), ModeSearch=on).getCallsNumber() for _ in range(3)] for on in (False, True)]
    assert 0 < np.median(calls[1]) - np.median(calls[0]) <= 80  # about 70 probes, for modes of order 2


@pytest.mark.parametrize("method", [Particles, ActiveKriging, MetaImportanceSampling])
@pytest.mark.parametrize("rare", [ot.Bernoulli(1e-4), ot.Mixture([ot.Dirac(v) for v in (0.0, 1.0, 2.0)], [1, 2e-4, 1])])
@pytest.mark.long
def test_rare_values_are_tried_on_purpose(method, rare):
    """At either end of their law, or in the middle of it, where no wide draw would meet them."""
    law = joint([ot.Normal()] * 3 + [rare])
    result = solve(method(event(symbolic("5 - x0 - (x3 == 1 ? 6 : 0)", 4), law)))
    assert_estimates(result, tail(5) + rare.computePDF(1.0) * tail(-1), 0.25)
    assert result.asDict()["search"]["rareValues"] == 1


@everyone
@pytest.mark.parametrize("raises", [False, True])
def test_a_probe_beyond_the_range_of_the_solver_is_pulled_back(method, raises, tmp_path):
    def solver(u):
        is_absurd = np.linalg.norm(u, axis=1) > 10
        if raises and is_absurd.any():
            raise ValueError("negative thickness")
        return np.where(is_absurd, np.nan, 3.5 - u[:, 0])

    algorithm = method((model := Recorded(solver, 8)).function, ot.Normal(8))
    algorithm.setJournal(tmp_path / "journal", "beam", batched=True)
    result = solve(algorithm, MaximumCallsNumber=4000 if method is plain_walk else None)
    assert inside(tail(3.5), result.getConfidenceInterval(0.9999 if method is not GaussianProcessBound else 0.95))
    assert result.certify(10 * tail(3.5))
    assert "no output" in str(result.certify(10 * tail(3.5))) and "no output" in result.getWarnings()[-1]
    assert otrare.Journal(tmp_path / "journal")._status()["failedRuns"] >= result.asDict()["search"]["pulledBack"]
    paid = model.calls
    assert (solve(algorithm).asDict(), model.calls) == (result.asDict(), paid)


@pytest.mark.long
def test_probes_are_run_even_where_wide_ones_would_all_fail():
    """The known limit is a sphere, beyond which nearly all wide probes lie; a flat mode cuts into it."""
    model = Recorded(lambda u: np.minimum(36 - (u**2).sum(axis=1), 100 * (3 - u[:, 0])), 6)
    truth = tail(3) + stats.norm.expect(lambda x: stats.chi2.sf(36 - x**2, 5), ub=3)
    assert_estimates(solve(Particles(model.function, ot.Normal(6))), truth)
    algorithm = MetaImportanceSampling(Recorded(lambda u: 25 - (u**2).sum(axis=1), 4).function, ot.Normal(4))
    search = solve(algorithm, Trend="quadratic", MaximumCoefficientOfVariation=0.2)._record.search
    assert search.calls >= sum(probes.count for probes in search.probes) >= 50


def test_probes_keep_to_the_tails_that_could_matter():
    model = Recorded(lambda u: 3 - u[:, 0], 20)
    solve(MetaImportanceSampling(model.function, ot.Normal(20)))
    assert 4 < np.abs(np.vstack(model.batches)[:, 1:]).max() < stats.norm.isf(1e-4 * tail(3))


def test_a_block_size_of_one_is_said_to_give_up_the_finish():
    with pytest.warns(UserWarning, match="ten times"):
        result = solve(Particles(normal_event("2 - x0")), BlockSize=1, MaximumCallsNumber=300)
    assert "block size" in result.getWarnings()[0]
    assert "block size" not in str(solve(plain_walk(normal_event("2 - x0")), BlockSize=1, MaximumCallsNumber=300))


@pytest.mark.parametrize("method", [Particles, plain_walk, ActiveKriging, MetaImportanceSampling])
def test_the_graph_shows_only_what_the_result_would_have_stated(method):
    algorithm, stated = method(*turned(two_units, 4)), {}

    def look():
        result = algorithm.getResult()
        stated.setdefault(result.getCallsNumber(), set()).add(result._estimate.interval(0.95))

    history = solve(algorithm, StopCallback=look, BlockSize=50, MaximumCallsNumber=6000)._record.history
    look()
    shown = [(calls, estimate.interval(0.95)) for calls, estimate in history if calls in stated]
    assert shown and all(interval in stated[calls] for calls, interval in shown)


def test_reading_the_result_midway_does_not_change_the_search():
    algorithm = Particles(*turned(two_units, 4))
    alone = solve(algorithm, Seed=1).asDict()
    assert solve(algorithm, ProgressCallback=lambda _: algorithm.getResult()).asDict() == alone


@pytest.mark.slow
def test_the_report_says_what_was_searched(tmp_path):
    otrare.writeReport(solve(MetaImportanceSampling(*turned(two_units, 4))), tmp_path / "report.html", risk=1e-3)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "unseen failure modes took" in page and "would escape the search" in page


@pytest.mark.parametrize("cosine", [-0.5, 0.0, 0.5, 0.9])
def test_a_mode_is_exposed_to_the_probes_as_far_as_it_does_not_lean_on_another(cosine):
    modes = [Mode(np.array(normal), 4.0, 1.0) for normal in ([1, 0, 0], [cosine, (1 - cosine**2) ** 0.5, 0])]
    both = stats.multivariate_normal(cov=[[1, cosine], [cosine, 1]]).cdf([-1, -1])
    exact = (tail(1) - both) / (tail(1) * (1 - tail(1)))
    assert leaning_exposure(modes, 4.0, np.inf) == pytest.approx(
        min(exact, 1), abs=0.05 + 3 * 0.02
    )  # rounding, and sampling


def test_the_cut_of_the_probes_hides_modes_that_lean_along_the_axes():
    modes = [Mode((np.eye(9)[0] + axis) / 2**0.5, 4.5, 1.0) for axis in np.eye(9)[1:]]
    assert leaning_exposure(modes, 4.65, 5.4) < leaning_exposure(modes, 4.65, np.inf)


@pytest.mark.parametrize("load", [0.0, 0.7, 0.95, 1.0])
def test_the_union_of_modes_that_share_a_load_is_that_of_quadrature(load):
    indices, alone, draws = np.array([3.5, 3.7, 4.0, 4.1]), max(1 - load**2, 1e-12) ** 0.5, 4000
    z = np.linspace(-9, 9, 180_001)
    fails = -np.expm1(stats.norm.logcdf((indices[:, None] - load * z) / alone).sum(axis=0))
    exact = integrate.simpson(fails * stats.norm.pdf(z), x=z)
    normals = np.column_stack([np.full(4, load), alone * np.eye(4)])
    union = union_probability([Mode(normal, index, 1.0) for normal, index in zip(normals, indices)])
    deviation = tail(indices).sum() * (1 - 1 / 4) / 2 / draws**0.5  # at most, since a share lies between 1/4 and 1
    assert union == pytest.approx(exact, abs=4 * deviation)


@pytest.mark.parametrize("radius", [3.0, 3.5, 4.5])
def test_probes_that_stay_within_a_known_limit_are_credited_with_what_they_can_still_hit(radius):
    """A flat mode must cut into the disc until it holds its probability there."""
    scale, mass = 3.0, 3e-3

    def segment(index, spread):
        def strip(x):
            return stats.norm.pdf(x, 0, spread) * (1 - 2 * tail((radius**2 - x**2) ** 0.5 / spread))

        return integrate.quad(strip, index, radius)[0]

    index = optimize.brentq(lambda index: segment(index, 1.0) - mass, 0, radius)
    exact = segment(index, scale) / segment(-radius, scale) / tail(stats.norm.isf(mass) / scale)
    found = filter_exposure(lambda u: np.hypot(*u.T) < radius, 2, (scale, np.inf), mass)
    assert 0.6 * exact < found < 1.1 * exact < 0.8  # it may err to the safe side


def test_probes_that_never_ran_get_no_credit():
    """Nearly all fails, so there is no room for any."""
    algorithm = otrare.Certification(normal_event("x0^2 + x1^2 < 0.02 ? 1 - 50 * (x0^2 + x1^2) : -x0^2 - x1^2"), 0.9999)
    result = solve(algorithm, MaximumCallsNumber=300)
    assert result.computeEscapeProbability(0.1) >= 0.9 ** result.getCallsByPurpose().get("search", 0) * 0.5


@pytest.mark.parametrize("load", [0.0, 0.5**0.5])
@pytest.mark.parametrize("tied", [2, 3])
def test_a_descent_from_a_tie_of_like_members_ends_at_one_of_them(load, tied):
    def ask(u):
        yield
        return 4.5 - load * u[:, 0] - (1 - load**2) ** 0.5 * u[:, 1:].max(axis=1)

    run = SimpleNamespace(workers=1, block_size=None, random=np.random.default_rng(0), is_stochastic=False)
    start = np.array([5.5] * (1 + tied) + [0.0] * 3)
    steps = Descent(ask, run, [], None).steps(start, 4.5 - 5.5 * (load + (1 - load**2) ** 0.5))
    with pytest.raises(StopIteration) as end:
        while True:
            next(steps)
    assert (end.value.value.index, end.value.value.slope) == pytest.approx((4.5, 1.0))


def peak_of_eight():
    """Eight responses that share a load, and its probability."""
    peak = normal_event("4.5 - (x0 + max(x1, x2, x3, x4, x5, x6, x7, x8)) / sqrt(2)", 60)
    return peak, stats.norm.expect(lambda z: -np.expm1(8 * stats.norm.logcdf(4.5 * 2**0.5 - z)))


def test_modes_that_share_a_load_get_more_probes_only_near_the_risk():
    peak, truth = peak_of_eight()
    near, far = (solve(otrare.Certification(peak, k * truth), Seed=0, MaximumCallsNumber=1200) for k in (1, 4))
    # A probe is worth less than half against them, which the stated chance of escape allows for.
    assert near.getCallsByPurpose()["search"] > 2 * far.getCallsByPurpose()["search"]
    assert near.computeEscapeProbability(truth) < 1e-3 < far.computeEscapeProbability(2 * truth)
    assert far.getCertificate()


@pytest.mark.slow
def test_modes_that_share_a_load_do_not_escape_into_a_false_certificate():
    peak, truth = peak_of_eight()
    studies = (solve(otrare.Certification(peak, 0.98 * truth), Seed=k, MaximumCallsNumber=1500) for k in range(30))
    assert sum(bool(result.getCertificate()) for result in studies) <= stats.binom.isf(0.01, 30, 0.05)
