"""The samples of a solution that figures are drawn from."""

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.problems.problem import Problem, has_independent_columns
from dlra_cli.results.records import Picture

_POINTS = 400


def picture_of(problem: Problem, rank: int | None) -> Picture:
    (across, *_), (along, *_) = problem.axes
    rows, columns = _sample(across.nodes), _sample(along.nodes)
    arrays = {"rows": rows, "x": across.nodes[rows]}
    arrays |= {"columns": columns, "parameter": along.nodes[columns]}
    if has_independent_columns(problem):
        ends = columns[[0, -1]]
        arrays |= {"probe_columns": ends, "probe_parameter": along.nodes[ends]}
    return Picture(row_label=across.name, column_label=along.name, rank=rank, arrays=arrays)


def views(picture: Picture, X: LowRank | Array) -> dict[str, Array]:
    """What a run keeps of each recorded state, for figures."""
    if "probe_columns" not in picture.arrays:
        return {}
    rows, columns = picture.arrays["rows"], picture.arrays["probe_columns"]
    if isinstance(X, LowRank):
        return {"probes": LowRank(X.U[rows], X.G, X.V[columns]).dense()}
    return {"probes": X[np.ix_(rows, columns)]}


def _sample(nodes: Array) -> Array:
    spread = np.linspace(0, len(nodes) - 1, min(len(nodes), _POINTS)).round().astype(np.int64)
    return np.argsort(nodes, kind="stable")[spread]
