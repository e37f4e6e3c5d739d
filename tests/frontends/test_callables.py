"""Functions and callbacks in the less usual forms that SciPy takes."""

import sys
from typing import TYPE_CHECKING

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import OptimizeResult, rosen, rosen_der
from support import NEWTON_LIKE

from scipy_nl_ext import Solver, curve_fit, fsolve, least_squares, minimize, minimizers, root, roots

if TYPE_CHECKING:
    from numpy.typing import NDArray

START = np.array([3.0, 4.0])


def cubic(x):
    return x + x**3 - 2


WATCHED = {
    "root": lambda callback: root(cubic, START, callback=callback),
    "newton": lambda callback: root(cubic, START, method=roots.newton, callback=callback),
    "Solver": lambda callback: Solver(cubic, callback=callback).solve(START),
    "least_squares": lambda callback: least_squares(cubic, START, callback=callback),
    "minimize": lambda callback: minimize(rosen, START, jac=rosen_der, callback=callback),
    "bounded": lambda callback: minimize(rosen, START, bounds=[(0, 5)] * 2, callback=callback),
    "lbfgs": lambda callback: minimize(rosen, START, method=minimizers.lbfgs, callback=callback),
}
lazy_annotations = pytest.mark.skipif(
    sys.version_info < (3, 14), reason="annotations are evaluated at once before Python 3.14"
)


@pytest.mark.parametrize("errors", ["over", "invalid", "all"])
@pytest.mark.parametrize("front_end", WATCHED)
def test_a_callback_gets_a_result_when_floating_point_errors_raise(front_end, errors):
    seen = []
    with np.errstate(**{errors: "raise"}):
        result = WATCHED[front_end](lambda intermediate_result: seen.append(intermediate_result))
    assert_allclose(result.x, 1, rtol=1e-4)
    assert {type(each) for each in seen} == {OptimizeResult}
    assert_allclose(seen[-1].x, 1, rtol=1e-2)


@lazy_annotations
@pytest.mark.parametrize("front_end", WATCHED)
def test_a_callback_whose_annotations_cannot_be_evaluated(front_end):
    seen = []

    def callback(intermediate_result: NDArray) -> NDArray:
        seen.append(intermediate_result)

    assert_allclose(WATCHED[front_end](callback).x, 1, rtol=1e-4)
    assert {type(each) for each in seen} == {OptimizeResult}


@lazy_annotations
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 10)])
def test_a_model_whose_annotations_cannot_be_evaluated(bounds):
    def line(t: NDArray, a: float, b: float) -> NDArray:
        return a + b * t

    found, _ = curve_fit(line, [0, 1, 2, 3], [1.1, 2.9, 5.1, 6.9], bounds=bounds)
    assert_allclose(found, [1.06, 1.96], rtol=1e-6)


def frozen(function):
    def call(*arguments):
        value = function(*arguments)
        held = [value.data, value.indices, value.indptr] if sparse.issparse(value) else [value]
        for array in held:
            array.flags.writeable = False
        return value

    return call


def second_differences(size):
    return sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size, size), "csr")


class Chain:
    """Coupled cubics with a root at one, which is the minimum of `energy`."""

    def __init__(self, size, form):
        matrix = second_differences(size)
        self.x0 = np.linspace(0, 2, size)
        self.fun = frozen(lambda x: matrix @ (x - 1) + cubic(x))
        self.jac = form and frozen(lambda x: form(matrix + sparse.diags(1 + 3 * x**2)))
        self.energy = lambda x: (x - 1) @ matrix @ (x - 1) / 2 + np.sum(x**2 / 2 + x**4 / 4 - 2 * x)


FROZEN = {
    "root": lambda chain: root(chain.fun, chain.x0, jac=chain.jac).x,
    "fsolve": lambda chain: fsolve(chain.fun, chain.x0, fprime=chain.jac),
    "least_squares": lambda chain: least_squares(chain.fun, chain.x0, chain.jac or "2-point").x,
    "minimize": lambda chain: minimize(chain.energy, chain.x0, jac=chain.fun, hess=chain.jac).x,
}


@pytest.mark.parametrize(
    ("size", "form"),
    [(3, None), (900, None), (3, sparse.csr_matrix.toarray), (900, sparse.csc_array)],
    ids=["small", "large", "dense jac", "sparse jac"],
)
@pytest.mark.parametrize("front_end", FROZEN)
def test_read_only_values(front_end, size, form):
    assert_allclose(FROZEN[front_end](Chain(size, form)), 1, rtol=1e-5)


@pytest.mark.parametrize("form", [None, sparse.csr_array], ids=["differences", "jac"])
@pytest.mark.parametrize("method", NEWTON_LIKE)
def test_read_only_values_in_each_method(method, form):
    chain = Chain(900, form)
    result = root(chain.fun, chain.x0, jac=chain.jac, method=getattr(roots, method))
    assert_allclose(result.x, 1, rtol=1e-7)


PAIRS = {
    "floats": lambda value, slope: np.array([value[0], slope[0]]),
    "rows": lambda value, slope: np.array([value, slope]),
    "objects": lambda value, slope: np.array([value[0], slope], object),
    "list": lambda value, slope: [value[0], slope],
}


@pytest.mark.parametrize("method", [None, roots.newton, roots.dogleg])
@pytest.mark.parametrize("pair", PAIRS)
def test_a_residual_and_its_slope_in_one_array(pair, method):
    result = root(lambda x: PAIRS[pair](cubic(x), 1 + 3 * x**2), [3.0], jac=True, method=method)
    assert_allclose(result.x, 1)


@pytest.mark.parametrize(
    "given",
    [{}, {"bounds": [(-5, 5)]}, {"method": minimizers.lbfgs}],
    ids=["plain", "bounded", "lbfgs"],
)
@pytest.mark.parametrize("pair", PAIRS)
def test_an_objective_and_its_slope_in_one_array(pair, given):
    result = minimize(
        lambda x: PAIRS[pair](np.cosh(x - 1), np.sinh(x - 1)), [3.0], jac=True, **given
    )
    assert_allclose(result.x, 1, rtol=1e-5)
