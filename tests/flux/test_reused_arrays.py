"""A user's function may return the same array each time, and nothing must change."""

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

from dlra_cli import Factored, Linear, LowRank, Pointwise, Problem, Source, solve
from dlra_cli.integrators import bug

rng = np.random.default_rng(0)
N = 8
A = 0.3 * rng.standard_normal((N, N)) - np.eye(N)
c, d = rng.standard_normal((2, N))
X0 = np.outer(c, d) + 0.1 * np.outer(d, c)
U = np.linalg.qr(X0)[0][:, :2]


def reusing():
    """A decorator, whose functions all write their results into the same few arrays."""
    buffers = {}

    def kept(value, k=0):
        if isinstance(value, LowRank):
            return LowRank(*map(kept, value, range(3)))
        value = np.asarray(value)
        buffer = buffers.setdefault((k, value.shape, value.dtype), np.empty_like(value, order="C"))
        buffer[...] = value
        return buffer

    return lambda f: lambda *arguments: kept(f(*arguments))


def operator(given, M, blocks):
    forward, backward = given(lambda x: M @ x), given(lambda x: M.conj().T @ x)
    on_blocks = {"matmat": forward, "rmatmat": backward} if blocks else {}
    return LinearOperator(M.shape, forward, backward, dtype=M.dtype, **on_blocks)


def factors(t):
    return LowRank((1 + t) * U, np.diag([1 + t, 2 - t * t]), np.cos(t) * U)


FLUXES = {
    "function": lambda given: given(lambda t, X: A @ X * np.cos(t)),
    "two functions": lambda given: (
        Linear(A) * 0 + given(lambda t, X: A @ X) + given(lambda t, X: X)
    ),
    "source": lambda given: Linear(A) + Source(given(lambda t: c * np.cos(5 * t)), d),
    "both factors": lambda given: Source(given(lambda t: c * t), given(lambda t: d + t)),
    "scale": lambda given: Linear(A) * given(np.cos) + Linear(None, A) * given(np.sin),
    "pointwise": lambda given: Pointwise(given(np.sin)) + Pointwise(given(np.tanh), Linear(A)),
    "nested": lambda given: Pointwise(given(np.subtract), Pointwise(given(np.sin)), Linear(A)),
    "factored": lambda given: Factored(given(lambda t, Y: LowRank(A @ Y.U, Y.G, Y.V))),
    "operator": lambda given: Linear(operator(given, A, blocks=False), stiff=True),
    "block operator": lambda given: Linear(operator(given, A, blocks=True), stiff=True),
    "complex operator": lambda given: Linear(operator(given, 1j * A, blocks=True)),
}
PROBLEMS = {
    **{name: lambda given, f=flux: Problem(f(given), X0) for name, flux in FLUXES.items()},
    "exact factors": lambda given: Problem(exact=given(factors)),
    "exact matrix": lambda given: Problem(exact=given(lambda t: factors(t).dense())),
    "exact start": lambda given: Problem(Linear(A), (exact := given(factors))(0.0), exact),
    "observable": lambda given: Problem(
        Linear(A), X0, observables={"G": given(lambda t, Y: t * c)}
    ),
}
STEPS = {"dt": 0.1, "rank": 2}
METHODS = {
    "ksl-strang": {**STEPS, "integrator": "ksl-strang", "substep": "rk4"},
    "ark3": {**STEPS, "integrator": "ark3"},
    "to a tolerance": {"rtol": 1e-3, "integrator": "ark3"},
    "dense": {"dt": 0.1, "integrator": "ark3", "storage": "dense"},
}


def assert_unchanged(run):
    fresh, reused = run(lambda f: f), run(reusing())
    assert (fresh.status, reused.status) == ("ok", "ok")
    pairs = [(fresh.saved[t].dense(), reused.saved[t].dense()) for t in fresh.saved]
    pairs += [(fresh.observables[name], reused.observables[name]) for name in fresh.observables]
    pairs += [] if fresh.error is None else [(fresh.error, reused.error)]
    for expected, found in pairs:
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_functions_of_a_problem(problem, method):
    assert_unchanged(lambda given: solve(PROBLEMS[problem](given), 0.2, save=3, **METHODS[method]))


@pytest.mark.parametrize("control", [STEPS, {"rtol": 1e-2, "rank": 2}])
def test_the_step_of_an_integrator(control):
    problem = Problem(Linear(A), X0)
    assert_unchanged(
        lambda given: solve(problem, 0.3, integrator=given(bug.step), save=4, **control)
    )
