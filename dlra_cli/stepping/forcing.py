"""Keeping a step that is chosen by its error from passing over a short pulse or a jump.

A step sees the flux at a few times only. So whatever varies in time is scanned beforehand on a
fine grid, and a step may be only as long as that looks like a polynomial. No error estimate holds
across a jump, so a step ends just before one, and the next begins just after it.
"""

from cmath import isfinite
from contextlib import suppress
from functools import partial
from math import ceil, floor, inf

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dlra_cli.flux.signals import Signal, push, signals
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import Array
from dlra_cli.stepping.schedule import Schedule

_SAMPLES, _FEWEST_SAMPLES = 2000, 200
"""The times at which a signal is scanned. A pulse that falls between two of them is missed."""
_ENTRIES_SCANNED = 4e7
"""A large signal gets fewer times, down to `_FEWEST_SAMPLES`, to keep within so many entries."""

_DEGREE = 6
"""Of the polynomial: about as much as the six stages of `ark4` can see of a signal."""

_UNSEEN = 1e-7
"""Of a signal's largest value. Less may be the rounding of data stored in single precision."""

_JUMP_WIDTH = 4e-15
"""Of the largest time: how closely a jump is located, which is twice the shortest step."""

_NEGLIGIBLE = 1e-20
"""Of the norm that the strongest push would give over the whole span: far below its rounding."""


class Forcing:
    """The scan of a flux. With `samples`, every term is scanned at least that many times."""

    def __init__(
        self, flux: Term, shape: tuple[int, int], schedule: Schedule, samples: int = 0
    ) -> None:
        self._t_start, self._span = schedule.t_start, schedule.span
        ends = schedule.t_start, schedule.t_end
        self._signals: list[Array] = []
        self._jumps: list[tuple[float, float]] = []
        self.peaks: list[float] = []
        """When each thing that varies is largest."""
        for signal, cost in signals(flux, shape):
            count = max(samples, _FEWEST_SAMPLES, min(_SAMPLES, int(_ENTRIES_SCANNED / cost)))
            values = _values(signal, times := np.linspace(*ends, count + 1))
            if size := abs(values).max():
                self._signals.append(values / size)
                self.peaks.append(float(times[abs(values).argmax()]))
                self._jumps += _jumps(signal, times, values)
        for switch in flux.switches:
            # One switch may mark the centre of a pulse, and the next its edges.
            times = np.union1d(np.linspace(*ends, _SAMPLES + 1), self._jumps)
            self._jumps += _jumps(switch, times, _values(switch, times))
        self._jumps.sort()
        strongest = abs(_values(push(flux, shape), np.array(self.peaks))).max() if self.peaks else 0
        self.negligible_norm = _NEGLIGIBLE * self._span * float(strongest)
        """A run from zero need not resolve less than this, as in the far tail of a pulse."""

    def smooth_stretch(self, t: float) -> tuple[float, float]:
        """t, or the end of the jump that it lies on; and where the next jump begins."""
        for before, after in self._jumps:
            if t < before:
                return t, before
            t = max(t, after)
        return t, inf

    def longest_step(self, t: float, h: float, tolerance: float) -> float:
        """h, halved until a polynomial fits each signal from t to t + h within `tolerance`."""
        for values in self._signals:
            spacing = self._span / (len(values) - 1)
            while h > 2 * spacing:
                # A fit to fewer than twice as many samples as its degree would prove little.
                first = floor((t - self._t_start) / spacing)
                stop = min(len(values), first + max(ceil(h / spacing) + 2, 2 * _DEGREE))
                window = values[min(first, stop - 2 * _DEGREE) : stop]
                basis = chebvander(np.linspace(-1, 1, len(window)), _DEGREE)
                fit = basis @ np.linalg.solve(basis.T @ basis, basis.T @ window)
                if abs(window - fit).max() <= max(tolerance, _UNSEEN):
                    break
                h /= 2
        return h


def _values(signal: Signal, times: Array) -> Array:
    return np.array([_value(signal, t) for t in times.tolist()])


def _value(signal: Signal, t: float) -> complex:
    """The signal's X is arbitrary, so only a step may call an error or a NaN here a failure."""
    with suppress(Exception), np.errstate(all="ignore"):
        if isfinite(value := signal(t)):
            return value
    return 0.0


def _jumps(signal: Signal, times: Array, values: Array) -> list[tuple[float, float]]:
    """Narrow intervals that each hold a jump, sought where a change is twice a neighbour's."""
    changes, unseen = np.pad(abs(np.diff(values)), 1), _UNSEEN * abs(values).max()
    stands_out = changes[1:-1] > 2 * np.minimum(changes[:-2], changes[2:]) + unseen
    width = _JUMP_WIDTH * max(abs(times[0]), abs(times[-1]))
    found = (
        _bisected(partial(_value, signal), float(times[k]), float(times[k + 1]), width)
        for k in np.flatnonzero(stands_out)
    )
    return [(a - width, b + width) for a, b in filter(None, found) if b + 2 * width < times[-1]]


def _bisected(signal: Signal, a: float, b: float, width: float) -> tuple[float, float] | None:
    """An interval of that width inside [a, b] across which the signal jumps, if it does.

    A continuous signal's change shrinks with the interval. A jump keeps over a quarter of it.
    """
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
