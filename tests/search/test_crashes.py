"""Runs that give NaN."""

import zlib

import numpy as np
import openturns as ot
import pytest
from helpers import Recorded, assert_estimates, ends, inside, solve
from scipy import stats

import otrare

tail = stats.norm.sf
METHODS = [otrare.MovingParticles, otrare.ActiveKriging, otrare.MetaImportanceSampling, otrare.GaussianProcessBound]


def scattered(period):
    """One run in so many crashes, wherever it is."""

    def solver(u):
        return np.where([zlib.crc32(row.tobytes()) % period == 0 for row in u], np.nan, 4.2 - u[:, 0])

    return Recorded(solver, 3).function, ot.Normal(3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [None, 150])
def test_scattered_crashes_counted_as_failures_enter_the_bound(method, budget):
    for _ in range(3):
        result = solve(method(*scattered(15)), NanPolicy="failure", MaximumCallsNumber=budget)
        assert inside(1 / 15, result.getConfidenceInterval(0.999))
        assert not result.certify(1e-2)


def test_rare_scattered_crashes_leave_a_quantile_open():
    result = solve(otrare.MovingParticlesQuantile(*scattered(300), 1e-5), NanPolicy="failure")
    assert ends(result.getConfidenceInterval())[0] == -np.inf


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.long
def test_a_region_of_crashes_is_a_failure_mode(method):
    model = Recorded(lambda u: np.where(u[:, 1] + u[:, 2] < -5.2, np.nan, 4.5 - u[:, 0]), 4)
    result, truth = solve(method(model.function, ot.Normal(4)), NanPolicy="failure"), tail(4.5) + tail(5.2 / 2**0.5)
    assert_estimates(result, truth, 0.15)
    assert result.certify(3 * truth)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_certificate_says_how_much_rests_on_counting_crashes_as_safe(method):
    result = solve(method(*scattered(15)), NanPolicy="safe")
    certificate = result.certify(1e-4)
    assert inside(tail(4.2) * 14 / 15, result.getConfidenceInterval(0.9999))
    assert certificate and f"{result.getNanNumber():,} of {result.getCallsNumber():,} runs" in str(certificate)
    assert result.getNanNumber() / result.getCallsNumber() < certificate.asDict()["upperBoundIfTheyFail"] < 0.25
