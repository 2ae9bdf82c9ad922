"""Low-rank factors of a matrix, to a given accuracy, from its products with a few columns."""

from collections.abc import Callable

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import augmented
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import project_out
from dlra_cli.lowrank.qr import qr

ROUNDING = 1e-13
"""The best relative accuracy that is worth asking for."""

_SPARE = 6
_MARGIN = 2.0  # for the luck of an estimate from so few columns


def sketched(
    right: Callable[[Array], Array], left: Callable[[Array], Array], guess: Array, accuracy: float
) -> LowRank:
    """F within `accuracy`, from F W (`right`) and F* W (`left`). `guess` nearly spans its rows.

    The basis grows until random columns that had no part in it find nothing new.
    """
    rng, m = np.random.default_rng(0), len(guess)
    images = right(np.hstack([guess, rng.standard_normal((m, 2 * _SPARE))]))
    n, probes = len(images), images[:, -_SPARE:]
    goal = max(accuracy / _MARGIN, ROUNDING * _estimated_norm(probes))
    Q = qr(images[:, : min(images.shape[1] - _SPARE, n, m)])[0]
    while (room := min(n, m) - Q.shape[1]) > 0:
        missed = project_out(Q, probes)
        if not _estimated_norm(missed) > goal:  # what is not finite is passed on
            break
        count = max(_SPARE, Q.shape[1] // 2)
        images = right(rng.standard_normal((m, count + _SPARE)))
        Q = augmented(Q, np.hstack([missed, images[:, :count]])[:, :room])
        probes = images[:, count:]
    return LowRank(Q, np.eye(Q.shape[1]), left(Q))


def _estimated_norm(probes: Array) -> float:
    """‖F‖, from F times standard normal columns."""
    return float(np.linalg.norm(probes) / np.sqrt(probes.shape[1]))
