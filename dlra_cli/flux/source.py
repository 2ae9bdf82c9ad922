"""Terms that do not depend on X."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, shape_text
from dlra_cli.flux.term import Function, Term
from dlra_cli.lowrank.arrays import Array, as_dense, as_matrix
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import adjoint, inner, times


class Factored(Term):
    """The term C(t) D(t)*, from a function that returns both factors."""

    def __init__(self, factors: Callable[[float], tuple[Array, Array]]) -> None:
        self._compute = factors
        self._latest = (0.0, factors(0.0))
        self.shape = len(self._latest[1][0]), len(self._latest[1][1])

    def factors(self, t: float) -> tuple[Array, Array]:
        latest = self._latest  # a step asks several times about the same t
        if latest[0] != t:
            latest = self._latest = (t, self._compute(t))
        return latest[1]

    def dense(self, t: float, X: Array) -> Array:
        C, D = self.factors(t)
        return C @ adjoint(D)

    def right(self, t: float, K: Array, V: Array, W: Array) -> Array:
        C, D = self.factors(t)
        return times(C, inner(D, W))

    def left(self, t: float, U: Array, L: Array, W: Array) -> Array:
        C, D = self.factors(t)
        return times(D, inner(C, W))

    def core(self, t: float, U: Array, G: Array, V: Array) -> Array:
        C, D = self.factors(t)
        return inner(U, C) @ inner(D, V)

    def on_columns(self, columns: Array) -> Term:
        return Factored(lambda t: (self.factors(t)[0], self.factors(t)[1][columns]))


class Source(Factored):
    """The term C Dᵀ, where `left` is C (n × k) and `right` is D (m × k, C by default).

    Each is a matrix, a vector (k = 1), or a function of t that returns one. ᵀ does not conjugate.
    """

    def __init__(self, left: Any, right: Any = None) -> None:
        C = _over_time(left, "the source's left factor")
        D = _over_time(left if right is None else right, "the source's right factor")
        shapes = C(0.0).shape, D(0.0).shape
        if shapes[0][1] != shapes[1][1]:
            raise InputError(
                f"the source's left factor is {shape_text(shapes[0])} and its right factor is "
                f"{shape_text(shapes[1])}; they need the same number of columns"
            )
        super().__init__(lambda t: (C(t), D(t).conj()))


class ColumnForcing(Factored):
    """The real rank-one source profile · amplitude(t)ᵀ.

    Given a column of times, `amplitude` returns a row for each, so that many steps share a call.
    """

    def __init__(self, profile: Array, amplitude: Callable[[Any], Any], m: int) -> None:
        self._amplitude, self._m = amplitude, m
        self.profile = np.array(profile)
        column = self.profile[:, None]
        super().__init__(lambda t: (column, self._amplitudes_at(t)))

    def _amplitudes_at(self, t: float) -> Array:
        values = np.empty((self._m, 1))
        values[:, 0] = self._amplitude(t)
        return values

    def on_columns(self, columns: Array) -> Term:
        def amplitude(t: Any) -> Any:
            values = self._amplitude(t)
            return values[..., columns] if np.shape(values)[-1:] == (self._m,) else values

        return ColumnForcing(self.profile, amplitude, len(columns))

    def amplitudes(self, times: Array) -> Array:
        values = np.empty((len(times), self._m))
        values[:] = self._amplitude(times[:, None])
        return values


class Increments(Term):
    """The flux (A(t + h) − A(t)) / h, which follows a known matrix A(t) through its increments."""

    def __init__(self, matrix: Callable[[float], LowRank | Array]) -> None:
        self._matrix = matrix
        start = matrix(0.0)
        self._end: tuple[float, LowRank | Array] = (0.0, start)
        self._latest: tuple[tuple[float, float], Term] | None = None
        self.shape = start.shape[0], start.shape[1]
        self.forms_matrix = not isinstance(start, LowRank)

    def dense(self, t: float, X: Array) -> Array:
        raise TypeError("increments are defined over an interval; call during(t, h) first")

    def during(self, t: float, h: float) -> Term:
        latest, (end_time, end) = self._latest, self._end
        if latest is None or latest[0] != (t, h):
            # Starting from the last interval's end halves the reads, and lets the sum telescope.
            before = end if abs(end_time - t) <= 1e-9 * h else self._matrix(t)
            after = self._matrix(t + h)
            latest = self._latest = ((t, h), _slope(before, after, h))
            self._end = (t + h, after)
        return latest[1]


def _slope(before: LowRank | Array, after: LowRank | Array, h: float) -> Term:
    if isinstance(before, LowRank) and isinstance(after, LowRank):
        C = np.hstack([times(after.U, after.G / h), times(before.U, -before.G / h)])
        D = np.hstack([after.V, before.V])
        return Factored(lambda t: (C, D))
    first, last = (X.dense() if isinstance(X, LowRank) else X for X in (before, after))
    slope = (last - first) / h
    return Function(lambda t, X: slope)


def _over_time(factor: Any, name: str) -> Callable[[float], Array]:
    first = np.ascontiguousarray(
        as_dense(as_matrix(factor(0.0) if callable(factor) else factor, name))
    )

    def at(t: float) -> Array:
        value = as_dense(as_matrix(factor(t), f"{name} at t = {t:g}"))
        if value.shape != first.shape:
            raise InputError(
                f"{name} is {shape_text(value.shape)} at t = {t:g} but {shape_text(first.shape)} "
                f"at t = 0; its shape must not change"
            )
        return value

    return at if callable(factor) else lambda t: first
