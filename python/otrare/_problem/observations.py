"""What the user says was observed."""

from typing import Any

import numpy as np
import openturns as ot

from . import checks, compat
from .likelihood import error_table

_VECTORS = ot.RandomVector | ot.RandomVectorImplementation


class Measurement:
    """A value that was read on the real structure: ``value = vector + error``.

    Parameters
    ----------
    vector : ot.RandomVector
        What was measured: a function of the event's inputs, or some of those inputs. A vector with the names and the
        law of some inputs is taken for them.
    value : float or sequence of float
        What was read; one for each component.
    error : ot.Distribution
        The law of the error, with a density. It serves each component, or has an independent marginal for each. Count
        in it the model's own error on that quantity.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> strength = ot.RandomVector(ot.WeibullMin(10.0, 3.0))
    >>> otrare.Measurement(strength, 6.0, ot.Normal(0.0, 1.0)).getValue()[0]
    6.0
    """

    def __init__(self, vector: Any, value: Any, error: Any) -> None:
        if not isinstance(vector, _VECTORS) or vector.isEvent():
            raise TypeError(f"vector must be an ot.RandomVector that is no event, got {vector!r:.200}")
        self._vector = ot.RandomVector(vector)
        size = self._vector.getDimension()
        values = [value] if np.ndim(value) == 0 else list(value)
        if len(values) != size:
            raise ValueError(f"value must have a number for each of the {size} components, got {value!r:.200}")
        self._value = [checks.finite("value", each) for each in values]
        self._error = checks.convert("error", error, ot.Distribution)
        if self._error.getDimension() not in (1, size):
            raise ValueError(f"error must have dimension 1 or {size}, got {self._error!s:.200}")
        if not compat.is_independent(self._error):
            raise ValueError(
                f"error must have independent components, got {self._error!s:.200}. Make what they have in common an "
                "input of the model."
            )
        for law in self._errors()[: self._error.getDimension()]:
            error_table(law)

    def getVector(self) -> ot.RandomVector:
        """What was measured.

        Returns
        -------
        ot.RandomVector
        """
        return self._vector

    def getValue(self) -> ot.Point:
        """What was read.

        Returns
        -------
        ot.Point
        """
        return ot.Point(self._value)

    def getError(self) -> ot.Distribution:
        """The law of the error.

        Returns
        -------
        ot.Distribution
        """
        return self._error

    def __repr__(self) -> str:
        return f"Measurement({', '.join(self._vector.getDescription())} = {self._value}, error {self._error})"

    def _errors(self) -> list[ot.Distribution]:
        if self._error.getDimension() == 1:
            return [self._error] * len(self._value)
        return [self._error.getMarginal(k) for k in range(len(self._value))]


class ConditionalEvent:
    """An event, given what was observed on the real structure. It goes where an event goes.

    :class:`Certification`, :class:`MovingParticles`, :class:`MetaImportanceSampling` and :class:`FragilityAnalysis`
    take it. Observations that are outputs of the event's own solver cost no further run.

    Parameters
    ----------
    event : ot.RandomVector or ConditionalEvent
        The failure.
    observations : sequence
        Each is an event that is known to have held, such as a load that was survived; or a :class:`Measurement`. All
        are of the same inputs as ``event``.

    Examples
    --------
    >>> import openturns as ot, otrare
    >>> model = ot.SymbolicFunction(["strength", "load"], ["strength - load", "strength"])
    >>> outputs = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal([7.0, 5.0], [1.0, 1.0])))
    >>> failure = ot.ThresholdEvent(outputs.getMarginal(0), ot.Less(), 0.0)
    >>> survived = ot.ThresholdEvent(outputs.getMarginal(1), ot.Greater(), 6.0)
    >>> algo = otrare.Certification(otrare.ConditionalEvent(failure, [survived]), 0.06)
    >>> algo.run()
    >>> algo.getResult().getCertificate().getVerdict(), round(algo.getResult().getPriorProbability(), 2)
    ('certified', 0.08)
    """

    def __init__(self, event: Any, observations: Any) -> None:
        earlier = []
        if isinstance(event, ConditionalEvent):
            earlier = event.getObservations()
            event = event.getEvent()
        self._event = _static_event("event", event)
        if isinstance(observations, Measurement | _VECTORS):
            observations = [observations]
        if not isinstance(observations, list | tuple) or not observations:
            raise TypeError(f"observations must be a list of events and measurements, got {observations!r:.200}")
        self._observations = earlier + [
            each if isinstance(each, Measurement) else _static_event(f"observations[{rank}]", each)
            for rank, each in enumerate(observations)
        ]

    def getEvent(self) -> ot.RandomVector:
        """The failure, without the observations.

        Returns
        -------
        ot.RandomVector
        """
        return self._event

    def getObservations(self) -> list[Any]:
        """The events that have held, and the measurements.

        Returns
        -------
        list
        """
        return list(self._observations)

    def __repr__(self) -> str:
        count = len(self._observations)
        return f"ConditionalEvent(an event, given {count} observation{'s' * (count > 1)})"


def refusal(taker: str) -> str:
    return (
        f"{taker} does not take a ConditionalEvent, nor the result of one. Certification, MovingParticles, "
        "MetaImportanceSampling and FragilityAnalysis do, and CriterionTable and FailureModes explain their results."
    )


def of_inputs(name: str, function: ot.Function | None, root: ot.RandomVector, inputs: ot.RandomVector) -> ot.Function:
    """A function of some root, or that root itself, as a function of the event's inputs."""
    names = list(inputs.getDescription())
    own = list(root.getDescription())
    if _is_same(root, inputs):
        if function is not None:
            return function
        ranks = list(range(len(names)))
    else:
        # A marginal of a vector keeps only its names and its law.
        ranks = [names.index(each) for each in own if names.count(each) == 1]
        if len(ranks) < len(own) or not _is_same(root, inputs.getMarginal(ranks)):
            raise ValueError(
                f"{name} must be of the event's own inputs, {names!s:.200}, but it rests on a vector of {own!s:.200} "
                "with another law. Build both on one ot.RandomVector."
            )
    variables = [f"x{rank}" for rank in range(len(names))]
    selection = ot.Function(ot.SymbolicFunction(variables, [variables[rank] for rank in ranks]))
    selection.setInputDescription(names)
    selection.setOutputDescription([f"input {each}" for each in own])
    return selection if function is None else ot.Function(ot.ComposedFunction(function, selection))


def _is_same(one: ot.RandomVector, other: ot.RandomVector) -> bool:
    if one.getId() == other.getId():
        return True
    are_laws = compat.class_name(one) == compat.class_name(other) == "UsualRandomVector"
    return are_laws and one.getDimension() == other.getDimension() and one.getDistribution() == other.getDistribution()


def _static_event(name: str, value: Any) -> ot.RandomVector:
    if not isinstance(value, _VECTORS) or not value.isEvent():
        kinds = "an OpenTURNS event" if name == "event" else "an OpenTURNS event or an otrare.Measurement"
        raise TypeError(f"{name} must be {kinds}, got {value!r:.200}")
    event = ot.RandomVector(value)
    if compat.class_name(event) == "ProcessEvent":
        raise TypeError(
            f"{name} is an ot.ProcessEvent, which takes no observation. Condition the process itself, as "
            "ot.ConditionedGaussianProcess does, or make its coefficients the inputs of a function."
        )
    return event
