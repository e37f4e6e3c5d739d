"""The three-term projection methods."""

import csv

import numpy as np
import pytest
from benchmarks.datasets import data_file
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import Recorded

from scipy_nl_ext import problems, root, roots
from scipy_nl_ext._core.space import SERIAL
from scipy_nl_ext._steps.directions import liu_li

VARIANTS = [
    (roots.ttdfp, {}),
    (roots.spectral_ttdfp, {}),
    (roots.spectral_ttdfp, {"reciprocal": True}),
    (roots.ttdfp, {"line_search": "solodov-svaiter"}),
]
every_variant = pytest.mark.parametrize(("method", "options"), VARIANTS)


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2, 3, 4, 5])
def test_the_thesis_table(number):
    with data_file("projection-table.csv").open() as table:
        rows = [row for row in csv.DictReader(table) if int(row["problem"]) == number]
    ratios = []
    for row in rows:
        if (number, int(row["start"])) in [(1, 3), (4, 5), (5, 4)]:
            continue
        problem = problems.monotone(number, int(row["n"]), int(row["start"]))
        for name in "ttdfp", "spectral_ttdfp":
            result = getattr(roots, name)(
                problem.fun, problem.x0, fatol=1e-4, tol_norm=np.linalg.norm
            )
            assert result.success
            # The thesis counts one more iteration than steps.
            assert number in (3, 5) or abs(result.nit + 1 - int(row[name])) <= 1
            ratios.append((result.nit + 1) / int(row[name]))
    # Problems 3 and 5 are sensitive to rounding, so only their typical count is stable.
    assert 0.7 < np.median(ratios) < 1.3


@given(
    seed=st.integers(0, 2**32),
    t=st.floats(0, 1),
    spectral=st.sampled_from(["none", "direct", "reciprocal"]),
)
def test_the_direction_has_sufficient_descent(seed, t, spectral):
    f, s, w = np.random.default_rng(seed).normal(size=(3, 5))
    w *= np.sign(s @ w)
    scale = {"none": 1, "direct": (s @ w) / (s @ s), "reciprocal": (s @ s) / (s @ w)}[spectral]
    d = liu_li(SERIAL, f, s, w, t, spectral)
    assert f @ d <= -scale * (1 - (1 + t) ** 2 / 4) * (f @ f) + 1e-12


@pytest.mark.slow
@every_variant
@given(seed=st.integers(0, 2**32), bounded=st.booleans())
def test_the_distance_to_the_root_never_grows(method, options, seed, bounded):
    rng = np.random.default_rng(seed)
    square, solution = rng.normal(size=(5, 5)), rng.random(5)
    matrix = square - square.T + np.eye(5)
    path = [3 * rng.random(5)]
    result = method(
        lambda x: matrix @ (x - solution) + (x - solution) ** 3,
        path[0],
        callback=lambda x, f: path.append(x),
        bounds=(0, 3) if bounded else None,
        fatol=1e-6,
        **options,
    )
    assert result.success
    # The last point may be the trial that was found to be a root.
    assert (np.diff(np.linalg.norm(np.array(path[:-1]) - solution, axis=1)) <= 1e-14).all()


@every_variant
def test_the_function_is_called_only_inside_the_users_set(method, options):
    fun = Recorded(lambda x: 5 * (x - [0.6, 0.8]) + [x[1] - 0.8, 0.6 - x[0]])
    result = method(fun, [-7.0, 3.0], projection=lambda x: x / max(np.linalg.norm(x), 1), **options)
    assert_allclose(result.x, [0.6, 0.8], atol=1e-7)
    assert np.linalg.norm(fun.arguments, axis=1).max() <= 1 + 1e-15


def test_a_set_without_a_root_is_a_failure():
    result = root(lambda x: x + 1, [3.0], method="ttdfp", options={"bounds": (0, None)})
    assert (result.success, result.x[0]) == (False, 0)
    assert "may hold no root" in result.message


@every_variant
def test_a_failure_says_when_f_is_not_monotone(method, options):
    assert "not monotone" in method(lambda x: 1 - x, [2.0, 3.0], maxiter=50, **options).message
    slow = method(lambda x: x**3, [2.0, 3.0], maxiter=3, **options)
    assert not slow.success
    assert "monotone" not in slow.message
