"""Turning a text file's bytes into text, however it was saved."""

import codecs
from pathlib import Path
from typing import Any

from dlra_cli.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("dlra-windows", _as_windows_1252)


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:200]
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def decode(data: bytes) -> str:
    """The text, with Unix line ends. Bytes that are not Unicode are read as Windows-1252."""
    text = data.decode(_encoding(data), errors="dlra-windows")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\xa0", " ").removesuffix("\x1a")


def first_guessed_line(data: bytes) -> int | None:
    """The first line where `decode` has to guess the code page, outside a # comment."""
    lines = data.decode(_encoding(data), errors="replace").splitlines()
    return next((k for k, line in enumerate(lines, 1) if "\ufffd" in line.partition("#")[0]), None)


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if not path.exists():
        raise InputError(f"there is no file {path}; check the path")
