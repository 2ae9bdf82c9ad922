"""What a run gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from dlra_cli.errors import shape_text
from dlra_cli.lowrank.arrays import Array
from dlra_cli.lowrank.matrix import LowRank


@dataclass(frozen=True, kw_only=True)
class Solution:
    """What `solve` and `load` return. The arrays have a row for each recorded time.

    final: the solution at `t[-1]`, which is `t_end` unless the run diverged.
    singular_values: padded with NaN where the rank was below its largest.
    error: ‖X − Y‖ in the Frobenius norm, if there is an exact solution or a reference.
    steps, rejected: how many steps were accepted, and how many were tried in vain.
    seconds: the time spent stepping, without set-up, compilation or recording.
    saved: the solution at each time of `save`.
    observables: the values of each, by name.
    dense_from: the time from which the run stored the full matrix, if it did.
    evaluations: how many products with the flux the integrator asked for.
    cpu_seconds: as `seconds`, but the processor's time. Files of earlier releases lack these two.
    repeat: which of a spec's `repeats` this is.
    """

    final: LowRank
    t: Array
    singular_values: Array
    active_rank: Array
    error: Array | None
    status: Literal["ok", "diverged"]
    message: str
    steps: int
    seconds: float
    saved: Mapping[float, LowRank] = field(default_factory=dict)
    observables: Mapping[str, Array] = field(default_factory=dict)
    label: str = ""
    dt: float | None = None
    rtol: float | None = None
    rejected: int = 0
    dense_from: float | None = None
    evaluations: int | None = None
    cpu_seconds: float | None = None
    repeat: int = 0

    def __repr__(self) -> str:
        size = f"{shape_text(self.final.shape)} of rank {self.final.rank}"
        error = "" if self.error is None else f", error {self.error[-1]:.3e}"
        return f"<Solution, {self.status} at t = {self.t[-1]:g}: {size}{error}>"
