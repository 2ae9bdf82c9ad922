"""What a method declares about itself, and the options that it therefore accepts."""

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from dlra_cli.errors import InputError, unknown
from dlra_cli.stepping.substeps import EXACT, ONE_STEP, SUBSTEPS

NO_SUBSTEP = "none"

Storage = Literal["matrix", "dense", "auto"]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """`Integrator`, which users see, says what these mean."""

    order: int = 1
    substeps: tuple[str, ...] = ONE_STEP
    truncates: bool = False
    exact: bool = False
    hermitian: bool = False
    error_order: int | None = None
    summary: str = ""
    source: str = ""
    needs_factors: ClassVar[bool] = True
    substep_with_rtol: ClassVar[str] = ""


def substeps_of(integrator: Traits) -> tuple[str, ...]:
    """Flows can always be solved exactly. A method that takes Euler alone has it built in."""
    has_flows = integrator.substeps not in ((), ("euler",))
    return tuple(dict.fromkeys([*integrator.substeps, *[EXACT] * has_flows]))


def default_substep(integrator: Traits, has_rtol: bool = False) -> str:
    if not integrator.substeps:
        return NO_SUBSTEP
    if has_rtol and integrator.substep_with_rtol:
        return integrator.substep_with_rtol
    preferred = "euler" if integrator.order == 1 else "heun" if integrator.order == 2 else "rk4"
    return preferred if preferred in integrator.substeps else integrator.substeps[0]


def check_options(
    integrator: Traits,
    name: str,
    substep: str | None,
    tol: float | None,
    max_rank: int | None,
    has_rtol: bool,
    storage: str | None,
    substep_rtol: float | None,
) -> None:
    """Refuse the options that make no sense for this integrator."""
    if storage not in (None, *get_args(Storage)):
        raise InputError(unknown("storage", storage, get_args(Storage)), ("storage",))
    if storage in ("dense", "auto") and integrator.needs_factors:
        message = f"{name} works on the factors; remove storage, or use ark3 or ark4"
        raise InputError(message, ("storage",))
    if storage == "dense" and (tol is not None or max_rank is not None):
        key = "max_rank" if tol is None else "tol"
        raise InputError(f"a dense run has no rank to choose; remove {key}", (key,))
    if substep not in (None, default_substep(integrator), *substeps_of(integrator)):
        if substep not in SUBSTEPS:
            raise InputError(unknown("substep solver", substep, SUBSTEPS), ("substep",))
        fix = (
            f"use {', '.join(substeps_of(integrator))}" if integrator.substeps else "remove substep"
        )
        raise InputError(f"{name} cannot use the substep solver {substep}; {fix}", ("substep",))
    if substep_rtol is not None and (substep or default_substep(integrator)) != EXACT:
        raise InputError("substep_rtol needs substep: exact; add it", ("substep_rtol",))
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
