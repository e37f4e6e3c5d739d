"""Compiled libraries neither crash the process nor disturb it."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from fuzz_linear_solvers import SOLVERS
from support import run_python
from test_linear_solvers import require

from scipy_nl_ext._linalg.direct.suitesparse import Cholmod
from scipy_nl_ext.problems._stencils import laplacian


@pytest.mark.parametrize("name", SOLVERS)
def test_no_matrix_crashes_a_linear_solver(name):
    require(name.removeprefix("descent:"))
    seeds = "1000" if name == "superlu" else "32"
    printed = run_python(str(Path(__file__).with_name("fuzz_linear_solvers.py")), seeds, name)
    assert "returned" in printed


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
        def _factorise(self, columns):
            warnings.filterwarnings("ignore", "added by another thread")
            super()._factorise(columns)

    before, solver = list(warnings.filters), Interrupted()
    solver.setup(laplacian(9))
    assert np.isfinite(solver.solve(np.ones(81), 0.0)).all()
    assert warnings.filters[0][1].pattern == "added by another thread"
    assert warnings.filters[1:] == before
