"""Fits of the kinds that users report: poor starts, kinks, bounds, and data as they come."""

import math

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import OptimizeWarning
from support import Recorded

from scipy_nl_ext import curve_fit, least_squares


def exponential(x, a, b, c):
    return a + b * np.exp(c * x)


@pytest.mark.parametrize("true", [(0.05, 0.3, -0.4), (1, 2, -1), (0.2, 0.1, -0.8), (0.01, 5, -0.2)])
def test_an_amplitude_is_not_left_on_its_bound(true):
    x = np.linspace(0.25, 5.25, 11)
    bounds = [0, 0, -np.inf], np.inf
    assert_allclose(
        curve_fit(exponential, x, exponential(x, *true), [1, 1, 1], bounds=bounds)[0], true
    )


@pytest.mark.parametrize("true", [(800, 12, 0.5), (50, 25, 0.3), (3e4, 20, 1)])
def test_a_logistic_curve_does_not_become_a_step(true):
    def logistic(t, top, middle, rate):
        return top / (1 + np.exp(-rate * (t - middle)))

    t = np.linspace(0, 40, 60)
    assert_allclose(curve_fit(logistic, t, logistic(t, *true), bounds=(0, np.inf))[0], true)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("origin", "span"), [(1.7e9, 4), (1.7e12, 4e3), (2.46e6, 0.1), (1.7e9, 1)])
def test_a_line_through_timestamps(origin, span, seed):
    t = origin + np.linspace(0, span, 40)
    y = 0.75 * (t - origin) + 0.05 * np.random.default_rng(seed).normal(size=40)
    (slope, _), covariance = np.polyfit(t - t.mean(), y, 1, cov=True)
    error = covariance[0, 0] ** 0.5
    fitted, found = curve_fit(lambda t, a, b: a + b * t, t, y)
    assert abs(fitted[1] - slope) < 0.05 * error
    assert found[1, 1] ** 0.5 == pytest.approx(error, rel=0.05)
    assert abs(least_squares(lambda p: p[0] + p[1] * t - y, [1, 1]).x[1] - slope) < 0.05 * error


@pytest.mark.parametrize("true", [(90, 350, 22), (300, 20, 400), (0, 1, 100)])
def test_parameters_that_are_idle_at_the_start_are_woken(true):
    def relaxation(t, last, first, tau):
        return last + (first - last) * np.exp(-t / tau)

    t = np.linspace(50, 2500, 50)
    assert_allclose(curve_fit(relaxation, t, relaxation(t, *true))[0], true, rtol=1e-5, atol=1e-6)


def test_a_peak_far_from_its_start():
    def peak(t, height, centre, width):
        return height * np.exp(-(((t - centre) / width) ** 2))

    t = np.linspace(480, 520, 50)
    assert_allclose(np.abs(curve_fit(peak, t, peak(t, 7, 503, 4))[0]), [7, 503, 4])


X = np.linspace(0, 10, 41)
NOISE = 0.01 * np.random.default_rng(0).normal(size=41)


@pytest.mark.parametrize(
    ("model", "y", "lost", "names"),
    [
        (
            lambda x, edge, left, right: np.where(x < edge, left, right),
            np.where(X < 4.1, 1, 3),
            [True, False, False],
            "edge",
        ),
        (lambda x, a, b, c: a * b * x + c, 6 * X + 1, [True, True, False], "a, b"),
        (lambda x, a, b, c: np.exp(a + b) * x + c, 60 * X + 1, [True, True, False], "a, b"),
        (lambda x, a, unused, c: a * x + c, 6 * X + 1, [False, True, False], "unused"),
    ],
)
def test_parameters_that_the_data_leave_open_are_named(model, y, lost, names):
    with pytest.warns(OptimizeWarning, match=f"could not be estimated.* determine {names}\\.$"):
        covariance = curve_fit(model, X, y + NOISE, bounds=(0, 9.3))[1]
    assert np.isinf(covariance.diagonal()).tolist() == lost
    assert covariance[2, 2] > 0
    with pytest.warns(OptimizeWarning, match=names):
        assert np.isinf(curve_fit(model, X, y + NOISE)[1]).all()


@pytest.mark.parametrize("bounds", [(0, np.inf), (-np.inf, np.inf)])
def test_parameters_that_run_off_are_named(bounds):
    p = np.linspace(0.01, 0.9, 25)
    result = least_squares(
        lambda q: q[0] * q[1] * p / (1 + q[1] * p) - 5 * p - 4 * p**2, [5, 10], bounds=bounds
    )
    if bounds[0] < 0 and result.success:  # Without the bound, there is a minimum beyond infinity.
        assert result.cost < 0.1
        return
    assert not result.success
    assert "x[0], x[1] run off" in result.message
    assert result.nfev < 5000


@pytest.mark.parametrize("masked", ["xdata", "ydata", "sigma"])
@pytest.mark.parametrize("hidden", [-999, np.nan])
@pytest.mark.parametrize("jac", [None, lambda x, a, b: np.column_stack([x**0, x])])
def test_a_mask_is_honoured(masked, hidden, jac):
    call = {"xdata": X.copy(), "ydata": 1 + 2 * X + NOISE, "sigma": np.ones(41)}
    gaps = np.arange(41) % 7 == 3
    expected = curve_fit(lambda x, a, b: a + b * x, **{k: v[~gaps] for k, v in call.items()})
    call[masked] = np.ma.array(np.where(gaps, hidden, call[masked]), mask=gaps)
    found = curve_fit(lambda x, a, b: a + b * x, **call, jac=jac)
    assert_allclose(found[0], expected[0])
    assert_allclose(found[1], expected[1], rtol=1e-5)


def test_masked_residuals_count_for_nothing():
    data = np.ma.masked_equal([1, 2, -999, 3], -999)
    assert_allclose(least_squares(lambda x: x - data, [0.0]).x, 2)


def test_a_minimum_at_the_corner_of_a_hinge():
    y = [0, 0, 0, 0, -0.5, 1, 2, 3, 4]
    fit = curve_fit(lambda x, b, c, k: c + k * np.maximum(x - b, 0), range(9), y, [3.5, 0, 1])[0]
    line = np.polyfit(np.maximum(np.arange(9) - 4, 0), y, 1)
    assert_allclose(fit, [4, *line[::-1]], atol=1e-3)


@pytest.mark.parametrize("seed", [*range(20), 212])
def test_a_template_that_is_interpolated(seed):
    rng, knots = np.random.default_rng(seed), np.arange(30.0)
    shape = rng.normal(size=30)

    def model(x, scale, shift):
        return scale * np.interp(x - shift, knots, shape)

    call = model, knots, model(knots, 2, 0) + 0.3 * rng.normal(size=30), [1, 0.2]
    fit = curve_fit(*call)[0]
    nearby = [fit + move for move in 1e-3 * rng.normal(size=(20, 2))]
    costs = [np.sum((model(knots, *p) - call[2]) ** 2) for p in (fit, *nearby)]
    assert costs[0] <= min(costs) * (1 + 1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("true", [0.0025, 1e-8])
def test_a_square_root_is_kept_off_its_bound(form, true):
    def jac(t, d, b):
        return form(np.column_stack([t / (2 * np.sqrt(d)), t**0]))

    model, bounds = Recorded(lambda t, d, b: np.sqrt(d) * t + b), ([0, -np.inf], np.inf)
    fit = curve_fit(model, X, true**0.5 * X + 1, [1, 0], bounds=bounds, jac=jac)[0]
    assert_allclose(fit, [true, 1], rtol=1e-5)


@pytest.mark.parametrize("x0", [0, 1, 10])
@pytest.mark.parametrize("call", [{}, {"jac_sparsity": [[1]]}])
def test_a_logarithm_is_kept_off_its_bound(x0, call):
    result = least_squares(lambda x: math.log(x[0]) + 5, x0, bounds=(0, 10), **call)
    assert_allclose(result.x, math.exp(-5))


def test_a_bound_that_is_the_answer_is_reached_or_named():
    assert least_squares(lambda x: x + 1, 3, bounds=(0, 9)).x == 0
    result = least_squares(lambda x: x[0] + 1 + 0 * math.log(x[0]), 3, bounds=(0, 9))
    assert (result.success, result.active_mask[0]) == (True, -1)


@pytest.mark.parametrize(
    "xdata",
    [
        np.datetime64("2024-01-01") + np.arange(10),
        np.arange(10).astype("timedelta64[s]"),
        [str(k) for k in range(10)],
        np.arange(10).astype(object),
    ],
)
def test_dates_durations_and_numerals(xdata):
    call = lambda x, a, b: a + b * x, xdata, [str(k / 2) for k in range(10)]
    assert_allclose(curve_fit(*call)[0], scipy.optimize.curve_fit(*call)[0], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("whole_frame", [False, True])
def test_pandas_columns_in_single_precision(seed, whole_frame):
    pandas = pytest.importorskip("pandas")
    y = exponential(X, 1, 3, -0.5) + 0.05 * np.random.default_rng(seed).normal(size=41)
    frame = pandas.DataFrame({"x": X, "y": y}, dtype="float32")
    expected, covariance = curve_fit(exponential, X, y, [1, 1, -1])
    model = (lambda table, *p: exponential(table.x, *p)) if whole_frame else exponential
    fit = curve_fit(model, frame if whole_frame else frame.x, frame.y, [1, 1, -1])[0]
    assert (np.abs(fit - expected) < 0.05 * np.sqrt(covariance.diagonal())).all()


@pytest.mark.parametrize("call", [{}, {"options": {"history": True}}])
def test_maxfev_covers_the_whole_fit(call):
    model = Recorded(exponential)
    with pytest.raises(RuntimeError, match=r"Optimal parameters not found: .*maxfev"):
        curve_fit(model, X, exponential(X, 1, 3, -0.5), [1, 1, 1], maxfev=5, **call)
    assert model.calls <= 10


def test_a_jacobian_that_is_a_little_wrong_still_gives_the_minimum():
    y = exponential(X, 1, 3, -0.5) + 10 * NOISE

    def rough(x, a, b, c):
        return np.column_stack([x**0, np.exp(c * x), b * x * np.exp(1.1 * c * x)])

    fit = curve_fit(exponential, X, y, [1, 1, -1], jac=rough)[0]
    assert_allclose(fit, curve_fit(exponential, X, y, [1, 1, -1])[0], rtol=1e-2)


@pytest.mark.parametrize("beyond", [np.nan, 1e10])
def test_a_fit_that_ends_at_a_wall_says_so(beyond):
    def walled(x, b, c):
        return exponential(x, 0, b, c) if c > -0.3 else np.full_like(x, beyond)

    with pytest.warns(OptimizeWarning, match="may not be optimal"):
        fit = curve_fit(walled, X, exponential(X, 0, 3, -0.4), [1, -0.1])[0]
    assert fit[1] == pytest.approx(-0.3)


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.15.0",
    reason="the Fortran MINPACK reports success at NaN, so curve_fit only warns",
)
def test_a_fit_that_creeps_has_a_budget():
    model = Recorded(lambda x, a, c: a * np.sqrt(x + 0.5 - c))
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(model, X, 2 * np.sqrt(np.maximum(X - 0.7, 0)), [1, 0])
    assert model.calls < 5000
