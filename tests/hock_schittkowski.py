"""Constrained problems of Hock and Schittkowski, with their starts and optimal values.

Test examples for nonlinear programming codes, Lecture Notes in Economics and Mathematical Systems
187 (1981). The variables are a, b, c, ... in order. `eq` is zero, and `ge` not negative.
"""

from typing import NamedTuple

import numpy as np
from numpy import arcsin, cos, exp, inf, log, pi, sin, sqrt
from scipy.optimize import Bounds


class Problem(NamedTuple):
    x0: tuple
    #: The published minimum, and then any other local minima that the book's start may lead to.
    minima: float | tuple
    fun: object
    eq: object = None
    ge: object = None
    lower: object = -inf
    upper: object = inf

    def call(self, rng=None):
        """Arguments for `minimize`, and the objective's factor. `rng` rescales each function."""

        def factors(shape):
            return np.ones(shape) if rng is None else 10.0 ** rng.integers(-4, 5, shape)

        constraints, factor, x0 = [], float(factors(())), np.array(self.x0, float)
        for kind, fun in ("eq", self.eq), ("ineq", self.ge):
            if fun:
                scales = factors(len(fun(*x0)))
                constraints.append({"type": kind, "fun": lambda x, f=fun, s=scales: s * f(*x)})
        bounds = Bounds(*(np.broadcast_to(v, x0.size) for v in (self.lower, self.upper)))
        has_bounds = np.isfinite([bounds.lb, bounds.ub]).any()
        call = {"x0": x0, "constraints": constraints, "bounds": bounds if has_bounds else None}
        return call | {"fun": lambda x: factor * self.fun(*x)}, factor

    def error(self, x):
        """The violation or the excess over a minimum, whichever is larger, relative to its size."""
        minima, parts = np.atleast_1d(self.minima), [0.0]
        parts.append(np.min(np.abs(self.fun(*x) - minima) / np.maximum(np.abs(minima), 1)))
        for fun, wrong in (self.eq, np.abs), (self.ge, np.negative):
            if fun:
                values = np.array(fun(*x))
                sizes = sum(abs(fun(*(x + 1e-6 * step)) - values) / 1e-6 for step in np.diag(x))
                parts.extend(wrong(values) / np.maximum(sizes, 1))
        return np.max(parts)


def rosenbrock(a, b):
    return 100 * (b - a * a) ** 2 + (1 - a) ** 2


def quartics(a, b, c, d, e):
    return (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6


def squares(a, b, c, d, e):
    return (a - b) ** 2 + (b + c - 2) ** 2 + (d - 1) ** 2 + (e - 1) ** 2


def sphere_and_cubes(a, b, c, d, e):
    return [a * a + b * b + c * c + d * d + e * e - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def exponentials(a, b, c):
    return [b - exp(a), c - exp(b)]


def dispatch(limit, minimum):
    return Problem(
        (0, 0, 0, 0),
        minimum,
        lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
        lambda a, b, c, d: [
            1000 * (sin(-c - 0.25) + sin(-d - 0.25)) + 894.8 - a,
            1000 * (sin(c - 0.25) + sin(c - d - 0.25)) + 894.8 - b,
            1000 * (sin(d - 0.25) + sin(d - c - 0.25)) + 1294.8,
        ],
        lambda a, b, c, d: [d - c + limit, c - d + limit],
        (0, 0, -limit, -limit),
        (1200, 1200, limit, limit),
    )


def colville(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c * c - 90
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d - 20
    return [u, 92 - u, v, 20 - v, w, 5 - w]


def transformer(a, b, c, d, e, f):
    return a * d * (a + b + c), b * c * (a + 1.57 * b + d), e * e, f * f


def reactor(a, b, c, d, e, f, g, h):
    return 0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b


GIBBS = -np.array([6.089, 17.164, 34.054, 5.914, 24.721, 14.986, 24.1, 10.708, 26.662, 22.179])


def free_energy(x):
    return x @ (GIBBS + log(x / x.sum()))


def atoms(a, b, c, d, e, f, g, h, i, j):
    return [a + 2 * b + 2 * c + f + j - 2, d + 2 * e + f + g - 1, c + g + h + 2 * i + j - 1]


R2, R3 = sqrt(2), sqrt(3)
P = Problem
PROBLEMS = {
    6: P((-1.2, 1), 0, lambda a, b: (1 - a) ** 2, lambda a, b: [10 * (b - a * a)]),
    7: P((2, 2), -R3, lambda a, b: log(1 + a * a) - b, lambda a, b: [(1 + a * a) ** 2 + b * b - 4]),
    8: P((2, 1), -1, lambda a, b: -1.0, lambda a, b: [a * a + b * b - 25, a * b - 9]),
    9: P(
        (0, 0), -0.5, lambda a, b: sin(pi * a / 12) * cos(pi * b / 16), lambda a, b: [4 * a - 3 * b]
    ),
    10: P((-10, 10), -1, lambda a, b: a - b, ge=lambda a, b: [1 - 3 * a * a + 2 * a * b - b * b]),
    11: P(
        (4.9, 0.1),
        -8.498464223,
        lambda a, b: (a - 5) ** 2 + b * b - 25,
        ge=lambda a, b: [b - a * a],
    ),
    12: P(
        (0, 0),
        -30,
        lambda a, b: a * a / 2 + b * b - a * b - 7 * a - 7 * b,
        ge=lambda a, b: [25 - 4 * a * a - b * b],
    ),
    13: P(
        (-2, -2), 1, lambda a, b: (a - 2) ** 2 + b * b, ge=lambda a, b: [(1 - a) ** 3 - b], lower=0
    ),
    14: P(
        (2, 2),
        9 - 2.875 * sqrt(7),
        lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
        lambda a, b: [a - 2 * b + 1],
        lambda a, b: [1 - a * a / 4 - b * b],
    ),
    15: P(
        (-2, 1),
        (306.5, 360.3797672),
        rosenbrock,
        ge=lambda a, b: [a * b - 1, a + b * b],
        upper=(0.5, inf),
    ),
    16: P(
        (-2, 1),
        (0.25, 23.14466094),
        rosenbrock,
        None,
        lambda a, b: [a + b * b, a * a + b],
        (-0.5, -inf),
        (0.5, 1),
    ),
    17: P(
        (-2, 1), 1, rosenbrock, None, lambda a, b: [b * b - a, a * a - b], (-0.5, -inf), (0.5, 1)
    ),
    18: P(
        (2, 2),
        5,
        lambda a, b: a * a / 100 + b * b,
        None,
        lambda a, b: [a * b - 25, a * a + b * b - 25],
        (2, 0),
        50,
    ),
    19: P(
        (20.1, 5.84),
        -6961.81388,
        lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
        None,
        lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2],
        (13, 0),
        100,
    ),
    20: P(
        (-2, 1),
        (81.5 - 25 * R3, 83.5 - 25 * R3),
        rosenbrock,
        None,
        lambda a, b: [a + b * b, a * a + b, a * a + b * b - 1],
        (-0.5, -inf),
        (0.5, inf),
    ),
    21: P(
        (-1, -1),
        -99.96,
        lambda a, b: a * a / 100 + b * b - 100,
        None,
        lambda a, b: [10 * a - b - 10],
        (2, -50),
        50,
    ),
    22: P(
        (2, 2), 1, lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, ge=lambda a, b: [2 - a - b, b - a * a]
    ),
    23: P(
        (3, 1),
        (2, 5 + 2 * sqrt(5)),
        lambda a, b: a * a + b * b,
        None,
        lambda a, b: [a + b - 1, a * a + b * b - 1, 9 * a * a + b * b - 9, a * a - b, b * b - a],
        -50,
        50,
    ),
    24: P(
        (1, 0.5),
        -1,
        lambda a, b: ((a - 3) ** 2 - 9) * b**3 / (27 * R3),
        None,
        lambda a, b: [a / R3 - b, a + R3 * b, 6 - a - R3 * b],
        0,
    ),
    26: P(
        (-2.6, 2, 2),
        0,
        lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
        lambda a, b, c: [(1 + b * b) * a + c**4 - 3],
    ),
    27: P(
        (2, 2, 2),
        0.04,
        lambda a, b, c: (a - 1) ** 2 / 100 + (b - a * a) ** 2,
        lambda a, b, c: [a + c * c + 1],
    ),
    28: P(
        (-4, 1, 1),
        0,
        lambda a, b, c: (a + b) ** 2 + (b + c) ** 2,
        lambda a, b, c: [a + 2 * b + 3 * c - 1],
    ),
    29: P(
        (1, 1, 1),
        -16 * R2,
        lambda a, b, c: -a * b * c,
        ge=lambda a, b, c: [48 - a * a - 2 * b * b - 4 * c * c],
    ),
    30: P(
        (1, 1, 1),
        1,
        lambda a, b, c: a * a + b * b + c * c,
        None,
        lambda a, b, c: [a * a + b * b - 1],
        (1, -10, -10),
        10,
    ),
    31: P(
        (1, 1, 1),
        6,
        lambda a, b, c: 9 * a * a + b * b + 9 * c * c,
        None,
        lambda a, b, c: [a * b - 1],
        (-10, 1, -10),
        (10, 10, 1),
    ),
    32: P(
        (0.1, 0.7, 0.2),
        1,
        lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2,
        lambda a, b, c: [1 - a - b - c],
        lambda a, b, c: [6 * b + 4 * c - a**3 - 3],
        0,
    ),
    33: P(
        (0, 0, 3),
        R2 - 6,
        lambda a, b, c: (a - 1) * (a - 2) * (a - 3) + c,
        None,
        lambda a, b, c: [c * c - a * a - b * b, a * a + b * b + c * c - 4],
        0,
        (inf, inf, 5),
    ),
    34: P((0, 1.05, 2.9), -log(log(10)), lambda a, b, c: -a, None, exponentials, 0, (100, 100, 10)),
    35: P(
        (0.5, 0.5, 0.5),
        1 / 9,
        lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a * (a + b + c) + 2 * b * b + c * c,
        None,
        lambda a, b, c: [3 - a - b - 2 * c],
        0,
    ),
    36: P(
        (10, 10, 10),
        -3300,
        lambda a, b, c: -a * b * c,
        None,
        lambda a, b, c: [72 - a - 2 * b - 2 * c],
        0,
        (20, 11, 42),
    ),
    37: P(
        (10, 10, 10),
        -3456,
        lambda a, b, c: -a * b * c,
        None,
        lambda a, b, c: [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c],
        0,
        42,
    ),
    39: P(
        (2, 2, 2, 2),
        -1,
        lambda a, b, c, d: -a,
        lambda a, b, c, d: [b - a**3 - c * c, a * a - b - d * d],
    ),
    40: P(
        (0.8,) * 4,
        -0.25,
        lambda a, b, c, d: -a * b * c * d,
        lambda a, b, c, d: [a**3 + b * b - 1, a * a * d - c, d * d - b],
    ),
    41: P(
        (2, 2, 2, 2),
        52 / 27,
        lambda a, b, c, d: 2 - a * b * c,
        lambda a, b, c, d: [a + 2 * b + 2 * c - d],
        None,
        0,
        (1, 1, 1, 2),
    ),
    42: P(
        (1, 1, 1, 1),
        28 - 10 * R2,
        lambda a, b, c, d: (a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2,
        lambda a, b, c, d: [a - 2, c * c + d * d - 2],
    ),
    43: P(
        (0, 0, 0, 0),
        -44,
        lambda a, b, c, d: a * a + b * b + 2 * c * c + d * d - 5 * a - 5 * b - 21 * c + 7 * d,
        ge=lambda a, b, c, d: [
            8 - a * a - b * b - c * c - d * d - a + b - c + d,
            10 - a * a - 2 * b * b - c * c - 2 * d * d + a + d,
            5 - 2 * a * a - b * b - c * c - 2 * a + b + d,
        ],
    ),
    44: P(
        (0, 0, 0, 0),
        (-15, -13),
        lambda a, b, c, d: a - b - c - a * c + a * d + b * c - b * d,
        None,
        lambda a, b, c, d: [
            8 - a - 2 * b,
            12 - 4 * a - b,
            12 - 3 * a - 4 * b,
            8 - 2 * c - d,
            8 - c - 2 * d,
            5 - c - d,
        ],
        0,
    ),
    46: P(
        (R2 / 2, 1.75, 0.5, 2, 2),
        0,
        quartics,
        lambda a, b, c, d, e: [a * a * d + sin(d - e) - 1, b + c**4 * d * d - 2],
    ),
    47: P(
        (2, R2, -1, 2 - R2, 0.5),
        (0, -0.0267141827),
        lambda a, b, c, d, e: (a - b) ** 2 + (b - c) ** 3 + (c - d) ** 4 + (d - e) ** 4,
        lambda a, b, c, d, e: [a + b * b + c**3 - 3, b - c * c + d - 1, a * e - 1],
    ),
    48: P(
        (3, 5, -3, 2, -2),
        0,
        lambda a, b, c, d, e: (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2,
        lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2 * (d + e) + 3],
    ),
    49: P(
        (10, 7, 2, -3, 0.8),
        0,
        quartics,
        lambda a, b, c, d, e: [a + b + c + 4 * d - 7, c + 5 * e - 6],
    ),
    50: P(
        (35, -31, 11, 5, -5),
        0,
        lambda a, b, c, d, e: (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 2,
        lambda a, b, c, d, e: [a + 2 * b + 3 * c - 6, b + 2 * c + 3 * d - 6, c + 2 * d + 3 * e - 6],
    ),
    51: P(
        (2.5, 0.5, 2, -1, 0.5),
        0,
        squares,
        lambda a, b, c, d, e: [a + 3 * b - 4, c + d - 2 * e, b - e],
    ),
    52: P(
        (2,) * 5,
        1859 / 349,
        lambda a, *rest: squares(4 * a, *rest),
        lambda a, b, c, d, e: [a + 3 * b, c + d - 2 * e, b - e],
    ),
    53: P(
        (2,) * 5,
        176 / 43,
        squares,
        lambda a, b, c, d, e: [a + 3 * b, c + d - 2 * e, b - e],
        None,
        -10,
        10,
    ),
    55: P(
        (1, 2, 0, 0, 0, 2),
        (19 / 3, 20 / 3),
        lambda a, b, c, d, e, f: a + 2 * b + 4 * e + exp(a * d),
        lambda a, b, c, d, e, f: [
            a + 2 * b + 5 * e - 6,
            a + b + c - 3,
            d + e + f - 2,
            a + d - 1,
            b + e - 2,
            c + f - 2,
        ],
        None,
        0,
        (1, inf, inf, 1, inf, inf),
    ),
    56: P(
        (1, 1, 1, *[arcsin(4.2**-0.5)] * 3, arcsin(sqrt(5 / 7.2))),
        -3.456,
        lambda a, b, c, *_: -a * b * c,
        lambda a, b, c, d, e, f, g: [
            a - 4.2 * sin(d) ** 2,
            b - 4.2 * sin(e) ** 2,
            c - 4.2 * sin(f) ** 2,
            a + 2 * b + 2 * c - 7.2 * sin(g) ** 2,
        ],
    ),
    60: P(
        (2, 2, 2),
        0.03256820025,
        lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4,
        lambda a, b, c: [a * (1 + b * b) + c**4 - 4 - 3 * R2],
        None,
        -10,
        10,
    ),
    61: P(
        (0, 0, 0),
        (-143.6461422, -81.91909609),
        lambda a, b, c: 4 * a * a + 2 * b * b + 2 * c * c - 33 * a + 16 * b - 24 * c,
        lambda a, b, c: [3 * a - 2 * b * b - 7, 4 * a - c * c - 11],
    ),
    62: P(
        (0.7, 0.2, 0.1),
        -26272.51448,
        lambda a, b, c: (
            -32.174
            * (
                255 * log((a + b + c + 0.03) / (0.09 * a + b + c + 0.03))
                + 280 * log((b + c + 0.03) / (0.07 * b + c + 0.03))
                + 290 * log((c + 0.03) / (0.13 * c + 0.03))
            )
        ),
        lambda a, b, c: [a + b + c - 1],
        None,
        0,
        1,
    ),
    63: P(
        (2, 2, 2),
        961.7151721,
        lambda a, b, c: 1000 - a * a - 2 * b * b - c * c - a * b - a * c,
        lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a * a + b * b + c * c - 25],
        None,
        0,
    ),
    64: P(
        (1, 1, 1),
        6299.842428,
        lambda a, b, c: 5 * a + 5e4 / a + 20 * b + 72e3 / b + 10 * c + 144e3 / c,
        None,
        lambda a, b, c: [1 - 4 / a - 32 / b - 120 / c],
        1e-5,
    ),
    65: P(
        (-5, 5, 0),
        0.9535288567,
        lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
        None,
        lambda a, b, c: [48 - a * a - b * b - c * c],
        (-4.5, -4.5, -5),
        (4.5, 4.5, 5),
    ),
    66: P(
        (0, 1.05, 2.9),
        0.5181632741,
        lambda a, b, c: 0.2 * c - 0.8 * a,
        None,
        exponentials,
        0,
        (100, 100, 10),
    ),
    71: P(
        (1, 5, 5, 1),
        17.0140173,
        lambda a, b, c, d: a * d * (a + b + c) + c,
        lambda a, b, c, d: [a * a + b * b + c * c + d * d - 40],
        lambda a, b, c, d: [a * b * c * d - 25],
        1,
        5,
    ),
    72: P(
        (1, 1, 1, 1),
        727.67936,
        lambda *x: 1 + sum(x),
        None,
        lambda a, b, c, d: [
            0.0401 - 4 / a - 2.25 / b - 1 / c - 0.25 / d,
            0.010085 - 0.16 / a - 0.36 / b - 0.64 / c - 0.64 / d,
        ],
        1e-3,
        (4e5, 3e5, 2e5, 1e5),
    ),
    73: P(
        (1, 1, 1, 1),
        29.894378,
        lambda a, b, c, d: 24.55 * a + 26.75 * b + 39 * c + 40.5 * d,
        lambda *x: [sum(x) - 1],
        lambda a, b, c, d: [
            2.3 * a + 5.6 * b + 11.1 * c + 1.3 * d - 5,
            12 * a
            + 11.9 * b
            + 41.8 * c
            + 52.1 * d
            - 21
            - 1.645 * sqrt(0.28 * a * a + 0.19 * b * b + 20.5 * c * c + 0.62 * d * d),
        ],
        0,
    ),
    74: dispatch(0.55, 5126.4981),
    75: dispatch(0.48, 5174.4127),
    76: P(
        (0.5,) * 4,
        -4.681818181,
        lambda a, b, c, d: (
            a * a + b * b / 2 + c * c + d * d / 2 - a * c + c * d - a - 3 * b + c - d
        ),
        None,
        lambda a, b, c, d: [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5],
        0,
    ),
    77: P(
        (2,) * 5,
        0.24150513,
        lambda a, *rest: (a - 1) ** 2 + quartics(a, *rest),
        lambda a, b, c, d, e: [a * a * d + sin(d - e) - 2 * R2, b + c**4 * d * d - 8 - R2],
    ),
    78: P((-2, 1.5, 2, -1, -1), -2.91970041, lambda *x: np.prod(x), sphere_and_cubes),
    79: P(
        (2,) * 5,
        0.0787768209,
        lambda a, b, c, d, e: (
            (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4
        ),
        lambda a, b, c, d, e: [
            a + b * b + c**3 - 2 - 3 * R2,
            b - c * c + d + 2 - 2 * R2,
            a * e - 2,
        ],
    ),
    80: P(
        (-2, 2, 2, -1, -1),
        0.0539498478,
        lambda *x: exp(np.prod(x)),
        sphere_and_cubes,
        None,
        (-2.3, -2.3, -3.2, -3.2, -3.2),
        (2.3, 2.3, 3.2, 3.2, 3.2),
    ),
    81: P(
        (-2, 2, 2, -1, -1),
        0.0539498478,
        lambda *x: exp(np.prod(x)) - (x[0] ** 3 + x[1] ** 3 + 1) ** 2 / 2,
        sphere_and_cubes,
        None,
        (-2.3, -2.3, -3.2, -3.2, -3.2),
        (2.3, 2.3, 3.2, 3.2, 3.2),
    ),
    83: P(
        (78, 33, 27, 27, 27),
        -30665.53867,
        lambda a, b, c, d, e: 5.3578547 * c * c + 0.8356891 * a * e + 37.293239 * a - 40792.141,
        None,
        colville,
        (78, 33, 27, 27, 27),
        (102, 45, 45, 45, 45),
    ),
    93: P(
        (5.54, 4.4, 12.02, 11.82, 0.702, 0.852),
        135.075961,
        lambda *x: (
            (t := transformer(*x))[0] * (0.0204 + 0.0607 * t[2]) + t[1] * (0.0187 + 0.0437 * t[3])
        ),
        None,
        lambda *x: [
            1e-3 * np.prod(x) - 2.07,
            1 - 62e-5 * (t := transformer(*x))[0] * t[2] - 58e-5 * t[1] * t[3],
        ],
        0,
    ),
    100: P(
        (1, 2, 0, 4, 0, 1, 1),
        680.6300573,
        lambda a, b, c, d, e, f, g: (
            (a - 10) ** 2
            + 5 * (b - 12) ** 2
            + c**4
            + 3 * (d - 11) ** 2
            + 10 * e**6
            + 7 * f * f
            + g**4
            - 4 * f * g
            - 10 * f
            - 8 * g
        ),
        ge=lambda a, b, c, d, e, f, g: [
            127 - 2 * a * a - 3 * b**4 - c - 4 * d * d - 5 * e,
            282 - 7 * a - 3 * b - 10 * c * c - d + e,
            196 - 23 * a - b * b - 6 * f * f + 8 * g,
            3 * a * b - 4 * a * a - b * b - 2 * c * c - 5 * f + 11 * g,
        ],
    ),
    104: P(
        (6, 3, 0.4, 0.2, 6, 6, 1, 0.5),
        3.9511634396,
        reactor,
        None,
        lambda a, b, c, d, e, f, g, h: [
            1 - 0.0588 * e * g - 0.1 * a,
            1 - 0.0588 * f * h - 0.1 * (a + b),
            1 - 4 * c / e - 2 / (c**0.71 * e) - 0.0588 * g / c**1.3,
            1 - 4 * d / f - 2 / (d**0.71 * f) - 0.0588 * h / d**1.3,
            (cost := reactor(a, b, c, d, e, f, g, h)) - 1,
            4.2 - cost,
        ],
        0.1,
        10,
    ),
    106: P(
        (5000, 5000, 5000, 200, 350, 150, 225, 425),
        7049.248021,
        lambda a, b, c, *_: a + b + c,
        None,
        lambda a, b, c, d, e, f, g, h: [
            1 - (d + f) / 400,
            1 - (e + g - d) / 400,
            1 - (h - e) / 100,
            a * f - 833.33252 * d - 100 * a + 83333.333,
            b * g - 1250 * e - b * d + 1250 * d,
            c * h - 125e4 - c * e + 2500 * e,
        ],
        (100, 1000, 1000, *[10] * 5),
        (*[1e4] * 3, *[1000] * 5),
    ),
    108: P(
        (1,) * 9,
        (-R3 / 2, -0.6749814429),
        lambda a, b, c, d, e, f, g, h, i: (b * c - a * d - c * i + e * i - e * h + f * g) / 2,
        None,
        lambda a, b, c, d, e, f, g, h, i: [
            1 - c * c - d * d,
            1 - i * i,
            1 - e * e - f * f,
            1 - a * a - (b - i) ** 2,
            1 - (a - e) ** 2 - (b - f) ** 2,
            1 - (a - g) ** 2 - (b - h) ** 2,
            1 - (c - e) ** 2 - (d - f) ** 2,
            1 - (c - g) ** 2 - (d - h) ** 2,
            1 - g * g - (h - i) ** 2,
            a * d - b * c,
            c * i,
            -e * i,
            e * h - f * g,
        ],
        (*[-inf] * 8, 0),
    ),
    111: P(
        (-2.3,) * 10,
        -47.76109086,
        lambda *x: free_energy(exp(x)),
        lambda *x: atoms(*exp(x)),
        None,
        -100,
        100,
    ),
    112: P((0.1,) * 10, -47.76109086, lambda *x: free_energy(np.array(x)), atoms, None, 1e-6),
    113: P(
        (2, 3, 5, 5, 1, 2, 7, 3, 6, 10),
        24.3062091,
        lambda a, b, c, d, e, f, g, h, i, j: (
            a * a
            + b * b
            + a * b
            - 14 * a
            - 16 * b
            + (c - 10) ** 2
            + 4 * (d - 5) ** 2
            + (e - 3) ** 2
            + 2 * (f - 1) ** 2
            + 5 * g * g
            + 7 * (h - 11) ** 2
            + 2 * (i - 10) ** 2
            + (j - 7) ** 2
            + 45
        ),
        ge=lambda a, b, c, d, e, f, g, h, i, j: [
            105 - 4 * a - 5 * b + 3 * g - 9 * h,
            8 * b - 10 * a + 17 * g - 2 * h,
            8 * a - 2 * b - 5 * i + 2 * j + 12,
            120 - 3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c * c + 7 * d,
            40 - 5 * a * a - 8 * b - (c - 6) ** 2 + 2 * d,
            30 - (a - 8) ** 2 / 2 - 2 * (b - 4) ** 2 - 3 * e * e + f,
            2 * a * b - a * a - 2 * (b - 2) ** 2 - 14 * e + 6 * f,
            3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j,
        ],
    ),
}
