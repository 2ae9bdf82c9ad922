"""What the names in a formula mean, and what is said when they mean nothing."""

import keyword
import re
from collections.abc import Callable

import numpy as np

from dlra_cli.errors import InputError, quoted, unknown
from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.calculus import exact_derivative, is_smooth
from dlra_cli.pde.expression import (
    FUNCTIONS,
    STIFF,
    TIME,
    Expr,
    as_expr,
    bounded,
    call,
    derivative,
    mapped,
    order_of,
    pointwise,
    product,
)
from dlra_cli.pde.grid import Grid, Line, in_order
from dlra_cli.pde.quantities import Poisson, summed
from dlra_cli.problems.formula import CONSTANTS, Node, Text, not_allowed, parse

MAX_ORDER = 6

_ARITHMETIC: dict[tuple[str, int], Callable[..., Expr]] = {
    ("+", 1): lambda a: a,
    ("-", 1): Expr.__neg__,
    ("+", 2): Expr.__add__,
    ("-", 2): Expr.__sub__,
    ("*", 2): lambda a, b: product([a, b], keeps_dependence=True),
    ("**", 2): Expr.__pow__,
}
_OTHER_SPELLINGS = {
    "[iIj]": "the imaginary unit is written 1j",
    "u_t": "u_t may only stand alone, left of =",
    "u_t+": "the equation must be of first order in time",
    "ln": "the natural logarithm is log",
    "lap(lace|lacian)?|grad|div|nabla|Δu?": "write the derivatives out, as in u_xx + u_yy",
}


class Constants:
    """The names that are known before there is a grid."""

    def __init__(self) -> None:
        self.names: dict[str, Expr] = {name: as_expr(value) for name, value in CONSTANTS.items()}
        self.defined: list[str] = []
        self._operations: dict[str, Callable[[Node], Expr]] = {}

    def define(self, name: str, g: Expr) -> None:
        if not name.isidentifier() or (keyword.iskeyword(name) and name != "lambda"):
            raise InputError(f"{quoted(name)} cannot be a name; use one such as x, v1 or eps")
        if name in ("t", "u", *self.defined):
            raise InputError(f"the name {name} is taken; choose another")
        self.defined.append(name)
        self.names[name] = g

    def read(self, text: Text, *, may_be_stiff: bool = False) -> Expr:
        g = self.meaning(parse(text))
        if "stiff" in g.uses and not may_be_stiff:
            raise InputError("stiff(…) marks a term of the equation; remove it here")
        return g

    def number(self, text: Text) -> complex:
        value = self.read(text).data
        if not np.isfinite(value):
            raise InputError(f"the formula gives {value}; it must be a finite number")
        return value

    def meaning(self, node: Node) -> Expr:
        if node.op == "number":
            return as_expr(node.value)
        if node.op == "name":
            return self.names.get(node.value) or self._undefined(node)
        if node.op == "keyword":
            raise not_allowed(node.place)
        if node.op == "call":
            if node.value in self._operations:
                return bounded(self._operations[node.value](node))
            if node.value not in FUNCTIONS:
                raise self._unknown_function(node)
            node.require_arguments(FUNCTIONS[node.value][1])
        args = [self.meaning(arg) for arg in node.args]
        if node.op == "call":
            return bounded(call(node.value, *args))
        arithmetic = _ARITHMETIC.get((node.op, len(args)))
        return bounded(arithmetic(*args) if arithmetic else pointwise(node.op, node.value, *args))

    def _undefined(self, node: Node) -> Expr:
        name = node.value
        if name in FUNCTIONS or name in self._operations:
            raise node.place.error(f"{name} is a function; write {name}(…)")
        raise node.place.error(_respelled("name", name) or unknown("name", name, self.names))

    def _unknown_function(self, node: Node) -> InputError:
        name = node.value
        if name in self.names or name.startswith("u_"):
            fix = f"write just {name}, or {name}*(…) for a product"
            return node.place.error(f"{name} is not a function; {fix}")
        known = [*FUNCTIONS, *self._operations]
        return node.place.error(_respelled("function", name) or unknown("function", name, known))


def _respelled(what: str, name: str) -> str | None:
    fixes = (fix for pattern, fix in _OTHER_SPELLINGS.items() if re.fullmatch(pattern, name))
    return next((f"unknown {what} {quoted(name)}; {fix}" for fix in fixes), None)


class MatrixScope(Constants):
    """What an observable may use in every kind of problem."""

    def __init__(self, grid: Grid) -> None:
        super().__init__()
        self.grid, self.u = grid, Expr("u", lines=grid.lines)
        self.names |= {"t": TIME, "u": self.u}
        self._operations |= {"norm": self._norm, "sum": self._sum, "trace": self._trace}
        self.boundaries: dict[Line, tuple[Expr, Expr]] = {}
        """The values of u at the ends of each Dirichlet coordinate."""

    def _only_argument(self, node: Node) -> Expr:
        node.require_arguments(1)
        return self.meaning(node.args[0])

    def _sum(self, node: Node) -> Expr:
        return _added_up(self._only_argument(node))

    def _norm(self, node: Node) -> Expr:
        return call("sqrt", _added_up(call("abs", self._only_argument(node)) ** 2))

    def _trace(self, node: Node) -> Expr:
        return Expr("trace", [self._only_argument(node)], self.grid.shape)


def _added_up(g: Expr) -> Expr:
    return summed(g, {line: np.ones(line.size) for line in g.lines})


class Scope(MatrixScope):
    """The whole language of `kind: pde`."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid)
        self._operations |= {"diff": self._diff, "integral": self._integral, "mean": self._integral}
        self._operations |= {"poisson": self._poisson, "at": self._at, "stiff": self._stiff}
        self._lines = {line.name: line for line in grid.lines}

    def define(self, name: str, g: Expr) -> None:
        if name.startswith("u_") and self._spellings(name[2:]):
            raise InputError(f"{name} is a derivative of u; choose another name")
        super().define(name, g)

    def _undefined(self, node: Node) -> Expr:
        of, _, suffix = node.value.rpartition("_")
        spellings = self._spellings(suffix) if of in self.names else []
        if of == "u" and len(spellings) == 1:
            return self._derivative(self.u, spellings[0], node)
        if spellings:
            fix = f"write diff({of}, {spellings[0][0].name})"
            cause = "it can be read in two ways" if of == "u" else "only u takes a subscript"
            raise node.place.error(f"cannot read {node.value}, since {cause}; {fix}")
        if node.value.startswith("u_") and not _respelled("name", node.value):
            first = self.grid.lines[0].name
            raise node.place.error(
                f"unknown name {quoted(node.value)}; a derivative lists coordinates "
                f"({', '.join(self._lines)}), as in u_{first} or u_{first}{first}"
            )
        return super()._undefined(node)

    def _spellings(self, suffix: str) -> list[list[Line]]:
        """The ways, up to two, to read a subscript as a run of coordinates."""
        ways: list[list[list[Line]]] = [[[]]]
        for end in range(1, len(suffix) + 1):
            last = [line for line in self.grid.lines if suffix.endswith(line.name, 0, end)]
            ways.append([[*way, line] for line in last for way in ways[end - len(line.name)]][:2])
        return ways[-1] if suffix else []

    def _derivative(self, g: Expr, lines: list[Line], node: Node) -> Expr:
        for line in lines:
            if line.is_parameter:
                start = "add" if line.form == "interval" else "give it an interval and"
                raise node.place.error(
                    f"{line.name} has no boundary, so it is a parameter and cannot be "
                    f"differentiated; {start} boundary: periodic, dirichlet or neumann"
                )
            g = exact_derivative(g, line) if is_smooth(g, line) else derivative(g, line)
            if order_of(bounded(g)) > MAX_ORDER:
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
        return self._derivative(
            *self._along(node, "g, {0}), or twice diff(g, {0}, {0}", 2, "name"), node
        )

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
            weights[line] = line.interpolation(point)
        return summed(g, weights)

    def _poisson(self, node: Node) -> Expr:
        g = self._only_argument(node)
        lines = in_order({line for line in g.lines if not line.is_parameter})
        if len({line.side for line in lines}) != 1:
            found = ", ".join(line.name for line in lines) or "no coordinate with a boundary"
            raise node.place.error(
                f"poisson solves along coordinates of one side, but its argument depends on "
                f"{found}; give it one such as integral(u, {self.grid.lines[-1].name})"
            )
        return mapped(Poisson(lines), g)

    def _stiff(self, node: Node) -> Expr:
        return STIFF * self._only_argument(node)
