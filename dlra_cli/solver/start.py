"""The factors a run starts from."""

import numpy as np

from dlra_cli.integrators.rank_policy import RankPolicy
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.bases import extended, padded
from dlra_cli.lowrank.matrix import LowRank, orthonormalised
from dlra_cli.lowrank.products import adjoint, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.sampling import Entries, factors_from_products, sampled_factors
from dlra_cli.lowrank.truncation import leading, rank_within, svd
from dlra_cli.problems.problem import Problem

SVD_ENTRIES = 2**20
"""An initial value with more entries than this is never formed."""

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
    rank = min(max(rank, needed), ranks.limit)
    kept = leading(Y, core_svd, min(rank, significant))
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
    K, L = times(point.U, point.G), times(point.V, adjoint(point.G))
    sketch = np.random.default_rng(3).standard_normal((problem.shape[1], rank + 4))
    U, V = Y.U, Y.V
    for t in t_end * np.array(_PROBE_TIMES):
        flux = problem.flux.during(t, _PROBE_WIDTH * t_end)
        with np.errstate(all="ignore"):
            rows = flux.left(t, point.U, L, qr(flux.right(t, K, point.V, sketch))[0])
            columns = flux.right(t, K, point.V, qr(rows)[0])
        if np.isfinite(rows).all() and np.isfinite(columns).all():
            U, V = extended(U, columns, rank), extended(V, rows, rank)
        if U.shape[1] == V.shape[1] == rank:
            break
    return padded(Y, U, V, rank)
