"""`terms` in `kind: sylvester`."""

from pathlib import Path

import numpy as np
import pytest

from dlra_cli import load
from tests.support import H, draw, relative, run_spec, scipy_solution


def solved(dlra, keys, numerics="rtol: 1e-7", **arrays):
    for name, array in arrays.items():
        np.save(name, array)
    problem = f"problem: {{kind: sylvester, A: A.npy, B: B.npy, initial: X.npy, {keys}}}"
    Path("s.yaml").write_text(f"{problem}\nreference: none\n{numerics}")
    run_spec(dlra, "s.yaml")
    return load("out.h5")[0].final.dense()


@pytest.mark.parametrize("size", [1e-3, 0.3])
def test_with_a_mass_matrix_and_no_symmetry(dlra, size):
    rng = np.random.default_rng(0)
    A, L, E = (draw(rng, 9, 9) for _ in range(3))
    B, R, X = draw(rng, 6, 6), size * draw(rng, 6, 6), draw(rng, 9, 2) @ draw(rng, 2, 6)
    A, E = A - 20 * np.eye(9), np.eye(9) + E / 20
    terms = "[{left: L.npy, right: R.npy}, {left: E.npy, right: R.npy, adjoint: true}]"
    numerics = "rtol: 1e-7\nt_end: 0.2\nintegrators: [ark4]"
    found = solved(dlra, f"E: E.npy, terms: {terms}", numerics, A=A, B=B, X=X, L=L, R=R, E=E)

    def flux(t, X):
        return np.linalg.solve(E, A @ X + L @ X @ R.T) + X @ B.T + X @ H(R)

    assert relative(found, scipy_solution(flux, X, 0.2)) < 1e-5


def test_a_cavity_loses_its_photons(dlra):
    """Lindblad's equation. Each of three photons is still there with the chance exp(−t)."""
    a = 1j * np.diag(np.sqrt(np.arange(1, 12)), 1)
    A, X = (-2j - 0.5) * H(a) @ a, np.diag(np.arange(12) == 3).astype(float)
    keys = "terms: [{left: a.npy, adjoint: true}]"
    found = solved(dlra, keys, "rtol: 1e-7\nintegrators: [ark4]", A=A, B=A.conj(), X=X, a=a)
    p = np.exp(-1)
    known = [(1 - p) ** 3, 3 * p * (1 - p) ** 2, 3 * p**2 * (1 - p), p**3, *[0] * 8]
    assert relative(found, np.diag(known)) < 1e-6


def test_a_term_of_the_wrong_size(dlra):
    np.save("A", np.eye(3)), np.save("L", np.eye(4))
    Path("s.yaml").write_text(
        "rtol: 1e-3\nproblem:\n  kind: sylvester\n  A: A.npy\n  terms:\n  - left: L.npy\n"
    )
    assert (
        "s.yaml:6: problem.terms[0].left: left is 4 × 4 but A is 3 × 3" in dlra("run", "s.yaml").err
    )
