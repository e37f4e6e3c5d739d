"""Branches and sensitivities at bounds, in noise, and under a callback."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from scipy_nl_ext import continuation, sensitivity


def test_stops_come_in_the_order_of_the_branch():
    stops = np.linspace(0, 0.99, 100)
    result = continuation(lambda x, p: x**2 + p - 1, [1.0], (0, 2), p_eval=stops)
    assert_allclose(result.p, [*stops, *stops[::-1]])
    assert (np.diff(result.x[:, 0]) < 0).all()


def test_fun_is_never_called_outside_the_span():
    def fun(x, p):
        assert 0 <= p <= 1
        return x**2 + p - 0.999

    assert continuation(fun, [1.0], (0, 1)).success


def test_noise_that_sets_in_along_the_branch_is_measured_and_reported():
    def fun(x, p):
        return x**3 + x - p + 1e-6 * np.sin(1e12 * x) * (p > 1)

    result = continuation(fun, [0.0], (0, 4))
    assert result.success
    assert_allclose(result.x[:, 0] ** 3 + result.x[:, 0], result.p, atol=1e-3)
    assert "limits the accuracy" in result.message


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_right_jacobian_is_kept_at_a_kink_in_any_units(unit):
    def fun(x, p):
        return [x[0] + np.abs(x[0]) / 2 - p, np.sinh(x[1] / unit) - p]

    def jac(x, p):
        return np.diag([1.5 if x[0] > 0 else 0.5, np.cosh(x[1] / unit) / unit])

    result = continuation(fun, [0.0, 0.0], (0, -2), jac=jac)
    assert result.success
    assert "dropped" not in result.message


@pytest.mark.parametrize(("on_side", "sides"), [(False, 0), (True, 1)])
def test_a_callback_ends_the_side_branches_too(on_side, sides):
    def callback(x, p):
        if abs(x[0]) > 0.3 if on_side else p > 0.5:
            raise StopIteration

    options = {"switch": True}
    result = continuation(
        lambda x, p: p * x - x**3, [0.0], (-1, 1), callback=callback, options=options
    )
    assert len(result.side_branches) == sides


def test_a_large_symmetric_system_has_all_its_unstable_modes_counted():
    size = 500
    second = sparse.diags([1.0, -2, 1], [-1, 0, 1], shape=(size, size), format="csr")
    values = -2 + 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))

    def jac(x, p):
        return second + sparse.diags(p - 3 * x**2)

    span, options = (2.001, 2.002), {"stability": True}
    result = continuation(
        lambda x, p: second @ x + p * x - x**3, np.zeros(size), span, jac=jac, options=options
    )
    assert set(result.unstable) == {np.count_nonzero(values + span[0] > 0)}


@pytest.mark.parametrize("error", [1.0, 1.2])
def test_a_jacobian_is_checked_from_inside_the_bounds(error):
    def fun(x, p):
        assert x[0] <= 1
        return [np.exp(x[0]) - p, x[1] - x[0]]

    def solve():
        jac, options = [[error * np.e, 0], [-1, 1]], {"bounds": ([0, 0], [1, 5])}
        return sensitivity(fun, [1.0, 1.0], np.e, jac=jac, options=options)

    if error == 1:
        assert_allclose(np.ravel(solve()), [1 / np.e] * 2, rtol=1e-6)
    else:
        with pytest.raises(np.linalg.LinAlgError, match="jac is wrong"):
            solve()
