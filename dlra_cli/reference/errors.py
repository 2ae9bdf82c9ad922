"""Measuring a run against the reference."""

from collections.abc import Callable
from math import hypot, nan

import numpy as np

from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, distance, orthonormalised
from dlra_cli.lowrank.named import Matrices, by_name, key_in
from dlra_cli.lowrank.products import adjoint
from dlra_cli.problems.problem import Problem, shapes_of
from dlra_cli.reference.sketch import Sketch
from dlra_cli.results.records import Reference
from dlra_cli.stepping.schedule import Schedule

MEASURES = ("error", "reference_norm", "best_error")
_FAR_ABOVE = 30
_NEAR_REFERENCE = 5


class Gauge:
    """For one matrix."""

    def __init__(self, reference: Reference | None, shape: tuple[int, int]) -> None:
        self._reference = reference
        self._sketch = Sketch(shape) if reference and reference.rtol else None

    def at(self, t: float, Y: LowRank, X: LowRank | Array | None) -> dict[str, float]:
        """The measures of Y, with NaN for those that cannot be had. X is the exact solution."""
        measures = dict.fromkeys(MEASURES, nan)
        if self._reference is None:
            return measures
        k, known = self._reference.position(t), self._reference.arrays
        if k is not None:
            measures["reference_norm"] = known["norm"][k]
            if "singular_values" in known:
                measures["best_error"] = float(
                    np.linalg.norm(known["singular_values"][k, Y.rank :])
                )
        if X is not None:
            measures["error"] = distance(X, Y)
            if k is None:
                core = orthonormalised(X).G if isinstance(X, LowRank) else X
                measures["reference_norm"] = float(np.linalg.norm(core))
        elif k is not None:
            measures["error"] = self._distance_to_state(k, Y)
        return measures

    def solver_error(self, Y: LowRank, least_norm: float) -> float | None:
        """The relative distance of a final Y from a tight solve, if errors are against `exact`."""
        known = self._reference.arrays if self._reference else {}
        if "solved_left" not in known:
            return None
        image = known["solved_left"] @ adjoint(known["solved_right"])
        return distance(image, Sketch(Y.shape)(Y)) / (
            max(float(known["norm"][-1]), least_norm) or nan
        )

    def _distance_to_state(self, k: int, Y: LowRank) -> float:
        assert self._reference is not None
        known = self._reference.arrays
        if self._sketch:
            image = known["left_sketches"][k] @ adjoint(known["right_sketches"][k])
            return distance(image, self._sketch(Y))
        if (columns := known.get("sampled_columns")) is not None:
            weight = sampling_weight(len(Y.V), len(columns))
            return weight * distance(known["states"][k], Y._replace(V=Y.V[columns]))
        return distance(known["states"][k], Y)


class Gauges:
    """For a solution of either form. A system's own measures are of all its entries together."""

    def __init__(self, reference: Reference | None, problem: Problem) -> None:
        shapes = shapes_of(problem).items()
        self.of = {name: Gauge(reference and reference.of(name), shape) for name, shape in shapes}
        self._exact = problem.exact if reference and not reference.has_states else None
        self.scale = float(reference.arrays["norm"].max()) if reference else 0.0

    def at(self, t: float, Y: Matrices) -> dict[str, float]:
        exact = by_name(self._exact(t)) if self._exact else {}
        own = {
            name: self.of[name].at(t, part, exact.get(name)) for name, part in by_name(Y).items()
        }
        joint = {key: hypot(*(each[key] for each in own.values())) for key in MEASURES}
        return joint | {key_in(name, key): each[key] for name, each in own.items() for key in each}


def sampling_weight(columns: int, sampled: int) -> float:
    """The factor that scales a norm over sampled columns up to all of them."""
    return float(np.sqrt(columns / sampled))


def missed_tolerance(
    reference: Reference,
    schedule: Schedule,
    is_rank_given: bool,
    moves_with_rtol: Callable[[float], bool],
    error: float,
    reference_norm: float,
    best_error: float,
) -> str:
    """A warning, if the final error is far above what rtol suggests, and the reference can tell.

    `moves_with_rtol(error)` tells whether a tighter run ends a good part of the error away.
    """
    if not schedule.rtol or error < _NEAR_REFERENCE * (reference.own_error or 0):
        return ""
    allowed = schedule.tolerance(reference_norm)
    if not error > _FAR_ABOVE * allowed > 0:
        return ""
    if is_rank_given and best_error > allowed and best_error > 0.1 * error:
        advice = "no matrix of this rank meets it, so raise the rank"
    elif reference.has_states or moves_with_rtol(error):
        advice = "rtol bounds each step's error, and here these add up or grow, so lower it"
    else:
        advice = (
            "a tighter rtol does not change it, so it is the grid's: use more points, or check "
            "that exact solves the equation"
        )
    return f"the error is {error / allowed:,.0f} times the tolerance; {advice}"
