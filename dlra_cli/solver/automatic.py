"""`integrators: auto`: the method for an equation and a tolerance.

`ark4` applies the whole flux at each stage, so on transport its step is limited by the fastest wave
that the grid can hold. The flows of `ksl-strang` see only the speeds that the solution's bases
hold, and its steps can be far longer. But it runs a flow backward, which stiff damping forbids,
and it evaluates the flux many times, which an entrywise function makes dear.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.flux.implicit import is_stiff
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.nonlinear import nonlinear_in
from dlra_cli.flux.pointwise import Pointwise
from dlra_cli.flux.quadratic import Quadratic
from dlra_cli.flux.term import unscaled, value_at
from dlra_cli.lowrank.qr import qr
from dlra_cli.pde.formula.expression import order_of, total
from dlra_cli.pde.problem import TypedProblem
from dlra_cli.problems.problem import Problem

AUTO, GENERAL, FOR_TRANSPORT = "auto", "ark4", "ksl-strang"

_PROBES = 16
"""Random directions on each side, which estimate the mean of the linear terms' eigenvalues."""

_LITTLE_DAMPING = 0.1
"""Their mean real part over their bound. It is 0 for waves, and ½ for diffusion."""


class Choice(NamedTuple):
    name: str
    reason: str


def chosen_method(problem: Problem) -> Choice:
    if problem._unknowns:
        return Choice(GENERAL, "the equation is a system, which it takes whole")
    flux = problem.flux
    terms = [unscaled(part)[1] for part in flux.parts()]
    if any(map(is_stiff, flux.parts())) or nonlinear_in(flux):
        return Choice(GENERAL, "the equation has stiff terms, which it solves for")
    is_dear = any(isinstance(term, Pointwise | Quadratic) for term in terms)
    if is_dear or flux.is_sampled or flux.forms_matrix:
        return Choice(GENERAL, "the equation has nonlinear terms, which it evaluates seldom")
    if _is_transport(problem):
        return Choice(FOR_TRANSPORT, "the equation is transport, with no stiff term")
    return Choice(GENERAL, "the equation has no transport to limit its steps")


def check_auto(has_rtol: bool, options: Mapping[str, object]) -> None:
    if not has_rtol:
        raise InputError("auto picks a method for a tolerance; give rtol, or name an integrator")
    for key, value in options.items():
        if value is not None:
            raise InputError(f"auto settles {key} too; remove it, or name an integrator", (key,))


def _is_transport(problem: Problem) -> bool:
    if isinstance(problem, TypedProblem):
        return order_of(total(problem._scope.equation)) == 1
    rng, damping, bound = np.random.default_rng(0), 0.0, 0.0
    U, V = (qr(rng.standard_normal((size, min(size, _PROBES))))[0] for size in problem.shape)
    for scalar, term in map(unscaled, problem.flux.parts()):
        if isinstance(term, Linear) and not callable(scalar):
            pairs = (term.A, U), (term.B, V)
            means = [M.on_basis(basis).diagonal().mean() for M, basis in pairs if M]
            damping += abs((value_at(scalar, 0.0) * np.prod(means)).real)
            bound += abs(scalar) * term.norm_bound
    return damping < _LITTLE_DAMPING * bound
