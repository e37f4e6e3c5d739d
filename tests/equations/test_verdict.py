"""`success` is true of the point, and a failure says why."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import NEWTON_LIKE, PUBLISHED, Recorded, reference_root

from scipy_nl_ext import problems, root, roots

every_method = pytest.mark.parametrize("method", [getattr(roots, name) for name in NEWTON_LIKE])
published_too = pytest.mark.parametrize(
    "method", [getattr(roots, name) for name in NEWTON_LIKE + PUBLISHED]
)


@published_too
@pytest.mark.parametrize("fatol", [1e-2, 1e-9, 1e-30])
def test_fatol_means_the_largest_residual_and_nothing_else(method, fatol):
    result = method(lambda x: x**2 - [2, 3], [1.0, 1.0], fatol=fatol)
    assert result.success == (np.abs(result.x**2 - [2, 3]).max() <= fatol) == (fatol > 1e-20)


NO_ROOT = {
    "positive": (lambda x: x**2 + 1, 3.0),
    "positive, from afar": (lambda x: x**2 + 1, 1e12),
    "positive in small units": (lambda x: 1e-20 * (x**2 + 1), 3.0),
    "a near miss": (lambda x: (x - 1) ** 2 + 1e-10, 3.0),
    "short steps far out": (lambda x: (x - 1e8) ** 2 + 1, 1e8 + 50),
    "steep": (lambda x: np.exp(1e6 * (x - 1)) + 1, 1.0001),
    "fading": (lambda x: np.exp(-x), 0.0),
    "fading slowly": (lambda x: 1 / x, 1.0),
    "a jump": (lambda x: x - 1 + np.where(x > 1, 0.5, -0.5), 100.0),
    "constant": (lambda x: np.ones(1), 1.0),
}


@pytest.mark.slow
@published_too
@pytest.mark.parametrize("case", NO_ROOT)
def test_no_success_without_a_root(method, case):
    result = method(NO_ROOT[case][0], [NO_ROOT[case][1]])
    assert not result.success
    assert result.status != 1


@pytest.mark.slow
@every_method
@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: [x[0] - x[1] - 1, x[0] - x[1] - 2], [1e9, 3]),
        (lambda x: [x[0] - x[1] - 1, x[0] - x[1] - 1.001], [1e6, 3]),
        (lambda x: [x[0] - x[1] - 1, x[0] - x[1] - 1.1, x[2] - 2], [1e7, 3, 1]),
        (lambda x: [x[0] * x[1] - 1, x[0]], [1, 2]),
    ],
)
def test_no_success_on_equations_that_contradict_each_other(method, fun, x0):
    assert not method(fun, x0).success


@pytest.mark.slow
@pytest.mark.parametrize("method", [roots.auto, roots.newton, roots.dogleg, roots.broyden1])
@pytest.mark.parametrize("imbalance", [0, 1e-8, 1e-6, 1e-4])
def test_a_neumann_problem_is_solved_only_if_its_sources_balance(method, imbalance):
    mesh = problems.bratu(50, strength=0).jac(np.zeros(2500))
    matrix = mesh - sparse.diags_array(mesh @ np.ones(2500))
    source = np.r_[1, np.zeros(2498), -1] + imbalance
    result = method(lambda x: matrix @ x - source, np.zeros(2500), jac=matrix)
    assert result.success == (imbalance == 0)


@pytest.mark.parametrize("n", [1, 1000])
def test_a_function_with_noise_above_rounding(n):
    matrix = sparse.eye_array(n)
    result = root(lambda x: x - 2 + 1e-9 * np.sin(1e14 * x), np.linspace(0, 1, n), jac=matrix)
    assert result.success
    assert_allclose(result.x, 2, atol=2e-9, rtol=0)


ROOTS = {
    "a residual of 1e60 at the start": (lambda x: x**3 - 8, [1e20], [2.0]),
    "a root at zero": (lambda x: np.exp(x) - 1, [1.0, -0.5], [0.0, 0.0]),
    "a root partly at zero": (lambda x: [x[0] ** 2 - 4 + x[1], np.sin(x[1])], [1, 0.5], [2, 0]),
    "zero but for rounding": (lambda x: np.sin(x + np.pi), [0.3], [0.0]),
    "a singular root": (lambda x: (x - 1) ** 2, [3.0], [1.0]),
    "a triple root": (lambda x: (x - 5) ** 3, [3.0], [5.0]),
    "a singular root at zero": (lambda x: x**2, [3.0], [0.0]),
    "rounding keeps F large": (lambda x: 1e15 * (x**2 - 2), [1.0], [2**0.5]),
    "tiny F": (lambda x: 1e-100 * (x**2 - 2), [1.0], [2**0.5]),
    "huge F": (lambda x: 1e200 * (x**2 - 2), [1.0], [2**0.5]),
    "tiny x": (lambda x: (1e12 * x) ** 2 - 2, [1e-12], [2**0.5 * 1e-12]),
    "a start at the root": (lambda x: x**2 - 2, [2**0.5], [2**0.5]),
    "a tiny start": (lambda x: 2 * x - 10, [1e-13], [5.0]),
    "a distant root": (lambda x: x - 1e12, [1.0], [1e12]),
    "a distant root where F is flat": (lambda x: 1 / x - 3e-5, [1.0], [1 / 3e-5]),
}


@every_method
@pytest.mark.parametrize("case", ROOTS)
def test_success_at_a_root(method, case):
    fun, x0, expected = ROOTS[case]
    result = method(fun, x0)
    assert result.success, result.message
    assert_allclose(result.x, expected, rtol=3e-8, atol=0 if all(expected) else 1e-14)
    assert_array_equal(result.fun, fun(result.x))


@every_method
def test_unknowns_in_very_different_units(method):
    units = np.array([1e6, 1e-6])
    result = method(lambda x: (x / units) ** [1, 3] - [2, 8], [1e6, 5e-6])
    assert result.success == np.allclose(result.x, 2 * units, rtol=3e-8, atol=0)
    assert result.success or method is roots.krylov


@pytest.mark.parametrize("method", [roots.auto, roots.newton, roots.dogleg, roots.broyden1])
def test_a_mesh_residual_that_is_tiny_at_the_start(method):
    problem = problems.bratu(100_000, dimensions=1, strength=1.0)
    t = np.linspace(0, 1, problem.x0.size + 2)[1:-1]
    theta = 1.5171645990508027  # θ = √2 cosh(θ/4)
    exact = -2 * np.log(np.cosh((t - 0.5) * theta / 2) / np.cosh(theta / 4))
    for x0 in (problem.x0, 0.9 * exact):
        assert np.abs(problem.fun(x0)).max() < 2e-10
        result = method(problem.fun, x0, jac=problem.jac)
        assert result.success
        assert_allclose(result.x, exact, atol=1e-7)


@pytest.mark.parametrize("linear_solver", ["superlu", "gmres"])
def test_a_field_whose_tails_vanish(linear_solver):
    n = 3000
    matrix = sparse.diags_array([-1.0, 4.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    source = np.arange(n) == n // 2
    options = {"jac_sparsity": matrix, "linear_solver": linear_solver}
    result = root(lambda x: matrix @ x + x**3 - source, np.zeros(n), options=options)
    assert result.success, result.message
    assert np.abs(result.fun).max() < 1e-10


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-11, 0])
def test_tol_bounds_the_relative_error(tol):
    problem = problems.bratu(30)
    result = roots.broyden1(problem.fun, problem.x0, jac=problem.jac, tol=tol)
    assert result.success
    assert_allclose(result.x, reference_root(problem), atol=max(tol, 1e-12), rtol=0)


@published_too
def test_single_precision_values(method):
    result = method(lambda x: x.astype(np.float32) ** 3 - np.float32(2), np.ones(2, np.float32))
    assert result.success
    assert_allclose(result.x, 2 ** (1 / 3), rtol=3e-4)


@every_method
def test_a_failure_returns_the_best_point_seen(method):
    fun = Recorded(lambda x: np.cos(x) + 2 + x**2 / 50)
    result = method(fun, [1.0], fatol=1e-8)
    assert result.fun[0] <= min(fun.values)[0] + 1e-6
    assert f"max|F| = {result.fun[0]:.3g} is above fatol = 1e-08" in result.message
    assert "Try" in result.message or "Give" in result.message


@pytest.mark.parametrize(
    ("call", "status", "words"),
    [
        ({"fun": lambda x: x**2 + 1, "x0": [3.0]}, 5, "local minimum"),
        ({"fun": lambda x: x**2 + 1, "x0": [0.0], "jac": lambda x: 2 * x}, 4, "singular"),
        ({"fun": np.log, "x0": [-1.0]}, 6, "not finite at x0"),
        ({"fun": np.exp, "x0": [1.0], "jac": lambda x: [[np.nan]]}, 6, "Jacobian has entries"),
        ({"fun": lambda x: x**3 - 2, "x0": [50.0], "maxiter": 2}, 2, "maxiter = 2"),
        ({"fun": lambda x: x**3 - 2, "x0": [50.0], "maxfev": 5}, 2, "maxfev = 5"),
    ],
)
def test_a_failure_says_why(call, status, words):
    result = roots.newton(**call)
    assert (result.success, result.status) == (False, status)
    assert words in result.message


@published_too
@pytest.mark.parametrize("maxfev", [1, 2, 7])
def test_maxfev_is_never_exceeded(method, maxfev):
    fun = Recorded(lambda x: x**3 - [1, 2, 3])
    assert method(fun, [9.0, 9.0, 9.0], maxfev=maxfev).nfev == fun.calls == maxfev


def test_a_failure_names_an_unknown_that_equal_bounds_pin():
    result = roots.newton(lambda x: x - [1, 2], [0.0, 0.0], bounds=([0, -9], [0, 9]))
    assert "x is on the bounds" in result.message


def test_a_singular_root_at_zero_in_an_unknown_that_starts_there():
    problem = problems.mgh_system("powell-singular", 10)
    result = root(problem.fun, problem.x0, method="newton")
    assert result.success
    assert_allclose(result.x, 0, atol=1e-7)


@pytest.mark.parametrize("method", [None, "ptc"])
@pytest.mark.parametrize("seed", range(8))
def test_drift_along_a_null_space_from_zero_is_no_root(seed, method):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(4, 3)) @ rng.normal(size=(3, 4))
    load = matrix @ rng.normal(size=4) + 1e-3 * rng.normal(size=4)
    result = root(lambda x: matrix @ x - load, np.zeros(4), jac=lambda x: matrix, method=method)
    assert not result.success


def beam(size):
    """A fourth derivative on so fine a mesh that a move of 1e-14 outweighs the load."""
    second = sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(size, size))
    stiffness = 2e3 * (size + 1) ** 4 * (second @ second).tocsr()
    return lambda u: stiffness @ u + 1e9 * u**3 - 1e3


@pytest.mark.parametrize("size", [1000, 2000, 3000])
def test_a_stiff_beam_is_solved_from_rest(size):
    result = root(beam(size), np.zeros(size))
    assert result.success
    assert_allclose(result.x.max(), root(beam(101), np.zeros(101)).x.max(), rtol=0.01)


def test_a_stiff_beam_is_no_success_after_one_step():
    assert not root(beam(2000), np.zeros(2000), method=roots.newton).success
