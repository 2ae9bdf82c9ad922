"""The summary of result files: a row for each run, and the columns that people read."""

import json
from collections.abc import Callable, Iterable
from math import isfinite, log
from typing import Any, NamedTuple

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.reader import Results
from dlra_cli.results.records import Header, Reference, Run

ROUNDING_ONLY = 1e-13
"""A relative error below this is rounding, and shows no order."""
OBSERVABLE = "observables."
FIELDS = (
    *("id", "label", "integrator", "substep", "rank", "dt", "status"),
    *("error", "relative_error", "max_error", "best_error", "order", "final_rank"),
    *("steps", "seconds", "message"),
    *("rtol", "rejected", "highest_rank", "max_relative_error", "compression"),
    *("storage", "dense_from"),
)
"""Errors are absolute, in the Frobenius norm, and at the final time unless named otherwise."""

Row = dict[str, Any]
"""The `FIELDS`, then each varied key, then each observable under `OBSERVABLE` and its name."""


def rows_of(results: Results) -> list[Row]:
    rows, previous = [], None
    for run in results.runs:
        known = vars(run) | _measures(run, results.header)
        known["order"] = _observed_order(previous, run)
        row = {name: known[name] for name in FIELDS} | results.header.varied
        rows.append(row | _observable_cells(run))
        previous = run
    return rows


def _measures(run: Run, header: Header) -> Row:
    rank = run.final("active_rank")
    relative = relative_errors(run) if run.final("error") is not None else np.full(1, np.nan)
    return {
        "error": _finite(run.final("error")),
        "relative_error": _finite(relative[-1]),
        "max_error": _finite(run.max_error),
        "max_relative_error": _finite(np.fmax.reduce(relative)),
        "best_error": None if run.storage == "dense" else _finite(run.final("best_error")),
        "final_rank": None if rank is None else int(rank),
        "highest_rank": None if rank is None else int(run.arrays["active_rank"].max()),
        "compression": _compression(run, header),
    }


def relative_errors(run: Run) -> Array:
    """NaN where the reference is zero."""
    norm = run.arrays["reference_norm"]
    return run.arrays["error"] / np.where(norm > 0, norm, np.nan)


def _compression(run: Run, header: Header) -> float | None:
    """The count of numbers in the saved states as matrices, over that in their factors."""
    if run.status != "ok" or not run.saved_times:
        return None
    ranks, n, m = run.arrays["saved_rank"], header.n, header.m
    return len(ranks) * n * m / (max(int(ranks.sum()), 1) * (n + m + 1))


def final_observables(record: Run | Reference) -> dict[str, float | None]:
    """As real numbers: a complex one gives its two parts, and an array its norm."""
    finals = {}
    if isinstance(record, Reference) or record.status == "ok":
        for name, history in record.observables.items():
            final = np.squeeze(history[-1])
            if final.ndim:
                finals[f"norm({name})"] = np.linalg.norm(final)
            elif np.iscomplexobj(final):
                finals |= {f"real({name})": final.real, f"imag({name})": final.imag}
            else:
                finals[name] = final
    return {name: _finite(value) for name, value in finals.items()}


def _observable_cells(record: Run | Reference) -> Row:
    return {OBSERVABLE + name: value for name, value in final_observables(record).items()}


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and isfinite(value) else None


def _observed_order(coarse: Run | None, fine: Run) -> float | None:
    """The slope from the next larger step, unless the errors are just rounding."""
    if coarse is None or (coarse.label, coarse.rank) != (fine.label, fine.rank):
        return None
    before, after = coarse.final("error"), fine.final("error")
    if not (before and after and coarse.dt and fine.dt):
        return None
    if before < ROUNDING_ONLY * (fine.final("reference_norm") or 0):
        return None
    return _finite(log(before / after) / log(coarse.dt / fine.dt))


class Column(NamedTuple):
    field: str
    heading: str
    format: Callable[[Any], str] = str
    is_text: bool = False
    is_key: bool = False
    """Whether it tells which run a row is."""

    def cell(self, row: Row) -> str:
        if row.get(self.field) is None:
            return "-" if "id" in row else ""  # the reference's row has no use for most columns
        return self.format(row[self.field])


class Table(NamedTuple):
    columns: list[Column]
    rows: list[Row]


def table_of(files: list[Results]) -> Table:
    """What people read: no column that would say nothing, and the reference's observables."""
    rows = []
    for results in files:
        rows += (own := rows_of(results))
        if own and results.reference and _is_at_the_end(results.reference, results.header):
            rows.append(
                {"label": "reference", **results.header.varied}
                | _observable_cells(results.reference)
            )
    columns = [*_varied_columns(files), *_run_columns(files, rows)]
    for field in dict.fromkeys(f for row in rows for f in row if f.startswith(OBSERVABLE)):
        columns.append(Column(field, field.removeprefix(OBSERVABLE), _seven_digits))
    return Table([c for c in columns if any(row.get(c.field) is not None for row in rows)], rows)


def _is_at_the_end(reference: Reference, header: Header) -> bool:
    return bool(reference.observables) and reference.arrays["t"][-1] == header.t_end


def _varied_columns(files: list[Results]) -> Iterable[Column]:
    for key, name in varied_names(files).items():
        is_text = not all(is_number(results.header.varied.get(key)) for results in files)
        yield Column(key, name, value_text, is_text, is_key=True)


def _run_columns(files: list[Results], rows: list[Row]) -> list[Column]:
    runs = [run for results in files for run in results.runs]
    about = "≈ " if any(r.reference and r.reference.is_estimate for r in files) else ""
    has_rtol, has_dt = (any(getattr(run, name) for run in runs) for name in ("rtol", "dt"))
    has_peaked = any(row.get("highest_rank") != row.get("final_rank") for row in rows)
    is_compressing = any(row.get("compression") for row in rows) and all(
        results.header.kind == "snapshots" for results in files
    )
    wanted = [
        (Column("label", "method", is_text=True, is_key=True), True),
        (Column("rank", "rank", is_key=True), True),
        (Column("final_rank", "final rank"), has_rtol or any(r.tol is not None for r in runs)),
        (Column("highest_rank", "top rank"), has_rtol and has_peaked),
        (Column("dense_from", "dense", "t ≥ {:.3g}".format), True),
        (Column("dt", "dt", short, is_key=True), True),
        (Column("rtol", "rtol", lambda rtol: short(rtol, True), is_key=True), True),
        (Column("steps", "steps"), has_rtol),
        (Column("rejected", "rejected"), has_rtol),
        (Column("error", f"{about}error", "{:.3e}".format), True),
        (Column("relative_error", f"{about}relative", "{:.1e}".format), True),
        (Column("max_error", f"{about}max error", "{:.3e}".format), True),
        (Column("max_relative_error", "worst relative", "{:.1e}".format), is_compressing),
        (Column("compression", "compression", "{:.1f}".format), is_compressing),
        (Column("best_error", "best error", "{:.2e}".format), has_dt and not is_compressing),
        (Column("order", "order", "{:z.2f}".format), True),
        (Column("seconds", "seconds", "{:.3f}".format), True),
        (Column("status", "status", is_text=True), True),
    ]
    return [column for column, is_wanted in wanted if is_wanted]


def is_one_sweep(files: list[Results]) -> bool:
    """Whether the files are different combinations of the same varied keys."""
    combinations = [results.header.varied for results in files]
    is_alike = all(varied and varied.keys() == combinations[0].keys() for varied in combinations)
    return is_alike and len(set(map(json.dumps, combinations))) == len(files) > 1


def varied_names(files: list[Results]) -> dict[str, str]:
    """Each varied key, with as little of its end as tells it from the others."""
    paths = {key: key.split(".") for results in files for key in results.header.varied}
    names = {}
    for key, path in paths.items():
        names[key] = key
        for k in range(len(path) - 1, 0, -1):
            is_unique = sum(other[k - len(path) :] == path[k:] for other in paths.values()) == 1
            if is_unique and not path[k].isdigit() and ".".join(path[k:]) not in FIELDS:
                names[key] = ".".join(path[k:])
                break
    return names


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def value_text(value: Any) -> str:
    """A varied value, on one line."""
    if isinstance(value, float):
        return short(value)
    return " ".join(value.split()) if isinstance(value, str) else json.dumps(value)


def short(number: float, as_power: bool = False) -> str:
    """A step as people write it: 0.1, 5e-3, 2.5e-4."""
    if number == 0 or not isfinite(number) or (0.01 <= abs(number) < 1e4 and not as_power):
        return f"{number:.6g}"
    mantissa, exponent = f"{number:.5e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def _seven_digits(number: float) -> str:
    return f"{number:.6e}" if 0 < abs(number) < 0.01 else f"{number:z#.7g}".removesuffix(".")
