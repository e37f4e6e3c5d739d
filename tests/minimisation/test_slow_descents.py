"""An objective that falls without limit is no success, however slowly it falls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from scipy_nl_ext import minimize, minimizers, problems

FALLS = {
    "log": (np.log, lambda t: 1 / t),
    "small log": (lambda t: 1e-3 * np.log(t), lambda t: 1e-3 / t),
    "square root": (np.sqrt, lambda t: 0.5 / np.sqrt(t)),
    "tenth root": (lambda t: t**0.1, lambda t: 0.1 * t**-0.9),
}


def descend(fall, has_gradient, start, limit=None, method=None):
    value, slope = FALLS[fall]
    return minimize(
        lambda x: x[1] ** 2 - value(x[0]),
        start,
        jac=(lambda x: np.array([-slope(x[0]), 2 * x[1]])) if has_gradient else None,
        bounds=[(1e-3, limit), (-1, 1)],
        method=method,
    )


@pytest.mark.parametrize("start", [[1, 1], [50, -0.3]], ids=str)
@pytest.mark.parametrize(
    ("fall", "has_gradient", "method"),
    [
        ("log", False, None),
        ("small log", False, None),
        ("small log", True, None),
        ("square root", False, None),
        ("square root", True, None),
        ("square root", True, minimizers.lbfgs),
        ("tenth root", False, minimizers.lbfgs),
    ],
)
@pytest.mark.slow
def test_it_is_called_unbounded(fall, has_gradient, method, start):
    result = descend(fall, has_gradient, start, method=method)
    assert not result.success
    assert "unbounded" in result.message


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("fall", FALLS)
def test_a_distant_bound_ends_the_fall(fall, has_gradient):
    result = descend(fall, has_gradient, [1, 1], limit=1e6)
    assert result.success, result.message
    assert_allclose(result.x, [1e6, 0], rtol=1e-8, atol=1e-3)


@pytest.mark.parametrize(
    ("fall", "jac"),
    [(np.log, lambda x: np.array([-1 / x[0], 2 * x[1]])), (lambda x: x**0.1, None)],
)
def test_a_descent_that_never_stalls_is_unbounded_before_it_overflows(fall, jac):
    bounds = [(1e-3, None), (-1, 1)]
    result = minimize(lambda x: x[1] ** 2 - fall(x[0]), [1, 1], jac=jac, bounds=bounds)
    assert not result.success
    assert "unbounded" in result.message


def test_a_valley_that_is_flat_all_the_way_to_infinity_is_a_plateau():
    problem = problems.mgh_function("powell-badly-scaled", 100)
    result = minimize(problem.fun, problem.x0, jac=problem.jac)
    assert result.success
    assert np.abs(problem.jac(result.x)).max() <= 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_a_minimax_fit_ends_at_its_kink(seed):
    rng = np.random.default_rng(seed)
    matrix, data, ones = rng.normal(size=(30, 4)), rng.normal(size=30), np.ones((30, 1))
    sides = np.block([[matrix, -ones], [-matrix, -ones]]), np.append(data, -data)
    least = linprog([0, 0, 0, 0, 1], *sides, bounds=(None, None)).fun
    result = minimize(lambda x: np.abs(matrix @ x - data).max(), np.zeros(4))
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)
