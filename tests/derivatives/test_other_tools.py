"""Derivatives as other tools give them: their sparse matrices, and operators."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from scipy_nl_ext import OptimizeWarning, least_squares, minimize, problems, root


@pytest.mark.slow
def test_the_real_packages_and_their_page_of_the_manual():
    if missing := [name for name in ("jax", "torch", "casadi", "sparse") if not find_spec(name)]:
        pytest.skip(f"needs {', '.join(missing)}")
    files = "tests/core/foreign_cases.py", "docs/autodiff.md"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *files]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-4000:]


class Products:
    """A Jacobian as an operator, which counts its products."""

    def __init__(self, jac, dtype=float, has_transpose=True):
        self.jac, self.dtype, self.has_transpose, self.count = jac, dtype, has_transpose, 0

    def __call__(self, x):
        matrix = sparse.csr_array(self.jac(x), dtype=self.dtype)

        def times(matrix):
            def product(v):
                self.count += 1
                return matrix @ v.ravel().astype(self.dtype)

            return product

        transposed = times(matrix.T) if self.has_transpose else None
        return LinearOperator(matrix.shape, times(matrix), transposed, dtype=self.dtype)


@pytest.mark.parametrize("options", [{}, {"preconditioner": "ilu"}])
def test_an_operator_with_a_pattern_becomes_a_matrix(options):
    problem = problems.bratu(60)
    jac = Products(problem.jac, has_transpose=False)
    options = options | {"jac_sparsity": problem.jac_sparsity}
    result = root(problem.fun, problem.x0, jac=jac, options=options)
    assert_allclose(result.x, root(problem.fun, problem.x0, jac=problem.jac).x, rtol=1e-6)
    assert jac.count <= 8 * result.njev


def test_a_dense_row_takes_one_transposed_product():
    matrix = sparse.vstack([sparse.identity(3000), np.ones((1, 3000))], "csr")
    jac = Products(lambda x: matrix)
    result = least_squares(lambda x: matrix @ x - 1, np.zeros(3000), jac, jac_sparsity=matrix)
    assert_allclose(result.x, 2 / 3001, rtol=1e-6)
    assert abs(result.jac - matrix).max() == 0
    assert jac.count <= 4 * result.njev


def test_a_pattern_that_lacks_entries_is_given_up():
    problem = problems.bratu(12)
    options = {"jac_sparsity": sparse.identity(144)}
    with pytest.warns(OptimizeWarning, match="outside its pattern"):
        assert root(problem.fun, problem.x0, jac=Products(problem.jac), options=options).success


def test_the_operator_of_a_constraint_stays_sparse():
    step = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(999, 1000))
    jac = Products(lambda x: step)
    rule = {"type": "eq", "fun": lambda x: step @ x - 1e-3, "jac": jac}
    result = minimize(lambda x: x @ x, np.ones(1000), jac=lambda x: 2 * x, constraints=rule)
    assert_allclose(result.x, np.linspace(0.4995, -0.4995, 1000), atol=1e-5)
    assert jac.count < 1000


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_a_fit_takes_no_more_products_than_scipys(dtype):
    problem = problems.bratu(30)
    ours, theirs = Products(problem.jac, dtype), Products(problem.jac, dtype)
    result = least_squares(problem.fun, problem.x0, ours)
    scipy.optimize.least_squares(problem.fun, problem.x0, theirs)
    assert result.success
    assert_allclose(result.x, root(problem.fun, problem.x0, jac=problem.jac).x, rtol=1e-6)
    assert ours.count <= theirs.count


def test_a_bold_step_that_fails_costs_no_more_products_than_scipys():
    cells = np.arange(400)
    blur = np.exp(-(np.subtract.outer(cells, cells) ** 2) / 18)
    matrix = np.vstack([blur / blur.sum(1)[:, None], 0.02 * np.diff(np.eye(400), axis=0)])
    truth = 1 + 0.5 * np.sin(cells / 20)
    data = matrix @ (truth + 0.2 * truth**3) + 0.01 * np.random.default_rng(0).normal(size=799)
    call = lambda x: matrix @ (x + 0.2 * x**3) - data, np.zeros(400)
    ours, theirs = (Products(lambda x: matrix * (1 + 0.6 * x**2)) for _ in range(2))
    least = scipy.optimize.least_squares(*call, theirs).cost
    assert least_squares(*call, ours).cost <= least * (1 + 1e-7)
    assert ours.count <= theirs.count


@pytest.mark.slow
def test_columns_that_fade_cost_no_more_products_than_scipys():
    """The logarithms of a blurred picture, of which some pixels turn dark."""
    offsets, s = np.arange(-6, 7), np.linspace(-1, 1, 20)
    weights = np.exp(-(offsets**2) / 4.5)
    line = sparse.diags_array(list(weights / weights.sum()), offsets=offsets, shape=(20, 20))
    blur, prior = sparse.kron(line, line, format="csr"), 0.01 * sparse.identity(400)
    data = blur @ (1 + 4.0 * (np.add.outer(s * s, s * s) < 0.4)).ravel()
    data += 0.02 * np.random.default_rng(0).normal(size=400)

    def fun(x):
        return np.r_[blur @ np.exp(x) - data, prior @ x]

    def jac(x):
        return sparse.vstack([blur @ sparse.diags_array(np.exp(x)), prior])

    ours, theirs = Products(jac), Products(jac)
    result = least_squares(fun, np.zeros(400), ours)
    peer = scipy.optimize.least_squares(fun, np.zeros(400), theirs)
    assert result.success
    assert result.cost <= peer.cost * (1 + 1e-6)
    assert ours.count <= theirs.count
