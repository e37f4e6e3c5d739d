"""The rules of nonlinear conjugate gradients. A trailing underscore marks the previous iterate."""

import math
from collections.abc import Callable

import numpy as np

from .._core.points import Sample
from .._core.space import Space
from .._core.types import Vector
from .directions import liu_li, three_term, zhang_zhou_shift


class LastStep:
    """The vectors of a step, and their inner products from one reduction."""

    def __init__(
        self,
        space: Space,
        old: Sample,
        d: Vector,
        new: Sample,
        anchor: "LastStep | None",
        t: float,
        c: float,
        r: float,
    ) -> None:
        self.space, self.anchor, self.t, self.c, self.r = space, anchor, t, c, r
        self.g, self.d, self.s, self.y = g, d, s, y = new.g, d, new.x - old.x, new.g - old.g
        products = space.dots(
            (g, g), (old.g, old.g), (g, y), (g, d), (d, y), (y, y), (s, s), (s, d)
        )
        self.gg, self.gg_, self.gy, self.gd, self.dy, self.yy, self.ss, sd = products
        # s is a multiple of d.
        self.gs, self.sy = self.gd * (self.ss / sd), self.dy * (self.ss / sd)

    def two_term(self, beta: float) -> Vector:
        """``-g + βd_``."""
        direction = beta * self.d
        direction -= self.g
        return direction

    def drop_anchor(self) -> None:
        """Forget the step of the last restart, since this one is a restart itself."""
        self.anchor = None


def _zhang_zhou(k: LastStep) -> Vector:
    shift = zhang_zhou_shift(math.sqrt(k.gg_), k.sy, k.ss, k.c, k.r)
    return k.two_term((k.gy + (shift - k.t) * k.gs) / (k.dy * (1 + shift * k.ss / k.sy)))


def _beale(k: LastStep) -> Vector:
    direction = k.two_term(k.gy / k.dy)
    if k.anchor is not None:
        direction += np.divide(k.space.dot(k.g, k.anchor.y), k.anchor.dy) * k.anchor.d
    return direction


def _birgin_martinez(k: LastStep) -> Vector:
    theta = k.ss / k.sy
    return (theta * k.gy - k.gs) / k.sy * k.s - theta * k.g


def _memoryless_bfgs(k: LastStep) -> Vector | None:
    return liu_li(k.space, k.g, k.s.copy(), k.y.copy(), 1.0)


RULES: dict[str, Callable[[LastStep], Vector | None]] = {
    "steepest": lambda k: -k.g,
    "fr": lambda k: k.two_term(k.gg / k.gg_),
    "prp": lambda k: k.two_term(k.gy / k.gg_),
    "prp+": lambda k: k.two_term(max(k.gy / k.gg_, 0)),
    "hs": lambda k: k.two_term(k.gy / k.dy),
    "hs+": lambda k: k.two_term(max(k.gy / k.dy, 0)),
    "dy": lambda k: k.two_term(k.gg / k.dy),
    "dl": lambda k: k.two_term((k.gy - k.t * k.gs) / k.dy),
    "dl+": lambda k: k.two_term(max(k.gy / k.dy, 0) - k.t * k.gs / k.dy),
    "zz": _zhang_zhou,
    "beale": _beale,
    "three-term-prp": lambda k: three_term(k.g, k.d, k.y, k.gy, k.gd, k.gg_),
    "three-term-hs": lambda k: three_term(k.g, k.d, k.y, k.gy, k.gd, k.dy),
    "memoryless-bfgs": _memoryless_bfgs,
    "liu-li": _memoryless_bfgs,
    "spectral-three-term": lambda k: liu_li(
        k.space, k.g, k.s.copy(), k.y + k.r * k.s, 1.0, "direct"
    ),
    "birgin-martinez": _birgin_martinez,
    "hager-zhang": lambda k: k.two_term((k.gy - 2 * k.gd * k.yy / k.dy) / k.dy),
}
