"""Random lattices of rows and columns, which lie densest where a matrix has its detail."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint

_BLOCK = 1024
_STANDS_OUT = 0.5
_NEIGHBOURS = np.arange(-2, 3)


class Lattice(NamedTuple):
    rows: Array
    columns: Array
    scales: tuple[Array, Array]
    """With its rows and columns scaled by these, a block has about the whole matrix's norm."""


class Lattices:
    """The same lattices every time. After the first, they pass through the hints' extremes."""

    def __init__(self, shape: tuple[int, int], hints: Sequence[LowRank]) -> None:
        self._rng = np.random.default_rng(0)
        self._rows, self._columns = _Lines(shape[0]), _Lines(shape[1])
        for Y in hints:
            self.attend_to(Y.U, Y.V, 1 / len(hints))
        self._unsearched = list(hints)

    def attend_to(self, left: Array, right: Array, share: float = 1.0) -> None:
        """Sample more where these factors are concentrated."""
        self._rows.attend_to(left, share)
        self._columns.attend_to(right, share)

    def any_lines(self, count: int) -> tuple[Array, Array]:
        """A row and a column from each of `count` equal stretches."""
        rows, columns = (np.arange(count) + self._rng.random((2, count))) / count
        return (rows * self._rows.size).astype(int), (columns * self._columns.size).astype(int)

    def draw(self, side: float) -> Lattice:
        """A lattice with about side² entries, as square as the matrix allows."""
        n, m = self._rows.size, self._columns.size
        rows, row_scales = self._rows.draw(ceil(max(side, side**2 / m)), self._rng)
        columns, column_scales = self._columns.draw(ceil(max(side, side**2 / n)), self._rng)
        lattice = Lattice(rows, columns, (row_scales, column_scales))
        while self._unsearched:
            rows, columns = _extremes(self._unsearched.pop(), lattice)
            self._rows.mark(rows)
            self._columns.mark(columns)
        return lattice


class _Lines:
    """The rows, or the columns."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._interest = np.zeros(size)
        self._is_marked = np.zeros(size, bool)
        self._is_marked[0] = self._is_marked[-1] = True

    def mark(self, lines: Array) -> None:
        """Draw these from now on, with their neighbours, where the error is often larger."""
        self._is_marked.put(lines[:, None] + _NEIGHBOURS, True, mode="clip")

    def attend_to(self, factor: Array, share: float) -> None:
        """Add each row's part in the columns. Squares would neglect the foot of a spike."""
        blocks = [factor[start : start + _BLOCK] for start in range(0, self.size, _BLOCK)]
        weights = 1 / sum((np.ones(len(block)) @ abs(block) for block in blocks), 1e-290)
        leverage = np.concatenate([abs(block) @ weights for block in blocks])
        if 0 < (total := leverage.sum()) < np.inf:
            self._interest += leverage * (share / total)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A line from each of `count` stretches of equal chance. Half the chance is uniform."""
        if count >= self.size:
            return np.arange(self.size), np.ones(self.size)
        chances = self._interest + (self._interest.sum() or 1) / self.size
        running = chances.cumsum()
        stretch = running[-1] / count
        drawn = running[:-1].searchsorted((np.arange(count) + rng.random(count)) * stretch)
        self.mark((chances > _STANDS_OUT * stretch).nonzero()[0])
        represented = np.bincount(drawn, stretch / chances[drawn], self.size)
        lines = (represented + self._is_marked).nonzero()[0]
        return lines, np.sqrt(np.maximum(represented[lines], 1))


def _extremes(Y: LowRank, lattice: Lattice) -> tuple[Array, Array]:
    """The rows and columns of the highest and the lowest entry, by climbing from the lattice's."""
    U, G, V = Y
    height = np.abs if np.result_type(*Y).kind == "c" else np.asarray
    on_lattice = height(U[lattice.rows] @ G @ adjoint(V[lattice.columns]))
    columns = lattice.columns[[on_lattice.max(axis=0).argmax(), on_lattice.min(axis=0).argmin()]]
    for _ in range(2):
        high, low = height((V[columns].conj() @ G.T) @ U.T)
        rows = np.array([high.argmax(), low.argmin()])
        high, low = height((U[rows] @ G).conj() @ V.T)
        columns = np.array([high.argmax(), low.argmin()])
    return rows, columns
