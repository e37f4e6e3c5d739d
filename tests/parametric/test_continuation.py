"""Branches against closed forms and published folds."""

import math
import pickle

import numpy as np
import pytest
from benchmarks.branches import Bratu, loaded_grid
from benchmarks.common import peak_bytes
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import OptimizeWarning
from scipy.sparse.linalg import aslinearoperator, spsolve
from support import Recorded

from scipy_nl_ext import continuation, root

units = pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
p_units = pytest.mark.parametrize("p_unit", [1e-6, 1.0, 1e6])


def cubic(x, p):
    return x**3 - 3 * x - p


def fold_values(result):
    return np.array([[fold.p, *fold.x] for fold in result.folds])


@units
@p_units
@pytest.mark.parametrize("way", [1, -1])
def test_an_s_curve(unit, p_unit, way):
    span = way * p_unit * np.array([-10, 10])
    result = continuation(lambda x, p: cubic(x / unit, p / p_unit), [-3 * way * unit], span)
    assert result.success
    assert_array_equal(result.p[[0, -1]], span)
    assert result.x.shape == (result.p.size, 1)
    assert result.p.size < 80
    assert_allclose(cubic(result.x[:, 0] / unit, result.p / p_unit), 0, atol=1e-7)
    assert (way * np.diff(result.x[:, 0]) > 0).all()
    assert_allclose(fold_values(result) / [p_unit, unit], way * np.array([[2, -1], [-2, 1]]), 1e-7)
    assert result.branch_points == []


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), n=st.integers(1, 5))
def test_folds_are_found_in_any_units_and_mixtures(seed, n):
    rng = np.random.default_rng(seed)
    rows, columns = 10.0 ** rng.integers(-6, 7, (2, n))
    p_unit, depth = 10.0 ** rng.integers(-6, 7), 10 ** rng.uniform(-1.3, 0)
    mix = np.linalg.qr(rng.normal(size=(n, n)))[0]
    shift, p_shift = (rng.normal(size=size) * 10 ** rng.uniform(-1, 2) for size in (n, None))

    def fun(x, p):
        z, q = mix @ (x / columns - shift), p / p_unit - p_shift
        return rows * np.append(z[0] ** 3 - 3 * depth**2 * z[0] - q, z[1:] - np.sin(z[0] + q))

    x0 = columns * (shift + mix.T @ np.append(-2.0, np.zeros(n - 1)))
    result = continuation(fun, x0, p_unit * (p_shift + np.array([-5, 5])))
    assert result.success, result.message
    folds = [fold.p / p_unit - p_shift for fold in result.folds]
    assert_allclose(folds, [2 * depth**3, -2 * depth**3], atol=1e-6)


@units
@p_units
@pytest.mark.parametrize("x0", [0.0, 0.3])
@pytest.mark.slow
def test_a_closed_loop(unit, p_unit, x0):
    def circle(x, p):
        return (x / unit) ** 2 + (p / p_unit) ** 2 - 1

    result = continuation(circle, [x0 * unit], (-p_unit, 2 * p_unit))
    assert result.success
    assert "closed" in result.message
    assert_allclose(fold_values(result) / [p_unit, unit], [[1, 0], [-1, 0]], atol=1e-6)
    assert_allclose(circle(result.x[:, 0], result.p), 0, atol=1e-7)
    assert result.x.min() < -0.98 * unit < 0.98 * unit < result.x.max()


@pytest.mark.parametrize("edge", [0, -0.999, -0.99999])
def test_a_branch_that_turns_back_ends_on_the_first_edge(edge):
    result = continuation(lambda x, p: x**2 + p**2 - 1, [0.9], (edge, 2))
    assert (result.success, result.p[-1], len(result.folds)) == (True, edge, 1)
    assert_allclose(result.x[[0, -1], 0], np.array([1, -1]) * np.sqrt(1 - edge**2))


@pytest.mark.slow
@pytest.mark.parametrize("gap", [1e-2, 1e-4])
@pytest.mark.parametrize("kind", ["dense", "gmres"])
def test_it_keeps_to_one_of_many_parallel_branches(gap, kind):
    def fun(x, p):
        return np.sin(np.pi * (x - np.sin(3 * p)) / gap)

    result = continuation(fun, [0.0], (0, 2), options={"linear_solver": kind, "maxiter": 10**4})
    assert result.success
    assert_allclose(result.x[:, 0], np.sin(3 * result.p), atol=gap / 100)


@pytest.mark.parametrize("imperfection", [1e-2, 1e-5, 1e-8])
def test_it_does_not_cross_the_gap_of_an_imperfect_bifurcation(imperfection):
    result = continuation(lambda x, p: x**3 - p * x - imperfection, [0.0], (-1, 1))
    assert result.success
    assert_allclose(result.x[-1], 1, atol=imperfection + 1e-7)
    assert result.branch_points == []


@pytest.mark.parametrize("solver", [None, "dense", "superlu", "banded"])
def test_a_column_buckles_at_the_eigenvalues_of_its_mesh(solver):
    n = 200
    stiffness = (n + 1) ** 2 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = continuation(
        lambda x, p: stiffness @ x - p * np.sin(x),
        np.zeros(n),
        (0, 100),
        jac=lambda x, p: stiffness - sparse.diags_array(p * np.cos(x)),
        options={"linear_solver": solver},
    )
    loads = (2 * (n + 1) * np.sin(np.pi * np.arange(1, 4) / (2 * n + 2))) ** 2
    assert_allclose([point.p for point in result.branch_points], loads, rtol=1e-5)
    assert result.folds == []


def test_it_goes_straight_through_a_crossing():
    result = continuation(lambda x, p: (x - np.sin(p)) * (x + p), [-0.8], (-1, 1.5))
    assert_allclose(result.x[:, 0], np.sin(result.p), atol=1e-7)
    assert_allclose([point.p for point in result.branch_points], [0], atol=1e-5)


def test_a_curve_with_corners():
    result = continuation(lambda x, p: np.interp(x, [0, 1, 2, 4], [0, 1, 1.1, 6]) - p, [0], (0, 5))
    assert result.success
    assert_allclose(result.x[-1], 2 + 2 * 3.9 / 4.9)


def test_folds_at_the_corners_of_a_table():
    result = continuation(lambda x, p: np.interp(x, [0, 1, 2, 4], [0, 1, 0.5, 6]) - p, [0], (0, 5))
    assert result.p[-1] == 5
    assert_allclose(fold_values(result), [[1, 1], [0.5, 2]], rtol=1e-3)


@pytest.mark.parametrize("width", [0.1, 0.01, 0.002])
def test_two_folds_close_together(width):
    result = continuation(lambda x, p: x**3 - 3 * width**2 * x - p, [-1.0], (-1, 1))
    assert_allclose(fold_values(result)[:, 1], [-width, width], atol=1e-7)


@pytest.mark.parametrize("noise", [1e-9, 1e-7])
def test_a_noisy_function(noise):
    result = continuation(lambda x, p: cubic(x, p) + noise * np.sin(1e13 * x), [-3.0], (-10, 10))
    assert result.success
    assert_allclose(fold_values(result)[:, 0], [2, -2], atol=1000 * noise)


@pytest.mark.parametrize(
    ("fun", "x0", "span", "end"),
    [
        # Another branch goes straight on, beyond a pole.
        (lambda s, d: d * (1 - s) - s / (1e-3 + s), 1.0, (10, 0.1), 1.110974e-4),
        (lambda h, p: h + p - 0.1 - 1e-14 / h, 0.1, (0, 0.2), 1e-13),
        # The first tangent says nothing of the first step.
        (lambda x, p: x - p * p, 0.0, (0, 2), 4),
        (lambda x, p: x - 1 + np.cos(p), 0.0, (0, np.pi), 2),
        (lambda x, p: x - math.sqrt(p), 0.0, (0, 4), 2),
        (lambda x, p: x - p**1.5, 0.0, (0, 4), 8),
        (lambda x, p: x**2 + (p - 1) ** 2 - 1, 0.0, (0, 1), 1),
        # Many orders of magnitude.
        (lambda x, p: x * np.exp(p) - 1, 1.0, (0, 60), np.exp(-60)),
        (lambda k, t: np.log(k) + 12_000 / t, np.exp(-12), (1000, 250), np.exp(-48)),
        (lambda x, p: x - np.log(p), 27.0, (1e12, 1e-12), 12 * np.log(10)),
    ],
)
def test_awkward_branches_end_at_their_closed_forms(fun, x0, span, end):
    result = continuation(fun, [x0], span)
    assert result.success, result.message
    assert_allclose(abs(result.last.x), end, rtol=1e-6)


@pytest.mark.parametrize("unit", [*np.logspace(-15, -9, 9), 1.0, 1e12])
@pytest.mark.slow
def test_an_infinite_span(unit):
    options = {"max_folds": 1}
    result = continuation(
        lambda x, p: x - p / unit * np.exp(x), [0.0], (0, np.inf), options=options
    )
    assert_allclose(fold_values(result), [[unit / np.e, 1]], rtol=1e-6)
    assert continuation(lambda x, p: unit * x - p, [0.0], (0, -np.inf)).status == 3


@pytest.mark.slow
def test_max_step_resolves_shallow_folds():
    options = {"max_step": 0.5}
    result = continuation(lambda x, p: x + 1.01 * np.sin(x) - p, [0.0], (0, 300), options=options)
    assert len(result.folds) == 96


def test_chosen_values_are_given_at_every_crossing():
    stops = [-10, -1.5, 0.5, 2 - 1e-9, 10]
    result = continuation(cubic, [-3.0], (-10, 10), p_eval=stops[::-1])
    assert_array_equal(result.p, np.take(stops, [0, 1, 2, 3, 3, 2, 1, 1, 2, 3, 4]))
    assert (np.diff(result.x[:, 0]) > 0).all()
    assert_allclose(cubic(result.x[:, 0], result.p), 0, atol=1e-7)
    assert continuation(cubic, [-3.0], (-10, 10), p_eval=[]).x.shape == (0, 1)


@pytest.mark.parametrize(
    ("dimensions", "sides", "fold"), [(1, (199, 399), 3.513830719), (2, (39, 79), 6.808124423)]
)
def test_the_folds_of_bratus_problem(dimensions, sides, fold):
    coarse, fine = (Bratu(side, dimensions).to_fold().folds[0].p for side in sides)
    assert abs(fine - fold) < 2 / sides[1] ** 2 * fold
    assert_allclose((4 * fine - coarse) / 3, fold, rtol=1e-7)


@pytest.mark.parametrize("form", ["sparse", "dense", "operator", "paired", "pattern", "none"])
def test_every_form_of_jacobian(form):
    bratu = Bratu(18)
    fun = Recorded(bratu.fun if form != "paired" else lambda *a: (bratu.fun(*a), bratu.jac(*a)))
    jac = {
        "sparse": bratu.jac,
        "dense": lambda u, p: bratu.jac(u, p).toarray(),
        "operator": lambda u, p: aslinearoperator(bratu.jac(u, p)),
        "paired": True,
    }.get(form)
    options = {"max_folds": 1} | ({"jac_sparsity": bratu.matrix} if form == "pattern" else {})
    result = continuation(fun, bratu.x0, (0, np.inf), jac=jac, options=options)
    (fold,) = result.folds
    assert (result.success, result.nfev, result.p[-1]) == (True, fun.calls, fold.p)
    assert abs(np.linalg.eigvalsh(bratu.jac(fold.x, fold.p).toarray())[0]) < 1e-7
    assert np.abs(bratu.fun(fold.x, fold.p)).max() < 1e-8


@pytest.mark.slow
def test_the_loading_limit_of_a_grid_is_bracketed_by_independent_solves():
    fun, jac, x0 = loaded_grid("case9241pegase")
    options = {"max_folds": 1, "fatol": 1e-8}
    (limit,) = continuation(fun, x0, (1, 3), jac=jac, options=options).folds
    x = x0
    for load in 1 + (limit.p - 1) * (1 - np.geomspace(0.5, 1e-4, 5)):
        for _ in range(6):
            x = x - spsolve(jac(x, load).tocsc(), fun(x, load))
    assert np.abs(fun(x, load)).max() < 1e-8
    assert not root(fun, x, limit.p + 1e-4, jac=jac, options={"fatol": 1e-8}).success


def test_keep_holds_the_memory_down():
    bratu, results = Bratu(5000, 1), []

    def run(steps):
        options = {"keep": lambda u, p: u[:2], "max_folds": 1}
        stops = np.linspace(0, 3, steps)
        results.append(
            continuation(bratu.fun, bratu.x0, (0, 4), (), bratu.jac, stops, None, options)
        )

    assert peak_bytes(lambda: run(200)) < 1.2 * peak_bytes(lambda: run(10))
    assert results[0].x.shape == (200, 2)
    assert_array_equal(results[0].folds[0].kept, results[0].folds[0].x[:2])


@pytest.mark.parametrize(
    ("fun", "options", "status", "words"),
    [
        (lambda x, p: x - 1 / (1 - p), {}, 3, "without bound"),
        (lambda x, p: x - 1 + p + (np.nan if p > 0.7 else 0), {}, 5, "domain"),
        (lambda x, p: x - 1 + p + (p > 0.7), {}, 5, "discontinuity"),
        (lambda x, p: x - 1 + p - (x < 0.3), {}, 5, "discontinuity"),
        (lambda x, p: x - 1 + p, {"bounds": (0.3, 2)}, 5, "bounds"),
        (lambda x, p: x - 1 + p, {"maxiter": 3}, 2, "maxiter"),
        (lambda x, p: x - 1 + p, {"maxfev": 100}, 2, "maxfev"),
    ],
)
def test_a_failure_keeps_the_branch_so_far(fun, options, status, words):
    result = continuation(fun, [1.0], (0, 2), options=options)
    assert (result.success, result.status) == (False, status)
    assert words in result.message
    assert 2 < result.p.size < 200
    assert all(
        abs(fun(x, p)) <= 1e-6 * max(abs(x), 1)
        for x, p in zip(result.x[:20], result.p[:20], strict=True)
    )
    assert result.last.p == result.p[-1]


def test_no_root_at_the_start():
    result = continuation(lambda x, p: x**2 + 1 + p, [1.0], (0, 1))
    assert not result.success
    assert "No root was found at p = 0" in result.message
    assert result.x.shape == (0, 1)


def test_p_is_not_taken_outside_a_span_that_ends_with_its_domain():
    result = continuation(lambda x, p: x - math.sqrt(p) ** 3, [1.0], (1, 0))
    assert result.success
    assert_allclose(result.x[-1], 0, atol=1e-9)


def test_watching_stopping_and_pickling(capsys):
    seen = []

    def watch(x, p):
        seen.append(p)
        if x[0] > 0:
            raise StopIteration

    options = {"disp": True, "history": True}
    result = continuation(cubic, [-3.0], (-10, 10), callback=watch, options=options)
    assert (result.status, result.nit, len(result.folds)) == (99, len(seen), 1)
    assert_array_equal(result.p[1:], seen)
    assert_array_equal(result.history["p"], result.p)
    assert "fold" in capsys.readouterr().out.partition("callback")[0]
    assert b"scipy_nl_ext" not in pickle.dumps(result)


def test_complex_unknowns():
    result = continuation(lambda z, p: z**2 - np.exp(1j * p), [1 + 0j], (0, 2 * np.pi))
    assert_allclose(result.x[:, 0], np.exp(0.5j * result.p), atol=1e-7)


def test_a_function_in_single_precision():
    result = continuation(lambda x, p: cubic(x.astype("f4"), np.float32(p)), [-3.0], (-10, 10))
    assert result.success
    assert_allclose(fold_values(result), [[2, -1], [-2, 1]], rtol=2e-3)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"p_span": (1, 1)}, "p_span"),
        ({"p_span": (0, 1, 2)}, "p_span"),
        ({"p_eval": [3]}, "within p_span"),
        ({"options": {"max_folds": 0}}, "max_folds"),
        ({"options": {"keep": lambda x, p: np.ones(1 + (p > 0))}}, "keep returned"),
    ],
)
def test_bad_input_is_named(given, words):
    with pytest.raises(ValueError, match=words):
        continuation(cubic, [2.0], **{"p_span": (0, 1)} | given)


def test_an_unknown_option_gets_the_nearest_name():
    with pytest.warns(OptimizeWarning, match="max_folds"):
        continuation(cubic, [2.0], (0, 1), options={"maxfolds": 1})


@pytest.mark.parametrize("has_jac", [False, True])
@pytest.mark.parametrize(("x0", "p0"), [(0.0, 0.0), (0.0, 1.0), (1.0, 1.0), (100.0, -5.0)])
def test_a_start_at_a_fold_wherever_its_origin(x0, p0, has_jac):
    jac = (lambda x, p: 2 * (x - x0)) if has_jac else None
    branch = continuation(lambda x, p: (x - x0) ** 2 - (p - p0), [x0], (p0, p0 + 1), jac=jac)
    assert branch.success
    assert_allclose(np.abs(branch.last.x - x0), 1, rtol=1e-6)
