"""The columns of a run: the models behind the members of an event, with their outputs side by side."""

from collections.abc import Hashable

import openturns as ot

from . import compat, insides
from .circuit import Circuit


class Layout:
    """Marginals of one model share its columns. Before OpenTURNS 1.28, each has only those that it takes."""

    def __init__(self) -> None:
        self.models: list[ot.Function] = []
        self.copies: set[int] = set()  # the ranks of the models that come from marginals
        self.blocks: list[range] = []  # for each function that was placed, the columns of its model
        self._blocks: dict[Hashable, range] = {}
        self._width = 0
        self._circuit: Circuit | None = None
        self._namings: dict[bytes, list[ot.Description]] = {}
        self._compares_all = False

    def compare_all(self) -> None:
        """From now on, any function may be one that was placed before, so that an observation adds no column to it."""
        self._compares_all = True
        for model, block in zip(self.models, list(self._blocks.values())):
            self._blocks.setdefault(self._identity(model.getEvaluation()), block)

    def place(self, function: ot.Function) -> list[int]:
        """The columns of its outputs."""
        evaluation = function.getEvaluation()
        marginal = insides.marginal_parts(insides.implementation(evaluation)) if compat.VERSION >= (1, 28) else None
        whole, indices = marginal or (evaluation, range(function.getOutputDimension()))
        identity = ((marginal or self._compares_all) and self._identity(whole)) or evaluation.getId()
        if identity not in self._blocks:
            if marginal:
                self.copies.add(len(self.models))
            self.models.append(insides.own_copy(whole) if marginal else function)
            self._blocks[identity] = range(self._width, self._width + whole.getOutputDimension())
            self._width += whole.getOutputDimension()
        block = self._blocks[identity]
        self.blocks.append(block)
        return [block[index] for index in indices]

    def _identity(self, whole: ot.Evaluation) -> Hashable:
        self._circuit = self._circuit or Circuit(whole.getInputDimension())
        columns = self._circuit.add(whole, self._circuit.inputs, is_copy=True).tobytes()
        # The same solver under other names has columns of its own.
        namings = self._namings.setdefault(columns, [])
        names = whole.getOutputDescription()
        rank = next((k for k, known in enumerate(namings) if known == names), len(namings))
        if rank == len(namings):
            namings.append(names)
        return columns, rank


class FormerLayout(Layout):
    """That of releases 0.1 and 0.2, which repeated a model for each marginal unless its copies were saved alike."""

    def _identity(self, whole: ot.Evaluation) -> Hashable:
        return compat.saved_form(whole)
