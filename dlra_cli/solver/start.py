"""The factors a run starts from."""

import warnings
from functools import partial

import numpy as np

from dlra_cli.errors import Notice
from dlra_cli.flux.symmetry import is_hermitian
from dlra_cli.flux.term import Frozen
from dlra_cli.lowrank.arrays import Array, as_dense
from dlra_cli.lowrank.bases import extended
from dlra_cli.lowrank.matrix import LowRank, in_bases, orthonormalised
from dlra_cli.lowrank.products import adjoint, frobenius
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.sampling import Entries, factors_from_products, sampled_factors
from dlra_cli.lowrank.spectrum import Spectrum
from dlra_cli.lowrank.truncation import rank_within, svd, tails
from dlra_cli.problems.problem import Problem, started_at
from dlra_cli.stepping.normal import widened, with_normal_directions
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import State
from dlra_cli.stepping.stepper import Stepper

SVD_ENTRIES = 2**20
"""An initial value with more entries than this is never formed."""

_PROBE_TIMES = (0.0, 0.0137, 0.389, 0.757)  # of the span; a source may vanish at its start
_PROBE_WIDTH = 1e-3
_TINY = 1e-140


def starting_point(problem: Problem, rank: int | None, stepper: Stepper) -> State:
    """The best approximation to the initial value at `rank`, or the higher that a budget needs."""
    ranks, schedule = stepper.ranks, stepper.ranks.schedule
    wanted = rank = rank or 1
    while True:
        spectrum = _initial_spectrum(problem, wanted, stepper.integrator.hermitian)
        values = spectrum.values
        # Directions that hold only rounding would crowd out those the flux is about to need.
        significant = int((values > 4 * problem._precision * values[0]).sum())
        needed = rank
        if ranks.adapts:
            needed = min(rank_within(values, ranks.initial_budget(tails(values)[0])), significant)
        if needed <= wanted or wanted >= ranks.limit or _is_factored_whole(problem):
            break
        wanted = min(ranks.limit, max(needed, 2 * wanted))  # sampling vouches only for `wanted`
    if 0 < values[0] < _TINY:
        message = f"the initial norm is {values[0]:.0e}, where squares underflow; scale X up"
        warnings.warn(message, Notice, stacklevel=2)
    Y = spectrum.leading(min(max(rank, needed), ranks.limit, significant))
    if Y.rank < rank:
        Y = _completed_from_flux(problem, Y, rank, schedule)
    if ranks.tol:
        flux = problem.flux.during(schedule.t_start, _PROBE_WIDTH * schedule.span)
        with np.errstate(all="ignore"):
            Y = with_normal_directions(flux, schedule.t_start, Y, ranks.tol, 0, ranks.limit)
    is_cut = needed > ranks.limit or (not ranks.adapts and significant > rank)
    lost = float(tails(values)[Y.rank]) if is_cut else 0.0
    return State(schedule.t_start, Y, lost=lost, lowest_norm=frobenius(Y.G))


def dense_initial(problem: Problem, t_start: float = 0.0) -> Array:
    return _formed(started_at(problem, t_start).initial)


def _formed(X: object) -> Array:
    return X.dense() if isinstance(X, LowRank | Entries) else as_dense(X).copy()


def _initial_spectrum(problem: Problem, rank: int, may_be_hermitian: bool) -> Spectrum:
    Y = _initial_factors(problem, rank)
    if may_be_hermitian and is_hermitian(Y):
        return Spectrum(LowRank(Y.U, in_bases(Y, Y.U, Y.U), Y.U), True)
    return Spectrum(Y, False)


def _is_factored_whole(problem: Problem) -> bool:
    X, (n, m) = problem.initial, problem.shape
    is_small = n * m <= SVD_ENTRIES or (isinstance(X, np.ndarray) and min(n, m) <= 2000)
    return is_small or isinstance(X, LowRank)


def _initial_factors(problem: Problem, rank: int) -> LowRank:
    X = problem.initial
    if isinstance(X, LowRank):
        return orthonormalised(X)
    if _is_factored_whole(problem):
        U, values, V = svd(_formed(X))
        return LowRank(U, np.diag(values), V)
    if isinstance(X, Entries):
        return sampled_factors(X, rank)
    return factors_from_products(lambda W: X @ W, lambda W: adjoint(adjoint(W) @ X), X.shape, rank)


def _completed_from_flux(problem: Problem, Y: LowRank, rank: int, schedule: Schedule) -> LowRank:
    """Add the directions in which the flux points, so that a local source is seen at once."""
    point = widened(Y, Y.U, Y.V, rank)
    sketch = np.random.default_rng(3).standard_normal((problem.shape[1], rank + 4))
    U, V = Y.U, Y.V
    for fraction in _PROBE_TIMES:
        t = schedule.t_start + fraction * schedule.span
        flux = Frozen(problem.flux.during(t, _PROBE_WIDTH * schedule.span), t, point)
        right, left = (partial(side, t, point.U, point.V) for side in (flux.right, flux.left))
        with np.errstate(all="ignore"):
            rows = left(qr(right(sketch))[0])
            columns = right(qr(rows)[0])
        if np.isfinite(rows).all() and np.isfinite(columns).all():
            U, V = extended(U, columns, rank), extended(V, rows, rank)
        if U.shape[1] == V.shape[1] == rank:
            break
    return widened(Y, U, V, rank)
