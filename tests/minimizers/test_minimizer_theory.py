"""The papers' iterates and counts, and what can be proved of the methods."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from scipy_nl_ext import minimizers, problems
from scipy_nl_ext._core.points import Sample
from scipy_nl_ext._core.space import SERIAL
from scipy_nl_ext._steps.conjugacy import RULES, LastStep

seeds = st.integers(0, 2**32)
UPDATES = ["bfgs", "dfp", "sr1", "li-fukushima", "zhang-zhou"]
EXACT_SEARCH = {"line_search": "strong-wolfe", "c1": 1e-9, "c2": 1e-8}


def quadratic(seed, n=5):
    rng = np.random.default_rng(seed)
    root, b = rng.normal(size=(n, n)), rng.normal(size=n)
    matrix = root @ root.T + np.eye(n)
    call = {
        "fun": lambda x: x @ matrix @ x / 2 - b @ x,
        "x0": np.zeros(n),
        "jac": lambda x: matrix @ x - b,
    }
    return call, matrix


@pytest.mark.parametrize("search", ["mwwp-k", "mwwp", "weak-wolfe"])
@pytest.mark.parametrize(
    ("name", "iterates", "end"),
    [
        ("mild-rosenbrock", [(0.25, 0), (0.58, 0.27)], (1, 1)),
        ("double-well", [(-2, 0)], (-(3**0.5), 0)),
    ],
)
def test_the_iterates_of_hamzehnejad_and_others(search, name, iterates, end):
    problem = problems.small_function(name)
    result = minimizers.bfgs_mwwp(
        problem.fun,
        problem.x0,
        jac=problem.jac,
        gtol=0.01,
        norm=2,
        line_search=search,
        return_all=True,
    )
    assert_allclose(result.allvecs[1 : len(iterates) + 1], iterates, atol=0.01)
    assert_allclose(result.x, end, atol=0.01)
    assert result.nit <= 12


@pytest.mark.parametrize(
    ("name", "x0", "gtol", "printed"),
    [
        ("rosenbrock", (2, -2), 1e-12, 8),
        ("rosenbrock", (2, 0), 1e-5, 7),
        ("beale", (2.5, 0), 1e-5, 3),
        ("freudenstein-roth", (5, 6), 1e-5, 3),
        ("brown-badly-scaled", (100, 2), 1e-6, 2),
        ("conic", (-1, 10), 1e-12, 2),
    ],
)
def test_the_counts_of_mahmood_and_others(name, x0, gtol, printed):
    problem = problems.small_function(name)
    result = minimizers.conjugate_directions(
        problem.fun, x0, jac=problem.jac, hess=problem.hess, gtol=gtol, norm=2
    )
    assert (result.success, result.nit) == (True, printed)


@pytest.mark.parametrize(("name", "x0"), [("beale", (1, 1)), ("freudenstein-roth", (2, 2))])
def test_guarded_conjugate_directions_descend_to_a_minimum(name, x0):
    problem = problems.small_function(name)
    result = minimizers.conjugate_directions(
        problem.fun, x0, jac=problem.jac, hess=problem.hess, return_all=True
    )
    assert result.success
    assert np.linalg.eigvalsh(problem.hess(result.x))[0] > 0
    assert (np.diff([problem.fun(x) for x in result.allvecs]) <= 1e-12).all()


@pytest.mark.parametrize("method", [minimizers.newton, minimizers.conjugate_directions])
@given(seed=seeds)
def test_a_newton_step_ends_a_quadratic(method, seed):
    call, matrix = quadratic(seed)
    assert method(**call, hess=matrix, gtol=1e-9).nit == 1


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((minimizers.quasi_newton, {"update": update}) for update in UPDATES[:4]),
        *(
            (minimizers.nlcg, {"rule": rule})
            for rule in RULES
            if rule not in ("steepest", "zz", "spectral-three-term")
        ),
        (minimizers.nlcg, {"rule": "zz", "c": 1e-14}),
        (minimizers.nlcg, {"rule": "spectral-three-term", "r": 0}),
        (minimizers.lbfgs, {"maxcor": 2}),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_exact_searches_end_a_quadratic_in_n_steps(method, options, seed):
    result = method(**quadratic(seed)[0], gtol=1e-6, **EXACT_SEARCH, **options)
    assert result.success
    assert result.nit <= 5


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((minimizers.quasi_newton, {"update": update}) for update in UPDATES[:4]),
        (minimizers.bfgs_mwwp, {}),
        (minimizers.lbfgs, {"maxcor": 3}),
        (minimizers.auto, {}),
    ],
)
@given(seed=seeds, steps=st.integers(1, 5))
def test_the_secant_equation(method, options, seed, steps):
    call, matrix = quadratic(seed, 8)
    result = method(**call, maxiter=steps, return_all=True, **options)
    s = result.allvecs[-1] - result.allvecs[-2]
    assert_allclose(result.hess_inv @ (matrix @ s), s, atol=1e-8)


@given(seed=seeds)
def test_the_compact_form_gives_the_bfgs_direction(seed):
    call, matrix = quadratic(seed, 12)
    path = np.array(minimizers.lbfgs(**call, maxcor=3, maxiter=7, return_all=True).allvecs)
    *steps, last = np.diff(path, axis=0)
    inverse = np.eye(12) * (steps[-1] @ matrix @ steps[-1]) / np.sum((matrix @ steps[-1]) ** 2)
    for s in steps[-3:]:
        projector = np.eye(12) - np.outer(s, matrix @ s) / (s @ matrix @ s)
        inverse = projector @ inverse @ projector.T + np.outer(s, s) / (s @ matrix @ s)
    expected = -inverse @ call["jac"](path[-2])
    assert_allclose(last / np.linalg.norm(last), expected / np.linalg.norm(expected), atol=1e-8)


@given(seed=seeds)
def test_descent_and_conjugacy_identities(seed):
    old_g, g, d = np.random.default_rng(seed).normal(size=(3, 6))
    d *= np.sign(d @ (g - old_g))
    s, y = 0.3 * d, g - old_g
    last = LastStep(SERIAL, Sample(0 * s, 0, old_g), d, Sample(s, 0, g), None, 0.1, 1e-6, 0.01)
    direction = {rule: formula(last) for rule, formula in RULES.items()}
    for rule in "three-term-prp", "three-term-hs":
        assert_allclose(g @ direction[rule], -g @ g)
    assert g @ direction["hager-zhang"] <= -7 / 8 * (g @ g) + 1e-12
    assert_allclose(y @ direction["hs"], 0, atol=1e-9)
    assert_allclose(y @ direction["dl"], -0.1 * (g @ s), atol=1e-9)
    for rule in "memoryless-bfgs", "birgin-martinez":
        assert_allclose(y @ direction[rule], -g @ s, atol=1e-8)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((minimizers.quasi_newton, {"update": update}) for update in UPDATES),
        *((minimizers.nlcg, {"rule": rule}) for rule in RULES if rule != "steepest"),
    ],
)
def test_every_rule_solves_rosenbrock(method, options):
    assert_allclose(method(rosen, [-1.2, 1] * 3, jac=rosen_der, **options).jac, 0, atol=1e-5)


@pytest.mark.parametrize("search", ["strong-wolfe", "weak-wolfe", "mwwp", "mwwp-k"])
@given(seed=seeds)
def test_the_steps_meet_their_conditions(search, seed):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 3)
    call = {"fun": rosen, "x0": x0, "jac": rosen_der, "line_search": search}
    path = minimizers.nlcg(
        **call, rule="steepest", c1=0.3, c2=0.6, maxiter=6, return_all=True
    ).allvecs
    for k, (x, following) in enumerate(itertools.pairwise(path), 1):
        d = -rosen_der(x)
        alpha, p = (following - x) @ d / (d @ d), -d @ d
        bend = 0.3 * alpha * (d @ d) * {"mwwp": 1, "mwwp-k": 1 / k}.get(search, 0)
        assert rosen(following) <= rosen(x) + alpha * (0.3 * p + min(-0.15 * p, bend / 2)) + 1e-10
        assert rosen_der(following) @ d >= 0.6 * p + min(-0.15 * p, bend) - 1e-10
        assert search != "strong-wolfe" or rosen_der(following) @ d <= -0.6 * p + 1e-10
