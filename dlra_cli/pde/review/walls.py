"""Whether an equation has the right number of conditions at the ends of a coordinate."""

from collections.abc import Iterator

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.lowrank.named import Matrices
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.calculus import by_chain_rule, leaves, partial_derivative
from dlra_cli.pde.formula.conditions import NO_SLOPE
from dlra_cli.pde.formula.expression import ZERO, Expr, derivative, order_of, total
from dlra_cli.pde.formula.fluxes import opening
from dlra_cli.pde.formula.probes import is_given, is_zero_at
from dlra_cli.pde.formula.quantities import summed
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import END_NAMES, OUTWARD, Line
from dlra_cli.pde.interpolation import weights_at
from dlra_cli.pde.statement import Statement
from dlra_cli.pde.values.expansion import expand
from dlra_cli.pde.values.finite import looked_at
from dlra_cli.pde.values.solutions import evaluation_at

_STILL = 1e-2
"""Of the largest speed. A speed that is zero at a wall is extrapolated there to within this."""


def require_conditions(line: Line, scope: Scope, scopes: list[Scope], statement: Statement) -> None:
    """For the scope's own unknown, whose derivatives may stand in the equations of all `scopes`."""
    x, u = line.name, scope.u.data
    order = max(order_of(total(each.equation), line, u) for each in scopes)
    highest, key = f"{u}_{x * order}", statement.key("equation", u)
    if order % 2 and order > 1:
        raise InputError(
            f"{highest} needs more conditions at one end of {x} than at the other, which no "
            f"boundary gives; make {x} periodic",
            key,
        )
    if order > 2 and line.is_lobatto:
        fix = f"give {x} scheme: central"
        raise InputError(f"spectral walls take derivatives up to {u}_{x * 2}; {fix}", key)
    for end, (wall, given) in enumerate(zip(line.walls_of(u), statement.ends[x], strict=True)):
        here, condition = f"the {END_NAMES[end]} end of {x}", scope.boundaries[u, line][end]
        sets_slope = (
            wall == "robin" and condition and (condition.alpha, condition.gamma) != (ZERO,) * 2
        )
        if order == 0 and given.conditions and not statement.is_system:
            message = f"too many conditions: with no u_{x}, the equation takes none; remove it"
        elif order == 1 and sets_slope:
            message = (
                f"too many conditions: with no {u}_{x * 2}, the equation takes none on the slope; "
                f"give {u} where the flow enters, and nothing where it leaves"
            )
        elif order > 1 and wall == "open":
            message = f"too few conditions: {highest} needs one at {here}; add one such as {u} = 0"
        elif order > 2 and sets_slope:
            message = (
                f"too few conditions: {highest} needs {order // 2} at {here}; use dirichlet or "
                f"neumann, which supply the rest"
            )
        elif wall == "open" and (other := _open_partner(line, end, scope, scopes)):
            message = f"too few conditions: waves enter at {here}; give {u} or {other} there"
        else:
            continue
        raise InputError(message, statement.key_of(line, end))


def _open_partner(line: Line, end: int, scope: Scope, scopes: list[Scope]) -> str | None:
    """An unknown with no condition there, that carries waves both ways together with this one."""

    def moves(first: Scope, second: Scope) -> bool:
        return order_of(total(first.equation), line, second.own) > 0

    for other in scopes:
        is_pair = moves(scope, other) and moves(other, scope)
        is_advected = moves(scope, scope) or moves(other, other)  # all may then leave on one side
        if is_pair and not is_advected and line.walls_of(other.own)[end] == "open":
            return other.own
    return None


def differentiates_others(scope: Scope, line: Line) -> bool:
    """Whether the equation does so along the line, so that its own speed is not that of a wave."""
    equation = total(scope.equation)
    return any(order_of(equation, line, name) for name in scope.unknowns if name != scope.own)


class Inflow:
    """Tells where the flow enters at an end that gives no value to take in."""

    def __init__(self, line: Line, scope: Scope) -> None:
        equation, walls = total(scope.equation), line.walls_of(scope.own)
        self._line, self._scope, self.ends = line, scope, []
        if order_of(equation, line) == 1 and not differentiates_others(scope, line):
            is_free = {"open": True, "dirichlet": False}
            self.ends = [k for k, wall in enumerate(walls) if is_free.get(wall, line.is_lobatto)]
        if self.ends:  # u_t = c u_x + …
            speed = partial_derivative(_written_out(equation, line), derivative(scope.u, line))
            self._c = Discretisation(scope)(speed)

    def unmet(self, t: float, Y: Matrices | None) -> Iterator[tuple[int, str]]:
        """Each such end, and what to say of it."""
        line, u = self._line, self._scope.own
        for end in self.ends if self.ends and (Y or "u" not in self._c.uses) else ():
            evaluation = evaluation_at(t, Y, self._scope)
            at_wall = summed(self._c, {line: weights_at(line, line.ends[end])})
            inward = OUTWARD[end] * np.real(looked_at(at_wall, evaluation)[0])
            if inward.max() > _STILL * abs(looked_at(self._c, evaluation)[0]).max():
                here = f"the {END_NAMES[end]} end of {line.name}"
                fix = f"give {u} there, as in {u} = 0"
                yield end, f"too few conditions: the flow enters at {here}; {fix}"


def _written_out(g: Expr, line: Line) -> Expr:
    if g.op == "diff" and g.data == ((line, 1),):
        return by_chain_rule(g.args[0], line)
    return g.with_args(_written_out(arg, line) for arg in g.args) if g.is_pointwise else g


def leaks(g: Expr, line: Line, scope: Scope) -> bool:
    """Whether g holds diff(a*u, x) with a flux that is open, and not zero, at a `neumann` wall."""
    walls = [
        end for end, each in enumerate(scope.boundaries[scope.u.data, line]) if each is NO_SLOPE
    ]
    for leaf in leaves(g):
        flux = leaf.args[0] if leaf.op == "diff" and leaf.data == ((line, 1),) else ZERO
        if flux == scope.u or order_of(flux) or opening(line) in leaves(flux):
            continue
        for term in (term for term in expand(flux) if scope.u in leaves(term.expr)):
            given = [f for f in term.factors if line in f.lines and is_given(f, line)]
            if not all(any(is_zero_at(f, line, end) for f in given) for end in walls):
                return True
    return False
