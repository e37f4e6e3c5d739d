"""The derivatives that are returned do not depend on the origins or the units of the unknowns."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipy_nl_ext import curve_fit, least_squares, minimize, sensitivity

TIMES = np.linspace(-4, 4, 41)
PEAK = np.array([2.0, 0.3, 1.1])
START = PEAK + np.array([0.2, -0.1, 0.1])


class Frame(NamedTuple):
    """The user writes ``x = (z + origin) * unit``, for a z whose features have a width of one."""

    origin: np.ndarray
    unit: np.ndarray

    def x(self, z):
        return (z + self.origin) * self.unit

    def z(self, x):
        return x / self.unit - self.origin


def powers_of_ten(least, most):
    return st.integers(2 * least, 2 * most).map(lambda twice: 10 ** (twice / 2))


def frames(size, farthest=6):
    distances = powers_of_ten(0, farthest)
    origins = st.just(0.0) | distances | distances.map(np.negative)
    origins, units = (
        st.tuples(*[each] * size).map(np.array) for each in (origins, powers_of_ten(-9, 9))
    )
    return st.builds(Frame, origins, units)


def peak(z):
    return z[0] / (1 + ((TIMES - z[1]) / z[2]) ** 2)


def peak_jacobian(z):
    u = (TIMES - z[1]) / z[2]
    by_centre = 2 * z[0] * u / (1 + u**2) ** 2 / z[2]
    return np.column_stack([1 / (1 + u**2), by_centre, by_centre * u])


DATA = peak(PEAK) + np.random.default_rng(0).normal(0, 0.02, TIMES.size)


@pytest.mark.parametrize("scheme", ["2-point", "3-point"])
@given(frame=frames(3), unit=powers_of_ten(-9, 9))
def test_the_jacobian_of_a_fit(scheme, frame, unit):
    result = least_squares(lambda x: unit * (peak(frame.z(x)) - DATA), frame.x(START), scheme)
    assert result.success, result.message
    assert_allclose(result.jac * frame.unit / unit, peak_jacobian(frame.z(result.x)), atol=0.01)


@given(frame=frames(3), unit=powers_of_ten(-9, 9))
def test_the_covariance(frame, unit):
    found, covariance = curve_fit(
        lambda t, *x: unit * peak(frame.z(np.array(x))), TIMES, unit * DATA, frame.x(START)
    )
    jacobian, residuals = peak_jacobian(frame.z(found)), peak(frame.z(found)) - DATA
    exact = np.linalg.inv(jacobian.T @ jacobian) * (residuals @ residuals) / (TIMES.size - 3)
    errors = np.sqrt(exact.diagonal())
    assert (np.abs(np.linalg.lstsq(jacobian, residuals, rcond=None)[0]) < 0.01 * errors).all()
    assert_allclose(
        covariance / np.outer(errors * frame.unit, errors * frame.unit),
        exact / np.outer(errors, errors),
        atol=0.01,
    )


@given(frame=frames(2), p_frame=frames(2), rows=frames(2))
def test_the_sensitivity(frame, p_frame, rows):
    mix, loads = np.array([[2.0, 1.0], [-1.0, 1.5]]), np.array([[1.0, 0.5], [-0.3, 2.0]])
    q = np.array([0.4, -0.7])

    def fun(x, p):
        return rows.unit * (np.sinh(mix @ frame.z(x)) - loads @ np.tanh(p_frame.z(p)))

    load = loads @ np.tanh(q)
    found = sensitivity(fun, frame.x(np.linalg.solve(mix, np.arcsinh(load))), p_frame.x(q))
    exact = np.linalg.solve(mix, loads / np.cosh(q) ** 2 / np.hypot(1, load)[:, None])
    assert_allclose(found * p_frame.unit / frame.unit[:, None], exact, rtol=0.01)


@given(frame=frames(2), unit=powers_of_ten(-6, 6))
def test_the_inverse_hessian(frame, unit):
    mix = np.array([[1.0, 0.5], [0.2, 1.0]])
    result = minimize(
        lambda x: unit * np.cosh(mix @ frame.z(x)).sum(), frame.x(np.array([0.5, -1]))
    )
    assert result.success, result.message
    found = result.hess_inv * unit / np.outer(frame.unit, frame.unit)
    assert_allclose(found, np.linalg.inv(mix.T @ mix), rtol=0.02)
