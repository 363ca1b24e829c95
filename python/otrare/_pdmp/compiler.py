"""Turns symbolic functions into a program for the simulator, which spares a call of OpenTURNS at each ODE stage.

Only plain arithmetic is translated, and a translation is used only if it agrees with OpenTURNS on trial points.
Anything else stays a callback.
"""

import ast
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _core
from .formula import Formula

_OPERATORS = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_COMPARISONS = {ast.Lt: ("less", 1), ast.LtE: ("at_most", 1), ast.Gt: ("less", -1), ast.GtE: ("at_most", -1)}
_FUNCTIONS = ("abs", "sqrt", "exp", "log", "sin", "cos", "tanh")
_CONSTANTS = {"_pi_": math.pi, "_e_": math.e}
# Functions of x in terms of those.
_COMPOSED = {
    "_ln": "_log(x)",
    "_log10": "_log(x) / _log(10)",
    "_log2": "_log(x) / _log(2)",
    "_tan": "_sin(x) / _cos(x)",
    "_cosh": "(_exp(x) + _exp(-x)) / 2",
    "_sinh": "_tanh(x) * _cosh(x)",
    "_sign": "(x > 0) - (x < 0)",
}
_TRIALS = 64


class _Code:
    """Equal subexpressions share one instruction, across all formulas."""

    def __init__(self, discrete: list[str], continuous: list[str]) -> None:
        self.instructions: dict[tuple[Any, ...], int] = {}
        self._inputs = {f"_{name}": ("variable", k) for k, name in enumerate(discrete)}
        self._inputs.update({f"_{name}": ("point", k) for k, name in enumerate(continuous)})

    def emit(self, operation: str, first: int = 0, second: int = 0, constant: float = 0.0) -> int:
        instruction = getattr(_core.Operation, operation), first, second, constant
        return self.instructions.setdefault(instruction, len(self.instructions))

    def add(self, formula: Formula) -> list[int]:
        """The instructions that give its outputs; a ValueError or a SyntaxError if it cannot be translated."""
        if formula.text is None:
            raise ValueError(formula.text)
        # The prefix keeps a name such as lambda from being a keyword.
        outputs = ast.parse(re.sub(r"(?<![\w.])(?=[A-Za-z_])", "_", formula.text).replace("^", "**"), mode="eval").body
        return [self._translate(output) for output in getattr(outputs, "elts", [outputs])]

    def _translate(self, node: ast.expr) -> int:
        match node:
            case ast.Constant(value=int() | float() as value):
                return self.emit("constant", constant=float(value))
            case ast.Name(id=name) if name in self._inputs:
                return self.emit(*self._inputs[name])
            case ast.Name(id=name) if name in _CONSTANTS:
                return self.emit("constant", constant=_CONSTANTS[name])
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _COMPOSED:
                text = re.sub(r"\bx\b", f"({ast.unparse(argument)})", _COMPOSED[name])
                return self._translate(ast.parse(text, mode="eval").body)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._translate(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return self.emit("multiply", self.emit("constant", constant=-1.0), self._translate(node.operand))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self.emit(_OPERATORS[type(node.op)], self._translate(node.left), self._translate(node.right))
            case ast.Compare(ops=[operator], comparators=[right]) if type(operator) in _COMPARISONS:
                operation, order = _COMPARISONS[type(operator)]
                return self.emit(operation, *[self._translate(node.left), self._translate(right)][::order])
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name[1:] in _FUNCTIONS:
                return self.emit(name[1:], self._translate(argument))
            case ast.Call(func=ast.Name(id="_min" | "_max" as name), args=[first, *others]):
                result = self._translate(first)
                for other in others:
                    result = self.emit(name[1:], result, self._translate(other))
                return result
        raise ValueError(ast.dump(node))


def compile_program(sources: Sequence[Formula | None], discrete: list[str], continuous: list[str]) -> Any:
    """A program whose columns are the outputs of the sources, with one of zeros for None; or None."""
    code, random = _Code(discrete, continuous), np.random.default_rng(0)
    try:
        outputs = [code.add(source) if source else [code.emit("constant")] for source in sources]
    except (ValueError, SyntaxError, RecursionError, OverflowError):
        return None
    program = _core.Program(list(code.instructions), [rank for ranks in outputs for rank in ranks])
    # The two grammars differ in corners, such as a chain of powers.
    variables = random.choice([0.0, 1.0, 1.7], (_TRIALS, len(discrete)))
    points, nodes = random.normal(1, 1, (_TRIALS, len(continuous))) ** 3, np.arange(_TRIALS)
    expected = [source(variables, nodes, points) if source else np.zeros((_TRIALS, 1)) for source in sources]
    found = program.evaluate(points, nodes, variables)
    return program if not sources or np.allclose(found, np.hstack(expected), 1e-10, 0, equal_nan=True) else None
