"""Each observable against time, with the reference beside it."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.figures.comparison import Curves, Entry, finest
from dlra_cli.results.figures.histories import FEW_TIMES
from dlra_cli.results.figures.images import file_word
from dlra_cli.results.figures.labels import equation, listed, symbol
from dlra_cli.results.figures.maps import ranges, real_map
from dlra_cli.results.figures.style import REFERENCE_LINE, Drawing, Plot, new_panels
from dlra_cli.results.picture import Dimension, Domain

_FEW_COMPONENTS = 6
_CONSERVED = 1e-3
"""What changes by less than this, relative to its size, is drawn as its drift."""


class _Series(NamedTuple):
    t: Array
    values: Array
    style: dict[str, Any]
    axes: tuple[Dimension, ...]
    """Those of a single value."""


def observable_plots(runs: list[Entry], title: str) -> Iterator[Drawing]:
    taken = set()
    for k, name in enumerate(dict.fromkeys(name for run in runs for name in run.observables), 1):
        word = file_word(name) + f"-{k}" * (file_word(name).lower() in taken)
        taken.add(word.lower())
        having = [run for run in runs if np.size(run.observables.get(name, ()))]
        if shown := finest([run for run in having if run.status == "ok"] or having):
            yield partial(_observable, shown, name, f"observable-{word}", title)


def _observable(runs: list[Entry], name: str, file_name: str, title: str) -> Plot:
    curves, text = Curves(runs), symbol(name)
    markers = all(len(run.arrays["t"]) <= FEW_TIMES for run in runs)
    series = []
    for run in {id(run.results): run for run in runs}.values():
        if (reference := run.results.reference) and name in reference.observables:
            series.append(_series(run, name, reference, REFERENCE_LINE))
    extra = [Line2D([], [], **REFERENCE_LINE)] if series else []
    series += [_series(run, name, run, curves.style(run, markers)) for run in runs]
    is_complex = any(np.iscomplexobj(one.values) for one in series)
    parts = {f"Re {text}": np.real, f"Im {text}": np.imag} if is_complex else {text: np.real}
    painters: list[Callable[[Axes], None]]
    if len(dimensions := series[-1].axes) == 0:
        painters = [partial(_history, series, part, label) for label, part in parts.items()]
        caption = f"The observable {name} against time."
    else:
        painters = [partial(_history, series, _norms, f"norm of {text}")]
        if len(dimensions) == 1 and dimensions[0].size > FEW_TIMES and not runs[0].varied:
            painters = [partial(_map, series[-1], text)]
        if len(dimensions) == 1 or min(d.size for d in dimensions) <= _FEW_COMPONENTS:
            painters += [partial(_final, series, part, label) for label, part in parts.items()]
        else:
            painters.append(partial(_map, series[-1], text))
        caption = f"The observable {name} over time, and its final values."
    size = (5.2, 3.4) if len(painters) == 1 else (3.5, 2.9)
    mishaps = dict.fromkeys(run.status for run in runs if run.status != "ok")
    figure, places = new_panels(
        listed([curves.titled(title), *mishaps]), 1, len(painters), size, 1.4
    )
    for axes, paint in zip(places, painters, strict=True):
        paint(axes)
    curves.key.add_legend(figure, markers, extra)
    return Plot(file_name, caption, figure)


def _series(run: Entry, name: str, record: Any, style: dict[str, Any]) -> _Series:
    """A run's or its reference's values, with no more than two axes besides time."""
    history = record.observables[name]
    axes = Domain(run.results.header.picture).of_observable(name, history.shape[1:])
    if len(axes) > 2:
        axes = (axes[0], Dimension.counting("index", prod(d.size for d in axes[1:])))
    values = history.reshape(len(history), *(d.size for d in axes))
    return _Series(record.arrays["t"][: len(values)], values, style, axes)


def _norms(values: Array) -> Array:
    return np.array([np.linalg.norm(value) for value in values])


def _history(series: list[_Series], part: Callable[[Array], Array], label: str, axes: Axes) -> None:
    lines = [part(one.values).astype(float) for one in series]
    if all(np.ptp(y) < _CONSERVED * abs(y[0]) for y in lines):
        lines, label = [(y - y[0]) / abs(y[0]) for y in lines], f"relative drift of {label}"
    elif any(map(_spans_decades, (one.t for one in series), lines)) and _are_positive(lines):
        lines = [np.where(y > 0, y, np.nan) for y in lines]
        axes.set_yscale("log")
    for one, y in zip(series, lines, strict=True):
        axes.plot(one.t, y, **one.style)
    axes.set(xlabel="time $t$", ylabel=label)
    axes.grid(True)


def _spans_decades(t: Array, y: Array) -> bool:
    """Whether a linear axis would hide a good part of the time. A start from zero is brief."""
    even = np.interp(np.linspace(t[0], t[-1], 200), t, y)
    return bool(np.mean((even > 0) & (even < 0.02 * even.max())) > 0.2)


def _are_positive(lines: list[Array]) -> bool:
    """But for zeros and rounding."""
    return not any((y < -1e-14 * np.nanmax(y)).any() for y in lines)


def _final(series: list[_Series], part: Callable[[Array], Array], label: str, axes: Axes) -> None:
    """Along the longer axis, with a line for each entry of the other."""
    for one in series:
        along = max(one.axes, key=lambda d: d.size)
        final = np.moveaxis(part(one.values[-1]), one.axes.index(along), 0)[along.sample]
        marker = "o" if along.size <= FEW_TIMES and one.style is not REFERENCE_LINE else ""
        for line in axes.plot(along.points, final, **one.style):
            line.set_marker(marker)
    ends = {one.t[-1] for one in series}
    heading = equation("t", ends.pop()) if len(ends) == 1 else "at the final time"
    axes.set(xlabel=symbol(along.name), ylabel=label, title=heading)
    if along.kind == "index":
        axes.locator_params("x", integer=True)
    axes.grid(True)


def _map(one: _Series, text: str, axes: Axes) -> None:
    plane, values, moment = one.axes, one.values[-1], equation("t", one.t[-1])
    if len(plane) == 1:
        plane, values, moment = (*plane, Dimension.along("t", one.t, "time")), one.values.T, ""
    panel = real_map(plane, values[np.ix_(*(d.sample for d in plane))], text)
    (low, high), extend = ranges([panel])[panel.quantity], "neither"
    # A brief peak, as from a point source, would leave the rest of the time without colour.
    usual = 2 * np.median(abs(panel.values).max(axis=0))
    if len(one.axes) == 1 and 0 < 3 * usual < max(-low, high):
        extend = "both" if low < -usual else "max"
        low, high = np.clip([low, high], -usual, usual)
    panel.draw(axes, (low, high))
    axes.set_title(listed([panel.quantity, moment]))
    axes.figure.colorbar(axes.images[0], ax=axes, pad=0.02, extend=extend)
