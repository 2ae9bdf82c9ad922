"""What every run keeps of each recorded time."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dlra_cli.errors import InputError, Notice, quoted, shape_text
from dlra_cli.lowrank.arrays import Array, as_numbers
from dlra_cli.lowrank.matrix import LowRank, singular_values

_OBSERVABLE = "observable:"


class History:
    """Unless `is_quiet`, it warns once of each observable that is not finite."""

    def __init__(
        self, observables: Mapping[str, Callable[[float, LowRank], Any]], is_quiet: bool = False
    ) -> None:
        self._observables = observables
        self.times: list[float] = []
        self._steps: list[float] = []
        self._spectra: list[Array] = []
        self._observed: dict[str, list[Array]] = {name: [] for name in observables}
        self._warned = set(observables if is_quiet else ())

    def add(self, t: float, Y: LowRank, step: float) -> None:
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
        self._spectra.append(singular_values(Y.G))

    def _warn_not_finite(self, name: str, t: float, Y: LowRank) -> None:
        typed = getattr(self._observables[name], "why_not_finite", None)
        cause = (typed and typed(t, Y)) or "check it for a division by zero, or an overflow"
        message = f"the observable {quoted(name)} is not finite, first at t = {t:.6g}: {cause}"
        warnings.warn(message, Notice, stacklevel=6)

    def arrays(self) -> dict[str, Array]:
        ranks = np.array([len(values) for values in self._spectra], dtype=np.int64)
        table = np.full((len(ranks), ranks.max(initial=0)), np.nan)
        for row, values in zip(table, self._spectra, strict=True):
            row[: len(values)] = values
        series = {"t": np.array(self.times), "step_size": np.array(self._steps)}
        return series | {"singular_values": table, "active_rank": ranks}

    def observables(self) -> dict[str, Array]:
        return {name: np.array(rows) for name, rows in self._observed.items()}

    def stored(self) -> dict[str, Array]:
        """Observables go by number, since a name may be no key in a file."""
        observed = enumerate(self.observables().values())
        return self.arrays() | {f"{_OBSERVABLE}{k}": rows for k, rows in observed}

    def restore(self, stored: Mapping[str, Array]) -> None:
        self.times, self._steps = stored["t"].tolist(), stored["step_size"].tolist()
        pairs = zip(stored["singular_values"], stored["active_rank"], strict=True)
        self._spectra = [values[:rank] for values, rank in pairs]
        for k, name in enumerate(self._observed):
            self._observed[name] = list(stored[f"{_OBSERVABLE}{k}"])
            if not np.isfinite(self._observed[name]).all():
                self._warned.add(name)
