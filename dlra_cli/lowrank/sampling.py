"""Low-rank factors of a matrix that is too large to form."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.linalg

from dlra_cli.errors import Notice
from dlra_cli.kernels.memory import fresh
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, singular_values
from dlra_cli.lowrank.products import adjoint, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.truncation import svd, tails

_BLOCK_SIDE = 192
_FRESH_SAMPLES = 24
_ACCURACY = 1e-10


@dataclass(frozen=True)
class Entries:
    """A matrix given by a function from row and column indices to the block where they cross."""

    shape: tuple[int, int]
    block: Callable[[Array, Array], Array]

    def rows(self, indices: Array) -> Array:
        return self._gather(indices, np.arange(self.shape[1]))

    def columns(self, indices: Array) -> Array:
        return self._gather(np.arange(self.shape[0]), indices)

    def dense(self) -> Array:
        return self.rows(np.arange(self.shape[0]))

    def times(self, W: Array, columns: Array | None = None) -> Array:
        """X W, or X[:, columns] W, a block at a time."""
        n, m = self.shape
        chosen = np.arange(m) if columns is None else columns
        tall, wide = _tiles(n, len(chosen))
        product = fresh(n, W.shape[1])
        for rows in tall:
            i = np.arange(*rows.indices(n))
            part = reduce(np.add, (self.block(i, chosen[j]) @ W[j] for j in wide))
            if np.iscomplexobj(part) and np.isrealobj(product):
                product = np.vstack(
                    [product[: rows.start], np.zeros((n - rows.start, W.shape[1]), complex)]
                )
            product[rows] = part
        return product

    def adjoint_times(self, W: Array, rows: Array | None = None) -> Array:
        return Entries(self.shape[::-1], lambda i, j: adjoint(self.block(j, i))).times(W, rows)

    def _gather(self, rows: Array, columns: Array) -> Array:
        tall, wide = _tiles(len(rows), len(columns))
        return np.block([[self.block(rows[i], columns[j]) for j in wide] for i in tall])


def _tiles(n: int, m: int) -> tuple[list[slice], list[slice]]:
    """Stretches of rows and of columns, such that the blocks where they cross stay in cache."""
    width = min(m, max(_BLOCK_SIDE, _BLOCK_SIDE**2 // n))
    height = _BLOCK_SIDE**2 // width
    return (
        [slice(start, start + height) for start in range(0, n, height)],
        [slice(start, start + width) for start in range(0, m, width)],
    )


def sample_count(rank: int) -> int:
    """How many rows and columns are held at once, in order to find `rank` directions."""
    return 2 * rank + 28


def sampled_factors(X: Entries, rank: int) -> LowRank:
    """Factors good for the leading `rank` directions, in O(n + m) work if samples suffice."""
    rng = np.random.default_rng(0)
    Y = _cross(X, sample_count(rank), rng)
    values = singular_values(Y.G)
    errors = tails(values)
    # Sampling may err by a tenth of what cutting to `rank` will discard anyway.
    if _error_on_fresh_samples(X, Y, rng) <= max(
        _ACCURACY * errors[0], 0.1 * errors[min(rank, len(values))]
    ):
        return Y
    warnings.warn(
        "sampled rows and columns do not capture the initial value, so every entry is being "
        "read, a block at a time",
        Notice,
        stacklevel=2,
    )
    del Y
    return factors_from_products(X.times, X.adjoint_times, X.shape, rank)


def factors_from_products(
    right: Callable[[Array], Array],
    left: Callable[[Array], Array],
    shape: tuple[int, int],
    rank: int,
) -> LowRank:
    """A randomised range finder, from three products X W (`right`) or X* W (`left`)."""
    sketch = np.random.default_rng(0).standard_normal((shape[1], min(*shape, sample_count(rank))))
    V, _ = qr(left(qr(right(sketch))[0]))
    return LowRank(*qr(right(V)), V)


def _cross(X: Entries, count: int, rng: np.random.Generator) -> LowRank:
    """Take a basis from sampled columns, and fit the coefficients on rows that pin it down."""
    n, m = X.shape
    Q, R = qr(X.columns(_spread(m, count, rng)))
    directions, values, _ = svd(R)
    U = times(Q, directions[:, : max(1, int((values > 1e-15 * values[0]).sum()))])
    del Q
    pivots = scipy.linalg.qr(U.T, mode="r", pivoting=True, check_finite=False)[1]
    rows = np.union1d(pivots[: U.shape[1]], _spread(n, count // 4, rng))
    V, R = qr(adjoint(np.linalg.pinv(U[rows]) @ X.rows(rows)))
    return LowRank(U, adjoint(R), V)


def _spread(size: int, count: int, rng: np.random.Generator) -> Array:
    """Both ends, and one random index from each of `count` equal stretches."""
    inside = ((np.arange(count) + rng.random(count)) * size / count).astype(int)
    return np.unique([0, *inside, size - 1])


def _error_on_fresh_samples(X: Entries, Y: LowRank, rng: np.random.Generator) -> float:
    n, m = X.shape
    rows, columns = _spread(n, _FRESH_SAMPLES, rng), _spread(m, _FRESH_SAMPLES, rng)
    on_rows = np.linalg.norm(X.rows(rows) - Y._replace(U=Y.U[rows]).dense())
    on_columns = np.linalg.norm(X.columns(columns) - Y._replace(V=Y.V[columns]).dense())
    return float(max(on_rows * np.sqrt(n / len(rows)), on_columns * np.sqrt(m / len(columns))))
