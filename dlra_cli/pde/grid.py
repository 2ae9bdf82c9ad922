"""The coordinates of an equation: their nodes, quadrature and interpolation."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod
from typing import Literal

import numpy as np
from scipy import special

from dlra_cli.lowrank.arrays import Array

ROWS, COLUMNS = 0, 1
Form = Literal["periodic", "dirichlet", "neumann", "interval", "gauss", "uniform", "values"]

_FIRST_NODE = {"periodic": 0.0, "dirichlet": 1.0, "neumann": 0.5}  # in cells from the left end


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
    """The nodes, where the form is "values"."""
    side: int = ROWS
    axis: int = 0
    side_shape: tuple[int, ...] = ()

    @property
    def is_parameter(self) -> bool:
        return self.form not in _FIRST_NODE

    @property
    def length(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def cells(self) -> int:
        return self.size + (self.form == "dirichlet")

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @cached_property
    def nodes(self) -> Array:
        if self.given is not None:
            return self.given
        if self.form == "gauss":
            return self.ends[0] + self.length * (self._legendre[0] + 1) / 2
        if self.form == "uniform":  # seeded by name, so that two parameters are independent
            rng = np.random.default_rng(zlib.crc32(self.name.encode()))
            return rng.uniform(*self.ends, self.size)
        return np.linspace(*self.ends, self.size) if self.is_parameter else self.moved_nodes(0)

    def moved_nodes(self, cells: float) -> Array:
        position = np.arange(self.size) + (_FIRST_NODE[self.form] + cells)
        if self.form == "periodic":
            position %= self.size
        return self.ends[0] + self.length * position / self.cells

    @cached_property
    def _legendre(self) -> tuple[Array, Array]:
        return special.roots_legendre(self.size)

    def weights(self, is_zero_at_ends: tuple[bool, bool] = (False, False)) -> Array:
        """Of Gauss's, the trapezoidal or the midpoint rule, as the nodes allow.

        A Dirichlet end is no node, and has a trapezoidal weight of Δx/2. Unless the integrand is
        zero there, it takes the nearest node's value, whose weight thus becomes 1.5 Δx.
        """
        if self.form == "gauss":
            return self._legendre[1] * self.length / 2
        if self.length == 0:
            return self.mean_weights()
        if self.form in ("interval", "values"):
            order, weights = np.argsort(self.nodes), np.zeros(self.size)
            halves = np.diff(self.nodes[order]) / 2
            weights[order] = np.append(halves, 0) + np.append(0, halves)
            return weights
        weights = np.full(self.size, self.spacing)
        if self.form == "dirichlet":
            weights[[0, -1]] *= np.where(is_zero_at_ends, 1.0, 1.5)
        return weights

    def mean_weights(self, is_zero_at_ends: tuple[bool, bool] = (False, False)) -> Array:
        if self.form == "values":  # they may be samples, and each counts alike
            return np.full(self.size, 1 / self.size)
        return self.weights(is_zero_at_ends) / self.length

    def interpolation(self, point: float) -> Array:
        """The weights w for which Σ wᵢ f(xᵢ) is f at the point.

        The interpolant is trigonometric if the scheme is spectral. On Gauss nodes it is the
        polynomial through them all, by the barycentric formula. Otherwise it is a local cubic.
        """
        if self.scheme == "spectral":
            waves = np.exp(-2j * np.pi * np.arange(self.size // 2 + 1) * self._turns(point))
            return np.fft.irfft(waves, self.size)
        weights = np.zeros(self.size)
        if self.form == "gauss":
            x, w = self._legendre
            gaps = point - self.nodes
            weights = (-1.0) ** np.arange(self.size) * np.sqrt((1 - x**2) * w)
            weights = weights / gaps if gaps.all() else (gaps == 0) * 1.0
            return weights / weights.sum()
        if self.form == "periodic":
            position = self._turns(point) * self.size
            near = int(position) + np.arange(-1, 3)
            np.add.at(weights, near % self.size, _lagrange(near, position))
            return weights
        # Scattered nodes may lie very close together, where a cubic would swing.
        count = 2 if self.form in ("uniform", "values") else 4
        nodes, index = np.unique(self.nodes, return_index=True)
        first = max(0, min(int(np.searchsorted(nodes, point)) - count // 2, len(nodes) - count))
        weights[index[first : first + count]] = _lagrange(nodes[first : first + count], point)
        return weights

    def _turns(self, point: float) -> float:
        return (point - self.ends[0]) / self.length % 1

    def spread(self, values: Array) -> Array:
        """Values at the nodes, repeated over the other coordinates of the side."""
        return np.broadcast_to(values[:, None], self.folded).ravel()

    @cached_property
    def folded(self) -> tuple[int, int, int]:
        """The side's shape as the coordinates before this one, this one, and those after."""
        return prod(self.side_shape[: self.axis]), self.size, prod(self.side_shape[self.axis + 1 :])


def _lagrange(nodes: Array, point: float) -> Array:
    return np.array([prod((point - b) / (a - b) for b in nodes if b != a) for a in nodes], float)


class Grid:
    """The coordinates of the rows and of the columns. The first of each varies slowest."""

    def __init__(self, rows: list[Line], columns: list[Line]) -> None:
        self.sides = tuple(
            tuple(
                replace(line, side=side, axis=axis, side_shape=tuple(each.size for each in lines))
                for axis, line in enumerate(lines)
            )
            for side, lines in enumerate((rows, columns))
        )
        self.lines = (*self.sides[ROWS], *self.sides[COLUMNS])
        self.shape = prod(line.size for line in rows), prod(line.size for line in columns)


def in_order(lines: frozenset[Line] | set[Line]) -> tuple[Line, ...]:
    return tuple(sorted(lines, key=lambda line: (line.side, line.axis)))
