"""Splitting in local coordinates: the paper's chart-based algorithm (section 3.2)."""

from dlra_cli.formats.matrix.compiled_loop import compilable
from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint
from dlra_cli.lowrank.qr import qr


@compilable
def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    U0, H0, V0 = Y
    H_hat = flows.core(t, h, U0, H0, V0)
    U1, H_tilde = qr(flows.K(t, h, U0, H_hat, V0, normal=True))
    V1, R = qr(flows.L(t, h, U1, H_tilde, V0, normal=True))
    return LowRank(U1, adjoint(R), V1)


CHART = Integrator(
    step,
    order=1,
    exact=True,
    summary="chart-based splitting, with forward flows only",
    source=sources.BILLAUD_FRIESS,
)
