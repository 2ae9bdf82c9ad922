"""BUG on bases that keep the old ones, then truncation (Ceruti, Kusch and Lubich 2022)."""

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import sources
from dlra_cli.lowrank.bases import augmented, padded_core
from dlra_cli.lowrank.matrix import LowRank


def untruncated_step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    U = augmented(Y.U, flows.K(t, h, *Y))
    V = U if flows.hermitian else augmented(Y.V, flows.L(t, h, *Y))
    return LowRank(U, flows.core(t, h, U, padded_core(Y, U, V), V), V)


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    return flows.truncate(untruncated_step(flows, t, h, Y), h)


BUG_AUGMENTED = Integrator(
    step,
    order=1,
    truncates=True,
    exact=True,
    hermitian=True,
    summary="BUG on doubled bases",
    source=sources.RANK_ADAPTIVE_BUG,
)
