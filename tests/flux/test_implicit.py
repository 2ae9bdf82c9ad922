"""Implicit substeps against a dense Kronecker solve."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from dlra_cli import Linear, Problem, Source, solve
from dlra_cli.flux import factorisation
from dlra_cli.flux.implicit import ImplicitSystem, split_stiff
from dlra_cli.flux.operators import Fourier, as_operator
from dlra_cli.flux.sylvester import Avoided
from tests.support import H, draw, orthonormal, relative

N, K = 70, 5


def matrices(rng, complex_):
    A = draw(rng, N, N, complex_=complex_)
    offsets = np.abs(np.subtract.outer(np.arange(N), np.arange(N)))
    return {
        "diagonal": sparse.csr_array(A * (offsets == 0)),
        "tridiagonal": sparse.csr_array(A * (offsets <= 1)),
        "banded": sparse.csr_array(A * (offsets <= 3)),
        "periodic": sparse.csr_array(A * ((offsets <= 1) | (offsets == N - 1))),
        "scattered": sparse.csr_array(A * (rng.random((N, N)) < 0.2)),
        "dense": A,
        "hermitian": A + H(A),
    }


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("structure", matrices(np.random.default_rng(0), False))
def test_every_form_of_stiff_term_is_solved(structure, complex_):
    rng = np.random.default_rng(0)
    A, B = matrices(rng, complex_)[structure], draw(rng, K, K, complex_=complex_)
    R, U = draw(rng, N, K, complex_=complex_), orthonormal(rng, N, 3, complex_)
    forms = [
        [(A, None)],
        [(None, B)],
        [(A, B)],
        [(A, B + H(B))],
        [(A, None), (None, B)],
        [(A, None), (A.T, None), (None, B + H(B)), (None, None)],
        [(A, B), (A.T, None)],
    ]
    for pairs in forms:
        flux = (lambda t: 1 + t) * sum(Linear(a, b, stiff=True) for a, b in pairs)
        for avoid in (None, True):
            Z = ImplicitSystem(split_stiff(flux)[0], avoid and Avoided(U, U)).solve(0.5, 0.1, R)
            slope = flux(0.5, Z) if avoid is None else flux(0.5, Z) - U @ H(U) @ flux(0.5, Z)
            assert relative(Z - 0.1 * slope, R) < 1e-10
            assert np.iscomplexobj(Z) == complex_


def test_a_tridiagonal_solve_pivots_when_it_must():
    A = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(6, 6))
    R = np.arange(12.0).reshape(6, 2)
    a = np.array([0.0, 1e-14])
    Z = as_operator(A, "A").solve(a, np.ones(2), R)
    assert relative(a * Z + A @ Z, R) < 1e-14


@pytest.mark.parametrize("integrator", ["ksl", "chart", "bug-augmented"])
def test_sparse_matrices_are_never_made_dense(integrator):
    n = 20_000
    A = sparse.diags_array([1.0, -3, 1.5], offsets=[-2, 0, 1], shape=(n, n))
    flux = Linear(A, stiff=True) + Linear(None, A, stiff=True) + Source(np.ones(n))
    tracemalloc.start()
    solution = solve(Problem(flux), 0.1, 0.1, 2, integrator, substep="imex")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.status == "ok"
    assert peak < 8 * n * n / 20


def line(n, drift=0.0):
    return sparse.diags_array([1 + drift, -2.0, 1 - drift], offsets=[-1, 0, 1], shape=(n, n)) * n**2


@pytest.fixture
def factorised(monkeypatch):
    sizes, splu = [], factorisation.splu
    monkeypatch.setattr(
        factorisation, "splu", lambda A, **options: sizes.append(A.shape[0]) or splu(A, **options)
    )
    return sizes


def test_columns_and_steps_share_a_few_factorisations(factorised):
    rng = np.random.default_rng(0)
    A = sparse.kronsum(line(25, 0.3), line(24, -0.2))
    stiff = Linear(A, stiff=True)
    for k in (20, 21, 22):
        flux, R = (
            stiff + Linear(None, line(k, 0.5).toarray() + rng.random((k, k)), stiff=True),
            draw(rng, 600, k, complex_=False),
        )
        Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 0.01, R)
        assert relative(Z - 0.01 * flux(0, Z), R) < 1e-10
    assert len(factorised) <= 10


@pytest.mark.parametrize("scale", [1, 1 + 0.5j])
def test_two_sided_terms_on_a_core_need_no_system_in_all_its_entries(factorised, scale):
    rng, n = np.random.default_rng(0), 60
    P, Q = (orthonormal(rng, n, n, False) for _ in range(2))
    second, k = line(n).toarray(), np.diag(np.linspace(0.2, 1, n))
    first = line(n, 1).toarray() / n - second / n
    pairs = [(second, k), (k, second), (first, first / 10), (second, -second / 1e4)]
    flux = scale * sum(Linear(P @ A @ P.T, Q @ B @ Q.T, stiff=True) for A, B in pairs)
    R = draw(rng, n, n, complex_=False)
    Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 0.05, R)
    assert relative(Z - 0.05 * flux(0, Z), R) < 1e-10
    assert not factorised


@pytest.mark.parametrize("complex_", [False, True])
def test_large_dense_sylvester_and_lyapunov_equations(complex_):
    rng = np.random.default_rng(0)
    A, B = (draw(rng, n, n, complex_=complex_) for n in (110, 101))
    for right in (B, H(A), B + H(B)):
        flux, R = (
            Linear(A, stiff=True) + Linear(None, right, stiff=True),
            draw(rng, 110, len(right), complex_=complex_),
        )
        Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 0.01, R)
        assert relative(Z - 0.01 * flux(0, Z), R) < 1e-12


def circulant(rng, n, complex_):
    column = draw(rng, n, complex_=complex_) * (np.arange(n) < 3)
    return sparse.csr_array(scipy.linalg.circulant(column))


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize(
    ("left", "right"), [("circulant",) * 2, ("circulant", "diagonal"), ("diagonal", "circulant")]
)
def test_circulant_and_diagonal_sides_need_only_a_division(factorised, left, right, complex_):
    rng = np.random.default_rng(0)

    def side(kind, n):
        return (
            circulant(rng, n, complex_) if kind == "circulant" else draw(rng, n, complex_=complex_)
        )

    pairs = [(side(left, 16), side(right, 11)), (side(left, 16), None), (None, side(right, 11))]
    flux, R = sum(Linear(a, b, stiff=True) for a, b in pairs), draw(rng, 16, 11, complex_=False)
    Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 0.1, R)
    assert relative(Z - 0.1 * flux(0, Z), R) < 1e-13
    assert (np.iscomplexobj(Z), factorised) == (complex_, [])


@pytest.mark.parametrize("structure", ["dense", "banded"])
def test_independent_columns_are_solved_without_iteration(monkeypatch, structure):
    monkeypatch.delattr("dlra_cli.flux.coupled.Preconditioned")
    rng = np.random.default_rng(0)
    first, second = (matrices(rng, True)[structure] for _ in range(2))
    flux = Linear(first, draw(rng, K), stiff=True) + Linear(second, draw(rng, K), stiff=True)
    R = draw(rng, N, K)
    Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 10.0, R)
    assert relative(Z - 10 * flux(0, Z), R) < 1e-11


def test_a_biharmonic_term_on_a_basis_needs_no_system_in_all_its_entries(factorised):
    k2 = np.fft.fftfreq(128, 1 / 128) ** 2
    V = orthonormal(np.random.default_rng(0), 128, 50, False)
    second, fourth = (V.T @ Fourier(symbol).apply(V) for symbol in (-k2, k2**2))
    pairs = [(Fourier(k2**2), None), (Fourier(-2 * k2), second), (None, fourth)]
    flux, R = -sum(Linear(a, b, stiff=True) for a, b in pairs), np.ones((128, 50)).cumsum(0) % 7
    Z = ImplicitSystem(split_stiff(flux)[0]).solve(0, 1e-3, R)
    assert relative(Z - 1e-3 * flux(0, Z), R) < 1e-8
    assert not factorised
