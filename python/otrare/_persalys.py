"""The bridge from Persalys. It does not import Persalys, which is only there inside Persalys and Salome."""

from typing import Any

import openturns as ot


def buildEventFromPersalys(limitState: Any) -> ot.ThresholdEvent:
    """The event of a ``persalys.LimitState``, on its stochastic inputs; the others keep their values.

    Parameters
    ----------
    limitState : persalys.LimitState
        With at least one stochastic input.

    Returns
    -------
    ot.ThresholdEvent
    """
    if not hasattr(limitState, "getPhysicalModel") or not hasattr(limitState, "getThreshold"):
        raise TypeError(f"limitState must be a persalys.LimitState, got {limitState!r:.200}")
    model = limitState.getPhysicalModel()
    output = limitState.getOutputName()
    if not model.hasStochasticInputs():
        raise ValueError(f"limitState must have a stochastic input, but its model {model.getName()!r} has none")
    distribution = model.getDistribution()
    distribution.setDescription(model.getStochasticInputNames())
    vector = ot.CompositeRandomVector(model.getRestrictedFunction([output]), ot.RandomVector(distribution))
    return ot.ThresholdEvent(vector, limitState.getOperator(), limitState.getThreshold())
