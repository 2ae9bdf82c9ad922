"""Formulas in specs. They are interpreted, in floats, and never passed to `eval`."""

import ast
import operator
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, quoted, unknown

MAX_LENGTH = 2000
MAX_DEPTH = 100

Evaluator = Callable[[Mapping[str, Any]], Any]

CONSTANTS = {"pi": np.float64(np.pi), "e": np.float64(np.e)}
_UNARY = "sin cos tan arcsin arccos arctan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Formula:
    """A numeric expression in the given variables. Comparisons give 0 or 1, and may be chained."""

    def __init__(self, text: str, variables: Collection[str]) -> None:
        self._variables = variables
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula is longer than {MAX_LENGTH} characters; shorten it")
        self._text = " ".join(text.replace("−", "-").replace("–", "-").split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(self._text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"cannot read the formula {quoted(text)}; check its brackets, and write each "
                f"product with *"
            ) from None
        self._evaluate = self._compile(tree.body, MAX_DEPTH)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Evaluate on NumPy floats or arrays, which broadcast."""
        return self._evaluate(values)

    def _compile(self, node: ast.expr, depth: int) -> Evaluator:
        if depth == 0:
            raise InputError(f"the formula nests more than {MAX_DEPTH} operations; simplify it")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                constant = np.float64(str(number))  # through text, a huge integer becomes inf
                return lambda values: constant
            case ast.Name(id=name) if name in self._variables:
                return operator.itemgetter(name)
            case ast.Name(id=name) if name in CONSTANTS:
                return lambda values: CONSTANTS[name]
            case ast.Name(id=name):
                raise InputError(unknown("name", name, [*self._variables, *CONSTANTS]))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("^ is not a power in a formula; write **")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [left, right], depth)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], [operand], depth)
            case ast.Compare(left, ops, rest) if all(type(op) in _COMPARISONS for op in ops):
                return self._apply(_chain(ops), [left, *rest], depth)
            case ast.Call(ast.Name(id=name), arguments, []):
                if name not in FUNCTIONS:
                    raise InputError(unknown("function", name, FUNCTIONS))
                function, count = FUNCTIONS[name]
                if len(arguments) != count:
                    raise InputError(f"{name} takes {count} argument(s), not {len(arguments)}")
                return self._apply(function, arguments, depth)
        culprit = quoted(ast.get_source_segment(self._text, node))
        raise InputError(
            f"{culprit} is not allowed in a formula; use numbers, + - * / % **, "
            f"comparisons, and plain functions such as sin(x)"
        )

    def _apply(self, function: Callable[..., Any], nodes: list[ast.expr], depth: int) -> Evaluator:
        match [self._compile(node, depth - 1) for node in nodes]:
            case [only]:
                return lambda values: function(only(values))
            case [first, second]:
                return lambda values: function(first(values), second(values))
            case several:
                return lambda values: function(*(part(values) for part in several))


def _chain(ops: list[ast.cmpop]) -> Callable[..., Any]:
    def compare(*sides: Any) -> Any:
        tests = (_COMPARISONS[type(op)](sides[k], sides[k + 1]) for k, op in enumerate(ops))
        return reduce(operator.mul, tests, np.float64(1))

    return compare
