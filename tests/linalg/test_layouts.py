"""Parts and permutations of a matrix, and the solvers that are built on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from test_linear_solvers import require, solved_by

from scipy_nl_ext import minimizers
from scipy_nl_ext._linalg.base import LinearSolveFailed
from scipy_nl_ext._linalg.choice.factorisations import direct_plan
from scipy_nl_ext._linalg.choice.fallback import Fallback
from scipy_nl_ext._linalg.choice.graph import Graph
from scipy_nl_ext._linalg.choice.plans import automatic_plan, plan_for
from scipy_nl_ext._linalg.choice.structure import Structure
from scipy_nl_ext._linalg.iterative.multigrid import multigrid_cycle
from scipy_nl_ext._linalg.matrices import canonical, with_data
from scipy_nl_ext._linalg.submatrix import Submatrix, numbered, permuted
from scipy_nl_ext._linalg.updated import UpdatedMatrix
from scipy_nl_ext.problems._stencils import laplacian


def shuffled(matrix, seed=0):
    order = np.random.default_rng(seed).permutation(matrix.shape[0])
    return canonical(sparse.csr_array(matrix)[order][:, order])


@given(seed=st.integers(0, 2**32), n=st.integers(2, 30), density=st.sampled_from([0.2, 0.9, 1.0]))
def test_a_part_holds_the_values_of_dense_indexing(seed, n, density):
    rng = np.random.default_rng(seed)
    dense = np.triu(np.tril(rng.normal(size=(n, n)), 3), -2) * (rng.random((n, n)) < density)
    matrix, order = canonical(dense), rng.permutation(n)
    assert_array_equal(permuted(matrix, order).of(matrix).toarray(), dense[order][:, order])
    rows, columns = np.split(order, [n // 2])
    part = Submatrix(numbered(matrix)[rows][:, columns]).of(matrix)
    assert_array_equal(part.toarray(), dense[rows][:, columns])


def test_only_a_random_numbering_is_scattered():
    mesh = laplacian(60)
    by_fields = canonical(sparse.kron(np.ones((3, 3)), mesh))
    assert not Graph(canonical(mesh)).is_scattered
    assert not Graph(by_fields).is_scattered
    assert Graph(shuffled(mesh)).is_scattered


def test_a_scattered_mesh_in_two_pieces_whose_pattern_changes():
    mesh = shuffled(sparse.block_diag([laplacian(160), laplacian(80)]))
    assert_array_equal(np.sort(Graph(mesh).local_order), np.arange(32_000))
    solver, x = Fallback(automatic_plan), np.cos(np.arange(32_000))
    for matrix in mesh, mesh + 0.01 * mesh @ mesh, mesh:
        solver.setup(canonical(matrix))
        assert_allclose(solver.solve(matrix @ x, 1e-11), x, atol=1e-6)


def test_lines_are_found_in_any_numbering():
    chain = laplacian(200, 1)
    matrix = sparse.kronsum(chain, 1e-3 * chain)
    assert solved_by(automatic_plan, matrix) == "cg+lines"
    assert solved_by(automatic_plan, shuffled(matrix)) == "cg+lines"


def test_multigrid_takes_waves_that_a_coarse_level_resolves():
    require("amg")

    def helmholtz(wavenumber):
        return canonical(laplacian(250) - (wavenumber / 251) ** 2 * sparse.eye_array(250**2))

    assert solved_by(automatic_plan, helmholtz(20)).endswith("amg")
    with pytest.raises(LinearSolveFailed, match="too indefinite"):
        multigrid_cycle(helmholtz(100))
    assert "+" not in solved_by(automatic_plan, helmholtz(100))


def test_light_factors_go_to_klu():
    require("klu")
    assert solved_by(direct_plan, laplacian(30)) == "klu"
    assert solved_by(direct_plan, laplacian(100)) != "klu"


def test_klu_leaves_the_diagonal_once_that_has_failed():
    require("klu")
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(200, 200)) * (rng.random((200, 200)) < 0.05)
    np.fill_diagonal(matrix, 1e-11)
    assert solved_by(plan_for("klu", None, None), matrix) == "klu"


@pytest.mark.parametrize("far_coupling", [0.0, 1.0])
def test_a_banded_hessian_that_is_indefinite_at_first_and_may_widen(far_coupling):
    """Double wells in a chain. The far coupling is quartic, and vanishes at a uniform start."""
    n = 3000
    chain = laplacian(n, 1)
    far = sparse.eye_array(n - 1000, n, k=1000) - sparse.eye_array(n - 1000, n)
    load = 1 + 0.5 * np.sin(np.arange(n) / 100)

    def fun(x):
        return x @ (chain @ x - x + x**3 / 2 - 2 * load) / 2 + far_coupling * np.sum((far @ x) ** 4)

    def jac(x):
        return chain @ x - x + x**3 - load + 4 * far_coupling * (far.T @ (far @ x) ** 3)

    def hess(x):
        stiffness = sparse.diags_array(12 * far_coupling * (far @ x) ** 2)
        return chain + sparse.diags_array(3 * x * x - 1) + far.T @ stiffness @ far

    result = minimizers.newton(fun, np.zeros(n), jac=jac, hess=hess, gtol=1e-8)
    assert np.abs(jac(result.x)).max() <= 1e-8
    assert result.nit < 30
    assert (result.linear_solver == "banded") == (not far_coupling)


@pytest.mark.parametrize("number", [1.5, 4.0, 10.0])
def test_the_wave_number_is_measured_against_the_least_eigenvalue(number):
    least = 8 * np.sin(np.pi / 2 / 101) ** 2
    matrix = canonical(laplacian(100) - number**2 * least * sparse.eye_array(100**2))
    assert Structure(matrix).wave_number == pytest.approx(number, rel=0.05)
    assert Structure(-matrix).wave_number == pytest.approx(number, rel=0.05)


def test_new_values_leave_the_pattern_as_it_was():
    pattern = canonical(laplacian(5))
    before = pattern.toarray()
    assert_array_equal(with_data(pattern, 2 * pattern.data).toarray(), 2 * before)
    assert_array_equal(pattern.toarray(), before)


@given(seed=st.integers(0, 2**32), size=st.sampled_from([1, 7, 20, 300]))
def test_delayed_updates_give_the_matrix_of_immediate_ones(seed, size):
    rng = np.random.default_rng(seed)
    expected = rng.normal(size=(size, size))
    matrix = UpdatedMatrix(expected.copy())
    for count in rng.integers(1, 3, 30):
        factor, terms = rng.uniform(0.5, 2), rng.normal(size=(count, 2, size))
        matrix.multiply(factor)
        matrix.add(*terms)
        expected = factor * expected + sum(np.outer(*term) for term in terms)
        vector = rng.normal(size=size)
        assert_allclose(matrix @ vector, expected @ vector, atol=1e-11 * np.abs(expected).max())
    assert_allclose(matrix.entries(), expected, atol=1e-12 * np.abs(expected).max())
