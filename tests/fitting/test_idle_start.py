"""A parameter that starts at zero, where the model has no slope in it, beside a pole."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

from scipy_nl_ext import least_squares

PRESSURES = np.linspace(1, 6, 6)
LOADINGS = {
    "linear": PRESSURES,
    "langmuir": 3 * PRESSURES / (1 + 0.7 * PRESSURES),
    "freundlich": PRESSURES**0.6,
    "noisy": PRESSURES**0.8 * (1 + 0.01 * np.cos(9 * PRESSURES)),
}


def vacancy_isotherm(loading, capacity, henry, interaction):
    """The pressure by the Flory-Huggins vacancy solution theory."""
    coverage = loading / capacity
    activity = np.exp(interaction**2 * coverage / (1 + interaction * coverage))
    return capacity / henry * coverage / (1 - coverage) * activity


@pytest.mark.parametrize(
    ("name", "x_scale", "reach"),
    [
        *((name, "jac", "near") for name in LOADINGS),
        *((name, "jac", "far") for name in ("linear", "langmuir", "noisy")),
        *((name, 1.0, "far") for name in ("freundlich", "noisy")),
    ],
)
def test_the_fit_is_as_good_as_scipys(name, x_scale, reach):
    loading = LOADINGS[name]
    capacity = 1.1 * loading.max()
    start = [capacity, loading[0] / PRESSURES[0] / (capacity - loading[0]), 0.0]

    def fun(p):
        return vacancy_isotherm(loading, *p) - PRESSURES

    given = {"bounds": ([0, 0, -np.inf], np.inf), "x_scale": x_scale}
    with np.errstate(all="ignore"):
        theirs = scipy.optimize.least_squares(fun, start, **given)
    ours = least_squares(fun, start, **given, options={"reach": reach})
    assert ours.success, ours.message
    assert np.isfinite(ours.jac).all()
    assert ours.cost <= theirs.cost * (1 + 1e-6) + 1e-12


def test_a_large_fit_in_large_units_leaves_its_bounds_at_zero():
    answer = np.linspace(0.5, 1.5, 400)

    def chain(z):
        return np.convolve(z, [-1, 2.5, -1], "same") + z**3

    result = least_squares(
        lambda x: chain(x / 1e5) - chain(answer), np.zeros(400), bounds=(0, np.inf)
    )
    assert_allclose(result.x, 1e5 * answer)
