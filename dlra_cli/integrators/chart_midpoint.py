"""A midpoint rule over the chart step. Its order is measured, not proved.

Strang's composition of the chart flows stays at order 1, because each flow freezes its projectors
where it starts. The second stage here has a fixed increment, so by the paper's lemma it coincides
with KSL on that increment. That stage is explicit, which rules out the implicit substep solvers.
"""

from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.formats.matrix.flows import Flows
from dlra_cli.integrators import chart, sources
from dlra_cli.lowrank.matrix import LowRank


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    Y_half = chart.step(flows, t, h / 2, Y)
    return chart.step(flows.frozen(t + h / 2, Y_half), t, h, Y)


CHART_MIDPOINT = Integrator(
    step,
    order=2,
    substeps=("euler", "heun", "rk4"),
    exact=True,
    summary="midpoint rule over the chart step",
    source=sources.BILLAUD_FRIESS,
)
