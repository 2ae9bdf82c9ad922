"""Making one run. This is all that a worker does, here or on a cluster."""

import threading
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from dlra_cli.errors import Notice, RunError, describe
from dlra_cli.integrators.table import INTEGRATORS
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, distance
from dlra_cli.problems.problem import Problem
from dlra_cli.reference.plan import sampling_weight
from dlra_cli.results.picture import views
from dlra_cli.results.records import Picture, Reference, Run
from dlra_cli.solver.attempt import Attempt
from dlra_cli.spec.builders import build
from dlra_cli.spec.fingerprint import digest, same_values, sample_values
from dlra_cli.spec.grid import Task, load_integrator
from dlra_cli.spec.models import Spec
from dlra_cli.stepping.contract import Integrator, default_substep
from dlra_cli.stepping.state import Diverged

_ASTRAY = 1e3
"""An error this many times the reference's largest norm counts as divergence."""


@dataclass(frozen=True)
class Job:
    """What the runs of a sweep share. It is sent to each worker once."""

    token: str
    spec: Spec
    reference: Reference | None
    picture: Picture
    digests: dict[Path, str]
    values: list[float]


class _Built(threading.local):
    """The problem that this thread built last, and the job it belongs to."""

    token = ""
    problem: Problem


_built = _Built()


def adopt(job: Job, problem: Problem) -> None:
    """Use a problem that this process has already built."""
    _built.token, _built.problem = job.token, problem


def one_thread() -> None:
    """Keep both of the BLAS libraries, NumPy's and SciPy's, from starting threads of their own.

    Workers then do not compete, and the numbers do not depend on how many there are.
    """
    ThreadpoolController().limit(limits=1)


def unreadable_inputs(digests: dict[Path, str]) -> str | None:
    """Why this process cannot use the input files, if it cannot."""
    for path, expected in digests.items():
        try:
            if digest(path) != expected:
                return f"sees different contents in {path}"
        except OSError:
            return f"cannot see {path}"
    return None


def execute(job: Job, task: Task, progress: Callable[[float], None] = lambda _: None) -> Run:
    """The run, whatever becomes of it: an exception gives the status `failed`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Notice)
            run = _measured(job, task, _problem_of(job), progress)
    except (Exception, SystemExit) as error:
        return failed(task, describe(error))
    notices = [str(warning.message) for warning in caught if warning.category is Notice]
    return replace(run, message="; ".join(filter(None, dict.fromkeys([run.message, *notices]))))


def failed(task: Task, message: str) -> Run:
    run = _described(task, INTEGRATORS.get(task.method.name))
    return replace(run, status="failed", message=message)


def _problem_of(job: Job) -> Problem:
    if _built.token != job.token:
        one_thread()
        if reason := unreadable_inputs(job.digests):
            raise RunError(f"a worker {reason}")
        with warnings.catch_warnings(action="ignore", category=Notice):  # already shown
            problem = build(job.spec.problem).problem
        t_end = job.spec.t_end or 1.0
        if job.values and not same_values(job.values, sample_values(problem, t_end)):
            raise RunError(
                "the function builds a different problem each time it is called; seed its "
                "random numbers"
            )
        adopt(job, problem)
    return _built.problem


def _described(task: Task, integrator: Integrator | None) -> Run:
    method = task.method
    substep = method.substep or (default_substep(integrator) if integrator else "")
    return Run(
        id=task.id,
        integrator=method.name,
        label=method.shown,
        substep=substep,
        rank=task.rank,
        dt=task.schedule.dt,
        status="ok",
        position=task.position,
        order=integrator.order if integrator else 1,
        source=integrator.source if integrator else "",
        tol=method.tol,
        max_rank=method.max_rank,
    )


def _measured(job: Job, task: Task, problem: Problem, progress: Callable[[float], None]) -> Run:
    method, integrator = task.method, load_integrator(task.method)
    attempt = Attempt(
        problem, integrator, method.substep, task.schedule, task.rank, method.tol, method.max_rank
    )
    attempt.on_progress = lambda reached: progress(reached.fraction)
    run = _described(task, integrator)
    scale = float(job.reference.arrays["norm"].max()) if job.reference else 0.0
    series: dict[str, list[float | Array]] = defaultdict(list)
    try:
        for t, Y in attempt.records(scale):
            for name, value in _observations(job, problem, t, Y).items():
                series[name].append(value)
            if scale and (error := series["error"][-1]) > _ASTRAY * scale:
                raise Diverged(t, f"the error reached {error:.1e}")
        if job.reference is None:  # no error will show it
            run = replace(run, message=attempt.doubt())
    except Diverged as diverged:
        run = replace(run, status="diverged", message=attempt.explain(diverged))
    assert attempt.latest is not None
    arrays = attempt.history() | attempt.latest._asdict()
    arrays |= {name: np.array(values) for name, values in series.items()}
    return replace(run, steps=attempt.steps, seconds=attempt.seconds, arrays=arrays)


def _observations(job: Job, problem: Problem, t: float, Y: LowRank) -> dict[str, float | Array]:
    seen: dict[str, float | Array] = {**views(job.picture, Y)}
    if job.reference is None:
        return seen
    k, known = job.reference.position(t), job.reference.arrays
    seen["reference_norm"] = known["norm"][k]
    if "singular_values" in known:
        seen["best_error"] = float(np.linalg.norm(known["singular_values"][k, Y.rank :]))
    if job.reference.is_estimate:
        columns = known["sampled_columns"]
        weight = sampling_weight(len(Y.V), len(columns))
        seen["error"] = weight * distance(known["states"][k], Y._replace(V=Y.V[columns]))
    elif "states" in known:
        seen["error"] = distance(known["states"][k], Y)
    elif problem.exact:
        seen["error"] = distance(problem.exact(t), Y)
    return seen
