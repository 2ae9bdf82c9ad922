"""The map behind `integral`, `mean` and `at`. It acts on a single factor."""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import sqrt

import numpy as np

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
