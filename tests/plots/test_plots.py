import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_array_equal
from support import Recorded

from scipy_nl_ext import continuation, fsolve, minimize, plots, problems, root, roots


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
        list(costs.values()),
        [[fun.calls], [roots.newton(problem.fun, problem.x0, fatol=problem.fatol).nfev], [np.inf]],
    )
    assert np.isfinite(
        plots.compare({"x": "BFGS"}, [problems.mgh_function("beale")], "nit")["x"]
    ).all()
    with pytest.raises(ValueError, match="Unknown solver"):
        plots.compare(["nwton"], [problem])


def test_compare_aims_each_method_at_the_bound():
    minimisers = ["auto", "BFGS", "L-BFGS-B", "trust-ncg"]
    costs = plots.compare(minimisers, [problems.chain(20)], gtol=1e-6)
    costs |= plots.compare(["krylov", "df-sane", roots.dogleg], [problems.bratu(10)])
    assert len(costs) == 7
    assert np.isfinite(list(costs.values())).all(), costs


def test_the_default_minimiser_is_compared_without_a_hessian():
    problem = problems.mgh_function("wood")
    costs = plots.compare(["auto", "newton"], [problem], "nit")
    assert costs["auto"] == minimize(problem.fun, problem.x0, jac=problem.jac, tol=1e-5).nit
    assert costs["auto"] != costs["newton"]


def test_compare_loses_no_method_to_a_shared_name():
    with pytest.raises(ValueError, match="Two methods are called 'lm'"):
        plots.compare(["lm", roots.lm], [problems.bratu(3)])
    with pytest.raises(TypeError, match="RootProblem"):
        plots.compare("lm", [(np.sin, [1.0])])


def test_convergence_shows_zeros_and_negative_values():
    info = fsolve(lambda x: x - 2, [1.0], full_output=True, options={"history": True})[1]
    assert info["history"]["residual"][-1] == 0
    ax = plots.convergence(info, y="Residual")
    drawn = ax.lines[0].get_ydata()
    assert 0 < drawn[-1] < drawn[0] / 10
    assert len(ax.collections) == 1

    result = minimize(lambda x: np.cosh(x[0]) - 5, [3.0], options={"history": True})
    ax = plots.convergence([result], y="fun")
    assert ax.get_yscale() == "linear"
    assert_array_equal(ax.lines[0].get_ydata(), result.history["fun"])


@pytest.mark.parametrize(
    ("keep", "y"), [(None, 1), (None, lambda x: x[1]), (lambda x, p: x[1], None)]
)
def test_a_branch_is_drawn_with_its_folds(keep, y):
    def fun(x, p):
        return [x[0] - 5, x[1] ** 3 - 3 * x[1] - p]

    result = continuation(fun, [5.0, -3.0], (-10, 10), options={"keep": keep})
    ax = plots.branch(result, y)
    assert np.allclose(ax.collections[0].get_offsets(), [[2, -1], [-2, 1]])
    p, x = ax.lines[0].get_data()
    assert np.allclose(np.power(x, 3) - 3 * np.array(x), p, atol=1e-6)


def test_unstable_parts_are_dashed_and_side_branches_are_drawn():
    options = {"stability": True, "switch": True}
    ax = plots.branch(continuation(lambda x, p: p * x - x**3, [0.0], (-1, 1), options=options))
    drawn = [(line.get_linestyle(), *line.get_xydata()[[0, -1]].ravel()) for line in ax.lines]
    assert [style for style, *_ in drawn] == ["-", "--", "-", "-"]
    ends = [[-1, 0, 0, 0], [0, 0, 1, -1], [0, 0, 1, 0], [0, 0, 1, 1]]
    np.testing.assert_allclose(sorted(np.round([rest for _, *rest in drawn], 5).tolist()), ends)
