"""The terms that a formula needs beyond those of `flux`."""

from collections.abc import Iterable
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from dlra_cli.flux.linear import Linear
from dlra_cli.flux.source import ColumnForcing, Outer
from dlra_cli.flux.term import OnFactors, Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, stacked
from dlra_cli.lowrank.products import inner, times
from dlra_cli.pde.formula.expression import ONE, Expr, as_expr, product
from dlra_cli.pde.grid import COLUMNS, ROWS
from dlra_cli.pde.values.evaluation import Evaluation, fixed, mixes_columns
from dlra_cli.pde.values.expansion import Monomial, joined
from dlra_cli.pde.values.pairs import Pair


class Modulation(NamedTuple):
    """diag(rows) · linear(X) · diag(columns), whose diagonals change with t or u."""

    rows: Expr
    linear: Any
    columns: Expr


class Modulated(Term):
    """A sum of linear terms with coefficients that are computed from the factors.

    They are one term so that what the coefficients share, such as a potential, is found once.
    """

    def __init__(self, parts: list[Modulation], columns: Array | None = None) -> None:
        self._parts, self._columns = parts, columns
        self._coefficients = [g for part in parts for g in (part.rows, part.columns)]
        self.varies = any("t" in g.uses for g in self._coefficients)

    def _at(self, t: float, u: Pair | Array) -> list[tuple[Any, Linear, Any]]:
        """Each part, with its coefficients as columns, or None for 1."""
        value = Evaluation(t, u, self._columns).value
        return [
            (None if a is ONE else value(a), linear, None if b is ONE else value(b).T)
            for a, linear, b in self._parts
        ]

    def dense(self, t: float, X: Array) -> Array:
        parts = self._at(t, X)
        return reduce(add, (_by(b, _by(a, F.dense(t, X)).T).T for a, F, b in parts))

    def right(self, t: float, K: Array, V: Array, W: Array) -> Array:
        parts = self._at(t, Pair(K, V.conj()))
        return _weighted_total((a, F.right(t, K, V, _by(b, W))) for a, F, b in parts)

    def left(self, t: float, U: Array, L: Array, W: Array) -> Array:
        parts = self._at(t, Pair(U, L.conj()))
        return _weighted_total((_conj(b), F.left(t, U, L, _by(_conj(a), W))) for a, F, b in parts)

    def core(self, t: float, U: Array, G: Array, V: Array) -> Array:
        parts = self._at(t, Pair(times(U, G), V.conj()))
        return reduce(
            add, (_projected(U, a, F.A) @ G @ _projected(V, b, F.B, True) for a, F, b in parts)
        )

    def low_rank(self, t: float, Y: LowRank, accuracy: float) -> LowRank:
        values = [(a, F.low_rank(t, Y, accuracy), b) for a, F, b in self._at(t, Pair.of(Y))]
        return stacked([LowRank(_by(a, U), G, _by(_conj(b), V)) for a, (U, G, V), b in values])

    def on_columns(self, columns: Array) -> Term | None:
        parts = [part._replace(linear=part.linear.on_columns(columns)) for part in self._parts]
        if any(map(mixes_columns, self._coefficients)) or not all(part.linear for part in parts):
            return None
        return Modulated(parts, _among(self._columns, columns))


def _by(scale: Any, F: Array) -> Array:
    return F if scale is None else scale * F


def _conj(scale: Any) -> Any:
    return None if scale is None else scale.conj()


def _weighted_total(parts: Iterable[tuple[Any, Array]]) -> Array:
    """Σ scale · F, in the memory of the F, since a step is quicker the fewer arrays it touches."""
    total = None
    for scale, F in parts:
        for operation, other in ((np.multiply, scale), (np.add, total)):
            if other is not None:
                F = operation(F, other, out=F if np.can_cast(other.dtype, F.dtype) else None)
        total = F
    assert total is not None
    return total


def _projected(U: Array, scale: Any, A: Any, is_after: bool = False) -> Array:
    """U* diag(scale) A U, or with `is_after` U* A diag(scale) U."""
    if scale is None:
        return A.on_basis(U) if A else np.eye(U.shape[1])
    if is_after:
        return inner(U, A.apply(scale * U) if A else scale * U)
    return inner(U, scale * (A.apply(U) if A else U))


def _among(kept: Array | None, columns: Array) -> Array:
    return columns if kept is None else kept[columns]


class Evaluated(OnFactors):
    """Any formula on the grid, by its factors."""

    def __init__(self, g: Expr, shape: tuple[int, int], columns: Array | None = None) -> None:
        self._g, self._size, self._columns = g, shape, columns
        self.shape, self.varies = shape, "t" in g.uses

    def dense(self, t: float, X: Array) -> Array:
        return np.broadcast_to(Evaluation(t, X, self._columns).value(self._g), X.shape)

    def value(self, t: float, Y: LowRank) -> LowRank:
        return self.low_rank(t, Y, 0.0)

    def low_rank(self, t: float, Y: LowRank, accuracy: float) -> LowRank:
        return self._pair(t, Pair.of(Y), accuracy).low_rank()

    def right(self, t: float, K: Array, V: Array, W: Array) -> Array:
        left, right = self._pair(t, Pair(K, V.conj()))
        return times(left, inner(right.conj(), W))

    def left(self, t: float, U: Array, L: Array, W: Array) -> Array:
        left, right = self._pair(t, Pair(U, L.conj()))
        return times(right.conj(), inner(left, W))

    def _pair(self, t: float, u: Pair, accuracy: float = 0.0) -> Pair:
        return Evaluation(t, u, self._columns).pair(self._g, self._size, accuracy)

    def on_columns(self, columns: Array) -> Term | None:
        if mixes_columns(self._g):
            return None
        return Evaluated(self._g, (self._size[0], len(columns)), _among(self._columns, columns))


def source(parts: list[Monomial], shape: tuple[int, int]) -> Term:
    """A sum of products without u."""
    g = joined(parts)
    if len(parts) == 1 and (forcing := _column_forcing(parts[0], shape)):
        return forcing

    def factors(t: float) -> tuple[Array, Array]:
        C, _, D = Evaluation(t).pair(g, shape).low_rank()
        return C, D

    return Outer(factors, varies=bool(g.uses))


def _column_forcing(part: Monomial, shape: tuple[int, int]) -> Term | None:
    """The form that compiled steps take: real, with a fixed profile along the rows."""
    profile = product(f for f in (as_expr(part.number), *part.factors) if _is_profile(f))
    amplitude = product(f for f in part.factors if not _is_profile(f))
    nodes = [*part.expr.walk()]
    if ROWS in amplitude.sides or any(
        g.op == "map" or np.iscomplexobj(g.data.values if g.op == "table" else g.number or 0)
        for g in nodes
    ):
        return None
    values = np.broadcast_to(fixed(profile), (shape[ROWS], 1))[:, 0]
    forcing = ColumnForcing(values, lambda t: Evaluation(t).value(amplitude), shape[COLUMNS])
    forcing.varies = bool(amplitude.uses)
    return forcing


def _is_profile(g: Expr) -> bool:
    return not g.uses and COLUMNS not in g.sides
