"""Viscous Burgers on (0, 1) by centred differences. Rows are space, columns are parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dlra_cli.errors import InputError
from dlra_cli.flux.linear import Linear
from dlra_cli.flux.product import Product
from dlra_cli.flux.source import ColumnForcing
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.sampling import Entries
from dlra_cli.problems.axes import Axis, Coordinate
from dlra_cli.problems.formula import Formula
from dlra_cli.problems.problem import Problem

PARAMETERS = ("xi1", "xi2", "xi3")


@dataclass(frozen=True)
class Burgers:
    """u_t = xi1 u_xx − u u_x + space(x) amplitude(t, xi), with u = 0 at both ends.

    `xi` holds the m values of each parameter, and `is_random` says whether any were drawn.
    """

    n: int
    xi: Mapping[str, Array]
    initial: Formula
    source: tuple[Formula, Formula] | None
    is_random: bool = False

    @property
    def x(self) -> Array:
        return np.arange(1, self.n + 1) / (self.n + 1)

    def problem(self) -> Problem:
        n, m, x = self.n, len(self.xi["xi1"]), self.x
        D, C = _stencil(n, 1, -2, 1) * (n + 1) ** 2, _stencil(n, -1, 0, 1) * (n + 1) / 2
        flux = Linear(D, self.xi["xi1"], stiff=True) - Product(None, C)
        if self.source:
            space, amplitude = self.source
            profile = _finite(space, {"x": x}, (n,), ("source", "space"))
            # A parameter that does not vary stays a number, which is far cheaper at each step.
            xi = {name: v[0] if np.ptp(v) == 0 else v for name, v in self.xi.items()}
            with np.errstate(all="ignore"):
                flux += ColumnForcing(
                    profile, lambda t: amplitude({**xi, "t": np.asarray(t, float)[()]}), m
                )
        return Problem(flux, Entries((n, m), self._initial_block), axes=self._axes())

    def _axes(self) -> tuple[Axis, Axis | None]:
        """The columns go by the first parameter that varies."""
        rows = (Coordinate("x", self.x, np.broadcast_to(1 / (self.n + 1), self.n)),)
        for name, values in self.xi.items():
            if np.ptp(values) > 0:
                weights = np.broadcast_to(1 / len(values), len(values))
                kind: Any = "random" if self.is_random else "parameter"
                return rows, (Coordinate(name, values, weights, kind),)
        return rows, None

    def check_formulas(self, t_start: float, t_end: float) -> None:
        """Refuse a formula that is not finite, in O(n + m) work: large problems are sampled."""
        m = len(self.xi["xi1"])
        rows, columns = (np.unique(np.linspace(0, k - 1, 32).astype(int)) for k in (self.n, m))
        initial = Entries((self.n, m), self._initial_block)
        initial.columns(np.arange(m) if self.n * m <= 2**20 else columns)
        initial.rows(rows)
        if self.source:
            for t in np.linspace(t_start, t_end, 101):
                _finite(self.source[1], {"t": t, **self.xi}, (m,), ("source", "amplitude"))

    def _initial_block(self, rows: Array, columns: Array) -> Array:
        xi = {name: values[columns] for name, values in self.xi.items()}
        values = {"x": (rows[:, None] + 1) / (self.n + 1), **xi}
        return _finite(self.initial, values, (len(rows), len(columns)), ("initial",))


def _stencil(n: int, *weights: float) -> Any:
    return sparse.diags_array(np.array(weights, float), offsets=[-1, 0, 1], shape=(n, n))


def _finite(
    formula: Formula, values: Mapping[str, Any], shape: tuple[int, ...], key: tuple[str, ...]
) -> Array:
    with np.errstate(all="ignore"):
        result = np.broadcast_to(formula(values), shape)
    if np.isfinite(result).all():
        return result
    place = tuple(np.argwhere(~np.isfinite(result))[0])
    point = ", ".join(f"{k} = {np.broadcast_to(v, shape)[place]:g}" for k, v in values.items())
    raise InputError(
        f"the formula gives {result[place]} at {point}; it must be finite everywhere",
        key,
    )
