"""What survives from one matrix to the next, and what must not change the choice of solver."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from test_linear_solvers import OPTIONAL, require, solved_by

from scipy_nl_ext import least_squares, minimizers, problems, roots
from scipy_nl_ext._linalg.choice.factorisations import direct_plan
from scipy_nl_ext._linalg.choice.fallback import Fallback
from scipy_nl_ext._linalg.choice.graph import Graph
from scipy_nl_ext._linalg.choice.plans import automatic_plan, plan_for
from scipy_nl_ext._linalg.choice.structure import Structure
from scipy_nl_ext._linalg.direct.pardiso import Pardiso
from scipy_nl_ext._linalg.direct.superlu import ON_DIAGONAL, superlu_factors
from scipy_nl_ext._linalg.matrices import canonical, is_symmetric
from scipy_nl_ext._linalg.union import PatternUnion
from scipy_nl_ext.problems._stencils import laplacian


class Counted(Fallback):
    """Counts its plans, each of which is an analysis, and checks every matrix by a solve."""

    def __init__(self, plan):
        self.plans = 0

        def counted(matrix):
            self.plans += 1
            return plan(matrix)

        super().__init__(counted)

    def check(self, matrix, rtol=1e-5):
        x = np.cos(np.arange(matrix.shape[0]))
        self.setup(canonical(matrix))
        assert_allclose(self.solve(matrix @ x, 1e-10), x, atol=rtol)


def saddle_point(side):
    """Flows along the edges of a grid, and pressures at its nodes but one."""
    step = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    eye = sparse.eye_array(side)
    d = sparse.vstack([sparse.kron(step, eye), sparse.kron(eye, step)]).tocsr()[:, 1:]
    return canonical(sparse.bmat([[2 * sparse.eye_array(d.shape[0]), d], [d.T, None]]))


@given(seed=st.integers(0, 2**32), n=st.integers(1, 12))
def test_the_union_holds_the_same_values(seed, n):
    rng, union = np.random.default_rng(seed), PatternUnion()
    for density in rng.random(6):
        dense = rng.normal(size=(n, n)) * (rng.random((n, n)) < density)
        assert_array_equal(union(canonical(dense)).toarray(), dense)


@pytest.mark.parametrize("name", ["superlu", "banded", *OPTIONAL])
def test_a_pattern_that_loses_and_regains_entries_is_analysed_once(name):
    require(name)
    solver, whole = Counted(plan_for(name, None, None)), laplacian(20) + sparse.eye_array(400)
    for k in 400, 1, 20, 400:
        solver.check(
            whole
            + sparse.diags_array([1.0, 1.0], offsets=[-k, k], shape=whole.shape).multiply(
                whole != 0
            )
        )
    assert solver.plans == 1
    solver.check(laplacian(21))
    assert solver.plans == 2


@pytest.mark.parametrize(("size", "plans"), [(1e-2, 1), (10.0, 2)])
def test_a_few_new_entries_are_left_to_refinement_if_they_are_small(size, plans):
    solver, matrix = Counted(direct_plan), laplacian(40) + sparse.eye_array(1600)
    solver.check(matrix)
    rows = 30 * np.arange(40)
    solver.check(
        matrix + sparse.csr_array((size * np.cos(rows), (rows, np.roll(rows, 7))), matrix.shape),
        1e-2,
    )
    assert solver.plans == plans


@pytest.mark.parametrize("name", ["direct", "superlu", "klu", "pardiso", "mumps"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_zeros_on_the_diagonal(name, shuffled):
    require(name)
    matrix, solver = saddle_point(30), Counted(plan_for(name, None, None))
    if shuffled:
        matrix = matrix[np.random.default_rng(0).permutation(matrix.shape[0])]
    assert Structure(canonical(matrix)).is_saddle_point != shuffled
    for factor in 1, 3, 5:
        solver.check(factor * matrix, 1e-3)
    assert solver.plans == 1


@pytest.mark.parametrize("name", ["klu", "pardiso", "mumps"])
def test_pivots_that_have_stopped_working_are_chosen_anew(name):
    require(name)
    solver = Counted(plan_for(name, None, None))
    for small in [1.0, 1e-19], [1e-19, 1.0], [1.0, 1e-19]:
        solver.check(sparse.kron(sparse.eye_array(50), [small, [2 * small[1], 3 * small[0]]]))


def test_a_ring_in_any_order_is_a_band():
    order = np.random.default_rng(0).permutation(5000)
    ring = laplacian(5000, 1) + sparse.diags_array(
        [-1, 0.1, -1], offsets=[-4999, 0, 4999], shape=(5000,) * 2
    )
    ring = canonical(ring.tocsr()[order][:, order])
    rows, columns = ring[order := Graph(ring).reordered_band[0]][:, order].nonzero()
    assert abs(rows - columns).max() == 2
    assert solved_by(automatic_plan, ring) in ("banded", "klu")
    assert Graph(ring).is_thin
    assert not Graph(laplacian(80)).is_thin


def test_cholesky_is_tried_again_after_an_indefinite_matrix():
    require("cholmod")
    from scipy_nl_ext._linalg.choice.factorisations import _CholeskyFirst

    solver, names = Counted(lambda matrix: iter([_CholeskyFirst()])), []
    for shift in 0.0, 0.9, 0.0:
        solver.check(laplacian(14, 3) - shift * sparse.eye_array(14**3))
        names.append(solver.name)
    assert names[0] == names[2] == "cholmod" != names[1]


def test_huge_rows_do_not_hide_asymmetry():
    penalty = sparse.diags_array(1e30 * (np.arange(900) < 30))
    assert is_symmetric(canonical(laplacian(30) + penalty))
    assert not is_symmetric(canonical(laplacian(30) + penalty + 0.1 * sparse.eye_array(900, k=1)))


@pytest.mark.parametrize("mesh", [laplacian(150), -laplacian(150), laplacian(22, 3)])
def test_boundary_rows_and_units_do_not_change_the_choice(mesh):
    held = np.arange(mesh.shape[0]) < 150
    on, off = sparse.diags_array(1.0 * held), sparse.diags_array(1.0 * ~held)
    units = sparse.diags_array(10 ** np.random.default_rng(0).uniform(-2, 2, held.size))
    choices = set()
    for matrix in mesh, off @ mesh + on, mesh + 1e30 * on, units @ mesh:
        solver, x = Fallback(automatic_plan), np.cos(np.arange(held.size)) * ~held
        solver.setup(canonical(matrix))
        assert_allclose(solver.solve(matrix @ x, 1e-8), x, atol=1e-4)
        choices.add(solver.name.split()[-1].split("+")[-1])
    assert len(choices) == 1


@pytest.mark.parametrize("mesh", [laplacian(100), laplacian(16, 3)])
def test_the_estimated_work_is_near_that_of_a_real_factorisation(mesh):
    counts = np.diff(superlu_factors(mesh.tocsc(), **ON_DIAGONAL).L.indptr)
    assert 1 / 4 < Graph(mesh).operations / (2.0 * counts @ counts) < 4


def test_gauss_seidel_as_a_preconditioner():
    require("amg")
    problem = problems.burgers(30, viscosity=0.05)
    result = roots.newton(problem.fun, problem.x0, jac=problem.jac, preconditioner="gauss-seidel")
    assert (result.success, result.linear_solver) == (True, "bicgstab+gauss-seidel")


@pytest.mark.parametrize("name", ["pardiso", "mumps", "klu"])
def test_solves_in_threads_repeat_exactly(name):
    require(name)
    problem = problems.burgers(40, viscosity=0.05)

    def solve(_):
        return roots.auto(problem.fun, problem.x0, jac=problem.jac, linear_solver=name).x.tobytes()

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(solve, range(12)))) == 1


def test_native_factors_are_freed_without_the_garbage_collector(monkeypatch):
    require("pardiso")
    made, setup = [], Pardiso.setup
    monkeypatch.setattr(
        Pardiso, "setup", lambda self, m: made.append(weakref.ref(self)) or setup(self, m)
    )
    problem = problems.awkward("indefinite", 70)
    gc.disable()
    try:
        assert roots.auto(problem.fun, problem.x0, jac=problem.jac).success
        assert made
        assert all(solver() is None for solver in made)
    finally:
        gc.enable()


def test_fits_and_minima_use_pardiso():
    require("pardiso")
    mesh, y = laplacian(60), np.cos(np.arange(3600))
    fit = least_squares(
        lambda x: np.r_[mesh @ x, x - y],
        0 * y,
        lambda x: sparse.vstack([mesh, sparse.eye_array(3600)]),
    )
    assert fit.linear_solver == "pardiso"
    assert_allclose(mesh @ (mesh @ fit.x) + fit.x, y, atol=1e-3)
    # The Hessian is indefinite at the start.
    found = minimizers.newton(
        lambda x: x @ mesh @ x / 2 + np.sum(x**4 / 4 - x * x / 2 - y * x),
        0 * y,
        jac=lambda x: mesh @ x + x**3 - x - y,
        hess=lambda x: mesh + sparse.diags_array(3 * x * x - 1),
    )
    assert (found.success, found.linear_solver) == (True, "pardiso")


@pytest.mark.parametrize("half_width", [1, 3])
def test_a_periodic_band_is_a_band_with_a_border(half_width):
    n, offsets = 3000, np.arange(-half_width, half_width + 1)
    values = np.random.default_rng(0).uniform(-1, 1, (n, offsets.size)) + 3 * (offsets == 0)
    rows = np.arange(n).repeat(offsets.size)
    ring = canonical(sparse.coo_array((values.ravel(), (rows, (rows + np.tile(offsets, n)) % n))))
    assert Graph(ring).band_border.size == half_width
    assert solved_by(direct_plan, ring) == "bordered banded"
    assert Graph(laplacian(60)).band_border is None


def test_without_extras_a_beam_goes_to_lapack_and_a_plate_to_superlu(monkeypatch):
    monkeypatch.setattr("scipy_nl_ext._linalg.choice.factorisations.installed", lambda name: False)
    beam = canonical(sparse.kronsum(laplacian(12), laplacian(50, 1)))
    order = np.random.default_rng(0).permutation(beam.shape[0])
    assert solved_by(direct_plan, canonical(beam[order][:, order])) == "banded"
    assert solved_by(direct_plan, laplacian(200)) == "superlu"
    assert solved_by(lambda matrix: direct_plan(matrix, repeated=True), beam) == "superlu"


@pytest.mark.parametrize("name", ["dense", "banded", "superlu", "direct", "pardiso", "cholmod"])
@given(seed=st.integers(0, 2**32), n=st.integers(1, 25), width=st.integers(0, 4))
def test_the_sign_of_the_determinant(name, seed, n, width):
    require(name)
    rng, solver = np.random.default_rng(seed), Fallback(plan_for(name, None, None))
    hollow = width and n % 2 == 0 and name == "superlu" and seed % 2
    for _ in range(2):
        matrix = np.triu(np.tril(rng.normal(size=(n, n)), width), -width) * (1 - hollow * np.eye(n))
        if name in ("pardiso", "cholmod"):
            matrix += matrix.T + (name == "cholmod") * rng.choice([-30, 30]) * np.eye(n)
        solver.setup(canonical(matrix))
        assert solver.determinant_sign() == np.linalg.slogdet(matrix)[0]
