"""Sampled terms against every entry."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from dlra_cli import Linear, LowRank, Pointwise, Product, Source
from tests.support import H, relative

N, M = 900, 700


def factors(X, rank):
    Q = np.linalg.qr(X @ np.random.default_rng(0).standard_normal((X.shape[1], rank)))[0]
    V, R = np.linalg.qr(H(X) @ Q)
    return LowRank(Q, H(R), V)


def waves(n=N, m=M, complex_=False, rank=8):
    x, y, k = np.linspace(0, 1, n)[:, None], np.linspace(0, 1, m)[:, None], np.arange(rank)
    wave = (lambda z: np.exp(1j * z)) if complex_ else np.cos
    (U, left), (V, right) = np.linalg.qr(wave(3 * k * x + k)), np.linalg.qr(wave(2.5 * k * y - k))
    return LowRank(U, left * 0.5 * 0.35**k @ H(right), V)


def bump(centre, width):
    i, j = np.arange(N)[:, None], np.arange(M)
    return np.exp(-((i - centre[0]) ** 2 + (j - centre[1]) ** 2) / width**2)


def counting(f, counts):
    return lambda *arguments: counts.append(arguments[0].size) or f(*arguments)


@pytest.mark.parametrize("complex_", [False, True])
@pytest.mark.parametrize("accuracy", [1e-3, 1e-7, 0])
def test_samples_reach_the_accuracy_asked_for(accuracy, complex_):
    Y, counts = waves(complex_=complex_), []
    D = sparse.diags_array([-50.0, 50], offsets=[0, 1], shape=(N, N)).tolil()
    D[-1] = 0
    X, ramp = Y.dense(), np.linspace(0, 1, M)
    f = counting(lambda u, ux, c: c * ux / (3 + u * u), counts)
    inner = Linear() + 2 * Pointwise(np.sin)
    term = (lambda t: 100 * t) * Pointwise(f, inner, Linear(D), Source(np.ones(N), ramp))
    F = 50 * ramp * (D @ X) / (3 + (X + 2 * np.sin(X)) ** 2)
    allowed = max(accuracy, 1e-12) * np.linalg.norm(F)
    found = term.low_rank(0.5, Y, accuracy * np.linalg.norm(F))
    assert np.linalg.norm(found.dense() - F) <= allowed
    assert sum(counts) < 0.6 * N * M or accuracy == 0
    bound = term.within(allowed)
    assert np.linalg.norm(bound.right(0.5, Y.U @ Y.G, Y.V, Y.V) - F @ Y.V) <= allowed
    assert np.linalg.norm(bound.left(0.5, Y.U, Y.V @ H(Y.G), Y.U) - H(F) @ Y.U) <= allowed
    assert np.linalg.norm(bound.core(0.5, *Y) - H(Y.U) @ F @ Y.V) <= allowed
    again = term.low_rank(0.5, Y, accuracy * np.linalg.norm(F))
    assert all(np.array_equal(*pair) for pair in zip(found, again, strict=True))


def test_the_work_is_linear_in_the_size():
    totals = []
    for n in (4000, 32_000):
        counts = []
        Pointwise(counting(np.tanh, counts)).low_rank(0, waves(n, n), 1e-6 * n)
        totals.append(sum(counts))
    assert totals[1] < 9 * totals[0]


HARD = {
    "kink": (np.abs, lambda: waves().dense() - np.median(waves().dense())),
    "jump": (lambda u: np.where(u > 0.52, u, 0), lambda: waves().dense()),
    "only the peak": (lambda u: np.maximum(u - 0.9999, 0), lambda: bump((333, 444), 300)),
    "a small negative patch": (np.abs, lambda: 1 - 1.001 * bump((611, 77), 90)),
    "a spike": (np.sin, lambda: waves().dense() + bump((123, 456), 0.7)),
    "spikes": (np.exp, lambda: sum(bump((97 * k, 650 - 71 * k), 1.5) / k for k in range(1, 9))),
    "a thin line": (lambda u: np.exp(-1e5 * (u - 0.5) ** 2), lambda: waves().dense()),
    "nothing": (lambda u: np.maximum(u - 5, 0), lambda: waves().dense()),
}


@pytest.mark.parametrize("name", HARD)
def test_kinks_and_narrow_features_are_not_missed(name):
    f, field = HARD[name]
    Y = factors(field(), 10)
    F = f(Y.dense())
    accuracy = 1e-5 * (np.linalg.norm(F) if name != "a small negative patch" else 1)
    assert np.linalg.norm(Pointwise(f).low_rank(0, Y, accuracy).dense() - F) <= accuracy
    assert np.linalg.norm(Pointwise(f).core(0, *Y) - H(Y.U) @ F @ Y.V) <= 1e-7 * np.linalg.norm(F)


def test_a_value_that_is_not_a_number_in_a_small_patch_is_passed_on():
    Y = factors(1 - 1.001 * bump((611, 77), 90), 3)
    with np.errstate(invalid="ignore"):
        assert np.isnan(Pointwise(np.sqrt).core(0, *Y)).all()
        assert np.isnan(Pointwise(np.sqrt).low_rank(0, Y, 1e-3).G).any()


def test_every_entry_is_read_in_bounded_memory():
    n, counts = 3000, []
    Y, term = waves(n, n), Pointwise(counting(lambda u: np.sign(u - 0.5), counts))
    Pointwise(np.sin).core(0, *waves())  # compiles
    tracemalloc.start()
    term.core(0, *Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(counts) > n * n
    assert peak < 8 * n * n / 2


def test_a_function_that_cancels_to_rounding_is_not_read_whole():
    counts, Y = [], factors(np.ones((N, M)) + 1e-12 * waves().dense(), 5)
    Pointwise(counting(lambda u: u - u**3, counts)).core(0, *Y)
    assert sum(counts) < 0.3 * N * M


@pytest.mark.parametrize("complex_", [False, True])
def test_a_wide_product_is_sampled_below_the_last_singular_value(complex_):
    Y = waves(complex_=complex_, rank=16)
    X = Y.dense()
    product = Product(None, None, None, conjugate=[1]).right(0, Y.U @ Y.G, Y.V, Y.V)
    values = np.linalg.svd(Y.G, compute_uv=False)
    assert relative(product, abs(X) ** 2 * X @ Y.V) < 0.01 * values[-1] / values[0] + 1e-12


def test_columns_stay_independent_under_an_entrywise_function():
    X, b, columns = waves(20, 9).dense(), np.arange(9.0), np.array([1, 5])
    term = Pointwise(np.multiply, Linear(), Linear(None, b))
    assert relative(term.on_columns(columns)(0, X[:, columns]), (X * X * b)[:, columns]) < 1e-14
    assert Pointwise(np.sin, Linear(None, np.ones((9, 9)))).on_columns(columns) is None


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Pointwise(lambda t, u: u), "takes 1 array,"),
        (lambda: Pointwise(np.sin, Linear(), Linear()), "takes 2 arrays"),
        (lambda: Pointwise(3), "needs a function"),
        (lambda: Pointwise(np.sum)(0, np.ones((4, 5))), "keep the shape"),
        (lambda: Pointwise(lambda u: u - u.mean())(0, np.zeros((4, 5))), "mixes entries"),
        (lambda: Pointwise(lambda u: np.roll(u, 1, 0))(0, np.ones((4, 5))), "mixes entries"),
    ],
)
def test_a_function_that_is_not_entrywise_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize("row", [101, 1234, 2222])
@pytest.mark.parametrize("background", [0, 1])
def test_a_feature_one_line_wide_in_a_smooth_field_is_found(row, background):
    x, y = np.linspace(0, 1, 3000), np.linspace(0, 1, 400)
    Y = factors(x[:, None] + 0 * y, 1)

    def f(u, v):
        return background * np.cos(u * v) + np.exp(-1e8 * (u - x[row]) ** 2) * np.sin(9 * v)

    found = Pointwise(f, Linear(), Source(1 + 0 * x, y)).low_rank(0, Y, 1e-3)
    assert np.linalg.norm(found.dense() - f(x[:, None], y)) < 1e-3
