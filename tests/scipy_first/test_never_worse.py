"""Where SciPy serves a call, our answer is no worse, and comes in the forms that callers expect."""

import math
import warnings
from fractions import Fraction

import generated_calls
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning, bisect, rosen, rosen_der
from support import Recorded

import scipy_nl_ext
from scipy_nl_ext import curve_fit, fsolve, least_squares, minimize, problems, root


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_generated_calls(first):
    counts, worse = generated_calls.run(range(first, first + 100))
    assert worse == []
    assert counts.total() == 100


def series(values):
    return pytest.importorskip("pandas").Series(values)


VECTORS = {
    "list": list,
    "tuple": tuple,
    "integers": lambda v: np.array(v, int),
    "float32": lambda v: np.array(v, np.float32),
    "objects": lambda v: np.array(v, object),
    "fractions": lambda v: [Fraction(each) for each in v],
    "masked, with no mask": np.ma.array,
    "strided": lambda v: np.repeat(np.array(v, float), 2)[::2],
    "read-only": lambda v: np.broadcast_to(np.array(v, float), len(v)),
    "column": lambda v: np.array(v, float)[:, None],
    "series": series,
}
VALUES = {"array": np.asarray, "list": list, "tuple": tuple, "series": series}
NUMBERS = (float, np.float64, np.float32, np.array, Fraction)
vectors, values = (st.sampled_from(list(forms.values())) for forms in (VECTORS, VALUES))
numbers = st.sampled_from(NUMBERS)


def assert_takes_what_scipy_takes(name, answer, *args, **kwargs):
    """Where SciPy's answer is right, ours is too, with fields of the same types and shapes."""
    ours, theirs = generated_calls.both(name, *args, tolerated=Exception, **kwargs)
    if isinstance(theirs, Exception):
        return
    assert not isinstance(ours, Exception), ours
    if isinstance(theirs, tuple):
        ours, theirs = dict(enumerate(ours)), dict(enumerate(theirs))
    x = 0 if 0 in theirs else "x"
    if np.allclose(theirs[x], answer, rtol=1e-3):
        assert_allclose(ours[x], answer, rtol=1e-3)
    for field, value in theirs.items():
        assert np.shape(ours[field]) == np.shape(value), field
        assert isinstance(value, np.ndarray | str | dict) == isinstance(
            ours[field], np.ndarray | str | dict
        ), field
        assert not isinstance(value, dict) or ours[field].keys() >= value.keys()


@given(
    start=vectors,
    value=values,
    number=numbers,
    args=st.sampled_from([8, (8,), np.array(8.0), np.array([8, 8])]),
    extra=st.sampled_from(
        [{}, {"band": [0, 0]}, {"diag": [1, 2]}, {"maxfev": np.int64(90)}, {"epsfcn": -1.0}]
    ),
)
def test_forms_of_a_system(start, value, number, args, extra):
    def fun(x, c):
        return value(np.array(x, float) ** 3 - c)

    call = fun, start([1, 3]), args
    assert_takes_what_scipy_takes("root", [2, 2], *call, tol=number(2.0**-20))
    assert_takes_what_scipy_takes(
        "fsolve", [2, 2], *call, full_output=True, xtol=number(2.0**-20), **extra
    )


@given(
    start=vectors,
    data=vectors,
    bounds=st.sampled_from(
        [(-np.inf, np.inf), (0, 9), [[0, 0], [9, 9]], np.array([0, 9]), scipy.optimize.Bounds(0, 9)]
    ),
    sigma=st.sampled_from([None, 2, [2], [1, 2, 3, 4], np.eye(4), [1, 1, 1, np.inf]]),
    extra=st.sampled_from(
        [{}, {"maxfev": 500}, {"nan_policy": "omit"}, {"check_finite": False}, {"ftol": 0}]
    ),
)
def test_forms_of_a_curve(start, data, bounds, sigma, extra):
    call = lambda t, a, b: a + b * np.asarray(t, float), data([0, 1, 2, 3]), data([2, 5, 8, 11])
    assert_takes_what_scipy_takes(
        "curve_fit", [2, 3], *call, start([1, 1]), sigma, bounds=bounds, full_output=True, **extra
    )


@given(
    start=vectors,
    value=values,
    number=numbers,
    args=st.sampled_from([(1, 2), [1, 2], np.array([1, 2]), range(1, 3), {1: 0, 2: 0}]),
    extra=st.sampled_from(
        [
            *({}, {"max_nfev": np.inf}, {"max_nfev": 50.0}, {"diff_step": [0, 1e-6]}),
            *({"f_scale": -1, "loss": "huber"}, {"gtol": None}, {"xtol": 0}, {"x_scale": "jac"}),
            *({"jac": "3-point"}, {"kwargs": {}}, {"tr_options": {}}, {"f_scale": 0}),
        ]
    ),
)
def test_forms_of_a_fit(start, value, number, args, extra):
    def fun(x, a, b=0):
        return value(x - a - b)

    call = {"args": args, "ftol": number(2.0**-30)} | extra
    assert_takes_what_scipy_takes("least_squares", [3, 3], fun, start([0, 1]), **call)


@given(
    start=vectors,
    value=st.sampled_from([float, np.float64, np.atleast_1d, np.atleast_2d, complex]),
    number=numbers,
    jac=st.sampled_from([None, False, "3-point", lambda x: list(2 * (x - 3))]),
    options=st.sampled_from(
        [None, {"c1": 0.6}, {"maxiter": 50.0}, {"norm": 2}, {"eps": [1e-7] * 2}]
    ),
)
def test_forms_of_an_objective(start, value, number, jac, options):
    def fun(x):
        return value(np.sum((np.array(x, float) - 3) ** 2))

    call = {"jac": jac, "tol": number(2.0**-15), "options": options, "constraints": None}
    assert_takes_what_scipy_takes("minimize", [3, 3], fun, start([0, 1]), **call)


def test_an_array_of_args_is_spread_unless_it_does_not_fit():
    assert_allclose(least_squares(lambda x, a, b=0: x - a - b, [0], args=np.array([1, 2])).x, 3)
    assert_allclose(least_squares(lambda x, data: x - data, [0], args=np.array([1, 2])).x, 1.5)


def test_an_objective_that_is_complex_only_in_type():
    hermitian = np.array([[2, 1 - 1j], [1 + 1j, 3]])

    def energy(x):
        v = np.array([np.cos(x[0]), np.sin(x[0]) * np.exp(1j * x[1])])
        return v.conj() @ hermitian @ v

    assert minimize(energy, [0.3, 0.2]).fun == pytest.approx(1)
    with pytest.raises(TypeError, match="complex"):
        minimize(lambda x: x @ x + 1e-3j, [1.0])


def test_a_negative_loss():
    def welsch(z):
        return np.array([-np.exp(-z), np.exp(-z), -np.exp(-z)])

    call = lambda x: x - [1, 1.2, 0.9, 30], [0.5]
    ours, theirs = (f.least_squares(*call, loss=welsch) for f in (scipy_nl_ext, scipy.optimize))
    assert_allclose([ours.x[0], ours.cost], [theirs.x[0], theirs.cost], rtol=1e-4)


def test_results_hold_numpy_scalars():
    assert minimize(lambda x: 1 + x @ x, [1.0]).fun.round(3) == 1
    assert least_squares(lambda x: [x[0], 2], [1.0]).cost.item() == pytest.approx(2)


@pytest.mark.parametrize("diagonal", [(1, 100, 1e4), (1e-3, 1, 1e3), (5, 5, 5)])
@pytest.mark.parametrize("with_jac", [True, False])
def test_hess_inv_gives_standard_errors(diagonal, with_jac):
    d = np.array(diagonal)
    result = minimize(
        lambda x: x @ (d * x) / 2, np.ones(3), jac=(lambda x: d * x) if with_jac else None
    )
    assert_allclose(result.hess_inv.diagonal(), 1 / d, rtol=1e-3)


@pytest.mark.parametrize(
    "solve",
    [
        lambda fun, jac: root(fun, [3.0, 1.0], jac=jac, method="hybr"),
        lambda fun, jac: root(fun, [3.0, 1.0], jac=jac),
        lambda fun, jac: root(fun, [3.0, 1.0], jac=jac, method="dogleg"),
        lambda fun, jac: least_squares(fun, [3.0, 1.0], jac),
        lambda fun, jac: least_squares(fun, [3.0, 1.0], jac, (0.1, 9)),
        lambda fun, jac: minimize(
            lambda x: np.sum(fun(x) ** 2), [3.0, 1.0], jac=lambda x: 2 * (x**3 - 8) @ jac(x)
        ),
    ],
)
def test_jac_may_read_what_fun_has_just_stored(solve):
    stored = {}

    def fun(x):
        stored["x"] = x.copy()
        return x**3 - 8

    def jac(x):
        stale.append((stored["x"] != x).any())
        return np.diag(3 * stored["x"] ** 2)

    stale = []
    result = solve(fun, jac)
    assert_allclose(result.x, 2, rtol=1e-6)
    assert not any(stale) or "linear_solver" not in result


FREUDENSTEIN = problems.mgh_system("freudenstein-roth")


@pytest.mark.parametrize(
    ("x0", "call"),
    [(FREUDENSTEIN.x0, {}), ([5, 4], {}), ([5, 4], {"xtol": 1e-12}), ([6, 3], {"maxfev": 4})],
)
def test_minpacks_fields_are_those_of_the_returned_point(x0, call):
    x, info, *_ = fsolve(FREUDENSTEIN.fun, x0, full_output=True, **call)
    triangle = np.zeros((2, 2))
    triangle[np.triu_indices(2)] = info["r"]
    y = x0[1] if "maxfev" in call else x[1]  # With no call left, the last Jacobian serves.
    jacobian = [[1, 10 * y - 3 * y * y - 2], [1, 3 * y * y + 2 * y - 14]]
    assert_allclose(info["fjac"].T @ triangle, jacobian, rtol=0.05)
    assert_allclose(info["qtf"], info["fjac"] @ info["fvec"], atol=1e-6)


@pytest.mark.parametrize("maxfev", range(2, 16))
def test_a_limit_that_is_enough_for_scipy_is_enough(maxfev):
    fun = Recorded(lambda x: np.cos(x) - x)
    theirs = scipy.optimize.fsolve(lambda x: np.cos(x) - x, 1, maxfev=maxfev, full_output=True)
    assert fsolve(fun, 1, maxfev=maxfev, full_output=True)[2] <= theirs[2]
    assert fun.calls <= maxfev


@pytest.mark.parametrize("epsfcn", [1e-4, 1e-2])
def test_epsfcn_sets_a_step_and_no_tolerance(epsfcn):
    assert fsolve(lambda x: (x - 500) ** 2 + 0.1, 300, epsfcn=epsfcn, full_output=True)[2] != 1
    fun = Recorded(lambda x: x**3 - 2)
    assert_allclose(fsolve(fun, 3, epsfcn=epsfcn, xtol=1.5e-8), 2 ** (1 / 3), rtol=1e-7)
    assert_allclose(fun.arguments[1], 3 * (1 + epsfcn**0.5))


def with_inner_solves(v):
    first = bisect(lambda z: z**3 + z - v[0], -9, 10, xtol=1e-7)
    second = bisect(lambda z: z + math.exp(z) - v[1], -9, 10, xtol=1e-7)
    return [first + v[1] ** 2 / 3 - 4 / 3, second - np.sin(v[0] - 2) / 7]


NOISY = {
    "rounded x": (lambda x: (np.round(x, 8) - 2**0.5) * (x - 4), [2.1], [2**0.5], 1e-8),
    "inner solves": (with_inner_solves, [1.5, 1.5], [2, 1], 1e-6),
    "a rounded table": (lambda x: np.round(x**2, 4) - 2.00004, [1.0], [2**0.5], 1e-4),
    "single precision inside": (
        lambda x: np.float32(x).astype(float) ** 3 - [2, 3],
        [1, 1],
        np.cbrt([2, 3]),
        1e-6,
    ),
    "a root at zero": (lambda x: np.round(np.sinh(x), 7) + 3e-8, [0.5], [0], 1e-6),
}


@pytest.mark.parametrize("case", NOISY)
def test_a_root_as_good_as_the_noise_allows(case):
    fun, x0, expected, accuracy = NOISY[case]
    x, info, status, message = fsolve(fun, x0, xtol=1e-10, full_output=True)
    assert status == 1, message
    assert_allclose(x, expected, rtol=0, atol=accuracy)
    assert info["nfev"] < 500
    assert "noise" in message or np.abs(info["fvec"]).max() < 1e-15


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: np.round(x**2, 6) + 1e-3, 1.0),
        (lambda x: np.floor(x) - 2.5, 1.0),
        (lambda x: x - 1e4 + np.where(x > 1e4, 0.5, -0.5), 1.0),
        (lambda x: np.float32(x - 7).astype(float) ** 2 + 1e-4, 1.0),
    ],
)
def test_noise_is_no_excuse_for_a_gap(fun, x0):
    assert not root(fun, x0).success


def test_a_minimum_as_good_as_the_noise_allows():
    result = minimize(lambda x: round(1 + np.sum(np.cosh(x - [1, 2])), 7), [0.0, 0.0])
    assert result.success, result.message
    assert_allclose(result.x, [1, 2], atol=2e-3)


@pytest.mark.parametrize("with_jac", [True, False])
def test_a_minimum_at_a_kink(with_jac):
    def jac(x):
        return 3 * np.sign(x[0] - x[1]) * np.array([1, -1]) + 2 * (x - [1, 2])

    def fun(x):
        return 3 * abs(x[0] - x[1]) + np.sum((x - [1, 2]) ** 2)

    result = minimize(fun, [0.0, 3.0], jac=jac if with_jac else None)
    assert result.success, result.message
    assert_allclose(result.x, 1.5, atol=1e-4)


MESSAGES = {
    "a root": ("root", lambda x: x - 1, [0.0], {}),
    "no root": ("root", lambda x: x**2 + 1, [3.0], {}),
    "calls spent": ("root", lambda x: x**9 - 1, [30.0], {"options": {"maxfev": 5}}),
    "a minimum": ("minimize", rosen, [-1.2, 1], {"jac": rosen_der}),
    "iterations spent": ("minimize", rosen, [-1.2, 1], {"options": {"maxiter": 1}}),
    "a wrong gradient": ("minimize", rosen, [-1.2, 1], {"jac": lambda x: -rosen_der(x)}),
    "NaN": ("minimize", lambda x: np.nan, [1.0], {}),
    "a fit": ("least_squares", lambda x: [x[0], 1], [0.0], {}),
    "a fit's calls spent": ("least_squares", np.sinh, [9.0], {"max_nfev": 2}),
    "no such root method": ("root", np.sinh, [1.0], {"method": "secret"}),
    "no such minimiser": ("minimize", rosen, [1.0], {"method": "secret"}),
    "no such fit": ("least_squares", np.sinh, [1.0], {"method": "secret"}),
    "a wrong shape": ("fsolve", lambda x: x[:1], [1.0, 2.0], {}),
}


@pytest.mark.parametrize("case", MESSAGES)
def test_messages_open_with_scipys_words(case):
    name, fun, x0, call = MESSAGES[case]
    ours, theirs = (
        str(each) if isinstance(each, Exception) else each.message
        for each in generated_calls.both(name, fun, x0, tolerated=Exception, **call)
    )
    assert ours.startswith(theirs.partition(",")[0].rstrip(".")[:60])


def test_a_filter_for_scipys_warning_catches_ours():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "The iteration is not making good progress")
        with pytest.raises(RuntimeWarning):
            fsolve(lambda x: x**2 + 1, 3.0)


@pytest.mark.parametrize(
    "call",
    [
        lambda: root(np.sinh, [1.0], method="hybr", callback=print),
        lambda: minimize(rosen, [1.0, 2.0], method="Nelder-Mead", jac=rosen_der),
        lambda: curve_fit(lambda t, a, b: a * t, [1, 2, 3], [2, 4, 6], method="lm"),
    ],
)
def test_scipys_own_warnings_point_at_the_caller(call):
    with pytest.warns((RuntimeWarning, UserWarning, OptimizeWarning)) as caught:
        call()
    assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno)


@pytest.mark.parametrize("weight", [1, 1e3, 1e6])
def test_a_steep_kink_is_not_taken_for_a_minimum(weight):
    risks = np.array([0.01, 0.05, 0.09])
    result = minimize(lambda p: risks @ p**2 + weight * abs(p.sum() - 1), np.ones(3) / 3)
    assert not result.success or result.fun == pytest.approx(1 / np.sum(1 / risks), rel=1e-3)
