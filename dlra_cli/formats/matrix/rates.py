"""How fast the flows from Y can change, which limits an explicit step of each.

K' = F(t, K V*) V sees a term A X B as A K (V* B V), so its rate is at most ‖A‖ ‖V* B V‖. On smooth
bases that is far less than ‖A‖ ‖B‖. The same goes for L, and on both sides for the core. Terms that
know no such bound get an estimate, from the power method on their derivative.
"""

from collections.abc import Callable
from math import isfinite

import numpy as np

from dlra_cli.flux.term import Rates, Sum, Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, frobenius, times

_POWER_STEPS, _MARGIN = 3, 1.3
"""So few steps fall short of the rate, by less than this factor unless one mode stands alone."""

_NUDGE = 1e-4
"""The relative size of a difference quotient's step. It is well above the error of sampling."""


def flow_rates(flux: Term, t: float, Y: LowRank) -> Rates:
    bounds = [part.rates(t, Y) for part in flux.parts()]
    found = [bound for bound in bounds if bound]
    rest = Sum(part for part, bound in zip(flux.parts(), bounds, strict=True) if bound is None)
    if rest.parts():
        U, G, V = Y
        of_K = _estimate(lambda K: rest.right(t, K, V, V), times(U, G))
        of_L = _estimate(lambda L: rest.left(t, U, L, U), times(V, adjoint(G)))
        found.append(Rates(of_K, of_L, min(of_K, of_L), max(of_K, of_L)))
    return Rates(*map(sum, zip(Rates(), *found, strict=True)))


def _estimate(f: Callable[[Array], Array], Z: Array) -> float:
    """The norm of f's derivative at Z, or 0 if a point beside Z is outside f's domain."""
    if not (size := _NUDGE * frobenius(Z)):
        return 0.0
    slope, change, rate = f(Z), np.random.default_rng(0).standard_normal(Z.shape), 0.0
    for _ in range(_POWER_STEPS):
        change = (f(Z + size / frobenius(change) * change) - slope) / size
        if not (isfinite(growth := frobenius(change)) and growth):
            break
        rate = max(rate, growth)
    return _MARGIN * rate
