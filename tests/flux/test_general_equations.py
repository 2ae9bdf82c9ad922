"""The general terms and mass matrices against SciPy, in every integrator."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from dlra_cli import Factored, Linear, LowRank, Pointwise, Problem, Quadratic, Source, solve
from dlra_cli.integrators.table import INTEGRATORS
from tests.support import H, draw, relative, scipy_solution

N, M, T_END = 7, 5, 0.1


@cache
def equation(complex_, with_mass):
    rng = np.random.default_rng(0)
    A, B, X0, Q, C, D, w = (
        draw(rng, *shape, complex_=complex_) / 2
        for shape in ((N, N), (M, M), (N, M), (M, N), (N, 2), (M, 2), (M,))
    )
    left, right = (draw(rng, k, k, complex_=complex_) / 4 + 2 * np.eye(k) for k in (N, M))
    if not with_mass:
        left, right = np.eye(N), np.eye(M)

    def on_factors(t, Y):
        U, G, V = Y
        return LowRank((U @ G @ H(V) @ w)[:, None] * U, t * np.linalg.norm(G) * G, V)

    def formula(t, X):
        F = A @ X @ right + X @ B + (X @ B) / (4 + X * X) + np.cos(t) * C @ D.T - X @ Q @ X
        F = F + t * np.linalg.norm(X) * (X @ w)[:, None] * X
        return np.linalg.solve(left, F) @ np.linalg.inv(right)

    flux = (
        Linear(aslinearoperator(A), right if with_mass else None, stiff=True)
        + Linear(None, aslinearoperator(B), stiff=True)
        + Pointwise(lambda u, v: v / (4 + u * u), Linear(), Linear(None, B))
        + (lambda t: np.cos(t)) * Source(C, D)
        - Quadratic(Q)
        + Factored(on_factors)
    )
    problem = Problem(flux, X0, mass=(sparse.csr_array(left), right) if with_mass else None)
    assert relative(problem.flux(0.3, X0), formula(0.3, X0)) < 1e-13
    return problem, scipy_solution(formula, X0, T_END)


@pytest.mark.parametrize("name", INTEGRATORS)
@pytest.mark.parametrize(
    ("complex_", "with_mass"), [(False, False), (True, False), (False, True), (True, True)]
)
def test_every_integrator_converges_at_its_order(name, complex_, with_mass):
    problem, truth = equation(complex_, with_mass)
    errors = [
        relative(solve(problem, T_END, T_END / steps, M, name, records=2).final.dense(), truth)
        for steps in (2, 4)
    ]
    assert np.log2(errors[0] / errors[1]) > INTEGRATORS[name].order - 0.35


@pytest.mark.parametrize("name", ["ksl-strang", "bug-midpoint"])
@pytest.mark.parametrize("with_mass", [False, True])
def test_implicit_substeps_solve_with_them_too(name, with_mass):
    problem, truth = equation(True, with_mass)
    errors = [
        relative(solve(problem, T_END, dt, M, name, substep="imex2").final.dense(), truth)
        for dt in (T_END / 4, T_END / 8)
    ]
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.usefixtures("either_storage")
def test_a_sampled_reaction_follows_the_tolerance_or_stays_below_the_error_of_the_rank():
    n, m = 420, 330
    x, y = (np.linspace(0, 2 * np.pi, k, endpoint=False) for k in (n, m))
    X0 = np.sin(x)[:, None] * (np.sin(2 * y) + 0.3 * np.cos(x)[:, None] + 0.2) / 2

    def reaction(u):
        return 2 * u / (1 + 4 * u * u) - 0.4 * u

    truth = scipy_solution(lambda t, X: reaction(X), X0, 0.5)
    sampled, whole = Problem(Pointwise(reaction), X0), Problem(lambda t, X: reaction(X), X0)
    for rtol in (1e-3, 1e-6):
        assert relative(solve(sampled, 0.5, rtol=rtol, records=2).final.dense(), truth) < 2 * rtol
    ours, theirs = (solve(p, 0.5, 0.1, 8, "bug-midpoint").final.dense() for p in (sampled, whole))
    assert relative(ours, theirs) < 1e-2 * relative(theirs, truth)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda Y: Y, r"f\(t, Y\)"),
        (lambda t, Y: Y.dense(), "returned ndarray; it must return LowRank"),
        (lambda t, Y: LowRank(Y.V, Y.G, Y.U), "needs 4 × p, p × q and 3 × q"),
    ],
)
def test_a_faulty_factored_flux_is_named(f, message):
    with pytest.raises(ValueError, match=message):
        solve(Problem(Factored(f), np.eye(4, 3)), 1, 0.5, 2)
