"""What callers count on when a solve fails: its point, its cost, and their own exceptions."""

import math
import warnings

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu
from support import Recorded, run_python

from scipy_nl_ext import (
    Solver,
    curve_fit,
    fsolve,
    least_squares,
    minimize,
    patch_scipy,
    problems,
    root,
)
from scipy_nl_ext._core.points import Point
from scipy_nl_ext._core.progress import until_stalled, while_improving


def with_a_far_root(x):
    return x**3 - 2 * x + 2


@pytest.mark.parametrize(
    ("fun", "x0", "floor"),
    [
        (lambda x: 1 + np.exp(-((x - 3) ** 2)) + (x - 1) ** 2 / (1 + (x - 1) ** 4), 1.2, 0.9664),
        (lambda x: (1.1 - np.cos(x)) / (1 + (x / 9) ** 4), 0.5, 0),
    ],
)
def test_a_failure_stays_where_the_first_descent_ended(fun, x0, floor):
    result = root(fun, x0)
    assert not result.success
    assert_allclose(result.x, floor, atol=1e-2)


@pytest.mark.parametrize("reach", ["near", "far"])
@pytest.mark.parametrize("n", [2, 5, 20])
def test_the_chain_has_one_budget(n, reach):
    result = root(
        lambda x: [x @ x - 1, x[0] + x[1] - 3, *x[2:]], np.eye(n)[0], options={"reach": reach}
    )
    assert not result.success
    assert result.nfev <= 1.11 * {"near": 200, "far": 600}[reach] * (n + 1) + 100 * (
        reach == "near"
    )


def test_a_stage_that_converges_may_outrun_the_budget():
    result = root(lambda x: np.exp(x) - 2, [700.0])
    assert_allclose(result.x, np.log(2))


def test_near_accepts_no_root_across_zero():
    far = root(with_a_far_root, 1.0)
    assert_allclose(far.x, -1.76929235)
    assert "later search" in far.message
    near = root(with_a_far_root, 1.0, options={"reach": "near"})
    assert not near.success
    assert_allclose(near.x, scipy.optimize.root(with_a_far_root, 1.0).x, atol=1e-3)
    assert "later search" not in root(with_a_far_root, -1.0).message
    with pytest.raises(ValueError, match="Unknown reach"):
        root(with_a_far_root, 1.0, options={"reach": "nearby"})


def test_near_accepts_what_scipy_finds_and_what_lies_on_the_starts_side():
    assert_allclose(root(lambda x: x + 5, 1.0, options={"reach": "near"}).x, -5)
    assert root(lambda x: np.cosh(x - 9) - 3, 9.0, options={"reach": "near"}).success


CALLER = """
import scipy.optimize
def succeeds():
    return scipy.optimize.fsolve(lambda x: x**3 - 2 * x + 2, 1.0, full_output=True)[2] == 1
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "printed"),
    [
        ([], "False True True"),
        (["--reach", "far"], "True True True"),
        (["--reach=near"], "False False True"),
    ],
)
def test_packages_are_near_and_programs_far(tmp_path, flag, printed):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages" / "package.py").write_text(CALLER)
    (tmp_path / "program.py").write_text(
        f"{CALLER}import sys, scipy_nl_ext\nsys.path.append('site-packages')\nimport package\n"
        "direct = scipy_nl_ext.root(lambda x: x**3 - 2 * x + 2, 1.0).success\n"
        "print(package.succeeds(), succeeds(), direct)"
    )
    assert run_python("-m", "scipy_nl_ext", *flag, "program.py", cwd=tmp_path).strip() == printed


@pytest.mark.slow
@pytest.mark.parametrize("how", ["spawn", "forkserver"])
def test_a_program_knows_its_file_and_its_workers_are_patched(tmp_path, how):
    (tmp_path / "program.py").write_text(
        "import multiprocessing, os, sys\nfrom scipy.optimize import root\n"
        "def whose(_):\n    return root.__module__[:12]\n"
        "if __name__ == '__main__':\n"
        "    with multiprocessing.get_context(sys.argv[1]).Pool(1) as pool:\n"
        "        print(os.path.isabs(__file__), sys.argv[0], *pool.map(whose, [0]))"
    )
    printed = run_python("-m", "scipy_nl_ext", "program.py", how, cwd=tmp_path)
    assert printed == "True program.py scipy_nl_ext\n"


def test_a_steam_table_keeps_its_fallback(tmp_path):
    pytest.importorskip("iapws")
    (tmp_path / "steam.py").write_text(
        "from iapws import IAPWS95\nprint(IAPWS95(h=1006.3718, s=3.659626).T)"
    )
    assert float(run_python("-m", "scipy_nl_ext", "steam.py", cwd=tmp_path)) == pytest.approx(275)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_a_distribution_is_fitted_from_a_failed_solves_point(seed):
    data = np.random.default_rng(seed).standard_t(4, 200)
    plain = scipy.stats.beta.nnlf(scipy.stats.beta.fit(data), data)
    with patch_scipy():
        patched = scipy.stats.beta.nnlf(scipy.stats.beta.fit(data), data)
    assert patched <= plain + 1


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: math.exp(x[0]) - x[0],
        lambda x: (x[0] - 3) ** 2 + 1 + 0 * math.sqrt(x[0] + 20),
        lambda x: (x[0] - 3) ** 2 + 1 + 1e-9 * float(x[0] + 20) ** 0.5,
    ],
)
def test_a_later_search_does_not_raise_where_scipy_returns(fun):
    assert scipy.optimize.fsolve(fun, 1, full_output=True)[2] != 1
    assert fsolve(fun, 1, full_output=True)[2] != 1


class Outside(Exception):
    pass


def logarithm(x):
    if x <= 0:
        raise Outside
    return math.log(x) + 3


SOLVES = {
    "root": lambda **o: root(lambda x: logarithm(x[0]), 8, options=o).x,
    "newton": lambda **o: root(lambda x: logarithm(x[0]), 8, method="newton", options=o).x,
    "hybr": lambda **o: root(lambda x: logarithm(x[0]), 8, method="hybr", options=o).x,
    "fsolve": lambda **o: fsolve(lambda x: logarithm(x[0]), 8, options=o),
    "Solver": lambda **o: Solver(lambda x: logarithm(x[0]), **o).solve(8).x,
    "least_squares": lambda **o: least_squares(lambda x: logarithm(x[0]), 8, options=o).x,
    "trf": lambda **o: least_squares(lambda x: logarithm(x[0]), 8, method="trf", options=o).x,
    "curve_fit": lambda **o: curve_fit(lambda t, a: logarithm(a) * t, [1, 2], [0, 0], 8, options=o)[
        0
    ],
    "minimize": lambda **o: minimize(lambda x: logarithm(x[0]) ** 2, 0.5, options=o).x,
    "SLSQP": lambda **o: minimize(lambda x: logarithm(x[0]) ** 2, 0.5, method="SLSQP", options=o).x,
}


@pytest.mark.parametrize("name", SOLVES)
def test_domain_errors_shorten_the_step(name):
    assert_allclose(SOLVES[name](domain_errors=Outside), math.exp(-3), rtol=1e-3)
    with pytest.raises(Outside) as caught:
        SOLVES[name]()
    if name not in ("hybr", "trf", "SLSQP"):
        assert "Raised at x = [" in caught.value.__notes__[0]
        assert "'domain_errors': Outside" in caught.value.__notes__[0]


def test_domain_errors_do_not_cover_the_start_and_are_checked():
    with pytest.raises(Outside):
        root(lambda x: logarithm(x[0]), -1, options={"domain_errors": (Outside, KeyError)})
    with pytest.raises(TypeError, match="domain_errors must be"):
        root(np.sinh, 1, options={"domain_errors": "ValueError"})


@pytest.mark.parametrize(
    "solve", [least_squares, lambda fun, x0: minimize(lambda x: fun(x)[0] ** 2, x0)]
)
@pytest.mark.parametrize("when", [1, 2, 5])
def test_an_exception_that_is_not_about_the_point_passes_through(solve, when):
    def fail_once(x):
        if fun.calls == when:
            raise ValueError("mine")
        return x**3 - 2

    fun = Recorded(fail_once)
    with pytest.raises(ValueError, match="mine"):
        solve(fun, [5.0])


@pytest.mark.parametrize(
    "solve",
    [
        root,
        lambda fun, x0: root(fun, x0, method="newton"),
        least_squares,
        lambda fun, x0: minimize(lambda x: fun(x)[0] ** 2, x0),
        lambda fun, x0: curve_fit(lambda t, a: t * fun(a), [1, 2], [0.1, 0], x0),
    ],
)
def test_the_callers_errstate_reaches_the_function(solve):
    def fun(x):
        modes.add((np.geterr()["over"], np.geterr()["divide"]))
        return x**3 - 2

    modes = set()
    with np.errstate(over="raise", divide="warn"):
        solve(fun, [5.0])
    assert modes == {("raise", "ignore")}


@pytest.mark.parametrize(
    "call",
    [
        lambda o: o.fsolve(np.sinh, [np.nan], full_output=True)[::2],
        lambda o: [o.root(np.sinh, [1, np.inf])[field] for field in ("x", "success")],
        lambda o: [o.minimize(lambda x: x @ x, [np.nan])[field] for field in ("x", "status")],
        lambda o: o.curve_fit(lambda t, a: np.log(-a) * t, [1, 2], [1, 2]),
        lambda o: o.curve_fit(lambda t, a: a * t, [1, 2], [1, 2], np.nan),
    ],
)
def test_patched_a_start_that_is_not_finite_gets_scipys_failure(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain = call(scipy.optimize)
        with patch_scipy():
            patched = call(scipy.optimize)
    for ours, theirs in zip(patched, plain, strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize(("rate", "window", "passed"), [(0.9, 0, 5), (0.9, 4, 60), (0.999, 4, 5)])
def test_a_steady_descent_from_a_peak_is_not_cut_short(rate, window, passed):
    iterates = (Point(None, None, 100 * rate**k) for k in range(60))
    assert len(list(until_stalled(while_improving(iterates, 1.0, 5, 0.05, window)))) == passed


@pytest.mark.parametrize("given", ["jac", "jac_sparsity"])
def test_an_insulated_plate_with_a_net_source_has_no_root(given):
    side = 30
    slopes = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
    matrix = sparse.csr_array(961 * sparse.kronsum(slopes.T @ slopes, slopes.T @ slopes))
    source = np.tile(np.cos(np.linspace(0, np.pi, side)), side) + 1e-4
    form = {"jac": lambda u: matrix} if given == "jac" else {"options": {given: matrix}}
    result = root(lambda u: matrix @ u - source, np.zeros(side**2), **form)
    assert (result.success, result.status) == (False, 4)
    assert np.abs(result.x).max() < 1


def test_an_approximate_linear_solver_does_not_make_the_jacobian_singular():
    problem, options = problems.bratu(30), {"linear_solver": lambda matrix: splu(1.4 * matrix)}
    assert root(problem.fun, problem.x0, jac=problem.jac, method="newton", options=options).success
