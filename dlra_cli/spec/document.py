"""A spec's text with the command line's changes, and where each value came from."""

import copy
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pydantic import ValidationError

from dlra_cli.errors import InputError, Key, Notice, command_line, quoted, unknown
from dlra_cli.files.decoding import decode, first_guessed_line
from dlra_cli.integrators.table import canonical
from dlra_cli.spec import yaml_text
from dlra_cli.spec.models import Spec
from dlra_cli.spec.problems import KINDS
from dlra_cli.spec.values import listed, value_text

_MAX_ERRORS = 5
_WORDING = {
    "greater_than": "must be positive, not {input}",
    "greater_than_equal": "must be at least {ge}, not {input}",
    "less_than_equal": "must be at most {le:,}, not {input}",
    "finite_number": "must be a finite number, not {input}",
    "float_parsing": "expected a number such as 0.5 or 1e-4, not {input}",
    "float_type": "expected a number such as 0.5 or 1e-4, not {input}",
    "int_parsing": "expected a whole number, not {input}",
    "int_from_float": "expected a whole number, not {input}",
    "int_type": "expected a whole number, not {input}",
    "string_type": "expected text, not {input}",
    "dict_type": "expected keys with values, not {input}",
    "tuple_type": "expected two numbers [a, b], not {input}",
    "too_long": "expected two numbers [a, b], not {input}",
    "too_short": "the list is empty; give at least one value",
    "missing": "this is required but missing; add it",
}


class Document:
    def __init__(self, text: str, name: str, folder: Path) -> None:
        self._name, self._folder = name, folder
        self._flags: dict[Key, str] = {}
        try:
            self._data, self._lines = yaml_text.parse(text)
        except yaml_text.YamlError as error:
            raise InputError(_message(f"{name}:{error.line}", error.key, str(error))) from None
        if not isinstance(self._data, dict):
            raise InputError(
                f"{name}:1: a spec needs keys such as problem, ranks and dts; `dlra init burgers` "
                f"writes one to start from"
            )

    @classmethod
    def read(cls, path: Path) -> Self:
        with path.open("rb") as file:
            data = file.read(yaml_text.MAX_BYTES + 1)
        if data.startswith(b"\x89HDF"):
            raise InputError(
                f"{path} is an HDF5 file, not a spec; try `{command_line('show', path)}`"
            )
        if len(data) > yaml_text.MAX_BYTES:
            raise InputError(f"{path} is over {yaml_text.MAX_BYTES:,} bytes, the limit for a spec")
        document = cls(decode(data), str(path), path.absolute().parent)
        if line := first_guessed_line(data):
            advice = "is not UTF-8 and was read as Windows-1252; save it as UTF-8 if it looks wrong"
            warnings.warn(f"{path}:{line}: this text {advice}", Notice, stacklevel=2)
        return document

    def set(self, assignment: str) -> None:
        """Apply `--set key.inner=value`."""
        name, equals, text = assignment.partition("=")
        key = tuple(int(p) if p.isdecimal() else p for p in re.findall(r"[^.\[\]\s]+", name))
        if not (equals and key):
            raise InputError(f"--set {quoted(assignment)}: write key=value, as in problem.n=200")
        try:
            value, _ = yaml_text.parse(text)
        except yaml_text.YamlError as error:
            if key[-1] not in ("title", "label"):
                raise InputError(_message("--set", key, str(error))) from None
        if key[-1] in ("title", "label"):
            value = text
        elif isinstance(value, str) and "args" not in key and _is_file_here(value):
            value = str(Path(value).resolve())  # a path typed in a shell is relative to the shell
        self.replace(key, value, "--set")

    def choose_integrators(self, names: str) -> None:
        """Apply `--integrators`. A name the spec lists keeps the options it has there."""
        known = listed(self._data.get("integrators") or [])
        chosen: list[Any] = []
        for name in dict.fromkeys(map(canonical, listed(names))):
            chosen += [
                entry
                for entry in known
                if canonical(str(entry.get("name") if isinstance(entry, dict) else entry)) == name
            ] or [name]
        self.replace(("integrators",), chosen, "--integrators")

    def replace(self, key: Key, value: Any, flag: str) -> None:
        self._data = _replaced(self._data, key, value, 0)
        self._flags[key] = flag

    def spec(self) -> Spec:
        try:
            return Spec.model_validate(self._data, context={"folder": self._folder})
        except ValidationError as invalid:
            problems = [self._located(*_translated(error)) for error in invalid.errors()]
            raise InputError("\n".join(problems[:_MAX_ERRORS])) from None

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give the file and line to any InputError raised inside that has a key."""
        try:
            yield
        except InputError as error:
            if not error.key:
                raise
            raise InputError(self._located(error.key, str(error))) from None

    def _located(self, key: Key, text: str) -> str:
        for changed, flag in reversed(self._flags.items()):
            if key[: len(changed)] == changed:
                return _message(flag, key if flag == "--set" else (), text)
        written = next(key[:size] for size in range(len(key), -1, -1) if key[:size] in self._lines)
        if (
            key[len(written) :] in (("name",), ("file",), (0,), (0, "name"))
            and "missing" not in text
        ):
            key = written  # the value was given in its short form
        return _message(f"{self._name}:{self._lines[written]}", key, text)


def _is_file_here(text: str) -> bool:
    return bool(re.fullmatch(r"[^\0]{1,250}\.[A-Za-z]\w*", text)) and Path(text).is_file()


def _replaced(section: Any, key: Key, value: Any, depth: int) -> Any:
    """A copy of `section` with the value at `key` replaced, expanding short forms on the way."""
    if depth == len(key):
        return value
    step = key[depth]
    if isinstance(step, int):
        section = list(listed(section))
        if step >= len(section):
            raise InputError(_message("--set", key, f"the list has only {len(section)} items"))
        section[step] = _replaced(section[step], key, value, depth + 1)
        return section
    if isinstance(section, list) or depth > yaml_text.MAX_DEPTH:
        raise InputError(_message("--set", key, "give a list's item by number, as in ranks.0=4"))
    if not isinstance(section, dict):
        parent = key[depth - 1]
        short = {"problem": "kind", "reference": "method"}.get(str(parent), "file")
        short = "name" if isinstance(parent, int) else short
        section = {short: section} if isinstance(section, str) else {}
    section = copy.copy(section)
    section[step] = _replaced(section.get(step), key, value, depth + 1)
    return section


def _translated(error: Mapping[str, Any]) -> tuple[Key, str]:
    key = tuple(part for part in error["loc"] if not str(part).startswith("<"))
    if key[:1] == ("problem",) and key[1:2] and key[1] in KINDS:
        key = (key[0], *key[2:])
    context, given = error.get("ctx", {}), error["input"]
    if isinstance(cause := context.get("error"), InputError):
        return (*key, *cause.key), str(cause)
    if error["type"] == "literal_error":
        return key, unknown("value", given, re.findall("'(.+?)'", context["expected"]))
    if error["type"] not in _WORDING:
        return key, error["msg"]
    return key, _WORDING[error["type"]].format(input=value_text(given), **context)


def _message(place: str, key: Key, text: str) -> str:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:60]}" for part in key)
    return ": ".join(filter(None, [place, path.removeprefix("."), text]))
