"""The flux that is normal to both bases, P⊥(U) F P⊥(V), which no flow from Y would notice."""

from functools import lru_cache

import numpy as np

from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import extended, padded
from dlra_cli.lowrank.matrix import LowRank, singular_values
from dlra_cli.lowrank.products import adjoint, frobenius, project_out, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.truncation import rank_within

_PROBES = 3
_OVERSAMPLING = 4


def normal_size(flux: Term, t: float, Y: LowRank) -> float:
    """Its norm, to within a factor of about 3, for the price of one narrow product."""
    return float(frobenius(_right(flux, t, Y, _probes(len(Y.V))))) / _PROBES**0.5


def with_normal_directions(
    flux: Term, t: float, Y: LowRank, negligible: float, spare: int, limit: int
) -> LowRank:
    """Y on bases that hold that flux but for a `negligible` part, and `spare` more directions."""
    room = limit - Y.rank
    width = min(room, max(spare, 4)) + _OVERSAMPLING
    while room > 0:
        sketch = np.random.default_rng(width).standard_normal((len(Y.V), min(width, *Y.shape)))
        Q, _ = qr(_right(flux, t, Y, sketch))
        L = project_out(Y.V, flux.left(t, Y.U, times(Y.V, adjoint(Y.G)), project_out(Y.U, Q)))
        if not np.isfinite(L).all():
            break
        _, R = qr(L)
        count = min(room, rank_within(singular_values(R), negligible) + spare)
        if count + _OVERSAMPLING <= width:
            rank = Y.rank + count
            return widened(
                Y, extended(Y.U, times(Q, adjoint(R)), rank), extended(Y.V, L, rank), rank
            )
        width = min(2 * width, room + _OVERSAMPLING)
    return Y


def widened(Y: LowRank, U: Array, V: Array, rank: int) -> LowRank:
    """`padded`, which for a Hermitian Y keeps one basis."""
    wide = padded(Y, U, V, rank)
    return wide._replace(V=wide.U) if Y.V is Y.U else wide


def _right(flux: Term, t: float, Y: LowRank, W: Array) -> Array:
    return project_out(Y.U, flux.right(t, times(Y.U, Y.G), Y.V, project_out(Y.V, W)))


@lru_cache(maxsize=1)
def _probes(size: int) -> Array:
    return np.random.default_rng(4).standard_normal((size, _PROBES))
