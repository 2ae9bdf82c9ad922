"""Small images of tall factors, which keep the distance between two matrices."""

from typing import Any

import numpy as np
from scipy import sparse

from dlra_cli.lowrank.matrix import LowRank

SKETCH_ROWS = 512


class Sketch:
    """X ↦ Φ X Ψ*, where Φ and Ψ add each row, with a random sign, to one of a few at random.

    Every entry counts, so an error in one spot is seen. The Frobenius norm is kept in the mean,
    with a standard deviation of at most about 5%. A side that is small already is left as it is.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        rng = np.random.RandomState(0)  # stored sketches need the same draws from any NumPy
        self._left, self._right = (_count_sketch(size, rng) for size in shape)

    def __call__(self, Y: LowRank) -> LowRank:
        return LowRank(self._left @ Y.U, Y.G, self._right @ Y.V)


def _count_sketch(size: int, rng: np.random.RandomState) -> Any:
    if size <= SKETCH_ROWS:
        return sparse.eye_array(size, format="csc")
    signs, rows = rng.choice([-1.0, 1.0], size), rng.permutation(size) % SKETCH_ROWS
    return sparse.csc_array((signs, rows, np.arange(size + 1)), shape=(SKETCH_ROWS, size))
