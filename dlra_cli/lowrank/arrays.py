"""The array type used throughout, and the check that users' values pass to become one."""

from typing import Any

import numpy as np
from scipy import sparse

from dlra_cli.errors import InputError, shape_text
from dlra_cli.kernels import Array as Array

REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)


def as_numbers(value: Any, name: str) -> Array:
    """`value` as a dense float64 or complex128 array."""
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths; give a full array") from None
    if array.dtype.kind not in "biufc":
        found = f"an array of {array.dtype}" if array is value else type(value).__name__
        raise InputError(f"{name} must be an array of numbers, not {found}")
    return array.astype(COMPLEX if array.dtype.kind == "c" else REAL, copy=False)


def as_matrix(value: Any, name: str) -> Any:
    """`value` as a finite matrix. A vector becomes a column, and a sparse matrix stays sparse."""
    if sparse.issparse(value) and value.ndim == 2:
        matrix = sparse.csr_array(value, dtype=COMPLEX if value.dtype.kind == "c" else REAL)
    else:
        matrix = as_numbers(value, name)
        if matrix.ndim == 1:
            matrix = matrix[:, None]
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{name} must be a matrix, but it is {shape_text(matrix.shape)}")
    require_finite(matrix, name)
    return matrix


def as_dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def require_finite(matrix: Any, name: str) -> None:
    if np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        return
    entries = sparse.coo_array(matrix)
    first = np.flatnonzero(~np.isfinite(entries.data))[0]
    raise InputError(
        f"{name} holds {entries.data[first]} at row {entries.row[first] + 1}, column "
        f"{entries.col[first] + 1} (counting from 1); every entry must be finite"
    )
