"""A variable whose difference step changes nothing is not thereby at its minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import minimize, problems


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


def test_a_valley_between_two_plateaus():
    problem = problems.mgh_function("gulf", 100)
    assert minimize(problem.fun, problem.x0).fun < problem.fun(problem.x0) / 2


@pytest.mark.parametrize("has_jac", [False, True])
def test_a_singular_minimum_at_zero_is_found_to_five_digits_of_the_start(has_jac):
    problem = problems.mgh_function("extended-powell", 100)
    result = minimize(problem.fun, problem.x0, jac=problem.jac if has_jac else None)
    assert result.success
    assert np.abs(result.x).max() <= 1e-5 * np.abs(problem.x0).max()


def test_a_steep_penalty_does_not_hide_the_slope_along_its_kink():
    def penalised(x):
        return 1e6 * abs(x[0] - x[1] + 0.65) + (x[0] + x[1] + 0.17) ** 2 + 1

    result = minimize(penalised, [2.0, -5.0])
    assert not result.success or result.fun < 1.01


def test_a_polynomial_fit_from_afar_keeps_no_step_that_has_become_too_long():
    problem = problems.mgh_function("watson", 100)
    assert minimize(problem.fun, problem.x0).fun < 1.5e-6
