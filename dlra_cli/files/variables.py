"""The named things in a file, and choosing one of them."""

import inspect
import io
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dlra_cli.errors import InputError, quoted

Source = Path | bytes
"""A file, or its contents once they are decompressed."""


def opened(source: Source) -> Path | io.BytesIO:
    """What the libraries' readers take."""
    return source if isinstance(source, Path) else io.BytesIO(source)


def by_scipy(reader: Callable[..., Any], source: Source, **options: Any) -> Any:
    """Call `loadmat` or `mmread`. Newer SciPy warns unless told which sparse class to return."""
    if "spmatrix" in inspect.signature(reader).parameters:
        options["spmatrix"] = False
    return reader(opened(source), **options)


class Place(NamedTuple):
    """An array's file, and its name there."""

    file: Path
    name: str


@dataclass(frozen=True)
class Variable:
    """An array of numbers in a file."""

    open: Callable[[], Any]
    """Gives a dense or sparse array, or something on disk that has a shape and can be sliced."""
    is_column_major: bool = False
    """Whether its author's language varies the first index fastest."""
    is_minor: bool = False
    """Coordinates, scalars and second names are not guessed at while there is something else."""
    places: Callable[[], list[Place]] = list
    """Where its values lie, in a format that can keep them in other files."""


class Unusable(NamedTuple):
    """Something else in a file."""

    what: str
    way_out: str = "save its numbers as a plain matrix"


Contents = dict[str, Variable | Unusable]

TEXT = Unusable("text")
EMPTY = Unusable("empty", "save it again once it holds numbers")


def choose(contents: Contents, variable: str | None, file: str) -> Variable:
    arrays = {name: entry for name, entry in contents.items() if isinstance(entry, Variable)}
    if variable is None:
        # A table that cannot be read is more likely meant than the scalar beside it.
        others = [name for name in contents if name not in arrays]
        objects = [name for name in others if contents[name] not in (TEXT, EMPTY)]
        names = [name for name, entry in arrays.items() if not entry.is_minor]
        names = names or objects[:1] or list(arrays) or others[:1]
        if len(names) > 1:
            raise InputError(
                f"{file} holds several arrays ({_listing(names)}); choose one, as in "
                f"{{file: {file}, variable: {names[0]}}}"
            )
        if not names:
            raise InputError(f"{file} holds no array of numbers")
        variable = names[0]
    path = variable.lstrip("/")
    # A struct's field may also be named by its path in HDF5, where Octave adds /value.
    spellings = (path, path.replace("/", "."), path.replace("/value", "").replace("/", "."))
    entry = next((contents[name] for name in spellings if name in contents), None)
    if entry is None:
        holds = _listing(list(arrays or contents)) or "nothing"
        raise InputError(f"{file} has no array {quoted(variable)}; it holds {holds}")
    if isinstance(entry, Unusable):
        raise InputError(f"in {file}, {quoted(path)} is {entry.what}; {entry.way_out}")
    return entry


def _listing(names: list[str]) -> str:
    return ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
