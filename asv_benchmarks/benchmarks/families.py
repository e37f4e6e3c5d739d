"""Every method beside SciPy's of the same family: time, memory, calls and failures.

The first three are measured on one problem that all the methods solve, and failures on a standard
set. Points are judged here, whatever a solver says of them.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import scipy.optimize
from scipy import sparse

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from . import datasets, geometry
from .common import sized
from .systems import standard_options

GTOL = 1e-5
FACTORS = sized((1, 10, 100), (1,))
# SciPy's methods with no limit on calls take minutes to give up on some of the standard set.
STEPS = sized(300, 30)


class _Family:
    """A subclass gives `params`, `make_problem`, `standard_set`, `solve` and `is_solved`."""

    param_names = ["method"]

    def setup(self, method):
        warnings.simplefilter("ignore")
        self.problem = self.make_problem()

    def time_solve(self, method):
        x = self.solve(method, self.problem).x
        assert self.is_solved(self.problem, x), "A failure has no time."

    def peakmem_solve(self, method):
        self.time_solve(method)

    def track_calls(self, method):
        calls = 0

        def fun(x):
            nonlocal calls
            calls += 1
            return self.problem.fun(x)

        x = self.solve(method, self.with_function(fun)).x
        assert self.is_solved(self.problem, x)
        return calls

    track_calls.unit = "calls"

    def with_function(self, fun):
        return replace(self.problem, fun=fun)

    def track_unsolved(self, method):
        def fails(problem):
            try:
                return not self.is_solved(problem, self.solve(method, problem).x)
            except (ValueError, ArithmeticError):  # Some of SciPy's methods raise as they diverge.
                return True

        return sum(map(fails, self.standard_set()))

    track_unsolved.unit = "problems"


class _Equations(_Family):
    """The standard set is 22 systems of Moré, Garbow and Hillstrom, from three starts each."""

    def standard_set(self):
        names = sized(problems.MGH_SYSTEMS, problems.MGH_SYSTEMS[:2])
        return [problems.mgh_system(name, factor) for name in names for factor in FACTORS]

    def is_solved(self, problem, x):
        return np.abs(problem.fun(x)).max() <= problem.fatol

    def solve(self, method, problem):
        name = method.removeprefix("SciPy ")
        if name in ("hybr", "lm") and name != method:
            jac = problem.jac and (lambda x: sparse.csr_array(problem.jac(x)).toarray())
            return scipy.optimize.root(problem.fun, problem.x0, method=name, jac=jac, tol=1e-12)
        options = {"fatol": problem.fatol}
        if name != method:
            options |= {"ftol": 0, "maxfev": 5000} if name == "df-sane" else {"maxiter": STEPS}
            if name.startswith("broyden") and problem.x0 is self.problem.x0:
                # They diverge from their default start, so they are told the Jacobian's scale.
                options["jac_options"] = {"alpha": -0.25}
            return scipy.optimize.root(problem.fun, problem.x0, method=name, options=options)
        options |= standard_options(name, problem)
        return getattr(optimize.roots, name)(problem.fun, problem.x0, jac=problem.jac, **options)


class EquationsWithJacobian(_Equations):
    """Broyden's tridiagonal system, at a size that SciPy's dense methods can take."""

    params = ["auto", "newton", "dogleg", "lm", "schubert", "ptc", "ilm", "SciPy hybr", "SciPy lm"]

    def make_problem(self):
        return problems.broyden_tridiagonal(sized(1000, 30))


class EquationsWithoutJacobian(_Equations):
    """A monotone tridiagonal system of 200,000 unknowns."""

    params = [
        *("krylov", "SciPy krylov", "broyden1", "SciPy broyden1", "broyden2", "SciPy broyden2"),
        *("df_sane", "nf_df_sane", "filter_df_sane", "SciPy df-sane", "ttdfp", "spectral_ttdfp"),
    ]

    def make_problem(self):
        return problems.monotone(3, sized(200_000, 100), start=5)


def products(hess):
    """SciPy's trust-ncg takes no sparse matrix, so it gets products with one that is kept."""
    at = matrix = None

    def hessp(x, v):
        nonlocal at, matrix
        if not np.array_equal(x, at):
            at, matrix = x.copy(), hess(x)
        return matrix @ v

    return hessp


class _Minimisation(_Family):
    """The standard set is 18 functions of Moré, Garbow and Hillstrom, from three starts each."""

    def standard_set(self):
        names = sized(problems.MGH_FUNCTIONS, problems.MGH_FUNCTIONS[:2])
        return [problems.mgh_function(name, factor) for name in names for factor in FACTORS]

    def is_solved(self, problem, x):
        return np.abs(problem.jac(x)).max() <= GTOL

    def solve(self, method, problem):
        name = method.removeprefix("SciPy ")
        call = {"jac": problem.jac, "options": {"gtol": GTOL, "maxiter": 5 * STEPS}}
        if name in ("newton", "conjugate_directions"):
            call["hess"] = problem.hess
        elif name == "trust-ncg":
            call["hessp"] = products(problem.hess)
        elif name == "L-BFGS-B":
            call["options"]["ftol"] = 0
        if name != method:
            return scipy.optimize.minimize(problem.fun, problem.x0, method=name, **call)
        call["options"]["maxfev"] = 15_000  # The default of SciPy's L-BFGS-B.
        return optimize.minimize(problem.fun, problem.x0, method=name, **call)


class DenseMinimisers(_Minimisation):
    """A chain of 200 masses."""

    params = ["auto", "quasi_newton", "bfgs_mwwp", "conjugate_directions", "SciPy BFGS"]

    def make_problem(self):
        return problems.chain(sized(200, 10))


class LargeMinimisers(_Minimisation):
    """A chain of 20,000 masses."""

    params = ["lbfgs", "SciPy L-BFGS-B", "nlcg", "SciPy CG", "newton", "SciPy trust-ncg"]

    def make_problem(self):
        return problems.chain(sized(20_000, 100))


def least_cost():
    family = LeastSquares()
    return family.solve("lm", family.make_problem()).cost


class LeastSquares(_Family):
    """A pose graph, from its pattern. The standard set is NIST's 27 fits, from two starts each."""

    params = ["lm", "SciPy trf"]

    def make_problem(self):
        return geometry.generated_pose_graph(sized(40, 6))

    def with_function(self, fun):
        return self.problem._replace(fun=fun)

    def solve(self, method, problem):
        library, scale = (optimize, None) if method == "lm" else (scipy.optimize, "jac")
        return library.least_squares(
            problem.fun, problem.x0, jac_sparsity=problem.jac_sparsity, x_scale=scale
        )

    def is_solved(self, problem, x):
        return np.sum(problem.fun(x) ** 2) / 2 <= 1.005 * self.least_cost

    def setup(self, method):
        super().setup(method)
        # In this process, the reference solve would count towards every method's peak memory.
        with ProcessPoolExecutor(1) as pool:
            self.least_cost = pool.submit(least_cost).result()

    def track_unsolved(self, method):
        """Fits with default options that miss a certified parameter in the fourth digit."""
        library = optimize if method == "lm" else scipy.optimize

        def fails(model, x, y, start, certified):
            found = library.least_squares(lambda b: model(x, *b) - y, start).x
            return not np.allclose(found, certified, rtol=1e-4, atol=0)

        try:
            sets = [datasets.nist(name) for name in datasets.NIST_MODELS]
        except datasets.MissingData:
            return float("nan")
        return sum(fails(*data[:3], start, data[4]) for data in sets for start in data[3])

    track_unsolved.unit = "problems"
