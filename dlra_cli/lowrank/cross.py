"""Low-rank factors of a matrix, to a given accuracy, from some of its rows and columns.

Each round draws a lattice of rows and columns and looks at the error where they cross. If that
is too large, Gaussian elimination on the lattice picks the pivots whose whole rows and columns are
then read and eliminated too. The work is linear in n + m.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.lattices import Lattice, Lattices
from dlra_cli.lowrank.matrix import LowRank, stacked
from dlra_cli.lowrank.products import adjoint, frobenius, minus_times
from dlra_cli.lowrank.sampling import Entries
from dlra_cli.lowrank.sketching import ROUNDING, sketched

_CHECKED_PER_LINE = 8  # entries on a lattice, for each row and each column of the matrix
_FIRST_LATTICE = 256
_WHOLE_LINES = 4
_SPARE_RANK = 10
_LINES_PER_PIVOT = 3
_MARGIN = 2.0  # for the luck of the estimate
_OVERSHOOT = 3.0  # the error on the lattice that chose the pivots flatters them
_SMALL_ENTRIES = 2**17
_HELD_ENTRIES = 2**22
_FACTOR_ENTRIES = 2**26


class Goal(NamedTuple):
    """The error allowed is the larger of `absolute` and `relative` times the norm."""

    absolute: float
    relative: float = ROUNDING
    free_rank: int = 0
    """Up to this rank, the first round goes on to rounding whatever is allowed."""


def cross(
    X: Entries, accuracy: float, guess: LowRank | None = None, max_rank: int | None = None
) -> LowRank:
    """X within `accuracy` in the Frobenius norm, where `guess` varies in the places that X does.

    If samples do not suffice, every entry is read, unless `max_rank` asks to give up there.
    """
    Y, converged = from_samples(X, Goal(accuracy), [guess] if guess else [], max_rank)
    if Y and (converged or max_rank):
        return Y
    return from_every_entry(X, accuracy, Y or guess)


def from_every_entry(X: Entries, accuracy: float, guess: LowRank | None) -> LowRank:
    rows = guess.V if guess else np.zeros((X.shape[1], 0))
    if X.shape[0] * X.shape[1] > _HELD_ENTRIES:
        return sketched(X.times, X.adjoint_times, rows, accuracy)
    F = X.dense()
    return sketched(lambda W: F @ W, lambda W: adjoint(adjoint(W) @ F), rows, accuracy)


def from_samples(
    X: Entries, goal: Goal, hints: Sequence[LowRank], max_rank: int | None = None
) -> tuple[LowRank | None, bool]:
    """The factors found, if X is large enough to try, and whether fresh samples confirm them.

    X is taken to be a function of the `hints`, so it is looked at closely wherever they are
    detailed or extreme. A sample that is not finite gives factors that are not finite.
    """
    n, m = X.shape
    limit = max_rank or _useful_rank(n, m)
    if n * m <= _SMALL_ENTRIES or (limit < max([8, *(Y.rank for Y in hints[:1])]) and not max_rank):
        return None, False
    expected_rank = max([goal.free_rank, *(hint.rank + _SPARE_RANK for hint in hints[:1])])
    lattices = Lattices(X.shape, hints)
    Y, attempt = LowRank(np.zeros((n, 0)), np.zeros((0, 0)), np.zeros((m, 0))), 0
    while True:
        side = sqrt(_CHECKED_PER_LINE * (n + m))
        if attempt == 0:
            side = max(min(side / 2, _FIRST_LATTICE), _LINES_PER_PIVOT * expected_rank)
        lattice = i, j, scales = lattices.draw(max(side, _LINES_PER_PIVOT * Y.rank))
        errors = scales[0][:, None] * X.block(i, j)
        errors *= scales[1]
        norm = frobenius(errors)
        if not np.isfinite(norm):
            return _constant(X.shape, np.nan), True
        if Y.rank:
            errors = (
                errors
                - LowRank(scales[0][:, None] * Y.U[i], Y.G, scales[1][:, None] * Y.V[j]).dense()
            )
        allowed = max(goal.absolute / _MARGIN, max(goal.relative / _MARGIN, ROUNDING) * norm)
        converged = attempt > 0 and frobenius(errors) <= allowed
        if converged or Y.rank >= limit:
            return Y if Y.rank else _constant(X.shape, 0.0), converged
        # The error that may be left, before each pivot.
        enough = np.full(min(limit - Y.rank, (min(errors.shape) + 1) // 2), allowed)
        enough[: 0 if attempt else goal.free_rank] = ROUNDING * norm
        if pivots := _eliminate(errors, enough / _OVERSHOOT):
            more = _crosses(X, Y, lattice, pivots)
            lattices.attend_to(more.U, more.V)
            Y = stacked([Y, more]) if Y.rank else more
        # A few whole lines show the next lattice anything that is thin enough to slip through it.
        mixing = np.eye(_WHOLE_LINES)
        lattices.attend_to(
            *_errors_on_lines(X, Y, *lattices.any_lines(_WHOLE_LINES), mixing, mixing)
        )
        attempt += 1


def _useful_rank(n: int, m: int) -> int:
    """Past this rank, elimination costs more than reading every entry, or takes too much memory."""
    return min(min(n, m) // 4, int((n * m) ** (1 / 3)), max(128, _FACTOR_ENTRIES // (n + m)), 512)


class _Pivot(NamedTuple):
    row: int
    column: int
    value: complex
    down: Array
    across: Array
    """The column and the row through the pivot, divided by it."""


def _eliminate(E: Array, enough: Array) -> list[_Pivot]:
    """Gaussian elimination with complete pivoting, while step k finds a norm over enough[k]."""
    E = np.ascontiguousarray(E)
    kind = "z" if np.iscomplexobj(E) else "d"
    largest, update = getattr(blas, f"i{kind}amax"), blas.zgeru if kind == "z" else blas.dger
    flat, pivots = E.reshape(-1), []
    for allowed in enough:
        index = largest(flat)
        value = flat[index]
        if abs(value) <= allowed and frobenius(flat) <= allowed:
            break
        row, column = divmod(index, E.shape[1])
        down, across = E[:, column] / value, E[row] / value
        pivots.append(_Pivot(row, column, value, down, across))
        update(-value, across, down, a=E.T, overwrite_a=True)
    return pivots


def _crosses(X: Entries, Y: LowRank, lattice: Lattice, pivots: list[_Pivot]) -> LowRank:
    """What the same elimination takes away from all of X − Y."""
    a, b, values, downs, acrosses = map(np.array, zip(*pivots, strict=True))
    i, j = lattice.rows[a], lattice.columns[b]
    on_columns = lattice.scales[1][b, None] * _unit_upper_inverse(acrosses[:, b]) / values
    on_rows = lattice.scales[0][a, None] * _unit_upper_inverse(downs[:, a]) / values
    left, right = _errors_on_lines(X, Y, i, j, on_rows.conj(), on_columns)
    return LowRank(left, np.diag(values), right)


def _errors_on_lines(
    X: Entries, Y: LowRank, i: Array, j: Array, on_rows: Array, on_columns: Array
) -> tuple[Array, Array]:
    """The columns j of X − Y and the columns i of its adjoint, each times a small matrix."""
    left, right = X.times(on_columns, j), X.adjoint_times(on_rows, i)
    if Y.rank:
        left = minus_times(left, Y.U, Y.G @ adjoint(Y.V[j]) @ on_columns)
        right = minus_times(right, Y.V, adjoint(Y.U[i] @ Y.G) @ on_rows)
    return left, right


def _unit_upper_inverse(T: Array) -> Array:
    return np.triu(scipy.linalg.get_lapack_funcs("trtri", (T,))(T)[0])


def _constant(shape: tuple[int, int], value: float) -> LowRank:
    return LowRank(np.ones((shape[0], 1)), np.full((1, 1), value), np.ones((shape[1], 1)))
