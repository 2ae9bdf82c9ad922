"""What an integrator is. To add one, write a file like ksl.py and list it in table.py."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

from dlra_cli.errors import InputError, unknown
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.substeps import SUBSTEPS

NO_SUBSTEP = "none"


@dataclass(frozen=True)
class Integrator:
    """A step function, and what it declares about itself.

    `step(flows, t, h, Y)` advances Y = U G V* from t to t + h and returns a new `LowRank`. U and V
    are orthonormal on the way in and must be on the way out. G is square, and may be singular.
    Everything may be complex. The step reaches the flux only through `flows`, never forms an
    n × m matrix, does not modify Y, and keeps no state. It may raise `numpy.linalg.LinAlgError` to
    report a breakdown, which ends the run as diverged.

    order: the order of convergence with the default substep solver.
    substeps: the substep solvers it accepts; empty if it solves no flows.
    truncates: it ends with `flows.truncate`, and so accepts `tol` and `max_rank`.
    exact: it reproduces a matrix of rank at most r from its increments.
    hermitian: where `flows.hermitian` holds, it returns one array as both U and V.
    summary, source: one line that describes it, and the paper to cite.
    """

    step: Callable[[Flows, float, float, LowRank], LowRank]
    _: KW_ONLY
    order: int = 1
    substeps: tuple[str, ...] = tuple(SUBSTEPS)
    truncates: bool = False
    exact: bool = False
    hermitian: bool = False
    summary: str = ""
    source: str = ""


class Trial(NamedTuple):
    """A step, an estimate of its error, and perhaps the solution at any time inside it."""

    Y: LowRank
    error: float
    between: Callable[[float], LowRank] | None = None


@dataclass(frozen=True, kw_only=True)
class Embedded(Integrator):
    """An integrator that estimates its own error, and finds all the directions it needs."""

    trial: Callable[[Flows, float, float, LowRank], Trial]

    @classmethod
    def of(cls, trial: Callable[[Flows, float, float, LowRank], Trial], **traits: Any) -> Self:
        return cls(lambda flows, t, h, Y: trial(flows, t, h, Y).Y, trial=trial, **traits)


def default_substep(integrator: Integrator) -> str:
    if not integrator.substeps:
        return NO_SUBSTEP
    preferred = "euler" if integrator.order == 1 else "heun" if integrator.order == 2 else "rk4"
    return preferred if preferred in integrator.substeps else integrator.substeps[0]


def check_options(
    integrator: Integrator,
    name: str,
    substep: str | None,
    tol: float | None,
    max_rank: int | None,
    has_rtol: bool = False,
) -> None:
    """Refuse the options that make no sense for this integrator."""
    if substep not in (None, default_substep(integrator), *integrator.substeps):
        if substep not in SUBSTEPS:
            raise InputError(unknown("substep solver", substep, SUBSTEPS), ("substep",))
        fix = f"use {', '.join(integrator.substeps)}" if integrator.substeps else "remove substep"
        raise InputError(f"{name} cannot use the substep solver {substep}; {fix}", ("substep",))
    if not integrator.truncates and (tol is not None or (max_rank is not None and not has_rtol)):
        key = "max_rank" if tol is None else "tol"
        raise InputError(
            f"{name} keeps a fixed rank; remove {key}, or use one that truncates, such as "
            f"bug-augmented",
            (key,),
        )
    if max_rank is not None and tol is None and not has_rtol:
        raise InputError(
            "max_rank caps a rank that tol or rtol chooses; add one, or remove max_rank",
            ("max_rank",),
        )
