"""A whole problem, from a grid and formulas. Errors are keyed as in a spec's `problem`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, under_key
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.expression import Expr, as_expr
from dlra_cli.pde.formula.names import Constants
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import Grid, Line
from dlra_cli.pde.review import review
from dlra_cli.pde.terms.translation import Summand, translated
from dlra_cli.pde.values import given
from dlra_cli.pde.values.finite import out_of_domain
from dlra_cli.problems.axes import Coordinate
from dlra_cli.problems.formula import Text
from dlra_cli.problems.problem import Problem, started_at

SIDES = ("rows", "columns")


def scope_of(
    grid: Grid,
    constants: Constants,
    definitions: Mapping[str, Text],
    end_values: Mapping[str, tuple[Text, Text]],
) -> Scope:
    """`end_values` are those of u at both ends, for the Dirichlet coordinates that give them."""
    scope = Scope(grid)
    for line in grid.lines:
        with under_key(SIDES[line.side], line.name):
            scope.define(line.name, Expr("coordinate", data=line, lines=[line]))
    for name in constants.defined:
        with under_key("constants", name):
            scope.define(name, constants.names[name])
    for name, text in definitions.items():
        with under_key("define", name):
            scope.define(name, scope.read(text, may_be_stiff=True))
    for line in grid.lines:
        if line.form == "dirichlet":
            ends = []
            for end, text in enumerate(end_values.get(line.name, ("0", "0"))):
                with under_key(SIDES[line.side], line.name, "boundary", "dirichlet", end):
                    ends.append(_at_end(_without_u(scope.read(text)), line, line.ends[end]))
            scope.boundaries[line] = ends[0], ends[1]
    return scope


def _without_u(g: Expr) -> Expr:
    if "u" in g.uses:
        raise InputError("this cannot depend on u; use the coordinates and the constants")
    return g


def _at_end(g: Expr, line: Line, end: float) -> Expr:
    if line not in g.lines:
        return g
    if g.op == "coordinate":
        return as_expr(end)
    if line in getattr(g.data, "lines", ()) or (g.op == "diff" and line in dict(g.data)):
        raise InputError(f"this is not known at the end of {line.name}; write its value there")
    return g.with_args([_at_end(arg, line, end) for arg in g.args])


class _Typed(Problem):
    summands: list[Summand]

    def _why_not_finite(self, t: float, Y: LowRank) -> str:
        for term in self.summands:
            if cause := out_of_domain(term.on_grid, t, Y):
                return f"{term.place.text} is not finite: {cause}"
        return ""


@dataclass(frozen=True)
class TypedProblem:
    """A problem, with the formulas that it came from."""

    problem: Problem
    scope: Scope
    summands: list[Summand]

    def summary(self) -> list[tuple[str, str]]:
        """How the equation was understood, as labelled lines."""
        lines = [(SIDES[line.side], _described(line)) for line in self.scope.grid.lines]
        terms = self.summands
        width = max(len(", ".join(term.treatments)) for term in terms)
        return lines + [("term", f"{', '.join(t.treatments):{width}}  {t.text}") for t in terms]

    def check(self, t_start: float, t_end: float) -> None:
        with under_key("exact"):
            start = started_at(self.problem, t_start).initial
            if exact := self.problem.exact:
                exact(t_start)
                exact(t_end)
        with under_key("equation"):
            review(self.summands, self.scope, start, t_start, t_end)


def typed_problem(
    scope: Scope, equation: Text, initial: Text | None, exact: Text | None
) -> TypedProblem:
    grid, discretise = scope.grid, Discretisation(scope.boundaries)
    start = solution = None
    with under_key("equation"):
        flux, summands = translated(scope, equation)
    if initial is not None:
        with under_key("initial"):
            if (g := discretise(_without_u(scope.read(initial)))).uses:
                raise InputError("this cannot depend on t; to start from exact, leave it out")
            start = given.initial_value(g, grid)
    with under_key("exact"):
        if exact is not None:
            solution = given.over_time(discretise(_without_u(scope.read(exact))), grid)
        are_samples = flux.on_columns(np.arange(1)) is not None
        axes = [
            tuple(_axis(line, discretise.zero_ends(scope.u, line), are_samples) for line in side)
            for side in grid.sides
        ]
        problem = _Typed(flux, start, solution, shape=grid.shape, axes=axes)
    problem.summands = summands
    return TypedProblem(problem, scope, summands)


def _axis(line: Line, zero_ends: tuple[bool, bool], has_independent_columns: bool) -> Coordinate:
    is_sample = line.form in ("gauss", "values") and line.side and has_independent_columns
    kind: Any = "parameter" if line.is_parameter else "space"
    if line.form == "uniform" or is_sample:
        return Coordinate(line.name, line.nodes, line.mean_weights(), "random")
    return Coordinate(line.name, line.nodes, line.weights(zero_ends), kind)


def _described(line: Line) -> str:
    traits = f"a parameter ({line.form})" if line.is_parameter else f"{line.form}, {line.scheme}"
    return f"{line.name} in [{line.ends[0]:g}, {line.ends[1]:g}], {line.size:,} points, {traits}"
