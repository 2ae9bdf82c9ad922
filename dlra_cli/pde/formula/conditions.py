"""Conditions at a wall: α u + β u_x = γ, where α, β and γ may depend on t and other coordinates."""

import re
from collections.abc import Callable
from typing import NamedTuple

from dlra_cli.errors import InputError
from dlra_cli.pde.formula.calculus import leaves, partial_derivative, substituted
from dlra_cli.pde.formula.expression import ONE, ZERO, Expr, as_expr, derivative
from dlra_cli.pde.grid import Line, Wall
from dlra_cli.problems.formula import Text

_EQUALS = r"(?<![<>!=])=(?!=)(?![^(]*\))"
"""A lone equals sign outside any brackets."""


class Condition(NamedTuple):
    alpha: Expr
    beta: Expr
    gamma: Expr

    @property
    def wall(self) -> Wall:
        return "dirichlet" if self.beta == ZERO else "robin"


NO_SLOPE = Condition(ZERO, ONE, ZERO)


def value_condition(g: Expr, line: Line, end: int) -> Condition:
    return Condition(ONE, ZERO, _at_end(without_u(g), line, line.ends[end]))


def typed_condition(
    text: str, read: Callable[[Text], Expr], u: Expr, line: Line, end: int
) -> Condition:
    x, sides = line.name, re.split(_EQUALS, text)
    if len(sides) > 2:
        raise InputError(f"there are too many conditions here: an end of {x} takes one")
    if len(sides) < 2:
        raise InputError(f"write dirichlet, neumann, or an equation such as u + 2*u_{x} = sin(t)")
    residual, slope = read(sides[0]) - read(sides[1]), derivative(u, line)
    if any("u" in leaf.uses and leaf not in (u, slope) for leaf in leaves(residual)):
        raise InputError(f"of the unknown, a condition may hold only u and u_{x}; remove the rest")
    alpha, beta = (partial_derivative(residual, each) for each in (u, slope))
    gamma = -substituted(residual, {u: ZERO, slope: ZERO})
    if "u" in alpha.uses | beta.uses or _steps_in_u(residual):
        raise InputError(f"a condition must be linear in u and u_{x}, as u + 2*u_{x} = sin(t) is")
    alpha, beta, gamma = (_at_end(g, line, line.ends[end]) for g in (alpha, beta, gamma))
    if alpha == beta == ZERO:
        raise InputError(f"at this end the condition says nothing of u; give u or u_{x} there")
    return Condition(ONE, ZERO, gamma / alpha) if beta == ZERO else Condition(alpha, beta, gamma)


def _steps_in_u(g: Expr) -> bool:
    """Comparisons have no slope, and so would pass for linear."""
    is_odd = g.is_pointwise and g.op not in ("+", "*", "/") and "u" in g.uses
    return is_odd or (g.is_pointwise and any(map(_steps_in_u, g.args)))


def without_u(g: Expr) -> Expr:
    if "u" in g.uses:
        raise InputError("this cannot depend on u; use the coordinates and the constants")
    return g


def _at_end(g: Expr, line: Line, end: float) -> Expr:
    if line not in g.lines:
        return g
    if g.op == "coordinate":
        return as_expr(end)
    is_along = line in getattr(g.data, "lines", ()) or (g.op == "diff" and line in dict(g.data))
    if is_along or (g.op == "shift" and line in g.data) or not g.args:
        raise InputError(f"this is not known at the end of {line.name}; write its value there")
    return g.with_args([_at_end(arg, line, end) for arg in g.args])
