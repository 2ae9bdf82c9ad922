"""Projected exponential Runge–Kutta of order 2 (Carrel and Vandereycken).

For X' = S X + N(t, X) with a stiff linear S, let P(t, Y) be N(t, Y) projected on the tangent space
at Y. With T for truncation, and P₀ = P(t, Y₀), a step is

    Z  = T(exp(h S) Y₀ + h φ₁(h S) P₀),
    Y₁ = T(exp(h S) Y₀ + h φ₁(h S) P₀ + h φ₂(h S) (P(t + h, Z) − P₀)).

The paper takes the φₖ on Krylov spaces of a fixed size. Here those grow to meet `substep_rtol`.
"""

import numpy as np

from dlra_cli import Flows, Integrator, LowRank


def step(flows: Flows, t: float, h: float, Y: LowRank) -> LowRank:
    K0, L0 = _tangent(flows.nonstiff, t, Y)
    P0 = _outer(K0, L0)
    Z = flows.truncate(flows.exponential(t, h, Y, P0), h)
    K1, L1 = _tangent(flows.nonstiff, t + h, Z)
    change = _outer(np.hstack([K1, -K0]), np.hstack([L1, L0]))
    return flows.truncate(flows.exponential(t, h, Y, P0, change), h)


def _tangent(flows: Flows, t: float, Y: LowRank) -> tuple[np.ndarray, np.ndarray]:
    """K and L with K L* = U U* N + (I − U U*) N V V*."""
    U, _, V = Y
    NV = flows.right(t, Y, V)
    return np.hstack([U, NV - U @ (U.conj().T @ NV)]), np.hstack([flows.left(t, Y, U), V])


def _outer(K: np.ndarray, L: np.ndarray) -> LowRank:
    return LowRank(K, np.eye(K.shape[1]), L)


PERK2 = Integrator(
    step,
    order=2,
    substeps=("exact",),
    truncates=True,
    summary="projected exponential Runge–Kutta, for stiff linear terms",
    source="B. Carrel, B. Vandereycken. Projected exponential methods for stiff dynamical "
    "low-rank approximation problems.",
)
