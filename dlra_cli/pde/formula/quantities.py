"""The maps behind `integral`, `mean`, `at` and `poisson`. Each acts on a single factor."""

from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from math import sqrt
from typing import Any

import numpy as np
from scipy import fft

from dlra_cli.flux.operators.base import matrix_along
from dlra_cli.flux.operators.fourier import LARGEST_DENSE_PRODUCT
from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.formula.expression import Expr, SideMap, mapped
from dlra_cli.pde.grid import COLUMNS, ROWS, Line, in_order


@dataclass(frozen=True, eq=False)
class WeightedSum(SideMap):
    """Σᵢ wᵢ g(xᵢ) along each of the lines. Two are equal if their lines and weights are."""

    lines: tuple[Line, ...]
    weights: tuple[Array, ...]
    reduces = True

    @cached_property
    def _key(self) -> tuple[object, ...]:
        return self.lines, *(weights.tobytes() for weights in self.weights)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WeightedSum) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def covers_side(self) -> bool:
        return len(self.lines) == len(self.lines[0].side_shape)

    @cached_property
    def flat_weights(self) -> Array:
        return reduce(np.multiply.outer, self.weights).ravel()

    @property
    def gain(self) -> float:
        return float(np.linalg.norm(self.flat_weights)) * sqrt(len(self.flat_weights))

    def apply(self, F: Array) -> Array:
        if self.covers_side:
            return self.flat_weights[None, :] @ F
        for line, weights in zip(self.lines, self.weights, strict=True):
            sums = weights @ F.reshape(*line.folded[:2], -1)
            F = np.repeat(sums, line.size, axis=0).reshape(F.shape)
        return F


def summed(g: Expr, weights: dict[Line, Array]) -> Expr:
    sides = [in_order({line for line in weights if line.side == side}) for side in (COLUMNS, ROWS)]
    sums = [WeightedSum(lines, tuple(weights[line] for line in lines)) for lines in sides if lines]
    # A sum over a whole side leaves a vector, so it goes first.
    for along in sorted(sums, key=lambda along: not along.covers_side):
        g = mapped(along, g)
    return g


@dataclass(frozen=True)
class Poisson(SideMap):
    """The solution of −Δφ = g by fast transforms, with the differences that `diff` uses.

    φ = T⁻¹ (T g / Σ λ), where T is the Hartley, sine or cosine transform along each line, as its
    boundary is periodic, Dirichlet or Neumann, and λ are the eigenvalues of −∂² along it.

    φ is zero at a Dirichlet end. Without one, the means of g and of φ are taken to be zero.
    """

    lines: tuple[Line, ...]

    @property
    def gain(self) -> float:
        return float(self._inverse.max())

    @cached_property
    def _inverse(self) -> Array:
        dimensions = len(self.lines[0].side_shape) + 1
        total = sum(
            _eigenvalues(line).reshape(-1, *[1] * (dimensions - line.axis - 1))
            for line in self.lines
        )
        return np.divide(1, total, out=np.zeros(np.shape(total)), where=total != 0)

    def apply(self, F: Array) -> Array:
        if F.dtype.kind == "c":
            return self.apply(F.real) + 1j * self.apply(F.imag)
        grid = F.reshape(*self.lines[0].side_shape, -1)
        for line in self.lines:
            grid = _transformed(grid, line, is_back=False)
        grid *= self._inverse
        for line in self.lines:
            grid = _transformed(grid, line, is_back=True)
        return grid.reshape(F.shape)


def _hartley(F: Array, **options: Any) -> Array:
    """A real transform that is its own inverse, and diagonalises even periodic differences."""
    waves = fft.fft(F, **options)
    return waves.real - waves.imag


_TRANSFORMS = {
    "periodic": (_hartley, _hartley),
    "dirichlet": (partial(fft.dst, type=1),) * 2,
    "neumann": (fft.dct, fft.idct),
}


def _transformed(grid: Array, line: Line, is_back: bool) -> Array:
    if line.size > LARGEST_DENSE_PRODUCT:
        return _TRANSFORMS[line.form][is_back](grid, axis=line.axis, norm="ortho")
    matrix, F = _matrix(line.form, line.size, is_back), grid.reshape(*line.folded[:2], -1)
    return matrix_along(matrix, F).reshape(grid.shape)


@cache
def _matrix(form: str, size: int, is_back: bool) -> Array:
    return _TRANSFORMS[form][is_back](np.eye(size), axis=0, norm="ortho")


def _eigenvalues(line: Line) -> Array:
    """Of minus the second derivative, in the order of the line's transform.

    For the wavenumber k it is k² if spectral, and (2 sin(k Δx/2) / Δx)² with differences.
    """
    if line.form != "periodic":
        wavenumbers = np.pi * (np.arange(line.size) + (line.form == "dirichlet")) / line.length
    else:
        wavenumbers = 2 * np.pi * fft.fftfreq(line.size, line.spacing)
    if line.scheme == "spectral":
        return wavenumbers**2
    return (2 * np.sin(wavenumbers * line.spacing / 2) / line.spacing) ** 2
