"""The maps behind `integral`, `mean`, `at` and `poisson`. Each acts on a single factor."""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import prod, sqrt

import numpy as np
from scipy import fft

from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.expression import Expr, Map, mapped
from dlra_cli.pde.grid import COLUMNS, ROWS, Line, in_order


@dataclass(frozen=True, eq=False)
class WeightedSum(Map):
    lines: tuple[Line, ...]
    weights: tuple[Array, ...]
    reduces = True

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
class Poisson(Map):
    """The solution of −Δφ = g by fast transforms, with the differences that `diff` uses.

    φ is zero at a Dirichlet end. Without one, the means of g and of φ are taken to be zero.
    """

    lines: tuple[Line, ...]

    @property
    def gain(self) -> float:
        return float(self._inverse.max())

    @cached_property
    def _inverse(self) -> Array:
        dimensions = len(self.lines[0].side_shape) + 1
        values = {line: _eigenvalues(line) for line in self.lines}
        if periodic := [line for line in self.lines if not _has_ends(line)]:
            last = periodic[-1]  # a real transform keeps half of its waves
            values[last] = values[last][: last.size // 2 + 1]
        total = sum(
            along.reshape(-1, *[1] * (dimensions - line.axis - 1)) for line, along in values.items()
        )
        return np.divide(1, total, out=np.zeros(np.shape(total)), where=total != 0)

    def apply(self, F: Array) -> Array:
        if F.dtype.kind == "c":
            return self.apply(F.real) + 1j * self.apply(F.imag)
        shape = self.lines[0].side_shape
        F = F.reshape(*shape, -1)
        walled = [(line.axis, *_TRANSFORMS[line.form]) for line in self.lines if _has_ends(line)]
        for axis, forward, _, kind in walled:
            F = forward(F, kind, axis=axis)
        if axes := [line.axis for line in self.lines if not _has_ends(line)]:
            F = fft.irfftn(fft.rfftn(F, axes=axes) * self._inverse, [shape[k] for k in axes], axes)
        else:
            F = F * self._inverse
        for axis, _, backward, kind in walled:
            F = backward(F, kind, axis=axis)
        return F.reshape(prod(shape), -1)


_TRANSFORMS = {"dirichlet": (fft.dst, fft.idst, 1), "neumann": (fft.dct, fft.idct, 2)}


def _has_ends(line: Line) -> bool:
    return line.form != "periodic"


def _eigenvalues(line: Line) -> Array:
    """Of minus the second derivative, in the order of the line's transform."""
    if _has_ends(line):
        wavenumbers = np.pi * (np.arange(line.size) + (line.form == "dirichlet")) / line.length
    else:
        wavenumbers = 2 * np.pi * fft.fftfreq(line.size, line.spacing)
    if line.scheme == "spectral":
        return wavenumbers**2
    return (2 * np.sin(wavenumbers * line.spacing / 2) / line.spacing) ** 2
