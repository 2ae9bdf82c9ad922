"""Checking a spec against its problem, before any work is done."""

from dataclasses import dataclass

import numpy as np

from dlra_cli.errors import InputError, Key, under_key
from dlra_cli.experiment import memory
from dlra_cli.files import python_code
from dlra_cli.files.arrays import Series
from dlra_cli.machine import available_bytes
from dlra_cli.reference.plan import ReferencePlan
from dlra_cli.results.picture import picture_of
from dlra_cli.results.records import Picture
from dlra_cli.solver.solve import check_rank
from dlra_cli.spec.builders import Setup, build
from dlra_cli.spec.grid import Task, load_integrator, tasks_of
from dlra_cli.spec.models import MAX_STEPS, Spec


@dataclass(frozen=True)
class Plan:
    """A spec with every default resolved, and what running it involves."""

    spec: Spec
    setup: Setup
    tasks: list[Task]
    reference: ReferencePlan
    picture: Picture
    bytes_per_process: float

    def room(self) -> int:
        """How many processes fit in the memory that is free now."""
        return int((available_bytes() - self.reference.need.size) / self.bytes_per_process)

    def rough_seconds(self, task: Task) -> float:
        problem = self.setup.problem
        return task.rough_seconds(problem.shape, problem.flux.forms_matrix)


def check_code(spec: Spec) -> None:
    """Check the Python files that the spec names, as far as possible without running them."""
    if spec.problem.kind == "python":
        with under_key("problem"):
            python_code.check_defines(spec.problem.file, spec.problem.function)
    for k, method in enumerate(spec.integrators):
        if method.file and method.function:
            with under_key("integrators", k):
                python_code.check_defines(method.file, method.function)


def check_own_integrators(spec: Spec) -> None:
    """Run the files that hold the user's integrators, to check them against their options."""
    for k, method in enumerate(spec.integrators):
        with under_key("integrators", k):
            load_integrator(method)


def make_plan(spec: Spec) -> Plan:
    """Build the problem, which for the python kind runs the user's file, and check the grid."""
    needs = memory.needs_to_build(spec.problem)
    memory.require(needs)
    setup = build(spec.problem)
    spec = with_times(spec, setup.series)
    shape, tasks = setup.problem.shape, tasks_of(spec)
    cap = min((method.max_rank for method in spec.integrators if method.max_rank), default=None)
    for k, rank in enumerate(spec.ranks):
        with under_key("ranks", k):
            check_rank(rank, cap, shape)
    schedules = list(dict.fromkeys(task.schedule for task in tasks))
    reference = ReferencePlan(spec.reference, setup.problem, schedules)
    needs += [*memory.needs_to_run(tasks, shape, setup.problem.flux.forms_matrix), reference.need]
    memory.require(needs)
    with under_key("problem"):
        setup.check(0.0, schedules[0].t_end)
    picture = picture_of(setup.problem, spec.figures.rank if spec.figures else None)
    return Plan(spec, setup, tasks, reference, picture, memory.total(needs))


def with_times(spec: Spec, series: Series | None = None) -> Spec:
    """The spec with `t_end` and `dts` filled in and checked."""
    t_end, dts = spec.t_end or 1.0, spec.dts or []
    if series and spec.problem.kind == "snapshots":
        spacing = spec.problem.spacing
        last = float(f"{(series.count - 1) * spacing:.15g}")
        t_end, dts = spec.t_end or last, dts or [spacing]
        if t_end > last * (1 + 1e-9):
            raise InputError(f"the snapshots end at t = {last:g}; use at most that", ("t_end",))
        _require_multiple(t_end, spacing, ("t_end",))
        for k, dt in enumerate(dts):
            _require_multiple(dt, spacing, ("dts", k))
    steps: dict[Key, float | None] = {("dts", k): dt for k, dt in enumerate(dts)}
    for key, step in (steps | {("reference", "dt"): spec.reference.dt}).items():
        if step and t_end / step > MAX_STEPS:
            message = (
                f"this makes {t_end / step:.1e} steps and the limit is {MAX_STEPS:.0e}; raise it"
            )
            raise InputError(message, key)
    return spec.model_copy(update={"t_end": t_end, "dts": dts})


def _require_multiple(value: float, spacing: float, key: Key) -> None:
    nearest = max(1.0, float(np.round(value / spacing)))
    if abs(value / spacing - nearest) > 1e-9 * nearest:
        raise InputError(
            f"{value:g} is not a multiple of the snapshots' spacing {spacing:g}; try "
            f"{nearest * spacing:g}",
            key,
        )
