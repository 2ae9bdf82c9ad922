"""Many steps in one compiled call, for problems so small that Python's calls would dominate.

Numba compiles the integrator's own `step` function, so the method is still written once. This
file only tells it what `flows`, `qr` and `adjoint` mean for a real stencil with Euler substeps.
"""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload, overload_method, register_jitable

from dlra_cli.flux.stencil import Stencil
from dlra_cli.flux.stencil_kernels import project
from dlra_cli.flux.term import Term
from dlra_cli.lowrank.arrays import REAL, Array
from dlra_cli.lowrank.compiled import kernel
from dlra_cli.lowrank.matrix import LowRank
from dlra_cli.lowrank.products import (
    add_scaled,
    adjoint,
    frobenius,
    real_inner,
    real_project_out,
    real_times,
    transposed,
)
from dlra_cli.lowrank.qr import qr
from dlra_cli.lowrank.qr_kernels import small_qr

STEPS_AT_ONCE = 500
_MAX_SIZE = 1000
_STEPS = {"dlra_cli.integrators.ksl", "dlra_cli.integrators.chart"}


def can_compile(step: object, flux: Term, Y: LowRank) -> bool:
    return (
        getattr(step, "__module__", None) in _STEPS
        and isinstance(flux, Stencil)
        and flux.steps_in_bulk
        and max(Y.shape) <= _MAX_SIZE
        and Y.U.dtype == Y.G.dtype == Y.V.dtype == REAL
        and Y.G[-1, -1] != 0  # only the full `qr` gives zero columns generic directions
    )


def compiled_steps(
    step: object, flux: Term, Y: LowRank, h: float, times: Array, limit: float
) -> tuple[LowRank, int]:
    """Step from each of the times, until the norm passes `limit`. Also returns how many."""
    assert isinstance(flux, Stencil)
    operands = flux.operands(times)
    *factors, count = _loop_for(step)(*operands, *map(np.ascontiguousarray, Y), h, limit)
    return LowRank(*factors), count


@cache
def _loop_for(step: Any) -> Callable[..., Any]:
    register_jitable(step)

    def loop(
        bands: Array,
        b: Array,
        c: Array,
        amplitudes: Array,
        U: Array,
        G: Array,
        V: Array,
        h: float,
        limit: float,
    ) -> tuple[Array, Array, Array, int]:
        done = 0
        while done < len(amplitudes) and frobenius(G) < limit:
            # The flux is already fixed at the step's start, so the step needs no true time.
            U, G, V = step(_EulerFlows(bands, b, c, amplitudes[done]), 0.0, h, LowRank(U, G, V))
            done += 1
        return U, G, V, done

    loop.__qualname__ = step.__module__  # each integrator gets its own files in the cache
    return kernel(loop)


class _EulerFlows(NamedTuple):
    bands: Array
    b: Array
    c: Array
    d: Array


def _flow(name: str) -> Callable[[Any], Any]:
    """Make a function the compiled method `name` of _EulerFlows."""

    def register(function: Any) -> None:
        @wraps(function)
        def choose(flows: Any, *args: Any, **kwargs: Any) -> Any:
            return function if flows.instance_class is _EulerFlows else None

        overload_method(types.NamedTuple, name, inline="always")(choose)

    return register


@_flow("K")
def _K(flows: Any, t: float, h: float, U: Array, G: Array, V: Array, normal: bool = False) -> Array:
    K = real_times(U, G)
    slope = project(flows.bands, flows.b, flows.c, flows.d, K, V, V, np.False_)
    return add_scaled(K, h, real_project_out(U, slope) if normal else slope)


@_flow("L")
def _L(flows: Any, t: float, h: float, U: Array, G: Array, V: Array, normal: bool = False) -> Array:
    L = real_times(V, transposed(G))
    slope = project(flows.bands, flows.b, flows.c, flows.d, U, L, U, np.True_)
    return add_scaled(L, h, real_project_out(V, slope) if normal else slope)


@_flow("core")
def _core(
    flows: Any, t: float, h: float, U: Array, G: Array, V: Array, backward: bool = False
) -> Array:
    L = real_times(V, transposed(G))
    slope = real_inner(project(flows.bands, flows.b, flows.c, flows.d, U, L, U, np.True_), V)
    return add_scaled(G, -h if backward else h, slope)


overload(qr, strict=False)(lambda K: small_qr)
overload(adjoint)(lambda A: lambda A: transposed(A))
