"""``hess_inv`` is right to 2%, or the message says that it is rough."""

import numpy as np
import pytest
from benchmarks.bounded import BOUNDED
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der, rosen_hess

from scipy_nl_ext import minimize

ROUGH = "hess_inv is only a rough estimate."


def well(size, condition=10.0, offset=0.0, noise=0.0):
    """An objective with a minimum at one, with its gradient and its Hessian."""
    turn = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))[0]
    mix = np.geomspace(1, condition**-0.5, size)[:, None] * turn

    def fun(x):
        value = np.cosh(mix @ (x - 1)).sum()
        return offset + value + noise * np.sin(1e15 * value)

    return (
        fun,
        lambda x: mix.T @ np.sinh(mix @ (x - 1)),
        lambda x: mix.T * np.cosh(mix @ (x - 1)) @ mix,
        np.linspace(0, 0.5, size),
    )


EASY = {
    "one variable": well(1),
    "six variables": well(6),
    "a narrow valley": well(4, condition=1e4),
    "a constant of 1e3": well(3, offset=1e3),
    "rosenbrock": (rosen, rosen_der, rosen_hess, [-1.2, 1.0]),
}
HARD = {
    "a very narrow valley": well(4, condition=1e10),
    "a constant of 1e10": well(3, offset=1e10),
    "noise of 1e-10": well(3, noise=1e-10),
    "noise of 1e-6": well(3, noise=1e-6),
    "forty variables": well(40, condition=100),
}


def solved(problem, has_gradient):
    """The result, and the largest error in its ``hess_inv``, over the standard errors concerned."""
    fun, jac, hess, start = problem
    result = minimize(fun, start, jac=jac if has_gradient else None)
    exact = np.linalg.inv(hess(result.x))
    errors = np.sqrt(exact.diagonal())
    return result, np.abs((result.hess_inv - exact) / np.outer(errors, errors)).max()


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("name", EASY)
def test_a_regular_minimum_has_an_accurate_one(name, has_gradient):
    result, error = solved(EASY[name], has_gradient)
    assert result.success, result.message
    assert ROUGH not in result.message
    assert error <= 0.02


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_it_is_never_wrong_in_silence(name, has_gradient):
    result, error = solved(HARD[name], has_gradient)
    assert result.success, result.message
    assert error <= 0.02 or ROUGH in result.message


def test_a_hessian_that_changes_fast_is_measured_at_the_returned_point():
    result = minimize(lambda x: np.sum((x - 1) ** 4), [0.3, 2.2], jac=lambda x: 4 * (x - 1) ** 3)
    assert_allclose(result.hess_inv.diagonal(), 1 / (12 * (result.x - 1) ** 2), rtol=0.02)


def test_a_hessian_that_central_differences_confirm_needs_no_search_for_steps():
    problem = BOUNDED["110"]
    assert minimize(problem.fun, problem.x0, bounds=problem.bounds).nfev < 450
