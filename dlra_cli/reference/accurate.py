"""Solving for the full matrix to a tolerance, for `reference: auto`."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np

from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.reference.dense import BlewUp, DenseEquation, Progress
from dlra_cli.stepping.forcing import Forcing
from dlra_cli.stepping.growth import blow_up_limit
from dlra_cli.stepping.substeps import imex

_EXPLICIT_STIFFNESS = 1e4  # rate × t_end; past it, stability alone costs 30,000 evaluations
_MAX_EVALUATIONS = 400_000
_MAX_ENTRIES_EVALUATED = 1e10
_MOST_SAMPLES = 10**6
_SUBDIVISIONS = (1, 2, 3, 4, 6, 8, 12)


class TooCostly(ArithmeticError):
    """The tolerance would take unreasonably many steps."""


class AccurateSolver:
    """Dormand–Prince 8(5,3), or on stiff problems IMEX Euler extrapolated up to order 7."""

    def __init__(
        self,
        flux: Term,
        X0: Array,
        t_end: float,
        stops: int,
        t_start: float = 0.0,
        finest_dt: float | None = None,
    ) -> None:
        """It resolves any pulse that a run with the step `finest_dt` does."""
        rate, span, shape = stiffness(flux, t_start), t_end - t_start, (len(X0), X0.shape[1])
        self._is_stiff = rate * span > _EXPLICIT_STIFFNESS
        # At its limit of stability, about 6 / rate, DOP853 is far less accurate than it reports.
        self._max_step = min(span / 50, 4 / rate if rate else np.inf)
        self._equation = DenseEquation(flux, shape, self._is_stiff)
        samples = min(ceil(span / (finest_dt or span)), _MOST_SAMPLES)
        self._forcing = Forcing(flux, shape, t_start, t_end, samples)
        self._X0, self._t_start, self._t_end, self._span = X0, t_start, t_end, span
        self._stops = stops
        self._limit = blow_up_limit(X0)
        self._budget = min(_MAX_EVALUATIONS, _MAX_ENTRIES_EVALUATED / X0.size)
        self._evaluations = 0
        self.name = "extrapolated IMEX Euler" if self._is_stiff else "DOP853"
        self.tolerance = 1e-10 if self._is_stiff else 1e-12

    def states(self, times: Sequence[float], slack: float, progress: Progress) -> Iterator[Array]:
        """The solution at each of the increasing times, with the tolerance times `slack`."""
        self._evaluations, self._progress = 0, progress
        self._rtol = self.tolerance * slack
        self._negligible = 1e-3 * self._typical_norm()
        if self._is_stiff:
            return self._extrapolated(times)
        return self._runge_kutta(times, self._X0, self._t_start)

    def _typical_norm(self) -> float:
        times = self._t_start + self._span * np.array([0.0, 0.137, 0.389, 0.757])
        times = np.append(times, self._forcing.peaks)
        pushes = (np.linalg.norm(self._equation.explicit(t, self._X0)) for t in times)
        return float(np.linalg.norm(self._X0) or 1e-3 * self._span * max(pushes) or 1.0)

    def _check(self, t: float, X: Array) -> None:
        norm = np.linalg.norm(X)
        if not norm < self._limit:
            raise BlewUp(t)
        if self._evaluations > self._budget * (0.1 + 0.9 * (t - self._t_start) / self._span):
            raise TooCostly
        self._progress(t)

    def _runge_kutta(self, times: Sequence[float], X: Array, start: float) -> Iterator[Array]:
        from scipy.integrate import DOP853  # slow to load, and most runs never need it

        def slope(t: float, x: Array) -> Array:
            value = self._equation.explicit(t, x.reshape(X.shape))
            if value.dtype.kind == "c" and X.dtype.kind == "f":
                raise _TurnedComplex
            return value.ravel()

        atol = self._rtol * self._negligible / np.sqrt(X.size)

        def solver_from(t: float, x: Array) -> Any:
            t, jump = self._forcing.smooth_stretch(t)
            return DOP853(slope, t, x, min(jump, self._t_end), self._max_step, self._rtol, atol)

        t, x, done = start, X.ravel(), 0
        try:
            if not np.isfinite(slope(t, x)).all():
                raise BlewUp(t)
            solver = solver_from(t, x)
            while done < len(times):
                if solver.status == "finished":
                    solver = solver_from(t, x)
                solver.max_step = self._forcing.longest_step(solver.t, self._max_step, self._rtol)
                if solver.step() is not None:
                    solver = solver_from(*self._past_jump(solver.t, solver.y, slope))
                self._evaluations += solver.n_stages
                self._check(solver.t, solver.y)
                if times[done] <= solver.t and solver.t_old is not None:
                    between = solver.dense_output()
                    while done < len(times) and times[done] <= solver.t:
                        yield between(times[done]).reshape(X.shape)
                        done += 1
                t, x = solver.t, solver.y
        except _TurnedComplex:
            yield from self._runge_kutta(times[done:], x.reshape(X.shape).astype(complex), t)

    def _past_jump(
        self, t: float, x: Array, slope: Callable[[float, Array], Array]
    ) -> tuple[float, Array]:
        """Where the flux jumps, no step meets the tolerance. One too short to matter crosses it."""
        hop = min(1e-14 * max(abs(t), self._span), self._t_end - t)
        change = hop * slope(t + hop, x)
        if not np.linalg.norm(change) <= 1e-6 * max(float(np.linalg.norm(x)), self._negligible):
            raise BlewUp(t)
        return t + hop, x + change

    def _extrapolated(self, times: Sequence[float]) -> Iterator[Array]:
        """March through evenly spaced stops, and reach any other time by a side trip."""
        spacing = self._span / self._stops
        X, h, reached, stop = self._X0, spacing / 100, self._t_start, 1
        for t in times:
            while (end := self._t_start + stop * spacing) <= t + 1e-9 * spacing:
                X, h = self._march(X, reached, end, h)
                reached, stop = end, stop + 1
            spent = self._evaluations
            yield self._march(X, reached, t, h)[0]
            self._evaluations = spent

    def _march(self, X: Array, t: float, end: float, h: float) -> tuple[Array, float]:
        while end - t > 1e-12 * self._span:
            t, jump = self._forcing.smooth_stretch(t)
            size = self._forcing.longest_step(t, min(h, end - t, jump - t), self._rtol)
            candidate, error = self._try_step(X, t, size)
            growth = 0.8 * max(error, 1e-9) ** (-1 / len(_SUBDIVISIONS)) if error < np.inf else 0.1
            if error <= 1:
                X, t = candidate, jump if size == jump - t else t + size
                h = max(h if size < h else 0, size * min(4.0, growth))
                self._check(t, X)
            else:
                h = size * max(0.1, growth)
                if h < 1e-15 * (abs(t) or self._span * 1e-10):
                    raise BlewUp(t)
        return X, h

    def _try_step(self, X: Array, t: float, h: float) -> tuple[Array, float]:
        """The Aitken–Neville table, up to the row that meets the tolerance, and its error."""
        row: list[Array] = []
        error = np.inf
        for j, count in enumerate(_SUBDIVISIONS):
            Z = X
            for k in range(count):
                Z = imex(self._equation, t + k * h / count, h / count, Z)
            self._evaluations += count
            previous, row = row, [Z]
            for k, older in enumerate(previous):
                row.append(row[k] + (row[k] - older) / (count / _SUBDIVISIONS[j - k - 1] - 1))
            if j >= 3:
                allowed = self._rtol * max(float(np.linalg.norm(row[-1])), self._negligible)
                error = float(np.linalg.norm(row[-1] - row[-2]) / allowed)
                if error <= 1:
                    # Converging early shows that a longer step would do.
                    return row[-1], error if j == len(_SUBDIVISIONS) - 1 else 1e-3
        return row[-1], error


class _TurnedComplex(Exception):
    pass
