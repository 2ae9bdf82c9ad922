"""The summary of a result file: a row for each run, and what to be careful of."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite, log
from typing import Any, NamedTuple

from dlra_cli.results.reader import Results
from dlra_cli.results.records import Run

_NEAR_REFERENCE = 5
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Row:
    """Errors are absolute, in the Frobenius norm, and at the final time unless named otherwise."""

    id: str
    label: str
    integrator: str
    substep: str
    rank: int
    dt: float
    status: str
    error: float | None
    relative_error: float | None
    max_error: float | None
    best_error: float | None
    order: float | None
    final_rank: int | None
    steps: int
    seconds: float
    message: str


def rows_of(results: Results) -> list[Row]:
    rows, previous = [], None
    for run in results.runs:
        error, norm, rank = map(run.final, ("error", "reference_norm", "active_rank"))
        rows.append(
            Row(
                **{name: getattr(run, name) for name in _COPIED},
                error=_finite(error),
                relative_error=_finite(error / norm) if error is not None and norm else None,
                max_error=_finite(run.max_error),
                best_error=_finite(run.final("best_error")),
                order=_observed_order(previous, run),
                final_rank=None if rank is None else int(rank),
            )
        )
        previous = run
    return rows


_COPIED = (
    "id",
    "label",
    "integrator",
    "substep",
    "rank",
    "dt",
    "status",
    "steps",
    "seconds",
    "message",
)


def _finite(value: float | None) -> float | None:
    return value if value is not None and isfinite(value) else None


def _observed_order(coarse: Run | None, fine: Run) -> float | None:
    """The slope from the next larger step, unless the errors are just rounding."""
    if coarse is None or (coarse.label, coarse.rank) != (fine.label, fine.rank):
        return None
    before, after = coarse.final("error"), fine.final("error")
    if not (before and after) or before < _ROUNDING * (fine.final("reference_norm") or 0):
        return None
    return _finite(log(before / after) / log(coarse.dt / fine.dt))


class Column(NamedTuple):
    field: str
    heading: str
    format: Callable[[Any], str]
    is_text: bool = False

    def cell(self, row: Row) -> str:
        value = getattr(row, self.field)
        return "-" if value is None else self.format(value)


def short(number: float, as_power: bool = False) -> str:
    """A step as people write it: 0.1, 5e-3, 2.5e-4."""
    if 0.01 <= number < 1e4 and not as_power:
        return f"{number:.6g}"
    mantissa, exponent = f"{number:.5e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def columns_for(results: Results, rows: list[Row]) -> list[Column]:
    """The columns that people read, without those that would say nothing."""
    about = "≈ " if results.reference and results.reference.is_estimate else ""
    columns = [
        Column("label", "method", str, is_text=True),
        Column("rank", "rank", str),
        Column("final_rank", "final rank", str),
        Column("dt", "dt", short),
        Column("error", f"{about}error", "{:.3e}".format),
        Column("relative_error", "relative", "{:.1e}".format),
        Column("max_error", f"{about}max error", "{:.3e}".format),
        Column("best_error", "best error", "{:.2e}".format),
        Column("order", "order", "{:z.2f}".format),
        Column("seconds", "seconds", "{:.3f}".format),
        Column("status", "status", str, is_text=True),
    ]
    if all(run.tol is None for run in results.runs):
        del columns[2]
    return [c for c in columns if any(getattr(row, c.field) is not None for row in rows)]


def caption(results: Results) -> str:
    header, reference = results.header, results.reference
    size = f"{header.n} × {header.m}, t = 0 to {header.t_end:g}"
    if reference is None:
        return f"{size}; no reference"
    verb = "estimated from" if reference.is_estimate else "against"
    return f"{size}; errors {verb} {reference.description}"


def cautions(results: Results) -> list[str]:
    """Runs that did not end well, and errors that the reference is too coarse to measure."""
    affected: dict[str, list[Run]] = {}
    for run in results.runs:
        if run.message:
            prefix = {"ok": ":", "failed": " failed:", "diverged": " diverged"}[run.status]
            affected.setdefault(f"{prefix} {run.message}", []).append(run)
    lines = [_named(runs) + message for message, runs in affected.items()]
    own = results.reference.own_error if results.reference else None
    if own and (near := [r for r in results.runs if _is_below(r, _NEAR_REFERENCE * own)]):
        lines.append(
            f"{_named(near)}: the error is near or below the reference's own (about {own:.1e}), "
            f"so it measures the distance to the reference, not to the true solution"
        )
    if (missing := results.header.planned_runs - len(results.runs)) > 0:
        lines.append(
            f"{missing} of {results.header.planned_runs} runs are not finished; if the sweep has "
            f"stopped, go on with: dlra run --resume -o {shlex.quote(str(results.path))}"
        )
    return lines


def _is_below(run: Run, limit: float) -> bool:
    return (error := run.final("error")) is not None and error < limit


def _named(runs: list[Run]) -> str:
    others = f" and {len(runs) - 1} more" if len(runs) > 1 else ""
    return f"{runs[0].label} (rank {runs[0].rank}, dt {short(runs[0].dt)}){others}"
