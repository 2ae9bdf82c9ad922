"""An equation as it was stated, from which it can be built on any grid.

Errors are keyed as in a spec's `problem`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from dlra_cli.errors import InputError, Key, under_key
from dlra_cli.pde.fields import Field
from dlra_cli.pde.formula.conditions import (
    NO_SLOPE,
    Condition,
    typed_condition,
    value_condition,
    wall_of,
)
from dlra_cli.pde.formula.expression import Expr, table
from dlra_cli.pde.formula.names import Constants
from dlra_cli.pde.formula.scope import Scope
from dlra_cli.pde.grid import LEFT, RIGHT, Grid, Line, Wall
from dlra_cli.problems.formula import Text, parse

SIDES = ("rows", "columns")


class End(NamedTuple):
    """What was given for one end: typed `conditions`, and a `wall` for the unknowns with none."""

    wall: Wall
    key: Key
    """Its place under the coordinate's `boundary`."""
    value: Text = "0"
    """At a Dirichlet wall."""
    conditions: tuple[str, ...] = ()


class UnknownStatement(NamedTuple):
    equation: Text
    initial: Text | None
    exact: Text | None
    coordinates: tuple[str, ...] | None = None
    """If it has only some."""


@dataclass(frozen=True)
class Statement:
    grid: Grid
    constants: Constants
    ends: Mapping[str, tuple[End, ...]]
    definitions: Mapping[str, Text]
    unknowns: Mapping[str, UnknownStatement]
    is_system: bool = False
    """Whether the formulas were given by name. If not, the one unknown is u."""
    fields: Mapping[str, Field] = field(default_factory=dict)
    auto: tuple[str, ...] = ()
    """The coordinates whose number of points is still to be chosen."""
    conserve: tuple[Text, ...] = ()

    def on(self, grid: Grid) -> "Statement":
        fields = {name: each.resampled(self.grid, grid) for name, each in self.fields.items()}
        return replace(self, grid=grid, fields=fields)

    def with_true_walls(self) -> "Statement":
        """A typed condition shows only when it is read whether it gives a value or a slope."""
        if not any(end.conditions for ends in self.ends.values() for end in ends):
            return self
        boundaries, lines = self.scope(None).boundaries, []
        for line in (line for line in self.grid.lines if line.walls):
            own = {
                name: tuple(map(wall_of, conditions))
                for (name, along), conditions in boundaries.items()
                if along == line
            }
            ends = zip(*own.values() or [line.walls], strict=True)
            walls: Any = tuple(kinds[0] if len(set(kinds)) == 1 else "robin" for kinds in ends)
            lines.append(replace(line, walls=walls, own_walls=tuple(own.items())))
        return replace(self, grid=self.grid.with_lines(*lines))

    def scope(self, own: str | None) -> Scope:
        """For the equation of the unknown `own`, or with None for formulas outside them all."""
        scope = Scope(self.grid, {name: self._lines_of(name) for name in self.unknowns}, own)
        for name in self.unknowns:
            with under_key(*self.key("equation", name)):
                scope.require_no_derivative(name)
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
            left, right = (self._conditions(scope, line, end) for end in (LEFT, RIGHT))
            scope.boundaries |= {(name, line): (left[name], right[name]) for name in left}
        return scope

    def key(self, section: str, unknown: str | None) -> Key:
        """The place of an unknown's equation, initial or exact."""
        return (section, unknown) if self.is_system and unknown else (section,)

    def key_of(self, line: Line, end: int) -> Key:
        return SIDES[line.side], line.name, "boundary", *self.ends[line.name][end].key

    def _lines_of(self, name: str) -> tuple[Line, ...]:
        names, named = self.unknowns[name].coordinates, self.grid.named
        return (
            self.grid.lines
            if names is None or {*names} == {*named}
            else (*map(named.__getitem__, names),)
        )

    def _conditions(self, scope: Scope, line: Line, end: int) -> dict[str, Condition | None]:
        """That of each unknown which has the coordinate."""
        given, typed = self.ends[line.name][end], dict[str, Condition]()
        with under_key(*self.key_of(line, end)):
            for text in given.conditions:
                name, condition = typed_condition(text, scope.read, scope.unknowns, line, end)
                if name in typed:
                    raise InputError(f"too many conditions: an end takes one on {name}; remove one")
                typed[name] = condition
            usual = NO_SLOPE if given.wall == "neumann" else None
            if given.wall == "dirichlet":
                usual = value_condition(scope.read(given.value), line, end)
        return {k: typed.get(k, usual) for k, u in scope.unknowns.items() if line in u.lines}
