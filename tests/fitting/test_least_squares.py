import inspect
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from benchmarks import datasets, geometry
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from support import Recorded, run_python

from scipy_nl_ext import curve_fit, least_squares

T = np.linspace(0, 4, 50)
START = [1.0, 1.0, 1.0]
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}
seeds = st.integers(0, 2**32)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def decay_jacobian(t, a, b, c):
    return np.column_stack([np.exp(-b * t), -a * t * np.exp(-b * t), np.ones_like(t)])


Y = decay(T, 2.5, 1.3, 0.5) + 0.1 * np.random.default_rng(0).normal(size=50)


def residuals(p):
    return decay(T, *p) - Y


def jacobian(p):
    return decay_jacobian(T, *p)


@pytest.mark.parametrize("name", ["least_squares", "curve_fit"])
def test_the_signature_is_scipys(name):
    ours, theirs = (
        list(inspect.signature(f).parameters)
        for f in (globals()[name], getattr(scipy.optimize, name))
    )
    assert ours[: len(theirs)] == theirs
    assert set(ours[len(theirs) :]) <= {"callback", "workers", "options"}


@pytest.mark.parametrize("method", [None, "lm"])
def test_options_reach_our_method(method):
    result = least_squares(np.sinh, [9.0], method=method, options={"maxiter": 2})
    assert (result.nit, result.status) == (2, 0)
    # In SciPy's own place for it, the name limits LSMR and not the solve.
    assert least_squares(np.sinh, [9.0], method=method, tr_options={"maxiter": 2}).success


def test_scipys_methods_refuse_options():
    with pytest.raises(TypeError, match="'trf' takes no options, got history"):
        least_squares(np.sinh, [1.0], method="trf", options={"history": True})


def test_a_difference_step_may_be_negative_as_in_scipy():
    assert_allclose(least_squares(lambda x: x**2 - 4, [1.0], diff_step=-1e-6).x, 2)


def test_a_cost_that_only_fades_has_no_minimum():
    result = least_squares(lambda x: np.exp(-x), [600.0])
    assert not result.success
    assert "may have no minimum" in result.message


FORMS = {
    "differences": {},
    "central": {"jac": "3-point"},
    "dense": {"jac": jacobian},
    "sparse": {"jac": lambda p: sparse.coo_array(jacobian(p))},
    "operator": {"jac": lambda p: aslinearoperator(jacobian(p))},
    "preconditioned": {
        "jac": lambda p: aslinearoperator(jacobian(p)),
        "tr_options": {"preconditioner": np.diag([1, 1, 0.3])},
    },
    "pattern": {"jac_sparsity": np.ones((50, 3))},
    "lsmr": {"tr_solver": "lsmr", "x_scale": [1, 2, 3], "diff_step": 1e-7},
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", ["linear", "soft_l1", "huber", "cauchy", "arctan"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), ([0, 0, 0.6], [2.3, 5, 2])])
def test_every_field_agrees_with_scipy(form, loss, bounds):
    call = {"x0": START, "loss": loss, "f_scale": 0.15, "bounds": bounds}
    fun = Recorded(residuals)
    ours = least_squares(fun, **call, **FORMS[form])
    theirs = scipy.optimize.least_squares(residuals, jac=jacobian, **call, **TIGHT)
    assert ours.success, ours.message
    assert ours.keys() >= theirs.keys()
    assert ours.nfev == fun.calls
    assert_allclose(ours.cost, theirs.cost, rtol=1e-7)
    assert_allclose(ours.x, theirs.x, rtol=2e-4)
    assert_allclose(ours.jac @ np.eye(3), theirs.jac, atol=3e-2)
    assert_allclose(ours.grad, theirs.grad, atol=2e-3)
    assert_array_equal(ours.active_mask, theirs.active_mask)
    assert ((fun.arguments >= np.array(bounds[0])) & (fun.arguments <= np.array(bounds[1]))).all()
    assert b"scipy_nl_ext" not in pickle.dumps(ours)


def test_a_callable_loss():
    ours = least_squares(
        residuals, START, loss=lambda z: np.array([np.log1p(z), 1 / (1 + z), -((1 + z) ** -2)])
    )
    assert_allclose(ours.x, least_squares(residuals, START, loss="cauchy").x)


@pytest.mark.parametrize(
    "call", [{"method": "trf"}, {"method": "dogbox"}, {"method": "lm", "jac": jacobian}]
)
def test_scipy_serves_its_own_methods(call):
    ours, theirs = (
        least_squares(residuals, START, **call),
        scipy.optimize.least_squares(residuals, START, **call),
    )
    assert_array_equal(ours.x, theirs.x)
    assert ours.keys() == theirs.keys()


@pytest.mark.parametrize(
    "call", [FORMS["sparse"], FORMS["operator"], FORMS["pattern"], {"bounds": (0, 9)}]
)
def test_ours_serves_lm_where_scipy_would_refuse(call):
    assert least_squares(residuals, START, method="lm", **call).linear_solver


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, aslinearoperator])
@given(
    seed=seeds,
    m=st.integers(1, 12),
    n=st.integers(1, 8),
    rank=st.integers(1, 8),
    bounded=st.booleans(),
)
def test_linear_problems_of_any_shape_and_rank(form, seed, m, n, rank, bounded):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n)), rng.normal(size=m)
    bounds = (0, np.inf) if bounded else (-np.inf, np.inf)
    result = least_squares(lambda x: a @ x - b, np.ones(n), lambda x: form(a), bounds)
    assert result.success, result.message
    # The problem is convex, so a point with no feasible way down is a minimum.
    gradient = a.T @ (a @ result.x - b)
    free = np.where(bounded & (result.x == 0), np.minimum(gradient, 0), gradient)
    assert np.abs(free).max() <= 1e-3 * np.linalg.norm(a) * np.linalg.norm(b)
    if not bounded:
        assert (
            result.cost <= np.sum((a @ np.linalg.lstsq(a, b, rcond=1e-10)[0] - b) ** 2) / 2 + 1e-6
        )


@pytest.mark.parametrize("watched", [{}, {"callback": lambda x: None}])
@pytest.mark.parametrize(
    ("fun", "x0", "expected"),
    [
        (lambda x: 2 * x - [10, -4], [1e-13, 1e-13], [5, -2]),
        (lambda p: p[0] * np.exp(-T * 1e-7 / p[1]) - 1e3 * np.exp(-T), [3e2, 4e-7], [1e3, 1e-7]),
        (lambda x: [np.log(x[0]) + 3, 1], [8.0], [np.exp(-3)]),
        (lambda x: (x - 1) ** 2 + 1, [3.0], [1]),
        (lambda x: x**2, [3.0, 1.0], [0, 0]),
        (lambda x: np.float32(x) ** 3 - np.float32(8), [1.0], [2]),
    ],
)
def test_awkward_problems(fun, x0, expected, watched):
    result = least_squares(fun, x0, **watched)
    assert result.success, result.message
    assert_allclose(result.x, expected, rtol=1e-6)


def test_failures_say_why():
    wrong = least_squares(residuals, START, lambda p: -jacobian(p))
    assert (wrong.success, wrong.status) == (False, -3)
    assert "check_jacobian" in wrong.message
    assert "Jacobian is zero" in least_squares(lambda x: np.ones(2), [100.0]).message
    spent = least_squares(residuals, START, jacobian, max_nfev=2)
    assert (spent.status, spent.nfev) == (0, 2)

    def stop(intermediate_result):
        raise StopIteration

    stopped = least_squares(residuals, START, callback=stop)
    assert (stopped.status, stopped.nit) == (-2, 1)
    with pytest.raises(ValueError, match="rmatvec"):
        least_squares(residuals, START, lambda p: LinearOperator((50, 3), jacobian(p).dot))
    with pytest.raises(ValueError, match=r"x0\[0\] is 1.0"):
        least_squares(residuals, START, bounds=(2, 3))


def test_a_dense_row_makes_no_square_array():
    n = 20_000
    matrix = sparse.vstack([sparse.eye_array(n), np.ones((1, n))], format="csr")
    tracemalloc.start()
    result = least_squares(lambda x: np.append(x - 1, x.sum()), np.ones(n), lambda x: matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result.x, 1 / (n + 1), rtol=1e-4)
    assert peak < 200 * 8 * n


def test_the_schur_complement_is_found_in_any_order_and_gives_the_same_fit():
    fun, x0, pattern = geometry.generated_bundle(6, 200)
    order = np.random.default_rng(0).permutation(x0.size)
    plain = least_squares(fun, x0, jac_sparsity=pattern, options={"linear_solver": "superlu"})
    shuffled = least_squares(
        lambda x: fun(x[np.argsort(order)]), x0[order], jac_sparsity=pattern[:, order]
    )
    assert (shuffled.success, shuffled.linear_solver) == (True, "schur")
    assert_allclose(shuffled.cost, plain.cost, rtol=1e-5)


@pytest.mark.parametrize("name", datasets.NIST_MODELS)
def test_nist(name):
    model, x, y, starts, certified, deviations = datasets.nist(name)
    for start in starts:
        result = least_squares(lambda b: model(x, *b) - y, start)
        assert result.success
        assert_allclose(result.x, certified, rtol=1e-4)
        parameters, covariance = curve_fit(model, x, y, start)
        assert_allclose(parameters, certified, rtol=1e-4)
        # Lanczos1's residuals are at rounding level, which leaves their variance two digits.
        assert_allclose(
            np.sqrt(covariance.diagonal()), deviations, rtol=2e-2 if name == "Lanczos1" else 1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("extras", ["with", "without"])
def test_real_pose_graphs_and_bundle_adjustment(extras):
    datasets.data_file("bundle"), datasets.data_file("posegraph")
    printed = run_python(
        str(datasets.__file__),
        extras,
        code="""
        import pathlib, sys
        sys.path.insert(0, str(pathlib.Path(sys.argv[1]).parents[1]))
        from benchmarks import common, datasets
        from scipy_nl_ext import least_squares
        if sys.argv[2] == "without":
            common.hide_extras()
        def enough(intermediate_result):
            if 13_000 < intermediate_result.cost < 13_346:
                raise StopIteration
        graphs = map(datasets.g2o, ["intel", "city10000"])
        for fun, x0, pattern in *graphs, datasets.ladybug():
            print(least_squares(fun, x0, jac_sparsity=pattern, callback=enough).cost)
        """,
    )
    intel, city, ladybug = map(float, printed.split())
    assert (round(2 * intel, 2), round(2 * city, 1)) == (52.35, 638.6)
    assert ladybug < 13_346


CORRELATED = 0.01 * 0.5 ** np.abs(np.subtract.outer(np.arange(50), np.arange(50)))


@pytest.mark.parametrize("form", [None, np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    "call",
    [
        {},
        {"p0": [2, 1, 0], "sigma": np.linspace(0.1, 0.3, 50), "absolute_sigma": True},
        {"sigma": CORRELATED},
        {"bounds": (0, [2.3, 5, 5]), "loss": "soft_l1"},
    ],
)
def test_curve_fit_agrees_with_scipy(form, call):
    ours = curve_fit(decay, T, Y, jac=form and (lambda *a: form(decay_jacobian(*a))), **call)
    theirs = scipy.optimize.curve_fit(decay, T, Y, **call)
    assert_allclose(ours[0], theirs[0], rtol=2e-4)
    assert_allclose(ours[1], theirs[1], rtol=2e-3, atol=1e-6)


def test_curve_fit_edges():
    holed = np.where(np.arange(50) == 7, np.nan, Y)
    assert_allclose(
        curve_fit(decay, T, holed, nan_policy="omit")[0],
        curve_fit(decay, np.delete(T, 7), np.delete(Y, 7))[0],
    )
    with pytest.raises(ValueError, match="ydata must be finite, but entry 7"):
        curve_fit(decay, T, holed)
    with pytest.raises(RuntimeError, match="Optimal parameters not found"):
        curve_fit(decay, T, Y, maxfev=2)
    with pytest.warns(scipy.optimize.OptimizeWarning, match="Covariance"):
        assert np.isinf(curve_fit(lambda t, a, unused: a * t, T, Y)[1]).all()
    model = Recorded(decay)
    assert curve_fit(model, T, Y, START, full_output=True)[2]["nfev"] == model.calls


def test_curve_fit_with_one_value_of_ydata_or_a_rounded_model():
    assert_allclose(curve_fit(lambda t, a: a * t - 1, T, 0)[0], T.sum() / (T @ T))
    rounded = curve_fit(lambda *a: decay(*a).round(5), T, Y, START, epsfcn=1e-6)[0]
    assert_allclose(rounded, curve_fit(decay, T, Y)[0], rtol=1e-2)
