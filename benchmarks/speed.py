"""The benchmarks. Each yields rows of (what, baseline seconds, dlra's seconds, ratio)."""

import tempfile
import time
from functools import partial

import numpy as np
from scipy import sparse

from benchmarks import plain
from benchmarks.reading import reading
from benchmarks.timing import DLRA, burgers, dlra_step, in_turns, plain_step, whole_process
from dlra_cli import Linear, LowRank, Problem, Source
from dlra_cli.reference.dense import fixed_steps


def steps():
    problem, dense = burgers(), plain.Burgers()
    for rank in (5, 10, 20):
        start = plain.truncated(dense.initial(), rank)
        for name, step in plain.STEPS.items():

            def advance(t, h, Y, step=step):
                return step(dense.flux, t, h, *Y)

            baseline = partial(plain_step, advance, start, 200, 1e-4)
            ours = partial(dlra_step, problem, 1000, 1e-4, rank, name)
            yield f"`{name}` step, Burgers 100 × 60, r = {rank}", *in_turns(baseline, ours, 15)


def dense_euler_step(problem, X, count, dt):
    started = time.perf_counter()
    list(fixed_steps(problem.flux, X, "euler", dt, [count * dt], lambda t: None))
    return (time.perf_counter() - started) / count


def reference():
    problem, dense = burgers(), plain.Burgers()
    X = dense.initial()
    baseline = partial(plain_step, lambda t, h, X: X + h * dense.flux(t, X), X, 2000, 5e-6)
    ours = partial(dense_euler_step, problem, X, 20_000, 5e-6)
    yield "Dense Euler step, 100 × 60", *in_turns(baseline, ours, 15)


def dense_imex_step(n):
    """Timed on a block of columns that suits the cache, and scaled to all n."""
    block = plain.Burgers(n, n, slice(0, max(1, min(n, 80_000 // n))))
    return plain_step(block.imex_step, block.initial(), 20, 1e-3) * n / len(block.xi)


def implicit():
    ours = partial(dlra_step, burgers(20_000, 20_000), 20, 1e-3, 10, "bug", substep="imex")
    times = in_turns(partial(dense_imex_step, 20_000), ours, 7)
    yield "`bug` step with `imex`, Burgers 20,000², r = 10", *times


def lyapunov():
    line = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(64, 64))
    A = sparse.csr_array(sparse.kronsum(line, line))
    rng = np.random.default_rng(0)
    C, (U, _) = rng.standard_normal((4096, 2)), plain.qr(rng.standard_normal((4096, 10)))
    start = LowRank(U, np.diag(0.3 ** np.arange(10)), U)
    problem = Problem(Linear(A, None) + Linear(None, A.T) + Source(C), start)
    baseline = partial(
        plain_step, lambda t, h, Y: plain.lyapunov_ksl_step(A, C, h, *Y), start, 50, 0.01
    )
    ours = partial(dlra_step, problem, 100, 0.01, 10, "ksl")
    yield "`ksl` step, sparse Lyapunov 4096², r = 10", *in_turns(baseline, ours, 15)


def growth():
    large, small = (
        partial(dlra_step, burgers(n, n), count, 1e-3, 10, "bug", substep="imex")
        for n, count in ((100_000, 20), (10_000, 100))
    )
    yield "`bug` step at 100,000² (baseline) over 10,000²", *in_turns(large, small, 7)


def parallel():
    """An even grid: eight runs of nearly equal cost, about a minute in all on one core."""
    dts = ",".join(f"{3e-6 * (1 + k / 1000):g}" for k in range(8))
    with tempfile.TemporaryDirectory() as folder:
        command = [*DLRA, "sweep", "burgers", "--ranks", "12", "--integrators", "chart"]
        command += ["--dts", dts, "-o", f"{folder}/run.h5", "--force", "--no-plots", "--jobs"]
        times = in_turns(
            lambda: whole_process([*command, "1"]), lambda: whole_process([*command, "2"]), 3
        )
    yield "An even sweep, `--jobs 1` (baseline) over `--jobs 2`", *times


BENCHMARKS = {
    f.__name__: f for f in (steps, reference, implicit, lyapunov, growth, parallel, reading)
}
