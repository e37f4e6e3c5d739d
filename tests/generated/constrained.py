"""Convex problems with a planted point and planted multipliers, in random units and forms."""

import warnings

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

import scipy_nl_ext

from .calls import Counted
from .records import Fault, Record


class Planted:
    """At u = 0, `equal` rows are equalities, the rest up to `active` bind, and some bounds do."""

    def __init__(self, rng):
        n = int(rng.choice([2, 3, 5, 10, 30, 400], p=[0.2, 0.2, 0.2, 0.2, 0.15, 0.05]))
        self.active = rng.integers(1, n // 2 + 1)
        self.equal, count = rng.integers(self.active + 1), self.active + rng.integers(3)
        rows = np.arange(count).repeat(2)
        others = (rng.uniform(-0.4, 0.4, rows.size), (rows, rng.integers(n, size=rows.size)))
        self.normals = sparse.csr_array(
            sparse.eye_array(count, n) + sparse.coo_array(others, (count, n))
        )
        self.normals = self.normals if n > 100 else self.normals.toarray()
        is_equal, is_active = np.arange(count) < self.equal, np.arange(count) < self.active
        self.bends, self.slacks = rng.uniform(0, 0.3, count) * ~is_equal, 1.0 * ~is_active
        self.y = (
            rng.uniform(0.5, 2, count)
            * is_active
            * np.where(is_equal, rng.choice([-1, 1], count), 1)
        )
        is_held = (np.arange(n) >= self.active) & (rng.random(n) < 0.2)
        self.lower = np.where(is_held, 0.0, rng.choice([-np.inf, -3.0], n))
        self.slope, self.weights = self.normals.T @ self.y + is_held, rng.uniform(0.5, 5, n)
        self.start = np.maximum(rng.uniform(-1, 1, n), self.lower)

    def f(self, u):
        return 1 + self.slope @ u + self.weights @ (np.hypot(1, u) - 1 + u * u / 10)

    def g(self, u):
        return self.slope + self.weights * (u / np.hypot(1, u) + u / 5)

    def c(self, u):
        v = self.normals @ u
        return self.slacks + v - self.bends * v * v

    def jacobian(self, u):
        return self.normals * (1 - 2 * self.bends * (self.normals @ u))[:, None]


def record(rng):
    """Draw a problem, solve it, and judge the point, the multipliers and the count."""
    p = Planted(rng)
    n, count = p.start.size, p.y.size
    units = 10.0 ** (rng.uniform(-4, 4) + rng.choice([0, 2]) * rng.uniform(-1, 1, n))
    origin = rng.choice([0, 1, 10]) * rng.uniform(-1, 1, n)
    factor, factors = 10.0 ** rng.uniform(-6, 6), 10.0 ** rng.uniform(-4, 4, count)
    has_jac, is_dict = rng.random() < 0.5 or n > 100, rng.random() < 0.5
    method, strays = rng.choice([None, "interior-point"]), []

    def part(rows, upper):
        def fun(x):
            return (factors * p.c(x / units - origin))[rows]

        def jac(x):
            matrix = p.jacobian(x / units - origin) * factors[:, None] / units
            return (sparse.csr_array(matrix) if n > 100 else matrix)[rows]

        given = {"jac": jac} if has_jac else {}
        kind = {"type": "ineq" if upper else "eq", "fun": fun}
        return kind | given if is_dict else NonlinearConstraint(fun, 0, upper, **given)

    @Counted
    def fun(x):
        strays.extend([x] * bool((x < lower).any()))
        return factor * p.f(x / units - origin)

    lower = units * (p.lower + origin)
    parts = [part(slice(p.equal), 0)] * int(p.equal > 0)
    parts += [part(slice(p.equal, None), np.inf)] * int(p.equal < count)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # An old SLSQP says so of its own steps. Calls outside the bounds are counted above.
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = scipy_nl_ext.minimize(
            fun,
            units * (p.start + origin),
            method=method,
            jac=(lambda x: factor * p.g(x / units - origin) / units) if has_jac else None,
            bounds=Bounds(lower, np.inf),
            constraints=parts,
        )
    u, y = result.x / units - origin, result.multipliers * factors / factor
    violation = max(np.abs(p.c(u)[: p.equal]).max(initial=0), -p.c(u).min())
    checks = {
        "failure": not result.success,
        "false success": result.success and max(abs(p.f(u) - 1) / 10, violation) > 1e-4,
        "wrong multiplier": result.success and np.abs(y - p.y).max() > 0.01 * np.abs(p.y).max(),
        "wrong count": result.nfev != fun.calls,
        "call outside the bounds": bool(strays),
    }
    detail = f"f - f* = {p.f(u) - 1:.1e}, y off by {np.abs(y - p.y).max():.1e}. {result.message}"
    return Record(
        problem=f"{n} variables",
        rewriting=f"{result.get('method', 'slsqp')}, jac {has_jac}, dicts {is_dict}",
        solved=bool(result.success),
        nfev=result.nfev,
        njev=result.njev,
        faults=[Fault(kind, detail) for kind, is_wrong in checks.items() if is_wrong],
    )
