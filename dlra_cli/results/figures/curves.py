"""Errors and ranks against time, step, rank and cost."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dlra_cli.results.figures.style import Drawing, Key, Plot, label_log_axis, new_axes, step_text
from dlra_cli.results.records import Run

T = TypeVar("T", bound=Hashable)
_ROUNDING = 1e-13


def curve_plots(runs: list[Run], title: str, is_estimate: bool) -> Iterator[Drawing]:
    error = ("estimated error" if is_estimate else "error") + r" $\Vert X - Y\,\Vert_F$"
    measured = [run for run in runs if "error" in run.arrays]
    finished = [run for run in measured if run.final("error")]
    fixed_rank = [run for run in finished if run.tol is None]
    if any(run.arrays["error"].any() for run in measured):
        yield partial(_error_against_time, _finest(measured), title, error)
    if _varies(finished, lambda run: (run.label, run.rank)):
        yield partial(_error_against_step, finished, title, f"final {error}")
        yield partial(_work_precision, finished, title, f"final {error}")
    if _varies(fixed_rank, lambda run: (run.label, run.dt)):
        yield partial(_error_against_rank, fixed_rank, title, f"final {error}")
    if adaptive := [run for run in runs if run.tol is not None and run.arrays]:
        yield partial(_rank_against_time, _finest(adaptive), title)


def _grouped(runs: Iterable[Run], key: Callable[[Run], T]) -> dict[T, list[Run]]:
    groups: dict[T, list[Run]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def _varies(runs: list[Run], key: Callable[[Run], Hashable]) -> bool:
    return len(_grouped(runs, key)) < len(runs)


def _finest(runs: list[Run]) -> list[Run]:
    curves = _grouped(runs, lambda run: (run.label, run.rank))
    return [min(curve, key=lambda run: run.dt) for curve in curves.values()]


def _key_by_rank(runs: list[Run]) -> Key:
    ranks = sorted({run.rank for run in runs})
    return Key((run.label for run in runs), {rank: f"$r = {rank}$" for rank in ranks})


def _state_constants(axes: Axes, runs: list[Run]) -> None:
    """Add the rank or the step to the title, where all the curves share it."""
    shared = []
    if len({run.rank for run in runs}) == 1 and all(run.tol is None for run in runs):
        shared.append(f"$r = {runs[0].rank}$")
    if len({run.dt for run in runs}) == 1:
        shared.append(step_text(runs[0].dt))
    if shared:
        title = axes.get_title()
        axes.set_title(title + ("\n" if len(title) > 40 else ", ") + ", ".join(shared))


def _error_against_time(runs: list[Run], title: str, ylabel: str) -> Plot:
    figure, axes = new_axes(title, "time $t$", ylabel)
    key, markers = _key_by_rank(runs), all(len(run.arrays["t"]) <= 12 for run in runs)
    crosses = []
    for run in runs:
        t, error = run.arrays["t"], run.arrays["error"]
        if len(t) > 1 and error[0] < 1e-2 * error[1]:  # it would stretch the axis to no purpose
            t, error = t[1:], error[1:]
        style = key.style(run.label, run.rank, markers)
        axes.plot(t, np.where(error > 0, error, np.nan), **style)
        if run.status == "diverged":
            top_edge: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "clip_on": False,
                "zorder": 5,
            }
            axes.plot(t[-1], 1, "x", color=style["color"], ms=8, mew=1.8, **top_edge)
            crosses = [Line2D([], [], ls="", marker="x", color="0.15", label="diverged")]
    axes.set_yscale("log")
    _state_constants(axes, runs)
    key.add_legend(figure, markers, crosses)
    return Plot("error-vs-time", "The error against time, at the smallest step.", figure)


def _final_errors(
    runs: list[Run], abscissa: Callable[[Run], float], title: str, xlabel: str, ylabel: str
) -> tuple[Figure, Axes, Key]:
    figure, axes = new_axes(title, xlabel, ylabel)
    key = _key_by_rank(runs)
    for (label, rank), curve in _grouped(runs, lambda run: (run.label, run.rank)).items():
        curve.sort(key=lambda run: run.dt)
        errors = [run.arrays["error"][-1] for run in curve]
        axes.loglog([abscissa(run) for run in curve], errors, **key.style(label, rank, True))
    _state_constants(axes, runs)
    return figure, axes, key


def _error_against_step(runs: list[Run], title: str, ylabel: str) -> Plot:
    figure, axes, key = _final_errors(
        runs, lambda run: run.dt, title, r"time step $\Delta t$", ylabel
    )
    steps = np.array([min(run.dt for run in runs), max(run.dt for run in runs)])
    for order, alike in _grouped(runs, lambda run: run.order).items():
        constant = min(run.arrays["error"][-1] / run.dt**order for run in alike)
        guide = 0.4 * constant * steps**order
        axes.plot(steps, guide, color="0.45", linewidth=0.8, zorder=1)
        middle = np.sqrt(steps.prod()), np.sqrt(guide.prod())
        label = axes.annotate(
            f"order {order}", middle, (4, -3), textcoords="offset points", va="top", color="0.3"
        )
        label.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5})
    label_log_axis(axes.xaxis, (run.dt for run in runs))
    key.add_legend(figure, True)
    caption = "The final error against the time step. Grey lines have the slope of each order."
    return Plot("error-vs-dt", caption, figure)


def _work_precision(runs: list[Run], title: str, ylabel: str) -> Plot:
    figure, axes, key = _final_errors(
        runs, lambda run: run.seconds, title, "seconds of stepping", ylabel
    )
    label_log_axis(axes.xaxis)
    key.add_legend(figure, True)
    caption = "The final error against the time it took. Lower and further left is better."
    return Plot("work-precision", caption, figure)


def _error_against_rank(runs: list[Run], title: str, ylabel: str) -> Plot:
    figure, axes = new_axes(title, "rank $r$", ylabel)
    steps = sorted({run.dt for run in runs}, reverse=True)
    key = Key((run.label for run in runs), {dt: step_text(dt) for dt in steps})
    for (label, dt), curve in _grouped(runs, lambda run: (run.label, run.dt)).items():
        errors = [run.arrays["error"][-1] for run in curve]
        axes.semilogy([run.rank for run in curve], errors, **key.style(label, dt, True))
    best = {
        run.rank: value
        for run in runs
        if (value := run.final("best_error") or 0) > _ROUNDING * (run.final("reference_norm") or 0)
    }
    extra = []
    if len(steps) == 1 and len(best) > 1:
        points = np.array(sorted(best.items())).T
        extra = axes.plot(*points, ":+", color="0.15", linewidth=1, label="best rank $r$")
    ranks = sorted({run.rank for run in runs})
    if len(ranks) <= 10:
        axes.set_xticks(ranks)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _state_constants(axes, runs)
    key.add_legend(figure, True, extra)
    return Plot("error-vs-rank", "The final error against the rank.", figure)


def _rank_against_time(runs: list[Run], title: str) -> Plot:
    figure, axes = new_axes(title, "time $t$", "rank")
    key = _key_by_rank(runs)
    for run in runs:
        style = key.style(run.label, run.rank, False)
        axes.step(run.arrays["t"], run.arrays["active_rank"], where="post", **style)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _state_constants(axes, runs)
    key.add_legend(figure, False)
    return Plot("rank-vs-time", "The rank that tol chose, at the smallest step.", figure)
