"""Among stacked fits whose pattern is not given, data that are not finite fail only their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import OptimizeWarning
from support import Recorded

from scipy_nl_ext import covariance, least_squares

TIMES = np.linspace(0, 5, 20)


def decays(p):
    return p[::2, None] * np.exp(-TIMES / p[1::2, None])


def truth(count):
    return np.random.default_rng(count).uniform(0.8, 3, 2 * count)


def fit(data):
    fun = Recorded(lambda p: (decays(p) - data).ravel())
    return least_squares(fun, np.ones(2 * len(data))), fun.calls


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("points", [slice(None), 7], ids=["all points", "one point"])
@pytest.mark.parametrize(("count", "spoiled"), [(12, [5]), (12, [0, 11]), (60, [59]), (400, [17])])
def test_only_the_spoiled_fits_fail(count, spoiled, points, value):
    data = decays(truth(count))
    data[spoiled, points] = value
    result, _ = fit(data)
    sound = ~np.isin(np.arange(2 * count) // 2, spoiled)
    assert not result.success
    assert f"{len(spoiled)} of {count} " in result.message
    assert_array_equal(result.converged, sound)
    assert_allclose(result.x[sound], truth(count)[sound], rtol=1e-6)


def test_a_spoiled_fit_adds_few_calls():
    data = decays(truth(400))
    _, calls_when_clean = fit(data)
    data[17] = np.nan
    assert fit(data)[1] < 2 * calls_when_clean


def test_the_message_points_to_nan_in_the_data():
    data = np.linspace(1, 2, 400)
    data[9] = np.nan
    result = least_squares(lambda p: p**3 - data, np.ones(400), jac_sparsity=np.eye(400))
    assert "1 value(s) of the function are not finite" in result.message


def test_a_nan_among_scattered_ragged_rows_is_blamed_on_no_block_in_particular():
    rng, true = np.random.default_rng(0), truth(12)
    rows = rng.permutation(12 * TIMES.size)[:200]
    data = decays(true).ravel()[rows]
    data[5] = np.nan
    result = least_squares(lambda p: decays(p).ravel()[rows] - data, np.ones(24))
    assert not result.success
    assert not result.converged.any()
    assert "jac_sparsity" in result.message
    assert_allclose(result.x, true, rtol=1e-6)


def test_a_coupling_that_the_start_hides_is_found():
    def fun(x):
        return np.concatenate([x - 2, x[:-1] - np.maximum(x[1:] - 0.5, 0)])

    # At the minimum every unknown is above a half, where the problem is linear.
    matrix = np.vstack([np.eye(120), np.eye(119, 120) - np.eye(119, 120, 1)])
    expected = np.linalg.lstsq(matrix, np.repeat([2, -0.5], [120, 119]), rcond=None)[0]
    result = least_squares(fun, np.zeros(120))
    assert result.success
    assert_allclose(result.x, expected, atol=1e-4)


def test_a_spoiled_fit_leaves_the_standard_errors_of_the_others():
    data = decays(truth(20)) + 0.01 * np.random.default_rng(0).normal(size=(20, TIMES.size))
    expected = covariance(fit(data[:-1])[0], [0, 1])
    data[-1, 4] = np.nan
    with pytest.warns(OptimizeWarning, match="not converged"):
        assert_allclose(covariance(fit(data)[0], [0, 1]), expected, rtol=1e-3)
