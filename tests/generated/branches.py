"""Branches with planted folds, a crossing and a Hopf point, in random units, origins and bases."""

import numpy as np
from scipy import sparse

import scipy_nl_ext

from .calls import Counted
from .records import Fault, Record


class Planted:
    """z₀ follows an S-curve in q. z₁ = 0 is crossed where z₀ = `crossing`, and (z₂, z₃) = 0 begins
    to oscillate where z₀ = `onset`. Any others follow smoothly.
    """

    def __init__(self, rng):
        self.size = rng.choice([4, 6, 30, 150], p=[0.4, 0.3, 0.2, 0.1])
        self.depth, self.frequency = 10 ** rng.uniform(-1, 0), rng.uniform(0.5, 5)
        self.crossing, self.onset = rng.uniform(-1.3, 1.3, 2)
        self.power = rng.choice([1, 2])

    def q(self, z):
        return z**3 - 3 * self.depth**2 * z

    def fun(self, z, q):
        growth, turn = z[0] - self.onset, self.frequency
        crossed = z[1] * (z[0] - self.crossing - z[1] ** self.power)
        first = q - self.q(z[0]), crossed, growth * z[2] - turn * z[3], turn * z[2] + growth * z[3]
        return np.r_[first, np.sin(z[0] + q / 3) - z[4:]]

    def jac(self, z, q):
        growth, turn, matrix = z[0] - self.onset, self.frequency, -np.eye(self.size)
        matrix[:4, 0], matrix[4:, 0] = (
            (3 * self.depth**2 - 3 * z[0] ** 2, *z[1:4]),
            np.cos(z[0] + q / 3),
        )
        matrix[1, 1] = z[0] - self.crossing - (self.power + 1) * z[1] ** self.power
        matrix[2:4, 2:4] = [growth, -turn], [turn, growth]
        return matrix

    def unstable(self, z):
        return 1 * (abs(z) < self.depth) + (z > self.crossing) + 2 * (z > self.onset)


def record(rng):
    """Draw a branch, follow it, and judge its events, its stability and its side branches."""
    p = Planted(rng)
    size, is_mixed = p.size, rng.random() < 0.5
    mix = np.linalg.qr(rng.normal(size=(size, size)))[0] if is_mixed else np.eye(size)
    rows, columns = 10 ** (rng.uniform(-4, 4, (2, size)) * rng.integers(2) * (size < 100))
    origin, unit = rng.normal(size=size) * rng.choice([0, 1, 100]), 10 ** rng.uniform(-6, 6)
    p_origin, form = rng.choice([0, 10, 1e5]), rng.choice(["none", "dense", "sparse"])
    stability, switch = (rng.random(2) < 0.6).tolist()

    def planted(x, load):
        return mix @ (x / columns - origin), load / unit - p_origin

    def jac(x, load):
        matrix = rows[:, None] * p.jac(*planted(x, load)) @ mix / columns
        return sparse.csr_array(matrix) if form == "sparse" else matrix

    fun = Counted(lambda x, load: rows * p.fun(*planted(x, load)))
    start = np.r_[-2, 0, 0, 0, np.full(size - 4, np.sin(p.q(-2) / 3 - 2))]
    mass = rows[:, None] * mix / columns if stability else None
    result = scipy_nl_ext.continuation(
        fun,
        columns * (origin + mix.T @ start),
        unit * (p_origin + p.q(np.array([-2, 2]))),
        jac=None if form == "none" else jac,
        options={"stability": stability, "mass": mass, "switch": switch},
    )

    def are_at(points, places):
        found = [planted(point.x, point.p)[0][0] for point in points]
        return len(found) == len(places) and np.allclose(found, places, 0, 1e-3)

    z = np.array([planted(x, 0)[0] for x in result.x]).reshape(-1, size)
    marks = np.array([-p.depth, p.depth, p.crossing, p.onset])
    is_clear = (np.abs(z[:, :1] - marks) > 1e-3).all(axis=1)
    sides = result.get("side_branches", [])
    ends = [planted(side.last.x, 0)[0] for side in sides if side.success]
    checks = {
        "wrong branch": np.abs(z[:, 1]).max(initial=0) > 1e-3,
        "wrong folds": not are_at(result.folds, marks[:2]),
        "wrong branch points": not are_at(result.branch_points, [p.crossing]),
        "wrong Hopf points": stability and not are_at(result.hopf_points, [p.onset]),
        "wrong stability": stability and (result.unstable != p.unstable(z[:, 0]))[is_clear].any(),
        "wrong side branch": any(abs(e[0] - p.crossing - e[1] ** p.power) > 1e-3 for e in ends),
        "no side branch": switch and sorted(np.sign(end[1]) for end in ends) != [-1, 1],
        "wrong count": result.nfev != fun.calls,
    }
    kinds = (
        [kind for kind, is_wrong in checks.items() if is_wrong] if result.success else ["failure"]
    )
    return Record(
        problem=f"{size} unknowns",
        rewriting=f"jac {form}, mixed {is_mixed}, origins {np.abs(origin).max():.0f}, {p_origin}",
        solved=bool(result.success),
        nfev=result.nfev,
        njev=result.njev,
        faults=[Fault(kind, result.message) for kind in kinds],
    )
