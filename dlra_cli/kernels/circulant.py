"""Products with a small dense circulant matrix, such as a spectral derivative."""

import numpy as np

from dlra_cli.kernels import REAL, Array, twins
from dlra_cli.kernels.compiled import kernel, part, relying_on_internals, with_twin
from dlra_cli.kernels.memory import fresh

with relying_on_internals():
    from dlra_cli.kernels.simd import matmul

_PANEL = 24  # columns that stay in the first-level cache together


@with_twin(twins.circulant_product)
def circulant_product(C: Array, X: Array) -> Array:
    """C X[i] for each i, in half the operations if C is real and of even size."""
    if len(C) % 2 or not C.dtype == X.dtype == REAL:
        return C @ X
    if C.shape != (X.shape[1],) * 2:
        raise ValueError("the factor's shape does not fit the matrix")
    out = fresh(len(X), X[0].size).reshape(X.shape)
    _by_halves(np.ascontiguousarray(C), np.ascontiguousarray(X), out)
    return out


@kernel
def _by_halves(C: Array, X: Array, out: Array) -> None:
    """C is [[A, B], [B, A]], so A + B and A − B act on the sum and difference of X's halves."""
    half, width = len(C) // 2, X.shape[2]
    blocks = np.empty((2 * half, half))
    for i in range(half):
        for j in range(half):
            blocks[i, j] = (C[i, j] + C[i, half + j]) / 2
            blocks[half + i, j] = (C[i, j] - C[i, half + j]) / 2
    mixed, images = np.empty((2 * half, _PANEL)), np.empty((2 * half, _PANEL))
    for k in range(len(X)):
        for start in range(0, width, _PANEL):
            count = min(_PANEL, width - start)
            _sum_and_difference(X[k], start, mixed, 0, count)
            matmul(blocks[:half], mixed[:half, :count], images[:half, :count], False)
            matmul(blocks[half:], mixed[half:, :count], images[half:, :count], False)
            _sum_and_difference(images, 0, out[k], start, count)


@part
def _sum_and_difference(X: Array, start: int, out: Array, target: int, count: int) -> None:
    half, first, to = len(X) // 2, np.uint64(start), np.uint64(target)
    for i in range(half):
        for j in range(np.uint64(count)):  # unsigned indices need no check for wrapping
            top, bottom = X[i, first + j], X[half + i, first + j]
            out[i, to + j], out[half + i, to + j] = top + bottom, top - bottom
