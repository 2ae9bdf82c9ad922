"""The summary as plain text, CSV, JSON and LaTeX."""

import csv
import io
import json
import re
import unicodedata
from dataclasses import asdict, astuple, fields

from rich.cells import cell_len

from dlra_cli.results.reader import Results
from dlra_cli.results.table import Column, Row, caption, columns_for, rows_of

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


def as_text(results: Results) -> str:
    rows = rows_of(results)
    lines = [results.header.title, caption(results)]
    if not rows:
        return "\n".join([*lines, "No run has finished.", ""])
    padded = []
    for column in columns_for(results, rows):
        cells = [column.heading, *(column.cell(row) for row in rows)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        pairs = zip(cells, gaps, strict=True)
        padded.append([cell + gap if column.is_text else gap + cell for cell, gap in pairs])
    return "\n".join([*lines, "", *("  ".join(r).rstrip() for r in zip(*padded, strict=True)), ""])


def as_csv(results: Results) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(field.name for field in fields(Row))
    writer.writerows(map(_inert, astuple(row)) for row in rows_of(results))
    return out.getvalue()


def _inert(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from reading text as a formula, number or date."""
    is_risky = isinstance(value, str) and re.match(r"[=+\-@\t\r]|[\d.,:/%eE+\- ]*\d[.%]?$", value)
    return f"'{value}" if is_risky else value


def as_json(results: Results) -> str:
    header, reference = results.header, results.reference
    summary = {
        **{name: getattr(header, name) for name in ("title", "kind", "n", "m", "t_end")},
        "planned_runs": header.planned_runs,
        "reference": reference
        and {
            "description": reference.description,
            "own_error": reference.own_error,
            "is_estimate": reference.is_estimate,
        },
        "runs": [asdict(row) for row in rows_of(results)],
    }
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"


def as_latex(results: Results) -> str:
    """A tabular that needs no package."""
    rows = rows_of(results)
    columns = columns_for(results, rows) or [Column("label", "no run has finished", str, True)]
    headings = [r"$\Delta t$" if c.field == "dt" else _latex_text(c.heading) for c in columns]
    body = [[_latex_cell(column, row) for column in columns] for row in rows]
    first, *rest = (" & ".join(cells) + r" \\" for cells in [headings, *body])
    alignment = "".join("l" if column.is_text else "r" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", first, r"\hline", *rest, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def _latex_cell(column: Column, row: Row) -> str:
    cell = column.cell(row)
    if column.is_text:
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
