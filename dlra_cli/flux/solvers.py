"""Linear systems with many right sides: by FFT, or by a checked iteration."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg, gmres

from dlra_cli.lowrank.arrays import COMPLEX, REAL, Array

Map = Callable[[Array], Array]

SINGULAR = "an implicit step met a singular matrix"

AIM = 1e-13

_ROUNDING, _ACCEPTED = 1e-15, 1e-10
_RESTART, _CYCLES = 40, 200
_KRYLOV_ENTRIES = 2**26


def by_real_parts(real_map: Map, X: Array) -> Array:
    """Apply a real linear map, with the real and imaginary parts of X as separate columns."""
    if X.dtype != COMPLEX:
        return np.ascontiguousarray(real_map(X))
    return np.ascontiguousarray(real_map(np.ascontiguousarray(X).view(REAL))).view(COMPLEX)


def in_fourier_space(
    multiplier: Callable[[Array], Array], symbol: Array, X: Array, is_real: bool
) -> Array:
    """Multiply each column of X, a function on the symbol's grid, by `multiplier(symbol)`."""
    from scipy import fft  # slow to load, and most runs never need it

    grid, axes = symbol.shape, tuple(range(symbol.ndim))
    values = X.reshape(*grid, -1)
    if is_real and X.dtype == REAL:
        modes = fft.rfftn(values, axes=axes)
        modes *= multiplier(symbol[..., : grid[-1] // 2 + 1, None])
        return fft.irfftn(modes, grid, axes=axes, overwrite_x=True).reshape(X.shape)
    modes = fft.fftn(values, axes=axes)
    modes *= multiplier(symbol[..., None])
    return fft.ifftn(modes, axes=axes, overwrite_x=True).reshape(X.shape)


def iterated(
    system: Map,
    R: Array,
    norm: float = 1.0,
    is_hermitian: bool = False,
    persist: bool = True,
    aim: float = AIM,
) -> Array:
    """Z with system(Z) = R, by conjugate gradients or GMRES. R has the type that Z needs.

    The residual is computed afresh, and LinAlgError is raised unless it meets `aim`, or is no more
    than the rounding in applying a system of that `norm`. Unless it must `persist`, a slow
    iteration is given up at once.
    """
    scale = np.linalg.norm(R)
    if not 0 < scale < np.inf:
        return R.copy()
    known = R.ravel() / scale
    flat = LinearOperator(
        (R.size, R.size), lambda z: system(z.reshape(R.shape)).ravel(), dtype=R.dtype
    )
    restart = int(np.clip(_KRYLOV_ENTRIES // R.size, 10, _RESTART))
    z, residual, size = np.zeros_like(known), known, 1.0
    for _ in range(_CYCLES):
        rtol = 0.5 * aim / size
        with np.errstate(all="ignore"):
            if is_hermitian:
                step, unfinished = cg(flat, residual, rtol=rtol, maxiter=min(4 * R.size, 20_000))
            else:
                step, unfinished = gmres(flat, residual, rtol=rtol, restart=restart, maxiter=1)
            left_over = known - flat @ (z + step)
        gain = np.linalg.norm(left_over) / size
        if gain < 1:
            z, residual, size = z + step, left_over, size * gain
        # What a finished iteration leaves over is rounding, which grows with the system's norm.
        rounding = np.clip(_ROUNDING * norm * np.linalg.norm(z), _ACCEPTED, 1e-6)
        if size <= aim or (size <= rounding and not unfinished):
            return scale * z.reshape(R.shape)
        if not (persist or gain < 1e-2):
            break
        if not gain < 0.5:
            if is_hermitian:  # but not definite
                is_hermitian = False
            elif 2 * restart * R.size <= _KRYLOV_ENTRIES and restart < min(R.size, 8 * _RESTART):
                restart *= 2
            elif not gain < 0.95:
                break
    raise np.linalg.LinAlgError(
        f"the iterative solve of a stiff term stopped at a relative residual of {size:.1e}; "
        f"take smaller steps, or give the term as a sparse matrix"
    )


def dominant_size(apply: Map, size: int) -> float:
    """An estimate of the spectral radius by the power method, from below if the map is normal."""
    x, growth = np.random.default_rng(0).standard_normal((size, 1)), []
    for _ in range(30):
        x = apply(x / np.linalg.norm(x))
        growth.append(float(np.linalg.norm(x)))
        if not 0 < growth[-1] < np.inf:
            return growth[-1]
    return float(np.sqrt(growth[-1]) * np.sqrt(growth[-2]))  # a pair ±λ makes it alternate
