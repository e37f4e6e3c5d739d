"""The DF-SANE family."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scipy_nl_ext import problems, roots
from scipy_nl_ext._core.points import Point
from scipy_nl_ext._core.space import SERIAL
from scipy_nl_ext._steps.filter import Filter

PAPERS_STOP = {"fatol": 1e-6, "tol_norm": np.linalg.norm}
FAMILY = [roots.df_sane, roots.nf_df_sane, roots.filter_df_sane]


@pytest.mark.parametrize(
    ("name", "plain", "relaxed"),
    [
        ("extended-beale", (54, 57), (40, 46)),
        ("extended-three-exponential", (13, 16), (13, 16)),
        ("extended-psc1", (15, 20), (15, 20)),
        ("dqdrtic", (43, 50), (43, 50)),
        ("diagonal-8", (9, 14), (9, 14)),
    ],
)
def test_counts_match_an_independent_implementation(name, plain, relaxed):
    problem = problems.andrei(name, 1000)
    for method, options, expected in zip(
        FAMILY, ({}, {}, {"lazy": True}), (plain, relaxed, relaxed), strict=True
    ):
        result = method(problem.fun, problem.x0, **PAPERS_STOP, **options)
        assert result.success
        assert_allclose((result.nit, result.nfev), expected, rtol=0.05)


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize("name", sorted(set(problems.ANDREI) - {"power", "fletchcr"}))
def test_andreis_systems_are_solved_with_default_options(method, name):
    problem = problems.andrei(name, 1000)
    result = method(problem.fun, problem.x0)
    assert result.success
    assert np.abs(problem.fun(result.x)).max() < 1e-6


@pytest.mark.parametrize("method", FAMILY[:2])
@given(seed=st.integers(0, 2**32), memory=st.integers(0, 5))
def test_each_step_is_along_f_and_under_the_reference(method, seed, memory):
    rng = np.random.default_rng(seed)
    matrix, x0 = rng.normal(size=(6, 6)) + 3 * np.eye(6), rng.normal(size=6)

    def fun(x):
        return matrix @ x + np.sin(x) - 1

    path = [(x0, fun(x0))]
    method(fun, x0, M=memory, fatol=1e-5, maxiter=30, callback=lambda x, f: path.append((x, f)))
    merits = [f @ f / 2 for _, f in path]
    for k, ((x, f), (following, _)) in enumerate(itertools.pairwise(path)):
        largest = max(merits[max(k - memory, 0) : k + 1])
        plain = method is roots.df_sane
        assert merits[k + 1] * (1 - 1e-15) <= (
            largest + 1 / (1 + k) ** 2 if plain else 0.85 * largest + 0.15 * merits[k]
        )
        s = following - x
        assert_allclose(s, (s @ f) / (f @ f) * f, atol=1e-12)


def test_cheng_and_lis_average_solves_too():
    problem = problems.andrei("extended-beale", 100)
    averaged = roots.df_sane(problem.fun, problem.x0, line_search="cheng", **PAPERS_STOP)
    assert averaged.success
    assert averaged.nfev != roots.df_sane(problem.fun, problem.x0, **PAPERS_STOP).nfev


@given(seed=st.integers(0, 2**32), capacity=st.sampled_from([2, 1000]))
def test_the_filter_follows_the_papers_rule_within_its_cap(seed, capacity):
    def side(v, theta):
        return np.abs(v) ** 0.25 + theta * np.linalg.norm(v) ** 0.75

    rng, residuals, stored = (
        np.random.default_rng(seed),
        Filter(SERIAL, capacity, (0.25, 0.75), (0.1, 0.2)),
        [],
    )
    for u in rng.normal(size=(40, 4)) ** 3:
        admitted = residuals.admit(Point(u, u, np.linalg.norm(u)))
        if acceptable := all((side(u, 0.2) <= side(v, 0.1)).any() for v in stored):
            stored = [v for v in stored if not (side(u, 0.2) <= side(v, 0.1)).all()] + [u]
        assert len(residuals.entries) <= capacity
        assert capacity == 2 or (admitted, len(residuals.entries)) == (acceptable, len(stored))


def test_an_empty_filter_accepts_any_first_point():
    seen = []
    roots.filter_df_sane(
        lambda x: 100 * x, [1.0], empty_filter=True, maxiter=1, callback=lambda x, f: seen.append(x)
    )
    assert_allclose(seen, [[-99]])
