"""`solve`: one problem, one integrator, from Python."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from numbers import Integral, Real
from typing import Literal

import numpy as np

from dlra_cli.errors import InputError, quoted, shape_text
from dlra_cli.integrators.table import canonical, integrator_named
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, distance
from dlra_cli.problems.problem import Problem
from dlra_cli.solver.attempt import Attempt
from dlra_cli.stepping.contract import Integrator, check_options
from dlra_cli.stepping.flows import Flows
from dlra_cli.stepping.loop import Diverged
from dlra_cli.stepping.schedule import Schedule

Step = Callable[[Flows, float, float, LowRank], LowRank]


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What `solve` returns. The arrays have a row for each recorded time.

    final: the solution at `t[-1]`, which is `t_end` unless the run diverged.
    singular_values: padded with NaN where the rank was below its largest.
    error: ‖X − Y‖ in the Frobenius norm, if the problem has an exact solution.
    seconds: the time spent stepping, without set-up, compilation or recording.
    """

    final: LowRank
    t: Array
    singular_values: Array
    active_rank: Array
    error: Array | None
    status: Literal["ok", "diverged"]
    message: str
    steps: int
    seconds: float

    def __repr__(self) -> str:
        size = f"{shape_text(self.final.shape)} of rank {self.final.rank}"
        error = "" if self.error is None else f", error {self.error[-1]:.3e}"
        return f"<Solution, {self.status} at t = {self.t[-1]:g}: {size}{error}>"


def solve(
    problem: Problem,
    t_end: float,
    dt: float,
    rank: int,
    integrator: str | Integrator | Step = "chart",
    *,
    substep: str | None = None,
    tol: float | None = None,
    max_rank: int | None = None,
    records: int | Literal["all"] = 201,
    callback: Callable[[float, LowRank], object] | None = None,
) -> Solution:
    """Integrate `problem` from 0 to `t_end` in steps of `dt`, at rank `rank`.

    integrator: a name from `dlra list`, an `Integrator`, or just its step function.
    substep: the solver for the small flows, such as "rk4" or "imex".
    tol: lets an integrator that truncates choose its rank, from `rank` up to `max_rank`, by
        discarding at most this much per unit of time.
    records: how many evenly spread times are recorded, at most. `callback(t, Y)` sees each.

    Bad arguments raise ValueError. A run that blows up warns, and returns what it had recorded.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, not {type(problem).__name__}")
    _check_numbers(Real, t_end=t_end, dt=dt, tol=tol)
    _check_numbers(Integral, rank=rank, max_rank=max_rank)
    if records != "all" and not (isinstance(records, Integral) and records >= 2):
        raise InputError(f"records must be at least 2, or 'all', not {quoted(records)}")
    method = as_integrator(integrator)
    substep = substep and canonical(substep)
    name = integrator if isinstance(integrator, str) else "this integrator"
    check_options(method, name, substep, tol, max_rank)
    check_rank(rank, max_rank, problem.shape)

    schedule = Schedule(float(t_end), float(dt), None if records == "all" else records)
    attempt = Attempt(problem, method, substep, schedule, int(rank), tol, max_rank)
    errors, message = [], ""
    try:
        for t, Y in attempt.records():
            if problem.exact:
                errors.append(distance(problem.exact(t), Y))
            if callback:
                callback(t, Y)
    except Diverged as diverged:
        message = attempt.explain(diverged)
        warnings.warn(f"the run diverged {message}", RuntimeWarning, stacklevel=2)
    assert attempt.latest is not None
    return Solution(
        final=attempt.latest,
        **attempt.history(),
        error=np.array(errors) if problem.exact else None,
        status="diverged" if message else "ok",
        message=message,
        steps=attempt.march.steps,
        seconds=attempt.march.seconds,
    )


def as_integrator(integrator: object) -> Integrator:
    if isinstance(integrator, str):
        return integrator_named(integrator)
    if isinstance(integrator, Integrator):
        return integrator
    if callable(integrator):
        return Integrator(integrator)
    raise InputError(
        f"an integrator must be a name, an Integrator or a function step(flows, t, h, Y), not "
        f"{type(integrator).__name__}"
    )


def check_rank(rank: int, max_rank: int | None, shape: tuple[int, int]) -> None:
    if rank > min(shape):
        raise InputError(
            f"rank {rank} is above min(n, m) for a {shape[0]} × {shape[1]} matrix; use at most "
            f"{min(shape)}"
        )
    if max_rank is not None and rank > max_rank:
        raise InputError(f"rank {rank} is above max_rank {max_rank}; lower it, or raise max_rank")


def _check_numbers(kind: type, **values: float | None) -> None:
    for name, value in values.items():
        if value is None and name in ("tol", "max_rank"):
            continue
        if isinstance(value, bool) or not isinstance(value, kind) or not 0 < value < inf:  # type: ignore[operator]
            wanted = "whole number" if kind is Integral else "finite number"
            raise InputError(f"{name} must be a positive {wanted}, not {quoted(value)}")
