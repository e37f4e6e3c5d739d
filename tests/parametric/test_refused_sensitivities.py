"""A derivative that does not exist, or that rests on a wrong Jacobian, is an error."""

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from scipy_nl_ext import sensitivity

NO_SLOPE_AT_ZERO = {
    "square root": np.sqrt,
    "cube root": np.cbrt,
    "power 0.9": lambda p: p**0.9,
    "abs": np.abs,
    "ramp": lambda p: np.maximum(p, 0),
}
weighted = pytest.mark.parametrize("weights", [None, [1.0]], ids=["forward", "adjoint"])


@weighted
@pytest.mark.parametrize(("x", "p"), [(1.0, 0.0), (-40.0, 3.0)])
@pytest.mark.parametrize("shape", NO_SLOPE_AT_ZERO)
def test_a_point_with_no_derivative(shape, x, p, weights):
    with pytest.raises(LinAlgError, match="no derivative"):
        sensitivity(lambda u, q: u - x - NO_SLOPE_AT_ZERO[shape](q - p), [x], p, weights=weights)


@weighted
@pytest.mark.parametrize("p", [1e-2, 1e-6, 1e-12])
def test_beside_that_point_there_is_one(p, weights):
    found = sensitivity(lambda x, p: x - 1 - np.sqrt(p), [1 + np.sqrt(p)], p, weights=weights)
    assert_allclose(found, 0.5 / np.sqrt(p), rtol=0.01)


def square(x, p):
    return x**2 - p


@weighted
@pytest.mark.parametrize("factor", [-1, 2, 1.05, 1e-3])
@pytest.mark.parametrize("wrong", ["jac", "jac_p"])
def test_a_wrong_jacobian(wrong, factor, weights):
    slope = {"jac": 4.0, "jac_p": -1.0}[wrong]
    with pytest.raises(LinAlgError, match=rf"\b{wrong}\b"):
        sensitivity(square, [2.0], 4.0, weights=weights, **{wrong: lambda x, p: [[factor * slope]]})


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("size", [3, 50])
def test_one_wrong_entry_of_jac_p_among_many(size, form):
    x, by_p = np.linspace(1, 2, size), -np.eye(size)
    found = sensitivity(square, x, x**2, jac_p=form(by_p))
    assert_allclose(found, np.diag(0.5 / x), atol=1e-8)
    by_p[1, 1] = 1
    with pytest.raises(LinAlgError, match="jac_p"):
        sensitivity(square, x, x**2, jac_p=form(by_p))


@pytest.mark.parametrize(("x", "p"), [(-40.0, 3.0), (300.0, -0.5)])
def test_a_jump_is_not_taken_for_noise(x, p):
    with pytest.raises(np.linalg.LinAlgError, match="no derivative"):
        sensitivity(lambda y, q: y - x - np.sign(q - p), [x], p)
