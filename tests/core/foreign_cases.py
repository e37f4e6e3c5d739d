"""Real matrices of other packages. They get a process of their own, as JAX forbids a later fork."""

import casadi
import jax
import numpy as np
import pytest
import sparse as pydata
import torch
from jax.experimental.sparse import BCOO, BCSR
from numpy.testing import assert_allclose
from scipy import sparse

import scipy_nl_ext as optimize
from scipy_nl_ext._core.foreign import from_foreign

jax.config.update("jax_enable_x64", True)
pytestmark = pytest.mark.filterwarnings("ignore:Sparse .*:UserWarning")
BRATU = optimize.problems.bratu(12)
ROOT = optimize.root(BRATU.fun, BRATU.x0, jac=BRATU.jac).x


def tensor(matrix):
    return torch.tensor(matrix.toarray(), requires_grad=True)


FORMS = {
    "BCOO": BCOO.from_scipy_sparse,
    "padded BCOO": lambda m: BCOO.fromdense(m.toarray(), nse=m.nnz + 7),
    "batched BCOO": lambda m: BCOO.fromdense(m.toarray(), n_batch=1),
    "BCSR": BCSR.from_scipy_sparse,
    "torch COO": lambda m: tensor(m).to_sparse(),
    "torch CSR": lambda m: tensor(m).to_sparse_csr(),
    "torch CSC": lambda m: tensor(m).to_sparse_csc(),
    "DM": lambda m: casadi.DM(sparse.csc_matrix(m)),
    "pydata COO": lambda m: pydata.COO.from_scipy_sparse(sparse.coo_matrix(m)),
    "GCXS": lambda m: pydata.GCXS.from_scipy_sparse(sparse.csr_matrix(m)),
    "DOK": lambda m: pydata.DOK.from_scipy_sparse(sparse.coo_matrix(m)),
}
PATTERNS = FORMS | {"Sparsity": lambda m: FORMS["DM"](m).sparsity()}


@pytest.fixture(params=FORMS)
def form(request):
    return lambda matrix: FORMS[request.param](sparse.csr_array(matrix))


def test_the_entries_are_kept(form):
    matrix = sparse.random(7, 5, 0.4, random_state=0)
    converted = from_foreign(form(matrix))
    assert sparse.issparse(converted)
    assert_allclose(converted.toarray(), matrix.toarray())


@pytest.mark.parametrize("method", [None, "hybr", "lm"])
def test_a_system(form, method):
    result = optimize.root(BRATU.fun, BRATU.x0, method=method, jac=lambda x: form(BRATU.jac(x)))
    assert_allclose(result.x, ROOT, rtol=1e-6)
    assert result.linear_solver not in ("dense", "qr")


@pytest.mark.parametrize("method", [None, "trf", "lm"])
def test_a_fit(form, method):
    result = optimize.least_squares(
        BRATU.fun, BRATU.x0, lambda x: form(BRATU.jac(x)), method=method
    )
    assert_allclose(result.x, ROOT, rtol=1e-4)
    assert sparse.issparse(result.jac)


@pytest.mark.parametrize("name", PATTERNS)
def test_a_pattern(name):
    pattern = PATTERNS[name](sparse.csr_array(BRATU.jac(BRATU.x0)))
    result = optimize.root(BRATU.fun, BRATU.x0, options={"jac_sparsity": pattern})
    assert result.success
    assert result.nfev < 100
    for method in None, "trf":
        fit = optimize.least_squares(BRATU.fun, BRATU.x0, jac_sparsity=pattern, method=method)
        assert sparse.issparse(fit.jac)


def test_constant_matrices_hessians_and_constraints(form):
    matrix, ones = sparse.csr_array(BRATU.jac(BRATU.x0)), np.ones(ROOT.size)
    exact, given = np.linalg.solve(matrix.toarray(), ones), form(matrix)
    assert_allclose(optimize.root(lambda x: matrix @ x - 1, ones, jac=given).x, exact)
    assert_allclose(optimize.solve_lcp(given, -ones).x, exact)
    energy = {"fun": lambda x: x @ (matrix @ x) / 2 - x.sum(), "jac": lambda x: matrix @ x - 1}
    assert_allclose(optimize.minimize(x0=ones, hess=lambda x: given, **energy).x, exact)
    rule = {"type": "eq", "fun": lambda x: (matrix @ x - 1)[:9], "jac": lambda x: form(matrix[:9])}
    assert_allclose(optimize.minimize(x0=ones, constraints=rule, **energy).x, exact, rtol=1e-3)
    assert optimize.check_jacobian(BRATU.fun, lambda x: form(BRATU.jac(x)), ROOT).success
    slopes = optimize.sensitivity(
        lambda x, p: matrix @ x - p, exact, ones, jac=given, jac_p=form(-sparse.identity(ones.size))
    )
    assert_allclose(slopes.sum(axis=1), exact)


def test_a_fill_value_is_refused():
    with pytest.raises(ValueError, match="fill_value of 0"):
        from_foreign(pydata.COO.from_numpy(np.eye(3), fill_value=1.0))
