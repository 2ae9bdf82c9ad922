"""Basis update and Galerkin at a fixed rank (Ceruti and Lubich 2022)."""

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.matrix import LowRank, in_bases
from dlra_cli.lowrank.qr import qr


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    U1, _ = qr(flows.K(t, h, *Y))
    V1 = U1 if flows.hermitian else qr(flows.L(t, h, *Y))[0]
    # Y must be projected as the flows project, which with a mass matrix is obliquely.
    W_U, W_V = flows.duals(U1, V1)
    G = in_bases(Y, U1 if W_U is None else W_U, V1 if W_V is None else W_V)
    return LowRank(U1, flows.core(t, h, U1, G, V1), V1)


BUG = Integrator(
    step,
    order=1,
    exact=True,
    hermitian=True,
    summary="basis update and Galerkin",
    source=sources.CERUTI_LUBICH,
)
