"""Enlarging orthonormal bases."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius, inner, minus_times, project_out, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.svd import svd

_NEGLIGIBLE = 1e-12
"""A direction with less than this share of the candidates' norm is taken for rounding."""

_SMALL = 300_000
"""Up to this n (r + k)², one QR of [U, K] is quicker than projecting: by 40% at 4e4 and 20% at 1e5.
At 5e5 it is 20% slower."""
_SHORT = 256
"""Under this many rows, Cholesky QR is not tried. That saves 8% on columns that defeat it."""

_PROJECTIONS = 2
"""Further projections, after which one QR of [U, K] is used instead."""
_SAFE_OVERLAP = 0.5
"""If ‖U* Q‖ is below this, projecting Q shortens no vector by more than √(1 − 0.5²) = 0.87. So it
amplifies no rounding, and the result is orthogonal to U."""
_NEGLIGIBLE_OVERLAP = 1e-8
"""About √ε. Projecting Q changes Q* Q by ‖U* Q‖², so below this Q stays orthonormal."""


def augmented(U: Array, K: Array) -> Array:
    """An orthonormal basis [U, Ũ] that spans U and K. Its first columns are exactly U.

    This is block Gram–Schmidt: Ũ = Q from Q R = (I − U U*) K. Where K lies nearly in the span of U,
    that product is mostly rounding and U* Q is not small, so Q ← (I − U U*) Q is repeated.
    """
    n, r = U.shape
    K = K[:, : n - r]  # any that many new directions span everything
    if not K.size:
        return U.copy()
    if n * (r + K.shape[1]) ** 2 > _SMALL:
        new = qr(project_out(U, K), nearly_dependent=n < _SHORT)[0]
        for _ in range(_PROJECTIONS):
            overlap = inner(U, new)
            new, overlap_norm = minus_times(new, U, overlap), frobenius(overlap)
            if overlap_norm > _NEGLIGIBLE_OVERLAP:
                new = qr(new)[0]
            if overlap_norm < _SAFE_OVERLAP:
                return np.concatenate([U, new], axis=1)
    return _by_one_qr(U, K, nearly_dependent=True)


def _by_one_qr(U: Array, K: Array, nearly_dependent: bool = False) -> Array:
    Q, _ = qr(np.concatenate([U, K], axis=1), nearly_dependent=nearly_dependent)
    Q[:, : U.shape[1]] = U  # QR may have flipped their signs
    return Q


def extended(U: Array, candidates: Array, width: int) -> Array:
    """U with the leading directions of `candidates` that it lacks, up to `width` columns."""
    if U.shape[1] >= width:
        return U
    Q, R = qr(project_out(U, candidates))
    directions, sizes, _ = svd(R)
    count = min(width - U.shape[1], int((sizes > _NEGLIGIBLE * np.linalg.norm(candidates)).sum()))
    return _by_one_qr(U, times(Q, directions[:, :count])) if count else U


def completed(U: Array, width: int, seed: int) -> Array:
    """U with seeded random directions, up to exactly `width` columns."""
    if U.shape[1] >= width:
        return U
    return _by_one_qr(U, np.random.default_rng(seed).standard_normal((len(U), width - U.shape[1])))


def padded(Y: LowRank, U: Array, V: Array, rank: int) -> LowRank:
    """Y at a higher rank, on bases that begin with its own and go on with U's and V's columns."""
    U, V = completed(U, rank, seed=1), completed(V, rank, seed=2)
    return LowRank(U, padded_core(Y, U, V), V)


def padded_core(Y: LowRank, U: Array, V: Array) -> Array:
    """The core of Y on bases that begin with its own."""
    return padded_sum([(1, Y.G)], (U.shape[1], V.shape[1]))


def padded_sum(terms: list[tuple[float, Array]], shape: tuple[int, ...]) -> Array:
    """The weighted sum of cores whose bases are the first columns of a larger pair."""
    total = np.zeros(shape, np.result_type(*[G for _, G in terms]))
    for weight, G in terms:
        if weight:
            corner = total if G.shape == shape else total[: len(G), : G.shape[1]]
            corner += G if weight == 1 else weight * G
    return total
