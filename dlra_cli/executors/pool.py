"""Worker processes on this machine.

The standard library's pool gives up every task when one worker dies, cannot stop a task that has
begun, and leaves workers behind a killed parent. This one does none of those.
"""

import multiprocessing
import os
import signal
import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from typing import Any

from dlra_cli.executors.execute import Job, execute, failed
from dlra_cli.executors.monitor import Monitor, stop_if_interrupted
from dlra_cli.kernels.compiled import on_compile
from dlra_cli.results.records import Run
from dlra_cli.spec.grid import Task

_TRIES = 2
_COMPILING = "compiling"


class Pool:
    """Workers are spawned, since a fork would inherit a user's code, threads and open files."""

    def __init__(self, size: int) -> None:
        self._workers = [_Worker() for _ in range(size)]

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def run(self, job: Job, tasks: list[Task], monitor: Monitor) -> Iterator[Run]:
        waiting, deaths = deque(tasks), Counter[str]()
        finished: list[Run] = []
        while True:
            for worker in self._workers:
                if waiting and worker.task is None:
                    worker.assign(job, waiting.popleft())
            yield from finished  # only now, so that no worker waits for the disk
            finished = []
            busy = {worker.pipe: worker for worker in self._workers if worker.task}
            if not busy:
                return
            wait(list(busy), timeout=1.0)
            stop_if_interrupted()
            for worker in busy.values():
                task = worker.task
                assert task is not None
                match worker.receive():
                    case Run() as run:
                        worker.task = None
                        finished.append(run)
                    case float(fraction):
                        monitor.run_progress(task, fraction)
                    case str():
                        monitor.compiling()
                    case ChildProcessError() as death:
                        self._workers[self._workers.index(worker)] = _Worker()
                        deaths[task.id] += 1
                        if deaths[task.id] < _TRIES:
                            monitor.note(f"{death}; starting its run again")
                            waiting.appendleft(task)
                        else:
                            finished.append(failed(task, f"{death}, twice; is memory short?"))


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        with _ctrl_c_blocked():
            self._process.start()
        theirs.close()
        self.task: Task | None = None
        self._has_job = False

    def assign(self, job: Job, task: Task) -> None:
        self.task = task
        with suppress(OSError):  # if it has died, `receive` will say so
            if not self._has_job:
                self.pipe.send(job)
                self._has_job = True
            self.pipe.send(task)

    def receive(self) -> Run | float | str | ChildProcessError | None:
        with suppress(EOFError, OSError):
            if self.pipe.poll():
                return self.pipe.recv()
            if self._process.is_alive():
                return None
        self._process.join(1.0)
        self.stop()
        code = self._process.exitcode or 0
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return ChildProcessError(f"a worker {how}")

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """A child started inside inherits the block, so Ctrl-C reaches only the parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # started by the spawn itself, it would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    on_compile(lambda: pipe.send(_COMPILING))
    with suppress(EOFError, OSError):
        job = pipe.recv()
        while True:
            pipe.send(execute(job, pipe.recv(), pipe.send))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
