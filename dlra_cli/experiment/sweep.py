"""Running a plan into a result file, from the start or from where it stopped."""

import uuid
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from dlra_cli.errors import InputError, RunError
from dlra_cli.executors.cluster import Cluster
from dlra_cli.executors.execute import Job, one_thread
from dlra_cli.executors.local import Local
from dlra_cli.executors.monitor import Monitor, stop_if_interrupted
from dlra_cli.experiment.environment import environment
from dlra_cli.experiment.plan import Plan
from dlra_cli.results.reader import REFERENCE, Results, read_results, read_whole
from dlra_cli.results.records import Header, Reference
from dlra_cli.results.writer import Writer
from dlra_cli.spec import fingerprint
from dlra_cli.spec.document import Document
from dlra_cli.spec.grid import Task
from dlra_cli.spec.models import Spec


class Sweep:
    """With `resume`, only the runs that the writer's file lacks are made."""

    def __init__(self, plan: Plan, writer: Writer, resume: bool, monitor: Monitor) -> None:
        one_thread()
        self._plan, self._writer, self._monitor = plan, writer, monitor
        spec, problem = plan.spec, plan.setup.problem
        assert spec.t_end is not None
        self._digests = fingerprint.digests_of(spec)
        is_code = spec.problem.kind == "python"
        self._values = fingerprint.sample_values(problem, spec.t_end) if is_code else []
        self._header = Header(
            title=spec.title or spec.problem.kind,
            kind=spec.problem.kind,
            n=problem.shape[0],
            m=problem.shape[1],
            t_end=spec.t_end,
            planned_runs=spec.run_count,
            spec=spec.to_yaml(),
            fingerprint=fingerprint.fingerprint(spec, self._digests, self._values),
            environment=environment(),
            picture=plan.picture,
        )
        self._earlier = read_results(writer.path) if resume and writer.path.exists() else None
        self._tasks = self._resumed(self._earlier) if self._earlier else list(plan.tasks)
        self._tasks.sort(key=plan.rough_seconds, reverse=True)
        self.owns_file = self._earlier is not None
        """False while the path still holds a file that this sweep is to replace, or nothing."""

    def run(self, jobs: int | None, scheduler: str | None) -> None:
        plan, writer, monitor = self._plan, self._writer, self._monitor
        with ExitStack() as stack:
            if self._tasks:
                executor = (
                    Cluster(scheduler, self._digests)
                    if scheduler
                    else Local(plan.setup.problem, self._tasks, jobs, plan.room(), monitor)
                )
                stack.enter_context(closing(executor))
                job = self._prepare()
                monitor.runs_begin({t.id: self._plan.rough_seconds(t) for t in self._tasks})
                by_id = {task.id: task for task in self._tasks}
                for run in executor.run(job, self._tasks, monitor):
                    writer.add(run)
                    monitor.run_progress(by_id[run.id], 1.0, finished=True)
                    stop_if_interrupted()
        writer.merge()

    def save_what_is_finished(self) -> None:
        """Merge the journal after an interruption. If that fails, it stays, and is read."""
        if self.owns_file:
            with suppress(Exception, KeyboardInterrupt):
                self._writer.merge()

    def _resumed(self, earlier: Results) -> list[Task]:
        """The tasks still to do. The file's spec grows to cover both its grid and the new one."""
        path = self._writer.path
        joint = fingerprint.require_same(earlier.header.fingerprint, self._header.fingerprint, path)
        spec = _union(stored_document(earlier).spec(), self._plan.spec)
        finished = {run.id for run in earlier.runs if run.status != "failed"}
        methods = {m.identity: (m, position) for position, m in enumerate(spec.integrators)}
        tasks = []
        for task in self._plan.tasks:
            if task.id not in finished:
                method, position = methods[task.method.identity]
                tasks.append(replace(task, method=method, position=position))
        self._header = replace(
            self._header,
            spec=spec.to_yaml(),
            fingerprint=joint,
            planned_runs=len({run.id for run in earlier.runs} | {task.id for task in tasks}),
            environment=self._header.environment if tasks else earlier.header.environment,
        )
        self._writer.carry_on(self._header, earlier)
        total = len(self._plan.tasks)
        self._monitor.note(f"resuming {path}: {total - len(tasks)} of {total} runs are done")
        return tasks

    def _prepare(self) -> Job:
        writer = self._writer
        is_new = not writer.path.exists()
        if is_new:
            self._begin()
        elif self._earlier and self._header.spec != self._earlier.header.spec:
            writer.merge()  # so that the file names the new grid, whatever happens next
        reference = self._stored_reference()
        if reference is None:
            try:
                reference = self._plan.reference.compute(
                    self._plan.picture, self._reference_progress
                )
            except (InputError, RunError):
                stop_if_interrupted()
                if is_new:
                    writer.discard()
                    self.owns_file = False
                raise
            if not self.owns_file:  # only now is it safe to give up the file being replaced
                self._begin()
            if reference:
                writer.add(reference)
        plan = self._plan
        return Job(
            uuid.uuid4().hex, plan.spec, reference, plan.picture, self._digests, self._values
        )

    def _begin(self) -> None:
        self._writer.begin(self._header)
        self.owns_file = True

    def _stored_reference(self) -> Reference | None:
        if self._earlier and self._earlier.reference:
            stored = read_whole(self._writer.path, REFERENCE, Reference)
            if self._plan.reference.is_served_by(stored):
                self._monitor.note("reusing the stored reference")
                return stored
        return None

    def _reference_progress(self, fraction: float) -> None:
        stop_if_interrupted()
        self._monitor.reference_progress(fraction)


def stored_document(results: Results) -> Document:
    return Document(results.header.spec, f"{results.path}/spec", Path())


def _union(old: Spec, new: Spec) -> Spec:
    """A method that the file already has keeps its label, so that its runs stay one curve."""
    methods = {method.identity: method for method in old.integrators}
    labels = {method.shown for method in old.integrators}
    for k, method in enumerate(new.integrators):
        if known := methods.get(method.identity):
            methods[method.identity] = method.model_copy(update={"label": known.label})
        elif method.shown in labels:
            message = "the file already has another method with this label; change it"
            raise InputError(message, ("integrators", k))
        else:
            methods[method.identity] = method
    grid = {
        "integrators": list(methods.values()),
        "ranks": list(dict.fromkeys(old.ranks + new.ranks)),
        "dts": list(dict.fromkeys([*(old.dts or []), *(new.dts or [])])),
    }
    return new.model_copy(update=grid)
