"""The flux restricted to one factor: the equations that substep solvers advance."""

from dlra_cli.flux.implicit import ImplicitSystem, StiffTerm, projected
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.products import project_out


class _Restricted:
    _system: ImplicitSystem | None = None

    def _build_system(self) -> ImplicitSystem:
        raise NotImplementedError

    def implicit(self, t: float, gamma: float, R: Array) -> Array:
        self._system = self._system or self._build_system()
        return self._system.solve(t, gamma, R)


class FactorEquation(_Restricted):
    """K' = F(t, K V*) V, or with `transposed` L' = F(t, U L*)* U, kept off the span of `avoid`."""

    def __init__(
        self,
        flux: Term,
        stiff: list[StiffTerm],
        basis: Array,
        avoid: Array | None,
        transposed: bool,
    ) -> None:
        self._flux, self._stiff, self._basis = flux, stiff, basis
        self._avoid, self._transposed = avoid, transposed

    def explicit(self, t: float, Z: Array) -> Array:
        basis = self._basis
        if self._transposed:
            slope = self._flux.left(t, basis, Z, basis)
        else:
            slope = self._flux.right(t, Z, basis, basis)
        return slope if self._avoid is None else project_out(self._avoid, slope)

    def _build_system(self) -> ImplicitSystem:
        terms = [term.adjoint() if self._transposed else term for term in self._stiff]
        small = [term._replace(B=projected(term.B, self._basis)) for term in terms]
        return ImplicitSystem(small, self._avoid)


class CoreEquation(_Restricted):
    """G' = ± U* F(t, U G V*) V."""

    def __init__(
        self, flux: Term, stiff: list[StiffTerm], U: Array, V: Array, backward: bool
    ) -> None:
        self._flux, self._stiff, self._U, self._V, self._backward = flux, stiff, U, V, backward

    def explicit(self, t: float, Z: Array) -> Array:
        slope = self._flux.core(t, self._U, Z, self._V)
        return -slope if self._backward else slope

    def implicit(self, t: float, gamma: float, R: Array) -> Array:
        return super().implicit(t, -gamma if self._backward else gamma, R)

    def _build_system(self) -> ImplicitSystem:
        return ImplicitSystem(
            [StiffTerm(s, projected(A, self._U), projected(B, self._V)) for s, A, B in self._stiff]
        )
