"""Every figure that some results allow, as image files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import matplotlib.style

from dlra_cli.results.figures.comparison import entries_of
from dlra_cli.results.figures.curves import curve_plots
from dlra_cli.results.figures.histories import history_plots
from dlra_cli.results.figures.images import Image
from dlra_cli.results.figures.observables import observable_plots
from dlra_cli.results.figures.solution import solution_plots
from dlra_cli.results.figures.states import film, saving_run, state_plots
from dlra_cli.results.figures.style import RC, Drawing, lay_out
from dlra_cli.results.figures.varied import varied_plots
from dlra_cli.results.reader import Results
from dlra_cli.results.remarks import joint_title, short_names
from dlra_cli.results.table import is_one_sweep

# Light compression is quicker, and the files are hardly larger.
_OPTIONS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 3}}}


def render(files: list[Results], image_format: str = "png") -> list[Image]:
    """Several files share their curves. As a GIF there is only the film of each one's states."""
    with _in_style():
        if image_format != "gif":
            return [_image(prefix, drawing, image_format) for prefix, drawing in drawings(files)]
        return [
            Image(f"{prefix}states", "The saved states.", film(results, run), "gif")
            for prefix, results in _prefixed(files)
            if (run := saving_run(results))
        ]


def drawings(files: list[Results]) -> Iterator[tuple[str, Drawing]]:
    """Each figure, with the prefix of its name."""
    runs, title = entries_of(files), joint_title(files)
    for plots in (history_plots, curve_plots, observable_plots):
        yield from (("", drawing) for drawing in plots(runs, title))
    if is_one_sweep(files):
        yield from (("", drawing) for drawing in varied_plots(files, runs, title))
        return
    for prefix, results in _prefixed(files):
        for drawing in chain(solution_plots(results), state_plots(results)):
            yield prefix, drawing


def _prefixed(files: list[Results]) -> Iterator[tuple[str, Results]]:
    for name, results in zip(short_names(files), files, strict=True):
        yield f"{name}-" if len(files) > 1 else "", results


@contextmanager
def _in_style() -> Iterator[None]:
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a diverged run has values beyond drawing
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout|.*no positive")
        yield


def _image(prefix: str, drawing: Drawing, image_format: str) -> Image:
    plot, data = drawing(), io.BytesIO()
    lay_out(plot.figure)
    plot.figure.savefig(data, format=image_format, **_OPTIONS.get(image_format, {}))
    return Image(prefix + plot.name, plot.caption, data.getvalue(), image_format)
