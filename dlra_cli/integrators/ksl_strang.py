"""The symmetric composition of KSL's flows (Lubich and Oseledets 2014, section 3.3)."""

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    U0, G, V0 = Y
    U_half, G = flows.qr(flows.K(t, h / 2, U0, G, V0), "K")
    G = flows.core(t, h / 2, U_half, G, V0, backward=True)
    V1, R = flows.qr(flows.L(t, h, U_half, G, V0), "L")
    G = flows.core(t + h / 2, h / 2, U_half, adjoint(R), V1, backward=True)
    U1, G = flows.qr(flows.K(t + h / 2, h / 2, U_half, G, V1), "K")
    return LowRank(U1, G, V1)


class _WithStableFlows(Integrator):
    substep_with_rtol = "rk4"


KSL_STRANG = _WithStableFlows(
    step,
    order=2,
    exact=True,
    summary="symmetric KSL; made for transport",
    source=sources.LUBICH_OSELEDETS,
)
