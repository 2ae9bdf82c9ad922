"""Upwinding. For a term c u_x, it is the central difference plus |c| (Δx / 2) u_xx.

|c| is not of low rank where c depends on both sides, so each product in c is upwinded by itself.
"""

from dlra_cli.errors import InputError
from dlra_cli.pde.formula.expression import (
    Expr,
    as_expr,
    call,
    derivative,
    order_of,
    product,
    total,
)
from dlra_cli.pde.grid import Line
from dlra_cli.pde.values.expansion import Monomial, expand, joined


def dampings(terms: list[Monomial]) -> list[Expr]:
    """What upwinding adds to each of the terms, whose derivatives are not yet differences."""
    return [_damping(term) if term else as_expr(0) for term in _merged(terms)]


def _merged(terms: list[Monomial]) -> list[Monomial | None]:
    """Terms whose coefficients keep to the same side, added up in the place of the first."""
    groups: dict[object, list[int]] = {}
    sides = [product(term.one_sided).sides for term in terms]
    usual = next((each for each in sides if len(each) == 1), frozenset())
    for k, term in enumerate(terms):
        # A stiff coefficient must stay a function of t times a fixed one.
        stays = len(sides[k]) == 2 or "stiff" in term.expr.uses
        groups.setdefault(k if stays else (*term.two_sided, sides[k] or usual), []).append(k)
    merged: list[Monomial | None] = [None] * len(terms)
    for first, *others in groups.values():
        merged[first] = terms[first]
        if others:
            parts = (terms[k]._replace(factors=(*terms[k].one_sided,)) for k in (first, *others))
            merged[first] = Monomial(1.0, (joined(parts), *terms[first].two_sided))
    return merged


def _damping(term: Monomial) -> Expr:
    """For the term c ∂ₓ(Σ a u + …), the diffusion Σ |c| ∂ₓ(|a| uₓ) Δx/2."""
    slopes = [factor for factor in term.two_sided if _upwind_line(factor)]
    for factor in term.two_sided:
        if factor not in slopes and (line := _hidden_slope(factor)):
            raise _not_separable(line)
    if not slopes:
        return as_expr(0)
    line, carried = slopes[0].data[0][0], slopes[0].args[0]
    parts = []
    # A whole flux may be differentiated at once, as in diff(a*u + k*u_x, x).
    for part in filter(None, _merged(expand(carried))):
        if order_of(part.expr) or not any("u" in factor.uses for factor in part.two_sided):
            continue
        if len(term.two_sided) > 1 or [factor.op for factor in part.two_sided] != ["u"]:
            raise _not_separable(line)
        flux = _speed(part) * derivative(part.two_sided[0], line)
        parts.append(_speed(term) * derivative(flux, line) * (line.spacing / 2))
    return total(parts)


def _speed(term: Monomial) -> Expr:
    return product(call("abs", factor) for factor in (as_expr(term.number), *term.one_sided))


def _upwind_line(g: Expr) -> Line | None:
    """The coordinate, if g is a first derivative of something with u along an upwind one."""
    if g.op == "diff" and "u" in g.uses and len(g.data) == 1:
        line, order = g.data[0]
        return line if order == 1 and line.scheme == "upwind" else None
    return None


def _hidden_slope(g: Expr) -> Line | None:
    """The coordinate of such a derivative inside a function, as in abs(u_x)."""
    if g.op == "diff" or not g.is_two_sided:
        return _upwind_line(g) if g.is_two_sided and order_of(g) == 1 else None
    return next(filter(None, map(_hidden_slope, g.args)), None)


def _not_separable(line: Line) -> InputError:
    return InputError(
        f"upwind needs u_{line.name} times a coefficient that is a sum of products of functions of "
        f"the rows and of the columns; give {line.name} scheme: central, and some diffusion"
    )
