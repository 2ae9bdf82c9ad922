"""`dlra run` and `dlra sweep`."""

import sys
from contextlib import closing
from pathlib import Path

from dlra_cli.cli import presenting
from dlra_cli.cli.messages import FAILED, os_error_text, say
from dlra_cli.cli.options import RunOptions
from dlra_cli.cli.progress import TerminalMonitor
from dlra_cli.errors import InputError, RunError, command_line
from dlra_cli.executors.monitor import interruptible
from dlra_cli.experiment.plan import check_code, check_own_integrators, make_plan
from dlra_cli.experiment.sweep import Sweep, stored_document
from dlra_cli.kernels.compiled import on_compile
from dlra_cli.results.reader import Results, read_results
from dlra_cli.results.writer import Writer
from dlra_cli.spec.bundled import bundled_spec, find_spec
from dlra_cli.spec.document import Document


def run(
    name: str | None,
    changes: list[str],
    grid: dict[str, str],
    options: RunOptions,
    default_spec: str | None,
) -> int:
    _check_output(options)
    document = _document(name, options, default_spec)
    for change in changes:
        document.set(change)
    for key, values in grid.items():
        if key == "integrators":
            document.choose_integrators(values)
        else:
            document.replace((key,), values, f"--{key}")
    results = run_document(document, options, is_resumed_by_rerun=False)
    presenting.print_summary([results], "table")
    print(f"\nresults: {results.path}", flush=True)
    if options.plots:
        presenting.plot_afresh([results])
    return exit_status(results)


def exit_status(results: Results) -> int:
    statuses = {run.status for run in results.runs}
    return FAILED if "failed" in statuses or "ok" not in statuses else 0


def run_document(document: Document, options: RunOptions, is_resumed_by_rerun: bool) -> Results:
    monitor = TerminalMonitor(options.quiet)
    on_compile(monitor.compiling)
    spec = document.spec()
    with interruptible(), document.locating():
        check_code(spec)
        check_own_integrators(spec)
        plan = make_plan(spec)
        for line in plan.setup.inputs:
            monitor.note(line)
        if plan.reference.kind == "too large":
            say(f"note: the reference is {plan.reference.summary}")
        with closing(_writer(options)) as writer:
            sweep = Sweep(plan, writer, options.resume, monitor)
            try:
                with interruptible(), monitor:
                    sweep.run(options.jobs, options.scheduler)
            except (KeyboardInterrupt, OSError, RunError) as error:
                sweep.save_what_is_finished()
                advice = ""
                if sweep.owns_file:
                    command = _resume_command(None if is_resumed_by_rerun else writer.path)
                    advice = f"\nFinished runs are safe in {writer.path}. To go on:\n  {command}"
                if isinstance(error, KeyboardInterrupt):
                    say(f"\nInterrupted.{advice}")
                    raise
                cause = (
                    f"cannot write {writer.path}: {os_error_text(error)}"
                    if isinstance(error, OSError)
                    else str(error)
                )
                raise RunError(cause + advice) from None
            return read_results(writer.path)


def _result_path(options: RunOptions) -> Path | None:
    """The figures' folder takes the file's name, so the file needs a suffix."""
    path = options.output
    if path and path.name and path.suffix.lower() not in (".h5", ".hdf5", ".hdf", ".nc"):
        return path.with_name(f"{path.name}.h5")
    return path


def _check_output(options: RunOptions) -> None:
    path = _result_path(options)
    if options.resume and options.force:
        raise InputError("--resume keeps a file and --force replaces it; give only one")
    if options.resume and path is None:
        raise InputError("--resume needs the file to go on with; add -o FILE")
    # The folder of an existing file's figures has the same name, and stands for that file.
    given = path if path and path.exists() else options.output
    if given and (given.is_dir() or not given.name):
        raise InputError(f"-o {given} is a folder; name a file, such as {given / 'run.h5'}")
    if path and path.exists() and not (options.resume or options.force):
        raise InputError(f"{path} exists; add --resume to go on with it, or --force to replace it")


def _writer(options: RunOptions) -> Writer:
    path = _result_path(options)
    if path is None:
        return Writer.next_in(Path("results"))
    writer = Writer(path)
    try:
        _check_output(options)  # again, now that no one else can create the file
    except InputError:
        writer.close()
        raise
    return writer


def _document(name: str | None, options: RunOptions, default_spec: str | None) -> Document:
    if name is not None:
        return Document.read(find_spec(name))
    path = _result_path(options)
    if options.resume and path and path.exists():
        return stored_document(read_results(path))
    if default_spec:
        say(f"note: no SPEC given, so this runs the bundled spec '{default_spec}'")
        return Document.read(bundled_spec(default_spec))
    if options.resume:
        raise InputError(f"{path} does not exist; check the name, or give a SPEC to start it")
    raise InputError("name a spec, as in `dlra run burgers`; `dlra list` shows the bundled ones")


def _resume_command(path: Path | None) -> str:
    """This command line, changed so that it continues `path`."""
    words = [word for word in sys.argv[1:] if word not in ("--force", "--resume")]
    if path is None:
        return command_line(*words)
    kept, is_value = [], False
    for word in words:
        if not (is_value or word.startswith(("-o", "--output"))):
            kept.append(word)
        is_value = word in ("-o", "--output")
    return command_line(*kept, "--resume", "-o", path)
