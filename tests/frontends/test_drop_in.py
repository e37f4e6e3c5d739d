"""Changing one import, or nothing at all."""

import inspect
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from support import run_python

import scipy_nl_ext
from scipy_nl_ext import fsolve, patch_scipy, problems, roots, unpatch_scipy

FRONT_ENDS = ["root", "fsolve", "least_squares", "curve_fit", "minimize"]


def cubic(x, c=8.0):
    return x**3 - c


@pytest.mark.parametrize(
    "call",
    [
        {},
        {"args": 27.0, "xtol": 1e-12, "factor": 1, "diag": [1, 2], "epsfcn": 1e-12},
        {"fprime": lambda x: np.diag(3 * x**2), "col_deriv": 1, "maxfev": 100},
        {"band": (0, 0)},
    ],
)
def test_fsolve_returns_what_scipys_does(call):
    ours, theirs = (
        f(cubic, [1, 1], full_output=True, **call) for f in (fsolve, scipy.optimize.fsolve)
    )
    assert_allclose(ours[0], theirs[0])
    assert {k: np.shape(v) for k, v in ours[1].items()} == {
        k: np.shape(v) for k, v in theirs[1].items()
    }
    assert ours[2] == theirs[2] == 1
    assert list(inspect.signature(fsolve).parameters) == [
        *inspect.signature(scipy.optimize.fsolve).parameters,
        "options",
    ]


def test_fsolve_warns_of_a_failure_unless_asked_for_the_full_output():
    with pytest.warns(RuntimeWarning, match="maxfev"):
        fsolve(cubic, [100.0], maxfev=3)
    assert fsolve(lambda x: x**2 + 1, 1.0, full_output=True)[2] in (4, 5)


@pytest.mark.parametrize("n", [1, 2, 10])
def test_watching_a_small_solve_does_not_change_it(n):
    problem = problems.broyden_tridiagonal(n)
    bare = roots.auto(problem.fun, problem.x0)
    watched = roots.auto(problem.fun, problem.x0, history=True)
    assert_array_equal(bare.x, watched.x)
    assert (bare.nit, bare.message) == (watched.nit, watched.message)


def test_other_names_pass_through():
    for name in set(scipy.optimize.__all__) - set(FRONT_ENDS):
        assert getattr(scipy_nl_ext, name) is getattr(scipy.optimize, name)
    assert "brentq" in dir(scipy_nl_ext)
    assert not hasattr(scipy_nl_ext, "_minpack")


def installed():
    return {getattr(scipy.optimize, name) is getattr(scipy_nl_ext, name) for name in FRONT_ENDS}


def test_patching_repeats_nests_and_undoes():
    with pytest.raises(TypeError, match=r"patch_scipy\(\)"):
        scipy.optimize.root(cubic, [1.0], method=roots.newton)
    with patch_scipy():
        with patch_scipy():
            assert scipy.optimize.root(cubic, [1.0], method=roots.newton).method == "newton"
            assert "fjac" in scipy.optimize.root(cubic, [1.0], method="lm")
        assert installed() == {True}
    assert installed() == {False}
    patch_scipy(), patch_scipy()
    assert installed() == {True}
    unpatch_scipy(), unpatch_scipy()
    assert installed() == {False}


@pytest.mark.slow
@pytest.mark.parametrize("how", [["program.py"], ["-m", "program"]])
def test_running_a_program_patched(tmp_path, how):
    (tmp_path / "beside.py").write_text("")
    (tmp_path / "program.py").write_text(
        "import sys, beside\nfrom scipy.optimize import root\n"
        "print(__name__, root.__module__[:12], sys.argv[1:])"
    )
    printed = run_python("-m", "scipy_nl_ext", *how, "-x", "1", cwd=tmp_path)
    assert printed == "__main__ scipy_nl_ext ['-x', '1']\n"


PUBLISHED_FITS = {
    "lmfit": """
        from lmfit.models import GaussianModel, LinearModel
        y = 3 * np.exp(-((x - 0.2) ** 2) / 0.1) + x + 0.1 * noise
        model = GaussianModel() + LinearModel()
        start = model.make_params(amplitude=1, center=0, sigma=0.3, slope=0, intercept=0)
        for method in "least_squares", "bfgs":
            fit = model.fit(y, start, x=x, method=method)
            print(*(fit.params[name].value for name in fit.var_names))
        """,
    "statsmodels": """
        import statsmodels.api as sm
        model = sm.Logit(2 * x + noise > 0.3, sm.add_constant(x))
        print(*model.fit(method="minimize", min_method=None, disp=0, gtol=1e-9).params)
        from statsmodels.stats.power import TTestIndPower
        print(TTestIndPower().solve_power(0.4, nobs1=80, alpha=0.05, power=0.8, ratio=None))
        """,
}


@pytest.mark.slow
@pytest.mark.parametrize("package", PUBLISHED_FITS)
def test_published_packages_give_the_same_fits_patched(package, tmp_path):
    if find_spec(package) is None:
        pytest.skip(f"needs {package}")
    # The profiler's hook shows that the package really does call us.
    script = tmp_path / "fit.py"
    script.write_text(
        "import sys, numpy as np\n"
        "x, noise = np.linspace(-1, 1, 200), np.random.default_rng(0).normal(size=200)\n"
        f"import {package}\nours = set()\n"
        "sys.setprofile(lambda frame, *_: ours.add('_frontends' in frame.f_code.co_filename))\n"
        + inspect.cleandoc(PUBLISHED_FITS[package])
        + "\nsys.setprofile(None)\nprint(int(True in ours))"
    )
    plain, patched = (
        np.array(run_python(*prefix, str(script)).split(), float)
        for prefix in ([], ["-m", "scipy_nl_ext"])
    )
    assert (plain[-1], patched[-1]) == (0, 1)
    assert_allclose(patched[:-1], plain[:-1], rtol=1e-5)


@pytest.mark.slow
def test_scipys_own_tests_pass_patched_but_for_the_listed_differences(tmp_path):
    modules = ["_root", "_spectral", "nonlin", "minpack", "least_squares", "optimize"]
    folder = Path(scipy.optimize.__file__).with_name("tests")
    if not folder.exists():
        pytest.skip("this build of SciPy has no tests")
    (tmp_path / "pytest.ini").write_text("[pytest]")
    flags = ["-q", "-rfE", "--tb=no", "-c", "pytest.ini", "-p", "no:cacheprovider"]
    files = [str(folder / f"test_{module}.py") for module in modules]
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTEST")
    }
    report = subprocess.run(
        [sys.executable, "-m", "scipy_nl_ext", "-m", "pytest", *flags, *files],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    ).stdout
    failed = re.findall(r"^(?:FAILED|ERROR) \S*?::(\S+?)(?:\[.*)?(?: - .*)?$", report, re.MULTILINE)
    passed = int(re.search(r"(\d+) passed", report)[1])
    print(f"{passed} of SciPy's tests passed and {len(failed)} did not")
    listed = (Path(__file__).parents[2] / "docs" / "differences.md").read_text(encoding="utf-8")
    assert [name for name in failed if f"`{name}`" not in listed] == []
    assert len(failed) <= 0.02 * (passed + len(failed))
