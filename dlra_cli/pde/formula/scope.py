"""The part of the language that needs a grid: u, its derivatives, and sums over the nodes."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from dlra_cli.errors import InputError, quoted, unknown
from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.formula.conditions import Condition
from dlra_cli.pde.formula.expression import (
    STIFF,
    TIME,
    Expr,
    bounded,
    call,
    mapped,
    order_of,
)
from dlra_cli.pde.formula.fluxes import differentiate, marked, settled
from dlra_cli.pde.formula.names import Constants, as_system
from dlra_cli.pde.formula.poisson import Poisson, PoissonAcross
from dlra_cli.pde.formula.quantities import summed
from dlra_cli.pde.grid import COLUMNS, ROWS, Grid, Line, Wall, in_order
from dlra_cli.pde.interpolation import weights_at
from dlra_cli.problems.formula import Node

MAX_ORDER = 6
"""Of a derivative. A difference of order k amplifies rounding by about (2/Δx)ᵏ."""


class Point(NamedTuple):
    """at(g, x=where), as `text` has it."""

    g: Expr
    line: Line
    where: float
    text: str


class MatrixScope(Constants):
    """What an observable may use in every kind of problem."""

    def __init__(
        self, grid: Grid, lines: Mapping[str, Iterable[Line]] | None = None, own: str | None = "u"
    ) -> None:
        """`lines` are those of each unknown. `own` is the one whose equation is read, if any."""
        lines = lines or {"u": grid.lines}
        super().__init__(lines)
        self.grid, self.own = grid, own
        self.unknowns = {
            name: Expr("u" if name == own else "other", data=name, lines=its)
            for name, its in lines.items()
        }
        self.names |= {"t": TIME, **self.unknowns}
        self._operations |= {"norm": self._norm, "sum": self._sum, "trace": self._trace}
        self._operations |= {"max": self._extreme, "min": self._extreme}
        self.boundaries: dict[tuple[str, Line], tuple[Condition | None, ...]] = {}
        """For each unknown, the conditions at both ends of each coordinate that has walls."""
        self.points: list[Point] = []
        """Every at(…) that has been read."""
        self.equation: list[Expr] = []
        """Its summands, once they have been read."""
        self.u_vanishes: Callable[[Line], bool] = lambda line: False
        """Whether u starts next to zero at the ends of a periodic coordinate."""

    @property
    def u(self) -> Expr:
        assert self.own
        return self.unknowns[self.own]

    def _only_argument(self, node: Node) -> Expr:
        node.require_arguments(1)
        return self.meaning(node.args[0])

    def _sum(self, node: Node) -> Expr:
        return _added_up(self._only_argument(node))

    def _norm(self, node: Node) -> Expr:
        return call("sqrt", _added_up(call("abs", self._only_argument(node)) ** 2))

    def _extreme(self, node: Node) -> Expr:
        g = self._only_argument(node)
        return Expr("extreme", [g], (getattr(np, node.value),)) if g.lines else g

    def _trace(self, node: Node) -> Expr:
        return Expr("trace", [self._only_argument(node)], self.grid.shape)


def _added_up(g: Expr) -> Expr:
    return summed(g, {line: np.ones(line.size) for line in g.lines})


class Scope(MatrixScope):
    """The whole language of `kind: pde`."""

    def __init__(self, grid: Grid, lines: Mapping[str, Iterable[Line]], own: str | None) -> None:
        super().__init__(grid, lines, own)
        self._operations |= {"diff": self._diff, "integral": self._integral, "mean": self._integral}
        self._operations |= {"poisson": self._poisson, "at": self._at, "stiff": self._stiff}
        self._operations |= {"shift": self._shift}
        self._lines = grid.named

    def define(self, name: str, g: Expr) -> None:
        self.require_no_derivative(name)
        super().define(name, g)

    def require_no_derivative(self, name: str) -> None:
        of, _, suffix = name.rpartition("_")
        if of in self.unknowns and self._spellings(suffix):
            raise InputError(f"{name} is a derivative of {of}; choose another name")

    def _undefined(self, node: Node) -> Expr:
        of, _, suffix = node.value.rpartition("_")
        spellings = self._spellings(suffix) if of in self.names else []
        if of in self.unknowns and len(spellings) == 1:
            return self._derivative(self.unknowns[of], spellings[0], node)
        if spellings:
            fix = f"write diff({of}, {spellings[0][0].name})"
            takers = "only u takes" if [*self.unknowns] == ["u"] else "only unknowns take"
            cause = "it can be read in two ways" if of in self.unknowns else f"{takers} a subscript"
            raise node.place.error(f"cannot read {node.value}, since {cause}; {fix}")
        if of not in self.unknowns:
            return super()._undefined(node)
        first = self.grid.lines[0].name
        fix = (
            f"a derivative lists coordinates ({', '.join(self._lines)}), as in {of}_{first} or "
            f"{of}_{first}{first}"
        )
        if suffix == "t":
            fix = f"{of}_t may only stand alone, left of ="
        elif set(suffix) == {"t"}:
            fix = f"the equation must be of first order in time; {as_system(of, '…', self.names)}"
        raise node.place.error(f"unknown name {quoted(node.value)}; {fix}")

    def _spellings(self, suffix: str) -> list[list[Line]]:
        """The ways, up to two, to read a subscript as a run of coordinates."""
        ways: list[list[list[Line]]] = [[[]]]
        for end in range(1, len(suffix) + 1):
            last = [line for line in self._lines.values() if suffix.endswith(line.name, 0, end)]
            ways.append([[*way, line] for line in last for way in ways[end - len(line.name)]][:2])
        return ways[-1] if suffix else []

    def _derivative(self, g: Expr, lines: list[Line], node: Node) -> Expr:
        for line in lines:
            if line.form == "states":
                example = f"shift(g, {line.name}, 1) - g"
                raise node.place.error(f"states have no derivative; write {example} for a step")
            if line.is_parameter:
                start = "add" if line.form == "interval" else "give it an interval and"
                raise node.place.error(
                    f"{line.name} has no boundary, so it is a parameter and cannot be "
                    f"differentiated; {start} boundary: periodic, dirichlet or neumann"
                )
            g = differentiate(g, line)
            own = sum(order for _, order in g.data) if g.op == "diff" else 0
            if max(own, order_of(bounded(g))) > MAX_ORDER:
                raise node.place.error(f"derivatives may be of order {MAX_ORDER} at most")
        return g

    def _line(self, node: Node) -> Line:
        if node.op not in ("name", "keyword") or node.value not in self._lines:
            name = node.value if node.op == "keyword" else node.place.text
            raise node.place.error(unknown("coordinate", name, self._lines))
        return self._lines[node.value]

    def _along(self, node: Node, form: str, least: int, op: str) -> tuple[Expr, list[Line]]:
        """The first argument, and the coordinates that the others name."""
        if len(node.args) < least or any(arg.op != op for arg in node.args[1:]):
            usage = form.format(self.grid.lines[0].name)
            raise node.place.error(f"{node.value} is written {node.value}({usage})")
        lines = [self._line(arg) for arg in node.args[1:]]
        if node.value != "diff" and len(set(lines)) < len(lines):
            raise node.place.error("a coordinate is named twice; remove one")
        return self.meaning(node.args[0]), lines

    def _diff(self, node: Node) -> Expr:
        g, lines = self._along(node, "g, {0}), or twice diff(g, {0}, {0}", 2, "name")
        return marked(self._derivative(settled(g), lines, node), settled(g), lines, self.own)

    def _integral(self, node: Node) -> Expr:
        g, lines = self._along(
            node, "g, {}, …), or over everything " + node.value + "(g", 1, "name"
        )
        return Expr(node.value, [g], in_order(set(lines) or g.lines))

    def _at(self, node: Node) -> Expr:
        g, lines = self._along(node, "g, {}=0", 2, "keyword")
        weights: dict[Line, Array] = {}
        for line, argument in zip(lines, node.args[1:], strict=True):
            point, (low, high) = self.meaning(argument.args[0]).number, line.ends
            if not (isinstance(point, float) and np.isfinite(point)):
                raise argument.place.error("the point must be a real constant")
            if line.form != "periodic" and not low <= point <= high:
                raise argument.place.error(f"the point must lie in [{low:g}, {high:g}]")
            weights[line] = weights_at(line, point)
            self.points.append(Point(settled(g), line, point, node.place.text))
        return summed(g, weights)

    def _shift(self, node: Node) -> Expr:
        if len(node.args) != 3:
            raise node.place.error(f"shift is written shift(g, {self.grid.lines[0].name}, 1)")
        g, line, count = self.meaning(node.args[0]), self._line(node.args[1]), node.args[2]
        nodes = self.meaning(count).number
        if not (isinstance(nodes, float) and nodes.is_integer()):
            raise count.place.error("a shift is by a whole number of nodes, such as 1 or -2")
        return Expr("shift", [g], (line, int(nodes)), [line]) if nodes else g

    def _poisson(self, node: Node) -> Expr:
        g = self._only_argument(node)
        lines = in_order({line for line in g.lines if not line.is_parameter})
        if not lines:
            raise node.place.error(
                "poisson solves along coordinates with a boundary, but its argument depends on "
                "none; give it one that does"
            )
        rows, columns = (tuple(x for x in lines if x.side == side) for side in (ROWS, COLUMNS))
        walls = tuple(self._walls_of_potential(g, line) for line in lines)
        return mapped((PoissonAcross if rows and columns else Poisson)(lines, walls), g)

    def _walls_of_potential(self, g: Expr, line: Line) -> tuple[Wall, ...]:
        """It is zero at an end where the unknowns in g all have a value, and level at any other."""
        own = [line.walls_of(name) for name in g.unknowns if line in self.unknowns[name].lines]
        ends = zip(*own or [line.walls], strict=True)
        return tuple(
            "dirichlet" if set(kinds) == {"dirichlet"} else wall
            for kinds, wall in zip(ends, line.walls, strict=True)
        )

    def _stiff(self, node: Node) -> Expr:
        return STIFF * self._only_argument(node)
