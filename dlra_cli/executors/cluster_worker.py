"""What runs on a Dask worker. Orders and messages travel as bytes, which Dask leaves alone."""

import pickle
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import dlra_cli
from dlra_cli.executors.execute import execute, unreadable_inputs
from dlra_cli.executors.orders import Halted, Message, Order

_PIECE_BYTES = 2**23
"""Messages pass through the scheduler in pieces, of which its queue holds only a few."""

_job_in = lru_cache(maxsize=1)(pickle.loads)


def objection(digests: dict[Path, str], version: str) -> str | None:
    if version != dlra_cli.__version__:
        return f"has dlra {dlra_cli.__version__}, not {version}; install the same version there"
    reason = unreadable_inputs(digests)
    return reason and f"{reason}; put the file on storage that workers share, at the same path"


def serve(job: bytes, details: bytes, queue_name: str, key: str) -> None:
    from distributed import Queue

    def send(message: Message) -> None:
        data = pickle.dumps(message)
        for number, start in enumerate(range(0, len(data), _PIECE_BYTES)):
            stop = start + _PIECE_BYTES
            _put(queue, key, (key, number, stop >= len(data), data[start:stop]))

    with closing(Queue(queue_name)) as queue, suppress(Halted):
        execute(Order(_job_in(job), *pickle.loads(details)), send, cores=1)


def _put(queue: Any, key: str, piece: object) -> None:
    """Wait for room in the queue, as long as the command that gave the order still wants it."""
    from distributed import get_worker

    while get_worker().state.tasks[key].state != "cancelled":
        try:
            return queue.put(piece, timeout=1)
        except TimeoutError:
            continue
        except Exception:
            break
    raise Halted
