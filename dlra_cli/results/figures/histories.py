"""The error, the rank and the step against time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dlra_cli.results.figures.comparison import Curves, Entry, error_text, finest
from dlra_cli.results.figures.style import Drawing, Plot, new_axes

FEW_TIMES = 12
"""Up to so many records get a marker each."""


def history_plots(runs: list[Entry], title: str) -> Iterator[Drawing]:
    measured = [run for run in runs if "error" in run.arrays]
    if any((run.arrays["error"] > 0).any() for run in measured):
        yield partial(_error_against_time, _followed(measured), title)
    adaptive = [run for run in runs if run.arrays and not run.has_fixed_rank]
    if chosen := [run for run in adaptive if run.storage != "dense"]:
        yield partial(_rank_against_time, _followed(chosen), title)
    controlled = [run for run in adaptive if run.rtol]
    if any((run.arrays["step_size"] > 0).any() for run in controlled):
        yield partial(_step_against_time, _followed(controlled), title)


def _followed(runs: list[Entry]) -> list[Entry]:
    """Every tolerance, if colour is not needed for anything else. Otherwise the finest runs."""
    has_colour_to_spare = len({(run.case, run.rank) for run in runs}) == 1
    return runs if has_colour_to_spare and all(run.rtol for run in runs) else finest(runs)


def _error_against_time(runs: list[Entry], title: str) -> Plot:
    curves, crosses = Curves(runs), []
    figure, axes = new_axes(curves.titled(title), "time $t$", error_text(runs, is_final=False))
    markers = all(np.isfinite(run.arrays["error"]).sum() <= FEW_TIMES for run in runs)
    for run in runs:
        is_measured = ~np.isnan(run.arrays["error"])
        t, error = run.arrays["t"][is_measured], run.arrays["error"][is_measured]
        if len(t) > 1 and error[0] < 1e-2 * error[1]:  # it would stretch the axis to no purpose
            t, error = t[1:], error[1:]
        style = curves.style(run, markers)
        axes.plot(t, np.where(error > 0, error, np.nan), **style)
        if run.status == "diverged":
            top_edge: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
                "zorder": 5,
            }
            axes.plot(run.arrays["t"][-1], 1, "x", color=style["color"], ms=8, mew=1.8, **top_edge)
            crosses = [Line2D([], [], ls="", marker="x", color="0.15", label="diverged")]
    axes.set_yscale("log")
    curves.key.add_legend(figure, markers, crosses)
    return Plot("error-vs-time", "The error against time.", figure)


def _rank_against_time(runs: list[Entry], title: str) -> Plot:
    curves, marks = Curves(runs), []
    figure, axes = new_axes(curves.titled(title), "time $t$", "rank")
    for run in runs:
        t, ranks = run.arrays["t"], run.arrays["active_rank"]
        (line,) = axes.step(t, ranks, where="post", **curves.style(run, False))
        if run.dense_from is not None:
            rank = ranks[np.searchsorted(t, run.dense_from, "right") - 1]
            axes.plot(run.dense_from, rank, "s", color=line.get_color(), ms=5)
            marks = [Line2D([], [], ls="", marker="s", ms=5, color="0.15", label="turns dense")]
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    curves.key.add_legend(figure, False, marks)
    return Plot("rank-vs-time", "The rank that the tolerance led to.", figure)


def _step_against_time(runs: list[Entry], title: str) -> Plot:
    curves = Curves(runs)
    figure, axes = new_axes(curves.titled(title), "time $t$", r"time step $\Delta t$")
    for run in runs:
        steps = np.where(run.arrays["step_size"] > 0, run.arrays["step_size"], np.nan)
        steps[0] = steps[:2][-1]  # a record has the step that led to it, and none led to the first
        before = steps[steps != steps[-1]]
        if run.status == "ok" and len(before) and steps[-1] < before[-1]:
            steps[len(before) :] = np.nan  # it was cut short to end on time
        axes.step(run.arrays["t"], steps, where="pre", **curves.style(run, False))
    axes.set_yscale("log")
    curves.key.add_legend(figure, False)
    caption = "The step that rtol led to at the recorded times, without a short last one."
    return Plot("step-vs-time", caption, figure)
