import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, spilu, splu
from support import reference_root

from scipy_nl_ext import problems, roots
from scipy_nl_ext._linalg.base import LinearSolveFailed
from scipy_nl_ext._linalg.choice.factorisations import direct_plan, installed
from scipy_nl_ext._linalg.choice.fallback import Fallback
from scipy_nl_ext._linalg.choice.plans import automatic_plan, plan_for
from scipy_nl_ext._linalg.least_squares.damped import DampedSolver
from scipy_nl_ext._linalg.matrices import canonical
from scipy_nl_ext.problems._stencils import laplacian

OPTIONAL = ["cholmod", "klu", "umfpack", "pardiso", "mumps", "rslab"]
GENERAL = ["dense", "banded", "superlu", *OPTIONAL[1:], "direct", "gmres", "bicgstab", "ilu"]
BRATU, BURGERS = problems.bratu(30), problems.burgers(30, viscosity=0.05)


def require(name):
    if package := {"amg": "pyamg", "petsc": "petsc4py"}.get(name):
        pytest.importorskip(package)
    elif name in OPTIONAL and not installed(name):
        pytest.skip(f"no package offers {name}")


def solved_by(plan, matrix):
    solver, rhs = Fallback(plan), np.cos(np.arange(matrix.shape[0]))
    solver.setup(canonical(matrix))
    assert np.linalg.norm(matrix @ solver.solve(rhs, 1e-8) - rhs) < 1e-6 * np.linalg.norm(rhs)
    return solver.name


@pytest.mark.parametrize("method", [roots.newton, roots.auto, roots.lm])
@pytest.mark.parametrize(
    ("name", "problem"),
    [*((name, BURGERS) for name in [*GENERAL, "amg"]), ("cholmod", BRATU), ("cg", BRATU)],
)
def test_the_named_solver_runs_and_gives_the_same_root(method, name, problem):
    require(name)
    result = method(problem.fun, problem.x0, jac=problem.jac, linear_solver=name)
    assert result.success, result.message
    assert name in result.linear_solver or name == "direct"
    assert_allclose(result.x, reference_root(problem), atol=3e-8)


@pytest.mark.parametrize("name", GENERAL)
@given(seed=st.integers(0, 2**32), n=st.integers(1, 40))
def test_a_sequence_of_random_matrices(name, seed, n):
    require(name)
    rng = np.random.default_rng(seed)
    solver = Fallback(plan_for(name, None, None))
    mask = rng.random((n, n)) < 0.2
    for step in range(4):
        if step == 2:
            mask = rng.random((n, n)) < 0.2
        matrix, x = rng.normal(size=(n, n)) * mask + (n + 5) * np.eye(n), rng.normal(size=n)
        solver.setup(canonical(matrix))
        assert_allclose(solver.solve(matrix @ x, 1e-10), x, atol=1e-7)


@pytest.mark.parametrize("name", ["dense", "banded", "superlu", *OPTIONAL])
def test_a_singular_matrix_is_reported(name):
    require(name)
    with pytest.raises(LinearSolveFailed):
        solved_by(plan_for(name, None, None), sparse.csr_array(np.ones((3, 3))))


def test_the_choice_follows_the_matrix():
    band = problems.broyden_tridiagonal(5000)
    assert solved_by(automatic_plan, band.jac(band.x0)) == "banded"
    assert solved_by(automatic_plan, laplacian(25, 3)) == "reduced cg+jacobi"
    assert solved_by(automatic_plan, laplacian(60) + 20 * sparse.eye_array(3600)) == "cg+jacobi"
    definite = next(filter(installed, ["pardiso", "cholmod", "mumps"]), "banded")
    assert solved_by(direct_plan, laplacian(60)) == definite
    assert solved_by(direct_plan, -laplacian(60)) == definite


def test_a_large_plane_mesh_gets_multigrid():
    require("amg")
    assert solved_by(automatic_plan, laplacian(300)) == "reduced cg+amg"
    anisotropic = problems.awkward("anisotropic", 200)
    assert solved_by(automatic_plan, anisotropic.jac(anisotropic.x0)) == "cg+lines"


def test_a_wrong_choice_falls_back():
    assert "+" not in solved_by(automatic_plan, laplacian(100) - 0.7 * sparse.eye_array(10_000))
    # Pivoting on this diagonal would lose every digit.
    rng = np.random.default_rng(0)
    swaps = sparse.eye_array(4000).tocsr()[rng.permutation(4000)]
    solved_by(automatic_plan, swaps + swaps.T * 0.3 + 1e-18 * sparse.eye_array(4000))


def test_a_matrix_that_stops_being_symmetric_changes_solver():
    problem = problems.burgers(60)
    result = roots.newton(problem.fun, problem.x0, jac=problem.jac, linear_solver="direct")
    assert result.success
    assert result.linear_solver != "cholmod"


def test_a_border_around_a_singular_core():
    n = 3000
    core = laplacian(n, 1).tolil()
    core[0, 0] = core[-1, -1] = 1
    solved_by(automatic_plan, sparse.bmat([[core, np.ones((n, 1))], [np.ones((1, n)), None]]))


FACTORS = splu(BURGERS.jac(BURGERS.x0).tocsc())


@pytest.mark.parametrize("method", [roots.krylov, roots.broyden1, roots.auto])
@pytest.mark.parametrize(
    "preconditioner",
    [
        FACTORS,
        FACTORS.solve,
        LinearOperator(FACTORS.shape, FACTORS.solve),
        lambda x: spilu(BURGERS.jac(x).tocsc()),
    ],
)
def test_the_users_preconditioner_saves_calls(method, preconditioner):
    result = method(BURGERS.fun, BURGERS.x0, preconditioner=preconditioner)
    assert result.success
    assert result.nfev < method(BURGERS.fun, BURGERS.x0).nfev


def test_the_users_factorisation():
    result = roots.newton(BURGERS.fun, BURGERS.x0, jac=BURGERS.jac, linear_solver=splu)
    assert (result.success, result.linear_solver) == (True, "custom")


@given(seed=st.integers(0, 2**32), m=st.integers(1, 12), n=st.integers(1, 12))
def test_damped_steps_solve_the_stacked_least_squares_problem(seed, m, n):
    rng = np.random.default_rng(seed)
    matrix, f = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6), rng.normal(size=m)
    stacked = np.vstack([matrix, 0.5 * np.eye(n)])
    expected = np.linalg.lstsq(stacked, -np.concatenate([f, np.zeros(n)]), rcond=None)[0]
    operator = LinearOperator((m, n), matrix.dot, matrix.T.dot, dtype=float)
    for form in matrix, canonical(matrix), operator:
        step = DampedSolver()(form).step(f, 0.25)
        assert_allclose(step, expected, atol=1e-3 if form is operator else 1e-10)


@pytest.mark.parametrize("change", ["values", "pattern", "zero pivot"])
def test_reduction_follows_a_shuffled_mesh_as_it_changes(change):
    rng = np.random.default_rng(0)
    order = rng.permutation(20**3)
    matrix, solver = canonical(laplacian(20, 3)[order][:, order]), Fallback(automatic_plan)
    solver.setup(matrix)
    assert solver.name.startswith("reduced")
    matrix = matrix.copy()
    if change == "values":
        matrix.data *= np.where(matrix.data < 0, rng.uniform(0.8, 1, matrix.nnz), 1)
    elif change == "pattern":
        matrix = canonical(matrix + 0.1 * sparse.eye_array(20**3, k=7))
    else:
        matrix[0, 0] = matrix[1, 1] = matrix[2, 2] = 0
    solver.setup(matrix)
    assert_allclose(matrix @ solver.solve(np.ones(20**3), 1e-10), 1, atol=1e-6)
