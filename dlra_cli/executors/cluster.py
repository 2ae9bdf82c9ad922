"""Workers of a Dask scheduler."""

import logging
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from dlra_cli import __version__
from dlra_cli.errors import InputError, RunError, describe
from dlra_cli.executors.execute import Job, execute, failed, unreadable_inputs
from dlra_cli.executors.monitor import Monitor, stop_if_interrupted
from dlra_cli.results.records import Run
from dlra_cli.spec.grid import Task

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.05


class Cluster:
    def __init__(self, address: str, digests: dict[Path, str]) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                '--scheduler needs Dask; install the extra with: pip install ".[cluster]"'
            ) from None
        self._address, self._digests = address, digests
        logging.disable()  # Dask logs tracebacks of the failures that are reported here
        try:
            with warnings.catch_warnings():
                # With no worker yet, Dask takes their absent versions for mismatched ones.
                warnings.filterwarnings("ignore", r"(?s)Mismatched.*\| dask [^\n]*\| None")
                self._client: Any = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            logging.disable(logging.NOTSET)
            reason = "no answer" if isinstance(error, OSError) else str(error)
            raise InputError(
                f"cannot reach a Dask scheduler at {address} ({reason}); start one with `dask "
                f"scheduler`, and give the address it prints"
            ) from None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=2)
        logging.disable(logging.NOTSET)

    def run(self, job: Job, tasks: list[Task], monitor: Monitor) -> Iterator[Run]:
        from distributed import KilledWorker

        self._await_workers(monitor)
        # A task, not scattered data, so that the scheduler can make it again if its worker dies.
        shared = self._client.submit(_unwrap, _Sealed(job), key=f"job-{job.token}")
        pending = {
            self._client.submit(
                _execute, shared, _Sealed(task), key=f"{task.id}-{job.token}", priority=-k
            ): task
            for k, task in enumerate(tasks)
        }
        checked = time.monotonic()
        while pending:
            time.sleep(_POLL_SECONDS)
            stop_if_interrupted()
            for future in [future for future in pending if future.done()]:
                task = pending.pop(future)
                try:
                    run = future.result()
                except KilledWorker:
                    run = failed(task, "every worker that took this run died; is memory short?")
                except Exception as error:
                    if future.cancelled() or self._client.status != "running":
                        raise self._lost() from None
                    run = failed(task, describe(error))
                future.release()
                yield run
            if pending and time.monotonic() > checked + 1:
                self._await_workers(monitor)
                checked = time.monotonic()

    def _lost(self) -> RunError:
        return RunError(f"lost the scheduler at {self._address}")

    def _worker_count(self) -> int:
        try:
            return len(self._client.nthreads())
        except Exception:
            raise self._lost() from None

    def _await_workers(self, monitor: Monitor) -> None:
        if self._worker_count():
            return
        monitor.note(f"waiting for workers; start some with `dask worker {self._address}`")
        while not self._worker_count():
            time.sleep(0.2)
            stop_if_interrupted()
        self._check_workers()

    def _check_workers(self) -> None:
        for worker, answer in self._client.run(
            _objection, self._digests, __version__, on_error="return"
        ).items():
            if isinstance(answer, ImportError):
                answer = f"cannot load dlra ({answer}); install it there"
            if isinstance(answer, str):
                raise InputError(f"the worker at {worker} {answer}")


class _Sealed:
    """Keeps Dask from looking inside a dataclass for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(sealed: _Sealed) -> Any:
    return sealed.value


def _execute(job: Job, task: _Sealed) -> Run:
    return execute(job, task.value)


def _objection(digests: dict[Path, str], version: str) -> str | None:
    if version != __version__:
        return f"has dlra {__version__}, not {version}; install the same version there"
    reason = unreadable_inputs(digests)
    return reason and f"{reason}; put the file on storage that workers share, at the same path"
