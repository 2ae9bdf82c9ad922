"""The `Problem` that a statement gives on its grid. Errors are keyed as in a spec's `problem`."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, notices_to, under_key
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.pde.conserved import conserved_by
from dlra_cli.pde.differences.discretisation import Discretisation
from dlra_cli.pde.formula.conditions import without_u
from dlra_cli.pde.formula.expression import Expr
from dlra_cli.pde.formula.periodic import unwrapped
from dlra_cli.pde.grid import END_NAMES, Grid, Line
from dlra_cli.pde.observables import Observable, observables
from dlra_cli.pde.review.features import jumps_in, missed_features
from dlra_cli.pde.review.start import review
from dlra_cli.pde.review.watch import Watch, vanishes_at_ends
from dlra_cli.pde.statement import SIDES, Statement
from dlra_cli.pde.terms.translation import translated
from dlra_cli.pde.values import given
from dlra_cli.pde.values.finite import out_of_domain
from dlra_cli.problems.axes import Coordinate, index_axis
from dlra_cli.problems.formula import Text
from dlra_cli.problems.problem import Problem, started_at


class TypedProblem(Problem):
    """It keeps the formulas that it came from."""

    _stands_alone = False
    """Whether `solve` must review it and check its grid, since no spec is there to do so."""

    def __init__(self, statement: Statement) -> None:
        self._statement, self._scope = statement, statement.scope()
        scope, grid = self._scope, statement.grid
        discretise = Discretisation(scope.boundaries)
        self._start = initial = self._given("initial", statement.initial)
        exact = self._given("exact", statement.exact)
        whole_lines: list[Line] = []

        @cache
        def u_vanishes(line: Line) -> bool:
            start = initial or exact
            if vanishes := start is not None and vanishes_at_ends(discretise(start), line):
                whole_lines.append(line)
            return vanishes

        scope.u_vanishes = u_vanishes
        with under_key("equation"):
            flux, self._summands = translated(scope, statement.equation)
        scope.equation = [summand.meaning for summand in self._summands]
        for line in (x for x in self._shifted if x.name in statement.auto):
            message = "shift ties the equation to its nodes; give a number here"
            raise InputError(message, (SIDES[line.side], line.name, "points"))
        with under_key("conserve"):
            self._conserved = (
                conserved_by(statement.conserve, scope) if statement.conserve else None
            )
        self._watch = Watch(scope, tuple(whole_lines))
        with under_key("initial"):
            if initial and initial.uses:
                raise InputError("this cannot depend on t; to start from exact, leave it out")
            start = initial and given.initial_value(discretise(initial), grid)
        with under_key("exact"):
            solution = given.over_time(discretise(exact), grid) if exact else None
            are_samples = flux.on_columns(np.arange(1)) is not None
            axes = [
                tuple(
                    _axis(line, discretise.zero_ends(scope.u, line), are_samples) for line in side
                )
                for side in grid.sides
            ]
            super().__init__(flux, start, solution, shape=grid.shape, axes=axes)

    def _given(self, key: str, text: Text | None) -> Expr | None:
        with under_key(key):
            return None if text is None else unwrapped(without_u(self._scope.read(text)))

    def _on(self, grid: Grid) -> "TypedProblem":
        """The same on other nodes, with those observables that mean the same there."""
        formulas = {
            name: each.text
            for name, each in self.observables.items()
            if isinstance(each, Observable) and each.has_limit
        }
        with notices_to(lambda notice: None):  # they were given for this grid
            other = TypedProblem(self._statement.on(grid))
            other.observables = observables(formulas, grid.shape, other._scope)
        return other

    def _summary(self) -> list[tuple[str, str]]:
        """How the equation was understood, as labelled lines."""
        statement, terms = self._statement, self._summands
        lines = [(SIDES[x.side], _described(x, statement)) for x in statement.grid.named.values()]
        lines += [("field", f"{k}, over {', '.join(f.over)}") for k, f in statement.fields.items()]
        width = max(len(", ".join(term.treatments)) for term in terms)
        for term in terms:
            closed = sorted({g.data.name for g in term.meaning.walk() if g.op == "open"})
            note = f"   (none of it passes the walls of {' and '.join(closed)})" if closed else ""
            lines.append(("term", f"{', '.join(term.treatments):{width}}  {term.text}{note}"))
        return lines + [("conserve", str(text)) for text in statement.conserve]

    def _review(self, t_start: float, t_end: float) -> None:
        """Refuse what cannot be solved, and warn of what may not be what the user meant."""
        with under_key("exact"):
            start = started_at(self, t_start).initial
            if self.exact:
                self.exact(t_start)
                self.exact(t_end)
        doubts = () if self._statement.auto else self._missed_features(t_start, t_end).values()
        review(self._summands, self._scope, self._statement, start, (t_start, t_end), doubts)

    def _missed_features(self, t_start: float, t_end: float) -> dict[str, str]:
        """A warning for each coordinate along which the formulas vary between the nodes."""
        formulas = [(term.place.text, term.meaning) for term in self._summands]
        formulas += [("the start", self._start)] if self._start else []
        return missed_features(formulas, self._scope.grid, (t_start, t_end))

    @property
    def _formulas(self) -> list[Expr]:
        """The equation's summands, and the start."""
        return [*self._scope.equation, *filter(None, [self._start])]

    @property
    def _shifted(self) -> set[Line]:
        """The lines along which the equation is one on a lattice, and has no limit."""
        return {g.data[0] for each in self._formulas for g in each.walk() if g.op == "shift"}

    def _has_jump(self, line: Line) -> bool:
        return not line.is_parameter and any(len(jumps_in(g, line)) for g in self._formulas)

    def _why_not_finite(self, t: float, Y: LowRank) -> str:
        for term in self._summands:
            if cause := out_of_domain(term.on_grid, t, Y):
                return f"{term.place.text} is not finite: {cause}"
        return ""

    def _doubts(self, t: float, Y: LowRank, is_last: bool) -> Iterator[str]:
        return self._watch.doubts(t, Y, is_last)


def _axis(line: Line, zero_ends: tuple[bool, bool], has_independent_columns: bool) -> Coordinate:
    if not line.name:
        return index_axis("column", 1)[0]
    is_sample = line.form in ("gauss", "values") and line.side and has_independent_columns
    kind: Any = "parameter" if line.is_parameter and line.form != "states" else "space"
    if line.is_drawn or line.samples or is_sample:
        return Coordinate(line.name, line.nodes, line.mean_weights(), "random", line.parameters)
    return Coordinate(line.name, line.nodes, line.weights(zero_ends), kind)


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
        end.condition or {"open": "no condition"}.get(end.wall, end.wall)
        for end in statement.ends.get(line.name, ())
    ]
    if len(set(ends)) == 2:
        ends = [
            " and ".join(f"{text} on the {end}" for text, end in zip(ends, END_NAMES, strict=True))
        ]
    scheme = line.scheme + (" of order 3" if line.upwind_order == 3 else "")
    return f"{start}, {ends[0] if ends else 'periodic'}, {scheme}"
