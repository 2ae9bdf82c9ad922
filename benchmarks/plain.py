"""The paper's algorithms in plain NumPy and SciPy, with nothing from dlra.

They are the benchmarks' baselines, and the tests check dlra against them. As a script, this does
the work of `dlra run configs/burgers.yaml`, without the result file and the figures.
"""

import numpy as np
import scipy.linalg


def qr(K):
    return scipy.linalg.qr(K, mode="economic", check_finite=False)


class Burgers:
    """The problem with one parameter, on every column or on some of them."""

    def __init__(self, n=100, m=60, columns=slice(None)):
        self.n = n
        self.x = x = np.arange(1, n + 1)[:, None] / (n + 1)
        self.xi = np.linspace(0.01, 0.06, m)[columns]
        self.profile = np.exp(-((x - 0.2) ** 2) / 0.03**2) * ((x >= 0.1) & (x <= 0.3))
        self._diffusion = self.xi * (n + 1) ** 2
        self._padded = np.zeros((n + 2, len(self.xi)))

    def initial(self):
        return np.sin(self.x * self.xi) * np.exp(-100 * (self.x - 10 * self.xi) ** 2)

    def flux(self, t, X):
        self._padded[1:-1] = X
        after, before = self._padded[2:], self._padded[:-2]
        return (after - 2 * X + before) * self._diffusion + self.gentle_part(t, X, after, before)

    def gentle_part(self, t, X, after, before):
        return 4 * np.sin(4 * np.pi * t) * self.profile - (self.n + 1) / 2 * X * (after - before)

    def imex_step(self, t, h, X):
        """All the columns' tridiagonal systems, end to end, in one call to LAPACK."""
        self._padded[1:-1] = X
        known = X + h * self.gentle_part(t, X, self._padded[2:], self._padded[:-2])
        off_diagonal = np.repeat(-h * self._diffusion, self.n)
        diagonal = 1 - 2 * off_diagonal
        off_diagonal[self.n - 1 :: self.n] = 0
        solved = scipy.linalg.lapack.dptsv(diagonal, off_diagonal[:-1], known.T.ravel(), 1, 1, 1)[2]
        return solved.reshape(-1, self.n).T


def truncated(X, rank):
    U, values, Vh = np.linalg.svd(X, full_matrices=False)
    return U[:, :rank], np.diag(values[:rank]), Vh[:rank].conj().T


def ksl_step(F, t, h, U, G, V):
    Vh = V.conj().T
    K = U @ G
    U, G = qr(K + h * (F(t, K @ Vh) @ V))
    G = G - h * (U.conj().T @ (F(t, U @ G @ Vh) @ V))
    V, R = qr(V @ G.conj().T + h * (F(t, U @ G @ Vh).conj().T @ U))
    return U, R.conj().T, V


def chart_step(F, t, h, U, G, V):
    Vh = V.conj().T
    G = G + h * (U.conj().T @ (F(t, U @ G @ Vh) @ V))
    K = U @ G
    W = F(t, K @ Vh) @ V
    U, G = qr(K + h * (W - U @ (U.conj().T @ W)))
    W = F(t, U @ G @ Vh).conj().T @ U
    V, R = qr(V @ G.conj().T + h * (W - V @ (Vh @ W)))
    return U, R.conj().T, V


STEPS = {"ksl": ksl_step, "chart": chart_step}


def lyapunov_ksl_step(A, C, h, U, G, V):
    """KSL on X' = A X + X Aᵀ + C Cᵀ with a sparse A, in factored form, sharing what it can."""
    A_on_V, C_on_V = V.T @ (A @ V), C.T @ V
    K = U @ G
    U, G = qr(K + h * (A @ K + K @ A_on_V.T + C @ C_on_V))
    A_on_U, C_on_U = U.T @ (A @ U), C.T @ U
    G = G - h * (A_on_U @ G + G @ A_on_V.T + C_on_U.T @ C_on_V)
    L = V @ G.T
    V, R = qr(L + h * (A @ L + L @ A_on_U.T + C @ C_on_U))
    return U, R.T, V


def whole_experiment():
    problem = Burgers()
    X, states = problem.initial(), []
    for k in range(200_000):
        if k % 1000 == 0:
            states.append(X)
        X = X + 5e-6 * problem.flux(k * 5e-6, X)
    states.append(X)
    spectra = [np.linalg.svd(state, compute_uv=False) for state in states]
    for name, step in STEPS.items():
        for rank in (5, 8, 10, 12, 15, 20):
            U, G, V = truncated(states[0], rank)
            errors = []
            for k in range(10_000):
                U, G, V = step(problem.flux, k * 1e-4, 1e-4, U, G, V)
                if (k + 1) % 50 == 0:
                    errors.append(np.linalg.norm(states[(k + 1) // 50] - U @ G @ V.T))
            print(name, rank, errors[-1], max(errors), np.linalg.norm(spectra[-1][rank:]))


if __name__ == "__main__":
    whole_experiment()
