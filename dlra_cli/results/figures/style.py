"""The look that all figures share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from dlra_cli.results.figures.labels import listed, number_text, verbatim
from dlra_cli.results.table import short

RC: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titley": 1.0,
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "image.interpolation": "nearest",
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.fontsize": 10,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "figure.dpi": 200,
    "pdf.fonttype": 42,
    "text.usetex": False,
}

# Distinct under the common forms of colour blindness (Okabe and Ito; Tol).
COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9"]
COLOURS += ["#332288", "#999933", "#882255", "#555555", "#117733", "#AA4499"]
_DASHES = [(5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (3, 3), (9, 2), (4, 1, 1, 1, 1, 1), (2, 1)]
_DASHES += [(1, 3), (7, 1.5, 3, 1.5), (5, 5), (9, 1.5, 1, 1.5, 1, 1.5)]
_MARKERS = "os^vD<>PX*ph"
_LEGEND_ROWS = 16
REFERENCE_LINE: dict[str, Any] = {
    "color": "0.82",
    "linewidth": 6,
    "label": "reference",
    "zorder": 1,
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: Figure


Drawing = Callable[[], Plot]
"""A figure not yet drawn. It is drawn later, in the common style."""


def _new_figure(width: float, height: float) -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)  # one canvas measures each text once
    return figure


def new_panels(
    title: str, rows: int, columns: int, size: tuple[float, float], margin: float = 0
) -> tuple[Figure, list[Axes]]:
    """Panels of about this size each, and a margin at the right for colour bars or a legend."""
    width = size[0] * columns + margin
    figure = _new_figure(width, size[1] * rows + 0.6)
    figure.suptitle(title, fontsize="medium")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def grid(count: int, widest: int) -> tuple[int, int]:
    """The rows and columns for so many panels."""
    rows = -(-count // widest)
    return rows, -(-count // rows)


def new_axes(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = _new_figure(6.6, 4.0)
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_title(title)
    axes.grid(True)
    return figure, axes


def lay_out(figure: Figure) -> None:
    """Fix the layout now. Left to `savefig`, it costs a rehearsal of the whole drawing."""
    for axes in figure.axes:
        if axes.get_yscale() == "log":
            label_log_axis(axes.yaxis)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


class Key:
    """One line style for each method, and one colour for each group, such as a rank.

    With one line each, the methods take the colours too. The first method is a pale, wide line, so
    that another that coincides with it shows on top. Later groups are thinner for the same reason.
    """

    def __init__(self, methods: Iterable[str], lines: Iterable[tuple[str, str]] = ()) -> None:
        """Each line has a method, which is users' text, and a group, which is ready to be set."""
        pairs = list(dict.fromkeys(lines))
        self._methods = list(dict.fromkeys(methods))
        self._groups = groups = list(dict.fromkeys(group for _, group in pairs))
        self._by_group = len(pairs) > len(self._methods)
        self._notes = {} if self._by_group else dict(pairs)
        coloured = groups if self._by_group else self._methods
        colours: Any = COLOURS
        if len(coloured) > len(COLOURS):
            colours = colormaps["viridis" if self._by_group else "turbo"](
                np.linspace(0.03, 0.93, len(coloured))
            )
        weights = np.linspace(1.3, 0.7, len(groups) if self._by_group else 0)
        self._weights = dict(zip(groups, weights, strict=False))
        self._colours = dict(zip(coloured, colours, strict=False))

    def style(self, method: str, group: str, markers: bool) -> dict[str, Any]:
        k = self._methods.index(method)
        is_underlay = k == 0 and len(self._methods) > 1
        weight = self._weights.get(group, 1.0)
        return {
            "color": self._colours.get(group if self._by_group else method, "0.15"),
            "linestyle": (0, _DASHES[(k - 1) % len(_DASHES)]) if k else "-",
            "linewidth": (2.8 if is_underlay else 1.3) * weight,
            "alpha": 0.45 if is_underlay else 1.0,
            "marker": _MARKERS[k % len(_MARKERS)] if markers else "",
            "markersize": (7 if is_underlay else 4.5) * weight,
            "markeredgewidth": 0,
        }

    def colour(self, group: str) -> Any:
        return self._colours.get(group, "0.15") if self._by_group else "0.15"

    def add_legend(self, figure: Figure, markers: bool, extra: Iterable[Line2D] = ()) -> None:
        entries = [
            (Line2D([], [], **self.style(method, "", markers)), self._label(method))
            for method in self._methods
        ]
        entries += [(line, str(line.get_label())) for line in extra]
        groups = self._groups if self._by_group else []
        for group in groups[:: 1 + len(groups) // (len(COLOURS) + 1)]:
            entries.append((Line2D([], [], color=self._colours[group], linewidth=4), group))
        columns = 1 + (len(entries) - 1) // _LEGEND_ROWS
        # Labels go in afterwards, because a legend drops those that start with an underscore.
        handles = [handle for handle, _ in entries]
        blanks = ["."] * len(entries)
        if len(entries) == 1:
            legend = figure.axes[0].legend(handles, blanks)
        else:
            legend = figure.legend(handles, blanks, loc="outside right center", ncols=columns)
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(label)
        if figure.legends:
            inches = legend.get_window_extent().width / figure.dpi
            figure.set_figwidth(figure.get_figwidth() + max(0, inches - 1.5))

    def _label(self, method: str) -> str:
        return listed([verbatim(method, 28), self._notes.get(method, "")])


def label_log_axis(axis: Axis, values: Iterable[float] = ()) -> None:
    """Over less than two decades, label the given values or 1, 2, 5, so that labels stay apart."""
    low, high = axis.get_view_interval()
    axis.set_minor_formatter(NullFormatter())
    if high / low > 100:
        return
    ticks = np.unique(list(values))
    if len(ticks) < 2 or np.diff(np.log(ticks)).min() < np.log(high / low) / 7:
        ticks = np.asarray(LogLocator(subs=(1, 2, 5)).tick_values(low, high))
        if ((low <= ticks) & (ticks <= high)).sum() < 2:
            ticks = np.asarray(MaxNLocator(4).tick_values(low, high))
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    as_powers = any("e" in short(tick) for tick in ticks)
    axis.set_ticks(ticks, [f"${number_text(tick, as_powers)}$" for tick in ticks])
