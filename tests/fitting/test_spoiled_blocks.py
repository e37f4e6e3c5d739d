"""Among stacked fits whose pattern is not given, data that are not finite fail only their own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import Recorded

from scipy_nl_ext import least_squares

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
