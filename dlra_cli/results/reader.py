"""Opening a result file, whether it is finished, interrupted or still being written."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import h5py

from dlra_cli.errors import InputError
from dlra_cli.files.decoding import require_file
from dlra_cli.results import layout
from dlra_cli.results.layout import Record
from dlra_cli.results.records import Header, Reference, Run

REFERENCE = "reference"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def journal_of(path: Path) -> Path:
    """The folder that holds finished runs until they are merged into the file."""
    return path.with_name(f"{path.name}.parts")


def part_of(path: Path, name: str) -> Path:
    return journal_of(path) / f"{name}.h5"


@dataclass(frozen=True)
class Results:
    """A result file without its large arrays. Runs are sorted by method, rank and falling step."""

    path: Path
    header: Header
    reference: Reference | None
    runs: list[Run]

    def whole_run(self, run: Run) -> Run:
        return read_whole(self.path, f"runs/{run.id}", Run)


def read_results(path: Path) -> Results:
    # The journal comes first: a writer empties it only after replacing the file, so a part that
    # vanishes while we read is in the file we open next.
    runs: dict[str, Run] = {}
    reference = None
    for part in _parts(path):
        with suppress(FileNotFoundError), _opened(part) as file:
            if part.stem == REFERENCE:
                reference = layout.read_record(file, Reference)
            else:
                runs[part.stem] = layout.read_record(file, Run)
    require_file(path)
    with _opened(path) as file:
        _check_format(file, path)
        header = layout.read_header(file)
        if reference is None and REFERENCE in file:
            reference = layout.read_record(file[REFERENCE], Reference)
        for name in set(file["runs"]) - set(runs):
            runs[name] = layout.read_record(file["runs"][name], Run)
    ordered = sorted(runs.values(), key=lambda run: (run.position, run.label, run.rank, -run.dt))
    return Results(path, header, reference, ordered)


def read_whole(path: Path, group: str, kind: type[Record], limit: float = inf) -> Record:
    with suppress(FileNotFoundError), _opened(part_of(path, group.split("/")[-1])) as file:
        return layout.read_record(file, kind, limit)
    with _opened(path) as file:
        return layout.read_record(file[group], kind, limit)


def _parts(path: Path) -> list[Path]:
    try:
        return [part for part in journal_of(path).iterdir() if part.suffix == ".h5"]
    except (FileNotFoundError, NotADirectoryError):
        return []


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as raw:
        start = raw.read(len(_SIGNATURE))
    try:
        with h5py.File(path, "r", locking=False) as file:  # locks fail on NFS
            yield file
    except (FileNotFoundError, InputError):
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        if not _SIGNATURE.startswith(start):
            cause = "is not an HDF5 file; name a result file such as results/run1.h5"
        elif "truncated" in str(error) or path.stat().st_size < 512:
            cause = "is truncated; copy it again, or rerun its spec"
        else:
            cause = "is damaged; copy it again, or rerun its spec"
        raise InputError(f"{path} {cause}") from None


def _check_format(file: Any, path: Path) -> None:
    version = file.attrs.get("format_version")
    if version is None or str(file.attrs.get("creator")) != layout.CREATOR:
        raise InputError(
            f"{path} is an HDF5 file, but not one that dlra wrote; to use its arrays, name it in "
            f"a spec"
        )
    if version > layout.FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {version}, and this dlra reads up to "
            f"{layout.FORMAT_VERSION}; upgrade dlra"
        )
