"""Models as steps over a table of columns, in which a solver that several of them hold is one step."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from . import insides, sameness
from .checks import Array


@dataclass(frozen=True)
class Step:
    evaluation: ot.Evaluation
    own: Any  # its implementation
    inputs: Array  # columns of the table
    outputs: Array
    is_copy: bool  # whether a marginal holds it

    def function(self) -> ot.Function:
        """A marginal's copy must not run: its state would then differ from that of the others."""
        return insides.own_copy(self.evaluation) if self.is_copy else insides.as_function(self.evaluation)


class Circuit:
    """The first columns are the inputs."""

    def __init__(self, dimension: int) -> None:
        self.inputs = np.arange(dimension)
        self.width = dimension
        self.steps: dict[Hashable, Step] = {}
        self.constants: dict[float, int] = {}
        self.uses: Counter[Hashable] = Counter()  # of each step
        self._identities = sameness.Identities()

    def add(self, evaluation: ot.Evaluation, inputs: Array, is_copy: bool = False) -> Array:
        """The columns of its outputs, for those of its inputs. Only the steps that are new are added."""
        own = insides.implementation(evaluation)
        if (marginal := insides.marginal_parts(own)) is not None:
            return self.add(marginal[0], inputs, is_copy=True)[marginal[1]]
        if isinstance(own, ot.ComposedEvaluation):
            return self.add(own.getLeftEvaluation(), self.add(own.getRightEvaluation(), inputs))
        if isinstance(own, ot.AggregatedEvaluation):
            return np.concatenate([self.add(part.getEvaluation(), inputs) for part in own.getFunctionsCollection()])
        if isinstance(own, ot.LinearCombinationEvaluation):
            terms = np.column_stack([self.add(part.getEvaluation(), inputs) for part in own.getFunctionsCollection()])
            total = ot.LinearFunction([0.0] * terms.shape[1], [0.0], ot.Matrix([list(own.getCoefficients())]))
            return np.concatenate([self.add(total.getEvaluation(), row) for row in terms])
        if isinstance(own, ot.ParametricEvaluation):
            places = np.argsort([*own.getInputPositions(), *own.getParametersPositions()])
            columns = np.array([*inputs, *map(self._constant, own.getParameter())], dtype=int)
            return self.add(own.getFunction().getEvaluation(), columns[places])
        key = self._identities.of(evaluation, own, is_copy), inputs.tobytes()
        if key not in self.steps:
            outputs = self._new_columns(evaluation.getOutputDimension())
            self.steps[key] = Step(evaluation, own, inputs, outputs, is_copy)
        self.uses[key] += 1
        return self.steps[key].outputs

    def repeats(self, free: int) -> tuple[int, int]:
        """The most runs of one code for a point: of the models as they are, and of the steps.

        The first ``free`` steps only prepare the inputs.
        """
        alone: Counter[Hashable] = Counter()
        shared: Counter[Hashable] = Counter()
        is_result = np.zeros(self.width, dtype=bool)  # of a user's code
        for key, step in list(self.steps.items())[free:]:
            codes = sameness.codes(step.evaluation, step.own)
            reads_results = is_result[step.inputs].any()
            is_result[step.outputs] = reads_results or bool(codes)
            # One number from a solver's results is a criterion, of which there are rightly many alike.
            is_criterion = reads_results and len(step.outputs) == 1
            for code in codes:
                alone[code] += self.uses[key]
                shared[code] += not is_criterion
        return max(alone.values(), default=0), max(shared.values(), default=0)

    def _constant(self, value: float) -> int:
        if value not in self.constants:
            self.constants[value] = int(self._new_columns(1)[0])
        return self.constants[value]

    def _new_columns(self, count: int) -> Array:
        self.width += count
        return np.arange(self.width - count, self.width)
