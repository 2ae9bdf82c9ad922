"""Difference operators along one coordinate, as matrices."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np
from scipy import sparse

from dlra_cli.errors import InputError
from dlra_cli.flux.operators import Fourier, Operator, as_operator, kronecker
from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.formula.expression import SideMap
from dlra_cli.pde.grid import Line

Weights = tuple[tuple[int, float], ...]
"""Pairs of an offset, in half cells, and its weight."""


def differences(line: Line, order: int, centre: int, *, on_faces: bool = False) -> Weights:
    """The compact central difference about a point that is `centre` half cells from a node.

        g⁽ᵖ⁾(x) ≈ Σₖ (−1)ᵏ C(p, k) g(x + (p/2 − k) Δx) / Δxᵖ,   for order p and k = 0, …, p.

    Unless values are to be had `on_faces`, one between two nodes is their mean.
    """
    weights: dict[int, float] = {}
    for k in range(order + 1):
        offset = centre + order - 2 * k
        places = (offset,) if on_faces or offset % 2 == 0 else (offset + 1, offset - 1)
        for place in places:
            weights[place] = weights.get(place, 0) + (-1) ** k * comb(order, k) / len(places)
    scale = (line.cells / line.length) ** order
    return tuple((offset, weight * scale) for offset, weight in weights.items() if weight)


def on_side(line: Line, A: Operator) -> Operator:
    """An operator along one coordinate, as one on its whole side."""
    factors = [A if axis == line.axis else None for axis in range(len(line.side_shape))]
    return kronecker(factors, line.side_shape) or A


@dataclass(frozen=True)
class Derivative(SideMap):
    line: Line

    @property
    def lines(self) -> tuple[Line, ...]:  # type: ignore[override]
        return (self.line,)

    @property
    def gain(self) -> float:
        return self.operator.norm_bound

    @abstractmethod
    def along_line(self) -> Operator: ...

    @cached_property
    def operator(self) -> Operator:
        return on_side(self.line, self.along_line())

    def apply(self, F: Array) -> Array:
        return self.operator.apply(F)


@dataclass(frozen=True)
class Spectral(Derivative):
    """Multiplies the Fourier coefficient of wavenumber k by (i k)^order."""

    order: int

    def along_line(self) -> Operator:
        size = self.line.size
        wavenumbers = 2 * np.pi * np.fft.fftfreq(size, self.line.spacing)
        if self.order % 2 and size % 2 == 0:
            wavenumbers[size // 2] = 0  # the shortest wave has no slope at the nodes
        return Fourier(1j**self.order * wavenumbers**self.order)


@dataclass(frozen=True)
class Difference(Derivative):
    """A weighted sum of neighbouring nodes.

    Past a Neumann end, values are mirrored. Past a Dirichlet end, so are their negatives, about
    the value there. This map takes that value to be zero, and `from_end` gives its share.
    """

    weights: Weights

    def along_line(self) -> Operator:
        n, entries = self.line.size, []
        for cells, weight in self._in_cells():
            source, signs = np.arange(n) + cells, np.ones(n)
            if self.line.form == "periodic":
                source %= n
            else:
                gap = int(self.line.form == "dirichlet")  # its ends are nodes themselves
                signs[(source < 0) | (source >= n)] = -1 if gap else 1
                source = np.where(source < 0, -1 - gap - source, source)
                source = np.where(source >= n + gap, 2 * n - 1 + gap - source, source)
            inside = (source >= 0) & (source < n)
            entries.append((weight * signs[inside], np.flatnonzero(inside), source[inside]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return as_operator(sparse.csr_array((values, (rows, columns)), (n, n)), "a derivative")

    def from_end(self, end: int) -> Array:
        """What a value of 1 at the left (0) or right (1) Dirichlet end adds at each node.

        A value g there makes the ghost values 2 g − u, so a weight counts once if it falls on the
        end, and twice if it falls beyond.
        """
        n = self.line.size
        shares = np.zeros(n)
        for cells, weight in self._in_cells():
            source = np.arange(n) + cells
            beyond = source - n if end else -1 - source
            shares += weight * (1 + np.sign(beyond))
        return shares

    def _in_cells(self) -> list[tuple[int, float]]:
        reach = max(abs(offset) for offset, _ in self.weights) // 2
        if reach > self.line.size:
            raise InputError(
                f"this derivative needs at least {reach} points along {self.line.name}"
            )
        return [(offset // 2, weight) for offset, weight in self.weights]
