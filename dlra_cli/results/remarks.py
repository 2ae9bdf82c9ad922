"""The words around a table: its title, what was measured, and what to be careful of."""

from collections.abc import Iterator

from dlra_cli.errors import command_line
from dlra_cli.results.reader import Results
from dlra_cli.results.records import Reference, Run
from dlra_cli.results.table import short, value_text, varied_names

_NEAR_REFERENCE = 5


def joint_title(files: list[Results]) -> str:
    return "; ".join(dict.fromkeys(results.header.title for results in files))


def short_names(files: list[Results]) -> list[str]:
    stems = [results.path.stem for results in files]
    return [s if stems.count(s) == 1 else f"{s}-{k}" for k, s in enumerate(stems, 1)]


def caption(files: list[Results]) -> str:
    """The size and the times, where the files share them, and the references."""
    headers = [results.header for results in files]
    sizes = {f"{header.n} × {header.m}" for header in headers}
    spans = {f"t = {header.t_start:g} to {header.t_end:g}" for header in headers}
    shared = ", ".join(texts.pop() for texts in (sizes, spans) if len(texts) == 1)
    references = ", or ".join(dict.fromkeys(_reference_text(r.reference) for r in files))
    return f"{shared}; {references}" if shared else references


def _reference_text(reference: Reference | None) -> str:
    if reference is None:
        return "no reference"
    verb = "estimated from" if reference.is_estimate else "against"
    return f"errors {verb} {reference.description}"


def cautions(files: list[Results]) -> list[str]:
    """Runs that did not end well, and errors that the reference is too coarse to measure."""
    names, lines = varied_names(files), []
    latest = max(results.header.t_end for results in files)
    for results in files:
        case = ", ".join(f"{names[k]} = {value_text(v)}" for k, v in results.header.varied.items())
        lines += [f"{case}: {line}" if case else line for line in _cautions(results)]
        if "t_end" not in names and results.header.t_end < latest:
            lines.append(
                f"{case or results.path}: this ends at t = {results.header.t_end:g} and others at "
                f"{latest:g}, so their final values cannot be compared"
            )
    return lines


def _cautions(results: Results) -> Iterator[str]:
    affected: dict[str, list[Run]] = {}
    for run in results.runs:
        if run.message:
            prefix = {"ok": ":", "failed": " failed:", "diverged": " diverged"}[run.status]
            affected.setdefault(f"{prefix} {run.message}", []).append(run)
    yield from (_named(runs) + message for message, runs in affected.items())
    own = results.reference.own_error if results.reference else None
    if own and (near := [r for r in results.runs if _is_below(r, _NEAR_REFERENCE * own)]):
        yield (
            f"{_named(near)}: the error is near or below the reference's own (about {own:.1e}), "
            f"so it measures the distance to the reference, not to the true solution"
        )
    if (missing := results.header.planned_runs - len(results.runs)) > 0:
        yield (
            f"{missing} of {results.header.planned_runs} runs are not finished; if the sweep has "
            f"stopped, go on with: {command_line('run', '--resume', '-o', results.path)}"
        )


def _is_below(run: Run, limit: float) -> bool:
    return (error := run.final("error")) is not None and error < limit


def _named(runs: list[Run]) -> str:
    run, others = runs[0], f" and {len(runs) - 1} more" if len(runs) > 1 else ""
    rank = f"rank {run.rank}, " if run.rank else ""
    accuracy = f"dt {short(run.dt)}" if run.dt else f"rtol {short(run.rtol or 0, True)}"
    return f"{run.label} ({rank}{accuracy}){others}"
