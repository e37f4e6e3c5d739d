import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_array_equal
from support import Recorded

from scipy_nl_ext import plots, problems, root, roots


def test_convergence_draws_each_history():
    results = {
        name: root(lambda x: x**3 - 2, [9.0], method=name, options={"history": True})
        for name in ("newton", "ptc")
    }
    ax = plots.convergence(results, x="nfev")
    assert [line.get_label() for line in ax.lines] == ["newton", "ptc"]
    assert_array_equal(ax.lines[1].get_xdata(), results["ptc"].history["nfev"])
    with pytest.raises(ValueError, match="history=True"):
        plots.convergence(root(np.sin, [3.0]))


def test_the_profile_of_a_known_table():
    a, b = plots.performance_profile({"a": [1, 6, np.inf, np.nan], "b": [2, 2, 5, np.inf]}).lines
    assert_array_equal(a.get_xydata(), [[1, 0.25], [3, 0.5], [6, 0.5]])
    assert_array_equal(b.get_xydata(), [[1, 0.5], [2, 0.75], [6, 0.75]])


def test_compare_counts_and_judges_for_itself():
    def liar(fun, x0, **_):
        return scipy.optimize.OptimizeResult(x=x0, success=True, nfev=0)

    problem = problems.mgh_system("rosenbrock")
    costs, fun = plots.compare(["hybr", roots.newton, liar], [problem]), Recorded(problem.fun)
    scipy.optimize.root(fun, problem.x0)
    assert_array_equal(
        list(costs.values()), [[fun.calls], [roots.newton(problem.fun, problem.x0).nfev], [np.inf]]
    )
    assert np.isfinite(
        plots.compare({"x": "BFGS"}, [problems.mgh_function("beale")], "nit")["x"]
    ).all()
    with pytest.raises(ValueError, match="Unknown method"):
        plots.compare(["nwton"], [problem])
