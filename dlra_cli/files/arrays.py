"""Reading a matrix, or a series of matrices, from any supported file. Nothing is unpickled."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy  # it loads scipy.io on first use
from scipy import sparse

from dlra_cli.errors import InputError, quoted, shape_text
from dlra_cli.files import hdf5
from dlra_cli.files.decoding import decode, require_file
from dlra_cli.files.delimited import TextOptions, parse_matrix
from dlra_cli.lowrank.arrays import Array, as_matrix

_UNREADABLE = {
    ".pkl": "a pickle, which could run code",
    ".pickle": "a pickle, which could run code",
    ".xlsx": "a spreadsheet",
    ".xls": "a spreadsheet",
    ".ods": "a spreadsheet",
}


def read_matrix(path: Path, variable: str | None = None, text: TextOptions | None = None) -> Any:
    """A finite float64 or complex128 matrix. One stored as sparse stays sparse."""
    with _reading(path):
        stored = _open(path, variable, text or TextOptions())
        if len(stored.shape) <= 2 and not sparse.issparse(stored):
            stored = np.array(stored[(slice(None),) * len(stored.shape)])
        elif not sparse.issparse(stored):
            raise InputError(f"{path.name} is {shape_text(stored.shape)}; a matrix needs two axes")
        return as_matrix(stored, path.name)


class Series:
    """A three-dimensional array, read one time slice at a time where the format allows."""

    def __init__(self, path: Path, variable: str | None, time_axis: int) -> None:
        self._path, self._axis = path, time_axis % 3
        with _reading(path):
            self._stored = _open(path, variable, TextOptions())
        sizes = list(self._stored.shape)
        if len(sizes) != 3 or 0 in sizes or sizes[self._axis] < 2:
            raise InputError(
                f"{path.name} is {shape_text(sizes)}; snapshots need three axes, with at least two "
                f"times along time_axis"
            )
        self.count: int = sizes.pop(self._axis)
        self.shape: tuple[int, int] = sizes[0], sizes[1]

    def read(self, k: int) -> Array:
        """Snapshot k, checked, in the precision it was stored in."""
        index = tuple(k if axis == self._axis else slice(None) for axis in range(3))
        with _reading(self._path):
            snapshot = self._stored[index]
            as_matrix(snapshot, f"{self._path.name}, snapshot {k + 1},")
            return snapshot


class _Mapped:
    """A .npy file, mapped anew for each read so that the pages read earlier are released."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.shape = self._map().shape

    def _map(self) -> Array:
        return np.load(self._path, mmap_mode="r", allow_pickle=False)

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        return np.array(self._map()[index])


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    require_file(path)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library fails on a damaged file in ways of its own
        if re.search("pickle|Python objects", str(error)):
            reason = "it is not an array of numbers, and pickled objects are never loaded"
        else:
            reason = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"cannot read {path.name}: {reason}; check that it is whole, and of the type its name "
            f"says"
        ) from None


def _open(path: Path, variable: str | None, text: TextOptions) -> Any:
    suffix = path.suffix.lower()
    if suffix in _UNREADABLE:
        raise InputError(f"{path.name} is {_UNREADABLE[suffix]}; save the matrix as CSV or .npy")
    if suffix in (".h5", ".hdf5") or h5py.is_hdf5(path):
        arrays = hdf5.arrays_in(path)
        return arrays[_choose(list(arrays), variable, path)]
    if suffix == ".mat":
        arrays = dict(_matlab_arrays(scipy.io.loadmat(path)))
        return arrays[_choose(list(arrays), variable, path)]
    if suffix == ".npz":
        return _from_npz(path, variable)
    if variable is not None:
        raise InputError(f"{path.name} holds one array with no name; remove variable")
    if suffix == ".npy":
        return _Mapped(path)
    data = path.read_bytes()
    content = decode(gzip.decompress(data) if suffix == ".gz" else data)
    if suffix in (".mtx", ".mm") or content.lstrip().lower().startswith("%%matrixmarket"):
        return _matrix_market(content, path.name)
    return parse_matrix(content, path.name, text)


def _choose(names: list[str], variable: str | None, path: Path) -> str:
    if not names:
        raise InputError(f"{path.name} holds no array of numbers")
    listing = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    if variable is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"{path.name} holds several arrays ({listing}); choose one, as in "
            f"{{file: {path.name}, variable: {names[0]}}}"
        )
    if variable.lstrip("/") not in names:
        raise InputError(f"{path.name} has no array {quoted(variable)}; it holds {listing}")
    return variable.lstrip("/")


def _from_npz(path: Path, variable: str | None) -> Any:
    if not zipfile.is_zipfile(path):
        raise ValueError("it is not a complete .npz archive")
    with np.load(path, allow_pickle=False) as archive:
        if {"format", "shape", "data"} <= set(archive.files):
            return sparse.load_npz(path)
        return archive[_choose(archive.files, variable, path)]


def _matlab_arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The numeric variables, with the fields of a struct named `struct.field`."""
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if value.dtype.names and value.size == 1:
            fields = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _matlab_arrays(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "biufc":
            yield prefix + name, value


def _matrix_market(content: str, name: str) -> Any:
    """SciPy's reader stops at a character it does not expect, so `1.5D-3` would become 1.5."""
    lines = []
    for number, line in enumerate(content.split("\n"), 1):
        line = line.strip()
        if line.lower().startswith("%%matrixmarket"):
            lines.append("%%MatrixMarket" + line[14:].lower())
        elif line and not line.startswith("%"):
            line = line.lower().replace("d", "e").replace("−", "-")
            try:
                [float(cell.replace("_", "?")) for cell in line.split()]
            except ValueError:
                raise InputError(
                    f"{name}, line {number}: {quoted(line)} is not numbers separated by spaces; "
                    f"Matrix Market needs plain numbers with decimal points"
                ) from None
            lines.append(" ".join(cell.removeprefix("+") for cell in line.split()))
    return scipy.io.mmread(io.BytesIO("\n".join([*lines, ""]).encode()))
