"""Arrays of values at the nodes, as names in formulas."""

import hashlib
from collections.abc import Sequence
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from dlra_cli.errors import InputError, shape_text, unknown
from dlra_cli.lowrank.arrays import EPSILON, Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.truncation import rank_within, svd
from dlra_cli.pde.formula.expression import Expr, Matrix, Table
from dlra_cli.pde.grid import COLUMNS, ROWS, Grid, Line, in_order
from dlra_cli.pde.interpolation import resampled

_LEAST_KEPT = 0.5
"""A positive array is continued past a wall in a straight line only if that keeps this share of its
last value. A rough conductivity could otherwise turn negative there."""


class Field(NamedTuple):
    """It has an axis for each of those coordinates, in the grid's order."""

    values: Array
    over: tuple[str, ...]

    def resampled(self, old: Grid, new: Grid) -> "Field":
        """On other nodes. It stays within its range, which an interpolant of rough data leaves."""
        values = self.values
        for axis, name in enumerate(self.over):
            values = resampled(values, axis, old.named[name], new.named[name])
        if np.isrealobj(values) and (least := self.values.min()) > 0:
            values = np.maximum(values, _LEAST_KEPT * least)
        return self._replace(values=values)

    def expression(self, grid: Grid) -> Expr:
        lines, values = tuple(grid.named[name] for name in self.over), self.values
        name = hashlib.sha256(values.tobytes()).digest()
        extrapolates = all(self._may_extrapolate(k) for k, line in enumerate(lines) if line.walls)
        rows = tuple(line for line in lines if line.side == ROWS)
        if len(rows) in (0, len(lines)):
            table = Table(
                lines, name, grid.repeated(values, lines[0].side, lines)[:, 0], extrapolates
            )
            return Expr("table", data=table, lines=lines)
        U, sizes, V = svd(values.reshape(prod(line.size for line in rows), -1))
        rank = max(1, rank_within(sizes, 4 * EPSILON * np.linalg.norm(sizes)))
        U, V = grid.repeated(U[:, :rank], ROWS, lines), grid.repeated(V[:, :rank], COLUMNS, lines)
        factors = LowRank(U, np.diag(sizes[:rank]), V)
        return Expr("array", data=Matrix(lines, name, values, extrapolates, factors), lines=lines)

    def _may_extrapolate(self, axis: int) -> bool:
        if np.iscomplexobj(self.values) or self.values.min() < 0:
            return True
        last, before = (self.values.take(pair, axis) for pair in ([0, -1], [1, -2]))
        return bool((last + (last - before) / 2 >= _LEAST_KEPT * last).all())


def field_on(
    grid: Grid, values: Array, over: Sequence[str] | None, source: str, auto: Sequence[str]
) -> Field:
    """The array along the coordinates that `over` names, or else the only ones that it fits.

    Those in `auto` have no nodes yet.
    """
    for k, name in enumerate(over or ()):
        if name not in grid.named or name in (over or ())[:k]:
            twice = f"{name} is named twice; remove one"
            message = twice if name in grid.named else unknown("coordinate", name, grid.named)
            raise InputError(message, ("over", k))
        if name in auto:
            raise InputError(f"{source} fixes the nodes of {name}; give it a number of points")
    lines = [grid.named[name] for name in over] if over else _guessed(grid, values, source, auto)
    sizes = [line.size for line in lines]
    if not _fits(values, sizes):
        wanted = f"{', '.join(line.name for line in lines)} have {shape_text(sizes)} nodes"
        raise InputError(f"{source} is {shape_text(values.shape)}, but {wanted}; make them agree")
    ordered = in_order(set(lines))
    values = values.reshape(sizes).transpose([lines.index(line) for line in ordered])
    return Field(np.ascontiguousarray(values), tuple(line.name for line in ordered))


def _guessed(grid: Grid, values: Array, source: str, auto: Sequence[str]) -> Sequence[Line]:
    lines = [line for line in grid.named.values() if line.size > 1 and line.name not in auto]
    subsets = (each for k in range(1, len(lines) + 1) for each in combinations(lines, k))
    found = [each for each in subsets if _fits(values, [line.size for line in each])]
    if len(found) == 1:
        return found[0]
    subject = f"{source} is {shape_text(values.shape)}"
    if found:
        ways = [f"[{', '.join(line.name for line in each)}]" for each in found[:2]]
        raise InputError(
            f"{subject}, which fits both {' and '.join(ways)}; say which, as in "
            f"{{file: …, over: {ways[0]}}}"
        )
    counts = {x: "points: auto" if x in auto else line.size for x, line in grid.named.items()}
    nodes = ", ".join(f"{count} along {x}" for x, count in counts.items())
    raise InputError(
        f"{subject}, and the grid has {nodes}; give a value for each node, and if the axes are in "
        f"another order, list that in over: […]"
    )


def _fits(values: Array, sizes: list[int]) -> bool:
    """Whether the array has those axes, where neighbouring ones may be flattened into one."""
    ends, wanted = np.cumprod([1, *values.shape]), np.cumprod([1, *sizes])
    return ends[-1] == wanted[-1] and set(ends) <= set(wanted)
