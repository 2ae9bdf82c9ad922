"""Refusing a formula that is not finite on the grid, with the place where it is not."""

import numpy as np

from dlra_cli.errors import InputError
from dlra_cli.lowrank.arrays import Array
from dlra_cli.pde.formula.expression import Expr
from dlra_cli.pde.grid import Grid
from dlra_cli.pde.values.evaluation import Evaluation


def require_finite(g: Expr, grid: Grid, evaluation: Evaluation, time: str = "") -> None:
    """Look at every value if g keeps to one side, and otherwise at a lattice of them."""
    with np.errstate(all="ignore"):
        if g.is_two_sided:
            samples = evaluation.samples(g)
            rows, columns = samples.lattice()
            values = samples.block(rows, columns)
        else:
            values = np.atleast_2d(evaluation.value(g))
            rows, columns = map(np.arange, values.shape)
    require_finite_block(values, rows, columns, g, grid, time)


def require_finite_block(
    values: Array, rows: Array, columns: Array, g: Expr, grid: Grid, time: str = ""
) -> Array:
    if np.isfinite(values).all():
        return values
    i, j = np.argwhere(~np.isfinite(values))[0]
    place = [time] if time else []
    for lines, point in zip(grid.sides, (rows[i], columns[j]), strict=True):
        indices = zip(lines, np.unravel_index(point, lines[0].side_shape), strict=True)
        place += [f"{line.name} = {line.nodes[k]:g}" for line, k in indices if line in g.lines]
    where = f" at {', '.join(place)}" if place else ""
    raise InputError(f"the formula gives {values[i, j]}{where}; it must be finite everywhere")
