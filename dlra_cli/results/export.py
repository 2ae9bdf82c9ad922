"""The summary as plain text, CSV, JSON and LaTeX."""

import csv
import io
import json
import re
import shutil
import unicodedata
from itertools import compress
from typing import Any

from rich.cells import cell_len

from dlra_cli.results.reader import Results
from dlra_cli.results.remarks import caption, joint_title
from dlra_cli.results.table import (
    FIELDS,
    OBSERVABLE,
    Column,
    Row,
    final_observables,
    rows_of,
    table_of,
    value_text,
)

_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # each means something after \\
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"$\backslash$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    '"': "''",
    "`": "{`}",
    "≈": r"$\approx$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def as_text(files: list[Results]) -> str:
    columns, rows = table_of(files)
    lines = [joint_title(files), caption(files)]
    if not rows:
        return "\n".join([*lines, "No run has finished.", ""])
    padded = {column: _padded(column, rows) for column in columns}
    for block in _blocks({column: cell_len(cells[0]) + 2 for column, cells in padded.items()}):
        has_observables = block[-1].field.startswith(OBSERVABLE)
        shown = [True, True, *(has_observables or "id" in row for row in rows)]
        cells = zip(*(padded[column] for column in block), strict=True)
        lines += ["", *("  ".join(line).rstrip() for line in compress(cells, shown))]
    return "\n".join([*lines, ""])


def _padded(column: Column, rows: list[Row]) -> list[str]:
    cells = [column.heading, *(column.cell(row) for row in rows)]
    width = max(map(cell_len, cells))
    cells.insert(1, "-" * width)
    gaps = [" " * (width - cell_len(cell)) for cell in cells]
    pairs = zip(cells, gaps, strict=True)
    return [cell + gap if column.is_text else gap + cell for cell, gap in pairs]


def _blocks(widths: dict[Column, int]) -> list[list[Column]]:
    """Observables that a terminal has no room for go on below, after the key columns again."""
    room = shutil.get_terminal_size((10**6, 0)).columns + 2
    if sum(widths.values()) <= room:
        return [list(widths)]
    blocks = [[column for column in widths if not column.field.startswith(OBSERVABLE)]]
    for column in list(widths)[len(blocks[0]) :]:
        if len(blocks) == 1 or sum(widths[c] for c in [*blocks[-1], column]) > room:
            blocks.append([c for c in widths if c.is_key])
        blocks[-1].append(column)
    return blocks


def as_csv(files: list[Results]) -> str:
    rows = [row for results in files for row in rows_of(results)]
    names = dict.fromkeys([*FIELDS, *(name for row in rows for name in row)])
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(map(_inert, names))
    writer.writerows([_inert(row.get(name)) for name in names] for row in rows)
    return out.getvalue()


def _inert(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula, number or date."""
    if isinstance(value, list | dict):
        return value_text(value)
    is_risky = isinstance(value, str) and re.match(r"[=+\-@\t\r]|[\d.,:/%eE+\- ]*\d[.%]?$", value)
    return f"'{value}" if is_risky else value


def as_json(files: list[Results]) -> str:
    """An object for one file, and a list of them for several."""
    summaries = [_summary(results) for results in files]
    return json.dumps(summaries if files[1:] else summaries[0], indent=2, allow_nan=False) + "\n"


def _summary(results: Results) -> dict[str, Any]:
    header, reference = results.header, results.reference
    names = "title", "kind", "n", "m", "t_start", "t_end", "planned_runs", "varied"
    return {
        **{name: getattr(header, name) for name in names},
        "reference": reference
        and {
            "description": reference.description,
            "own_error": reference.own_error,
            "is_estimate": reference.is_estimate,
            "observables": final_observables(reference),
        },
        "runs": [
            {name: row[name] for name in FIELDS} | {"observables": final_observables(run)}
            for run, row in zip(results.runs, rows_of(results), strict=True)
        ],
    }


def as_latex(files: list[Results]) -> str:
    """A tabular that needs no package."""
    columns, rows = table_of(files)
    columns = columns or [Column("label", "no run has finished", is_text=True)]
    headings = [r"$\Delta t$" if c.field == "dt" else _latex_text(c.heading) for c in columns]
    body = [[_latex_cell(column, row) for column in columns] for row in rows]
    first, *rest = (" & ".join(cells) + r" \\" for cells in [headings, *body])
    alignment = "".join("l" if column.is_text else "r" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", first, r"\hline", *rest, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex_cell(column: Column, row: Row) -> str:
    cell = column.cell(row)
    if column.is_text or not cell:
        return _latex_text(cell)
    mantissa, _, exponent = cell.partition("e")
    if exponent:
        factor = "" if mantissa == "1" else rf"{mantissa} \times "
        return f"${factor}10^{{{int(exponent)}}}$"
    return "--" if cell == "-" else f"${cell}$"


def _latex_text(text: str) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", text).replace("µ", "μ")))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if character.isupper() else name}$"
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # plain LaTeX has no glyph for it


FORMATS = {"table": as_text, "csv": as_csv, "json": as_json, "latex": as_latex}
