"""How much memory a job needs."""

from math import ceil, inf

from dlra_cli.errors import InputError, Key, size_text
from dlra_cli.flux.nonlinear import nonlinear_in
from dlra_cli.formats.auto import LINEARISED, turning_rank
from dlra_cli.formats.dense.cost import dense_cost
from dlra_cli.integrators.table import INTEGRATORS
from dlra_cli.lowrank.leading import sample_count
from dlra_cli.machine import Need, available_bytes, held_bytes
from dlra_cli.problems.problem import Problem, stored_problems
from dlra_cli.solver.automatic import FOR_TRANSPORT
from dlra_cli.solver.storage import may_turn_dense
from dlra_cli.spec.grid import USUAL_RANK, Task
from dlra_cli.spec.problems import AnyProblem

PROCESS_BYTES = 250e6
"""Python with the numerical libraries and kernels loaded."""

_LIKELY_RANK = 4 * USUAL_RANK
_FACTOR_COPIES = 12
_DENSE_COPIES = 6
_RECORD_BYTES = 400
_PROBE_VALUES = 800


def needs_to_build(spec: AnyProblem) -> list[Need]:
    """What can be told before any array exists."""
    return [Need(spec.bytes_to_build, "building the problem", "lower its size", ("problem", "n"))]


def needs_to_run(tasks: list[Task], problem: Problem) -> list[Need]:
    """The most that any one run holds. An adaptive rank with no cap can only be guessed."""
    (n, m), forms_matrix = problem.shape, problem.flux.forms_matrix
    sides = sum(sum(each.shape) for each in stored_problems(problem) if each.shape == (n, m))
    rank = max(min(task.method.max_rank or task.rank or USUAL_RANK, n, m) for task in tasks)
    methods = {task.method.name for task in tasks} & set(INTEGRATORS)
    widening = max(
        (1 + INTEGRATORS[name].truncates * INTEGRATORS[name].order for name in methods), default=1
    )
    columns = max(_FACTOR_COPIES * widening * rank, 3 * sample_count(rank))
    records = max(task.schedule.record_count for task in tasks)
    history = records * (_RECORD_BYTES + 16.0 * (rank + min(2 * n, _PROBE_VALUES)))
    return [
        Need(8.0 * sides * columns, "the factors", "lower the ranks or the size", ("ranks",)),
        Need(history, "the recorded history", "lower records", ("records",)),
        Need(
            8.0 * _DENSE_COPIES * n * m * forms_matrix,
            "the full matrix",
            "write the flux as a sum of terms, or lower the size",
            ("problem",),
        ),
    ]


def needs_if_dense(tasks: list[Task], problem: Problem) -> list[Need]:
    """Of a dense run, or of one that turns dense at a rank that it may well reach."""
    stored = {task.method.stored_as: task for task in tasks}
    if "dense" not in stored and (dense_from_rank(tasks, problem) or inf) > _LIKELY_RANK:
        return []
    key: Key = ("integrators", stored["dense"].position, "storage") if "dense" in stored else ()
    size = sum(dense_cost(each.flux, each.initial).bytes for each in stored_problems(problem))
    return [Need(size, "a dense run", "use storage: auto, or lower the size", key)]


def dense_from_rank(tasks: list[Task], problem: Problem) -> int | None:
    """The rank at which `storage: auto` turns dense, if a run has it and there is the memory."""
    names = {task.method.name for task in tasks if task.method.stored_as == "auto"}
    if not (names and may_turn_dense(problem)):
        return None
    costs = [dense_cost(each.flux, each.initial) for each in stored_problems(problem)]
    cost, needed = max(costs), sum(each.bytes for each in costs)
    if 2 * needed > available_bytes():  # with room for the rest, so that no job is refused
        return None
    slowing = LINEARISED if nonlinear_in(problem.flux) else 1.0
    rank = max(1, ceil(turning_rank(problem.shape, cost, names == {FOR_TRANSPORT}) / slowing))
    return rank if rank <= min(problem.shape) else None


def total(needs: list[Need]) -> float:
    return PROCESS_BYTES + sum(need.size for need in needs)


def require(needs: list[Need]) -> None:
    free = available_bytes() + min(held_bytes(), PROCESS_BYTES)  # the total counts this process
    if total(needs) > free:
        worst = max(needs, key=lambda need: need.size)
        raise InputError(
            f"this needs about {size_text(total(needs))} of memory, {size_text(worst.size)} of it "
            f"for {worst.purpose}, and {size_text(free)} is available; {worst.remedy}",
            worst.key,
        )
