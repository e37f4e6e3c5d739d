"""The sets of the corpus. Each yields (case, solved, false verdict, work)."""

import itertools
import json
import sys
import warnings
from contextlib import suppress

import numpy as np
from benchmarks import datasets
from benchmarks.systems import ALL_SYSTEMS, LITERATURE, OTHER_FIELDS
from generated import families
from hock_schittkowski import PROBLEMS
from scipy.sparse.linalg import LinearOperator

import scipy_nl_ext as optimize
from scipy_nl_ext import problems

FACTORS = (1, 10, 100)
#: The generator's faults that are wrong statements, as opposed to honest failures.
FALSEHOODS = ("false", "wrong", "worse", "inconsistent", "exception", "fails where")


def work(result):
    return result.nfev + result.njev


def hard_systems(seed=None):
    """Moré, Garbow and Hillstrom's systems; with a seed, in random units."""
    rng = np.random.default_rng(seed)
    for name, factor in itertools.product(problems.MGH_SYSTEMS, FACTORS):
        problem = problems.mgh_system(name, factor)
        rows, units = 10.0 ** (rng.integers(-4, 5, (2, problem.x0.size)) * (seed is not None))
        result = optimize.root(
            lambda y, p=problem, rows=rows, units=units: rows * p.fun(units * y), problem.x0 / units
        )
        left = np.abs(problem.fun(units * result.x)).max()
        solved = result.success and left <= problem.fatol
        yield f"{name} x{factor}, {seed}", solved, result.success and left > 1e-3, work(result)


def scaled_systems():
    return itertools.chain.from_iterable(map(hard_systems, (1, 2, 3)))


def minima():
    for name, factor, has_jac in itertools.product(problems.MGH_FUNCTIONS, FACTORS, (True, False)):
        problem = problems.mgh_function(name, factor)
        result = optimize.minimize(problem.fun, problem.x0, jac=problem.jac if has_jac else None)
        polished = optimize.minimizers.newton(problem.fun, result.x, jac=problem.jac, maxiter=5)
        gain = result.fun - polished.fun
        is_low = gain <= 1e-3 * abs(result.fun) + 1e-8
        case = f"{name} x{factor}" + ", jac" * has_jac
        yield case, result.success and is_low, result.success and not is_low, work(result)


def fits():
    """NIST's certified fits, from its two starts and from a third that is further out."""
    for name in datasets.NIST_MODELS:
        with suppress(datasets.MissingData):
            model, x, y, starts, certified, _ = datasets.nist(name)
            least = np.sum(np.square(model(x, *certified) - y)) / 2
            for k, start in enumerate([*starts, starts[0] ** 2 / certified]):
                with suppress(ValueError):
                    fit = optimize.least_squares(lambda b, m=model, x=x, y=y: m(x, *b) - y, start)
                    is_low = fit.cost <= 1.0001 * least + 1e-20
                    yield f"{name}, start {k + 1}", fit.success and is_low, False, work(fit)


def constrained():
    """Hock and Schittkowski's problems, as published and with each function in a random unit."""
    for (number, problem), seed in itertools.product(PROBLEMS.items(), (None, 1)):
        call, _ = problem.call(None if seed is None else np.random.default_rng([seed, number]))
        result = optimize.minimize(**call)
        error = problem.error(result.x) if result.success else np.nan
        yield f"{number}, {seed}", error <= 1e-6, error > 5e-4, work(result)


def large_systems(makers):
    """Each with its Jacobian and the bound; with the pattern alone; and with no bound."""
    for name, make in makers.items():
        with suppress(datasets.MissingData):
            problem = make()
            pattern = problem.jac(problem.x0 + 1e-3 * np.cos(np.arange(problem.x0.size)))
            for form, jac, options in (
                ("jac", problem.jac, {"fatol": problem.fatol}),
                ("pattern", None, {"fatol": problem.fatol, "jac_sparsity": pattern}),
                ("no fatol", problem.jac, {}),
            ):
                try:
                    result = optimize.root(problem.fun, problem.x0, jac=jac, options=options)
                except TypeError:
                    yield f"{name}, {form}", False, True, 0
                    continue
                left = np.abs(problem.fun(result.x)).max() / problem.fatol
                calls = result.nfev + 10 * result.njev
                yield f"{name}, {form}", result.success, result.success and left > 1e4, calls


def generated(seeds):
    for seed in seeds:
        # A few calls of a thousand unknowns and more would take most of the time.
        if not families.is_planted(seed) or families.trial(seed).problem.start.size <= 400:
            record = families.record(seed)
            is_false = any(fault.kind.startswith(FALSEHOODS) for fault in record.faults)
            yield f"{seed} {record.family}", record.solved, is_false, record.nfev + record.njev


def later_families():
    """Constrained problems, many fits, covariances of large ones, and branches."""
    return generated(first + k for first, _ in families.LATER.values() for k in range(40))


def operator_fit(name, problem):
    """A system as a fit, with only products for a Jacobian. Its work is in those."""
    products = itertools.count()

    def counted(matrix):
        return lambda v: (next(products), matrix @ v)[1]

    def jac(x):
        matrix = problem.jac(x)
        return LinearOperator(matrix.shape, counted(matrix), counted(matrix.T), dtype=float)

    fit = optimize.least_squares(problem.fun, problem.x0, jac)
    return name, fit.success and np.abs(fit.fun).max() <= 1e-5, False, next(products)


def operator_fits():
    yield operator_fit("bratu", problems.bratu(30))
    yield operator_fit("broyden", problems.broyden_tridiagonal(2000))
    for name, factor in itertools.product(problems.MGH_SYSTEMS, FACTORS[:2]):
        yield operator_fit(f"{name} x{factor}", problems.mgh_system(name, factor))


SETS = {
    "generated": lambda: generated(range(1000)),
    "later": later_families,
    "operators": operator_fits,
    "literature": lambda: large_systems(LITERATURE | OTHER_FIELDS),
    "benchmarks": lambda: large_systems(ALL_SYSTEMS),
    "scaled": scaled_systems,
    "hard": hard_systems,
    "minima": minima,
    "fits": fits,
    "constrained": constrained,
}


def leave_out(names):
    """Have the driver pass over the rows of these names."""
    from scipy_nl_ext._core.stages import StagedDriver

    walk = StagedDriver.walk
    StagedDriver.walk = lambda self, stages: walk(self, [s for s in stages if s.name not in names])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[2]:
        leave_out(sys.argv[2].split(","))
    with np.errstate(all="ignore"):
        rows = {case: [float(entry) for entry in row] for case, *row in SETS[sys.argv[1]]()}
    print(json.dumps(rows))
