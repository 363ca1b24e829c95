import openturns as ot
import pytest
from helpers import assert_estimates, normal_event, solve
from scipy import stats

import otrare
from otrare._base.pace import Pace


@pytest.mark.parametrize(("seconds", "sizes"), [(lambda n: 60 * n, [2, 1, 1, 1]), (lambda n: 60, [2, 8, 32, 128])])
def test_a_watched_run_cuts_its_batches_only_for_a_sequential_model(seconds, sizes):
    pace = Pace(probes=True)
    assert [pace.observe(pace.size, seconds(pace.size)) or pace.size for _ in sizes] == sizes


def test_a_symbolic_nan_follows_the_policy():
    algorithm = otrare.MovingParticles(normal_event("1 + sqrt(3 - x0)"))
    with pytest.raises(ValueError, match="NaN at \\[X0=3"):
        solve(algorithm, ParticleNumber=5000)
    assert_estimates(solve(algorithm, NanPolicy="failure"), stats.norm.sf(3))
    with pytest.raises(Exception, match="sqrt"):  # the user's own function is left as it was
        algorithm.getResult().getEvent().getFunction()(ot.Point([4, 0]))
