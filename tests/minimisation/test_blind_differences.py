"""A variable whose difference step changes nothing is not thereby at its minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import minimize


def wells(u):
    return np.log(1 + (u[0] - 0.4) ** 2) + np.log(1 + (u[1] + u[0] / 2 - 0.9) ** 2)


@pytest.mark.parametrize("unit", [1e7, 1e9, 1e12])
@pytest.mark.parametrize("offset", [1e5, -1e7])
def test_a_variable_in_large_units_that_starts_at_zero(unit, offset):
    result = minimize(lambda x: offset + wells(x / [1, unit]), [0.0, 0.0])
    assert result.success
    assert_allclose(result.x / [1, unit], [0.4, 0.7], atol=2e-3)


@pytest.mark.parametrize("start", [[0.3, -0.8], [0.03, 0.05], [0.0, 0.0]], ids=str)
@pytest.mark.parametrize("offset", [2, -60])
def test_single_precision_that_comes_as_a_python_float(start, offset):
    result = minimize(lambda x: float(np.float32(offset + wells(x))), start)
    assert result.success
    assert_allclose(result.x, [0.4, 0.7], atol=0.02)


def test_a_flat_minimum_and_an_unused_variable_stay_successes():
    result = minimize(lambda x: max(abs(x[0]) - 1, 0) ** 2 + (x[1] - 2) ** 2, [0.5, 0, 7])
    assert result.success
    assert_allclose(result.x, [0.5, 2, 7], atol=1e-5)
