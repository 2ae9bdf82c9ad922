import numpy as np
import pytest

from dlra_cli.errors import Notice
from dlra_cli.lowrank.sampling import Entries, sampled_factors
from tests.support import relative


def test_a_smooth_matrix_is_found_from_a_few_rows_and_columns():
    x, y, read = np.linspace(0, 1, 6000), np.linspace(0, 1, 4000), []

    def block(rows, columns):
        read.append(len(rows) * len(columns))
        return np.exp(-30 * (x[rows, None] - y[columns]) ** 2)

    Y = sampled_factors(Entries((6000, 4000), block), 10)
    assert sum(read) < 0.05 * 6000 * 4000
    rows = np.arange(0, 6000, 37)
    assert relative(Y._replace(U=Y.U[rows]).dense(), block(rows, np.arange(4000))) < 1e-11


def test_a_matrix_that_defeats_sampling_is_read_whole_with_a_notice():
    rng = np.random.default_rng(0)
    X = np.diag(0.98 ** rng.permutation(400))[:, :300]
    with pytest.warns(Notice, match="every entry"):
        Y = sampled_factors(Entries(X.shape, lambda rows, columns: X[np.ix_(rows, columns)]), 5)
    leading = np.linalg.svd(Y.G, compute_uv=False)[:5]
    np.testing.assert_allclose(leading, np.linalg.svd(X, compute_uv=False)[:5], rtol=0.05)
