"""What a reference keeps of each of its times."""

from typing import Any

import numpy as np

from dlra_cli.formats.dense.factoring import factored
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised, singular_values
from dlra_cli.lowrank.named import ALONE, Matrices, as_given, by_name, key_in
from dlra_cli.problems.problem import Problem
from dlra_cli.results.picture import views
from dlra_cli.results.records import Picture
from dlra_cli.solver.history import History

_SVD_OPERATIONS = 2e9


class Log:
    """Norms, observables, and singular values unless they would cost more than the runs."""

    def __init__(self, problem: Problem) -> None:
        functions, names = problem.observables, list(problem._unknowns)
        self._history = History(functions, names, is_quiet=True) if functions else None
        self._times: list[float] = []
        self._norms: dict[str, list[float]] = {name: [] for name in names or [ALONE]}
        self._spectra: dict[str, list[Array]] = {name: [] for name in self._norms}

    def add(self, t: float, solution: Matrices | Array) -> None:
        parts: dict[str, Any] = dict(by_name(solution))
        for name, X in parts.items():
            X = parts[name] = orthonormalised(X) if isinstance(X, LowRank) else X
            core = X.G if isinstance(X, LowRank) else X
            self._norms[name].append(float(np.linalg.norm(core)))
            if _is_cheap(core):
                self._spectra[name].append(singular_values(core))
        self._times.append(t)
        if self._history:
            self._history.add(t, as_given({k: _as_a_solution(X) for k, X in parts.items()}), np.nan)

    def arrays(self) -> dict[str, Array]:
        arrays = {
            "t": np.array(self._times),
            "norm": np.linalg.norm([*self._norms.values()], axis=0),
        }
        for name, spectra in self._spectra.items():
            arrays[key_in(name, "norm")] = np.array(self._norms[name])
            if len(spectra) == len(self._times):
                arrays[key_in(name, "singular_values")] = side_by_side(spectra)
        return arrays

    def observables(self) -> dict[str, Array]:
        return self._history.observables() if self._history else {}


def profiles(picture: Picture, X: Matrices | Array) -> dict[str, Array]:
    """The final state's columns that figures draw beside the runs'."""
    return views(picture, X, "profiles")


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
