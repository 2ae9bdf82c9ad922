"""Running on this machine: in this process while that is quicker, otherwise in a pool."""

from collections.abc import Iterator
from functools import partial

from dlra_cli.executors.execute import Job, adopt, execute
from dlra_cli.executors.monitor import Monitor, stop_if_interrupted
from dlra_cli.executors.pool import Pool
from dlra_cli.kernels.compiled import working_clock
from dlra_cli.machine import usable_cores
from dlra_cli.problems.problem import Problem
from dlra_cli.results.records import Run
from dlra_cli.spec.grid import Task

_WORTH_A_POOL_SECONDS = 3.0


class Local:
    def __init__(
        self, problem: Problem, tasks: list[Task], jobs: int | None, room: int, monitor: Monitor
    ) -> None:
        """`room` is how many processes fit in memory."""
        self._problem = problem
        wanted = min(jobs or usable_cores(), len(tasks))
        self._size = max(1, min(wanted, room))
        if self._size < wanted:
            monitor.note(f"memory allows {self._size} at a time of the {wanted} jobs")
        is_long = sum(map(self._rough_seconds, tasks)) > _WORTH_A_POOL_SECONDS
        self._pool = Pool(self._size) if self._size > 1 and (jobs or is_long) else None

    def _rough_seconds(self, task: Task) -> float:
        return task.rough_seconds(self._problem.shape, self._problem.flux.forms_matrix)

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def run(self, job: Job, tasks: list[Task], monitor: Monitor) -> Iterator[Run]:
        adopt(job, self._problem)
        remaining = sum(map(self._rough_seconds, tasks))
        for k, task in enumerate(tasks):
            if self._pool:
                yield from self._pool.run(job, tasks[k:], monitor)
                return
            started = working_clock()
            run = execute(job, task, partial(_report, monitor, task))
            stop_if_interrupted()
            # The guess cannot know what a user's function costs, so correct it by measurement.
            guess = self._rough_seconds(task)
            remaining -= guess
            size = min(self._size, len(tasks) - k - 1)
            if size > 1 and remaining * (working_clock() - started) / guess > _WORTH_A_POOL_SECONDS:
                self._pool = Pool(size)
            yield run


def _report(monitor: Monitor, task: Task, fraction: float) -> None:
    stop_if_interrupted()
    monitor.run_progress(task, fraction)
