"""The entrywise product (A X)∘(C X)∘…"""

from collections.abc import Iterator, Sequence, Set
from functools import reduce
from typing import Any

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.flux.operators import as_operator
from dlra_cli.flux.term import Term, common_shape
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.products import adjoint, inner, times

_BLOCK_ENTRIES = 2**16


class Product(Term):
    """The entrywise product (A₁ X)∘(A₂ X)∘…, with one square matrix for each factor.

    None is the identity, so `Product(None, None, None)` is X∘X∘X. `conjugate` lists the factors,
    counted from 0, that are conjugated: with `conjugate=[1]` that product becomes |X|²∘X.
    """

    varies = False

    def __init__(self, *matrices: Any, conjugate: Sequence[int] = ()) -> None:
        # True and False would pass for the positions 1 and 0.
        is_collection = isinstance(conjugate, Set) or np.ndim(conjugate) == 1
        are_positions = is_collection and all(
            k in range(len(matrices)) and not isinstance(k, bool | np.bool_) for k in conjugate
        )
        if not (matrices and are_positions):
            raise InputError(
                "Product needs a matrix or None for each factor, and `conjugate` may only list "
                "their positions, counted from 0, as in conjugate=[1]"
            )
        self.operators = [
            None if A is None else as_operator(A, f"factor {k} of the product")
            for k, A in enumerate(matrices)
        ]
        self.conjugate = frozenset(conjugate)
        self.shape = common_shape((A.size, None) for A in self.operators if A)

    def dense(self, t: float, X: Array) -> Array:
        return reduce(np.multiply, self._applied(X))

    def right(self, t: float, K: Array, V: Array, W: Array) -> Array:
        return _product_times(self._applied(K), self._repeated(V), W)

    def left(self, t: float, U: Array, L: Array, W: Array) -> Array:
        return _product_times(self._repeated(L), self._applied(U), W)

    def on_columns(self, columns: Array) -> Term:
        return self

    def _applied(self, K: Array) -> list[Array]:
        return self._conjugated([A.apply(K) if A else K for A in self.operators])

    def _repeated(self, V: Array) -> list[Array]:
        return self._conjugated([V] * len(self.operators))

    def _conjugated(self, factors: list[Array]) -> list[Array]:
        return [F.conj() if k in self.conjugate else F for k, F in enumerate(factors)]


def _product_times(lefts: list[Array], rights: list[Array], W: Array) -> Array:
    """(P₁ Q₁*)∘(P₂ Q₂*)∘… times W, by the cheaper of two routes, a block of rows at a time."""
    (n, r), (m, k), degree = lefts[0].shape, W.shape, len(lefts)
    width = r**degree
    if n * m * (degree * r + k) <= (n + m) * width * (k + 4):
        blocks = (
            reduce(np.multiply, (P[rows] @ adjoint(Q) for P, Q in zip(lefts, rights, strict=True)))
            for rows in _row_blocks(n, m)
        )
        return np.vstack([block @ W for block in blocks])
    # The product is itself factored, by the entrywise products of all choices of columns.
    small = sum(inner(_column_products(rights, rows), W[rows]) for rows in _row_blocks(m, width))
    return np.vstack(
        [times(_column_products(lefts, rows), np.asarray(small)) for rows in _row_blocks(n, width)]
    )


def _column_products(factors: list[Array], rows: slice) -> Array:
    return reduce(
        lambda A, B: (A[:, :, None] * B[:, None, :]).reshape(len(A), -1),
        (factor[rows] for factor in factors),
    )


def _row_blocks(count: int, width: int) -> Iterator[slice]:
    height = max(16, _BLOCK_ENTRIES // width)
    return (slice(start, start + height) for start in range(0, count, height))
