"""Which derivatives are those of a flux, and so carry nothing through a `neumann` wall.

A flux that holds a slope, as in diff(a*u + k*u_x, x), is zero at such a wall. It must not matter
how that flux is grouped. So where an equation has a diffusive flux along x, every diff(g, x) that
is added to it is closed as well. `a*u_x` is a slope, and no flux.

The scope marks each typed diff(g, …) as a "flux", and the functions here settle those marks. A
closed one becomes diff(open · g, x), where `open` is 1 inside and 0 at the wall.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

from dlra_cli.pde.formula.calculus import by_chain_rule, is_smooth
from dlra_cli.pde.formula.expression import ONE, Expr, derivative, order_of, product
from dlra_cli.pde.grid import Line

_Weight = frozenset[Expr]
"""The factors in front of a derivative that vary along its coordinate, as 1/r does in a
cylinder."""


class Flux(NamedTuple):
    """diff(g, …) as it was typed."""

    g: Expr
    lines: tuple[Line, ...]
    unknown: str | None
    """That in whose equation it stands."""

    @property
    def walled(self) -> list[Line]:
        return [x for x in dict.fromkeys(self.lines) if "neumann" in x.walls_of(self.unknown)]

    def is_diffusive(self, line: Line) -> bool:
        """diff(u, x, x) only spells u_xx out, and says nothing of the terms beside it."""
        is_twice = self.lines.count(line) > 1 and "u" in self.g.uses and not self.g.is_unknown
        return is_twice or order_of(self.g) > 0

    def closed_along(self, closed: list[Line]) -> Expr:
        inner = list(self.lines)
        for line in closed:
            inner.remove(line)
        g = reduce(differentiate, inner, self.g)
        return reduce(derivative, closed, product([*(opening(line) for line in closed), g]))


def differentiate(g: Expr, line: Line) -> Expr:
    return by_chain_rule(g, line) if is_smooth(g, line) else derivative(g, line)


def opening(line: Line) -> Expr:
    return Expr("open", data=line, lines=[line])


def marked(plain: Expr, g: Expr, lines: list[Line], unknown: str | None) -> Expr:
    """`plain` is the derivative of g along the lines."""
    flux = Flux(g, tuple(lines), unknown)
    return Expr("flux", [plain], flux) if flux.walled else plain


def settled(g: Expr) -> Expr:
    """g without marks. Each flux is judged by itself."""
    return _settled(g, (), set())


def settled_together(summands: list[Expr]) -> list[Expr]:
    """The summands of an equation without marks."""
    diffusive = {
        (line, _weight(factors, line))
        for summand in summands
        for flux, factors in _fluxes(summand, ())
        for line in flux.walled
        if flux.is_diffusive(line) and max(order_of(g, line) for g in summands) > 1
    }
    return [_settled(summand, (), diffusive) for summand in summands]


def _settled(g: Expr, factors: tuple[Expr, ...], diffusive: set[tuple[Line, _Weight]]) -> Expr:
    if "flux" not in g.uses:
        return g
    if g.op == "flux":
        flux: Flux = g.data
        closed = [
            line
            for line in flux.walled
            if order_of(flux.g, line) or (line, _weight(factors, line)) in diffusive
        ]
        return flux.closed_along(closed) if closed else g.args[0]
    return g.with_args(
        settled(arg) if before is None else _settled(arg, factors + before, diffusive)
        for arg, before in _with_factors(g)
    )


def _fluxes(g: Expr, factors: tuple[Expr, ...]) -> Iterator[tuple[Flux, tuple[Expr, ...]]]:
    """Those that are added up in g, each with the factors in front of it."""
    if g.op == "flux":
        yield g.data, factors
    elif "flux" in g.uses:
        for arg, before in _with_factors(g):
            if before is not None:
                yield from _fluxes(arg, factors + before)


def _with_factors(g: Expr) -> Iterator[tuple[Expr, tuple[Expr, ...] | None]]:
    """Each argument, with what multiplies it in g, or None if g is not linear in it."""
    for k, arg in enumerate(g.args):
        if g.op in ("+", "*"):
            yield arg, (*g.args[:k], *g.args[k + 1 :]) if g.op == "*" else ()
        else:
            yield arg, (ONE / g.args[1],) if (g.op, k) == ("/", 0) else None


def _weight(factors: tuple[Expr, ...], line: Line) -> _Weight:
    found: set[Expr] = set()
    for factor in (factor for factor in factors if line in factor.lines):
        if factor.op == "/":
            found |= _weight(factor.args[:1], line)
            found |= {ONE / each for each in _weight(factor.args[1:], line)}
        else:
            found |= _weight(factor.args, line) if factor.op == "*" else {factor}
    return frozenset(found)
