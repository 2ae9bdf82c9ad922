"""Enlarging orthonormal bases."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import project_out, times
from dlra_cli.lowrank.qr import qr

_NEGLIGIBLE = 1e-12


def augmented(U: Array, K: Array) -> Array:
    """An orthonormal basis [U, Ũ] that spans U and K. Its first columns are exactly U."""
    Q, _ = qr(np.hstack([U, K]))
    Q[:, : U.shape[1]] = U  # QR may have flipped their signs
    return Q


def extended(U: Array, candidates: Array, width: int) -> Array:
    """U with the leading directions of `candidates` that it lacks, up to `width` columns."""
    if U.shape[1] >= width:
        return U
    Q, R = qr(project_out(U, candidates))
    directions, sizes, _ = np.linalg.svd(R)
    count = min(width - U.shape[1], int((sizes > _NEGLIGIBLE * np.linalg.norm(candidates)).sum()))
    return augmented(U, times(Q, directions[:, :count])) if count else U


def completed(U: Array, width: int, seed: int) -> Array:
    """U with seeded random directions, up to exactly `width` columns."""
    if U.shape[1] >= width:
        return U
    return augmented(U, np.random.default_rng(seed).standard_normal((len(U), width - U.shape[1])))


def padded(Y: LowRank, U: Array, V: Array, rank: int) -> LowRank:
    """Y at a higher rank, on bases that begin with its own and go on with U's and V's columns."""
    G = np.zeros((rank, rank), Y.G.dtype)
    G[: Y.rank, : Y.rank] = Y.G
    return LowRank(completed(U, rank, seed=1), G, completed(V, rank, seed=2))
