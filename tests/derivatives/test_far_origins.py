"""An epoch or an optical frequency in an unknown changes no answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_nl_ext import curve_fit, minimize, root, sensitivity

EPOCH, OPTICAL = 1.4e9, 3.84e14


def lorentzian(f, centre, width, height):
    return height / (1 + (2 * (f - centre) / width) ** 2)


@pytest.mark.parametrize("width", [1e4, 1e6])
def test_the_width_of_an_optical_line_is_determined(width):
    offsets = np.linspace(-6, 6, 121) * width
    y = lorentzian(offsets, 0, width, 1) + 0.01 * np.random.default_rng(0).normal(size=121)
    near, far = (
        curve_fit(lorentzian, origin + offsets, y, [origin + 0.3 * width, 1.4 * width, 0.7])[1]
        for origin in (0, OPTICAL)
    )
    assert_allclose(far.diagonal(), near.diagonal(), rtol=0.02)


def test_a_root_a_few_seconds_after_an_epoch():
    result = root(lambda t: np.exp((EPOCH - t) / 2) - 0.1, [EPOCH])
    assert result.success
    assert_allclose(result.x - EPOCH, 2 * np.log(10), rtol=1e-3)


def test_a_point_that_is_a_root_only_beside_its_size_has_no_sensitivity():
    def lock(f, level):
        detuning = (f - OPTICAL) / 1e5
        return detuning / (1 + detuning**2) - level

    with pytest.raises(ValueError, match="not a root"):
        sensitivity(lock, [OPTICAL], 0.6)


@pytest.mark.parametrize("bounds", [None, [(None, None), (1e-9, None)]])
def test_standard_errors_of_a_normal_likelihood_at_an_epoch(bounds):
    times = EPOCH + np.random.default_rng(0).normal(size=200)

    def likelihood(p):
        return np.sum(np.log(p[1]) + ((times - p[0]) / p[1]) ** 2 / 2)

    result = minimize(likelihood, [times[0], 2], bounds=bounds)
    variances = (result.hess_inv @ np.eye(2)).diagonal()
    assert_allclose(variances, times.var() / np.array([200, 400]), rtol=0.02)


@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_a_term_that_saturates_beside_a_large_one_is_not_taken_for_noise(unit):
    def fun(x, p):
        u = x[0] / unit
        return [u + 0.1 * np.tanh(u) + x[1] - p, x[1] - 1e5]

    assert_allclose(sensitivity(fun, [0.0, 1e5], 1e5)[0], unit / 1.1, rtol=1e-4)
