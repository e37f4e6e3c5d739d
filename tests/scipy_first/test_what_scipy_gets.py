"""SciPy's solver goes first on the user's own problem, and with reach="near" its answer stands."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

from scipy_nl_ext import curve_fit, least_squares, minimize

NEAR = {"reach": "near"}
T = np.linspace(0, 4, 30)


def decay(t, height, rate):
    return height * np.exp(-rate * t)


DATA = decay(T, 3, 0.8) + 0.05 * np.cos(40 * T)


def points_visited(solve, fun, *args, **kwargs):
    points = []
    solve(lambda x: (points.append(tuple(x)), fun(x))[1], *args, **kwargs)
    return points


@pytest.mark.parametrize(
    "arguments",
    [{"loss": "cauchy", "f_scale": 0.1}, {"loss": "soft_l1"}, {"jac": "3-point"}],
    ids=str,
)
def test_a_fit_visits_scipys_points(arguments):
    ours, theirs = (
        points_visited(solve, lambda p: decay(T, *p) - DATA, [1.0, 2.0], **arguments)
        for solve in (least_squares, scipy.optimize.least_squares)
    )
    assert set(theirs) <= set(ours)


@pytest.mark.parametrize("options", [{}, {"eps": 1e-6}], ids=str)
def test_a_minimum_that_passes_gtol_is_scipys_to_the_digit(options):
    def fun(x):
        return (x[0] - 1) ** 4 + (x[1] + 2) ** 2

    theirs = scipy.optimize.minimize(fun, [3.0, 1.0], options=options)
    ours = minimize(fun, [3.0, 1.0], options=options | NEAR)
    assert_array_equal(ours.x, theirs.x)
    assert ours.message == theirs.message


def test_a_fit_that_scipy_ends_on_a_plateau_goes_further_only_if_far():
    def fun(p):
        return decay(T, *p) - DATA

    start = [3.0, 400.0]
    theirs = scipy.optimize.least_squares(fun, start)
    assert theirs.success
    assert least_squares(fun, start).cost < theirs.cost / 100
    assert_allclose(least_squares(fun, start, options=NEAR).cost, theirs.cost, rtol=1e-6)


def test_a_watched_curve_follows_minpack_and_keeps_its_history():
    calls = [[], []]

    def model(which):
        return lambda t, *p: (calls[which].append(p), decay(t, *p))[1]

    scipy.optimize.curve_fit(model(0), T, DATA, [1.0, 2.0])
    info = curve_fit(model(1), T, DATA, [1.0, 2.0], full_output=True, options={"history": True})[2]
    assert set(calls[0]) <= set(calls[1])
    assert_allclose(info["history"]["cost"][-1], info["fvec"] @ info["fvec"] / 2)
