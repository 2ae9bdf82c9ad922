"""BUG with three independent flows (Ceruti, Kusch and Lubich 2024)."""

import numpy as np

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.bases import augmented
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import inner


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    K, G = flows.K(t, h, *Y), flows.core(t, h, *Y)
    L = K if flows.hermitian else flows.L(t, h, *Y)
    # With a mass matrix, what K and L add to Y is not orthogonal to Y's own bases.
    W_U, W_V = flows.duals(Y.U, Y.V)
    if W_U is not None:
        G = G + inner(Y.U - W_U, K)
    if W_V is not None:
        G = G + inner(L, Y.V - W_V)
    U = augmented(Y.U, K)
    V = U if flows.hermitian else augmented(Y.V, L)
    U_new, V_new = U[:, Y.U.shape[1] :], V[:, Y.V.shape[1] :]
    corner = np.zeros((U_new.shape[1], V_new.shape[1]))
    G_hat = np.block([[G, inner(L, V_new)], [inner(U_new, K), corner]])
    neglected = 0.0
    if flows.adaptive and corner.size:
        neglected = h * float(np.linalg.norm(inner(U_new, flows.right(t, Y, V_new))))
    return flows.truncate(LowRank(U, G_hat, V), h, neglected=neglected)


BUG_PARALLEL = Integrator(
    step,
    order=1,
    truncates=True,
    hermitian=True,
    summary="BUG with no flow on doubled bases",
    source=sources.PARALLEL_BUG,
)
