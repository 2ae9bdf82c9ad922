"""Matrices in delimited text, as people and spreadsheets save them."""

import cmath
import csv
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dlra_cli.errors import InputError, Notice, quoted
from dlra_cli.lowrank.arrays import Array

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_NUMERIC_START = re.compile(r"[(\s]*[-+−]?([.,]?\d|(nan|inf|infinity|n/?a)$)|#[A-Z]", re.IGNORECASE)
_LOOKS_NUMERIC = re.compile(r"[-+−()\d.,'’ eEdDij%]+$|[-+]?(nan|inf|infinity|n/?a)$|#", re.I)
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+,\d+([eEdD][-+]?\d+)?$")
_GROUPED = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}\{mark}\d{{3}}$") for mark in ".,"}
_FORTRAN_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$")  # 1.0-100 has no room for its letter
_SPELLINGS = str.maketrans({"d": "e", "D": "e", "−": "-"})


@dataclass(frozen=True)
class TextOptions:
    """What a user can state where the file is ambiguous."""

    decimal: str | None = None
    skip_rows: int | None = None


def parse_matrix(text: str, name: str, options: TextOptions) -> Array:
    if "\0" in text:
        raise InputError(f"{name} is not text; save it as CSV, or as .npy, .npz, .mat, .mtx or .h5")
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if number > (options.skip_rows or 0)
        and line.strip(' \t,;|"')
        and not re.match(r"\s*(#(?![A-Z/0]+[!?]?([,;\t]|$))|%)", line)
    ]
    delimiter = _delimiter(lines, name, options.decimal)
    rows = _without_labels(_split(lines, delimiter, name), name, options)
    if not rows:
        raise InputError(f"{name} holds no numbers; it should have one row of the matrix a line")
    decimal = options.decimal or _decimal_mark(rows, delimiter, name)
    first, width = rows[0][0], len(rows[0][1])
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{name}, line {number} has {len(cells)} cells but line {first} has {width}; "
                f"every row needs the same number (skip_rows skips a title)"
            )
    return np.array([_numbers(row, decimal, name) for row in rows])


def _delimiter(lines: list[tuple[int, str]], name: str, decimal: str | None) -> str | None:
    """The character between cells, or None for runs of spaces. Titles have no say in it."""
    sample = [re.sub(r'"[^"]*"', "0", line).strip() for _, line in lines[-200:]]
    sample = [line for line in sample if not re.search(r"[a-zA-Z]{2}", line)] or sample[-1:]
    for delimiter in ";|":
        if any(delimiter in line for line in sample):
            return delimiter
    if not any("," in line for line in sample):
        return "\t" if _tabs_separate(lines) else None
    spaced = any(re.search(r"[^,\s]\s+[^,\s]", line) for line in sample)
    if spaced and not any(re.search(r",\S*,|,\s", line) for line in sample):
        return "\t" if _tabs_separate(lines) else None
    if decimal == ",":
        return "," if any('"' in line for _, line in lines[-1:]) else None
    if decimal is None and all(_DECIMAL_COMMA.match(line) or "," not in line for line in sample):
        return _one_column_or_two(lines, sample, name)
    return ","


def _tabs_separate(lines: list[tuple[int, str]]) -> bool:
    """Whether single tabs separate cells, so that two in a row mean an empty one."""
    tabbed = [line for _, line in lines[-200:] if "\t" in line.strip()]
    return bool(tabbed) and not any(re.search(r"\d +[-+\d]", line) for line in tabbed[-1:])


def _one_column_or_two(lines: list[tuple[int, str]], sample: list[str], name: str) -> str | None:
    """Lines such as `1,5` are two integers, or one number with a decimal comma."""
    header = lines[0][1]
    if not _NUMERIC_START.match(header.strip('" ')) and header.count(",") == 1:
        return ","
    if all(re.fullmatch(r"-?[01],[01]", line) for line in sample):
        return ","
    if all(re.search(r",\d+[eEdD]|^-0,|,0\d", line) for line in sample):
        return None
    ambiguity = (
        f"{name}: {quoted(next(line for line in sample if ',' in line))} could be two columns, or "
        f"one number with a decimal comma"
    )
    if all(re.fullmatch(r"-?\d+,\d", line) for line in sample):
        advice = f"; reading two columns (for one, write {_with_key(name, 'decimal', ',')})"
        warnings.warn(ambiguity + advice, Notice, stacklevel=2)
        return ","
    raise InputError(
        f"{ambiguity}; write {_with_key(name, 'decimal', ',')} for one, or decimal: '.' for two"
    )


def _with_key(name: str, key: str, value: object) -> str:
    """How a spec names this file together with an option."""
    return f"{{file: {name}, {key}: {value!r}}}"


def _split(lines: list[tuple[int, str]], delimiter: str | None, name: str) -> list[Row]:
    rows = []
    for number, line in lines:
        if delimiter is None:
            cells = [cell.strip('"') for cell in line.split()]
        else:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error as error:
                raise InputError(f"{name}, line {number} cannot be read: {error}") from None
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _is_number(cell: str) -> bool:
    """Whether the cell was meant as a number, even a malformed or missing one."""
    return bool(_NUMERIC_START.match(cell) and _LOOKS_NUMERIC.match(cell))


def _without_labels(rows: list[Row], name: str, options: TextOptions) -> list[Row]:
    """Drop titles, a header, a column of row names, and unnamed columns that are empty."""
    header: list[str] = []
    while rows and _is_heading(rows[0][1], rows[-1][1]):
        header, rows = rows[0][1], rows[1:]
    if len(rows) > 1 and options.skip_rows is None and not header and _counts(rows[0][1][1:], 0):
        if rows[0][1][0] == "":  # how pandas writes a table with its index
            header, rows = rows[0][1], rows[1:]
    elif len(rows) > 1 and options.skip_rows is None and not header:
        _refuse_numeric_header(rows, name)
    named = sum(map(bool, header))
    while rows and all(cells[-1:] == [""] and len(cells) > named for _, cells in rows):
        rows = [(number, cells[:-1]) for number, cells in rows]
    while rows and _is_label_column([cells[0] for _, cells in rows if cells], header):
        rows, header = [(number, cells[1:]) for number, cells in rows], header[1:]
    return rows


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """A row with no numbers, or a title. A row of data with one bad cell is neither."""
    if not any(map(_is_number, cells)):
        return True
    filled, width = [cell for cell in cells if cell], sum(map(bool, last))
    words = sum(not _is_number(cell) for cell in filled)
    has_row_name = not _is_number(last[0]) and last[0] != ""
    return not _is_number(filled[0]) and (len(filled) != width or words > 1 + has_row_name)


def _is_label_column(cells: list[str], header: list[str]) -> bool:
    if not cells or (any(header[:1]) and not any(cells)):
        return False
    is_index = header[:1] == [""] and (_counts(cells, 0) or _counts(cells, 1))
    return is_index or not any(re.search(r"^\W*\d", cell) or _is_number(cell) for cell in cells)


def _counts(cells: list[str], first: int) -> bool:
    return bool(cells) and cells == [str(first + k) for k in range(len(cells))]


def _refuse_numeric_header(rows: list[Row], name: str) -> None:
    number, cells = rows[0]
    if len(cells) > 1 and _counts(cells, 0) and all(re.search("[.,]", c) for c in rows[1][1]):
        raise InputError(
            f"{name}, line {number} counts 0, 1, … and could be a header or data; write "
            f"{_with_key(name, 'skip_rows', number)} for a header, or skip_rows: 0 for data"
        )


def _decimal_mark(rows: list[Row], delimiter: str | None, name: str) -> str:
    marked = {
        mark: [(number, cell) for number, cells in rows for cell in cells if mark in cell]
        for mark in ".,"
    }
    mark = "," if marked[","] else "."
    # 1,234 may be a thousand and more, and so may 1.234 where semicolons hint at such a locale.
    doubtful = marked[mark] and (mark == "," or delimiter == ";")
    if (marked["."] and marked[","]) or (
        doubtful and all(_GROUPED[mark].match(cell) for _, cell in marked[mark])
    ):
        number, cell = marked[mark][0]
        raise InputError(
            f"{name}, line {number}: in {quoted(cell)}, '{mark}' could mark decimals or thousands; "
            f"write {_with_key(name, 'decimal', ',')} or decimal: '.'"
        )
    return mark


def _numbers(row: Row, decimal: str, name: str) -> list[complex]:
    number, cells = row
    values = []
    for column, cell in enumerate(cells, 1):
        value = _number(cell, decimal)
        if value is None or not cmath.isfinite(value):
            problem = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
            raise InputError(
                f"{name}, line {number}, column {column}: {problem}; put a number there"
            )
        values.append(value)
    return values


def _number(cell: str, decimal: str) -> complex | None:
    thousands = "," if decimal == "." else "."
    if thousands in cell:
        if not re.fullmatch(rf"[-+−]?\d{{1,3}}(\{thousands}\d{{3}})+(\{decimal}\d*)?", cell):
            return None
        cell = cell.replace(thousands, "")
    cell = cell.replace(",", ".").translate(_SPELLINGS)
    if "_" in cell:
        return None
    with suppress(ValueError):
        return float(cell)
    with suppress(ValueError):
        if cell.rstrip(")").endswith(("i", "j")):
            return complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-"))
        return float(_FORTRAN_EXPONENT.sub(r"\1e\2", cell))
    return None
