"""Engineering systems at small sizes, and what the first stage promises of any large system."""

import numpy as np
import pytest
from benchmarks.further import radiation_diffusion
from benchmarks.published import PUBLISHED
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from scipy_nl_ext import problems, root

field = pytest.importorskip("benchmarks.field", reason="needs scikit-fem")

SMALL = {
    "navier-stokes": lambda: field.navier_stokes(16, 100),
    "navier-stokes, Re 1000": lambda: field.navier_stokes(24, 1000),
    "thermal-cavity": lambda: field.thermal_cavity(30),
    "thermal-cavity, Gr 1e5": lambda: field.thermal_cavity(30, grashof=1e5),
    "neo-hookean": lambda: field.neo_hookean(4),
    "minimal-surface": lambda: field.minimal_surface(3000),
    "poisson-p2": lambda: field.poisson_p2(30),
    "poisson-p2, penalty": lambda: field.poisson_p2(30, "penalty"),
    "drift-diffusion": lambda: field.drift_diffusion(30),
    "pipe-network": lambda: field.pipe_network(3000),
    "reactor": lambda: field.reactor(200),
    "kepler": lambda: field.kepler(5000),
    "robot-arms": lambda: field.robot_arms(5000),
    "periodic-ring": lambda: field.periodic_ring(5000),
    "opposed-laplacians": lambda: field.opposed_laplacians(50),
}


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.slow
def test_each_is_solved_with_no_options_by_factors_of_j_alone(name):
    fun, jac, x0, bound = SMALL[name]()
    result = root(fun, x0, jac=jac)
    assert result.success, result.message
    assert np.abs(fun(result.x)).max() <= 100 * bound
    assert "lm" not in result.tried
    assert result.njev <= (45 if "1" in name else 15)


@pytest.mark.parametrize("name", ["neo-hookean", "drift-diffusion", "navier-stokes"])
def test_the_first_steps_do_not_depend_on_the_units_of_the_equations(name):
    fun, jac, x0, _ = SMALL[name]()
    units = 10 ** np.random.default_rng(0).uniform(-6, 6, x0.size)
    options = {"linear_solver": "direct"}
    plain, scaled = [], []
    root(fun, x0, jac=jac, callback=lambda x, f: plain.append(x), options=options)
    result = root(
        lambda x: units * fun(x),
        x0,
        jac=lambda x: sparse.diags_array(units) @ jac(x),
        callback=lambda x, f: scaled.append(x),
        options=options,
    )
    assert result.tried == ["newton"]
    assert_allclose(scaled[:4], plain[:4], atol=1e-4 * np.abs(plain[-1]).max())


def test_a_first_step_is_damped_if_it_passes_the_root_and_not_if_it_stretches_a_solid():
    def length_taken(fun, jac, x0):
        iterates, whole = [], spsolve(sparse.csc_array(jac(x0)), fun(x0))
        root(fun, x0, jac=jac, callback=lambda x, f: iterates.append(x))
        return np.linalg.norm(iterates[0] - x0) / np.linalg.norm(whole)

    arrow = problems.awkward("arrow", 60)
    assert length_taken(arrow.fun, arrow.jac, arrow.x0) < 0.5
    assert length_taken(*SMALL["neo-hookean"]()[:3]) > 0.9


def test_a_large_system_with_no_solution_is_given_up_soon():
    problem = problems.bratu(100, strength=7.5)
    result = root(problem.fun, problem.x0, jac=problem.jac)
    assert not result.success
    assert result.njev < 60
    assert result.tried[:2] == ["newton", "local-ptc"]
    assert "method='ptc'" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "slope"),
    [
        (
            lambda u: 10 * np.exp(u / (1 + u / 5)),
            lambda u: 10 * np.exp(u / (1 + u / 5)) / (1 + u / 5) ** 2,
        ),
        (lambda u: 70 - 40 * np.sin(u), lambda u: -40 * np.cos(u)),
        (lambda u: 75 - 100 * u * (u - 1) * (u - 2.5), lambda u: -100 * (3 * u * u - 7 * u + 2.5)),
    ],
    ids=["ignition", "phase slip", "bistable"],
)
@pytest.mark.parametrize("linear_solver", [None, "superlu"])
def test_a_root_beyond_a_fold_is_reached_as_the_dynamics_would(source, slope, linear_solver):
    side = 90
    mesh = problems.bratu(side, strength=0).jac(np.zeros(side**2)) * side**2
    implicit, marched = (
        splu(sparse.csc_array(mesh + 400 * sparse.eye_array(side**2))),
        np.zeros(side**2),
    )
    for _ in range(1500):
        marched = implicit.solve(400 * marched + source(marched))
    result = root(
        lambda u: mesh @ u - source(u),
        np.zeros(side**2),
        jac=lambda u: mesh - sparse.diags_array(slope(u)),
        options={"linear_solver": linear_solver},
    )
    assert result.success
    assert_allclose(result.x, marched, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [1e7, 1e12, 1e14])
@pytest.mark.parametrize("linear_solver", [None, "superlu"])
def test_a_stiff_contact_is_crossed_and_settled(penalty, linear_solver):
    side = 60
    mesh = problems.bratu(side, strength=0).jac(np.zeros(side**2)) * side**2
    squares = (np.linspace(0, 1, side + 2)[1:-1] - 0.5) ** 2
    floor = -0.1 - np.add.outer(squares, squares).ravel()

    def fun(u):
        return mesh @ u + 20 - penalty * np.maximum(floor - u, 0)

    def jac(u):
        return sparse.csr_array(mesh + sparse.diags_array(penalty * (floor > u)))

    exact = np.zeros(side**2)
    for _ in range(30):
        exact -= spsolve(jac(exact), fun(exact))
    result = root(fun, np.zeros(side**2), jac=jac, options={"linear_solver": linear_solver})
    assert result.success
    assert result.tried == ["newton"]
    assert_allclose(result.x, exact, rtol=1e-7)


def test_a_pellet_ignites_with_its_reactant_running_out():
    side = 40
    size, mesh = side**2, problems.bratu(side, strength=0).jac(np.zeros(side**2)) * (side + 1) ** 2

    def fun(x):
        left, heat = np.split(x, 2)
        rate = 2.5 * left * np.exp(20 - 20 / heat)
        return np.r_[mesh @ (left - 1) + rate, mesh @ (heat - 1) - 0.6 * rate]

    def jac(x):
        left, heat = np.split(x, 2)
        by_left = 2.5 * np.exp(20 - 20 / heat)
        slopes = [sparse.diags_array(slope) for slope in (by_left, by_left * left * 20 / heat**2)]
        reaction = sparse.kron([[1.0], [-0.6]], sparse.hstack(slopes), format="csr")
        return sparse.block_diag([mesh, mesh], format="csr") + reaction

    result = root(fun, np.ones(2 * size), jac=jac)
    left, heat = np.split(result.x, 2)
    assert result.success
    # Prater's relation holds at any root, and only the ignited one uses up the reactant.
    assert_allclose(heat - 1, 0.6 * (1 - left), atol=1e-7)
    assert left.min() < 0.01


def test_a_step_far_up_an_exponential_is_not_trusted():
    mesh = problems.bratu(60, strength=0).jac(np.zeros(3600))
    charge = 200.0 * (np.arange(3600) == 1830)
    result = root(
        lambda u: mesh @ u + 1e-3 * np.sinh(u) - charge,
        np.zeros(3600),
        jac=lambda u: mesh + sparse.diags_array(1e-3 * np.cosh(u)),
    )
    # Coming down from the whole first step would take over a hundred.
    assert result.success
    assert result.njev < 25


def test_steps_down_a_power_are_lengthened():
    # Plain Newton steps remove a third of x each, so they need log(1e6) / log(1.5) = 34.
    result = root(lambda x: x**3 - 1, np.full(1, 1e6), jac=lambda x: sparse.diags_array(3 * x**2))
    assert result.success
    assert result.njev < 26


def test_a_long_step_on_a_high_power_is_kept():
    fun, jac, x0, bound = PUBLISHED["p-bratu-6"][0](40)
    result = root(fun, x0, jac=jac, options={"fatol": bound})
    assert result.success
    assert result.njev <= 17


@pytest.mark.slow
def test_pseudo_time_steps_by_iteration_keep_small_unknowns_sound():
    pytest.importorskip("numba")
    fun, jac, x0, bound = radiation_diffusion()
    result = root(fun, x0, jac=jac, options={"fatol": bound})
    assert result.success
    assert result.njev <= 45
