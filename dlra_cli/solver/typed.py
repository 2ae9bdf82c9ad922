"""What `solve` does for a `PDE` before and after the run, as the commands do for a spec."""

import warnings
from dataclasses import replace
from math import inf

import numpy as np

from dlra_cli.errors import InputError, Notice, keys_in_messages
from dlra_cli.pde.observables import Observable, observables
from dlra_cli.pde.problem import TypedProblem
from dlra_cli.solver.grids.check import grid_error, grid_note, tighter_solve
from dlra_cli.solver.grids.choice import chosen_grid
from dlra_cli.solver.solution import Solution
from dlra_cli.stepping.schedule import Schedule


def prepared(problem: TypedProblem, schedule: Schedule) -> TypedProblem:
    """The problem on its final grid, once it has been reviewed."""
    with keys_in_messages():
        if problem._statement.auto:
            if not schedule.rtol:
                raise InputError("points: auto chooses the points that rtol needs; give rtol")
            statement = problem._statement.on(chosen_grid(problem, schedule))
            given, problem = problem.observables, TypedProblem(replace(statement, auto=()))
            typed = {name: f.text for name, f in given.items() if isinstance(f, Observable)}
            problem.observables = given | observables(typed, problem.shape, problem._scope)
        problem._review(schedule.t_start, schedule.t_end)
    return problem


def with_errors(solution: Solution, problem: TypedProblem, schedule: Schedule) -> Solution:
    assert schedule.rtol
    if (base := tighter_solve(problem, schedule)) is None:
        return solution
    relative, of_grid, to_refine, of_unknowns = grid_error(base)
    errors = {
        name: of_grid[name] + float(np.max(abs(history[-1] - base.observed[name]), initial=0.0))
        for name, history in solution.observables.items()
    }
    of_steps = max(base.distances(base.Y, solution.final).values())
    note = grid_note(relative, to_refine, schedule.rtol, of_steps)
    if relative == inf:
        warnings.warn(note, Notice, stacklevel=4)
    unknowns = {
        name: replace(own, grid_error=of_unknowns[name], observable_errors=errors)
        for name, own in solution.unknowns.items()
    }
    return replace(
        solution, grid_error=relative, observable_errors=errors, message=note, unknowns=unknowns
    )
