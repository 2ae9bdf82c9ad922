"""What a method declares about itself, and the options that it therefore accepts."""

from dataclasses import dataclass
from typing import ClassVar, Literal, get_args

from dlra_cli.errors import InputError, unknown
from dlra_cli.stepping.substeps import SUBSTEPS

NO_SUBSTEP = "none"

Storage = Literal["matrix", "dense", "auto"]


@dataclass(frozen=True, kw_only=True)
class Traits:
    """`Integrator`, which users see, says what these mean."""

    order: int = 1
    substeps: tuple[str, ...] = tuple(SUBSTEPS)
    truncates: bool = False
    exact: bool = False
    hermitian: bool = False
    summary: str = ""
    source: str = ""
    needs_factors: ClassVar[bool] = True


def default_substep(integrator: Traits) -> str:
    if not integrator.substeps:
        return NO_SUBSTEP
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
