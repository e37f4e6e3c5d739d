"""Block triangular matrices, dense lines, and incomplete factors with no fill."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scipy_nl_ext import problems, root
from scipy_nl_ext._linalg.base import LinearSolveFailed
from scipy_nl_ext._linalg.choice.graph import Graph
from scipy_nl_ext._linalg.iterative.preconditioners import ILU0, ILU1
from scipy_nl_ext._linalg.matrices import canonical


def stacked_steps(side, steps, seed):
    """Implicit steps of the heat equation, all at once and in a random order."""
    mesh = problems.bratu(side, strength=0).jac(np.zeros(side**2))
    change = sparse.eye_array(steps) - sparse.eye_array(steps, k=-1)
    matrix = sparse.kron(sparse.eye_array(steps), mesh) + sparse.kronsum(0 * mesh, change)
    order = np.random.default_rng(seed).permutation(matrix.shape[0])
    return canonical(sparse.csr_array(matrix)[order][:, order])


@pytest.mark.parametrize(("side", "steps"), [(5, 200), (35, 4)])
def test_stacked_time_steps_are_factorised_one_by_one(side, steps):
    matrix = stacked_steps(side, steps, 0)
    blocks = Graph(matrix).triangular_blocks
    assert np.bincount(blocks).tolist() == [side**2] * steps
    assert (blocks[matrix.tocoo().row] >= blocks[matrix.tocoo().col]).all()
    rhs, options = np.cos(np.arange(blocks.size)), {"linear_solver": "direct"}
    result = root(lambda x: matrix @ x - rhs, 0 * rhs, jac=matrix, options=options)
    assert result.linear_solver.split()[0] in (
        ("triangular",) if side > 5 else ("triangular", "klu", "rslab", "banded")
    )
    assert_allclose(result.x, spsolve(matrix.tocsc(), rhs), atol=1e-9)


def test_a_mesh_is_not_block_triangular():
    assert Graph(canonical(problems.burgers(20).jac(np.ones(400)))).triangular_blocks is None


def test_a_named_solver_eliminates_dense_lines_first():
    arrow = problems.awkward("arrow", 60)
    result = root(arrow.fun, arrow.x0, jac=arrow.jac, options={"linear_solver": "superlu"})
    assert (result.success, result.linear_solver) == (True, "bordered superlu")


@given(seed=st.integers(0, 2**32), size=st.integers(1, 30))
def test_incomplete_factors_reproduce_every_stored_entry(seed, size):
    pytest.importorskip("numba")
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.2) + size * np.eye(size)
    apply = ILU0.build(sparse.csr_array(matrix))
    product = np.linalg.inv(np.transpose([apply(axis) for axis in np.eye(size)]))
    assert_allclose(product[matrix != 0], matrix[matrix != 0], atol=1e-10)


@given(seed=st.integers(0, 2**32), size=st.integers(1, 30))
def test_one_level_of_fill_adds_only_products_of_two_entries(seed, size):
    rng = np.random.default_rng(seed)
    stored = (rng.random((size, size)) < 0.1) | np.eye(size, dtype=bool)
    pattern = ILU1.pattern(sparse.csr_array(stored.astype(float))).toarray() != 0
    assert any(
        np.array_equal(pattern, each) for each in (stored, np.tril(stored) @ np.triu(stored))
    )


def test_one_level_of_fill_is_exact_where_there_is_no_second():
    pytest.importorskip("numba")
    matrix = sparse.csr_array(np.kron(np.eye(50), [[4, 1, 2], [1, 5, 0], [3, 0, 6]]))
    options = {"linear_solver": "gmres", "preconditioner": "ilu1", "maxiter": 1}
    call = lambda x: matrix @ x - 1, np.zeros(150)
    result = root(*call, method="newton", jac=lambda x: matrix, options=options)
    assert np.abs(result.fun).max() < 1e-13


def test_a_dense_first_line_gets_no_fill():
    arrow = sparse.lil_array(sparse.identity(200))
    arrow[0, :] = arrow[:, 0] = 1
    assert ILU1.pattern(sparse.csr_array(arrow)).nnz == arrow.nnz


def test_a_preconditioner_given_as_the_solver_is_pointed_out():
    with pytest.raises(ValueError, match="'ilu1' is a value of preconditioner"):
        root(lambda x: x - 1, [0.0], options={"linear_solver": "ilu1"})


def test_a_zero_pivot_is_refused():
    pytest.importorskip("numba")
    with pytest.raises(LinearSolveFailed, match="zero pivot"):
        ILU0.build(sparse.csr_array([[0.0, 1], [1, 0]]))
