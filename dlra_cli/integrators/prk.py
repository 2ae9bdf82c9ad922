"""Runge–Kutta on P(Y) F(t, Y), truncated after each stage (Kieri and Vandereycken 2019)."""

from functools import partial

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.bases import augmented, padded_sum
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, inner

Tableau = tuple[tuple[float, ...], ...]
"""The rows of the Butcher matrix below the first, then the weights. A node is its row's sum."""

HEUN2: Tableau = ((1,), (1 / 2, 1 / 2))
HEUN3: Tableau = ((1 / 3,), (0, 2 / 3), (1 / 4, 0, 3 / 4))


def step(tableau: Tableau, flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    """Every stage lies in the bases so far, so its slope adds only F V and F* U to them."""
    U, V, slopes, stage, node = Y.U, Y.V, [], Y, 0.0
    for row in tableau:
        K, L = flows.right(t + node * h, stage, stage.V), flows.left(t + node * h, stage, stage.U)
        U, V = augmented(U, K), augmented(V, L)
        slopes.append(_tangent(inner(U, stage.U), inner(V, stage.V), inner(U, K), inner(V, L)))
        terms = [(1.0, Y.G), *((h * a, slope) for a, slope in zip(row, slopes, strict=True))]
        G = padded_sum(terms, slopes[-1].shape)
        stage, node = flows.truncate(LowRank(U, G, V), h), sum(row)
    return stage


def _tangent(U: Array, V: Array, K: Array, L: Array) -> Array:
    """P(Y) F = U L* + P⊥(U) K V*, for K = F V and L = F* U, all in the same coordinates."""
    # On matrices this small, `dot` costs less to call than @.
    return U.dot(adjoint(L)) + (K - U.dot(adjoint(U).dot(K))).dot(adjoint(V))


PRK2, PRK3 = (
    Integrator(
        partial(step, tableau),
        order=len(tableau),
        substeps=(),
        truncates=True,
        summary="projected Runge–Kutta",
        source=sources.KIERI_VANDEREYCKEN,
    )
    for tableau in (HEUN2, HEUN3)
)
