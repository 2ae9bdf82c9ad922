"""Structured operators against their dense matrices."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from dlra_cli import Linear
from dlra_cli.flux import factorisation
from dlra_cli.flux.operators import Fourier, as_operator, composed, kronecker, weighted_sum
from dlra_cli.flux.operators.mass import Mass, Quotient
from tests.support import H, draw, relative


def circulant(column):
    return np.array([np.roll(column, k) for k in range(len(column))]).T


def spectral(n, order):
    k = 1j * np.fft.fftfreq(n, 1 / n)
    k[n // 2] *= n % 2 or order % 2 == 0
    return Fourier(k**order), circulant(np.fft.ifft(k**order).real)


def cases(rng, complex_):
    def stored(M):
        return as_operator(sparse.csr_array(M), "A"), M

    def band(n, periodic=False):
        offsets = abs(np.subtract.outer(np.arange(n), np.arange(n)))
        kept = (offsets <= 1) | (periodic & (offsets == n - 1))
        return stored(draw(rng, n, n, complex_=complex_) * kept)

    def stencil(n):
        return stored(circulant(np.r_[draw(rng, 3, complex_=complex_), np.zeros(n - 4), 1]))

    def dense(n, hermitian=False):
        M = draw(rng, n, n, complex_=complex_)
        M = M + H(M) if hermitian else M
        return as_operator(M, "A"), M

    def kron(*factors):
        pairs = [(None, np.eye(f)) if isinstance(f, int) else f for f in factors]
        M = np.eye(1)
        for _, factor in pairs:
            M = np.kron(M, factor)
        return kronecker([A for A, _ in pairs], [len(factor) for _, factor in pairs]), M

    def total(*terms):
        weights, n = draw(rng, len(terms) + 1, complex_=complex_), len(terms[0][1])
        pairs = list(zip(weights, [(None, np.eye(n)), *terms], strict=True))
        return weighted_sum([(w, A) for w, (A, _) in pairs], n), sum(w * M for w, (_, M) in pairs)

    def chain(first, second):
        return composed([first[0], None, second[0]]), first[1] @ second[1]

    def free(n):
        M = dense(n)[1]
        return as_operator(LinearOperator((n, n), M.dot, H(M).dot, dtype=M.dtype), "A"), M

    mass_matrix = band(20)[1] + 6 * np.eye(20)
    mass = Mass(stored(mass_matrix)[0], "M")

    def quotient(pair):
        return Quotient(mass, pair[0], True), np.linalg.solve(mass_matrix, pair[1])

    weights = rng.random(6)
    diagonal, symbol = (as_operator(weights, "A"), np.diag(weights)), draw(rng, 9)
    return {
        "cyclic": band(30, periodic=True),
        "circulant": stencil(31),
        "small spectral": spectral(12, 1),
        "large spectral": spectral(131, 2),
        "complex symbol": (Fourier(symbol), circulant(np.fft.ifft(symbol))),
        "spectral sum": total(spectral(130, 1), spectral(130, 2), stencil(130)),
        "one axis": kron(3, band(5), 4),
        "one spectral axis": kron(2, spectral(130, 1)),
        "two axes": kron(spectral(6, 1), 3, band(5)),
        "periodic grid": total(
            kron(stencil(6), 8), kron(6, stencil(8)), kron(stencil(6), stencil(8))
        ),
        "spectral grid": total(kron(spectral(6, 2), 5), kron(6, spectral(5, 1))),
        "separable": total(kron(band(4), 6, 5), kron(4, band(6), 5), kron(4, 6, dense(5, True))),
        "hermitian axes": total(
            kron(dense(4, True), 6, 5), kron(4, 6, dense(5, True)), kron(4, band(6), 5)
        ),
        "with an idle axis": total(
            kron(dense(3, True), 2, 7), kron(3, 2, band(7)), kron(3, 2, band(7))
        ),
        "not separable": total(kron(band(6), 5), kron(diagonal, band(5))),
        "variable coefficient": chain(diagonal, spectral(6, 1)),
        "chain on a grid": chain(kron(diagonal, 5), kron(spectral(6, 1), band(5))),
        "matrix-free": free(25),
        "matrix-free in a sum": total(free(25), band(25)),
        "mass": quotient(band(20)),
        "masses": total(quotient(band(20)), quotient(dense(20))),
        "mass, matrix-free": quotient(free(20)),
    }


@pytest.mark.parametrize("complex_", [False, True])
def test_operators_match_their_matrices(complex_):
    rng = np.random.default_rng(0)
    for name, (operator, M) in cases(rng, complex_).items():
        assert operator.is_complex == np.iscomplexobj(M), name
        assert operator.norm_bound >= 0.95 * abs(np.linalg.eigvals(M)).max(), name
        for A, matrix in ((operator, M), (operator.adjoint, H(M)), (operator.transpose, M.T)):
            for complex_sides, complex_shifts in ((False, False), (True, False), (False, True)):
                R = draw(rng, len(M), 3, complex_=complex_sides)
                assert relative(A.apply(R), matrix @ R) < 1e-12, name
                assert A.apply(R).dtype == (matrix @ R).dtype, name
                varied = 2 + draw(rng, 3, complex_=complex_shifts) / 4, np.array([0.1, 0.2, 0])
                for a, b in (varied, (np.full(3, varied[0][0]), np.full(3, 0.3))):
                    Z = A.solve(a, b, R)
                    assert relative(a * Z + b * (matrix @ Z), R) < 1e-10, name
                    assert Z.dtype == np.result_type(a, R, M), name


def test_a_linear_operator_may_be_written_for_vectors_only():
    n, k = 16, np.fft.fftfreq(16, 1 / 16)

    def second_derivative(x):
        return np.fft.ifft(-(k**2) * np.fft.fft(x))

    A = LinearOperator((n, n), second_derivative, second_derivative)
    X = np.random.default_rng(0).standard_normal((n, n))
    value = Linear(2 * A, A)(0, X)
    assert np.isrealobj(value)
    assert relative(value, 2 * spectral(n, 2)[1] @ X @ spectral(n, 2)[1]) < 1e-13


@pytest.mark.parametrize(
    ("A", "message"),
    [
        (
            LinearOperator((3, 3), np.cumsum),
            "B is a LinearOperator with no adjoint; give it `rmatvec`",
        ),
        (2 * LinearOperator((3, 3), np.cumsum), "no adjoint"),
        (LinearOperator((3, 3), np.cumsum, np.cumsum), "not the adjoint"),
        (aslinearoperator(np.ones((3, 4))), "B must be square"),
        (aslinearoperator(np.full((3, 3), np.nan)), "finite"),
    ],
)
def test_a_faulty_linear_operator_is_named(A, message):
    with pytest.raises(ValueError, match=message):
        Linear(None, A)


def test_an_iteration_that_fails_says_so():
    A = as_operator(aslinearoperator(np.diag(np.arange(30.0))), "A")
    with pytest.raises(np.linalg.LinAlgError, match="relative residual"):
        A.solve(np.array([1.0]), np.array([-1.0]), np.ones((30, 1)))


@pytest.mark.parametrize(
    ("raised", "expected"),
    [
        (RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"), MemoryError),
        (RuntimeError("Malloc fails for local work[]."), MemoryError),
        (SystemError("gstrf was called with invalid arguments"), MemoryError),
        (MemoryError(), MemoryError),
        (RuntimeError("Factor is exactly singular"), np.linalg.LinAlgError),
    ],
)
def test_running_out_of_memory_is_not_a_singular_matrix(monkeypatch, raised, expected):
    def fail(*arguments, **options):
        raise raised

    monkeypatch.setattr(factorisation, "splu", fail)
    with pytest.raises(expected, match=r"out of memory|singular"):
        factorisation.sparse_lu(sparse.eye_array(3))


def test_a_sparse_factorisation_solves_for_any_number_of_columns():
    rng, n = np.random.default_rng(0), 600
    scattered = sparse.random_array((n, n), density=0.005, random_state=0)
    for matrix in (
        scattered + 3 * sparse.eye_array(n),
        (scattered + 3 * sparse.eye_array(n)).tocsr()[::-1],
    ):
        solve = factorisation.Factorisation(matrix)
        for width in range(1, 70):
            R = draw(rng, n, width, complex_=width % 5 == 0)
            assert relative(matrix @ solve(R), R) < 1e-13
