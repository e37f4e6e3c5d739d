"""Arrays with units lose them, as in SciPy."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import scipy_nl_ext

pint = pytest.importorskip("pint")
pytestmark = pytest.mark.filterwarnings("ignore::pint.UnitStrippedWarning")

TIMES = np.linspace(0, 3, 12)
HEIGHTS = 2 * np.exp(-1.3 * TIMES) + 0.01 * np.cos(40 * TIMES)
START = np.array([1.0, 1.5])


def metres(values):
    return pint.Quantity(values, "m")


def fun(x):
    return np.asarray(x) ** 3 - [8, 27]


def cost(x):
    return np.sum(fun(x) ** 2)


def decay(t, a, k):
    return a * np.exp(-k * t)


CALLS = {
    "root": lambda library: library.root(fun, metres(START)).x,
    "root by lm": lambda library: library.root(fun, metres(START), method="lm").x,
    "fsolve": lambda library: library.fsolve(fun, metres(START)),
    "minimize": lambda library: library.minimize(cost, metres(START)).x,
    "bounded minimum": lambda library: library.minimize(cost, metres(START), bounds=[(1, 9)] * 2).x,
    "values of root": lambda library: library.root(lambda x: metres(fun(x)), START).x,
    "ydata": lambda library: library.curve_fit(decay, TIMES, metres(HEIGHTS))[0],
    "covariance": lambda library: library.curve_fit(decay, TIMES, metres(HEIGHTS))[1],
    "bounded ydata": lambda library: library.curve_fit(
        decay, TIMES, metres(HEIGHTS), bounds=(0, 9)
    )[0],
    "ydata by trf": lambda library: library.curve_fit(decay, TIMES, metres(HEIGHTS), method="trf")[
        0
    ],
    "sigma": lambda library: library.curve_fit(
        decay, TIMES, metres(HEIGHTS), sigma=metres(0.1 + TIMES)
    )[0],
    "p0": lambda library: library.curve_fit(decay, TIMES, HEIGHTS, metres(START))[0],
}


@pytest.mark.parametrize("call", CALLS)
def test_the_answer_is_scipys(call):
    expected = CALLS[call](scipy.optimize)
    found = CALLS[call](scipy_nl_ext)
    assert type(found) is np.ndarray
    assert_allclose(found, np.asarray(expected), rtol=1e-4)


def test_a_solver_takes_them_too():
    assert_allclose(scipy_nl_ext.Solver(fun).solve(metres(START)).x, [2, 3])


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 9)])
def test_least_squares_takes_a_start_that_scipy_refuses(bounds):
    assert_allclose(scipy_nl_ext.least_squares(fun, metres(START), bounds=bounds).x, [2, 3])
