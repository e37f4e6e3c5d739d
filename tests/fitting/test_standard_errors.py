"""The covariance of a curve fit is that of the exact Jacobian, or a warning says that it is not."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from scipy_nl_ext import curve_fit

TIMES = np.linspace(0, 4, 60)


def standard_errors(jacobian, residuals):
    norms = np.linalg.norm(jacobian, axis=0)
    variance = residuals @ residuals / (residuals.size - norms.size)
    return np.linalg.norm(np.linalg.pinv(jacobian / norms), axis=1) / norms * np.sqrt(variance)


def parts(z):
    return np.concatenate([z.real, z.imag])


def resonance(f, a, c, w):
    return 1 - a / (1 + 1j * (f - c) / w)


def resonance_jacobian(f, a, c, w):
    shape = 1 / (1 + 1j * (f - c) / w)
    by_centre = -1j * a * shape**2 / w
    return np.column_stack([-shape, by_centre, by_centre * (f - c) / w])


@pytest.mark.parametrize(
    "given",
    [{}, {"bounds": (0, np.inf)}, {"jac": "3-point", "bounds": (0, np.inf)}],
    ids=["plain", "bounded", "central"],
)
@pytest.mark.parametrize("form", [np.asarray, parts], ids=["complex", "stacked"])
@pytest.mark.parametrize(("centre", "width"), [(5e9, 2e3), (1.7e9, 600), (1e7, 3), (2e-3, 1e-9)])
def test_a_narrow_resonance_far_from_the_origin(centre, width, form, given):
    f = centre + width * np.linspace(-8, 8, 201)
    noise = np.random.default_rng(0).normal(0, 0.005, (f.size, 2)) @ [1, 1j]
    data, start = resonance(f, 0.5, centre, width) + noise, [0.4, centre + width / 5, 1.2 * width]
    found, covariance = curve_fit(
        lambda f, *p: form(resonance(f, *p)), f, form(data), start, **given
    )
    exact = standard_errors(
        parts(resonance_jacobian(f, *found)), parts(resonance(f, *found) - data)
    )
    assert (np.abs(found - [0.5, centre, width]) < 4 * exact).all()
    assert_allclose(np.sqrt(covariance.diagonal()), exact, rtol=4e-3)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decay_jacobian(t, a, k, c):
    return np.column_stack([np.exp(-k * t), -a * t * np.exp(-k * t), np.ones_like(t)])


DATA = decay(TIMES, 2.0, 1.3, 0.5) + np.random.default_rng(1).normal(0, 0.05, TIMES.size)
ROUGHENINGS = {
    "rounded": lambda y, level: np.round(y / level) * level,
    "jittery": lambda y, level: y + level * np.sin(1e15 * y),
}


def errors_of_decay(found):
    return standard_errors(decay_jacobian(TIMES, *found), decay(TIMES, *found) - DATA)


def rough_fit(roughening, level, **given):
    def model(t, a, k, c):
        return ROUGHENINGS[roughening](decay(t, a, k, c), level)

    return curve_fit(model, TIMES, DATA, [1.9, 1.2, 0.6], **given)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 10)], ids=["plain", "bounded"])
@pytest.mark.parametrize("level", [1e-12, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3])
@pytest.mark.parametrize("roughening", ROUGHENINGS)
def test_a_noisy_model_gives_right_errors_or_infinite_ones_and_a_warning(roughening, level, bounds):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OptimizeWarning)
        found, covariance = rough_fit(roughening, level, bounds=bounds)
    errors = np.sqrt(covariance.diagonal())
    given = np.isfinite(errors)
    assert bool(caught) != given.all()
    assert given.all() or level > 1e-9
    assert_allclose(errors[given], errors_of_decay(found)[given], rtol=0.01)


@pytest.mark.parametrize("roughening", ROUGHENINGS)
def test_a_model_that_is_too_noisy_warns(roughening):
    with pytest.warns(OptimizeWarning, match="could not be estimated"):
        _, covariance = rough_fit(roughening, 0.03)
    assert np.isinf(covariance).all()


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 10)], ids=["plain", "bounded"])
@pytest.mark.parametrize("factors", [(1, 2, 1), (1, 1, 0.5), (1.05, 1, 1), (3, 3, 3)], ids=str)
def test_a_wrong_jacobian_warns_and_gives_no_wrong_errors(factors, bounds):
    def jac(t, *p):
        return decay_jacobian(t, *p) * factors

    with pytest.warns(OptimizeWarning, match="jac disagrees"):
        found, covariance = curve_fit(decay, TIMES, DATA, [1, 1, 1], bounds=bounds, jac=jac)
    assert_allclose(np.sqrt(covariance.diagonal()), errors_of_decay(found), rtol=0.01)
