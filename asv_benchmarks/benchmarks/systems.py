"""The large sparse systems, by name."""

import numpy as np

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from .common import sized
from .datasets import grid

SYSTEMS = {
    "Bratu 2-D": lambda: problems.bratu(sized(512, 48)),
    "Bratu 3-D": lambda: problems.bratu(sized(40, 8), dimensions=3),
    "Tridiagonal": lambda: problems.broyden_tridiagonal(sized(10**6, 1000)),
    "Burgers": lambda: problems.burgers(sized(256, 48)),
    "Grid 9241": lambda: grid(sized("case9241pegase", "case1354pegase")),
    "Grid 25k": lambda: grid(sized("ACTIVSg25k", "case1354pegase")),
}
AWKWARD = {
    name: lambda name=name: problems.awkward(
        name, sized(200 if name == "reaction-diffusion" else 300, 48)
    )
    for name in problems.AWKWARD
}
ALL_SYSTEMS = SYSTEMS | AWKWARD


def shuffled(problem):
    """The function alone, with its unknowns in random order."""
    order = np.random.default_rng(0).permutation(problem.x0.size)
    return problems.RootProblem(problem.name, lambda x: problem.fun(x[order]), problem.x0)


def solve(problem, method=None, **options):
    """Solve to the problem's bound, or raise: a failure has no time."""
    options["fatol"] = problem.fatol
    result = optimize.root(problem.fun, problem.x0, method=method, jac=problem.jac, options=options)
    if not np.abs(problem.fun(result.x)).max() <= problem.fatol:
        raise RuntimeError(f"{problem.name}: {result.message}")
    return result


def standard_options(method, problem):
    """What one of our methods gets on a standard set: a budget, and a pattern if it needs one."""
    options = {} if method == "auto" else {"maxfev": 5000}
    if method == "schubert":
        options["jac_sparsity"] = np.ones((problem.x0.size,) * 2)
    return options
