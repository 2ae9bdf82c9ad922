"""The identities of the paper's section 2, at random points whose factors are not orthonormal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dlra_cli import LowRank
from dlra_cli import geometry as g
from tests.support import H, draw


@pytest.fixture(params=range(12))
def case(request):
    rng, complex_ = np.random.default_rng(request.param), request.param % 2 == 1
    r = int(rng.integers(1, 4))
    n, m = r + int(rng.integers(4, 7)), r + int(rng.integers(1, 4))

    def new(*shape):
        return draw(rng, *shape, complex_=complex_)

    Z = LowRank(new(n, r), new(r, r) + 3 * np.eye(r), new(m, r))
    return Z, (new(n - r, r), new(m - r, r), new(r, r) + 3 * np.eye(r)), new(n, m)


def test_the_chart_and_its_inverse_undo_each_other(case):
    Z, coordinates, _ = case
    for found, given in zip(
        g.chart(Z, g.chart_inverse(Z, coordinates).dense()), coordinates, strict=True
    ):
        assert_allclose(found, given, atol=1e-10)


def test_a_point_is_the_origin_of_its_own_chart(case):
    Z = case[0]
    X, Y, core = g.chart(Z, Z.dense())
    assert max(abs(X).max(), abs(Y).max(), abs(core - Z.G).max()) < 1e-11


def test_the_tangent_map_is_the_derivative_of_the_inverse_chart(case):
    Z, (dX, dY, dH), _ = case
    ahead, behind = (
        g.chart_inverse(Z, (e * dX, e * dY, Z.G + e * dH)).dense() for e in (1e-6, -1e-6)
    )
    assert_allclose(g.tangent_map(Z, (dX, dY, dH)), (ahead - behind) / 2e-6, atol=1e-7)


def test_the_tangent_map_is_inverted(case):
    Z, change, _ = case
    for found, given in zip(
        g.tangent_map_inverse(Z, g.tangent_map(Z, change)), change, strict=True
    ):
        assert_allclose(found, given, atol=1e-10)


def test_the_projection_is_the_nearest_tangent_matrix(case):
    Z, change, W = case
    projected, tangent = g.tangent_projection(Z, W), g.tangent_map(Z, change)
    assert_allclose(g.tangent_projection(Z, tangent), tangent, atol=1e-10)
    assert_allclose(g.tangent_map(Z, g.tangent_map_inverse(Z, W)), projected, atol=1e-10)
    assert abs(np.vdot(W - projected, tangent)) < 1e-9


def test_both_splittings_sum_to_the_projection(case):
    Z, _, W = case
    P, Q = (B @ H(B) for B in (np.linalg.qr(Z.U)[0], np.linalg.qr(Z.V)[0]))
    expected = P @ W + W @ Q - P @ W @ Q
    first, second, third = g.ksl_splitting(Z, W)
    assert_allclose(first - second + third, expected, atol=1e-11)
    assert_allclose(sum(g.chart_splitting(Z, W)), expected, atol=1e-11)
    assert_allclose(g.vertical_part(Z, W), P @ W @ Q, atol=1e-11)
    assert_allclose(g.horizontal_part(Z, W), expected - P @ W @ Q, atol=1e-11)


def test_the_chart_splitting_is_a_direct_sum(case):
    Z, _, W = case
    for k, part in enumerate(g.chart_splitting(Z, W)):
        for j, again in enumerate(g.chart_splitting(Z, part)):
            assert_allclose(again, part * (j == k), atol=1e-11)
