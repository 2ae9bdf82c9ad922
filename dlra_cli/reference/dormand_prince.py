"""SciPy's DOP853, which shares neither its method nor its control of steps with any run."""

from collections.abc import Callable, Iterator, Sequence
from math import nan
from typing import Any

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.products import frobenius
from dlra_cli.stepping.forcing import Forcing
from dlra_cli.stepping.growth import blow_up_limit
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import Diverged, Progress

_HOP, _LARGEST_HOP = 1e-14, 1e-6
"""A step across a jump, relative to t, and the most that it may change X by, relatively."""


class _TurnedComplex(Exception):
    pass


def dormand_prince(
    flux: Callable[[float, Array], Array],
    X: Array,
    schedule: Schedule,
    longest_step: float,
    forcing: Forcing,
    times: Sequence[float],
    on_progress: Callable[[Progress], None],
) -> Iterator[Array]:
    """X' = flux(t, X) at each of the increasing times. Raises Diverged."""
    from scipy.integrate import DOP853  # slow to load, and most runs never need it

    assert schedule.rtol
    rtol, shape, limit = schedule.rtol, X.shape, blow_up_limit(frobenius(X))
    atol = schedule.atol / np.sqrt(X.size)  # SciPy's is for each entry

    def slope(t: float, x: Array) -> Array:
        value = flux(t, x.reshape(shape))
        if value.dtype.kind == "c" and x.dtype.kind == "f":
            raise _TurnedComplex
        return value.ravel()

    def solver_from(t: float, x: Array) -> Any:
        t, jump = forcing.smooth_stretch(t)
        if not np.isfinite(slope(t, x)).all():  # SciPy would never return
            raise Diverged(t, "the flux is not finite", blew_up=False)
        return DOP853(slope, t, x, min(jump, schedule.t_end), longest_step, rtol, atol)

    def past_jump(t: float, x: Array) -> tuple[float, Array]:
        """Where the flux jumps unforeseen, SciPy gives up. One tiny Euler step crosses it."""
        hop = min(_HOP * max(abs(t), schedule.span), schedule.t_end - t)
        change = hop * slope(t + hop, x)
        if not np.isfinite(change).all():
            raise Diverged(t, "the flux is not finite", blew_up=False)
        if frobenius(change) > _LARGEST_HOP * max(frobenius(x), schedule.atol / rtol):
            raise Diverged(t, "the step fell to rounding")
        return t + hop, x + change

    t, x, solver, done = schedule.t_start, X.ravel(), None, 0
    while done < len(times):
        try:
            if solver is None or solver.status != "running":
                solver = solver_from(t, x)
            solver.max_step = forcing.longest_step(solver.t, longest_step, rtol)
            if solver.step() is not None:
                t, x = past_jump(solver.t, solver.y)
                continue
            between = solver.dense_output() if times[done] <= solver.t else None
        except _TurnedComplex:
            x, solver = x.astype(complex), None
            continue
        t, x = solver.t, solver.y
        if not (norm := frobenius(x)) < limit:
            raise Diverged(t, f"the norm reached {norm:.1e}")
        on_progress(Progress((t - schedule.t_start) / schedule.span, t, nan, 0))
        while between and done < len(times) and times[done] <= t:
            yield between(times[done]).reshape(shape)
            done += 1
