"""A page that presents any results."""

from collections.abc import Iterator

from dlra_cli.results.figures.render import joint_title, render, short_names
from dlra_cli.results.page import Html, figure, joined, page, table, tag
from dlra_cli.results.reader import Results
from dlra_cli.results.table import caption, cautions, columns_for, rows_of


def report(files: list[Results]) -> str:
    return page(joint_title(files), _sections(files))


def _sections(files: list[Results]) -> Iterator[Html]:
    names = short_names(files)
    for name, results in zip(names, files, strict=True):
        yield tag("h2", "Runs" if len(files) == 1 else f"{name}: {results.header.title}")
        yield runs_table(results)
        yield tag("h3", "Spec")
        yield tag("pre", results.header.spec)
    if images := render(files):
        yield tag("h2", "Figures")
        yield from map(figure, images)
    yield provenance(files)


def runs_table(results: Results) -> Html:
    rows = rows_of(results)
    columns = columns_for(results, rows)
    return joined(
        [
            tag("p", f"{results.path.name}: {caption(results)}.", kind="quiet"),
            *(tag("p", line, kind="caution") for line in cautions(results)),
            table(
                [column.heading for column in columns],
                ([column.cell(row) for column in columns] for row in rows),
                kind="runs",
                numeric=[column.heading for column in columns if not column.is_text],
            ),
        ]
    )


def provenance(files: list[Results]) -> Html:
    """The papers to cite for the methods used, and the software that made the results."""
    methods: dict[str, dict[str, None]] = {}
    environments: dict[str, list[str]] = {}
    for results in files:
        for run in results.runs:
            if run.source:
                methods.setdefault(run.source, {})[run.integrator] = None
        found = results.header.environment
        versions = ", ".join(
            f"{name.removesuffix('_version')} {value}"
            for name, value in found.items()
            if name.endswith("_version")
        )
        text = f"{versions}; on {found['machine']}; {found['created'][:10]}"
        environments.setdefault(text, []).append(results.path.name)
    papers = [
        tag("li", tag("b", ", ".join(names)), f": {paper}") for paper, names in methods.items()
    ]
    software = [
        tag("li", tag("b", ", ".join(names)), f": {text}") for text, names in environments.items()
    ]
    citing = [tag("h2", "Papers to cite"), tag("ul", *papers)] if papers else []
    return joined([*citing, tag("h2", "Versions"), tag("ul", *software)])
