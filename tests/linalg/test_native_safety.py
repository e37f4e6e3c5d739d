"""Compiled libraries neither crash the process nor disturb it."""

import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from fuzz_linear_solvers import BARE, SOLVERS
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import run_python
from test_linear_solvers import OPTIONAL, require

from scipy_nl_ext import root, roots
from scipy_nl_ext._linalg.base import LinearSolveFailed
from scipy_nl_ext._linalg.choice.fallback import Fallback
from scipy_nl_ext._linalg.choice.plans import plan_for
from scipy_nl_ext._linalg.direct.suitesparse import Cholmod
from scipy_nl_ext._linalg.guard import native_matrix
from scipy_nl_ext._linalg.iterative.lines import LINES
from scipy_nl_ext._linalg.iterative.preconditioners import AMG, GAUSS_SEIDEL
from scipy_nl_ext._linalg.matrices import canonical, with_data
from scipy_nl_ext.problems._stencils import laplacian

FUZZER = str(Path(__file__).with_name("fuzz_linear_solvers.py"))
NATIVE = ["banded", "superlu", *OPTIONAL, "ilu", "amg", "petsc"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in SOLVERS if ":" not in name] + ["schur"])
def test_no_matrix_crashes_a_linear_solver_or_spoils_a_later_answer(name):
    require(name)
    routes = [each for each in SOLVERS if re.search(f"(^|:){name}(-|$)", each)]
    assert run_python(FUZZER, "18", *routes).count("'right'") == len(routes)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "seeds"), [("superlu", "500"), ("amg", "90"), ("petsc", "90")])
def test_rare_singular_matrices_neither_crash_nor_leave_a_bad_preconditioner(name, seeds):
    require(name)
    assert "refused" in run_python(FUZZER, seeds, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", NATIVE)
@pytest.mark.parametrize("shapes", ["full diagonal", "diagonal full", "even odd"])
def test_a_dense_jacobian_whose_zeros_come_and_go(name, shapes):
    """``x² = 1``, with a Jacobian that has further small entries, in other places at first."""
    require(name)
    n = 1500 if (name, shapes) == ("klu", "full diagonal") else 60
    parity = np.arange(n) % 2
    rows = {"full": np.ones(n), "diagonal": np.zeros(n), "even": 1 - parity, "odd": parity}
    first, later = (1e-3 / n * np.outer(rows[shape], rows[shape]) for shape in shapes.split())

    def jac(x):
        return np.diag(2 * x) + (first if (x == 3).all() else later)

    result = roots.newton(lambda x: x**2 - 1, np.full(n, 3.0), jac=jac, linear_solver=name)
    assert result.success, result.message
    assert_allclose(result.x, 1)
    assert result.nit < 12


@pytest.mark.parametrize("name", NATIVE)
@pytest.mark.parametrize("given", [False, True])
def test_a_jacobian_that_is_diagonal_only_at_the_start(name, given):
    require(name)
    jac = (lambda x: (1 + x @ x) * np.eye(2) + 2 * np.outer(x, x)) if given else None
    result = root(
        lambda x: x + x * (x @ x) - (1, 2), [0.0, 0.0], jac=jac, options={"linear_solver": name}
    )
    assert result.success, result.message
    assert_allclose(result.x + result.x * (result.x @ result.x), (1, 2))


@pytest.mark.parametrize("name", NATIVE)
def test_a_zero_row_after_regular_matrices_ends_and_is_forgotten(name):
    require(name)
    solver, matrix = Fallback(plan_for(name, None, None)), laplacian(4).toarray()
    for each in matrix, 2 * matrix:
        solver.setup(each)
    with suppress(LinearSolveFailed), np.errstate(all="ignore"):
        solver.setup(matrix * (np.arange(16) > 0)[:, None])
        solver.solve(np.ones(16), 1e-8)
    solver.setup(matrix)
    assert_allclose(matrix @ solver.solve(np.ones(16), 1e-8), 1, rtol=1e-6)


@pytest.mark.parametrize("name", BARE)
def test_a_factorisation_refuses_what_does_not_fit(name):
    require(name.partition("-")[0])
    solver, matrix = BARE[name](), laplacian(4)
    with pytest.raises(LinearSolveFailed, match="no factors"):
        solver.solve(np.ones(16), 0.0)
    solver.setup(matrix)
    for rhs in np.ones(1), np.ones(15), np.ones(17), np.ones((16, 1)), np.ones(16, complex):
        with pytest.raises(ValueError, match="expected 16 real numbers"):
            solver.solve(rhs, 0.0)
    with pytest.raises(ValueError, match="square"):
        solver.setup(matrix[:15])
    with pytest.raises(LinearSolveFailed, match="no factors"):
        solver.solve(np.ones(16), 0.0)


@pytest.mark.parametrize("preconditioner", [AMG, GAUSS_SEIDEL, LINES])
def test_compiled_preconditioners_take_any_real_type_and_only_their_own_length(preconditioner):
    require("amg")
    matrix, rhs = laplacian(40), np.arange(1600)
    apply = preconditioner.build(with_data(matrix, matrix.data.repeat(2)[::2]))
    assert_array_equal(apply(rhs), preconditioner.build(matrix)(1.0 * rhs))
    with pytest.raises(ValueError, match="expected 1600"):
        apply(np.ones(5))


def test_the_guard_copies_nothing_that_fits_and_narrows_nothing_that_does_not():
    matrix = canonical(laplacian(4))
    assert native_matrix(matrix) is matrix
    with pytest.raises(ValueError, match=f"expected {matrix.nnz}"):
        native_matrix(with_data(matrix, matrix.data[1:]))
    wide = sparse.csr_array(([1.0], [2**31], [0, 1]), (1, 2**31 + 1))
    assert native_matrix(wide, long_indices=True).indices[0] == 2**31
    with pytest.raises(LinearSolveFailed, match="32-bit"):
        native_matrix(wide)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("index", [-1, 2, 10**9])
def test_an_index_outside_the_matrix_is_refused(form, index):
    jacobian = form(([1.0, 1.0], [0, index], [0, 1, 2]), (2, 2))
    with pytest.raises(ValueError, match=r"jac.* numbers from .*expected 0 to 1"):
        root(lambda x: x - 1, [0.0, 0.0], jac=lambda x: jacobian)


@pytest.mark.slow
def test_a_jacobian_with_a_zero_column_is_a_failure_and_no_crash():
    printed = run_python(
        code="""
        import numpy as np
        from scipy import sparse
        from scipy_nl_ext import root
        outcomes = set()
        for seed in range(600):
            rng = np.random.default_rng(seed)
            n = int(rng.integers(101, 200))
            matrix, count = np.eye(n), int(1.1 * n)
            matrix[rng.integers(n, size=count), rng.integers(n, size=count)] = rng.random(count)
            matrix[:, 0] = 0
            matrix = sparse.csr_array(matrix)
            [rng.random(rng.integers(10, 3000)) for _ in range(20)]
            call = lambda x: matrix @ x - 1, np.zeros(n)
            result = root(*call, jac=lambda x: matrix, options={"maxiter": 1})
            outcomes.add((result.success, "singular" in result.message))
        print(outcomes)
        """
    )
    assert printed == "{(False, True)}\n"


def test_an_optional_package_that_fails_to_load_is_done_without(tmp_path):
    (tmp_path / "pyamg.py").write_text("raise AttributeError('numpy has no such name')")
    printed = run_python(
        cwd=tmp_path,
        code="""
        from scipy_nl_ext import problems, roots
        problem = problems.bratu(150)
        print(roots.auto(problem.fun, problem.x0, jac=problem.jac).success)
        try:
            roots.auto(problem.fun, problem.x0, jac=problem.jac, linear_solver="amg")
        except ImportError as error:
            print("no such name" in str(error))
        """,
    )
    assert printed.split() == ["True", "True"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cholmod", "klu", "umfpack", "pardiso"])
def test_running_out_of_memory_is_called_that(name):
    require(name)
    pytest.importorskip("resource")
    if not Path("/proc/self/statm").exists():
        pytest.skip("needs Linux's account of memory")
    printed = run_python(
        name,
        code="""
        import resource, sys
        from scipy_nl_ext._linalg.choice.plans import plan_for
        from scipy_nl_ext.problems._stencils import laplacian
        # OpenBLAS waits for ever for its first buffer, so a small matrix goes first.
        next(plan_for(sys.argv[1], None, None)(laplacian(12, 3))).setup(laplacian(12, 3))
        matrix = laplacian(70, 3)
        solver = next(plan_for(sys.argv[1], None, None)(matrix))
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 3 * 10**8, -1))
        try:
            solver.setup(matrix)
        except MemoryError as error:
            print(error)
        """,
    )
    assert f"{name.upper()} ran out of memory" in printed


def test_a_warning_filter_that_is_added_during_a_factorisation_stays():
    require("cholmod")

    class Interrupted(Cholmod):
        def _cholesky(self, columns):
            warnings.filterwarnings("ignore", "added by another thread")
            super()._cholesky(columns)

    before, solver = list(warnings.filters), Interrupted()
    solver.setup(laplacian(9))
    assert np.isfinite(solver.solve(np.ones(81), 0.0)).all()
    assert warnings.filters[0][1].pattern == "added by another thread"
    assert warnings.filters[1:] == before
