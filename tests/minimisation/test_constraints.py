"""SciPy solves with constraints, and its success is checked."""

import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Recorded

from scipy_nl_ext import minimize

CENTRE = np.array([3.0, 4.0])
FORMS = {
    "dict": lambda r: {"type": "ineq", "fun": lambda x, r: r * r - x @ x, "args": (r,)},
    "object": lambda r: NonlinearConstraint(lambda x: x @ x, -np.inf, r * r, jac=lambda x: 2 * x),
    "equality": lambda r: [{"type": "eq", "fun": lambda x: x @ x - r * r}],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("factor", "unit"), [(1e-8, 1), (1, 1e6), (1e-6, 1e-4), (1e-9, 1e3)])
def test_a_false_success_is_solved_again(form, factor, unit):
    fun = Recorded(lambda x: factor * np.sum((x / unit - CENTRE) ** 2))
    call = {"fun": fun, "x0": unit * np.array([0.8, -0.6]), "constraints": FORMS[form](unit)}
    result = minimize(**call)
    assert result.nfev == fun.calls
    if scipy.optimize.minimize(**call).success:
        assert result.success, result.message
        assert_allclose(result.x / unit, CENTRE / 5, atol=1e-2)


def test_a_violated_constraint_in_small_units_is_no_success():
    def fun(x):
        return 1e-9 * x @ x

    apart = [{"type": "ineq", "fun": lambda x, s=s: 1e-9 * (s * x[0] - 1)} for s in (1, -1)]
    result = minimize(fun, [0.5, 0.5], constraints=apart)
    assert not result.success


@given(seed=st.integers(0, 2**32), n=st.integers(2, 8))
def test_a_true_success_is_scipys_own(seed, n):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(n + 3, n)), rng.normal(size=n + 3)
    call = {
        "fun": lambda x: np.sum((a @ x - b) ** 2),
        "x0": np.full(n, 1 / n),
        "bounds": [(0, 1)] * n,
        "constraints": LinearConstraint(np.ones((1, n)), 1, 1),
    }
    ours, theirs = minimize(**call), scipy.optimize.minimize(**call)
    assert_array_equal(ours.x, theirs.x)
    assert (ours.success, ours.message) == (theirs.success, theirs.message)


@pytest.mark.parametrize("kind", ["linear", "nonlinear", "dict"])
def test_a_large_sparse_problem_stays_sparse(kind):
    n = 6000
    pairs, target = sparse.kron(sparse.eye_array(n // 2), [[1.0, 1.0]], "csr"), np.cos(np.arange(n))
    constraints = {
        "linear": LinearConstraint(pairs, 1, 1),
        "nonlinear": NonlinearConstraint(pairs.dot, 1, 1, jac=lambda x: pairs),
        "dict": {"type": "eq", "fun": lambda x: pairs @ x - 1, "jac": lambda x: pairs},
    }[kind]
    seen = []
    tracemalloc.start()
    result = minimize(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(n),
        jac=lambda x: 2 * (x - target),
        constraints=constraints,
        callback=lambda x: seen.append(x.shape),
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.success, result.status, seen[0]) == (True, 0, (n,))
    assert_allclose(result.x, target + pairs.T @ (1 - pairs @ target) / 2, atol=1e-6)
    assert peak < n * n


def test_limits_that_contradict_each_other_in_small_units():
    limits = [lambda x: x[0] - 2e-9, lambda x: 1e-9 - x[0]]
    constraints = [{"type": "ineq", "fun": limit} for limit in limits]
    assert not minimize(lambda x: x @ x, [3e-9, 3e-9], constraints=constraints).success
