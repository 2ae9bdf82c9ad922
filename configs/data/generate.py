"""Write the synthetic data files beside this script, which the worked examples read."""

from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

HERE = Path(__file__).parent


def second_difference(n):
    return sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2


def bumps(n, centres, width):
    """Smooth columns that are exactly zero further than `width` from their centres."""
    offsets = (np.arange(1, n + 1)[:, None] / (n + 1) - centres) / width
    return np.where(abs(offsets) < 1, np.cos(np.pi * offsets / 2) ** 2, 0)


scipy.io.mmwrite(HERE / "laplacian.mtx", second_difference(200))
heaters = bumps(200, [0.25, 0.55, 0.8], 0.08) * [10, 12, 14]
np.savetxt(HERE / "heaters.csv", heaters, "%.6f", ",", header="first,second,third", comments="")

drift = sparse.diags_array([1.0, -1], offsets=[-1, 1], shape=(100, 100)) * 101 / 2
control = {
    "A": sparse.csc_matrix(0.02 * second_difference(100) + 0.4 * drift),
    "B": bumps(100, [0.2, 0.5], 0.12),
    "C": bumps(100, [0.4, 0.8], 0.12).T,
}
scipy.io.savemat(HERE / "control.mat", control, do_compression=True)

t, x, y = np.ix_(np.linspace(0, 1, 41), np.linspace(-1, 1, 40), np.linspace(-1, 1, 32))
along = x * np.cos(2 * t) + y * np.sin(2 * t)
across = y * np.cos(2 * t) - x * np.sin(2 * t)
spots = sum(s * np.exp(-((along - 0.45 * s) ** 2) / 0.04 - across**2 / 0.16) for s in (1, -1))
np.save(HERE / "spots.npy", spots.astype(np.float32))
