"""Solving for the full matrix to a tolerance, for `reference: auto`."""

from collections.abc import Iterator, Sequence

import numpy as np

from dlra_cli.flux.implicit import stiffness
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.reference.dense import BlewUp, DenseEquation, Progress
from dlra_cli.stepping.loop import blow_up_limit
from dlra_cli.stepping.substeps import imex

_EXPLICIT_STIFFNESS = 1e4  # rate × t_end; past it, stability alone costs 30,000 evaluations
_MAX_EVALUATIONS = 400_000
_MAX_ENTRIES_EVALUATED = 1e10
_SUBDIVISIONS = (1, 2, 3, 4, 6, 8, 12)


class TooCostly(ArithmeticError):
    """The tolerance would take unreasonably many steps."""


class AccurateSolver:
    """Dormand–Prince 8(5,3), or on stiff problems IMEX Euler extrapolated up to order 7."""

    def __init__(self, flux: Term, X0: Array, t_end: float, stops: int) -> None:
        rate = stiffness(flux)
        self._is_stiff = rate * t_end > _EXPLICIT_STIFFNESS
        # At its limit of stability, about 6 / rate, DOP853 is far less accurate than it reports.
        self._max_step = min(t_end / 50, 4 / rate if rate else np.inf)
        self._equation = DenseEquation(flux, (X0.shape[0], X0.shape[1]), self._is_stiff)
        self._X0, self._t_end, self._stops = X0, t_end, stops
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
        return self._extrapolated(times) if self._is_stiff else self._runge_kutta(times, self._X0)

    def _typical_norm(self) -> float:
        times = self._t_end * np.array([0.0, 0.137, 0.389, 0.757])
        pushes = (np.linalg.norm(self._equation.explicit(t, self._X0)) for t in times)
        return float(np.linalg.norm(self._X0) or 1e-3 * self._t_end * max(pushes) or 1.0)

    def _check(self, t: float, X: Array) -> None:
        norm = np.linalg.norm(X)
        if not norm < self._limit:
            raise BlewUp(t)
        if self._evaluations > self._budget * (0.1 + 0.9 * t / self._t_end):
            raise TooCostly
        self._progress(t)

    def _runge_kutta(self, times: Sequence[float], X: Array, start: float = 0.0) -> Iterator[Array]:
        from scipy.integrate import DOP853  # slow to load, and most runs never need it

        def slope(t: float, x: Array) -> Array:
            value = self._equation.explicit(t, x.reshape(X.shape))
            if value.dtype.kind == "c" and X.dtype.kind == "f":
                raise _TurnedComplex
            return value.ravel()

        atol = self._rtol * self._negligible / np.sqrt(X.size)
        t, x, done = start, X.ravel(), 0
        try:
            if not np.isfinite(slope(t, x)).all():
                raise BlewUp(t)
            solver = DOP853(
                slope, t, x, self._t_end, rtol=self._rtol, atol=atol, max_step=self._max_step
            )
            while done < len(times):
                if solver.step() is not None:
                    raise BlewUp(solver.t)
                self._evaluations += solver.n_stages
                self._check(solver.t, solver.y)
                if times[done] <= solver.t:
                    between = solver.dense_output()
                    while done < len(times) and times[done] <= solver.t:
                        yield between(times[done]).reshape(X.shape)
                        done += 1
                t, x = solver.t, solver.y
        except _TurnedComplex:
            yield from self._runge_kutta(times[done:], x.reshape(X.shape).astype(complex), t)

    def _extrapolated(self, times: Sequence[float]) -> Iterator[Array]:
        """March through evenly spaced stops, and reach any other time by a side trip."""
        spacing = self._t_end / self._stops
        X, h, stop = self._X0, spacing / 100, 0
        for t in times:
            while (stop + 1) * spacing <= t + 1e-9 * spacing:
                X, h = self._march(X, stop * spacing, (stop + 1) * spacing, h)
                stop += 1
            spent = self._evaluations
            yield self._march(X, stop * spacing, t, h)[0]
            self._evaluations = spent

    def _march(self, X: Array, t: float, end: float, h: float) -> tuple[Array, float]:
        while end - t > 1e-12 * self._t_end:
            size = min(h, end - t)
            candidate, error = self._try_step(X, t, size)
            growth = 0.8 * max(error, 1e-9) ** (-1 / len(_SUBDIVISIONS)) if error < np.inf else 0.1
            if error <= 1:
                X, t = candidate, t + size
                h = max(h if size < h else 0, size * min(4.0, growth))
                self._check(t, X)
            else:
                h = size * max(0.1, growth)
                if h < 1e-15 * (t or self._t_end * 1e-10):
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
