"""How an equation was understood, as the labelled lines that `dlra check` prints."""

from collections.abc import Iterable, Iterator

from dlra_cli.pde.equation import TypedEquation
from dlra_cli.pde.grid import END_NAMES, Line, in_order
from dlra_cli.pde.statement import SIDES, Statement


def summary(statement: Statement, equations: Iterable[TypedEquation]) -> Iterator[tuple[str, str]]:
    yield from ((SIDES[x.side], _described(x, statement)) for x in statement.grid.named.values())
    yield from (("field", f"{k}, over {', '.join(f.over)}") for k, f in statement.fields.items())
    for equation in equations:
        if statement.is_system:
            names = ", ".join(line.name for line in in_order(equation.scope.u.lines) if line.name)
            yield "unknown", f"{equation.name}, " + (f"over {names}" if names else "a number")
        yield from (("term", text) for text in _terms(equation))
    yield from (("conserve", str(text)) for text in statement.conserve)


def _terms(equation: TypedEquation) -> Iterator[str]:
    width = max(len(", ".join(term.treatments)) for term in equation.summands)
    for term in equation.summands:
        closed = sorted({g.data.name for g in term.meaning.walk() if g.op == "open"})
        note = f"   (none of it passes the walls of {' and '.join(closed)})" if closed else ""
        yield f"{', '.join(term.treatments):{width}}  {term.text}{note}"


def _described(line: Line, statement: Statement) -> str:
    if line.form == "states":
        return f"{line.name}, the states 0 to {line.size - 1:,}{', periodic' * line.wraps}"
    if line.samples:
        names = ", ".join(line.parameters) + ", with weights" * (line.samples.weights is not None)
        return f"{line.name}, {line.size:,} joint samples ({line.form}) of {names}"
    points = "points to be chosen" if line.name in statement.auto else f"{line.size:,} points"
    start = f"{line.name} in [{line.ends[0]:g}, {line.ends[1]:g}], {points}"
    if line.is_parameter:
        return f"{start}, a parameter ({line.form})"
    ends = [
        ", ".join([*end.conditions, *[end.wall] * (end.wall != "open")]) or "no condition"
        for end in statement.ends.get(line.name, ())
    ]
    if len(set(ends)) == 2:
        ends = [
            " and ".join(f"{text} on the {end}" for text, end in zip(ends, END_NAMES, strict=True))
        ]
    scheme = line.scheme + (" of order 3" if line.upwind_order == 3 else "")
    return f"{start}, {ends[0] if ends else 'periodic'}, {scheme}"
