"""Every figure that some results allow, as image files."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dlra_cli.lowrank.arrays import Array
from dlra_cli.results.figures.curves import curve_plots
from dlra_cli.results.figures.images import Image
from dlra_cli.results.figures.solution import solution_plots
from dlra_cli.results.figures.style import RC, Drawing
from dlra_cli.results.reader import Results
from dlra_cli.results.records import Run

# Light compression is quicker, and the files are hardly larger.
_OPTIONS: dict[str, Any] = {"png": {"pil_kwargs": {"compress_level": 3}}}


def render(files: list[Results], image_format: str = "png") -> list[Image]:
    """Several files share their curves, and each has its own pictures of the solution."""
    return [_image(prefix, drawing, image_format) for prefix, drawing in _drawings(files)]


def _image(prefix: str, drawing: Drawing, image_format: str) -> Image:
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|.*constrained_layout|.*no positive")
        plot, data = drawing(), io.BytesIO()
        _lay_out(plot.figure)
        plot.figure.savefig(data, format=image_format, **_OPTIONS.get(image_format, {}))
    return Image(prefix + plot.name, plot.caption, data.getvalue(), image_format)


def _lay_out(figure: Figure) -> None:
    """Fix the layout now. Left to `savefig`, it costs a rehearsal of the whole drawing."""
    FigureCanvasAgg(figure)  # one canvas measures each text once
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)


def short_names(files: list[Results]) -> list[str]:
    stems = [results.path.stem for results in files]
    return [s if stems.count(s) == 1 else f"{s}-{k}" for k, s in enumerate(stems, 1)]


def joint_title(files: list[Results]) -> str:
    return "; ".join(dict.fromkeys(results.header.title for results in files))


def _drawings(files: list[Results]) -> Iterator[tuple[str, Drawing]]:
    """Each figure, with the prefix of its name."""
    is_estimate = any(results.reference and results.reference.is_estimate for results in files)
    for drawing in curve_plots(_together(files), joint_title(files), is_estimate):
        yield "", drawing
    for name, results in zip(short_names(files), files, strict=True):
        for drawing in solution_plots(results):
            yield f"{name}-" if len(files) > 1 else "", drawing


def _together(files: list[Results]) -> list[Run]:
    """Runs of one problem join into common curves. Otherwise labels name their file."""
    runs = [run for results in files for run in results.runs]
    is_one_problem = len({results.header.fingerprint for results in files}) == 1
    if is_one_problem and len({(run.label, run.rank, run.dt) for run in runs}) == len(runs):
        return sorted(runs, key=lambda run: (run.position, run.rank))
    return [
        replace(run, label=f"{run.label} ({name})", arrays=_without_best(run, is_one_problem))
        for name, results in zip(short_names(files), files, strict=True)
        for run in results.runs
    ]


def _without_best(run: Run, keep: bool) -> dict[str, Array]:
    """Different problems have no best error in common."""
    return {name: array for name, array in run.arrays.items() if keep or name != "best_error"}
