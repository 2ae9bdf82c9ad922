"""Final errors against step, tolerance, rank and cost."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.figures.comparison import ACCURACY, RANK, Curves, Entry, error_text, grouped
from dlra_cli.results.figures.labels import accuracy_text, verbatim
from dlra_cli.results.figures.style import Drawing, Key, Plot, label_log_axis, new_axes
from dlra_cli.results.table import ROUNDING_ONLY


def curve_plots(runs: list[Entry], title: str) -> Iterator[Drawing]:
    finished = with_errors(runs)
    if _varies(stepped := [run for run in finished if run.dt], ACCURACY):
        yield partial(_error_against_step, stepped, title)
    if _varies(controlled := with_errors([r.relative() for r in finished if r.rtol]), ACCURACY):
        yield partial(_error_against_rtol, controlled, title)
    if _varies(finished, ACCURACY):
        yield partial(_work_precision, finished, title)
    if _varies(fixed_rank := [run for run in finished if run.has_fixed_rank], RANK):
        dense = [run for run in stepped if run.storage == "dense"]
        yield partial(_error_against_rank, fixed_rank, dense, title)


def with_errors(runs: list[Entry]) -> list[Entry]:
    """Those whose final error has a place on a logarithmic axis."""
    return [run for run in runs if (run.final("error") or 0) > 0]


def _varies(runs: list[Entry], along: Hashable) -> bool:
    return bool(runs) and len(Curves(runs, along).lines) < len(runs)


def _final_errors(
    runs: list[Entry], along: Hashable, abscissa: Callable[[Entry], float], title: str, xlabel: str
) -> tuple[Figure, Axes, Key]:
    curves = Curves(runs, along)
    figure, axes = new_axes(curves.titled(title), xlabel, error_text(runs))
    for line in curves.lines:
        line.sort(key=lambda run: (run.accuracy, run.rank))
        errors = [run.arrays["error"][-1] for run in line]
        axes.semilogy([abscissa(run) for run in line], errors, **curves.style(line[0], True))
    axes.set_xscale("linear" if along is RANK else "log")
    return figure, axes, curves.key


def _guide(axes: Axes, x: Array, y: Array, text: str) -> None:
    axes.plot(x, y, color="0.45", linewidth=0.8, zorder=1)
    middle = np.sqrt(x.prod()), np.sqrt(y.prod())
    label = axes.annotate(text, middle, (4, -3), textcoords="offset points", va="top", color="0.3")
    label.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5})


def _ends(runs: list[Entry]) -> Array:
    return np.sort([run.accuracy for run in runs])[[0, -1]]


def _error_against_step(runs: list[Entry], title: str) -> Plot:
    xlabel = r"time step $\Delta t$"
    figure, axes, key = _final_errors(runs, ACCURACY, lambda run: run.accuracy, title, xlabel)
    for order, alike in grouped(runs, lambda run: run.order).items():
        constant = min(run.arrays["error"][-1] / run.accuracy**order for run in alike)
        _guide(axes, _ends(runs), 0.4 * constant * _ends(runs) ** order, f"order {order}")
    label_log_axis(axes.xaxis, (run.accuracy for run in runs))
    key.add_legend(figure, True)
    caption = "The final error against the time step. Grey lines have the slope of each order."
    return Plot("error-vs-dt", caption, figure)


def _error_against_rtol(runs: list[Entry], title: str) -> Plot:
    figure, axes, key = _final_errors(runs, ACCURACY, lambda run: run.accuracy, title, "rtol")
    (equal,) = axes.plot(_ends(runs), _ends(runs), color="0.45", lw=0.8, label="error = rtol")
    label_log_axis(axes.xaxis, (run.accuracy for run in runs))
    key.add_legend(figure, True, [equal])
    caption = "The final error against rtol, which bounds only the error of each step."
    return Plot("error-vs-rtol", caption, figure)


def _work_precision(runs: list[Entry], title: str) -> Plot:
    xlabel = "seconds of stepping"
    figure, axes, key = _final_errors(runs, ACCURACY, lambda run: run.seconds, title, xlabel)
    label_log_axis(axes.xaxis)
    key.add_legend(figure, True)
    caption = "The final error against the time it took. Lower and further left is better."
    return Plot("work-precision", caption, figure)


def _error_against_rank(runs: list[Entry], dense: list[Entry], title: str) -> Plot:
    figure, axes, key = _final_errors(runs, RANK, lambda run: run.rank or 0, title, "rank $r$")
    best = {
        run.rank or 0: value
        for run in runs
        if (value := run.final("best_error") or 0)
        > ROUNDING_ONLY * (run.final("reference_norm") or 0)
    }
    extra = []
    if len({run.dt for run in runs}) == 1 and len(best) > 1:
        points = np.array(sorted(best.items())).T
        extra = axes.plot(*points, ":+", color="0.15", linewidth=1, label="best rank $r$")
    for line in grouped(dense, lambda run: run.label).values():  # levels, since they have no rank
        for run in line:
            colour = key.colour(accuracy_text(run))
            axes.axhline(run.arrays["error"][-1], color=colour, lw=0.9, ls="-.")
        extra.append(
            Line2D([], [], color="0.15", lw=0.9, ls="-.", label=verbatim(line[0].label, 28))
        )
    ranks = sorted({run.rank or 0 for run in runs})
    if len(ranks) <= 10:
        axes.set_xticks(ranks)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    key.add_legend(figure, True, extra)
    return Plot("error-vs-rank", "The final error against the rank.", figure)
