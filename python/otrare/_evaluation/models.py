"""All the models of a problem as one, which runs each solver once a point."""

from collections.abc import Iterable

import numpy as np
import openturns as ot

from .._problem import Array, Circuit, Problem, compat
from .model import Model

_UNSHARED = (
    "Each call runs the same code {0:,} times, so the solver's runs are {0:,} times the calls that are reported: the "
    "event holds it in {0:,} functions that cannot be shown to be one model. If they are one, make one function with "
    "all its outputs, and write event = otrare.buildAnyExceedanceEvent(solver, distribution, upper=limits), or write "
    "each member on ot.ComposedFunction(criterion, solver)."
)
_UNSHARED_GRADIENTS = (
    "With useGradient, each member of the event asks the solver for its own gradient, up to {0:,} times a point. To "
    "ask once, give the criteria as the outputs of one function, and write "
    "event = otrare.buildAnyExceedanceEvent(function, distribution, upper=limits)."
)


class Models:
    """What is shared is decided from the present state of the models, so each run of a study makes its own."""

    def __init__(self, problem: Problem, with_gradients: bool = False) -> None:
        self.warnings = _misordered_inputs(problem)
        self._shared: _Steps | None = None
        if _may_repeat(problem.models):
            self._share(problem, with_gradients)
        # Only what is needed travels to the workers.
        self._each = list(map(Model, problem.models)) if with_gradients or self._shared is None else []

    def __call__(self, x: Array, with_gradients: bool = False) -> Array:
        """The outputs; then, if they are asked for, the gradient of each in turn."""
        parts = [model(x) for model in self._each] if self._shared is None else [self._shared(x)]
        parts += [model.gradients(x) for model in self._each if with_gradients]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _share(self, problem: Problem, with_gradients: bool) -> None:
        circuit = Circuit(problem.dimension)
        if problem.source.feed is not None:
            circuit.add(problem.source.feed.getEvaluation(), circuit.inputs)
        free = len(circuit.steps)
        outputs: dict[int, Array] = {}

        def add(ranks: Iterable[int]) -> None:
            for rank in ranks:
                outputs[rank] = circuit.add(
                    problem.models[rank].getEvaluation(), circuit.inputs, rank in problem.copies
                )

        apart = problem.observed_models - problem.copies  # an observation may well have a model of its own
        add(rank for rank in range(len(problem.models)) if rank not in apart)
        alone, shared = circuit.repeats(free)
        add(sorted(apart))
        if max(circuit.uses.values()) > 1:
            self._shared = _Steps(circuit, np.concatenate([outputs[rank] for rank in sorted(outputs)]))
        if shared > 1:
            self.warnings.append(_UNSHARED.format(shared))
        elif with_gradients and alone > 1:
            self.warnings.append(_UNSHARED_GRADIENTS.format(alone))


class _Steps:
    def __init__(self, circuit: Circuit, outputs: Array) -> None:
        self._steps = [(Model(step.function()), step.inputs, step.outputs) for step in circuit.steps.values()]
        self._constants = circuit.constants
        self._width = circuit.width
        self._outputs = outputs

    def __call__(self, x: Array) -> Array:
        table = np.empty((len(x), self._width))
        table[:, : x.shape[1]] = x
        table[:, list(self._constants.values())] = list(self._constants)
        for model, inputs, outputs in self._steps:
            table[:, outputs] = model(table.take(inputs, axis=1))
        return table.take(self._outputs, axis=1)


def _may_repeat(functions: list[ot.Function]) -> bool:
    """Whether they hold a user's code more than once."""
    found = 0
    for function in functions:
        found += compat.count_opaque(function)
        if found > 1:
            return True
    return False


def _misordered_inputs(problem: Problem) -> list[str]:
    """OpenTURNS feeds a function by position, whatever the names."""
    laws = list(problem.distribution.getDescription())
    own = list(problem.models[0].getInputDescription())
    if laws == own or sorted(laws) != sorted(own):
        return []
    law, name = next(pair for pair in zip(laws, own) if pair[0] != pair[1])
    return [
        f"The distribution and the model name the same inputs in different orders: the law of {law} feeds the model's "
        f"{name}. Inputs go by position. To go by name, take distribution.getMarginal() in the order of the model."
    ]
