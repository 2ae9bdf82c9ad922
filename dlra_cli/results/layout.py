"""Format version 1: how records are laid out in HDF5."""

from dataclasses import fields
from typing import Any, TypeVar

import h5py
import numpy as np

from dlra_cli.results.records import Header, Picture, Reference, Run

FORMAT_VERSION = 1
CREATOR = "dlra"

Record = TypeVar("Record", Run, Reference, Picture)

_AXES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["t", "error", "reference_norm", "best_error", "active_rank", "norm"], ("t",)),
    "singular_values": ("t", "index"),
    "U": ("row", "left_mode"),
    "G": ("left_mode", "right_mode"),
    "V": ("column", "right_mode"),
    "probes": ("t", "sample_row", "probe"),
    "profiles": ("sample_row", "probe"),
    "states": ("t", "row", "column"),
    "sampled_columns": ("column",),
    **dict.fromkeys(["rows", "x"], ("sample_row",)),
    **dict.fromkeys(["columns", "parameter"], ("sample_column",)),
    **dict.fromkeys(["probe_columns", "probe_parameter"], ("probe",)),
    **dict.fromkeys(["nodes", "weights"], ("node",)),
}
_BULKY = {"U", "G", "V", "probes", "states"}
_HEADER_ATTRIBUTES = ("title", "kind", "n", "m", "t_end", "planned_runs")
_HEADER_TEXTS = ("spec", "fingerprint")  # datasets, since attributes stop at 64 KB
# netCDF's name for an axis with no coordinates. Such a scale takes no space in the file.
_BARE_AXIS = "This is a netCDF dimension but not a netCDF variable."


def write_header(file: Any, header: Header) -> None:
    file.attrs.update(format_version=FORMAT_VERSION, creator=CREATOR, **header.environment)
    file.attrs.update({name: getattr(header, name) for name in _HEADER_ATTRIBUTES})
    for name in _HEADER_TEXTS:
        file[name] = getattr(header, name)
    write_record(file.create_group("picture"), header.picture)


def read_header(file: Any) -> Header:
    attributes = _attributes(file)
    del attributes["format_version"], attributes["creator"]
    return Header(
        **{name: attributes.pop(name) for name in _HEADER_ATTRIBUTES},
        **{name: file[name].asstr()[()] for name in _HEADER_TEXTS},
        environment=attributes,
        picture=read_record(file["picture"], Picture),
    )


def write_record(group: Any, record: Run | Reference | Picture) -> None:
    for name, value in vars(record).items():
        if name != "arrays" and value is not None:
            group.attrs[name] = _storable(value) if isinstance(value, str) else value
    datasets = {
        name: group.create_dataset(name, data=array) for name, array in record.arrays.items()
    }
    scales = {}
    if "t" in datasets:
        scales["t"] = datasets.pop("t")
        scales["t"].make_scale("t")
    for name, dataset in datasets.items():
        for position, (axis, size) in enumerate(zip(_AXES[name], dataset.shape, strict=True)):
            if axis not in scales:
                scales[axis] = group.create_dataset(axis, (size,), "f4")
                scales[axis].make_scale(f"{_BARE_AXIS}{size:10}")
            h5py.h5ds.attach_scale(dataset.id, scales[axis].id, position)


def read_record(group: Any, kind: type[Record], limit: float = 0) -> Record:
    """The factors and other bulky arrays stay on disk, unless they fit in `limit` bytes each."""
    known = {field.name for field in fields(kind)}
    attributes = {name: value for name, value in _attributes(group).items() if name in known}
    names = [
        name
        for name in group
        if name in _AXES and (name not in _BULKY or group[name].nbytes <= limit)
    ]
    return kind(**attributes, arrays={name: group[name][()] for name in names})


def _attributes(node: Any) -> dict[str, Any]:
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in node.attrs.items()}


def _storable(text: str) -> str:
    """Text from an exception may be long, or hold what HDF5 cannot."""
    return text[:8000].replace("\0", " ").encode(errors="replace").decode()
