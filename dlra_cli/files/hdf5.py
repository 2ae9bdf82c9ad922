"""Arrays in HDF5 files, MATLAB's v7.3 among them."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from dlra_cli.lowrank.arrays import Array


class Dataset:
    """A dense array left on disk. It is indexed like the array its author saw."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...], is_matlab: bool) -> None:
        self._path, self._name = path, name
        self._order = -1 if is_matlab else 1  # MATLAB stores the axes in reverse
        self.shape = shape[:: self._order]

    def __getitem__(self, index: tuple[int | slice, ...]) -> Array:
        with _opened(self._path) as file:
            values = _joined(file[self._name][index[:: self._order]])
        return values.T if self._order == -1 else values


def arrays_in(path: Path) -> dict[str, Any]:
    with path.open("rb") as raw:
        is_matlab = raw.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"
    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        label = name.replace("/", ".") if is_matlab else name
        if "MATLAB_sparse" in node.attrs:
            found[label] = _matlab_sparse(node)
        elif isinstance(node, h5py.Dataset) and _is_array(name, node):
            found[label] = Dataset(path, name, node.shape, is_matlab)

    with _opened(path) as file:
        file.visititems(visit)
    return found


def _opened(path: Path) -> Any:
    return h5py.File(path, "r", locking=False)  # locks fail on NFS


def _is_array(name: str, node: Any) -> bool:
    return (
        (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"))
        and bool(node.shape)
        and not (name.startswith("#") or node.is_scale)
        and "MATLAB_sparse" not in node.parent.attrs
        and "MATLAB_empty" not in node.attrs
        and node.attrs.get("MATLAB_class") not in (b"char", "char")
    )


def _joined(values: Array) -> Array:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _matlab_sparse(group: Any) -> Any:
    starts = group["jc"][()].astype(np.int64)
    shape = int(group.attrs["MATLAB_sparse"]), len(starts) - 1
    if "data" not in group:
        return sparse.csc_array(shape)
    rows = group["ir"][()].astype(np.int64)
    matrix = sparse.csc_array((_joined(group["data"][()]), rows, starts), shape=shape)
    matrix.check_format()
    return matrix
