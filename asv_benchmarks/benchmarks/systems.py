"""The large sparse systems, by name."""

from functools import partial

import numpy as np

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

from . import field
from .common import sized
from .datasets import grid
from .further import FURTHER
from .published import PUBLISHED
from .untuned import UNTUNED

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


def built(builder, full, small, *arguments, **keywords):
    """A maker of one of `field`'s systems, at its full or its small size."""

    def make():
        fun, jac, x0, bound = builder(sized(full, small), *arguments, **keywords)
        return problems.RootProblem(getattr(builder, "func", builder).__name__, fun, x0, jac, bound)

    return make


FIELD = {
    "navier-stokes": built(field.navier_stokes, 48, 10, 100),
    "thermal-cavity": built(field.thermal_cavity, 80, 20),
    "neo-hookean": built(field.neo_hookean, 10, 3),
    "minimal-surface": built(field.minimal_surface, 50_000, 2500),
    "poisson-p2": built(field.poisson_p2, 110, 24),
    "drift-diffusion": built(field.drift_diffusion, 80, 28),
    "pipe-network": built(field.pipe_network, 80_000, 2000),
    "reactor": built(field.reactor, 8000, 200),
    "kepler": built(field.kepler, 100_000, 3000),
    "robot-arms": built(field.robot_arms, 100_000, 1500),
    "periodic-ring": built(field.periodic_ring, 500_000, 3000),
}
STENCILS_AND_GRIDS = SYSTEMS | AWKWARD
INDEFINITE = {"opposed-laplacians": built(field.opposed_laplacians, 150, 40)}
LITERATURE = {name: built(*sizes) for name, sizes in PUBLISHED.items()}
OTHER_FIELDS = {name: built(*sizes) for name, sizes in FURTHER.items()}
UNSEEN = {name: built(*sizes) for name, sizes in UNTUNED.items()}
ALL_SYSTEMS = STENCILS_AND_GRIDS | FIELD | INDEFINITE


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


def prepared(before, problem):
    before()
    return partial(solve, problem)


def standard_options(method, problem):
    """What one of our methods gets on a standard set: a budget, and a pattern if it needs one."""
    options = {} if method == "auto" else {"maxfev": 5000}
    if method == "schubert":
        options["jac_sparsity"] = np.ones((problem.x0.size,) * 2)
    return options
