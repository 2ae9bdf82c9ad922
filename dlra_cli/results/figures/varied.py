"""Joint figures of a sweep with `vary`: results against each varied number, and the solutions."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.figures.comparison import Curves, Entry, error_text, finest
from dlra_cli.results.figures.curves import with_errors
from dlra_cli.results.figures.images import file_word
from dlra_cli.results.figures.labels import equation, listed, symbol, verbatim
from dlra_cli.results.figures.maps import Panel, panel_figure, state_panels
from dlra_cli.results.figures.solution import best_run
from dlra_cli.results.figures.style import Drawing, Plot, grid, label_log_axis, new_axes, new_panels
from dlra_cli.results.picture import Domain, evenly
from dlra_cli.results.reader import Results
from dlra_cli.results.table import final_observables, is_number, varied_names

_MOST_PANELS = 12


def varied_plots(files: list[Results], runs: list[Entry], title: str) -> Iterator[Drawing]:
    finished = [run for run in runs if run.status == "ok"]
    if not finished:
        return
    for name in finished[0].varied:
        values = [run.varied[name] for run in finished]
        if all(map(is_number, values)) and len(set(values)) > 1:
            if measured := with_errors(finished):
                yield partial(_errors, measured, name, title)
            if observing := [run for run in finest(finished) if run.observables]:
                yield partial(_observables, observing, name, title)
    yield partial(_solutions, files, title)


def _draw(axes: Axes, curves: Curves, name: str, value: Callable[[Entry], float | None]) -> None:
    for line in curves.lines:
        line.sort(key=lambda run: run.varied[name])
        y = np.array([value(run) for run in line], float)
        axes.plot([run.varied[name] for run in line], y, **curves.style(line[0], True))
    x = np.unique([run.varied[name] for line in curves.lines for run in line])
    if _is_geometric(x):
        axes.set_xscale("log")
        label_log_axis(axes.xaxis, x)
    elif x.dtype.kind == "i":
        axes.locator_params("x", integer=True)


def _is_geometric(values: Array) -> bool:
    """Whether rising values lie more evenly on a logarithmic axis."""
    if len(values) < 2 or values[0] <= 0:
        return False
    evenness = [np.diff(v).min() / np.ptp(v) for v in (values, np.log(values))]
    return bool(evenness[1] > 1.2 * evenness[0] or values[-1] >= 100 * values[0])


def _errors(runs: list[Entry], name: str, title: str) -> Plot:
    curves = Curves(runs, name)
    figure, axes = new_axes(curves.titled(title), symbol(name), error_text(runs))
    _draw(axes, curves, name, lambda run: run.final("error"))
    axes.set_yscale("log")
    curves.key.add_legend(figure, True)
    return Plot(f"error-by-{file_word(name)}", f"The final error against {name}.", figure)


def _observables(runs: list[Entry], name: str, title: str) -> Plot:
    curves = Curves(runs, name)
    shown = [*dict.fromkeys(key for run in runs for key in final_observables(run))][:_MOST_PANELS]
    rows, columns = grid(len(shown), 3)
    size = (5.0, 3.4) if len(shown) == 1 else (3.4, 2.8)
    figure, places = new_panels(curves.titled(title), rows, columns, size, 1.6)
    for observable in shown:
        axes = places.pop(0)
        axes.set(xlabel=symbol(name), ylabel=f"final {symbol(observable)}")
        axes.grid(True)
        _draw(axes, curves, name, partial(_final, observable))
        low, high = axes.dataLim.intervaly
        if 0 < 100 * low < high:
            axes.set_yscale("log")
    for unused in places:
        unused.remove()
    curves.key.add_legend(figure, True)
    caption = f"The observables at the final time against {name}."
    return Plot(f"observables-by-{file_word(name)}", caption, figure)


def _final(observable: str, run: Entry) -> float | None:
    return final_observables(run).get(observable)


def _solutions(files: list[Results], title: str) -> Plot:
    names = varied_names(files)
    pictured = [(results, run) for results in files if (run := best_run(results))]
    panels: list[Panel] = []
    for k in evenly(len(pictured), _MOST_PANELS):
        results, run = pictured[k]
        heading = listed(equation(names[key], v) for key, v in results.header.varied.items())
        with results.opened(run) as stored:
            factors = [stored[name] for name in "UGV"]
            panels.append(state_panels(Domain(results.header.picture), factors, heading)[0])
    ends = {results.header.t_end for results in files}
    heading = listed([verbatim(title, 60), equation("t", ends.pop()) if len(ends) == 1 else ""])
    figure = panel_figure(heading, panels, grid(len(panels), 4)[1])
    return Plot("solutions", "The solutions at the final time.", figure)
