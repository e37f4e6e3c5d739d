"""The verdict on a start that no step improves, and solves that end at bounds or by a callback."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import root, roots


@pytest.mark.parametrize("method", [None, "newton"])
def test_a_start_at_zero_that_only_rounding_keeps_from_a_root(method):
    result = root(lambda x: x + 0.1 + 0.2 - 0.3, [0.0], method=method)
    assert result.success
    assert abs(result.x[0]) < 1e-15


@pytest.mark.parametrize("share", [0.9, 0.99])
def test_a_warm_start_whose_error_rounding_hides_from_f_is_improved(share):
    size = 3000
    mode = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    stiffness = (2 * (size + 1) * np.sin(np.pi / (2 * (size + 1)))) ** 4

    def second(u):
        return np.diff(u, 2, prepend=0, append=0) * (size + 1) ** 2

    result = root(lambda u: second(second(u)) - stiffness * mode, share * mode)
    assert result.success
    assert_allclose(result.x, mode, atol=1e-4)


def test_products_are_right_on_a_bound():
    matrix = np.array([[4.0, -3, 0], [-3, 4, -1], [1, -2, 5]])

    def fun(x):
        assert x.min() >= 0
        return matrix @ (x - [1, 2, 3])

    result = roots.krylov(fun, np.zeros(3), bounds=(0, np.inf), fatol=1e-6)
    assert result.nit <= 3
    assert_allclose(result.x, [1, 2, 3], rtol=1e-5)


def test_products_are_taken_from_inside_the_domain():
    result = roots.krylov(lambda x: np.where(x > 1, np.nan, x**2 - 0.25), [1.0])
    assert_allclose(result.x, [0.5])


def test_a_callback_gets_back_the_best_point_even_of_a_later_search():
    def callback(x, f):
        if x[0] < -1.5 and abs(f[0]) < 0.5:
            raise StopIteration

    result = root(lambda x: x**3 - 2 * x + 2, 1.0, callback=callback)
    assert result.status == 99
    assert result.x[0] < -1.5


@pytest.mark.parametrize(
    ("options", "advice"), [({}, "a maxfev of your own"), ({"reach": "near"}, "reach='far'")]
)
def test_a_failure_says_how_to_search_further(options, advice):
    assert advice in root(lambda x: x**2 + 1, [1.0], options=options).message


def test_blocks_that_are_not_finite_say_so():
    targets = np.linspace(1, 2, 400)
    targets[7] = np.nan
    spoilt = root(lambda x: x**2 - targets, np.ones(400))
    rootless = root(lambda x: x**2 - np.nan_to_num(targets, nan=-1), np.ones(400))
    assert (spoilt.status, rootless.status) == (6, 5)
    assert spoilt.converged.sum() == rootless.converged.sum() == 399
