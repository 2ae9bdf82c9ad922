"""The coordinates of an equation: their nodes and quadrature."""

import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.lobatto import lobatto

ROWS, COLUMNS = 0, 1
LEFT, RIGHT = 0, 1
"""An `end` indexes any pair, such as `walls`. And `values[-end]` is at the node nearest to it."""

END_NAMES, OUTWARD = ("left", "right"), (-1, 1)
"""For each end: its key in a spec, and the sign of its outward normal."""

MAX_POLYNOMIAL_POINTS = 5000
"""Of Gauss's or Lobatto's rule. Interpolating or differentiating there takes a dense matrix."""

Form = Literal[
    "periodic", "walls", "interval", "gauss", "uniform", "values", "random", "table", "states"
]
Wall = Literal["dirichlet", "neumann", "robin", "open"]
"""What holds at an end: a value; no slope and no flux; a condition on the slope; or nothing."""


class JointSamples(NamedTuple):
    """The values of several parameters in each sample, and any weights that came with them."""

    parameters: Mapping[str, Array]
    weights: Array | None = None


@dataclass(frozen=True)
class Line:
    """One coordinate, and its place in X. No two of a grid are equal, since their places differ."""

    name: str
    form: Form
    """Its boundary, or for a parameter how its nodes are chosen."""
    size: int
    ends: tuple[float, float]
    scheme: str = "central"
    given: Array | None = field(default=None, compare=False)
    """The nodes, where they do not follow from the rest."""
    walls: tuple[Wall, ...] = ()
    """Those that all the unknowns share. Where they differ, it is "robin"."""
    own_walls: tuple[tuple[str, tuple[Wall, ...]], ...] = ()
    """In a system, those of each unknown."""
    upwind_order: int = 1
    wraps: bool = False
    """Whether the last of the `states` is followed by the first."""
    samples: JointSamples | None = field(default=None, compare=False)
    """For `random` and `table`, whose nodes are the numbers of the samples, from 1."""
    side: int = ROWS
    axis: int = 0
    side_shape: tuple[int, ...] = ()

    @property
    def is_parameter(self) -> bool:
        return self.form not in ("periodic", "walls")

    @property
    def is_drawn(self) -> bool:
        """Whether its nodes are independent draws, so that a mean over them has a known spread."""
        return self.form in ("uniform", "random")

    @property
    def is_fixed(self) -> bool:
        """Whether these nodes are part of the problem, so that no others could be tried."""
        return self.form in ("values", "table", "states")

    @property
    def parameters(self) -> dict[str, Array]:
        """Those that are sampled jointly, at each node."""
        given = self.samples.parameters if self.samples else {}
        return {name: values[self.nodes.astype(int) - 1] for name, values in given.items()}

    @property
    def is_stand_in(self) -> bool:
        return not self.name and self.form == "values"

    @property
    def is_fourier(self) -> bool:
        return self.scheme == "spectral" and not self.walls

    @property
    def is_lobatto(self) -> bool:
        return self.scheme == "spectral" and bool(self.walls)

    @property
    def is_polynomial(self) -> bool:
        """Whether the nodes are Gauss's or Lobatto's, with one polynomial through them all."""
        return self.form == "gauss" or self.is_lobatto

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]

    def walls_of(self, unknown: str | None) -> tuple[Wall, ...]:
        return dict(self.own_walls).get(unknown or "", self.walls)

    def gap(self, end: int) -> float:
        """The cells from an end to the nearest node, with differences."""
        return 1.0 if self.walls[end] == "dirichlet" else 0.5

    @property
    def cells(self) -> float:
        return self.size - 1 + self.gap(LEFT) + self.gap(RIGHT) if self.walls else self.size

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @cached_property
    def nodes(self) -> Array:
        if self.given is not None:
            return self.given
        if self.is_polynomial:
            return self.ends[0] + self.length * (self.rule[0] + 1) / 2
        if self.form == "uniform":  # seeded by name, so that two parameters are independent
            rng = np.random.default_rng(zlib.crc32(self.name.encode()))
            return rng.uniform(*self.ends, self.size)
        return np.linspace(*self.ends, self.size) if self.is_parameter else self.moved_nodes(0)

    def moved_nodes(self, cells: float) -> Array:
        position = np.arange(self.size) + ((self.gap(LEFT) if self.walls else 0.0) + cells)
        if self.form == "periodic":
            position %= self.size
        return self.ends[0] + self.length * position / self.cells

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The nodes and the weights on [−1, 1], of Gauss's or Lobatto's rule."""
        return lobatto(self.size)[:2] if self.is_lobatto else special.roots_legendre(self.size)

    def weights(self, is_zero_at_ends: tuple[bool, bool] = (False, False)) -> Array:
        """Of Gauss's, Lobatto's, the trapezoidal or the midpoint rule, as the nodes allow.

        With differences, a Dirichlet end is no node, and has a trapezoidal weight of Δx/2. Unless
        the integrand is zero there, it takes the nearest node's value, whose weight thus becomes
        1.5 Δx.
        """
        if self.form == "states":
            return np.ones(self.size)
        if self.samples:
            given = self.samples.weights
            return np.full(self.size, 1 / self.size) if given is None else given
        if self.is_polynomial:
            return self.rule[1] * self.length / 2
        if self.length == 0:
            return self.mean_weights()
        if self.form in ("interval", "values"):
            order, weights = np.argsort(self.nodes), np.zeros(self.size)
            halves = np.diff(self.nodes[order]) / 2
            weights[order] = np.append(halves, 0) + np.append(0, halves)
            return weights
        weights = np.full(self.size, self.spacing)
        for end, wall in enumerate(self.walls):
            if wall == "dirichlet" and not is_zero_at_ends[end]:
                weights[-end] *= 1.5
        return weights

    def mean_weights(self, is_zero_at_ends: tuple[bool, bool] = (False, False)) -> Array:
        if self.samples:
            return self.weights() / self.weights().sum()
        if self.is_fixed:  # values may be samples, and each counts alike
            return np.full(self.size, 1 / self.size)
        return self.weights(is_zero_at_ends) / self.length

    def spread(self, values: Array) -> Array:
        """Values at the nodes, repeated over the other coordinates of the side."""
        return np.broadcast_to(values[:, None], self.folded).ravel()

    @cached_property
    def folded(self) -> tuple[int, int, int]:
        """The side's shape as the coordinates before this one, this one, and those after."""
        return prod(self.side_shape[: self.axis]), self.size, prod(self.side_shape[self.axis + 1 :])


NO_COLUMNS = Line("", "values", 1, (0.0, 0.0), given=np.zeros(1))
"""Stands for the single column of an equation that has all its coordinates in the rows."""


class Grid:
    """The coordinates of the rows and of the columns. The first of each varies slowest."""

    def __init__(self, rows: list[Line], columns: list[Line]) -> None:
        self.sides = tuple(
            tuple(
                replace(line, side=side, axis=axis, side_shape=tuple(each.size for each in lines))
                for axis, line in enumerate(lines)
            )
            for side, lines in enumerate((rows, columns or [NO_COLUMNS]))
        )
        self.lines = (*self.sides[ROWS], *self.sides[COLUMNS])
        self.named = {line.name: line for line in self.lines if line.name}
        self.shape = prod(line.size for line in rows), prod(line.size for line in columns)

    def shape_of(self, lines: Collection[Line]) -> tuple[int, int]:
        """That in which a function of these lines is stored: a side is either whole or absent."""
        sides = {line.side for line in lines}
        n, m = (size if side in sides else 1 for side, size in enumerate(self.shape))
        return n, m

    def first_points(self, side: int, lines: Collection[Line]) -> Array:
        """The points of a side at which all the coordinates but these are at their first node."""
        ranges = [np.arange(line.size if line in lines else 1) for line in self.sides[side]]
        return np.ravel_multi_index(np.ix_(*ranges), self.sides[side][0].side_shape).ravel()

    def repeated(self, F: Array, side: int, lines: Collection[Line]) -> Array:
        """Columns of values on some coordinates of a side, repeated over its others."""
        shape = self.sides[side][0].side_shape
        own = F.reshape(*(line.size if line in lines else 1 for line in self.sides[side]), -1)
        return np.broadcast_to(own, (*shape, own.shape[-1])).reshape(prod(shape), -1)

    def with_lines(self, *changed: Line) -> "Grid":
        """The grid with these in the places of those that have their names."""
        new = {line.name: line for line in changed}
        return Grid(*([new.get(line.name, line) for line in side] for side in self.sides))


def in_order(lines: frozenset[Line] | set[Line]) -> tuple[Line, ...]:
    return tuple(sorted(lines, key=lambda line: (line.side, line.axis)))
