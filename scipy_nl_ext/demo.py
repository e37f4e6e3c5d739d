"""Solve a system of 250,000 unknowns and show how it went: ``python -m scipy_nl_ext.demo``."""

import argparse
import time

from . import problems, root


def _main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scipy_nl_ext.demo", description=__doc__)
    parser.add_argument("--side", type=int, default=500, help="mesh points a side (default 500)")
    side = parser.parse_args().side
    if side < 1:
        parser.error(f"--side must be at least 1, got {side}")

    problem = problems.bratu(side)
    print(f"Bratu's equation on a {side} by {side} mesh: {problem.x0.size:,} unknowns.")
    print('root(fun, x0, jac=sparse_jacobian, options={"disp": True})\n')
    began = time.perf_counter()
    result = root(problem.fun, problem.x0, jac=problem.jac, options={"disp": True})
    seconds, outcome = time.perf_counter() - began, "Converged" if result.success else "Failed"
    print(
        f"\n{outcome} in {seconds:.2f} s with the linear solver {result.linear_solver}. "
        f"The solution peaks at {result.x.max():.6f}.\n"
        f"A dense Jacobian would have taken {8e-9 * problem.x0.size**2:,.3g} GB."
    )
    return 0 if result.success else 1


if __name__ == "__main__":
    raise SystemExit(_main())
