"""The differential Sylvester and Riccati equations."""

import warnings
from typing import Any

from dlra_cli.errors import InputError, Notice, shape_text, under_key
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.quadratic import Quadratic
from dlra_cli.flux.source import Source
from dlra_cli.lowrank.products import adjoint
from dlra_cli.problems.problem import Problem


def sylvester(A: Any, B: Any, source: tuple[Any, Any] | None, initial: Any) -> Problem:
    """X' = A X + X Bᵀ + C Dᵀ, where `source` is (C, D). B may be A itself, and D may be C."""
    _require_square("A", A)
    _require_square("B", B)
    flux = Linear(A, None, stiff=True) + Linear(None, B.T, stiff=True)
    if source is None and initial is None:
        warnings.warn("with no source and no initial, X stays zero", Notice, stacklevel=2)
    if source is not None:
        C = _fitted(source[0], 0, ("source", "left"), "A", A)
        other_fix = ", or else give B, which is now A" if B is A else ""
        if source[1] is source[0]:
            other_fix = ", so give source.right, which is now source.left"
        D = _fitted(source[1], 0, ("source", "right"), "B", B, other_fix)
        with under_key("source"):
            flux += Source(C, D)
    with under_key("initial"):
        return Problem(flux, initial)


def riccati(A: Any, B: Any, C: Any, initial: Any) -> Problem:
    """X' = A* X + X A + C* C − X B B* X."""
    _require_square("A", A)
    B, C = _fitted(B, 0, ("B",), "A", A), _fitted(C, 1, ("C",), "A", A)
    linear = Linear(adjoint(A), None, stiff=True) + Linear(None, A, stiff=True)
    flux = linear + Source(adjoint(C), C.T) - Quadratic(B, adjoint(B))
    with under_key("initial"):
        return Problem(flux, initial)


def _require_square(name: str, A: Any) -> None:
    if A.shape[0] != A.shape[1]:
        raise InputError(f"{name} must be square, but it is {shape_text(A.shape)}", (name,))


def _fitted(M: Any, axis: int, key: tuple[str, ...], name: str, A: Any, other_fix: str = "") -> Any:
    """M, whose `axis` must have the size of A. A vector may come as a row or as a column."""
    size = A.shape[0]
    if M.shape[axis] == size:
        return M
    transposed = M.shape[1 - axis] == size
    if transposed and M.shape[axis] == 1:
        return M.T
    raise InputError(
        f"{'.'.join(key)} is {shape_text(M.shape)} but {name} is {shape_text(A.shape)}; it needs "
        f"{size} {('rows', 'columns')[axis]}{', so transpose it' if transposed else other_fix}",
        key,
    )
