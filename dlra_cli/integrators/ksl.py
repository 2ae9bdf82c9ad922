"""Projector splitting: the paper's KSL algorithm (section 3.2)."""

from dlra_cli.formats.matrix.compiled_loop import compilable
from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint
from dlra_cli.lowrank.qr import qr


@compilable
def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    U0, G0, V0 = Y
    U1, G_hat = qr(flows.K(t, h, U0, G0, V0))
    G_tilde = flows.core(t, h, U1, G_hat, V0, backward=True)
    V1, R = qr(flows.L(t, h, U1, G_tilde, V0))
    return LowRank(U1, adjoint(R), V1)


KSL = Integrator(
    step, order=1, exact=True, summary="projector splitting", source=sources.LUBICH_OSELEDETS
)
