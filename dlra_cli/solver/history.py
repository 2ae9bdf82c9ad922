"""What every run keeps of each recorded time."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, Notice, quoted, shape_text
from dlra_cli.lowrank.arrays import Array, as_numbers
from dlra_cli.lowrank.matrix import singular_values
from dlra_cli.lowrank.named import ALONE, Matrices, arrays_of, by_name, keyed

_OBSERVABLE = "observable:"


class History:
    """Unless `is_quiet`, it warns once of each observable that is not finite."""

    def __init__(
        self,
        observables: Mapping[str, Callable[[float, Any], Any]],
        unknowns: Sequence[str] = (),
        is_quiet: bool = False,
    ) -> None:
        self._observables = observables
        self.times: list[float] = []
        self._steps: list[float] = []
        self._spectra: dict[str, list[Array]] = {name: [] for name in unknowns or [ALONE]}
        self._observed: dict[str, list[Array]] = {name: [] for name in observables}
        self._warned = set(observables if is_quiet else ())

    def add(self, t: float, Y: Matrices, step: float) -> None:
        for name, rows in self._observed.items():
            value = as_numbers(self._observables[name](t, Y), f"the observable {quoted(name)}")
            if rows and value.shape != rows[0].shape:
                raise InputError(
                    f"the observable {quoted(name)} is {shape_text(value.shape)} at t = {t:g} but "
                    f"was {shape_text(rows[0].shape)}; its shape must not change"
                )
            if name not in self._warned and not np.isfinite(value).all():
                self._warned.add(name)
                self._warn_not_finite(name, t, Y)
            rows.append(value.copy())
        self.times.append(t)
        self._steps.append(step)
        for name, part in by_name(Y).items():
            self._spectra[name].append(singular_values(part.G))

    def _warn_not_finite(self, name: str, t: float, Y: Matrices) -> None:
        typed = getattr(self._observables[name], "why_not_finite", None)
        cause = (typed and typed(t, Y)) or "check it for a division by zero, or an overflow"
        message = f"the observable {quoted(name)} is not finite, first at t = {t:.6g}: {cause}"
        warnings.warn(message, Notice, stacklevel=6)

    def arrays(self) -> dict[str, Array]:
        """A system as a whole has all its unknowns' singular values, and their highest rank."""
        found = {"t": np.array(self.times), "step_size": np.array(self._steps)}
        for name, spectra in self._spectra.items():
            ranks = np.array([len(values) for values in spectra], dtype=np.int64)
            found |= keyed(name, {"singular_values": _padded(spectra), "active_rank": ranks})
        if ALONE not in self._spectra:
            times = list(zip(*self._spectra.values(), strict=True))
            found["singular_values"] = _padded([-np.sort(-np.concatenate(each)) for each in times])
            found["active_rank"] = np.array([max(map(len, each)) for each in times], np.int64)
        return found

    def observables(self) -> dict[str, Array]:
        return {name: np.array(rows) for name, rows in self._observed.items()}

    def stored(self) -> dict[str, Array]:
        """Observables go by number, since a name may be no key in a file."""
        observed = enumerate(self.observables().values())
        return self.arrays() | {f"{_OBSERVABLE}{k}": rows for k, rows in observed}

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.times, self._steps = stored["t"].tolist(), stored["step_size"].tolist()
        for name in self._spectra:
            own = arrays_of(name, stored)
            pairs = zip(own["singular_values"], own["active_rank"], strict=True)
            self._spectra[name] = [values[:rank] for values, rank in pairs]
        for k, name in enumerate(self._observed):
            self._observed[name] = list(stored[f"{_OBSERVABLE}{k}"])
            if not np.isfinite(self._observed[name]).all():
                self._warned.add(name)


def _padded(spectra: list[Array]) -> Array:
    table = np.full((len(spectra), max(map(len, spectra), default=0)), np.nan)
    for row, values in zip(table, spectra, strict=True):
        row[: len(values)] = values
    return table
