"""A success means a minimum, whatever the units of x and of the objective."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der
from scipy.special import expit

from scipy_nl_ext import minimize, problems


@pytest.mark.parametrize("method", [None, "lbfgs", "quasi-newton", "newton"])
def test_a_variable_in_large_units_is_not_left_behind(method):
    result = minimize(lambda x: rosen(x * [1e-6, 1e3]), [-1.2e6, 1e-3], method=method)
    assert result.success or method
    assert not result.success or np.allclose(result.x, [1e6, 1e-3], rtol=1e-3, atol=0)


def test_a_narrow_curved_valley():
    def jac(x):
        return [0, 1] + 4e6 * (x[0] ** 2 + 2 * x[1] ** 2 - 1) * x * [1, 2]

    result = minimize(
        lambda x: x[1] + 1e6 * (x[0] ** 2 + 2 * x[1] ** 2 - 1) ** 2, [1.1, 0.1], jac=jac
    )
    assert result.success, result.message
    assert_allclose(result.x, [0, -np.sqrt(0.5)], atol=1e-4)


@pytest.mark.parametrize("jac", [None, lambda x: np.sinh(x - 1)])
def test_a_start_that_has_converged_is_cheap(jac):
    result = minimize(
        lambda x: 100 + np.cosh(x - 1).sum(), 1 + np.array([2e-6, -1e-6, 1e-6]), jac=jac
    )
    assert result.success
    assert result.nfev < 20


@pytest.mark.parametrize("name", problems.MGH_FUNCTIONS)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_the_standard_set_in_random_units(name, seed):
    p, rng = problems.mgh_function(name), np.random.default_rng(seed)
    units, factor = 10.0 ** rng.integers(-4, 5, p.x0.size), 10.0 ** rng.integers(-4, 5)
    result = minimize(
        lambda z: factor * p.fun(z / units),
        p.x0 * units,
        jac=lambda z: factor * p.jac(z / units) / units,
    )
    assert result.success, result.message
    x = result.x / units
    # Biggs's function has a published saddle, which a further descent may fall off.
    polished = minimize(p.fun, x, jac=p.jac, method="BFGS", tol=1e-6 if "biggs" in name else 1e-12)
    assert p.fun(x) <= polished.fun * (1 + 1e-4) + 1e-8


@pytest.mark.parametrize("factor", [1, 10])
def test_a_saddle_that_symmetry_leads_to_is_left(factor):
    p = problems.mgh_function("biggs-exp6", factor)
    result = minimize(p.fun, p.x0, jac=p.jac)
    assert result.success
    assert result.fun < 1e-8


def test_a_poll_that_lands_on_the_minimum_ends_there():
    def jac(x):
        return [2 * (x[0] - 1), 4 * x[1] * (x[1] ** 2 - 1)]

    result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] ** 2 - 1) ** 2, [0.3, 0], jac=jac)
    assert result.success
    assert result.fun < 1e-12


def test_many_variables_with_a_tiny_objective():
    p = problems.chain(3000)
    result = minimize(lambda x: 1e-9 * p.fun(x), p.x0, jac=lambda x: 1e-9 * p.jac(x))
    assert result.success
    assert np.abs(p.jac(result.x)).max() < 1e-3


def test_a_wrong_gradient_is_named_and_costs_little():
    result = minimize(rosen, [-1.2, 1], jac=lambda x: rosen_der(x) + np.array([5, 0]))
    assert not result.success
    assert "jac is wrong" in result.message
    assert result.nfev < 4000


@pytest.mark.parametrize("with_jac", [True, False])
def test_standard_errors_of_logistic_regressions(with_jac):
    close = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        size = 2 + seed % 9
        a = rng.normal(size=(300, size)) * 10 ** rng.uniform(-1, 1, size)
        y = rng.random(300) < expit(a @ (rng.normal(size=size) / a.std(axis=0) / 2))
        result = minimize(
            lambda b, a=a, y=y: np.sum(np.logaddexp(0, a @ b) - y * (a @ b)),
            np.zeros(size),
            jac=(lambda b, a=a, y=y: a.T @ (expit(a @ b) - y)) if with_jac else None,
        )
        chance = expit(a @ result.x)
        exact = np.linalg.inv(a.T * chance * (1 - chance) @ a)
        close += np.allclose(
            np.diag(result.hess_inv) ** 0.5, np.diag(exact) ** 0.5, rtol=0.02, atol=0
        )
    assert close == 60


def springs(size, width, far_coupling=0.0):
    """A stiffness matrix with a band of that half width, and one spring between distant masses."""
    distances = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    couplings = 1.0 * ((distances > 0) & (distances <= width))
    couplings[3, size - 9] = couplings[size - 9, 3] = far_coupling
    return np.diag(couplings.sum(axis=1) + 0.01) - couplings


@pytest.mark.parametrize("width", [0, 1, 4])
@pytest.mark.parametrize("far_coupling", [0.0, 1e-4, 1.0])
@pytest.mark.parametrize("bounds", [None, [(-1e3, 1e3)] * 150])
def test_a_banded_hessian_takes_few_calls_and_a_far_entry_is_not_missed(
    width, far_coupling, bounds
):
    matrix, load, counts, calls = springs(150, width, far_coupling), np.sin(np.arange(150)), [], []

    def fun(x):
        calls.append(x)
        return x @ matrix @ x / 2 - load @ x, matrix @ x - load

    call = {"jac": True, "bounds": bounds, "options": {"gtol": 1e-6}}
    result = minimize(fun, np.zeros(150), callback=lambda x: counts.append(len(calls)), **call)
    inverse = result.hess_inv.todense() if bounds else result.hess_inv
    assert_allclose(inverse @ matrix, np.eye(150), atol=1e-4)
    assert (result.nfev - counts[-1] <= 2 * width + 3) == (far_coupling == 0)
