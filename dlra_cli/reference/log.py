"""What a reference keeps of each of its times."""

import numpy as np

from dlra_cli.formats.dense.factoring import factored
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised, singular_values
from dlra_cli.problems.problem import Problem
from dlra_cli.results.picture import views
from dlra_cli.results.records import Picture
from dlra_cli.solver.history import History

_SVD_OPERATIONS = 2e9


class Log:
    """Norms, observables, and singular values unless they would cost more than the runs."""

    def __init__(self, problem: Problem) -> None:
        self._history = History(problem.observables, is_quiet=True) if problem.observables else None
        self._times: list[float] = []
        self._norms: list[float] = []
        self._spectra: list[Array] = []

    def add(self, t: float, X: LowRank | Array) -> None:
        X = orthonormalised(X) if isinstance(X, LowRank) else X
        core = X.G if isinstance(X, LowRank) else X
        self._times.append(t)
        self._norms.append(float(np.linalg.norm(core)))
        if _is_cheap(core):
            self._spectra.append(singular_values(core))
        if self._history:
            self._history.add(t, _as_a_solution(X), np.nan)

    def arrays(self) -> dict[str, Array]:
        arrays = {"t": np.array(self._times), "norm": np.array(self._norms)}
        if len(self._spectra) == len(self._times):
            arrays["singular_values"] = side_by_side(self._spectra)
        return arrays

    def observables(self) -> dict[str, Array]:
        return self._history.observables() if self._history else {}


def profiles(picture: Picture, X: LowRank | Array) -> dict[str, Array]:
    """The final state's columns that figures draw beside the runs'."""
    seen = views(picture, X)
    return {"profiles": seen["probes"]} if "probes" in seen else {}


def side_by_side(arrays: list[Array]) -> Array:
    """Stack arrays whose last axes differ in length, with zeros after the shorter."""
    shape = (len(arrays), *arrays[0].shape[:-1], max(array.shape[-1] for array in arrays))
    stack = np.zeros(shape, np.result_type(*{array.dtype for array in arrays}))
    for layer, array in zip(stack, arrays, strict=True):
        layer[..., : array.shape[-1]] = array
    return stack


def _is_cheap(X: Array) -> bool:
    return X.size * min(X.shape) <= _SVD_OPERATIONS


def _as_a_solution(X: LowRank | Array) -> LowRank:
    """With orthonormal bases and a square core, as observables expect, and exact to rounding."""
    if isinstance(X, LowRank):
        U, G, V = _as_a_solution(X.G)
        return LowRank(X.U @ U, G, X.V @ V)
    return factored(X)
