"""What every minimiser promises, through SciPy's front end and ours."""

import inspect
import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator
from support import Recorded

from scipy_nl_ext import minimize, minimizers, problems

every_method = pytest.mark.parametrize(
    # The method for constraints has no line search to choose, and SLSQP's statuses.
    "method",
    [getattr(minimizers, name) for name in minimizers.__all__ if name != "interior_point"],
)
either_front_end = pytest.mark.parametrize("front_end", [minimize, scipy.optimize.minimize])
START = [-1.2, 1.0]
CENTRE = np.array([0.3, -1.7, 2.9])


@every_method
@either_front_end
@pytest.mark.parametrize("gradient", ["function", "paired", "none"])
def test_args_tol_and_exact_counts(method, front_end, gradient):
    jac = Recorded(lambda x, a: a * rosen_der(x))
    fun = Recorded(
        lambda x, a: (a * rosen(x), a * rosen_der(x)) if gradient == "paired" else a * rosen(x)
    )
    given = {"function": jac, "paired": True, "none": None}[gradient]
    result = front_end(fun, START, args=(2.0,), method=method, jac=given, tol=1e-7)
    assert result.success, result.message
    assert np.abs(2 * rosen_der(result.x)).max() <= (2e-7 if gradient == "none" else 1e-7)
    # SciPy's own wrapper for jac=True hides which calls it passes on.
    assert result.nfev == fun.calls or (given is True and front_end is not minimize)
    assert gradient != "function" or result.njev == jac.calls
    assert b"scipy_nl_ext" not in pickle.dumps(result)


@every_method
@either_front_end
def test_both_callback_styles_and_return_all(method, front_end):
    call = {"fun": rosen, "x0": START, "jac": rosen_der, "method": method}
    seen = []
    result = front_end(**call, callback=seen.append, options={"return_all": True})
    assert_array_equal(result.allvecs, [START, *seen])
    assert len(seen) == result.nit

    def stop(intermediate_result):
        assert intermediate_result.fun == rosen(intermediate_result.x)
        raise StopIteration

    result = front_end(**call, callback=stop)
    assert (result.success, result.status, result.nit) == (False, 99, 1)


@every_method
def test_basinhopping(method):
    def fun(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    np.random.seed(0)  # noqa: NPY002 - the argument that seeds it differs between versions.
    result = scipy.optimize.basinhopping(
        fun, [1.0], 20, stepsize=2, minimizer_kwargs={"method": method}
    )
    assert_allclose(result.x, np.roots([4, 0, -4, 0.3]).min(), atol=1e-5)


@every_method
@either_front_end
@pytest.mark.parametrize(
    "limit",
    [
        {"bounds": [(0, None), (None, None)]},
        {"bounds": scipy.optimize.Bounds(0, 1)},
        {"constraints": {"type": "eq", "fun": sum}},
    ],
)
def test_bounds_and_constraints_are_never_ignored(method, front_end, limit):
    if "bounds" in limit and method.__name__ in ("auto", "lbfgs", "quasi_newton", "newton"):
        assert_allclose(front_end(rosen, START, method=method, **limit).x, 1, atol=1e-4)
        return
    with pytest.raises(ValueError, match="cannot honour"):
        front_end(rosen, START, method=method, **limit)


@pytest.mark.parametrize(
    "call",
    [
        {"method": "Nelder-Mead"},
        {"method": "BFGS"},
        {"bounds": [(-2, 0.5)] * 2, "method": "L-BFGS-B"},
        {"constraints": {"type": "eq", "fun": sum}},
    ],
)
def test_scipy_serves_its_own_names_and_limits(call):
    ours, theirs = minimize(rosen, START, **call), scipy.optimize.minimize(rosen, START, **call)
    assert_array_equal(ours.x, theirs.x)
    assert ours.keys() - {"multipliers"} == theirs.keys() - {"multipliers"}
    assert list(inspect.signature(minimize).parameters) == list(
        inspect.signature(scipy.optimize.minimize).parameters
    )


@pytest.mark.parametrize(
    ("given", "runs"),
    [
        ({}, "quasi-newton"),
        ({"hess": rosen_hess}, "newton"),
        ({"hessp": rosen_hess_prod}, "newton"),
    ],
)
def test_the_default_returns_the_inverse_hessian(given, runs):
    result = minimize(rosen, START, jac=rosen_der, **given)
    assert result.method == runs
    assert_allclose(result.hess_inv, np.linalg.inv(rosen_hess([1.0, 1.0])), rtol=0.1)


@every_method
@pytest.mark.parametrize(
    "search", ["approximate-wolfe", "strong-wolfe", "weak-wolfe", "mwwp", "mwwp-k"]
)
def test_any_method_can_use_any_search(method, search):
    assert_allclose(method(rosen, START, jac=rosen_der, line_search=search).x, 1, atol=1e-4)


@every_method
def test_no_loss_of_precision_beside_the_minimum(method):
    options = {"line_search": "approximate-wolfe"} if method is minimizers.bfgs_mwwp else {}
    result = method(lambda x: rosen(x) + 1e9, START, jac=rosen_der, gtol=1e-9, **options)
    assert result.success, result.message


HARD = {
    "NaN in a search": (lambda x: [50, 200] @ x - np.log(x).sum(), [0.5, 0.5], [0.02, 0.005]),
    "single precision": (lambda x: np.cosh(x - CENTRE).sum(), np.ones(3, np.float32), CENTRE),
    "single precision throughout": (
        lambda x: np.cosh(np.float32(x) - np.float32(CENTRE)).sum(),
        np.ones(3),
        CENTRE,
    ),
    "a tiny start": (lambda x: ((x - CENTRE) ** 2).sum(), np.full(3, 1e-13), CENTRE),
    "small units": (lambda x: np.cosh(x[0] * 1e7 - 2), [1e-7], [2e-7]),
    "a tiny objective": (lambda x: 1e-12 * ((x - CENTRE) ** 2).sum(), np.ones(3), CENTRE),
    "a huge objective": (lambda x: 1e12 * np.cosh(x - CENTRE).sum(), np.ones(3), CENTRE),
    "far from the origin": (lambda x: np.exp(x[0] - 1e6) - (x[0] - 1e6), [1e6 + 1], [1e6]),
}


@every_method
@pytest.mark.parametrize("case", HARD)
def test_awkward_functions_without_a_gradient(method, case):
    fun, x0, expected = HARD[case]
    result = method(fun, x0)
    assert result.success, result.message
    assert_allclose(result.x, expected, rtol=1e-10 if case == "far from the origin" else 5e-3)


@every_method
@pytest.mark.parametrize(
    ("fun", "jac"),
    [
        (lambda x: x[0] + x[1], lambda x: np.ones(2)),
        (lambda x: x[0] ** 2 - x[1] ** 2, lambda x: x * [2, -2]),
        (lambda x: -np.exp(x).sum(), lambda x: -np.exp(x)),
        (lambda x: x[0] + x[1], None),
    ],
)
def test_an_unbounded_objective_is_reported(method, fun, jac):
    result = method(fun, [1.0, 2.0], jac=jac)
    assert (result.success, result.status) == (False, 4)
    assert "unbounded" in result.message


@every_method
def test_failures_say_why_and_keep_the_lowest_point(method):
    fun = Recorded(rosen)
    wrong = method(fun, START, jac=lambda x: -rosen_der(x))
    assert not wrong.success
    assert wrong.fun == min(fun.values)
    assert method(lambda x: np.log(x[0]), [-1.0]).status == 3
    assert method(rosen, START, maxiter=1).status == 1
    assert method(rosen, START, maxfev=2).nfev == 2


@every_method
def test_the_users_arrays_stay_the_users(method):
    buffer = np.empty(2)

    def fun(x):
        value, buffer[:] = rosen(x), rosen_der(x)
        x[:] = np.nan
        return value, buffer

    assert_array_equal(method(fun, START, jac=True).x, method(rosen, START, jac=rosen_der).x)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fun": lambda x: x}, "must return a scalar"),
        ({"jac": lambda x: [1.0]}, r"jac\) has shape \(1,\), expected \(2,\)"),
        ({"hess": lambda x: np.eye(3)}, r"hess\) has shape \(3, 3\)"),
        ({"x0": [START]}, "one dimension"),
        ({"method": "lbgfs"}, "Did you mean 'lbfgs'"),
        ({"method": "nlcg", "options": {"rule": "pr"}}, "Unknown rule"),
        ({"options": {"c1": 0.4, "c2": 0.3}}, "c2 must lie between"),
    ],
)
def test_bad_input_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        minimize(**{"fun": rosen, "x0": START} | change)


MEMBRANE = problems.membrane(20)
HESSIANS = {
    "sparse": {"hess": MEMBRANE.hess},
    "dense": {"hess": lambda x: MEMBRANE.hess(x).toarray()},
    "operator": {"hess": lambda x: aslinearoperator(MEMBRANE.hess(x))},
    "products": {"hessp": lambda x, p: MEMBRANE.hess(x) @ p},
    "pattern": {"hess_sparsity": MEMBRANE.hess(MEMBRANE.x0)},
    "half a pattern": {"hess_sparsity": sparse.tril(MEMBRANE.hess(MEMBRANE.x0))},
    "nothing": {},
    **{
        name: {"hess": MEMBRANE.hess, "linear_solver": name}
        for name in ("superlu", "cholmod", "cg")
    },
}


@pytest.mark.parametrize("form", HESSIANS)
def test_newton_takes_every_form_of_an_indefinite_hessian(form):
    if form == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    assert np.linalg.eigvalsh(MEMBRANE.hess(MEMBRANE.x0).toarray())[0] < 0
    result = minimizers.newton(MEMBRANE.fun, MEMBRANE.x0, jac=MEMBRANE.jac, **HESSIANS[form])
    expected = scipy.optimize.minimize(MEMBRANE.fun, MEMBRANE.x0, jac=MEMBRANE.jac, method="CG")
    assert result.success
    assert result.nit < 15
    assert "pattern" not in form or result.njev < 100
    assert_allclose(result.x, expected.x, atol=1e-4)


@pytest.mark.parametrize("name", problems.MGH_FUNCTIONS)
def test_the_default_solves_the_standard_set(name):
    problem = problems.mgh_function(name)
    result = minimize(problem.fun, problem.x0, jac=problem.jac, tol=1e-9)
    assert np.abs(problem.jac(result.x)).max() <= 1e-5
    published = {
        "biggs-exp6": 5.65565e-3,
        "gaussian": 1.12793e-8,
        "watson": 1.39976e-6,
        "penalty-1": 7.08765e-5,
        "penalty-2": 2.93660e-4,
        "brown-dennis": 85822.2,
        "trigonometric": 2.79506e-5,
        "chebyquad": 3.51687e-3,
    }
    assert result.fun == pytest.approx(published.get(name, 0), rel=1e-5, abs=1e-12)


@every_method
@pytest.mark.parametrize("rounded", [lambda v: float(np.float32(v)), lambda v: round(v, 6)])
def test_values_that_are_rounded_unseen_give_no_false_success(method, rounded):
    result = method(lambda x: rounded(rosen(x)), START)
    assert result.fun < 1e-3 or not result.success
    assert_allclose(method(lambda x: rounded(((x - 3) ** 2).sum()), [0.0, 0.0]).x, 3, atol=1e-2)
