"""Enlarging orthonormal bases."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius, inner, minus_times, project_out, times
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.svd import svd

_NEGLIGIBLE = 1e-12
_SMALL = 300_000  # operations, for which one QR of everything is quicker
_SHORT = 256  # rows, for which a Cholesky QR that fails costs more than one that works would save
_PROJECTIONS = 2
_SQUARES_TO_ROUNDING = 1e-8


def augmented(U: Array, K: Array) -> Array:
    """An orthonormal basis [U, Ũ] that spans U and K. Its first columns are exactly U.

    Only the part of K normal to U is factored. Where that is mere rounding, its directions lean
    towards U, and are projected again.
    """
    n, r = U.shape
    K = K[:, : n - r]  # any that many new directions span everything
    if not K.size:
        return U.copy()
    if n * (r + K.shape[1]) ** 2 > _SMALL:
        new = qr(project_out(U, K), nearly_dependent=n < _SHORT)[0]
        for _ in range(_PROJECTIONS):
            overlap = inner(U, new)
            new, leaning = minus_times(new, U, overlap), frobenius(overlap)
            if leaning > _SQUARES_TO_ROUNDING:
                new = qr(new)[0]
            if leaning < 0.5:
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
