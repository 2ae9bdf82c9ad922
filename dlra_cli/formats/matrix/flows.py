"""Everything an integrator may ask of the problem."""

from __future__ import annotations

from collections.abc import Callable

from dlra_cli.flux.split import Split
from dlra_cli.flux.term import Frozen
from dlra_cli.formats.matrix.equations import CoreEquation, FactorEquation, dual_bases
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, times
from dlra_cli.stepping.substeps import SUBSTEPS, Substep


class Flows:
    """The small problems of a step, solved by the run's substep solver.

    A step receives one of these; users do not construct it. Each flow starts at U G V*, with
    orthonormal U and V, and runs from t to t + h.

    With a mass matrix, implicit substep solvers project in its inner product, since only that keeps
    diffusion stable on a graded mesh. U*, V and P⊥ below then stand for those oblique projections.
    """

    def __init__(
        self,
        split: Split,
        substep: Substep,
        truncate: Callable[[LowRank, float, float], LowRank],
        adaptive: bool,
        hermitian: bool,
    ) -> None:
        self._truncate, self._adaptive, self._hermitian = truncate, adaptive, hermitian
        self._flux, self._explicit, self._stiff = split.whole, split.explicit, split.stiff
        self._advance = substep.advance

    def K(self, t: float, h: float, U: Array, G: Array, V: Array, *, normal: bool = False) -> Array:
        """K(t + h) for K' = F(t, K V*) V, from U G. With `normal`, K' is multiplied by P⊥(U)."""
        flux, avoid = self._explicit.during(t, h), U if normal else None
        return self._advance(FactorEquation(flux, self._stiff, V, avoid, False), t, h, times(U, G))

    def L(self, t: float, h: float, U: Array, G: Array, V: Array, *, normal: bool = False) -> Array:
        """L(t + h) for L' = F(t, U L*)* U, from V G*. With `normal`, L' is multiplied by P⊥(V)."""
        flux, avoid = self._explicit.during(t, h), V if normal else None
        L = times(V, adjoint(G))
        return self._advance(FactorEquation(flux, self._stiff, U, avoid, True), t, h, L)

    def core(
        self, t: float, h: float, U: Array, G: Array, V: Array, *, backward: bool = False
    ) -> Array:
        """G(t + h) for G' = U* F(t, U G V*) V. With `backward`, the sign of G' is reversed."""
        flux = self._explicit.during(t, h)
        return self._advance(CoreEquation(flux, self._stiff, U, V, backward), t, h, G)

    def right(self, t: float, Y: LowRank, W: Array) -> Array:
        """F(t, Y) W."""
        return self._flux.right(t, times(Y.U, Y.G), Y.V, W)

    def left(self, t: float, Y: LowRank, W: Array) -> Array:
        """F(t, Y)* W."""
        return self._flux.left(t, Y.U, times(Y.V, adjoint(Y.G)), W)

    def duals(self, U: Array, V: Array) -> tuple[Array | None, Array | None]:
        """For each basis, the W with W* U = I that the flows project by, as P⊥(U) = I − U W*.

        It is None where W is the basis itself, as it is without a mass matrix.
        """
        return dual_bases(self._stiff, U, V)

    def frozen(self, t: float, Y: LowRank) -> Flows:
        """The flows of the constant flux F(t, Y)."""
        constant = Frozen(self._flux, t, Y)
        split = Split(constant, constant, [])
        return Flows(split, SUBSTEPS["euler"], self._truncate, self._adaptive, self._hermitian)

    def truncate(self, Y: LowRank, h: float, *, neglected: float = 0.0) -> LowRank:
        """Cut Y by SVD to the run's rank, or as far as `tol` or `rtol` allows over a time h.

        `neglected` is the size of anything the step left out. If it is well above what is
        allowed, nothing is cut, and the step is repeated on the larger bases.
        """
        return self._truncate(Y, h, neglected)

    @property
    def adaptive(self) -> bool:
        """Whether `tol` or `rtol` chooses the rank."""
        return self._adaptive

    @property
    def hermitian(self) -> bool:
        """Whether Y is Hermitian, with V equal to U, so that L would only repeat K.

        It holds only for an integrator that declares `hermitian`.
        """
        return self._hermitian
