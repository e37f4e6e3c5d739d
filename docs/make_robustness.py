"""Regenerate docs/robustness.md and the tests' list of known failures.

python docs/make_robustness.py
"""

import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.optimize
from make_papers import table

from scipy_nl_ext import problems, root, roots

FACTORS = (1, 10, 100)
SCIPY = ("hybr", "lm", "broyden1", "krylov", "df-sane")
HERE = Path(__file__).parent


def outcome(solve, problem, rows=1.0, units=1.0):
    """Whether the point is a root in the original units, and whether the solver says so."""
    try:
        result = solve(lambda y: rows * problem.fun(units * y), problem.x0 / units)
    except (ValueError, OverflowError, np.linalg.LinAlgError):  # SciPy's methods raise on overflow.
        return False, False
    return bool(np.abs(problem.fun(units * result.x)).max() <= problem.fatol), bool(result.success)


def solvers():
    for name in roots.__all__:
        method = getattr(roots, name)
        yield (
            name,
            lambda fun, x0, method=method: root(
                fun, x0, method=method, options=options(method, x0)
            ),
        )
    for name in SCIPY:
        limit = {"maxiter": 300} if name in ("broyden1", "krylov") else {}
        yield f"SciPy {name}", partial(scipy.optimize.root, method=name, options=limit)


def options(method, x0):
    if method is roots.schubert:
        return {"jac_sparsity": np.ones((x0.size, x0.size)), "maxfev": 5000}
    return {} if method is roots.auto else {"maxfev": 5000}


def main():
    warnings.simplefilter("ignore")
    cases = {name: [problems.mgh_system(name, k) for k in FACTORS] for name in problems.MGH_SYSTEMS}
    summary, unsolved = [], {}
    for label, solve in solvers():
        rng = np.random.default_rng(1)
        plain = {name: [outcome(solve, p) for p in group] for name, group in cases.items()}
        scaled = [
            outcome(solve, p, *10.0 ** rng.integers(-4, 5, (2, p.x0.size)))
            for group in cases.values()
            for p in group
        ]
        runs = [run for group in plain.values() for run in group]
        verdicts = [
            sum(run == wrong for run in runs + scaled) for wrong in ((False, True), (True, False))
        ]
        summary.append(
            [f"`{label}`", sum(r for r, _ in runs), sum(r for r, _ in scaled), *verdicts]
        )
        unsolved[label] = {
            name: [k for k, (r, _) in zip(FACTORS, group, strict=True) if not r]
            for name, group in plain.items()
        }
    by_problem = [
        [name, *(" ".join(map(str, misses[name])) for misses in unsolved.values())]
        for name in cases
    ]
    page = [
        "# Every method on every problem",
        "The 22 systems of Moré, Garbow and Hillstrom from 1, 10 and 100 times the standard "
        "start, with no Jacobian. Solved means `max|F| <= 1e-6`. In the scaled runs, each equation "
        "and each unknown is multiplied by a random power of ten from -4 to 4, and the point is "
        "judged in the original units. Our methods other than `auto` get 5000 calls, and "
        "SciPy's `broyden1` and `krylov` 300 iterations. "
        f"`python docs/make_robustness.py` writes this page, here with SciPy {scipy.__version__}.",
        table(
            ["Method", "Solved of 66", "Scaled", "Success, not solved", "Failure, solved"], summary
        ),
        "The last two columns cover both sets of runs. Our `success` asks for a relative accuracy "
        "in `x`, so a slow method can pass the bound on `F` and still report a failure.",
        "## The starts that each method fails from",
        table(["Problem", *(f"`{label}`" for label in unsolved)], by_problem),
    ]
    (HERE / "robustness.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    known = {name: [p for p, ks in unsolved[name].items() if 1 in ks] for name in roots.__all__}
    (HERE.parent / "tests" / "known_failures.json").write_text(json.dumps(known, indent=1) + "\n")


if __name__ == "__main__":
    main()
