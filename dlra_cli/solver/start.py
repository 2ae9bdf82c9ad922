"""The factors a run starts from."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dlra_cli.flux.term import Frozen
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.bases import extended, padded
from dlra_cli.lowrank.matrix import LowRank, orthonormalised, singular_values
from dlra_cli.lowrank.products import adjoint, project_out
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.sampling import Entries, factors_from_products, sampled_factors
from dlra_cli.lowrank.truncation import leading, rank_within, svd
from dlra_cli.problems.problem import Problem
from dlra_cli.stepping.rank_policy import RankPolicy

SVD_ENTRIES = 2**20
"""An initial value with more entries than this is never formed."""

_Product = Callable[[Array], Array]
_PROBE_TIMES = (0.0, 0.0137, 0.389, 0.757)  # of t_end; a source may vanish at t = 0
_PROBE_WIDTH = 1e-3


def starting_point(problem: Problem, rank: int, ranks: RankPolicy, t_end: float) -> LowRank:
    """The best approximation to X(0) at `rank`, or at the higher rank that `tol` needs."""
    wanted = rank
    while True:
        Y = _initial_factors(problem, wanted)
        core_svd = _, values, _ = svd(Y.G)
        # Directions that hold only rounding would crowd out those the flux is about to need.
        significant = int((values > 4 * problem._precision * values[0]).sum())
        needed = rank if ranks.tol is None else min(rank_within(values, ranks.tol), significant)
        if needed <= wanted or wanted >= ranks.limit:
            break
        wanted = min(ranks.limit, max(needed, 2 * wanted))  # sampling vouches only for `wanted`
    ranks.was_capped = needed > ranks.limit
    kept = leading(Y, core_svd, min(max(rank, needed), ranks.limit, significant))
    if ranks.tol is not None:
        unseen = _unseen_by_steps(problem, kept, rank, t_end)
        rank = min(max(rank, kept.rank + rank_within(unseen, ranks.tol)), ranks.limit)
    return kept if kept.rank == rank else _completed_from_flux(problem, kept, rank, t_end)


def dense_initial(problem: Problem) -> Array:
    X = problem.initial
    return X.dense() if isinstance(X, LowRank | Entries) else as_dense(X).copy()


def _initial_factors(problem: Problem, rank: int) -> LowRank:
    X, (n, m) = problem.initial, problem.shape
    if isinstance(X, LowRank):
        return orthonormalised(X)
    if n * m <= SVD_ENTRIES or (isinstance(X, np.ndarray) and min(n, m) <= 2000):
        U, values, V = svd(dense_initial(problem))
        return LowRank(U, np.diag(values), V)
    if isinstance(X, Entries):
        return sampled_factors(X, rank)
    return factors_from_products(lambda W: X @ W, lambda W: adjoint(adjoint(W) @ X), X.shape, rank)


def _completed_from_flux(problem: Problem, Y: LowRank, rank: int, t_end: float) -> LowRank:
    """Add the directions in which the flux points, so that a local source is seen at once."""
    point = padded(Y, Y.U, Y.V, rank)
    sketch = np.random.default_rng(3).standard_normal((problem.shape[1], rank + 4))
    U, V = Y.U, Y.V
    for fraction in _PROBE_TIMES:
        right, left = _products(problem, point, fraction * t_end, t_end)
        with np.errstate(all="ignore"):
            rows = left(qr(right(sketch))[0])
            columns = right(qr(rows)[0])
        if np.isfinite(rows).all() and np.isfinite(columns).all():
            U, V = extended(U, columns, rank), extended(V, rows, rank)
        if U.shape[1] == V.shape[1] == rank:
            break
    return padded(Y, U, V, rank)


def _unseen_by_steps(problem: Problem, Y: LowRank, rank: int, t_end: float) -> Array:
    """The singular values of P⊥(U) F P⊥(V) at the start, which no flow from Y would notice."""
    point = padded(Y, Y.U, Y.V, max(1, Y.rank))
    right, left = _products(problem, point, 0.0, t_end)
    with np.errstate(all="ignore"):
        normal = factors_from_products(
            lambda W: project_out(Y.U, right(project_out(Y.V, W))),
            lambda W: project_out(Y.V, left(project_out(Y.U, W))),
            problem.shape,
            rank,
        )
    return singular_values(np.nan_to_num(normal.G, posinf=0, neginf=0))


def _products(problem: Problem, Y: LowRank, t: float, t_end: float) -> tuple[_Product, _Product]:
    """The functions F W and F* W, at t and Y."""
    flux = Frozen(problem.flux.during(t, _PROBE_WIDTH * t_end), t, Y)
    return partial(flux.right, t, Y.U, Y.V), partial(flux.left, t, Y.U, Y.V)
