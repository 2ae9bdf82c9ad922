"""`load`: a result file, from Python."""

import os
from pathlib import Path

from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.results.picture import coordinates_in
from dlra_cli.results.reader import Results, read_results
from dlra_cli.results.records import Run
from dlra_cli.solver.solution import Solution

_IN_MEMORY_BYTES = 2**28


def load(path: str | os.PathLike[str]) -> list[Solution]:
    """The runs of a result file that are `ok` or `diverged`, in the order of its table.

    If the saved states take more than 256 MiB in all, each is read from the file when asked for.
    """
    results = read_results(Path(path).expanduser().absolute())
    runs = [run for run in results.runs if run.status != "failed"]
    modes = sum(int(run.arrays["saved_rank"].sum()) for run in runs if run.saved_times)
    fits = 8 * modes * (results.header.n + results.header.m) <= _IN_MEMORY_BYTES
    return [_solution(results, results.whole_run(run), fits) for run in runs]


def _solution(results: Results, run: Run, reads_saved: bool) -> Solution:
    arrays, saved = run.arrays, results.saved(run)
    return Solution(
        final=LowRank(arrays["U"], arrays["G"], arrays["V"]),
        t=arrays["t"],
        singular_values=arrays["singular_values"],
        active_rank=arrays["active_rank"],
        error=arrays.get("error"),
        status="ok" if run.status == "ok" else "diverged",
        message=run.message,
        steps=run.steps,
        rejected=run.rejected,
        seconds=run.seconds,
        saved=dict(saved) if reads_saved else saved,
        observables=run.observables,
        label=run.label,
        dt=run.dt,
        rtol=run.rtol,
        evaluations=run.evaluations,
        cpu_seconds=run.cpu_seconds,
        repeat=run.repeat,
        dense_from=run.dense_from,
        coordinates=coordinates_in(results.header.picture),
        grid_error=run.grid_error,
        observable_errors=run.errors_by_name,
    )
