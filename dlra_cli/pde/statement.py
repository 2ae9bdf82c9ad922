"""An equation as it was stated, from which it can be built on any grid.

Errors are keyed as in a spec's `problem`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dlra_cli.errors import Key, under_key
from dlra_cli.pde.fields import Field
from dlra_cli.pde.formula.conditions import NO_SLOPE, Condition, typed_condition, value_condition
from dlra_cli.pde.formula.expression import Expr, table
from dlra_cli.pde.formula.names import Constants
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import Grid, Line, Wall
from dlra_cli.problems.formula import Text, parse

SIDES = ("rows", "columns")


class End(NamedTuple):
    """What was given for one end: a `value` of u, a typed `condition`, or just the kind of wall."""

    wall: Wall
    key: Key
    """Its place under the coordinate's `boundary`."""
    value: Text = "0"
    condition: str | None = None


@dataclass(frozen=True)
class Statement:
    grid: Grid
    constants: Constants
    ends: Mapping[str, tuple[End, ...]]
    definitions: Mapping[str, Text]
    equation: Text
    initial: Text | None
    exact: Text | None
    fields: Mapping[str, Field] = field(default_factory=dict)
    auto: tuple[str, ...] = ()
    """The coordinates whose number of points is still to be chosen."""
    conserve: tuple[Text, ...] = ()

    def on(self, grid: Grid) -> "Statement":
        fields = {name: each.resampled(self.grid, grid) for name, each in self.fields.items()}
        return replace(self, grid=grid, fields=fields)

    def with_true_walls(self) -> "Statement":
        """A typed condition shows only when it is read whether it gives a value or a slope."""
        if not any(end.condition for ends in self.ends.values() for end in ends):
            return self
        lines = []
        for line, conditions in self.scope().boundaries.items():
            pairs = zip(self.ends[line.name], conditions, strict=True)
            walls = tuple(read.wall if read and end.condition else end.wall for end, read in pairs)
            lines.append(replace(line, walls=walls))
        return replace(self, grid=self.grid.with_lines(*lines))

    def scope(self) -> Scope:
        scope = Scope(self.grid)
        for line in self.grid.named.values():
            with under_key(SIDES[line.side], line.name):
                scope.define(line.name, Expr("coordinate", data=line, lines=[line]))
                for name, values in line.parameters.items():
                    scope.define(name, table((line,), name, values))
        for name in self.constants.defined:
            with under_key("constants", name):
                scope.define(name, self.constants.names[name])
        for name, each in self.fields.items():
            with under_key("fields", name):
                scope.define(name, each.expression(self.grid))
        for name, text in self.definitions.items():
            with under_key("define", name):
                scope.define(name, scope.meaning(parse(text)))
        for line in (line for line in self.grid.lines if line.walls):
            scope.boundaries[line] = tuple(self._condition(scope, line, end) for end in (0, 1))
        return scope

    def key_of(self, line: Line, end: int) -> Key:
        return SIDES[line.side], line.name, "boundary", *self.ends[line.name][end].key

    def _condition(self, scope: Scope, line: Line, end: int) -> Condition | None:
        given = self.ends[line.name][end]
        with under_key(*self.key_of(line, end)):
            if given.condition:
                return typed_condition(given.condition, scope.read, scope.u, line, end)
            if given.wall == "dirichlet":
                return value_condition(scope.read(given.value), line, end)
        return NO_SLOPE if given.wall == "neumann" else None
