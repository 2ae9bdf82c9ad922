"""MATLAB's files before version 7.3, and what its classes hold."""

import re
import struct
from collections.abc import Iterator
from typing import Any

import scipy  # it loads scipy.io on first use

from dlra_cli.files.variables import EMPTY, TEXT, Contents, Source, Unusable, Variable, opened

_CLASSES = {
    "char": TEXT,
    "cell": Unusable("a cell array", "save one cell's matrix, or cat(3, c{:}) for snapshots"),
    "struct": Unusable("an array of structs", "save the matrix in one of them by itself"),
    "table": Unusable("a MATLAB table", "save table2array of it"),
    "timetable": Unusable("a MATLAB timetable", "save table2array of it"),
    "function_handle": Unusable("a function handle", "save the matrix that it stands for"),
}


def unusable(class_name: str) -> Unusable:
    return _CLASSES.get(class_name, Unusable(f"an object of the class {class_name}"))


def recognises(head: bytes) -> bool:
    if head[124:128] in (b"\0\1IM", b"\1\0MI") or head.startswith(b"MATLAB 5.0 MAT-file"):
        return True
    # Version 4 has no mark. It starts with a type, a size, a flag, and the length of a name.
    headers = (struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff")) for order in "<>")
    return any(kind < 1053 and flag < 2 and 1 < name < 128 for kind, _, _, flag, name in headers)


def contents(source: Source, wanted: str | None) -> Contents:
    """The wanted variable alone if it is there, since the others may be large or unreadable."""
    names = [re.split("[./]", wanted.lstrip("/"))[0]] if wanted else None
    loaded = scipy.io.loadmat(opened(source), appendmat=False, variable_names=names)
    return dict(_entries(loaded)) or (contents(source, None) if wanted else {})


def _entries(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of a struct are named `struct.field`."""
    for name, value in variables.items():
        if name.startswith("__") or not hasattr(value, "dtype"):
            continue
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            # SciPy leaves the object's name and class among its raw fields.
            texts = [text.decode("latin-1") for text in value.item() if isinstance(text, bytes)]
            own_name = texts[0] if name == "None" else name
            yield prefix + own_name, unusable(texts[-1] if texts else "unknown")
        elif isinstance(value, scipy.io.matlab.MatlabFunction):
            yield prefix + name, unusable("function_handle")
        elif value.dtype.names and value.size == 1:
            fields = dict(zip(value.dtype.names, value.item(), strict=True))
            yield from _entries(fields, f"{prefix}{name}.")
        elif value.dtype.kind not in "biufc":
            kinds = {"O": "cell", "V": "struct"}
            yield prefix + name, unusable(kinds.get(value.dtype.kind, "char"))
        else:
            yield prefix + name, EMPTY if 0 in value.shape else _held(value)


def _held(value: Any) -> Variable:
    return Variable(lambda: value, is_column_major=True, is_minor=value.shape == (1, 1))
