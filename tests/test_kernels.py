"""The private kernels refuse arrays of the wrong shape, rather than read outside of them."""

import numpy as np
import pytest

from otrare import _core
from otrare._pdmp.system import System
from otrare.usecases import HoldUpTank

WRONG, CUBE, POINTS = np.ones((3, 5)), np.ones((2, 2, 2)), np.random.default_rng(0).random((6, 2))


def process(lengths=(1.0, 1.0), points=POINTS, values=POINTS[:, 0]):
    return _core.GaussianProcess(_core.Correlation.Matern52, 0, np.array(lengths), 1e-8, points, values)


def walk():
    return _core.Walk(2, 10, 3, 0.0, -10.0, _core.Keep.nothing, 0)


def simulator(parameters=()):
    return _core.Simulator(
        System.of(HoldUpTank().event).kernel(), 0, _core.Clock(), [], parameters, 1, 0, _core.KeepTrajectories.all
    )


def program(operation="point", column=0):
    return _core.Program([(getattr(_core.Operation, operation), column, 0, 0.0)], [0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: walk().tell(np.ones(9)),
        lambda: walk().tell(np.ones((5, 2))),
        lambda: walk().log_variance(np.ones(3)),
        lambda: _core.select_rank(WRONG, 1),
        lambda: _core.select_rank(np.ones(3), 4),
        lambda: process(lengths=[1.0]),
        lambda: process(values=np.ones(2)),
        lambda: process(points=CUBE),
        lambda: process().predict(WRONG, True, 1),
        lambda: process().covariance(WRONG),
        lambda: process().with_point(np.ones(3), 0.0),
        lambda: _core.SamplePath(process(), 1.0, 0)(WRONG),
        lambda: _core.UndecidedRegion(2, 100).remove(WRONG, True),
        lambda: _core.UndecidedRegion(2, 100).gains(CUBE, True),
        lambda: _core.Front(2).add(WRONG),
        lambda: _core.Front(2).covers(np.ones(2)),
        lambda: _core.find_contradiction(WRONG, np.ones(2), np.ones(2), 0),
        lambda: _core.DecisionDiagram(100).at_least(1, [7]),
        lambda: _core.Clock([[0.0], [1.0, 2.0]], 1.0, 1.0),
        lambda: simulator([1.0]),
        lambda: simulator().describe_modes(WRONG, WRONG, WRONG, WRONG),
        lambda: simulator().advance(None, np.ones(3)),
        lambda: _core.trajectory_log_ratios(*[np.ones(3)] * 10, [1.0], None),
        lambda: program("add"),
        lambda: program(column=9).evaluate(WRONG, np.arange(3), WRONG),
        lambda: program("variable").evaluate(WRONG, np.arange(3) + 1, WRONG),
    ],
)
def test_wrong_shapes_raise(call):
    with pytest.raises((ValueError, TypeError)):
        call()


def test_the_same_calls_work_with_right_shapes():
    assert process().predict(POINTS, True, 1)[0] == pytest.approx(POINTS[:, 0], abs=1e-4)
    assert walk().ask().shape == (10, 2)
    assert simulator().new_modes().shape == (1, 3)
    assert program().evaluate(WRONG, np.arange(3), WRONG).shape == (3, 1)
