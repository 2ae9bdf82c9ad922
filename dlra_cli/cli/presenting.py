"""`dlra show`, `dlra plot` and `dlra report`."""

from pathlib import Path

from dlra_cli.cli.messages import say, warn
from dlra_cli.errors import InputError
from dlra_cli.results.export import FORMATS
from dlra_cli.results.figures.images import NAMES, Image, ImageFormat, save
from dlra_cli.results.reader import Results, read_results
from dlra_cli.results.table import cautions


def show(path: Path, table_format: str, spec_only: bool) -> None:
    results = read_results(path)
    if spec_only:
        print(results.header.spec, end="")
    else:
        print_summary(results, table_format)


def print_summary(results: Results, table_format: str) -> None:
    print(FORMATS[table_format](results), end="", flush=True)
    for line in cautions(results):
        warn(line)


def plot(paths: list[Path], folder: Path | None, image_format: str) -> None:
    if folder and folder.suffix[1:].lower() in list(ImageFormat) and not folder.is_dir():
        raise InputError(
            f"-o names the folder for all the figures; try -o {folder.with_suffix('')} --format "
            f"{folder.suffix[1:].lower()}"
        )
    files = _read_all(paths)
    _write(_render(files, image_format), folder or _folder_for(files))


def plot_afresh(results: Results) -> None:
    """Draw a file that has just been written, and remove figures of its earlier contents."""
    images = _render([results], "png")
    folder = _folder_for([results])
    for name in NAMES:
        (folder / f"{name}.png").unlink(missing_ok=True)
    _write(images, folder)


def _render(files: list[Results], image_format: str) -> list[Image]:
    from dlra_cli.results.figures.render import render  # matplotlib is slow to load

    return render(files, image_format)


def _folder_for(files: list[Results]) -> Path:
    stems = [r.path.stem if r.path.suffix else f"{r.path.name}-figures" for r in files]
    return files[0].path.with_name("+".join(stems)[:120])


def _write(images: list[Image], folder: Path) -> None:
    for k, path in enumerate(save(images, folder)):
        print(f"{'' if k else 'figures:':8} {path}")
    if not images:
        say("note: there is nothing to draw, since no run has finished")


def report(paths: list[Path], output: Path, force: bool) -> None:
    from dlra_cli.results.report import report

    files = _read_all(paths)
    if output.exists() and not force:
        raise InputError(f"{output} exists; add --force to replace it, or choose another with -o")
    if any(output.resolve() == path.resolve() for path in paths):
        raise InputError(f"{output} is one of the result files; choose another name with -o")
    text = report(files)
    output.parent.mkdir(parents=True, exist_ok=True)
    output.write_text(text, encoding="utf-8")
    print(f"report: {output}")


def _read_all(paths: list[Path]) -> list[Results]:
    return [read_results(path) for path in dict.fromkeys(paths)]
