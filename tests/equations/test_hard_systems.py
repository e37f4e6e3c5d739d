"""The default method on hard problems, and the truth of its verdict."""

import numpy as np
import pytest
import scipy.optimize
from benchmarks.datasets import grid
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import NEWTON_LIKE, PUBLISHED, Recorded

from scipy_nl_ext import problems, root, roots

STANDARD = [problems.mgh_system(name, k) for name in problems.MGH_SYSTEMS for k in (1, 10, 100)]
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize(("scaled", "least"), [(False, 62), (True, 60)])
@pytest.mark.slow
def test_the_standard_set(scaled, least):
    rng, solved = np.random.default_rng(1), 0
    for problem in STANDARD:
        rows, units = 10.0 ** (scaled * rng.integers(-4, 5, (2, problem.x0.size)))
        result = root(
            lambda y, *s: s[0] * s[2](s[1] * y), problem.x0 / units, (rows, units, problem.fun)
        )
        is_root = np.abs(problem.fun(units * result.x)).max() <= 1e-6
        assert result.success == is_root, problem.name
        solved += is_root
    assert solved >= least


@pytest.mark.parametrize("watched", [{}, {"callback": lambda x, f: None}])
def test_where_scipy_finds_a_root_ours_is_the_same(watched):
    for problem in STANDARD:
        with np.errstate(all="ignore"):
            theirs = scipy.optimize.root(problem.fun, problem.x0)
        if np.abs(theirs.fun).max() <= 1e-6:
            ours = root(problem.fun, problem.x0, **watched)
            assert_allclose(ours.x, theirs.x, atol=1e-5, err_msg=problem.name)
            assert ours.keys() >= theirs.keys()


@pytest.mark.parametrize("problem", STANDARD[:21:3], ids=lambda problem: problem.name)
def test_watching_changes_neither_the_root_nor_the_count_of_steps(problem):
    fun, seen = Recorded(problem.fun), []
    plain, watched = (
        root(fun, problem.x0),
        root(problem.fun, problem.x0, callback=lambda x, f: seen.append(x)),
    )
    assert plain.nfev == fun.calls
    assert watched.nit == len(seen)
    assert plain.tried == watched.tried
    assert plain.tried != ["hybr"] or problem.name == "powell-singular" or plain.nit == watched.nit


@pytest.mark.slow
@given(seed=seeds, n=st.integers(1, 5), has_root=st.booleans(), shape=st.integers(0, 2))
def test_the_verdict_is_true_under_any_scaling_and_shift(seed, n, has_root, shape):
    rng = np.random.default_rng(seed)
    rows, units = 10.0 ** rng.integers(-8, 9, (2, n))
    shift = rng.normal(size=n) * 10.0 ** rng.integers(-2, 5, n) * (rng.random(n) < 0.8)
    mix, gap = np.linalg.qr(rng.normal(size=(n, n)))[0], 10.0 ** rng.integers(-3, 2)
    bowl = [np.square, lambda z: np.cosh(z) - 1, lambda z: np.log1p(z * z)][shape]

    def plain(x):
        z = mix @ (x - shift)
        return np.append(z[1:] + np.sin(z[1:]) / 2, bowl(z[0]) + (-gap if has_root else gap))

    result = root(lambda y: rows * plain(units * y), (shift + rng.normal(size=n)) / units)
    assert result.success == (np.abs(plain(units * result.x)).max() < 1e-5)
    assert has_root or not result.success


def test_a_large_grid_from_a_flat_start():
    problem = grid("case13659pegase")
    for method in roots.auto, roots.lm:
        result = method(problem.fun, problem.flat_start, jac=problem.jac, fatol=1e-8)
        magnitudes = np.abs(problem.voltages(result.x))
        assert result.success
        assert_allclose([magnitudes.min(), magnitudes.max()], [0.8384, 1.1814], atol=5e-5)


@pytest.mark.parametrize("copies", [1, 500])
def test_ptc_climbs_out_of_a_local_minimum(copies):
    call = {"fun": lambda x: x**3 - 2 * x + 2, "x0": np.full(copies, 2.0), "band": (0, 0)}
    assert not roots.lm(**call, damping=10).success
    result = roots.ptc(**call)
    assert result.success
    assert_allclose(result.x, -1.76929235)


@pytest.mark.parametrize("sign", [-1, 1])
def test_ptc_finds_the_stable_steady_state(sign):
    result = roots.ptc(lambda x: sign * (x - x**3), [0.01, -0.01], sign=sign)
    assert_allclose(result.x, [1, -1])


def test_the_chain_shares_one_budget_and_lists_what_it_tried():
    assert root(lambda x: x**2 + 1, [3.0], options={"maxfev": 150}).nfev == 150
    failure = root(lambda x: x**2 + 1, [3.0])
    assert failure.tried[:2] == ["hybr", "newton"]
    assert failure.nfev < 600
    assert root(lambda x: x**2 + 1, [3.0], options={"maxfev": 10**5}).tried[-1] == "restarts"
    assert "local minimum" in failure.message


@pytest.mark.parametrize("name", NEWTON_LIKE + PUBLISHED)
@pytest.mark.parametrize("bounds", [(0, 1), [(0, 1)] * 3, scipy.optimize.Bounds(0, 1)])
def test_the_function_is_never_called_outside_the_bounds(name, bounds):
    fun = Recorded(
        lambda x: (
            np.arcsin(x) + x**1.5 - np.arcsin([0.01, 0.5, 0.9]) - np.power([0.01, 0.5, 0.9], 1.5)
        )
    )
    result = root(fun, [1.0, 0.0, 7.0], method=name, options={"bounds": bounds})
    assert 0 <= np.min(fun.arguments) <= np.max(fun.arguments) <= 1
    assert_allclose(result.x, [0.01, 0.5, 0.9], rtol=1e-6)


def test_bounds_pick_the_root():
    assert_allclose(
        root(lambda x: x**2 - 4, [0.5, 0.5], options={"bounds": ([-9, 0], [1, 9])}).x, [-2, 2]
    )
    assert "bounds" in root(lambda x: x + 1, [1.0], options={"bounds": (0, 9)}).message


@pytest.mark.parametrize(
    "sheet",
    [
        (29.3, 7.68, 36.3, 8.17, 0.004951, -0.122077),
        (29.97, 8.21, 37.09, 8.74, 0.003496, -0.122397),
        (31.7, 9.16, 39.5, 9.67, 0.004158, -0.11139),
    ],
)
def test_newton_has_time_for_a_solar_module_within_near_reach(sheet):
    """The five parameters of De Soto, Klein and Beckman (2006), for modules of the CEC table."""
    v_mp, i_mp, v_oc, i_sc, alpha, beta = sheet
    boltzmann, cold, warm = 8.617333e-5, 298.15, 300.15
    gaps = 1.121 / cold - 1.121 * (1 - 2 * 0.0002677) / warm
    growth = (warm / cold) ** 3 * np.exp(gaps / boltzmann)

    def fun(x):
        light, dark, series, shunt, a = x

        def surplus(v, i, light=light, dark=dark, a=a):
            return light - i - dark * np.expm1((v + i * series) / a) - (v + i * series) / shunt

        slope = dark / a * np.exp((v_mp + i_mp * series) / a) + 1 / shunt
        heated = light + 2 * alpha, dark * growth, a * warm / cold
        peak = i_mp - v_mp * slope / (1 + series * slope)
        points = surplus(0, i_sc), surplus(v_oc, 0), surplus(v_mp, i_mp)
        return [*points, peak, surplus(v_oc + 2 * beta, 0, *heated)]

    a = 1.5 * 60 * boltzmann * cold
    dark = i_sc * np.exp(-v_oc / a)
    series = (a * np.log1p((i_sc - i_mp) / dark) - v_mp) / i_mp
    result = root(fun, [i_sc, dark, series, 100, a], options={"reach": "near"})
    assert result.success
    assert np.abs(fun(result.x)).max() < 1e-6
