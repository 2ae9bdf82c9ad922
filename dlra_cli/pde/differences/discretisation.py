"""Putting a formula on the grid: derivatives become differences, and integrals become sums.

One recursion does all of it: `_at(g, offsets)` is g at points moved from the nodes. A derivative is
a weighted sum of such values, and the offsets pass down the tree until they move a coordinate or
reach u, where they become a `Difference`. For example, with h = Δx/2,

    diff(k*u_x, x) → ((k u_x)(x + h) − (k u_x)(x − h)) / Δx
                   → (k(x + h) (uᵢ₊₁ − uᵢ) − k(x − h) (uᵢ − uᵢ₋₁)) / Δx².
"""

from collections.abc import Mapping

import numpy as np

from dlra_cli.pde.differences.operators import Difference, Spectral, differences
from dlra_cli.pde.formula.expression import (
    ONE,
    ZERO,
    Expr,
    Orders,
    SideMap,
    bounded,
    mapped,
    order_of,
    table,
    total,
)
from dlra_cli.pde.formula.quantities import summed
from dlra_cli.pde.grid import Line, in_order

Offsets = Mapping[Line, int]
"""How far from the nodes a value is wanted along each coordinate, in half cells."""

_KEEP_ZERO = {"abs", "conj", "real", "imag", "sqrt", "sin", "tan", "sinh", "tanh", "/"}
"""Operations whose result is zero where their first argument is."""


class Discretisation:
    """Call it to put a formula on the grid. What it remembers between calls only saves work."""

    def __init__(self, boundaries: Mapping[Line, tuple[Expr, Expr]]) -> None:
        self._boundaries = boundaries
        self._maps: dict[SideMap, SideMap] = {}
        self._done: dict[object, Expr] = {}

    def __call__(self, g: Expr) -> Expr:
        return self._at(g, {})

    def _at(self, g: Expr, offsets: Offsets) -> Expr:
        offsets = {line: offsets[line] for line in in_order(g.lines) if offsets.get(line)}
        key = g, *offsets.items()
        if key not in self._done:
            self._done[key] = bounded(self._first_at(g, offsets))
        return self._done[key]

    def _first_at(self, g: Expr, offsets: Offsets) -> Expr:
        if g.op == "stiff":
            return ONE
        if g.op == "coordinate":
            line, offset = g.data, offsets.get(g.data, 0)
            nodes = line.moved_nodes(offset / 2) if offset else line.nodes
            return table((line,), ("nodes", offset), nodes)
        if g.op == "diff":
            return self._differenced(g.args[0], g.data, offsets)
        if _is_field(g):
            return self._of_field(g, {}, offsets)
        args = [self._at(arg, offsets) for arg in g.args]
        if g.op in ("integral", "mean"):
            rule = Line.weights if g.op == "integral" else Line.mean_weights
            weights = {line: rule(line, self.zero_ends(g.args[0], line)) for line in g.data}
            return summed(args[0], weights)
        return g.with_args(args) if args else g

    def _differenced(self, g: Expr, orders: Orders, offsets: Offsets) -> Expr:
        if not orders:
            return self._at(g, offsets)
        if _is_field(g):
            return self._of_field(g, dict(orders), offsets)
        (line, order), others = orders[0], orders[1:]
        if line.scheme == "spectral":
            return self._mapped(Spectral(line, order), self._differenced(g, others, offsets))
        centre, holds_slope = offsets.get(line, 0), order_of(g, line) > 0
        on_faces = holds_slope or line.form == "neumann" or line.scheme == "upwind"
        parts = []
        for offset, weight in differences(line, order, centre, on_faces=on_faces):
            part = self._differenced(g, others, {**offsets, line: offset}) * weight
            if holds_slope and line.form == "neumann" and (order, centre) == (1, 0):
                part *= _open_faces(line, offset)  # g is a flux, and none passes the ends
            parts.append(part)
        return bounded(total(parts))

    def _of_field(self, g: Expr, orders: Mapping[Line, int], offsets: Offsets) -> Expr:
        """A derivative of u or of a potential, whose values past the ends are known.

        Along a Dirichlet coordinate it is D u + s₀ g₀ + s₁ g₁, where g₀ and g₁ are the values at
        the ends, and s₀ and s₁ their shares at each node.
        """
        lines = in_order({*orders, *(line for line in g.lines if offsets.get(line))})
        if not lines:
            return g if g.op == "u" else self._mapped(g.data, self._at(g.args[0], {}))
        line = lines[0]
        other_orders = {each: order for each, order in orders.items() if each != line}
        other_offsets = {**offsets, line: 0}
        inner = self._of_field(g, other_orders, other_offsets)
        if line.scheme == "spectral":
            return self._mapped(Spectral(line, orders[line]), inner)
        difference = Difference(line, differences(line, orders.get(line, 0), offsets.get(line, 0)))
        parts = [self._mapped(difference, inner)]
        for end, value in enumerate(self._boundaries.get(line, ()) if g.op == "u" else ()):
            if value != ZERO and value.lines >= set(other_orders):
                value = self._differenced(value, tuple(other_orders.items()), other_offsets)
                if (shares := difference.from_end(end)).any():
                    parts.append(table((line,), (difference, end), shares) * value)
        return total(parts)

    def _mapped(self, along: SideMap, g: Expr) -> Expr:
        """Equal maps become one object, which builds its matrix once."""
        return mapped(self._maps.setdefault(along, along), g)

    def zero_ends(self, g: Expr, line: Line) -> tuple[bool, bool]:
        """Whether g is sure to be zero at each end of a Dirichlet coordinate."""
        left, right = self._boundaries.get(line, (ONE, ONE))
        return _is_zero_at_end(g, line, left == ZERO), _is_zero_at_end(g, line, right == ZERO)


def _is_field(g: Expr) -> bool:
    return g.op == "u" or (g.op == "map" and not g.data.reduces)


def _open_faces(line: Line, offset: int) -> Expr:
    is_open = np.ones(line.size)
    is_open[0 if offset < 0 else -1] = 0
    return table((line,), ("open", offset), is_open)


def _is_zero_at_end(g: Expr, line: Line, u_is_zero: bool) -> bool:
    if line not in g.lines or (g.op == "diff" and line in dict(g.data)):
        return False
    if _is_field(g):
        return u_is_zero or g.op != "u"
    zeros = [_is_zero_at_end(arg, line, u_is_zero) for arg in g.args]
    if g.op in ("+", "*"):
        return all(zeros) if g.op == "+" else any(zeros)
    if g.op == "**":
        return zeros[0] and (g.args[1].number or 0).real > 0
    return g.op in {*_KEEP_ZERO, "diff", "integral", "mean", "map"} and zeros[0]
