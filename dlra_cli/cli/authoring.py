"""`dlra check`, `dlra list`, `dlra init` and `dlra schema`: help with writing a spec."""

import json
from collections.abc import Iterable
from pathlib import Path

from dlra_cli.errors import InputError, command_line, shape_text
from dlra_cli.experiment.memory import size_text
from dlra_cli.experiment.plan import check_code, make_plan, with_times
from dlra_cli.integrators.table import INTEGRATORS
from dlra_cli.results.table import short
from dlra_cli.spec.bundled import bundled_spec, bundled_specs, find_spec
from dlra_cli.spec.document import Document
from dlra_cli.spec.models import Spec, files_in
from dlra_cli.spec.problems import KINDS
from dlra_cli.stepping.substeps import SUBSTEPS


def check(name: str, changes: list[str]) -> None:
    document = Document.read(find_spec(name))
    for change in changes:
        document.set(change)
    spec = document.spec()
    with document.locating():
        check_code(spec)
        if spec.problem.kind == "python":
            problem = [("problem", f"python, {spec.problem.function} in {spec.problem.file.name}")]
            spec = with_times(spec)
            cost = [("memory", "not known, since check never runs your code to learn the size")]
        else:
            plan = make_plan(spec)
            spec = plan.spec
            problem = [("problem", f"{spec.problem.kind}, {shape_text(plan.setup.problem.shape)}")]
            problem += [("input", line) for line in plan.setup.inputs]
            cost = [
                ("steps", f"{sum(task.schedule.steps for task in plan.tasks):,} in all"),
                ("reference", plan.reference.summary),
                ("memory", f"about {size_text(plan.bytes_per_process)} for each job"),
            ]
    grid = [
        ("t_end", f"{spec.t_end:g}"),
        ("integrators", ", ".join(method.shown for method in spec.integrators)),
        ("ranks", ", ".join(map(str, spec.ranks))),
        ("dts", ", ".join(map(short, spec.dts or []))),
        ("runs", str(spec.run_count)),
    ]
    _print_section(f"{name} is valid", problem + grid + cost)


def list_all() -> None:
    _print_section("Problems", ((kind, model.__doc__ or "") for kind, model in KINDS.items()))
    for heading, table in (("Integrators", INTEGRATORS), ("Substep solvers", SUBSTEPS)):
        entries = ((name, f"order {item.order}  {item.summary}") for name, item in table.items())
        _print_section(f"\n{heading}", entries)
    titles = ((name, Document.read(path).spec().title) for name, path in bundled_specs().items())
    _print_section("\nBundled specs", titles)


def init(name: str, target: Path | None, force: bool) -> None:
    source = bundled_spec(name)
    target = target or Path(source.name)
    if target.is_dir():
        target /= source.name
    copies = {target: source}
    for _, needed in files_in(Document.read(source).spec()):
        copies[target.parent / needed.relative_to(source.parent.resolve())] = needed
    for copy, original in copies.items():
        is_harmless = (
            copy != target and copy.is_file() and copy.read_bytes() == original.read_bytes()
        )
        if copy.exists() and not (force or is_harmless):
            raise InputError(f"{copy} exists; add --force to replace it, or name another file")
    for copy, original in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(original.read_bytes())
        print(f"wrote {copy}")
    print(f"Edit it, then: {command_line('run', target)}")


def schema() -> None:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    print(json.dumps(dialect | Spec.model_json_schema(), indent=2))


def _print_section(heading: str, entries: Iterable[tuple[str, str | None]]) -> None:
    rows = list(entries)
    width = max(len(name) for name, _ in rows)
    print(heading, *(f"  {name:{width}}  {text}" for name, text in rows), sep="\n")
