"""Minimisation within bounds."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from benchmarks.bounded import BOUNDED, torsion
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, lsq_linear, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from scipy_nl_ext import minimize, minimizers

every_method = pytest.mark.parametrize("method", ["auto", "lbfgs", "quasi_newton", "newton"])
START, PAIRS = [-1.2, 1.0], [(-2, 0.5), (None, None)]


def inside(fun, bounds):
    def checked(x):
        assert (bounds.lb <= x).all()
        assert (x <= bounds.ub).all()
        return fun(x)

    return checked


@every_method
@pytest.mark.parametrize("name", BOUNDED)
def test_published_problems(method, name):
    p = BOUNDED[name]
    result = minimize(inside(p.fun, p.bounds), p.x0, method=method, jac=p.jac, bounds=p.bounds)
    assert result.success, result.message
    assert p.projected_gradient(result.x) <= 1e-5
    assert p.least is None or np.isclose(result.fun, p.least, rtol=2e-5, atol=1e-9).any()


@pytest.mark.parametrize("name", BOUNDED)
def test_the_default_without_a_gradient_is_no_worse_than_scipy(name):
    p = BOUNDED[name]
    result = minimize(inside(p.fun, p.bounds), p.x0, bounds=p.bounds)
    assert result.success, result.message
    assert p.projected_gradient(result.x) <= 1e-5 * max(1, result.fun)
    theirs = scipy.optimize.minimize(p.fun, p.x0, bounds=p.bounds)
    assert result.fun <= theirs.fun + 1e-9 * abs(theirs.fun) + 1e-14
    assert result.keys() >= theirs.keys()


@every_method
@given(seed=st.integers(0, 2**32), n=st.integers(1, 8), with_jac=st.booleans())
def test_random_quadratics_agree_with_bounded_least_squares(method, seed, n, with_jac):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n + 3, n)), 3 * rng.normal(size=n + 3)
    bounds = Bounds(*(sign * rng.choice([1e-3, 0.5, np.inf], n) for sign in (-1, 1)))
    fun = inside(lambda x: np.sum((a @ x - b) ** 2) / 2, bounds)
    jac = (lambda x: a.T @ (a @ x - b)) if with_jac else None
    result = scipy.optimize.minimize(
        fun, rng.normal(size=n), method=getattr(minimizers, method), jac=jac, bounds=bounds
    )
    assert result.success, result.message
    assert_allclose(result.x, lsq_linear(a, b, (bounds.lb, bounds.ub), "bvls").x, atol=2e-4)


@every_method
@pytest.mark.parametrize("jac", [None, "3-point", rosen_der])
def test_equal_bounds_fix_a_variable(method, jac):
    bounds = Bounds([0.5, -5], [0.5, 5])
    result = minimize(inside(rosen, bounds), START, method=method, jac=jac, bounds=bounds)
    assert result.success, result.message
    assert_allclose(result.x, [0.5, 0.25], atol=1e-6)
    assert minimize(rosen, START, method=method, jac=jac, bounds=[(2, 2)] * 2).fun == 401


@every_method
def test_an_infinite_value_on_a_bound_shortens_the_step(method):
    counts = np.array([3, 1, 7])
    result = minimize(
        lambda r: np.sum(40 * r - counts * np.log(40 * r)),
        [0.5] * 3,
        method=method,
        bounds=[(0, 10)] * 3,
    )
    assert result.success
    assert_allclose(result.x, counts / 40, rtol=1e-4)


@pytest.mark.parametrize("form", ["sparse", "dense", "operator", "products", "pattern"])
def test_newton_takes_every_form_of_hessian(form):
    p, hess = torsion(20)
    given = {
        "sparse": {"hess": hess},
        "dense": {"hess": lambda x: hess(x).toarray()},
        "operator": {"hess": lambda x: aslinearoperator(hess(x))},
        "products": {"hessp": lambda x, v: hess(x) @ v},
        "pattern": {"hess_sparsity": hess(p.x0)},
    }[form]
    result = minimizers.newton(p.fun, p.x0, jac=inside(p.jac, p.bounds), bounds=p.bounds, **given)
    assert result.success
    assert p.projected_gradient(result.x) < 1e-6
    assert result.nit <= (3 if form in ("sparse", "dense", "pattern") else 20)


def test_the_result_is_like_that_of_lbfgsb():
    result = pickle.loads(pickle.dumps(minimize(rosen, START, jac=rosen_der, bounds=[(-3, 3)] * 2)))
    assert_allclose(result.hess_inv.todense(), np.linalg.inv(rosen_hess([1.0, 1.0])), rtol=0.02)
    assert result.message.startswith("CONVERGENCE")


@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 1e-3},
        {"ftol": 1e-15},
        {"maxcor": 3, "maxls": 40, "iprint": -1, "eps": 1e-7},
        {"gtol": 1e-7},
    ],
)
def test_the_options_of_lbfgsb(options):
    result = minimize(rosen, START, bounds=PAIRS, options=options)
    assert result.success, result.message
    assert result.fun == pytest.approx(0.25, abs=max(10 * options.get("ftol", 0), 1e-8))


def test_limits_and_watching(capsys):
    assert minimize(rosen, START, bounds=PAIRS, options={"maxfun": 10}).status == 1
    assert minimize(rosen, START, bounds=PAIRS, options={"maxiter": 2}).nit == 2
    result = minimize(rosen, START, bounds=PAIRS, options={"disp": True, "history": True})
    assert result.history["residual"][-1] <= 1e-5
    assert len(capsys.readouterr().out.splitlines()) > result.nit


def test_a_minimum_at_a_kink_and_on_a_bound():
    result = minimize(lambda x: abs(x[0] - 0.3) + x[1], [1.0, 1.0], bounds=[(0, 2)] * 2)
    assert result.success, result.message
    assert_allclose(result.x, [0.3, 0], atol=1e-4)


@pytest.mark.parametrize(
    ("bounds", "words"),
    [([(0, 1)] * 3, "expected 2 pairs"), ([(0, 1), (2, 1)], "Entry 1"), ([0, 1], "pairs")],
)
def test_bad_bounds_are_named(bounds, words):
    with pytest.raises(ValueError, match=words):
        minimize(rosen, START, bounds=bounds)


@pytest.mark.parametrize("twist", [5.0, 25.0])
def test_a_large_active_set_is_found_in_one_newton_step(twist):
    problem, hess = torsion(60, twist)
    result = minimize(
        problem.fun, 0 * problem.x0, jac=problem.jac, hess=hess, bounds=problem.bounds
    )
    assert result.nit == 1
    assert problem.projected_gradient(result.x) < 1e-12


@pytest.mark.parametrize("upper", [0.9, np.inf])
def test_a_large_nonconvex_problem_with_its_hessian(upper):
    matrix, field = torsion(50)[1](None), 0.1 * np.random.default_rng(0).normal(size=2500)
    call = {
        "fun": lambda u: u @ (matrix @ u) / 2 + np.sum((u * u - 1) ** 2) / 4 - field @ u,
        "x0": np.zeros(2500),
        "jac": lambda u: matrix @ u + u**3 - u - field,
        "bounds": Bounds(-0.8, upper),
    }
    result = minimize(**call, hess=lambda u: matrix + sparse.diags_array(3 * u * u - 1))
    assert result.success
    assert upper == np.inf or result.fun <= 1.01 * scipy.optimize.minimize(**call).fun
