"""Many small systems in one call."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support import Recorded

from scipy_nl_ext import Solver, fsolve, root


def test_two_link_arms():
    fun, jac, x0, _ = pytest.importorskip("benchmarks.field").robot_arms(100_000)
    result = root(fun, x0, jac=jac)
    assert result.success
    assert result.njev <= 15
    assert np.abs(result.x - x0).max() < 4 * np.pi
    assert np.abs(fun(result.x)).max() < 1e-7


@pytest.mark.parametrize("seed", range(20))
def test_a_charge_balance_keeps_to_its_side_of_the_poles(seed):
    rng, (k, k2, w) = np.random.default_rng(seed), (1.4e-6, 1.1e-9, 6e-14)
    c = 2e-3 * rng.uniform(0.9, 1.1, 400)
    alk = c * rng.uniform(1.02, 1.3, 400)

    def fun(h):
        return alk - c * k * (h + 2 * k2) / (h * h + k * h + k * k2) - w / h + h

    h = fsolve(fun, np.full(400, 1e-8))
    assert (h > 0).all()
    assert (fun(h * (1 - 1e-7)) * fun(h * (1 + 1e-7)) < 0).all()


def planted(rng, count):
    """Blocks of one to four unknowns in random order, with a known root."""
    sizes = rng.integers(1, 5, count)
    blocks = [sparse.coo_array(rng.normal(size=(k, k)) / 3 + 3 * np.eye(k)) for k in sizes]
    matrix = sparse.block_diag(blocks, "csr")
    matrix = matrix[rng.permutation(sizes.sum())][:, rng.permutation(sizes.sum())]
    truth = rng.uniform(-2, 2, sizes.sum())
    target = matrix @ (truth + truth**3)
    return (
        lambda x: matrix @ (x + x**3) - target,
        lambda x: matrix @ sparse.diags_array(1 + 3 * x * x),
        truth,
    )


@pytest.mark.slow
@pytest.mark.parametrize("given_as", ["jac", "jac_sparsity", "nothing"])
@given(seed=st.integers(0, 2**32), fatol=st.sampled_from([None, 1e-9]))
def test_blocks_of_any_size_in_any_order(given_as, seed, fatol):
    fun, jac, truth = planted(np.random.default_rng(seed), 160)
    fun, x0 = Recorded(fun), np.ones(truth.size)
    options = {"fatol": fatol, "jac_sparsity": jac(x0) if given_as == "jac_sparsity" else None}
    result = root(fun, x0, jac=jac if given_as == "jac" else None, options=options)
    assert (result.success, result.method, result.nfev) == (True, "blocks", fun.calls)
    assert result.converged.all()
    assert_allclose(result.x, truth, atol=1e-7)


@pytest.mark.parametrize("count", [50, 500, 5000])
@pytest.mark.parametrize("with_jac", [False, True])
def test_a_block_that_fails_or_is_nan_spoils_no_other(count, with_jac):
    def solve(a):
        jac = (lambda x: sparse.diags_array(2 * x)) if with_jac else None
        return root(lambda x: x * x - a, np.ones(a.size), jac=jac)

    a = np.linspace(0.1, 50, count)
    spoilt = a.copy()
    spoilt[[3, 7]] = -1, np.nan
    result, good = solve(spoilt), spoilt == a
    assert not result.success
    assert_array_equal(result.converged, good)
    assert f"2 of {count}" in result.message
    assert_allclose(result.x[good], np.sqrt(a[good]), rtol=1e-8)
    if count > 300 or with_jac:
        assert_array_equal(result.x[good], solve(a).x[good])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_each_block_has_its_own_units_and_its_own_verdict(unit):
    roots = unit * np.logspace(-4, 4, 400)
    result = root(lambda x: roots**2 * (np.exp(x / roots) - np.e), 3 * roots)
    assert result.success
    assert_allclose(result.x, roots, rtol=2e-8)


def test_roots_at_zero_and_multiple_roots():
    powers = np.resize([1, 2, 3], 600)
    centres = np.resize([0.0, 2.0], 600)
    result = root(
        lambda x: np.sin(x - centres) ** powers,
        centres + 0.5,
        jac=lambda x: sparse.diags_array(
            powers * np.sin(x - centres) ** (powers - 1) * np.cos(x - centres)
        ),
    )
    assert result.success, result.message
    assert_allclose(result.x, centres, atol=1e-7)


def test_a_wrong_jacobian_gives_no_false_success():
    result = root(lambda x: x - 2, np.ones(400), jac=1e12 * sparse.eye_array(400))
    assert_allclose(result.x[result.converged], 2, rtol=1e-7)


def test_a_system_that_only_looks_uncoupled_at_its_start():
    def jac(x):
        return sparse.csr_array(np.diag(1 + np.roll(x, 1)) + np.roll(np.diag(x), -1, axis=1))

    result = root(
        lambda x: x + x * np.roll(x, 1) - np.linspace(0.1, 0.5, 100), np.zeros(100), jac=jac
    )
    assert result.success
    assert result.method != "blocks"


def test_bounds_watching_and_limits():
    a, seen = np.linspace(1, 9, 400), []

    def fun(x):
        assert (x <= 0).all()
        return x * x - a

    result = root(
        fun,
        -np.ones(400),
        callback=lambda x, f: seen.append(x),
        options={"bounds": (-5, 0), "history": True},
    )
    assert_allclose(result.x, -np.sqrt(a))
    assert len(seen) == result.nit == len(result.history["nfev"]) - 1
    assert root(fun, -np.ones(400), options={"maxiter": 1}).status == 2


def test_a_solver_finds_the_blocks_once():
    solver = Solver(lambda x, a: x**3 - a)
    first, second = (solver.solve(np.ones(2000), (np.linspace(1, top, 2000),)) for top in (8, 9))
    assert (second.success, second.method) == (True, "blocks")
    assert second.nfev < first.nfev / 2


def test_a_singular_start_gives_no_false_success():
    rng = np.random.default_rng(0)
    targets = rng.uniform(0.5, 1.7, 400) * np.exp(1j * rng.uniform(-1, 1, 400))

    def fun(x):
        return (np.exp(1j * x[::2]) * (1 + 0.8 * np.exp(1j * x[1::2])) - targets).view(float)

    result = root(fun, np.zeros(800))
    assert result.converged.mean() > 0.99
    assert np.abs(result.fun[result.converged]).max() < 1e-5


@pytest.mark.parametrize("spoiler", [np.nan, -1.0])
def test_a_diagonal_jacobian_that_stores_nothing_at_the_start(spoiler):
    squares = np.linspace(1, 2, 400)
    squares[7] = spoiler
    result = root(lambda x: x * x - squares, np.zeros(400), jac=lambda x: sparse.diags_array(2 * x))
    assert np.flatnonzero(~result.converged).tolist() == [7]
    assert np.allclose(np.delete(result.x**2 - squares, 7), 0)


def test_a_coupled_jacobian_that_stores_nothing_at_the_start():
    n = 400
    mix = sparse.eye_array(n, format="csr") + 0.2 * sparse.eye_array(n, k=1)
    result = root(
        lambda x: (mix @ x) ** 3 - 1,
        np.zeros(n),
        jac=lambda x: sparse.diags_array(3 * (mix @ x) ** 2) @ mix,
    )
    assert result.method != "blocks"
    assert_allclose(mix @ result.x, 1)


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e-12, 0), (1, 5e6), (1e-9, -9e6)])
def test_blocks_are_as_accurate_in_small_units_and_beside_a_far_origin(unit, origin):
    answer = np.linspace(-1.5, 2, 30)

    def fun(x):
        z = x / unit - origin
        return z + np.tanh(z) - answer - np.tanh(answer)

    def jac(x):
        return sparse.diags_array((2 - np.tanh(x / unit - origin) ** 2) / unit)

    result = root(fun, np.full(30, unit * origin), jac=jac)
    assert (result.success, result.method) == (True, "blocks")
    assert_allclose(result.x / unit - origin, answer, atol=2e-4 if origin else 1e-7)
