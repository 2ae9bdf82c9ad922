"""Choosing and computing the solution that errors are measured against."""

import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dlra_cli.errors import InputError, Notice, RunError, describe
from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.source import Increments
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised, singular_values
from dlra_cli.machine import Need
from dlra_cli.problems.problem import Problem, has_independent_columns, on_columns
from dlra_cli.reference.accurate import AccurateSolver, TooCostly
from dlra_cli.reference.dense import BlewUp, Progress, fixed_steps
from dlra_cli.results.picture import views
from dlra_cli.results.records import Picture, Reference
from dlra_cli.solver.start import dense_initial
from dlra_cli.spec.models import ReferenceSpec
from dlra_cli.stepping.schedule import Schedule
from dlra_cli.stepping.substeps import SUBSTEPS

AUTO_ENTRIES = 512 * 512
_AUTO_BYTES = 2e9
_SVD_OPERATIONS = 2e9
_WORKING_COPIES = 24
_MANY_STEPS = 20_000


@dataclass(frozen=True)
class ReferencePlan:
    spec: ReferenceSpec
    problem: Problem
    schedules: list[Schedule]

    def __post_init__(self) -> None:
        if self.spec.dt and isinstance(self.problem.flux, Increments):
            message = "this problem is tracked from its exact values; use auto or none"
            raise InputError(message, ("reference", "method"))
        if self.spec.columns and not has_independent_columns(self.problem):
            message = "this problem's columns depend on each other; remove this key"
            raise InputError(message, ("reference", "columns"))
        if (self.spec.columns or 0) > (m := self.problem.shape[1]):
            raise InputError(f"there are only m = {m} columns; lower it", ("reference", "columns"))

    @cached_property
    def kind(self) -> Literal["none", "too large", "exact", "accurate", "fixed"]:
        if self.spec.method != "auto":
            return "none" if self.spec.method == "none" else "fixed"
        if self.problem.exact:
            return "exact"
        is_small = (
            self._entries <= AUTO_ENTRIES and 8 * self._entries * self._records <= _AUTO_BYTES
        )
        return "accurate" if is_small or self.spec.columns else "too large"

    @property
    def summary(self) -> str:
        sample = f" on {self.spec.columns} columns" if self.spec.columns else ""
        if self.kind == "fixed":
            return f"dense {self.spec.method} at dt = {self.spec.dt:g}{sample}"
        if self.kind == "too large":
            fewer = "lower records, " if self._entries <= AUTO_ENTRIES else ""
            example = (
                "{columns: 16}"
                if has_independent_columns(self.problem)
                else "{method: imex2, dt: 1e-4}"
            )
            return (
                f"none, since the problem is too large for an automatic dense solve; for errors, "
                f"{fewer}set reference: {example}"
            )
        known = {"exact": "the exact solution", "accurate": f"an accurate dense solve{sample}"}
        return known.get(self.kind, "none")

    @property
    def need(self) -> Need:
        copies = self._records + _WORKING_COPIES if self.kind in ("accurate", "fixed") else 0
        sampled = (
            "reference: {columns: 16}"
            if has_independent_columns(self.problem)
            else "reference: none"
        )
        remedy = f"lower records, or set {sampled}"
        return Need(8.0 * self._entries * copies, "the reference", remedy, ("reference",))

    @cached_property
    def times(self) -> list[float]:
        return sorted({t for schedule in self.schedules for t in schedule.recorded_times()})

    @property
    def _entries(self) -> int:
        n, m = self.problem.shape
        return n * (self.spec.columns or m)

    @cached_property
    def _records(self) -> int:
        most = sum(schedule.record_count for schedule in self.schedules)
        return most if most > 10**5 else len(self.times)

    def is_served_by(self, stored: Reference) -> bool:
        has_states = self.kind == "exact" or "states" in stored.arrays
        return has_states and set(self.times) <= set(stored.arrays["t"].tolist())

    def compute(self, picture: Picture, progress: Progress) -> Reference | None:
        """The reference at every recorded time. `progress` is told the fraction done."""
        try:
            with np.errstate(all="ignore"):
                if self.kind in ("accurate", "fixed"):
                    return self._solved(picture, progress)
                return self._exact(progress) if self.kind == "exact" else None
        except TooCostly:
            warnings.warn(
                "no reference: an accurate dense solve would take too many steps; mark the stiff "
                "terms, or choose a reference method and dt",
                Notice,
                stacklevel=2,
            )
            return None
        except BlewUp as blow_up:
            raise RunError(
                f"the reference blew up by t = {blow_up.t:.4g}; {self._hint()}"
            ) from None
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"computing the reference failed: {describe(error)}") from None

    def _hint(self) -> str:
        rate = stiffness(self.problem.flux)
        if not self.spec.dt:
            return "the equation itself seems to, so check it or lower t_end"
        if rate * self.spec.dt > 2 and not SUBSTEPS[self.spec.method].is_implicit:
            return f"lower reference.dt below {2 / rate:.2g}, or use method: imex2"
        return "lower reference.dt, and check that the true solution stays finite"

    def _exact(self, progress: Progress) -> Reference:
        exact = self.problem.exact
        assert exact is not None
        sizes = []
        for t in self.times:
            X = exact(t)
            sizes.append(_sizes(orthonormalised(X).G if isinstance(X, LowRank) else X))
            progress(t / self.times[-1])
        return Reference(description=self.summary, arrays=self._measures(sizes))

    def _solved(self, picture: Picture, progress: Progress) -> Reference:
        problem, arrays = self.problem, {}
        if self.spec.columns:
            columns = np.arange(self.spec.columns) * problem.shape[1] // self.spec.columns
            arrays["sampled_columns"] = columns
            problem = on_columns(problem, columns)
        t_end = self.times[-1]
        solve = self._with_fixed_steps if self.spec.dt else self._to_tolerance
        description, states, own_error = solve(
            problem, lambda t: progress(t / t_end * 2 / 3), lambda t: progress((2 + t / t_end) / 3)
        )
        weight = sampling_weight(self.problem.shape[1], states.shape[2])
        if self.spec.columns:
            sizes = [(weight * float(np.linalg.norm(X)), None) for X in states]
            arrays |= self._measures(sizes)
        else:
            arrays |= self._measures([_sizes(X) for X in states])
            if "probes" in (seen := views(picture, states[-1])):
                arrays["profiles"] = seen["probes"]
        arrays["states"] = states
        own_error = None if own_error is None else weight * own_error
        return Reference(description=description, own_error=own_error, arrays=arrays)

    def _with_fixed_steps(
        self, problem: Problem, progress: Progress, checking: Progress
    ) -> tuple[str, Array, float | None]:
        X0, method, dt = dense_initial(problem), self.spec.method, self.spec.dt or 0.0
        states = self._stacked(fixed_steps(problem.flux, X0, method, dt, self.times, progress))
        # Richardson's estimate, from the cheapest other step that proves stable.
        is_long = self.times[-1] / dt > _MANY_STEPS
        for ratio in (10, 2, 0.5) if is_long else (2, 0.5):
            with suppress(BlewUp):
                (X,) = fixed_steps(problem.flux, X0, method, ratio * dt, self.times[-1:], checking)
                gap = float(np.linalg.norm(X - states[-1]))
                if ratio < 1 or 0 < gap < 0.1 * np.linalg.norm(states[-1]):
                    return self.summary, states, gap / abs(ratio ** SUBSTEPS[method].order - 1)
        return self.summary, states, None

    def _to_tolerance(
        self, problem: Problem, progress: Progress, checking: Progress
    ) -> tuple[str, Array, float | None]:
        stops = min(200, (self.schedules[0].records or 201) - 1)
        X0, t_end = dense_initial(problem), self.times[-1]
        solver = AccurateSolver(problem.flux, X0, t_end, stops)
        states = self._stacked(solver.states(self.times, 1, progress))
        (looser,) = AccurateSolver(problem.flux, X0, t_end, 1).states([t_end], 30, checking)
        # The gap to a looser solve errs on the side of caution.
        gap = max(np.linalg.norm(looser - states[-1]), 1e-14 * np.linalg.norm(states[-1]))
        return f"{self.summary} ({solver.name}, tolerance {solver.tolerance:g})", states, float(gap)

    def _stacked(self, matrices: Iterable[Array]) -> Array:
        states = np.empty(0)
        for k, X in enumerate(matrices):
            if k == 0:
                states = np.empty((len(self.times), *X.shape), X.dtype)
            states = states.astype(np.result_type(states, X), copy=False)
            states[k] = X
        return states

    def _measures(self, sizes: Sequence[tuple[float, Array | None]]) -> dict[str, Array]:
        arrays = {"t": np.array(self.times), "norm": np.array([norm for norm, _ in sizes])}
        spectra = [values for _, values in sizes if values is not None]
        if spectra:
            width = max(map(len, spectra))
            arrays["singular_values"] = np.array([np.pad(v, (0, width - len(v))) for v in spectra])
        return arrays


def sampling_weight(columns: int, sampled: int) -> float:
    """The factor that scales a norm over sampled columns up to all of them."""
    return float(np.sqrt(columns / sampled))


def _sizes(X: Array) -> tuple[float, Array | None]:
    """The norm, and the singular values unless they would cost more than the runs."""
    is_cheap = X.size * min(X.shape) <= _SVD_OPERATIONS
    return float(np.linalg.norm(X)), singular_values(X) if is_cheap else None
