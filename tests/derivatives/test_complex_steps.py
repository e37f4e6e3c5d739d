"""``jac="cs"`` takes complex steps where they are right, and differences where they are not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Recorded

from scipy_nl_ext import curve_fit, least_squares, minimize, minimizers

TIMES = np.linspace(0, 3, 25)
DATA = 2 * np.exp(-1.3 * TIMES) + 0.05 * np.cos(40 * TIMES)
#: For a positive rate these are all the same, but complex steps see no slope or a wrong one.
NOT_ANALYTIC = {
    "abs": abs,
    "real": lambda k: k.real,
    "half abs": lambda k: (k + abs(k)) / 2,
    "conj": np.conj,
    "float": float,
}


def residuals(p, rate=lambda k: k):
    return p[0] * np.exp(-rate(p[1]) * TIMES) - DATA


def jacobian(p):
    return np.exp(-p[1] * TIMES)[:, None] * np.column_stack([np.ones_like(TIMES), -p[0] * TIMES])


def cost(p, rate=lambda k: k):
    return np.sum(residuals(p, rate) ** 2) / 2


def gauss_newton(p):
    for _ in range(30):
        p = p - np.linalg.lstsq(jacobian(p), residuals(p), rcond=None)[0]
    return p


BEST = gauss_newton(np.array([2, 1.3]))
FITS = {
    "plain": {},
    "bounded": {"bounds": (0, 10)},
    "pattern": {"jac_sparsity": np.ones((TIMES.size, 2)), "ftol": 1e-12},
    "watched": {"options": {"history": True}},
}
MINIMA = {
    "plain": {},
    "bounded": {"bounds": [(0, 10)] * 2},
    "lbfgs": {"method": minimizers.lbfgs},
    "newton": {"method": minimizers.newton},
}


@pytest.mark.parametrize("given", FITS)
def test_the_jacobian_of_a_fit_is_exact_to_rounding(given):
    fun = Recorded(residuals)
    result = least_squares(fun, [1.0, 1.0], "cs", **FITS[given])
    assert any(x.imag.any() for x in fun.arguments)
    assert result.nfev == fun.calls
    assert_allclose(result.x, BEST, rtol=1e-6)
    assert_allclose(result.jac @ np.eye(2), jacobian(result.x), rtol=1e-14)


@pytest.mark.parametrize("given", MINIMA)
def test_the_gradient_is_exact_to_rounding(given):
    fun = Recorded(cost)
    result = minimize(fun, [1.0, 1.0], jac="cs", **MINIMA[given])
    assert any(x.imag.any() for x in fun.arguments)
    assert result.nfev == fun.calls
    assert_allclose(result.x, BEST, rtol=1e-5)
    assert_allclose(result.jac, jacobian(result.x).T @ residuals(result.x), rtol=0, atol=1e-14)


@pytest.mark.parametrize("rate", NOT_ANALYTIC)
@pytest.mark.parametrize("given", FITS)
def test_a_fit_that_is_not_analytic_takes_differences(given, rate):
    result = least_squares(residuals, [1.0, 1.0], "cs", args=(NOT_ANALYTIC[rate],), **FITS[given])
    assert result.success, result.message
    assert_allclose(result.x, BEST, rtol=1e-6)
    assert_allclose(result.jac @ np.eye(2), jacobian(result.x), atol=1e-6)


@pytest.mark.parametrize("rate", NOT_ANALYTIC)
@pytest.mark.parametrize("given", MINIMA)
def test_an_objective_that_is_not_analytic_takes_differences(given, rate):
    result = minimize(cost, [1.0, 1.0], (NOT_ANALYTIC[rate],), jac="cs", **MINIMA[given])
    assert result.success, result.message
    assert_allclose(result.x, BEST, rtol=1e-5)


def wave(t, a, w):
    return a * np.exp(1j * w * t)


@pytest.mark.parametrize("method", [None, "trf", "dogbox"])
@pytest.mark.parametrize("truth", [(2.0, 1.3), (0.7, 0.8)], ids=str)
def test_a_model_with_complex_values_is_fitted(truth, method):
    data = wave(TIMES, *truth)
    found, _ = curve_fit(wave, TIMES, data, [1.0, 1.0], jac="cs", method=method)
    assert_allclose(found, truth, rtol=1e-6)


@pytest.mark.parametrize("method", [{}, {"method": "lm"}], ids=str)
def test_complex_residuals_are_fitted(method):
    data = wave(TIMES, 2.0, 1.3)
    result = least_squares(lambda p: wave(TIMES, *p) - data, [1.0, 1.0], "cs", **method)
    assert_allclose(result.x, [2.0, 1.3], rtol=1e-6)


@pytest.mark.parametrize("method", ["trf", "dogbox", "lm"])
def test_complex_residuals_with_complex_steps_and_a_method_of_scipys(method):
    t = np.linspace(0, 3, 25)

    def residuals(p):
        return p[0] * np.exp(1j * p[1] * t) - 2 * np.exp(1.3j * t)

    assert_allclose(least_squares(residuals, [1.0, 1.0], "cs", method=method).x, [2, 1.3])
