"""The times of a spec, with their defaults filled in and checked."""

from typing import Any

import numpy as np

from dlra_cli.errors import InputError, Key
from dlra_cli.files.arrays import Series
from dlra_cli.spec.models import MAX_STEPS, Spec


def with_times(spec: Spec, series: Series | None = None) -> Spec:
    defaults: dict[str, Any] = {"t_end": spec.t_end or 1.0}
    if series and spec.problem.kind == "snapshots":
        defaults = _of_snapshots(spec, series.count, spec.problem.spacing)
    start, end = spec.t_start, defaults["t_end"]
    if end <= start:
        fix = "raise t_end" if spec.t_end else "add a later t_end"
        raise InputError(f"runs would end at t = {end:g}; lower this, or {fix}", ("t_start",))
    spec = spec.model_copy(update=defaults)
    steps: dict[Key, float | None] = {("dts", k): dt for k, dt in enumerate(spec.dts or [])}
    for key, step in (steps | {("reference", "dt"): spec.reference.dt}).items():
        if step and (count := (end - start) / step) > MAX_STEPS:
            message = f"this makes {count:.1e} steps and the limit is {MAX_STEPS:.0e}; raise it"
            raise InputError(message, key)
    blur = 1e-12 * (end - start)
    for k, t in enumerate(spec.save if isinstance(spec.save, list) else []):
        if not start - blur <= t <= end + blur:
            message = f"runs go from t = {start:g} to {end:g}; remove {t:g}, or change t_end"
            raise InputError(message, ("save", k))
    return spec


def _of_snapshots(spec: Spec, count: int, spacing: float) -> dict[str, Any]:
    last = float(f"{(count - 1) * spacing:.15g}")
    t_end = spec.t_end or last
    if t_end > last * (1 + 1e-9):
        raise InputError(f"the snapshots end at t = {last:g}; use at most that", ("t_end",))
    if spec.t_start < 0:
        raise InputError("the snapshots begin at t = 0; use at least that", ("t_start",))
    times: dict[Key, float] = {("t_start",): spec.t_start, ("t_end",): t_end}
    for key, value in (times | {("dts", k): dt for k, dt in enumerate(spec.dts or [])}).items():
        nearest = max(1.0, float(np.round(value / spacing)))
        if value and abs(value / spacing - nearest) > 1e-9 * nearest:
            raise InputError(
                f"{value:g} is not a multiple of the snapshots' spacing {spacing:g}; try "
                f"{nearest * spacing:g}",
                key,
            )
    return {"t_end": t_end} | ({} if spec.rtol else {"dts": spec.dts or [spacing]})
