"""Functions that do not depend on u: the start, the exact solution, and coefficients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.sampling import Entries
from dlra_cli.pde.formula.expression import Expr, product, table
from dlra_cli.pde.grid import COLUMNS, ROWS, Grid, in_order
from dlra_cli.pde.values.evaluation import Evaluation
from dlra_cli.pde.values.expansion import Monomial, Polynomial, expand, joined
from dlra_cli.pde.values.pairs import Pair, stacked
from dlra_cli.pde.values.samples import Samples, operands

MAX_COEFFICIENT_RANK = 32
MAX_RANK = 128

_LATTICE_POINTS = 1024
_ROUNDS = 4
_TOLERANCE = 1e-11


def lattice(samples: Samples) -> tuple[Array, Array]:
    """Rows and columns spread over the whole matrix, whose crossings are cheap to look at."""
    rng = np.random.default_rng(0)  # even strides could all miss one value of an inner coordinate

    def along(side: int) -> Array:
        size = samples.shape[side]
        count = min(size, _LATTICE_POINTS)
        edges = np.arange(count + 1) * size // count
        return np.union1d(rng.integers(edges[:-1], edges[1:]), samples.landmarks(side))

    return along(ROWS), along(COLUMNS)


def compressed(samples: Samples, max_rank: int) -> Pair | None:
    """Factors that match a whole lattice of entries to rounding, if some of that rank do."""
    rows, columns = lattice(samples)
    wanted = samples.block(rows, columns)
    if not np.isfinite(wanted).all():
        return None
    misfit, missed_rows, missed_columns = abs(wanted), [], []
    for _ in range(_ROUNDS):
        i, j = np.unravel_index(misfit.argmax(), misfit.shape)
        missed_rows.append(rows[i])
        missed_columns.append(columns[j])
        pair = samples.pair(0.0, 2 * max_rank, (missed_rows, missed_columns))
        if not pair.is_finite or (pair := pair.trimmed()).left.shape[1] > max_rank:
            return None
        misfit = abs(wanted - pair.left[rows] @ pair.right[columns].T)
        if np.linalg.norm(misfit) <= _TOLERANCE * np.linalg.norm(wanted):
            return pair
    return None


class Tabulation:
    """Expands fixed functions that no rule separates, such as 1/(1 + x y), by their values."""

    def __init__(self) -> None:
        self._found: dict[tuple[Expr, int], Polynomial | None] = {}
        self._bases: dict[frozenset[Expr], tuple[Array, list[Expr]]] = {}

    def expanded(self, monomial: Monomial, sums: bool) -> Polynomial:
        fixed = [factor for factor in monomial.two_sided if not factor.uses]
        others = [factor for factor in monomial.factors if factor not in fixed]
        g = Monomial(monomial.number, (product(fixed), *others)).expr
        max_rank = MAX_COEFFICIENT_RANK if "u" in g.uses else MAX_RANK
        return expand(g, opened=partial(self._opened, max_rank=max_rank), sums=sums)

    def _opened(self, g: Expr, max_rank: int) -> Polynomial | None:
        if g.is_factored:
            return None
        if (g, max_rank) not in self._found:
            pair = compressed(Evaluation().samples(g), max_rank)
            self._found[g, max_rank] = pair and self._as_products(g, pair)
        return self._found[g, max_rank]

    def _as_products(self, g: Expr, pair: Pair) -> Polynomial:
        """Functions that differ on one side only get the same basis on the other, if it serves.

        The two halves of a difference then merge, which halves the terms and keeps them symmetric.
        """
        keys = [frozenset(p for p in operands(g) if side in p.sides) for side in (ROWS, COLUMNS)]
        for side, key in enumerate(keys):
            if key in self._bases:
                basis, shared = self._bases[key]
                weights = pair[side].T @ basis.conj()
                misfit = (pair[side] - basis @ weights.T) * np.linalg.norm(pair[1 - side], axis=0)
                if np.linalg.norm(misfit) <= _TOLERANCE * np.linalg.norm(pair.left):
                    own = _tables(g, 1 - side, pair[1 - side] @ weights)
                    return [Monomial(1.0, factors) for factors in zip(own, shared, strict=True)]
        tables = []
        for side, key in enumerate(keys):
            basis = pair[side] / (np.linalg.norm(pair[side], axis=0) + np.finfo(float).tiny)
            tables.append(_tables(g, side, basis))
            self._bases.setdefault(key, (basis, tables[-1]))
        sizes = np.linalg.norm(pair.left, axis=0)
        return [
            Monomial(size, tuple(factors)) for size, *factors in zip(sizes, *tables, strict=True)
        ]


def _tables(g: Expr, side: int, F: Array) -> list[Expr]:
    lines = in_order({line for line in g.lines if line.side == side})
    return [table(lines, object(), column) for column in F.T]


def require_finite(g: Expr, grid: Grid, evaluation: Evaluation, time: str = "") -> None:
    """Look at every value if g keeps to one side, and otherwise at a lattice of them."""
    with np.errstate(all="ignore"):
        if g.is_two_sided:
            rows, columns = lattice(samples := evaluation.samples(g))
            values = samples.block(rows, columns)
        else:
            values = np.atleast_2d(evaluation.value(g))
            rows, columns = map(np.arange, values.shape)
    _require_finite_block(values, rows, columns, g, grid, time)


def _require_finite_block(
    values: Array, rows: Array, columns: Array, g: Expr, grid: Grid, time: str = ""
) -> Array:
    if np.isfinite(values).all():
        return values
    i, j = np.argwhere(~np.isfinite(values))[0]
    place = [time] if time else []
    for lines, point in zip(grid.sides, (rows[i], columns[j]), strict=True):
        indices = zip(lines, np.unravel_index(point, lines[0].side_shape), strict=True)
        place += [f"{line.name} = {line.nodes[k]:g}" for line, k in indices if line in g.lines]
    where = f" at {', '.join(place)}" if place else ""
    raise InputError(f"the formula gives {values[i, j]}{where}; it must be finite everywhere")


def initial_value(g: Expr, grid: Grid) -> LowRank | Entries:
    """The factors of g. If its rank is high, a run samples it for the rank that the run needs."""
    evaluation = Evaluation()
    require_finite(g, grid, evaluation)
    exact, rest = _apart(g)
    with np.errstate(all="ignore"):
        pairs = [evaluation.pair(exact, grid.shape)]
        if rest.number == 0 and pairs[0].is_finite:
            return pairs[0].low_rank()
        if rest.number != 0 and (pair := compressed(evaluation.samples(rest), MAX_RANK)):
            return stacked([*pairs, pair]).low_rank()
    block = evaluation.samples(g).block
    return Entries(grid.shape, lambda i, j: _require_finite_block(block(i, j), i, j, g, grid))


def over_time(g: Expr, grid: Grid) -> Callable[[float], LowRank]:
    exact, rest = _apart(g)

    def at(t: float) -> LowRank:
        evaluation = Evaluation(t)
        with np.errstate(all="ignore"):
            pairs = [evaluation.pair(part, grid.shape) for part in (exact, rest)]
        if not all(pair.is_finite for pair in pairs):
            require_finite(g, grid, evaluation, f"t = {t:g}")
        return stacked(pairs).low_rank()

    return at


def _apart(g: Expr) -> tuple[Expr, Expr]:
    """The part that has exact factors, and the rest."""
    monomials = expand(g)
    exact = [monomial for monomial in monomials if monomial.expr.is_factored]
    return joined(exact), joined(each for each in monomials if not each.expr.is_factored)
