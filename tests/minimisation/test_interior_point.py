"""Constrained problems with known answers, by the default and by the interior point method."""

import pickle

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    brentq,
    isotonic_regression,
)
from support import Recorded

from scipy_nl_ext import minimize
from scipy_nl_ext.minimizers import interior_point

both = pytest.mark.parametrize("method", [None, "interior-point"])


def eq(fun, **more):
    return {"type": "eq", "fun": fun} | more


def ge(fun, **more):
    return {"type": "ineq", "fun": fun} | more


SUM_IS_ONE = eq(lambda x: x.sum() - 1)


def assert_solved(result, x, **tolerance):
    assert result.success, result.message
    assert_allclose(result.x, x, **(tolerance or {"atol": 1e-4 * np.abs(x).max()}))


@both
@pytest.mark.parametrize("factor", [1e-7, 1e-14, 1e7])
def test_a_start_on_a_tiny_bound(method, factor):
    call = {"bounds": [(1e-10, None)] * 2, "constraints": SUM_IS_ONE, "method": method}
    assert_solved(minimize(lambda x: factor * (x[1] - 0.5) ** 2, [1, 1e-10], **call), [0.5, 0.5])


@both
@pytest.mark.parametrize("width", [1e-4, 1e-9, 1e5])
def test_a_narrow_box(method, width):
    call = {"bounds": [(-width, width)] * 2, "constraints": eq(np.sum), "method": method}
    assert_solved(minimize(lambda x: 1e-3 * (x[0] + 2 * x[1]), [0, 0], **call), [width, -width])


@both
@pytest.mark.parametrize("x0", [[0, 0], [0.5**0.5] * 2, [0, 0, 0], [2, 2, 2]])
def test_a_maximum_is_no_success(method, x0):
    result = minimize(np.sum, x0, method=method, constraints=eq(lambda x: x @ x - 1))
    assert_solved(result, np.full(len(x0), -(len(x0) ** -0.5)), atol=1e-3)


@pytest.mark.parametrize("centre", [(2.5, 5, 1), (-2.5, -5, 1), (0.5, 9, 0.1)])
def test_a_constraint_with_a_kink(centre):
    ball = ge(lambda x: 1 - np.abs(x).sum())
    result = minimize(lambda x: np.sum((x - centre) ** 2), np.zeros(3), constraints=ball)
    assert_solved(result, [0, np.sign(centre[1]), 0], atol=1e-3)


@both
@pytest.mark.parametrize("factor", [1e-7, 1, 1e9])
def test_a_multiplier_in_any_units(method, factor):
    def fun(x):
        return factor * ((x[0] - 3) ** 2 + x[1] ** 2)

    result = minimize(fun, [0, 0], method=method, constraints=SUM_IS_ONE)
    assert_solved(result, [2, -1])
    assert_allclose(result.multipliers, [-2 * factor], rtol=1e-3)


@both
def test_multipliers_have_slsqps_order_and_signs(method):
    call = {
        "fun": lambda x: np.sum((x - [3, -3, 3, 1]) ** 2),
        "x0": np.zeros(4),
        "constraints": [
            ge(lambda x: 1 - x[0]),
            LinearConstraint(np.eye(4)[1:3], -2, 0.5),
            eq(lambda x: x[3] - 4),
        ],
    }
    result = minimize(**call, method=method)
    assert_allclose(result.multipliers, [6, 4, 2, 0, 0, 5], atol=1e-4)
    theirs = scipy.optimize.minimize(**call).get("multipliers", result.multipliers)
    assert_allclose(result.multipliers, theirs, atol=1e-4)


@both
@pytest.mark.parametrize("copies", [2, 5])
def test_redundant_equalities(method, copies):
    result = minimize(lambda x: x @ x, [3, 0, 0], method=method, constraints=[SUM_IS_ONE] * copies)
    assert_solved(result, [1 / 3] * 3)
    assert result.multipliers.sum() == pytest.approx(2 / 3, 1e-4)


@pytest.mark.parametrize("n", [30, 301, 600])
def test_a_portfolio_of_least_variance(n):
    d = np.linspace(1e-4, 4e-4, n)
    result = minimize(lambda w: d @ w**2, np.full(n, 1 / n), constraints=SUM_IS_ONE)
    assert_solved(result, 1 / d / np.sum(1 / d), rtol=5e-3)


@pytest.mark.parametrize("nodes", [21, pytest.param(80, marks=pytest.mark.slow)])
def test_a_rope_hangs_as_a_catenary(nodes):
    t = np.linspace(-4, 4, nodes)

    def lengths(y):
        return np.hypot(np.diff(t), np.diff(y))

    constraints = eq(lambda y: lengths(y).sum() - 9.5), eq(lambda y: y[[0, -1]])
    result = minimize(lambda y: lengths(y) @ (y[1:] + y[:-1]) / 2, 0 * t, constraints=constraints)
    a = brentq(lambda a: 2 * a * np.sinh(4 / a) - 9.5, 1, 10)
    assert_solved(result, a * (np.cosh(t / a) - np.cosh(4 / a)), atol=3 / nodes**2)


class TestLargerThanSlsqpTakes:
    n = 320
    target = np.cos(np.arange(n))

    def distance(self, x):
        return np.sum((x - self.target) ** 2)

    def on_simplex(self):
        shift = brentq(lambda s: np.maximum(self.target - s, 0).sum() - 1, -2, 2)
        return np.maximum(self.target - shift, 0)

    @pytest.mark.parametrize("start", [1 / n, -3.0])
    def test_a_projection_on_the_simplex(self, start):
        fun, bounds = Recorded(self.distance), Bounds(0, np.inf)
        call = {"bounds": bounds, "constraints": SUM_IS_ONE, "options": {"maxfun": 10**6}}
        assert_solved(minimize(fun, np.full(self.n, start), **call), self.on_simplex(), atol=1e-4)

    def test_a_sparse_linear_constraint_beside_a_dict(self):
        constraints = LinearConstraint(sparse.eye_array(self.n), 0, np.inf), SUM_IS_ONE
        result = minimize(self.distance, np.zeros(self.n), constraints=constraints)
        assert_solved(result, self.on_simplex(), atol=1e-4)

    def test_entropy_is_not_called_outside_its_bounds(self):
        def fun(x):
            assert x.min() >= 1e-12
            return x @ (np.log(x) + self.target)

        call = {"bounds": [(1e-12, None)] * self.n, "constraints": SUM_IS_ONE}
        weights = np.exp(-self.target)
        result = minimize(fun, np.full(self.n, 1 / self.n), **call)
        assert_solved(result, weights / weights.sum(), rtol=1e-2)

    def test_keep_feasible_gets_a_warning(self):
        ball = NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x, keep_feasible=True)
        with pytest.warns(OptimizeWarning, match="keep_feasible"):
            result = minimize(self.distance, np.zeros(self.n), constraints=ball)
        assert_solved(result, self.target / np.linalg.norm(self.target))

    def test_the_fields_and_options_of_trust_constr_remain(self):
        call = {"jac": lambda x: 2 * (x - self.target), "options": {"xtol": 1e-9, "verbose": 0}}
        plane = LinearConstraint(sparse.csr_array(np.ones((1, self.n))), 1, 1)
        result = minimize(self.distance, np.zeros(self.n), constraints=plane, **call)
        result = pickle.loads(pickle.dumps(result))
        assert_allclose(result.v[0], 2 * (self.target.sum() - 1) / self.n, rtol=1e-6)
        assert max(result.optimality, result.constr_violation) < 1e-8


@both
def test_iterators_and_a_jacobian_that_reads_what_its_function_stored(method):
    stored = {}

    def circle(x):
        stored["x"] = x.copy()
        return x @ x - 1

    result = minimize(
        lambda x: np.sum((x - [3, 4]) ** 2),
        [1, 0],
        method=method,
        bounds=zip([-5, -5], [5, 5], strict=True),
        constraints=(each for each in [eq(circle, jac=lambda x: 2 * stored["x"])]),
    )
    assert_solved(result, [0.6, 0.8], atol=1e-3)


@both
def test_an_infeasible_problem_names_the_conflict(method):
    constraints = ge(lambda x: 1 - x @ x), ge(lambda x: 9 - x[1]), ge(lambda x: x[0] - 2)
    result = minimize(lambda x: x @ x, [0.3, 0.2], method=method, constraints=constraints)
    assert (result.success, result.status) == (False, 4)
    assert "constraints[0], constraints[2]." in result.message
    assert np.isnan(result.multipliers).all()


@both
def test_an_unbounded_problem_is_no_success(method):
    assert not minimize(np.sum, [1, 1], method=method, constraints=eq(np.diff)).success


def test_an_unbounded_linear_program_ends_soon():
    result = minimize(lambda x: x[0], [0, 0], constraints=ge(lambda x: 2 - x.sum()))
    assert "unbounded" in result.message
    assert result.nit < 200


def test_the_restoration_phase_ends_at_a_local_minimum_of_the_violation():
    """Wächter and Biegler's example (2000), where Newton steps alone stall short of x = -1."""
    constraints = eq(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5])
    call = {"bounds": Bounds([-np.inf, 0, 0], np.inf), "constraints": constraints}
    result = minimize(lambda x: x[0], [-2, 3, 1], method=interior_point, **call)
    assert result.status == 4
    assert_allclose(result.x, [-1, 0, 0], atol=1e-6)


def test_missing_jacobians_are_found_to_be_sparse():
    n = 3000
    target = 2 + np.cos(np.arange(n))
    circles = Recorded(lambda x: x[::2] ** 2 + x[1::2] ** 2 - 1)
    call = {"jac": lambda x: 2 * (x - target), "constraints": eq(circles)}
    result = minimize(lambda x: np.sum((x - target) ** 2), np.ones(n), **call)
    assert_solved(result, target / np.hypot(target[::2], target[1::2]).repeat(2))
    assert circles.calls < n


@pytest.mark.parametrize("name", ["dense", "superlu", "pardiso", "rslab"])
def test_each_linear_solver_finds_the_minimum_of_a_concave_function(name):
    pytest.importorskip({"pardiso": "pymklpardiso", "rslab": "rslab"}.get(name, "scipy"))
    pairs = sparse.kron(sparse.eye_array(50), [[1.0, 1.0]], "csr")
    result = minimize(
        lambda x: -x @ x,
        np.tile([0.6, 0.4], 50),
        jac=lambda x: -2 * x,
        hess=lambda x: -2 * sparse.eye_array(100),
        bounds=Bounds(0, 1),
        constraints=[LinearConstraint(pairs, 1, 1)] * 2,
        options={"linear_solver": name},
    )
    assert_solved(result, np.tile([1, 0], 50))
    assert result.linear_solver == name


@both
def test_it_can_be_watched_and_stopped(method, capsys):
    seen, call = [], {"fun": scipy.optimize.rosen, "x0": [-1, 2], "method": method}
    call["constraints"] = ge(lambda x: 1.5 - x @ x)
    result = minimize(**call, callback=seen.append, options={"history": True, "disp": True})
    assert len(seen) == result.nit == len(result.history["fun"]) - 1
    assert_array_equal(minimize(**call).x, result.x)
    assert "residual" in capsys.readouterr().out

    def stop(intermediate_result):
        raise StopIteration

    assert minimize(**call, callback=stop).status == 99
    spent = minimize(**call, options={"maxiter": 3})
    assert (spent.success, spent.status, spent.nit) == (False, 9, 3)


def test_a_turnover_limit_ends_soon_and_well():
    constraints = SUM_IS_ONE, ge(lambda x: 0.2 - np.abs(x - 0.25).sum())
    call = {"bounds": [(0, 1)] * 4, "constraints": constraints}
    result = minimize(lambda x: np.sum((x - [0.7, 0.2, 0.1, 0]) ** 2), [0.25] * 4, **call)
    assert_solved(result, [0.35, 0.25, 0.25, 0.15], atol=1e-3)
    assert result.nit < 500


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_flat_corner_is_no_success(n):
    call = {"bounds": Bounds(0, np.inf), "constraints": ge(lambda x: n - x.sum())}
    assert_solved(minimize(lambda x: -x.prod(), np.zeros(n), **call), np.ones(n), atol=1e-2)


@pytest.mark.parametrize("has_gradient", [True, False])
def test_a_transport_problem_with_redundant_sums_and_no_jacobians(has_gradient):
    rng, m = np.random.default_rng(1), 20
    costs, supplies = rng.uniform(1, 9, m * m), rng.uniform(1e3, 5e3, m)
    sums = np.vstack([np.kron(np.ones(m), np.eye(m)), np.kron(np.eye(m), np.ones(m))])
    totals = np.append(supplies, rng.permutation(supplies))
    call = {"bounds": Bounds(0, np.inf), "constraints": eq(lambda x: sums @ x - totals)}
    result = minimize(
        costs.dot, np.zeros(m * m), jac=(lambda x: costs) if has_gradient else None, **call
    )
    assert result.success
    assert result.fun == pytest.approx(scipy.optimize.linprog(costs, A_eq=sums, b_eq=totals).fun)


@both
@pytest.mark.parametrize("wrong", [lambda x: x.sum() < 2, lambda x: None])
def test_a_constraint_must_return_numbers(method, wrong):
    with pytest.raises(TypeError, match=r"constraints\[1\] must return numbers"):
        minimize(np.sum, [0, 0], method=method, constraints=[SUM_IS_ONE, ge(wrong)])


@both
@pytest.mark.parametrize("origin", [1e3, 1e6])
def test_a_success_beside_a_far_origin_is_true(method, origin):
    def fun(x):
        return np.exp(x[0] - origin) - (x[0] - origin)

    result = minimize(fun, [origin + 1], method=method, constraints=ge(lambda x: x[0]))
    assert result.fun < 1.001 or not result.success
    assert result.success or origin > 1e3


@both
def test_a_wrong_gradient_is_no_success(method):
    call = {"jac": lambda x: -scipy.optimize.rosen_der(x), "constraints": ge(lambda x: 9 - x @ x)}
    result = minimize(scipy.optimize.rosen, [-1.2, 1], method=method, **call)
    assert result.fun < 1e-4 or not result.success


@pytest.mark.parametrize("unit", [1e-6, 1e-9])
@pytest.mark.parametrize("share", [0, 1], ids=["from zero", "from the data"])
def test_unknowns_in_small_units_that_start_at_the_origin(unit, share):
    data = unit * (np.random.default_rng(0).normal(size=400) + np.linspace(0, 5, 400))
    rising = LinearConstraint(sparse.eye_array(399, 400, k=1) - sparse.eye_array(399, 400), 0)
    result = minimize(
        lambda x: np.sum((x - data) ** 2) / 2,
        share * data,
        jac=lambda x: x - data,
        constraints=rising,
    )
    assert result.success
    assert_allclose(result.x, isotonic_regression(data).x, rtol=0, atol=0.01 * unit)


def test_a_few_unknowns_in_nanometres_with_no_derivatives():
    result = minimize(
        lambda x: np.sum((x / 1e-9 - [1, 2, 3]) ** 2),
        np.zeros(3),
        constraints=eq(lambda x: x.sum() / 1e-9 - 3),
    )
    assert result.success
    assert_allclose(result.x / 1e-9, [0, 1, 2], atol=1e-3)
