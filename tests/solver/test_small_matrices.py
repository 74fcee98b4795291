"""The kernels for small matrices give what NumPy does, at every edge of a tile."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spamtree_engine.solver.kernels import blas
from spamtree_engine.solver.kernels.tiles import DEPTH


@numba.njit
def apply(number, out, a, lower):
    if number == 0:
        blas.times_lower(out, lower)
    if number == 1:
        blas.times_lower_t(out, lower)
    if number == 2:
        blas.over_lower(out, lower)
    if number == 3:
        blas.over_lower_t(out, lower)
    if number == 4:
        blas.times_symmetric(out, 2.0, a, lower)
    if number == 5:
        blas.add_gram(lower, -0.01, a)
        return blas.cholesky(lower)
    return 0.0


@pytest.mark.parametrize("side", [1, 7, 16, 17, 41, DEPTH + 1])
@pytest.mark.parametrize("rows", [1, 8, 19])
def test_they_read_one_triangle_and_write_nothing_beyond_their_result(rows, side):
    rng = np.random.default_rng(side)
    a, lower = rng.normal(size=(rows, side)), np.tril(rng.normal(size=(side, side))) / side
    lower += 9 * np.eye(side)
    symmetric, inverse = lower + np.tril(lower, -1).T, np.linalg.inv(lower)
    expected = a @ lower, a @ lower.T, a @ inverse, a @ inverse.T, 2 * a @ symmetric, a

    def framed(matrix):
        return (whole := np.pad(matrix, 20, constant_values=np.nan)), whole[20:-20, 20:-20]

    triangle = framed(np.where(np.tri(side), lower, np.nan))[1]
    for number, result in enumerate(expected):
        whole, out = framed(a)
        log_determinant = apply(number, out, framed(a)[1], triangle)
        assert_allclose(whole, framed(result)[0], atol=1e-11)
    reduced = symmetric - 0.01 * a.T @ a
    assert_allclose(np.tril(triangle), np.linalg.cholesky(reduced), atol=1e-11)
    assert_array_equal(np.isnan(triangle), np.tri(side) == 0)
    assert log_determinant == pytest.approx(np.linalg.slogdet(reduced)[1])
    assert np.isnan(apply(5, out, framed(1000 * a)[1], triangle))
