"""Adding the grid's error to the reference of a typed equation."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

import numpy as np

from dlra_cli.formats.dense.factoring import factored
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.pde.problem import TypedProblem
from dlra_cli.reference.plan import ReferencePlan
from dlra_cli.reference.sketch import Sketch
from dlra_cli.results.records import Reference
from dlra_cli.solver.grids.check import grid_error, tighter_solve
from dlra_cli.solver.grids.estimates import TIGHTER
from dlra_cli.solver.grids.samples import Sample


def with_grid_error(reference: Reference, final: LowRank | None, plan: ReferencePlan) -> Reference:
    """`final` is the last state of a low-rank reference."""
    schedule, problem = plan.checked_schedule, plan.problem
    if not (schedule and schedule.rtol and isinstance(problem, TypedProblem)):
        return reference
    if plan.kind == "accurate" and "states" in reference.arrays and not plan.spec.columns:
        final = factored(reference.arrays["states"][-1])
    if final and (reference.rtol or 0.0) * TIGHTER <= schedule.rtol * (1 + 1e-9):
        base: Sample | None = Sample(problem, schedule, final)
    else:
        base = tighter_solve(problem, schedule)
    if base is None:
        return replace(reference, checked_rtol=schedule.rtol)
    error, arrays = grid_error(base), dict(reference.arrays)
    if plan.kind == "exact":
        U, G, V = Sketch(problem.shape)(base.Y)
        arrays |= {"solved_left": U @ G, "solved_right": V}
    return replace(
        reference,
        arrays=arrays,
        checked_rtol=schedule.rtol,
        grid_error=error.relative,
        to_refine=error.to_refine or None,
        observable_errors=np.array([*error.observed.values()]) if error.observed else None,
    )


def observable_errors(reference: Reference, observed: Mapping[str, Array]) -> Array | None:
    """For a run that has reached the end: its distance from the reference, and the grid's part."""
    if reference.observable_errors is None or not reference.observables:
        return None
    own = [
        np.max(abs(v[-1] - reference.observables[k][-1]), initial=0) for k, v in observed.items()
    ]
    # The distance from an exact solution holds the grid's part already, but for quadrature.
    join = np.add if reference.has_states else np.maximum
    return np.nan_to_num(join(own, reference.observable_errors), nan=inf, posinf=inf)
