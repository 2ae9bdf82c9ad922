"""BUG with bases taken at the midpoint (Ceruti, Einkemmer, Kusch and Lubich 2024)."""

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.integrators.bug_augmented import untruncated_step
from dlra_cli.lowrank.bases import augmented, padded_core
from dlra_cli.lowrank.matrix import LowRank


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    Y_half = untruncated_step(flows, t, h / 2, Y)
    U = augmented(Y_half.U, flows.right(t + h / 2, Y_half, Y_half.V))
    V = U if flows.hermitian else augmented(Y_half.V, flows.left(t + h / 2, Y_half, Y_half.U))
    G = flows.core(t, h, U, padded_core(Y, U, V), V)
    return flows.truncate(LowRank(U, G, V), h)


BUG_MIDPOINT = Integrator(
    step,
    order=2,
    truncates=True,
    exact=True,
    hermitian=True,
    summary="BUG with bases from the midpoint",
    source=sources.MIDPOINT_BUG,
)
