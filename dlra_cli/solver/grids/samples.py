"""The end of a solve on one grid, and how far it lies from that on another."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, prod, sqrt

import numpy as np

from dlra_cli.errors import InputError, notices_to
from dlra_cli.integrators.table import INTEGRATORS
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, distance, orthonormalised
from dlra_cli.lowrank.products import frobenius
from dlra_cli.machine import available_bytes
from dlra_cli.pde.grid import Grid, Line, in_order
from dlra_cli.pde.interpolation import resampled
from dlra_cli.pde.problem import TypedProblem
from dlra_cli.solver.attempt import Attempt
from dlra_cli.solver.automatic import chosen_method
from dlra_cli.stepping.forcing import Forcing
from dlra_cli.stepping.schedule import LEAST_RTOL, Schedule

_FACTOR_COPIES, _LEAST_RANK = 48, 20
"""A solve holds about so many copies of its factors, and is not begun without room for that
rank."""


@dataclass(frozen=True)
class Gap:
    """The relative distance of two solutions, and the absolute ones of their observables."""

    state: float
    observed: Mapping[str, float]

    def scaled(self, factor: float) -> "Gap":
        return Gap(self.state * factor, {k: v * factor for k, v in self.observed.items()})


@dataclass(frozen=True)
class Sample:
    """Y is the solution at the schedule's end. `work` is what `Attempt.work` counted."""

    problem: TypedProblem
    schedule: Schedule
    Y: LowRank
    work: float = inf
    forcing: Forcing | None = None

    @property
    def grid(self) -> Grid:
        return self.problem._scope.grid

    @cached_property
    def observed(self) -> dict[str, Array]:
        functions, t = self.problem.observables, self.schedule.t_end
        return {name: np.asarray(f(t, self.Y)) for name, f in functions.items()}

    def scale_of(self, name: str) -> float:
        """The size of an observable. One that is zero by symmetry takes that of the solution."""
        own = float(np.max(abs(self.observed[name]), initial=0.0))
        typical = frobenius(self.Y.G) / sqrt(prod(self.Y.shape))
        return own if own > (self.schedule.rtol or 0.0) * typical else typical

    def on(self, grid: Grid) -> LowRank:
        return interpolated(self.Y, self.grid, grid)

    def relative(self, size: float, Y: LowRank) -> float:
        """A norm on Y's grid, over that of Y, or over that at which atol takes over."""
        assert self.schedule.rtol
        floor = self.schedule.atol / self.schedule.rtol * sqrt(prod(Y.shape) / prod(self.Y.shape))
        return size and size / (max(frobenius(Y.G), floor) or size)

    def gap(self, first: "Sample", second: "Sample") -> Gap:
        """Between two other grids, or this and another. It is taken at the fewer nodes."""
        common = min(first.grid, second.grid, key=lambda grid: prod(grid.shape))
        pair = first.on(common), second.on(common)
        observed = {}
        for name in self.problem.observables:
            a, b = (self._value(name, each, common) for each in (first, second))
            observed[name] = float(np.max(abs(a - b), initial=0.0))
        return Gap(self.relative(distance(*pair), pair[0]), observed)

    def _value(self, name: str, other: "Sample", common: Grid) -> Array:
        function = self.problem.observables[name]
        if not getattr(function, "has_limit", False):  # it means the same only on this grid
            return np.asarray(function(self.schedule.t_end, other.on(self.grid)))
        names = function.coordinates  # type: ignore[attr-defined]
        old, new = (in_order({grid.named[x] for x in names}) for grid in (other.grid, common))
        return _moved(other.observed[name], old, new)

    def solved_on(self, grid: Grid, rtol: float, most_work: float = inf) -> "Sample | None":
        try:
            problem = self.problem._on(grid) if has_room(grid) else None
        except InputError:  # such as a formula that is not finite at one of the new nodes
            return None
        scale = sqrt(prod(grid.shape) / prod(self.grid.shape))
        schedule = replace(self.schedule, atol=self.schedule.atol * scale)
        return self._solved(problem, schedule, rtol, most_work) if problem else None

    def _solved(
        self, problem: TypedProblem, schedule: Schedule, rtol: float, most_work: float
    ) -> "Sample | None":
        return solved(problem, schedule, rtol, most_work, self.forcing)


class ExactSample(Sample):
    """The exact solution at the nodes, on this grid and on any other."""

    @classmethod
    def of(cls, problem: TypedProblem, schedule: Schedule) -> Sample:
        X = problem.exact and problem.exact(schedule.t_end)
        assert isinstance(X, LowRank)
        return cls(problem, schedule, orthonormalised(X))

    def _solved(
        self, problem: TypedProblem, schedule: Schedule, rtol: float, most_work: float
    ) -> Sample | None:
        try:
            return self.of(problem, schedule)
        except InputError:  # it is not finite at one of the new nodes
            return None


def interpolated(Y: LowRank, grid: Grid, other: Grid) -> LowRank:
    U, V = (
        _moved(F.reshape(*old[0].side_shape, -1), old, new).reshape(-1, F.shape[1])
        for F, old, new in zip((Y.U, Y.V), grid.sides, other.sides, strict=True)
    )
    return orthonormalised(LowRank(U, Y.G, V))


def _moved(values: Array, old: tuple[Line, ...], new: tuple[Line, ...]) -> Array:
    for axis, (line, other) in enumerate(zip(old, new, strict=True)):
        values = resampled(values, axis, line, other)
    return values


def _room(grid: Grid) -> int:
    """The highest rank that fits in memory."""
    return int(available_bytes() / (8 * _FACTOR_COPIES * sum(grid.shape)))


def has_room(grid: Grid, rank: int = _LEAST_RANK) -> bool:
    return _room(grid) >= min(max(rank, _LEAST_RANK), *grid.shape)


def solved(
    problem: TypedProblem,
    schedule: Schedule,
    rtol: float,
    most_work: float = inf,
    forcing: Forcing | None = None,
) -> Sample | None:
    """By `auto`, with atol scaled as rtol is. None if it diverges, or takes more work than that."""
    assert schedule.rtol
    rtol = max(rtol, LEAST_RTOL)
    own = Schedule(schedule.t_end, None, None, schedule.t_start, rtol)
    own = replace(own, atol=schedule.atol * rtol / schedule.rtol)
    room = _room(problem._scope.grid)
    with notices_to(lambda notice: None, hide=Warning), np.errstate(all="ignore"):
        method = INTEGRATORS[chosen_method(problem).name]
        attempt = Attempt(problem, method, None, own, None, None, room, None, "auto")
        if forcing:
            attempt.forcing = forcing
        Y = attempt.end(lambda: attempt.work > most_work)
    return Y and Sample(problem, schedule, Y, attempt.work, attempt.forcing)
