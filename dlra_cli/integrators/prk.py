"""Runge–Kutta on P(Y) F(t, Y), truncated after each stage (Kieri and Vandereycken 2019)."""

from functools import partial

import numpy as np

from dlra_cli.integrators import sources
from dlra_cli.lowrank.matrix import LowRank, combination
from dlra_cli.lowrank.products import project_out
from dlra_cli.stepping.contract import Integrator
from dlra_cli.stepping.flows import Flows

Tableau = tuple[tuple[float, ...], ...]
"""The rows of the Butcher matrix below the first, then the weights. A node is its row's sum."""

HEUN2: Tableau = ((1,), (1 / 2, 1 / 2))
HEUN3: Tableau = ((1 / 3,), (0, 2 / 3), (1 / 4, 0, 3 / 4))


def tangent_flux(flows: Flows, t: float, Y: LowRank) -> LowRank:
    """P(Y) F = U U* F + P⊥(U) F V V*, as factors of twice the rank."""
    left = np.hstack([Y.U, project_out(Y.U, flows.right(t, Y, Y.V))])
    right = np.hstack([flows.left(t, Y, Y.U), Y.V])
    return LowRank(left, np.eye(2 * Y.rank), right)


def step(tableau: Tableau, flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    slopes, stage, node = [], Y, 0.0
    for row in tableau:
        slopes.append(tangent_flux(flows, t + node * h, stage))
        increments = [(h * a, slope) for a, slope in zip(row, slopes, strict=True) if a]
        stage, node = flows.truncate(combination((1, Y), *increments), h), sum(row)
    return stage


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
