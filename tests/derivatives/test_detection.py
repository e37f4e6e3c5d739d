"""Sparsity detection, and large calls that bring nothing but a function."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from support import reference_root

from scipy_nl_ext import detect_sparsity, fsolve, least_squares, problems, root


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, x):
        self.calls += 1
        return self.function(x)


def shuffled(fun, n):
    order, rows = (np.random.default_rng(seed).permutation(n) for seed in (1, 2))
    return lambda x: fun(x[order])[rows]


@settings(max_examples=20)
@given(
    seed=st.integers(0, 2**32), m=st.integers(1, 3000), n=st.integers(1, 3000), k=st.integers(1, 8)
)
def test_random_patterns_are_found_exactly_though_they_vanish_at_the_start(seed, m, n, k):
    rng = np.random.default_rng(seed)
    matrix = sparse.csr_array(
        (np.ones(m * k), (np.arange(m).repeat(k), rng.integers(n, size=m * k))), (m, n)
    )
    found = detect_sparsity(lambda x: matrix @ x**2, np.zeros(n))
    assert (found != (matrix != 0)).nnz == 0


def test_the_calls_grow_like_the_logarithm_in_any_ordering():
    calls = []
    for m in 32, 256:
        fun = Counted(shuffled(problems.bratu(m).fun, m * m))
        assert detect_sparsity(fun, np.zeros(m * m)).nnz == 5 * m * m - 4 * m
        calls.append(fun.calls)
    assert calls[1] < 2.2 * calls[0] < 1000


def test_a_dense_jacobian_is_given_up_early():
    fun = Counted(lambda x: x + np.sin(x.mean()))
    assert detect_sparsity(fun, np.ones(50_000)) is None
    assert fun.calls < 10


def test_both_sides_of_a_kink_and_the_edge_of_a_domain():
    n = 1000
    assert (
        detect_sparsity(lambda x: np.maximum(x, 0) + np.minimum(np.roll(x, 1), 0), np.zeros(n)).nnz
        == 2 * n
    )
    assert detect_sparsity(lambda x: np.sqrt(1 - x) * np.sqrt(1 - x[::-1]), np.ones(n)).nnz == 2 * n


@pytest.mark.slow
@pytest.mark.parametrize("mesh", ["plain", "shuffled"])
def test_fsolve_alone_solves_a_large_mesh(mesh):
    problem = problems.bratu(300) if mesh == "plain" else problems.burgers(200)
    fun = Counted(problem.fun if mesh == "plain" else shuffled(problem.fun, problem.x0.size))
    tracemalloc.start()
    x = fsolve(fun, problem.x0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fun.calls < 2000
    assert peak < 5e8
    assert np.abs(fun(x)).max() < 1e-11


def test_a_dense_row_costs_few_calls():
    problem = problems.bratu(100)

    def fun(u):
        return np.append(problem.fun(u)[:-1], u.mean() - 0.3)

    result = root(fun, problem.x0)
    assert result.success
    assert result.nfev < 1500


@pytest.mark.parametrize("solver", [root, least_squares])
def test_entries_that_appear_only_far_from_the_start_give_no_wrong_answer(solver):
    problem = problems.bratu(40)
    offset = 0.0 if solver is root else 1e-3

    def fun(u):
        f = problem.fun(u) + 0.05 * np.maximum(u[::-1] - 0.4, 0) ** 2
        return f if solver is root else np.append(f, offset * np.maximum(u - 0.4, 0) ** 2)

    pattern = problem.jac_sparsity + sparse.eye_array(1600).tocsr()[::-1]
    if solver is root:
        expected = root(fun, problem.x0, options={"jac_sparsity": pattern})
    else:
        expected = solver(
            fun, problem.x0, jac_sparsity=sparse.vstack([pattern, sparse.eye_array(1600)])
        )
    result = solver(fun, problem.x0)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("conditioning", ["good", "bad"])
def test_a_large_dense_problem_goes_matrix_free_or_dense(conditioning):
    n = 1100
    matrix = np.random.default_rng(0).normal(size=(n, n)) / n + np.eye(n) * (conditioning == "good")
    target = matrix @ np.ones(n)
    result = root(lambda x: matrix @ np.arcsinh(x) - target, np.full(n, 1.1))
    assert_allclose(result.x, np.sinh(1))
    assert result.method == {"good": "krylov", "bad": "dense-newton"}[conditioning]


def test_least_squares_detects_and_still_returns_a_dense_jacobian():
    problem = problems.burgers(40)
    result = least_squares(problem.fun, problem.x0 + 0.5)
    assert result.nfev < 1600
    assert isinstance(result.jac, np.ndarray)
    assert_allclose(result.x, reference_root(problem), atol=1e-7)
