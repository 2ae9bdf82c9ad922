"""Comparing a run's observables with the reference's.

An error is small or large beside the norm of the whole solution. An observable that depends on a
small part of it can be wrong in every digit while that error meets the tolerance.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from dlra_cli.errors import quoted
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised, outer, stacked
from dlra_cli.lowrank.named import Matrices, as_given, by_name, joint_norm
from dlra_cli.problems.problem import Problem
from dlra_cli.results.records import Reference

_FAR = 0.03
"""A relative gap that shows in the second digit, and in a figure."""
_BEYOND_ACCURACY = 30
"""A gap within this many times the run's accuracy, as a share of the observable's largest value,
is no more than the table leads a reader to expect."""
_ABOVE_NOISE = 10
"""The reference's value has a first digit if it is this many times its own uncertainty."""
_ROUNDING = 1e-13
"""The relative error that rounding leaves in any solution after many steps."""


def far_observables(
    problem: Problem,
    reference: Reference,
    times: Array,
    observed: Mapping[str, Array],
    final: Matrices,
    accuracy: float,
) -> Iterator[str]:
    """A warning for each one that is far off: at the end, or at any time beside its largest value.

    `accuracy` is the relative error that the run claims: its rtol, or its error if that is larger.
    """
    positions = [reference.position(t) for t in times]
    if None in positions:
        return
    for name in (name for name in observed if name in reference.observables):
        ours, theirs = observed[name], reference.observables[name][np.array(positions)]
        gaps, sizes = _largest(ours - theirs), _largest(theirs)
        scales = np.append(np.full(len(sizes) - 1, sizes.max()), sizes[-1])
        is_far = (gaps > _FAR * scales) & (gaps > _BEYOND_ACCURACY * accuracy * sizes.max())
        if is_far.any():
            error = max(reference.own_error or 0.0, _ROUNDING * reference.arrays["norm"].max())
            is_far &= scales > _ABOVE_NOISE * _noise(problem, name, times[-1], final, error)
        if is_far.any():
            k = np.flatnonzero(is_far)[-1]
            entry = np.argmax(abs(ours[k] - theirs[k]))
            yield (
                f"the observable {quoted(name)} is {ours[k].flat[entry]:.4g} at t = "
                f"{times[k]:.6g}, but {theirs[k].flat[entry]:.4g} in the reference; it depends on "
                f"a part of the solution that is small beside the whole, so rescale that part, or "
                f"ask for more accuracy"
            )


def hides_an_observable(problem: Problem, t: float, Y: Matrices, error: float) -> bool:
    """Whether an error of that size in Y could leave an observable with no digit that is right."""
    return any(
        np.max(np.abs(observable(t, Y))) < _ABOVE_NOISE * _noise(problem, name, t, Y, error)
        for name, observable in problem.observables.items()
    )


def _largest(history: Array) -> Array:
    """The size of the largest entry at each time. Those that are not finite have their warning."""
    sizes = np.nan_to_num(abs(history), nan=0.0, posinf=0.0)
    return sizes.reshape(len(history), -1).max(axis=1, initial=0.0)


def _noise(problem: Problem, name: str, t: float, Y: Matrices, size: float) -> float:
    """How far the observable moves if Y is disturbed by that much. Unknowns share it by norm."""
    whole, observable = joint_norm(Y), problem.observables[name]
    disturbed = {
        unknown: _disturbed(part, size * joint_norm(part) / whole if whole else size)
        for unknown, part in by_name(Y).items()
    }
    return float(np.max(np.abs(observable(t, as_given(disturbed)) - observable(t, Y))))


def _disturbed(Y: LowRank, size: float) -> LowRank:
    rng = np.random.default_rng(0)
    a, b = (1 + rng.standard_normal((count, 1)) for count in Y.shape)  # smooth and rough at once
    return orthonormalised(stacked([Y, outer(a * size / np.linalg.norm(a), b / np.linalg.norm(b))]))
