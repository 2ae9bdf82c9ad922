"""One integrator on one problem."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from math import inf

from dlra_cli.errors import Notice
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.problems.problem import Problem, started_at
from dlra_cli.solver.advice import explicit_limit, likely_cause
from dlra_cli.solver.history import History
from dlra_cli.solver.start import starting_point
from dlra_cli.stepping.contract import Integrator, default_substep
from dlra_cli.stepping.controlled import is_short_of_rank
from dlra_cli.stepping.growth import unexplained_growth
from dlra_cli.stepping.loop import March
from dlra_cli.stepping.rank_policy import RankPolicy
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.state import Diverged, Progress, State
from dlra_cli.stepping.stepper import Stepper


class Attempt:
    """A run, from the start or from a `checkpoint`, whose schedule may end later than it did.

    With rtol the rank adapts, unless one is given for an integrator that does not truncate.
    """

    def __init__(
        self,
        problem: Problem,
        integrator: Integrator,
        substep: str | None,
        schedule: Schedule,
        rank: int | None,
        tol: float | None,
        max_rank: int | None,
        checkpoint: Mapping[str, Array] | None = None,
    ) -> None:
        self._schedule = schedule
        adapts = bool(tol or (schedule.rtol and (integrator.truncates or rank is None)))
        limit = min(*problem.shape, (max_rank if adapts else rank) or min(problem.shape))
        ranks = RankPolicy(schedule, limit, adapts, tol)
        substep = substep or default_substep(integrator)
        self._stepper = Stepper(problem.flux, problem.shape, integrator, substep, ranks)
        self._history = History(problem.observables)
        if checkpoint:
            self._state = State.from_arrays(checkpoint)
            self._history.restore(checkpoint)
        else:
            self._state = starting_point(started_at(problem, schedule.t_start), rank, self._stepper)
        self._sound = self._state.t, self._state.Y
        self.latest = self._state.Y
        """The solution at the last recorded time."""
        self.on_progress: Callable[[Progress], None] = lambda progress: None
        """Called between steps, where a checkpoint may be taken."""

    def records(self, scale: float = 1.0) -> Iterator[tuple[float, LowRank]]:
        """Run, and yield the solution at each recorded time. Raises Diverged.

        `scale` is a norm that the solution is known to reach.
        """
        stepper, state, times = self._stepper, self._state, self._history.times
        if stepper.solver.is_implicit and not stepper.split.stiff:
            message = f"no term is marked stiff, so {stepper.substep} treats them all explicitly"
            warnings.warn(message, Notice, stacklevel=4)
        march = March(stepper, self._schedule, state, scale)
        after = max(times[-1], state.t) if times else -inf
        try:
            for t, Y in march.records(after, lambda progress: self.on_progress(progress)):
                self._history.add(t, Y, state.last_step)
                self.latest, self._sound = Y, march.watch.last_sound
                yield t, Y
        finally:
            self._sound = march.watch.last_sound
        for message in filter(None, [self._rank_shortage(), self._unexplained_growth()]):
            warnings.warn(message, Notice, stacklevel=4)

    @property
    def steps(self) -> int:
        return self._state.steps

    @property
    def rejected(self) -> int:
        return self._state.rejected

    @property
    def seconds(self) -> float:
        return self._state.seconds

    def history(self) -> dict[str, Array]:
        return self._history.arrays()

    def observables(self) -> dict[str, Array]:
        return self._history.observables()

    def checkpoint(self) -> dict[str, Array]:
        return self._state.arrays() | self._history.stored()

    def doubt(self) -> str:
        """A warning, if the step is too long for any explicit solver on the stiff terms."""
        schedule = self._schedule
        remedy = explicit_limit(self._stepper, schedule.t_start, schedule.dt or 0.0, 3)
        return remedy and f"the run may be unstable; {remedy}"

    def explain(self, diverged: Diverged) -> str:
        """What happened, and the likely cause."""
        return f"{diverged}; {self._cause()}" if diverged.blew_up else str(diverged)

    def _cause(self) -> str:
        t, Y = self._sound
        return likely_cause(self._stepper, t, self._schedule.dt or self._state.last_step, Y)

    def _unexplained_growth(self) -> str:
        growth = unexplained_growth(self._state)
        return growth and f"the run may be unstable: {growth}; {self._cause()}"

    def _rank_shortage(self) -> str:
        ranks = self._stepper.ranks
        if ranks.tol and self._state.lost:
            return f"max_rank {ranks.limit} kept the run from meeting tol; raise either"
        if self._schedule.rtol and is_short_of_rank(self._state, self._schedule, 10.0):
            return f"rank {ranks.limit} seems too low to meet rtol; raise it, or leave it out"
        return ""
