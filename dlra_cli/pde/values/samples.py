"""Formulas that mix rows and columns entry by entry, known through some of those entries."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.cross import cross
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.sampling import Entries
from dlra_cli.pde.formula.expression import Expr, applied
from dlra_cli.pde.grid import COLUMNS, ROWS
from dlra_cli.pde.values.pairs import Pair, oriented

_BLOCK_ENTRIES = 2**18
_MAX_RANK_OF_SUMS = 100


def operands(g: Expr) -> list[Expr]:
    """The parts of g that are not found entry by entry: u, maps, and one-sided values."""
    if g.op == "number":
        return []
    if g.op in ("u", "map") or not g.is_two_sided:
        return [g]
    return list(dict.fromkeys(part for arg in g.args for part in operands(arg)))


def function_of(g: Expr, parts: list[Expr]) -> Callable[..., Any]:
    def value(h: Expr, known: dict[Expr, Any]) -> Any:
        if h.op == "number":
            return h.data
        if h not in known:
            known[h] = applied(h.op, h.data, [value(arg, known) for arg in h.args])
        return known[h]

    return lambda *values: value(g, dict(zip(parts, values, strict=True)))


@dataclass(frozen=True)
class Samples:
    """A function of values that are pairs of factors, or arrays along one side, or numbers."""

    function: Callable[..., Any]
    values: list[Any]
    shape: tuple[int, int]

    def block(self, rows: Array, columns: Array) -> Array:
        with np.errstate(all="ignore"):
            block = self.function(*(_block(value, rows, columns) for value in self.values))
        return np.broadcast_to(block, (len(rows), len(columns)))

    def diagonal(self) -> Array:
        return self.function(*(_diagonal(value, min(self.shape)) for value in self.values))

    def landmarks(self, side: int) -> Array:
        """Where a one-sided value is least, greatest or not finite: narrow features lie there."""
        found = [0, self.shape[side] - 1]
        for value in self.values:
            if isinstance(value, np.ndarray) and value.ndim and value.shape[1 - side] == 1:
                sizes = np.nan_to_num(abs(value.ravel()), nan=np.inf)
                found += [int(sizes.argmin()), int(sizes.argmax())]
        return np.unique(found)

    def pair(
        self, accuracy: float, max_rank: int | None = None, also: tuple[Any, Any] = ((), ())
    ) -> Pair:
        """Factors from sampled rows and columns, among them those in `also`."""
        seeds = [self._seeds(side, also[side]) for side in (ROWS, COLUMNS)]
        guess = LowRank(seeds[0], np.ones([basis.shape[1] for basis in seeds]), seeds[1])
        return Pair.of(cross(Entries(self.shape, self.block), accuracy, guess, max_rank))

    def _seeds(self, side: int, also: Any) -> Array:
        points = np.union1d(self.landmarks(side), also).astype(int)
        spikes = np.zeros((self.shape[side], len(points)))
        spikes[points, np.arange(len(points))] = 1
        return np.hstack([spikes, *(v[side] for v in self.values if isinstance(v, Pair))])

    def summed(self, weights: Array, side: int) -> Array:
        """The weighted sum over that side. If the rank is high, every entry is read, in blocks."""
        n, m = self.shape
        if n * m > 4 * _BLOCK_ENTRIES:
            pair = self.pair(0.0, _MAX_RANK_OF_SUMS)
            if pair.left.shape[1] < _MAX_RANK_OF_SUMS:
                return pair.summed(weights, side)
        kept, summed = np.arange(self.shape[1 - side]), np.arange(self.shape[side])
        sums = []
        for part in np.array_split(kept, min(len(kept), n * m // _BLOCK_ENTRIES + 1)):
            block = self.block(summed, part) if side == ROWS else self.block(part, summed)
            sums.append(oriented(block, side).T @ weights)
        return np.vstack(sums)


def _block(value: Any, rows: Array, columns: Array) -> Any:
    if isinstance(value, Pair):
        return value.left[rows] @ value.right[columns].T
    if np.ndim(value) == 0:
        return value
    value = value[rows] if value.shape[0] > 1 else value
    return value[:, columns] if value.shape[1] > 1 else value


def _diagonal(value: Any, count: int) -> Any:
    if isinstance(value, Pair):
        return np.einsum("ik,ik->i", value.left[:count], value.right[:count])
    return np.ravel(value)[:count]
