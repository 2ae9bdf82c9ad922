"""One integrator on one problem, with the history that every run keeps."""

import warnings
from collections.abc import Iterator

import numpy as np

from dlra_cli.errors import Notice
from dlra_cli.flux.implicit import split_stiff, stiffness
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, singular_values
from dlra_cli.problems.problem import Problem
from dlra_cli.solver.start import starting_point
from dlra_cli.stepping.contract import Integrator, default_substep
from dlra_cli.stepping.loop import Diverged, March
from dlra_cli.stepping.rank_policy import RankPolicy
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.substeps import SUBSTEPS


class Attempt:
    def __init__(
        self,
        problem: Problem,
        integrator: Integrator,
        substep: str | None,
        schedule: Schedule,
        rank: int,
        tol: float | None,
        max_rank: int | None,
    ) -> None:
        self._problem, self._rank = problem, rank
        substep = substep or default_substep(integrator)
        self._is_implicit = substep in SUBSTEPS and SUBSTEPS[substep].is_implicit
        limit = rank if tol is None else min(*problem.shape, max_rank or min(problem.shape))
        self.march = March(problem.flux, integrator, substep, RankPolicy(limit, tol), schedule)
        self.latest: LowRank | None = None
        self._times: list[float] = []
        self._values: list[Array] = []

    def records(self, scale: float = 1.0) -> Iterator[tuple[float, LowRank]]:
        """Run, and yield the solution at each recorded time. Raises Diverged."""
        march = self.march
        if self._is_implicit and not split_stiff(march.flux)[0]:
            message = f"no term is marked stiff, so {march.substep} treats them all explicitly"
            warnings.warn(message, Notice, stacklevel=3)
        start = starting_point(self._problem, self._rank, march.ranks, march.schedule.t_end)
        for t, Y in march.records(start, scale):
            self.latest = Y
            self._times.append(t)
            self._values.append(singular_values(Y.G))
            yield t, Y
        if march.ranks.was_capped:
            message = f"max_rank {march.ranks.limit} kept the run from meeting tol; raise either"
            warnings.warn(message, Notice, stacklevel=3)

    def history(self) -> dict[str, Array]:
        ranks = np.array([len(values) for values in self._values], dtype=np.int64)
        table = np.full((len(ranks), ranks.max(initial=0)), np.nan)
        for row, values in zip(table, self._values, strict=True):
            row[: len(values)] = values
        return {"t": np.array(self._times), "singular_values": table, "active_rank": ranks}

    def doubt(self) -> str:
        """A warning, if the step is too long for any explicit solver on the stiff terms."""
        rate = 0.0 if self._is_implicit else stiffness(self.march.flux)
        if rate * self.march.schedule.dt <= 3:
            return ""
        return f"the run may be unstable; {_explicit_limit(rate)}"

    def explain(self, diverged: Diverged) -> str:
        """What happened, and the likely cause."""
        if not diverged.blew_up:
            return str(diverged)
        rate = stiffness(self.march.flux)
        if rate * self.march.schedule.dt <= 1:
            return f"{diverged}; try a smaller dt, and check that the true solution stays finite"
        if self._is_implicit:
            return (
                f"{diverged}; a backward core flow (ksl, kls, ksl-strang) is unstable on stiff "
                f"terms, so try chart or bug, or else a smaller dt"
            )
        return f"{diverged}; {_explicit_limit(rate)}"


def _explicit_limit(rate: float) -> str:
    return (
        f"explicit steps need dt well below {2 / rate:.2g} here, so lower it or use substep: imex"
    )
