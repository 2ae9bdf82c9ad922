"""Keeping a step that is chosen by its error from passing over a short pulse or a jump.

A step sees the flux at a few times only. So whatever varies in time is scanned beforehand on a
fine grid, and a step may be only as long as that looks like a polynomial. No error estimate holds
across a jump, so a step ends just before one, and the next begins just after it.
"""

from cmath import isfinite
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from math import ceil, floor, inf

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dlra_cli.flux.pointwise import Pointwise, blocks_of
from dlra_cli.flux.source import Outer
from dlra_cli.flux.term import Sum, Term, unscaled, value_at
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank, orthonormalised
from dlra_cli.lowrank.products import inner

Signal = Callable[[float], complex]

_SAMPLES = 2000
_FEWEST_SAMPLES = 200
_LINES_SCANNED = 128
_ENTRIES_SCANNED = 4e7
_DEGREE = 6
_UNSEEN = 1e-7  # of a signal's largest value
_NEGLIGIBLE = 1e-20


class Forcing:
    """With `samples`, every term is scanned at least that many times."""

    def __init__(
        self, flux: Term, shape: tuple[int, int], t_start: float, t_end: float, samples: int = 0
    ) -> None:
        self._t_start, self._span = t_start, t_end - t_start
        self._signals: list[Array] = []
        self._jumps: list[tuple[float, float]] = []
        self.peaks: list[float] = []
        """When each thing that varies is largest."""
        for signal, cost in _signals(flux, shape, t_start, self._span):
            count = max(samples, _FEWEST_SAMPLES, min(_SAMPLES, int(_ENTRIES_SCANNED / cost)))
            self._scan(signal, np.linspace(t_start, t_end, count + 1))
        for switch in flux.switches:
            # One switch may mark the centre of a pulse, and the next its edges.
            times = np.union1d(np.linspace(t_start, t_end, _SAMPLES + 1), self._jumps)
            self._scan(switch, times, only_for_jumps=True)
        self._jumps.sort()
        self.negligible_norm = _NEGLIGIBLE * self._span * _largest_push(flux, shape, self.peaks)
        """Beside what is to come. It spares a run from zero the far tail of a pulse."""

    def _scan(self, signal: Signal, times: Array, only_for_jumps: bool = False) -> None:
        signal = partial(_value, signal)
        values = np.array([signal(t) for t in times.tolist()])
        if not (size := abs(values).max()):
            return
        if not only_for_jumps:
            self._signals.append(values / size)
            self.peaks.append(float(times[abs(values).argmax()]))
        changes = np.pad(abs(np.diff(values)), 1)
        stands_out = changes[1:-1] > 2 * np.minimum(changes[:-2], changes[2:]) + _UNSEEN * size
        margin = 4e-15 * max(abs(times[0]), abs(times[-1]))
        for k in np.flatnonzero(stands_out):
            jump = _bisected(signal, float(times[k]), float(times[k + 1]), margin)
            if jump and jump[1] + 2 * margin < times[-1]:
                self._jumps.append((jump[0] - margin, jump[1] + margin))

    def smooth_stretch(self, t: float) -> tuple[float, float]:
        """t, or the end of the jump that it lies on; and where the next jump begins."""
        for before, after in self._jumps:
            if t < before:
                return t, before
            t = max(t, after)
        return t, inf

    def longest_step(self, t: float, h: float, tolerance: float) -> float:
        """h, halved until it holds nothing sharp that is above `tolerance` in relative size."""
        for values in self._signals:
            spacing = self._span / (len(values) - 1)
            while h > 2 * spacing:
                first = floor((t - self._t_start) / spacing)
                stop = min(len(values), first + max(ceil(h / spacing) + 2, 2 * _DEGREE))
                window = values[min(first, stop - 2 * _DEGREE) : stop]
                basis = chebvander(np.linspace(-1, 1, len(window)), _DEGREE)
                fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ window)
                if abs(window - fit).max() <= max(tolerance, _UNSEEN):
                    break
                h /= 2
        return h


def _value(signal: Signal, t: float) -> complex:
    """The point is arbitrary, so only a step may call an error or a NaN here a failure."""
    with suppress(Exception), np.errstate(all="ignore"):
        if isfinite(value := signal(t)):
            return value
    return 0.0


def _bisected(signal: Signal, a: float, b: float, width: float) -> tuple[float, float] | None:
    """An interval of that width inside [a, b] across which the signal jumps, if it does."""
    first, last = signal(a), signal(b)
    least = abs(last - first) / 4
    while b - a > width:
        middle = (a + b) / 2
        value = signal(middle)
        if abs(value - first) > abs(last - value):
            b, last = middle, value
        else:
            a, first = middle, value
        if not abs(last - first) > least:
            return None
    return a, b


def _signals(
    flux: Term, shape: tuple[int, int], t_start: float, span: float
) -> Iterator[tuple[Signal, float]]:
    """Numbers that change when the flux does, each with the entries that one value costs."""
    n, m = shape
    for part in flux.parts():
        scalar, term = unscaled(part)
        if callable(scalar):
            yield partial(value_at, scalar), 1
        if not (term.varies and term.during(t_start, span) is term):
            continue
        cost = n * m if term.forms_matrix else (n + m) * (1 if isinstance(term, Outer) else 10)
        if isinstance(term, Pointwise):
            yield _sampled(term, shape), cost + _LINES_SCANNED**2
            # At another point the function may feel a change that it ignores at ours.
            yield from _signals(Sum(term._terms), shape, t_start, span)
        else:
            yield _sketch(term, shape), cost


def _point(shape: tuple[int, int], height: float = 1.0) -> LowRank:
    """A smooth, positive matrix of rank one."""
    u, v = (2 + np.cos(np.linspace(0, 7, size))[:, None] for size in shape)
    return orthonormalised(LowRank(u, np.full((1, 1), height / 20), v))


def _sketch(term: Term, shape: tuple[int, int], height: float = 1.0) -> Signal:
    """A random combination of the term's entries."""
    U, G, V = _point(shape, height)
    K, (z, w) = U * G, (np.random.default_rng(size).standard_normal((size, 1)) for size in shape)
    return lambda t: inner(z, term.right(t, K, V, w)).item()


def _largest_push(flux: Term, shape: tuple[int, int], times: list[float]) -> float:
    """About the largest norm of the flux at X = 0."""
    if not times:
        return 0.0
    at_rest = _sketch(flux, shape, height=0)
    return max(abs(_value(at_rest, t)) for t in times)


def _sampled(term: Pointwise, shape: tuple[int, int]) -> Signal:
    """A random combination of the entries on a grid."""
    Y, rng = _point(shape), np.random.default_rng(0)
    i, j = (np.linspace(0, size - 1, min(size, _LINES_SCANNED)).astype(int) for size in shape)
    z, w = rng.standard_normal(len(i)), rng.standard_normal(len(j))
    return lambda t: (z @ blocks_of(term, t, Y, [])(i, j) @ w).item()
