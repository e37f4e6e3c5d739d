"""What a minimisation says and returns when it ends otherwise than at a smooth minimum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import NonlinearConstraint, rosen, rosen_der
from scipy.special import huber

from scipy_nl_ext import minimize

CIRCLE = {"type": "eq", "fun": lambda x: x @ x - 1}


@pytest.mark.parametrize("jac", [None, lambda x: np.sign(x - [1, -3, 2]) * [1, 2, 3]])
def test_kinks_beside_a_bound(jac):
    def fun(x):
        assert x.min() >= 0
        return np.abs(x - [1, -3, 2]) @ [1, 2, 3]

    result = minimize(fun, [4.0, 4.0, 4.0], jac=jac, bounds=[(0, None)] * 3)
    assert result.success
    assert_allclose(result.x, [1, 0, 2], atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.slow
def test_a_straight_slope_in_large_units_is_no_minimum(seed):
    rng = np.random.default_rng(seed)
    units, centre = 10 ** rng.uniform(-8, 8, 3), 30 * rng.normal(size=3)
    weight = 10 ** rng.uniform(-9, -3)
    start = units * rng.normal(size=3)
    result = minimize(lambda x: weight * (1 + huber(1, x / units - centre).sum()), start)
    assert_allclose(result.x / units, centre, atol=0.05)


def test_a_right_gradient_is_not_blamed_for_a_stall():
    def fun(x):
        return 1e8 + np.cosh(x - 1 / 3).sum() + x[0] * x[1] / 7

    def jac(x):
        return np.sinh(x - 1 / 3) + x[::-1] / 7 + 1e-9 * np.cos(1e17 * x)

    result = minimize(fun, [1.0, 2.0], jac=jac, options={"gtol": 0})
    assert not result.success
    assert "jac is wrong" not in result.message


def test_a_kink_does_not_stand_for_gtol():
    result = minimize(lambda x: abs(x[0] - 0.3) + x[0] / 2, [2.0], options={"gtol": 1e-6})
    assert not result.success or abs(result.jac[0]) <= 1e-6
    assert "at a kink" not in result.message


def test_maxfun_ends_a_bounded_descent():
    result = minimize(rosen, [-1.2, 1], jac=rosen_der, bounds=[(-5, 5)] * 2, options={"maxfun": 10})
    assert result.status == 1
    assert "maxfun = 10" in result.message


def test_a_hessian_that_is_not_finite():
    result = minimize(
        rosen, [-1.2, 1], jac=rosen_der, hess=lambda x: np.full((2, 2), np.nan), method="newton"
    )
    assert result.status == 3
    assert "Hessian is not finite" in result.message


def test_a_constrained_failure_says_what_is_wrong_and_what_to_try():
    options = {"maxiter": 2}
    result = minimize(rosen, [3, 4], constraints=CIRCLE, method="interior-point", options=options)
    assert result.status == 9
    assert "At the returned x, a constraint is violated" in result.message
    assert "raise maxiter" in result.message
    assert_allclose(result.constr_violation, result.x @ result.x - 1)


@pytest.mark.parametrize("unit", [1e-8, 1e-9, 1e-12])
def test_a_tiny_start_is_judged_at_its_own_size(unit):
    def solved(fun, start, constraint, kind="ineq", bounds=((0, None),) * 2):
        given = {"type": kind, "fun": lambda x: constraint(*x / unit)}
        start = unit * np.array(start)
        result = minimize(lambda x: fun(*x / unit), start, bounds=bounds, constraints=given)
        assert result.success
        return result.x / unit

    budget = solved(lambda a, b: -a * b, [1, 1], lambda a, b: 6 - a - 2 * b)
    assert_allclose(budget, [3, 1.5], rtol=2e-3)
    disc = solved(
        lambda a, b: 3 * a + 4 * b, [0.5, 0.1], lambda a, b: 1 - a * a - b * b, bounds=None
    )
    assert_allclose(disc, [-0.6, -0.8], rtol=2e-3)
    can = solved(lambda r, h: r * (r + h), [1, 1], lambda r, h: r * r * h - 16, "eq")
    assert_allclose(can, [2, 4], rtol=2e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e-7, 1e-9])
@pytest.mark.parametrize("first", [0, 7])
@pytest.mark.slow
def test_variables_at_zero_take_their_unit_from_the_violation_or_the_others(unit, first):
    total = {"type": "eq", "fun": lambda x: x.sum() / unit - 7}
    result = minimize(
        lambda x: np.square(x / unit) @ [1, 2, 4],
        [first * unit, 0, 0],
        bounds=[(0, None)] * 3,
        constraints=total,
    )
    assert result.success
    assert_allclose(result.x / unit, [4, 2, 1], rtol=2e-3)


def test_a_constrained_start_outside_the_domain():
    result = minimize(lambda x: np.log(x).sum(), [-1.0, -1.0], constraints=CIRCLE)
    assert result.status == 10
    assert "not finite" in result.message


def test_slsqps_iterates_reach_the_callback_and_are_counted_once():
    seen = []
    plain = minimize(rosen, [0.5, 0.1], constraints=CIRCLE)
    watched = minimize(rosen, [0.5, 0.1], constraints=CIRCLE, callback=seen.append)
    assert watched.nit == len(seen)
    assert abs(watched.nit - plain.nit) <= 1


def test_a_conflict_with_the_upper_bounds_names_them():
    far = {"type": "ineq", "fun": lambda x: x.sum() - 5}
    result = minimize(lambda x: x @ x, [0.5, 0.5], bounds=[(None, 1)] * 2, constraints=far)
    assert result.status == 4
    assert "and the bounds" in result.message


def test_a_hessian_with_a_dense_row_is_differenced_whole():
    """The shortest factors of `targets`, of which one is shared."""
    targets = 1 + np.random.default_rng(0).random(400)

    def jac(x):
        return sparse.hstack([sparse.identity(400) * x[-1], x[:-1, None]])

    scaled = NonlinearConstraint(lambda x: x[:-1] * x[-1] - targets, 0, 0, jac=jac)
    result = minimize(lambda x: x @ x, np.ones(401), jac=lambda x: 2 * x, constraints=scaled)
    assert result.success
    assert result.nit <= 15
    assert_allclose(result.x[-1], (targets @ targets) ** 0.25, rtol=1e-6)
