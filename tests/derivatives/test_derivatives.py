import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from scipy_nl_ext import check_jacobian, problems
from scipy_nl_ext._core.residual import Residual
from scipy_nl_ext._derivatives.colouring import as_pattern, colour_columns
from scipy_nl_ext._derivatives.differences import Differences
from scipy_nl_ext._derivatives.layouts import DenseLayout, SparseLayout

seeds = st.integers(0, 2**32)


@given(seed=seeds, m=st.integers(1, 30), n=st.integers(1, 30), banded=st.booleans())
def test_no_row_holds_a_colour_twice(seed, m, n, banded):
    mask = np.random.default_rng(seed).random((m, n)) < (0.9 if banded else 0.15)
    mask = np.triu(np.tril(mask, 2), -1) if banded else mask
    colours = colour_columns(as_pattern(mask, (m, n), "pattern"))
    assert all(len(set(colours[row])) == row.sum() for row in mask)


@pytest.mark.parametrize(
    ("problem", "most"), [(problems.broyden_tridiagonal(100), 3), (problems.bratu(60), 7)]
)
def test_stencils_need_few_colours(problem, most):
    assert colour_columns(problem.jac_sparsity).max() < most


@given(seed=seeds, is_sparse=st.booleans())
def test_differences_follow_each_unknowns_scale(seed, is_sparse):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(8, 6)) * (rng.random((8, 6)) < 0.4)
    units, y = 10.0 ** rng.integers(-9, 9, 6), rng.uniform(0.5, 1, 6)
    residual = Residual(lambda x: matrix @ np.sin(x / units), (), (6,))
    layout = SparseLayout(as_pattern(matrix, (8, 6), "")) if is_sparse else DenseLayout((8, 6))
    with np.errstate(all="ignore"):
        estimate = Differences(residual, layout)(residual.at(y * units))
    assert_allclose(sparse.csr_array(estimate).toarray() * units, matrix * np.cos(y), atol=1e-5)


@pytest.mark.parametrize("form", [lambda a: a, lambda a: a.toarray(), aslinearoperator])
def test_check_jacobian_names_the_wrong_and_the_missing_entry(form):
    problem = problems.burgers(30)
    x = np.random.default_rng(0).uniform(0.5, 1, 900)
    right = check_jacobian(problem.fun, lambda x: form(problem.jac(x)), x)
    assert right.success
    assert right.nfev < 10

    wrong = problem.jac(x).tolil()
    wrong[17, 18] *= 1.01
    wrong[500, 470] = 0
    report = check_jacobian(problem.fun, form(sparse.csr_array(wrong)), x)
    assert [entry[:2] for entry in report.wrong] == [(17, 18), (500, 470)]
    assert_allclose(report.wrong[1][2:], (0, problem.jac(x)[500, 470]), rtol=1e-6)
    assert "J[17, 18]" in report.message
    assert not report.success
