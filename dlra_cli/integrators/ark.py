"""Additive Runge–Kutta on the whole equation, with every stage in low rank.

The pairs are Kennedy and Carpenter's (2003): implicit in the stiff terms S, explicit in the rest N.
A stage is a Galerkin solve on enlarged bases, as in RAIL (Nakao, Qiu and Einkemmer 2025).
"""

from functools import partial

import numpy as np

from dlra_cli.integrators import sources
from dlra_cli.integrators.ark_tableaus import ARK3_TABLEAU, ARK4_TABLEAU, Tableau
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.contract import Embedded, Trial
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.subspace import Subspace


def trial(tableau: Tableau, flows: Flows, t: float, h: float, Y: LowRank) -> Trial:
    space, gamma = Subspace(flows, t, h, Y), tableau.gamma
    # h S of stage j is S[j] + firsts[j] · h S(t, Y). Taken from the stage's own equation, it is
    # free of the noise that applying a huge S to a truncated matrix would add.
    N, S, firsts = [space.explicit(t, Y.G)], [np.zeros((1, 1))], [1.0]
    for explicit, implicit in zip(tableau.explicit, tableau.implicit, strict=True):
        known = space.sum(
            [(1, Y.G), *zip(explicit, N, strict=True), *zip(implicit, S, strict=True)]
        )
        first, time = float(np.dot(implicit, firsts)), t + sum(explicit) * h
        stage = space.solve(time, gamma, known, first)
        S.append(space.sum([(1 / gamma, stage), (-1 / gamma, known)]))
        firsts.append(-first / gamma)
        N.append(space.explicit(time, stage))

    def change(weights: Array) -> Array:
        # Such weights keep a step bounded however stiff S is, so h S(t, Y) drops out.
        return space.sum([*zip(weights, N, strict=True), *zip(weights, S, strict=True)])

    def after(weights: Array) -> LowRank:
        return flows.truncate(space.matrix(space.sum([(1, Y.G), (1, change(weights))])), h)

    error = frobenius(change(tableau.weights - tableau.embedded))
    return Trial(after(tableau.weights), error, lambda s: after(tableau.weights_at((s - t) / h)))


ARK3, ARK4 = (
    Embedded.of(
        partial(trial, tableau),
        order=order,
        substeps=(),
        truncates=True,
        exact=True,
        hermitian=True,
        summary="additive Runge–Kutta, implicit in the stiff terms; made for rtol",
        source=sources.KENNEDY_CARPENTER,
    )
    for order, tableau in ((3, ARK3_TABLEAU), (4, ARK4_TABLEAU))
)
