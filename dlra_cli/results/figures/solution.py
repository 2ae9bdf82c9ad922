"""Pictures of the solution itself, from sampled rows and columns."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.figures.style import Drawing, Key, Plot, new_axes, step_text, verbatim
from dlra_cli.results.reader import Results
from dlra_cli.results.records import Picture, Run

_SYMBOLS = {"x": "$x$", "xi1": r"$\xi_1$", "xi2": r"$\xi_2$", "xi3": r"$\xi_3$"}


def solution_plots(results: Results) -> Iterator[Drawing]:
    runs = pictured_runs(results)
    if not runs:
        return
    # The paper pictures the chart method, so take that unless another is clearly more accurate.
    least = min(run.final("error") or 0 for run in runs)
    good = [run for run in runs if (run.final("error") or 0) <= 3 * least]
    best = min(good, key=lambda run: (run.integrator != "chart", run.final("error") or 0))
    run = results.whole_run(best)
    title = results.header.title
    yield partial(_solution, run, results.header.picture, title)
    if "probes" in run.arrays:
        yield partial(_profiles, results, runs)
    if np.nanmax(run.arrays["singular_values"]) > 0:
        yield partial(_singular_values, run, title)


def pictured_runs(results: Results) -> list[Run]:
    """Each method's finished run with the smallest step, at the spec's figures.rank or the top."""
    finished = [run for run in results.runs if run.status == "ok"]
    ranks = {run.rank for run in finished}
    wanted = results.header.picture.rank
    rank = wanted if wanted in ranks else max(ranks, default=0)
    return list({run.label: run for run in finished if run.rank == rank}.values())


def _run_text(run: Run) -> str:
    return f"{verbatim(run.label, 50)}, $r = {len(run.arrays['G'])}$, {step_text(run.dt)}"


def _probe_titles(picture: Picture) -> list[str]:
    symbol = _SYMBOLS.get(picture.column_label, picture.column_label)
    return [f"{symbol} = {value:.3g}" for value in picture.arrays["probe_parameter"]]


def _solution(run: Run, picture: Picture, title: str) -> Plot:
    grid, (U, G, V) = picture.arrays, (run.arrays[name] for name in "UGV")
    final = U[grid["rows"]] @ G @ V[grid["columns"]].conj().T
    is_complex = np.iscomplexobj(final)
    xlabel, ylabel = (_SYMBOLS.get(k, k) for k in (picture.row_label, picture.column_label))
    moment = f"$t = {run.arrays['t'][-1]:g}$"
    if "probes" in run.arrays:
        panels = [(grid["x"], grid["parameter"], final.T, xlabel, ylabel, moment)]
        for k, name in enumerate(_probe_titles(picture)):
            panels.append(
                (grid["x"], run.arrays["t"], run.arrays["probes"][..., k], xlabel, "$t$", name)
            )
    else:
        values = abs(final) if is_complex else final
        panels = [(grid["parameter"], grid["x"], values, ylabel, xlabel, moment)]
    colours = _colour_scale([panel[2] for panel in panels])
    figure = Figure(figsize=(9.0, 3.3) if len(panels) > 1 else (5.4, 4.6), layout="constrained")
    figure.suptitle(f"{verbatim(title, 60)}\n{_run_text(run)}", fontsize="medium")
    for k, (x, y, values, across, up, heading) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), k, xlabel=across, ylabel=up, title=heading)
        mesh = axes.pcolormesh(x, y, values, shading="nearest", rasterized=True, **colours)
        if len(panels) == 1:
            axes.invert_yaxis()  # as a matrix is written
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(MaxNLocator(6, integer=True))
    figure.colorbar(mesh, ax=figure.axes, label="$|Y|$" if is_complex else "$Y$", pad=0.02)
    histories = ", and two of its columns over time" if len(panels) > 1 else ""
    return Plot("solution", f"The solution at the final time{histories}.", figure)


def _colour_scale(panels: list[Array]) -> dict[str, Any]:
    low, high = min(values.min() for values in panels), max(values.max() for values in panels)
    reach = max(-low, high) or 1.0
    if min(-low, high) > 0.05 * reach:
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis", "vmin": low, "vmax": high if high > low else low + reach}


def _profiles(results: Results, runs: list[Run]) -> Plot:
    picture, reference = results.header.picture, results.reference
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    heading = f"$t = {results.header.t_end:g}$, $r = {runs[0].rank}$"
    figure.suptitle(f"{verbatim(results.header.title, 80)}, {heading}", fontsize="medium")
    key = Key((run.label for run in runs), {})
    finals = [results.whole_run(run).arrays["probes"][-1] for run in runs]
    x, extra = picture.arrays["x"], []
    for k, name in enumerate(_probe_titles(picture)):
        axes = figure.add_subplot(1, 2, k + 1, xlabel="$x$", ylabel="$u$", title=name)
        axes.grid(True)
        if reference and "profiles" in reference.arrays:
            exact = reference.arrays["profiles"][:, k]
            extra = axes.plot(x, exact, color="0.82", linewidth=6, label="reference")
        for run, final in zip(runs, finals, strict=True):
            axes.plot(x, final[:, k], **key.style(run.label, None, False))
    key.add_legend(figure, False, extra)
    return Plot("profiles", "Two columns of the solution at the final time.", figure)


def _singular_values(run: Run, title: str) -> Plot:
    figure, axes = new_axes(title, "time $t$", r"singular values $\sigma_i$")
    axes.set_title(f"{axes.get_title()}\n{_run_text(run)}")
    values = run.arrays["singular_values"]
    count = values.shape[1]
    scale = ScalarMappable(Normalize(0.5, count + 0.5), colormaps["viridis"].resampled(count))
    for i, history in enumerate(values.T, 1):
        positive = np.where(history > 0, history, np.nan)
        axes.semilogy(run.arrays["t"], positive, color=scale.to_rgba(np.array(i)), linewidth=1.1)
    largest = np.nanmax(values)
    axes.set_ylim(max(axes.get_ylim()[0], 1e-17 * largest), 3 * largest)
    bar = figure.colorbar(scale, ax=axes, label="$i$", ticks=MaxNLocator(integer=True), pad=0.02)
    bar.ax.invert_yaxis()
    caption = "The singular values against time. If the last is not small, raise the rank."
    return Plot("singular-values", caption, figure)
