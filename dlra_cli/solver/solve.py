"""`solve`: one problem, one integrator, from Python."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from math import inf
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from dlra_cli.errors import InputError, quoted
from dlra_cli.formats.matrix.contract import Integrator
from dlra_cli.integrators.table import canonical
from dlra_cli.kernels.cores import using_cores
from dlra_cli.lowrank.matrix import distance
from dlra_cli.lowrank.named import ALONE, by_name, key_in
from dlra_cli.pde.problem import TypedProblem
from dlra_cli.problems.axes import named_nodes
from dlra_cli.problems.problem import Problem
from dlra_cli.solver.attempt import Attempt
from dlra_cli.solver.automatic import AUTO, check_auto, chosen_method
from dlra_cli.solver.methods import as_integrator
from dlra_cli.solver.solution import Solution
from dlra_cli.solver.typed import prepared, with_errors
from dlra_cli.stepping.schedule import LEAST_RTOL, Schedule, lost_in_rounding
from dlra_cli.stepping.state import Diverged
from dlra_cli.stepping.traits import check_options


@using_cores()
def solve(
    problem: Problem,
    t_end: float,
    dt: float | None = None,
    rank: int | None = None,
    integrator: str | Integrator | Callable[..., Any] | None = None,
    *,
    rtol: float | None = None,
    atol: float = 0.0,
    t_start: float = 0.0,
    save: Iterable[float] | int | Literal["all"] = (),
    args: Mapping[str, Any] | None = None,
    seed: int = 0,
    substep: str | None = None,
    substep_rtol: float | None = None,
    tol: float | None = None,
    max_rank: int | None = None,
    storage: Literal["matrix", "dense", "auto"] | None = None,
    records: int | Literal["all"] = 201,
    callback: Callable[[float, Any], object] | None = None,
    reference: Literal["auto", "none"] = "auto",
) -> Solution:
    """Integrate `problem` from `t_start` to `t_end`: to `rtol`, or in steps of `dt` at `rank`.

    rtol, atol: choose the step and the rank, so that a step errs by less than atol + rtol ‖Y‖.
    integrator: a name from `dlra list`, an `Integrator`, or just its step function. With
        `rtol`, "auto" picks one from the equation, and `label` tells which. By default it is
        "ark4" with `rtol` or a `storage` that may be dense, and otherwise "chart".
    save: the times whose solution is kept in `saved`; or how many, evenly spread; or "all".
    args: a built-in integrator's options, or the arguments of a function that makes the step.
    seed: of the random numbers that the integrator draws.
    substep: the solver for the small flows, such as "rk4", "imex" or "exact". The last solves each
        to `substep_rtol`, by default 1e-10.
    tol: lets an integrator that truncates choose its rank, from `rank` up to `max_rank`, by
        discarding at most this much per unit of time.
    storage: for "ark3" and "ark4". "matrix" keeps factors, "dense" all the entries, and "auto"
        turns dense once that is cheaper. It is "auto" if `rtol` alone chooses the method and the
        rank, and otherwise "matrix".
    records: how many evenly spread times are recorded, at most. `callback(t, Y)` sees each.
    reference: with `rtol`, a `PDE` is solved again more tightly and on other grids, which gives
        `grid_error` and `observable_errors`. "none" saves that time.

    Bad arguments raise ValueError. A run that blows up warns, and returns what it had recorded.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve needs a Problem, not {type(problem).__name__}")
    schedule = _schedule(t_start, t_end, dt, rtol, atol, records, save)
    _check_positive(Real, tol=tol)
    _check_rtol("substep_rtol", substep_rtol)
    if not (_is_finite(Integral, seed) and seed >= 0):
        raise InputError(f"seed must be a whole number from 0 up, not {quoted(seed)}")
    _check_positive(Integral, rank=rank, max_rank=max_rank)
    if rank is None and rtol is None and storage != "dense":
        raise InputError("steps of dt need a rank; give one, or give rtol in place of dt")
    is_auto = isinstance(integrator, str) and canonical(integrator) == AUTO
    if is_auto:
        check_auto(bool(rtol), {"substep": substep, "tol": tol, "args": args, "storage": storage})
        integrator = chosen_method(problem).name
    elif storage is None and (integrator, rank, tol, max_rank) == (None,) * 4:
        storage = "auto"
    if integrator is None:
        integrator = "ark4" if rtol or storage not in (None, "matrix") else "chart"
    method, substep = as_integrator(integrator, args), substep and canonical(substep)
    label = canonical(integrator) if isinstance(integrator, str) else ""
    check_options(
        method,
        label or "this integrator",
        substep,
        tol,
        max_rank,
        bool(rtol),
        storage,
        substep_rtol,
    )
    if is_auto and rank is None and max_rank is None:
        storage = "auto"
    if reference not in ("auto", "none"):
        raise InputError(f"reference must be 'auto' or 'none', not {quoted(reference)}")
    typed = None
    if isinstance(problem, TypedProblem) and problem._stands_alone:
        problem = typed = prepared(problem, schedule)
    check_rank(rank or 1, max_rank, problem.shape)

    attempt = Attempt(
        problem,
        method,
        substep,
        schedule,
        rank and int(rank),
        tol,
        max_rank,
        storage=storage or "matrix",
        substep_rtol=substep_rtol,
        seed=(int(seed), 0),
    )
    errors: dict[str, list[float]] = {name: [] for name in problem._unknowns or [ALONE]}
    saved, to_save, message = {}, set(schedule.saved_times()), ""
    try:
        for t, Y in attempt.records():
            if problem.exact:
                for name, X in by_name(problem.exact(t)).items():
                    errors[name].append(distance(X, by_name(Y)[name]))
            if t in to_save or schedule.save == "all":
                saved[t] = Y
            if callback:
                callback(t, Y)
    except Diverged as diverged:
        message = attempt.explain(diverged)
        warnings.warn(f"the run diverged {message}", RuntimeWarning, stacklevel=3)
    history = attempt.history()
    solution = Solution(
        final=attempt.latest,
        t=history["t"],
        singular_values=history["singular_values"],
        active_rank=history["active_rank"],
        error=np.linalg.norm([*errors.values()], axis=0) if problem.exact else None,
        status="diverged" if message else "ok",
        message=message,
        steps=attempt.steps,
        rejected=attempt.rejected,
        seconds=attempt.seconds,
        saved=saved,
        observables=attempt.observables(),
        label=label,
        dt=schedule.dt,
        rtol=schedule.rtol,
        evaluations=attempt.evaluations,
        cpu_seconds=attempt.cpu_seconds,
        dense_from=attempt.dense_from,
        coordinates=named_nodes(problem.axes),
    )
    unknowns = {
        name: replace(
            solution,
            final=solution.final[name],
            singular_values=history[key_in(name, "singular_values")],
            active_rank=history[key_in(name, "active_rank")],
            error=np.array(errors[name]) if problem.exact else None,
            saved={t: Y[name] for t, Y in solution.saved.items()},
            dense_from=attempt.dense_times.get(name),
            coordinates=named_nodes(unknown.axes),
        )
        for name, unknown in problem._unknowns.items()
    }
    solution = replace(solution, unknowns=unknowns)
    if typed and rtol and reference == "auto" and solution.status == "ok":
        return with_errors(solution, typed, schedule)
    return solution


def check_rank(rank: int, max_rank: int | None, shape: tuple[int, int]) -> None:
    if rank > min(shape):
        raise InputError(
            f"rank {rank} is above min(n, m) for a {shape[0]} × {shape[1]} matrix; use at most "
            f"{min(shape)}"
        )
    if max_rank is not None and rank > max_rank:
        raise InputError(f"rank {rank} is above max_rank {max_rank}; lower it, or raise max_rank")


def _schedule(
    t_start: Any, t_end: Any, dt: Any, rtol: Any, atol: Any, records: Any, save: Any
) -> Schedule:
    for name, value in {"t_start": t_start, "t_end": t_end, "atol": atol}.items():
        if not _is_finite(Real, value):
            raise InputError(f"{name} must be a finite number, not {quoted(value)}")
    if t_end <= t_start:
        raise InputError(f"t_end must be after t_start, which is {t_start:g}, not {t_end:g}")
    if (dt is None) == (rtol is None):
        raise InputError("give either rtol, as in rtol=1e-6, or else dt and rank")
    _check_positive(Real, dt=dt)
    _check_rtol("rtol", rtol)
    if atol < 0 or (atol and not rtol):
        raise InputError("atol must not be negative, and needs rtol in place of dt")
    if records != "all" and not (_is_finite(Integral, records) and records >= 2):
        raise InputError(f"records must be at least 2, or 'all', not {quoted(records)}")
    schedule = Schedule(
        float(t_end),
        dt and float(dt),
        None if records == "all" else int(records),
        float(t_start),
        rtol and float(rtol),
        float(atol),
    )
    if dt and dt < schedule.least_dt:
        raise InputError(f"dt {lost_in_rounding(schedule)}")
    return replace(schedule, save=_save(save, schedule))


def _save(save: Any, schedule: Schedule) -> tuple[float, ...] | int | Literal["all"]:
    if isinstance(save, str) and save == "all":
        return "all"
    if _is_finite(Integral, save) and save >= 0:
        return int(save)
    times = list(save) if isinstance(save, Iterable) else [] if save is None else [save]
    if not all(_is_finite(Real, t) and schedule.covers(t) for t in times):
        raise InputError(
            f"save must be times from {schedule.t_start:g} to {schedule.t_end:g}, a count, or "
            f"'all', not {quoted(save)}"
        )
    return tuple(map(float, times))


def _check_rtol(name: str, value: float | None) -> None:
    _check_positive(Real, **{name: value})
    if value and not LEAST_RTOL <= value < 1:
        raise InputError(f"{name} must be at least {LEAST_RTOL:g} and below 1, not {value:g}")


def _is_finite(kind: type, value: Any) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and abs(value) < inf  # type: ignore[arg-type]


def _check_positive(kind: type, **values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not (_is_finite(kind, value) and value > 0):
            wanted = "whole number" if kind is Integral else "finite number"
            raise InputError(f"{name} must be a positive {wanted}, not {quoted(value)}")
