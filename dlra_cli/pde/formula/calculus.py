"""Exact derivatives of given functions, such as a potential that is not periodic as its grid is."""

from collections.abc import Callable

import numpy as np

from dlra_cli.pde.formula.expression import ONE, ZERO, Expr, bounded, call, product, total
from dlra_cli.pde.grid import Line

SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "sin": lambda a: call("cos", a),
    "cos": lambda a: -call("sin", a),
    "tan": lambda a: call("cos", a) ** -2,
    "arcsin": lambda a: (ONE - a**2) ** -0.5,
    "arccos": lambda a: -((ONE - a**2) ** -0.5),
    "arctan": lambda a: ONE / (ONE + a**2),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: ONE - call("tanh", a) ** 2,
    "exp": lambda a: call("exp", a),
    "log": lambda a: ONE / a,
    "log10": lambda a: ONE / (a * np.log(10)),
    "sqrt": lambda a: a**-0.5 / 2,
}
_SMOOTH = {*SLOPES, "coordinate", "+", "*", "/", "**", "conj", "real", "imag"}


def is_smooth(g: Expr, line: Line) -> bool:
    """Whether g depends on the line only through functions whose derivatives are known."""
    return all(part.op in _SMOOTH for part in g.walk() if line in part.lines)


def exact_derivative(g: Expr, line: Line) -> Expr:
    if line not in g.lines:
        return ZERO
    if g.op == "coordinate":
        return ONE
    a, slopes = g.args, [exact_derivative(arg, line) for arg in g.args]
    if g.op in SLOPES:
        slope = SLOPES[g.op](a[0]) * slopes[0]
    elif g.op == "*":
        slope = total(product([*a[:k], slopes[k], *a[k + 1 :]]) for k in range(len(a)))
    elif g.op == "/":
        slope = (slopes[0] - g * slopes[1]) / a[1]
    elif g.op == "**":
        slope = a[1] * a[0] ** (a[1] - 1) * slopes[0] + g * call("log", a[0]) * slopes[1]
    else:
        slope = g.with_args(slopes)
    return bounded(slope)
