"""Running on this machine: in this process while that is quicker, otherwise in a pool."""

from collections.abc import Iterator
from functools import partial

from dlra_cli.cores import usable_cores
from dlra_cli.experiment import memory
from dlra_cli.experiment.execute import Job, adopt, execute
from dlra_cli.experiment.grid import Task
from dlra_cli.experiment.monitor import Monitor, stop_if_interrupted
from dlra_cli.experiment.plan import Plan
from dlra_cli.experiment.pool import Pool
from dlra_cli.lowrank.compiled import working_clock
from dlra_cli.results.records import Run
from dlra_cli.spec.models import files_in

_WORTH_A_POOL_SECONDS = 3.0


class Local:
    def __init__(self, plan: Plan, tasks: list[Task], jobs: int | None, monitor: Monitor) -> None:
        self._plan = plan
        self._new_pool = partial(Pool, is_self_contained=not any(files_in(plan.spec)))
        wanted = min(jobs or usable_cores(), len(tasks))
        room = (memory.available_bytes() - plan.reference.need.size) / plan.bytes_per_process
        self._size = max(1, min(wanted, int(room)))
        if self._size < wanted:
            monitor.note(f"memory allows {self._size} at a time of the {wanted} jobs")
        is_long = sum(map(plan.rough_seconds, tasks)) > _WORTH_A_POOL_SECONDS
        self._pool = self._new_pool(self._size) if self._size > 1 and (jobs or is_long) else None

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def run(self, job: Job, tasks: list[Task], monitor: Monitor) -> Iterator[Run]:
        adopt(job, self._plan.setup.problem)
        remaining = sum(map(self._plan.rough_seconds, tasks))
        for k, task in enumerate(tasks):
            if self._pool:
                yield from self._pool.run(job, tasks[k:], monitor)
                return
            started = working_clock()
            run = execute(job, task, partial(_report, monitor, task))
            stop_if_interrupted()
            # The guess cannot know what a user's function costs, so correct it by measurement.
            guess = self._plan.rough_seconds(task)
            remaining -= guess
            size = min(self._size, len(tasks) - k - 1)
            if size > 1 and remaining * (working_clock() - started) / guess > _WORTH_A_POOL_SECONDS:
                self._pool = self._new_pool(size)
            yield run


def _report(monitor: Monitor, task: Task, fraction: float) -> None:
    stop_if_interrupted()
    monitor.run_progress(task, fraction)
